"""Run a coupled model on a past year's real load, weather and fuel prices: its hourly error, flows and spreads.

python tools/replay.py MODEL MARKETS YEAR [FILE.png]    MODEL is a model file, or a zone for the bundled model
"""

import sys
from datetime import date

import pandas as pd

import ppa_nb
from ppa_nb.core.files import save_figure
from ppa_nb.core.plotting import new_figure
from ppa_nb.data.history import History
from ppa_nb.models.metrics import nmae
from ppa_nb.models.structural.coupling import Replay, replay
from ppa_nb.workflows.backtest import scaled_last_year

EQUAL = 1.0  # EUR/MWh: prices that are closer count as equal


def years_up_to(markets: ppa_nb.Markets, year: int) -> dict[str, History]:
    """The year, and the three before it that the trailing means of fuel prices need."""
    return markets.histories(date(year - 3, 1, 1), date(year, 12, 31))


def replayed(model: ppa_nb.Model, histories: dict[str, History], year: int) -> Replay:
    """The year's dispatch, with the limits of trade that the model has fitted."""
    simulators = {code: zone.price.simulator for code, zone in model.zones.items()}
    limits = {
        code: {f"capacity_{way}": 1000 * outlook.capacity_gw[way] for way in ("import", "export")}
        for code, outlook in model.outlooks.items()
    }
    return replay(simulators, histories, range(year, year + 1), limits)


def hourly_errors(run: Replay, histories: dict[str, History], fitted: dict[str, History]) -> pd.DataFrame:
    """Each zone's NMAE, and that of the last `fitted` year's prices scaled by the cost of a gas plant."""
    rows = {}
    for code, ours in sorted(run.zones.items()):
        frame = histories[code].frame.reindex(ours.index, method="nearest")
        prices = {"Model": ours.price.to_numpy(), "Baseline": scaled_last_year(fitted[code], frame)}
        rows[code] = {name: nmae(p, frame.price.to_numpy(), skipna=True) for name, p in prices.items()}
    table = pd.DataFrame(rows)
    return table.assign(Mean=table.mean(axis=1))


def border_figures(markets: ppa_nb.Markets, run: Replay) -> pd.DataFrame:
    rows = {}
    for name, flow in run.flows.items():
        start, end = name.split(">")
        real = markets.prices.reindex(flow.index)
        ours = (flow, run.zones[end].price - run.zones[start].price)
        theirs = (markets.flow(start, end).reindex(flow.index), (real[end] - real[start]).dropna())
        for who, (mw, spread) in {"Simulated": ours, "Real": theirs}.items():
            rows[name, who] = {
                "Mean flow, GW": mw.mean() / 1000,
                "Mean absolute spread, EUR/MWh": spread.abs().mean(),
                f"Hours within {EQUAL:g} EUR/MWh, %": 100 * (spread.abs() < EQUAL).mean(),
            }
    return pd.DataFrame(rows).T.unstack() if rows else pd.DataFrame()


def plot(table: pd.DataFrame, title: str, file: str) -> None:
    figure = new_figure(10, 5.5)
    panels = figure.subplots(1, 3, sharey=True)
    for axes, name in zip(panels, table.columns.unique(0), strict=True):
        table[name][["Simulated", "Real"]].plot.barh(
            ax=axes, color=["navy", "0.7"], width=0.8, legend=axes is panels[0]
        )
        axes.set(xlabel=name)
    panels[0].invert_yaxis()
    figure.suptitle(title)
    save_figure(figure, file)


def border_errors(table: pd.DataFrame) -> pd.Series:
    """The mean absolute error of each figure over the borders."""
    return (table.xs("Simulated", axis=1, level=1) - table.xs("Real", axis=1, level=1)).abs().mean()


def main(source: str, folder: str, year: str, file: str | None = None) -> None:
    model = ppa_nb.load_model(source)
    markets = ppa_nb.load_markets(folder, list(model.zones))
    run = replayed(model, histories := years_up_to(markets, int(year)), int(year))
    errors = hourly_errors(run, histories, markets.histories(None, model.card.last_day))
    table = border_figures(markets, run)
    print(errors.round(3).to_string(), table.round(1).to_string(), sep="\n\n")
    print("\nMean absolute errors", border_errors(table).round(2).to_string(), sep="\n")
    if file:
        plot(table, f"Borders in {year}, by a model fitted through {model.card.last_day.year}", file)


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5) or not sys.argv[3].isdigit():
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except ppa_nb.PpaError as error:
        sys.exit(f"Error: {error}")
