"""`inspect`, and the same facts and checks in a valuation."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import ppa_nb
from ppa_nb.cli.main import app
from ppa_nb.report.html import page
from ppa_nb.valuation.case.file_checks import file_cautions

DAYS = pd.date_range("2027-06-13", periods=24 * 12, freq="h", tz="UTC")
SUN = pd.Series(3 * np.cos((DAYS.hour + 0.5 - 12.25) * np.pi / 14).to_numpy().clip(0).round(3), DAYS)
METER = "Meter;0042\nDatum;Bezug (kWh)\n" + "".join(
    f"14.06.2027 {hour:02}:{minute:02};212,5\n" for hour in range(24) for minute in (0, 15, 30, 45) if hour != 5
)


def hourly(series, name):
    return series.rename(name).tz_localize(None).to_csv(index_label="time")


def test_the_facts_of_a_meter(saved):
    found = ppa_nb.inspect(saved(METER), "ES", timezone="local")
    (facts,) = found.to_dict()["series"]
    expected = {
        "series": "load",
        "column": "Bezug (kWh)",
        "unit": "kWh, from the header",
        "clock": "Europe/Madrid, from the option timezone",
        "interval": "15 minutes",
        "first": "2027-06-13 22:00 UTC",
        "last": "2027-06-14 21:00 UTC",
        "gaps": 1,
        "first_gap": "2027-06-14 03:00 UTC",
        "total_mwh": 19.55,
        "left_out": ["line 1: 'Meter;0042'"],
    }
    assert {key: facts[key] for key in expected} == expected and not found.warnings


def test_the_command_goes_on_where_a_case_would_ask(saved, tmp_path):
    file, plot = str(saved(METER)), tmp_path / "meter.png"
    result = CliRunner().invoke(app, ["inspect", file, "--plot", str(plot)])
    assert "19.55 MWh" in result.stdout and "shown with timezone local" in result.stderr
    assert plot.read_bytes().startswith(b"\x89PNG")
    result = CliRunner().invoke(app, ["inspect", file, "--timezone", "UTC", "--stamps", "end", "--json"])
    assert json.loads(result.stdout)["series"][0]["first"] == "2027-06-14 00:00 UTC"


@pytest.mark.parametrize(
    ("content", "names", "zone"),
    [
        (hourly(SUN, "output_mw"), ["output_mw"], None),
        ("time,Bezug kWh,Einspeisung kWh\n2027-06-14T12:00Z,5,6\n", ["load", "output_mw"], None),
        ("time,area,price,solar\n2027-06-14T12:00Z,FR,5,6\n", ["price", "solar"], "FR"),
        ("Contract,TTF,ES Base\nQ1-27,30,90\nCal-28,25,70\n", ["gas_price", "base_price"], None),
        ("year,demand_twh\n2027,250\n", ["demand_twh"], None),
        ("year,solar\n2024,8000\n", ["solar capacity"], None),
        ("date,gas_price,temperature\n2024-01-15,30,4\n", ["gas_price", "temperature"], None),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, list) else "",
)
def test_what_a_file_holds_is_found(content, names, zone, saved):
    found = ppa_nb.inspect(saved(content))
    assert list(found.values) == names and found.zone == zone


def case(**changes):
    terms = {"start": "2027-06-14", "end": "2027-06-15", "price": 38}
    return {"zone": "ES", "plant": {"technology": "solar", "capacity_mw": 5}, "contract": terms} | changes


@pytest.mark.parametrize(
    ("output", "doubt"),
    [
        (SUN, None),
        (SUN.shift(2, "h"), "misses noon: its output peaks 2.0 hours after"),
        (SUN.shift(-1, "h"), "misses noon: its output peaks 1.0 hours before"),
        (SUN / 5, "peaks at 0.5988 MW, but capacity_mw is 5"),
        (SUN * 1000, "peaks at"),
        (SUN * 0 + 2, "has output at night"),
        (SUN.mask(SUN.index == DAYS[1], -50), "falls to -50 MW"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_profile_is_held_against_the_sun_and_the_plant(output, doubt, saved):
    plant = {"technology": "solar", "capacity_mw": 5, "profile": saved(hourly(output, "output_mw"), "plant.csv")}
    cautions = file_cautions(ppa_nb.load_case(case(plant=plant)))
    assert [f"plant.csv) {doubt}" in caution for caution in cautions] == [True] * bool(doubt)


@pytest.mark.parametrize(("mw", "doubtful"), [(0.85, False), (212.5, True), (0.00085, True)])
def test_a_load_is_held_against_the_deal(mw, doubtful, saved):
    cautions = file_cautions(ppa_nb.load_case(case(buyer={"load": saved(hourly(SUN * 0 + mw, "load"), "site.csv")})))
    assert ["site.csv) has a mean load" in caution for caution in cautions] == [True] * doubtful


def test_a_curve_needs_a_key_in_the_term(saved):
    for year, count in ((2026, 1), (2027, 0)):
        scenarios = {"a": {"gas_price": saved(f"month,gas_price\n{year}-01,30\n{year}-12,40\n", "gas.csv")}}
        cautions = file_cautions(ppa_nb.load_case(case(scenarios=scenarios)))
        assert ["gas.csv has no key in the term" in caution for caution in cautions] == [True] * count


def test_short_gaps_in_a_year_of_load_are_filled_and_named(saved):
    year = pd.date_range("2025-01-01", "2026-01-01", freq="h", tz="Europe/Madrid", inclusive="left")
    load = pd.Series(np.where(year.day_of_week < 5, 1.0, 0.5), year.tz_convert("UTC"))
    gappy = load.drop(load["2025-06-16 06:00":"2025-06-16 12:00"].index)
    loaded = ppa_nb.load_case(case(buyer={"load": saved(hourly(gappy, "load"))}))
    assert (loaded.load(loaded.hours) == 1).all()
    assert "lacks 7 hours of its last year, the first at 2025-06-16 06:00 UTC" in file_cautions(loaded)[0]
    with pytest.raises(ppa_nb.InputError, match="has gaps of 239 hours in its last year, the first on 2025-02-11"):
        ppa_nb.load_case(case(buyer={"load": saved(hourly(load.drop(load["2025-02-11":"2025-02-20"].index), "load"))}))


def test_a_valuation_lists_its_files(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(hourly(SUN * 0 + 50, "price"), "EUR_prices.csv")
    saved(hourly(SUN, "Output"), "plant.csv")
    plant = {"technology": "solar", "capacity_mw": 5, "profile": "plant.csv"}
    with pytest.warns(ppa_nb.PpaWarning, match="plant.csv: The column 'Output' has no unit") as raised:
        result = ppa_nb.value(case(plant=plant, scenarios={"own": {"prices": "EUR_prices.csv"}}))
    assert result.warnings == (str(raised[0].message),) and len(raised) == 1
    files = result.to_dict()["files"]
    assert [(file["file"], file["mean"]) for file in files] == [
        ("plant.csv", pytest.approx(SUN.mean(), abs=1e-6)),
        ("EUR_prices.csv", 50),
    ]
    assert "How the files were read" in (html := page(result)) and "MW, assumed" in html
