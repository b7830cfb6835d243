"""The layouts of plants' simulations and meters' portals, on made-up files."""

import re

import numpy as np
import pandas as pd
import pytest

from ppa_nb import InputError, import_files
from ppa_nb.data.user_files.series import read_series, read_user_series

HOURS = pd.date_range("2027-06-14", periods=48, freq="h", tz="Europe/Madrid", unit="us")
QUARTERS = pd.date_range(HOURS[0], periods=192, freq="15min", unit="us")
LOCAL = {"timezone": "local"}


def kw(time):
    """The power of the made-up site: another in each hour of a day, and not rising."""
    return 400 + 20 * (time.hour * 7 % 24)


def table(header, row, times=HOURS):
    return "\n".join([header, *map(row, times)]) + "\n"


def later(time, minutes=60):
    return time + pd.Timedelta(minutes=minutes)


def simple(header, scale=1):
    return table(header, lambda t: f"{t:%d.%m.%Y %H:%M};{kw(t) * scale}")


def days_across(titles, row, date="Giorno"):
    return table(";".join([date, *titles]), lambda day: f"{day:%d/%m/%Y};" + row(day), HOURS[::24])


def counter(header):
    readings = 4_200_000 + np.cumsum([0, *map(kw, HOURS)])
    times = [*HOURS, later(HOURS[-1])]
    return "\n".join([header, *(f"{t:%d.%m.%Y %H:%M};{n}" for t, n in zip(times, readings, strict=True))])


BY_QUARTER = ";".join(str(kw(t) // 4) for t in QUARTERS[:96])
BY_HOUR = ";".join(str(kw(t)) for t in HOURS[:24])
# For each layout the file, its options, and a part of the warning that it draws, if any.
LOADS = {
    **{
        f"unit in {header}": (simple(f"Zeit;{header}", scale), LOCAL, None)
        for header, scale in (
            ("ConsumptionKWh", 1),
            ("Load [kWel]", 1),
            ("Puissance (Watts)", 1000),
            ("Energy (kilowatt-hours)", 1),
            ("AE_kWh", 1),
            ("LoadW", 1000),
            ("Wirkleistung in kW", 1),
            ("Energie (kWh/h)", 1),
            ("P (kW)", 1),
        )
    },
    **{
        f"unit under {name}": (table(f"Fecha;Valor;{name}", lambda t: f"{t:%F %R};{kw(t)};kWh"), LOCAL, None)
        for name in ("Unidad", "Unité", "Eenheid", "Maßeinheit", "UoM", "Unit of measure", "Unità di misura", "Mjera")
    },
    "apparent power": (simple("Zeit;Load (kVA)"), LOCAL, "apparent power"),
    "unit in the title": ("Lastgang 2027 in kW\n" + simple("Zeit;Wert"), LOCAL, None),
    "unit among the details": ("Zählpunkt;DE0001\nEinheit;kWh\nAnschluss;900 kW\n" + simple("Zeit;Wert"), LOCAL, None),
    "units that disagree": (simple("Zeit;Wert (kW)"), LOCAL | {"unit": "MW"}, "but the option unit says MW"),
    "a meter's number as the header": (simple("Datum;541448800000000001"), LOCAL | {"unit": "kW"}, None),
    "no header": ("Meter;17\n" + simple("").lstrip(), LOCAL | {"unit": "kW"}, "line 1 was left out"),
    "clock in the title": ("All times in UTC+2\n" + simple("Date;kW"), {}, None),
    "clock as Windows names it": ("Time zone: (UTC+01:00) Brussels, Madrid\n" + simple("Date;kW"), {}, None),
    "clocks that disagree": ("Times in UTC\n" + simple("Date (CET/CEST);kW"), {}, "but the title says UTC"),
    "details above, ends of half-hours": (
        "Identifiant PRM;Date de debut;Date de fin;Unite;Pas en minutes\n00000000000000;14/06/2027;16/06/2027;W;30\n"
        + table("Horodate;Valeur", lambda t: f"{later(t, 30).isoformat()};{1000 * kw(t)}", QUARTERS[::2]),
        {},
        "moved back by 30",
    ),
    "details in each row": (
        table(
            "Identifiant PRM;Date de début;Date de fin;Unité;Horodate;Valeur;Pas",
            lambda t: (
                f"30000000000000;2027-06-14 00:00:00;2027-06-16 00:00:00;W;{later(t, 30):%F %T};{1000 * kw(t)};PT30M"
            ),
            QUARTERS[::2],
        ),
        LOCAL,
        "moved back by 30",
    ),
    "registers by direction and tariff": (
        table(
            "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Register;Volume;Eenheid;Status",
            lambda t: "\n".join(
                f'{t:%d-%m-%Y;%T};{later(t, 15):%d-%m-%Y;%T};="5414488";'
                f"{name} {'Dag' if t.hour > 6 else 'Nacht'};{value};kWh;Gemeten"
                for name, value in (("Afname", f"{kw(t) // 4},0"), ("Injectie", "0,125"))
            ),
            QUARTERS,
        ),
        LOCAL,
        "'Injectie Nacht', 'Injectie Dag' in the column 'Register'",
    ),
    "registers with their unit, newest first": (
        table(
            "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
            lambda t: "\n".join(
                f"10000000001,31000001,{value},Active {name} Interval (kW),{later(t, 30):%d-%m-%Y %R}"
                for name, value in (("Import", kw(t)), ("Export", 3))
            ),
            QUARTERS[::-2] - pd.Timedelta(minutes=15),
        ),
        LOCAL,
        "moved back by 30",
    ),
    "registers by OBIS code": (
        table("Zeit;OBIS;Wert (kWh)", lambda t: f"{t:%F %R};1-1:1.29.0;{kw(t)}\n{t:%F %R};1-1:2.29.0;7"),
        LOCAL,
        "1-1:2.29.0",
    ),
    "a column for each direction": (
        table("CUPS;Fecha;Hora;AE_kWh;AS_KWh;REAL/ESTIMADO", lambda t: f"ES00AB;{t:%d/%m/%Y};{t.hour + 1};{kw(t)};9;R"),
        LOCAL,
        "and not 'AS_KWh'",
    ),
    "active and reactive": (
        table("Datum;Uhrzeit;Wirkarbeit kWh;Blindarbeit kvarh", lambda t: f"{t:%d.%m.%Y;%R};{kw(t)};9"),
        LOCAL,
        "and not",
    ),
    "two columns to add": (
        table("Zeit;HT (kWh);NT (kWh)", lambda t: f"{t:%F %R};{kw(t) - 50};50"),
        LOCAL | {"header": "HT + NT"},
        None,
    ),
    "two meters to add": (
        table("Zeit;Site;kWh", lambda t: f"{t:%F %R};North;{kw(t) - 50}\n{t:%F %R};South;50"),
        LOCAL | {"select": "North + South"},
        None,
    ),
    "a named counter": (counter("Datum;Zählerstand (kWh)"), LOCAL, "differences were taken"),
    "a counter by option": (counter("Datum;Wert (kWh)"), LOCAL | {"values": "cumulative"}, None),
    "ends by option": (
        table("time;kW", lambda t: f"{later(t):%F %R};{kw(t)}"),
        LOCAL | {"stamps": "end"},
        None,
    ),
    "ends by title": (
        "Zeitstempel: Ende des Intervalls\n" + table("Zeit;kW", lambda t: f"{later(t):%F %R};{kw(t)}"),
        LOCAL,
        "moved back",
    ),
    "ends in UTC": (
        table("Zeit;kW", lambda t: f"{later(t, 15).tz_convert('UTC')};{kw(t)}", QUARTERS),
        {},
        "moved back by 15",
    ),
    "units in the cells": (table("Zeit;Wert", lambda t: f"{t:%F %R};{kw(t)} 000 Wh"), LOCAL, None),
    "ends by header": (table("IntervalEnd;kW", lambda t: f"{later(t).isoformat()};{kw(t)}"), {}, "moved back by 60"),
    "times as fractions": (
        table("Datum;Uhrzeit;kW", lambda t: f"{46538 + t.day};{t.hour / 24:.8f};{kw(t)}"),
        LOCAL,
        None,
    ),
    "ends of hours": (table("Zeit (UTC+2);kW", lambda t: f"{later(t):%F %R};{kw(t)}"), {}, "moved back by 60"),
    "ends after an empty row": (
        table(
            "Ablesezeitpunkt;kWh\n2027-06-14T00:00+02:00;",
            lambda t: f"{later(t, 15).isoformat()};{kw(t) // 4}",
            QUARTERS,
        ),
        {},
        "moved back by 15",
    ),
    "ends whose midnight keeps its date": (
        table("Datum;Uhrzeit;kW", lambda t: f"{t:%d.%m.%Y};{later(t, 15):%R};{kw(t)}", QUARTERS),
        LOCAL,
        None,
    ),
    "ends in steps that change": (
        table(
            "Fin;kW",
            lambda t: f"{later(t, 30 if t.day == 14 else 15).isoformat()};{kw(t)}",
            [*QUARTERS[:96:2], *QUARTERS[96:]],
        ),
        {},
        "moved back",
    ),
    "ranges": (table("Zeit;kWh", lambda t: f"{t:%d.%m.%Y %R}-{later(t, 15):%R};{kw(t) // 4}", QUARTERS), LOCAL, None),
    "ends at the last second": (
        table("From;To;kWh", lambda t: f"{t:%F %T};{t:%F %H}:59:59;{kw(t)}"),
        LOCAL,
        None,
    ),
    "French hours": (table("Date;Heure;kW", lambda t: f"lun. {t:%d/%m/%Y;%Hh%M};{kw(t)}"), LOCAL, None),
    "Finnish times": (table("Alkaa;kWh", lambda t: f"{t.day}.6.2027 {t.hour}.00;{kw(t)}"), LOCAL, None),
    **{
        f"periods under {name}": (
            table(
                f"Data;{name};kW",
                lambda t, m=minutes: f"{t:%F};{(60 * t.hour + t.minute) // m + 1};{kw(t)}",
                QUARTERS[:: minutes // 15],
            ),
            LOCAL,
            note,
        )
        for name, minutes, note in (
            ("Ora", 60, None),
            ("Godzina", 60, None),
            ("SettlementPeriod", 30, None),
            ("Period", 15, None),
            ("Sat", 60, "number of each period"),
        )
    },
    "midnight beside its hour": (table("Date;Hour;kW", lambda t: f"{t.normalize()};{t.hour + 1};{kw(t)}"), {}, None),
    "an hour and its quarter": (
        table("Fecha;Hora;Cuarto;kW", lambda t: f"{t:%F};{t.hour + 1};{t.minute // 15 + 1};{kw(t)}", QUARTERS),
        LOCAL,
        None,
    ),
    "a date only where it changes": (
        table("Date;Time;kW", lambda t: f"{f'{t:%F}' * (t.hour == 0)};{t:%R};{kw(t)}"),
        LOCAL,
        None,
    ),
    "a day a row, by range": (
        days_across([f"{t:%R}-{later(t, 15):%R}" for t in QUARTERS[:96]], lambda day: BY_QUARTER),
        LOCAL | {"unit": "kWh"},
        None,
    ),
    "a day a row, by end, with a total": (
        days_across([*(f"{later(t):%R}" for t in HOURS[:24]), "Total", "Unit"], lambda day: f"{BY_HOUR};9;kWh"),
        LOCAL,
        None,
    ),
    "a day a row, by number": (
        "Consumo (kWh)\n" + days_across([str(n) for n in range(1, 26)], lambda day: f"{BY_HOUR};", "Fecha"),
        LOCAL,
        None,
    ),
    "a day a column": (
        table("kWh;14.06.2027;15.06.2027", lambda t: f"{t:%R};{kw(t)};{kw(t)}", HOURS[:24]),
        LOCAL | {"unit": "kWh"},
        None,
    ),
    "totals for each day": (
        table("Zeit;kWh", lambda t: f"{t:%F %R};{kw(t)}" + "\nSumme;15120" * (t.hour == 23)) + "Erstellt;01.07.2027",
        LOCAL,
        None,
    ),
}


@pytest.mark.parametrize("layout", LOADS)
def test_a_load_comes_back(layout, saved, said):
    content, options, warning = LOADS[layout]
    load, warnings = said(read_series, saved(content), "load", "ES", **options)
    assert load.index.tolist() == HOURS.tolist()
    np.testing.assert_allclose(load, [kw(time) / 1000 for time in HOURS])
    assert warning in warnings and "file.csv" in warnings if warning else not warnings


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (counter("Datum;Wert (kWh)"), "like the readings of a counter.*--values"),
        (counter("Datum;Meter reading"), "no unit of energy"),
        (counter("Datum;Zählerstand kWh") + "\n16.06.2027 01:00;5", "'5' is below the reading before it"),
        (simple("Zeit;Load (x1000 kWh)"), "a multiple of kWh"),
        (simple("Zeit;kW").replace(";540\n", ";99999\n"), "line 3.*marks a missing value"),
        (simple("Zeit;Blindarbeit (kvarh)"), "kvarh"),
        (simple("Zeit;Gas (m³)"), "m3|no column"),
        ("Site of 900 kW\n" + simple("Zeit;Wert"), "mention kW.*--unit"),
        (table("Zeit;Wert;Einheit", lambda t: f"{t:%F %R};5;{'kW' if t.day == 14 else 'MW'}"), "one unit throughout"),
        (table("Zeit;Register;kWh", lambda t: f"{t:%F %R};Injection;5"), "holds no offtake.*--select"),
        (table("Zeit;Site;kWh", lambda t: f"{t:%F %R};North;5\n{t:%F %R};South;5"), "'Site' tells apart.*--select"),
        (table("Zeit;EAN;kWh", lambda t: f"{t:%F %R};54144881;5\n{t:%F %R};54144882;5"), "'EAN' tells apart"),
        (table("Von;Bis;kWh", lambda t: f"{t:%F %R};{later(t, 120):%F %R};5", HOURS[::2]), "last 2 hours"),
        (simple("Zeit;kW").replace(";540\n", ";-999\n"), "line 3.*marks a missing value"),
        (simple("Zeit;kW").replace("14.06.2027 05:00", "later"), "line 7.*'later' is not a date"),
        (simple("Zeit;kW") + simple("Zeit;kvar"), "line 50.*'Zeit' is not a date"),
        ("Date;Hour;kW\n2027-06-14;5;1\n2027-06-14;6;1\n", "does not run through a whole day.*--interval"),
        ("time;load\n31/12/2026 23:00;1\n1/1/2027 0:00;2\n1/13/2027 0:00;3\n", "mixes day-first and month-first"),
        ("time;load\n2027-12-01T23:00:00;1\n13/01/2027 00:00;2\n", "day and month may be swapped"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_load_is_refused_by_its_cause(content, cause, saved):
    with pytest.raises(InputError, match=cause):
        read_series(saved(content), "load", "ES", **LOCAL)


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        (simple("Datum;Meter 0001"), LOCAL, "'Meter 0001' has no unit, and was read as MW"),
        (simple("Datum;Production (kWh)"), LOCAL, "names output, but was read as load"),
        (table("time;load", lambda t: f"{later(t):%F %R};5"), {}, "may mark the end.*--stamps end"),
        (table("time;load", lambda t: f"{t:%F %R}Z;5"), LOCAL, "the option timezone was not used"),
        (
            "13.06.2027;5\n12.06.2027;6\n"
            + table("Zeit;kW;Status", lambda t: f"Mo {t:%F %R};ok;5").replace("kW;Status", "Status;kW"),
            LOCAL,
            "Lines 1 to 2 hold data",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_doubt_is_reported(content, options, warning, saved, said):
    assert re.search(warning, said(read_series, saved(content), "load", "ES", **options)[1])


@pytest.mark.parametrize(
    ("day", "numbers", "hours"),
    [
        ("2025-03-30", [*range(1, 24)], range(23)),
        ("2025-03-30", [1, 2, *range(4, 25)], range(23)),
        ("2025-03-30", [1, *range(3, 25)], range(23)),
        ("2025-03-30", [0, 1, *range(3, 24)], range(23)),
        ("2025-10-26", [*range(1, 26)], range(25)),
        ("2025-10-26", [1, 2, "3A", "3B", *range(4, 25)], range(25)),
        ("2025-10-26", [1, 2, 3, 25, *range(4, 25)], range(25)),
        ("2025-10-26", [*range(1, 25)], [0, 1, 2, *range(4, 25)]),
        ("2025-10-26", [f"{hour:02}:00" for hour in range(1, 26)], range(25)),
    ],
)
def test_numbered_hours_when_the_clocks_change(day, numbers, hours, saved, said):
    content = "fecha;hora;precio\n" + "".join(f"{day};{number};{50 + n}\n" for n, number in enumerate(numbers))
    prices, warnings = said(read_series, saved(content), "price", "ES", **LOCAL)
    midnight = pd.Timestamp(day, tz="Europe/Madrid").tz_convert("UTC")
    assert prices.dropna().to_dict() == {later(midnight, 60 * hour): 50 + n for n, hour in enumerate(hours)}
    assert ("listed once" in warnings) == (len(numbers) == 24)


STANDARD = pd.date_range("2023-06-14", periods=48, freq="h", tz="Etc/GMT-1", unit="us")
PVSYST = (
    "PVSYST 7.4.0\n;File;File date;Description\nProject;Demo.PRJ;14/03/26 09h10;Demo;\n"
    "Simulation date;;14/03/26 09h15\n\n"
    "Simulation:;Hourly values; from 14/06/23; to 15/06/23\n\ndate;GlobInc;EOutInv;E_Grid\n ;W/m²;kW;kW\n"
)
PVWATTS = '"Requested Location","madrid"\n"DC System Size (kW)","2000"\n"Array Tilt (deg)","30"\n"",""\n'
# For each layout the file, its options, and the MW of the plant that it says it is for.
PROFILES = {
    "PVsyst": (table(PVSYST, lambda t: f"{t:%d/%m/%y %R};9;9;{kw(t)}", STANDARD), {}, None),
    "PVsyst with commas": (
        table(PVSYST, lambda t: f"{t:%d/%m/%y %R};9;9;{kw(t)}", STANDARD).replace(";", ","),
        {"header": "E_Grid"},
        None,
    ),
    "PVWatts": (
        table(
            PVWATTS + "Month,Day,Hour,Beam Irradiance (W/m2),DC Array Output (W),AC System Output (W)",
            lambda t: f"{t.month},{t.day},{t.hour},9,9,{1000 * kw(t)}",
            STANDARD,
        )
        + "Totals,,,432,432,30240000\n",
        {},
        2,
    ),
    "SAM": (
        table("Time stamp,System power generated | (kW)", lambda t: f'"{t:%b %d, %I:%M %p}",{kw(t)}', STANDARD),
        {},
        None,
    ),
    "day and month in digits": (table("Zeit;Ertrag kWh", lambda t: f"{t:%d.%m. %R};{kw(t)}", STANDARD), {}, None),
    "a day's name beside its hour": (table("Day,Time,kW", lambda t: f"{t:%b %d,%R},{kw(t)}", STANDARD), {}, None),
    "pvlib's PVGIS": (
        table("time,P,poa_direct,Int", lambda t: f"{later(t, 10)},{1000 * kw(t)},9,0", STANDARD),
        {},
        None,
    ),
    "pvlib's model": (table(",ac", lambda t: f"{t},{1000 * kw(t)}", STANDARD), {}, None),
    "a meter's code": (table("time,P.01", lambda t: f"{t},{kw(t)}", STANDARD), {"unit": "kW"}, None),
    **{
        header: (table(f"time,{header}", lambda t, scale=scale: f"{t},{kw(t) * scale}", STANDARD), {}, size)
        for header, scale, size in (
            ("Generation (MWh/MW)", 1e-3, 1),
            ("Output (p.u.)", 1e-3, 1),
            ("Output per MW", 1e-3, 1),
            ("Capacity factor (%)", 0.1, 1),
            ("Yield (kWh/kWp)", 1, 1e-3),
            ("AC (W/kWp)", 1000, 1e-3),
        )
    },
}


@pytest.mark.parametrize("layout", PROFILES)
def test_a_profile_comes_back(layout, saved, said):
    content, options, size = PROFILES[layout]
    output, _ = said(read_series, saved(content), "output_mw", "ES", **options)
    assert output.index.tolist() == STANDARD.tolist() and output.attrs.get("capacity_mw") == size
    np.testing.assert_allclose(output, [kw(time) / 1000 for time in STANDARD])


@pytest.mark.parametrize("header", ["Hour,Output (kW)", "Output (kW)"])
def test_a_year_without_dates(header, saved, said):
    rows = (f"{hour + 1}," * ("," in header) + str(hour % 24) for hour in range(8760))
    output, warnings = said(read_series, saved("\n".join([header, *rows])), "output_mw", "ES", year=2027)
    assert output["2027-07-01 11:00Z"] == 0.012 and "8,760 rows were read as a year" in warnings


def test_a_market_needs_the_year(saved, tmp_path):
    file = saved(PROFILES["SAM"][0])
    with pytest.raises(InputError, match="have no year.*--year"):
        import_files(file, "ES", tmp_path / "ES", "solar")
    assert import_files(file, "ES", tmp_path / "ES", "solar", year=2025).series["first"][0] == "2025-06-13 23:00 UTC"


def test_a_typical_year_of_weather_is_no_profile(saved):
    months = "".join(f"{month},{2005 + month}\n" for month in range(1, 13))
    content = f"Elevation (m): 600\nmonth,year\n{months}time(UTC),T2m,G(h)\n" + "20060101:0000,3.1,0.0\n" * 2
    with pytest.raises(InputError, match="has radiation, but no column P"):
        read_series(saved(content), "output_mw", "ES")


@pytest.mark.parametrize(
    ("header", "area"), [("Country", "Italy"), ("ISO3 Code", "SWE"), ("geoname", "Francia"), ("x", "Norge")]
)
def test_another_country_is_refused(header, area, saved):
    with pytest.raises(InputError, match="is for .*not ES"):
        read_series(saved(f"time,{header},Price\n2027-06-14T00:00Z,{area},5\n"), "price", "ES")


def test_the_zones_own_rows_are_taken(saved):
    content = "time,geoname,value\n" + "".join(
        f"2027-06-14T12:00Z,{row}\n" for row in ("Portugal,4", "España,5", "Italia,6")
    )
    found = read_user_series(saved(content), "price", "ES")
    assert found.hourly.tolist() == [5] and found.summary.left_out[0] == "the rows for 'Portugal', 'Italia'"


def test_quarter_hours_are_kept_and_a_missing_one_stays_unknown(saved, said):
    minutes = [0, 60, 120, 135, 150, 165, 180, 240, 255, 285]
    content = "time,price\n" + "".join(f"{later(HOURS[0], at)},{at}\n" for at in minutes)
    found, _ = said(read_user_series, saved(content), "price", "ES")
    expected = [0] * 4 + [60] * 4 + [120, 135, 150, 165, 180, np.nan, np.nan, np.nan, 240, 255, np.nan, 285]
    np.testing.assert_equal(found.quarters.to_numpy(), expected)
    assert found.minutes == 15


def test_hours_from_zero_need_no_whole_day(saved):
    assert len(read_series(saved("Date;Hour;kW\n2027-06-14;0;1\n2027-06-14;1;1\n"), "load", "ES", **LOCAL)) == 2


def test_a_fixed_volume(saved):
    assert read_series(saved("time,volume_mw\n2027-06-14 12:00,5\n"), "volume_mw", "ES").tolist() == [5]


@pytest.mark.filterwarnings("ignore::ppa_nb.PpaWarning")
def test_a_damaged_file_gives_values_or_a_clear_error(saved, damaged):
    for seed, (content, options, _) in enumerate([*LOADS.values(), *PROFILES.values()]):
        file = saved(damaged(content, seed))
        try:
            assert np.isfinite(read_series(file, "load" if seed < len(LOADS) else "output_mw", "ES", **options).max())
        except InputError as error:
            assert str(error).startswith(str(file))
