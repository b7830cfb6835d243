"""A folder of markets, with the prices and flows that its zones share."""

import json
from dataclasses import replace

import pandas as pd
import pytest

from ppa_nb import InputError
from ppa_nb.data.importing import import_files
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


def test_an_import_puts_each_kind_of_data_in_its_place(folder, tmp_path_factory):
    def imported(name, text, zone):
        (file := tmp_path_factory.mktemp("exports") / name).write_text(text)
        return import_files(file, zone, folder)

    imported("flows.csv", "time,FR>ES\n2021-05-10T10:00Z,700\n", "all")
    imported("prices.csv", "time,FR,CH\n2021-05-10T10:00Z,61,62\n", "all")
    imported("italy.csv", "time,price\n2021-05-10T10:00Z,63\n", "IT-NORD")
    imported("carbon.csv", "date,carbon_price\n2021-06-01,52\n", "all")
    imported("load.csv", "time,load\n2021-05-21T10:00Z,5000\n", "PT")
    markets = load_markets(folder)
    assert list(markets.zones) == ["ES", "GR", "PT"] and markets.flow("ES", "FR").dropna().iloc[-2:].tolist() == [
        900,
        -700,
    ]
    assert markets.prices.loc["2021-05-10 10:00Z", ["FR", "CH", "IT-NORD"]].tolist() == [61, 62, 63]
    assert {market.daily.carbon_price["2021-06-01"] for market in markets.zones.values()} == {52}
    assert markets.zones["PT"].hourly.load.iloc[-1] == 5000
    with pytest.raises(InputError, match="one zone's load"):
        imported("load.csv", "time,load\n2021-05-21T10:00Z,5000\n", "all")


@pytest.mark.parametrize("into", ["", "ES"])
def test_a_zones_own_flows_reach_the_markets(folder, tmp_path_factory, into):
    record = {"timestamp": "2021-05-10T02:00:00+02:00", "values": {"portugal": -0.3, "sum": -0.3}}
    reply = {"endpoint": "cbpf", "unit": "GW", "series": [{"id": "portugal"}, {"id": "sum"}], "data": [record]}
    (file := tmp_path_factory.mktemp("exports") / "flows.json").write_text(json.dumps(reply))
    import_files(file, "ES", folder / into)
    assert load_markets(folder).flow("ES", "PT")["2021-05-10 00:00Z"] == 300
