"""Takes the gateway's own alerts and heartbeat to one receiver, from memory: the store may be the fault."""

import asyncio
import logging
import secrets
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime

import httpx
import msgspec

from detectors.tables import Event
from stream.alarms.posting import UNREACHABLE, Poster
from stream.settings import WebhookSettings

log = logging.getLogger(__name__)

MOST_WAITING = 100
FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 10.0
MOST_REFUSALS = 10  # of one alert, before it makes way for the next


def timestamp(unix: float | None = None) -> str:
    moment = datetime.now(UTC) if unix is None else datetime.fromtimestamp(unix, UTC)
    return moment.isoformat(timespec="milliseconds")


class Courier:
    """`pulse` gives a heartbeat's fields, or None while there must be no heartbeat."""

    def __init__(self, hook: WebhookSettings, pulse: Callable[[], Event | None]) -> None:
        self.hook, self._poster, self._pulse = hook, Poster(hook), pulse
        self.waiting: deque[Event] = deque(maxlen=MOST_WAITING)
        self._news = asyncio.Event()

    def send(self, event: Event) -> None:
        if not (event.get("reminder") and self.waiting):
            self.waiting.append(event)
            self._news.set()

    async def run(self) -> None:
        async with self._poster.client() as client, asyncio.TaskGroup() as tasks:
            if self.hook.heartbeat_s:
                tasks.create_task(self._beat(client, self.hook.heartbeat_s))
            while True:
                while self.waiting:
                    event = self.waiting[0]
                    await self._insist(client, event)
                    if self.waiting[0] is event:  # or else later ones have pushed it out
                        self.waiting.popleft()
                self._news.clear()
                await self._news.wait()

    async def _insist(self, client: httpx.AsyncClient, event: Event) -> None:
        pause_s, refusals = FIRST_RETRY_S, 0
        while not (taken := await self._post(client, event)) and refusals < MOST_REFUSALS:
            refusals += taken is False
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, LONGEST_RETRY_S)

    async def _beat(self, client: httpx.AsyncClient, every_s: float) -> None:
        """One that fails is not sent again: an old heartbeat would be a false one."""
        while True:
            if (fields := self._pulse()) is None:
                await asyncio.sleep(FIRST_RETRY_S)
                continue
            beat = {"type": "heartbeat", "id": f"heartbeat-{secrets.token_hex(8)}", "time": timestamp()}
            await asyncio.gather(self._post(client, beat | fields), asyncio.sleep(every_s))

    async def _post(self, client: httpx.AsyncClient, event: Event) -> bool | None:
        """Whether the receiver took it, or None if it did not answer."""
        try:
            response = await self._poster.post(client, msgspec.json.encode(event))
        except UNREACHABLE as error:
            log.warning("%s was not served (%s)", self.hook, type(error).__name__, extra={"code": "webhook"})
            return None
        if not response.is_success:
            log.warning("%s answered %d", self.hook, response.status_code, extra={"code": "webhook"})
        return response.is_success
