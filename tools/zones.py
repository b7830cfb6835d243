"""Two checks of the bundled model in every zone, as Markdown tables.

python tools/zones.py shortcut     how far a valuation's usual paths lie from those with every zone, 2027 to 2036
python tools/zones.py reference    each zone's prices under the reference scenario, to 2050
"""

import sys
import warnings

import numpy as np
import pandas as pd

import ppa_nb
from ppa_nb.outlook.joint_paths import JointPaths
from ppa_nb.outlook.ready.scenarios import ready_scenario
from ppa_nb.valuation.case.case import load_case
from ppa_nb.valuation.price_paths import ScenarioBuilder
from ppa_nb.workflows.told_years import year_prices

PATHS = (2, 3, 4, 5)  # not path 0, on which a valuation measures its correction
YEARS = (2027, 2030, 2035, 2040, 2050)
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


def reference() -> pd.DataFrame:
    """Base, solar and wind prices, as the mean of two weather paths."""
    model, columns = ppa_nb.load_model("DE"), {}
    for year in YEARS:
        inputs = JointPaths(model.outlooks, "DE", ready_scenario("DE"), f"{year}-01-01", f"{year}-12-31")
        table = year_prices(model, inputs, paths=2)
        columns[year] = table.apply(lambda row: f"{row.base:.0f} / {row.solar:.0f} / {row.wind:.0f}", axis=1)
    return pd.DataFrame(columns)


if __name__ == "__main__":
    checks = {"shortcut": shortcut, "reference": reference}
    if len(sys.argv) != 2 or sys.argv[1] not in checks:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ppa_nb.PpaWarning)
    print(markdown(checks[sys.argv[1]]()))
