"""Make the ready scenarios in ppa_nb/bundled/scenarios from data/scenarios and the published plans and quotes.

python tools/scenarios.py EUROPE [OUT]    EUROPE holds a market folder for each zone, plans.csv and futures-2026-11.csv

OUT is another folder to write to. docs/scenarios.md gives the method.
"""

import math
import sys
import textwrap
import tomllib
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ppa_nb.data.history import History
from ppa_nb.data.market import Market
from ppa_nb.data.markets import load_markets
from ppa_nb.data.schema import FUELS

ROOT = Path(__file__).parents[1]
ASSUMED, SOURCES = (
    tomllib.loads((ROOT / "data/scenarios" / name).read_text(encoding="utf-8"))
    for name in ("assumptions.toml", "sources.toml")
)
RULES = ASSUMED["rules"]
YEARS = range(2025, 2051)
RENEWABLES = {"solar": "solar_pv", "wind_onshore": "wind_onshore", "wind_offshore": "wind_offshore"}  # TYNDP's names
ERAA_ITEMS = {
    "solar": r"Solar \(.*",
    "wind_onshore": "Wind Onshore",
    "wind_offshore": "Wind Offshore",
    "nuclear": "Nuclear",
    "lignite": "Lignite",
    "coal": "Hard Coal",
    "gas": "Gas",
    "pumped_storage": r"Hydro - Pump Storage .*\(Turbine\)",
    "battery": r"Batteries \(Injection\)",
    "electrolyser": "Electrolyser",
    "demand_response": "Demand Side Response capacity",
}
USUAL_SOURCES = {
    "solar": "build-rate",
    "wind_onshore": "build-rate",
    "wind_offshore": "projects",
    "nuclear": "projects",
    "gas": "projects",
    "battery": "batteries",
    "new_interconnection": "links",
}

Figures = dict[int, tuple[float, str]]  # by year, a value and the name of its source; straight lines lie between
Scenario = dict[str, Figures]


def sourced(values: dict[int, float], source: str) -> Figures:
    return {year: (value, source) for year, value in values.items()}


def stated(table: dict[str, Any], source: str = "assumed") -> Figures:
    """A table of assumptions.toml."""
    return {int(year): (value, table.get("source", source)) for year, value in table.items() if year != "source"}


def at(figures: Figures, year: int) -> float:
    years = sorted(figures)
    return float(np.interp(year, years, [figures[known][0] for known in years]))


def compounded(figures: Figures, rates: dict[int, float], source: str) -> Figures:
    """The figures, continued to each year of `rates` at that many percent a year."""
    for year, rate in rates.items():
        last = max(figures)
        figures = figures | {year: (figures[last][0] * (1 + rate / 100) ** (year - last), source)}
    return figures


@dataclass(frozen=True)
class Zone:
    """What is known of a zone: its record, the judgements on it, and its rows of the plans."""

    market: Market
    history: History
    assumed: dict[str, Any]
    plans: pd.DataFrame

    @property
    def start(self) -> int:
        """The year on whose 1 January the record ends."""
        return self.history.last_day.year + 1

    def listed(self, name: str) -> float:
        return float(self.history.frame.get(f"capacity_{name}", pd.Series([0.0])).iloc[-1]) / 1000

    def on_record(self, name: str) -> Figures:
        """The listed GW from 2025 to the end of the record."""
        known = self.market.capacity.get(name, pd.Series(dtype=float)).dropna().loc[YEARS[0] : self.start] / 1000
        return sourced(known.to_dict() | {self.start: self.listed(name)}, "listed")

    def as_listed(self, name: str, figures: Figures) -> Figures:
        """A national count, on the basis of the listed capacity."""
        national = self.assumed.get("national", {}).get(name)
        factor = self.listed(name) / national if national else 1
        return {year: (value * factor, source) for year, (value, source) in figures.items()}

    def planned(self, case: str, item: str) -> dict[int, float]:
        """The GW of a plan's items, added up by year."""
        rows = self.plans[(self.plans.case == case) & self.plans.item.str.fullmatch(item) & (self.plans.unit == "MW")]
        return (rows.groupby("year").value.sum().abs() / 1000).to_dict()

    def eraa(self, name: str) -> dict[int, float]:
        """The plan for 2028, 2030 and 2033."""
        return {year: gw for year, gw in self.planned("national estimates", ERAA_ITEMS[name]).items() if year > 2025}

    def eraa_change(self, name: str, share: float, source: str) -> Figures:
        """The listed fleet, and a share of what the plan adds to it or takes from it after 2025."""
        first = self.planned("national estimates", ERAA_ITEMS[name]).get(2025, 0.0)
        later = {year: max(self.listed(name) + share * (gw - first), 0) for year, gw in self.eraa(name).items()}
        return self.on_record(name) | sourced(later, source)

    @property
    def demand(self) -> Figures:
        twh = self.history.frame.load.dropna().iloc[-8760:].mean() * 8766e-6
        return {self.start - 1: (twh, "record")}

    def peak(self, scenario: Scenario, year: int) -> float:
        """Peak load in GW, which grows with demand."""
        growth = at(scenario["demand_twh"], year) / at(self.demand, year)
        return float(self.history.frame.load.iloc[-2 * 8760 :].quantile(0.999)) / 1000 * growth


def added_since_2033(scenario: Scenario, names: list[str], year: int) -> float:
    return sum(at(scenario[name], year) - at(scenario[name], 2033) for name in names if name in scenario)


def flexibility(zone: Zone, scenario: Scenario, rules: dict[str, Any]) -> Scenario:
    """Pumped storage, electrolysers and demand response, on top of what the record already holds."""
    found = {
        name: zone.eraa_change(name, share, "eraa-change" if share == 1 else "part-of-plan")
        for name, share in rules["share_of_plan"].items()
    }
    for name in ("electrolyser", "demand_response"):
        found[name] |= sourced(dict.fromkeys(range(YEARS[0], zone.start + 1), 0.0), "assumed")
    for year in (2040, 2050):
        more = rules["electrolyser_per_gw"] * added_since_2033(scenario, list(RENEWABLES), year)
        found["electrolyser"][year] = (at(found["electrolyser"], 2033) + more, "follows-renewables")
    response = rules["demand_response_of_peak"] * zone.peak(scenario, 2050)
    found["demand_response"][2050] = (max(response, at(found["demand_response"], 2033)), "follows-peak")
    return found


def with_enough_gas(zone: Zone, scenario: Scenario) -> Scenario:
    """The scenario with gas plants added from 2030 on, so that firm capacity keeps up with closures and peak load."""

    def spare(year: int) -> float:
        gw = {name: at(scenario[name], year) if name in scenario else zone.listed(name) for name in RULES["firm"]}
        firm = sum(share * gw[name] for name, share in RULES["firm"].items())
        return firm - RULES["firm_per_peak"] * zone.peak(scenario, year)

    needed, gas, built = min(spare(zone.start), 0.0), dict(scenario["gas"]), 0.0
    for year in range(2030, YEARS[-1] + 1):
        if built := max(built, (needed - spare(year)) / RULES["firm"]["gas"]):
            gas.setdefault(year - 1, (at(scenario["gas"], year - 1), "held"))
            gas[year] = (at(scenario["gas"], year) + built, "adequacy")
    return scenario | {"gas": gas}


def reference(zone: Zone) -> Scenario:
    """Recent build rates and announced closures."""
    rates = dict(zip((2030, 2040, 2050), zone.assumed["demand_growth"], strict=True))
    scenario = {"demand_twh": compounded(zone.demand, rates, "growth")}
    for name in (*RENEWABLES, "nuclear", "lignite", "coal", "gas", "battery", "new_interconnection"):
        later = zone.as_listed(name, stated(zone.assumed.get(name, {}), USUAL_SOURCES.get(name, "assumed")))
        scenario[name] = later if name in ("battery", "new_interconnection") else zone.on_record(name) | later
    return scenario


def planned_demand(zone: Zone, plans: pd.DataFrame) -> Figures:
    rows = plans[(plans.item == "demand") & plans.zone.map(lambda area: zone.market.zone.code in area.split("+"))]
    rates = dict(zip((2033, 2040, 2050), RULES["national-plans"]["demand_growth"], strict=True))
    if rows.empty:
        return compounded(zone.demand, rates, "growth")
    twh = rows.set_index("year").value
    demand = compounded(zone.demand, {2033: 100 * ((twh[2033] / twh[2025]) ** (1 / 8) - 1)}, "eraa-change")
    return compounded(demand, {year: rate for year, rate in rates.items() if year > 2033}, "growth")


def at_least(planned: Figures, usual: Figures) -> Figures:
    """A growing fleet's plan, which follows the reference to 2026, and wherever that has overtaken it."""
    near = {year: figure for year, figure in usual.items() if year <= 2026}
    return near | {
        year: figure if figure[0] >= at(usual, year) else (at(usual, year), "overtaken")
        for year, figure in planned.items()
    }


def national_plans(zone: Zone, plans: pd.DataFrame) -> Scenario:
    """The targets that governments and grid operators gave ENTSO-E."""
    usual = reference(zone)
    scenario = usual | {"demand_twh": planned_demand(zone, plans)}
    for name, item in RENEWABLES.items():
        gw = sourced(zone.eraa(name), "eraa")
        gw[2040] = (max(zone.planned("best estimate", item).get(2040, 0.0), at(gw, 2033)), "tyndp")
        gw[2050] = (at(gw, 2040) + (at(gw, 2040) - at(gw, 2030)) / 2, "slower")
        scenario[name] = at_least(zone.as_listed(name, gw), usual[name])
    battery = sourced(zone.eraa("battery"), "eraa")
    for year in (2040, 2050):
        more = RULES["national-plans"]["battery_per_solar_gw"] * added_since_2033(scenario, ["solar"], year)
        battery[year] = (max(at(battery, 2033), at(usual["battery"], 2033)) + more, "batteries")
    scenario["battery"] = at_least(battery, usual["battery"])
    near = {name: {y: f for y, f in usual[name].items() if y <= 2026} for name in ("nuclear", "lignite", "coal")}
    later = sourced({2040: zone.planned("national trends+", "nuclear").get(2040, 0.0)}, "tyndp-nuclear")
    scenario["nuclear"] = near["nuclear"] | sourced(zone.eraa("nuclear"), "eraa") | later
    for name in (name for name in ("lignite", "coal") if name in zone.assumed):
        left = {year: min(gw, zone.listed(name)) for year, gw in zone.eraa(name).items()}
        gone = {year: f for year, f in usual[name].items() if year > 2033 and f[0] < left[2033]}
        scenario[name] = near[name] | sourced(left, "eraa") | gone
    scenario["gas"] = zone.eraa_change("gas", 1, "eraa-change")
    return scenario


def fuels(name: str, spot: pd.DataFrame, quotes: pd.DataFrame, plans: pd.DataFrame) -> Scenario:
    """Fuel and carbon prices by year, which are the same in every zone."""
    found = {fuel: {2025: (spot[fuel]["2025"].mean(), "spot")} for fuel in FUELS}
    for fuel in FUELS:
        for table in ASSUMED["fuels"][fuel]:
            found[fuel] |= stated(table)
    for row in quotes[quotes["product"] == "year"].itertuples():
        found["gas_price"][int(row.delivery_start[:4])] = (row.price, row.exchange.lower())
    if name == "national-plans":
        money = ASSUMED["money"]
        inflation = math.prod(1 + rate / 100 for rate in money["inflation"].values())
        units = {"Natural Gas": money["gas_gj_per_mwh"], "Hard coal": money["coal_gj_per_tonne"], "CO2 price": 1}
        for fuel, (item, factor) in zip(FUELS, units.items(), strict=True):
            prices = plans[plans.item == item].set_index("year").value * factor * inflation
            near = {year: figure for year, figure in found[fuel].items() if year <= 2028}
            found[fuel] = near | sourced(prices.to_dict(), "tyndp-fuel")
    return found


def gas_months(quotes: pd.DataFrame) -> dict[str, tuple[float, str]]:
    """The quoted months up to the end of 2027, whose last three quarters make up the latest quote of the year."""
    latest = quotes.drop_duplicates(["product", "delivery_start"], keep="last").set_index(["product", "delivery_start"])
    months = pd.period_range("2027-01", "2027-12", freq="M")
    prices = np.array([latest.price["quarter", f"{month.asfreq('Q').start_time:%Y-%m-%d}"] for month in months])
    days = months.days_in_month.to_numpy()
    rest = latest.price["year", "2027-01-01"] * days.sum() - prices[:3] @ days[:3]
    prices[3:] *= rest / (prices[3:] @ days[3:])
    shaped = {
        str(m): (price, "omip" if m.month <= 3 else "mibgas-shape") for m, price in zip(months, prices, strict=True)
    }
    return {"2026-12": (latest.price["month", "2026-12-01"], "omip")} | shaped


def entry(key: str, figures: Figures, months: dict[str, tuple[float, str]] | None = None) -> list[str]:
    """A key's line of TOML with a value for every year, under comments that give its sources."""
    periods = dict(sorted(({str(year): figure for year, figure in figures.items()} | (months or {})).items()))
    lines = []
    for source, group in groupby(periods, key=lambda period: periods[period][1]):
        first, *rest = group
        when = f"{first} to {rest[-1]}" if rest else first
        lines += textwrap.wrap(f"{when}: {SOURCES[source]}", 120, initial_indent="# ", subsequent_indent="#   ")
    values = {str(year): at(figures, year) for year in YEARS} | {month: f[0] for month, f in (months or {}).items()}
    texts = {period: f"{round(value, 1 if key == 'demand_twh' else 2):g}" for period, value in sorted(values.items())}
    if len(set(texts.values())) == 1:
        return [*lines, f"{key} = {texts['2025']}"]
    return [*lines, f"{key} = {{ {', '.join(f'{period} = {text}' for period, text in texts.items())} }}"]


def as_toml(name: str, zone: Zone, scenario: Scenario, prices: Scenario, months: dict[str, tuple[float, str]]) -> str:
    lines = [
        f"# The ready scenario '{name}' for {zone.market.zone.name}, made on {ASSUMED['made']}. It is no forecast.",
        "# Money is in euros of 2026, and quotes are taken as they stand. Years between those named lie on a line.",
        f"[scenarios.{name}]",
        *entry("demand_twh", scenario["demand_twh"]),
        *(line for fuel in FUELS for line in entry(fuel, prices[fuel], months if fuel == "gas_price" else None)),
        *entry("battery_hours", stated(RULES["battery_hours"])),
    ]
    if "nuclear_availability" in zone.assumed:
        lines += entry("nuclear_availability", stated({"2025": zone.assumed["nuclear_availability"]}))
    lines += ["", "# On 1 January. Wind and solar are the listed fleet times the national growth."]
    lines.append(f"[scenarios.{name}.capacity_gw]")
    for key, figures in scenario.items():
        if key != "demand_twh" and any(value for value, _ in figures.values()):
            lines += entry(key, figures)
    return "\n".join(lines) + "\n"


def main(europe: Path, out: Path) -> None:
    markets = load_markets(europe, list(ASSUMED["zones"]))
    plans, quotes = pd.read_csv(europe / "plans.csv"), pd.read_csv(europe / "futures-2026-11.csv")
    quotes = quotes[quotes["shape"] == "gas"].sort_values("quote_date")
    for code, history in markets.histories().items():
        zone = Zone(markets.zones[code], history, ASSUMED["zones"][code], plans[plans.zone == code])
        for name, fleets in (("reference", reference(zone)), ("national-plans", national_plans(zone, plans))):
            scenario = with_enough_gas(zone, fleets | flexibility(zone, fleets, RULES[name]))
            prices = fuels(name, markets.zones["DE"].daily, quotes, plans)
            file = out / name / f"{code}.toml"
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(as_toml(name, zone, scenario, prices, gas_months(quotes)), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]) if sys.argv[2:] else ROOT / "ppa_nb/bundled/scenarios")
