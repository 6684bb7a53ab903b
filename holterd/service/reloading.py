"""SIGHUP: read the settings again, and keep the old ones if the new are wrong."""

import asyncio
import logging
import signal
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from detectors.errors import HolterdError
from holterd.service.config import Config, check_files
from holterd.station import engine as station
from holterd.station.settings import Reloads
from stream.messages import ErrorCode
from stream.settings import Settings
from stream.store import Actor, StoreError

log = logging.getLogger("holterd.service")
Table = TypeVar("Table", bound=Struct)

LOOK_S = 0.2
# These are read only at the start.
FIXED = ("broker", "foreign", "models", "networks", "metrics", "limits", "beats")
FIXED_WEB = ("host", "port", "tls_certificate", "tls_key", "max_upload_mb")


class Engine(station.Engine, Protocol):
    def configure(self, settings: Settings) -> None: ...
    def link_to(self, station_url: str) -> None: ...
    def tell(self, code: ErrorCode, text: str) -> None: ...


class Reloader:
    """From its making, SIGHUP no longer ends the process. One that comes during the start waits for it."""

    def __init__(self, config: Config, read: Callable[[], Config], *, web: bool) -> None:
        self.config, self._read, self.web = config, read, web
        self.stations: Reloads = []
        self._asked = False
        if hangup := getattr(signal, "SIGHUP", None):
            signal.signal(hangup, self._ask)

    def _ask(self, *_: object) -> None:
        self._asked = True

    async def run(self, engine: Engine) -> None:
        while True:
            await asyncio.sleep(LOOK_S)
            if self._asked:
                self._asked = False
                await self._reload(engine)

    async def _reload(self, engine: Engine) -> None:
        try:
            config, ignored = await asyncio.to_thread(self._checked)
            for configure in self.stations:
                configure(config.web)
            engine.configure(config)
        except HolterdError as error:
            return engine.tell("settings", f"the settings stay as they were: {error}")
        self.config = config
        log.info("reloaded the settings")
        if ignored:
            engine.tell("settings", f"these settings change only at a restart: {', '.join(ignored)}")
        with suppress(StoreError):
            await asyncio.to_thread(engine.store.add_to_log, Actor(None, "signal"), "reload")

    def _checked(self) -> tuple[Config, list[str]]:
        """The file must also be fit for the next start. Gives what of it can hold now, and what cannot."""
        config = self._read()
        check_files(config, web=self.web)
        web, ignored_web = _but_for(FIXED_WEB, config.web, self.config.web)
        config, ignored = _but_for(FIXED, replace(config, web=web), self.config)
        if self.web:
            web.password()  # the address stays, and may need a login that the new one does not
        return config, ignored + [f"web.{key}" for key in ignored_web]


def _but_for(keys: tuple[str, ...], new: Table, old: Table) -> tuple[Table, list[str]]:
    kept = {key: getattr(old, key) for key in keys if getattr(old, key) != getattr(new, key)}
    return replace(new, **kept), list(kept)
