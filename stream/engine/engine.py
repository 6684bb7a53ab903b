"""The engine: one task that works in rounds, each of which ends in one commit."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from detectors.errors import InputError
from detectors.monitor import Monitor
from detectors.runtime.weights import Networks, read_weights
from stream.alarms.sentinel import Sentinel
from stream.engine.complaints import Complaints
from stream.engine.context import Context
from stream.engine.dispatch import Dispatcher
from stream.engine.ledger import Ledger
from stream.engine.metrics import Metrics
from stream.engine.pulse import Pulse
from stream.engine.reviews import review
from stream.engine.roster import Roster
from stream.engine.webhooks import Webhooks
from stream.messages import ErrorCode
from stream.packet import Packet, decode, encode_binary
from stream.settings import Settings
from stream.store import NotFoundError, Store, StoreUnavailableError
from stream.topics import check_device
from stream.transport import Delivery, Transport

log = logging.getLogger(__name__)
Result = TypeVar("Result")

ROUND_S = 0.05  # rounds begin this far apart, so that each commit serves many packets
HURRIED_ROUND_S = 0.004
HURRY_PACKETS = 16  # from one device
TICK_S = 0.25  # between looks at the clock and at reviewers' requests
HELD_UP_S = 5.0  # after a longer stall, packets may be waiting in the socket
MOST_REVIEWS = 8  # in one round
IN_LINE = ("samples", "control")  # the channels whose messages keep their order
RETRY_S = 0.5
PRUNE_S = 30.0
DELIVERY_BYTES = 500  # what a delivery costs beyond its payload
BACKLOG_OUTPUT, LIVE_OUTPUT = 1000, 50_000  # unconfirmed messages at which analysis waits
SUBMIT_AHEAD_S = 300


class Engine:
    """Serves the devices of one partition of a store, for the length of `async with engine.running()`.

    A round stores the packets that have come, analyzes what is in order, commits both, and only then
    acknowledges and publishes. Several engines may share one loop, one store and one `Metrics`.
    """

    def __init__(
        self,
        store: Store,
        transport: Transport,
        settings: Settings | None = None,
        *,
        partition: int = 0,
        metrics: Metrics | None = None,
        serves: Callable[[str], bool] = lambda device: True,
    ) -> None:
        """`serves` says whether a device's packets would come to this partition."""
        self.store, self.settings, self.metrics = store, settings or Settings(), metrics or Metrics()
        self._transport, self._serves = transport, serves
        models = [read_weights(Path(path)) for path in self.settings.models]
        networks = Networks(self.settings.networks)
        Monitor(250, models=models, networks=networks)  # refuses a wrong file now, and not at each device
        self._complaints = Complaints(transport, self.metrics)
        self._writer = store.claim(partition, keep_time=True)
        self._webhooks = Webhooks(self.settings.webhooks, self._writer, self.metrics, self._complaints)
        self._ledger = Ledger(store, self._writer, transport, self.settings, self.metrics, self._webhooks)
        self._context = Context(
            store,
            self._ledger,
            self.settings,
            models,
            networks,
            self.metrics,
            self._complaints,
            frozenset(filter(serves, self.settings.expected)),
        )
        self._dispatcher = Dispatcher(self._context)
        self._roster = Roster(self._context, self._dispatcher)
        self._reviews: deque[Delivery] = deque()
        self._controlled: set[str] = set()  # devices with a `control` message among their packets
        self._asked = True  # the store may hold requests
        self.sentinel: Sentinel | None = None  # whoever runs one beside this engine says so here
        self._wake, self._hurry, self._committed = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._held = self._held_bytes = 0  # deliveries not yet acknowledged
        self._oldest: float | None = None  # when the next round's first packet came
        self._reading, self._stopping = True, False
        self._store_trouble: str | None = None
        self._pulse = Pulse()
        self._listening_since = self._ticked = time.monotonic()
        self._was_connected = False
        self._gauges: dict[str, float] = {}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        """Resume what was left undone, and serve. A failure of the engine interrupts the caller's block."""
        self._resume()
        self.metrics.engines.append(self)
        try:
            async with self._transport.open(self.receive), asyncio.TaskGroup() as tasks:
                rounds = tasks.create_task(self._run())
                chores = list(
                    map(tasks.create_task, (self._webhooks.run(), self._prune(), self._pulse.mark_time()))
                )
                try:
                    yield self
                finally:
                    for chore in chores:
                        chore.cancel()
                    self._stopping = True
                    self._wake.set()
                    await asyncio.wait([rounds])
        except BaseExceptionGroup as group:
            raise group.exceptions[0] from group.exceptions[0].__cause__
        finally:
            self.metrics.engines.remove(self)

    def status(self, device: str) -> dict[str, Any] | None:
        """What the device's `status` topic holds, or None if the device is not in memory."""
        return self._roster.status(device)

    def configure(self, settings: Settings) -> None:
        """Go on under other settings, from the next round. The models and `beats` stay as they were."""
        self._webhooks.configure(settings.webhooks)
        if self.sentinel:
            self.sentinel.configure(settings)
        self.settings = settings

    def link_to(self, station_url: str) -> None:
        """Say where the station is, for the links in webhooks. The setting `station_url` outranks it."""
        self._dispatcher.station_url = station_url
        if self.sentinel:
            self.sentinel.station_url = station_url

    async def submit(self, device: str, packet: Packet) -> None:
        """Take a packet from this process. Return once it is stored and there is room for more."""
        payload, done = encode_binary(packet), asyncio.Event()
        decode(payload)
        if not self._roster.has_room_for(check_device(device)):
            raise InputError(f"the engine holds its limit of {self.settings.limits.devices} devices")
        self.receive(Delivery(device, "samples", payload, done.set))
        self._hurry.set()
        await done.wait()
        while (held := self._roster.active.get(device)) and held.pipeline:
            if held.pipeline.behind <= SUBMIT_AHEAD_S * packet.fs:
                break
            self._committed.clear()
            await self._committed.wait()

    def receive(self, delivery: Delivery) -> None:
        if self._stopping:
            return  # unacknowledged, so the broker keeps it
        name, roster = delivery.device, self._roster
        if name not in roster.devices:
            try:
                check_device(name)
            except InputError as error:
                return self._turn_away(delivery, "bad_device", str(error))
        if delivery.channel in IN_LINE and not roster.has_room_for(name):
            text = f"too many devices: the limit is {self.settings.limits.devices}"
            return self._turn_away(delivery, "too_many_devices", text)
        queue = roster.call_up(name).inbox if delivery.channel in IN_LINE else self._reviews
        queue.append(delivery)
        if delivery.channel == "control":
            self._controlled.add(name)
        self._held += 1
        self._held_bytes += len(delivery.payload) + DELIVERY_BYTES
        if self._oldest is None:
            self._oldest = time.monotonic()
            self._wake.set()
        if len(queue) >= HURRY_PACKETS or self._held >= self._transport.window:
            self._hurry.set()
        if self._reading and self._held_bytes > self.settings.limits.intake_mb * 1e6:
            self._set_reading(False)
            self._complaints.report(None, "overloaded", "overloaded: packets wait at the broker for now")

    def _turn_away(self, delivery: Delivery, code: ErrorCode, text: str) -> None:
        self._complaints.report(delivery.device, code, text)
        delivery.ack()

    def _set_reading(self, reading: bool) -> None:
        self._reading = reading
        self._transport.set_reading(reading)

    def _resume(self) -> None:
        for ticket, events in self._writer.owed():
            self._ledger.publish(ticket, events)
            for event in events:
                self._roster.call_up(event["device"])  # its status may be owed too
        for device in sorted(self._writer.unfinished() | self._context.expected):
            self._roster.call_up(device)
        self._dispatcher.resume()

    async def _run(self) -> None:
        while not self._stopping:
            began = time.monotonic()
            self._wake.clear()
            self._hurry.clear()
            await self._round()
            if not (self._roster.active or self._reviews or self._context.scores):
                await _wait(self._wake, self._ticked + TICK_S)
            if not self._roster.catching_up:
                await _wait(self._hurry, began + ROUND_S)
            await asyncio.sleep(max(began + HURRIED_ROUND_S - time.monotonic(), 0))
        await self._round()
        while self._context.scores:
            await self._round()
        while self._roster.save_some():
            await self._persist(self._ledger.commit)
        deadline = time.monotonic() + 1
        while self._transport.backlog and self._transport.connected and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
        self._ledger.record_confirmed()
        await self._persist(self._ledger.commit)

    async def _round(self) -> None:
        oldest, self._oldest = self._oldest, None
        await self._persist(self._work)
        if self._ledger.batch:
            self._ledger.record_confirmed()
        done = await self._persist(self._ledger.commit)
        self._committed.set()
        if oldest is not None:
            self.metrics.delay_seconds.observe(time.monotonic() - oldest)
        self.metrics.packets.inc(sum(delivery.channel == "samples" for delivery in done))
        self._held -= len(done)
        self._held_bytes -= sum(len(delivery.payload) + DELIVERY_BYTES for delivery in done)
        if not self._reading and self._held_bytes < self.settings.limits.intake_mb * 1e6 / 2:
            self._set_reading(True)
        if done and self._roster.packets_left:
            self._hurry.set()

    async def _work(self) -> None:
        if self._context.settings is not self.settings:
            self._reconsider()
        await self._take_reviews()
        tick = time.monotonic() >= self._ticked + TICK_S
        if tick or self._asked:
            for request in await asyncio.to_thread(self._writer.requests):
                if request.id not in self._ledger.batch.requests:
                    self._roster.obey(request)
            self._asked = False
        output = self._transport.backlog
        self._roster.work(live=output < LIVE_OUTPUT, backlogs=output < BACKLOG_OUTPUT)
        if tick:  # only now, so that no packet that has come counts as overdue
            await self._tick()
        await self._dispatcher.settle(tick=tick)

    def _reconsider(self) -> None:
        context = self._context
        context.settings, context.expected = (
            self.settings,
            frozenset(filter(self._serves, self.settings.expected)),
        )
        self._roster.reconsider()
        for device in sorted(context.expected):
            self._roster.call_up(device)
        self._dispatcher.call_all()

    async def _take_reviews(self) -> None:
        """A `control` message keeps its place among its device's packets, since it may say whose they are."""
        left = MOST_REVIEWS
        for name in list(self._controlled):
            inbox = self._roster.call_up(name).inbox
            while left and inbox and inbox[0].channel == "control":
                await self._take_review(inbox)
                left -= 1
            if not any(delivery.channel == "control" for delivery in inbox):
                self._controlled.discard(name)
        for _ in range(min(len(self._reviews), MOST_REVIEWS)):
            await self._take_review(self._reviews)

    async def _take_review(self, queue: deque[Delivery]) -> None:
        try:
            await asyncio.to_thread(review, self.store, self.settings, queue[0])
        except (InputError, NotFoundError) as error:
            self._complaints.report(queue[0].device, "bad_request", str(error))
        self._ledger.deliveries.append(queue.popleft())
        self._asked = True

    async def _tick(self) -> None:
        now, roster, connected = time.monotonic(), self._roster, self._transport.connected
        held_up = now - self._ticked > HELD_UP_S
        if held_up or not (connected and self._was_connected and self._reading and self._transport.settled):
            self._listening_since = now
        if connected and not self._was_connected:  # the broker may have lost what it retained
            for device in roster.devices.values():
                device.status_stale = device.pipeline is not None
        new_second, self._ticked, self._was_connected = int(now) != int(self._ticked), now, connected
        roster.watch_clock(self._listening_since)
        if new_second:
            self._ledger.record_confirmed()
            self._gauges |= {"devices": len(roster.devices), "backlog_seconds": roster.backlog_s()}
            await asyncio.to_thread(self._writer.compact)

    async def _persist(self, step: Callable[[], Awaitable[Result]]) -> Result:
        """Repeat a step for as long as the store is unavailable, and say so. Packets wait unacknowledged."""
        told: set[str | None] = set()
        while True:
            self._pulse.step()
            try:
                result = await step()
                break
            except StoreUnavailableError as error:
                if self._stopping:
                    raise
                self._store_trouble = f"{error}; packets wait, unacknowledged"
                waiting = {delivery.device for delivery in self._ledger.deliveries} | set(self._roster.active)
                for device in {None, *waiting} - told:
                    self._complaints.report(device, "store_unavailable", self._store_trouble)
                    told.add(device)
                await asyncio.sleep(RETRY_S)
        if self._store_trouble:
            self._store_trouble = None
            log.info("the store works again")
        return result

    async def _prune(self) -> None:
        while self._writer.partition == 0:  # one engine does it for the whole store
            retention = self.settings.retention
            max_bytes = None if retention.max_size_mb is None else int(retention.max_size_mb * 1e6)
            with suppress(StoreUnavailableError):  # the rounds tell of it
                await asyncio.to_thread(
                    self.store.prune, max_age_days=retention.max_age_days, max_bytes=max_bytes
                )
                self._gauges["store_bytes"] = await asyncio.to_thread(self.store.used_bytes)
            await asyncio.sleep(PRUNE_S)

    def tell(self, code: ErrorCode, text: str) -> None:
        """Say something of the engine as a whole, on `holterd/errors` and in the log."""
        self._complaints.report(None, code, text)

    def gauge(self, name: str) -> float:
        now = {"intake_bytes": self._held_bytes, "unconfirmed_messages": self._transport.backlog}
        return (self._gauges | now).get(name, 0)

    def stuck(self) -> bool:
        return self.metrics.started and self._pulse.is_stuck()

    def faults(self) -> dict[str, str]:
        """See `Metrics.faults`."""
        full = not self._reading or self._transport.backlog >= LIVE_OUTPUT
        found = self._pulse.faults(
            connected=self._transport.connected, store_refuses=bool(self._store_trouble), full=full
        )
        return {} if self._stopping else found

    def trouble(self) -> str | None:
        if self._stopping:
            return "stopping"
        if not self._transport.connected:
            return "not connected to the broker"
        return self._store_trouble or (None if self._reading else "overloaded")


async def _wait(event: asyncio.Event, deadline: float) -> None:
    if not event.is_set():
        with suppress(TimeoutError):
            async with asyncio.timeout(deadline - time.monotonic()):
                await event.wait()
