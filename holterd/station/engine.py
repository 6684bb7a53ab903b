"""What the station needs of an engine or a cluster worker."""

from typing import Any, Protocol

from stream.engine.metrics import Metrics
from stream.packet import Packet
from stream.store import Store


class Engine(Protocol):
    """Nearly everything is read from the store, so that any worker's station shows every device."""

    @property
    def store(self) -> Store: ...

    @property
    def metrics(self) -> Metrics: ...

    def status(self, device: str) -> dict[str, Any] | None:
        """The device's status message; None if this engine does not hold the device."""

    async def submit(self, device: str, packet: Packet) -> None:
        """Take a packet as if it had come from the broker, and return when there is room for more."""
