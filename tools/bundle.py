"""Fit the bundled model: all zones together, each with its hindcast record, and a file for each zone.

python tools/bundle.py MARKETS    MARKETS holds a folder for each zone, prices.parquet and flows.parquet
"""

import sys
import tomllib
from pathlib import Path

import ppa_nb
from ppa_nb.core.files import BUNDLED

FITTED_THROUGH = (2020, 2022, 2024)  # each fit is scored on up to three later years
TOLD = Path(__file__).with_name("told.toml")


def bundle(folder: str) -> None:
    markets = ppa_nb.load_markets(folder)
    record = ppa_nb.hindcast(markets, FITTED_THROUGH, told=tomllib.loads(TOLD.read_text(encoding="utf-8")))
    print(record.by_year().to_string(index=False), flush=True)
    model = record.recorded_on(ppa_nb.fit(markets))
    for code, zone in model.zones.items():
        zone.save(BUNDLED / "models" / f"{code}.json")
    print(f"Wrote the {model}.")


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] in ("-h", "--help"):
        sys.exit(__doc__)
    try:
        bundle(sys.argv[1])
    except ppa_nb.PpaError as error:
        sys.exit(f"Error: {error}")
