"""The MQTT client of the engine and the Sender, which reconnects by itself and forgets no message.

aiomqtt 2 would not do. It acknowledges a message on receipt, before the commit. It also takes a refused
PUBACK for a success, hides the broker's size limit, and cannot use Windows' default event loop.
"""

import asyncio
import contextlib
import logging
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import paho.mqtt.client as paho
from paho.mqtt.matcher import MQTTMatcher

from stream.mqtt.broker import Broker
from stream.mqtt.connection import UNANSWERED_PINGS, Answers, Connection
from stream.mqtt.errors import BrokerError, BrokerRefusedError, refusal, unreachable
from stream.mqtt.frames import Message
from stream.mqtt.handshake import OlderVersionError, Terms, answered, log_in
from stream.mqtt.outbox import Halve, Outbox
from stream.mqtt.patience import CONNECT_TIMEOUT_S, Backoff

log = logging.getLogger(__name__)

UNANSWERED_S = 6.0  # a broker that is frozen, or cut off without a word, takes a minute to be given up
MQTT5_TIMEOUT_S = 3
RETRY_REFUSED_S = 2.0
SOUND_S = 2.0  # a connection that ends sooner does not shorten the pause before the next

Handler = Callable[[Message], object]


class _Subscription(NamedTuple):
    qos: int
    optional: bool
    handlers: list[Handler]


class Link:
    """A connection to a broker, at QoS 1, for the length of an `async with`.

    Entering raises BrokerError unless the first attempt succeeds. If the broker is merely away,
    `patient` waits for it, and `offline_ok` goes on without it. Later losses are mended with back-off,
    and whatever the broker had not confirmed is sent again, in order.

    With a `session` id the broker queues messages while we are away, and each must be answered by
    `acknowledger`. With `mqtt5` it tries that version first, since only there does a broker say that it
    refuses a message. A refused topic or subscription shows in `refusal`, and is tried again.
    """

    def __init__(
        self,
        broker: Broker | str,
        *,
        session: str | None = None,
        mqtt5: bool = True,
        will: tuple[str, bytes] | None = None,
        patient: bool = False,
        offline_ok: bool = False,
        sounding: bool = False,
    ) -> None:
        self.broker = Broker(broker) if isinstance(broker, str) else broker
        self.connected = False
        self.on_connect: list[Callable[[], None]] = []  # called each time that we are subscribed
        self.on_refusal: Callable[[BrokerError], None] = lambda error: log.error("%s", error)
        self._session, self._mqtt5, self._will, self._patient = session, mqtt5, will, patient
        self._offline_ok, self._sounding = offline_ok, sounding
        self._client_id = session or f"holterd-{secrets.token_hex(7)}"
        self._login, self._tls = self.broker.login(), self.broker.tls()
        self._connection: Connection | None = None
        self._reading = True
        self._away_s = 0.0
        self._subscriptions: dict[str, _Subscription] = {}
        self._matcher = MQTTMatcher()
        self._outdated: list[str] = []
        self._asked: dict[int | None, tuple[list[str], asyncio.Future[None]]] = {}  # by the SUBSCRIBE's id
        self._refused_filters: dict[str, BrokerError] = {}
        self._outbox = Outbox(lambda topic, reason: self.on_refusal(self._refusal_of(topic, reason)))
        self._progress = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._first: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._task = asyncio.create_task(self._stay_connected())
        try:
            await self._first
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        """Disconnect. Call `drain` first to be sure that the broker has everything."""
        connection = self._connection
        if connection and self.connected:
            self.connected = False
            connection.set_reading(True)
            connection.client.disconnect()
        self._task.cancel()
        await asyncio.wait([self._task])

    @property
    def backlog(self) -> int:
        """How many published messages the broker has not answered."""
        return len(self._outbox)

    def is_answering(self) -> bool:
        """False while not connected, and once a `sounding` link has had no answer for a while."""
        asked_at = (connection := self._connection) and connection.asked_at
        return self.connected and not (asked_at and time.monotonic() - asked_at > UNANSWERED_S)

    @property
    def resumed(self) -> bool:
        """Whether the broker had our session when we connected."""
        return bool(self._connection and self._connection.resumed)

    @property
    def window_is_full(self) -> bool:
        """Whether the broker may be holding messages back until we answer some."""
        connection = self._connection
        return bool(connection and connection.unanswered >= connection.widest_seen)

    def refusal(self, topic: str | None = None) -> BrokerError | None:
        """Why the broker now refuses this topic, or else any topic or subscription. None if it does not."""
        refusals = self._outbox.refusals.copy()  # another thread may ask
        if topic is None:
            for error in self._refused_filters.copy().values():
                return error
            topic = next(iter(refusals), "")
        return self._refusal_of(topic, refusals[topic]) if topic in refusals else None

    def publish(
        self,
        topic: str,
        payload: bytes,
        *,
        retain: bool = False,
        confirmed: Callable[[], None] | None = None,
        halve: Halve | None = None,
    ) -> None:
        """Queue a message. This never waits, so bound the queue with `backlog` or `drain`.

        `halve` makes two payloads of one that is too large for the broker, or gives None if it cannot.
        """
        self._outbox.add(topic, payload, retain, confirmed, halve)
        self._send_waiting()

    async def drain(self, at_most: int = 0) -> None:
        """Wait until no more than `at_most` messages are unanswered."""
        while self.backlog > at_most:
            self._progress.clear()
            await self._progress.wait()

    def subscribe(self, topic_filter: str, handler: Handler, *, qos: int = 1, optional: bool = False) -> None:
        """Call `handler` for each message. Subscribe before entering, to be sure of missing none."""
        if topic_filter not in self._subscriptions:
            self._subscriptions[topic_filter] = self._matcher[topic_filter] = _Subscription(qos, optional, [])
        self._subscriptions[topic_filter].handlers.append(handler)
        if self._connection and self.connected:
            self._ask_for(self._connection, [topic_filter])

    def unsubscribe(self, topic_filters: Iterable[str]) -> None:
        """Before entering: filters that the session may have from an earlier run."""
        self._outdated += topic_filters

    def acknowledger(self, message: Message) -> Callable[[], None]:
        """For a handler: a function that answers this message, and does nothing after a reconnection."""
        assert self._connection
        return self._connection.owe(message.mid)

    def set_reading(self, reading: bool) -> None:
        """Stop or resume taking messages from the broker."""
        self._reading = reading
        if self._connection and self.connected:
            self._connection.set_reading(reading)

    def cut(self, away_s: float = 0) -> None:
        """Drop the connection as a bad network would, and stay away for a while."""
        self._away_s = away_s
        if self._connection:
            self.connected = False
            self._connection.abort()

    def _take_over(self, connection: Connection) -> None:
        """Connect anew before hanging up, so that the broker never sees us away."""
        if connection is self._connection and not self._outworn.done():
            self._outworn.set_result(None)

    async def _stay_connected(self) -> None:
        backoff = Backoff()
        while True:
            try:
                connection = await self._connect()
                began = time.monotonic()
                await self._serve(connection)
                log.warning("lost the broker at %s", self.broker)
                was_cut = not self.connected
                if was_cut or self._outbox.blame_largest() or time.monotonic() - began > SOUND_S:
                    backoff.reset()
            except BrokerError as error:
                if not self._first.done():
                    if isinstance(error, BrokerRefusedError) or not (self._patient or self._offline_ok):
                        self._first.set_exception(error)
                        return
                    if self._offline_ok:
                        self._first.set_result(None)
                backoff.report(error)
            finally:
                self._hang_up()
            away_s, self._away_s = self._away_s, 0
            await asyncio.sleep(away_s or backoff.next_pause_s())

    async def _connect(self) -> Connection:
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                if self._mqtt5:
                    try:
                        async with asyncio.timeout(MQTT5_TIMEOUT_S):  # amqtt, for one, may never answer
                            await self._log_in(mqtt5=True)
                            return await self._subscribe_all()
                    except (ConnectionAbortedError, TimeoutError) as error:
                        self._mqtt5 = not isinstance(error, OlderVersionError)
                        self._hang_up()
                await self._log_in(mqtt5=False)
                return await self._subscribe_all()
        except OSError as error:
            raise unreachable(self.broker, error) from error

    async def _log_in(self, *, mqtt5: bool) -> None:
        options: dict[str, Any] = {"client_id": self._client_id}
        options |= {"protocol": paho.MQTTv5} if mqtt5 else {"clean_session": not self._session}
        connection = Connection(self._dispatch, **options)
        loop = asyncio.get_running_loop()
        await loop.create_connection(lambda: connection, self.broker.host, self.broker.port, ssl=self._tls)
        self._connection = connection
        connection.client.on_subscribe = lambda _client, _data, mid, reasons, _: self._granted(mid, reasons)
        self._terms: Terms = await log_in(
            connection, self.broker, self._login, self._will, persistent=bool(self._session)
        )
        self._outbox.limit_bytes = self._terms.limit_bytes

    async def _subscribe_all(self) -> Connection:
        connection, asked = self._connection, list(self._subscriptions)
        assert connection
        if self._outdated and self.resumed:
            connection.client.unsubscribe(self._outdated)
        if asked:
            answer = self._ask_for(connection, asked)
            if not self.resumed:  # else the answer comes behind all that was queued
                await answered(connection, answer)
                if self._refused_filters and not self._first.done():
                    raise next(iter(self._refused_filters.values()))
        if meanwhile := list(self._subscriptions)[len(asked) :]:
            self._ask_for(connection, meanwhile)
        return connection

    def _ask_for(self, connection: Connection, filters: list[str]) -> asyncio.Future[None]:
        _, mid = connection.client.subscribe([(name, self._subscriptions[name].qos) for name in filters])
        answer = asyncio.get_running_loop().create_future()
        self._asked[mid] = (filters, answer)
        return answer

    def _granted(self, mid: int, reasons: list[Any]) -> None:
        if mid not in self._asked:
            return
        filters, answer = self._asked.pop(mid)
        for name, reason in zip(filters, reasons, strict=False):
            if not reason.is_failure:
                self._refused_filters.pop(name, None)
            elif name not in self._refused_filters and not self._subscriptions[name].optional:
                self._refused_filters[name] = refusal(self.broker, f"the subscription to {name}", reason)
                if self._first.done() or self.resumed:  # else entering raises it
                    self.on_refusal(self._refused_filters[name])
        answer.set_result(None)

    def _refusal_of(self, topic: str, reason: str) -> BrokerError:
        return refusal(self.broker, f"our messages on {topic}", reason)

    async def _serve(self, connection: Connection) -> None:
        """Until the broker is lost."""
        self._begin(connection)
        if self._first.done():
            log.info("connected to the broker at %s again", self.broker)
        else:
            self._first.set_result(None)
        for callback in self.on_connect:
            callback()
        while await self._tend(connection):
            with contextlib.closing(connection):
                self._let_go()
                connection = await self._connect()
            self._begin(connection)

    def _begin(self, connection: Connection) -> None:
        self.connected = True
        self._outworn: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        connection.set_reading(self._reading)
        self._send_waiting()

    async def _tend(self, connection: Connection) -> bool:
        """Ping, and ask again for what was refused. False if the connection ends, True if it is outworn."""
        endings: list[asyncio.Future[Any]] = [connection.closed, self._outworn]
        pinged = time.monotonic()
        oldest: deque[object] = deque(maxlen=UNANSWERED_PINGS + 1)  # message in flight, at each ping
        while not any(ending.done() for ending in endings):
            await asyncio.wait(endings, timeout=RETRY_REFUSED_S, return_when=asyncio.FIRST_COMPLETED)
            if time.monotonic() - pinged > self._terms.keepalive_s / 2:
                pinged = time.monotonic()
                connection.keep_alive()
                oldest.append(self._reading and self._outbox.oldest_in_flight)
                if len(oldest) == oldest.maxlen and oldest[0] and all(each is oldest[0] for each in oldest):
                    connection.abort()  # Mosquitto drops PUBACKs too, when too much waits for our socket
            if self._sounding:
                connection.sound()
            if self._refused_filters:
                self._ask_for(connection, list(self._refused_filters))
            self._outbox.retry()
            self._send_waiting()
        return not connection.closed.done()

    def _hang_up(self) -> None:
        if self._connection:
            self._connection.abort()
        self._let_go()

    def _let_go(self) -> None:
        self.connected, self._connection = False, None
        self._asked.clear()
        self._outbox.recall()

    def _send_waiting(self) -> None:
        if self._connection and self.connected:
            for mid, message in self._outbox.sendable(self._terms.window):
                self._connection.publish(message.topic, message.payload, message.retain, mid)
            self._progress.set()

    def _dispatch(self, connection: Connection, answers: Answers, messages: list[Message]) -> None:
        if connection is not self._connection:
            return
        if answers:
            for mid, reason in answers:
                self._outbox.answer(mid, reason)
            self._send_waiting()
            self._progress.set()
        for message in messages:
            self._take(message)

    def _take(self, message: Message) -> None:
        handlers = [each for found in self._matcher.iter_match(message.topic) for each in found.handlers]
        if not (self._session and handlers):  # a session may have filters that we no longer want
            self.acknowledger(message)()
        for handler in handlers:
            handler(message)
