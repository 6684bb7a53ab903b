"""One gateway, put together: a store, a broker and an engine."""

import logging
import os
import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import NamedTuple

from detectors.warming import warm_up
from stream.alarms.sentinel import Sentinel
from stream.engine import Engine
from stream.engine.complaints import Complaints
from stream.engine.metrics import Metrics
from stream.foreign.transport import TranslatingTransport
from stream.mqtt.broker import Broker
from stream.settings import Settings
from stream.store import Store, codec, open_store

log = logging.getLogger(__name__)

DEFAULT_MQTT_PORT = 1883
SESSION_FILE = "mqtt-session"
TOPICS_FILE = "mqtt-topics"  # the foreign ones that the session has


class Gateway(NamedTuple):
    engine: Engine
    broker: Broker


@asynccontextmanager
async def gateway(
    data: Path,
    settings: Settings | None = None,
    *,
    broker: Broker | None = None,
    mqtt_port: int | None = 0,
    store: Store | None = None,
    metrics: Metrics | None = None,
    station_url: str | None = None,
) -> AsyncIterator[Gateway]:
    """Serve from the folder `data`, and give the engine once it is subscribed.

    Without a `broker` the embedded one listens on `mqtt_port`: 0 is any free port, and None is 1883
    unless that is taken. An open `store` serves in place of the folder's own. See `Engine.link_to` for
    `station_url`.

    Nothing listens until the kernels are ready. If they are not cached, compiling them holds up the loop.
    """
    warm_up()
    codec.warm_up()
    async with AsyncExitStack() as stack:
        store = store or stack.enter_context(open_store(data, engine=True))
        store.divide(1)  # refuses a cluster's store
        external = broker is not None
        known = external and (data / SESSION_FILE).exists()  # the embedded broker never keeps a session
        session = _session_id(data)
        if broker is None:
            broker = await _embed(stack, mqtt_port)
        transport = TranslatingTransport(broker, session, mqtt5=external, known=known)
        engine = Engine(store, transport, settings, metrics=metrics)
        transport.report = Complaints(transport, engine.metrics).report
        transport.translate(engine.settings.foreign, _earlier_topics(data))
        engine.metrics.checks.append(transport.trouble)
        stack.callback(engine.metrics.checks.remove, transport.trouble)
        sentinel = Sentinel(store, engine.settings, engine.metrics, transport)
        engine.sentinel = stack.enter_context(sentinel.running())
        if station_url:
            engine.link_to(station_url)
        await stack.enter_async_context(engine.running())
        _note_topics(data, [source.topic for source in engine.settings.foreign])
        engine.metrics.started = True
        yield Gateway(engine, broker)


async def _embed(stack: AsyncExitStack, port: int | None) -> Broker:
    from stream.mqtt.embedded import PortTakenError, embedded_broker

    try:
        return await stack.enter_async_context(embedded_broker(DEFAULT_MQTT_PORT if port is None else port))
    except PortTakenError:
        if port is not None:
            raise
    broker = await stack.enter_async_context(embedded_broker(0))
    log.warning("port %d is taken, so the embedded broker is at %s", DEFAULT_MQTT_PORT, broker)
    return broker


def _session_id(data: Path) -> str:
    """The client id under which the broker keeps packets for this folder's engine."""
    path = data / SESSION_FILE
    session = path.read_text("utf-8").strip() if path.exists() else ""
    if not session:
        session = f"holterd-{secrets.token_hex(7)}"
        data.mkdir(mode=0o700, parents=True, exist_ok=True)
        with path.open("w", encoding="utf-8") as file:
            print(session, file=file, flush=True)
            os.fsync(file.fileno())
    return session


def _earlier_topics(data: Path) -> list[str]:
    path = data / TOPICS_FILE
    return list(filter(None, path.read_text("utf-8", "replace").split("\n"))) if path.exists() else []


def _note_topics(data: Path, topics: list[str]) -> None:
    if topics != _earlier_topics(data):
        (data / TOPICS_FILE).write_text("\n".join(topics), "utf-8")
