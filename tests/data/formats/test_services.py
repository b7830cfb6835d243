"""Energy-Charts' version 2 and EEX's auction reports, as files. All figures are made up."""

import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from ppa_nb import InputError, PpaWarning, import_files
from ppa_nb.data.formats.detect import read_content
from ppa_nb.data.formats.reading import Request
from ppa_nb.data.zones import get_zone

OLD_WORKBOOK = Path(__file__).with_name("made-up-auctions-2019.xls")
AUTUMN = pd.date_range("2025-10-26 00:00", periods=8, freq="15min", tz="UTC").tz_convert("Europe/Madrid")


def read(endpoint, values, times=AUTUMN, units=None, **envelope):
    series = [{"id": name, "unit": (units or {}).get(name)} for name in values]
    data = [{"timestamp": time.isoformat(), "values": values} for time in times]
    reply = {"schema_version": "2.0", "endpoint": endpoint, "series": series, "data": data} | envelope
    return read_content(json.dumps(reply).encode(), "reply.json", Request(get_zone("ES")))


def test_prices_keep_the_repeated_hour_and_their_licence():
    terms = "The data is for private and internal use only."
    reading = read("price", {"day_ahead_price": 41.5}, bidding_zone="ES", unit="EUR / MWh", license=terms)
    assert reading.hourly()["price"].tolist() == [41.5, 41.5] and "Commercial use is forbidden" in reading.notes[0]


def test_power_is_named_by_its_id_and_shares_are_left_out():
    values = {"load": 9.0, "fossil_brown_coal_lignite": 2, "hydro_pumped_storage_consumption": -1, "solar": None}
    reading = read("public_power", values | {"renewable_share_of_load": 50}, unit="GW", country="es")
    means = {name: series.mean() for name, series in reading.hourly().items()}
    assert means == {"load": 9000, "lignite": 2000, "pumped_consumption": 1000} and not reading.notes


def test_capacity_is_that_at_the_end_of_its_year():
    years = pd.date_range("2023", periods=2, freq="YS", tz="Europe/Madrid")
    values = {"solar_dc": 30, "solar_ac": 25, "wind_onshore": 900}
    capacity = read("installed_power", values, years, {"wind_onshore": "MW"}, unit="GW").capacity
    assert capacity["solar"].to_dict() == {2024: 25000, 2025: 25000} and capacity["wind_onshore"][2025] == 900


@pytest.mark.parametrize(
    ("endpoint", "envelope", "message"),
    [
        ("price", {"bidding_zone": "PT"}, "is for PT"),
        ("public_power", {"country": "fr"}, "is for FR"),
        ("public_power_forecast", {}, "no price, actual power or trade"),
        ("price", {"unit": "GBP / MWh"}, "GBP"),
    ],
)
def test_a_reply_for_something_else_is_refused(endpoint, envelope, message):
    with pytest.raises(InputError, match=message):
        read(endpoint, {"solar": 1.0}, **envelope)


def test_old_workbooks_are_read_and_a_damaged_one_does_not_cost_its_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "auctions.zip", "w") as archive:
        archive.writestr("2018.xls", damaged := OLD_WORKBOOK.read_bytes()[:600])
        archive.write(OLD_WORKBOOK, "2019.xls")
    with pytest.warns(PpaWarning, match="2018.xls: It is a damaged"):
        import_files(tmp_path / "auctions.zip", "BE", tmp_path / "BE")
    assert (tmp_path / "BE/daily.csv").read_text() == "date,carbon_price\n2019-03-05,20.25\n2019-03-07,21.5\n"
    with pytest.raises(InputError, match="damaged or encrypted Excel workbook"):
        read_content(damaged, "2018.xls", Request(get_zone("BE")))
