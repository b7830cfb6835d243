"""Several zones on one path: joint weather, shared fuels, other zones' scenarios, and risk from a valuation date."""

import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from ppa_nb.core.errors import InputError
from ppa_nb.data.history import history
from ppa_nb.data.schema import FUELS
from ppa_nb.data.simulated import simulated_market
from ppa_nb.data.zones import get_zone
from ppa_nb.outlook.fitted_outlook import Outlook
from ppa_nb.outlook.joint_fit import fit_outlooks
from ppa_nb.outlook.joint_paths import JointPaths
from ppa_nb.outlook.ready.scenarios import reference_scenario
from ppa_nb.outlook.risk_drivers import ASSUMED, RiskDrivers, price_multipliers
from ppa_nb.outlook.scenario import Scenario
from ppa_nb.outlook.validation.between_zones import compare_zones


@pytest.fixture(scope="module")
def outlooks():
    """Portugal has Spain's weather, on another clock, and France a shorter record of its own."""
    spain, other = (
        history(simulated_market(first, "2022-12-31", seed=seed))
        for seed, first in enumerate(["2020-06-01", "2022-01-01"])
    )
    return fit_outlooks(
        {"ES": spain, "PT": replace(spain, zone=get_zone("PT")), "FR": replace(other, zone=get_zone("FR"))}
    )


def joint(outlooks, first=2024, last=None, zone="ES", only=None, **keys):
    return JointPaths(outlooks, zone, Scenario.parse(keys), f"{first}-01-01", f"{last or first}-12-31", only)


def test_zones_share_the_weather_that_they_shared(outlooks):
    path = joint(outlooks, 2021, 2024).path(0, 0)
    wind = path["ES"].score_wind_onshore
    assert wind.corr(path["PT"].score_wind_onshore) > 0.9 and abs(wind.corr(path["FR"].score_wind_onshore)) < 0.25
    assert [table.score_wind_onshore.std() for table in path.values()] == pytest.approx([1] * 3, abs=0.1)


def test_a_zones_weather_depends_on_no_other_zone_nor_on_the_range(outlooks):
    whole = joint(outlooks, 2023, 2024).path(3, 1)["FR"].loc["2024-02":]
    for part in (
        joint(outlooks, only=["FR"]),
        joint(outlooks, zone="FR", only=[]),
        pickle.loads(pickle.dumps(joint(outlooks))),
    ):
        assert part.path(3, 1)["FR"].wind_onshore["2024-02":].to_numpy() == pytest.approx(whole.wind_onshore, rel=2e-3)
    assert list(joint(outlooks, only=["FR"]).path(3, 1)) == ["ES", "FR"]


def test_a_zone_on_another_clock_has_the_same_hours_and_its_own_sun(outlooks):
    both, alone = joint(outlooks).path(0, 0), joint(outlooks, zone="PT", only=[]).path(0, 0)["PT"]
    assert both["PT"].index.equals(both["ES"].index) and np.isfinite(both["PT"]).all(axis=None)
    assert both["PT"].solar.iloc[1:].equals(alone.solar.iloc[:-1])


def test_fuels_are_shared_wet_years_come_together_and_outages_do_not(outlooks):
    nuclear = {"nuclear_availability": 0.8}
    made = joint(outlooks, 2005, 2024, weather="seasonal", gas_price=50, zones={"PT": nuclear}, **nuclear)
    paths = made.path(0, 0, RiskDrivers(), date(2004, 12, 1))
    assert paths["ES"].gas_price.std() > 1
    assert all(table[list(FUELS)].equals(paths["ES"][list(FUELS)]) for table in paths.values())
    spain, portugal = (paths[zone].resample("YS").mean().iloc[1:] for zone in ("ES", "PT"))
    assert spain.reservoir.corr(portugal.reservoir) > 0.7 > spain.nuclear_available.corr(portugal.nuclear_available)
    assert outlooks["FR"].risk.gas_volatility == outlooks["ES"].risk.gas_volatility != ASSUMED["gas_volatility"]


def test_another_zone_takes_its_reference_key_by_key_and_only_from_2025(outlooks):
    made = joint(outlooks, 2024, 2025, only=["FR"], zones={"FR": {"capacity_gw": {"solar": 33}}})
    path, fitted, reference = made.path(0, 0)["FR"].tz_convert("Europe/Paris"), outlooks["FR"], reference_scenario("FR")
    demand = path.load.groupby(path.index.year).sum() / 1e6
    assert demand.tolist() == pytest.approx([fitted.levels["demand_twh"], reference.demand_twh["2025"]])
    assert (path.capacity_solar == 33e3).all()
    assert (path.capacity_nuclear["2024"] == 1000 * fitted.capacity_gw["nuclear"]).all()
    assert path.capacity_nuclear["2025"].iloc[0] == pytest.approx(1000 * reference.capacity_gw["nuclear"]["2025"])
    assert "reference scenarios: FR." in made.notes[-1]


def test_scenarios_that_are_alive_together_keep_their_own_other_zones(outlooks):
    low, high = (joint(outlooks, only=["FR"], zones={"FR": {"demand_twh": twh}}) for twh in (200, 300))
    assert [made.path(0, 0)["FR"].load.sum() for made in (low, high)] == pytest.approx([200e6, 300e6])


def test_zones_are_inherited_key_by_key():
    base = Scenario.parse(
        {"zones": {"FR": {"demand_twh": 450, "capacity_gw": {"solar": 30}}, "PT": {"demand_twh": 50}}}
    )
    zones = Scenario.parse({"zones": {"France": {"capacity_gw": {"gas": 9}}}}).over(base).zones
    assert (zones["FR"].demand_twh, zones["FR"].capacity_gw, zones["PT"].demand_twh) == (
        450,
        {"solar": 30, "gas": 9},
        50,
    )


@pytest.mark.parametrize(
    ("zones", "message"),
    [
        ({"DE": {"demand_twh": 500}}, "zones.DE: the model does not hold DE, only ES, PT, FR"),
        ({"ES": {"demand_twh": 200}}, "ES is the case's own zone"),
        ({"XX": {}}, "Unknown zone 'XX'"),
        ({"FR": {}, "fr": {}}, "given twice"),
        ({"FR": {"gas_price": 30}}, "'gas_price', which holds for all zones"),
        ({"FR": {"demand": 30}}, "zones.FR: unknown key 'demand'"),
        ({"FR": {"demand_twh": 4000}}, "zones.FR: demand_twh: it comes to"),
        (["FR"], "a table by zone"),
    ],
)
def test_a_wrong_zone_is_named(outlooks, zones, message):
    with pytest.raises(InputError, match=message):
        joint(outlooks, zones=zones)


def test_a_stored_outlook_draws_the_same_path_and_a_changed_path_spoils_no_other(outlooks):
    stored = {zone: Outlook.model_validate_json(outlook.model_dump_json()) for zone, outlook in outlooks.items()}
    made = joint(stored)
    spoilt = made.path(0, 0)["ES"]
    spoilt.iloc[:, :] = 0.0
    assert made.path(0, 0)["ES"].equals(joint(outlooks).path(0, 0)["ES"])


def test_next_months_gas_is_nearly_known_and_a_far_years_is_not():
    risk, today = RiskDrivers(**ASSUMED), date(2026, 11, 26)
    gas = np.array(
        [price_multipliers(risk, 0, n, today, range(2026, 2034), dated=True)[:, 0] for n in range(0, 3000, 2)]
    )
    assert (gas[:, :11] == 1).all() and gas.mean(axis=0) == pytest.approx(1, abs=0.06)
    rate, years = np.log(2) / 2, np.array([19 / 365, 7])
    expected = 0.5 * np.sqrt(-np.expm1(-2 * rate * years) / (2 * rate))
    assert np.log(gas[:, [11, -1]]).std(axis=0) == pytest.approx(expected, rel=0.05)


def test_real_neighbours_keep_their_correlation(real_market):
    histories = {zone: history(real_market(zone), "2019-01-01") for zone in ("DE", "FR")}
    table = compare_zones(histories, fit_outlooks(histories), years=12).drop("hydro")
    assert table.real.min() > 0.2 and (table.simulated - table.real).abs().max() < 0.12
