"""The web station. Importing this package is cheap: the web framework loads when a station starts."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from holterd.station.settings import WebSettings

__all__ = ["WebSettings", "serve_station"]


@asynccontextmanager
async def serve_station(engine: Any, settings: WebSettings | None = None) -> AsyncIterator[str]:
    """Serve the station for a running engine, and yield its address."""
    settings = settings or WebSettings()
    settings.password()
    yield f"http://{settings.host}:{settings.port}/"
