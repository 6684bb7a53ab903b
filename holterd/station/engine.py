"""What the station needs of an engine or a cluster worker."""

from typing import Any, Protocol

from stream.alarms.sentinel import Sentinel
from stream.engine.metrics import Metrics
from stream.packet import Packet
from stream.settings import Settings
from stream.store import Incident, Store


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


# Release 0.1.0 asked neither of these of an engine, so one of a user's own may lack them.


def settings_of(engine: Engine) -> Settings:
    return getattr(engine, "settings", None) or Settings()


def sentinel_of(engine: Engine) -> Sentinel | None:
    return getattr(engine, "sentinel", None)


def incidents_of(engine: Engine) -> list[Incident]:
    return sentinel.incidents() if (sentinel := sentinel_of(engine)) else []
