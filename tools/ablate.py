"""What each ingredient of the structural model is worth: the tables of docs/model.md.

python tools/ablate.py MARKETS [INGREDIENT...]    MARKETS holds a folder for each zone; by default every ingredient

All zones are fitted through 2022 and hindcast on 2023 and 2024. The variants share their weather models and paths.
The last four columns are the errors of tools/replay.py in 2024.
"""

import sys
import warnings
from dataclasses import replace

import pandas as pd
from replay import border_errors, border_figures, hourly_errors, replayed, years_up_to

import ppa_nb
from ppa_nb.data.history import History
from ppa_nb.models.interface import FitOptions
from ppa_nb.models.structural.fitting.grid import islands
from ppa_nb.models.structural.fitting.joint_fit import fit_dispatch
from ppa_nb.models.structural.fitting.training import INGREDIENTS, FitSettings
from ppa_nb.outlook.fitted_outlook import Outlook
from ppa_nb.workflows.hindcast import PastFit

THROUGH, YEARS, WEATHER_PATHS = 2022, (2023, 2024), 4
MANY_ZERO_HOURS = 200
COLUMNS = ("Base", "Solar", "Wind", "Worst", "Hours at or below 0", "NMAE", "Flow", "Spread", "Equal")
OF_THE_OUTLOOK = {"flattening": "Solar output that flattens", "joint_weather": "Joint weather"}


def outlook_without(outlook: Outlook, ingredient: str) -> Outlook:
    if ingredient == "flattening":
        return outlook.model_copy(update={"flattening": 0})
    shared = outlook.noise.shared
    assert shared is not None
    alone = shared.model_copy(update={"loadings": 0 * shared.loadings})
    return outlook.model_copy(update={"noise": outlook.noise.model_copy(update={"shared": alone})})


def without(whole: PastFit, markets: ppa_nb.Markets, ingredient: str) -> PastFit:
    """The fit without one ingredient."""
    zones = whole.model.zones
    if ingredient in OF_THE_OUTLOOK:
        models = [replace(m, outlook=outlook_without(m.outlook, ingredient)) for m in zones.values()]
        return replace(whole, model=ppa_nb.Model.of_zones(models))
    settings = FitSettings(without=(ingredient,))
    for group in islands(zones, [] if ingredient == "coupling" else markets.borders):
        fitted = fit_dispatch({code: whole.train[code] for code in group}, markets, settings, FitOptions())
        for code, simulator in fitted.items():
            zones[code] = replace(zones[code], price=zones[code].price.model_copy(update={"simulator": simulator}))
    return replace(whole, model=ppa_nb.Model.of_zones(zones.values()))


def row(words: str, past: PastFit, markets: ppa_nb.Markets, histories: dict[str, History]) -> str:
    table = pd.DataFrame([row for year in YEARS for row in past.score(year, paths=WEATHER_PATHS)])
    error = (table.simulated / table.realised - 1).abs()
    many = table[(table.figure == "base") & (table.realised_hours_at_or_below_zero > MANY_ZERO_HOURS)]
    near = (many.simulated_hours_at_or_below_zero / many.realised_hours_at_or_below_zero).between(1 / 3, 3)
    figures = " | ".join(f"{value:.1%}" for value in (*error.groupby(table.figure).mean(), error.max()))
    run = replayed(past.model, histories, YEARS[-1])
    hourly, borders = hourly_errors(run, histories, dict(past.train)), border_figures(markets, run)
    at_borders = "{:.2f} | {:.1f} | {:.0f}".format(*border_errors(borders)) if len(borders) else "| |"
    return f"| {words} | {figures} | {near.sum()} of {len(near)} | {hourly.Mean['Model']:.3f} | {at_borders} |"


def main(folder: str, *names: str) -> None:
    warnings.simplefilter("ignore", ppa_nb.PpaWarning)
    known = INGREDIENTS | OF_THE_OUTLOOK
    if unknown := set(names) - known.keys():
        raise ppa_nb.InputError(f"Unknown ingredient '{min(unknown)}'. Use any of: {', '.join(known)}.")
    markets = ppa_nb.load_markets(folder)
    whole, histories = PastFit.of(markets, THROUGH, "structural", FitOptions()), years_up_to(markets, YEARS[-1])
    print(f"| Left out | {' | '.join(COLUMNS)} |\n| --- |{' ---: |' * len(COLUMNS)}")
    print(row("Nothing", whole, markets, histories), flush=True)
    for name in names or known:
        print(row(known[name], without(whole, markets, name), markets, histories), flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] in ("-h", "--help"):
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except ppa_nb.PpaError as error:
        sys.exit(f"Error: {error}")
