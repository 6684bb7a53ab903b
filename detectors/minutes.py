"""Gathers the rows of the current minute into the `Window` that a score describes."""

import math

import numpy as np

from detectors.beats.path import BeatPath
from detectors.glance import Glance, glance, mean_rate
from detectors.runtime.compiled import kernel
from detectors.runtime.stage import State, fields_of, fill_fields
from detectors.signal.others import OtherLeads
from detectors.signal.source import Source
from detectors.tables import BEAT, RATE, SECOND
from detectors.window import Window


@kernel
def _counted_from(tick: int, beats: np.ndarray, seconds: np.ndarray) -> None:
    for beat in beats:
        beat.position, beat.known = beat.position - tick, beat.known - tick
    for second in seconds:
        second.known -= tick


class RecentRows:
    """Beats and seconds of the signal that is still held. Kept as bytes, to which adding is cheapest."""

    def __init__(self) -> None:
        self._beats, self._seconds = bytearray(), bytearray()
        self._glanced: tuple[int, Glance] | None = None  # the engine asks twice after each packet

    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        """Copies, since bytes cannot grow while an array looks at them."""
        return np.frombuffer(self._beats[:], BEAT), np.frombuffer(self._seconds[:], SECOND)

    def glance(self, end: int) -> Glance:
        if self._glanced is None or self._glanced[0] != end:
            self._glanced = end, glance(self._beats, self._seconds, end)
        return self._glanced[1]

    def add(self, beats: np.ndarray, seconds: np.ndarray) -> None:
        self._glanced = None
        self._beats += beats.tobytes()
        self._seconds += seconds.tobytes()

    def forget_before(self, tick: int) -> None:
        beats, seconds = self._tables()
        del self._beats[: beats["position"].searchsorted(tick) * BEAT.itemsize]
        del self._seconds[: seconds["known"].searchsorted(tick, "right") * SECOND.itemsize]

    def window(
        self,
        path: BeatPath,
        source: Source,
        others: OtherLeads,
        start: int,
        end: int,
        af_burden: float | None,
        alerts: frozenset[str],
    ) -> Window:
        self.forget_before(start)
        beats, seconds = self._tables()
        _counted_from(start, beats, seconds)
        raw_fs, thinning = path.conditioner.raw_fs, path.conditioner.thinning
        first, stop = math.ceil(start * raw_fs / RATE), int(end * raw_fs / RATE)
        held_from, signal_start = path.signal["raw_start"], path.start
        return Window(
            start=start,
            leads=source.chosen,
            calibrated=source.calibrated,
            fs=source.fs,
            ecg=path.signal["ecg"][:, start - signal_start : end - signal_start],
            raw=path.raw[:, first - held_from : stop - held_from].T,
            raw_fs=raw_fs,
            raw_start_s=first / raw_fs + (thinning - 1) / (2 * source.fs) - start / RATE,
            beats=beats,
            seconds=seconds,
            af_burden=af_burden,
            alerts=alerts,
            other_leads=others.between(first, stop),
        )

    def state(self) -> State:
        beats, seconds = self._tables()
        return {"beats": fields_of(beats), "seconds": fields_of(seconds)}

    def restore(self, state: State, changed: frozenset[str]) -> None:
        beats, seconds = (
            np.zeros(len(state["beats"]["known"]), BEAT),
            np.zeros(len(state["seconds"]["known"]), SECOND),
        )
        fill_fields(beats, state["beats"])
        fill_fields(seconds, state["seconds"])
        self._beats, self._seconds = bytearray(beats.tobytes()), bytearray(seconds.tobytes())


def heart_rate(beats: np.ndarray) -> float | None:
    return round(mean_rate(beats), 1) or None
