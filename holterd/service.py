"""`holterd serve`: the gateway, its probes and its station, until a signal says stop."""

import asyncio
import errno
import gc
import logging
import signal
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from msgspec.structs import replace

from detectors.errors import HolterdError
from holterd.config import Config
from holterd.station import WebSettings, serve_station
from stream.engine import Engine
from stream.engine.metrics import Metrics
from stream.gateway import gateway
from stream.probes import serve_probes

log = logging.getLogger(__name__)


async def run_service(
    config: Config, data: Path, *, web: bool, mqtt_port: int | None, store_url: str | None
) -> None:
    serving = asyncio.create_task(_serve(config, data, web, mqtt_port, store_url))
    for number in (signal.SIGINT, signal.SIGTERM):
        # Only the first signal counts: a second would cut short the saving of state.
        asyncio.get_running_loop().add_signal_handler(
            number, lambda: serving.cancelling() or serving.cancel()
        )
    with suppress(asyncio.CancelledError):
        await serving
    log.info("stopped")


async def _serve(config: Config, data: Path, web: bool, mqtt_port: int | None, store_url: str | None) -> None:
    metrics = Metrics()
    if web:
        config.web.password()
    async with AsyncExitStack() as stack:
        urls = {"metrics": stack.enter_context(serve_probes(metrics, config.metrics))}
        log.info("starting, with data in %s", data.absolute())
        engine, broker = await stack.enter_async_context(
            gateway(
                data, config, broker=config.broker, mqtt_port=mqtt_port, store_url=store_url, metrics=metrics
            )
        )
        urls["broker"] = str(broker)
        if web:
            urls["station"] = await open_station(stack, engine, config.web)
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
