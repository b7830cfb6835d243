"""Faults are made on purpose, in real markets and in a simulated one, and must be found. Clean data must pass."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from ppa_nb.cli.main import app
from ppa_nb.data.calendar import local
from ppa_nb.data.checks.summary import check
from ppa_nb.data.market import load_market, save_market
from ppa_nb.data.schema import CATEGORIES

GENERATION, BOTH = list(CATEGORIES), ["load", *CATEGORIES]


def late(table, _):
    return table.shift(1)


def first_quarter(table, _):
    return 0.625 * table + 0.375 * table.shift(1)


def swapped(table, zone):
    clock = local(zone, table.index)
    early = clock.day <= 12
    parts = {"month": np.where(early, clock.day, clock.month), "day": np.where(early, clock.month, clock.day)}
    other = pd.to_datetime(pd.DataFrame({"year": clock.year, "hour": clock.hour} | parts))
    return table.set_axis(clock)[~clock.duplicated()].reindex(other).set_axis(table.index)


def every_third_day_late(table, _):
    return table.mask(pd.Series(table.index.day_of_year % 3 == 0, table.index), table.shift(1), axis=0)


def times(factor):
    return lambda table, _: table * factor


def spoilt(market, change, names, first=None, last=None):
    hourly, names = market.hourly.copy(), market.hourly.columns.intersection(names)
    hourly.loc[first:last, names] = change(hourly[names], market.zone).loc[first:last]
    return replace(market, hourly=hourly)


def faults(market):
    return {(finding.kind, finding.series) for finding in check(market).findings if finding.fault}


@pytest.mark.parametrize("zone", ["ES", "DE", "FR"])
def test_real_markets_have_only_warnings(real_market, zone):
    result = check(real_market(zone))
    assert result.faults == [] and {"gap", "capacity", "spike", "break"} <= {f.kind for f in result.findings}


@pytest.mark.parametrize(
    ("zone", "change", "names", "first", "last", "found"),
    [
        ("ES", swapped, BOTH, "2015", "2018", ("swap", "load")),
        ("ES", swapped, BOTH, "2017-03-01", "2017-03-21", ("swap", "generation")),
        ("ES", first_quarter, GENERATION, "2023", "2024", ("shift", "generation")),
        ("ES", first_quarter, BOTH, "2023-02-01", "2023-02-21", ("shift", "generation")),
        ("ES", first_quarter, ["load"], "2023", "2023", ("shift", "load")),
        ("FR", late, ["load"], "2023-07-21", "2023-10-31", ("shift", "load")),
        ("FR", late, ["load"], "2024-02-05", "2024-02-18", ("shift", "load")),
        ("FR", late, GENERATION, "2023-09-15", "2024-04-01", ("shift", "generation")),
        ("FR", late, GENERATION, "2024-01-20", "2024-02-09", ("shift", "generation")),
        ("FR", every_third_day_late, GENERATION, "2023-07-19", "2023-09-04", ("shift", "generation")),
        ("DE", late, ["price"], "2021", "2021", ("shift", "price")),
        ("DE", times(0.25), BOTH, "2022-05-01", "2022-05-14", ("unit", "load")),
    ],
)
def test_faults_of_public_data_sets_are_found(real_market, zone, change, names, first, last, found):
    assert found in faults(spoilt(real_market(zone), change, names, first, last))


@pytest.mark.parametrize(
    ("change", "names", "first", "last", "found"),
    [
        (late, ["load"], None, None, ("shift", "load")),
        (late, ["price"], "2021-03-01", "2021-03-28", ("shift", "price")),
        (late, ["price", *BOTH], None, None, ("shift", "generation")),
        (first_quarter, GENERATION, "2022-09-01", "2022-09-21", ("shift", "generation")),
        (swapped, ["load"], "2022", "2022", ("swap", "load")),
        (swapped, ["price"], None, None, ("swap", "price")),
        (times(0.25), ["load"], None, None, ("unit", "generation")),
        (times(0.25), BOTH, None, None, ("unit", "generation")),
        (times(4), BOTH, None, None, ("unit", "generation")),
        (times(0.5), GENERATION, "2021-06-01", "2021-06-14", ("unit", "generation")),
        (times(4), ["wind_onshore"], "2022", "2022", ("unit", "wind_onshore")),
        (times(0.001), ["price"], "2022-01-01", "2022-01-31", ("unit", "price")),
    ],
)
def test_faults_in_a_simulated_market(simulated, change, names, first, last, found):
    assert found in faults(spoilt(simulated, change, names, first, last))


def test_reservoirs_that_start_to_export_are_no_change_of_unit(simulated):
    hourly = simulated.hourly
    hydro = hourly.load * np.where(hourly.index < "2021-06-01", 0.5, 1.2)
    hourly = hourly[["price", "load"]].assign(reservoir=hydro, pumped_generation=hydro / 30, waste=50.0)
    assert "unit" not in {kind for kind, _ in faults(replace(simulated, hourly=hourly))}


def test_daily_faults(simulated):
    kelvin = simulated.daily.assign(temperature=simulated.daily.temperature + 273.15)
    assert faults(replace(simulated, daily=kelvin)) == {("unit", "temperature")}
    index = simulated.daily.index
    turned = simulated.daily.set_axis(
        [day.replace(month=day.day, day=day.month) if day.day < 13 else day for day in index]
    )
    assert {("swap", "temperature"), ("swap", "gas_price")} <= faults(replace(simulated, daily=turned.sort_index()))


@pytest.mark.parametrize(
    ("change", "name", "first", "last", "kind"),
    [
        (times(np.nan), "gas", "2021-05-01", "2021-05-20", "gap"),
        (times(1.6), "solar", None, None, "capacity"),
        (lambda table, _: table * 0 + 25000, "load", "2021-05-01", "2021-05-06", "stuck"),
        (times(5), "load", "2021-05-01 12:00", "2021-05-01 12:00", "spike"),
        (times(0.1), "nuclear", "2022", None, "break"),
    ],
)
def test_anomalies_are_only_warnings(simulated, change, name, first, last, kind):
    result = check(spoilt(simulated, change, [name], first, last))
    assert result.faults == [] and (kind, name) in {(f.kind, f.series) for f in result.findings}
    assert (kind, name) not in {(f.kind, f.series) for f in check(simulated).findings}


@pytest.mark.parametrize("names", [["price"], ["load"], ["solar"], ["load", "gas"], None])
@pytest.mark.parametrize("length", [1, 30, 24 * 9])
def test_a_folder_that_is_still_being_filled(simulated, names, length):
    hourly = simulated.hourly.iloc[5 : 5 + length].filter(names or simulated.hourly.columns)
    result = check(
        replace(simulated, hourly=hourly, daily=simulated.daily.iloc[:0, :0], capacity=simulated.capacity.iloc[:0, :0])
    )
    assert result.ok and "gas_price" in result.warnings[0] and "capacity" in result.warnings[0]


def test_the_command_exits_with_1_only_on_a_fault(simulated, tmp_path):
    half = spoilt(simulated, times(np.nan), ["gas"], "2022-07-02 11:00")
    for market, code in ((half, 0), (spoilt(half, late, ["solar"]), 1)):
        save_market(market, tmp_path)
        words = ["check", str(tmp_path), "--zone", "ES"]
        assert ("Fault: generation is shifted" in CliRunner().invoke(app, words).stdout) == bool(code)
        done = CliRunner().invoke(app, [*words, "--json", "--plot", str(tmp_path / "a.png")])
        assert done.exit_code == code and json.loads(done.stdout)["coverage"]["gas"] == {
            "2021": 1,
            "2022": pytest.approx(0.5, abs=0.001),
        }
        assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("zone", ["BE", "DK1", "DK2", "GR", "NL", "RO"])
def test_outages_clouds_and_regional_peaks_are_no_faults(markets, zone):
    if not (folder := markets.parent / "europe" / zone).is_dir():
        pytest.skip("no folder 'europe' of real markets beside MARKETS")
    result = check(load_market(folder, zone))
    assert result.faults == [] and ("partial" in {f.kind for f in result.findings}) == (zone == "NL")


def test_a_solar_series_that_holds_part_of_the_fleet_is_named(simulated):
    (finding,) = [f for f in check(spoilt(simulated, times(0.02), ["solar"])).findings if f.kind == "partial"]
    assert "solar holds only 2%" in finding.message and "Import the whole fleet's output" in finding.message


def test_neighbours_prices_decide_whether_a_price_is_shifted(simulated):
    market = spoilt(simulated, late, ["price"], "2021-03-01", "2021-03-28")
    assert not check(market, pd.DataFrame({"FR": simulated.hourly.price})).ok
    assert check(market, pd.DataFrame({"FR": market.hourly.price})).ok


def test_the_command_checks_each_zone_of_a_folder_of_markets(simulated, tmp_path):
    month = simulated.until("2021-01-31")
    save_market(month, tmp_path / "ES")
    save_market(spoilt(month, times(0.001), ["price"]), tmp_path / "FR")
    done = CliRunner().invoke(app, ["check", str(tmp_path), "--zone", "all", "--json"])
    assert done.exit_code == 1 and json.loads(done.stdout)["zones"]["ES"]["ok"]
