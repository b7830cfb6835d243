"""Print the tables of docs/outlook.md that compare simulated with real weather.

python tools/weather.py MARKETS [ZONES]

MARKETS holds one market folder for each zone. ZONES, such as DE,ES,FR, get a table of their own statistics.
"""

import sys
from pathlib import Path

import pandas as pd

from ppa_nb.data.markets import load_markets
from ppa_nb.outlook.fitted_outlook import Outlook
from ppa_nb.outlook.joint_fit import fit_outlooks
from ppa_nb.outlook.validation.between_zones import compare_zones
from ppa_nb.outlook.validation.one_zone import compare_weather

SHOWN_PAIRS = (("DE", "NL"), ("DE", "FR"), ("ES", "PT"), ("DE", "ES"))


def main(markets: Path, shown: list[str]) -> None:
    histories = load_markets(markets, "all").histories()
    outlooks = fit_outlooks(histories)
    _fleets(outlooks)
    _one_zone({zone: compare_weather(histories[zone], outlook, years=40) for zone, outlook in outlooks.items()}, shown)
    if len(outlooks) > 1:
        _between_zones(compare_zones(histories, outlooks))


def _table(header: list[str], rows: list[list[str]], labels: int = 1) -> None:
    for row in (header, ["---"] * labels + ["---:"] * (len(header) - labels), *rows):
        print("| " + " | ".join(row) + " |")
    print()


def _fleets(outlooks: dict[str, Outlook]) -> None:
    def sizes(name: str, field: str, unit: float, digits: int) -> list[str]:
        found = (outlook.sizes.get(name) for outlook in outlooks.values())
        return [f"{getattr(size, field) / unit:.{digits}f}" if size else "" for size in found]

    rows = [
        ["Solar listed, GW", *sizes("solar", "listed_mw", 1000, 1)],
        ["Solar share", *sizes("solar", "share", 1, 2)],
        ["Flattening", *(f"{outlook.flattening:.2f}" for outlook in outlooks.values())],
        ["Onshore wind share", *sizes("wind_onshore", "share", 1, 2)],
    ]
    _table(["", *outlooks], rows)


def _one_zone(tables: dict[str, pd.DataFrame], shown: list[str]) -> None:
    shown = [zone for zone in shown if zone in tables] or list(tables)[:3]
    index = pd.concat(tables[zone] for zone in shown).index.unique()
    ordered = [row for series in index.unique("series") for row in index if row[0] == series]
    header = ["Series", "Statistic", *(f"{zone} {kind}" for zone in shown for kind in ("real", "simulated"))]
    _table(header, [[*row, *(_cells(tables[zone], row) for zone in shown)] for row in ordered], labels=2)
    for zones in (shown, list(tables)):
        ranged = pd.concat(tables[zone] for zone in zones).query("lowest < highest")
        inside = ranged.simulated.between(ranged.lowest, ranged.highest).sum()
        print(f"In {len(zones)} zones, {inside} of {len(ranged)} simulated figures lie within the real years' range.\n")


def _between_zones(table: pd.DataFrame) -> None:
    rows = []
    for series, pairs in table.groupby("series"):
        error, by_pair = (pairs.simulated - pairs.real).abs(), pairs.droplevel("series")
        found = [by_pair.loc[pair] if pair in by_pair.index else None for pair in SHOWN_PAIRS]
        examples = ["" if pair is None else f"{pair.real:.2f} / {pair.simulated:.2f}" for pair in found]
        rows.append([str(series), *examples, str(len(pairs)), f"{error.mean():.2f}", f"{error.max():.2f}"])
    _table(["Real / simulated", *map("–".join, SHOWN_PAIRS), "Pairs", "Mean error", "Worst"], rows)


def _cells(table: pd.DataFrame, row: tuple[str, str]) -> str:
    if row not in table.index:
        return " | "
    real, lowest, highest, simulated = table.loc[row]
    digits = 1 if row[0] == "temperature" and "persistence" not in row[1] else 3
    return f"{real:.{digits}f} | {simulated:.{digits}f}" + (
        " *" if lowest < highest and not lowest <= simulated <= highest else ""
    )


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), (sys.argv[2] if len(sys.argv) == 3 else "DE,ES,FR").split(","))
