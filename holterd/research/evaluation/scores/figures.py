"""Figures with bootstrap intervals, in which a null score counts as wrong."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata

from detectors.monitor import Monitor
from detectors.runtime.weights import Networks
from detectors.tables import Event
from holterd.research.datasets import Signal

RESAMPLES = 1000


class Figure(NamedTuple):
    value: float
    low: float  # of the 95% interval
    high: float

    def __str__(self) -> str:
        return f"{self.value:.3f} ({self.low:.3f} to {self.high:.3f})"


def score_events(signal: Signal, networks: Networks, **options: Any) -> list[Event]:
    monitor = Monitor(signal.fs, signal.leads, networks=networks, **options)
    return [event for event in monitor.push(signal.samples) + monitor.finish() if event["type"] == "score"]


def auroc(truth: np.ndarray, scores: np.ndarray) -> float:
    """A null, given as NaN, ranks at the wrong end.

    >>> auroc(np.array([True, True, False]), np.array([0.9, np.nan, 0.2]))
    0.5
    """
    ranks = rankdata(np.where(np.isnan(scores), np.where(truth, -1, 2), scores))
    positives, negatives = truth.sum(), (~truth).sum()
    return (
        float((ranks[truth].mean() - (positives + 1) / 2) / negatives) if positives and negatives else np.nan
    )


def balanced_accuracy(truth: np.ndarray, scores: np.ndarray) -> float:
    """The mean of sensitivity and specificity at 0.5: the accuracy if both classes are equally common."""
    if truth.all() or not truth.any():
        return np.nan
    return float(((scores[truth] >= 0.5).mean() + (scores[~truth] < 0.5).mean()) / 2)


def calibration_error(truth: np.ndarray, scores: np.ndarray) -> float:
    """The mean gap between score and share of positives in ten bins, with the classes weighted equally."""
    truth, scores = truth[~np.isnan(scores)], scores[~np.isnan(scores)]
    weights = np.where(truth, 0.5 / truth.sum(), 0.5 / (~truth).sum())
    return float(np.abs(np.bincount((scores * 9.999).astype(int), weights * (scores - truth))).sum())


def bootstrap(measure: Callable[[np.ndarray], float], patients: Sequence[Any] | np.ndarray) -> Figure:
    """`measure` takes indices of cases. Whole patients are drawn, since their cases are not independent."""
    rng, cases = np.random.default_rng(0), np.arange(len(patients))
    names, patient_of = np.unique(patients, return_inverse=True)
    draws = rng.multinomial(len(names), np.full(len(names), 1 / len(names)), RESAMPLES)
    values = [measure(np.repeat(cases, counts[patient_of])) for counts in draws]
    return Figure(measure(cases), *np.nanpercentile(values, [2.5, 97.5]))


def with_interval(
    measure: Callable[[np.ndarray, np.ndarray], float],
    truth: np.ndarray,
    scores: np.ndarray,
    patients: Sequence[Any] | np.ndarray,
) -> Figure:
    return bootstrap(lambda cases: measure(truth[cases], scores[cases]), patients)
