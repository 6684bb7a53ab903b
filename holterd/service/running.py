"""`holterd serve`: a gateway or a cluster's worker, its probes and its station, until a signal says stop."""

import asyncio
import errno
import gc
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, suppress
from importlib import import_module
from pathlib import Path

from msgspec.structs import replace

from detectors.errors import HolterdError
from detectors.runtime.weights import Networks, read_weights
from holterd.loops import run_service
from holterd.service.config import Config
from holterd.service.systemd import notify, watchdog
from holterd.signals import Stopped
from holterd.startup import compile_engine
from holterd.station import WebSettings, serve_station
from holterd.station.engine import Engine
from stream.engine.metrics import Metrics
from stream.gateway import gateway
from stream.mqtt.broker import Broker
from stream.probes import serve_probes
from stream.store import Store, open_store

log = logging.getLogger("holterd.service")


Opened = tuple[Engine, Broker]
Opener = Callable[[Store, Metrics], AbstractAsyncContextManager[Opened]]


def lone_engine(config: Config, data: Path, mqtt_port: int | None) -> Opener:
    if config.broker:
        config.broker.tls()  # refuses bad certificate files before the compile

    def open_(store: Store, metrics: Metrics) -> AbstractAsyncContextManager[Opened]:
        log.info("starting, with data in %s", data.absolute())
        return gateway(data, config, broker=config.broker, mqtt_port=mqtt_port, store=store, metrics=metrics)

    return open_


def cluster_worker(config: Config, cluster_urls: str) -> Opener:
    try:
        from stream.cluster.worker import Worker
    except ImportError as error:
        raise HolterdError("a cluster needs the cluster extra: pip install '.[cluster]'") from error
    if config.foreign:
        log.warning("a worker reads no foreign payloads: `holterd bridge mqtt` must run with these settings")

    @asynccontextmanager
    async def open_(store: Store, metrics: Metrics) -> AsyncIterator[Opened]:
        worker = Worker(cluster_urls, store, config, metrics, config.broker or Broker())
        async with worker.running():
            yield worker, worker.broker

    return open_


def serve_until_stopped(config: Config, location: str | Path, open_engine: Opener, *, web: bool) -> None:
    """Whatever may block for long comes before the loop, where nothing listens and a signal interrupts it."""
    metrics = Metrics()
    with suppress(Stopped, KeyboardInterrupt), watchdog(metrics.stuck):
        _check_files(config, web)
        compile_engine()
        import_module("river.drift")  # with `river.stats`: or else a trend would hold up every device for it
        with open_store(location, engine=True) as store:
            run_service(_serve(config, store, open_engine, metrics, web))
    log.info("stopped")


def _check_files(config: Config, web: bool) -> None:
    """Read the secrets and models that the settings name, so that a mistake does not wait for a compile."""
    config.metrics.token()
    if web:
        config.web.password()
    if config.broker:
        config.broker.login()
    for webhook in config.webhooks:
        webhook.secret()
    for path in config.models:
        read_weights(Path(path))
    Networks(config.networks)


async def _serve(config: Config, store: Store, open_engine: Opener, metrics: Metrics, web: bool) -> None:
    async with AsyncExitStack() as stack:
        urls = {"metrics": stack.enter_context(serve_probes(metrics, config.metrics))}
        engine, broker = await stack.enter_async_context(open_engine(store, metrics))
        urls["broker"] = str(broker)
        if web:
            urls["station"] = await open_station(stack, engine, config.web)
        gc.freeze()  # the libraries' objects are most of the heap, and a full collection would stall on them
        log.info("online", extra={"urls": urls})
        notify("READY=1")
        for name, url in reversed(urls.items()):
            print(f"{name:8} {url}{'/metrics' if name == 'metrics' else ''}", flush=True)
        await asyncio.Future()


async def open_station(stack: AsyncExitStack, engine: Engine, settings: WebSettings) -> str:
    """Start the station and give its address. If the default port is taken, a free one serves."""
    try:
        return await stack.enter_async_context(serve_station(engine, settings))
    except HolterdError as error:
        taken = getattr(error.__cause__, "errno", None) == errno.EADDRINUSE
        if not taken or settings.port != WebSettings().port:
            raise
    log.warning("port %d is taken, so the station uses another", settings.port)
    return await stack.enter_async_context(serve_station(engine, replace(settings, port=0)))
