"""Downloads from a loopback server that replies as the services document. No test reaches another host."""

import io
import json
import logging
import threading
import traceback
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import openpyxl
import pandas as pd
import pytest

from ppa_nb.core.errors import InputError, PpaWarning
from ppa_nb.data.download import client as web
from ppa_nb.data.download.update import download
from ppa_nb.data.importing import import_files
from ppa_nb.data.market import load_market
from ppa_nb.data.markets import load_markets

pytest.importorskip("entsoe")
pytestmark = pytest.mark.filterwarnings("ignore::ppa_nb.core.errors.PpaWarning")
TOKEN = "made-up-token-123"
NO_DATA = "<Acknowledgement><Reason><text>No matching data found</text></Reason></Acknowledgement>"


def workbook():
    book = openpyxl.Workbook()
    page = book.create_sheet("Monthly Prices")
    page.append(["World Bank Commodity Price Data"])
    page.append([None, "Coal, Australian", "Coal, South African **", "Natural gas, Europe"])
    page.append([None, "($/mt)", "($/mt)", "($/mmbtu)"])
    for month in ("1960M01", "2023M12", "2024M01"):
        page.append([month, 1, "…" if month < "2" else 110, 11])
    book.save(file := io.BytesIO())
    return file.getvalue()


def auctions(year):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Auction Name", "Auction Price €/tCO2"])
    for day in pd.date_range(f"{year}-01-01", f"{year}-12-31", freq="W-TUE"):
        book.active.append([day, "Auction 4. Period CAP3 EU", year - 1950])
    book.save(file := io.BytesIO())
    return file.getvalue()


def refusal(path, query):
    """The services' own limits, as a status and a body."""
    if path == "/api":
        start, end = (pd.Timestamp(query[key]) for key in ("periodStart", "periodEnd"))
        if end > start + pd.DateOffset(months=12 if query["documentType"] == "A68" else 1):
            return 400, "<text>Provided time interval is larger than maximum allowed period 'P1M'</text>", {}
    if path == "/price" and query["bzn"] in ("GB", "AL", "BA", "CY", "GE", "MD", "MK", "MT", "TR", "XK"):
        return 400, {"detail": "unknown bidding zone"}, {}
    if path.startswith("/eex/") and path.endswith(".xls") != (int(path.split("-")[-2]) <= 2019):
        return 404, "", {}
    return None


def entsoe_reply(query):
    start, end = (pd.Timestamp(query[key], tz="UTC") for key in ("periodStart", "periodEnd"))
    kind, zone = query["documentType"], query.get("in_Domain") or query["out_Domain"]
    if kind == "A11" and "10YNL" not in query["out_Domain"] + zone:
        return NO_DATA
    value = 4 if kind == "A11" and "10YNL" in zone else kind[1:]
    currency = "PLN" if "10YPL" in zone and "2017-03" < str(start) < "2019-11" else "EUR"
    tag = "price.amount" if kind == "A44" else "quantity"
    return (
        f"<D><type>{kind}</type><TimeSeries><in_Domain.mRID>{zone}</in_Domain.mRID>"
        f"<out_Domain.mRID>{query.get('out_Domain', zone)}</out_Domain.mRID><curveType>A03</curveType>"
        f"<currency_Unit.name>{currency}</currency_Unit.name>"
        f"<MktPSRType><psrType>B04</psrType></MktPSRType><Period><timeInterval><start>{start:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval><resolution>{'P1Y' if kind == 'A68' else 'PT15M'}</resolution>"
        f"<Point><position>1</position><{tag}>{value}</{tag}></Point></Period></TimeSeries></D>"
    )


def reply(path, query):
    if path in ("/price", "/public_power", "/cbpf"):
        times = [int(time.timestamp()) for time in pd.date_range(query["start"], query["end"], freq="15min")]
        if path == "/price":
            return {"unix_seconds": times, "price": [50.0] * len(times), "unit": "EUR / MWh"}
        if path == "/cbpf":
            gigawatts = {"es": {"France": 2, "Portugal": -0.5}, "pt": {"Spain": 0.5}}[query["country"]]
            flows = gigawatts | {"sum": sum(gigawatts.values())}
            return {
                "unix_seconds": times,
                "countries": [{"name": n, "data": [v] * len(times)} for n, v in flows.items()],
            }
        levels = {"Load": 900, "Fossil gas": 700, "Hydro water reservoir": 80, "Cross border electricity trading": -5}
        series = [{"name": name, "data": [mw] * len(times)} for name, mw in levels.items()]
        return {"unix_seconds": times, "production_types": series}
    if path == "/installed_power":
        return {"time": ["2022", "2023", "2024"], "production_types": [{"name": "Fossil gas", "data": [1, 2, 3]}]}
    if path == "/v1/archive":
        days = pd.date_range(query["start_date"], query["end_date"]).strftime("%Y-%m-%d").tolist()
        return {"utc_offset_seconds": 3600, "daily": {"time": days, "temperature_2m_mean": [4.5] * len(days)}}
    if path == "/en/research/commodity-markets":
        return '<a href="https://thedocs.worldbank.org/en/doc/1/CMO-Historical-Data-Monthly.xlsx">Monthly</a>'
    if path.startswith("/service/data/EXR"):
        return (
            "KEY,FREQ,TIME_PERIOD,OBS_VALUE\nEXR.M.USD.EUR.SP00.A,M,2023-12,1.1\nEXR.M.USD.EUR.SP00.A,M,2024-01,1.0\n"
        )
    if path.startswith("/eex/"):
        return auctions(int(path.split("-")[-2]))
    return workbook() if path.endswith(".xlsx") else entsoe_reply(query)


@pytest.fixture
def service(monkeypatch):
    """`asked` lists the requests and their times on a made-up clock. `scripted` replies to a path come first."""
    state = SimpleNamespace(asked=[], scripted={}, now=0.0)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            path, query = urlsplit(self.path).path, dict(parse_qsl(urlsplit(self.path).query))
            state.asked.append(SimpleNamespace(path=path, query=query, time=state.now))
            script = (state.scripted.get(path) or [None]).pop(0)
            if script == "hang up":
                return
            if script == "break off":
                script = 200, "{", {"Content-Length": "99"}
            status, body, headers = script or refusal(path, query) or (200, reply(path, query), {})
            body = json.dumps(body) if isinstance(body, dict) else body
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body.encode() if isinstance(body, str) else body)

        def log_message(self, *_):
            pass

    def sleep(seconds):
        state.now += seconds

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(web, "time", SimpleNamespace(sleep=sleep, monotonic=lambda: state.now, time=lambda: 0))
        monkeypatch.setenv("PPA_NB_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("ENTSOE_API_KEY", TOKEN)
        monkeypatch.delenv("OPEN_METEO_API_KEY", raising=False)
        state.to = lambda path: [request for request in state.asked if request.path == path]
        yield state
        server.shutdown()


def new_year(folder, zone="BE", source=None):
    return download(zone, "2023-12-30", "2024-01-02", folder, source)


def test_a_download_fills_a_folder_at_the_services_pace_and_a_second_asks_nothing(service, tmp_path):
    with pytest.warns(PpaWarning) as said:
        new_year(tmp_path)
    for words in ("written approval", "monthly means", "Professional plan", "listed for reservoir"):
        assert any(words in str(warning.message) for warning in said)
    market = load_market(tmp_path, "BE")
    assert len(market.hourly) == 96 and market.hourly.index[0] == pd.Timestamp("2023-12-29 23:00Z")
    assert market.hourly.drop_duplicates().to_dict("records") == [
        {"price": 50, "load": 900, "net_import": -5, "gas": 700, "reservoir": 80}
    ]
    assert market.capacity.loc[2024].to_dict() == {"gas": 2000, "reservoir": 80}
    assert market.daily.loc["2023-12-01", ["gas_price", "coal_price"]].tolist() == [34.121, 100]
    assert market.daily.temperature.count() == 4
    assert market.daily.carbon_price[["2023-12-26", "2024-01-02"]].tolist() == [73, 74]
    first, second = service.to("/price")
    assert second.time - first.time >= 30 and first.query["bzn"] == "BE"
    service.asked.clear()
    assert not new_year(tmp_path).changed and service.asked == []


def test_it_resumes_after_a_failure_and_other_services_still_run(service, tmp_path):
    service.scripted["/public_power"] = [None] + [(503, "", {})] * 5
    with pytest.raises(InputError, match="(?s)Energy-Charts: is busy or down.*5 tries.*resume"):
        new_year(tmp_path)
    market = load_market(tmp_path, "BE", partial=True)
    assert market.hourly.load.count() == 48 and market.daily.temperature.count() == 4
    service.asked.clear()
    new_year(tmp_path)
    assert [request.path for request in service.asked] == ["/public_power", "/installed_power"]
    assert service.asked[0].query["start"] == "2023-12-31T23:00Z"
    assert load_market(tmp_path, "BE").hourly.load.count() == 96


def test_waits_are_kept_and_broken_connections_retried(service, tmp_path):
    service.scripted["/price"] = [(429, "", {"Retry-After": "95"}), "hang up", "break off"]
    new_year(tmp_path)
    assert [request.time for request in service.to("/price")[:4]] == [0, 95, 125, 155]
    service.scripted["/price"] = [(429, "", {"Retry-After": "7200"})]
    with pytest.raises(InputError, match="wait of 120 minutes"):
        new_year(tmp_path / "other")


@pytest.mark.parametrize("empty", [(404, "no content available", {}), (200, {"unix_seconds": [], "price": []}, {})])
def test_an_empty_reply_leaves_hours_unknown(service, tmp_path, empty):
    service.scripted["/price"] = [empty]
    with pytest.warns(PpaWarning, match="no price for BE from 2023-12-30 to 2023-12-31"):
        new_year(tmp_path)
    assert load_market(tmp_path, "BE").hourly.price.isna().sum() == 48


def test_a_reply_that_is_no_data_is_an_error(service, tmp_path):
    service.scripted["/price"] = [(200, "<!DOCTYPE html><html>Maintenance</html>", {})]
    service.scripted["/v1/archive"] = [(400, {"error": True, "reason": "Out of allowed range"}, {})]
    with pytest.raises(InputError, match="(?s)is a web page.*Open-Meteo: .*400 .Out of allowed range"):
        new_year(tmp_path)


def test_known_values_and_daily_quotes_are_kept(service, tmp_path):
    (tmp_path / "a.csv").write_text("time,price\n2023-12-31T10:00Z,7\n")
    (tmp_path / "b.csv").write_text("date,gas_price\n2024-01-02,30\n")
    import_files(tmp_path, "BE", tmp_path / "BE")
    with pytest.warns(PpaWarning, match="7 was kept against 50"):
        new_year(tmp_path / "BE")
    market = load_market(tmp_path / "BE", "BE")
    assert market.hourly.price.min() == 7 and market.daily.gas_price.dropna().tolist() == [34.121, 30]


def test_the_german_zone_before_and_after_its_split(service, tmp_path):
    download("AT", "2018-09-30", "2018-10-01", tmp_path)
    assert [request.query["bzn"] for request in service.to("/price")] == ["DE-AT-LU", "AT"]


def test_entsoe_and_its_token_is_never_stored_or_logged(service, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    new_year(tmp_path, "NO2")
    market = load_market(tmp_path, "NO2")
    assert market.hourly.drop_duplicates().to_dict("records") == [{"price": 44, "load": 65, "net_import": 7, "gas": 75}]
    assert market.capacity.gas.to_dict() == {2023: 68, 2024: 68, 2025: 68}
    assert all((TOKEN in request.query.values()) == (request.path == "/api") for request in service.asked)
    assert TOKEN not in caplog.text and not any(TOKEN.encode() in file.read_bytes() for file in tmp_path.iterdir())


@pytest.mark.parametrize(
    ("script", "message"),
    [([(401, f"<text>{TOKEN} is wrong</text>", {})], "Check the token"), (["hang up"] * 5, "cannot be reached")],
)
def test_errors_never_show_the_token(service, tmp_path, script, message):
    service.scripted["/api"] = list(script)
    with pytest.raises(InputError, match=message) as caught:
        new_year(tmp_path, source="entsoe")
    assert TOKEN not in "".join(traceback.format_exception(caught.value))


def test_bad_requests_stop_before_any_is_sent(service, tmp_path, monkeypatch):
    monkeypatch.delenv("ENTSOE_API_KEY")
    for words, message in (
        (("SE3", "2024-01-01", "2024-01-02"), "ENTSOE_API_KEY"),
        (("IE", "2024-01-01", "2024-01-02"), "ENTSOE_API_KEY"),
        (("BE", "2024-01-02", "2024-01-01"), "before it starts"),
        (("BE", "2199-01-01", "2199-01-02"), "last whole day"),
    ):
        with pytest.raises(InputError, match=message):
            download(*words, tmp_path / "new")
    assert service.asked == [] and not (tmp_path / "new").exists()


def test_entsoe_is_asked_for_at_most_a_month_counted_in_utc(service, tmp_path):
    download("NO2", "2024-02-20", "2024-04-02", tmp_path)
    hourly = load_market(tmp_path, "NO2", partial=True).hourly
    assert len(hourly) == 43 * 24 - 1 and hourly[["price", "load", "gas", "net_import"]].notna().all(axis=None)


def test_a_refused_series_does_not_cost_the_others(service, tmp_path):
    service.scripted["/api"] = [(400, "<text>Not now</text>", {})]
    with pytest.raises(InputError, match=r"400 \(Not now\).*price of NO2 from 2023-12-30"):
        new_year(tmp_path, "NO2")
    assert load_market(tmp_path, "NO2").hourly.count().to_dict() == {
        "price": 48,
        "load": 96,
        "net_import": 96,
        "gas": 96,
    }


def test_prices_in_another_currency_are_left_out_by_name(service, tmp_path):
    with pytest.warns(PpaWarning, match="prices of PL are in PLN"):
        download("PL", "2018-11-05", "2018-11-06", tmp_path, "entsoe")
    market = load_market(tmp_path, "PL")
    assert "price" not in market.hourly and market.hourly.load.count() == 48
    assert market.daily.carbon_price.max() == 68 and service.asked[-1].path.endswith("2018-data.xls")


def test_a_country_without_prices_at_energy_charts_gets_the_rest(service, tmp_path, monkeypatch):
    new_year(tmp_path / "with token", "MK")
    assert load_market(tmp_path / "with token", "MK").hourly.price.eq(44).all()
    monkeypatch.delenv("ENTSOE_API_KEY")
    with pytest.warns(PpaWarning, match="no prices for GB"):
        new_year(tmp_path / "GB", "GB")
    assert load_market(tmp_path / "GB", "GB").hourly.load.count() == 96 and not service.to("/price")


def test_the_republic_alone_is_not_taken_for_the_irish_zone(service, tmp_path):
    with pytest.raises(InputError, match="Northern Ireland. Use --source entsoe"):
        new_year(tmp_path, "IE", "energy-charts")


def test_a_folder_of_markets_gets_flows_and_its_neighbours_prices(service, tmp_path):
    with pytest.warns(PpaWarning, match="prices of ES are licensed for private and internal use only"):
        new_year(tmp_path, "ES,PT")
    markets = load_markets(tmp_path)
    assert list(markets.zones) == ["ES", "PT"] and markets.prices.FR.count() == 96
    assert markets.flows.dropna().drop_duplicates().to_dict("records") == [{"ES>FR": -2000, "ES>PT": 500}]
    times = [request.time for request in service.to("/price")]
    assert min(pd.Series(times).diff().dropna()) >= 30 and len(service.to("/en/research/commodity-markets")) == 1
    service.asked.clear()
    assert not new_year(tmp_path, "all").changed and service.asked == []
    later = download("all", "2023-12-30", "2024-01-03", tmp_path).series.set_index("series").new
    assert later[["ES price", "PT load", "ES>PT", "FR"]].tolist() == [24] * 4


def test_borders_that_energy_charts_cannot_tell_apart_come_from_entsoe(service, tmp_path):
    new_year(tmp_path, "DK1,DK2")
    assert load_markets(tmp_path).flow("NL", "DK1").tolist() == [7] * 96
