"""`holterd serve`: a gateway or a cluster's worker, its probes and its station, until a signal says stop."""

import errno
import gc
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from msgspec.structs import replace

from detectors.errors import HolterdError
from detectors.scores.trend import page_hinkley
from holterd.loops import run_service
from holterd.service.config import Config, check_files
from holterd.service.reloading import Engine, Reloader
from holterd.service.systemd import notify, watchdog
from holterd.signals import Stopped
from holterd.startup import compile_engine
from holterd.station import WebSettings, serve_station
from holterd.station.settings import Reloads
from stream.engine.metrics import Metrics
from stream.gateway import gateway
from stream.mqtt.broker import Broker
from stream.probes import serve_probes
from stream.store import Store, open_store

log = logging.getLogger("holterd.service")


Opened = tuple[Engine, Broker]
Opener = Callable[[Store, Metrics, str | None], AbstractAsyncContextManager[Opened]]


def lone_engine(config: Config, data: Path, mqtt_port: int | None) -> Opener:
    def open_(store: Store, metrics: Metrics, station_url: str | None) -> AbstractAsyncContextManager[Opened]:
        log.info("starting, with data in %s", data.absolute())
        return gateway(
            data,
            config,
            broker=config.broker,
            mqtt_port=mqtt_port,
            store=store,
            metrics=metrics,
            station_url=station_url,
        )

    return open_


def cluster_worker(config: Config, cluster_urls: str) -> Opener:
    try:
        from stream.cluster.worker import Worker
    except ImportError as error:
        raise HolterdError("a cluster needs the cluster extra: pip install '.[cluster]'") from error
    if config.foreign:
        log.warning("a worker reads no foreign payloads: `holterd bridge mqtt` must run with these settings")

    @asynccontextmanager
    async def open_(store: Store, metrics: Metrics, station_url: str | None) -> AsyncIterator[Opened]:
        worker = Worker(cluster_urls, store, config, metrics, config.broker or Broker())
        if station_url:
            worker.link_to(station_url)
        async with worker.running():
            yield worker, worker.broker

    return open_


def serve_until_stopped(reloader: Reloader, location: str | Path, open_engine: Opener) -> None:
    """Whatever may block for long comes before the loop, where nothing listens and a signal interrupts it."""
    metrics = Metrics()
    with suppress(Stopped, KeyboardInterrupt), watchdog(metrics.stuck):
        check_files(reloader.config, web=reloader.web)
        compile_engine()
        page_hinkley()  # imports river, or else the first trend would hold up every device for that
        with open_store(location, engine=True) as store:
            run_service(_serve(reloader, store, open_engine, metrics))
    log.info("stopped")


async def _serve(reloader: Reloader, store: Store, open_engine: Opener, metrics: Metrics) -> None:
    config, web = reloader.config, reloader.config.web
    expected_url = web.address(web.port, public=True) if reloader.web and web.port else None
    async with AsyncExitStack() as stack:
        urls = {"metrics": stack.enter_context(serve_probes(metrics, config.metrics))}
        engine, broker = await stack.enter_async_context(open_engine(store, metrics, expected_url))
        urls["broker"] = str(broker)
        if reloader.web:
            urls["station"] = await open_station(stack, engine, web, reloader.stations)
            engine.link_to(web.address(urlsplit(urls["station"]).port or web.port, public=True))
        gc.freeze()  # the libraries' objects are most of the heap, and a full collection would stall on them
        log.info("online", extra={"urls": urls})
        notify("READY=1")
        for name, url in reversed(urls.items()):
            print(f"{name:8} {url}{'/metrics' if name == 'metrics' else ''}", flush=True)
        await reloader.run(engine)


async def open_station(stack: AsyncExitStack, engine: Engine, settings: WebSettings, reloads: Reloads) -> str:
    """Start the station and give its address. If the default port is taken, a free one serves."""
    try:
        return await stack.enter_async_context(serve_station(engine, settings, reloads=reloads))
    except HolterdError as error:
        taken = getattr(error.__cause__, "errno", None) == errno.EADDRINUSE
        if not taken or settings.port != WebSettings().port:
            raise
    log.warning("port %d is taken, so the station uses another", settings.port)
    return await stack.enter_async_context(serve_station(engine, replace(settings, port=0), reloads=reloads))
