"""The benchmark's sections on the dispatch solvers."""

import pickle
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import RELEASE, ROOT, TEST, TRAIN, Row, faster, python, release, timed, under

import ppa_nb
from ppa_nb.data.history import history, observed_inputs
from ppa_nb.dispatch.arrays import prepare
from ppa_nb.dispatch.reference import Program
from ppa_nb.forward import Network, Problem, prices, solve
from ppa_nb.inverse import InvOpt
from ppa_nb.outlook.joint_paths import JointPaths
from ppa_nb.outlook.ready.scenarios import ready_scenario

YEAR = 8766
WEEKS = slice(3 * YEAR + 2400, 3 * YEAR + 2400 + 4 * 168)  # in spring 2030
# Looser than their defaults, since the native solver does not go to the last digit either.
RIVALS = {
    "PIQP": {
        "eps_abs": 1e-5,
        "eps_rel": 1e-6,
        "eps_duality_gap_abs": 1e-4,
        "eps_duality_gap_rel": 1e-6,
        "max_iter": 60,
    },
    "CLARABEL": {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-6},
}
TIME_ONE_ZONE = """
import pickle, sys, timeit
from ppa_nb.dispatch.problem import Problem, Segment, Store
from ppa_nb.dispatch.solve import solve
given = pickle.load(open(sys.argv[1], "rb"))
given["segments"] = tuple(Segment(**part) for part in given["segments"])
given["stores"] = tuple(Store(**part) for part in given["stores"])
solve(Problem(**given))
print(min(timeit.repeat(lambda: solve(Problem(**given)), number=1, repeat=int(sys.argv[2]))))
"""


def native(problem: Any, **options: Any) -> Any:
    solution = solve(problem, **options)
    assert solution.solver == "native", "the native solver fell back to the reference"
    return solution


def seconds_in(tree: Path, problem: Problem, folder: Path, repeats: int = 3) -> float:
    """The best time of `solve` in a fresh process, with the package in `tree`."""
    parts = {name: [vars(part) for part in getattr(problem, name)] for name in ("segments", "stores")}
    (file := folder / "problem").write_bytes(pickle.dumps(vars(problem) | parts))
    return float(python(tree, "-c", TIME_ONE_ZONE, file, repeats).output)


def with_hours(part: Any, change: Callable[[np.ndarray], np.ndarray]) -> Any:
    """A network or any part of it, with `change` applied to each hourly array."""
    if is_dataclass(part):
        return replace(part, **{field.name: with_hours(getattr(part, field.name), change) for field in fields(part)})
    if isinstance(part, dict):
        return {name: with_hours(one, change) for name, one in part.items()}
    if isinstance(part, list | tuple):
        return tuple(with_hours(one, change) for one in part)
    return change(np.asarray(part)) if np.ndim(part) else part


def ten_years(model: ppa_nb.Model) -> dict[str, Any]:
    """The inputs of all the model's zones on one weather path of their reference scenarios."""
    with warnings.catch_warnings(action="ignore"):
        return JointPaths(model.outlooks, "ES", ready_scenario("ES"), "2027-01-01", "2036-12-31").path(0, 0, None)


def race(label: str, weeks: Network, rivals: Iterable[str]) -> Iterator[Row]:
    seconds = timed(partial(native, weeks), 20)[0]
    yield Row(f"{label} of the same", f"{1e3 * seconds:.0f} ms")
    for name in rivals:
        program = Program(prepare(weeks), scaled=True)
        program.problem.get_problem_data(name)  # cvxpy's own work is not counted
        theirs = timed(partial(program.problem.solve, name, warm_start=False, **RIVALS[name]), 2)[0]
        yield faster(f"The same by {name.replace('CLARABEL', 'Clarabel')}", theirs, seconds, 100)


def against_cvxpy(weeks: Network, sun: np.ndarray) -> Iterator[Row]:
    yield from race("Four weeks", weeks, RIVALS)
    truth, ours = prices(weeks, "clarabel"), native(weeks).price_table().to_numpy().T
    yield under("Mean price error", np.abs(ours - truth).mean(), 0.05, "{:.4f} EUR/MWh")
    for label, price, bar in (("", ours, 1e-3), (" on risk paths", prices(weeks, fast=True), 5e-3)):
        error = np.abs((price * sun).sum(axis=1) / (truth * sun).sum(axis=1) - 1).max()
        yield under(f"Error of the solar-weighted price{label}, worst zone", error, bar, "{:.3%}")
        ours_zero, true_zero = (price <= 0).sum(), (truth <= 0).sum()
        met = abs(ours_zero - true_zero) <= 0.02 * true_zero
        yield Row(f"Hours at or below zero{label}", f"{ours_zero}, for {true_zero}", "within 2%", met)


def network(_: Path, folder: Path) -> Iterator[Row]:
    first = ppa_nb.load_model(release() / "ppa_nb" / "bundled" / "models" / "ES.json")
    alone = first.system.simulator.problem(first.system.drivers(ten_years(first)["ES"]), ["ES"]).problem
    old, new = (1e3 * seconds_in(tree, alone, folder) / 10 for tree in (release(), ROOT))
    yield Row(f"One zone by {RELEASE}, exact, for each year", f"{old:.0f} ms")
    yield under("The same now", new, old, "{:.0f} ms")

    inputs = ten_years(model := ppa_nb.load_model("ES"))
    europe = model.system.dispatch(inputs).network
    sun = np.array([table.solar.to_numpy()[WEEKS] for table in inputs.values()])
    del inputs
    zone_years, size = 10 * len(europe.zones), f"{len(europe.zones)} zones and {len(europe.borders)} links"
    native(year := with_hours(europe, lambda row: row[4 * YEAR : 5 * YEAR]))  # compiles
    seconds = timed(lambda: native(europe).cost, 2)[0]
    yield under(
        f"Ten years of {size}, for each zone-year, check included", 1e3 * seconds / zone_years, old / 2, "{:.0f} ms"
    )
    tracemalloc.start()
    native(europe)
    yield under("Its memory, the solution included", tracemalloc.get_traced_memory()[1] / 1e9, 1, "{:.2f} GB")
    tracemalloc.stop()
    seconds = timed(partial(prices, europe, fast=True), 2)[0]
    yield Row("Its prices alone on a risk path, for each zone-year", f"{1e3 * seconds / zone_years:.0f} ms")
    longer = with_hours(europe, lambda row: row[WEEKS.start : WEEKS.start + 8 * 168].copy())
    weeks, europe = with_hours(europe, lambda row: row[WEEKS].copy()), with_hours(year, lambda row: np.tile(row, 10))
    ratio = timed(lambda: native(europe).cost, 2)[0] / timed(lambda: native(year).cost, 3)[0]
    yield Row("One year ten times over, against once", f"{ratio:.1f} times as long", "at most 12 times", ratio <= 12)
    yield from against_cvxpy(weeks, sun)
    yield from race("Eight weeks", longer, ["PIQP"])


def ramps(markets: Path, folder: Path) -> Iterator[Row]:
    market = ppa_nb.load_market(markets / "DE", "DE")
    problem = InvOpt().fit(history(market, *TRAIN)).problem(observed_inputs(market, *TEST)[0])
    old, new = (seconds_in(tree, problem, folder, 9) for tree in (release(), ROOT))
    found = f"{new:.3f} s, and {old:.3f} s by {RELEASE}"
    yield Row("Three years of DE with ramps and storage", found, "no slower, within 5%", new <= 1.05 * old)
    ours, (seconds, theirs) = native(problem), timed(partial(solve, problem, "piqp"))
    yield faster("The same with cvxpy and PIQP", seconds, new, 5)
    yield under("Relative cost difference from PIQP", abs(ours.cost / theirs.cost - 1), 1e-6, "{:.0e}")
    yield under("Mean absolute price difference", np.abs(ours.price - theirs.price).mean(), 0.01, "{:.0e} EUR/MWh")
    ratio = seconds_in(ROOT, with_hours(problem, lambda row: np.tile(row, 10)), folder, 2) / new
    yield Row("The same ten times over", f"{ratio:.1f} times as long", "at most 12 times", ratio <= 12)
