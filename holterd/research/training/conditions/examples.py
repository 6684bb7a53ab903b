"""PTB-XL's training folds as the screen sees them, for every lead set, with the targets to learn."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from detectors.conditions.description import Description, describe
from detectors.conditions.names import CONDITIONS
from detectors.conditions.strips import BEAT_FEATURES
from detectors.runtime.weights import Weights
from detectors.scores.average import AverageBeat
from detectors.window import Window
from holterd.research.datasets import statements
from holterd.research.evaluation.conditions.metrics import truth_of

# Each ECG goes through `Monitor` once for each pair. Single leads are taken from these runs.
SINGLES = {("I", "II"): "I", ("II", "V1"): "V1", ("II", "V5"): "V5"}
MOST_BEATS = 24  # of a strip
LEAST_STATEMENTS = 50  # ECGs that one of PTB-XL's own statements needs to be a target


class Table(NamedTuple):
    """The descriptions of many single strips of one lead set."""

    ecgs: np.ndarray  # the row of the labels that each belongs to
    slots: np.ndarray
    leads: np.ndarray
    whole: np.ndarray
    strips: np.ndarray
    beats: np.ndarray  # (n, MOST_BEATS, BEAT_FEATURES), filled up with repeats
    counts: np.ndarray


def tabulate(descriptions: dict[int, Description]) -> Table:
    each = list(descriptions.values())
    return Table(
        np.array(list(descriptions)),
        each[0].view.slots,
        np.array([one.leads for one in each]),
        np.array([one.whole for one in each]),
        np.array([one.strips.strips[0] for one in each]),
        np.array([np.resize(one.strips.beats, (MOST_BEATS, BEAT_FEATURES)) for one in each]),
        np.array([min(len(one.strips.beats), MOST_BEATS) for one in each]),
    )


def describe_all(
    runs: Iterable[tuple[int, Window, AverageBeat | None]], delineator: Weights
) -> dict[str, Table]:
    """A table for each lead set, from the windows of the ECGs with these numbers."""
    described: dict[str, dict[int, Description]] = {}
    for ecg, window, average in runs:
        if average is None or not all(average.beats_used):
            continue
        single = window.leads.index(SINGLES[window.leads[0], window.leads[1]])
        cases = [(window, average), (window, _alone(average, single))]
        if window.leads == ("I", "II"):
            cases.append((window, _alone(average, 1)))
        if window.leads == list(SINGLES)[ecg % 3]:
            cases.append((replace(window, leads=("A", "B")), _alone(average, ecg % 2)))
        for case in cases:
            description = describe(*case, delineator)
            if len(description.strips.strips) == 1:
                described.setdefault(description.view.lead_set, {})[ecg] = description
    return {lead_set: tabulate(descriptions) for lead_set, descriptions in described.items()}


def _alone(average: AverageBeat, lead: int) -> AverageBeat:
    """The beat as it is when the other lead is unreadable."""
    waveform = average.waveform.copy()
    waveform[1 - lead] = 0
    used = average.beats_used[lead]
    return replace(average, waveform=waveform, beats_used=(0, used) if lead else (used, 0))


def targets_of(rows: list[dict[str, str]]) -> np.ndarray:
    """CONDITIONS, with either bundle branch block as BBB; then PTB-XL's own statements, such as infarcts."""
    truth = truth_of(rows)
    truth[:, CONDITIONS.index("BBB")] = (
        truth[:, CONDITIONS.index("LBBB")] | truth[:, CONDITIONS.index("RBBB")]
    )
    said = [statements(row) for row in rows]
    counts = Counter(name for names in said for name in names)
    common = sorted(name for name, count in counts.items() if count >= LEAST_STATEMENTS)
    return np.hstack([truth, np.array([[name in names for name in common] for names in said], bool)])
