"""The web station. Importing this package is cheap: the web framework loads when a station starts."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import import_module
from typing import TYPE_CHECKING

from holterd.station.settings import Reloads, WebSettings

if TYPE_CHECKING:
    from holterd.station.engine import Engine

__all__ = ["WebSettings", "serve_station"]


@asynccontextmanager
async def serve_station(
    engine: "Engine", settings: WebSettings | None = None, *, reloads: Reloads | None = None
) -> AsyncIterator[str]:
    """Serve the station for a running engine, on the engine's event loop, and yield its address."""
    server = await asyncio.to_thread(import_module, "holterd.station.server")
    async with server.serve(engine, settings or WebSettings(), reloads) as address:
        yield address
