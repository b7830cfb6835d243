"""How often the 10-90% band holds the realised figure of a hindcast, with the model's error from other years only.

python tools/band.py [MODEL...]    model files or zones; by default the bundled models
"""

import sys

import pandas as pd

from ppa_nb import PpaError
from ppa_nb.core.files import BUNDLED
from ppa_nb.valuation.risk.model_error import FIGURES, band_coverage
from ppa_nb.workflows.model_file import load_model


def coverage(sources: list[str]) -> str:
    """A Markdown table with a row for each model, and a sentence on them all."""
    cards = [load_model(source).card for source in sources]
    tables = [(card.zone, band_coverage(card.hindcast)) for card in cards]
    whole = pd.concat(table for _, table in tables)
    lines = ["| Zone | Base | Solar | Wind | All |", "| --- | ---: | ---: | ---: | ---: |"]
    for zone, table in [*tables, ("All", whole)]:
        groups = [*(table.covered[table.figure == figure] for figure in FIGURES), table.covered]
        lines.append(f"| {zone} | {' | '.join(f'{group.sum()} of {len(group)}' for group in groups)} |")
    below, above = (whole.realised < whole.p10).sum(), (whole.realised > whole.p90).sum()
    verdict = (
        f"The band covers {whole.covered.mean():.0%} of the realised figures: {below} lie below it and {above} above."
    )
    return "\n".join([*lines, "", verdict])


if __name__ == "__main__":
    if {"-h", "--help"} & set(sys.argv):
        sys.exit(__doc__)
    try:
        print(coverage(sys.argv[1:] or sorted(file.stem for file in (BUNDLED / "models").glob("*.json"))))
    except PpaError as error:
        sys.exit(f"Error: {error}")
