"""What a battery earns on two real years, beside a general solver's bound: python tools/battery_bound.py MARKETS"""

import sys
from pathlib import Path

import numpy as np

import ppa_nb
from ppa_nb.valuation.battery.operation import operate
from ppa_nb.valuation.battery.reference import optimum
from ppa_nb.valuation.case.battery import Battery

CASES = {
    "Spain, from the plant alone": ("ES", {}),
    "Germany, from the grid too": ("DE", {"grid_charging": True}),
    "The same, one cycle a day": ("DE", {"grid_charging": True, "cycles_a_day": 1}),
}


def main(markets: Path) -> None:
    print("| Case | Bound, EUR a year for each MW | Perfect foresight | Day-ahead |\n| --- | ---: | ---: | ---: |")
    for name, (zone, keys) in CASES.items():
        hourly = ppa_nb.load_market(markets / zone, zone).hourly
        hours = hourly.loc["2022-12-31 23:00":"2024-12-31 22:00", ["price", "solar"]].interpolate()
        price, output = hours.price.to_numpy(), 50 * (hours.solar / hours.solar.max()).to_numpy()
        days, shares = np.arange(0, len(price), 24), []
        site = {"power_mw": 20, "energy_mwh": 80, "connection_mw": 45, **keys}
        bound = optimum(Battery.parse(site), price, output, exclusive=False)
        for foresight in "perfect", "day_ahead":
            run = operate(Battery.parse(site | {"foresight": foresight}), price, output, days, np.zeros_like(days))
            shares.append(f"{price @ (run.export - run.alone) / bound:.2%}")
        print(f"| {name} | {bound / 2 / 20:,.0f} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
