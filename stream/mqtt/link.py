"""The MQTT client of the engine and the Sender, which reconnects by itself and forgets no message."""

import asyncio
import contextlib
import logging
import secrets
import ssl
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import paho.mqtt.client as paho
from paho.mqtt.matcher import MQTTMatcher
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from stream.mqtt.broker import Broker
from stream.mqtt.connection import Connection
from stream.mqtt.errors import HUNG_UP, BrokerError, BrokerRefusedError, refusal, unreachable
from stream.mqtt.frames import Message
from stream.mqtt.patience import CONNECT_TIMEOUT_S, KEEPALIVE_S, Backoff

log = logging.getLogger(__name__)

MQTT5_TIMEOUT_S = 3
SESSION_EXPIRY_S = 30 * 86400
RECEIVE_WINDOW = 65535
WINDOW = 500  # messages sent and not yet confirmed
MIDS = range(2**15, 2**16)  # paho numbers the subscriptions from 1

Handler = Callable[[Message], None]
_Outgoing = tuple[str, bytes, bool, Callable[[], None] | None]


class Link:
    """A connection to a broker, at QoS 1, for the length of an `async with`.

    Entering raises BrokerError unless the first attempt succeeds. If the broker is merely away,
    `patient` waits for it, and `offline_ok` goes on without it. Later losses are mended with back-off,
    and whatever the broker had not confirmed is sent again, in order.

    With a `session` id the broker queues messages while we are away, and each must be answered by
    `acknowledger`. With `mqtt5` it tries that version first, in which we set how many messages may
    await our answer: Mosquitto otherwise allows 20, and drops what overflows its queue.
    """

    def __init__(
        self,
        broker: Broker | str,
        *,
        session: str | None = None,
        mqtt5: bool = False,
        will: tuple[str, bytes] | None = None,
        patient: bool = False,
        offline_ok: bool = False,
    ) -> None:
        self.broker = Broker(broker) if isinstance(broker, str) else broker
        self.connected = False
        self.on_connect: list[Callable[[], None]] = []  # called each time that we are subscribed
        self._session, self._mqtt5, self._will, self._patient = session, mqtt5, will, patient
        self._offline_ok = offline_ok
        self._client_id = session or f"holterd-{secrets.token_hex(7)}"
        self._login, self._tls = self.broker.login(), self.broker.tls()
        self._connection: Connection | None = None
        self._reading = True
        self._away_s = 0.0
        self._handlers = MQTTMatcher()
        self._filters: list[str] = []
        self._mid = MIDS[-1]
        self._waiting: deque[_Outgoing] = deque()
        self._in_flight: dict[int, _Outgoing] = {}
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
        """How many published messages the broker has not confirmed."""
        return len(self._waiting) + len(self._in_flight)

    @property
    def receive_window(self) -> int | None:
        """How many messages may await our answer, or None if the broker decides."""
        return RECEIVE_WINDOW if self._connection and self._connection.mqtt5 else None

    def publish(
        self, topic: str, payload: bytes, *, retain: bool = False, confirmed: Callable[[], None] | None = None
    ) -> None:
        """Queue a message. This never waits, so bound the queue with `backlog` or `drain`."""
        self._waiting.append((topic, payload, retain, confirmed))
        self._send_waiting()

    async def drain(self, at_most: int = 0) -> None:
        """Wait until no more than `at_most` messages are unconfirmed."""
        while self.backlog > at_most:
            self._progress.clear()
            await self._progress.wait()

    def subscribe(self, topic_filter: str, handler: Handler) -> None:
        """Call `handler` for each message. Subscribe before entering, to be sure of missing none."""
        if topic_filter not in self._filters:
            self._filters.append(topic_filter)
            self._handlers[topic_filter] = []
        self._handlers[topic_filter].append(handler)
        if self._connection:
            self._connection.client.subscribe(topic_filter, qos=1)

    def acknowledger(self, message: Message) -> Callable[[], object]:
        """For a handler: a function that answers this message, and does nothing after a reconnection."""
        assert self._connection
        return partial(self._connection.acknowledge, message.mid)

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

    async def _stay_connected(self) -> None:
        backoff = Backoff()
        while True:
            try:
                connection = await self._connect()
                backoff.reset()
                await self._serve(connection)
                log.warning("lost the broker at %s", self.broker)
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
                    with contextlib.suppress(ConnectionAbortedError, TimeoutError):
                        async with asyncio.timeout(MQTT5_TIMEOUT_S):  # amqtt, for one, never answers
                            return await self._handshake(paho.MQTTv5)
                    self._hang_up()
                return await self._handshake(paho.MQTTv311)
        except OSError as error:
            raise unreachable(self.broker, error) from error

    async def _handshake(self, protocol: paho.MQTTProtocolVersion) -> Connection:
        options: dict[str, Any] = {"client_id": self._client_id}
        session: dict[str, Any] = {}
        if protocol == paho.MQTTv5:
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval, properties.ReceiveMaximum = SESSION_EXPIRY_S, RECEIVE_WINDOW
            session = {"clean_start": False, "properties": properties}
        else:
            options["clean_session"] = not self._session
        connection = Connection(self._dispatch, protocol=protocol, **options)
        loop = asyncio.get_running_loop()
        await loop.create_connection(lambda: connection, self.broker.host, self.broker.port, ssl=self._tls)
        self._connection, client = connection, connection.client
        answers: asyncio.Queue[Any] = asyncio.Queue()
        resumed = False

        def on_connect(_client: object, _data: object, flags: paho.ConnectFlags, reason: Any, _: Any) -> None:
            nonlocal resumed
            resumed = flags.session_present
            answers.put_nowait([reason])

        client.on_connect = on_connect
        client.on_subscribe = lambda _client, _data, _mid, reasons, _: answers.put_nowait(reasons)
        connection.closed.add_done_callback(lambda _: answers.put_nowait(None))

        async def accepted(what: str) -> None:
            reasons = await answers.get()
            if reasons is None or reasons[0] == "Unsupported protocol version":
                cause = connection.closed.result() if connection.closed.done() else None
                if isinstance(cause, ssl.SSLError):
                    raise cause
                raise ConnectionAbortedError(HUNG_UP)
            for reason in reasons:
                if reason.is_failure:
                    raise refusal(self.broker, what, reason)

        client.username_pw_set(*self._login)
        if self._will:
            client.will_set(*self._will, qos=1, retain=True)
        client.connect(self.broker.host, self.broker.port, KEEPALIVE_S, **session)
        await accepted("the login")
        if self._filters:
            client.subscribe([(topic_filter, 1) for topic_filter in self._filters])
            if not resumed:  # else we have it already, and the answer comes behind all that was queued
                await accepted("the subscription")
        client.on_subscribe = None
        return connection

    async def _serve(self, connection: Connection) -> None:
        self.connected = True
        connection.set_reading(self._reading)
        if self._first.done():
            log.info("connected to the broker at %s again", self.broker)
        else:
            self._first.set_result(None)
        self._send_waiting()
        for callback in self.on_connect:
            callback()
        while not (await asyncio.wait([connection.closed], timeout=KEEPALIVE_S / 2))[0]:
            connection.keep_alive()

    def _hang_up(self) -> None:
        self.connected = False
        if self._connection:
            self._connection.abort()
            self._connection = None
        self._waiting.extendleft(reversed(self._in_flight.values()))
        self._in_flight.clear()

    def _send_waiting(self) -> None:
        while self._waiting and self._connection and self.connected and len(self._in_flight) < WINDOW:
            self._mid = self._mid + 1 if self._mid + 1 in MIDS else MIDS[0]
            if self._mid not in self._in_flight:
                topic, payload, retain, _ = self._in_flight[self._mid] = self._waiting.popleft()
                self._connection.publish(topic, payload, retain, self._mid)

    def _dispatch(self, mids: list[int], messages: list[Message]) -> None:
        if mids:
            for mid in mids:
                if (outgoing := self._in_flight.pop(mid, None)) and (confirmed := outgoing[3]):
                    confirmed()
            self._send_waiting()
            self._progress.set()
        for message in messages:
            if not self._session:
                self.acknowledger(message)()
            for handlers in self._handlers.iter_match(message.topic):
                for handler in handlers:
                    handler(message)
