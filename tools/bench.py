"""Measure speed and memory, and rewrite the table in docs/performance.md. Run it on a quiet machine.

python tools/bench.py [SECTION ...] [--markets DIR] [--dry-run]
"""

import argparse
import json
import os
import platform
import re
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path

from bench_dispatch import network, ramps
from bench_mix import battery, choose, choose_coupled
from loky import cpu_count
from measure import RELEASE, ROOT, TRAIN, Row, about, faster, in_turn, ppa_nb_command, release, timed, under

import ppa_nb
from ppa_nb.core.files import write_text
from ppa_nb.inverse import InvOpt, fast_fit, kkt_problem

PAGE = ROOT / "docs" / "performance.md"
BEGIN, END = "<!-- make bench: begin -->\n", "<!-- make bench: end -->\n"


def inverse(markets: Path, _: Path) -> Iterator[Row]:
    model = InvOpt().fit(ppa_nb.load_market(markets / "DE", "DE"), first="2017-01-01", last="2017-03-31")
    problems = [model.inverse_problem(name) for name in model.model_.technologies]
    seconds, ours = timed(lambda: [fast_fit(problem) for problem in problems], 3)
    reference, theirs = timed(lambda: [kkt_problem(problem).solve() for problem in problems])
    yield Row("Inverse fit of a quarter-year of DE", f"{seconds:.2f} s")
    yield faster("The same with cvxpy and Clarabel", reference, seconds, 20)
    worst = max(abs(a.objective / b.objective - 1) for a, b in zip(ours, theirs, strict=True))
    yield under("Largest relative difference of an objective", worst, 1e-4, "{:.0e}")


def fit_seconds(markets: Path, folder: Path, first: str, last: str, *options: str) -> float:
    arguments = (markets / "DE", "--zone", "DE", "--from", first, "--until", last, *options)
    return ppa_nb_command("fit", *arguments, "--out", folder / "model.json").seconds


def tune(markets: Path, folder: Path) -> Iterator[Row]:
    seconds = fit_seconds(markets, folder, *TRAIN, "--method", "invopt", "--tune", "--rule", "paper")
    yield about("`fit --method invopt --tune --rule paper`, three years of DE", seconds, 300)


def fit(markets: Path, folder: Path) -> Iterator[Row]:
    yield about("`fit`, ten years of DE", fit_seconds(markets, folder, "2015-01-01", "2024-12-31"), 180)


def released_case(folder: Path) -> tuple[object, ...]:
    """The arguments that value the release's case spain-solar, cut to its first scenario, with the release's model."""
    text = ppa_nb_command("example", "spain-solar", tree=release()).output
    head, first, *_ = re.split(r"(?m)^(?=\[scenarios\.[\w-]+\])", text)
    (case := folder / "case.toml").write_text(head + first, encoding="utf-8")
    return "value", case, "--model", release() / "ppa_nb" / "bundled" / "models" / "ES.json", "--json"


def paths(_: Path, folder: Path) -> Iterator[Row]:
    arguments, trees = released_case(folder), (release(), ROOT)
    for tree in trees:
        ppa_nb_command(*arguments, "--weather-paths", 1, tree=tree)  # compiles
    old, new = in_turn(*(partial(ppa_nb_command, *arguments, "--paths", 200, tree=tree) for tree in trees))
    yield Row("`value --paths 200`, one zone, one scenario of ten years", f"{new.seconds:.1f} s")
    yield faster(f"The same by {RELEASE}, with the same model file", old.seconds, new.seconds, 3)
    before, now = (json.loads(one.output)["scenarios"]["central"] for one in (old, new))
    moved = abs(now["break_even_price"] / before["break_even_price"] - 1)
    yield under("Its break-even price moves by", moved, 0.005, "{:.4%}")
    yield under("Its memory", new.gigabytes, 2, "{:.2f} GB")
    ratio = new.gigabytes / ppa_nb_command(*arguments, "--paths", 80).gigabytes
    yield Row("Its memory against that of 80 paths", f"{ratio:.2f} times", "at most 1.1 times", ratio <= 1.1)


def value(_: Path, folder: Path) -> Iterator[Row]:
    yield under("`--help`", min(ppa_nb_command("--help").seconds for _ in range(3)), 0.5, "{:.2f} s")
    one = partial(ppa_nb_command, "value", "spain-solar", "--weather-paths", 1, NUMBA_CACHE_DIR=str(folder / "jit"))
    first, second = one().seconds, one().seconds
    yield under("Compiling: a first `value` less a second", first - second, 30, "{:.1f} s")
    ppa_nb_command(*released_case(folder), "--weather-paths", 1, tree=release())  # compiles
    demo = partial(ppa_nb_command, "value", "spain-solar")
    old, new = in_turn(partial(demo, tree=release()), partial(demo, NUMBA_CACHE_DIR=str(folder / "jit")))
    yield Row(f"`value spain-solar` by {RELEASE}, one zone", f"{old.seconds:.1f} s")
    yield under("The same now, with coupled zones", new.seconds, old.seconds, "{:.1f} s")
    yield under("Its memory", new.gigabytes, 3, "{:.2f} GB")


def imports(_: Path, __: Path) -> Iterator[Row]:
    from bench_import import rows

    # A child's peak memory starts from its parent's, so the parent has to be a fresh process.
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        measured = fresh.submit(rows).result()
    for row in measured:
        found = f"{row['seconds']:.1f} s, {row['peak_mb'] / 1e3:.2f} GB"
        met = row["seconds"] <= 1.2 * 15 and row["peak_mb"] < 1500
        yield Row(f"`import`, {row['name']}, {row['file_mb']:.0f} MB", found, "about 15 s, under 1.5 GB", met)


SECTIONS = {
    f.__name__: f for f in (network, ramps, paths, value, battery, choose, choose_coupled, inverse, fit, tune, imports)
}
NEED_MARKETS = ("ramps", "inverse", "tune", "fit")
ON_REQUEST = ("choose_coupled", "tune", "imports")  # they take minutes


def machine() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "cvxpy", "piqp", "clarabel", "loky"))
    return f"Measured on {cpu_count()} cores of {processor}, with Python {platform.python_version()}, {libraries}."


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
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("--markets", type=Path, default=os.environ.get("MARKETS", "data"), help="holds the folder DE")
    parser.add_argument("--dry-run", action="store_true", help="only print the figures")
    options = parser.parse_args()
    if unknown := set(options.sections) - SECTIONS.keys():
        parser.error(f"unknown section '{min(unknown)}'. Choose from {', '.join(SECTIONS)}.")
    for name in options.sections or [name for name in SECTIONS if name not in ON_REQUEST]:
        if name in NEED_MARKETS and not (options.markets / "DE").is_dir():
            print(f"Skipped {name}: {options.markets} lacks DE. Set MARKETS.", file=sys.stderr)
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
