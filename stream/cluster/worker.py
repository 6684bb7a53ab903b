"""A worker: one engine for each partition that NATS pins to this process."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from typing import Any, Self

import nats.errors
from prometheus_client import Gauge

from detectors.warming import warm_up
from stream.alarms.sentinel import Sentinel
from stream.cluster.connection import Nats
from stream.cluster.feed import TICK_S, UNANSWERED_MESSAGES, Feed, Term
from stream.cluster.layout import tick_topic
from stream.cluster.servers import ClusterError
from stream.engine import Engine
from stream.engine.complaints import Complaints
from stream.engine.metrics import Metrics
from stream.engine.pulse import FAULTS
from stream.messages import ErrorCode
from stream.mqtt.broker import DEFAULT_URL, Broker
from stream.mqtt.frames import Message
from stream.mqtt.link import Link
from stream.packet import Packet, decode, encode_binary
from stream.settings import Settings
from stream.store import FencedError, Store, StoreUnavailableError, codec
from stream.topics import ENGINE_STATUS, check_device, partition_of, topic
from stream.transport import Delivery

log = logging.getLogger(__name__)

SUBMIT_TIMEOUT_S = 60.0
FAREWELL_S = 3.0
CLAIM_AGAIN_S = 4.0  # within which a partition that the store refused is tried again
STALLED_S = 20.0  # when the engines' loop has stood still this long, other workers take its partitions


class PartitionTransport:
    """An engine's `Transport`: deliveries from one term of a feed, and events out by MQTT.

    What a NATS client publishes would reach MQTT subscribers only at QoS 0.
    """

    window = UNANSWERED_MESSAGES

    def __init__(self, nats: Nats, feed: Feed, term: Term, link: Link) -> None:
        self._nats, self._feed, self._term, self._link = nats, feed, term, link
        self._receive: Callable[[Delivery], None] | None = None
        self.publish = link.publish

    @asynccontextmanager
    async def open(self, receive: Callable[[Delivery], None]) -> AsyncIterator[None]:
        self._receive = receive
        self._term.attach(receive)
        yield

    def set_reading(self, reading: bool) -> None:
        self._term.attach(self._receive if reading else None)

    @property
    def connected(self) -> bool:
        return self._link.connected and self._feed.flowing

    @property
    def settled(self) -> bool:
        return self._nats.settled

    @property
    def backlog(self) -> int:
        return self._link.backlog


class Worker:
    """Serves its share of a cluster within `async with worker.running()`, and stands by for the rest.

    `broker` has the login and certificates. Unless it also has an address of its own, such as a load
    balancer's, events go to the MQTT listener of whichever node the worker is connected to.
    """

    def __init__(self, urls: str, store: Store, settings: Settings, metrics: Metrics, broker: Broker) -> None:
        self.store, self.settings, self.metrics = store, settings, metrics
        self._nats = Nats(urls, broker)
        self._listener = None if broker.url == DEFAULT_URL else broker
        self._held: dict[Feed, tuple[Engine, asyncio.Event]] = {}  # with the event that makes it let go
        self._moved, self._stopping = asyncio.Event(), False
        self._ticked = time.monotonic()
        self._unsent: list[tuple[str, bytes]] = []  # until there is a link
        self._linked = False
        self._station_url: str | None = None
        self._claim_failed = -math.inf
        self.sentinel: Sentinel | None = None
        gauge = Gauge("holterd_partitions", "Partitions that this worker serves", registry=metrics.registry)
        gauge.set_function(lambda: len(self._held))

    @property
    def broker(self) -> Broker:
        return self._link.broker

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        warm_up()
        codec.warm_up()
        async with AsyncExitStack() as stack:
            self.metrics.engines.append(self)
            self.sentinel = stack.enter_context(
                Sentinel(self.store, self.settings, self.metrics, self).running()
            )
            self.sentinel.station_url = self._station_url
            await stack.enter_async_context(self._nats.running())
            moved = partial(asyncio.get_running_loop().call_soon_threadsafe, self._moved.set)
            await self._nats.call(self._nats.connect(moved))
            layout, listener = await self._nats.call(self._nats.layout())
            self.store.divide(layout.partitions)
            self._link = Link(
                self._listener or listener,
                will=(ENGINE_STATUS, b"offline"),
                mqtt5=False,
                patient=True,
                sounding=True,
            )
            self._link.subscribe(ENGINE_STATUS, self._heard_status)
            await stack.enter_async_context(self._link)
            await self._nats.call(self._nats.add_consumers(layout.partitions))
            await self._nats.call(self._nats.watch_elections())
            self._link.on_connect.append(self._say_online)
            self._say_online()
            stack.push_async_callback(self._say_farewell)
            self._feeds = [
                Feed(self._nats.client, partition, self._responsive) for partition in range(layout.partitions)
            ]
            self.metrics.started = self._linked = True
            for message in self._unsent:
                self.publish(*message)
            try:
                async with asyncio.TaskGroup() as tasks:
                    chores = [
                        self._tick(),
                        self._share(),
                        self._follow_node(),
                        self._nats.call(self._nats.expire_events()),
                        *(self._nats.call(feed.run()) for feed in self._feeds),
                    ]
                    background = [tasks.create_task(chore) for chore in chores]
                    holders = {feed: tasks.create_task(self._serve(feed)) for feed in self._feeds}
                    try:
                        yield self
                    finally:
                        await self._hand_over(holders)
                        for task in background:
                            task.cancel()
            except BaseExceptionGroup as group:
                raise group.exceptions[0] from group.exceptions[0].__cause__

    async def _hand_over(self, holders: dict[Feed, asyncio.Task[None]]) -> None:
        self._stopping = True
        for feed, holder in holders.items():
            if feed in self._held:
                self._held[feed][1].set()
            else:
                holder.cancel()
        await asyncio.wait(holders.values())

    async def _serve(self, feed: Feed) -> None:
        while not self._stopping:
            term = await feed.terms.get()
            if term.over.is_set():
                continue
            try:
                await self._hold(feed, term)
                await self._nats.call(feed.give_up(term))
            except (FencedError, StoreUnavailableError) as error:
                log.warning("partition %d: %s", feed.partition, error)
                if isinstance(error, StoreUnavailableError):
                    self._claim_failed = time.monotonic()
                await asyncio.sleep(0 if isinstance(error, FencedError) else 1)
                await self._nats.call(feed.start_over(term))

    async def _hold(self, feed: Feed, term: Term) -> None:
        transport, leave = PartitionTransport(self._nats, feed, term, self._link), asyncio.Event()
        engine = await asyncio.to_thread(  # claiming the partition waits for the database
            Engine,
            self.store,
            transport,
            self.settings,
            partition=feed.partition,
            metrics=self.metrics,
            serves=lambda device: partition_of(device, len(self._feeds)) == feed.partition,
        )
        self._held[feed] = (engine, leave)
        if engine.settings is not self.settings:  # they were reloaded meanwhile
            engine.configure(self.settings)
        if self._station_url:
            engine.link_to(self._station_url)
        endings = [asyncio.create_task(event.wait()) for event in (term.over, leave)]
        try:
            async with engine.running():
                log.info("took partition %d", feed.partition)
                await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
            log.info("left partition %d", feed.partition)
        finally:
            del self._held[feed]
            for ending in endings:
                ending.cancel()

    def _responsive(self) -> bool:
        return time.monotonic() - self._ticked < STALLED_S

    async def _tick(self) -> None:
        while True:
            self._ticked = time.monotonic()
            if self._link.connected:
                for feed in self._feeds:
                    self._link.publish(tick_topic(feed.partition), b"")
            await asyncio.sleep(TICK_S)

    async def _share(self) -> None:
        """Let go of the partitions beyond a fair share. NATS then pins standbys to them."""
        earlier = 0
        while True:
            await asyncio.sleep(TICK_S)
            kept = [(feed, leave) for feed, (_, leave) in self._held.items() if not leave.is_set()]
            counts = await asyncio.gather(*(self._nats.call(feed.count_workers()) for feed, _ in kept[:3]))
            seen = max(counts, default=0)
            workers, earlier = min(seen, earlier), seen  # seen twice, so not a pull that was left behind
            for _, leave in kept[math.ceil(len(self._feeds) / max(workers, 1)) :]:
                leave.set()

    async def _follow_node(self) -> None:
        """When the NATS connection moves to another node, take the MQTT connection along."""
        while self._listener is None:
            await self._moved.wait()
            self._moved.clear()
            try:
                _, listener = await self._nats.call(self._nats.layout())
            except (ClusterError, nats.errors.Error) as error:
                log.warning("%s", error)
                await asyncio.sleep(1)
                self._moved.set()
                continue
            if listener != self._link.broker:
                self._link.broker = listener
                self._link.cut()

    def _say_online(self) -> None:
        if not self._stopping:
            self._link.publish(ENGINE_STATUS, b"online", retain=True)

    def _heard_status(self, message: Message) -> None:
        """Every worker's will says `offline`. It stands only if no other worker is left to take it back."""
        if message.payload == b"offline" and self.metrics.started:
            self._say_online()

    async def _say_farewell(self) -> None:
        self._stopping = True
        self._link.publish(ENGINE_STATUS, b"offline", retain=True)
        with suppress(TimeoutError):
            async with asyncio.timeout(FAREWELL_S):
                await self._link.drain()

    def status(self, device: str) -> dict[str, Any] | None:
        """As `Engine.status`, for the devices that this worker serves."""
        return next(filter(None, (engine.status(device) for engine, _ in self._held.values())), None)

    def configure(self, settings: Settings) -> None:
        """As `Engine.configure`, for this worker alone."""
        for engine, _ in self._held.values():
            engine.configure(settings)
        if self.sentinel:
            self.sentinel.configure(settings)
        self.settings = settings

    def link_to(self, station_url: str) -> None:
        self._station_url = station_url
        for engine, _ in self._held.values():
            engine.link_to(station_url)
        if self.sentinel:
            self.sentinel.station_url = station_url

    def publish(self, topic: str, payload: bytes) -> None:
        if self._linked:
            self._link.publish(topic, payload)
        else:
            self._unsent.append((topic, payload))

    def tell(self, code: ErrorCode, text: str) -> None:
        Complaints(self._link, self.metrics).report(None, code, text)

    async def submit(self, device: str, packet: Packet) -> None:
        """Send a packet to whichever worker serves the device, and return once it is stored."""
        payload = encode_binary(packet)
        decode(payload)
        self._link.publish(topic(check_device(device), "samples"), payload)
        deadline = time.monotonic() + SUBMIT_TIMEOUT_S
        while not await asyncio.to_thread(self._is_stored, device, packet):
            if time.monotonic() > deadline:
                raise ClusterError(f"no worker stored the samples of {device} in {SUBMIT_TIMEOUT_S:g} s")
            await asyncio.sleep(0.05)

    def _is_stored(self, device: str, packet: Packet) -> bool:
        latest = self.store.latest(device)
        return any(each.name == packet.recording and each.end_sample >= packet.stop for each in latest)

    # A standby has no engine, so the worker answers the probes too.

    def gauge(self, name: str) -> float:
        return 0

    def stuck(self) -> bool:
        return False

    def _is_connected(self) -> bool:
        return self._linked and self._nats.client.is_connected and self._link.is_answering()

    def faults(self) -> dict[str, str]:
        refused = time.monotonic() - self._claim_failed < CLAIM_AGAIN_S
        faults = {"broker_lost": not self._is_connected(), "store_stalled": refused}
        return {kind: FAULTS[kind] for kind, holds in faults.items() if holds and not self._stopping}

    def trouble(self) -> str | None:
        if self._stopping:
            return "stopping"
        return None if self._is_connected() or not self._linked else "not connected to NATS"
