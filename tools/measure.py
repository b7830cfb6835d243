"""What the sections of the benchmark share: timing, memory, rows of the table, and the release to compare with."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import psutil

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "e04aa39"
TRAIN, TEST = ("2015-01-01", "2017-12-31"), ("2018-01-01", "2020-12-31")
_scratch = tempfile.TemporaryDirectory(prefix="ppa_nb-bench-")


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


def in_turn(*commands: Callable[[], Run]) -> list[Run]:
    """The quicker of two runs of each command. They take turns, so that a busy spell of the machine hits all alike."""
    rounds = [[command() for command in commands] for _ in range(2)]
    return [min(runs) for runs in zip(*rounds, strict=True)]


def about(measure: str, seconds: float, target: float) -> Row:
    """A time counts as about its target up to a fifth above it."""
    return Row(measure, f"{seconds:.{1 if seconds < 100 else 0}f} s", f"about {target:g} s", seconds <= 1.2 * target)


def under(measure: str, found: float, target: float, form: str) -> Row:
    return Row(measure, form.format(found), f"under {form.format(target)}", found < target)


def faster(measure: str, theirs: float, ours: float, target: float) -> Row:
    found = f"{theirs:.1f} s, {theirs / ours:.{1 if theirs < 10 * ours else 0}f} times as long"
    return Row(measure, found, f"at least {target:g} times", theirs >= target * ours)


@cache
def release() -> Path:
    """A folder that holds the package as it was released, taken from the history."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE, "ppa_nb"], capture_output=True)
    if archive.returncode:
        sys.exit(f"The benchmark needs the commit {RELEASE}. Fetch the whole history: git fetch --unshallow")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(_scratch.name, filter="data")
    return Path(_scratch.name)


def python(tree: Path, *arguments: Any, **environment: str) -> Run:
    """Run Python with the package in `tree`, whichever one is installed or in the current folder."""
    return run(sys.executable, "-P", *arguments, PYTHONPATH=str(tree), **environment)


def ppa_nb_command(*arguments: Any, tree: Path = ROOT, **environment: str) -> Run:
    return python(tree, "-c", "from ppa_nb.cli.main import main; main()", *arguments, **environment)
