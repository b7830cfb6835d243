"""Plans, simulated weather and risk drivers: on a simulated market, and on the real ones where they are there."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from ppa_nb.core.errors import InputError, PpaWarning
from ppa_nb.data.calendar import calendar
from ppa_nb.data.history import history
from ppa_nb.data.schema import FUELS, FUTURE_INPUTS
from ppa_nb.outlook.fitted_outlook import Outlook
from ppa_nb.outlook.plant_profile import PlantProfile
from ppa_nb.outlook.risk_drivers import (
    ASSUMED,
    RiskDrivers,
    fit_risk,
    hydro_multipliers,
    price_multipliers,
    shocked_availability,
)
from ppa_nb.outlook.scenario import Scenario
from ppa_nb.outlook.validation.one_zone import compare_weather
from ppa_nb.outlook.weather.seasonal import lasso
from ppa_nb.paper.table5_profiles import product_lasso, profile_fits

FACTORS = ["factor_solar", "factor_wind_onshore", "factor_wind_offshore"]


@pytest.fixture(scope="module")
def record(simulated):
    return history(simulated)


@pytest.fixture(scope="module")
def outlook(record):
    return Outlook.fit(record)


@pytest.fixture(scope="module")
def real(real_market):
    """Call it with a zone's code for its history and its outlook."""
    return cache(lambda zone: (record := history(real_market(zone)), Outlook.fit(record)))


def plan(outlook, first=2027, last=None, **keys):
    return outlook.plan(Scenario.parse(keys), f"{first}-01-01", f"{last or first}-12-31")


def by(period, series):
    return series.tz_convert("Europe/Madrid").resample(period)


def hydro(path):
    return path.run_of_river + path.reservoir


@pytest.mark.parametrize("weather", ["simulated", "seasonal"])
def test_yearly_assumptions_hold_on_every_path(outlook, weather):
    keys = {"demand_twh": {2027: 200, 2029: 240}, "hydro_twh": {2027: 9, 2029: 21}, "gas_price": {2027: 40, 2029: 20}}
    path = plan(outlook, 2027, 2029, weather=weather, nuclear_availability=0.7, **keys).path(3, 5)
    assert set(FUTURE_INPUTS) <= set(path) and np.isfinite(path).all(axis=None)
    assert by("YS", path.load).size().tolist() == [8760, 8784, 8760]
    assert by("YS", path.load).sum().to_numpy() == pytest.approx([200e6, 220e6, 240e6])
    assert by("YS", hydro(path)).sum().to_numpy() == pytest.approx([9e6, 15e6, 21e6])
    assert by("YS", path.gas_price).agg(set).tolist() == [{40}, {30}, {20}]
    available = by("D", path.nuclear_available / path.capacity_nuclear).max()
    assert available.resample("YS").mean().to_numpy() == pytest.approx(0.7) and available.max() <= 1


def test_monthly_assumptions_hold(outlook):
    keys = {"demand_twh": {"2027-03": 25, 2027: 230}, "hydro_twh": {"2027-02": 2, "2027-10": 0.5}}
    made = plan(outlook, nuclear_availability={"2027-01": 1, "2027-03": 0}, **keys)
    path = made.path(0, 0)
    assert by("MS", path.load).sum().iloc[2] == pytest.approx(25e6) and path.load.sum() == pytest.approx(230e6)
    assert by("MS", hydro(path)).sum().iloc[[1, 9]].to_numpy() == pytest.approx([2e6, 0.5e6])
    assert hydro(path).sum() / 1e6 == pytest.approx(made.assumptions.hydro_twh[2027])
    assert by("MS", path.nuclear_available).mean().iloc[:4].to_numpy() == pytest.approx([6000, 3000, 0, 0], abs=1e-6)


def test_a_part_of_a_year_is_cut_from_the_whole(outlook):
    scenario = Scenario(demand_twh=250, hydro_twh=10)
    part = outlook.plan(scenario, "2028-03-26", "2028-10-29").path(1, 2, RiskDrivers())
    whole = outlook.plan(scenario, "2026-01-01", "2029-12-31").path(1, 2, RiskDrivers())
    assert by("D", part.load).size().iloc[[0, -1]].tolist() == [23, 25]
    assert ((part - whole.loc[part.index]).abs().max() <= 0.01 * whole.abs().max()).all()


def test_paths_repeat_differ_mirror_and_are_shared_by_scenarios(outlook):
    made = plan(outlook)
    path = made.path(0, 0)
    pd.testing.assert_frame_equal(path, pickle.loads(pickle.dumps(made)).path(0, 0))
    assert (made.path(0, 1).score_solar == -path.score_solar).all()
    for other in (made.path(1, 0), made.path(0, 2)):
        assert abs(other.score_wind_onshore.corr(path.score_wind_onshore)) < 0.25
    other = plan(outlook, demand_twh=300, capacity_gw={"wind_onshore": 0}).path(0, 0)
    assert other.factor_wind_onshore.equals(path.factor_wind_onshore) and not other.wind_onshore.any()
    with pytest.raises(InputError, match="cannot be negative"):
        made.path(-1, 0)


def test_changing_a_path_does_not_change_the_next(outlook):
    made = plan(outlook, weather="seasonal")
    before = made.path(0, 0).copy()
    path = made.path(0, 0)
    path.iloc[:] = 0.0
    pd.testing.assert_frame_equal(made.path(5, 7), before)


@pytest.mark.parametrize(
    ("name", "columns"),
    [("demand", ["load"]), ("solar", ["solar"]), ("wind", ["wind_onshore", "wind_offshore"])]
    + [(name, [name]) for name in FUELS],
)
def test_a_sensitivity_scales_its_columns_and_nothing_else(outlook, name, columns):
    scenario = Scenario(capacity_gw={"wind_offshore": 2})
    base, scaled = (
        outlook.plan(s, "2027-01-01", "2027-01-31").path(0, 0) for s in (scenario, scenario.scaled(name, 1.3))
    )
    base[columns] *= 1.3
    pd.testing.assert_frame_equal(scaled, base)


def test_left_out_assumptions_keep_their_recent_level_and_say_so(record, outlook):
    made, last_year = plan(outlook, 2045, gas_price=50), record.frame.iloc[-8760:]
    path = made.path(0, 0)
    for name in ("load", "coal_price", "rest"):
        assert path[name].mean() == pytest.approx(last_year[name].mean(), rel=0.005)
    assert set(path.capacity_solar) == {16000} and not path.capacity_battery.any()
    assert "coal_price" in made.defaults and "gas_price" not in made.defaults
    assert "coal" in made.notes[0] and "gas 50" not in made.notes[0] and "No batteries" in made.notes[1]


def test_rest_and_run_of_river_follow_their_capacity(outlook):
    base = plan(outlook, weather="seasonal").path(0, 0)
    grown = plan(outlook, weather="seasonal", capacity_gw={"biomass": 1.2, "run_of_river": 3}).path(0, 0)
    assert grown.rest.to_numpy() == pytest.approx(2 * base.rest.to_numpy())
    assert grown.run_of_river.sum() == pytest.approx(2 * base.run_of_river.sum())
    none = plan(outlook, capacity_gw={"reservoir": 0, "run_of_river": 0}).path(0, 0)
    assert (hydro(none) == 0).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"demand_twh": {"2027-01": 230}}, "a month's total under a month"),
        ({"demand_twh": 18}, "a year's total under a year"),
        ({"capacity_gw": {"import": 1500}}, "capacity_gw.import: .* 1,500 MW is 1.5"),
        ({"hydro_twh": 400}, "hydro_twh: .* at most"),
        ({"nuclear_availability": {2027: 0.99, "2027-05": 0.5}}, "would have to exceed 1"),
    ],
)
def test_values_out_of_proportion_to_the_zone_are_refused(outlook, keys, message):
    with pytest.raises(InputError, match=message):
        plan(outlook, **keys)


def test_simulated_weather_averages_to_the_seasonal_profile(outlook):
    made, smooth = plan(outlook), plan(outlook, weather="seasonal").path(0, 0)
    mean = sum(made.path(0, number) for number in range(30)) / 30
    for name in (*FACTORS, "temperature", "load"):
        assert by("QS", mean[name]).mean().to_numpy() == pytest.approx(
            by("QS", smooth[name]).mean().to_numpy(), rel=0.03
        )


def test_solar_follows_the_sun_and_load_the_local_calendar(record, outlook):
    path = plan(outlook, weather="seasonal").path(0, 0)
    when = calendar(record.zone, path.index)
    for month in (1, 7):
        days = path[when.month == month]
        assert np.average(days.index.hour, weights=days.solar) == pytest.approx(11.5, abs=0.05)
        assert days.load.groupby(when.hour).mean().idxmax() == 15
    assert not path.solar[path.index.hour == 0].any()
    assert path.load["2027-10-12"].mean() < 0.93 * path.load["2027-10-13"].mean()  # Spain's national day, a Tuesday


def test_offshore_wind_without_a_record_is_borrowed_and_flagged(outlook):
    assert plan(outlook, weather="seasonal").path(0, 0).factor_wind_offshore.mean() == pytest.approx(0.4, abs=0.02)
    assert not any("offshore" in note for note in plan(outlook).notes)
    assert "assumed capacity factor of 40%" in plan(outlook, capacity_gw={"wind_offshore": 3}).notes[-1]


def test_a_zone_without_some_plants_fits_but_cannot_simulate_them(simulated):
    absent = ["solar", "nuclear", "run_of_river", "reservoir", "biomass"]
    market = replace(simulated, **{n: getattr(simulated, n).drop(columns=absent) for n in ("hourly", "capacity")})
    bare = Outlook.fit(history(market, "2022-01-01"))
    path = plan(bare, capacity_gw={"nuclear": 2}).path(0, 0, RiskDrivers().only("fuel", "hydro"))
    assert np.isfinite(path).all(axis=None) and path.nuclear_available.mean() == pytest.approx(1700)
    with pytest.raises(InputError, match="fitted without solar"):
        plan(bare, capacity_gw={"solar": 5})


def test_stopped_nuclear_stays_stopped(simulated):
    hourly = simulated.hourly.copy()
    hourly.loc["2022-04-15":, "nuclear"] = 0.0
    stopped = Outlook.fit(history(replace(simulated, hourly=hourly)))
    assert not plan(stopped).path(0, 0, RiskDrivers()).nuclear_available.any()


@pytest.mark.parametrize("last", ["2021-03-14", "2021-05-31", "2021-11-15"])
def test_a_short_history_warns_and_stays_sensible(simulated, last):
    with pytest.warns(PpaWarning, match="do not cover every season"):
        short = Outlook.fit(history(simulated, "2021-03-01", last))
    made = plan(short)
    path = made.path(0, 0, RiskDrivers())
    assert np.isfinite(path).all(axis=None) and "every season" in made.notes[-1]
    assert 0.1 < path.factor_solar.mean() < 0.3 and 0.12 < path.factor_wind_onshore.mean() < 0.45
    assert path.load.between(12_000, 40_000).all()


def test_too_short_a_history_is_refused(simulated):
    with pytest.raises(InputError, match="has 5 days .* Fit on a longer range"):
        Outlook.fit(history(simulated, "2021-03-01", "2021-03-05"))


def test_long_gaps_are_not_learned_as_zeros(simulated, outlook):
    hourly, daily = simulated.hourly.copy(), simulated.daily.copy()
    hourly.loc["2022-06-01":"2022-08-15", ["solar", "load", "reservoir"]] = np.nan
    daily.loc["2021-02-01":"2021-03-01", "temperature"] = np.nan
    gappy = Outlook.fit(history(replace(simulated, hourly=hourly, daily=daily)))
    whole, holed = (
        plan(model, weather="seasonal").path(0, 0)["2027-07":"2027-07"].mean() for model in (outlook, gappy)
    )
    assert holed[["solar", "load"]].to_numpy() == pytest.approx(whole[["solar", "load"]].to_numpy(), rel=0.05)


def test_a_model_survives_json_and_a_damaged_one_is_refused(outlook):
    stored = outlook.model_dump_json()
    pd.testing.assert_frame_equal(plan(Outlook.model_validate_json(stored)).path(0, 0), plan(outlook).path(0, 0))
    for damage in (
        lambda data: data["levels"].pop("gas_price"),
        lambda data: data["noise"]["loadings"].pop(),
        lambda data: data["fleets"]["solar"]["spread"]["quantiles"].pop(),
        lambda data: data["demand"]["seasonal"].update(harmonics=2),
    ):
        damage(data := json.loads(stored))
        with pytest.raises(ValidationError):
            Outlook.model_validate(data)


def test_importing_the_simulation_loads_no_heavy_library():
    code = "import sys, ppa_nb.outlook.scenario_paths, ppa_nb.outlook.plant_profile; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"sklearn", "scipy.stats", "scipy.signal", "matplotlib"} & set(loaded)


def test_each_driver_moves_its_own_columns_as_it_does_among_all(outlook):
    made = plan(outlook, 2027, 2028, nuclear_availability=0.8)
    calm, everything = made.path(2, 4), made.path(2, 4, RiskDrivers())
    moved = {"hydro": ["run_of_river", "reservoir"], "nuclear": ["nuclear_available"]}
    for driver, columns in (moved | {"fuel": list(FUELS[:2]), "carbon": ["carbon_price"]}).items():
        assert (calm[columns] != everything[columns]).any().all()
        pd.testing.assert_frame_equal(made.path(2, 4, RiskDrivers().only(driver)), calm.assign(**everything[columns]))
    pd.testing.assert_frame_equal(made.path(2, 4, RiskDrivers().only()), calm)


def test_drivers_keep_their_mean_and_have_the_stated_spread():
    risk, numbers = RiskDrivers(**ASSUMED), range(2000)
    prices = np.array([price_multipliers(risk, 0, n, date(2024, 12, 31), range(2025, 2031)) for n in numbers])
    assert prices.mean(axis=(0, 1)) == pytest.approx(1, abs=0.02)
    rate = np.log(2) / 2
    expected = 0.5 * np.sqrt((1 - np.exp(-2 * rate * np.array([1, 6]))) / (2 * rate))
    assert np.log(prices[:, [11, 71], 0]).std(axis=0) == pytest.approx(expected, rel=0.06)
    assert np.corrcoef(np.log(prices[:, 30].T)) == pytest.approx(risk.correlation(), abs=0.08)
    wet = hydro_multipliers(risk, np.random.default_rng(0).standard_normal(8000))
    assert (wet.mean(), np.log(wet).std()) == pytest.approx((1, 0.15), abs=0.007)
    shares = np.array(
        [shocked_availability(risk, 0, n, np.array([0.7, 0.95]), np.array([2027, 2028])) for n in numbers]
    )
    assert shares.mean(axis=0) == pytest.approx([0.7, 0.95], abs=0.003) and shares.max() <= 1
    assert shares[:, 0].std() == pytest.approx(0.04, rel=0.08)


def test_the_risk_fit_recovers_known_settings():
    true = RiskDrivers(**ASSUMED | {"gas_half_life_years": 1.0})
    prices = pd.DataFrame(price_multipliers(true, 1, 0, date(1999, 12, 31), range(2000, 2200)))
    fitted, assumed = fit_risk(prices, pd.Series([1.0, 2.0]), pd.Series(dtype=float))
    assert assumed == ["hydro", "nuclear"]
    assert (fitted.gas_volatility, fitted.gas_coal_correlation) == pytest.approx((0.5, 0.5), abs=0.04)
    assert fitted.gas_half_life_years == pytest.approx(1, rel=0.3)


def test_both_lassos_agree_with_scikit_learn():
    from sklearn.linear_model import Lasso
    from sklearn.preprocessing import PolynomialFeatures

    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 8))
    y = x[:, 0] - 0.5 * x[:, 1] * x[:, 2] + 0.3 * rng.standard_normal(300)
    ours = lasso(x.T @ x / 300, x.T @ y / 300, np.full((8, 1), 0.02))[:, 0]
    assert ours == pytest.approx(Lasso(0.02, fit_intercept=False, tol=1e-9).fit(x, y).coef_, abs=1e-4)
    base, products = np.column_stack([np.ones(300), x]), PolynomialFeatures(2).fit_transform(x)
    *_, matrix = product_lasso(base, y, [0.3, 0.1, 0.02])
    assert ((base @ matrix) * base).sum(axis=1) == pytest.approx(
        Lasso(0.02).fit(products, y).predict(products), abs=0.02
    )


def test_the_papers_profile_models_find_the_seasons_but_not_the_wind(record):
    table = profile_fits(record, harmonics=3, hours=(0, 8, 12), search_hours=1)
    assert table.r2_original.solar > 0.7 and table.r2_original.temperature > 0.5 and table.r2.wind_onshore < 0.3
    assert (table.mae <= table.rmse).all() and table.unit.load == "MW"


@pytest.fixture(scope="module")
def farm(record):
    """A made-up 30 MW wind farm that shares part of the fleet's weather, and is often idle or at full power."""
    fleet = record.frame.wind_onshore
    return ((fleet + np.roll(fleet, 24 * 365)) / 300 - 12).clip(0, 30)


def test_a_mapped_profile_keeps_its_distribution_and_follows_the_fleet(record, outlook, farm):
    profile = PlantProfile.fit(farm, "wind_onshore", "ES", history=record)
    assert 0.6 < profile.correlation < 0.8 and not profile.notes
    made = plan(outlook, 2027, 2036)
    paths = [made.path(0, number) for number in (0, 1)]
    mapped = pd.concat(pd.Series(profile.output(path, 0, n), path.index) for n, path in enumerate(paths))
    levels = [0, 0.1, 0.5, 0.9, 1]
    assert mapped.quantile(levels).to_numpy() == pytest.approx(farm.quantile(levels).to_numpy(), abs=0.6)
    assert mapped.mean() == pytest.approx(farm.mean(), rel=0.05)
    ours, its = (
        series[series.index.month.isin((11, 12, 1, 2))].mean() - series[series.index.month.isin((5, 6, 7, 8))].mean()
        for series in (mapped, farm)
    )
    assert 0.7 * its < ours < its  # pooling each month with its neighbours flattens the seasons a little
    assert mapped.autocorr(6) == pytest.approx(farm.autocorr(6), abs=0.08)
    drawn, past = pd.concat(paths).wind_onshore, record.frame.wind_onshore
    assert np.corrcoef(mapped, drawn)[0, 1] == pytest.approx(farm.corr(past), abs=0.1)
    # What cannibalises a plant is how much more the fleet produces in the hours in which the plant does.
    crowding = np.average(drawn, weights=mapped) / drawn.mean()
    assert crowding == pytest.approx(np.average(past, weights=farm) / past.mean(), abs=0.04)


def test_a_profiles_correlation_can_be_stated_and_its_size_does_not_matter(outlook, farm):
    path = plan(outlook, 2027, 2030).path(0, 0)
    alone, tied = (PlantProfile.fit(farm, "wind_onshore", "ES", rho).output(path, 0, 0) for rho in (0, 1))
    assert abs(np.corrcoef(alone, path.score_wind_onshore)[0, 1]) < 0.12
    assert np.corrcoef(tied, path.score_wind_onshore)[0, 1] > 0.85
    assert PlantProfile.fit(3 * farm, "wind_onshore", "ES", 0).output(path, 0, 0) == pytest.approx(3 * alone)
    assumed = PlantProfile.fit(farm, "wind_onshore", "ES")
    assert "assumed to be 0.75" in assumed.notes[0]
    smooth = assumed.output(plan(outlook, weather="seasonal").path(0, 0), 0, 0)
    assert smooth.mean() == pytest.approx(farm.mean(), rel=0.005)


def test_a_summers_profile_takes_its_winter_from_the_fleet(record, outlook):
    whole = 50 * record.frame.solar / record.frame.capacity_solar
    profile = PlantProfile.fit(whole["2022-05":"2022-08"], "solar", "ES", outlook=outlook)
    path = plan(outlook, weather="seasonal").path(0, 0)
    output = pd.Series(profile.output(path, 0, 0), path.index)
    assert "lacks 8 of the 12 months" in profile.notes[0] and not output[output.index.hour == 0].any()
    assert output.mean() == pytest.approx(whole.mean(), rel=0.05)
    assert output["2027-12"].mean() == pytest.approx(whole[whole.index.month == 12].mean(), rel=0.12)


def test_a_profile_that_cannot_be_used_is_refused(farm):
    for series, message in ((farm[:100], "too few"), (0 * farm, "no output"), (farm.tz_localize(None), "time zone")):
        with pytest.raises(InputError, match=message):
            PlantProfile.fit(series, "wind_onshore", "ES")
    with pytest.raises(InputError, match="from -1 to 1"):
        PlantProfile.fit(farm, "wind_onshore", "ES", 75)


@pytest.mark.parametrize("zone", ["ES", "DE", "FR"])
def test_simulated_years_agree_with_real_ones(real, zone):
    record, outlook = real(zone)
    assert len(outlook.model_dump_json()) < 150_000
    table = compare_weather(record, outlook, years=12)
    statistic = table.index.get_level_values("statistic")
    unitless = statistic.str.contains("persistence|,")
    sizes = table[~unitless & ~statistic.isin(["hourly change", "5th percentile", "deviation of yearly means"])]
    assert (sizes.simulated / sizes.real).between(0.85, 1.15).all()
    assert (table.simulated - table.real)[unitless].abs().max() < 0.17


def test_real_breaks_are_handled(real):
    germany, spain, france = (real(zone)[1] for zone in ("DE", "ES", "FR"))
    path = plan(germany).path(0, 0)
    assert not path.nuclear_available.any() and not path.reservoir.any() and 5500 < path.rest.mean() < 6500
    assert plan(spain).path(0, 0).rest.mean() < 400
    assert spain.fleets["wind_offshore"].borrowed and not france.fleets["wind_offshore"].borrowed


def test_spains_night_output_does_not_grow_with_its_solar_fleet(real):
    unflattened = real("ES")[1].model_copy(update={"flattening": 0.0})
    now, later = (plan(unflattened, weather="seasonal", capacity_gw={"solar": gw}).path(0, 0) for gw in (29, 87))
    night = now.index.hour == 23
    assert later.solar[night].mean() == pytest.approx(now.solar[night].mean(), rel=0.2)
    assert later.solar.sum() == pytest.approx(3 * now.solar.sum(), rel=0.001)


def test_a_wet_spanish_year_is_more_concentrated_than_a_dry_one(real):
    def wettest_months(twh):
        made = plan(real("ES")[1], hydro_twh=twh)
        return np.mean([by("MS", hydro(made.path(0, n))).sum().nlargest(3).sum() / twh for n in range(20)])

    assert wettest_months(38) > 1.03 * wettest_months(19)
