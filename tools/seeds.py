"""How far another seed moves the break-even price, with the default number of weather paths.

python tools/seeds.py [CASE...] [--seeds N]    case files or bundled cases; by default all bundled ones, on 4 seeds
"""

import argparse
import sys
import warnings
from collections.abc import Iterator

import numpy as np

import ppa_nb
from ppa_nb.valuation.case.examples import examples


def rows(case: str, seeds: int) -> Iterator[str]:
    """A Markdown row for each scenario."""
    with warnings.catch_warnings(action="ignore", category=ppa_nb.PpaWarning):
        runs = [ppa_nb.value(case, seed=seed).scenarios for seed in range(seeds)]
    for name in runs[0]:
        prices = np.array([run[name].contract.total["break_even_price"] for run in runs])
        paths, size = [run[name].weather_paths for run in runs], abs(prices.mean())
        error = np.mean([run[name].sampling_error for run in runs])
        cells = [case, name, f"{min(paths)} to {max(paths)}", f"{error / size:.2%}", f"{np.ptp(prices) / size:.2%}"]
        yield f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("cases", nargs="*", default=list(examples()))
    parser.add_argument("--seeds", type=int, default=4)
    options = parser.parse_args()
    if options.seeds < 2:
        parser.error("--seeds has to be 2 or more")
    print(f"| Case | Scenario | Weather paths | Standard error | Widest gap among {options.seeds} seeds |")
    print("| --- | --- | ---: | ---: | ---: |")
    try:
        for case in options.cases:
            print(*rows(case, options.seeds), sep="\n", flush=True)
    except ppa_nb.PpaError as error:
        sys.exit(f"Error: {error}")
