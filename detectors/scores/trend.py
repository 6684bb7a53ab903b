"""Each patient's own baseline, and lasting shifts away from it."""

import statistics
from collections import deque
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

import numpy as np

from detectors.runtime.stage import State
from detectors.scores.average import R_INDEX, AverageBeat

LEARNING = 5  # scores from which the first baseline is taken
FADING = 0.02  # weight of a new minute in the baseline
LEAST_SHIFT = 0.25
SLACK, EVIDENCE = 0.05, 2.0  # Page-Hinkley's delta and threshold, in units of the score
REMEMBERED = 50  # scores that the test reads
LASTING = 5  # the most that shifted minutes count ahead of unshifted ones; the alert clears at none
ADOPTED = 60  # minutes after which a shift, or another set of leads, becomes the baseline
LEAST_NEW = {"fragmentation": 0.015, "fibrosis": 0.2}  # of `new_shape`
KEPT = slice(R_INDEX - 50, R_INDEX + 50)


@cache
def page_hinkley() -> Any:
    """river's class, from its own module. The package around it takes a second and 50 MB to import."""
    import river

    spec = PathFinder.find_spec("page_hinkley", [str(Path(river.__file__).with_name("drift"))])
    if spec is None or spec.loader is None:
        return import_module("river.drift").PageHinkley
    spec.loader.exec_module(module := module_from_spec(spec))
    return module.PageHinkley


def new_shape(baseline: np.ndarray, average: AverageBeat, score: str) -> float:
    """How much of the QRS no mix of the baseline's leads explains, beyond noise, in the lead with most.

    The leads' slopes join the mix: they stand in for the direction that two leads miss, and for a small
    shift in time. Fibrosis counts the misfit's RMS against the QRS's. Fragmentation counts only its sharp
    part, against the QRS's height.
    """
    used = np.flatnonzero(average.beats_used)
    now, noise = average.waveform[used, KEPT], average.residual[used, KEPT]
    old = np.vstack([baseline[used], np.gradient(baseline[used], axis=1), np.ones(baseline.shape[1])])
    size = now.std(axis=1)
    if score == "fragmentation":
        size = np.ptp(now, axis=1)
        old, now, noise = (rows[:, 2:-2] - (rows[:, :-4] + rows[:, 4:]) / 2 for rows in (old, now, noise))
    misfit = now - np.linalg.lstsq(old.T, now.T, rcond=1e-4)[0].T @ old
    return float(np.max(np.sqrt(np.maximum(misfit.var(axis=1) - 2 * noise.var(axis=1), 0)) / size))


class Trend:
    """One score's baseline. A minute is shifted if the score has moved and the beat has a new shape.

    The alert is raised when Page-Hinkley's test finds a drift among such minutes. Turning over rotates the
    heart against the electrodes, which mostly remixes the leads. So a beat that is a linear mix of the
    baseline's leads is not new, whatever it scores. `benchmarks/drift.py` compares river's other tests:
    KSWIN fires more often after a turn, and ADWIN is too slow.

    >>> from detectors.scores.average import LENGTH
    >>> def beat(notch):
    ...     t = np.arange(LENGTH, dtype=np.float32) - R_INDEX
    ...     rows = np.stack([np.exp(-((t / 8) ** 2)) + notch * (t == 6), 0 * t]).astype(np.float32)
    ...     return AverageBeat(rows, 0 * rows, (60, 0), (0.001, 0), (0, LENGTH), 1.0, "normal", 500)
    >>> trend = Trend("fragmentation")
    >>> [trend.update(0.1, beat(0)) for _ in range(10)][-1] is None
    True
    >>> [trend.update(0.9, beat(0.2)) for _ in range(4)][-2:]
    [None, {'score': 'fragmentation', 'baseline': 0.1, 'value': 0.9, 'minutes': 4}]
    """

    def __init__(self, score: str) -> None:
        self.score = score
        self._forget()

    def _forget(self) -> None:
        self._first: list[float] = []
        self._mean: Any = None  # river's, once learnt
        self._recent = deque[float](maxlen=REMEMBERED)
        self._shape = np.zeros((2, KEPT.stop - KEPT.start), np.float32)
        self._leads = [False, False]
        self._tally = self._minutes = self._other_leads = 0
        self._change: dict[str, Any] | None = None

    def update(self, value: float | None, average: AverageBeat | None) -> dict[str, Any] | None:
        """Take one minute's score. Returns the evidence while a shift lasts; a null changes nothing."""
        if value is None or average is None:
            return self._change
        leads = [count > 0 for count in average.beats_used]
        self._other_leads = 0 if leads == self._leads else self._other_leads + 1
        patience = ADOPTED if self._mean else min(len(self._first), 2)
        if self._other_leads > patience or self._minutes >= ADOPTED:
            self._forget()
            self._leads = leads
        if self._other_leads:
            return self._change
        self._recent.append(value)
        if self._mean is None:
            self._learn(value, average)
        else:
            self._compare(value, average)
        return self._change

    def _learn(self, value: float, average: AverageBeat) -> None:
        self._first.append(value)
        self._shape += (average.waveform[:, KEPT] - self._shape) / len(self._first)
        if len(self._first) == LEARNING:
            self._start(statistics.median(self._first))

    def _start(self, mean: float) -> None:
        from river.stats import EWMean  # slow to import, and a short recording never needs it

        self._mean = EWMean(FADING)
        self._mean.update(mean)

    def _drifted(self) -> bool:
        """Within the present shift. The test is run anew each time, so that its state is just the scores."""
        test, found = page_hinkley()(LEARNING, SLACK, EVIDENCE), []
        for value in self._recent:
            test.update(value)
            found.append(test.drift_detected)
        return any(found[-self._minutes :])

    def _compare(self, value: float, average: AverageBeat) -> None:
        baseline = self._mean.get()
        moved = abs(value - baseline) >= LEAST_SHIFT
        if not moved and not self._tally:
            self._mean.update(value)
            self._shape += FADING * (average.waveform[:, KEPT] - self._shape)
        shifted = moved and new_shape(self._shape, average, self.score) >= LEAST_NEW[self.score]
        self._tally = min(self._tally + 1, LASTING) if shifted else max(self._tally - 1, 0)
        self._minutes = self._minutes + 1 if self._tally else 0
        if not self._tally:
            self._change = None
        elif shifted and self._tally > 1 and (self._change or self._drifted()):
            self._change = {
                "score": self.score,
                "baseline": round(baseline, 3),
                "value": value,
                "minutes": self._minutes,
            }

    def state(self) -> State:
        return {
            "first": list(self._first),
            "baseline": [self._mean.get()] if self._mean else None,
            "recent": list(self._recent),
            "shape": self._shape.copy(),
            "leads": list(self._leads),
            "counts": [self._tally, self._minutes, self._other_leads],
            "change": self._change,
        }

    def restore(self, state: State) -> None:
        self._forget()
        self._first, self._leads, self._change = list(state["first"]), list(state["leads"]), state["change"]
        self._shape[:] = state["shape"]
        self._tally, self._minutes, self._other_leads = state["counts"]
        if state["baseline"]:
            self._start(state["baseline"][0])
        self._recent.extend(state.get("recent", self._first))  # release 0.1.0 kept only the first scores
