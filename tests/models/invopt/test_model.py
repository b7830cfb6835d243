"""The paper's model, its tuning and its benchmarks. The market is simulated unless a test asks for `real_market`."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from sklearn.linear_model import Lasso as PlainLasso

from ppa_nb.benchmarks import Lasso, XGBoost, hour_weights, nmae
from ppa_nb.core.errors import InputError, SolveError
from ppa_nb.data.history import history, observed_inputs
from ppa_nb.data.schema import FUTURE_INPUTS
from ppa_nb.data.simulated import SLOPES, true_costs
from ppa_nb.dispatch.problem import CAP_PRICE
from ppa_nb.inverse import FeatureSet, InvOpt
from ppa_nb.models.cross_validation import best_of, contiguous_folds, outside
from ppa_nb.models.invopt.problem import START
from ppa_nb.models.invopt.tuning import CrossValidation

KINDS = (InvOpt, Lasso, XGBoost)
USUAL = (0.01, 0.01, 0.01)


def fitted(kind, record, **settings):
    return kind(**settings).fit(record).model_


def training(record):
    return InvOpt(features=["load"], calendar=False).fit(record)._fitted_learner.data


@pytest.fixture(scope="module")
def year(simulated):
    return history(simulated, "2021-01-01", "2021-12-31")


@pytest.fixture(scope="module")
def month(simulated):
    return history(simulated, "2021-01-01", "2021-01-31")


@pytest.fixture(scope="module")
def models(year):
    return {kind: fitted(kind, year) for kind in KINDS}


@pytest.fixture(scope="module")
def model(models):
    return models[InvOpt]


def as_future(frame):
    extra = {"capacity_battery": 0.0, "battery_hours": 0.0, "capacity_import": 0.0, "capacity_export": 0.0}
    return frame.assign(**extra, nuclear_available=frame.capacity_nuclear).reindex(
        columns=FUTURE_INPUTS, fill_value=0.0
    )


@pytest.fixture(scope="module")
def future(year):
    return as_future(year.frame[2400:2736])


def changed(market, **columns):
    return replace(market, hourly=market.hourly.assign(**columns))


def test_known_costs_are_recovered(year):
    model, z = fitted(InvOpt, year, penalty=(1e-4, 0.1, 0.1)), FeatureSet().of(year.frame, "ES")
    assert set(model.technologies) == {"nuclear", "coal", "gas"}
    for name in ("coal", "gas"):
        c1, c2, k = model.technologies[name].costs(z)
        assert np.abs(c1 - true_costs(year.frame)[name]).mean() < 0.3
        assert 2 * c2.mean() == pytest.approx(SLOPES[name], rel=0.03)
        assert k.max() < 0.1


@pytest.mark.parametrize("kind, bar", [(InvOpt, 0.05), (Lasso, 0.12), (XGBoost, 0.2)])
def test_an_unseen_quarter_is_forecast(models, simulated, kind, bar):
    inputs, _ = observed_inputs(simulated, "2022-01-01", "2022-03-31")
    price = simulated.hourly.price[inputs.index].to_numpy()
    assert nmae(models[kind].forecast(inputs), price, np.ones(len(price))) < bar


@pytest.mark.parametrize("kind", KINDS)
def test_a_forecast_ignores_the_test_periods_prices_and_thermal_split(simulated, kind):
    hourly = simulated.hourly
    later = hourly.index >= "2021-01-31 23:00Z"
    swapped = {"coal": hourly.coal.mask(later, hourly.gas), "gas": hourly.gas.mask(later, hourly.coal)}
    forecasts = [
        fitted(kind, history(market, last="2021-01-31")).forecast(
            observed_inputs(market, "2021-02-01", "2021-02-07")[0]
        )
        for market in (simulated, changed(simulated, price=hourly.price.mask(later, 999.0), **swapped))
    ]
    np.testing.assert_allclose(*forecasts, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_comes_back_from_json(models, future, kind):
    text = models[kind].model_dump_json()
    assert len(text) < 300_000
    assert np.array_equal(
        kind.model_type.model_validate_json(text).simulate(future).price, models[kind].simulate(future).price
    )


@pytest.mark.parametrize(
    "kind, damage, message",
    [
        (InvOpt, lambda m: m["technologies"]["gas"]["c1"].update(moon=1), "unknown feature 'moon'"),
        (InvOpt, lambda m: m["technologies"].update(peat=m["technologies"]["gas"]), "unknown technology"),
        (XGBoost, lambda m: m["trees"][0]["left"].__setitem__(0, 10_000), "points outside"),
        (XGBoost, lambda m: m["trees"][0]["feature"].__setitem__(0, 10_000), "unknown feature"),
        (XGBoost, lambda m: m["trees"][0]["value"].pop(), "differ in length"),
    ],
)
def test_a_damaged_model_is_refused(models, kind, damage, message):
    stored = json.loads(models[kind].model_dump_json())
    damage(stored)
    with pytest.raises(ValidationError, match=message):
        kind.model_type.model_validate(stored)


def test_using_a_model_loads_no_fitting_library():
    code = (
        "import sys, ppa_nb.inverse, ppa_nb.benchmarks;"
        "print([name for name in ('cvxpy', 'sklearn', 'xgboost', 'cma') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"


def test_dearer_gas_raises_and_more_solar_lowers_the_price(model, future):
    base = model.simulate(future).price
    assert model.simulate(future.assign(gas_price=future.gas_price * 1.3)).price.mean() > base.mean() + 1
    sunny = model.simulate(future.assign(solar=future.solar * 1.5)).price
    assert np.average(sunny - base, weights=future.solar) < -1


def test_generation_meets_load_when_coal_phases_out_and_solar_overflows(model, future):
    inputs = future.assign(
        capacity_coal=np.linspace(8000, -8000, len(future)).clip(0), solar=future.solar * 5, capacity_nuclear=0.0
    )
    found = model.simulate(inputs)
    np.testing.assert_allclose(sum(found.generation.values()), inputs.load, atol=0.5)
    assert (found.generation["coal"] <= inputs.capacity_coal + 0.01).all() and "nuclear" not in found.generation
    assert found.price.min() == pytest.approx(model.floor_price, abs=0.01)


def test_a_fleet_that_never_ramped_runs_from_its_opening_to_its_closing(month, future):
    model = fitted(InvOpt, month)
    assert model.technologies["nuclear"].ramp_down == model.technologies["nuclear"].ramp_up == 0
    capacity = np.repeat([0.0, 3000.0, 0.0], len(future) // 3)
    found = model.simulate(future.assign(capacity_nuclear=capacity, load=future.load + 10_000))
    np.testing.assert_allclose(found.generation["nuclear"], capacity, atol=0.5)


def test_a_future_without_thermal_plants_is_priced(model, future):
    inputs = future.assign(capacity_nuclear=0.0, capacity_coal=0.0, capacity_gas=0.0, solar=future.solar * 5)
    assert set(model.simulate(inputs).price.round(1)) == {round(model.floor_price, 1), CAP_PRICE}


def test_ramp_limits_come_from_training_and_scale_with_capacity(model, year, simulated):
    inputs, _ = observed_inputs(simulated, "2022-01-01", "2022-01-02")
    gas = {s.name: s for s in model.problem(inputs.assign(capacity_gas=inputs.capacity_gas / 2)).segments}["gas"]
    assert gas.ramp_up == pytest.approx(year.frame.gas.diff().max() / 2)
    assert gas.ramp_down == pytest.approx(-year.frame.gas.diff().min() / 2)


def test_less_nuclear_raises_and_batteries_flatten_the_price(model, future):
    base = model.simulate(future).price
    assert model.simulate(future.assign(nuclear_available=3000.0)).price.mean() > base.mean() + 1
    assert model.simulate(future.assign(capacity_battery=5000.0, battery_hours=4.0)).price.std() < base.std() - 0.5


def test_cautions_name_what_is_ignored_borrowed_scarce_or_extrapolated(model, future):
    (note,) = model.cautions(future)
    assert "trade" in note
    inputs = future.assign(capacity_oil=500.0, capacity_gas=0.0, capacity_coal=0.0, gas_price=300.0)
    notes = " ".join(model.cautions(inputs))
    assert all(words in notes for words in ("oil never ran", "costs of gas", "exceeds all thermal", "gas_price lies"))
    assert model.simulate(inputs).generation["oil"].max() == pytest.approx(500, abs=0.1)


def with_pumps(market, generation):
    hour = market.hourly.index.hour
    flows = {"pumped_consumption": 1500.0 * (hour == 3)} | (
        {"pumped_generation": 1000.0 * (hour == 19)} if generation else {}
    )
    return replace(changed(market, **flows), capacity=market.capacity.assign(pumped_storage=2000.0))


def test_storage_power_is_observed_and_its_energy_is_an_option(simulated):
    market = with_pumps(simulated, generation=True)
    model = fitted(InvOpt, history(market, last="2021-01-31"), storage_hours=5, storage_efficiency=0.81)
    (store,) = model.problem(observed_inputs(market, "2021-02-01", "2021-02-02")[0]).stores
    assert (store.charge[0], store.discharge[0], store.energy[0], store.efficiency) == (1500, 1000, 10_000, 0.9)


def test_pumping_that_counts_as_load_is_not_dispatched_again(simulated):
    market = with_pumps(simulated, generation=False)
    record = history(market, last="2021-01-31")
    model = fitted(InvOpt, record)
    assert model.problem(observed_inputs(market, "2021-02-01", "2021-02-02")[0]).stores == ()
    assert "pumped_storage" in model.simulate(as_future(record.frame[:48])).generation


@pytest.mark.parametrize("options", [{"storage_hours": -1}, {"storage_efficiency": 75}, {"tune": True, "budget": 0}])
def test_bad_options_are_refused(month, options):
    with pytest.raises(InputError, match="Give a"):
        fitted(InvOpt, month, **options)


def test_a_market_without_thermal_output_is_refused(simulated):
    with pytest.raises(InputError, match="no costs to learn"):
        fitted(InvOpt, history(changed(simulated, nuclear=0.0, coal=0.0, gas=0.0), last="2021-01-31"))


def test_unreported_years_and_closed_plants_teach_nothing(simulated):
    hourly = simulated.hourly
    second = hourly.index >= "2021-12-31 23:00Z"
    market = changed(simulated, coal=hourly.coal.where(second), nuclear=hourly.nuclear.mask(second, 0.0))
    market = replace(market, capacity=market.capacity.assign(nuclear=[6000.0, 6000.0, 0.0]))
    data = training(history(market))
    assert [len(data.inverse(name, USUAL).price) for name in ("coal", "nuclear", "gas")] == [8760, 8760, 17520]
    assert data.inverse("coal", USUAL, ~second) is None


def test_output_above_the_listed_capacity_sets_the_size(simulated):
    record = history(replace(simulated, capacity=simulated.capacity.assign(coal=0.0)), last="2021-01-31")
    assert training(record).technologies["coal"].size.max() == record.frame.coal.max()


def test_nothing_ramps_across_a_gap_or_a_fold(simulated):
    hourly, row = simulated.hourly, np.arange(len(simulated.hourly))
    gap = (row >= 200) & (row < 230)
    market = changed(simulated, price=hourly.price.mask(gap), gas=np.where(row < 215, 1000.0, 20_000.0) + row % 2 * 240)
    data = training(history(market, last="2021-01-31"))
    assert np.nanmax(data.technologies["gas"].change) == pytest.approx(0.01)
    assert np.flatnonzero(data.inverse("gas", USUAL, outside(slice(400, 500), 714)).move == START).tolist() == [
        0,
        200,
        400,
    ]
    (gas,) = data.forward(slice(190, 210), {"gas": np.tile([9.0, 0.0], (3, 1))}).segments
    assert (gas.ramp_cost[10], gas.ramp_up[10], gas.ramp_cost[11]) == (0, 24_000, 9)


def test_a_folds_fits_do_not_see_its_prices(month):
    data = training(month)
    fold, candidate = contiguous_folds(len(data.sample.price))[2], dict.fromkeys(data.technologies, USUAL)
    price = data.sample.price.copy()
    price[fold] = price[fold][::-1]
    plain, reversed_ = CrossValidation(data), CrossValidation(replace(data, sample=replace(data.sample, price=price)))
    assert reversed_([candidate]) > plain([candidate])
    ours, theirs = ([fits["gas"][candidate["gas"]] for fits in search.fits] for search in (plain, reversed_))
    assert [np.allclose(a, b, atol=1e-6) for a, b in zip(ours, theirs, strict=True)] == [0, 0, 1, 0, 0]


def test_tuning_is_seeded_keeps_its_budget_and_is_stored(month, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, again, other = (fitted(InvOpt, month, tune=True, rule="paper", budget=15, seed=seed) for seed in (0, 0, 1))
    assert first == again and first.tuning.chosen != other.tuning.chosen
    assert first.tuning.candidates == 15 and len(first.tuning.chosen) == 9
    assert first.tuning.score < first.tuning.default_score
    assert first.technologies["gas"].penalties[0] == first.tuning.chosen["gas.c1"]
    assert InvOpt.model_type.model_validate_json(first.model_dump_json()) == first
    assert not list(tmp_path.iterdir())


def test_a_budget_of_one_keeps_the_defaults(month):
    found = fitted(InvOpt, month, tune=True, budget=1).tuning
    assert tuple(found.chosen.values()) == USUAL * 3


def test_failed_candidates_never_win():
    assert best_of("grid", [{"a": 1}, {"a": 2}], [np.nan, 5.0], 0).chosen == {"a": 2}
    with pytest.raises(SolveError, match="No candidate"):
        best_of("grid", [{"a": 1}], [np.inf], 0)


def test_lasso_equals_scikit_learn_on_the_rows(month):
    model, z = fitted(Lasso, month, weights="solar"), FeatureSet().of(month.frame, "ES")
    price, weight = month.frame.price.to_numpy(), hour_weights(month.frame, "solar")
    table, alpha = (z.dense() * z.scale())[:, 1:], model.settings["penalty"] * price.std() / 2
    expected = PlainLasso(alpha, tol=1e-7, max_iter=100_000, precompute=True).fit(table, price, weight).predict(table)
    assert np.average(np.abs(model.regress(z) - expected), weights=weight) < 0.02


@pytest.mark.parametrize("kind, budget, count", [(Lasso, None, 15), (XGBoost, 2, 2)])
def test_benchmarks_are_tuned_on_a_grid(month, kind, budget, count):
    model = fitted(kind, month, weights="wind", tune=True, rule="paper", budget=budget)
    assert model.tuning.candidates == count and model.settings == model.tuning.chosen
    assert model.tuning.score <= model.tuning.default_score


@pytest.mark.parametrize("zone", ["ES", "DE", "FR"])
def test_e1_beats_the_training_mean_and_follows_gas(real_market, zone):
    market = real_market(zone)
    record = history(market, "2015-01-01", "2017-12-31")
    model, (inputs, _) = fitted(InvOpt, record), observed_inputs(market, "2018-01-01", "2020-12-31")
    price, ones = market.hourly.price[inputs.index].to_numpy(), np.ones(len(inputs))
    error = nmae(model.forecast(inputs), price, ones)
    assert error < nmae(ones * record.frame.price.mean(), price, ones)
    spring = inputs[2400:3000]
    assert model.forecast(spring.assign(gas_price=spring.gas_price * 1.3)).mean() > model.forecast(spring).mean()
    assert pd.Series(model.forecast(spring)).between(-100, 300).all()
