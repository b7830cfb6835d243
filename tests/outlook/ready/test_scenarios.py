"""The bundled scenarios, and the command that prints them."""

import re
import subprocess
import sys
import tomllib
from itertools import product
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ppa_nb import InputError, load_case, ready_table, scenario_toml
from ppa_nb.cli.main import app
from ppa_nb.outlook.ready.scenarios import MADE, READY_NAMES, ready_scenario, ready_zones, reference_scenario

ROOT = Path(__file__).parents[3]
YEARS = {str(year) for year in range(2025, 2051)}
CASE = """
zone = "PL"
plant = { technology = "solar", capacity_mw = 10 }
contract = { start = 2027-01-01, end = 2027-12-31, price = 50, discount_rate = 0.05 }
"""


@pytest.mark.parametrize(("zone", "name"), list(product(ready_zones(), READY_NAMES)))
def test_every_figure_has_all_years_and_a_source(zone, name):
    table, text = ready_table(zone, name), scenario_toml(zone, name)
    fleets = table.pop("capacity_gw")
    assert all(set(values) >= YEARS for values in (table | fleets).values() if isinstance(values, dict))
    assert {"solar", "battery", "electrolyser", "demand_response"} <= set(ready_scenario(zone, name).capacity_gw)
    assert len(re.findall(r"^#.*\n\w+ = ", text, re.MULTILINE)) == len(table) + len(fleets) and str(MADE) in text


def test_all_zones_share_their_fuel_prices_and_gas_meets_its_quotes():
    assert len(ready_zones()) == 14
    gas = [ready_table(zone)["gas_price"] for zone in ready_zones()]
    assert all(prices == gas[0] for prices in gas)
    months = [gas[0][f"2027-{month:02}"] for month in range(1, 13)]
    assert sum(months) / 12 == pytest.approx(gas[0]["2027"], abs=0.15)


def test_every_zone_has_its_assumptions_in_the_repository():
    assumed = tomllib.loads((ROOT / "data/scenarios/assumptions.toml").read_text(encoding="utf-8"))
    assert sorted(assumed["zones"]) == sorted(ready_zones()) and assumed["made"] == str(MADE)


def test_the_tool_makes_the_bundled_files(europe, tmp_path):
    subprocess.run([sys.executable, ROOT / "tools/scenarios.py", europe, tmp_path], check=True)
    for zone, name in product(ready_zones(), READY_NAMES):
        assert (tmp_path / name / f"{zone}.toml").read_text(encoding="utf-8") == scenario_toml(zone, name)


def test_the_printed_scenario_pastes_into_a_case():
    printed = CliRunner().invoke(app, ["scenario", "poland", "national-plans"]).stdout
    scenario = load_case(tomllib.loads(CASE + printed)).scenarios["national-plans"]
    assert scenario.capacity_gw == ready_scenario("PL", "national-plans").capacity_gw


def test_an_unknown_name_or_zone_is_named():
    with pytest.raises(InputError, match="Did you mean 'national-plans'"):
        scenario_toml("ES", "national")
    with pytest.raises(InputError, match="CH has no ready scenario"):
        scenario_toml("CH")
    assert reference_scenario("CH") is None
