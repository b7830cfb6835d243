"""What cross-validation and the test years of E1 each make of a penalty: the table of docs/paper-model.md.

python tools/paper_model.py MARKETS    MARKETS is the folder that holds ES, DE and FR
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from ppa_nb.core.errors import PpaError
from ppa_nb.data.history import history, observed_inputs
from ppa_nb.data.market import Market, load_market
from ppa_nb.models.interface import FitOptions
from ppa_nb.models.invopt.model import InvOpt, _learn
from ppa_nb.models.invopt.training import training
from ppa_nb.models.invopt.tuning import CrossValidation
from ppa_nb.models.metrics import nmae
from ppa_nb.workflows.backtest import SPLITS

ZONES = ("ES", "DE", "FR")
E1 = SPLITS["E1"]


def penalties(market: Market) -> pd.DataFrame:
    """A row for each penalty, shared by all costs and technologies, with base weights."""
    record = history(market, E1.train_from, E1.train_until)
    data, (inputs, _) = training(record, FitOptions()), observed_inputs(market, E1.test_from, E1.test_until)
    score, price, rows = CrossValidation(data), market.hourly.price[inputs.index].to_numpy(), {}
    model = InvOpt.fit(record, FitOptions())
    for penalty in (0.1, 0.03, 0.01, 0.003, 0.001):
        candidate = dict.fromkeys(data.fleets, (penalty,) * 3)
        learned = {name: _learn(data, name, triple) for name, triple in candidate.items()}
        forecast = model.model_copy(update={"technologies": learned}).forecast(inputs)
        rows[penalty] = {"folds MSE": score([candidate])[0], "test NMAE": nmae(forecast, price, np.ones(len(price)))}
    return pd.DataFrame(rows).T


def main(arguments: list[str]) -> None:
    if len(arguments) != 1:
        sys.exit(__doc__)
    try:
        tables = {zone: penalties(load_market(Path(arguments[0]) / zone, zone)) for zone in ZONES}
    except PpaError as error:
        sys.exit(str(error))
    print(pd.concat(tables, axis=1).round(3).to_string())


if __name__ == "__main__":
    main(sys.argv[1:])
