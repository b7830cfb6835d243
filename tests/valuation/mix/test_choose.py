import json

import numpy as np
import pytest
from openpyxl import load_workbook
from typer.testing import CliRunner

import ppa_nb
from ppa_nb.cli.main import app

CASE = """
zone = "ES"
weather_paths = 2
plant = { technology = "wind_onshore", capacity_mw = 30 }
buyer = { load = 10 }
contract = { start = 2027-03-01, end = 2027-04-30, price = 50 }
offers.dearer = { price = 55 }
offers."<solar>" = { plant = { technology = "solar", capacity_mw = 20 }, price = 45, battery = { power_mw = 5, energy_mwh = 20 } }
offers.firm = { shape = "baseload", volume_mw = 5, price = 90, end = 2027-03-31 }
scenarios = { first = { gas_price = 30 }, second = { gas_price = 60 } }
"""  # noqa: E501


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    (file := tmp_path_factory.mktemp("choose") / "case.toml").write_text(CASE)
    return file


@pytest.fixture(scope="module")
def choice(case, released_model):
    with pytest.warns(ppa_nb.PpaWarning, match="rest on luck"):
        return ppa_nb.choose(case, released_model, paths=20)


@pytest.fixture(scope="module")
def released_model(request):
    return request.config.rootpath / "tests/released/model-1.json"


def test_each_deal_alone_costs_what_value_says_on_the_same_paths(case, released_model, choice):
    outcomes = ppa_nb.value(case, released_model, paths=20).scenarios["first"].outcomes
    for name, row in choice.alone.iterrows():
        cost = outcomes[name].total("cost_with")
        assert [row.mean_cost, row.expected_shortfall] == pytest.approx([cost["mean"], cost["expected_shortfall"]])
    assert choice.without.mean_cost == pytest.approx(outcomes["contract"].total("cost_without")["mean"])
    assert choice.alone.matched_share.firm == pytest.approx(0.5 * 743 / 1463)


def test_the_frontier_beats_every_deal_alone_and_is_scored_on_other_paths(choice):
    assert choice.frontier.mean_cost.iloc[0] <= min(choice.alone.mean_cost.min(), choice.without.mean_cost) + 1e-6
    assert choice.frontier.expected_shortfall.iloc[-1] <= choice.alone.expected_shortfall.min() + 1e-6
    assert ((choice.shares.dearer < 1e-6) | (choice.shares.contract > 1 - 1e-6)).all()
    assert not np.isclose(choice.frontier.held_out_mean_cost, choice.frontier.mean_cost).any()
    assert len(choice.plot().axes) == 2 and "matched_share" in repr(choice)


def test_the_command_prints_json_and_writes_a_report(case, released_model, tmp_path):
    arguments = f"choose {case} --model {released_model} --paths 20 --matched 0.6 --scenario second"
    found = json.loads(
        CliRunner().invoke(app, [*arguments.split(), "--json", "--out", tmp_path], catch_exceptions=False).stdout
    )
    assert found["scenario"] == "second" and {"mean_cost", "expected_shortfall"} <= found["without"].keys()
    assert all(mix["matched_share"] >= 0.6 and len(mix["shares"]) == 4 for mix in found["frontier"])
    page, sheets = (tmp_path / "report.html").read_text(encoding="utf-8"), load_workbook(tmp_path / "choice.xlsx")
    assert "not chosen on" in page and "A typical week" in page and "<solar>" not in page
    assert sheets["Frontier"]["B2"].value == pytest.approx(found["frontier"][0]["mean_cost"])


@pytest.mark.parametrize(
    "old, new, options, message",
    [
        ("buyer = { load = 10 }", "", {}, r"no \[buyer\]"),
        ("load = 10", "load = 0", {}, "load is zero"),
        (", price = 50", "", {}, "contract: has no price"),
        ("", "", {"paths": 8}, "no tail"),
        ("", "", {"matched": 80}, "80% as 0.8"),
        ("", "", {"scenario": "frist"}, "Did you mean 'first'"),
    ],
)
def test_bad_input_is_named(tmp_path, old, new, options, message):
    (file := tmp_path / "case.toml").write_text(CASE.replace(old, new))
    with pytest.raises(ppa_nb.InputError, match=message):
        ppa_nb.choose(file, **options)
