"""The hindcast scores of docs/model.md, as Markdown tables.

python tools/scores.py [HINDCAST.json]    what `ppa-nb hindcast --json` printed; by default the bundled models' records
"""

import json
import sys
from pathlib import Path

import pandas as pd

import ppa_nb

FIRST_ZONES = ("ES", "DE", "FR")
FIGURES = ["base", "solar", "wind"]


def bundled_records() -> pd.DataFrame:
    zones = ppa_nb.load_model("ES").zones
    return pd.DataFrame({"zone": code} | f.model_dump() for code, own in zones.items() for f in own.card.hindcast)


def row(words: str, rows: pd.DataFrame) -> str:
    ours, theirs = ((rows[name] / rows.realised - 1).abs() for name in ("simulated", "baseline"))
    means = [errors.groupby(rows.figure).mean().reindex(FIGURES) for errors in (ours, theirs)]
    cells = [f"{own:.1%} ({baseline:.0%})" for own, baseline in zip(*means, strict=True)]
    return f"| {words} | {' | '.join(cells)} | {ours.mean():.1%} | {ours.max():.1%} |"


def tables(figures: pd.DataFrame) -> str:
    """Mean absolute errors, with the baseline's in brackets: of groups of zones and years, and then of each zone."""
    scored = figures[figures.scored]
    first, fit = scored.zone.isin(FIRST_ZONES), scored.fitted_through
    groups = {
        "ES, DE and FR, fitted through 2024, on 2025": first & (fit == 2024),
        "The other zones with a record of 2025, likewise": ~first & (fit == 2024),
        "The eleven others, fitted through 2022, on 2023 and 2024": ~first & (fit == 2022) & (scored.year < 2025),
        "All zones, fits and years": fit > 0,
    }
    head = "| {} | Base | Solar | Wind | All | Worst |\n| --- | ---: | ---: | ---: | ---: | ---: |"
    lines = [head.format("Test"), *(row(words, scored[rows]) for words, rows in groups.items() if rows.any())]
    lines += ["", head.format("Zone"), *(row(str(zone), rows) for zone, rows in scored.groupby("zone"))]
    return "\n".join(lines)


if __name__ == "__main__":
    if len(sys.argv) > 2 or not all(Path(name).is_file() for name in sys.argv[1:]):
        sys.exit(__doc__)
    given = [json.loads(Path(name).read_text(encoding="utf-8"))["figures"] for name in sys.argv[1:]]
    print(tables(pd.DataFrame(given[0]) if given else bundled_records()))
