"""Calendars, gaps and breaks, on the simulated market."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ppa_nb import InputError
from ppa_nb.data.calendar import calendar, hours
from ppa_nb.data.history import history, observed_inputs
from ppa_nb.data.zones import get_zone

SPAIN = get_zone("ES")


def without(market, names, first, last):
    hourly = market.hourly.copy()
    hourly.loc[first:last, names] = np.nan
    return replace(market, hourly=hourly)


@pytest.mark.parametrize(
    ("first", "last", "count"),
    [
        ("2024-03-31", "2024-03-31", 23),
        ("2024-10-27", "2024-10-27", 25),
        ("2024-02-01", "2024-02-29", 29 * 24),
        ("2024-01-01", "2024-12-31", 8784),
        ("2100-01-01", "2100-12-31", 8760),
    ],
)
def test_local_days_have_their_hours(first, last, count):
    assert len(hours(SPAIN, first, last)) == count


def test_the_calendar_is_local_and_the_index_is_utc():
    autumn = calendar(SPAIN, hours(SPAIN, "2024-10-27", "2024-10-27"))
    assert autumn.index[0] == pd.Timestamp("2024-10-26 22:00", tz="UTC")
    assert autumn.hour.tolist()[:5] == [0, 1, 2, 2, 3]
    unity_day = hours(SPAIN, "2024-10-03", "2024-10-03")
    assert calendar(get_zone("DE"), unity_day).holiday.all()
    assert not calendar(SPAIN, unity_day).holiday.any()


def test_a_short_gap_is_filled_and_a_long_one_left_out(simulated):
    market = without(simulated, "gas", "2021-03-01 10:00", "2021-03-01 12:00")
    record = history(without(market, "solar", "2021-06-01", "2021-06-02"))
    ends = simulated.hourly.gas[["2021-03-01 09:00Z", "2021-03-01 13:00Z"]]
    assert record.frame.gas["2021-03-01 11:00Z"] == pytest.approx(ends.mean())
    assert record.frame.solar["2021-06-01":"2021-06-02"].isna().all()
    assert (record.filled.sum(), (~record.usable).sum()) == (3, 48)
    assert "3 hours had a gap" in record.notes[0] and "48 hours are unknown" in record.notes[1]


def test_a_price_is_never_filled(simulated):
    assert (~history(without(simulated, "price", "2021-03-01 10:00", "2021-03-01 10:00")).usable).sum() == 1


def test_an_unreported_year_leaves_a_category_out_of_the_sums(simulated):
    record = history(without(simulated, "biomass", "2021-12-31 23:00", None))
    assert record.usable.all()
    assert record.frame.rest.iloc[[0, -1]].tolist() == [450, 0]
    assert record.notes == ("biomass is not reported in 2022 and is left out of the sums there.",)


def test_pumps_that_report_only_their_running_direction(simulated):
    night = simulated.hourly.index.hour < 12
    pumps = {"pumped_consumption": np.where(night, 100, np.nan), "pumped_generation": np.where(night, np.nan, 70)}
    record = history(replace(simulated, hourly=simulated.hourly.assign(**pumps)))
    net = record.frame.residual_demand - history(simulated).frame.residual_demand
    np.testing.assert_allclose(net, np.where(night, -100, 70))


def test_a_direction_that_is_silent_for_months_is_unknown_and_not_idle(simulated):
    night, december = simulated.hourly.index.hour < 12, simulated.hourly.index >= "2022-12-01"
    pumps = {"pumped_consumption": np.where(night, 100, 0), "pumped_generation": np.where(december, 70, np.nan)}
    record = history(replace(simulated, hourly=simulated.hourly.assign(**pumps)))
    assert not record.reported.pumped_generation.any()
    np.testing.assert_allclose(record.frame.pumping_load, pumps["pumped_consumption"])


def test_a_peak_stands_in_for_a_missing_capacity_but_not_for_solar(simulated):
    record = history(replace(simulated, capacity=simulated.capacity.drop(columns="coal")))
    assert (record.frame.capacity_coal == simulated.hourly.coal.max()).all()
    assert "coal has no listed capacity" in record.notes[0]
    with pytest.raises(InputError, match="no 'solar' capacity"):
        history(replace(simulated, capacity=simulated.capacity.drop(columns="solar")))


def test_a_forecast_fills_a_small_categorys_long_gap_and_names_a_large_ones(simulated):
    inputs, filled = observed_inputs(
        without(simulated, "biomass", "2022-02-01", "2022-04-30"), "2022-03-01", "2022-12-31"
    )
    assert (inputs.rest == 450).all()
    assert filled[:"2022-04-30"].all() and not filled["2022-05-01":].any()
    with pytest.raises(InputError, match="'gas' is unknown for 89 days"):
        observed_inputs(without(simulated, "gas", "2022-02-01", "2022-04-30"), "2022-03-01", "2022-12-31")


@pytest.mark.parametrize(
    ("zone", "mean_price", "note"), [("ES", 63.0, "biomass is not reported"), ("DE", 78.5, "hours are unknown")]
)
def test_the_real_markets_load_with_their_breaks(real_market, zone, mean_price, note):
    record = history(real_market(zone))
    assert len(record.frame) == 87672 and record.usable.mean() > 0.95
    assert record.frame.price.iloc[-8784:].mean() == pytest.approx(mean_price, abs=0.1)
    assert note in " ".join(record.notes)


def test_fleets_that_stop_are_unknown_and_not_closed(simulated):
    record = history(without(simulated, ["nuclear", "gas", "biomass"], "2022-04-28 22:00", None))
    assert record.reported[["nuclear", "gas", "biomass"]].all(axis=None)
    assert record.frame.loc["2022-05":, ["nuclear", "rest", "trade"]].isna().all(axis=None)
    assert str(record.last_usable_day) == "2022-04-28" and record.frame.solar.notna().all()
    assert "no values of nuclear, gas, biomass from 2022-04-29 on" in " ".join(record.notes)


def test_a_fleet_that_stops_and_is_listed_at_zero_has_closed(simulated):
    market = without(simulated, "nuclear", "2022-04-15", None)
    record = history(replace(market, capacity=market.capacity.assign(nuclear=[6000, 6000, 0])))
    assert record.usable.all() and record.frame.nuclear["2022-05":].max() == 0
    assert record.frame.nuclear["2022-03"].min() > 0


def test_a_fleet_that_moves_into_another_category_is_left_out(simulated):
    hourly = simulated.hourly.copy()
    hourly.loc["2021-12-31 23:00":, "run_of_river"] += hourly.reservoir
    record = history(without(replace(simulated, hourly=hourly), "reservoir", "2021-12-31 23:00", None))
    assert record.usable.all() and not record.reported.reservoir.iloc[-1]
    assert record.frame.trade.abs().max() < 1


def test_pumping_that_stops_takes_its_usual_profile(simulated):
    pumping = np.where(simulated.hourly.index.tz_convert("Europe/Madrid").hour < 6, 300.0, 0)
    market = replace(simulated, hourly=simulated.hourly.assign(pumped_consumption=pumping))
    record = history(without(market, "pumped_consumption", "2022-03-01", None))
    np.testing.assert_allclose(record.frame.pumping_load, pumping)
    assert record.filled["2022-03":].all() and not record.filled[:"2022-02"].any()


def test_a_zone_without_temperature_or_coal_quotes_is_usable_with_notes(simulated):
    record = history(replace(simulated, daily=simulated.daily.drop(columns=["temperature", "coal_price"])))
    assert record.usable.all() and not record.has_temperature.any()
    assert record.frame.temperature["2021-07"].mean() > record.frame.temperature["2021-01"].mean() + 10
    assert [note.split()[0] for note in record.notes] == ["temperature", "coal_price"]
    with pytest.raises(InputError, match="no values for 'gas_price'"):
        history(replace(simulated, daily=simulated.daily.drop(columns="gas_price")))


def test_wind_farms_that_draw_power_in_a_calm_count_as_idle(simulated):
    hourly = simulated.hourly.assign(wind_onshore=simulated.hourly.wind_onshore - 2000)
    assert history(replace(simulated, hourly=hourly)).frame.wind_onshore.min() == 0


def test_a_partial_solar_series_is_scaled_up_and_the_balance_kept(simulated):
    real = simulated.hourly
    hidden = real.assign(solar=0.02 * real.solar, other=100 + 0.6 * real.solar, load=real.load - 0.38 * real.solar)
    record = history(replace(simulated, hourly=hidden))
    assert record.frame.solar.sum() == pytest.approx(real.solar.sum(), rel=0.15)
    assert (record.frame.other - 100).abs().sum() < 0.05 * real.solar.sum()
    np.testing.assert_allclose(record.frame.trade, -100, atol=0.1)


def test_an_hour_of_the_next_day_does_not_extend_the_record(simulated):
    assert str(history(replace(simulated, hourly=simulated.hourly[:"2021-12-31 23:00"])).last_day) == "2021-12-31"
