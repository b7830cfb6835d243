"""Weather that is chosen by a control variate: its error, and what the choice depends on."""

from dataclasses import replace

import numpy as np
import pytest

from ppa_nb.data.history import history
from ppa_nb.data.zones import get_zone
from ppa_nb.models.interface import PriceModel, Simulation
from ppa_nb.outlook.joint_fit import fit_outlooks
from ppa_nb.valuation.case.case import load_case
from ppa_nb.valuation.engine import value_case
from ppa_nb.valuation.sampling.balanced_weather import BalancedWeather, balanced_order, balanced_weather
from ppa_nb.valuation.sampling.error import standard_error


class Convex(PriceModel):
    def forecast(self, inputs, solver="native"):
        raise NotImplementedError

    def simulate(self, inputs, solver="native", fast=False):
        net_load = (inputs.load - inputs.solar - 2 * inputs.wind_onshore).to_numpy() / 25_000
        return Simulation(2 * inputs.gas_price.to_numpy() * np.exp(2 * net_load))


class Flat(Convex):
    def simulate(self, inputs, solver="native", fast=False):
        return Simulation(np.full(len(inputs), 50.0))


@pytest.fixture(scope="module")
def outlooks(simulated):
    record = history(simulated, "2022-01-01")
    return fit_outlooks({"ES": record, "PT": replace(record, zone=get_zone("PT"))})


def case(price=40, gas=30, **keys):
    plant, contract = {"technology": "wind_onshore", "capacity_mw": 10}, {"start": "2005-01-01", "end": "2014-12-31"}
    scenarios = {"central": {"gas_price": gas}}
    return load_case(
        {"zone": "ES", "plant": plant, "contract": contract | {"price": price}, "scenarios": scenarios} | keys
    )


def test_the_stated_error_of_a_chosen_sample_is_its_real_one_and_far_below_a_plain_samples():
    rng, found = np.random.default_rng(0), []
    for _ in range(400):
        controls, rest = rng.standard_normal((2, 40, 10))
        order, worth = balanced_order(controls - controls.mean(axis=0)), 50 + 2 * controls + 0.8 * rest
        weather = BalancedWeather(tuple(order), (controls - controls.mean(axis=0))[order])
        chosen = np.repeat(worth[order[:3]], 2, axis=0)
        found.append((chosen.mean() - 50, standard_error(chosen, np.ones((6, 10)), weather), worth[:3].mean() - 50))
    real, stated, plain = np.sqrt(np.mean(np.square(found), axis=0))
    assert stated == pytest.approx(real, rel=0.12) and real < 0.55 * plain


def test_few_chosen_paths_give_the_mean_of_all_candidates(outlooks):
    chosen, every = (value_case(case(**keys), Convex(zone="ES"), outlooks) for keys in ({}, {"weather_paths": 80}))
    found, truth = (result.summary.capture_price.iloc[0] for result in (chosen, every))
    assert chosen.scenarios["central"].weather_paths <= 20 and every.scenarios["central"].weather_paths == 80
    assert found == pytest.approx(truth, rel=0.005)


def test_the_choice_follows_neither_the_terms_nor_the_scenario_and_needs_a_coupled_model(outlooks):
    first, second = (balanced_weather(c, Convex(zone="ES"), outlooks["ES"], 0) for c in (case(), case(55, 90)))
    assert first.pairs == second.pairs and sorted(map(first.path_number, range(90))) == list(range(90))
    alone = outlooks["ES"].model_copy(update={"noise": outlooks["ES"].noise.model_copy(update={"shared": None})})
    assert balanced_weather(case(), Convex(zone="ES"), alone, 0) is None
    assert balanced_weather(case(), Flat(zone="ES"), outlooks["ES"], 0) is None  # the weather does not matter
    assert balanced_weather(case(weather_paths=4), Convex(zone="ES"), outlooks["ES"], 0) is None
