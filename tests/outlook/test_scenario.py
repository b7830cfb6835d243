"""What a scenario's keys mean, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest

from ppa_nb.core.errors import InputError
from ppa_nb.core.keys import suggestion
from ppa_nb.outlook.periods import by_hour, by_month
from ppa_nb.outlook.risk_drivers import ASSUMED, RiskDrivers
from ppa_nb.outlook.scenario import CAPACITY_KEYS, Scenario


def monthly(table, first, last, **options):
    years = range(first, last + 1)
    return by_month("key", table, years, options.pop("weights", np.ones((len(years), 12))), **options).value


def test_years_between_keys_are_flat_and_interpolated_and_the_nearest_key_holds_outside():
    values = monthly({"2027": 30, "2030": 24}, 2025, 2032)
    assert (values == values[:, :1]).all()
    assert values[:, 0].tolist() == [30, 30, 30, 28, 26, 24, 24, 24]


def test_keys_outside_the_range_still_count():
    assert monthly({"2020": 10, "2040": 50}, 2030, 2030)[0, 0] == 30


def test_months_and_years_mix():
    values = monthly({"2027-01": 34, "2027-07": 28, "2030": 25, "2032": 21}, 2026, 2033)
    assert (values[0] == 34).all()
    assert values[1, :7].tolist() == [34, 33, 32, 31, 30, 29, 28]
    assert (np.diff(values.ravel()[18:49]) < 0).all()
    assert [set(year) for year in values[4:]] == [{25}, {23}, {21}, {21}]


def test_the_other_months_make_up_a_keyed_year():
    values = monthly({"2027": 30, "2027-01": 41}, 2027, 2027)[0]
    assert values[0] == 41 and values[1:] == pytest.approx(29)


def test_months_that_contradict_their_year_are_refused():
    with pytest.raises(InputError, match="months of 2027 cannot give the year's total of 20"):
        monthly({"2027": 20, "2027-01": 25}, 2027, 2027, total=True)
    with pytest.raises(InputError, match="mean of 20"):
        monthly({"2027": 20} | {f"2027-{month:02}": 30 for month in range(1, 13)}, 2027, 2027)


def test_a_monthly_total_is_carried_on_by_its_usual_share():
    weights = np.array([[2.0] + [1.0] * 11] * 2)
    assert monthly({"2027-01": 20}, 2027, 2028, weights=weights, total=True) == pytest.approx(130)


def test_capacity_keys_are_instants():
    clock = pd.DatetimeIndex(["2020-06-01", "2027-01-01", "2027-07-02 12:00", "2028-01-01", "2028-07-01", "2040-01-01"])
    assert by_hour({"2027": 10, "2028": 20, "2028-07": 0}, clock).tolist() == [10, 10, 15, 20, 0, 0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"gas_prize": 30}, "unknown key 'gas_prize'. Did you mean 'gas_price'?"),
        ({"demand": 250}, "Did you mean 'demand_twh'?"),
        ({"zzz": 1}, "Use one of: demand_twh"),
        ({"capacity_gw": {"wind_onshor": 3}}, "capacity_gw: unknown key 'wind_onshor'. Did you mean 'wind_onshore'?"),
        ({"capacity_gw": 45}, "table by technology"),
        ({"capacity_gw": {"solar": -1}}, "solar: -1 lies outside 0"),
        ({"capacity_gw": {"solar": {"2027": 45000}}}, "solar: at 2027: 45000 lies outside 0 to 2000. Give GW"),
        ({"capacity_gw": {"solar": {"2027": 45, "2027-01": 46}}}, "both mean 1 January"),
        ({"nuclear_availability": 88}, "nuclear_availability: 88 lies outside 0 to 1. Give a share"),
        ({"gas_price": float("nan")}, "gas_price: nan is not a number"),
        ({"gas_price": float("inf")}, "lies outside"),
        ({"gas_price": 10**400}, "lies outside"),
        ({"gas_price": True}, "not a number"),
        ({"gas_price": [30, 31]}, "not a number"),
        ({"gas_price": "30"}, "without quotes"),
        ({"gas_price": {}}, "table is empty"),
        ({"gas_price": {"2027-13": 30}}, "Write 2027 or 2027-01"),
        ({"gas_price": {"27": 30}}, "Write 2027 or 2027-01"),
        ({"gas_price": {"2027-1": 30, "2027-01": 31}}, "given twice"),
        ({"demand_twh": 250000}, "Give TWh"),
        ({"battery_hours": 0}, "battery_hours: 0 lies outside"),
        ({"weather": "real"}, "weather: it should be 'simulated' or 'seasonal'"),
    ],
)
def test_nonsense_is_refused_with_the_key_and_the_fix(table, message):
    with pytest.raises(InputError) as caught:
        Scenario.parse(table, "case.toml")
    assert str(caught.value).startswith("case.toml: ") and message in str(caught.value)


def test_a_file_is_read_beside_the_case(tmp_path):
    (tmp_path / "carbon.csv").write_text("year,carbon_price\n2027,70\n2030,100\n")
    (tmp_path / "solar.csv").write_text("year,solar\n2027,45000\n")
    context = {"folder": tmp_path}
    assert Scenario.parse({"carbon_price": "carbon.csv"}, context=context).carbon_price == {"2027": 70, "2030": 100}
    with pytest.raises(InputError, match="solar.csv, at 2027: 45000.0 lies outside"):
        Scenario.parse({"capacity_gw": {"solar": "solar.csv"}}, context=context)
    with pytest.raises(InputError, match="gas_price: .*absent.csv"):
        Scenario.parse({"gas_price": "absent.csv"}, context=context)


def test_values_by_day_become_months(tmp_path):
    (tmp_path / "gas.csv").write_text("date,gas_price\n03/01/2027,30\n04/01/2027,34\n02/02/2027,20\n")
    (tmp_path / "load.csv").write_text("date,demand_twh\n" + "".join(f"2027-02-{d:02},0.5\n" for d in range(1, 29)))
    (tmp_path / "part.csv").write_text("date,demand_twh\n2027-02-01,0.5\n2027-02-02,0.5\n")
    context = {"folder": tmp_path}
    read = Scenario.parse({"gas_price": {"file": "gas.csv", "dates": "dmy"}, "demand_twh": "load.csv"}, context=context)
    assert read.gas_price == {"2027-01": 32, "2027-02": 20} and read.demand_twh == {"2027-02": 14}
    with pytest.raises(InputError, match="part.csv: 2027-02 has 2 of its days"):
        Scenario.parse({"demand_twh": "part.csv"}, context=context)
    with pytest.raises(InputError, match="Did you mean 'dates'"):
        Scenario.parse({"gas_price": {"file": "gas.csv", "date": "dmy"}}, context=context)


def test_a_subclass_adds_keys_and_keeps_them_when_scaled():
    class WithCurve(Scenario):
        prices: str | None = None

    assert WithCurve.parse({"prices": "a.csv"}).scaled("wind", 2).prices == "a.csv"
    with pytest.raises(InputError, match="Did you mean 'prices'"):
        WithCurve.parse({"price": "a.csv"})


def test_scaling_compounds_and_survives_pickling():
    scenario = pickle.loads(pickle.dumps(Scenario().scaled("solar", 2).scaled("solar", 1.5)))
    assert scenario.multiplier("solar") == 3 and scenario != Scenario()
    with pytest.raises(InputError, match="Did you mean 'gas_price'"):
        scenario.scaled("gas", 1.1)
    with pytest.raises(InputError, match="give 0.7"):
        scenario.scaled("wind", -0.3)


def test_suggestions_ignore_case():
    assert suggestion("Battery", CAPACITY_KEYS) == "Did you mean 'battery'?"


def test_risk_settings_are_checked():
    with pytest.raises(InputError, match="gas_volatility: 40 lies outside 0 to 2. Give a share"):
        RiskDrivers.parse({"gas_volatility": 40})
    impossible = RiskDrivers(gas_coal_correlation=0.9, gas_carbon_correlation=0.9, coal_carbon_correlation=-0.9)
    with pytest.raises(InputError, match="No three prices"):
        impossible.over(RiskDrivers(**ASSUMED))
    merged = RiskDrivers.parse({"gas_volatility": 0}).over(RiskDrivers(**ASSUMED))
    assert merged.gas_volatility == 0 and merged.coal_volatility == ASSUMED["coal_volatility"]
