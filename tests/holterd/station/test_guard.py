"""Who may use the station. Every request here goes to the test's own station on loopback."""

import asyncio
import re
import socket
import ssl
import subprocess
from urllib.parse import urlsplit

import httpx
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from detectors.errors import HolterdError
from holterd.station import WebSettings, serve_station, sessions
from tests.support.brokers import TIMEOUT_S, in_thread, program


@pytest.fixture
def locked(station):
    with httpx.Client(base_url=station.locked_url, timeout=TIMEOUT_S, trust_env=False) as client:
        yield client


def feed(url, **options):
    return connect(f"ws{url.removeprefix('http')}api/live", proxy=None, **options)


def start(settings, engine=None):
    async def enter():
        async with serve_station(engine, settings):
            pass

    asyncio.run(enter())


@pytest.mark.parametrize("fields", [{"host": "0.0.0.0"}, {"host": ""}, {"allowed_hosts": ("ward.example",)}])
def test_off_loopback_it_does_not_start_without_a_password(fields, monkeypatch):
    monkeypatch.delenv("HOLTERD_WEB_PASSWORD", raising=False)
    with pytest.raises(HolterdError, match="needs a login"):
        start(WebSettings(port=0, **fields))


def test_a_bad_setting_is_named(station, tmp_path, monkeypatch):
    with pytest.raises(HolterdError, match="cannot listen"):
        start(WebSettings(port=urlsplit(station.url).port))
    with pytest.raises(HolterdError, match="tls_certificate"):
        start(WebSettings(port=0, tls_certificate=str(tmp_path / "none")))
    with pytest.raises(HolterdError, match="password_file"):
        start(WebSettings(port=0, password_file=str(tmp_path / "none")))
    monkeypatch.setenv("HOLTERD_WEB_PASSWORD", "short")
    with pytest.raises(HolterdError, match="at least 8"):
        start(WebSettings(port=0))


def test_every_route_needs_the_login(api, locked, station):
    for path, methods in api.get("openapi.json").json()["paths"].items():
        for method in methods if path != "/api/session" else ():
            assert locked.request(method, re.sub("{.*?}", "1", path)).status_code == 401, path
    with pytest.raises(InvalidStatus, match="403"):
        feed(station.locked_url)
    assert locked.get("/").status_code == 200
    for probe in ("metrics", "healthz", "readyz"):
        assert (locked.get(probe).status_code, api.get(station.url + probe).status_code) == (401, 200)


def test_signing_out_ends_the_cookie_the_token_and_the_feed(locked, station):
    response = locked.post("/api/session", json={"password": station.password})
    assert {"HttpOnly", "SameSite=strict"} <= set(response.headers["set-cookie"].split("; "))
    assert locked.get("/api/devices").status_code == 200
    bearer = {"Authorization": f"Bearer {response.json()['token']}"}
    with feed(station.locked_url, additional_headers=bearer) as link:
        link.recv(TIMEOUT_S)
        locked.delete("/api/session")
        with pytest.raises(ConnectionClosed, match="1008"):
            for _ in range(100):
                link.recv(TIMEOUT_S)
    assert locked.get("/api/devices", headers=bearer).status_code == 401


async def test_a_session_expires(station, monkeypatch):
    monkeypatch.setenv("HOLTERD_WEB_PASSWORD", "password")
    expired = sessions.Sessions(station.engine, WebSettings(session_hours=1e-12))
    assert await expired.find(await expired.sign_in(None, "password", "127.0.0.1")) is None


def test_guessing_is_locked_out_for_a_while(locked, station, monkeypatch):
    monkeypatch.setattr(sessions, "WINDOW_S", 3600)
    statuses = [locked.post("/api/session", json={"password": f"guess {n}"}).status_code for n in range(11)]
    assert statuses == [401] * 10 + [429]
    assert locked.post("/api/session", json={"password": station.password}).status_code == 429
    monkeypatch.setattr(sessions, "WINDOW_S", 0)
    assert locked.post("/api/session", json={"password": station.password}).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_another_site_can_neither_read_nor_act(api, station, headers):
    assert api.get("devices", headers=headers).status_code == 403
    assert api.post("uploads", headers=headers).status_code == 403
    with pytest.raises(InvalidStatus, match="403"):
        feed(station.url, additional_headers=headers)
    assert api.get("devices", headers={"Origin": station.url.rstrip("/")}).status_code == 200


@pytest.mark.parametrize(
    ("host", "open_status", "locked_status"),
    [
        ("localhost:9000", 200, 200),
        ("[::1]:9000", 200, 200),
        ("ward.example", 403, 200),
        ("192.0.2.7:8080", 403, 200),
        ("other.example", 403, 403),
        ("127.0.0.1.other.example", 403, 403),
        ("localhost/static/", 403, 403),
    ],
)
def test_only_known_host_names_are_answered(api, locked, host, open_status, locked_status):
    assert api.get("session", headers={"Host": host}).status_code == open_status
    assert locked.get("/api/session", headers={"Host": host}).status_code == locked_status


def test_the_feed_checks_the_host_too(station):
    with (
        socket.create_connection(("127.0.0.1", urlsplit(station.url).port)) as own,
        pytest.raises(InvalidStatus, match="403"),
    ):
        feed("http://other.example/", sock=own, origin="http://other.example")


def test_a_large_or_unmeasured_body_is_refused(locked):
    assert locked.post("/api/session", json={"password": "x" * 20_000}).status_code == 413
    assert locked.post("/api/session", content=iter([b"{}"])).status_code == 411


def test_the_page_may_load_only_from_the_station_and_data_is_not_cached(api, station):
    policy = api.get(station.url).headers["content-security-policy"]
    assert "default-src 'self'" in policy and "frame-ancestors 'none'" in policy
    assert api.get("devices").headers["cache-control"] == "no-store"
    assert [api.get(f"{station.url}{page}").status_code for page in ("docs", "redoc")] == [404, 404]


def test_it_serves_https(station, tmp_path, monkeypatch):
    certificate, key = str(tmp_path / "certificate.pem"), str(tmp_path / "key.pem")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=station -days 1"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([program("openssl"), *request.split(), *files], check=True, capture_output=True)
    monkeypatch.setenv("HOLTERD_WEB_PASSWORD", station.password)
    with in_thread(
        serve_station(station.engine, WebSettings(port=0, tls_certificate=certificate, tls_key=key))
    ) as url:
        trust = ssl.create_default_context(cafile=certificate)
        response = httpx.post(
            f"{url}api/session", json={"password": station.password}, verify=trust, trust_env=False
        )
    assert url.startswith("https://") and "Secure" in response.headers["set-cookie"]
