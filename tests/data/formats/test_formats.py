"""Each format, on small files written here from known values."""

import codecs
import csv
import gzip
import io
import json
import re
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ppa_nb.core.errors import InputError, PpaWarning
from ppa_nb.data.calendar import calendar, hours
from ppa_nb.data.formats.detect import read_content, read_file
from ppa_nb.data.formats.reading import Request, add_parts
from ppa_nb.data.parsing import encoding as text
from ppa_nb.data.parsing.options import Options
from ppa_nb.data.store.merge import Batch
from ppa_nb.data.user_files.curves import read_periods
from ppa_nb.data.user_files.series import read_series
from ppa_nb.data.zones import ZONES, get_zone

DAYS = {"spring": "2024-03-31", "autumn": "2024-10-27", "summer": "2024-07-15"}
BE = "10YBE----------2"


def truth(day, minutes=60):
    """A value for each interval of a Central European day. No two are alike."""
    index = hours(get_zone("BE"), day, day)
    index = pd.date_range(index[0], periods=len(index) * 60 // minutes, freq=f"{minutes}min", unit="us")
    return pd.Series(1000.5 + 4 * np.arange(len(index)), index.tz_convert("Europe/Brussels"))


def lines(header, series, row):
    return "\n".join([header, *(row(time, value) for time, value in series.items())]) + "\n"


def old(time):
    return f"{time:%d.%m.%Y %H:%M} - {time.tz_localize(None) + pd.Timedelta(hours=1):%d.%m.%Y %H:%M}"


def new(time, minutes=15):
    ends = (time, time + pd.Timedelta(minutes=minutes))
    return " - ".join(f"{t:%d/%m/%Y %H:%M:%S}" + f" ({t.tzname()})" * (1 <= t.hour <= 3) for t in ends)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def time_series(series, minutes=60, extra="", tag="price.amount", area=f"<in_Domain.mRID>{BE}</in_Domain.mRID>"):
    start, end = (t.tz_convert("UTC") for t in (series.index[0], series.index[-1] + pd.Timedelta(minutes=minutes)))
    points = "".join(
        f"<Point><position>{n}</position><{tag}>{value}</{tag}></Point>\n"
        for n, value in enumerate(series, 1)
        if not np.isnan(value)
    )
    return (
        f"<TimeSeries>{area}{extra}<Period><timeInterval><start>{start:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval><resolution>PT{minutes}M</resolution>\n{points}</Period>"
        "</TimeSeries>"
    )


def document(kind, *series, process="A16"):
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<Doc xmlns="urn:x"><type>{kind}</type>'
        f"<process.processType>{process}</process.processType>{''.join(series)}</Doc>"
    )


def sequence(number):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    return f"<{tag}>{number}</{tag}>"


def generation(series, code, side="in"):
    area = f"<{side}BiddingZone_Domain.mRID>{BE}</{side}BiddingZone_Domain.mRID>"
    return time_series(series, 15, f"<MktPSRType><psrType>{code}</psrType></MktPSRType>", "quantity", area)


def exports(day):
    """For each format its zone, the series it holds, the minutes of a row, and the file."""
    h, q = truth(day), truth(day, 15)
    seconds = [int(time.timestamp()) for time in q.index]
    fixed = [f"{time.tz_convert('Etc/GMT-2'):%Y-%m-%dT%H:%M}" for time in h.index]
    numbered = {time: n for n, time in enumerate(q.index, 1)}
    return {
        "old prices": ("BE", "price", 60, lines(
            '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|BE"', h,
            lambda t, v: f'"{old(t)}","{v}","EUR"')),
        "old load": ("BE", "load", 60, lines(
            '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|BE","Actual Total Load [MW] - BZN|BE"', h,
            lambda t, v: f'"{old(t)}","7","{v}"')),
        "old generation": ("BE", "gas", 60, lines(
            '"Area","MTU","Fossil Gas  - Actual Aggregated [MW]","Marine  - Actual Aggregated [MW]"', h,
            lambda t, v: f'"BZN|BE","{old(t)} (CET)","{v}","n/e"')),
        "old flows": ("BE", "net_import", 60, lines(
            '"Time (CET/CEST)","BZN|BE > BZN|NL [MW]","BZN|NL > BZN|BE [MW]"', h,
            lambda t, v: f'"{old(t)}","10","{v + 10}"')),
        "new prices": ("BE", "price", 15, lines(
            '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)",'
            '"Intraday Price (EUR/MWh)"', q,
            lambda t, v: f'"{new(t)}","BZN|BE","Sequence Sequence 2","7.00","",""\n'
            f'"{new(t)}","BZN|BE","Sequence Sequence 1","{v}","{new(t)}","9.00"')),
        "new generation": ("BE", "solar", 15, lines(
            '"MTU (CET/CEST)","Area","Production Type","Generation (MW)"', q,
            lambda t, v: f'"{new(t)}","BZN|BE","Solar","{v}"\n"{new(t)}","BZN|BE","Nuclear","n/e"')),
        "new flows": ("BE", "net_import", 15, lines(
            '"MTU (CET/CEST)","Out Area","In Area","Physical Flow (MW)"', q,
            lambda t, v: f'"{new(t)}","BZN|FR","BZN|BE","{v + 5}"\n"{new(t)}","BZN|BE","BZN|FR","5"')),
        "A44": ("BE", "price", 60, document(
            "A44", time_series(q * 0, 15, sequence(2)), time_series(h, 60, sequence(1)),
            time_series(h * 0, 60, "<contract_MarketAgreement.type>A07</contract_MarketAgreement.type>"))),
        "A65": ("BE", "load", 15, document("A65", time_series(q, 15, tag="quantity"))),
        "A75": ("BE", "gas", 15, document("A75", generation(q, "B04"), generation(q * 0, "B04", "out"))),
        "entsoe-py": ("BE", "solar", 15, lines(
            ",Solar,Solar\n,Actual Aggregated,Actual Consumption", q, lambda t, v: f"{t},{v},3.0")),
        "SMARD German": ("DE", "solar", 15, lines(
            "Datum von;Datum bis;Photovoltaik [MWh] Originalauflösungen;Kernenergie [MWh] Originalauflösungen", q,
            lambda t, v: f"{t:%d.%m.%Y %H:%M};{t:%d.%m.%Y %H:%M};{str(v / 4).replace('.', ',')};-")),
        "SMARD English": ("FR", "price", 60, lines(
            "Date;Time of day;Germany/Luxembourg[€/MWh];France[€/MWh]", h,
            lambda t, v: f"{t:%b %d, %Y};{t.hour % 12 or 12}:00 {t:%p};7.5;{v:,.2f}")),
        "ODRE": ("FR", "load", 15, lines(
            "Périmètre;Date;Heure;Date - Heure;Consommation (MW);Prévision J (MW)", q[::-1],
            lambda t, v: f"France;{t:%Y-%m-%d;%H:%M};{t.isoformat()};{v};7")),
        "OMIE": ("ES", "price", 15, lines(
            "MARGINALPDBC;", q, lambda t, v: f"{t:%Y;%m;%d};{numbered[t]};7;{v};") + "*\n"),
        "OMIE report": ("PT", "price", 60,
            f"OMIE - Mercado de electricidad;Fecha Emisión :01/01/2024 - 13:10;;{h.index[0]:%d/%m/%Y};"
            f"Precio del mercado diario (EUR/MWh);;\n\n;{';'.join(str(n + 1) for n in range(len(h)))};\n"
            f"Precio marginal en el sistema español (EUR/MWh);{'  7,00;' * len(h)}\n"
            f"Precio marginal en el sistema portugués (EUR/MWh);{';'.join(map(german, h))};\n"),
        "Energy-Charts": ("BE", "pumped_consumption", 15, json.dumps({"unix_seconds": seconds, "production_types": [
            {"name": "Hydro pumped storage consumption", "data": (-q).tolist()},
            {"name": "Renewable share of load", "data": [50] * len(q)}]})),
        "Energy-Charts CSV": ("DE", "price", 60, lines(
            'Datum (MEZ),Day Ahead Auktion (DE-LU)\n,"Preis (EUR/MWh, EUR/tCO2)"', h,
            lambda t, v: f"{t.isoformat(timespec='minutes')},{v}")),
        "Open-Meteo": ("BE", "temperature", 60, json.dumps(
            {"utc_offset_seconds": 7200, "hourly": {"time": fixed, "temperature_2m": h.tolist()}})),
        "Open-Meteo CSV": ("BE", "temperature", 60, lines(
            "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
            "50.8,4.4,20.0,7200,Europe/Brussels,CEST\n\ntime,temperature_2m (°C)", h,
            lambda t, v: f"{t.tz_convert('Etc/GMT-2'):%Y-%m-%dT%H:%M},{v}")),
        "PVGIS": ("BE", "output_mw", 60, lines(
            "Nominal power of the PV system (c-Si) (kWp):\t2.0\ntime,P,G(i),H_sun", h,
            lambda t, v: f"{t.tz_convert('UTC'):%Y%m%d:%H}10,{v * 1e6},1.0,2.0")
            + "\nP: PV system power (W)\n\nPVGIS (c) European Union, 2001-2024"),
        "Renewables.ninja": ("BE", "output_mw", 60, lines(
            '# Renewables.ninja Wind (Point API)\n# {"params": {"lat": "50.8", "capacity": "2"}}\n'
            "time,local_time,electricity", h,
            lambda t, v: f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M},{v * 1e3}")),
        "plain": ("BE", "load", 15, lines(
            "Zeit (MEZ/MESZ);Verbrauch (kWh)", q, lambda t, v: f"{t:%d.%m.%Y %H:%M};{german(v * 250)}")),
    }  # fmt: skip


SUMMER = exports(DAYS["summer"])
TABLES = [kind for kind, (*_, content) in SUMMER.items() if content[0] not in "<{"]


def read(content, zone="BE", column=None, source="file", **options):
    content = content.encode() if isinstance(content, str) else content
    return read_content(content, source, Request(get_zone(zone), column, Options(**options)))


def hourly(*args, **options):
    return add_parts(read(*args, **options).hourly())


def assert_reads(content, zone, name, minutes, day=DAYS["summer"]):
    found, expected = hourly(content, zone), truth(day, minutes).tz_convert("UTC").resample("h").mean()
    assert list(found) == [name]
    assert found[name].index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found[name], expected)


@pytest.mark.parametrize("day", DAYS.values())
def test_every_format_on_short_long_and_plain_days(day, subtests):
    for kind, (zone, name, minutes, content) in exports(day).items():
        with subtests.test(kind):
            assert_reads(content, zone, name, minutes, day)


def cells(content):
    separator = ";" if ";" in content else ","
    return list(csv.reader(content.splitlines(), delimiter=separator))


def as_csv(rows, separator):
    csv.writer(file := io.StringIO(), delimiter=separator).writerows(rows)
    return file.getvalue()


def as_workbook(content):
    def typed(cell):
        if re.fullmatch(r"-?\d+(\.\d\d?)?", cell):
            return float(cell)
        return datetime.strptime(cell, "%d.%m.%Y %H:%M") if re.fullmatch(r"[\d.]{10} [\d:]{5}", cell) else cell

    book = openpyxl.Workbook()
    for row in cells(content):
        book.active.append([typed(cell) for cell in row])
    book.save(file := io.BytesIO())
    return file.getvalue()


SAVED = {
    "BOM and CRLF": lambda content: codecs.BOM_UTF8 + content.replace("\n", "\r\n").encode(),
    "UTF-16": lambda content: content.encode("utf-16"),
    "Windows-1252": lambda content: content.encode("cp1252"),
}
RESAVED = {
    "upper case": str.upper,
    "title and empty rows": lambda content: "Export of the desk\n\n" + content.replace("\n", "\n\n"),
    "tabs": lambda content: as_csv(cells(content), "\t"),
    "semicolons and decimal commas": lambda content: as_csv(
        [
            [re.sub(r"^(-?[\d,]+)\.(\d+)$", lambda m: f"{m[1].replace(',', '')},{m[2]}", c) for c in row]
            for row in cells(content)
        ],
        ";",
    ),
    "workbook": as_workbook,
}


@pytest.mark.parametrize("how", [*SAVED, *RESAVED])
def test_files_read_alike_however_they_were_saved(how, subtests):
    for kind in SUMMER if how in SAVED else TABLES:
        zone, name, minutes, content = SUMMER[kind]
        with subtests.test(kind):
            assert_reads((SAVED | RESAVED)[how](content), zone, name, minutes)


@pytest.mark.parametrize("kind", [k for k in SUMMER if re.match("old|new|A|SMARD|ODRE|OMIE|Energy-Charts CSV", k)])
def test_another_zone_is_refused_by_name(kind):
    zone, _, _, content = SUMMER[kind]
    with pytest.raises(InputError, match=f"({'DE' if 'SMARD' in kind else zone.replace('PT', 'ES')}).*FI"):
        read(content, "FI")


@pytest.mark.parametrize(
    ("kind", "zone", "change", "message"),
    [
        ("old prices", "BE", ("EUR", "GBP"), "GBP"),
        ("old prices", "BE", ('"EUR"', '"PLN"'), "PLN"),
        ("new prices", "BE", ("Sequence 1", "Sequence 3"), "second auction"),
        ("new generation", "BE", ("Generation (MW)", "Day-ahead (MW)"), "no column 'Generation"),
        ("old load", "BE", ("Actual Total", "Week-ahead"), "no day-ahead prices, actual load"),
        ("old generation", "DE", ("BZN|BE", "CTA|DE(Amprion)"), "not the whole zone"),
        ("A44", "BE", ("<Period>", "<currency_Unit.name>RON</currency_Unit.name><Period>"), "RON"),
        ("A44", "BE", ("<position>96<", "<position>97<"), "outside its period"),
        ("A65", "BE", (">A16<", ">A01<"), "forecast"),
        ("A65", "BE", ("<Doc", '<!DOCTYPE d [<!ENTITY a "b">]><Doc'), "entities"),
        ("A65", "BE", ("</Doc>", ""), "cut short"),
        ("SMARD German", "DE", ("Kernenergie", "Photovoltaik und Wind"), "forecast"),
        ("ODRE", "FR", ("France", "Bretagne"), "not the whole zone"),
        ("OMIE", "ES", ("PDBC", "PIBC"), "intraday"),
        ("OMIE", "ES", (";96;", ";95;"), "95 periods"),
        ("OMIE report", "ES", ("diario", "intradiario"), "not of day-ahead"),
        ("PVGIS", "BE", ("time,P,", "time,Gb(i),"), "PV power"),
        ("Energy-Charts", "BE", ("[-1000.5, ", "["), "95 values for 96 times"),
    ],
)
def test_lookalikes_are_refused(kind, zone, change, message):
    assert change[0] in SUMMER[kind][3]
    with pytest.raises(InputError, match=message):
        read(SUMMER[kind][3].replace(*change), zone)


@pytest.mark.parametrize("mark", ["n/e", "N/A", "-", ""])
def test_unknown_is_never_zero(mark):
    price = hourly(SUMMER["old prices"][3].replace('"1004.5"', f'"{mark}"'))["price"]
    assert price.iloc[:2].tolist() == [1000.5, 1008.5] and len(price) == 23


def test_a_row_for_the_hour_that_does_not_exist():
    content = exports(DAYS["spring"])["old prices"][3] + '"31.03.2024 02:00 - 31.03.2024 03:00","",""\n'
    assert_reads(content, "BE", "price", 60, DAYS["spring"])
    content = exports(DAYS["spring"])["ODRE"][3] + "France;2024-03-31;02:00;2024-03-31T03:00:00+02:00;1;7\n"
    assert_reads(content, "FR", "load", 15, DAYS["spring"])
    with pytest.raises(InputError, match="skips in spring"):
        read("time (CET),price\n2024-03-31 01:00,1\n2024-03-31 02:00,2\n")


def test_rows_of_15_30_and_60_minutes_in_one_file():
    start = truth(DAYS["summer"]).index[12]
    rows = [(0, 60, 10), (60, 30, 20), (90, 30, 30), (120, 30, 40), (150, 15, 60), (165, 15, 100)]
    content = "MTU (CET/CEST),Area,Actual Total Load (MW)\n" + "".join(
        f"{new(start + pd.Timedelta(minutes=at), length)},BZN|BE,{value}\n" for at, length, value in rows
    )
    assert hourly(content)["load"].tolist() == [10, 25, 60]


def test_omitted_positions_repeat_only_under_a03():
    prices = truth(DAYS["summer"])[:5] * [1, np.nan, 1, np.nan, np.nan]
    for curve, expected in (("A03", [1000.5] * 2 + [1008.5] * 3), ("A01", [1000.5, 1008.5])):
        content = document("A44", time_series(prices, 60, f"<curveType>{curve}</curveType>"))
        assert hourly(content)["price"].tolist() == expected


def test_points_that_are_written_otherwise():
    content = SUMMER["A65"][3].replace("<quantity>1004.5<", "<!-- revised --><quantity> 1.0045e3 <")
    assert_reads(content, "BE", "load", 15)


def test_an_hour_of_pumping_and_generating_is_the_mean_of_all_its_rows():
    content = "time,pumped_generation,pumped_consumption\n" + "".join(
        f"2024-07-01T10:{minute:02}Z,{row}\n" for minute, row in ((0, "400,"), (15, ",80"), (30, ",80"), (45, ",80"))
    )
    assert {name: series.item() for name, series in hourly(content).items()} == {
        "pumped_generation": 100,
        "pumped_consumption": 60,
    }


def test_flows_without_a_clock_take_it_from_the_sites_file_name_or_ask():
    content = "MTU,Out Area,In Area,Physical Flow (MW)\n15/07/2024 00:00:00 - 15/07/2024 01:00:00,BZN|FR,BZN|BE,5\n"
    with pytest.raises(InputError, match="--timezone"):
        read(content)
    for start in ("202407142200", "202407150000"):
        found = hourly(content, source=f"GUI_NET_CROSS_BORDER_PHYSICAL_FLOWS_{start}-202407152200.csv")
        assert found["net_import"].index[0] == pd.Timestamp(start, tz="UTC")


def test_eco2mix_counts_each_megawatt_once():
    header = "Consommation;Nucléaire;Eolien;Hydraulique;Bioénergies;Hydraulique - Fil de l?eau + éclusée;"
    header += "Hydraulique - Lacs;Bioénergies - Déchets;Eolien terrestre;Eolien offshore"
    content = f"Périmètre;Date;Heures;{header}\nFrance;2024-07-15;12:00;9;8;30;70;10;50;20;4;25;5\n"
    expected = {"load": 9, "nuclear": 8, "run_of_river": 50, "reservoir": 20, "biomass": 6, "waste": 4}
    for wind, split in ((";25;5", {"wind_onshore": 25, "wind_offshore": 5}), (";5;9", {"wind_onshore": 30})):
        found = hourly(content.replace(";25;5", wind), "FR")
        assert {name: series.item() for name, series in found.items()} == expected | split


CAPACITIES = [
    '"Production Type","2024 [MW]"\n"Solar","8100"\n"Marine","n/e"\n"Total Grand capacity","8100"\n',
    "Year,Area,Production Type,Installed Capacity (MW)\n2024,BZN|DE-LU,Solar,8100\n2024,BZN|DE-LU,Marine,n/e\n",
    "Datum von;Datum bis;Photovoltaik [MW] Originalauflösungen\n01.01.2024;01.01.2025;8.100,00\n",
    '{"time": ["2023", "2030"], "production_types": [{"name": "Solar DC", "data": [9, null]},'
    '{"name": "Solar AC", "data": [8.1, null]}, {"name": "Solar planned (EEG 2023)", "data": [null, 215]}]}',
    ",Solar\n2024-01-01 00:00:00+01:00,8100.0\n",
    "<D><type>A68</type><TimeSeries><MktPSRType><psrType>B16</psrType></MktPSRType><Period><timeInterval>"
    "<start>2023-12-31T23:00Z</start><end>2024-12-31T23:00Z</end></timeInterval><resolution>P1Y</resolution>"
    "<Point><position>1</position><quantity>8100</quantity></Point></Period></TimeSeries></D>",
]


@pytest.mark.parametrize("content", CAPACITIES)
def test_capacity(content):
    found = {name: series.to_dict() for name, series in read(content, "DE").capacity.items() if len(series)}
    assert found == {"solar": {2024: 8100}}


@pytest.mark.parametrize(
    ("content", "option", "value", "expected"),
    [
        ("date,gas_price\n03/04/2024,30\n05/04/2024,31\n", "dates", "mdy", ("2024-03-04", 30)),
        ("date;gas_price\n2024-04-03;1.234\n", "decimal", "comma", ("2024-04-03", 1234)),
        ("stamp,load\n2024-04-03 12:00,5\n", "timezone", "local", ("2024-04-03 10:00Z", 5)),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, option, value, expected):
    with pytest.raises(InputError, match=f"ambiguous.*--{option}"):
        read(content)
    reading = read(content, **{option: value})
    (series,) = (reading.daily | reading.hourly()).values()
    assert next(iter(series.items())) == (pd.Timestamp(expected[0]), expected[1])


@pytest.mark.parametrize(
    ("content", "column", "expected"),
    [
        ("year,month,day,hour,minute,load,timezone\n2024,7,15,12,0,5,UTC\n", None, ("2024-07-15 12:00Z", 5)),
        ("HourUTC;PriceArea;SpotPriceEUR\n2024-07-15 12:00;BE;1,5\n", "price", ("2024-07-15 12:00Z", 1.5)),
        ("time (Europe/Brussels),price\n2024-07-15 12:00,5\n", None, ("2024-07-15 10:00Z", 5)),
        (",index,0\n0,2024-07-15 12:00:00+02:00,5\n", "price", ("2024-07-15 10:00Z", 5)),
        ("Date,Hour ending (UTC),Load\n2024-07-15,01:00,5\n", None, ("2024-07-15 00:00Z", 5)),
        (",Biomass,Solar,Nuclear\n2023-12-31 23:00:00+00:00,5,6,7\n", None, (2024, 5)),
        ("year,Solar capacity (GW)\n2024.0,5\n", None, (2024, 5000)),
        ('Datum,Zuletzt,Hoch,+/- %\n15.07.2024,"28,880","29,300","2,54%"\n', "gas_price", ("2024-07-15", 28.88)),
        ("Price,Close,High\nTicker,TTF=F,TTF=F\nDate,,\n2024-07-15,30,31\n", "gas_price", ("2024-07-15", 30)),
        ("Date,Open,Last,Settle\n2024-07-15,1,2,70\n", "carbon_price", ("2024-07-15", 70)),
        ("Date,Gas (EUR/MWh)\n2024-07-15,30\n", None, ("2024-07-15", 30)),
        (
            "location_id,latitude,longitude,utc_offset_seconds\n0,50.8,4.4,0\n1,51.2,4.4,0\n\n"
            "location_id,time,temperature_2m_mean (°C)\n0,2024-07-15,10\n1,2024-07-15,20\n",
            None,
            ("2024-07-15", 15),
        ),
    ],
)
def test_other_layouts(content, column, expected):
    reading, (key, value) = read(content, column=column), expected
    series = next(iter((reading.daily | reading.capacity | reading.hourly()).values()))
    assert series.to_dict() == {pd.Timestamp(key) if isinstance(key, str) else key: value}


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        ("time,MapCode,Price\n2024-07-15T12:00Z,FR,5\n", None, "is for FR"),
        ("time,SpotPriceDKK\n2024-07-15T12:00Z,5\n", "price", "DKK"),
        ("time,price\n2024-07-15T12:00Z,$5\n", None, "USD"),
        ("Date;Price;Change %\n2024-07-15;28,880;2.54%\n", "gas_price", "--decimal"),
        ("time,Price (intraday)\n2024-07-15T12:00Z,5\n", None, "does not say"),
        ("time,load (MWh)\n" + "".join(f"2024-07-15T1{h}:00Z,5\n" for h in (0, 2, 4)), None, "over an hour"),
        ("Datum von;Datum bis;Wasserkraft [MWh]\n15.07.2024;16.07.2024;9,00\n", None, "whole day"),
        ("MTU (UTC);Area;Actual Total Load (MW)\n15/07/2024 12:00;BZN|BE;9.772\n", None, "--decimal"),
    ],
)
def test_what_would_be_misread_is_refused(content, column, message):
    with pytest.raises(InputError, match=message):
        read(content, column=column)


@pytest.mark.parametrize("day", DAYS.values())
@pytest.mark.parametrize("on_starts_clock", [True, False])
def test_a_meter_that_stamps_the_end_of_each_interval(day, on_starts_clock):
    def row(time, value):
        end = (time.tz_localize(None) if on_starts_clock else time) + pd.Timedelta(minutes=15)
        return f"{end:%d.%m.%Y %H:%M};{value}"

    content = lines("Zeit (MEZ/MESZ);Verbrauch", truth(day, 15), row)
    assert_reads(content, "BE", "load", 15, day)
    assert "end of each interval" in read(content).notes[0]


def test_smard_with_the_end_before_the_start():
    assert_reads(
        lines(
            "Photovoltaik [MWh] Originalauflösungen;Datum bis;Datum von",
            truth(DAYS["summer"]),
            lambda t, v: f"{german(v)};{t + pd.Timedelta(hours=1):%d.%m.%Y %H:%M};{t:%d.%m.%Y %H:%M}",
        ),
        *("DE", "solar", 60),
    )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Product,TTF\nQ1 2027,30\nCal 2028,25\n", {"2027-01": 30, "2027-02": 30, "2027-03": 30, "2028": 25}),
        ("Product,TTF\nDec27,9\nQ1-28,8\nWin-27,7\n", {"2027-12": 9}
         | dict.fromkeys(("2027-10", "2027-11"), pytest.approx((7 * 183 - 9 * 31 - 8 * 91) / 61))
         | dict.fromkeys(("2028-01", "2028-02", "2028-03"), 8)),
        ("Date,Delivery,Settle\n2026-12-01,2027-01,30\n2026-12-01,2027-02,31\n", {"2027-01": 30, "2027-02": 31}),
        ("Our view\n,2027,2028\ngas_price,30,31\ncoal_price,90,95\n", {"2027": 30, "2028": 31}),
    ],
)  # fmt: skip
def test_forward_curves(content, expected, tmp_path):
    (tmp_path / "a.csv").write_text(content)
    assert read_periods(tmp_path / "a.csv", "gas_price") == expected


def test_a_profile_of_capacity_factors_is_that_of_one_megawatt(tmp_path):
    (tmp_path / "a.csv").write_text("time,capacity_factor\n2024-07-15T12:00Z,0.5\n")
    assert read_series(tmp_path / "a.csv", "output_mw", "BE").attrs == {"capacity_mw": 1}


def test_open_meteo_days_fahrenheit_and_several_places():
    def place(value):
        daily = {"time": ["2024-01-15"], "temperature_2m_mean": [value]}
        return {"utc_offset_seconds": 3600, "daily_units": {"temperature_2m_mean": "°F"}, "daily": daily}

    assert read(json.dumps([place(32), place(50)])).daily["temperature"].to_dict() == {pd.Timestamp("2024-01-15"): 5}


PVGIS_JSON = {
    "inputs": {"pv_module": {"peak_power": 2.0}},
    "outputs": {"hourly": [{"time": "20240715:1010", "P": 900.0}]},
}
NINJA_JSON = {"data": {"1721037600000": {"electricity": 0.9}}, "metadata": {"params": {"capacity": "2"}}}


def test_profiles_state_their_size(tmp_path):
    for content in (SUMMER["PVGIS"][3], SUMMER["Renewables.ninja"][3], *map(json.dumps, (PVGIS_JSON, NINJA_JSON))):
        (tmp_path / "plant").write_text(content)
        profile = read_series(tmp_path / "plant", "output_mw", "BE")
        assert profile.attrs == {"capacity_mw": 0.002}
        assert profile["2024-07-15 10:00Z"] == pytest.approx(0.0009 if content[0] == "{" else 1048.5)


def test_a_period_without_a_value_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("year,carbon_price\n2027,n/a\n2028,80\n")
    with pytest.warns(PpaWarning, match="2027"):
        assert read_periods(tmp_path / "a.csv", "carbon_price") == {"2028": 80}


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def test_archives_and_size_limits(tmp_path, monkeypatch):
    file, request = tmp_path / "export", Request(get_zone("BE"))
    file.write_bytes(zipped(a=SUMMER["A44"][3], b=SUMMER["old load"][3], README="Notes"))
    assert [list(reading.series) for reading in read_file(file, request)] == [["price"], ["load"]]
    monkeypatch.setattr("ppa_nb.data.parsing.cells.MAX_BYTES", 2000)
    with pytest.raises(InputError, match="unpacked: is too large"):
        list(read_file(file, request))
    file.write_bytes(gzip.compress(SUMMER["A44"][3].encode()))
    assert [list(reading.series) for reading in read_file(file, request)] == [["price"]]
    with file.open("wb") as sparse:
        sparse.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit is 800 MB"):
        list(read_file(file, request))


def parquet():
    truth(DAYS["summer"]).rename("price").to_frame().to_parquet(file := io.BytesIO())
    return file.getvalue()


def test_parquet():
    assert_reads(parquet(), "BE", "price", 60)


DAMAGEABLE = {kind: (zone, content.encode()) for kind, (zone, _, _, content) in SUMMER.items()}
DAMAGEABLE |= {f"capacity {n}": ("DE", content.encode()) for n, content in enumerate(CAPACITIES)}
DAMAGEABLE |= {
    "workbook": ("BE", as_workbook(SUMMER["old prices"][3])),
    "parquet": ("BE", parquet()),
    "zip": ("BE", zipped(a=SUMMER["old prices"][3])),
    "PVGIS JSON": ("BE", json.dumps(PVGIS_JSON).encode()),
    "ninja JSON": ("BE", json.dumps(NINJA_JSON).encode()),
    "auctions": ("BE", "Date;Contract;Auction Price €/tCO2\n2021-03-17;T3PA;42,5\n".encode()),
}
JUNK = [
    b"",
    b"\0",
    b"\xff",
    b'"',
    b",",
    b";",
    b"\n",
    b"-",
    b"0",
    b"9" * 25,
    b"1e999",
    b"nan",
    b"<",
    b"{",
    b"null",
    b" ",
]
EDITS = st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 11, 60, 10**6]), st.sampled_from(JUNK))


@pytest.mark.parametrize("kind", DAMAGEABLE)
@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(edits=st.lists(EDITS, min_size=1, max_size=3))
def test_a_damaged_file_gives_values_or_a_clear_error(kind, edits, tmp_path_factory):
    zone, content = DAMAGEABLE[kind]
    for share, length, junk in edits:
        at = int(share**2 * len(content))  # most often in the header
        content = content[:at] + junk + content[at + length :]
    (file := tmp_path_factory.getbasetemp() / "damaged").write_bytes(content)
    try:
        for reading in read_file(file, Request(get_zone(zone))):
            assert all(np.isfinite(series).all() for series in reading.hourly().values())
            Batch(get_zone(zone)).add(reading)
    except InputError as error:
        assert str(error).startswith(str(file))


def test_every_zone_has_a_clock_holidays_and_the_eic_that_entsoe_py_knows():
    areas = {area.code for area in pytest.importorskip("entsoe.mappings").Area}
    for zone in ZONES.values():
        assert calendar(zone, hours(zone, "2021-01-01", "2021-01-31")).holiday.any(), zone.code
        assert zone.eic in areas and get_zone(zone.eic) is zone
