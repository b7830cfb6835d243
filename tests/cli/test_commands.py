"""`fit`, `forecast` and `explain` from the command line, and the model file."""

import json
import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import ppa_nb
from ppa_nb.cli.main import main

JUNE = "--from 2021-06-01 --until 2021-06-30"


@pytest.fixture(scope="module")
def stored(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    (folder / "market").mkdir()
    simulated.hourly.to_parquet(folder / "market/hourly.parquet")
    simulated.daily.to_csv(folder / "market/daily.csv")
    simulated.capacity.to_csv(folder / "market/capacity.csv")
    shutil.copy(Path(__file__).parents[1] / "released/model-1.json", folder / "model.json")
    return folder


@pytest.fixture
def run(stored, tmp_path, monkeypatch, capsys):
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def command(line):
        monkeypatch.setattr("sys.argv", ["ppa-nb", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return command


def test_fit_then_forecast(run):
    code, out, _ = run("fit market --zone ES --until 2021-03-15 --out new.json --json")
    assert (code, json.loads(out)["last_day"]) == (0, "2021-03-15")
    assert run("forecast new.json market --from 2021-03-28 --until 2021-03-28 --out day.csv")[0] == 0
    day = pd.read_csv("day.csv")
    assert (list(day), len(day), day.time[0]) == (["time", "price", "filled"], 23, "2021-03-27T23:00:00Z")


def test_a_model_file_of_format_1_still_forecasts_and_values(run, simulated):
    """The file was fitted on the simulated market's 2021. Never fit it again: it stands for the files users hold."""
    assert run(f"forecast model.json market {JUNE} --out june.csv")[0] == 0
    june = pd.read_csv("june.csv", index_col="time", parse_dates=True).price
    assert (june - simulated.hourly.price[june.index]).abs().mean() < 2
    plant, term = {"technology": "solar", "capacity_mw": 1}, {"start": "2022-01-01", "end": "2022-12-31"}
    case = {"zone": "ES", "plant": plant, "contract": term, "scenarios": {"same": {}}}
    result = ppa_nb.value(case, "model.json", weather_paths=2).to_dict()["scenarios"]["same"]
    assert result["base_price"] == pytest.approx(simulated.hourly.price[:8760].mean(), rel=0.1)


def test_explain_prints_tables_json_and_plots(run):
    assert "efficiency" in run("explain model.json --plot model.png")[1]
    curve = json.loads(run("explain model.json --hour 2021-06-09T20:00 --market market --plot hour.png --json")[1])
    assert curve["price"] == pytest.approx(curve["realised_price"], rel=0.15)
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in ("model.png", "hour.png"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit market --zone ES --until 2030-01-01 --out kept", "outside the data"),
        ("fit market --zone ES --until 2021-01-05 --out kept", "Only 120 hours"),
        ("fit market --zone ES --until 31.12.2021 --out kept", "YYYY-MM-DD"),
        ("fit market --zone XX --out kept", "XX"),
        ("fit market --zone ES --method magic --out kept", "magic"),
        ("fit nowhere --zone ES --out kept", "nowhere"),
        ("fit market --zone ES --out market", "market"),
        ("forecast model.json market --from 2021-06-02 --until 2021-06-01 --out kept", "before it starts"),
        (f"forecast model.json market {JUNE} --solver guess --out kept", "guess"),
        (f"forecast nothing.json market {JUNE} --out kept", "nothing.json: cannot be read"),
        ("explain model.json --hour 2021-03-28T02:30", "not an hour on the clock"),
    ],
)
def test_bad_input_is_named_and_loses_nothing(run, line, message):
    Path("kept").write_text("earlier")
    code, out, err = run(line)
    assert (code, out, Path("kept").read_text()) == (2, "", "earlier")
    assert message in err


def test_a_missing_column_is_named(run):
    pd.read_csv("market/daily.csv").drop(columns="gas_price").to_csv("market/daily.csv", index=False)
    code, _, err = run("fit market --zone ES --out new.json")
    assert code == 2 and "daily.csv" in err and "gas_price" in err


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:5000], "is damaged"),
        (lambda text: "", "is damaged"),
        (lambda text: "[1]", "not a ppa_nb model"),
        (lambda text: text.replace('"mean_load":', '"mean_load":1'), "checksum"),
        (lambda text: text.replace('"format_version":1', '"format_version":99'), "Upgrade"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(run, damage, message):
    Path("model.json").write_text(damage(Path("model.json").read_text()))
    code, _, err = run(f"forecast model.json market {JUNE} --out june.csv")
    assert code == 2 and message in err and not Path("june.csv").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_saved_again_by_an_editor_opens(stored, tmp_path, encoding):
    document = json.loads((stored / "model.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps(document, indent=2, sort_keys=True), encoding, newline="\r\n")
    assert ppa_nb.load_model(tmp_path / "model.json").price == ppa_nb.load_model(stored / "model.json").price


def test_a_failed_solve_exits_with_3_and_writes_nothing(run, monkeypatch):
    def fail(*args, **kwargs):
        raise ppa_nb.SolveError("No solver found an answer.")

    monkeypatch.setattr("ppa_nb.models.structural.forecaster.solve", fail)
    code, _, err = run(f"forecast model.json market {JUNE} --out june.csv")
    assert code == 3 and "No solver" in err and not Path("june.csv").exists()


def test_a_notebook_shows_each_plot_once_and_no_warning_for_its_progress_bar():
    cells = [
        "import ppa_nb\n"
        "case = {'zone': 'ES', 'plant': {'technology': 'solar', 'capacity_mw': 1}, 'scenarios': {'as-now': {}},\n"
        "        'contract': {'start': '2025-01-01', 'end': '2025-12-31', 'price': 40}}\n"
        "result = ppa_nb.value(case, weather_paths=2)\n"
        "result.plot()",
        "result.plot();",
        "ppa_nb.load_model('ES').explain().plot()",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    NotebookClient(notebook, kernel_name="python3").execute()
    assert [sum("image/png" in out.get("data", {}) for out in cell.outputs) for cell in notebook.cells] == [1, 1, 1]
    assert "Warning" not in str([cell.outputs for cell in notebook.cells])
