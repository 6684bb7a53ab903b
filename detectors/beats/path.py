"""The signal path from samples to labelled beats, which `Monitor` drives."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detectors.beats import labels, peaks
from detectors.beats.features import FEATURES, Describer
from detectors.beats.templates import Templates
from detectors.runtime.stage import Stage, State
from detectors.runtime.weights import Networks
from detectors.signal.filters import Conditioner
from detectors.signal.quality import QualityMeter
from detectors.tables import HISTORY, LEARNING, MINUTE, RATE, SECOND

RUN_OUT = 64  # ticks of held signal that let the last beats be judged


class Rows(NamedTuple):
    """What became known in one step. The beats' memory is reused by the next step."""

    seconds: np.ndarray
    beats: np.ndarray
    features: np.ndarray
    summaries: np.ndarray


NO_SECONDS, NO_FEATURES = np.zeros(0, SECOND), np.zeros(0, FEATURES)
NO_SUMMARIES = np.zeros((0, labels.SUMMARY), np.float32)


class BeatPath:
    """Filters, quality, R peaks, templates, features and labels, in that order."""

    def __init__(self, fs: float, leads: int, calibrated: bool, networks: Networks | None = None) -> None:
        networks = networks or Networks()
        self.conditioner = Conditioner(fs, leads, calibrated)
        self.quality = QualityMeter(self.conditioner.raw_fs, calibrated)
        self.peaks = peaks.PeakFinder(networks, calibrated)
        self.templates = Templates()
        self.describer = Describer()
        self.labeller = labels.Labeller(networks)
        self.signal, self.raw = self.conditioner.signal, self.conditioner.raw
        self._fs, self._leads, self._calibrated = fs, leads, calibrated
        self.end = self.received = 0  # ticks of the signal, and samples taken
        self.start = -HISTORY  # tick at index 0 of the signal
        self.minute_end = MINUTE
        self._minute_needs = self.conditioner.needed(MINUTE)

    def push(self, samples: np.ndarray) -> Iterator[Rows]:
        """Take (n, leads) float32 samples. A step never passes the end of a minute."""
        while len(samples):
            room = self._minute_needs - self.received
            part, samples = samples[:room], samples[room:]
            self.received += len(part)
            yield self._step(self.conditioner.push(part))
            if self.end >= self.minute_end:
                self.conditioner.rewind()
                if not self._calibrated:
                    self.conditioner.expect(self.templates.qrs_height())
                self.start = self.end - HISTORY
                self.minute_end += MINUTE
                self._minute_needs = self.conditioner.needed(self.minute_end)

    def finish(self) -> Iterator[Rows]:
        """Empty the filters, then give the beats that were still waiting as known at the last tick."""
        last = int(self.received * RATE / self._fs)
        yield from self.push(self._silence_until(last))
        end = self.conditioner.push(self._silence_until(self.end + RUN_OUT))
        beats = self.peaks.push(self.signal, end, final=True)
        beats = beats[beats["position"] < last]
        rows = self._label(NO_SECONDS, beats, first=self.end < LEARNING)
        beats["known"] = self.end
        yield rows

    def relearn(self) -> None:
        self.templates.forget()
        self.describer = Describer()

    def _silence_until(self, tick: int) -> np.ndarray:
        missing = max(self.conditioner.needed(tick) - self.received, 0) if tick else 0
        return np.full((missing, self._leads), np.nan, np.float32)

    def _step(self, end: int) -> Rows:
        before, self.end = self.end, end
        whole = end // RATE - before // RATE
        seconds = self.quality.push(self.signal, self.raw, whole) if whole else NO_SECONDS
        return self._label(seconds, self.peaks.push(self.signal, end), first=before < LEARNING)

    def _label(self, seconds: np.ndarray, beats: np.ndarray, first: bool) -> Rows:
        if not len(beats):
            return Rows(seconds, beats, NO_FEATURES, NO_SUMMARIES)
        if first:
            self._label(seconds, beats[beats["known"] <= LEARNING], first=False)  # only to learn from
        features = self.describer.push(beats, self.templates.push(self.signal, self.raw, beats))
        return Rows(seconds, beats, features, self.labeller.push(beats, features))

    def _stages(self) -> dict[str, Stage]:
        names = ("conditioner", "quality", "peaks", "templates", "describer", "labeller")
        return {name: getattr(self, name) for name in names}

    def state(self) -> State:
        return {name: stage.state() for name, stage in self._stages().items()}

    def restore(self, state: State, changed: frozenset[str]) -> None:
        for name, stage in self._stages().items():
            if name in state:
                stage.restore(state[name], changed)
        self.end, self.received = int(self.signal["end"]), int(self.conditioner.memory["received"])
        self.start = int(self.signal["start"])
        self.minute_end = (self.end // MINUTE + 1) * MINUTE
        self._minute_needs = self.conditioner.needed(self.minute_end)
