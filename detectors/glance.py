"""What a recording's last seconds show, for its status."""

from typing import NamedTuple

import numpy as np

from detectors.rhythm.kinds import KINDS, AlertKind
from detectors.runtime.compiled import exact_kernel
from detectors.tables import BEAT, LEARNING, RATE, SATURATED, SECOND

BEATS, SECONDS = 8, 8  # the latest rows that are read
BEATING_TICKS = 8 * RATE  # since the last beat, after which there is no heart rate
READABLE_CERTAINTY, READABLE_TICKS = 0.9, 4 * RATE  # pure noise gives such a beat once in minutes
MOST_MISSING = 0.25  # with more of the signal lost than this, VF is found late or never


class Glance(NamedTuple):
    learning: bool
    rate_bpm: float  # 0 unless beats have come lately
    readable: bool  # one of them was certain
    missing: float  # share of the seconds, in the better lead of each
    faults: tuple[int, ...]  # of each lead in the last second, if there has been one
    scores: tuple[float, ...]

    def heart_rate(self, active: list[AlertKind]) -> float | None:
        """The last beats say nothing of a heart that has since stopped, or of one that cannot be seen."""
        for row in active:
            if row.beatless:
                return 0.0 if row.name == "asystole" else None
        seen = not self.faults or min(self.faults) < SATURATED
        return round(self.rate_bpm, 1) if self.rate_bpm and seen else None

    def outcome(self, active: list[AlertKind]) -> str:
        if KINDS["lead_off"] in active:
            return "lead_off"
        if "high" in [row.priority for row in active]:
            return "readable"
        if self.learning:
            return "learning"
        return "missing" if self.missing > MOST_MISSING else "readable" if self.readable else "noise"


@exact_kernel
def mean_rate(beats: np.ndarray) -> float:
    """Beats a minute over the intervals that were seen whole and hold no VF; 0 if there are none."""
    count, total_s = 0, 0.0
    for beat in beats:
        if beat.rr_s > 0 and not (beat.after_vf or beat.phantom):
            count, total_s = count + 1, total_s + np.float64(beat.rr_s)
    return 60 * count / total_s if count else 0.0


@exact_kernel
def _read(beats: np.ndarray, seconds: np.ndarray, end: int) -> tuple:
    readable = beating = False
    for beat in beats:
        if beat.known > end - READABLE_TICKS and np.float64(beat.certainty) > READABLE_CERTAINTY:
            readable = True
        beating = beat.position > end - BEATING_TICKS
    missing_s, faults, scores = 0.0, (np.int64(0), np.int64(0)), (np.float64(0), np.float64(0))
    for second in seconds:
        missing_s += np.float64(min(second.missing[0], second.missing[1]))
        faults = np.int64(second.quality[0]), np.int64(second.quality[1])
        scores = np.float64(second.score[0]), np.float64(second.score[1])
    return mean_rate(beats) if beating else 0.0, readable, missing_s / SECONDS, faults, scores


def glance(beats: bytearray, seconds: bytearray, end: int) -> Glance:
    """From the bytes of BEAT and SECOND rows, at the tick `end`."""
    rate_bpm, readable, missing, faults, scores = _read(
        np.frombuffer(beats[-BEATS * BEAT.itemsize :], BEAT),
        np.frombuffer(seconds[-SECONDS * SECOND.itemsize :], SECOND),
        end,
    )
    return Glance(end < LEARNING, rate_bpm, readable, missing, *((faults, scores) if seconds else ((), ())))
