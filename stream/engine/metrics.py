"""What the engines of one process count, and whether they are well."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Protocol, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from detectors.rhythm.kinds import KINDS
from detectors.tables import Event
from stream.messages import ErrorCode
from stream.topics import OF_EVENT

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
_STATES = ("raised", "cleared", "acknowledged")
_OUTCOMES = ("delivered", "failed", "abandoned")
_GAUGES = {
    "devices": "Devices in memory",
    "intake_bytes": "Packets received and not yet stored",
    "backlog_seconds": "Signal stored and not yet analyzed",
    "unconfirmed_messages": "Messages that the broker has not confirmed",
    "store_bytes": "Size of the store",
}


class Watched(Protocol):
    """An engine, as another thread may see it."""

    def gauge(self, name: str) -> float: ...
    def stuck(self) -> bool: ...
    def faults(self) -> dict[str, str]: ...
    def trouble(self) -> str | None: ...


class Metrics:
    """Prometheus metrics. No label names a device, so they hold nothing about a patient.

    >>> metrics = Metrics()
    >>> metrics.packets.inc()
    >>> metrics.registry.get_sample_value("holterd_packets_total")
    1.0
    """

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self.engines: list[Watched] = []
        self.checks: list[Callable[[], str | None]] = []  # for what else can make the service unready
        self.started = False  # set by whoever starts the engines
        ProcessCollector(registry=registry)

        def counter(name: str, text: str, **labels: Iterable[str]) -> Counter:
            made = Counter(f"holterd_{name}", text, labels, registry=registry)
            for values in product(*labels.values()) if labels else ():
                made.labels(*values)  # or else `increase()` would miss the first of each
            return made

        def histogram(name: str, text: str) -> Histogram:
            return Histogram(f"holterd_{name}", text, buckets=_SECONDS, registry=registry)

        self.packets = counter("packets", "Packets received")
        self.duplicates = counter("duplicate_packets", "Packets dropped as copies")
        self.samples = counter("samples", "Samples a lead stored")
        self.events = counter("events", "Events published", type=OF_EVENT)
        self.alerts = counter("alerts", "Alert events", kind=KINDS, state=_STATES)
        self.errors = counter("errors", "Refusals and other errors", code=get_args(ErrorCode))
        self.webhooks = counter("webhooks", "Webhook attempts", outcome=_OUTCOMES)
        self.commit_seconds = histogram("commit_seconds", "Time to write one round to the store")
        self.delay_seconds = histogram("delay_seconds", "From a round's first packet to its events")
        for name, text in _GAUGES.items():
            Gauge(f"holterd_{name}", text, registry=registry).set_function(self._gauge(name))
        ready = Gauge("holterd_ready", "1 while packets are being taken and stored", registry=registry)
        ready.set_function(lambda: self.trouble() is None)

    def _gauge(self, name: str) -> Callable[[], float]:
        def read() -> float:
            values = [engine.gauge(name) for engine in self.engines[:]]
            return max(values, default=0) if name == "store_bytes" else sum(values)  # they share a store

        return read

    def count_events(self, events: list[Event], beats: int) -> None:
        if beats:
            self.events.labels("beat").inc(beats)
        if len(events) > beats:
            for event in events:
                if event["type"] != "beat":
                    self.events.labels(event["type"]).inc()

    def stuck(self) -> bool:
        return any(engine.stuck() for engine in self.engines[:])

    def faults(self) -> dict[str, str]:
        """The `GATEWAY_KINDS` that hold at this moment, each with its cause in words."""
        faults = {kind: text for engine in self.engines[:] for kind, text in engine.faults().items()}
        if refusal := next(filter(None, (check() for check in self.checks[:])), None):
            faults.setdefault("broker_lost", refusal)
        if "store_stalled" in faults:
            faults.pop("overload", None)  # packets pile up behind it
        return faults

    def trouble(self) -> str | None:
        """Why the service is not ready, or None if it is."""
        checks = [*(engine.trouble for engine in self.engines[:]), *self.checks]
        return next(filter(None, (check() for check in checks)), None if self.started else "starting")
