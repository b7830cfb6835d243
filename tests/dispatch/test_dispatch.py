"""The dispatch solvers, on merit orders worked by hand and on seeded random systems. All data is simulated."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ppa_nb
from ppa_nb.core.errors import InputError, PpaWarning, SolveError
from ppa_nb.dispatch import check, reference
from ppa_nb.dispatch.arrays import prepare
from ppa_nb.dispatch.interior_point import barrier
from ppa_nb.dispatch.interior_point import iteration as interior
from ppa_nb.dispatch.problem import Problem, Segment, Store
from ppa_nb.dispatch.solution import assemble
from ppa_nb.dispatch.solve import solve

pytestmark = pytest.mark.filterwarnings("error::ppa_nb.core.errors.PpaWarning")  # a fallback is a failure here
each_solver = pytest.mark.parametrize("solver", ["native", "piqp", "clarabel"])
COAL, GAS = Segment("coal", 60, 30), Segment("gas", 100, 50, 0.1)


def verified(arrays, solution):
    return check.verified(arrays, assemble(arrays, [solution], np.zeros((0, arrays.hours)))).zones[""]


def hours(*values):
    return np.array(values, dtype=float)


@each_solver
def test_merit_order_with_curtailment_and_scarcity(solver):
    found = solve(Problem(hours(-10, 40, 100, 170), (COAL, GAS)), solver)
    assert_allclose(found.price, [-500, 30, 58, 4000], atol=1e-4)
    assert_allclose(found.output, [[0, 40, 60, 60], [0, 0, 40, 100]], atol=1e-4)
    assert_allclose([found.surplus, found.shortfall], [[10, 0, 0, 0], [0, 0, 0, 10]], atol=1e-4)
    assert found.cost == pytest.approx(5000 + 1200 + (1800 + 2160) + (1800 + 6000 + 40000))
    assert found.solver == solver


@each_solver
def test_overlapping_segments_and_a_must_run_floor(solver):
    plants = (Segment("a", 100, 10, 0.5), Segment("b", 100, 20, 0.25), Segment("chp", 30, 200, lower=10))
    assert_allclose(solve(Problem(hours(15, 50), plants), solver).price, [15, 30], atol=1e-4)


@each_solver
def test_segments_priced_beyond_the_floor_and_cap(solver):
    plants = (Segment("cheap", 20, -900, 20), Segment("dear", 20, 3000, 50), Segment("never", 20, 5000))
    found = solve(Problem(hours(5, 25, 60), plants), solver)
    assert_allclose(found.price, [-500, 3500, 4000], atol=1e-3)
    assert_allclose(found.output, [[10, 20, 20], [0, 5, 10], [0, 0, 0]], atol=1e-3)


@each_solver
def test_a_ramp_cost_raises_the_peak_and_lowers_the_trough(solver):
    found = solve(Problem(hours(20, 50, 30), (replace(COAL, ramp_cost=8),)), solver)
    assert_allclose(found.price, [22, 38, 30], atol=1e-4)
    assert found.cost == pytest.approx(30 * 100 + 8 * 30)


@each_solver
def test_a_ramp_limit_calls_the_next_plant(solver):
    found = solve(Problem(hours(20, 50), (replace(COAL, ramp_up=10), GAS)), solver)
    assert_allclose(found.output, [[20, 30], [0, 20]], atol=1e-4)
    assert_allclose(found.price, [30 - (54 - 30), 54], atol=1e-4)


@each_solver
def test_a_moving_bound_is_not_a_ramp(solver):
    coal = Segment("coal", hours(60, 60, 0, 60), 30, lower=hours(0, 50, 0, 40), ramp_up=1, ramp_down=1)
    assert_allclose(solve(Problem(np.full(4, 80.0), (coal, GAS)), solver).output[0], [60, 60, 0, 40], atol=1e-4)


@each_solver
def test_a_store_evens_out_prices_up_to_its_losses(solver):
    found = solve(Problem(hours(0, 100), (GAS,), (Store("s", 100, 50, 50, 0.9, initial=0),)), solver)
    charge = (0.81 * 70 - 50) / (0.2 * (1 + 0.81**2))  # 50 + 0.2 c = 0.81 (70 - 0.2 * 0.81 c)
    assert_allclose([found.charge[0], found.discharge[0]], [[charge, 0], [0, 0.81 * charge]], atol=1e-3)
    assert found.price[0] == pytest.approx(0.81 * found.price[1])


@each_solver
def test_a_reservoir_saves_its_inflow_for_the_peak(solver):
    lake = Store("lake", 200, 100, inflow=10, final=0.5)
    found = solve(Problem(hours(20, 90, 80), (GAS,), (lake,)), solver)
    assert_allclose(found.discharge[0], [0, 20, 10], atol=1e-3)
    assert_allclose(found.water_value[0], 64, atol=1e-3)


@each_solver
def test_only_inflow_can_be_spilled(solver):
    stores = (Store("lake", 10, 5, inflow=30, initial=1), Store("battery", 10, 5, 5, initial=1))
    found = solve(Problem(hours(-20), (GAS,), stores), solver)
    assert_allclose([found.spill[0, 0], found.spill[1, 0], found.surplus[0]], [30, 0, 20], atol=1e-4)


@each_solver
def test_a_store_ends_as_full_as_it_can(solver):
    found = solve(Problem(hours(10, 10), (GAS,), (Store("s", 100, 5, 5, initial=0, final=1),)), solver)
    assert_allclose(found.level[0], [5, 10], atol=1e-4)


def random_system(seed):
    """A small system of any size from 1 MW to 100 GW, in which the awkward cases are common."""
    rng = np.random.default_rng(seed)
    count, size, ramps = rng.choice([1, 2, 5, 24, 60]), 10 ** rng.uniform(0, 5), rng.random() < 0.5

    def series(low, high, zero=0.25):
        if rng.random() < zero:
            return 0.0
        values = rng.uniform(low, high, count) * (rng.random(count) > rng.choice([0, zero]))
        return values if rng.random() < 0.6 else values[0]

    def segment(number):
        upper = size * series(0, 1, 0.15)
        plant = Segment("s", upper, series(-50, 200), series(0, 100, 0.4) / size, upper * series(0, 1, 0.7))
        if not ramps or number > 1:
            return plant
        up, down = (size * series(0, 0.4, 0.1) if rng.random() < 0.7 else None for _ in range(2))
        return replace(plant, ramp_cost=series(0, 30), ramp_up=up, ramp_down=down)

    def store():
        power = [size * series(0, high, zero) for high, zero in ((3, 0.1), (0.5, 0.1), (0.5, 0.25))]
        ends = rng.choice([0, 0.5, 1, rng.random()], 2)
        costs = series(0, 10, 0.5), series(0, 30, 0.5) / size, series(-5, 10, 0.5), series(0, 30, 0.5) / size
        return Store("t", *power, rng.choice([1, 0.9, 0.6]), size * series(0, 0.4, 0.5), *ends, *costs)

    segments = tuple(segment(number) for number in range(rng.integers(0, 6)))
    demand = size * rng.uniform(-0.3, 0.6 * len(segments) + 0.1, count)
    return Problem(demand, segments, tuple(store() for _ in range(rng.integers(0, 2 if ramps else 4))))


@pytest.mark.parametrize("seed", [*range(120), 1866, 2769, 5489])  # the last three have next to no freedom
def test_native_agrees_with_the_reference(seed):
    problem = random_system(seed)
    ours, theirs, arrays = solve(problem), solve(problem, "clarabel"), prepare(problem)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-6, abs=1e-4 * arrays.zones[0].power)
    # Prices need not be unique. Ours are right if they also support the reference's dispatch.
    verified(arrays, replace(theirs, price=ours.price, water_value=ours.water_value, ramp_value=ours.ramp_value))


def sunny_system(days=60):
    """Solar at a flat zero, wind at a flat -5, overlapping thermal ranges, and the three kinds of store."""
    rng, hour = np.random.default_rng(1), np.arange(24 * days)
    sun = 55e3 * np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * rng.uniform(0.3, 1, days).repeat(24)
    wind = np.interp(hour, hour[::36], rng.uniform(0, 20e3, len(hour[::36])))
    fuel = rng.uniform(60, 90, days).repeat(24)
    thermal = [Segment("gas", 6e3, share * fuel, share * fuel / 3e4) for share in (0.4, 0.7, 0.9, 1, 1.2, 2)]
    battery = np.linspace(0, 8e3, len(hour))
    stores = (
        Store("pumped", 6e4, 4e3, 4e3, 0.87, discharge_c2=2e-3, charge_c2=2e-3),
        Store("battery", 4 * battery, battery, battery, 0.93),
        Store("lake", 2e6, 8e3, inflow=2500, final=0.5, discharge_c2=3e-3),
    )
    demand = 28e3 - 5e3 * np.cos((hour - 4) * np.pi / 12)
    return Problem(demand, (Segment("solar", sun, 0), Segment("wind", wind, -5), *thermal), stores)


def test_both_native_methods_give_the_prices_of_the_reference():
    arrays, reference = prepare(sunny_system(90)), solve(sunny_system(90), "piqp").price
    assert np.abs(verified(arrays, interior.minimise(arrays.zones[0])).price - reference).mean() < 1e-3
    assert np.abs(solve(sunny_system(90)).price - reference).mean() < 2e-3


@pytest.mark.parametrize("count", [barrier.TILE, barrier.TILE + 24])
def test_a_store_carries_its_level_through_all_tiles_and_lanes(count):
    """Water that arrives in the first hour is spread evenly over all hours."""
    lake = Store("lake", 20.0 * count, 100, inflow=np.append(10.0 * count, np.zeros(count - 1)), initial=0)
    for gas in (GAS, replace(GAS, ramp_up=100)):
        assert_allclose(solve(Problem(np.full(count, 50.0), (gas,), (lake,))).price, 58, atol=5e-3)


def test_fast_prices_are_close():
    problem = sunny_system()
    exact, fast, sun = solve(problem).price, solve(problem, fast=True).price, problem.segments[0].upper
    assert not np.array_equal(exact, fast)
    assert fast.mean() == pytest.approx(exact.mean(), rel=1e-3)
    assert fast @ sun == pytest.approx(exact @ sun, rel=5e-3)


@pytest.mark.parametrize(("fast", "ramp_cost"), [(False, 0), (True, 0), (False, 3)])
def test_a_flat_step_sets_the_price_to_well_under_a_cent(fast, ramp_cost):
    problem = sunny_system()
    problem = replace(problem, segments=(*problem.segments[:-1], replace(problem.segments[-1], ramp_cost=ramp_cost)))
    used, sun = solve(problem).output[0], problem.segments[0].upper
    curtailed = (used > 50) & (used < sun - 50)
    assert curtailed.sum() > 100
    assert np.abs(solve(problem, fast=fast).price[curtailed]).max() < 5e-4


@pytest.mark.parametrize(
    ("field", "cause"),
    [
        ("price", "not the cheapest"),
        ("water_value", "not the cheapest"),
        ("ramp_value", "not the cheapest"),
        ("output", "do not balance"),
        ("level", "do not balance"),
    ],
)
@pytest.mark.parametrize("error", [0.5, np.nan])
def test_the_check_catches_a_wrong_solution(field, cause, error):
    problem = Problem(hours(10, 120, 30), (replace(COAL, ramp_cost=3), GAS), (Store("s", 50, 20, 20, 0.9),))
    good = solve(problem)
    with pytest.raises(SolveError, match=cause):
        verified(prepare(problem), replace(good, **{field: getattr(good, field) + error}))


@pytest.mark.parametrize("tighter", [{"upper": 55}, {"ramp_up": 5}, {"lower": 30}])
def test_the_check_catches_a_broken_limit(tighter):
    coal = replace(COAL, ramp_cost=1)
    good = solve(Problem(hours(20, 100), (coal, GAS)))
    with pytest.raises(SolveError, match="limit is broken"):
        verified(prepare(Problem(hours(20, 100), (replace(coal, **tighter), GAS))), good)


def test_a_failed_native_solve_falls_back_and_says_so(monkeypatch):
    problem = Problem(hours(20, 50, 30), (replace(COAL, ramp_cost=8),))
    monkeypatch.setattr(interior, "MOST_STEPS", 2)
    with pytest.warns(PpaWarning, match="did not converge.*reference solver"):
        found = solve(problem)
    assert found.solver == "piqp" and np.allclose(found.price, [22, 38, 30])

    monkeypatch.setattr(reference, "OPTIONS", {"piqp": {"max_iter": 1}, "clarabel": {"max_iter": 1}})
    with pytest.raises(SolveError, match="did not converge.*piqp.*clarabel"), pytest.warns(PpaWarning):
        solve(problem)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (Problem(hours(), (COAL,)), "demand is empty"),
        (Problem(hours(1, np.nan), (COAL,)), "demand is nan in hour 1"),
        (Problem(hours(1), (COAL,), floor_price=5000), "floor below the cap"),
        (Problem(hours(1, 2), (replace(COAL, c1=hours(1, np.nan)),)), "'coal': c1 is nan in hour 1"),
        (Problem(hours(1, 2), (replace(COAL, upper=np.inf),)), "upper is inf"),
        (Problem(hours(1, 2), (replace(COAL, c1=hours(1, 2, 3)),)), "c1 has 3 values"),
        (Problem(hours(1), (replace(COAL, c2=-1),)), "c2 is -1.*at least 0"),
        (Problem(hours(1), (replace(COAL, ramp_up=-1),)), "ramp_up is -1"),
        (Problem(hours(1), (replace(COAL, lower=70),)), "lower .70. is above upper"),
        (Problem(hours(1), (COAL,), (Store("s", 1, 1, efficiency=0),)), "store 's': efficiency"),
        (Problem(hours(1), (COAL,), (Store("s", 1, 1, final=2),)), "shares of the energy"),
        (Problem(hours(1), (COAL,), (Store("s", -1, 1),)), "energy is -1"),
    ],
)
def test_a_senseless_problem_is_refused(problem, message):
    with pytest.raises(InputError, match=message):
        solve(problem)


def test_an_unknown_solver_is_refused():
    with pytest.raises(InputError, match="'gurobi' is not installed.*clarabel"):
        solve(Problem(hours(1), (COAL,)), "gurobi")


def test_mosek_solves_or_says_what_it_lacks():
    try:
        found = solve(Problem(hours(100), (COAL, GAS)), "mosek")
    except InputError as error:
        assert "no valid licence" in str(error) or "not installed" in str(error)
    else:
        assert found.price[0] == pytest.approx(58, abs=1e-3)


def test_a_read_only_install_runs_without_cvxpy(tmp_path):
    """A file stands wherever numba would make a cache folder, which stops even the root user."""
    package, blocked = tmp_path / "ppa_nb", tmp_path / "blocked"
    shutil.copytree(Path(ppa_nb.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__", "bundled"))
    for path in (
        blocked,
        *(folder / "__pycache__" for folder in (package / "dispatch", package / "dispatch" / "splitting")),
    ):
        path.touch()
    script = (
        "import sys, numpy as np; from ppa_nb.dispatch import solve, problem as p\n"
        "print(solve.solve(p.Problem(np.ones(1), (p.Segment('a', 2, 30),))).price[0], 'cvxpy' in sys.modules)\n"
        "print(solve.__file__)"
    )
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "LOCALAPPDATA"), str(blocked / "below"))
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | homes, capture_output=True, text=True
    )
    assert done.stdout.splitlines() == ["30.0 False", str(package / "dispatch" / "solve.py")], done.stderr
    assert not list(tmp_path.rglob("*.nbi"))
