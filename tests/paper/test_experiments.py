"""Experiments as a researcher runs them: in a batch, on any zone, and with parameters as YAML types them."""

import json
from datetime import date

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from IPython.core.interactiveshell import InteractiveShell
from papermill.translators import PythonTranslator

from ppa_nb.core.errors import InputError
from ppa_nb.data.market import save_market
from ppa_nb.data.simulated import simulated_market
from ppa_nb.paper.experiment import parameters
from ppa_nb.paper.published import EXPERIMENTS

SPLIT = "2020-01-01/2020-01-31/2020-02-29"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a notebook's cells with the one that papermill injects, but without the seconds that a kernel takes."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PPA_NB_WORKERS", "1")
    save_market(simulated_market("2020-01-01", "2020-03-31", "PL"), tmp_path / "2020" / "PL")

    def execute(name, **given):
        shell = InteractiveShell.instance()
        shell.reset()
        for cell in json.loads((EXPERIMENTS / f"{name}.ipynb").read_bytes())["cells"]:
            sources = ["".join(cell["source"])] if cell["cell_type"] == "code" else []
            if "parameters" in cell["metadata"].get("tags", []):
                sources.append(PythonTranslator.codify({"markets": 2020, "out": 2024, "zone": "PL"} | given))
            for source in sources:
                shell.user_ns["In"].append(source)
                exec(source, shell.user_ns)

    yield execute
    InteractiveShell.clear_instance()
    plt.close("all")


def test_a_batch_loses_no_result(run, tmp_path):
    for weights in ("Solar", ["wind"], "Solar"):
        run("backtest", method="LASSO", budget=1, split=SPLIT, weights=weights)
    with pytest.raises(InputError, match="'weights' is 'sollar'"):
        run("backtest", method="LASSO", budget=1, split=SPLIT, weights="sollar")
    tables = [pd.read_csv(folder / "table3-nmae.csv") for folder in tmp_path.glob("2024/notebooks/backtest*")]
    assert sorted(table.weights.item() for table in tables) == ["solar", "wind"]


def test_a_backtest_finds_its_own_split_in_another_zone(run, tmp_path):
    run("backtest", zone="pl", method="lasso", budget=1)
    table = pd.read_csv(*tmp_path.glob("2024/notebooks/*/table3-nmae.csv"))
    assert table[["zone", "split"]].drop_duplicates().to_numpy().tolist() == [["PL", "own"]]
    assert table.weights.tolist() == ["base", "solar", "wind"] and (table.ours < 0.2).all()


def test_a_day_may_come_as_a_number(run, tmp_path):
    run("merit_order", week=20200229)
    assert (tmp_path / "2024/notebooks/merit_order/figure1-merit-order.png").is_file()


@pytest.mark.parametrize(
    ("notebook", "name", "value"),
    [
        ("merit_order", "week", 20210229),
        ("merit_order", "quick", "maybe"),
        ("hindcast", "through", [2022, "next"]),
        ("hindcast", "method", 3),
        ("backtest", "budget", 0.5),
        ("backtest", "split", 2020),
        ("backtest", "rules", 2),
    ],
)
def test_a_senseless_parameter_is_named(run, notebook, name, value):
    with pytest.raises(InputError, match=f"The parameter '{name}'"):
        run(notebook, **{name: value})


def test_lists_stand_for_texts_with_separators():
    assert parameters.as_period([20150101, date(2022, 1, 31)]) == parameters.as_period("2015-01-01/2022-01-31")
    assert parameters.as_years([2022, 2023], "through") == [2022, 2023] and parameters.as_years(0, "through") == []
