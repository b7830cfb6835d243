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


def entsoe_reply(query):
    start, end = (pd.Timestamp(query[key], tz="UTC") for key in ("periodStart", "periodEnd"))
    kind, zone = query["documentType"], query.get("in_Domain") or query["out_Domain"]
    if kind == "A11" and "10YNL" not in query["out_Domain"]:
        return NO_DATA
    tag = "price.amount" if kind == "A44" else "quantity"
    return (
        f"<D><type>{kind}</type><TimeSeries><in_Domain.mRID>{zone}</in_Domain.mRID>"
        f"<out_Domain.mRID>{query.get('out_Domain', zone)}</out_Domain.mRID><curveType>A03</curveType>"
        f"<MktPSRType><psrType>B04</psrType></MktPSRType><Period><timeInterval><start>{start:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval><resolution>{'P1Y' if kind == 'A68' else 'PT15M'}</resolution>"
        f"<Point><position>1</position><{tag}>{kind[1:]}</{tag}></Point></Period></TimeSeries></D>"
    )


def reply(path, query):
    if path in ("/price", "/public_power"):
        times = [int(time.timestamp()) for time in pd.date_range(query["start"], query["end"], freq="15min")]
        if path == "/price":
            return {"unix_seconds": times, "price": [50.0] * len(times), "unit": "EUR / MWh"}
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
            status, body, headers = script or (200, reply(path, query), {})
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
    for words in ("Carbon prices have no open source", "monthly means", "non-commercial", "listed for reservoir"):
        assert any(words in str(warning.message) for warning in said)
    market = load_market(tmp_path, "BE")
    assert len(market.hourly) == 96 and market.hourly.index[0] == pd.Timestamp("2023-12-29 23:00Z")
    assert market.hourly.drop_duplicates().to_dict("records") == [
        {"price": 50, "load": 900, "net_import": -5, "gas": 700, "reservoir": 80}
    ]
    assert market.capacity.loc[2024].to_dict() == {"gas": 2000, "reservoir": 80}
    assert market.daily.loc["2023-12-01", ["gas_price", "coal_price"]].tolist() == [34.121, 100]
    assert market.daily.temperature.count() == 4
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
    service.scripted["/price"] = [(429, "", {"Retry-After": "95"}), "hang up"]
    new_year(tmp_path)
    assert [request.time for request in service.to("/price")[:3]] == [0, 95, 125]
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
    assert market.hourly.drop_duplicates().to_dict("records") == [
        {"price": 44, "load": 65, "net_import": 11, "gas": 75}
    ]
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
        (("BE", "2024-01-02", "2024-01-01"), "before it starts"),
        (("BE", "2199-01-01", "2199-01-02"), "last whole day"),
    ):
        with pytest.raises(InputError, match=message):
            download(*words, tmp_path / "new")
    assert service.asked == [] and not (tmp_path / "new").exists()
