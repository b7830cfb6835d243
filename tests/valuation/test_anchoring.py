"""Anchoring to forwards, with the simple price model of the other valuation tests."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

import ppa_nb
from ppa_nb import InputError, PpaWarning
from ppa_nb.report.sections import forwards as section
from ppa_nb.valuation.anchoring import draws
from ppa_nb.valuation.risk.model_error import ModelError

BASE = {"2027-01": 110, "2027-Q1": 100, "2027": 80, "2027-2029": 70}
pytestmark = pytest.mark.filterwarnings("error::ppa_nb.PpaWarning")


def case(forwards=None, start="2027-01-01", end="2032-12-31", **scenarios):
    central = {"gas_price": 30, "capacity_gw": {"solar": 25}} | ({"forwards": forwards} if forwards else {})
    return {
        "zone": "ES",
        "valuation_date": "2026-11-26",
        "weather_paths": 2,
        "plant": {"technology": "solar", "capacity_mw": 50},
        "contract": {"start": start, "end": end, "price": 45, "discount_rate": 0.08},
        "scenarios": scenarios | {"central": central},
    }


@pytest.fixture(scope="module")
def free(model):
    return ppa_nb.value(case(), model)


@pytest.fixture(scope="module")
def anchored(model):
    children = {"dear": {"based_on": "central", "gas_price": 36}, "bare": {"based_on": "central", "forwards": False}}
    return ppa_nb.value(case({"base": BASE, "fade_years": 2, "date": "2026-11-25"}, **children), model)


def test_the_expected_prices_meet_overlapping_quotes(anchored, free):
    sums = anchored.scenarios["central"].contract.sums
    periods = [sums.iloc[:months] for months in (1, 3, 12, 36)]
    assert [rows.price_sum.sum() / rows.hours.sum() for rows in periods] == pytest.approx([*BASE.values()], abs=0.002)
    year = anchored.to_dict()["scenarios"]["central"]["forwards"][2]
    assert (year["product"], year["quote"], year["quoted_on"]) == ("2027", 80, "2026-11-25")
    assert (year["model"], year["anchored"]) == pytest.approx((free.years.base_price.iloc[0], 80), abs=0.001)


def test_the_adjustment_has_no_jump_keeps_the_zeros_and_fades_out(anchored, free):
    after, before = anchored.hourly("central").price, free.hourly().price
    assert (
        (before <= 0).sum() > 100 and after[before <= 0].equals(before[before <= 0]) and (after[before > 0] > 0).all()
    )
    factor = (after / before)[before > 20]
    assert factor.diff().abs().max() < 0.02 < factor.max() - factor.min()
    assert after["2032-01-02":].equals(before["2032-01-02":]) and not after["2031-03"].equals(before["2031-03"])


def test_a_scenario_that_inherits_keeps_the_adjustment_and_one_can_drop_it(anchored, free):
    base = anchored.years.base_price
    assert base["dear"].to_numpy() == pytest.approx(1.2 * base["central"].to_numpy(), rel=1e-4)
    assert base["bare"].equals(free.years.base_price["central"]) and list(anchored.scenarios) == [
        "dear",
        "bare",
        "central",
    ]
    assert anchored.forwards.set_index(["scenario", "product"]).anchored["dear", "2027"] == pytest.approx(96, abs=0.01)


def test_the_npv_is_split_by_what_the_years_rest_on(anchored):
    found, values = anchored.to_dict()["scenarios"]["central"], anchored.years.present_value["central"]
    assert [year["rests_on"] for year in found["anchoring"]["years"].values()] == ["market"] * 3 + ["blend"] * 2 + [
        "model"
    ]
    parts = {"market": values[:3].sum(), "blend": values[3:5].sum(), "model": values[5:].sum()}
    assert found["anchoring"]["npv"] == pytest.approx(parts, rel=1e-3)


def test_the_reports_show_the_quotes(anchored, tmp_path):
    ppa_nb.write_report(anchored, tmp_path)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "forward quotes in 2027 to 2029" in html and "base 2027-Q1" in html and "keeps the adjustment" in html
    assert section.ages(anchored, date(2026, 12, 5)) == ["The quotes are of 2026-11-25, 10 days before this report."]
    assert "2027-2029" in [cell.value for row in load_workbook(tmp_path / "valuation.xlsx")["Forwards"] for cell in row]


def test_peak_and_solar_products_are_met_beside_base(model):
    quoted = case({"base": {2027: 70, 2028: 60}, "peak": {"2027-Q1": 85}, "solar": {2027: 30}}, end="2028-12-31")
    quoted["scenarios"]["central"]["weather"] = "seasonal"
    valued = ppa_nb.value(quoted, model)
    hours = valued.hourly().tz_convert("Europe/Madrid")
    winter, year = hours.price["2027-01":"2027-03"], hours.loc["2027"]
    assert winter[winter.index.day_of_week < 5].between_time("08:00", "19:00").mean() == pytest.approx(85, abs=0.01)
    shape = year.volume_mwh.groupby([year.index.month, year.index.tz_convert("UTC").hour]).transform("mean")
    assert np.average(year.price, weights=shape) == pytest.approx(30, abs=0.05)
    assert valued.years.base_price.tolist() == pytest.approx([70, 60], abs=0.01)


def test_a_product_may_reach_beyond_the_term(model):
    whole, part = (
        ppa_nb.value(case({"base": {2027: 80}}, *term), model)
        for term in (("2027-01-01", "2027-12-31"), ("2027-04-01", "2027-09-30"))
    )
    assert part.months.base_price.to_numpy() == pytest.approx(whole.months.base_price[3:9].to_numpy(), abs=0.01)


def test_paths_that_are_not_kept_are_simulated_again(model, monkeypatch):
    short = case({"base": {2027: 80}}, end="2027-12-31")
    kept = ppa_nb.value(short, model).to_dict()
    monkeypatch.setattr(draws, "MOST_KEPT_BYTES", 200_000)
    assert ppa_nb.value(short, model).to_dict() == kept


def test_conflicting_quotes_are_reconciled_and_reported(model):
    quotes = {f"2027-Q{n}": 70 for n in (1, 2, 3, 4)} | {"2027": 72}
    with pytest.warns(PpaWarning, match="conflict.*base 2027 from 72 to 71.00"):
        table = ppa_nb.value(case({"base": quotes}, end="2027-12-31"), model).forwards
    assert table.anchored.tolist() == pytest.approx([71] * 5, abs=0.002)


def test_risk_paths_and_sensitivities_move_around_the_anchored_price(model):
    quoted = case({"base": {2027: 90}}, end="2027-12-31") | {"risk": {"drivers": [], "model_error": 0.3}}
    found = ppa_nb.value(quoted, model, paths=8, sensitivity=True).to_dict()["scenarios"]["central"]
    base = found["risk"]["base_price"]
    assert base["mean"] == pytest.approx(90, rel=0.03) and base["standard_deviation"] < 0.1 * 90
    assert found["sensitivity"]["gas_price"][-1]["base_price"] == pytest.approx(1.3 * 90, rel=0.01)


def test_an_anchored_year_keeps_only_the_errors_of_the_capture_rates():
    error, normal = ModelError(np.diag([0.04, 0.01, 0.01]), 0.0), np.random.default_rng(0).normal(size=(4001, 3))
    free, anchored = error.draw(normal), error.draw(normal, np.ones(4000))
    assert (anchored[:, 0] == 1).all() and anchored.mean(axis=0) == pytest.approx(1, abs=0.01)
    assert np.log([free[:, 1], anchored[:, 1]]).std(axis=1) == pytest.approx([np.sqrt(0.05), 0.1], rel=0.05)


def test_a_file_of_quotes_is_read_as_of_the_valuation_date(tmp_path):
    rows = [(day, "Cal-27", price) for day, price in (("2026-11-25", 80), ("2026-11-26", 81), ("2026-11-27", 82))]
    pd.DataFrame(rows, columns=["Trade date", "Product", "Settlement"]).to_csv(tmp_path / "q.csv", index=False)
    (quote,) = ppa_nb.load_case(case({"base": str(tmp_path / "q.csv")})).scenarios["central"].forwards.quotes
    assert (str(quote), quote.price, quote.traded) == ("base 2027", 81, date(2026, 11, 26))


@pytest.mark.parametrize(
    ("forwards", "message"),
    [
        ({"base": {2027: 7.5}}, "too far.*base 2027 is quoted at 7.5.*ct/kWh"),
        ({"base": {2027: 0.075}}, "too far"),
        ({"base": {2027: 75_000}}, "forwards.base: 2027: 75000 is outside"),
        ({"base": {2027: "75 GBP"}}, "2027: '75 GBP' is not a number"),
        ({"base": {2027: 75, "2026-Q3": 70}}, "base 2026-Q3 has expired"),
        ({"base": {2026: 75}}, "base 2026 expired as a forward"),
        ({"base": {"2027-Q5": 75}}, "forwards.base: .*2027-Q5"),
        ({"base": {"2027-01": 150, "2027-Q1": 45}}, "no plausible prices.*base 2027-Q1 at 45, base 2027-01 at 150"),
        ({"base": 75}, "names no product"),
        ({"fade_years": 2}, "has 0 quotes"),
        ({"basis": {2027: 75}}, "Did you mean 'base'"),
        (True, "false to drop"),
    ],
)
def test_bad_quotes_are_named(model, forwards, message):
    with pytest.raises(InputError, match=f"(?s)scenarios.central.*{message}".replace(".*forwards", ".forwards")):
        ppa_nb.value(case(forwards, end="2027-12-31"), model)


@pytest.mark.parametrize(
    ("forwards", "message"),
    [
        ({"base": {2027: 160}}, "far from the model's prices: base 2027 is quoted at 160"),
        ({"base": {"2026-11": 90, 2027: 70}}, "left out.*base 2026-11"),
        ({"base": {"2027-01": 110, "2027-Q1": 46}}, "are multiplied by 0"),
        ({"base": {2027: 70}, "date": "2026-09-01"}, "86 days old"),
    ],
)
def test_doubtful_quotes_get_a_warning(model, forwards, message):
    with pytest.warns(PpaWarning, match=message):
        ppa_nb.value(case(forwards, end="2027-12-31"), model)


def test_based_on_takes_the_cases_own_scenario_before_the_bundled_one():
    own = ppa_nb.load_case(case(reference={"based_on": "reference", "gas_price": 11}, b={"based_on": "reference"}))
    assert own.scenarios["b"].gas_price == 11 and own.scenarios["b"].ready == "reference"
    assert own.scenarios["b"].demand_twh == ppa_nb.Scenario.parse(ppa_nb.ready_table("ES", "reference")).demand_twh
