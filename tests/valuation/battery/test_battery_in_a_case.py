import numpy as np
import pandas as pd
import pytest

import ppa_nb

HOURS = pd.date_range("2027-03-27", "2027-03-30", freq="h", tz="Europe/Madrid", inclusive="left")
SUN = pd.Series(40 * np.sin((HOURS.hour - 7) / 12 * np.pi).to_numpy().clip(0), HOURS)
PRICE = (75 - 2.2 * SUN + 50.0 * HOURS.hour.isin([20, 21])).round(2)
BATTERY = {"power_mw": 20, "energy_mwh": 60}


def case(battery=BATTERY, terms=(), prices=PRICE, **tables):
    return {
        "zone": "ES",
        "plant": {"technology": "solar", "capacity_mw": 40, "profile": SUN},
        "battery": battery,
        "contract": {"start": "2027-03-27", "end": "2027-03-29", "price": 40} | dict(terms),
        "scenarios": {"own": {"prices": prices}},
    } | tables


def figures(*arguments, **tables):
    return ppa_nb.value(case(*arguments, **tables)).to_dict()["scenarios"]["own"]


CLAUSES = [{}, {"negative_prices": "suspend"}, {"negative_prices": "floor_at_zero"}]
CLAUSES += [{"negative_prices": clause, "negative_hours": 2} for clause in ("suspend_after", "suspend_run")]


@pytest.mark.parametrize("pricing", [{}, {"price": None, "market_discount": 0.1, "floor": 10}, {"share": 0.4}])
@pytest.mark.parametrize("clause", CLAUSES)
def test_as_produced_it_adds_to_the_market_value(clause, pricing):
    without, found = figures(None, clause | pricing), figures(BATTERY, clause | pricing)
    assert found["battery"]["value_added"] == pytest.approx(found["market_value"] - without["market_value"])
    assert found["battery"]["value_added"] > 0 and "battery" not in without
    assert found["battery"]["break_even_price_without"] == pytest.approx(without["break_even_price"])


def test_the_delivery_is_the_output_plus_discharge_less_charge():
    result = ppa_nb.value(case())
    hours, battery = result.hourly(), result.battery.iloc[0]
    assert np.allclose(hours.volume_mwh, SUN.to_numpy() + hours.discharge_mwh - hours.charge_mwh)
    assert battery.losses_mwh == pytest.approx(SUN.sum() - hours.volume_mwh.sum() - hours.level_mwh.iloc[-1])
    assert battery.cycles == pytest.approx(3)


def test_a_fixed_shape_costs_the_seller_less_and_the_buyer_the_same():
    terms = {"shape": "baseload", "volume_mw": 12}
    without, found = figures(None, terms), figures(BATTERY, terms)
    saved = [side["shortfall_cost"] - side["surplus_value"] for side in (without, found)]
    assert found["battery"]["value_added"] == pytest.approx(saved[0] - saved[1]) and saved[0] > saved[1]
    assert found["npv"] == without["npv"]


def test_a_battery_of_no_size_changes_no_figure():
    found, without = figures({"power_mw": 0, "energy_mwh": 0}), figures(None)
    assert found["battery"]["value_added"] == found["battery"]["cycles"] == found["battery"]["losses_mwh"] == 0
    assert all(found[key] == value for key, value in without.items() if key not in ("years", "months"))


def test_which_offers_have_which_battery():
    offers = {
        "same": {"price": 45},
        "none": {"battery": False},
        "larger": {"battery": {"power_mw": 20, "energy_mwh": 80}},
        "elsewhere": {"plant": {"technology": "solar", "capacity_mw": 40, "profile": SUN}},
        "shorter": {"start": "2027-03-28", "end": "2027-03-28"},
    }
    result = ppa_nb.value(case(offers=offers))
    added = result.battery.loc["own"].value_added
    assert list(added.index) == ["contract", "same", "larger", "shorter"]
    assert added.shorter < added.contract == added.same < added.larger
    assert not result.hourly(offer="shorter").charge_mwh[:24].any()


def test_the_connection_clips_the_plant_and_the_battery_saves_some_of_it():
    found = figures(BATTERY | {"connection_mw": 25}, prices=PRICE * 0 + 50)
    excess = (SUN - 25).clip(lower=0).sum()
    assert found["battery"]["clipped_mwh"] == pytest.approx(excess - 3 * 60 / 0.88**0.5)
    assert found["battery"]["value_added"] == pytest.approx(3 * 60 * 0.88**0.5 * 50)


def test_quarter_hours_of_hourly_values_give_the_hourly_result():
    quarters = pd.date_range(HOURS[0], periods=4 * len(HOURS), freq="15min")
    prices = PRICE.clip(lower=1)
    found = figures(BATTERY, {"settlement_minutes": 15}, prices.reindex(quarters, method="ffill"))
    assert found["battery"] == pytest.approx(figures(prices=prices)["battery"])


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"round_trip": 88}, "battery.round_trip: .*88% as 0.88"),
        ({"power_mw": 20_000, "energy_mwh": 80_000}, "battery.power_mw: .*not in kW"),
        ({"power_mw": 4000, "energy_mwh": 8000}, "100 times the plant.*not in kW"),
        ({"energy_mwh": 60_000}, "not in kWh"),
        ({"power_kw": 20}, "Did you mean 'power_mw'"),
        ({"foresight": "weekly"}, "battery.foresight"),
        ({"grid_charging": "no"}, "neither true nor false"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(ppa_nb.InputError, match=message):
        ppa_nb.load_case(case(BATTERY | keys))


def test_a_battery_needs_the_plants_output_even_for_a_fixed_shape():
    plant = {"technology": "solar", "capacity_mw": 40}
    with pytest.raises(ppa_nb.InputError, match="needs a profile"):
        ppa_nb.load_case(case(terms={"shape": "baseload", "volume_mw": 5}, plant=plant))
