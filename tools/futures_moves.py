"""Print the table of docs/outlook.md that holds the risk paths against the real moves of year futures.

python tools/futures_moves.py FUTURES.csv [PATHS]

FUTURES.csv has the columns quote_date, zone, shape, product, delivery_start and price. The model's side is the bundled
model of each zone in its reference scenario, valued on the last day of a year.
"""

import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from ppa_nb import load_model
from ppa_nb.core.parallel.pmap import pmap
from ppa_nb.data.schema import FUELS
from ppa_nb.outlook.risk_drivers import RiskDrivers
from ppa_nb.valuation.case.case import load_case
from ppa_nb.valuation.case.timeline import Timeline
from ppa_nb.valuation.price_paths import ScenarioBuilder, SimulatedScenario

TODAY = date(2026, 12, 31)
AHEAD = pd.RangeIndex(1, 7, name="years ahead")
CRISIS_END = "2023-04-01"


def real_moves(quotes: pd.DataFrame) -> pd.Series:
    """The yearly volatility of the future for each year ahead, from its moves over four weeks."""
    logs = np.log(quotes.pivot_table("price", "quote_date", quotes.delivery_start.dt.year))
    moves = logs.resample("W").last().diff(4).stack().dropna()
    day, year = (moves.index.get_level_values(level) for level in (0, 1))
    return np.sqrt(52 / 4 * (moves**2).groupby(year - day.year).mean()).reindex(AHEAD)


def _path(shared: tuple[SimulatedScenario, Timeline], number: int) -> np.ndarray:
    """The logs of each year's base price, and of the fuel prices on the last hour of each year."""
    source, hours = shared
    path = source.path(number, RiskDrivers(), fast=True)
    base = hours.yearly(path.price) / hours.yearly(np.ones(len(hours)))
    return np.log([base, *path.inputs[list(FUELS)].to_numpy()[np.append(hours.year_starts[1:], len(hours)) - 1].T])


def model_moves(zone: str, paths: int) -> tuple[pd.Series, pd.Series]:
    """The volatility of the expected price of each year ahead, and the spread of the outcome a year later.

    What the first year's fuel prices foretell of a later year's price is how far its future would have moved.
    """
    term = {"start": f"{TODAY.year + 1}-01-01", "end": f"{TODAY.year + 1 + len(AHEAD)}-12-31"}
    table = {"zone": zone, "valuation_date": TODAY, "plant": {"technology": "solar", "capacity_mw": 1}}
    case = load_case(table | {"contract": term, "scenarios": {"central": {"based_on": "reference"}}})
    model = load_model(zone)
    source = ScenarioBuilder(case, model.system, model.outlooks, 0, "native").prepare("central")
    # Paths 2k and 2k + 1 mirror each other, so one of each pair tells as much about a spread as both.
    logs = np.array(list(pmap(_path, range(0, 2 * paths, 2), shared=(source, case.hours), label=zone)))
    logs -= logs.mean(axis=0)
    prices, fuels, years = logs[:, 0], logs[:, 1:], logs.shape[2]
    response = [np.linalg.lstsq(fuels[:, :, 0], prices[:, year], rcond=None) for year in range(1, years)]
    unexplained = np.array([fit[1][0] for fit in response]) / (paths - 1 - len(FUELS))
    spread = prices[:, 1:].std(axis=0, ddof=1)
    return pd.Series(np.sqrt((spread**2 - unexplained).clip(0)), AHEAD), pd.Series(spread, AHEAD)


def main(file: Path, paths: int) -> None:
    quotes = pd.read_csv(file, parse_dates=["quote_date", "delivery_start"])
    quotes = quotes[(quotes["shape"] == "base") & (quotes["product"] == "year")]
    moves, spreads = {}, {}
    for zone, own in quotes.groupby("zone"):
        for _, period in own.groupby(own.quote_date >= CRISIS_END):
            name = f"{zone}, futures {period.quote_date.min():%Y-%m} to {period.quote_date.max():%Y-%m}"
            moves[name] = real_moves(period)
            spreads[name] = np.sqrt((moves[name] ** 2).cumsum())
        moves[f"{zone}, risk paths"], spreads[f"{zone}, risk paths"] = model_moves(str(zone), paths)
    for title, rows in (("Move in one year", moves), ("Spread", spreads)):
        print(f"| {title}, by years ahead | " + " | ".join(map(str, AHEAD)) + " |\n| --- |" + " ---: |" * len(AHEAD))
        for name, row in rows.items():
            print(f"| {name} | " + " | ".join("" if np.isnan(value) else f"{value:.0%}" for value in row) + " |")
        print()


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) == 3 else 100)
