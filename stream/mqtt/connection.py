"""One MQTT connection. asyncio moves its bytes, and paho logs in, subscribes and says goodbye.

paho is given a stand-in socket, and never sees the messages: `frames` reads and writes those. One read
and one write serve a whole batch.
"""

import asyncio
import io
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import paho.mqtt.client as paho

from stream.mqtt import frames
from stream.mqtt.frames import Message

UNANSWERED_PINGS = 3
PING_AGAIN_S = 0.2
NARROWEST_WINDOW = 10  # taken for granted of any broker
# A loop's turn reads once. The buffer grows while reads fill it, so that an upload is off the wire, and out
# of other devices' way, long before it is stored.
_READ_BYTES, _MOST_READ_BYTES = 2**16, 2**23

Answers = list[tuple[int, int]]  # the id and the reason code of each PUBACK


class _Debt:
    """A PUBACK that we owe."""

    __slots__ = ("due", "mid")

    def __init__(self, mid: int) -> None:
        self.mid, self.due = mid, False


class _Client(paho.Client):
    stand_in: Any

    def _create_socket(self) -> Any:
        return self.stand_in


class Connection(asyncio.BufferedProtocol):
    """After each read, `heard` is given this connection, the broker's PUBACKs, and its messages."""

    _transport: asyncio.Transport

    def __init__(self, heard: Callable[["Connection", Answers, list[Message]], None], **options: Any) -> None:
        self.client = _Client(paho.CallbackAPIVersion.VERSION2, reconnect_on_failure=False, **options)
        self.client.stand_in = self
        self.mqtt5 = self.client.protocol == paho.MQTTv5
        self.resumed = False  # the broker had our session
        self._loop = asyncio.get_running_loop()
        self.closed: asyncio.Future[BaseException | None] = self._loop.create_future()
        self._heard = heard
        self._buffer = memoryview(bytearray(_READ_BYTES))  # or else asyncio maps 256 kB for each read
        self._splitter = frames.Splitter()
        self._frame = io.BytesIO()
        self._outgoing: list[bytes] = []
        self._pings = 0  # since the broker was last heard
        self.asked_at: float | None = None  # when `sound` asked, if nothing has come since
        self._pong = asyncio.Event()
        self._debts: deque[_Debt] = deque()
        # A broker does not say how far it has cut the window that we ask for. It is at least this wide.
        self.widest_seen = NARROWEST_WINDOW

    def publish(self, topic: str, payload: bytes, retain: bool, mid: int) -> None:
        self.send(frames.publish(topic, payload, retain, mid, self.mqtt5))

    @property
    def unanswered(self) -> int:
        return len(self._debts)

    def owe(self, mid: int) -> Callable[[], None]:
        """A function that answers a message. PUBACKs leave in the order of these calls (MQTT-4.6.0-2)."""
        debt = _Debt(mid)
        if mid:
            self._debts.append(debt)
            self.widest_seen = max(self.widest_seen, len(self._debts))
        return partial(self._pay, debt)

    def _pay(self, debt: _Debt) -> None:
        debt.due = True
        while self._debts and self._debts[0].due and not self.closed.done():
            self.send(frames.puback(self._debts.popleft().mid))

    async def round_trip(self) -> None:
        """Return when the broker has read all that we have sent, or the connection is gone."""
        self._pong.clear()
        while not (self._pong.is_set() or self.closed.done()):
            self.send(frames.PING)  # again and again, since Mosquitto drops its answers too
            with suppress(TimeoutError):
                async with asyncio.timeout(PING_AGAIN_S):
                    await self._pong.wait()

    def keep_alive(self) -> None:
        """Ping, or give up on a broker that has stopped answering."""
        if self._pings >= UNANSWERED_PINGS:
            self.abort()
        else:
            self._pings += self._transport.is_reading()  # our own pause is not the broker's silence
            self.send(frames.PING)

    def sound(self) -> None:
        """Ask for a sign of life, without ever giving up on it."""
        if self.asked_at is None:
            self.asked_at = time.monotonic()
            self.send(frames.PING)

    def set_reading(self, reading: bool) -> None:
        if reading:
            self._transport.resume_reading()
        else:
            self._transport.pause_reading()

    def abort(self) -> None:
        self._transport.abort()

    # What asyncio calls

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._socket = transport.get_extra_info("socket")

    def get_buffer(self, _size_hint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, size: int) -> None:
        self._pings, self.asked_at = 0, None
        answers, messages = [], []
        for first, body in self._splitter.split(self._buffer[:size]):
            if first >> 4 == frames.PUBACK:
                answers.append(frames.read_puback(body))
            elif first >> 4 == frames.PUBLISH:
                messages.append(frames.read_publish(first, body, self.mqtt5))
            elif first >> 4 == frames.PINGRESP:
                self._pong.set()
            else:
                self._frame = io.BytesIO(frames.frame(first, body))
                self.client.loop_read()
        if size == len(self._buffer) < _MOST_READ_BYTES:
            self._buffer = memoryview(bytearray(2 * size))
        self._heard(self, answers, messages)
        if hasattr(socket, "TCP_QUICKACK") and not self._transport.is_closing():
            # Mosquitto uses Nagle's algorithm by default, and would wait 40 ms for a delayed ACK.
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    def connection_lost(self, error: BaseException | None) -> None:
        if not self.closed.done():
            self.closed.set_result(error)

    # What paho calls

    def recv(self, size: int) -> bytes:
        if data := self._frame.read(size):
            return data
        raise BlockingIOError

    def send(self, data: bytes) -> int:
        if not self._outgoing:
            self._loop.call_soon(self._flush)
        self._outgoing.append(data)
        return len(data)

    def setblocking(self, blocking: bool) -> None:
        """The stand-in never blocks."""

    def close(self) -> None:
        if not self.closed.done() and not self._loop.is_closed():
            self._flush()
            self._transport.close()

    def _flush(self) -> None:
        if not self._transport.is_closing():
            self._transport.write(b"".join(self._outgoing))
        self._outgoing.clear()
