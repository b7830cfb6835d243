from typing import Literal

import pytest

from ppa_nb.data.history import history
from ppa_nb.models.card import ModelCard
from ppa_nb.models.interface import PriceModel, Simulation
from ppa_nb.outlook.fitted_outlook import Outlook
from ppa_nb.workflows.model_file import Model


class GasTimesNetLoad(PriceModel):
    """The price is in proportion to gas, and falls with sun and wind. Coal and carbon do nothing."""

    method: Literal["test"] = "test"
    gain: float = 4.0

    @classmethod
    def fit(cls, history, options):
        raise NotImplementedError

    def forecast(self, inputs, solver="native"):
        raise NotImplementedError

    def simulate(self, inputs, solver="native", fast=False):
        net_load = (inputs.load - inputs.solar - inputs.wind_onshore - 8000) / 25_000
        return Simulation((self.gain * inputs.gas_price * net_load).to_numpy())

    def cautions(self, inputs):
        dear = inputs.gas_price.max() > 500
        return ["gas is dearer than ever. Take care.", "So is power. Take care."] if dear else []


@pytest.fixture(scope="session")
def model(simulated):
    days = {"first_day": simulated.first_day, "last_day": simulated.last_day}
    card = ModelCard(zone="ES", method="test", weights="base", simulated_data=True, **days)
    return Model(card, GasTimesNetLoad(zone="ES"), Outlook.fit(history(simulated)))
