"""Zones that clear together, by hand, against cvxpy, and with bad input. All data is simulated."""

import copy
import pickle
import re
from dataclasses import replace

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ppa_nb.core.errors import InputError, PpaWarning, SolveError
from ppa_nb.core.parallel.pmap import pmap
from ppa_nb.dispatch.arrays import prepare
from ppa_nb.dispatch.check import residuals, verified
from ppa_nb.dispatch.solve import SMALL
from ppa_nb.dispatch.splitting import borders, iteration, ladder, stores, supply
from ppa_nb.forward import Border, Network, Problem, Segment, Store, prices, solve, to_cvxpy

pytestmark = pytest.mark.filterwarnings("error::ppa_nb.core.errors.PpaWarning")  # a fallback is a failure here
each_solver = pytest.mark.parametrize("solver", ["native", "piqp", "clarabel"])
CHEAP = Problem(np.array([20.0, 20.0]), [Segment("coal", 100, 30)])
DEAR = Problem(np.array([80.0, 10.0]), [Segment("gas", 100, 70)])
PAIR = Network({"A": CHEAP, "B": DEAR}, [Border("A", "B", 50, 5)])


@each_solver
def test_a_free_border_evens_out_prices_until_it_is_full(solver):
    found = solve(PAIR, solver)
    assert_allclose(found.flow, [[50, 10]], atol=1e-4)
    assert_allclose(found.price_table()[["A", "B"]], [[30, 70], [30, 30]], atol=1e-4)
    assert found.cost == pytest.approx(30 * 100 + 70 * 30) and found.zones["B"].cost == pytest.approx(70 * 30)


@each_solver
def test_limits_differ_by_direction_and_hour(solver):
    found = solve(replace(PAIR, borders=[Border("B", "A", 99, np.array([7.0, 0.0]))]), solver)
    assert_allclose(found.flow_table()["B->A"], [-7, 0], atol=1e-4)


@each_solver
def test_a_zone_without_plants_passes_power_on_and_pays_the_tolls(solver):
    links = [Border("A", "T", 99, 99, c2=0.25), Border("T", "B", 99, 99, c2=0.25)]
    found = solve(Network({**PAIR.zones, "T": Problem(np.zeros(2), [])}, links), solver)
    assert_allclose(found.flow, [[40, 10]] * 2, atol=1e-4)
    assert_allclose(found.zones["T"].price, [50, 35], atol=1e-4)


@each_solver
@pytest.mark.parametrize("limit", [1e9, np.inf])
def test_an_unlimited_border_makes_one_market(solver, limit):
    found = solve(replace(PAIR, borders=[Border("A", "B", limit, limit)], zones={"A": CHEAP, "B": CHEAP}), solver)
    assert_allclose(found.price_table(), 30, atol=1e-4)


def test_demand_answers_to_price():
    buyer = Problem(np.zeros(2), [Segment("electrolyser", lower=-40, upper=0, c1=np.array([50.0, 20.0]), c2=0.5)])
    assert_allclose(solve(replace(PAIR, zones={"A": CHEAP, "B": buyer})).zones["B"].output, [[-20, 0]], atol=1e-4)


def test_ramps_in_a_network_go_to_cvxpy():
    slow = replace(CHEAP, segments=[Segment("coal", 100, 30, ramp_down=10)])
    found = solve(replace(PAIR, zones={"A": slow, "B": DEAR}))
    assert found.solver != "native" and np.allclose(found.zones["A"].output, [[40, 30]], atol=1e-4)


def random_network(seed):
    """Up to five zones of very different sizes, in which half of all costs are linear."""
    rng = np.random.default_rng(seed)
    count, names = rng.choice([1, 6, 24, 50]), "ABCDE"[: rng.integers(2, 6)]

    def maybe(value):
        return value * (rng.random() < 0.5)

    def zone(mw):
        plants = [Segment("sun", mw * rng.uniform(-1, 1.5, count).clip(0), 0)]
        for _ in range(rng.integers(0, 5)):
            size, buys = mw * rng.uniform(0.2, 0.7), rng.random() < 0.2
            plants.append(Segment("s", size * (not buys), rng.uniform(-20, 150), maybe(25 / mw), -size * buys))
        made = []
        for _ in range(rng.integers(0, 4)):
            power, c2 = mw * rng.uniform(0.05, 0.5), maybe(10 / mw)
            sizes = power * rng.uniform(1, 20), power, maybe(power), rng.choice([1, 0.9, 0.7]), maybe(power / 3)
            made.append(Store("t", *sizes, rng.random(), maybe(0.5), maybe(2.0), c2, 0, c2))
        return Problem(mw * rng.uniform(0.2, 1.1, count), plants, made)

    def limit():
        return 10 ** rng.uniform(1, 3.5) * rng.choice([1, 1, 1, 0], rng.choice([1, count])).squeeze()

    pairs = [rng.choice(list(names), 2, replace=False) for _ in range(rng.integers(0, 8))]
    links = [Border(*pair, limit(), limit(), maybe(10 ** rng.uniform(-4, -1))) for pair in pairs]
    return Network({name: zone(10 ** rng.uniform(1.5, 4)) for name in names}, links)


@pytest.mark.parametrize("seed", range(25))
def test_native_agrees_with_the_reference(seed):
    network = random_network(seed)
    ours, theirs, arrays = solve(network), solve(network, "clarabel"), prepare(network)
    assert ours.solver == "native"
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-5, abs=1e-3 * max(zone.power for zone in arrays.zones))
    # Prices need not be unique. Ours are right if they also support the reference's dispatch.
    duals = {name: {"price": s.price, "water_value": s.water_value} for name, s in ours.zones.items()}
    verified(arrays, replace(theirs, zones={name: replace(s, **duals[name]) for name, s in theirs.zones.items()}), 1e-5)


HOURS = SMALL // 4 + 5  # long enough for single precision, and not a multiple of the lanes


def region(gas=30.0, limit=1.0, toll=5.0, load=1.0, battery=1.0, stiffness=1.0, island=False):
    """Four zones in a ring, with sun, wind, a thermal stack and the three kinds of store."""
    rng, hour, cost = np.random.default_rng(2), np.arange(HOURS), 2 * gas + 25

    def zone(mw, solar, wind):
        sun = solar * mw * np.sin((hour - 6) * np.pi / 12).clip(0) * rng.uniform(0.4, 1, HOURS).repeat(24)[:HOURS]
        breeze = wind * mw * np.interp(hour, hour[::30], rng.uniform(0, 1, len(hour[::30])))
        plants = [Segment("solar", sun, 0), Segment("wind", breeze, -8, 4 / (wind * mw))]
        plants += [Segment("gas", mw / 4, share * cost, 0.6 * share * cost / mw) for share in (0.4, 0.8, 1, 1.4)]
        cells, c2 = battery * mw / 8, stiffness * cost / mw
        made = [
            Store("lake", 30 * mw, mw / 6, inflow=mw / 20, final=0.5, discharge_c2=3 * c2),
            Store("pumped", mw, mw / 8, mw / 8, 0.87, initial=0, discharge_c2=c2, charge_c2=c2),
            Store("battery", 4 * cells, cells, cells, 0.94, initial=0, discharge_c1=3, discharge_c2=c2 / 5 / battery),
        ]
        return Problem(load * mw * (1 - 0.2 * np.cos((hour - 4) * np.pi / 12)), plants, made)

    zones = {"A": zone(3e4, 2.2, 0.6), "B": zone(6e4, 1.2, 1.4), "C": zone(5e3, 1.5, 1), "D": zone(1e4, 0.5, 0.5)}
    ring = ["AB", "BC", "CA"] if island else ["AB", "BC", "CD", "DA"]
    return Network(zones, [Border(*pair, 3000 * limit, 2000 * limit, toll / 6000) for pair in ring])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"gas": 10},
        {"gas": 300},
        {"toll": 0, "limit": 10},
        {"limit": 0},
        {"island": True},
        {"load": 1.45},
        {"battery": 8},
        {"stiffness": 0, "toll": 0},
    ],
    ids=str,
)
def test_long_networks_keep_their_accuracy(changes):
    network = region(**changes)
    truth, sun = prices(network, "clarabel"), np.array([zone.segments[0].upper for zone in network.zones.values()])
    found = solve(network)
    assert found.solver == "native"
    assert_array_equal(found.price_table().T, prices(network))
    assert np.abs(prices(network) - truth).mean() < 0.05
    assert (prices(network) <= 0).sum() == pytest.approx((truth <= 0).sum(), rel=0.02)
    for fast, share in ((False, 1e-3), (True, 5e-3)):
        assert_allclose((prices(network, fast=fast) * sun).sum(axis=1), (truth * sun).sum(axis=1), rtol=share)


def test_a_tiny_zone_passes_on_far_more_than_it_uses():
    tiny = Problem(np.full(HOURS, 0.01), [Segment("diesel", 0.02, 50, 100)], [Store("cell", 0.01, 0.005, 0.005, 0.9)])
    network = replace(region(), zones=region().zones | {"D": tiny})
    assert np.abs(prices(network) - prices(network, "clarabel"))[:3].mean() < 0.05


@pytest.mark.parametrize("fast", [False, True])
def test_an_early_stop_still_gives_a_feasible_schedule(fast):
    measured = residuals(prepare(region()), solve(region(), fast=fast))
    assert max(measured.balance, measured.bounds) < 1e-9 < measured.gap


def test_a_zone_alone_is_a_network_without_borders():
    zone = region().zones["A"]
    assert_array_equal(solve(Network({"A": zone})).zones["A"].price, solve(zone).price)


def test_prices_do_not_depend_on_what_the_buffers_held_or_on_the_worker(monkeypatch):
    networks = [region(gas=300), PAIR, region(island=True), region(gas=300)]
    here = [prices(network) for network in networks]
    assert_array_equal(here[0], here[-1])
    monkeypatch.setenv("PPA_NB_WORKERS", "2")
    for ours, theirs in zip(here, pmap(lambda _, network: prices(network), networks), strict=True):
        assert_array_equal(ours, theirs)


@pytest.mark.parametrize("call", [solve, prices])
def test_a_network_that_does_not_converge_falls_back_and_says_so(monkeypatch, call):
    monkeypatch.setattr(iteration, "MOST_STEPS", 2)
    with pytest.warns(PpaWarning, match="did not converge.*reference solver"):
        found = call(PAIR)
    assert_allclose(found if call is prices else found.price_table().T, [[30, 30], [70, 30]], atol=1e-4)


@pytest.mark.parametrize(("flow", "cause"), [([[49.0, 10]], "do not balance"), ([[np.nan, 10]], "do not balance")])
def test_the_check_catches_a_wrong_flow(flow, cause):
    with pytest.raises(SolveError, match=cause):
        verified(prepare(PAIR), replace(solve(PAIR), flow=np.array(flow)))


@pytest.mark.parametrize(("forward", "cause"), [(40, "limit is broken"), (60, "not the cheapest")])
def test_the_check_holds_a_flow_to_its_border(forward, cause):
    with pytest.raises(SolveError, match=cause):
        verified(prepare(replace(PAIR, borders=[Border("A", "B", forward, 5)])), solve(PAIR))


@pytest.mark.parametrize("kernel", [supply._answer, stores._answer, ladder.revalue, borders._step])
def test_the_hours_run_in_vector_lanes(kernel):
    """The machine code multiplies packed floats. Cached code cannot be inspected, so the kernel is compiled anew."""
    prices(region())
    options = {name: value for name, value in kernel.targetoptions.items() if name != "nopython"}
    [signature] = [one for one in kernel.signatures if "float32" in str(one)]
    fresh = numba.njit(signature, **options)(kernel.py_func)
    assert "fmul <16 x float>" in re.sub(r"fmul( \w+)* <", "fmul <", fresh.inspect_llvm(signature))
    assert re.search(r"mulps|fmul(\.4s|\s+v\d+\.4s)", fresh.inspect_asm(signature))


TIMES = pd.date_range("2030-01-01", periods=2, freq="h", tz="Europe/Madrid")


def labelled(index):
    return replace(CHEAP, demand=pd.Series(20.0, index))


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (replace(PAIR, borders=[Border("A", "X", 1, 1)]), "'X' is an unknown zone. The network has A, B"),
        (replace(PAIR, borders=[Border("A", "A", 1, 1)]), "joins a zone to itself"),
        (replace(PAIR, borders=[Border("A", "B", 1, -1)]), "from 'A' to 'B': backward is -1"),
        (replace(PAIR, borders=[Border("A", "B", np.array([1, np.nan]), 1)]), "forward is nan in hour 1"),
        (replace(PAIR, borders=[Border("A", "B", np.ones(3), 1)]), "forward has 3 values"),
        (replace(PAIR, borders=[Border("A", "B", 1, 1, -0.1)]), "c2 is -0.1"),
        (replace(PAIR, borders=Border("A", "B", 1, 1)), "borders must be a list or tuple of Border"),
        (Network({"A": CHEAP, "B": replace(DEAR, demand=np.ones(3))}), "zone 'B': demand has 3 hours.*equal length"),
        (Network({"A": CHEAP, "B": Problem(np.ones(2), [Segment("gas", 1, "dear")])}), "zone 'B', segment 'gas': c1"),
        (Network({}), "no zones"),
        (Network({"A": 3}), "Give a Problem"),
        ("ES", "needs a Problem or a Network"),
        (labelled(TIMES.tz_localize(None)), "without a time zone"),
        (labelled(TIMES[::-1]), "consecutive hours"),
        (Network({"A": labelled(TIMES), "B": labelled(TIMES + pd.Timedelta(hours=1))}), "another index"),
    ],
)
def test_a_senseless_network_is_refused(network, message):
    for call in (solve, prices, to_cvxpy):
        with pytest.raises(InputError, match=message):
            call(network)


def test_tables_carry_the_labels_of_the_hours():
    found = solve(replace(PAIR, zones={"A": labelled(TIMES), "B": labelled(TIMES.tz_convert("UTC"))}))
    assert all(table.index.equals(TIMES) for table in (found.flow_table(), found.zones["B"].output_table()))


def test_no_call_changes_its_argument():
    network = random_network(3)
    before = pickle.dumps(copy.deepcopy(network))
    solve(network), prices(network), to_cvxpy(network).solve()
    assert pickle.dumps(copy.deepcopy(network)) == before and network.zones["A"].demand.flags.writeable


def test_the_dual_of_an_added_constraint_is_in_euros():
    program = to_cvxpy(PAIR)
    limit = program.flow[0][0] <= 35
    found = program.solve(constraints=[limit])
    assert limit.dual_value == pytest.approx(70 - 30) and found.cost == pytest.approx(30 * 85 + 70 * 45)
    with pytest.raises(SolveError, match="infeasible.*constraints that you added"):
        program.solve(constraints=[program.flow[0] >= 51])
    with pytest.raises(InputError, match="several zones"):
        _ = program.zone
