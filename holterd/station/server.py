"""The web server's lifetime."""

import asyncio
import logging
import mimetypes
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn

from detectors.errors import HolterdError
from holterd.station.app import create_app
from holterd.station.engine import Engine
from holterd.station.settings import Reloads, WebSettings
from stream.mqtt.broker import is_loopback

log = logging.getLogger(__name__)

SHUTDOWN_S = 2
# Windows takes these from its registry, where a script is often text/plain, which no browser runs.
STATIC_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # signals belong to the program that runs the engine


def _listen(settings: WebSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        raise HolterdError(
            f"the station cannot listen on {settings.host} port {settings.port}: {error.strerror}"
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


def _configure(engine: Engine, settings: WebSettings, reloads: Reloads | None) -> uvicorn.Config:
    for suffix, media_type in STATIC_TYPES.items():
        mimetypes.add_type(media_type, suffix)
    config = uvicorn.Config(
        create_app(engine, settings, reloads),
        lifespan="on",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        ws_max_size=1024,  # the feed goes one way
        ws_per_message_deflate=False,
        timeout_graceful_shutdown=SHUTDOWN_S,
        ssl_certfile=settings.tls_certificate,
        ssl_keyfile=settings.tls_key,
    )
    settings.check_tls()
    config.load()
    return config


@asynccontextmanager
async def serve(engine: Engine, settings: WebSettings, reloads: Reloads | None) -> AsyncIterator[str]:
    server = _Server(await asyncio.to_thread(_configure, engine, settings, reloads))
    if not is_loopback(settings.host) and not settings.tls_certificate:
        log.warning("the station's password and data travel unencrypted: set web.tls_certificate")
    with _listen(settings) as listener:
        running = asyncio.create_task(server.serve([listener]))
        try:
            while not server.started and not running.done():
                await asyncio.sleep(0.01)
            yield settings.address(listener.getsockname()[1])
        finally:
            server.should_exit = True
            await running
