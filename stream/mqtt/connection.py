"""One MQTT connection: paho speaks the protocol, and asyncio moves its bytes.

Left to itself paho makes three system calls for each message in and one for each message out.
Here it is given a stand-in socket, so that one read and one write serve a whole batch.
"""

import asyncio
import io
import socket
from collections.abc import Callable
from typing import Any

import paho.mqtt.client as paho

from stream.packet import MAX_BYTES

# A longer message is cut to this length as it arrives: too long still, but never held in memory.
_MAX_FRAME = MAX_BYTES + 2**17
_MAX_FRAME_FIELD = bytes([0x80, 0x80, 0x80 | _MAX_FRAME >> 14 & 0x7F, _MAX_FRAME >> 21])
_PING = b"\xc0\x00"
_READ_BYTES = 2**16


class _Client(paho.Client):
    stand_in: Any

    def _create_socket(self) -> Any:
        return self.stand_in


class Connection(asyncio.BufferedProtocol):
    """Joins a paho client to an asyncio transport. `after_read` is called when paho has had its turn."""

    _transport: asyncio.Transport

    def __init__(self, after_read: Callable[[], None], **options: Any) -> None:
        self.client = _Client(paho.CallbackAPIVersion.VERSION2, reconnect_on_failure=False, **options)
        self.client.stand_in = self
        self.client.max_inflight_messages = 0  # the caller keeps its own window
        self._loop = asyncio.get_running_loop()
        self.closed: asyncio.Future[BaseException | None] = self._loop.create_future()
        self._after_read = after_read
        self._buffer = memoryview(bytearray(_READ_BYTES))  # or else asyncio maps 256 kB for each read
        self._incoming = bytearray()
        self._to_discard = 0
        self._frame = io.BytesIO()
        self._outgoing: list[bytes] = []

    def keep_alive(self) -> None:
        """Ping when due, and close if the broker has stopped answering."""
        if self._transport.is_reading():
            self.client.loop_misc()
        else:
            self.send(_PING)  # paho would take our own pause for the broker's silence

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
        self._incoming += self._buffer[:size]
        while frame := self._next_frame():
            self._frame = io.BytesIO(frame)
            self.client.loop_read()
        self._after_read()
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

    def _next_frame(self) -> bytearray | None:
        incoming = self._incoming
        if self._to_discard:
            count = min(self._to_discard, len(incoming))
            del incoming[:count]
            self._to_discard -= count
        length = 0
        for index, byte in enumerate(incoming[1:5]):  # seven bits a byte, least significant first
            length |= (byte & 0x7F) << 7 * index
            if byte < 0x80 or index == 3:
                break
        else:
            return None
        body = index + 2
        end = body + min(length, _MAX_FRAME)
        if len(incoming) < end:
            return None
        frame = incoming[:end]
        del incoming[:end]
        if length > _MAX_FRAME:
            frame[1:body] = _MAX_FRAME_FIELD
            self._to_discard = length - _MAX_FRAME
        return frame
