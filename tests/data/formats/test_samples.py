"""Real exports give their known values. They are not in the repository: set FORMATS to their folder."""

import os
from pathlib import Path

import pandas as pd
import pytest

from ppa_nb.core.errors import InputError
from ppa_nb.data.checks.summary import check
from ppa_nb.data.formats.detect import read_file
from ppa_nb.data.formats.reading import Request
from ppa_nb.data.importing import import_files
from ppa_nb.data.market import load_market
from ppa_nb.data.user_files.series import read_series
from ppa_nb.data.zones import get_zone

FORMATS = Path(os.environ.get("FORMATS", Path(__file__).resolve().parents[4] / "shared" / "formats"))
pytestmark = [
    pytest.mark.skipif(not FORMATS.is_dir(), reason="no real exports: set FORMATS to their folder"),
    pytest.mark.filterwarnings("ignore::ppa_nb.core.errors.PpaWarning"),
]
ZONES = {"smard": "DE", "eco2mix": "FR", "omie": "ES", "energy-charts": "DE", "open-meteo": "GB", "quotes": "NL"}
SERIES = {"price": "price", "load": "load", "consumption": "load", "nuclear": "nuclear", "solar": "solar"}
SERIES |= {"temperature": "temperature", "power": "output_mw", "close": "gas_price"}


def samples():
    """The file and the known value of each row in the folder's README."""
    rows = (FORMATS / "README.md").read_text(encoding="utf-8").splitlines() if FORMATS.is_dir() else []
    cells = [row.split(" | ") for row in rows if row.startswith("| `")]
    return [pytest.param(row[0].strip("| `"), row[-2], id=row[0].strip("| `")) for row in cells]


@pytest.mark.parametrize(("name", "known"), samples())
def test_known_value(name, known, tmp_path):
    when, what, value = known.split(", ")
    file, value = FORMATS / name, float(value.split()[0])
    zone = ZONES.get(file.parent.name) or next(
        (part for part in file.stem.split("_") if part[:2].isalpha() and part.isupper()), "DE"
    )
    series = next(series for word, series in SERIES.items() if word in what)
    column = series if name.startswith(("quotes", "entsoe-py/prices")) else None
    if "regional" in what:
        with pytest.raises(InputError, match="not the whole zone"):
            import_files(file, zone, tmp_path)
        return
    if series == "output_mw":
        assert read_series(file, series, zone)[pd.Timestamp(when, tz="UTC").floor("h")] == pytest.approx(value)
        return
    assert import_files(file, zone, tmp_path, column).changed
    if "capacity" in what:
        assert pd.read_csv(tmp_path / "capacity.csv", index_col=0)[series][int(when[-4:])] == value
    elif series == "gas_price":
        assert pd.read_csv(tmp_path / "daily.csv", index_col=0)[series][when[:10]] == value
    else:
        (reading,) = read_file(file, Request(get_zone(zone), column))
        (rows, values), time = reading.series[series], pd.Timestamp(when[:16], tz="UTC")
        assert values[rows.starts == time.timestamp() // 60].tolist() == [value]
        if series != "temperature":
            stored = pd.read_parquet(tmp_path / "hourly.parquet")[series][time.floor("h")]
            assert stored == pytest.approx(values[rows.starts // 60 == time.timestamp() // 3600].mean())


def test_the_late_clocks_in_the_french_exports_of_2023_are_found(tmp_path):
    import_files(sorted(FORMATS.glob("entsoe-csv/old_*_FR_2023.csv")), "FR", tmp_path)
    faults = check(load_market(tmp_path, "FR", partial=True)).faults
    assert faults[0].startswith("generation is shifted: it runs one hour late")
    assert not any("early" in fault for fault in faults)
