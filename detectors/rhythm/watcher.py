"""What every watcher has in common: what it is given, and what it reports."""

from typing import ClassVar, NamedTuple

import numpy as np

from detectors.rhythm.settings import RANGES, AlertSettings
from detectors.runtime.compiled import kernel
from detectors.runtime.records import RecordRef, record
from detectors.runtime.stage import Stage

BEGAN, ENDED, HAPPENED = range(3)

LIMITS = record([*((name, "f8") for name in RANGES), ("leads", "i8"), ("calibrated", "?")])


class Change(NamedTuple):
    """What a watcher tells the life cycle. Times are ticks; a figure that does not apply is NaN."""

    known: int
    kind: int  # one of `kinds.NUMBERS`
    phase: int  # HAPPENED is for a momentary finding, which the life cycle ends by itself
    onset: float
    end: float  # as far as it is known to reach
    rate_bpm: float
    beats: float
    evidence: float  # for the kind's own `Evidence`


@kernel
def no_changes() -> list:
    """An empty list whose type the compiler knows."""
    return [Change(0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]


class News(NamedTuple):
    """What has become known since the last call."""

    steps: np.ndarray  # a STEP row for each of the beats and seconds
    beats: np.ndarray
    seconds: np.ndarray
    ecg: np.ndarray  # `ecg[:, i]` is tick `start + i`
    lost: np.ndarray  # like it: whether the tick is missing
    start: int


def pack_limits(settings: AlertSettings, leads: int, calibrated: bool) -> RecordRef:
    """The settings as one record that a kernel can read."""
    return np.array([(*(getattr(settings, name) for name in RANGES), leads, calibrated)], LIMITS)


class Watcher(Stage):
    """Finds one family of alerts, with the kernel `watch` of its module.

    Watchers go over the same steps in turn, and leave notes for later ones.
    """

    NAME: ClassVar[str]  # in saved state
    MEMORY: ClassVar[np.dtype]
    RAISES: ClassVar[tuple[str, ...]]  # names in `kinds.ALERT_KINDS`
    READS: ClassVar[tuple[str, ...]] = ()  # fields of STEP that it needs from earlier watchers
    WRITES: ClassVar[tuple[str, ...]] = ()  # and those that it sets

    def __init__(self, memory: RecordRef, limits: RecordRef) -> None:
        self.memory, self._memory, self._limits = memory[0], memory, limits

    def finish(self, known: int) -> list[Change]:
        """Decide what is still open when the recording ends."""
        return []
