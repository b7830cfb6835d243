"""numpy and pandas objects, paths and None give what the same facts give in Python's own types."""

import copy
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ppa_nb
from ppa_nb.data.market import save_market

HOURS = pd.date_range("2027-06-01", periods=24, freq="h", tz="Europe/Madrid")
PRICE = pd.Series(50.0, HOURS)
MODEL = Path(__file__).parent / "released/model-1.json"


def case(prices=PRICE, offers=None, **terms):
    return {
        "zone": "ES",
        "plant": {"technology": "wind_onshore", "capacity_mw": 10, "profile": pd.Series(10, HOURS)},
        "contract": {"start": "2027-06-01", "end": "2027-06-01", "price": 40} | terms,
        "offers": offers,
        "scenarios": {"own": {"prices": prices}},
    }


@pytest.mark.parametrize(
    "keys",
    [
        {"start": np.datetime64("2027-06-01"), "end": pd.Period("2027-06-01")},
        {"start": pd.Timestamp("2027-05-31 22:00", tz="UTC"), "end": pd.Timestamp("2027-06-01", tz="UTC")},
        {"price": np.float32(40), "share": np.array(1.0), "floor": None},
        {"price": Decimal("40")},
        {"price": pd.Series([40, 45], [2027, 2028])},
        {"price": pd.Series([40, 45], pd.period_range("2027Q2", periods=2, freq="Q"))},
        {"shape": "profile", "volume_profile": np.full(24, 10.0)},
        {"shape": "profile", "volume_profile": np.full((12, 24), 10)},
        {"shape": "baseload", "volume_mw": pd.Series(10, range(1, 13))},
        {"prices": PRICE.to_frame("price")},
        {"prices": PRICE.astype("Int64").iloc[::-1].tz_convert("Asia/Tokyo")},
        {"prices": PRICE.astype(object)},
    ],
)
def test_a_case_takes_them_and_leaves_them_as_they_are(keys):
    given = case(**keys)
    before = repr(copy.deepcopy(given))
    assert ppa_nb.value(given, seed=np.int64(1), solver=None).summary.npv.iloc[0] == 2400
    assert repr(given) == before


@pytest.mark.parametrize(
    "prices, message",
    [
        (pd.concat([PRICE.iloc[:13], PRICE.iloc[12:]]), "2027-06-01 10:00 UTC twice"),
        (PRICE.astype(object).mask(HOURS.hour == 3, pd.NA), "2027-06-01 01:00 UTC"),
        (PRICE.astype(object).mask(HOURS.hour == 3, "n/a"), "'n/a' at 2027-06-01 01:00 UTC"),
        (PRICE.tz_localize(None), "no time zone"),
        (PRICE.tz_localize(None).to_period("h"), "no time zone"),
        (PRICE.to_numpy(), "no times of day"),
        (pd.DataFrame({"a": PRICE, "b": PRICE}), "2 columns"),
    ],
)
def test_a_faulty_series_is_named(prices, message):
    with pytest.raises(ppa_nb.InputError, match=message):
        ppa_nb.load_case(case(prices))


def test_none_counts_as_left_out_in_offers_and_scenarios():
    offers = {"share": {"price": 45, "share": None}, "floor": {"floor": None}}
    assert ppa_nb.value(case(offers=offers, share=0.5)).offers.npv.tolist() == [1200, 600, 1200]
    scenarios = {"base": {"gas_price": 60}, "child": {"based_on": "base", "gas_price": None}}
    assert ppa_nb.load_case(case() | {"scenarios": scenarios}).scenarios["child"].gas_price == 60


@pytest.mark.parametrize(
    "index, expected",
    [
        (pd.period_range("2027", periods=2, freq="Y-SEP"), {"2026-10": 50, "2027-09": 50, "2027-10": 20}),
        (pd.to_datetime(["2026-10-01", "2027-10-01"]), {"2026-10": 50, "2027-09": 50, "2027-10": 20}),
        (pd.period_range("2027", periods=2, freq="Y"), {"2027": 50, "2028": 20}),
        (pd.date_range("2027", periods=2, freq="YE"), {"2027": 50, "2028": 20}),
        (pd.date_range("2027", periods=2, freq="QS", tz="Europe/Madrid"), {"2027-03": 50, "2027-04": 20}),
        (pd.date_range("2027", periods=2, freq="ME"), {"2027-01": 50, "2027-02": 20}),
        (np.array([2027.0, 2030.0]), {"2027": 50, "2030": 20}),
    ],
)
def test_a_series_by_period_keeps_its_periods(index, expected):
    assert ppa_nb.Scenario(gas_price=pd.Series([50, 20], index)).gas_price.items() >= expected.items()


def test_calling_a_public_class_gives_the_same_errors_as_a_file():
    with pytest.raises(ppa_nb.InputError, match="gas_price: .* is not a number"):
        ppa_nb.Scenario(gas_price=np.nan)


def test_a_path_with_options(tmp_path):
    (file := tmp_path / "gas.csv").write_text("year,gas_price\n2027,31.5\n2028,29.5\n")
    assert ppa_nb.Scenario(gas_price={"file": file, "decimal": "."}).gas_price == {"2027": 31.5, "2028": 29.5}


@pytest.mark.parametrize(
    "first",
    [np.datetime64("2021-02-27"), pd.Timestamp("2021-02-26 23:00", tz="UTC"), pd.Period("2021-02-27"), 20210227],
)
def test_a_day_lies_on_the_markets_clock(simulated, first):
    assert len(ppa_nb.load_model(MODEL).forecast(simulated, first, "2021-03-01")) == 72


def test_a_folder_stands_for_its_market_and_one_item_for_a_list(simulated, tmp_path):
    save_market(simulated.until("2021-01-31"), tmp_path / "ES")
    assert ppa_nb.check(str(tmp_path / "ES")).to_dict()["zone"] == "ES"
    with pytest.raises(ppa_nb.InputError, match="Unknown split 'E9'"):
        ppa_nb.backtest(tmp_path / "ES", splits="E9")
    with pytest.raises(ppa_nb.InputError, match="does not say which zone"):
        ppa_nb.fit((tmp_path / "ES").rename(tmp_path / "history"))
    with pytest.raises(ppa_nb.InputError, match="is a DataFrame"):
        ppa_nb.fit(simulated.hourly)
