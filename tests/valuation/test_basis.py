"""Contracts across a border, on price curves of our own making."""

import numpy as np
import pandas as pd
import pytest

import ppa_nb
from ppa_nb import InputError
from ppa_nb.data.history import history
from ppa_nb.models.interface import Simulation
from ppa_nb.outlook.fitted_outlook import Outlook
from ppa_nb.report import terminal
from ppa_nb.report.html import page
from ppa_nb.valuation.engine import value_case
from ppa_nb.valuation.risk.measures import Outcomes

HOURS = pd.date_range("2027-06-01", periods=24, freq="h", tz="Europe/Madrid")


def halves(first, second):
    return pd.Series(np.repeat([first, second], 12), HOURS, dtype=float)


def case(**tables):
    zones = {"DE": {"prices": halves(60, 100)}, "PL": {"prices": halves(90, 70)}}
    return {
        "zone": "ES",
        "plant": {"technology": "wind_onshore", "capacity_mw": 5, "profile": halves(3, 1)},
        "contract": {"start": "2027-06-01", "end": "2027-06-01", "price": 30},
        "buyer": {"zone": "DE", "load": 2},
        "offers": {"polish": {"zone": "PL", "price": 80}, "german": {"zone": "DE"}},
        "scenarios": {"own": {"prices": halves(20, 40), "zones": zones}},
    } | tables


def test_each_deal_settles_in_its_zone_and_the_load_in_the_buyers():
    found = ppa_nb.value(case()).to_dict()["scenarios"]["own"]
    polish, german = found["offers"].values()
    assert (found["npv"], polish["npv"], german["npv"]) == (-240, 240, 1920)
    assert (found["basis"], polish["basis"], german["basis"]) == (-45, 15, 0)
    assert found["basis_spread"] == pytest.approx(np.sqrt(0.75 * 5**2 + 0.25 * 15**2))
    assert (found["price_correlation"], polish["price_correlation"]) == pytest.approx((1, -1))
    assert (found["cost_without"], found["cost_with"], found["cost_without_basis"]) == (80, 85, german["cost_with"])


def test_the_reports_give_the_basis():
    valued = ppa_nb.value(case())
    assert "45.00 EUR/MWh less than it costs in DE" in " ".join(list(terminal.blocks(valued))[2].split())
    assert "Across the border" in page(valued) and "polish (PL)" in page(valued)
    assert valued.hourly().price_DE.iloc[-1] == 100 and valued.offers.basis["own", "polish"] == 15


def test_a_typical_day_of_load_runs_on_the_buyers_clock():
    scenario = {"prices": halves(20, 40), "zones": {"PT": {"prices": halves(0, 100)}}}
    buyer = {"zone": "PT", "load": [0] * 11 + [1] + [0] * 12}  # 11:00 in Lisbon is noon in Madrid
    found = ppa_nb.value(case(buyer=buyer, offers={}, scenarios={"own": scenario})).first.contract.total
    assert found["cost_without"] == 100


def test_the_hedge_is_the_share_of_the_yearly_variance_that_is_removed():
    bare = np.random.default_rng(0).normal(80, 10, (50, 3))
    outcomes = Outcomes(pd.RangeIndex(3), {"yearly_cost_without": bare, "yearly_cost_with": 30 + bare / 2})
    assert outcomes.hedge_effectiveness() == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"buyer": {"zone": "FR", "load": 2}}, "scenarios.own.zones.FR.prices: .* needs those of FR"),
        ({"offers": {"a": {"zone": "Atlantis"}}}, "offers.a.zone: .*Atlantis"),
        ({"scenarios": {"a": {"zones": {"DE": {"prices": halves(1, 2)}}}}}, "cannot stand beside simulated prices"),
    ],
)
def test_bad_input_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        ppa_nb.load_case(case(**tables))


@pytest.fixture(scope="module")
def across(model):
    """Values a year in two simulated zones. In Germany the same gas gives twice the Spanish price."""

    class TwoZones(type(model.price)):
        def simulate_zones(self, inputs, solver="native", fast=False):
            return {
                zone: Simulation(self.simulate(frame).price * (1 + (zone == "DE"))) for zone, frame in inputs.items()
            }

    outlooks = {"ES": model.outlook, "DE": Outlook.fit(history(ppa_nb.simulated_market(zone="DE", seed=1)))}

    def value(scenario, paths=None):
        terms = {"start": "2027-01-01", "end": "2027-12-31", "price": 50, "shape": "baseload", "volume_mw": 2}
        tables = {"plant": {"technology": "solar", "capacity_mw": 5}, "contract": terms, "weather_paths": 2}
        tables |= {"offers": {"german": {"zone": "DE"}}, "scenarios": {"central": {"gas_price": 30} | scenario}}
        return value_case(ppa_nb.load_case(case(**tables)), TwoZones(zone="ES"), outlooks, model.card, paths=paths)

    return value


def test_a_deal_at_home_fixes_the_cost_and_one_abroad_only_in_part(across):
    valued = across({}, paths=12)
    risk = valued.to_dict()["scenarios"]["central"]["risk"]
    german = risk["offers"]["german"]
    assert [german["hedge_effectiveness"], risk["hedge_effectiveness_without_basis"]] == pytest.approx([1, 1])
    assert 0 < risk["hedge_effectiveness"] < 0.95 and risk["basis"]["p90"] < 0 == german["basis"]["standard_deviation"]
    assert "against -100% if it settled there" in page(valued)


def test_another_zone_meets_its_own_quotes_or_moves_with_the_cases_zone(across):
    spain = {"forwards": {"base": {2027: 70}}}
    free, follows = across({}).hourly(), across(spain)
    factors = (follows.hourly() / free)[(free.price > 20) & (free.price_DE > 20)]
    assert (
        factors.price_DE.to_numpy() == pytest.approx(factors.price.to_numpy(), abs=0.001) and factors.price.min() > 1.1
    )
    assert "DE has no forwards of its own, so it takes the adjustment of ES." in follows.first.notes
    both = across(spain | {"zones": {"DE": {"forwards": {"base": {2027: 95}}}}}).first
    assert both.contract.total["basis"] == pytest.approx(-25, abs=0.01) and both.forwards.zone.tolist() == ["ES", "DE"]
