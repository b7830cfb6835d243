"""Time and memory of importing 15-minute generation, in each large layout.

python tools/bench_import.py [--quick]

The files are made up here. Each import runs the real command in a process of its own, start-up included.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from ppa_nb.data.formats.column_names import PRODUCTION_TYPES

TYPES = {code: title for code, (title, _) in PRODUCTION_TYPES.items()}
SMARD_TYPES = ("Biomasse", "Wasserkraft", "Wind Offshore", "Wind Onshore", "Photovoltaik", "Sonstige Erneuerbare")
SMARD_TYPES += ("Kernenergie", "Braunkohle", "Steinkohle", "Erdgas", "Pumpspeicher", "Sonstige Konventionelle")
QUARTER = pd.Timedelta(minutes=15)


def _year(year: int, types: int) -> tuple[pd.DatetimeIndex, list[list[float]]]:
    times = pd.date_range(str(year), str(year + 1), freq=QUARTER, inclusive="left", tz="Europe/Berlin")
    return times, np.random.default_rng(year).uniform(0, 9000, (len(times), types)).round(2).tolist()


def _smard(year: int) -> tuple[str, str]:
    times, rows = _year(year, len(SMARD_TYPES))
    starts = times.tz_localize(None).strftime("%d.%m.%Y %H:%M")
    header = "Datum von;Datum bis;" + ";".join(f"{name} [MWh] Originalauflösungen" for name in SMARD_TYPES) + "\n"
    numbers = (";".join(map(str, row)).replace(".", ",") for row in rows)
    return header, "".join(f"{start};{start};{row}\n" for start, row in zip(starts, numbers, strict=True))


def _entsoe(year: int) -> tuple[str, str]:
    times, rows = _year(year, len(TYPES))
    stamps = [f"{t:%d/%m/%Y %H:%M:%S}" + f" ({t.tzname()})" * (t.hour == 2) for t in (*times, times[-1] + QUARTER)]
    return '"MTU (CET/CEST)","Area","Production Type","Generation (MW)"\n', "".join(
        f'"{start} - {end}","BZN|DE-LU","{title}","{value}"\n'
        for start, end, row in zip(stamps, stamps[1:], rows, strict=False)
        for title, value in zip(TYPES.values(), row, strict=True)
    )


def _xml(year: int) -> tuple[str, str]:
    times, rows = _year(year, len(TYPES))
    start, end = (f"{t.tz_convert('UTC'):%Y-%m-%dT%H:%MZ}" for t in (times[0], times[-1] + QUARTER))
    series = (
        f"<TimeSeries><MktPSRType><psrType>{code}</psrType></MktPSRType><Period><timeInterval><start>{start}</start>"
        f"<end>{end}</end></timeInterval><resolution>PT15M</resolution>"
        + "".join(f"<Point><position>{n}</position><quantity>{v}</quantity></Point>\n" for n, v in enumerate(values, 1))
        + "</Period></TimeSeries>"
        for code, values in zip(TYPES, zip(*rows, strict=True), strict=True)
    )
    return "", f"<GL_MarketDocument><type>A75</type>{''.join(series)}</GL_MarketDocument>"


LAYOUTS = {"SMARD, 12 types": _smard, "ENTSO-E new CSV, 21 types": _entsoe, "ENTSO-E XML by year, 21 types": _xml}


def _write(layout: str, years: str, exports: str) -> None:
    """Runs apart, since a child's peak memory starts from its parent's."""
    for year in range(2015, 2015 + int(years)):
        header, body = LAYOUTS[layout](year)
        with Path(exports, "all.csv" if header else f"{year}.xml").open("a", encoding="utf-8") as file:
            file.write(body if file.tell() else header + body)


def _measure(layout: str, years: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        (exports := Path(name) / "exports").mkdir()
        subprocess.run([sys.executable, __file__, "--write", layout, str(years), exports], check=True)
        command = [sys.executable, "-c", "from ppa_nb.cli.main import main; main()", "import", str(exports)]
        began = time.perf_counter()
        child = subprocess.Popen([*command, "--zone", "DE", "--into", f"{name}/DE"], stdout=subprocess.DEVNULL)
        _, child.returncode, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        if child.returncode or pd.read_parquet(f"{name}/DE/hourly.parquet").gas.count() < 8760 * years:
            raise RuntimeError("The import failed or lost hours.")
        return {
            "file_mb": sum(file.stat().st_size for file in exports.iterdir()) / 1e6,
            "seconds": seconds,
            "cpu_seconds": usage.ru_utime + usage.ru_stime,
            "peak_mb": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6,
        }


def rows(quick: bool = False) -> list[dict[str, object]]:
    """For each case its `name`, `file_mb`, `seconds`, `cpu_seconds` and `peak_mb`."""
    cases = [(name, 1) for name in LAYOUTS] if quick else [(name, years) for name in LAYOUTS for years in (5, 10)]
    return [{"name": f"{years} years, {name}"} | _measure(name, years) for name, years in cases]


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        _write(*sys.argv[2:])
    else:
        print(pd.DataFrame(rows("--quick" in sys.argv)).round(1).to_string(index=False))
