"""The live feed: one reader of the store, and a bounded queue for each listener.

The engine never calls the feed and never waits for it. Without listeners, the feed does nothing.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import msgspec
from starlette.concurrency import run_in_threadpool

from detectors.errors import HolterdError
from holterd.station.engine import Engine, incidents_of
from holterd.station.models import GatewayAlert
from holterd.station.tail import Message, Tail
from stream.store import Incident

log = logging.getLogger(__name__)

PERIOD_S = 0.2
LONGEST_PERIOD_S = 1.0
CPU_SHARE = 0.1  # of one core; with many devices the feed looks less often, and sends more each time
HEARTBEAT_S = 1.0
MAX_QUEUED_BYTES = 2**23

Encoded = list[tuple[str, bytes]]  # device and JSON
Result = TypeVar("Result")


def _encode(messages: list[Message]) -> Encoded:
    return [(message["device"], msgspec.json.encode(message)) for message in messages]


def _with_cpu_time(work: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    began = time.thread_time()
    return work(*arguments), time.thread_time() - began


class Listener:
    """The messages that one client has yet to be sent. If they pile up, it is `overrun`, and gets no more.

    >>> listener = Listener(["bed-1"])
    >>> listener.offer([("bed-1", b'"mine"'), ("bed-2", b'"not mine"')])
    >>> msgspec.json.decode(asyncio.run(listener.frame()))["messages"]
    ['mine']
    """

    def __init__(self, devices: Collection[str] = (), incidents: Callable[[], list[Incident]] = list) -> None:
        self.overrun = False
        self._incidents = incidents
        self._devices = frozenset(devices)
        self._queue: list[bytes] = []
        self._bytes = 0
        self._ready = asyncio.Event()
        self.welcomed = asyncio.Event()

    def offer(self, messages: Encoded) -> None:
        self.overrun |= self._bytes > MAX_QUEUED_BYTES
        if self.overrun:
            self._queue.clear()
            return
        wanted = [body for device, body in messages if not self._devices or device in self._devices]
        self._queue += wanted
        self._bytes += sum(map(len, wanted))
        if wanted:
            self._ready.set()

    async def frame(self) -> str:
        """All that is queued, once there is something; or an empty frame, to show that the link works."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._ready.wait(), HEARTBEAT_S)
        self._ready.clear()
        queue, self._queue, self._bytes = self._queue, [], 0
        alerts = [GatewayAlert.of(each).model_dump() for each in self._incidents()]  # these need no store
        parts = (time.monotonic(), msgspec.json.encode(alerts), b",".join(queue))
        return (b'{"clock_s":%.3f,"gateway":%s,"messages":[%s]}' % parts).decode()


class Feed:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._listeners: set[Listener] = set()
        self._wake = asyncio.Event()

    @contextmanager
    def listen(self, devices: Collection[str] = ()) -> Iterator[Listener]:
        listener = Listener(devices, partial(incidents_of, self._engine))
        self._listeners.add(listener)
        self._wake.set()
        try:
            yield listener
        finally:
            self._listeners.discard(listener)

    def announce(self, message: Message) -> None:
        """Pass on a change that was made through this station."""
        self._offer(_encode([message]))

    async def run(self) -> None:
        while True:
            await self._wake.wait()
            try:
                await self._follow(Tail(self._engine.store))
            except Exception as error:  # the feed must outlive any one failure, or no alert would be seen
                log.error(
                    "the station's feed failed: %s", error, exc_info=not isinstance(error, HolterdError)
                )
                for listener in self._listeners:
                    listener.overrun = True
                await asyncio.sleep(LONGEST_PERIOD_S)

    def _offer(self, messages: Encoded) -> None:
        for listener in self._listeners:
            if listener.welcomed.is_set():
                listener.offer(messages)

    async def _follow(self, tail: Tail) -> None:
        while self._listeners:
            period_s = min(max(PERIOD_S, await self._look(tail) / CPU_SHARE), LONGEST_PERIOD_S)
            if newcomers := [listener for listener in self._listeners if not listener.welcomed.is_set()]:
                welcome = await run_in_threadpool(lambda: _encode(tail.welcome(time.time())))
                for listener in newcomers:
                    listener.offer(welcome)
                    listener.welcomed.set()
            await asyncio.sleep(period_s)
        self._wake.clear()

    async def _look(self, tail: Tail) -> float:
        """Pass on what is new, and return the CPU seconds that took."""
        recordings, listing_s = await run_in_threadpool(_with_cpu_time, self._engine.store.devices)
        statuses = {each.device: self._engine.status(each.device) for each in recordings if not each.closed}
        news, reading_s = await run_in_threadpool(
            _with_cpu_time, lambda: _encode(tail.look(recordings, statuses, incidents_of(self._engine)))
        )
        self._offer(news)
        return listing_s + reading_s
