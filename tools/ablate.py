"""What each ingredient of the structural model is worth: the table of docs/model.md.

python tools/ablate.py MARKETS    MARKETS is the folder that holds ES, DE and FR
"""

import sys
import warnings
from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd

import ppa_nb
from ppa_nb.core.parallel.pmap import pmap
from ppa_nb.data.history import History, history
from ppa_nb.models.interface import FitOptions, Weights
from ppa_nb.models.structural.fitting.training import INGREDIENTS
from ppa_nb.workflows.fit_history import fit_history, fit_prices
from ppa_nb.workflows.hindcast import SCHEDULE, UNSCORED_YEARS, mean_price, year_prices
from ppa_nb.workflows.model_file import Model

WEATHER_PATHS = 4
FIGURES: tuple[Weights, ...] = ("base", "solar", "wind")
WHOLE, SMOOTH = "Nothing", "Weather that varies"


def errors(model: Model, year: History, weather: str = "simulated") -> dict[str, float]:
    """The absolute relative errors of one year's base, solar and wind price."""
    ours, _ = year_prices(model, year, FIGURES, weather=weather, weather_paths=WEATHER_PATHS)
    price = year.frame.price.to_numpy()
    return {figure: abs(ours[figure] / mean_price(price, year.frame, figure) - 1) for figure in FIGURES}


def one_fit(folder: Path, item: tuple[str, int]) -> list[dict[str, float | str]]:
    """A row for each variant and scored year of one zone's fit. The variants share the weather models."""
    warnings.simplefilter("ignore", ppa_nb.PpaWarning)
    zone, through = item
    market = ppa_nb.load_market(folder / zone, zone)
    train = history(market, None, date(through, 12, 31))
    years = [history(market, date(y, 1, 1), date(y, 12, 31)) for y in SCHEDULE[through] if y not in UNSCORED_YEARS]
    whole = fit_history(train, "structural", FitOptions())
    variants = {WHOLE: (whole, "simulated"), SMOOTH: (whole, "seasonal")}
    for name, words in INGREDIENTS.items():
        price = fit_prices(train, "structural", FitOptions(without=(name,)))
        variants[words] = (replace(whole, price=price), "simulated")
    return [{"out": words} | errors(m, year, weather) for words, (m, weather) in variants.items() for year in years]


def table(folder: Path) -> str:
    items = [(zone, through) for zone in ("ES", "DE", "FR") for through in SCHEDULE]
    runs = pmap(one_fit, items, shared=folder, label="Ablations", heavy=True)
    groups = pd.DataFrame([row for rows in runs for row in rows]).groupby("out", sort=False)
    figures = groups.mean().assign(worst=groups.max().max(axis=1)).map("{:.1%}".format)
    lines = [f"| {words} | {' | '.join(row)} |" for words, row in figures.iterrows()]
    return "\n".join(["| Left out | Base | Solar | Wind | Worst |", "| --- | ---: | ---: | ---: | ---: |", *lines])


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] in ("-h", "--help"):
        sys.exit(__doc__)
    try:
        print(table(Path(sys.argv[1])))
    except ppa_nb.PpaError as error:
        sys.exit(f"Error: {error}")
