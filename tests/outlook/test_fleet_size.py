"""Fleets sized by their output: the effective share, flattening, stated outputs and jumps in a stated capacity."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ppa_nb.core.errors import InputError
from ppa_nb.data.history import history
from ppa_nb.data.simulated import simulated_market
from ppa_nb.outlook.fitted_outlook import Outlook
from ppa_nb.outlook.scenario import Scenario
from ppa_nb.outlook.weather.effective_fleet import effective_share
from ppa_nb.outlook.weather.flattening import PRIOR, fit_flattening, grown_output
from ppa_nb.outlook.weather.seasonal import Days


@pytest.fixture(scope="module")
def record():
    return history(simulated_market("2020-01-01", "2022-12-31"))


@pytest.fixture(scope="module")
def outlook(record):
    return Outlook.fit(record)


def paths(outlook, last=2027, first=2027, **keys):
    return outlook.plan(Scenario.parse(keys), f"{first}-01-01", f"{last}-12-31")


def twh(series, period="YS"):
    return series.tz_convert("Europe/Madrid").resample(period).sum().to_numpy() / 1e6


def relisted(record, multiplier):
    return Outlook.fit(
        replace(record, frame=record.frame.assign(capacity_solar=record.frame.capacity_solar * multiplier))
    )


def test_a_jump_in_the_list_brings_no_glut_to_a_user_who_copies_it(record, outlook):
    jumped = relisted(record, np.interp(np.arange(len(record.frame)), [2 * 8766, 3 * 8766], [1, 1.5]))
    right, copied = (
        paths(fit, weather="seasonal", capacity_gw={"solar": fit.capacity_gw["solar"]}).path(0, 0)
        for fit in (outlook, jumped)
    )
    assert copied.capacity_solar.iloc[0] == pytest.approx(1.5 * right.capacity_solar.iloc[0], rel=0.01)
    assert copied.solar.sum() == pytest.approx(right.solar.sum(), rel=0.06)
    assert copied.factor_solar.sum() == pytest.approx(right.factor_solar.sum(), rel=0.04)


def test_a_list_that_is_always_too_low_changes_neither_the_zones_output_nor_much_a_plants(record, outlook):
    right, low = (paths(fit, weather="seasonal").path(0, 0) for fit in (outlook, relisted(record, 0.5)))
    assert low.solar.sum() == pytest.approx(right.solar.sum(), rel=0.01)
    assert low.factor_solar.max() < 0.95


def test_the_share_is_not_extrapolated_into_months_without_output(record):
    frame = record.frame.loc[:"2022-12"]
    output = frame.solar.where(frame.index >= "2020-11-01") * np.where(frame.index < "2021-01-01", 3, 1)
    share = effective_share("solar", output, frame.capacity_solar)
    assert share[:"2020-10"].nunique() == 1 and share.max() < 5


@pytest.mark.parametrize("flattening", [0.0, 1.0])
def test_flattening_is_found_in_a_growing_fleet(flattening, monkeypatch):
    index = pd.date_range("2016-01-01", "2023-12-31 23:00", freq="h", tz="UTC")
    days, size = Days(index), pd.Series(np.linspace(4e3, 32e3, len(index)), index)
    clear = np.random.default_rng(0).uniform(0.6, 1, len(days.dates))[days.day]
    panels = size * np.cos(np.pi * (days.hour - 12) / 12).clip(0) * clear
    output = 25e3 * np.log1p(panels / 25e3) if flattening else panels
    effective = output.rolling(8760, center=True, min_periods=1).mean()
    assert fit_flattening(days, output / size * 1e4, size * 0 + 1e4, 25e3) == pytest.approx(PRIOR)  # no growth
    monkeypatch.setattr("ppa_nb.outlook.weather.flattening.PRIOR_DEVIATION", 100)
    assert fit_flattening(days, output, effective, 25e3) == pytest.approx(flattening, abs=0.1)


def test_growing_twice_is_growing_once_by_the_product():
    once = grown_output(np.array([0.0, 10, 2e4]), 6, 0.8, 25e3)
    assert grown_output(grown_output(np.array([0.0, 10, 2e4]), 2, 0.8, 25e3), 3, 0.8, 25e3) == pytest.approx(once)
    assert once[:2] == pytest.approx([0, 60], rel=0.001) and once[2] < 4 * 2e4


def test_a_larger_fleet_is_flatter_unless_batteries_take_its_peak_and_a_plant_keeps_its_yield(outlook):
    small, large, stored = (
        paths(outlook, capacity_gw=gw).path(0, 0) for gw in ({"solar": 20}, {"solar": 60}, {"solar": 60, "battery": 20})
    )
    assert large.solar.max() / small.solar.max() < large.solar.sum() / small.solar.sum() < 3
    assert stored.solar.max() > large.solar.max()
    assert large.factor_solar.sum() == pytest.approx(small.factor_solar.sum(), rel=0.002)


@pytest.mark.parametrize(("weather", "count", "tolerance"), [("seasonal", 1, 1e-3), ("simulated", 20, 0.012)])
def test_stated_outputs_are_met_in_the_mean(outlook, weather, count, tolerance):
    keys = {"solar_twh": {2027: 40, 2029: 80}, "wind_twh": 90, "capacity_gw": {"wind_onshore": 30, "wind_offshore": 6}}
    made = paths(outlook, 2029, weather=weather, **keys)
    mean = sum(made.path(0, number) for number in range(count)) / count
    assert twh(mean.solar) == pytest.approx([40, 60, 80], rel=tolerance)
    assert twh(mean.wind_onshore + mean.wind_offshore) == pytest.approx([90] * 3, rel=2 * tolerance)
    assert (mean.capacity_wind_onshore / mean.capacity_wind_offshore).to_numpy() == pytest.approx(5)
    assert made.assumptions.solar_twh.tolist() == pytest.approx([40, 60, 80])
    assert made.assumptions.solar_gw.is_monotonic_increasing and "solar_gw" not in made.defaults


def test_a_stated_month_a_fleet_of_nothing_and_a_new_fleet_at_sea(outlook):
    keys = {"solar_twh": {2027: 40, "2027-01": 3}, "wind_onshore_twh": 0, "wind_offshore_twh": 12}
    path = paths(outlook, weather="seasonal", **keys).path(0, 0)
    assert (twh(path.solar, "MS")[0], twh(path.solar)[0]) == pytest.approx((3, 40), rel=1e-3)
    assert not path.wind_onshore.any() and twh(path.wind_offshore) == pytest.approx([12], rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"solar_twh": 62_000}, "62,000 GWh is 62"),
        ({"solar_twh": 2900}, "solar_twh: 2,900 TWh a year would take a fleet of over"),
        ({"wind_twh": 60, "wind_offshore_twh": 5}, "not both"),
    ],
)
def test_a_wrong_output_is_named(outlook, keys, message):
    with pytest.raises(InputError, match=message):
        paths(outlook, **keys)


def test_an_output_far_below_the_fitted_one_gets_a_warning(outlook):
    assert "solar_twh is 0.1 in 2027" in paths(outlook, solar_twh=0.1).cautions[0]
    assert not paths(outlook, solar_twh=30).cautions


def test_a_size_of_one_kind_replaces_an_inherited_one_of_the_other(outlook):
    by_capacity, by_output = Scenario(capacity_gw={"solar": 30, "gas": 5}), Scenario(solar_twh=50)
    assert by_output.over(by_capacity).capacity_gw == {"gas": 5}
    assert by_capacity.over(by_output).solar_twh is None and Scenario().over(by_output).solar_twh == 50
    assert any("has no effect" in note for note in paths(outlook, solar_twh=50, capacity_gw={"solar": 30}).notes)


def test_spains_listed_jump_is_flagged_and_its_operators_growth_is_not(real_market):
    spain = Outlook.fit(history(real_market("ES")))

    def cautions(solar):
        return paths(spain, 2025, 2025, capacity_gw={"solar": solar}).cautions

    assert "is 41.4 GW in 2026, against 29.0 GW listed" in cautions({2025: 29, 2026: 41.4})[0]
    assert cautions(41.4) and cautions(22)
    assert not cautions({2020: 8, 2025: 29, 2026: 29 * 1.27, 2030: 150})
