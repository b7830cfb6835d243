"""Valuation in simulated weather, with a price model simple enough to know the answers of."""

import numpy as np
import pandas as pd
import pytest

import ppa_nb
from ppa_nb import InputError, PpaWarning, SolveError
from ppa_nb.data.market import save_market
from ppa_nb.data.simulated import simulated_market
from ppa_nb.data.zones import get_zone
from ppa_nb.models.card import HindcastFigure
from ppa_nb.report import terminal
from ppa_nb.report.html import page
from ppa_nb.valuation import expectation
from ppa_nb.valuation.case.timeline import timeline
from ppa_nb.valuation.correction.scaling import distort
from ppa_nb.valuation.risk.measures import sampling_error, spread
from ppa_nb.valuation.risk.model_error import DEFAULT_SPREAD, ModelError, band_coverage, fit_model_error
from ppa_nb.workflows.model_file import Model


def case(plant=None, contract=None, scenario=None, **tables):
    return {
        "zone": "ES",
        "weather_paths": 2,
        "plant": {"technology": "solar", "capacity_mw": 50} | (plant or {}),
        "contract": {"start": "2027-01-01", "end": "2027-12-31", "price": 45, "discount_rate": 0.1} | (contract or {}),
        "scenarios": {"central": {"gas_price": 30} | (scenario or {})},
    } | tables


def central(model, *parts, paths=None, seed=0, sensitivity=False, **tables):
    valued = ppa_nb.value(case(*parts, **tables), model, paths=paths, seed=seed, sensitivity=sensitivity)
    return valued.to_dict()["scenarios"]["central"]


def test_a_price_is_a_ratio_of_means_over_the_paths(model):
    loaded = ppa_nb.load_case(case({"technology": "wind_onshore"}, weather_paths=3))
    plan = model.outlook.plan(loaded.scenarios["central"], "2027-01-01", "2027-12-31")
    frames = [plan.path(7, number) for number in range(3)]
    price = np.array([model.price.simulate(frame).price.round(2) for frame in frames])
    volume = np.array([50 * frame.factor_wind_onshore for frame in frames])
    found = ppa_nb.value(loaded, model, seed=7).summary.loc["central"]
    assert found.capture_price == pytest.approx((price * volume).sum() / volume.sum(), rel=1e-12)
    assert found.npv == pytest.approx(((price - 45) * volume).mean(axis=0) @ 1.1 ** -(np.arange(8760) / 8766), rel=1e-9)


def test_a_seed_repeats_a_run_and_another_differs(model):
    assert central(model, paths=4, seed=3) == central(model, paths=4, seed=3)
    assert central(model, seed=3)["npv"] != central(model, seed=4)["npv"]


def test_paths_add_risk_and_change_nothing_else(model):
    whole = case(offers={"collar": {"floor": 30, "cap": 60}}, buyer={"load": 10})
    plain, risky = (ppa_nb.value(whole, model, paths=paths).to_dict() for paths in (None, 4))
    risk = risky["scenarios"]["central"].pop("risk")
    assert risky == plain
    assert risk["npv"]["expected_shortfall"] <= risk["npv"]["p10"] < risk["npv"]["p50"] < risk["npv"]["p90"]


def test_npv_is_zero_at_break_even_in_simulated_weather(model):
    terms = {"end": "2028-06-30", "indexation": 0.03, "green_premium": 2, "negative_prices": "suspend"}
    found = central(model, None, terms)
    assert found["suspended_mwh"] > 0
    assert central(model, None, terms | {"price": found["break_even_price"]})["npv"] == pytest.approx(0, abs=1e-5)


def test_seasonal_weather_is_one_path_with_prices_in_cents(model):
    valued = ppa_nb.value(case(scenario={"weather": "seasonal"}), model, seed=5)
    hourly, found = valued.hourly(), valued.scenarios["central"]
    assert found.weather_paths == 1 and (hourly.price == hourly.price.round(2)).all()
    assert hourly.cash_flow.sum() == pytest.approx(found.contract.total["cash_flow"])


def test_short_contracts_get_more_paths(model):
    short, long = (central(model, None, {"end": end}, weather_paths=None) for end in ("2027-12-31", "2031-12-31"))
    assert short["weather_paths"] == 5 * long["weather_paths"]
    assert 0 < short["break_even_sampling_error"] < 0.005 * short["break_even_price"]


def test_a_noisy_case_gets_more_paths_whatever_its_terms(model):
    # So much wind that its capture price is low, and so unsteady.
    plant, windy = {"technology": "wind_onshore"}, {"capacity_gw": {"wind_onshore": 21}}
    terms = {"end": "2031-12-31"}
    found = central(model, plant, terms, windy, weather_paths=None)
    assert 12 < found["weather_paths"] < 80
    assert found["break_even_sampling_error"] < 0.0033 * found["break_even_price"]
    assert found == central(model, plant, terms, windy, weather_paths=found["weather_paths"])
    other = central(model, plant, terms | {"green_premium": 50}, windy, weather_paths=None)
    assert other["weather_paths"] == found["weather_paths"]
    stated = central(model, plant | {"yield_mwh": 1e5}, terms, windy, weather_paths=None)
    assert stated["weather_paths"] > 12 and stated["volume_mwh"] == pytest.approx(5e5)
    assert "Another seed" in central(model, plant, None, windy, weather_paths=4)["notes"][-1]


def test_a_stated_yield_is_the_expected_volume(model):
    plant = {"technology": "wind_onshore", "yield_mwh": 120_000}
    assert central(model, plant, {"end": "2028-12-31"})["volume_mwh"] == pytest.approx(240_000)
    assert central(model, plant, {"end": "2027-06-30"})["volume_mwh"] == pytest.approx(60_000, rel=0.15)


def test_a_wind_profile_from_another_year_is_cannibalised(model, tmp_path):
    past = simulated_market("2019-01-01", "2019-12-31", seed=9)
    save_market(past, tmp_path)
    plant = {"technology": "wind_onshore", "profile": past.hourly.wind_onshore / 300}
    alone, usual, measured = (
        central(model, plant | choice, weather_paths=8)
        for choice in ({"fleet_correlation": 0}, {}, {"market": tmp_path})
    )
    assert alone["capture_rate"] > usual["capture_rate"] + 0.05 > measured["capture_rate"] + 0.05
    assert usual["volume_mwh"] == pytest.approx(plant["profile"].sum(), rel=0.04)
    assert any("assumed" in note and "correlation" in note for note in usual["notes"])


def test_a_wind_profile_of_one_month_gives_a_whole_year(model):
    october = simulated_market("2019-10-01", "2019-10-31", seed=9).hourly.wind_onshore.iloc[2:] / 300
    found = central(model, {"technology": "wind_onshore", "profile": october})
    assert found["volume_mwh"] == pytest.approx(8760 * october.mean(), rel=0.3)


def test_the_sensitivity_of_a_short_term_takes_few_paths(model, monkeypatch):
    runs, simulate = [], type(model.price).simulate
    monkeypatch.setattr(expectation, "CHANGES", (0.0, 0.3))
    monkeypatch.setattr(type(model.price), "simulate", lambda *given: runs.append(1) or simulate(*given))
    central(model, None, {"end": "2027-01-01"}, weather_paths=20, sensitivity=True)
    assert len(runs) == 20 + 7 * 8


def test_the_output_names_the_data_and_the_defaults(model):
    valued = ppa_nb.value(case(), model)
    text = " ".join(" ".join(block.split()) for block in terminal.blocks(valued) if isinstance(block, str))
    assert "SIMULATED" in text and "2022-12-31" in text and "Left out" in text
    defaults = valued.to_dict()["scenarios"]["central"]["defaults"]
    assert "coal_price" in defaults and "gas_price" not in defaults
    assert "simulated data" in page(valued) and "no hindcast record" in page(valued)


def test_the_models_cautions_become_warnings(model):
    with pytest.warns(PpaWarning, match="central: gas is dearer than ever. So is power. Take care.$"):
        assert ppa_nb.value(case(scenario={"gas_price": 600}), model).warnings


def test_scenarios_share_one_warning(model):
    scenarios = {"dear": {"gas_price": 600}, "usual": {}, "dearer": {"gas_price": 700}}
    with pytest.warns(PpaWarning):
        valued = ppa_nb.value(case(scenarios=scenarios), model)
    assert valued.warnings == ("Scenarios dear, dearer: gas is dearer than ever. So is power. Take care.",)


def test_a_scenario_based_on_another_is_that_one_with_its_changes(model):
    base = {"gas_price": 30, "demand_twh": 260, "capacity_gw": {"solar": 30, "wind_onshore": 20}}
    scenarios = {
        "both": {"based_on": "sunny", "gas_price": 40},
        "base": base,
        "sunny": {"based_on": "base", "capacity_gw": {"solar": 40}},
        "in full": base | {"gas_price": 40, "capacity_gw": {"solar": 40, "wind_onshore": 20}},
    }
    valued = ppa_nb.value(case(scenarios=scenarios), model)
    found, text = valued.to_dict()["scenarios"], page(valued)
    assert [text.count(f">{name}") for name in ("demand_twh", "solar_gw", "gas_price, EUR")] == [1, 2, 3]
    assert "in full has the same yearly figures as both" in text
    assert found["both"] == found["in full"] and len({result["npv"] for result in found.values()}) == 3


@pytest.mark.parametrize(
    ("name", "message"), [("centrl", "Did you mean 'central'"), ("other", "leads back"), ("loop", "leads back")]
)
def test_a_scenario_based_on_none_or_on_itself(name, message):
    with pytest.raises(InputError, match=message):
        ppa_nb.load_case(case(scenarios={"central": {}, "other": {"based_on": name}, "loop": {"based_on": "other"}}))


def test_refusals_come_before_any_simulation(model, monkeypatch):
    monkeypatch.setattr(type(model.price), "simulate", lambda *_: pytest.fail("simulated before refusing"))
    with pytest.raises(InputError, match="the case is for DE, but the model is for ES"):
        ppa_nb.value(case(zone="DE"), model)
    with pytest.raises(InputError, match="scenarios.last: demand_twh"):
        ppa_nb.value(case(scenarios={"first": {}, "last": {"demand_twh": 4000}}), model)
    impossible = {"gas_coal_correlation": 0.9, "gas_carbon_correlation": 0.9, "coal_carbon_correlation": -0.9}
    with pytest.raises(InputError, match="risk: No three prices"):
        ppa_nb.value(case(risk=impossible), model, paths=10)


def test_prices_that_are_not_numbers_are_a_failed_solve(model):
    broken = Model(model.card, model.price.model_copy(update={"gain": np.nan}), model.outlook)
    with pytest.raises(SolveError):
        ppa_nb.value(case(), broken)


def test_sensitivity_is_six_factors_of_thirteen_points(model):
    found = central(model, None, {"end": "2027-03-31"}, sensitivity=True)
    tables = {factor: pd.DataFrame(points).set_index("change") for factor, points in found["sensitivity"].items()}
    assert list(tables) == ["gas_price", "coal_price", "carbon_price", "demand", "wind", "solar"]
    for table in tables.values():
        assert table.index.tolist() == pytest.approx(np.linspace(-0.3, 0.3, 13))
        assert table.capture_price[0.0] == pytest.approx(found["capture_price"])
    assert tables["gas_price"].capture_price_change.tolist() == pytest.approx(tables["gas_price"].index, abs=1e-4)
    assert not tables["coal_price"].capture_price_change.any()
    assert (tables["demand"].npv.diff().dropna() > 0).all() and (tables["solar"].npv.diff().dropna() < 0).all()


def test_sensitivity_holds_the_plants_own_output(model):
    # With gas at zero the power is worth nothing, so the NPV would move only if the volume did.
    found = central(model, None, {"end": "2027-01-31"}, {"gas_price": 0}, sensitivity=True)
    assert [point["npv"] for point in found["sensitivity"]["solar"]] == pytest.approx([found["npv"]] * 13)


# Risk


def test_without_drivers_the_risk_paths_are_the_weather_paths(model):
    found = central(model, paths=6, weather_paths=6, risk={"drivers": [], "model_error": False})
    assert found["risk"]["npv"]["mean"] == pytest.approx(found["npv"])
    assert found["risk"]["years"]["2027"]["cash_flow"]["mean"] == pytest.approx(found["cash_flow"])
    assert found["risk"]["drivers"] is None and "24 paths" in found["risk"]["note"]


@pytest.mark.parametrize(
    ("settings", "driver"),
    [
        ({"gas_volatility": 0.6, "model_error": 0.02}, "gas_price"),
        ({"gas_volatility": 0.01, "model_error": 0.3}, "model_error"),
        ({"drivers": [], "model_error": False}, "weather"),
    ],
)
def test_the_main_driver_is_found(model, settings, driver):
    risk = central(model, None, {"end": "2027-03-31"}, paths=40, risk=settings)["risk"]
    assert risk["main_driver"] == driver and risk["drivers"][driver] > 0.6
    assert sum(risk["drivers"].values()) == pytest.approx(1)


def test_offers_share_their_paths_and_a_hedge_narrows_the_cost(model):
    offers = {"same": {}, "hedge": {"shape": "baseload", "volume_mw": 10}}
    risk = central(model, paths=10, offers=offers, buyer={"load": 10})["risk"]
    assert risk["offers"]["same"]["npv"] == risk["npv"]
    hedged = risk["offers"]["hedge"]
    assert (hedged["cost_with"]["p10"], hedged["cost_with"]["p90"]) == pytest.approx((45, 45))
    assert hedged["cost_without"]["p10"] < hedged["cost_without"]["p90"] <= hedged["cost_without"]["expected_shortfall"]


def test_risk_without_a_price_has_no_npv(model):
    risk = central(model, None, {"price": None, "end": "2027-01-31"}, paths=24)["risk"]
    assert risk["npv"] is None and risk["chance_of_loss"] is None and risk["main_driver"]
    assert risk["capture_price"]["p10"] < risk["capture_price"]["p90"]


def test_percentiles_and_expected_shortfall_by_hand():
    found = spread(np.arange(15.0)[::-1])
    assert [found[key] for key in ("p10", "p50", "p90")] == pytest.approx([1.4, 7, 12.6])
    assert found["expected_shortfall"] == pytest.approx((0 + 0.5 * 1) / 1.5)


def test_sampling_error_counts_pairs():
    draws = np.random.default_rng(0).standard_normal(400)
    assert sampling_error(np.repeat(draws, 2))["mean"] == pytest.approx(1 / 20, rel=0.15)
    assert sampling_error(np.stack([draws, -draws], axis=1).ravel())["mean"] == pytest.approx(0)


# The model's own error


def record(errors, **more):
    """Hindcast figures with these log errors of base, solar and wind, by fit and year."""
    return [
        HindcastFigure(fitted_through=fit, year=year, figure=figure, simulated=50, realised=50 * np.exp(error), **more)
        for (fit, year), row in errors.items()
        for figure, error in zip(("base", "solar", "wind"), row, strict=True)
    ]


def test_model_error_by_hand():
    figures = record({(2018, 2019): (0.1, 0.3, 0.1), (2018, 2020): (0.1, 0.3, 0.1)})
    found = fit_model_error(figures + record({(2020, 2022): (2, 2, 2)}, scored=False)).to_dict()
    wider = np.sqrt(3 / 2)
    expected = {"base_price": 0.1 * wider, "solar_capture_rate": 0.2 * wider, "wind_capture_rate": 0}
    assert found == pytest.approx(expected | {"persistence": (1 + 4 * 0.5) / 5, "hindcast_years": 2}, abs=1e-7)
    assert fit_model_error([]).to_dict()["base_price"] == DEFAULT_SPREAD[0] and fit_model_error(figures[:3]).years == 0


def test_the_band_of_a_year_ignores_that_year():
    errors = {(2018, year): (0.05, 0.05, 0.05) for year in (2019, 2020, 2021)}
    calm, wild = (band_coverage(record(errors | {(2018, 2023): (size,) * 3})) for size in (0.05, 1.0))
    assert wild.p90[wild.year == 2023].equals(calm.p90[calm.year == 2023])
    assert calm.covered.all() and wild.covered.equals(wild.year != 2023)


def test_drawn_errors_have_mean_one_and_persist():
    error, rng = ModelError(np.diag([0.2, 0.1, 0.05]) ** 2, persistence=0.6), np.random.default_rng(0)
    factors = np.array([error.draw(rng.standard_normal((3, 3))) for _ in range(3000)])
    assert factors.mean(axis=(0, 1)) == pytest.approx(1, abs=0.01)
    assert np.log(factors[:, 0]).std(axis=0) == pytest.approx([0.2, np.hypot(0.2, 0.1), np.hypot(0.2, 0.05)], rel=0.04)
    assert np.corrcoef(np.log(factors[:, :, 0]).T)[0, 1] == pytest.approx(0.6, abs=0.04)


def test_yearly_errors_reach_the_hours(simulated):
    hours = timeline(get_zone("ES"), simulated.first_day, simulated.last_day)
    price, solar, wind = (simulated.hourly[name].to_numpy() for name in ("price", "solar", "wind_onshore"))
    factors = np.array([[1.1, 0.95, 1.12], [0.9, 1.0, 0.88]])
    moved = distort(price, solar / 15_000, wind / 15_000, factors, hours)
    reached = [hours.yearly(weight * moved) / hours.yearly(weight * price) for weight in (1, solar, wind)]
    assert np.transpose(reached) == pytest.approx(factors) and (np.sign(moved) == np.sign(price)).all()
