"""Print the table of docs/outlook.md that compares simulated with real years.

python tools/weather.py MARKETS    MARKETS holds one market folder for each zone
"""

import sys
from pathlib import Path

import pandas as pd

from ppa_nb.data.history import history
from ppa_nb.data.market import load_market
from ppa_nb.data.zones import ZONES
from ppa_nb.outlook.fitted_outlook import Outlook
from ppa_nb.outlook.weather_validation import compare_weather


def main(markets: Path) -> None:
    tables = {}
    for zone in (code for code in ZONES if (markets / code).is_dir()):
        record = history(load_market(markets / zone, zone))
        tables[zone] = compare_weather(record, Outlook.fit(record), years=40)
    if not tables:
        sys.exit(f"{markets} holds no market folder named after a zone, such as ES.")
    rows = pd.concat(tables.values()).index.unique()
    print("| Series | Statistic | " + " | ".join(f"{zone} real | {zone} simulated" for zone in tables) + " |")
    print("| --- | --- |" + " ---: |" * 2 * len(tables))
    for series in rows.unique("series"):
        for row in rows[rows.get_level_values("series") == series]:
            print("| " + " | ".join([*row, *(_cells(table, row) for table in tables.values())]) + " |")
    every = pd.concat(tables.values()).query("lowest < highest")
    inside = every.simulated.between(every.lowest, every.highest).sum()
    print(
        f"\n{inside} of {len(every)} simulated figures lie within the range of the real years. The others are marked *."
    )


def _cells(table: pd.DataFrame, row: tuple[str, str]) -> str:
    if row not in table.index:
        return " | "
    real, lowest, highest, simulated = table.loc[row]
    digits = 1 if row[0] == "temperature" and "persistence" not in row[1] else 3
    return f"{real:.{digits}f} | {simulated:.{digits}f}" + (
        " *" if lowest < highest and not lowest <= simulated <= highest else ""
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
