"""The features and the inverse problem, on a simulated market."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.preprocessing import MinMaxScaler, PolynomialFeatures

from ppa_nb.core.errors import InputError
from ppa_nb.data.calendar import calendar
from ppa_nb.data.history import history
from ppa_nb.inverse import SERIES, FeatureSet, InvOpt, fast_fit, inverse_problem, kkt_problem
from ppa_nb.models.invopt.problem import ramp_limits
from ppa_nb.models.invopt.solver import _hessian, _point

NAMES, as_coefficients = FeatureSet().catalogue.names, FeatureSet().catalogue.coefficients


def features(zone, frame):
    return FeatureSet().of(frame, zone)


@pytest.fixture(scope="module")
def record(simulated):
    return history(simulated, "2021-01-01", "2021-01-21")


def awkward_problem(record, seed, hours=120):
    """Noisy prices and an output that idles, saturates, holds still, hits its ramp limits and has gaps."""
    rng = np.random.default_rng(seed)
    z = features(record.zone, record.frame[:hours])
    moves = np.clip(rng.normal(0, 0.2, hours), -0.3, 0.3) * (rng.random(hours) > rng.uniform(0, 0.8))
    share = np.zeros(hours)
    for t in range(1, hours):
        share[t] = np.clip(share[t - 1] + moves[t], 0, 1)
    change = np.where(rng.random(hours) < 0.05, np.nan, np.diff(share, prepend=np.nan))
    price = record.frame.price.to_numpy()[:hours] + rng.normal(0, 10, hours) + rng.uniform(-20, 40) * share
    price += rng.uniform(0, 15) * (moves > 0)
    weight = record.frame.solar.to_numpy()[:hours] if seed % 2 else np.ones(hours)
    return inverse_problem(z, price, share, 10 ** rng.uniform(-2, 0, 3), weight=weight, change=change)


def test_features_are_the_min_max_scaled_second_order_products(record):
    when = calendar(record.zone, record.frame.index)
    plain = np.column_stack([record.frame[list(SERIES)], np.eye(24)[when.hour], np.eye(7)[when.weekday], when.holiday])
    expected = MinMaxScaler().fit_transform(PolynomialFeatures(2, interaction_only=True).fit_transform(plain))
    z = features(record.zone, record.frame)
    ours = z.dense() * z.scale()

    def columns(table):
        return set(((table - table.min(axis=0)).T @ np.random.default_rng(0).random(len(table))).round(6))

    assert columns(ours) == columns(expected)


def test_products_with_the_feature_matrix(record):
    z, rng = features(record.zone, record.frame), np.random.default_rng(0)
    b, r = rng.normal(size=(3, len(NAMES))) * z.scale(), rng.normal(size=(2, len(z)))
    assert np.array_equal(z.matrix().toarray(), z.dense())
    np.testing.assert_allclose(z.times(b), b @ z.dense().T, atol=1e-9)
    np.testing.assert_allclose(z.transposed(r) * z.scale(), r @ z.dense() * z.scale(), atol=1e-9)


def test_dummies_follow_the_local_clock_and_holidays(simulated):
    record = history(simulated, "2021-03-28", "2021-03-28")
    z = features(record.zone, record.frame)
    assert not z.times(as_coefficients({"hour_2": 1})[None]).any()
    assert z.times(as_coefficients({"hour_3*sun": 1})[None]).argmax() == 2
    record = history(simulated, "2021-01-05", "2021-01-07")
    holiday = features(record.zone, record.frame).times(as_coefficients({"holiday": 1})[None])[0]
    assert holiday.tolist() == [0] * 24 + [1] * 24 + [0] * 24


def test_an_unknown_input_is_named(record):
    with pytest.raises(InputError, match="coal_price"):
        features(record.zone, record.frame.assign(coal_price=np.nan))


def test_the_awkward_problems_hold_every_kind_of_hour(record):
    problems = [awkward_problem(record, seed) for seed in range(8)]
    assert set(np.concatenate([problem.move for problem in problems])) == set(range(6))
    assert set(np.concatenate([problem.bound for problem in problems])) == {-1, 0, 1}


@pytest.mark.parametrize("seed", range(8))
def test_fast_fit_equals_the_reference(record, seed):
    problem = awkward_problem(record, seed)
    assert fast_fit(problem).objective == pytest.approx(kkt_problem(problem).solve().objective, rel=1e-6)


@pytest.mark.parametrize("zone, name", [("DE", "lignite"), ("ES", "nuclear"), ("FR", "oil")])
def test_fast_fit_equals_the_reference_on_real_data(real_market, zone, name):
    model = InvOpt(weights="solar").fit(real_market(zone), first="2017-01-01", last="2017-01-10")
    problem = replace(model.inverse_problem(name), penalties=np.full(3, 0.05))
    assert fast_fit(problem).objective == pytest.approx(kkt_problem(problem).solve().objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_a_warm_start_reaches_the_same_objective(record, seed):
    problem = awkward_problem(record, seed, hours=500)
    start = fast_fit(replace(problem, penalties=problem.penalties[::-1] * 3)).b
    assert fast_fit(problem, start).objective == pytest.approx(fast_fit(problem).objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_hessian_is_the_change_of_the_gradient(record, seed):
    problem = awkward_problem(record, seed)
    rng, none, m = np.random.default_rng(seed), np.zeros((3, len(NAMES))), np.zeros(len(problem.price) + 1)
    working = np.tile(np.arange(len(NAMES)) < 60, (3, 1))
    b, step = (
        fast_fit(problem).b + working * rng.normal(size=none.shape),
        working * rng.normal(size=none.shape),
    )
    here, there = (_point(problem, none, at, m) for at in (b, b + 1e-5 * step))
    change = -2 * problem.features.transposed(there.errors - here.errors) * problem.scale / 1e-5
    np.testing.assert_allclose(_hessian(problem, here, working) @ step[working], change[working], atol=2e-3)


def test_a_known_ramping_cost_is_recovered(record):
    z, rng = features(record.zone, record.frame), np.random.default_rng(0)
    share = rng.uniform(0.2, 0.8, len(z))
    change = np.diff(share, prepend=np.nan)
    m = np.append(7.0 * (change > 0), 0)
    price = 1.5 * record.frame.gas_price.to_numpy() + 2 * 20 * share + m[:-1] - m[1:]
    problem = inverse_problem(z, price, share, [1e-3, 1, 1])
    c1, c2, k = z.times(fast_fit(problem).b * problem.scale)
    assert np.abs(c1 - 1.5 * record.frame.gas_price).max() < 0.1
    assert (c2.mean(), k.mean()) == pytest.approx((20, 7), abs=0.05)


def test_the_price_of_an_idle_hour_below_cost_is_no_error(record):
    z = features(record.zone, record.frame[:48])
    share = np.repeat([0.0, 0.5], 24)
    problem = inverse_problem(z, np.repeat([5.0, 50.0], 24), share, 1e3, change=np.full(48, np.nan))
    assert fast_fit(problem).objective < 1e-8
    assert fast_fit(replace(problem, price=problem.price[::-1].copy())).objective > 100


def test_a_fleet_that_is_always_at_capacity_fits_exactly(simulated):
    problem = InvOpt().fit(simulated, last="2021-01-31").inverse_problem("nuclear")
    assert (problem.bound == 1).all()
    assert fast_fit(problem).objective < 1e-7


def test_weights_are_floored_and_ramp_limits_are_the_largest_moves(record):
    problem = awkward_problem(record, seed=1)
    assert problem.weight.min() > 0 and problem.weight.sum() == pytest.approx(1)
    assert ramp_limits(np.array([np.nan, 0.1, -0.4, 0.2])) == (0.2, 0.4)
