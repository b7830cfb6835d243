"""Measure speed and memory, and rewrite the table in docs/performance.md. Run it on a quiet machine.

python tools/bench.py [SECTION ...] [--markets DIR] [--dry-run]
"""

import argparse
import os
import pickle
import platform
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import fields, replace
from functools import cache, partial, partialmethod
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import psutil
from dask.system import CPU_COUNT

import ppa_nb
from ppa_nb.core.files import write_text
from ppa_nb.data.history import history, observed_inputs
from ppa_nb.dispatch.problem import Problem
from ppa_nb.dispatch.solve import solve
from ppa_nb.inverse import InvOpt, fast_fit, kkt_problem
from ppa_nb.models.invopt.tuning import DEFAULT_BUDGET
from ppa_nb.valuation.case.examples import example, examples
from ppa_nb.valuation.price_paths import SimulatedScenario

PAGE = Path(__file__).resolve().parent.parent / "docs" / "performance.md"
BEGIN, END = "<!-- make bench: begin -->\n", "<!-- make bench: end -->\n"
PPA_NB = Path(sys.executable).with_name("ppa-nb")
ZONES = ("DE", "ES", "FR")
TRAIN, TEST = ("2015-01-01", "2017-12-31"), ("2018-01-01", "2020-12-31")


class Row(NamedTuple):
    measure: str
    found: str
    target: str = ""
    met: bool | None = None


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest wall time of `work`, and its result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def resident(process: psutil.Process) -> int:
    total = 0
    with suppress(psutil.Error):
        for one in (process, *process.children(recursive=True)):
            total += one.memory_info().rss
    return total


def run(*command: Any, **environment: str) -> Run:
    """The wall time of a command, and the peak of the memory that it and its children hold together."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start, peak = time.perf_counter(), 0
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=errors, env=os.environ | environment)
        watched = psutil.Process(process.pid)
        while process.returncode is None:
            peak = max(peak, resident(watched))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.01 if time.perf_counter() - start < 1 else 0.05)
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{errors.read()}")
        return Run(seconds, peak / 1e9, output.read())


def about(measure: str, seconds: float, target: float) -> Row:
    """A time counts as about its target up to a fifth above it."""
    return Row(measure, f"{seconds:.{1 if seconds < 100 else 0}f} s", f"about {target:g} s", seconds <= 1.2 * target)


def under(measure: str, found: float, target: float, form: str) -> Row:
    return Row(measure, form.format(found), f"under {form.format(target)}", found < target)


def faster(measure: str, theirs: float, ours: float, target: float) -> Row:
    found = f"{theirs:.1f} s, {theirs / ours:.0f} times as long"
    return Row(measure, found, f"at least {target:g} times", theirs >= target * ours)


@cache
def past_dispatch(markets: Path, zone: str) -> Problem:
    market = ppa_nb.load_market(markets / zone, zone)
    return InvOpt().fit(history(market, *TRAIN)).problem(observed_inputs(market, *TEST)[0])


def native(problem: Problem) -> Any:
    solution = solve(problem)
    assert solution.solver == "native", "the native solver fell back to the reference"
    return solution


def dispatch(markets: Path, _: Path) -> Iterator[Row]:
    solve(Problem(np.ones(2), ()), "piqp")  # imports cvxpy
    for zone in ZONES:
        problem = past_dispatch(markets, zone)
        seconds, ours = timed(partial(native, problem), 3)
        piqp, theirs = timed(partial(solve, problem, "piqp"))
        if zone == "DE":
            yield Row("Three years of DE with ramps and storage, native", f"{seconds:.2f} s")
            yield faster("The same with cvxpy and PIQP", piqp, seconds, 5)
            yield faster("The same with cvxpy and Clarabel", timed(partial(solve, problem, "clarabel"))[0], seconds, 25)
        yield under(f"{zone}: relative cost difference from PIQP", abs(ours.cost / theirs.cost - 1), 1e-6, "{:.0e}")
        difference = np.abs(ours.price - theirs.price).mean()
        yield under(f"{zone}: mean absolute price difference from PIQP", difference, 0.01, "{:.0e} EUR/MWh")


def repeated(part: Any, times: int) -> Any:
    """A problem, a segment or a store, with its hours laid end to end."""
    values = {field.name: getattr(part, field.name) for field in fields(part)}
    hourly = {name: np.tile(value, times) for name, value in values.items() if isinstance(value, np.ndarray)}
    parts = {
        name: tuple(repeated(one, times) for one in values[name]) for name in values.keys() & {"segments", "stores"}
    }
    return replace(part, **hourly, **parts)


def time_growth(file: str) -> None:
    problem = pickle.loads(Path(file).read_bytes())
    print(*(timed(partial(native, one), 3)[0] for one in (problem, repeated(problem, 10))))


def growth(markets: Path, folder: Path) -> Iterator[Row]:
    native(problem := past_dispatch(markets, "DE"))  # the child need not compile
    (file := folder / "problem").write_bytes(pickle.dumps(problem))
    code = "import bench, sys; bench.time_growth(sys.argv[1])"
    child = run(sys.executable, "-c", code, file, PYTHONPATH=str(Path(__file__).parent))
    short, long = map(float, child.output.split())
    found = f"{long:.1f} s, {long / short:.1f} times as long"
    yield Row("Dispatch of 30 years against 3", found, "at most 12 times", long <= 12 * short)
    yield under("Its memory", child.gigabytes, 2, "{:.2f} GB")


def inverse(markets: Path, _: Path) -> Iterator[Row]:
    model = InvOpt().fit(ppa_nb.load_market(markets / "DE", "DE"), first="2017-01-01", last="2017-12-31")
    problems = [model.inverse_problem(name) for name in model.model_.technologies]
    seconds, ours = timed(lambda: [fast_fit(problem) for problem in problems], 3)
    reference, theirs = timed(lambda: [kkt_problem(problem).solve() for problem in problems])
    yield Row("Inverse fit of one year of DE", f"{seconds:.2f} s")
    yield faster("The same with cvxpy and Clarabel", reference, seconds, 20)
    worst = max(abs(a.objective / b.objective - 1) for a, b in zip(ours, theirs, strict=True))
    yield under("Largest relative difference of an objective", worst, 1e-4, "{:.0e}")


def fit_seconds(markets: Path, folder: Path, first: str, last: str, *options: str) -> float:
    days = ("--from", first, "--until", last)
    return run(PPA_NB, "fit", markets / "DE", "--zone", "DE", *days, *options, "--out", folder / "model.json").seconds


def tune(markets: Path, folder: Path) -> Iterator[Row]:
    seconds = fit_seconds(markets, folder, *TRAIN, "--method", "invopt", "--tune")
    yield about(f"`fit --method invopt --tune`, three years of DE, {DEFAULT_BUDGET} candidates", seconds, 300)


def fit(markets: Path, folder: Path) -> Iterator[Row]:
    yield about("`fit`, ten years of DE", fit_seconds(markets, folder, "2015-01-01", "2024-12-31"), 180)


def one_scenario(folder: Path) -> Path:
    """The case spain-solar, with only its first scenario."""
    head, first, *_ = re.split(r"(?m)^(?=\[scenarios\.[\w-]+\])", example("spain-solar"))
    (case := folder / "case.toml").write_text(head + first, encoding="utf-8")
    return case


def value(_: Path, folder: Path) -> Iterator[Row]:
    yield under("`--help`", min(run(PPA_NB, "--help").seconds for _ in range(3)), 0.5, "{:.2f} s")
    one = partial(run, PPA_NB, "value", one_scenario(folder), "--weather-paths", 1, NUMBA_CACHE_DIR=str(folder / "jit"))
    yield Row("`value`, one scenario and one path of ten years, first run", f"{one().seconds:.1f} s")
    yield about("The same, second run", one().seconds, 5)
    yield about(
        "`value spain-solar`", run(PPA_NB, "value", "spain-solar", NUMBA_CACHE_DIR=str(folder / "jit")).seconds, 30
    )


def break_evens(case: str) -> Any:
    with mock.patch.dict(os.environ, PPA_NB_WORKERS="1"), warnings.catch_warnings(action="ignore"):
        return ppa_nb.value(case, weather_paths=2).summary.break_even_price


def paths(_: Path, folder: Path) -> Iterator[Row]:
    moves = []
    for case in examples():
        exact = break_evens(case)
        with mock.patch.object(SimulatedScenario, "path", partialmethod(SimulatedScenario.path, fast=True)):
            moves.append((break_evens(case) / exact - 1).abs().max())
    yield under("Break-even price moved by the fast dispatch, at most", max(moves), 0.005, "{:.3%}")
    few, many = (run(PPA_NB, "value", one_scenario(folder), "--paths", count) for count in (40, 200))
    yield about("`value --paths 200`, one scenario of ten years", many.seconds, 120)
    yield under("Its memory", many.gigabytes, 2, "{:.2f} GB")
    ratio = many.gigabytes / few.gigabytes
    yield Row("Its memory against that of 40 paths", f"{ratio:.2f} times", "at most 1.1 times", ratio <= 1.1)


def imports(_: Path, __: Path) -> Iterator[Row]:
    from bench_import import rows

    # A child's peak memory starts from its parent's, so the parent has to be a fresh process.
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        measured = fresh.submit(rows).result()
    for row in measured:
        found = f"{row['seconds']:.1f} s, {row['peak_mb'] / 1e3:.2f} GB"
        met = row["seconds"] <= 1.2 * 15 and row["peak_mb"] < 1500
        yield Row(f"`import`, {row['name']}, {row['file_mb']:.0f} MB", found, "about 15 s, under 1.5 GB", met)


SECTIONS = {f.__name__: f for f in (dispatch, growth, inverse, tune, fit, value, paths, imports)}
NEED_MARKETS = ("dispatch", "growth", "inverse", "tune", "fit")


def machine() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "cvxpy", "piqp", "clarabel", "dask"))
    return f"Measured on {CPU_COUNT} cores of {processor}, with Python {platform.python_version()}, {libraries}."


def line(section: str, row: Row) -> str:
    met = "" if row.met is None else "yes" if row.met else "**no**"
    return f"| {section} | {row.measure} | {row.found} | {row.target} | {met} |"


def rewritten(page: str, measured: dict[str, list[str]], where: str) -> str:
    """`page` with these sections' lines. Those of other sections stay, if they are from the same machine."""
    head, old, tail = re.split(f"{BEGIN}|{END}", page)
    kept = old.splitlines() if where in old else []
    table = ["| Section | Measure | Found | Target | Met |", "| --- | --- | --- | --- | --- |"]
    for name in SECTIONS:
        table += measured.get(name, [one for one in kept if one.startswith(f"| {name} |")])
    return head + BEGIN + "\n".join(["", *table, "", where, "", ""]) + END + tail


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--markets", type=Path, default=os.environ.get("MARKETS", "data"), help="holds DE, ES and FR")
    parser.add_argument("--dry-run", action="store_true", help="only print the figures")
    options = parser.parse_args()
    if unknown := set(options.sections) - SECTIONS.keys():
        parser.error(f"unknown section '{min(unknown)}'. Choose from {', '.join(SECTIONS)}.")
    for name in options.sections or SECTIONS:
        if name in NEED_MARKETS and not all((options.markets / zone).is_dir() for zone in ZONES):
            print(f"Skipped {name}: {options.markets} lacks DE, ES or FR. Set MARKETS.", file=sys.stderr)
            continue
        lines = []
        with tempfile.TemporaryDirectory() as folder:
            for row in SECTIONS[name](options.markets, Path(folder)):
                lines.append(line(name, row))
                print(lines[-1], flush=True)
        if not options.dry_run:
            write_text(PAGE, rewritten(PAGE.read_text(encoding="utf-8"), {name: lines}, machine()))


if __name__ == "__main__":
    main()
