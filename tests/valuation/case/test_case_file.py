"""Case files as people write them, through the command line."""

import json
import sys

import pandas as pd
import pytest

from ppa_nb.cli.main import main
from ppa_nb.valuation.case.case import load_case
from ppa_nb.valuation.case.examples import examples

CASE = """zone = "ES"

[plant]
technology = "solar"
capacity_mw = 10
profile = "plant.csv"

[contract]
start = 2027-06-01
end = 2027-06-02
price = 38.0

[scenarios.broker]
prices = "curve.csv"
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run `ppa-nb value` on CASE with some text replaced. Give the exit code, standard output and standard error."""
    times = pd.date_range("2027-05-31 22:00", periods=48, freq="h", tz="UTC", name="time")
    pd.Series(50.0, times, name="price").to_csv(tmp_path / "curve.csv")
    pd.Series(4.0, times, name="output_mw").to_csv(tmp_path / "plant.csv")

    def command(old="", new="", *options, encoding="utf-8"):
        assert old in CASE
        (tmp_path / "case.toml").write_text(CASE.replace(old, new), encoding=encoding, newline="")
        monkeypatch.setattr(sys, "argv", ["ppa-nb", "value", str(tmp_path / "case.toml"), *options])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capsys.readouterr())

    return command


def npv(outcome):
    code, output, _ = outcome
    assert code == 0
    return json.loads(output)["scenarios"]["broker"]["npv"]


def test_json_has_the_documented_keys(run):
    document = json.loads(run("", "", "--json")[1])
    found = document["scenarios"]["broker"]
    assert document["zone"] == "ES" and document["model"] is None and "risk" not in found
    totals = {"base_price": 50, "capture_price": 50, "volume_mwh": 192}
    assert found.items() >= (totals | {"capture_rate": 1, "break_even_price": 50, "npv": 192 * 12}).items()
    assert found["years"]["2027"].items() >= (totals | {"hours_at_or_below_zero": 0}).items()


def test_the_table_puts_the_answer_first_and_fits_the_terminal(run):
    code, output, errors = run()
    assert code == 0 and not errors and max(map(len, output.splitlines())) <= 80
    assert "breaks even at 50.00" in output.split("\n\n")[1] and "2,304 EUR" in output.split("\n\n")[1]


def test_own_prices_have_no_measured_risk_and_say_so(run):
    risk = json.loads(run("", "", "--json", "--paths", "50")[1])["scenarios"]["broker"]["risk"]
    assert risk["paths"] == 1 and risk["npv"]["p10"] == risk["npv"]["p90"] == 2304 and "not measured" in risk["note"]


@pytest.mark.parametrize(("encoding", "warned"), [("cp1251", True), ("utf-8", False), ("utf-16", False)])
def test_a_name_in_a_guessed_encoding_gets_a_warning(run, encoding, warned):
    code, _, errors = run('zone = "ES"', 'title = "Солнце"\nzone = "ES"', encoding=encoding)
    assert code == 0 and ("save it as UTF-8" in errors) == warned


def test_a_price_or_a_size_that_looks_like_kilowatts_gets_a_warning(run):
    assert "not in EUR/kWh" in run("price = 38.0", "price = 0.038")[2] and not run()[2]
    assert "not in kW" in run("capacity_mw = ", "capacity_mw = 500")[2]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_case_saved_on_windows(run, encoding):
    assert npv(run("\n", " # año\r\n", "--json", encoding=encoding)) == 2304


def test_a_case_pasted_from_a_mail(run):
    assert npv(run(" = ", "\u00a0=\u00a0", "--json")) == 2304


def test_a_file_with_reading_options(run, tmp_path):
    (tmp_path / "kw.csv").write_text(
        (tmp_path / "plant.csv").read_text().replace("output_mw", "power").replace("4.0", "2000")
    )
    assert npv(run('"plant.csv"', '{ file = "kw.csv", unit = "kW" }', "--json")) == 1152


def test_a_price_from_a_file_by_year(run, tmp_path):
    (tmp_path / "steps.csv").write_text("year,price\n2026,30\n2027,45\n2028,47\n")
    assert npv(run("38.0", '"steps.csv"', "--json")) == 192 * 5


def test_a_pvgis_profile_is_scaled_to_the_plant(markets):
    path = markets.parent / "formats" / "pvgis" / "Timeseries_Lyon_2020.csv"
    if not path.exists():
        pytest.skip("no PVGIS export beside the market folders")
    prices = pd.Series(50.0, pd.date_range("2020-03-29", periods=23, freq="h", tz="Europe/Paris"))
    plant = {"technology": "solar", "capacity_mw": 20, "profile": path}
    days = {"start": "2020-03-29", "end": "2020-03-29"}
    case = load_case({"zone": "FR", "plant": plant, "contract": days, "scenarios": {"flat": {"prices": prices}}})
    assert case.plant[0].sized_profile.series["2020-03-29 11:00+00:00"] == pytest.approx(20 * 0.37364)


PRICE, PRICES = "price = 38.0", 'prices = "curve.csv"'
FAULTS = [
    ("end = 2027-06-02", "end = 2027-05-01", "contract: end (2027-05-01) is before start"),
    ("end = 2027-06-02", "end = 2077-06-01", "limit of 50 years"),
    ("end = 2027-06-02", "end = 2027-06-03", "scenarios.broker.prices: curve.csv stops early"),
    ("start = 2027-06-01", "start = 2027-05-31", "scenarios.broker.prices: curve.csv starts at"),
    ("start = 2027-06-01", "start = 2027", "contract.start: 2027 is not a calendar day"),
    ("start = 2027-06-01", 'start = "01/06/2027"', "YYYY-MM-DD"),
    ("start = 2027-06-01", "start = 2027-06-01T12:00:00", "not a calendar day"),
    ("start = 2027-06-01", "", "contract.start: this key is missing"),
    (
        PRICE,
        "discount_rate = 11",
        "contract.discount_rate: 11 is outside -0.1 to 0.99. It is a share a year: write 11%",
    ),
    (PRICE, "discount_rate = 1", "contract.discount_rate"),
    (PRICE, "indexation = 2", "write 2% as 0.02"),
    (PRICE, "share = 40", "write 40% as 0.4"),
    (PRICE, "discount_rat = 0.1", "Did you mean 'discount_rate'?"),
    (PRICE, "price = nan", "contract.price"),
    (PRICE, "price = inf", "contract.price"),
    (PRICE, "price = true", "contract.price: True is not a number"),
    (PRICE, 'price = "38"', "without quotes"),
    (PRICE, "price = 38,5", "line 11"),
    (PRICE, "price = { 27 = 38 }", "'27' is not a year"),
    (PRICE, "price = { 2027-13 = 38 }", "'2027-13' is not a year"),
    (PRICE, "price = {}", "table is empty"),
    (PRICE, "price = { 2027 = 0, 2028 = 5 }", "positive price"),
    (PRICE, "price = { 2027 = 38 }\nindexation = 0.02", "indexation = 0"),
    (PRICE, "floor = 60\ncap = 40", "floor (60) is above cap (40). Lower floor"),
    (PRICE, f"{PRICE}\nfloor = 20", "Remove one or the other"),
    (PRICE, 'shape = "baseload"', "needs volume_mw"),
    (PRICE, 'shape = "base"', "Did you mean 'baseload'?"),
    (PRICE, "volume_mw = 5", 'Set shape = "baseload"'),
    (PRICE, 'shape = "baseload"\nvolume_mw = -5', "contract.volume_mw"),
    (PRICE, 'shape = "baseload"\nvolume_mw = [1, 2]', "Give twelve"),
    (PRICE, 'shape = "profile"\nvolume_profile = [1, 2]', "Give 24 values"),
    (PRICE, 'negative_prices = "suspend_after"', "needs negative_hours"),
    (PRICE, "negative_hours = 4", '"suspend_after"'),
    (PRICE, 'negative_prices = "suspend_after"\nnegative_hours = 1.5', "not a whole number"),
    ('"ES"', '"XX"', "zone: Unknown zone 'XX'"),
    ('"solar"', '"wind"', "plant.technology"),
    ("capacity_mw = 10", "capacity_mw = 0", "plant.capacity_mw"),
    ("capacity_mw = 10", "capacity_mw = 10\navailability = 98", "write 98% as 0.98"),
    ("capacity_mw = 10", "capacity_mw = 10\ndegradation = 0.5", "write 0.5% as 0.005"),
    ("capacity_mw = 10", "capacity_mw = 10\nyield_mwh = 19_000_000", "Give it in MWh"),
    ("capacity_mw = 10", "capacity_mw = 10\nyield_mwh = 19_000", "profile of a whole year"),
    ("[plant]", '[[plant]]\ntechnology = "solar"\n[[plant]]', "plant[1].capacity_mw: this key is missing"),
    ('profile = "plant.csv"', "", "plant.profile: scenarios.broker brings its own prices"),
    ('"plant.csv"', '"absent.csv"', "absent.csv"),
    ('"plant.csv"', r'"data\new.csv"', 'line 6: TOML reads a backslash as an escape. Write "data/new.csv"'),
    ('"plant.csv"', r'{ file = "C:\Users\a.csv" }', 'Write "C:/Users/a.csv"'),
    ('"plant.csv"', '{ file = "plant.csv", units = "kW" }', "Did you mean 'unit'?"),
    ("[contract]", "[contrct]", "Did you mean 'contract'?"),
    ("[scenarios.broker]", "[scenarios]", "Write [scenarios.NAME]"),
    ("[scenarios.broker]", '[scenarios."a\\u001bb"]', "printable"),
    (PRICES, "gas_prize = 30", "scenarios.broker: unknown key 'gas_prize'. Did you mean 'gas_price'?"),
    (PRICES, "prices = 50", "not a file name"),
    (PRICES, "".join(f"[scenarios.s{n}]\n" for n in range(100)), "101 scenarios are past the limit of 100"),
    (PRICES, f"{PRICES}\n[offers.long]\nend = 2030-01-01", "offers.long: start and end must lie within"),
    (PRICES, f"{PRICES}\n[offers.x]\ndiscount_rate = 0.2", "offers.x.discount_rate"),
    (PRICES, f"{PRICES}\n[offers.x]\nprize = 1", "offers.x: unknown key 'prize'"),
    (PRICES, f"{PRICES}\n[offers.contract]", "another name"),
    (PRICES, f"{PRICES}\n[buyer]\nload = -1", "buyer.load"),
    (PRICES, f"{PRICES}\n[risk]\ngas_volatility = 40", "risk.gas_volatility"),
    (PRICES, f"{PRICES}\n[risk]\nmodel_error = 10", "risk.model_error"),
]


@pytest.mark.parametrize(("old", "new", "message"), FAULTS, ids=[fault[2][:40] for fault in FAULTS])
def test_a_fault_is_named_with_its_file(run, old, new, message):
    code, output, errors = run(old, new)
    assert (code, output) == (2, "") and "case.toml" in errors and message in errors


def test_a_gap_in_the_curve_is_not_filled(run, tmp_path):
    lines = (tmp_path / "curve.csv").read_text().splitlines()
    (tmp_path / "curve.csv").write_text("\n".join(lines[:10] + lines[11:]))
    code, _, errors = run()
    assert code == 2 and "has a gap" in errors and "2027-06-01 07:00 UTC" in errors


@pytest.mark.parametrize(
    "option", [("--paths", "100001"), ("--paths", "0"), ("--seed", "-1"), ("--solver", "x"), ("--weather-paths", "0")]
)
def test_options_past_their_limits(run, option):
    code, output, errors = run("", "", *option)
    assert (code, output) == (2, "") and option[0][2:].replace("-", "_") in errors


@pytest.mark.parametrize("name", examples())
def test_a_printed_example_is_a_valid_case_marked_as_illustrative(name, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["ppa-nb", "example", name])
    with pytest.raises(SystemExit):
        main()
    (tmp_path / "case.toml").write_text(text := capsys.readouterr().out)
    assert load_case(tmp_path / "case.toml").contract == load_case(name).contract and "illustrative" in text
