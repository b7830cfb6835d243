"""How far a valuation's usual paths lie from those with every zone of the bundled model, 2027 to 2036.

python tools/shortcut.py
"""

import sys
import warnings

import numpy as np
import pandas as pd

import ppa_nb
from ppa_nb.valuation.case.case import load_case
from ppa_nb.valuation.price_paths import ScenarioBuilder

PATHS = (2, 3, 4, 5)  # not paths 0 and 1, on which a valuation measures its correction
SHAPES = {"Base": None, "Solar": "factor_solar", "Wind": "factor_wind_onshore"}


def markdown(table: pd.DataFrame) -> str:
    rows = [["Zone", *map(str, table.columns)], ["---", *["---:"] * table.shape[1]], *table.itertuples()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def prices(price: np.ndarray, inputs: pd.DataFrame) -> np.ndarray:
    return np.array([np.average(price, weights=inputs[shape] if shape else None) for shape in SHAPES.values()])


def shortcut() -> pd.DataFrame:
    """The same weather paths, once as a valuation prices them and once with all zones."""
    rows, whole = {}, {}
    for code in sorted(ppa_nb.load_model("ES").zones):
        model = ppa_nb.load_model(code)
        terms = {
            "plant": {"technology": "solar", "capacity_mw": 1},
            "scenarios": {"central": {"based_on": "reference"}},
        }
        case = load_case({"zone": code, "contract": {"start": "2027-01-01", "end": "2036-12-31"}} | terms)
        builder = ScenarioBuilder(case, model.system, model.outlooks, 0, "native")
        every, source = model.system.linked([code]), builder.prepare("central")
        errors = np.zeros(3)
        if source.correction:
            clock = model.outlook.plan(ppa_nb.Scenario(), "2027-01-01", "2027-01-01").index[0]
            if clock not in whole:  # one run of all zones serves all those on the same clock
                inputs = (builder.input_paths("central", zones=every).path(0, number) for number in PATHS)
                runs = ((tables, model.system.simulate_zones(tables)) for tables in inputs)
                whole[clock] = [{z: prices(run[z].price, tables[z]) for z in every} for tables, run in runs]
            ours = sum(prices(path.price, path.inputs) for path in map(source.path, PATHS))
            errors = ours / sum(path[code] for path in whole[clock]) - 1
        rows[code] = {"With it on every path": ", ".join(builder.zones[1:]) or "none"}
        rows[code] |= {name: f"{error:+.2%}" for name, error in zip(SHAPES, errors, strict=True)}
        print(code, *rows[code].values(), file=sys.stderr, flush=True)
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ppa_nb.PpaWarning)
    print(markdown(shortcut()))
