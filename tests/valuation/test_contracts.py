"""Settlement on price curves of our own making, against numbers worked by hand."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ppa_nb
from ppa_nb import PpaWarning

DAY = "2027-06-01"
# Eight hours that matter. In the other sixteen the price is 10 and the plant stands still.
PRICES = [50, -10, -20, -5, 0, 30, -40, 100]
OUTPUT = [1, 2, 3, 4, 5, 6, 7, 8]


def series(values, first=DAY, last=None, rest=0.0):
    """A number, or the first hours' values, on the hours of Spanish days."""
    stop = pd.Timestamp(last or first) + timedelta(1)
    index = pd.date_range(first, stop, freq="h", tz="Europe/Madrid", inclusive="left")
    if np.isscalar(values):
        return pd.Series(float(values), index)
    return pd.Series(np.concatenate([values, np.full(len(index) - len(values), rest)]), index)


def valuation(contract, prices=PRICES, output=OUTPUT, first=DAY, last=None, plant=None, **tables):
    solar = {"technology": "solar", "capacity_mw": 10, "profile": series(output, first, last)}
    case = {
        "zone": "ES",
        "plant": plant if isinstance(plant, list) else solar | (plant or {}),
        "contract": {"start": first, "end": last or first} | contract,
        "scenarios": {"own": {"prices": series(prices, first, last, rest=10.0)}},
    }
    return ppa_nb.value(case | tables)


def result(*arguments, **options):
    return valuation(*arguments, **options).to_dict()["scenarios"]["own"]


def yearly(found, key):
    return [year[key] for year in found["years"].values()]


def test_as_produced():
    found = result({"price": 20})
    # 50 - 20 - 60 - 20 + 0 + 180 - 280 + 800 = 650 EUR for 36 MWh
    assert found["volume_mwh"] == 36
    assert found["capture_price"] == found["break_even_price"] == pytest.approx(650 / 36)
    assert found["base_price"] == pytest.approx((105 + 160) / 24)
    assert found["capture_rate"] == pytest.approx(650 / 36 / (265 / 24))
    assert found["npv"] == 650 - 720
    assert found["years"]["2027"]["hours_at_or_below_zero"] == 5


def test_without_a_price_there_is_everything_but_the_npv():
    found = result({})
    assert found["npv"] is None and found["years"]["2027"]["cash_flow"] is None
    assert found["break_even_price"] == pytest.approx(650 / 36)


def test_share_premium_and_balancing():
    found = result({"price": 20, "share": 0.25, "green_premium": 3, "balancing_cost": 1})
    assert found["volume_mwh"] == 9
    assert found["npv"] == pytest.approx(650 / 4 + 9 * (3 - 1 - 20))
    assert found["capture_price"] == pytest.approx(650 / 36)
    assert found["break_even_price"] == pytest.approx(650 / 36 + 2)


@pytest.mark.parametrize(
    ("clause", "volume", "captured", "settled"),
    [
        ({"negative_prices": "suspend"}, 20, 1030, 1030),  # the hour at exactly zero is delivered
        ({"negative_prices": "suspend_after", "negative_hours": 0}, 20, 1030, 1030),
        ({"negative_prices": "suspend_after", "negative_hours": 1}, 29, 730, 730),  # the count starts again
        ({"negative_prices": "suspend_after", "negative_hours": 2}, 32, 670, 670),
        ({"negative_prices": "suspend_after", "negative_hours": 3}, 36, 650, 650),
        ({"negative_prices": "floor_at_zero"}, 36, 650, 1030),
    ],
)
def test_negative_price_clauses(clause, volume, captured, settled):
    found = result({"price": 20, "green_premium": 2} | clause)
    assert (found["volume_mwh"], found["suspended_mwh"]) == (volume, 36 - volume)
    assert found["capture_price"] == pytest.approx(captured / volume)
    assert found["npv"] == settled - 18 * volume
    assert found["break_even_price"] == pytest.approx(settled / volume + 2)


def test_a_run_of_negative_hours_goes_on_past_new_year():
    clause = {"negative_prices": "suspend_after", "negative_hours": 3}
    found = result(clause, [10] * 22 + [-1] * 4, 1, "2027-12-31", "2028-01-01")
    assert yearly(found, "suspended_mwh") == [0, 1]


def test_baseload_against_the_plant():
    found = result({"price": 10, "shape": "baseload", "volume_mw": 4})
    assert found["volume_mwh"] == 96 and found["npv"] == 4 * 265 - 960
    assert found["capture_rate"] == pytest.approx(1)
    assert (found["shortfall_mwh"], found["surplus_mwh"]) == (3 + 2 + 1 + 16 * 4, 1 + 2 + 3 + 4)
    assert (found["shortfall_cost"], found["surplus_value"]) == (150 - 20 - 20 + 640, 0 + 60 - 120 + 400)


def test_baseload_without_a_profile_leaves_the_shortfall_unknown():
    found = result({"price": 10, "shape": "baseload", "volume_mw": 4}, plant={"profile": None})
    assert found["npv"] == 100 and found["shortfall_mwh"] is None and found["years"]["2027"]["surplus_mwh"] is None


@pytest.mark.parametrize("volume", [{2027: 3, 2028: 5}, {"2027-12": 3, "2028-01": 5}, [5, *[0] * 10, 3]])
def test_baseload_by_year_or_month(volume):
    found = result({"shape": "baseload", "volume_mw": volume}, 50, 2, "2027-12-31", "2028-01-01")
    assert yearly(found, "volume_mwh") == [72, 120]


@pytest.mark.parametrize("profile", [[2, 0, 0, 0, 0, 0, 0, 1, *[0] * 16], series([2, 0, 0, 0, 0, 0, 0, 1])])
def test_fixed_hourly_profile(profile):
    found = result({"price": 60, "shape": "profile", "volume_profile": profile})
    assert found["npv"] == 2 * 50 + 100 - 3 * 60
    assert (found["shortfall_mwh"], found["surplus_mwh"]) == (1, 34)


def test_a_typical_day_follows_the_local_clock():
    only_two = [0, 0, 1, *[0] * 21]
    contract = {"shape": "profile", "volume_profile": only_two}
    assert [result(contract, 50, 2, day)["volume_mwh"] for day in ("2027-03-28", "2027-10-31")] == [0, 2]


@pytest.mark.parametrize(
    ("terms", "payment"),
    [
        ({"market_discount": 0.1}, 585),
        ({"market_discount": 0.1, "floor": 10}, 45 + 10 * 21 + 27 * 6 + 90 * 8),
        ({"market_discount": 0.1, "cap": 40}, 40 - 18 - 54 - 18 + 27 * 6 - 252 + 40 * 8),
        ({"market_discount": 0.1, "floor": 10, "cap": 40}, 40 + 10 * 21 + 27 * 6 + 40 * 8),
    ],
)
def test_discount_to_the_market(terms, payment):
    found = result(terms)
    assert found["npv"] == pytest.approx(650 - payment)
    assert found["offered_price"] == pytest.approx(payment / 36)
    assert found["break_even_price"] == pytest.approx(650 / 36)


def test_break_even_floor():
    found = result({"market_discount": 0.1, "floor": 0, "cap": 40})
    assert found["break_even_floor"] == pytest.approx((650 - 40 - 162 - 320) / 21)


@pytest.mark.parametrize(
    ("terms", "reason"), [({"market_discount": -0.1}, "negative even without"), ({"cap": 15}, "up to a floor of 15")]
)
def test_no_break_even_floor(terms, reason):
    found = result(terms)
    assert found["break_even_floor"] is None and reason in found["break_even_floor_note"]


def test_no_break_even_price_when_nothing_is_delivered():
    found = result({"price": 20, "negative_prices": "suspend"}, prices=-1)
    assert found["npv"] == 0 and found["capture_price"] is None and found["break_even_price"] is None
    assert "nothing is delivered" in found["break_even_note"]


def test_no_capture_rate_at_a_base_price_of_zero():
    assert result({}, prices=0)["capture_rate"] is None


def test_discounting_counts_hours_from_the_start():
    output = np.zeros(8767)
    output[[0, 4383, 8766]] = 1
    found = result({"price": 30, "discount_rate": 0.21}, 151, output, "2027-01-01", "2028-01-31")
    assert found["npv"] == pytest.approx(121 + 110 + 100, rel=1e-12)


def test_indexation_steps_on_the_anniversary():
    found = result({"price": 40, "indexation": 0.1}, 50, 2, "2027-07-01", "2028-07-01")
    first_year, last_day = 2 * 8784, 2 * 24
    assert found["npv"] == pytest.approx(first_year * 10 + last_day * 6)
    assert found["break_even_price"] == pytest.approx(50 * (first_year + last_day) / (first_year + 1.1 * last_day))


def test_a_start_on_29_february_has_its_anniversary_on_1_march():
    months = result({"price": 40, "indexation": 0.1}, 50, 2, "2028-02-29", "2029-03-01")["months"]
    assert [months[m]["payment"] / months[m]["volume_mwh"] for m in ("2029-02", "2029-03")] == pytest.approx([40, 44])


def test_stepped_price_and_premium_by_year():
    contract = {"price": {2026: 40, 2028: 60, 2030: 99}, "green_premium": {2027: 4, 2028: 2}}
    found = result(contract, 50, 2, "2027-12-31", "2028-01-01")
    assert yearly(found, "cash_flow") == [48 * 14, 48 * -8]
    assert (found["offered_price"], found["break_even_price"]) == pytest.approx((40, (54 + 52) / 2.5))


@pytest.mark.parametrize(
    ("first", "last", "hours"),
    [
        ("2027-03-28", None, 23),
        ("2027-10-31", None, 25),
        ("2028-02-28", "2028-03-01", 72),
        ("2028-01-01", "2028-12-31", 8784),
        ("2100-02-28", "2100-03-01", 48),
    ],
)
def test_leap_years_and_clock_changes(first, last, hours):
    found = result({}, 50, 1, first, last)
    assert yearly(found, "volume_mwh") == [hours]


def test_years_are_local():
    # The first hour of 2028 in Madrid is still 2027 in UTC.
    found = result({}, [10] * 24 + [-14], 1, "2027-12-31", "2028-01-01")
    assert yearly(found, "base_price") == [10, 9] and yearly(found, "hours_at_or_below_zero") == [0, 1]


def test_yield_availability_and_degradation():
    plant = {"yield_mwh": 20_000, "availability": 0.9, "degradation": 0.01}
    found = result({}, 50, 2, "2029-01-01", "2030-12-31", plant)
    assert yearly(found, "volume_mwh") == pytest.approx([18_000, 17_820])


def test_a_mix_is_the_sum_of_its_parts():
    parts = [
        {"technology": "solar", "capacity_mw": 10, "profile": series(OUTPUT)},
        {"technology": "wind_offshore", "capacity_mw": 4, "profile": series(2), "availability": 0.5},
    ]
    found = result({"price": 0}, plant=parts)
    assert (found["volume_mwh"], found["npv"]) == (36 + 24, 650 + 265)


def test_a_profile_is_scaled_only_if_it_states_its_size():
    profile = series(OUTPUT)
    with pytest.warns(PpaWarning, match="not scaled"):
        assert result({}, plant={"capacity_mw": 100, "profile": profile})["volume_mwh"] == 36
    profile.attrs["capacity_mw"] = 10
    assert result({}, plant={"capacity_mw": 100, "profile": profile})["volume_mwh"] == 360


def test_offers_inherit_from_the_contract():
    offers = {
        "cheaper": {"price": 15},
        "collar": {"floor": 10, "cap": 40},
        "wind": {"plant": {"technology": "wind_onshore", "capacity_mw": 2, "profile": series(1)}},
    }
    found = result({"price": 20, "green_premium": 1}, offers=offers)["offers"]
    npvs = {name: offer["npv"] for name, offer in found.items()}
    assert npvs == {"cheaper": 686 - 540, "collar": 686 - (40 + 210 + 180 + 320), "wind": 265 - 24 * 19}


def test_a_later_offer_is_discounted_to_the_start_of_the_contract():
    contract, later = {"price": 40, "discount_rate": 0.1}, {"later": {"start": "2028-01-01"}}
    found = result(contract, 50, 2, "2027-12-01", "2028-01-31", offers=later)
    assert found["offers"]["later"]["npv"] == pytest.approx(found["years"]["2028"]["present_value"])
    assert yearly(found["offers"]["later"], "volume_mwh") == [0, 2 * 744]


def test_the_buyers_cost_and_matching():
    found = result({"price": 20, "green_premium": 5}, buyer={"load": 3})
    assert found["cost_without"] == pytest.approx(265 / 24)
    assert found["cost_with"] == pytest.approx((3 * 265 + 70) / 72)  # the premium is not money
    assert found["matched_share"] == pytest.approx((1 + 2 + 6 * 3) / 72)


def test_last_years_load_is_repeated_by_weekday():
    meter = series(1, "2023-01-01", "2023-12-31")
    meter[meter.index.day_of_week < 5] = 3
    with pytest.warns(PpaWarning, match="buyer.load.*repeated"):
        found = result({}, 50, 2, "2028-02-25", "2028-02-29", buyer={"load": meter})  # Friday to Tuesday
    assert found["load_mwh"] == 24 * (3 + 1 + 1 + 3 + 3)


def test_the_hourly_path_adds_up_to_the_npv():
    valued = valuation({"price": 20, "discount_rate": 0.5, "green_premium": 2, "negative_prices": "suspend"})
    flows = valued.hourly().cash_flow
    assert flows @ 1.5 ** -(np.arange(24) / 8766) == pytest.approx(valued.summary.npv["own"], rel=1e-12)


# Identities, for any terms

SHAPES = [
    {},
    {"shape": "baseload", "volume_mw": 3},
    {"shape": "baseload", "volume_mw": list(range(1, 13))},
    {"shape": "profile", "volume_profile": list(range(24))},
]
CLAUSES = [{"negative_prices": clause} for clause in ("pay", "suspend", "floor_at_zero")]
CLAUSES.append({"negative_prices": "suspend_after", "negative_hours": 2})
any_terms = st.builds(
    lambda shape, clause, rest: shape | clause | rest,
    st.sampled_from(SHAPES),
    st.sampled_from(CLAUSES),
    st.fixed_dictionaries(
        {
            "discount_rate": st.sampled_from([0, 0.03, 0.11, 0.6]),
            "indexation": st.sampled_from([0, 0.02, -0.1]),
            "green_premium": st.sampled_from([0, 2.5, {2027: 4, 2028: 1}]),
            "balancing_cost": st.floats(0, 5),
        }
    ),
)


@st.composite
def any_market(draw):
    first = draw(st.dates(date(2027, 1, 1), date(2028, 12, 31)))
    last = first + timedelta(draw(st.sampled_from([1, 45, 400])))
    rng, hours = np.random.default_rng(draw(st.integers(0, 999))), len(series(0, first, last))
    return {
        "prices": rng.normal(35, 45, hours).round(2),
        "output": rng.uniform(0, 10, hours),
        "first": first,
        "last": last,
    }


def total(contract, market):
    return valuation(contract, **market).scenarios["own"].contract.total


def always(test):
    return settings(derandomize=True, deadline=None, max_examples=40)(given(any_terms, any_market())(test))


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-6)


@always
def test_npv_is_zero_at_break_even(terms, market):
    assert total(terms | {"price": total(terms, market)["break_even_price"]}, market)["npv"] == close(0)


@always
def test_npv_is_zero_when_the_steps_start_at_break_even(terms, market):
    terms, year = terms | {"indexation": 0}, market["first"].year
    even = total(terms | {"price": {year: 40, year + 1: 50}}, market)["break_even_price"]
    assert total(terms | {"price": {year: even, year + 1: 1.25 * even}}, market)["npv"] == close(0)


@always
def test_npv_is_zero_at_the_break_even_floor(terms, market):
    terms = terms | {"market_discount": 0.5, "cap": 200}
    floor, why_not = valuation(terms, **market).scenarios["own"].contract.break_even_floor()
    found = total(terms | {"floor": 0 if why_not else floor}, market)
    assert found["npv"] < 0 if why_not else abs(found["npv"] / found["volume_mwh"]) < 1e-3


@always
def test_a_collar_with_floor_equal_to_cap_is_a_fixed_price(terms, market):
    collar = total(terms | {"market_discount": 0.1, "floor": 41, "cap": 41}, market)
    assert collar == close(total(terms | {"price": 41}, market))


@always
def test_shares_add_up(terms, market):
    terms = {key: value for key, value in terms.items() if key not in ("shape", "volume_mw", "volume_profile")}
    small, large, whole = (total(terms | {"price": 41, "share": share}, market) for share in (0.3, 0.7, 1))
    assert [small[key] + large[key] for key in ("npv", "volume_mwh")] == close([whole["npv"], whole["volume_mwh"]])


@always
def test_months_add_up_to_years_and_years_to_the_total(terms, market):
    deal = valuation(terms | {"price": 41}, **market).scenarios["own"].contract
    amounts = ["volume_mwh", "cash_flow", "present_value", "hours_at_or_below_zero"]
    assert deal.months[amounts].groupby(deal.months.index.year).sum().to_numpy() == close(
        deal.years[amounts].to_numpy()
    )
    assert deal.years.present_value.sum() == close(deal.total["npv"])
    if "shape" in terms:
        found = deal.total
        assert found["plant_mwh"] + found["shortfall_mwh"] - found["surplus_mwh"] == close(found["volume_mwh"])


def test_the_break_even_floor_may_lie_below_zero():
    floor = result({"market_discount": 0.1})["break_even_floor"]
    assert floor == pytest.approx(-187 / 7)  # only the hour of 7 MWh at -36 is lifted, by the 65 EUR of the discount
    assert result({"market_discount": 0.1, "floor": floor})["npv"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("hours", "suspended"), [(1, 16), (2, 9), (3, 9), (4, 0)])
def test_suspend_run_takes_whole_runs_of_at_least_so_many_hours(hours, suspended):
    assert (
        result({"price": 20, "negative_prices": "suspend_run", "negative_hours": hours})["suspended_mwh"] == suspended
    )
