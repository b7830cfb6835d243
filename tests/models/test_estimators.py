"""InvOpt, Lasso and XGBoost as a researcher uses them, on simulated data and through public names only."""

import copy
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

import ppa_nb
from ppa_nb import InputError
from ppa_nb.benchmarks import Lasso, XGBoost, nmae
from ppa_nb.data.history import history
from ppa_nb.forward import solve
from ppa_nb.inverse import SERIES, FeatureSet, InvOpt, fast_fit, inverse_problem

PLANTS = {"peat": 300, "turbine": 500}
PLAIN = {"features": ["fuel"], "products": False, "calendar": False}
ESTIMATORS = [InvOpt(PLANTS, penalty=1e-5, **PLAIN), Lasso(**PLAIN), XGBoost(max_depth=2, **PLAIN)]


@pytest.fixture(params=ESTIMATORS, ids=lambda estimator: type(estimator).__name__)
def estimator(request):
    return clone(request.param)


@pytest.fixture
def table():
    """Peat's marginal cost is 10 + 40 x, and the turbine's is twice the fuel price + 60 x, at a share x of capacity."""
    rng, hours = np.random.default_rng(0), pd.date_range("2024-03-25", periods=400, freq="h", tz="Europe/Helsinki")
    price, fuel = rng.uniform(15, 90, 400), rng.uniform(15, 25, 400)
    output = {"peat": 300 * np.clip((price - 10) / 40, 0, 1), "turbine": 500 * np.clip((price - 2 * fuel) / 60, 0, 1)}
    return pd.DataFrame({"price": price, "fuel": fuel} | output, hours)


def test_own_technologies_get_their_true_costs_and_prices(table):
    model = clone(ESTIMATORS[0]).fit(table)
    found = model.coefficients_
    assert found.loc["peat", "constant"].tolist() == pytest.approx([10, 20, 0], abs=0.05)
    assert (found.c1["turbine", "fuel"], found.c2["turbine", "constant"]) == pytest.approx((2, 30), abs=0.05)
    later = table[["fuel"]].assign(residual_demand=table.peat + table.turbine)
    assert nmae(model.predict(later), table.price) < 0.002
    assert np.allclose(model.costs(later).turbine.c1, 2 * table.fuel, atol=0.1)
    assert np.allclose(solve(model.problem(later)).price, model.predict(later))
    assert model.predict(later.assign(capacity_peat=100)).mean() > table.price.mean() + 5


def test_columns_without_another_role_are_the_features(table):
    assert InvOpt(PLANTS).fit(table).model_.features.series == ("fuel",)
    assert Lasso().fit(table).model_.features.series == ("fuel", "peat", "turbine")


@pytest.mark.parametrize("kind", [InvOpt, Lasso])
def test_a_market_its_table_and_the_command_give_one_model(simulated, kind):
    frame, days = history(simulated, last="2021-02-15").frame, {"first": "2021-02-01", "last": "2021-02-15"}
    on_market = kind().fit(simulated, last="2021-01-31").predict(simulated, **days)
    on_table = kind(features=SERIES, zone="ES").fit(frame[:744]).predict(frame[744:])
    pd.testing.assert_series_equal(on_market, on_table, atol=1e-6)
    cell = ppa_nb.backtest(simulated, **days, method=kind.__name__.lower(), weights="base")
    assert np.allclose(cell.prices["own"].base, on_market, atol=0.006)


def test_the_calendar_keeps_the_clock_of_the_fit(table):
    evening = 50.0 + 30 * (table.index.hour == 18)
    model = Lasso(1e-4, features=[]).fit(table, evening)
    assert np.allclose(model.predict(table.tz_convert("UTC")), evening, atol=0.1)


def test_nothing_ramps_across_missing_hours(table):
    model = clone(ESTIMATORS[0]).fit(table.sort_values("price").set_axis(table.index))
    apart = table.iloc[[table.price.argmin(), table.price.argmax()]].set_axis(table.index[[0, 100]])
    assert np.allclose(model.predict(apart), apart.price, atol=0.2)


def test_output_above_the_capacity_is_pointed_out(table):
    with pytest.warns(ppa_nb.PpaWarning, match="peat runs above its capacity"):
        InvOpt(PLANTS | {"peat": 0.3}, **PLAIN).fit(table)


def test_without_features_lasso_gives_the_mean(table):
    assert np.allclose(Lasso(features=[], calendar=False).fit(table).predict(table), table.price.mean())


def test_the_kkt_problem_is_the_one_that_was_fitted(table):
    model = InvOpt(PLANTS, **PLAIN).fit(table[:100])
    kkt, fast = model.kkt_problem("turbine"), fast_fit(model.inverse_problem("turbine"))
    assert kkt.solve().objective == pytest.approx(fast.objective, rel=1e-5) == kkt.problem.value
    assert fast.coefficients.c1.fuel == pytest.approx(model.coefficients_.c1["turbine", "fuel"])
    held = kkt.solve("piqp", [kkt.coefficient("c1", "fuel") == 1])
    assert held.coefficients.c1.fuel == pytest.approx(1) and held.objective > fast.objective
    with pytest.raises(InputError, match="(?i)gurobi"):
        kkt.solve("gurobi")
    with pytest.raises(InputError, match="Did you mean 'turbine'"):
        model.kkt_problem("turbin")


def test_scikit_learns_habits(estimator, table):
    assert estimator.fit(table.drop(columns="price"), table.price) is estimator
    twin = clone(estimator)
    assert twin.get_params() == estimator.get_params() and not hasattr(twin, "model_")
    assert repr(twin.set_params(seed=3)).count("seed=3") == 1 and "tune" not in repr(twin)
    assert pickle.loads(pickle.dumps(estimator)).predict(table).equals(estimator.predict(table))
    assert estimator.score(table) == -nmae(estimator.predict(table), table.price)
    assert all(f"{name}:" in inspect.getdoc(type(twin)) for name in inspect.signature(type(twin)).parameters)


def test_a_grid_search_of_scikit_learn_finds_the_smaller_penalty(table):
    search = GridSearchCV(ESTIMATORS[0], {"penalty": [1.0, 1e-4]}, cv=KFold(3), error_score="raise")
    assert search.fit(table, table.price).best_params_ == {"penalty": 1e-4}


def test_no_call_changes_its_arguments(estimator, table):
    price, weight = table.price.to_numpy().copy(), np.linspace(1, 2, len(table))
    before = copy.deepcopy((table, price, weight, estimator.get_params()))
    estimator.fit(table, price, weight).score(table, price, weight)
    assert table.equals(before[0]) and (price == before[1]).all() and (weight == before[2]).all()
    assert estimator.get_params() == before[3]


SPOILED = {
    "no time zone": lambda table: table.tz_localize(None),
    "not indexed by time": lambda table: table.reset_index(drop=True),
    "no column 'fuel'": lambda table: table.drop(columns="fuel"),
    "'fuel' is NaN or infinite in 1 of": lambda table: table.assign(fuel=table.fuel.shift()),
    "'fuel' holds": lambda table: table.assign(fuel="dear"),
    "out of order": lambda table: table[::-1],
    "twice": lambda table: pd.concat([table[:1], table]),
    "no rows": lambda table: table[:0],
    "Got a ndarray": lambda table: table.to_numpy(),
}


@pytest.mark.parametrize("cause", SPOILED)
def test_a_bad_table_is_refused_by_its_cause(estimator, table, cause):
    with pytest.raises(InputError, match=cause):
        estimator.fit(SPOILED[cause](table))
    with pytest.raises(InputError, match=cause):
        estimator.fit(table).predict(SPOILED[cause](table))


def test_bad_prices_and_use_before_fit_are_refused(estimator, table):
    calls = {
        "not fitted yet": lambda: estimator.predict(table),
        "Unequal lengths: 399": lambda: estimator.fit(table, table.price[1:]),
        "different hours": lambda: estimator.fit(table, table.price.shift(freq="h")),
        "'price' is NaN": lambda: estimator.fit(table, table.price.shift()),
        "no column 'price'": lambda: estimator.fit(table.drop(columns="price")),
        "negative": lambda: estimator.fit(table, sample_weight=-np.ones(400)),
        "rows of a table": lambda: estimator.fit(table, last="2024-04-01"),
        "Did you mean 'seed'": lambda: estimator.set_params(sead=1),
    }
    for cause, call in calls.items():
        with pytest.raises(InputError, match=cause):
            call()


@pytest.mark.parametrize(
    "estimator, cause",
    [
        (InvOpt(), "No technology is named"),
        (InvOpt(["peat"]), "no column 'capacity_peat'"),
        (InvOpt({"wood": 5}), "no column 'wood'"),
        (InvOpt({"peat": -5}), "capacity of peat is -5"),
        (InvOpt(PLANTS, penalty=(1, 2)), "or three"),
        (InvOpt(PLANTS, penalty={"pete": 1}), "no technology 'pete'"),
        (InvOpt(PLANTS, seed=1.5), "seed is 1.5"),
        (InvOpt(PLANTS, storage_hours="8"), "storage hours"),
        (Lasso(0), "penalty is 0"),
        (Lasso(features="fuel"), "list of column names"),
        (Lasso(features=["price"]), "cannot be a feature"),
        (Lasso(weights="solar"), "no column 'solar'"),
        (XGBoost(max_depth=2.5), "whole number"),
    ],
)
def test_bad_settings_are_refused_by_fit(estimator, table, cause):
    with pytest.raises(InputError, match=cause):
        estimator.fit(table)


def test_bad_series_are_refused_by_nmae_and_the_inverse_problem(table):
    z = FeatureSet(series=["fuel"]).of(table)
    calls = {
        "Unequal lengths": lambda: nmae([1, 2], [1, 2, 3]),
        "skipna": lambda: nmae([1, 2], [1, np.nan]),
        "forecast is NaN": lambda: nmae([1, np.nan], [1, 2]),
        "mean price is 0": lambda: nmae([1, 2], [-1, 1]),
        "outside 0 to 1": lambda: inverse_problem(z, table.price, table.peat, 1),
    }
    for cause, call in calls.items():
        with pytest.raises(InputError, match=cause):
            call()
