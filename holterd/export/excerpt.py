"""The part of a stored recording that is being exported."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from holterd.summary.gathering import marks_of
from holterd.summary.summary import Summary
from simulators.readers.units import millivolts_per
from simulators.stored import stored_recording
from stream.store import NotFoundError, Patient, RecordingInfo, Store
from stream.store.records import EVENT_TYPES, Event

COMMON_GAINS = (1, 200, 400, 1000, 2000, 10_000)
DISCLAIMER = "Automatic analysis by holterd, which is not a medical device."


class Levels(NamedTuple):
    """The values that an excerpt's signal takes."""

    low: float
    high: float
    gain: float | None  # every value is a whole number of steps of 1/gain; None if no common gain fits


@dataclass(frozen=True)
class Excerpt:
    store: Store
    info: RecordingInfo
    start: int
    stop: int

    @property
    def length(self) -> int:
        return self.stop - self.start

    @cached_property
    def patient(self) -> Patient | None:
        return self.store.patient_of(self.info)

    @property
    def calibrated(self) -> bool:
        return millivolts_per(self.info.unit, self.info.gain) is not None

    @property
    def unit(self) -> str:
        """The unit of `blocks`."""
        return "mV" if self.calibrated else "counts"

    def raw_blocks(self) -> Iterator[np.ndarray]:
        """The samples as they were sent, in bounded pieces, NaN in gaps."""
        return stored_recording(self.store, self.info, self.start, self.stop).blocks()

    def blocks(self) -> Iterator[np.ndarray]:
        """The same in millivolts, if the device told its scale."""
        scale = millivolts_per(self.info.unit, self.info.gain) or 1
        return (block.astype(np.float64) * scale for block in self.raw_blocks())

    def frames(self, size: int) -> Iterator[np.ndarray]:
        """`blocks` cut to `size` samples each. The last may be shorter."""
        rest = np.empty((0, len(self.info.leads)))
        for block in self.blocks():
            rest = np.concatenate([rest, block])
            while len(rest) >= size:
                yield rest[:size]
                rest = rest[size:]
        if len(rest):
            yield rest

    @property
    def _bounds(self) -> tuple[int | None, int | None]:
        """None at the recording's own ends, since its last events may lie just past its last sample."""
        start = self.start if self.start > self.info.first_sample else None
        return start, self.stop if self.stop < self.info.end_sample else None

    def events(self, types: Collection[str] = EVENT_TYPES) -> Iterator[Event]:
        """The events by sample."""
        reviewed = bool(self.store.review_version(self.info))
        for event in self.store.iter_events(self.info, *self._bounds, types=types):
            if event["type"] == "alert":
                event["withdrawn"] = reviewed and self._is_withdrawn(event.get("episode") or event["id"])
            yield event

    def holds(self, sample: int) -> bool:
        """As for `events`."""
        start, stop = self._bounds
        return (start is None or sample >= start) and (stop is None or sample < stop)

    def _is_withdrawn(self, episode: str) -> bool:
        try:
            return self.store.alert(self.info, episode).withdrawn
        except NotFoundError:  # retention has taken its beginning
            return False

    def summary(self) -> Summary:
        """Its beats and episodes hold for this part alone."""
        return Summary(marks_of(self.store, self.info, self.start, self.stop))

    @cached_property
    def levels(self) -> Levels:
        """Found by reading the signal through once."""
        low, high = np.inf, -np.inf
        gains = [*([self.info.gain] if self.info.gain else []), *COMMON_GAINS]
        for block in self.blocks():
            values = np.unique(block[np.isfinite(block)])
            if len(values):
                low, high = min(low, values[0]), max(high, values[-1])
                gains = [
                    gain for gain in gains if np.allclose(np.rint(values * gain) / gain, values, 2e-7, 0)
                ]
        if low > high:
            return Levels(0.0, 0.0, 1)
        return Levels(float(low), float(high), gains[0] if gains else None)
