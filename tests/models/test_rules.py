"""The rules for tuning, on a simulated market."""

from dataclasses import replace

import numpy as np
import pytest

import ppa_nb
from ppa_nb import InputError
from ppa_nb.benchmarks import Lasso, XGBoost
from ppa_nb.data.history import history
from ppa_nb.inverse import InvOpt
from ppa_nb.models.interface import FitOptions
from ppa_nb.models.registry import fit_method, fit_rules
from ppa_nb.models.rules import DEFAULT_RULE, RULES

FEW = {"features": ["load", "gas_price", "solar", "wind_onshore"], "calendar": False}
ESTIMATORS = [InvOpt(**FEW), Lasso(**FEW), XGBoost(trees=8, max_depth=2, **FEW)]


@pytest.fixture(scope="module")
def weeks(simulated):
    return history(simulated, last="2021-01-21")


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_shared_work_gives_each_rule_its_own_model(weeks, estimator):
    together = fit_rules(estimator, weeks, FitOptions(budget=5))
    assert list(together) == ["untuned", *RULES] and together["untuned"].tuning is None
    for rule in RULES:
        alone = fit_method(estimator, weeks, FitOptions(tune=True, budget=5, rule=rule))
        assert alone == together[rule] == type(alone).model_validate_json(alone.model_dump_json())
        assert alone.tuning.rule == rule and alone.tuning.candidates == 5


@pytest.mark.parametrize(
    "kind, name, ladder",
    [
        (InvOpt, "penalty", [0.1, 0.0316, 0.01, 0.00316, 0.001]),
        (Lasso, "penalty", [0.1, 0.0316, 0.01, 0.00316, 0.001]),
        (XGBoost, "trees", [50, 71, 100, 142, 200]),
    ],
)
def test_a_blend_is_the_mean_of_the_models_on_its_rungs(weeks, kind, name, ladder):
    def values(model):
        # Gas, because the costs of a fleet that never leaves its bound are not unique.
        return (model.costs(weeks)["gas"] if kind is InvOpt else model.predict(weeks)).to_numpy()

    blend = kind(tune=True, rule="blend", **FEW).fit(weeks)
    shares, rungs = blend.model_.tuning.shares, [values(kind(**{name: value}, **FEW).fit(weeks)) for value in ladder]
    assert min(shares) > 0 and sum(shares) == pytest.approx(1, abs=1e-3)
    assert np.abs(values(blend) - np.average(rungs, axis=0, weights=shares)).mean() < 0.02
    assert np.abs(values(blend) - rungs[0]).mean() > 0.1


def test_forward_folds_never_learn_from_later_hours(weeks):
    tuner, _ = Lasso(**FEW)._tuner(weeks)
    price = weeks.frame.price.to_numpy().copy()
    price[-100:] = price[-100:][::-1]
    other, _ = Lasso(**FEW)._tuner(replace(weeks, frame=weeks.frame.assign(price=price)))
    ours, theirs = (each.model("forward").tuning for each in (tuner, other))
    assert theirs.default_score > ours.default_score and len(tuner._held_out) == 3
    assert all(np.allclose(fits, other._held_out[fold][1]) for fold, (_, fits) in tuner._held_out.items())


def test_tuning_takes_the_default_rule_and_a_budget_of_one_keeps_the_given_rung(weeks):
    assert Lasso(tune=True, **FEW).fit(weeks).model_.tuning.rule == DEFAULT_RULE
    tuned = Lasso(tune=True, rule="blend", budget=1, **FEW).fit(weeks)
    assert tuned.coefficients_.equals(Lasso(**FEW).fit(weeks).coefficients_)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"method": "lasso", "tune": True, "rule": "papre"}, "Did you mean 'paper'"),
        ({"method": "lasso", "rule": "paper"}, "turn tuning on"),
        ({"tune": True, "rule": "paper"}, "invopt, lasso or xgboost"),
    ],
)
def test_a_rule_that_cannot_apply_is_refused(simulated, options, cause):
    with pytest.raises(InputError, match=cause):
        ppa_nb.backtest(simulated, "2021-02-01", "2021-02-02", weights="base", **options)
