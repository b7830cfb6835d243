"""A user's own price model goes through every workflow, on a simulated market."""

import json
import sys

import numpy as np
import pytest

import ppa_nb
from ppa_nb import InputError, PriceModel
from ppa_nb.benchmarks import Lasso
from ppa_nb.workflows.model_format import checksum

CASE = {
    "zone": "ES",
    "plant": {"technology": "solar", "capacity_mw": 50},
    "contract": {"start": "2027-01-01", "end": "2027-12-31", "price": 38},
    "scenarios": {"central": {"gas_price": 30}},
}


class HeatRate(PriceModel):
    """The price is a multiple of the gas price."""

    ratio: float

    @classmethod
    def fit(cls, history, options):
        hours = history.frame[history.usable]
        return cls(zone=history.zone.code, ratio=hours.price.sum() / hours.gas_price.sum())

    def forecast(self, inputs, solver="native"):
        return self.ratio * inputs.gas_price


@pytest.fixture(scope="module")
def model(simulated):
    return ppa_nb.fit(simulated, last="2021-12-31", method=HeatRate)


def test_it_is_backtested(simulated, model):
    result = ppa_nb.backtest(simulated, method=HeatRate, weights="base")
    gas = simulated.daily.gas_price["2022-01-01"]
    assert result.method == "HeatRate"
    assert result.prices["own"].base.iloc[0] == pytest.approx(model.price.ratio * gas, abs=0.01)


def test_it_is_hindcast(simulated, model):
    table = ppa_nb.hindcast(simulated, method=HeatRate).table.set_index("figure")
    assert table.simulated["base"] == pytest.approx(model.price.ratio * simulated.daily.gas_price["2022"].mean(), 0.01)


def test_it_values_a_case(model):
    result = ppa_nb.value(CASE, model, weather_paths=1, paths=2)
    assert result.summary.capture_price["central"] == pytest.approx(30 * model.price.ratio, abs=0.005)  # to the cent


def test_its_file_opens_only_with_the_class(model, tmp_path):
    model.save(path := tmp_path / "own.json")
    assert ppa_nb.load_model(path, [HeatRate]).price == model.price
    with pytest.raises(InputError, match="HeatRate"):
        ppa_nb.load_model(path)


@pytest.mark.parametrize("name", ["planted", "planted.Model", "planted:Model"])
def test_a_file_cannot_name_code_to_run(model, tmp_path, monkeypatch, name):
    (tmp_path / "planted.py").write_text("raise SystemExit('this must not be imported')")
    monkeypatch.syspath_prepend(tmp_path)
    model.save(path := tmp_path / "own.json")
    document = json.loads(path.read_text())
    document["card"]["method"] = name
    path.write_text(json.dumps(document | {"checksum": checksum(document)}))
    with pytest.raises(InputError, match="planted"):
        ppa_nb.load_model(path, [HeatRate])
    assert "planted" not in sys.modules


def test_an_estimator_keeps_its_settings_and_stays_unfitted(simulated, tmp_path):
    lasso = Lasso(0.1, features=["load", "gas_price"], calendar=False)
    ppa_nb.fit(simulated, last="2021-12-31", method=lasso).save(tmp_path / "lasso.json")
    stored = ppa_nb.load_model(tmp_path / "lasso.json")
    assert stored.card.method == "lasso" and not hasattr(lasso, "model_")
    assert stored.price == lasso.fit(simulated, last="2021-12-31").model_


class Short(HeatRate):
    def forecast(self, inputs, solver="native"):
        return np.ones(3)


class Unknown(HeatRate):
    def forecast(self, inputs, solver="native"):
        return np.full(len(inputs), np.nan)


class Forgetful(HeatRate):
    @classmethod
    def fit(cls, history, options):
        pass


@pytest.mark.parametrize(
    "method, cause",
    [
        (Short, "Unequal lengths"),
        (Unknown, "NaN"),
        (Forgetful, "returned NoneType"),
        (PriceModel, "no method 'forecast'"),
        (dict, "is no method"),
        (Lasso(weights="solar"), "solar weights"),
    ],
)
def test_a_faulty_method_is_named(simulated, method, cause):
    with pytest.raises(InputError, match=cause):
        ppa_nb.backtest(simulated, "2021-02-01", "2021-02-02", method=method, weights="base")
