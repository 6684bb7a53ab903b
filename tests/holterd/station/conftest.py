from contextlib import asynccontextmanager
from types import SimpleNamespace

import httpx
import pytest

from holterd.station import WebSettings, serve_station
from simulators.synthetic import Segment, compose
from stream.gateway import gateway
from stream.settings import Settings
from tests.support.bedside import Bedside
from tests.support.brokers import TIMEOUT_S, Listener, in_thread

PASSWORD = "correct horse"


@asynccontextmanager
async def stations(folder):
    """One engine with three stations: open, behind a login, and as another worker of a cluster has it."""
    (folder / "password").write_text(f"{PASSWORD}\n")
    locked = WebSettings(port=0, password_file=str(folder / "password"), allowed_hosts=("Ward.example",))
    async with gateway(folder / "store", Settings(), mqtt_port=0) as running:
        engine = running.engine
        elsewhere = SimpleNamespace(store=engine.store, status=lambda device: None)
        async with (
            serve_station(engine, WebSettings(port=0, max_upload_mb=2)) as url,
            serve_station(engine, locked) as locked_url,
            serve_station(elsewhere, WebSettings(port=0)) as other_url,
        ):
            urls = {"url": url, "locked_url": locked_url, "other_url": other_url}
            yield SimpleNamespace(engine=engine, broker=running.broker.url, password=PASSWORD, **urls)


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    with (
        in_thread(stations(tmp_path_factory.mktemp("station"))) as station,
        Listener(station.broker) as station.mqtt,
        Bedside(station.mqtt) as station.bedside,
    ):
        yield station


@pytest.fixture(scope="module")
def holter(station):
    """A finished recording of the device `holter`, and the events that were published for it."""
    timeline = [
        Segment(70, pvc=0.05, pac=0.05),
        Segment(12, "vt"),
        Segment(50),
        Segment(8, "asystole"),
        Segment(50),
    ]
    signal = compose(timeline, fs=250, seed=1)
    return SimpleNamespace(signal=signal, events=station.bedside.record("holter", signal))


@pytest.fixture
def api(station):
    with httpx.Client(base_url=f"{station.url}api/", timeout=TIMEOUT_S, trust_env=False) as client:
        yield client
