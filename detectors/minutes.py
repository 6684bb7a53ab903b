"""Gathers the rows of the current minute into the `Window` that a score describes."""

import math

import numpy as np

from detectors.beats.path import BeatPath
from detectors.runtime.compiled import kernel
from detectors.runtime.stage import State, fields_of, fill_fields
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
        self._beats, self._seconds = b"", b""

    @property
    def beats(self) -> np.ndarray:
        return np.frombuffer(self._beats, BEAT)

    @property
    def seconds(self) -> np.ndarray:
        return np.frombuffer(self._seconds, SECOND)

    def quality(self) -> tuple[list[int], list[float]]:
        """Each lead's fault and score in the last second; empty before the first one."""
        last = self.seconds[-1:]
        return last["quality"].ravel().tolist(), last["score"].ravel().tolist()

    def add(self, beats: np.ndarray, seconds: np.ndarray) -> None:
        self._beats += beats.tobytes()
        self._seconds += seconds.tobytes()

    def forget_before(self, tick: int) -> None:
        self._beats = self._beats[self.beats["position"].searchsorted(tick) * BEAT.itemsize :]
        self._seconds = self._seconds[self.seconds["known"].searchsorted(tick, "right") * SECOND.itemsize :]

    def window(
        self,
        path: BeatPath,
        source: Source,
        others: "OtherLeads",
        start: int,
        end: int,
        af_burden: float | None,
        alerts: frozenset[str],
    ) -> Window:
        self.forget_before(start)
        beats, seconds = (
            np.frombuffer(bytearray(self._beats), BEAT),
            np.frombuffer(bytearray(self._seconds), SECOND),
        )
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
        return {"beats": fields_of(self.beats), "seconds": fields_of(self.seconds)}

    def restore(self, state: State, changed: frozenset[str]) -> None:
        beats, seconds = (
            np.zeros(len(state["beats"]["known"]), BEAT),
            np.zeros(len(state["seconds"]["known"]), SECOND),
        )
        fill_fields(beats, state["beats"])
        fill_fields(seconds, state["seconds"])
        self._beats, self._seconds = beats.tobytes(), seconds.tobytes()


class OtherLeads:
    """The recent signal of the leads that are not analyzed, which only fragmentation reads."""

    def __init__(self, names: tuple[str, ...], thinning: int) -> None:
        self._names, self._thinning = names, thinning
        self._first, self._blocks = 0, list[np.ndarray]()  # the number of the first sample held

    def add(self, first: int, samples: np.ndarray) -> None:
        if not self._blocks:
            self._first = first
        self._blocks.append(samples)

    def _held(self) -> np.ndarray:
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0] if self._blocks else np.zeros((0, len(self._names)), np.float32)

    def between(self, first: int, stop: int) -> tuple[tuple[str, np.ndarray], ...]:
        """Between these samples of the unfiltered signal, and at its rate."""
        if not self._names:
            return ()
        samples = np.full(((stop - first) * self._thinning, len(self._names)), np.nan, np.float32)
        at = first * self._thinning - self._first
        part = self._held()[max(at, 0) : max(at + len(samples), 0)]
        samples[max(-at, 0) :][: len(part)] = part
        with np.errstate(all="ignore"):
            thinned = samples.reshape(stop - first, self._thinning, len(self._names)).mean(axis=1)
        return tuple(zip(self._names, np.where(np.isfinite(thinned), thinned, np.nan).T, strict=True))

    def forget_before(self, first: int) -> None:
        if self._blocks and (old := first * self._thinning - self._first) > 0:
            self._first, self._blocks = self._first + old, [self._held()[old:]]

    def state(self) -> State:
        return {"first": self._first, "samples": self._held()}

    def restore(self, state: State, changed: frozenset[str]) -> None:
        self._first, self._blocks = state["first"], [state["samples"]] if len(state["samples"]) else []


def heart_rate(beats: np.ndarray) -> float | None:
    """Beats a minute over the intervals that were seen whole."""
    rr_s = [rr_s for rr_s in beats["rr_s"].tolist() if rr_s > 0]
    return round(60 * len(rr_s) / sum(rr_s), 1) if rr_s else None
