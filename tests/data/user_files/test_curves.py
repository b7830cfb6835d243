"""Product labels, and curves as brokers, exchanges and spreadsheets write them."""

import io
import math
import re
from datetime import date, datetime

import openpyxl
import pytest

from ppa_nb import InputError, Scenario
from ppa_nb.data.user_files.curves import read_forwards, read_periods
from ppa_nb.data.user_files.products import parse_delivery, period_table, split_label

LABELS = {
    "2027-01": "2027-01|Jan-27|Jan '27|27-Jan|JAN27|01/2027|2027M01|janv. 2027|Enero 2027|M01-27|202701|2027 Jan",
    "2027-Q1": "Q1-27|1Q27|Q127|2027-Q1|27Q1|T1 2027|1. Quartal 2027|Q1/2027|Jan-27 - Mar-27|2027-01..2027-03",
    "2027-H1": "H1-27|1H27|2027-H1",
    "2027-Summer": "Summer27|Sum-27|Sommer 2027|2027-Summer",
    "2026-Winter": "Winter 26/27|Win-26|Winter 2026/2027|Hiver 26-27",
    "2027-10..2028-09": "GY-27|Gas Year 27/28|2027-10..2028-09",
    "2027": "2027|Cal-27|CAL 2027|CY27|YR-27|Y27|2027.0|Jahr 2027",
    "2027-2036": "2027-2036|Cal 27-36|Cal27-Cal36|YR-27/36|2027 to 2036",
    "2027-02-01..2027-02-07": "2027-W05|Wk05-27|2027-02-01..2027-02-07",
}


@pytest.mark.parametrize("label", LABELS)
def test_labels(label):
    spellings = [label, *LABELS[label].split("|")]
    assert {text: parse_delivery(text).label for text in spellings} == dict.fromkeys(spellings, label)


@pytest.mark.parametrize(
    "label",
    ["Q5-27", "2027-13", "FY 2027", "Bal-27", "Jan-27/Feb-27", "Winter 26/28", "2027/28", "2030-2027", "", "Q1"],
)
def test_labels_that_name_no_delivery(label):
    assert split_label(label) is None
    with pytest.raises(InputError, match="not a delivery period"):
        parse_delivery(label)


def test_longer_products_keep_their_mean():
    table = period_table({"Jan-27": 52, "Q1-27": 40, "2027": 35, "2027-2029": 30})
    assert table["2027-02"] == table["2027-03"] == pytest.approx((40 * 90 - 52 * 31) / 59) and table["2027"] == 35
    assert table["2028"] == table["2029"] == pytest.approx((30 * 1096 - 35 * 365) / 731)


def test_typed_spans_in_a_scenario():
    scenario = Scenario.parse({"gas_price": {"2027-Q1": 40}, "demand_twh": {"2027-01..2027-02": 59}})
    assert scenario.gas_price == dict.fromkeys(("2027-01", "2027-02", "2027-03"), 40)
    assert scenario.demand_twh == {"2027-01": 31, "2027-02": 28}


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


GAS = {"2027-01": 48, "2027-02": 47} | dict.fromkeys(("2027-04", "2027-05", "2027-06"), 26) | {"2028": 29}
ROWS = "Jan-27,48\nFeb-27,47\nQ2-27,26\nCal-28,29\n"
SPANS = (("2027-01-01", "2027-01-31", "2027-02-01", 48), ("2027-02-01", "2027-02-28", "2027-03-01", 47))
SPANS += (("2027-04-01", "2027-06-30", "2027-07-01", 26), ("2028-01-01", "2028-12-31", "2029-01-01", 29))
CURVES = {
    "odd labels first": ("Contract,Settle\n2Q27,26\nJan '27,48\nFeb-27,47\nCal28,29\n", None),
    "no header": ("2Q27,26\nJan-27,48\nFeb-27,47\nCal28,29\n", None),
    "an unknown header": ("Sopimus,Hinta\n2Q27,26\nJan-27,48\nFeb-27,47\nCal28,29\n", None),
    "the hub in each label": ("Contract,Settle\n" + re.sub("(?m)^(?=.)", "TTF ", ROWS), None),
    "details on top": ("Broker,Acme\nTrade date,2026-12-18\nContract,Mid\n" + ROWS + "Source: Acme\n", None),
    "a header for each kind": (
        "Month,Price\nJan-27,48\nFeb-27,47\nQuarter,Price\nQ2-27,26\nYear,Price\n2028,29\n",
        None,
    ),
    "headings": ("Contract,Price\nPower\nCal-29,70\nGas\n" + ROWS + "Coal\nCal-30,95\n", None),
    "rows of other goods": ("Hub,Contract,Price\nEUA,Dec-27,80\n" + re.sub("(?m)^(?=.)", "TTF,", ROWS), None),
    "columns of other goods": ("Contract,Power Base,TTF Gas\n" + ROWS.replace(",", ",90,"), None),
    "last days": ("Delivery Start,Delivery End,Price\n" + "".join(f"{a},{b},{v}\n" for a, b, _, v in SPANS), None),
    "days after": ("Lieferbeginn;Lieferende;Preis\n" + "".join(f"{a};{c};{v}\n" for a, _, c, v in SPANS), None),
    "both in one cell": ("Delivery,Price\n" + "".join(f"{a} - {b},{v}\n" for a, b, _, v in SPANS), None),
    "a start and a kind": (
        "Start,Tenor,Price\n2027-01-01,Month,48\n2027-02-01,Month,47\n2027-04-01,Quarter,26\n2028-01-01,Year,29\n",
        None,
    ),
    "a first row that cannot be read": ("Front,50\n" + ROWS, "line 1 was left out"),
    "several trading days": (
        "Trade date,Contract,Settle\n2026-12-17,Jan-27,9\n" + re.sub("(?m)^(?=.)", "2026-12-18,", ROWS),
        None,
    ),
    "counted from the trading day": (
        "Date,Tenor,Close\n" + "".join(f"2026-12-18,{row}\n" for row in ("M+1,48", "M+2,47", "Q+2,26", "Cal+2,29")),
        None,
    ),
    "a year beside its part": ("Year,Period,Price\n2027,Jan,48\n2027,Feb,47\n2027,Q2,26\n2028,,29\n", None),
    "across the page": ("Item,Unit,Jan-27,Feb-27,Q2-27,2028\nCoal,EUR/t,9,9,9,9\nGas,EUR/MWh,48,47,26,29\n", None),
    "cents in a column": (
        "Month,Price,Unit\nJan-27,4.8,ct/kWh\nFeb-27,4.7,ct/kWh\nQ2-27,2.6,ct/kWh\n2028,2.9,ct/kWh\n",
        None,
    ),
    "cents in the title": ("Gas in ct/kWh\nMonth;Price\nJan-27;4,8\nFeb-27;4,7\nQ2-27;2,6\n2028;2,9\n", None),
    "bid and ask": ("Contract,Bid,Ask\nJan-27,47,49\nFeb-27,46,48\nQ2-27,25,27\nCal-28,28,30\n", "mean of bid and ask"),
    "prompt products": ("Contract,Price\nDay-ahead,50\nWeekend,49\n" + ROWS, "'Day-ahead', 'Weekend' name no month"),
    "base beside peak": ("Contract,Peak,Base\n" + ROWS.replace(",", ",99,"), "'Base' may be a price of power"),
    "a title for power": ("Spanish power\nContract,Price\n" + ROWS, "title names power"),
    "months as first days": (
        workbook(
            ["Contract", "Settle"],
            [datetime(2027, 1, 1), 48],
            [datetime(2027, 2, 1), 47],
            ["Q2-27", 26],
            ["Cal-28", 29],
        ),
        None,
    ),
    "months taken for days": (
        workbook(
            ["Contract", "Settle"], [datetime(2026, 1, 27), 48], [datetime(2026, 2, 27), 47], ["Q2-27", 26], [2028, 29]
        ),
        "2026-01-27 was read as Jan-27",
    ),
    "those saved as text": (
        "Contract,Settle\n27-Jan,48\n27-Feb,47\nQ2-27,26\nCal-28,29\n",
        "'27-Jan' was read as 2027-01-01",
    ),
}


@pytest.mark.parametrize("layout", CURVES)
def test_a_gas_curve_comes_back(layout, saved, said):
    content, warning = CURVES[layout]
    curve, warnings = said(read_periods, saved(content), "gas_price")
    assert curve == pytest.approx(GAS)
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize("label", ["Sum '27", "Sum-27 TTF", "Dutch TTF gas futures Summer 27"])
def test_a_last_row_is_no_footer_for_its_words(label, saved):
    assert read_periods(saved(f"Contract,Settle,Note\nJan-27,48,firm\n{label},25,\n"), "gas_price")["2027-09"] == 25


def test_a_dated_delivery_beside_its_trading_day(saved):
    content = "Trade date,Delivery,Settlement\n2026-12-18,2027-01-01,40\n2026-12-18,2027-02-01,39\n"
    assert read_periods(saved(content), "gas_price") == {"2027-01": 40, "2027-02": 39}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Contract,Settle\nFront month,50\n" + ROWS, "line 2.*'Front month' is not a delivery period"),
        ("Contract,Settle\n" + ROWS + "Next winter,50\n", "line 6.*'Next winter' is not a delivery period"),
        ("Month,Price,Unit\nJan-27,85,p/therm\n", "p/therm"),
        ("NBP, p/th\nMonth,Price\nJan-27,85\n", "p/th"),
        ("Month,Price,Unit\nJan-27,11,$/MMBtu\n", "USD"),
        ("Month,Price,Currency\nJan-27,85,GBp\n", "GBP"),
        ("Month,Power Base (EUR/MWh)\nJan-27,90\n", "is for power, not gas"),
        ("Month,Peak (EUR/MWh)\nJan-27,99\n", "is for power, not gas"),
        ("Hub,Month,Price\nTTF,Jan-27,30\nPSV,Jan-27,33\n", "'Hub' tells apart.*--select"),
        ("Contract,Price\nJan-27,30\nJan 2027,33\n", "duplicate|tells apart"),
        ("Contract,Gas\n" + ROWS + "Contract,Power\nCal-29,70\n", "line 6.*'Contract' is not a delivery"),
        ("From,To,Price\n2027-03-01,2027-01-31,5\n", "before the start"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_gas_curve_is_refused_by_its_cause(content, cause, saved):
    with pytest.raises(InputError, match=cause):
        read_periods(saved(content), "gas_price")


@pytest.mark.parametrize(
    ("column", "header", "value"),
    [
        ("volume_mw", "volume_mw", 5),
        ("price", "Strike (EUR/MWh)", 5),
        ("solar", "Solar (MW)", 0.005),
        ("demand_twh", "GWh", 0.005),
    ],
)
def test_each_key_has_its_own_unit(column, header, value, saved):
    assert read_periods(saved(f"year,{header}\n2027,5\n"), column) == {"2027": value}


def quotes(*rows):
    return "day,zone,shape,delivery_start,delivery_end,price\n" + "\n".join(rows)


FORWARDS = {
    "columns": "Product,DE Base,ES Base,ES Peak\nQ1-27,1,90,101\nCal 28-32,1,70,76\n",
    "labels": "Product,Settle\nQ1-27,90\nQ1-27 Peak,101\nCal 28-32,70\nCal 28-32 Peak,76\n",
    "codes": "Contract,Reference price\nFTB Q1-27,90\nFTK Q1-27,101\nFTS Q1-27,1\nFTB YR-28/32,70\nFTK YR-28/32,76\n",
    "headings": "Spain\nProduct,Settle\nPeakload\nQ1-27,101\nCal 28-32,76\nBaseload\nQ1-27,90\nCal 28-32,70\n",
    "a long table": quotes(
        "2026-11-26,ES,base,2027-01-01,2027-03-31,90",
        "2026-11-26,ES,peak,2027-01-01,2027-03-31,101",
        "2026-11-26,ES,base,2028-01-01,2032-12-31,70",
        "2026-11-26,ES,peak,2028-01-01,2032-12-31,76",
        "2026-11-26,DE,base,2027-01-01,2027-03-31,1",
        "2026-11-25,ES,base,2027-01-01,2027-03-31,1",
    ),
}


@pytest.mark.parametrize("layout", FORWARDS)
def test_power_forwards_come_back(layout, saved):
    for shape, expected in (("base", [90, 70]), ("peak", [101, 76])):
        prices = read_forwards(saved(FORWARDS[layout]), shape, "ES").prices
        assert {one.label: price for one, price in prices.items()} == dict(
            zip(("2027-Q1", "2028-2032"), expected, strict=True)
        )


def test_forwards_of_an_earlier_day_and_of_another_zone(saved):
    file = saved(FORWARDS["a long table"])
    earlier = read_forwards(file, "base", "ES", date(2026, 11, 25))
    assert earlier.traded == date(2026, 11, 25) and list(earlier.prices.values()) == [1]
    with pytest.raises(InputError, match="no quotes up to 2026-11-01"):
        read_forwards(file, "base", "ES", date(2026, 11, 1))
    with pytest.raises(InputError, match="is for DE and ES, not FR base power"):
        read_forwards(file, "base", "FR")


@pytest.mark.filterwarnings("ignore::ppa_nb.PpaWarning")
def test_a_damaged_curve_gives_values_or_a_clear_error(saved, damaged):
    for seed, (content, _) in enumerate([*CURVES.values()] * 2):
        file = saved(damaged(content, seed))
        try:
            assert all(map(math.isfinite, read_periods(file, "gas_price").values()))
        except InputError as error:
            assert str(error).startswith(str(file))
