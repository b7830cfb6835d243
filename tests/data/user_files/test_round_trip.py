"""One known load, written in many layouts, units, clocks and languages, comes back equal or is refused by its cause."""

import csv
import io
import random
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from ppa_nb import InputError
from ppa_nb.data.user_files.series import read_series

LANGUAGES = [  # date, time, start, end, period, value, unit, register, offtake, injection, total
    "Date,Time,From,To,Period,Consumption,Unit,Register,Offtake,Injection,Total",
    "Datum,Uhrzeit,Von,Bis,Intervall,Verbrauch,Maßeinheit,Richtung,Bezug,Einspeisung,Summe",
    "Date,Heure,Début,Fin,Période,Valeur,Unité,Sens,Soutirage,Injection,Total",
    "Fecha,Hora,Desde,Hasta,Periodo,Consumo,Unidad,Tipo,Consumo,Excedente,Total",
    "Data,Ora,Inizio,Fine,Intervallo,Valore,Unità,Tipo,Prelievo,Immissione,Totale",
    "Datum,Tijd,Van,Tot,Periode,Volume,Eenheid,Register,Afname,Injectie,Totaal",
    "Data,Godzina,Początek,Koniec,Okres,Zużycie,Jednostka,Kierunek,Pobrana,Oddana,Razem",
]
UNITS = {"MW": 1, "kW": 1e3, "W": 1e6, "MWh": 1, "kWh": 1e3, "Wh": 1e6}
CLOCKS = {"UTC": "UTC", "UTC+1": "Etc/GMT-1", "CET/CEST": "Europe/Berlin", "Europe/Berlin": "Europe/Berlin"}
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%d %b %Y", "%b %d, %Y", "%Y%m%d"]
LAYOUTS = ["stamp", "offset", "date and time", "ends", "start and end", "periods", "day a row", "registers", "counter"]
FIRST_DAYS = ["2025-03-29", "2025-10-25", "2024-02-28", "2025-12-30", "2025-07-02"]
CAUSES = {"timezone": "no time zone", "dates": "the day or the month may come first", "decimal": "decimal mark"}


def written(seed):
    """A file, the options that it is given, the load in MW, and the options that would settle any doubt."""
    pick = random.Random(seed).choice
    date, time, start, end, period, value, unit_name, register, offtake, injection, total = pick(LANGUAGES).split(",")
    layout, minutes, unit, clock, spelling = (
        pick(LAYOUTS),
        pick([15, 30, 60]),
        pick([*UNITS]),
        pick([*CLOCKS]),
        pick(DATES),
    )
    unit = unit.removesuffix("h") + "h" if layout == "counter" else unit
    unit_in, clock_in = pick(["header", "column", "title", "option"]), pick(["header", "title", "option", "nowhere"])
    unit_in = "title" if (layout, unit_in) == ("day a row", "header") else unit_in
    mark, separator = pick([(".", ","), (",", ";"), (".", ";"), (",", "\t"), (",", ",")])

    first = pd.Timestamp(pick(FIRST_DAYS))
    edges = pd.date_range(first, first + pd.Timedelta(days=3), freq=f"{minutes}min", tz=CLOCKS[clock], unit="us")
    load = pd.Series(np.random.default_rng(seed).integers(100, 9000, len(edges) - 1) / 1000, edges[:-1])
    amounts = load.to_numpy() * UNITS[unit] * (minutes / 60 if unit.endswith("h") else 1)
    amounts = 9e7 + np.append(0, amounts.cumsum()) if layout == "counter" else amounts
    cells = [f"{amount:.6f}".rstrip("0").rstrip(".").replace(".", mark) for amount in amounts]
    days, times = edges.strftime(spelling), edges.strftime(pick(["%H:%M", "%H:%M:%S", "%I:%M %p"]))
    stamps, numbers = days + " " + times, load.groupby(days[:-1]).cumcount() + 1

    value += f" [{unit}]" * (unit_in == "header")
    named = f" ({clock})" * (clock_in == "header")
    by_day = [[day, *group] for day, group in pd.Series(cells[: len(load)]).groupby(days[:-1], sort=False)]
    header, columns = {
        "stamp": ([date + named, value], [stamps, cells]),
        "counter": ([date + named, value], [stamps, cells]),
        "offset": ([date, value], [[edge.isoformat() for edge in edges], cells]),
        "date and time": ([date, time + named, value], [days, times, cells]),
        "ends": ([f"{date} {end}{named}", value], [stamps[1:], cells]),
        "start and end": ([start + named, end, value], [stamps, stamps[1:], cells]),
        "periods": ([date + named, period, value], [days, numbers, cells]),
        "registers": ([date + named, register, value], [stamps, [offtake] * len(cells), cells]),
        "day a row": ([date + named, *map(str, range(1, 25 * 60 // minutes + 1))], []),
    }[layout]
    rows = [list(row) for row in zip(*columns, strict=False)] or [
        row + [""] * (len(header) - len(row)) for row in by_day
    ]
    rows = rows[::-1] if pick([False, False, True]) else rows
    rows = [new for row in rows for new in ([row, [row[0], injection, "7"]] if layout == "registers" else [row])]
    if unit_in == "column":
        header, rows = [*header, unit_name], [[*row, unit] for row in rows]
    titles = [["Acme Energy"], ["Meter", "0042"]] * pick([0, 1]) + [[unit_name, unit]] * (unit_in == "title")
    titles += [["Time zone", clock]] * (clock_in == "title")
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(
        [*titles, header, *rows, *[[total, "1"]] * pick([0, 1])]
    )

    options = {"unit": unit} if unit_in == "option" else {}
    options |= ({"timezone": clock} if clock_in == "option" else {}) | (
        {"values": "cumulative"} if layout == "counter" else {}
    )
    truth = {"timezone": clock, "dates": "mdy" if spelling.startswith("%m") else "dmy"}
    truth["decimal"] = "point" if mark == "." else "comma"
    content = text.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16"]))
    return content, options, load.tz_convert("UTC").resample("h").mean(), truth


def read_or_settle(file, options, truth, asked):
    """Read a file, and give each option that a refusal asks for."""
    try:
        return read_series(file, "load", "DE", **options)
    except InputError as error:
        option = next(
            (name for name, cause in CAUSES.items() if cause in str(error) and f"--{name}" in str(error)), None
        )
        if option is None or option in options:
            raise
    asked[option] += 1
    return read_or_settle(file, options | {option: truth[option]}, truth, asked)


@pytest.mark.filterwarnings("ignore::ppa_nb.PpaWarning")
def test_a_load_survives_any_layout(saved, subtests):
    asked, seeds = Counter(), range(150)
    for seed in seeds:
        content, options, load, truth = written(seed)
        with subtests.test(seed=seed):
            found = read_or_settle(saved(content), options, truth, asked)
            assert found.index.tolist() == load.index.tolist()
            np.testing.assert_allclose(found, load, atol=1e-6)
    assert asked["timezone"] and asked.total() < len(seeds) / 2
