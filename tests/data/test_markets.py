"""A folder of markets, with the prices and flows that its zones share."""

from dataclasses import replace

import pandas as pd
import pytest

from ppa_nb import InputError
from ppa_nb.data.market import save_market
from ppa_nb.data.markets import is_markets_folder, load_markets
from ppa_nb.data.simulated import simulated_market

HOURS = pd.date_range("2021-05-01", periods=72, freq="h", tz="UTC", name="time")


@pytest.fixture
def folder(tmp_path):
    for zone, last in (("ES", "2021-05-31"), ("PT", "2021-05-20"), ("GR", "2021-05-31")):
        market = simulated_market("2021-05-01", last, zone)
        daily = market.daily if zone == "ES" else market.daily.drop(columns="temperature")
        save_market(replace(market, daily=daily), tmp_path / zone)
    pd.DataFrame({"FR": 70.0, "ES": -1.0}, HOURS).to_parquet(tmp_path / "prices.parquet")
    pd.DataFrame({"PT>ES": 500.0, "ES>FR": 900.0}, HOURS).to_parquet(tmp_path / "flows.parquet")
    return tmp_path


def test_zones_come_with_their_neighbours_prices_and_flows(folder):
    markets = load_markets(folder, "es, pt")
    assert is_markets_folder(folder) and not is_markets_folder(folder / "ES")
    assert list(markets.zones) == ["ES", "PT"] and markets.borders == [("ES", "PT")] and markets.outside("ES") == ["FR"]
    assert markets.flow("ES", "PT").mean() == -500 and markets.flow("GR", "BG").isna().all()
    assert markets.prices.FR.mean() == 70 and markets.prices.ES.min() >= 0
    cut = markets.until("2021-05-01")
    assert len(cut.flows) == 23 and cut.prices.index[-1] == cut.flows.index[-1]


def test_each_history_covers_the_days_that_its_zone_has(folder):
    records = load_markets(folder).histories(last="2021-05-25")
    assert {code: record.last_day.day for code, record in records.items()} == {"ES": 25, "GR": 25, "PT": 20}


def test_temperature_is_borrowed_only_from_nearby(folder):
    records = load_markets(folder).histories()
    assert records["PT"].has_temperature.all() and "that of ES stands in" in records["PT"].notes[0]
    assert not records["GR"].has_temperature.any()


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("ES>XX", 1.0, "'ES>XX': Unknown zone 'XX'"), ("ES", 1.0, "no border"), ("ES>FR", "much", "'much' at 2021-05-01")],
)
def test_a_faulty_column_of_flows_is_named(folder, column, value, message):
    pd.DataFrame({column: value}, HOURS).to_parquet(folder / "flows.parquet")
    with pytest.raises(InputError, match=message):
        load_markets(folder)


def test_a_zone_without_a_folder_is_named(folder):
    with pytest.raises(InputError, match="no market folder for FR. It has ES, GR, PT"):
        load_markets(folder, ["ES", "FR"])
    with pytest.raises(InputError, match="one zone's market"):
        load_markets(folder / "ES")
