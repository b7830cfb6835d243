"""What anchoring does to a case's first scenario: how well the quotes are met, what else changes, and what it costs.

python tools/anchoring.py [CASE...] [--weather-paths N] [--repeats N]    by default the bundled ones with quotes

The time is this process's CPU time on one worker, and the least of the repeats, side by side with the same scenario
without its forwards.
"""

import argparse
import os
import sys
import time
import warnings

import numpy as np

import ppa_nb
from ppa_nb.valuation.case.examples import examples


def timed(case: ppa_nb.Case, model: ppa_nb.Model, paths: int | None) -> tuple[float, ppa_nb.Valuation]:
    start = time.process_time()
    valuation = ppa_nb.value(case, model, weather_paths=paths)
    return time.process_time() - start, valuation


def row(source: str, paths: int | None, repeats: int) -> str:
    case = ppa_nb.load_case(source)
    model, (name, scenario) = ppa_nb.load_model(case.zone), next(iter(case.scenarios.items()))
    if scenario.forwards is None:
        sys.exit(f"Error: the first scenario of {source} has no forwards.")
    scenarios = (scenario, scenario.model_copy(update={"forwards": None}))
    cases = [case.model_copy(update={"scenarios": {name: one}}) for one in scenarios]
    timed(cases[0], model, 1)  # loads the compiled code
    runs = [[timed(one, model, paths) for one in cases] for _ in range(repeats)]
    seconds = np.min([[spent for spent, _ in pair] for pair in runs], axis=0)
    anchored, free = (valuation.first for _, valuation in runs[0])
    assert anchored.forwards is not None and anchored.anchoring is not None
    miss = (anchored.forwards.anchored - anchored.forwards.quote).abs().max()
    step = anchored.anchoring.factors.resample("D").mean().pct_change().abs().max()
    zeros = [f"{result.contract.total['hours_at_or_below_zero']:,.0f}" for result in (free, anchored)]
    times = [f"{seconds[1]:.1f} s", f"{seconds[0] / seconds[1] - 1:+.0%}"]
    return f"| {' | '.join([source, f'{miss:.4f}', f'{step:.1%}', ' and '.join(zeros), *times])} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    quoted = [name for name in examples() if next(iter(ppa_nb.load_case(name).scenarios.values())).forwards]
    parser.add_argument("cases", nargs="*", default=quoted)
    parser.add_argument("--weather-paths", type=int)
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    os.environ["PPA_NB_WORKERS"] = "1"
    print("| Case | Largest miss, EUR/MWh | Largest daily step | Hours <= 0, before and after | Unanchored | Added |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    try:
        with warnings.catch_warnings(action="ignore", category=ppa_nb.PpaWarning):
            for source in options.cases:
                print(row(source, options.weather_paths, max(options.repeats, 1)), flush=True)
    except ppa_nb.PpaError as error:
        sys.exit(f"Error: {error}")
