"""Choose InvOpt's tuning rule without any test period of the paper: the table of docs/paper-model.md.

python tools/paper_model.py MARKETS    MARKETS is the folder that holds ES, DE and FR

Only 2015 to 2017 is read, which no experiment tests on. Each rule is applied to a window of those years, with base
weights, and its model forecasts the rest of them. The rule with the lowest mean NMAE is the default.
"""

import sys
from pathlib import Path

import pandas as pd

from ppa_nb import Market, PpaError, load_market
from ppa_nb.data.history import history, observed_inputs
from ppa_nb.inverse import InvOpt, nmae
from ppa_nb.models.rules import RULES, UNTUNED

ZONES = ("ES", "DE", "FR")
FIRST, LAST = "2015-01-01", "2017-12-31"
# A half forecasts as long as it trained, as in the experiments E1 and E2. A single year sees a narrow range of fuel
# prices, so that the other two lie far outside it, as the experiments' test years do.
WINDOWS = {
    "first half": (FIRST, "2016-06-30"),
    "second half": ("2016-07-01", LAST),
    **{str(year): (f"{year}-01-01", f"{year}-12-31") for year in (2015, 2016, 2017)},
}
CANDIDATES = [UNTUNED, *(rule for rule in RULES if rule != "paper")]


def errors(market: Market) -> pd.DataFrame:
    """The NMAE of each rule outside each window."""
    inputs, _ = observed_inputs(market.until(LAST), FIRST, LAST)
    table = {}
    for name, days in WINDOWS.items():
        record = history(market, *days)
        others = inputs.drop(record.frame.index)
        price, models = market.hourly.price.reindex(others.index), InvOpt().models_by_rule(record, CANDIDATES)
        table[name] = {rule: nmae(model.forecast(others), price, skipna=True) for rule, model in models.items()}
    return pd.DataFrame(table)


def main(arguments: list[str]) -> None:
    if len(arguments) != 1:
        sys.exit(__doc__)
    try:
        table = pd.concat({zone: errors(load_market(Path(arguments[0]) / zone, zone)) for zone in ZONES}, axis=1)
    except PpaError as error:
        sys.exit(str(error))
    print(table.round(3).to_string(), end="\n\n")
    print(table.T.groupby(level=0, sort=False).mean().T.assign(mean=table.mean(axis=1)).round(3).to_string())
    print("\nLowest:", table.mean(axis=1).drop(UNTUNED).idxmin())


if __name__ == "__main__":
    main(sys.argv[1:])
