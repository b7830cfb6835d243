"""A running contract and quarter-hours, against sums made one row at a time."""

import numpy as np
import pandas as pd
import pytest

import ppa_nb
from ppa_nb import InputError, PpaWarning

MADRID = "Europe/Madrid"


def times(first, last, minutes=60):
    stop = pd.Timestamp(last) + pd.Timedelta(days=1)
    return pd.date_range(first, stop, freq=f"{minutes}min", tz=MADRID, inclusive="left")


def made_up(minutes, first="2027-10-15", last="2028-11-10"):
    index, rng = times(first, last, minutes), np.random.default_rng(minutes)
    return (pd.Series(rng.uniform(*limits, len(index)).round(2), index) for limits in ((-20, 120), (0, 10)))


def running(prices, output, day="2028-04-12", **terms):
    before = prices.index < pd.Timestamp(day, tz=MADRID)
    first, last = (str(time.date()) for time in prices.index[[0, -1]])
    return {
        "zone": "ES",
        "valuation_date": day,
        "plant": {"technology": "wind_onshore", "capacity_mw": 10, "profile": output[~before]},
        "contract": {"start": first, "end": last, "price": 42.5, "discount_rate": 0.08} | terms,
        "actuals": {"prices": prices[before], "output": output[before]},
        "scenarios": {"own": {"prices": prices[~before]}},
    }


def result(case):
    return ppa_nb.value(case).to_dict()["scenarios"]["own"]


@pytest.mark.parametrize("minutes", [60, 15])
def test_settled_and_npv_across_three_clock_changes_and_a_leap_day(minutes):
    prices, output = made_up(minutes)
    terms = {"settlement_minutes": minutes, "share": 0.7, "indexation": 0.02, "negative_prices": "suspend"}
    case = running(prices, output, **terms)
    case["plant"]["availability"] = 0.9
    found, today, months, npv, volume = result(case), pd.Timestamp("2028-04-12", tz=MADRID), {}, 0.0, 0.0
    for time, price, mw in zip(prices.index, prices, output, strict=True):
        mwh = 0.7 * mw * minutes / 60 * (price >= 0)
        gain = price - 42.5 * (1.02 if (time.year, time.month, time.day) >= (2028, 10, 15) else 1)
        if time < today:
            months[f"{time:%Y-%m}"] = months.get(f"{time:%Y-%m}", 0) + mwh * gain
        else:
            npv += 0.9 * mwh * gain / 1.08 ** ((time - today).total_seconds() / 3600 / 8766)
            volume += 0.9 * mwh
    settled = found["settled"]
    assert {month: row["cash_flow"] for month, row in settled["months"].items()} == pytest.approx(months, abs=1e-4)
    assert [settled["cash_flow"], settled["npv"]] == pytest.approx([sum(months.values())] * 2, abs=1e-4)
    assert (found["npv"], found["volume_mwh"]) == pytest.approx((npv, volume), abs=1e-4)
    assert next(iter(found["months"])) == "2028-04"


def test_a_stepped_price_keeps_its_first_day_when_that_has_passed():
    prices, output = made_up(60)
    found = result(running(prices, output, price={"2027": 40, "2028": 50}))
    assert found["offered_price"] == pytest.approx(40) and found["payment"] == pytest.approx(50 * found["volume_mwh"])


def test_a_contract_to_come_is_discounted_from_the_valuation_date():
    prices, output = made_up(60, "2027-06-01", "2027-06-02")
    case = running(prices, output, "2027-03-01") | {"actuals": None}
    undated, dated = result(case | {"valuation_date": None}), result(case)
    assert dated["npv"] == pytest.approx(undated["npv"] / 1.08 ** ((92 * 24 - 1) / 8766))
    assert dated["break_even_price"] == pytest.approx(undated["break_even_price"])
    assert "settled" not in undated and (dated["settled"]["cash_flow"], dated["settled"]["months"]) == (0, {})


def test_without_actuals_the_rest_is_valued_and_the_past_is_unknown():
    case = running(*made_up(60))
    with pytest.warns(PpaWarning, match="2027-10-15 to 2028-04-11 is unknown"):
        found = result(case | {"actuals": None})
    assert found["settled"] is None and found["npv"] == result(case)["npv"]


@pytest.mark.parametrize(("clause", "before", "after"), [("suspend_after", 0, 1), ("suspend_run", 2, 3)])
def test_a_negative_run_goes_on_through_the_valuation_date(clause, before, after):
    index = times("2027-06-01", "2027-06-02")
    prices = pd.Series(np.where(np.isin(np.arange(48), range(22, 27)), -5.0, 50.0), index)
    found = result(running(prices, pd.Series(1.0, index), "2027-06-02", negative_prices=clause, negative_hours=4))
    assert (found["settled"]["suspended_mwh"], found["suspended_mwh"]) == (before, after)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda case: case.update(valuation_date="2028-11-11"), r"valuation_date \(2028-11-11\) is after contract.end"),
        (lambda case: case.update(valuation_date=None), r"\[actuals\] needs a valuation_date"),
        (lambda case: case["actuals"].pop("output"), "actuals.output: this key is missing"),
        (lambda case: case["actuals"]["output"].iloc.__setitem__(30, np.nan), "actuals.output.*gap.*2027-10-16 04:00"),
        (lambda case: case["actuals"].update(prices=case["actuals"]["prices"][:-1]), "actuals.prices.*stops early"),
        (lambda case: case["contract"].update(settlement_minutes=30), "60 for hours or 15"),
        (lambda case: case.update(offers={"b": {"settlement_minutes": 15}}), "offers.b.settlement_minutes"),
        (lambda case: case.update(offers={"b": {"end": "2028-01-31"}}), "after offers.b.end"),
    ],
)
def test_bad_input_is_named(change, message):
    change(case := running(*made_up(60)))
    with pytest.raises(InputError, match=message):
        ppa_nb.load_case(case)


def quarter_day(**terms):
    """In each hour the plant makes most when the price is negative."""
    index = times("2027-06-01", "2027-06-01", 15)
    prices, output = (pd.Series(np.tile(hour, 24), index) for hour in ([40.0, 20, -10, -10], [0.0, 4, 8, 8]))
    return running(prices, output, "2027-06-01", price=10, discount_rate=0, **terms) | {"actuals": None}


def test_quarter_hours_are_multiplied_before_they_are_averaged():
    valued = ppa_nb.value(quarter_day(settlement_minutes=15))
    assert valued.summary.npv["own"] == 24 * (10 - 2 * 2 * 20) == valued.hourly().cash_flow.sum()
    found = result(quarter_day(settlement_minutes=15, negative_prices="suspend") | {"buyer": {"load": 2}})
    figures = [found[name] for name in ("npv", "suspended_mwh", "hours_at_or_below_zero", "base_price", "load_mwh")]
    assert figures == [240, 96, 12, 10, 48]


def test_a_run_of_quarter_hours_is_counted_in_hours():
    case = quarter_day(settlement_minutes=15, negative_prices="suspend_run", negative_hours=1)
    assert result(case)["suspended_mwh"] == 0
    case["scenarios"]["own"]["prices"].iloc[1:5] = -1
    assert result(case)["suspended_mwh"] == 5


def test_quarter_hours_that_are_averaged_get_a_warning():
    with pytest.warns(PpaWarning, match="settlement_minutes = 15"):
        assert result(quarter_day())["npv"] == 0


def test_a_stated_yield_scales_a_profile_of_the_whole_term_as_it_does_without_a_date():
    prices, output = made_up(60)
    case = running(prices, output)
    case["plant"] |= {"profile": output, "yield_mwh": 30_000}
    undated = case | {"valuation_date": None, "actuals": None, "scenarios": {"own": {"prices": prices}}}
    assert result(case)["months"]["2028-05"]["volume_mwh"] == pytest.approx(
        result(undated)["months"]["2028-05"]["volume_mwh"]
    )
