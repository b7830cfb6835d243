"""Print the table of docs/scenarios.md: what the bundled model makes of the ready scenarios.

python tools/scenario_prices.py [NAME]    NAME is reference, the default, or national-plans

All zones follow that scenario and clear together. Each year is the mean of the same two weather paths.
"""

import sys

import numpy as np
import pandas as pd

from ppa_nb import Model, load_model
from ppa_nb.data.schema import FUELS
from ppa_nb.outlook.joint_paths import JointPaths
from ppa_nb.outlook.ready.scenarios import ready_table
from ppa_nb.outlook.scenario import Scenario

YEARS = (2027, 2030, 2033, 2040, 2050)
PATHS = 2


def everywhere(name: str, home: str, zones: list[str]) -> Scenario:
    own = {
        code: {key: value for key, value in ready_table(code, name).items() if key not in FUELS}
        for code in zones
        if code != home
    }
    return Scenario.parse(ready_table(home, name) | {"zones": own})


def figures(price: np.ndarray, inputs: pd.DataFrame) -> dict[str, float]:
    return {
        "base": price.mean(),
        "solar": np.average(price, weights=inputs.factor_solar),
        "wind": np.average(price, weights=inputs.factor_wind_onshore),
        "hours <= 0": (price <= 0).sum(),
        "hours > 500": (price > 500).sum(),
    }


def prices(model: Model, name: str) -> pd.DataFrame:
    """EUR/MWh and hours a year, by zone and year."""
    scenario, rows = everywhere(name, "DE", list(model.zones)), []
    for year in YEARS:
        paths = JointPaths(model.outlooks, "DE", scenario, f"{year}-01-01", f"{year}-12-31")
        for inputs in (paths.path(0, number) for number in range(PATHS)):
            for code, simulation in model.system.simulate_zones(inputs, fast=True).items():
                rows.append({"zone": code, "year": year} | figures(simulation.price, inputs[code]))
    return pd.DataFrame(rows).groupby(["zone", "year"]).mean().unstack()


if __name__ == "__main__":
    table = prices(load_model("DE"), sys.argv[1] if sys.argv[1:] else "reference").round().astype(int)
    measures = table.columns.unique(0)
    print(f"| Zone | {' | '.join(measures)} |\n| --- |{' --- |' * len(measures)}")
    for zone, row in table.iterrows():
        print(f"| {zone} | {' | '.join(', '.join(map(str, row[measure])) for measure in measures)} |")
