"""Telling people what went wrong, without letting one device flood the log or the broker."""

import logging
import time

import msgspec

from stream.engine.metrics import Metrics
from stream.messages import Error, ErrorCode
from stream.mqtt.link import Link
from stream.topics import ENGINE_ERRORS, topic
from stream.transport import Transport

log = logging.getLogger(__name__)

PER_S, BURST = 10, 1000  # errors published, a device
MAX_DEVICES = 10_000
MAX_BACKLOG = 50_000


class Allowance:
    """A token bucket.

    >>> allowance = Allowance(per_s=1, burst=2, now=0)
    >>> [allowance.spend(now) for now in (0, 0, 0, 1)]
    [True, True, False, True]
    """

    def __init__(self, per_s: float, burst: float, now: float) -> None:
        self._per_s, self._burst, self._left, self._then = per_s, burst, burst, now
        self.denied = 0

    def left(self, now: float) -> float:
        self._left = min(self._left + max(now - self._then, 0) * self._per_s, self._burst)
        self._then = now
        return self._left

    def spend(self, now: float) -> bool:
        if self.left(now) < 1:
            self.denied += 1
            return False
        self._left -= 1
        return True

    def owe(self, amount: float) -> None:
        """Account for what has been used already, even if that leaves a debt."""
        self._left -= amount


class Complaints:
    def __init__(self, transport: Transport | Link, metrics: Metrics) -> None:
        self._transport, self._metrics = transport, metrics
        self._allowances: dict[str | None, Allowance] = {}
        self._log_allowance = Allowance(2, 100, time.monotonic())

    def report(self, device: str | None, code: ErrorCode, text: str, seq: int | None = None) -> None:
        """Count an error, log it, and publish it for a device or, with None, for the engine."""
        now = time.monotonic()
        self._metrics.errors.labels(code).inc()
        if device is not None and not (len(device) <= 200 and device.isprintable()):
            device = None
        if device is None and code == "store_unavailable":
            log.error("%s", text, extra={"code": code})
        elif self._log_allowance.spend(now):
            log.warning("%s", text, extra={"device": device, "code": code})
        if device not in self._allowances:
            if len(self._allowances) >= MAX_DEVICES:
                self._allowances.clear()
            self._allowances[device] = Allowance(PER_S, BURST, now)
        allowance = self._allowances[device]
        if self._transport.backlog < MAX_BACKLOG and allowance.spend(now):
            error = Error(device=device, code=code, error=text, seq=seq, suppressed=allowance.denied)
            allowance.denied = 0
            name = ENGINE_ERRORS if device is None else topic(device, "errors")
            self._transport.publish(name, msgspec.json.encode(error))
