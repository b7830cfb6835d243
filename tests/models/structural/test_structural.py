"""The structural model: its fit on the simulated market, and the bundled models far from their data."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import ppa_nb
from ppa_nb.data.history import history
from ppa_nb.data.schema import THERMAL
from ppa_nb.models.interface import FitOptions
from ppa_nb.models.metrics import nmae
from ppa_nb.models.structural.autodiff import jacobian
from ppa_nb.models.structural.blocks import offered
from ppa_nb.models.structural.drivers import at_hours, drivers, net_load
from ppa_nb.models.structural.fitting.training import as_scenario
from ppa_nb.models.structural.offers.fuel import trailing_quotes
from ppa_nb.models.structural.offers.supply_stack import whole_stack
from ppa_nb.models.structural.parameters import Trial
from ppa_nb.outlook.scenario import Scenario
from ppa_nb.workflows.fit_history import fit_prices
from ppa_nb.workflows.model_file import forecast_hours

pytestmark = pytest.mark.filterwarnings("ignore::ppa_nb.PpaWarning")
LAST, TEST = "2021-09-30", ("2021-10-01", "2021-12-31")
ZONES = ("ES", "DE", "FR")


@pytest.fixture(scope="module")
def model(simulated):
    return ppa_nb.fit(simulated, last=LAST)


def test_an_unseen_quarter_is_forecast(model, simulated):
    forecast = model.forecast(simulated, *TEST).price
    assert nmae(forecast.to_numpy(), simulated.hourly.price[forecast.index].to_numpy(), np.ones(len(forecast))) < 0.05


def test_the_true_cost_of_gas_power_is_learned(model, simulated):
    """In the simulated market, 10 EUR/MWh on gas adds 18 to the price of the hours that gas sets.

    Nine months do not outweigh the priors on efficiency, so the fit is held to a fifth.
    """
    dearer = replace(simulated, daily=simulated.daily.assign(gas_price=simulated.daily.gas_price + 10))
    rise = model.forecast(dearer, *TEST).price - model.forecast(simulated, *TEST).price
    on_gas = simulated.hourly.coal[rise.index] == 8000
    assert rise[on_gas].mean() == pytest.approx(18, rel=0.2)


def test_a_fit_reads_nothing_after_its_last_day(model, simulated, tmp_path):
    hourly, daily, capacity = simulated.hourly.copy(), simulated.daily.copy(), simulated.capacity.copy()
    hourly.loc["2021-09-30 22:00":] *= 3
    daily.loc["2021-10-01":] *= 3
    capacity.loc[2023:] *= 3
    model.save(tmp_path / "a.json")
    ppa_nb.fit(replace(simulated, hourly=hourly, daily=daily, capacity=capacity), last=LAST).save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()


def test_a_forecast_reads_neither_prices_nor_the_thermal_split(model, simulated):
    hourly = simulated.hourly.assign(price=np.nan)
    hourly = hourly.assign(nuclear=hourly.gas, gas=hourly.coal, coal=hourly.nuclear)
    expected = model.forecast(simulated, *TEST).price
    np.testing.assert_allclose(model.forecast(replace(simulated, hourly=hourly), *TEST).price, expected, atol=0.011)


def test_a_forecast_reads_no_later_quote(model, simulated):
    daily = simulated.daily.copy()
    daily.loc["2021-11-01":, ["gas_price", "coal_price", "carbon_price"]] *= 2
    change = model.forecast(replace(simulated, daily=daily), *TEST).price - model.forecast(simulated, *TEST).price
    assert not change[:"2021-10-31 22:00"].any()
    assert change["2021-11-01":].mean() > 20


def test_a_zone_without_thermal_plants_gets_a_price(simulated):
    hourly = simulated.hourly.drop(columns=list(THERMAL), errors="ignore")
    market = replace(simulated, hourly=hourly, capacity=simulated.capacity.drop(columns=["nuclear", "coal", "gas"]))
    price = fit_prices(history(market, None, "2021-05-31"), "structural", FitOptions())
    forecast = forecast_hours(price, market, "2021-06-01", "2021-06-30").price
    assert forecast.mean() == pytest.approx(hourly.price[forecast.index].mean(), rel=0.25)


def test_the_tape_agrees_with_finite_differences(simulated):
    inputs = as_scenario(history(simulated, None, "2021-01-31"))
    d = drivers(simulated.zone, inputs, 25000.0, net_load(inputs))
    d = at_hours(d | trailing_quotes(d, simulated.first_day, {}), np.arange(0, 700, 13))
    d["capacity_import"] = d["capacity_export"] = np.full(len(d["load"]), 3000.0)
    price = np.linspace(-20.3, 160.3, len(d["load"]))

    def supply(k):
        return offered(whole_stack(k, d, ["coal", "gas"], 25000.0), price, 1e-4)[0]

    traced = Trial({}, traced=True)
    slopes = jacobian(supply(traced), list(traced.leaves.values()), len(price))
    for name, row in zip(traced.leaves, slopes, strict=True):
        difference = (supply(Trial({name: 1e-6})) - supply(Trial({name: -1e-6}))) / 2e-6
        np.testing.assert_allclose(row, difference, rtol=1e-3, atol=0.05, err_msg=name)


@cache
def outcome(zone, **changes):
    """One simulated year of a bundled model, with some inputs multiplied or, if named `set_...`, replaced."""
    model = ppa_nb.load_model(zone)
    inputs = model.outlook.plan(Scenario.parse({}), "2027-01-01", "2027-12-31").path(0, 0)
    for name, value in changes.items():
        inputs[name.removeprefix("set_")] = value if name.startswith("set_") else inputs[name] * value
    run = model.price.simulate(inputs)
    np.testing.assert_allclose(sum(run.generation.values()), inputs.load - inputs.run_of_river - inputs.rest, atol=1)
    return pd.Series({"base": run.price.mean(), "solar": np.average(run.price, weights=inputs.solar)})


@pytest.mark.parametrize("zone", ZONES)
def test_dearer_gas_raises_prices(zone):
    prices = pd.DataFrame([outcome(zone, set_gas_price=5.0), outcome(zone), outcome(zone, set_gas_price=300.0)])
    assert (prices.diff().iloc[1:] > 0).all(axis=None)
    assert prices.base.iloc[0] > 15 and prices.base.iloc[-1] < 800


@pytest.mark.parametrize("zone", ZONES)
def test_triple_solar_lowers_its_capture_price_and_batteries_raise_it(zone):
    triple = {"solar": 3.0, "capacity_solar": 3.0}
    today, glut = outcome(zone), outcome(zone, **triple)
    assert -5 < glut.solar < 0.6 * today.solar and glut.base < today.base
    assert outcome(zone, **triple, set_capacity_battery=40000.0).solar > glut.solar + 1


@pytest.mark.parametrize("zone", ["ES", "FR"])
def test_no_nuclear_raises_prices(zone):
    assert outcome(zone, nuclear_available=0.0).base > 1.2 * outcome(zone).base


def test_a_scenario_far_from_the_data_is_flagged():
    model = ppa_nb.load_model("ES")

    def cautions(scenario):
        return model.price.cautions(model.outlook.plan(Scenario.parse(scenario), "2027-01-01", "2027-12-31").path(0, 0))

    assert cautions({}) == []
    assert "gas price reaches 300" in cautions({"gas_price": 300})[0]


def test_spains_gas_cap_is_data_that_lowers_its_days():
    model = ppa_nb.load_model("ES")
    prices = [
        model.supply_curve(f"{year}-11-16T20:00", {"gas_price": 120, "carbon_price": 80}).price for year in (2022, 2033)
    ]
    assert prices[0] < 0.7 * prices[1]


@pytest.mark.parametrize("zone", ZONES)
def test_a_bundled_model_explains_itself(zone):
    model = ppa_nb.load_model(zone)
    assert model.card.hindcast and not model.card.simulated_data
    assert 0.4 < model.explain().plants.set_index("fuel").efficiency["gas"] < 0.65
    curve = model.supply_curve("2027-01-13T19:00")
    assert np.interp(curve.price, curve.curve.index, curve.curve.sum(axis=1)) == pytest.approx(curve.demand, rel=0.01)
