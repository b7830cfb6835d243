"""The model's solar price beside the exchange's solar years, with the model anchored to base years alone.

python tools/solar_gap.py FUTURES.csv MARKET --model FILE [--day DAY]... [--weather-paths N]

FUTURES.csv has the columns quote_date, zone, shape, product, delivery_start and price. MARKET is the zone's market
folder, from which each trading day's fuel and carbon prices are taken and held flat. The model must not have seen the
trading days. The rest of the scenario is the zone's `reference`.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import ppa_nb

DAYS = ("2025-02-03", "2025-06-02", "2025-09-01", "2025-12-01")
FUELS = ["gas_price", "coal_price", "carbon_price"]


def case(zone: str, day: str, years: pd.Index, scenario: dict[str, Any], **terms: Any) -> dict[str, Any]:
    return {
        "zone": zone,
        "valuation_date": day,
        "plant": {"technology": "solar", "capacity_mw": 1},
        "contract": {"start": f"{years.min()}-01-01", "end": f"{years.max()}-12-31"} | terms,
        "scenarios": {"market": {"based_on": "reference"} | scenario},
    }


def mean_solar_shape(model: ppa_nb.Model, year: int) -> list[list[float]]:
    """The fleet's mean output by month and local hour. An exchange's solar product has such fixed weights."""
    zone = model.card.zone
    valued = ppa_nb.value(case(zone, f"{year}-01-01", pd.Index([year]), {"weather": "seasonal"}), model)
    clock = valued.case.hours.clock
    return valued.hourly().volume_mwh.groupby([clock.month, clock.hour]).mean().unstack().to_numpy().tolist()


def compare(model: ppa_nb.Model, quotes: pd.DataFrame, fuels: pd.Series, day: str, paths: int) -> pd.DataFrame:
    """By delivery year: the `base` and `solar` quotes, and the model's solar price, all in EUR/MWh."""
    terms = {"shape": "profile", "volume_profile": mean_solar_shape(model, quotes.index.min())}
    scenario = fuels.to_dict() | {"forwards": {"base": quotes.base.to_dict(), "date": day}}
    valued = ppa_nb.value(case(model.card.zone, day, quotes.index, scenario, **terms), model, weather_paths=paths)
    return quotes.assign(model=valued.first.contract.years.capture_price)


def main(options: argparse.Namespace) -> None:
    model = ppa_nb.load_model(options.model)
    futures = pd.read_csv(options.futures, parse_dates=["delivery_start"])
    futures = futures[(futures.zone == model.card.zone) & (futures["product"] == "year")]
    daily = ppa_nb.load_market(options.market, model.card.zone).daily[FUELS].ffill()
    print("| Trading day | Years | Base | Solar | Model's solar | Gap | First year | Last year |")
    print("| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    for day in options.day or DAYS:
        if day <= str(model.card.last_day):
            sys.exit(f"Error: the model has seen {day}. Pass one that is fitted on earlier data.")
        traded = futures[futures.quote_date == day].assign(year=lambda rows: rows.delivery_start.dt.year)
        quotes = traded.pivot_table("price", "year", "shape").reindex(columns=["base", "solar"]).dropna()
        if quotes.empty:
            sys.exit(f"Error: {options.futures} has no base and solar years of {model.card.zone} on {day}.")
        years = compare(model, quotes, daily.loc[:day].iloc[-1], day, options.weather_paths)
        strip, gaps = years.mean(), years.model / years.solar - 1
        cells = [day, f"{years.index[0]} to {years.index[-1]}", *(f"{price:.1f}" for price in strip)]
        cells += [f"{gap:+.0%}" for gap in (strip.model / strip.solar - 1, gaps.iloc[0], gaps.iloc[-1])]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("futures", type=Path)
    parser.add_argument("market", type=Path)
    parser.add_argument("--model", required=True)
    parser.add_argument("--day", action="append")
    parser.add_argument("--weather-paths", type=int, default=4)
    try:
        with warnings.catch_warnings(action="ignore", category=ppa_nb.PpaWarning):
            main(parser.parse_args())
    except (ppa_nb.PpaError, OSError) as error:
        sys.exit(f"Error: {error}")
