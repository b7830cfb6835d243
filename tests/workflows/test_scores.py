"""The backtest and the hindcast, on the simulated market."""

from dataclasses import replace

import numpy as np
import pytest

import ppa_nb
from ppa_nb.models.card import ModelCard
from ppa_nb.models.metrics import nmae

pytestmark = pytest.mark.filterwarnings("ignore::ppa_nb.PpaWarning")


@pytest.fixture(scope="module")
def foreseen(simulated):
    return ppa_nb.hindcast(simulated)


def test_nmae_by_hand():
    forecast, price, weights = np.array([12.0, 26, 5]), np.array([10.0, 30, np.nan]), np.array([3.0, 1, 9])
    assert nmae(forecast, price, weights, skipna=True) == pytest.approx((3 * 2 + 4) / 4 / 20)


def test_a_backtest_scores_the_last_year_by_default(simulated):
    result = ppa_nb.backtest(simulated, weights="solar")
    (cell,), hours = result.to_dict()["cells"], result.prices["own"]
    assert (cell["train"], cell["test"]) == ("2021-01-01 to 2021-12-31", "2022-01-01 to 2022-12-31")
    sun = simulated.hourly.solar[hours.index]
    assert cell["capture_error"] == pytest.approx((hours.solar @ sun) / (hours.realised @ sun) - 1, abs=1e-3)
    assert cell["nmae"] < cell["baseline_nmae"] / 2 and result.simulated_data


def test_a_hindcast_foresees_the_simulated_market(foreseen, simulated):
    table, year = foreseen.table.set_index("figure"), simulated.hourly.iloc[-8760:]
    assert table.realised["solar"] == pytest.approx(np.average(year.price, weights=year.solar))
    assert table.error.abs().max() < 0.1
    assert [figure.year for figure in foreseen.record] == [2022] * 3


def test_a_hindcast_sees_no_hour_of_the_scored_year(foreseen, simulated):
    hourly, year = simulated.hourly.copy(), slice("2021-12-31 23:00", None)
    for name in ("price", "load", "run_of_river", "reservoir"):
        hourly.loc[year, name] = hourly.loc[year, name].to_numpy()[::-1]
    hourly.loc[year, ["solar", "wind_onshore", "gas", "coal", "price"]] *= 0.5
    other = ppa_nb.hindcast(replace(simulated, hourly=hourly))
    np.testing.assert_allclose(other.table.simulated, foreseen.table.simulated, rtol=1e-4)


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        ("backtest", {"splits": ["E9"]}, "Unknown split"),
        ("backtest", {"splits": ["E1"]}, "outside the data"),
        ("backtest", {"first": "2021-01-01"}, "nothing to train on"),
        ("backtest", {"weights": "hydro"}, "Unknown weights"),
        ("hindcast", {"through": [2022]}, "a later whole year"),
        ("hindcast", {"tuned": True}, "Unknown option 'tuned'"),
        ("hindcast", {"told": {"FR": {2022: {}}}}, "FR is not among the zones"),
        ("hindcast", {"told": {"ES": {"hydro_twh": 30}}}, "each zone and year"),
        ("fit", {"without": ("luck",)}, "Unknown ingredient"),
    ],
)
def test_senseless_requests_are_refused(simulated, study, options, message):
    with pytest.raises(ppa_nb.InputError, match=message):
        getattr(ppa_nb, study)(simulated, **options)


def test_told_figures_replace_the_record(foreseen, simulated):
    told = {"ES": {2022: {"capacity_gw": {"solar": 40}}}}
    sunnier = ppa_nb.hindcast(simulated, told=told).table.set_index("figure").simulated
    assert sunnier["solar"] < 0.7 * foreseen.table.set_index("figure").simulated["solar"]


def test_a_card_says_where_the_baseline_did_better(foreseen):
    days = {"first_day": "2021-01-01", "last_day": "2021-12-31"}
    record = [
        f.model_copy(update={"baseline": f.realised * (1 if f.figure == "solar" else 2)}) for f in foreseen.record
    ]
    (sentence,) = ModelCard(zone="ES", method="structural", weights="base", hindcast=record, **days).cautions
    assert "solar price" in sentence and "base price" not in sentence
