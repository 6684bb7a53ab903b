"""The rule: a device that is sending, or is expected to, is being analyzed, or an alert says that it is not.

The watchdog looks only at the outcome. What went wrong on the way serves only to word the alert.
"""

import math
from typing import NamedTuple

from detectors.rhythm.settings import AlertSettings

NOISE_S = 60.0  # without a readable beat. Until then the `noise` alert has said enough
RECOVERED_S = 3.0  # since the last unreadable signal, so that a lucky second does not start the count anew
FLOW_SLACK_S = 1.5  # by which flowing signal may lag the clock between two looks
RECENT = 1 / 3  # of `unmonitored_s`: a device that was heard this lately is still sending


class Cause(NamedTuple):
    code: str
    text: str


ABSENT = Cause("absent", "the device is expected, and is not sending")
EMPTY = Cause("empty", "its packets hold no samples")
OLD = Cause("old", "it sends only old signal")
RESTARTS = Cause("restarts", "it restarts too often for any signal to be analyzed")
MISSING = Cause("missing", "too much of its signal is lost on the way")
NOISE = Cause("noise", "no beat can be read in its signal")
UNKNOWN = Cause("unknown", "none of its signal could be analyzed")


def refused(reason: str) -> Cause:
    return Cause("refused", f"its packets are refused: {reason}")


def wrong_rate(stated: float, speed: float) -> Cause:
    return Cause("rate", f"it states {stated:g} samples a second, and about {stated * speed:.0f} arrive")


class Watchdog:
    """Times are monotonic, and only those since `listening_since` count.

    >>> watchdog = Watchdog(AlertSettings())
    >>> for now in range(17):
    ...     watchdog.hear(now)
    ...     watchdog.blame(EMPTY, now)
    >>> watchdog.verdict(now, listening_since=10), watchdog.verdict(now, listening_since=0)
    (None, Cause(code='empty', text='its packets hold no samples'))
    """

    def __init__(self, settings: AlertSettings) -> None:
        self._limit_s = settings.unmonitored_s
        self.heard = -math.inf
        self.failing_since: float | None = None  # None if nothing has come since signal was last analyzed
        self._analyzed = -math.inf  # when signal last counted as analyzed
        self._trying_since = -math.inf  # the first packet after that
        self._cause, self._blamed = UNKNOWN, -math.inf
        self._readable_s = 0.0  # of signal, since `failing_since`
        self._readable = self._unreadable = self._noisy = -math.inf  # when signal last was
        self._flowing_since = -math.inf

    def configure(self, settings: AlertSettings) -> None:
        self._limit_s = settings.unmonitored_s

    def hear(self, now: float) -> None:
        """A packet has come that is not a mere copy, whatever becomes of it."""
        if self.failing_since is None:
            unbroken = now - self._analyzed < self._limit_s
            self.failing_since, self._trying_since = self._analyzed if unbroken else now, now
        self.heard = now

    def blame(self, cause: Cause, now: float) -> None:
        """Note a possible cause."""
        self._cause, self._blamed = cause, now

    def unreadable(self, cause: Cause, now: float, since: float) -> None:
        """Signal has been through analysis, and has told nothing of the heart."""
        self.blame(cause, now)
        self._unreadable, self._readable_s = now, 0.0
        self._noisy = now if cause is NOISE else -math.inf
        if self.failing_since is None:
            self.failing_since = self._trying_since = now
        self.failing_since = min(now, since, self.failing_since)

    def learning(self, signal_s: float) -> None:
        """The first seconds of a recording count once it turns out to be readable."""
        self._readable_s += signal_s

    def readable(self, now: float, signal_s: float) -> None:
        """This much signal has been analyzed, and its end could be read.

        A trickle is not enough: it must make up half of the time that has passed, or else flow again.
        """
        if now - self._readable > signal_s + FLOW_SLACK_S:
            self._flowing_since = now
        self._readable, self._readable_s = now, self._readable_s + signal_s
        needed_s, failed_s = min(RECOVERED_S, self._limit_s), now - (self.failing_since or now)
        enough = self._readable_s >= failed_s / 2 or now - self._flowing_since >= needed_s
        if enough and now - self._unreadable >= needed_s:
            self.failing_since, self._analyzed, self._readable_s = None, now, 0.0

    def reset(self) -> None:
        """Another alert says why the patient is not monitored, or there is no need to."""
        self.failing_since, self._analyzed = None, -math.inf

    def is_sending(self, now: float) -> bool:
        return now - self.heard < RECENT * self._limit_s

    def verdict(self, now: float, listening_since: float) -> Cause | None:
        """Why the patient is not monitored, once that has gone on for long enough."""
        if self.failing_since is None:
            return None
        since = max(self.failing_since, listening_since)
        only_noisy = now - self._noisy < self._limit_s * (1 if self._cause is NOISE else RECENT)
        if now - since < (max(NOISE_S, self._limit_s) if only_noisy else self._limit_s):
            return None
        if self.heard - max(self._trying_since, listening_since) < RECENT * self._limit_s:
            return None  # plain silence is `offline`
        return self._cause if self._blamed >= self.failing_since else UNKNOWN
