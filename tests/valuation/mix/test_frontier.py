import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.stats import qmc

from ppa_nb import InputError
from ppa_nb.valuation.mix.frontier import frontier
from ppa_nb.valuation.mix.shortfall import Costs, ShortfallProgramme
from ppa_nb.valuation.risk.matching import Matching, sampling_stride


def test_the_known_answer_of_rockafellar_and_uryasev():
    mean = np.array([0.0101110, 0.0043532, 0.0137058])
    covariance = [
        [0.00324625, 0.00022983, 0.00420395],
        [0.00022983, 0.00049937, 0.00019247],
        [0.00420395, 0.00019247, 0.00764097],
    ]
    returns = qmc.MultivariateNormalQMC(mean, covariance, seed=0).random(8192)
    costs, ones = Costs(np.zeros(len(returns)), -returns), np.ones(3)
    weights = ShortfallProgramme(costs, [(ones, 1), (-ones, -1), (-mean, -0.011)]).solve(0, 1)
    assert weights == pytest.approx([0.452, 0.116, 0.432], abs=0.025)
    assert costs.measures(weights)["expected_shortfall"] == pytest.approx(0.0970, abs=0.0003)


@st.composite
def buyers(draw):
    rng, deals = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(1, 5))
    market = rng.lognormal(4.2, 0.3, draw(st.integers(20, 60)))
    gains = rng.normal(70, 4, deals) - market[:, None] + rng.normal(0, 8, (len(market), deals))
    matching = Matching(rng.uniform(5, 10, 50), rng.normal(3, 5, (50, deals)).clip(0))
    return Costs(market, rng.uniform(0.2, 0.9, deals) * gains), matching, draw(st.sampled_from([0, 0.6, 0.9, 1]))


def cheapest_with_a_variable_for_each_hour(costs, matching, least):
    hours, deals = matching.volumes.shape
    rows = np.block([[-matching.volumes, np.eye(hours)], [np.zeros(deals), -np.ones(hours)]])
    bounds = [(0, 1)] * deals + [(0, load) for load in matching.load]
    objective = np.r_[costs.effects.mean(axis=0), np.zeros(hours)]
    found = linprog(objective, rows, np.r_[np.zeros(hours), -least * matching.load.sum()], bounds=bounds)
    return costs.without.mean() + found.fun


@settings(max_examples=25, deadline=None, derandomize=True)
@given(buyers())
def test_the_frontier_is_monotone_matched_and_unbeaten(buyer):
    costs, matching, part = buyer
    least = part * matching.share(np.ones(costs.effects.shape[1]))
    mixes = frontier(costs, matching, least)
    mean, shortfall = np.array([list(costs.measures(mix).values()) for mix in mixes]).T
    assert (np.diff(mean) > 0).all() and (np.diff(shortfall) < 0).all()
    assert min(map(matching.share, mixes)) >= least - (3e-6 if part == 1 else 0)
    assert mean[0] == pytest.approx(cheapest_with_a_variable_for_each_hour(costs, matching, least), abs=0.005)
    for other in np.random.default_rng(0).uniform(-0.3, 1.3, (100, mixes.shape[1])).clip(0, 1):
        found = costs.measures(other)
        beats = (found["mean_cost"] <= mean) & (found["expected_shortfall"] < shortfall - 0.005)
        assert matching.share(other) < least or not beats.any()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(buyers())
def test_a_beaten_offer_waits_until_the_better_one_is_taken_in_full(buyer):
    costs, matching, part = buyer
    costs = Costs(costs.without, np.c_[costs.effects[:, :1] + 0.1, costs.effects])
    matching = Matching(matching.load, np.c_[matching.volumes[:, :1], matching.volumes])
    worse, better = frontier(costs, matching, 0.5 * part * matching.share(np.ones(costs.effects.shape[1]))).T[:2]
    assert ((worse < 1e-6) | (better > 1 - 1e-6)).all()


def test_a_share_that_cannot_be_matched_gives_the_most_that_can():
    costs, matching = (
        Costs(np.arange(20.0), np.ones((20, 1))),
        Matching(np.full(3, 10.0), np.array([[0], [30], [10.0]])),
    )
    with pytest.raises(InputError, match=r"The most is 66.6% \(0.666\)"):
        frontier(costs, matching, 0.9)
    assert matching.share(frontier(costs, matching, 0.666)[0]) >= 0.666


def test_sampled_hours_cover_every_hour_of_the_week_alike():
    stride = sampling_stride(87_672, 200)
    assert stride > 1 and np.ptp(np.bincount(np.arange(0, 87_672, stride) % 168)) <= 1
    assert sampling_stride(8760, 20) == 1
