"""What the engine needs of whatever carries its messages."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import Protocol

import msgspec


class Delivery(msgspec.Struct, gc=False):
    """A message on `holter/<device>/<channel>`. The engine calls `ack` once it is stored or refused."""

    device: str
    channel: str  # one of `topics.INBOUND`
    payload: bytes
    ack: Callable[[], object]
    redelivered: bool = False  # the broker says that it may have sent this before


class Transport(Protocol):
    def open(self, receive: Callable[[Delivery], None]) -> AbstractAsyncContextManager[object]:
        """Connect, and call `receive` for each delivery until the context ends."""

    def publish(
        self, topic: str, payload: bytes, *, retain: bool = False, confirmed: Callable[[], None] | None = None
    ) -> None:
        """Queue a message, even before `open`.

        Call `confirmed` when it is safe, with all that were queued since the last to have a `confirmed`.
        """

    def set_reading(self, reading: bool) -> None:
        """Stop or resume deliveries. Acknowledging and publishing must go on meanwhile."""

    @property
    def connected(self) -> bool:
        """While False, a device's silence is not the device's fault."""

    @property
    def settled(self) -> bool:
        """False while the broker may yet deliver a packet long after those that followed it."""

    @property
    def backlog(self) -> int:
        """Published messages that are not yet confirmed."""

    @property
    def window(self) -> int:
        """How many deliveries the engine may hold before the broker waits for it. It can change."""
