"""`holterd serve`: a gateway or a cluster's worker, its probes and its station, until a signal says stop."""

import asyncio
import errno
import gc
import logging
import signal
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, suppress
from importlib import import_module
from pathlib import Path

from msgspec.structs import replace

from detectors.errors import HolterdError
from holterd.service.config import Config
from holterd.station import WebSettings, serve_station
from holterd.station.engine import Engine
from stream.engine.metrics import Metrics
from stream.gateway import gateway
from stream.mqtt.broker import Broker
from stream.probes import serve_probes
from stream.store import open_store

log = logging.getLogger("holterd.service")


Opened = tuple[Engine, Broker]
Opener = Callable[[Metrics], AbstractAsyncContextManager[Opened]]


def lone_engine(config: Config, data: Path, mqtt_port: int | None, store_url: str | None) -> Opener:
    def open_(metrics: Metrics) -> AbstractAsyncContextManager[Opened]:
        log.info("starting, with data in %s (a first start compiles for a minute or so)", data.absolute())
        return gateway(
            data, config, broker=config.broker, mqtt_port=mqtt_port, store_url=store_url, metrics=metrics
        )

    return open_


def cluster_worker(config: Config, cluster_urls: str, store_url: str) -> Opener:
    try:
        from stream.cluster.worker import Worker
    except ImportError as error:
        raise HolterdError("a cluster needs the cluster extra: pip install '.[cluster]'") from error

    @asynccontextmanager
    async def open_(metrics: Metrics) -> AsyncIterator[Opened]:
        with open_store(store_url, engine=True) as store:
            async with Worker(
                cluster_urls, store, config, metrics, config.broker or Broker()
            ).running() as worker:
                yield worker, worker.broker

    return open_


async def run_service(config: Config, open_engine: Opener, *, web: bool) -> None:
    serving = asyncio.create_task(_serve(config, open_engine, web))
    for number in (signal.SIGINT, signal.SIGTERM):
        # Only the first signal counts: a second would cut short the saving of state.
        asyncio.get_running_loop().add_signal_handler(
            number, lambda: serving.cancelling() or serving.cancel()
        )
    with suppress(asyncio.CancelledError):
        await serving
    log.info("stopped")


async def _serve(config: Config, open_engine: Opener, web: bool) -> None:
    metrics = Metrics()
    if web:
        config.web.password()
    async with AsyncExitStack() as stack:
        urls = {"metrics": stack.enter_context(serve_probes(metrics, config.metrics))}
        engine, broker = await stack.enter_async_context(open_engine(metrics))
        urls["broker"] = str(broker)
        if web:
            urls["station"] = await open_station(stack, engine, config.web)
        import_module("river.stats")  # or else the first trend would hold up every device for it
        gc.freeze()  # the libraries' objects are most of the heap, and a full collection would stall on them
        log.info("online", extra={"urls": urls})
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
