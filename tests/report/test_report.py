"""The files of `value --out`."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

import ppa_nb
from ppa_nb import InputError, SolveError
from ppa_nb.report.html import page

HOSTILE = ["<script>alert(1)</script>", "=1+1", "../x", r"$\frac{$", '_"><img src=x>', "風力"]


def own_curves(names=("broker",), contract=None, **tables):
    """Fourteen months on made-up curves."""
    index = pd.date_range("2027-11-15", "2029-01-15", freq="h", tz="Europe/Madrid", inclusive="left")
    rng = np.random.default_rng(0)
    terms = {"start": "2027-11-15", "end": "2029-01-14", "price": 38, "indexation": 0.02, "discount_rate": 0.11}
    return {
        "zone": "ES",
        "plant": {
            "technology": "solar",
            "capacity_mw": 10,
            "profile": pd.Series(rng.uniform(0, 10, len(index)), index),
        },
        "contract": terms | {"green_premium": 2, "balancing_cost": 1} | (contract or {}),
        "scenarios": {name: {"prices": pd.Series(rng.normal(40, 30, len(index)).round(2), index)} for name in names},
    } | tables


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """A report whose title, scenarios and offers have hostile names, alone in a folder of its own."""
    offers = {"@SUM(1)": {"floor": 20, "cap": 60}, "<b>": {"shape": "baseload", "volume_mw": 5}}
    valued = ppa_nb.value(own_curves(HOSTILE, title="</title><script>", offers=offers, buyer={"load": 8}), paths=2)
    folder = tmp_path_factory.mktemp("hostile") / "out"
    ppa_nb.write_report(valued, folder)
    return folder


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """A report with every section, from the bundled model."""
    case = {
        "zone": "ES",
        "plant": {"technology": "solar", "capacity_mw": 50},
        "contract": {"start": "2027-12-20", "end": "2028-01-10", "price": 38},
        "offers": {"collar": {"floor": 20, "cap": 60}, "baseload": {"shape": "baseload", "volume_mw": 5}},
        "buyer": {"load": 8},
    }
    valued = ppa_nb.value(case, paths=24, weather_paths=1, sensitivity=True)
    folder = tmp_path_factory.mktemp("full")
    ppa_nb.write_report(valued, folder)
    return valued, folder


def test_the_page_has_the_answer_first_and_every_section(full):
    valued, folder = full
    text = (folder / "report.html").read_text(encoding="utf-8")
    sections = ["answer", "market", "prices", "cash", "risk", "offers", "sensitivity", "limits", "years", "assumptions"]
    assert re.findall(r'<section id="(\w+)"', text) == sections and text.count("<img") == 8
    assert text.index(f"{valued.summary.break_even_price.iloc[0]:.2f}") < text.index("<img")
    assert "On average it missed" in text and str(valued.card.last_day) in text and "<td>default</td>" in text
    assert not re.search(r">(nan|None)<|(src|href)=\"(?!data:|#)", text)


def test_a_result_shows_and_plots_itself(full):
    valued, _ = full
    assert "<table" in valued._repr_html_() and "central" in repr(valued) and len(valued.plot().axes) == 4
    assert len(valued.offers) == 3 and len(valued.sensitivity) == 78 and len(valued.months) == len(valued.years) == 2


@pytest.mark.parametrize("contract", [{"price": None}, {"price": None, "floor": 20}, {"share": 0}])
def test_a_report_without_a_price_or_a_volume(contract, tmp_path):
    ppa_nb.write_report(ppa_nb.value(own_curves(contract=contract), paths=2), tmp_path)
    assert not re.search(r"\bnan\b", re.sub(r'src="[^"]*"', "", (tmp_path / "report.html").read_text(encoding="utf-8")))
    assert pd.read_csv(tmp_path / "hourly-broker.csv").cash_flow.isna().all() == (contract == {"price": None})


def test_the_answer_names_the_best_offer_and_the_suspended_volume():
    case = own_curves(contract={"negative_prices": "suspend"}, offers={"dear": {"price": 60}, "cheap": {"price": 20}})
    price, output = case["scenarios"]["broker"]["prices"], case["plant"]["profile"]
    text = html.unescape(page(ppa_nb.value(case)))
    assert f"suspend {output[price < 0].sum() / output.sum():.0%} of the volume" in text
    assert 'Of the 3 offers, "cheap" has the highest NPV' in text
    assert "Green premium 2, balancing cost 1 EUR/MWh." in text


def test_names_stay_text_in_the_page(hostile):
    text = (hostile / "report.html").read_text(encoding="utf-8")
    assert "<script" not in text and "<img src=x" not in text and "&lt;b&gt;" in text
    assert all(name in html.unescape(text) for name in HOSTILE)


def test_names_stay_text_in_the_workbook(hostile):
    cells = [cell for sheet in load_workbook(hostile / "valuation.xlsx") for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value in ("=1+1", "@SUM(1)")} == {"s"}


def test_names_stay_inside_the_folder(hostile):
    assert list(hostile.parent.iterdir()) == [hostile] and all(path.is_file() for path in hostile.iterdir())
    assert len(list(hostile.glob("hourly-*.csv"))) == len(HOSTILE)


def test_the_hourly_file_gives_the_npv(tmp_path):
    valued = ppa_nb.value(own_curves())
    assert {path.name for path in ppa_nb.write_report(valued, tmp_path)} == {path.name for path in tmp_path.iterdir()}
    hourly = pd.read_csv(tmp_path / "hourly-broker.csv")
    assert list(hourly) == ["time", "price", "volume_mwh", "cash_flow"]
    assert pd.Timestamp(hourly.time[0]) == pd.Timestamp("2027-11-14 23:00", tz="UTC")
    assert hourly.cash_flow @ 1.11 ** -(hourly.index / 8766) == pytest.approx(valued.summary.npv["broker"])


def calculate(book, sheet, address):
    """The value of a cell or a range, for the few functions that the workbook uses."""
    if ":" in address:
        return np.array([calculate(book, sheet, cell.coordinate) for (cell,) in book[sheet][address]])
    if (cell := book[sheet][address]).data_type != "f":
        return cell.value
    reference = r"(?:'([^']+)'!|(\w+)!)?([A-Z]\d+(?::[A-Z]\d+)?)"
    formula = cell.value[1:].replace("$", "").replace("^", "**")
    python = re.sub(reference, lambda found: f"at({found[1] or found[2] or sheet!r}, {found[3]!r})", formula)
    functions = {"LN": np.log, "SUMPRODUCT": lambda *columns: np.prod(columns, axis=0).sum()}
    return eval(python, functions | {"at": lambda *place: calculate(book, *place)})


def test_the_workbooks_npv_is_live(tmp_path):
    offers = {"collar": {"floor": 20, "cap": 60}, "later": {"start": "2028-02-29", "price": {2028: 30, 2029: 45}}}
    valued = ppa_nb.value(own_curves(offers=offers))
    ppa_nb.write_report(valued, tmp_path)
    book, stored = (load_workbook(tmp_path / "valuation.xlsx", data_only=only) for only in (False, True))
    for row, npv in enumerate(valued.offers.npv, 7):
        assert book["Summary"][f"D{row}"].data_type == "f"
        assert (calculate(book, "Summary", f"D{row}"), stored["Summary"][f"D{row}"].value) == pytest.approx((npv, npv))
    assert calculate(book, "Summary", "E7") == pytest.approx(valued.summary.break_even_price["broker"])
    book["Summary"]["C7"] = 45
    for rate, tolerance in ((0.11, 1e-9), (0, 1e-9), (0.05, 1e-5)):
        book["Summary"]["B4"] = rate
        again = ppa_nb.value(own_curves(contract={"price": 45, "discount_rate": rate}))
        assert calculate(book, "Summary", "D7") == pytest.approx(again.summary.npv["broker"], rel=tolerance)


def test_a_failed_run_leaves_earlier_files_whole(tmp_path):
    valued = ppa_nb.value(own_curves(["first", "second"]))
    for name in ("report.html", "valuation.xlsx", "hourly-first.csv"):
        (tmp_path / name).write_text("earlier")

    def fail_on_the_last(name, offer):
        if name == "second":
            raise SolveError("no solution")
        return valued.hourly(name)

    with pytest.raises(SolveError):
        ppa_nb.write_report(replace(valued, replay=fail_on_the_last), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * 3
    with pytest.raises(InputError, match="not a folder"):
        ppa_nb.write_report(valued, tmp_path / "report.html" / "out")


def test_the_same_valuation_gives_the_same_page():
    assert page(ppa_nb.value(own_curves())) == page(ppa_nb.value(own_curves()))


# The report allows no script, so a page around it does the measuring.
FRAMES = """<!doctype html><body>{}<pre></pre><script>
onload = () => document.querySelector("pre").textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(
  ({{contentDocument: page}}) => ({{
    images: [...page.images].map(image => image.naturalWidth > 0), scripts: page.scripts.length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    heading: page.querySelector("h1").innerText
  }})));
</script>"""


def test_chromium_opens_the_report_offline_without_errors(full, hostile, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    reports = [(folder / "report.html").as_uri() for folder in (full[1], hostile)]
    frames = [f'<iframe src="{report}" width="{width}"></iframe>' for report in reports for width in (1200, 360)]
    (tmp_path / "frames.html").write_text(FRAMES.format("".join(frames)))
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync", "--dump-dom"]
    flags += ["--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--allow-file-access-from-files", "--enable-logging=stderr", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *flags, (tmp_path / "frames.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True)
    assert "CONSOLE" not in done.stderr
    pages = json.loads(html.unescape(re.search("<pre>(.+)</pre>", done.stdout)[1]))
    assert [len(found["images"]) for found in pages] == [8, 8, 5, 5] and pages[-1]["heading"] == "</title><script>"
    assert all(all(found["images"]) and found["scripts"] == found["overflow"] == 0 for found in pages)


def test_the_ten_line_case_of_the_docs_gives_a_full_report(tmp_path):
    text = (Path(__file__).parents[2] / "docs/case-file.md").read_text(encoding="utf-8").split("```")[1]
    assert len(lines := text.splitlines()[1:]) == 10
    (tmp_path / "case.toml").write_text("\n".join(lines).replace("2036", "2027"))
    ppa_nb.write_report(ppa_nb.value(tmp_path / "case.toml", weather_paths=2), tmp_path)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "rests on the model alone" in html and "<td>reference</td>" in html and "was made on" in html


def test_the_workbook_of_a_running_contract_has_its_settled_cents_and_a_live_npv(tmp_path):
    hours = pd.date_range("2027-05-01", "2027-07-31 23:00", freq="h", tz="Europe/Madrid")
    prices, output = pd.Series(50.01, hours), pd.Series(1.0, hours)
    case = {
        "zone": "ES",
        "valuation_date": "2027-06-11",
        "plant": {"technology": "wind_onshore", "capacity_mw": 2, "profile": output},
        "contract": {"start": "2027-05-01", "end": "2027-07-31", "price": 40, "discount_rate": 0.1},
        "actuals": {"prices": prices, "output": output},
        "scenarios": {"own": {"prices": prices}},
    }
    ppa_nb.write_report(valued := ppa_nb.value(case), tmp_path)
    book = load_workbook(tmp_path / "valuation.xlsx")
    settled = pd.read_excel(tmp_path / "valuation.xlsx", "Settled")
    assert settled["Cash flow, EUR"].tolist() == pytest.approx([744 * 10.01, 240 * 10.01])
    assert calculate(book, "Summary", "D7") == pytest.approx(valued.summary.npv["own"])
    assert "<td>7,447.44</td>" in (tmp_path / "report.html").read_text(encoding="utf-8")
