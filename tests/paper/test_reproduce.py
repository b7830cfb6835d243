"""The experiment notebooks through papermill on a tiny simulated market, and what decides whether they run again."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import jupytext
import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from typer.testing import CliRunner

from ppa_nb.benchmarks import Lasso
from ppa_nb.cli.main import app
from ppa_nb.core.errors import InputError
from ppa_nb.core.files import write_text
from ppa_nb.data.market import load_market, save_market
from ppa_nb.data.schema import FUELS
from ppa_nb.data.simulated import simulated_market
from ppa_nb.paper.cache import fits
from ppa_nb.paper.cache.fingerprints import code_digest
from ppa_nb.paper.figure3_forward_curves import CURVE_FILE, forward_curve, fuel_keys, yearly_curve
from ppa_nb.paper.pipeline import reproduce
from ppa_nb.paper.pipeline.reproduce import run_all
from ppa_nb.paper.pipeline.runner import NotebookRun
from ppa_nb.paper.pipeline.runs import Run, all_runs
from ppa_nb.paper.published import EXPERIMENTS, PAPER, SCENARIOS, ZONES, case_file
from ppa_nb.paper.table4_scenarios import STORIES, scenario_table, trajectory
from ppa_nb.valuation.case.case import load_case
from ppa_nb.workflows.backtest import backtest

ROOT = Path(__file__).resolve().parents[2]
SPLIT = "2022-11-01/2022-11-21/2022-12-31"
CASE = {"train": "2022-11-01/2022-12-31", "term": "2023-12-29/2024-01-03"}
TINY = {
    "markets": {"splits": SPLIT, "period": CASE["train"]},
    "merit_order": {"week": "2023-01-16"},
    "profiles": {"period": "2022-11-01/2023-06-30", "harmonics": 2, "hour_step": 12},
    "events": {"splits": SPLIT, "lockdown": "2023-01", "gas_hike": "2023-02", "war": "2023-03"},
    "hindcast": {"through": 2022},
    **dict.fromkeys(("case_study", "readings", "sensitivity"), CASE),
}


def tiny(run):
    keys = run.keys | ({"split": SPLIT} if "split" in run.keys else {})
    keys |= {"method": "lasso"} if run.notebook.stem == "hindcast" else {}
    return replace(run, keys=keys, settings=run.settings | TINY.get(run.notebook.stem, {}))


@pytest.fixture(scope="module")
def tiny_markets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("märkte {and} spaces")
    for seed, zone in enumerate(ZONES):
        save_market(simulated_market("2022-11-01", "2023-12-31", zone, seed), folder / zone)
    return folder


@pytest.fixture(autouse=True)
def one_worker(monkeypatch):
    monkeypatch.setenv("PPA_NB_WORKERS", "1")


def test_every_experiment_runs_through_papermill(tiny_markets, tmp_path):
    first = {}
    for run in all_runs(quick=True, budget=1):
        first.setdefault(run.notebook, tiny(run))
    assert set(first) == set(EXPERIMENTS.glob("*.ipynb"))
    runs = list(first.values())
    result = run_all(runs, tiny_markets, tmp_path, print)
    assert result.failed == {} and len(result.made) == len(runs)

    tables = {file.stem: pd.read_csv(file) for file in (tmp_path / "tables").iterdir()}
    assert {file.stem for file in PAPER.glob("*.csv")} <= set(tables)
    assert all(tables[name].note.str.contains("quick run").all() for name in tables.keys() - {"data", "versions"})
    figures = sorted(file.stem.split("-")[0] for file in (tmp_path / "figures").iterdir())
    assert figures == [*(f"figure{n}" for n in range(1, 6)), "overview"]
    page = result.report.read_text(encoding="utf-8")
    assert "This is a quick run" in page and "is simulated" in page and "This table is missing" not in page
    assert "nan" not in page.split() and str(tiny_markets) not in page

    market = load_market(tiny_markets / "ES", "ES")
    command = backtest(market, "2022-11-22", "2022-12-31", method="invopt", weights="base", tune=True, budget=1)
    assert tables["table3-nmae"].ours[0] == pytest.approx(command.table.nmae[0], abs=1e-4)
    chosen = tables["case-study-readings"].query("reading == 'As chosen'").break_even_price
    assert chosen.tolist() == pytest.approx(tables["case-study"].ours.tolist(), rel=1e-4)
    realised = tables["case-study-realised"].query("price == 'base'")
    assert set(realised.year) == {2023}
    assert realised.realised.iloc[0] == pytest.approx(market.hourly.price.iloc[-72:].mean(), rel=1e-4)
    assert tables["figure5-sensitivity"].groupby("factor").size().tolist() == [13] * 6
    assert len(tables["figure2-errors"]) == 12

    by_rule = tables["table3-rules"].set_index("rule")
    assert by_rule.query("chosen").nmae.item() == pytest.approx(tables["table3-nmae"].ours[0], rel=1e-4)
    assert by_rule.nmae["untuned"] == pytest.approx(tables["table3-nmae"].nmae_untuned[0], rel=1e-4)
    assert "Where ours differs" not in page

    again = run_all(runs, tiny_markets, tmp_path, print)
    assert again.made == () and again.report.read_text(encoding="utf-8") == page


def test_a_failed_notebook_loses_no_other_and_sets_the_exit_code(tiny_markets, tmp_path, monkeypatch):
    runs = [
        Run(EXPERIMENTS / "merit_order.ipynb", settings={"weak": "2023-01-16"}),
        Run(EXPERIMENTS / "scenarios.ipynb"),
    ]
    monkeypatch.setattr(reproduce, "all_runs", lambda *_: runs)
    (tmp_path / "figures").mkdir()
    for name in ("figure1-merit-order.png", "mine.png"):
        (tmp_path / "figures" / name).write_text("from before")
    ended = CliRunner().invoke(app, ["reproduce", str(tiny_markets), "--out", str(tmp_path)])
    assert ended.exit_code == 1 and "1 notebooks run, 0 kept, 1 failed" in ended.stdout
    assert "merit_order.ipynb: Unknown parameter 'weak'. Did you mean 'week'?" in ended.stderr
    assert sorted(file.name for file in (tmp_path / "figures").iterdir()) == ["figure3-forward-curves.png", "mine.png"]
    assert "`merit_order`" in (tmp_path / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("run", all_runs(False, 49) + all_runs(True, 3), ids=lambda run: run.name)
def test_the_plan_passes_only_parameters_that_its_notebook_has(run):
    (cell,) = [
        c for c in json.loads(run.notebook.read_bytes())["cells"] if "parameters" in c["metadata"].get("tags", [])
    ]
    defaults = {}
    exec("".join(cell["source"]), {}, defaults)
    assert {*run.keys, *run.settings, "markets", "out"} <= set(defaults)
    assert defaults.get("budget", fits.BUDGET) == fits.BUDGET


def test_a_fingerprint_follows_code_settings_and_the_data_that_is_read(tmp_path):
    def notebook(text):
        jupytext.write(jupytext.reads(text, fmt="py:percent"), tmp_path / "x.ipynb")
        return Run(tmp_path / "x.ipynb", cases=True)

    data = {"ES": "a", "DE": "b"}
    run = notebook("# %%\nx = 1")
    before = run.fingerprint(tmp_path, data)
    assert run.fingerprint(tmp_path, data | {"DE": "c"}) == before != run.fingerprint(tmp_path, data | {"ES": "c"})
    assert replace(run, settings={"keep_tuned": True}).fingerprint(tmp_path, data) == before
    assert replace(run, settings={"budget": 5}).fingerprint(tmp_path, data) != before
    assert notebook("# %% [markdown]\n# Words\n\n# %%\nx = 1").fingerprint(tmp_path, data) == before
    assert notebook("# %%\nx = 2").fingerprint(tmp_path, data) != before
    (tmp_path / CURVE_FILE).write_text("date")
    assert notebook("# %%\nx = 1").fingerprint(tmp_path, data) != before


@pytest.mark.parametrize(("edited", "changes"), [("models/a.py", True), ("cli/a.py", False)])
def test_a_code_digest_sees_all_that_computes(tmp_path, edited, changes):
    for folder in ("before", "after"):
        for name in ("models/a.py", "cli/a.py"):
            write_text(tmp_path / folder / name, f"RATE = {2 + (folder == 'after' and name == edited)}")
    assert (code_digest(tmp_path / "before") != code_digest(tmp_path / "after")) == changes


def test_results_are_stale_once_changed_lost_or_made_by_earlier_code(tmp_path):
    task = NotebookRun(Run(Path("x.ipynb")), "one", tmp_path, tmp_path)

    def stamp(name, text):
        (task.folder / name).write_text(text)
        (task.folder / "stamp.json").write_text(task._stamp())

    stamp("a.csv", "x\n1\n")
    assert task.fresh and not replace(task, fingerprint="two").fresh
    (task.folder / "a.csv").write_text("x\n2\n")
    assert not task.fresh
    stamp("fits.csv", "earlier_code\nTrue\n")
    keeping = replace(task, run=replace(task.run, settings={"keep_tuned": True}))
    assert keeping.fresh and not task.fresh
    (task.folder / "a.csv").unlink()
    assert not keeping.fresh


def test_a_fit_is_made_again_only_when_it_must_be(tmp_path, monkeypatch):
    market, budgets, fit = simulated_market("2021-01-01", "2021-01-31"), [], fits.fit_prices
    asked = (date(2021, 1, 1), date(2021, 1, 20), "lasso", "base")
    models = [fit(fits.history(market, asked[0], last), "lasso", fits.FitOptions()) for last in (asked[1], None)]
    monkeypatch.setattr(fits, "fit_prices", lambda record, method, options: budgets.append(options.budget) or models[0])

    def refits(market=market, budget=9, **options):
        budgets.clear()
        found = fits.Fits(tmp_path, budget, **options).get(market, *asked)
        return budget in budgets, found.earlier_code

    def dearer(hour):
        hourly = market.hourly.copy()
        hourly.loc[hourly.index[hour], "price"] += 1
        return replace(market, hourly=hourly)

    assert [refits(), refits(), refits(budget=7), refits()] == [(True, False), (False, False)] * 2
    assert refits(dearer(-1)) == (False, False) and refits(dearer(0), keep_tuned=True) == (True, False)
    monkeypatch.setattr(fits, "code_digest", lambda: "edited, with the same results")
    assert refits() == (False, False)
    monkeypatch.setattr(fits, "code_digest", lambda: "edited, with other results")
    models.reverse()
    assert [refits(keep_tuned=True), refits()] == [(False, True), (True, False)]
    for file in tmp_path.glob("*.json"):
        file.write_text('{"code": ')
    assert refits() == (True, False)


def test_an_estimator_shares_the_fit_of_its_name_until_a_setting_differs(tmp_path):
    class Mine(Lasso):
        pass

    market = simulated_market("2021-01-01", "2021-01-31")
    files = []
    for method in ("lasso", Lasso(), Lasso(0.1), Mine(0.2)):
        fit = fits.Fits(tmp_path).get(market, market.first_day, market.last_day, method, "base", tune=False)
        files.append(len(list(tmp_path.glob("*.json"))))
    assert files == [1, 1, 2, 2] and fit.model.method == "lasso"


def test_bad_input_is_refused_before_any_work(tiny_markets, tmp_path):
    with pytest.raises(InputError, match="has no folder ES, DE, FR"):
        reproduce.reproduce(tiny_markets / "ES", tmp_path)
    with pytest.raises(InputError, match="budget is 0"):
        reproduce.reproduce(tiny_markets, tmp_path, budget=0)
    (tmp_path / "README.md").write_text("# My project")
    with pytest.raises(InputError, match="not an earlier report"):
        run_all([], tiny_markets, tmp_path, print)
    with pytest.raises(InputError, match="cannot be written"):
        run_all([], tiny_markets, tmp_path / "README.md", print)
    with FileLock(tmp_path / "out" / "cache" / "run.lock"), pytest.raises(InputError, match="another run"):
        run_all([], tiny_markets, tmp_path / "out", print)


def test_table_4_follows_from_its_end_points():
    both = pd.read_csv(PAPER / "table4-scenarios.csv").merge(scenario_table())
    assert len(both) == 64 and (both.ours - both.paper).abs().max() < 0.0075


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_case_file_holds_its_scenario(name):
    case, table = load_case(PAPER / f"{name}.toml"), trajectory(name)
    scenario = case.scenarios[name]
    assert list(scenario.demand_twh.values()) == pytest.approx(table.demand_twh.tolist(), abs=0.006)
    for fuel, prices in fuel_keys(yearly_curve(), STORIES[name].fuels).items():
        assert getattr(scenario, fuel) == pytest.approx(prices, abs=0.006)
    gw = scenario.capacity_gw
    assert gw["run_of_river"] + gw["reservoir"] == table.hydro[2030]
    for kind in table.columns.drop(["demand_twh", "hydro"]):
        assert [gw[kind]["2024"], gw[kind]["2031"]] == pytest.approx(table[kind][[2023, 2030]].tolist(), abs=0.006)
    assert all(case_file(name)[part] == case_file(SCENARIOS[0])[part] for part in ("zone", "plant", "contract"))


def test_the_case_files_hold_the_real_curve_by_year(markets, real_market):
    if not (markets / CURVE_FILE).exists():
        pytest.skip("no monthly forward curve beside the market folders")
    curve = forward_curve(markets, real_market("ES"))[list(FUELS)]
    assert np.allclose(curve.groupby(curve.index.str[:4]).mean(), yearly_curve(), atol=0.051)


def test_a_monthly_curve_is_filled_only_before_it_starts(tmp_path):
    market = simulated_market("2023-01-01", "2023-12-31")
    assert len(forward_curve(tmp_path, market)) == 8
    quotes = pd.DataFrame(50.0, pd.date_range("2023-09-01", "2031-01-01", freq="MS", name="date"), list(FUELS))
    quotes.to_csv(tmp_path / CURVE_FILE)
    curve = forward_curve(tmp_path, market)
    assert curve.realised.tolist() == [True] * 8 + [False] * 88 and curve.gas_price["2023-09"] == 50
    assert curve.gas_price["2023-08"] == pytest.approx(market.daily.gas_price["2023-08"].mean())
    quotes.drop(pd.Timestamp("2023-11-01")).to_csv(tmp_path / CURVE_FILE)
    with pytest.raises(InputError, match="lacks a price for 2023-11"):
        forward_curve(tmp_path, market)


def test_a_built_package_carries_the_notebooks_and_the_paper(tmp_path):
    for name in ("ppa_nb", "nbs/experiments", "data/paper"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.py", "settings.ini", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run([sys.executable, "setup.py", "-q", "build_py", "--build-lib", "site"], cwd=tmp_path, check=True)
    code = "from ppa_nb.paper.published import *; print(*EXPERIMENTS.iterdir(), *PAPER.iterdir(), sep='\\n')"
    found = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path / "site", text=True).splitlines()
    assert all(Path(file).is_relative_to(tmp_path.resolve() / "site") for file in found)
    assert {Path(file).name for file in found} == {f.name for f in (*EXPERIMENTS.glob("*.ipynb"), *PAPER.iterdir())}
