"""Measures of a multi-label screen. Every matrix has a row an ECG and a column for each of CONDITIONS."""

import csv
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from sklearn.metrics import roc_auc_score

from detectors.conditions.names import CONDITIONS
from holterd.research.datasets import database

MIN_POSITIVES = 10  # a condition with fewer test cases stays out of the means


class Answers(NamedTuple):
    probabilities: np.ndarray  # NaN where the screen gave null
    findings: np.ndarray


class Tally(NamedTuple):
    """How one condition was screened. An ECG without an answer counts as probability 0, and as not found."""

    condition: str
    tp: int
    fn: int
    fp: int
    tn: int
    auroc: float  # NaN if the condition is always null, or has no case
    calibration_error: float

    @property
    def sensitivity(self) -> float:
        return self.tp / (self.tp + self.fn) if self.tp + self.fn else np.nan

    @property
    def specificity(self) -> float:
        return self.tn / (self.tn + self.fp) if self.tn + self.fp else np.nan

    @property
    def g(self) -> float:
        return float(np.sqrt(self.sensitivity * self.specificity))

    @property
    def counted(self) -> bool:
        return self.tp + self.fn >= MIN_POSITIVES and not np.isnan(self.auroc)


def membership(sets: Iterable[Iterable[str]]) -> np.ndarray:
    return np.array([[name in names for name in CONDITIONS] for names in map(set, sets)], bool)


def truth_of(rows: Iterable[dict[str, str]]) -> np.ndarray:
    """The reference, from the rows of a label table."""
    return membership(row["conditions"].split("|") for row in rows)


def tally(truth: np.ndarray, answers: Answers) -> list[Tally]:
    tallies = []
    for column, name in enumerate(CONDITIONS):
        ill, found, given = truth[:, column], answers.findings[:, column], answers.probabilities[:, column]
        auroc = error = np.nan
        if 0 < ill.sum() < len(ill) and not np.isnan(given).all():
            auroc = float(roc_auc_score(ill, np.nan_to_num(given)))
            error = calibration_error(ill, np.nan_to_num(given))
        tp, fn, fp, tn = (int(np.sum(a & b)) for a in (ill, ~ill) for b in (found, ~found))
        tallies.append(Tally(name, tp, fn, fp, tn, auroc, error))
    return tallies


def means(tallies: list[Tally]) -> tuple[float, float]:
    """Macro AUROC and mean G, over the conditions that count."""
    counted = [(each.auroc, each.g) for each in tallies if each.counted]
    auroc, g = np.mean(counted, axis=0) if counted else (np.nan, np.nan)
    return float(auroc), float(g)


def calibration_error(ill: np.ndarray, probability: np.ndarray) -> float:
    """Mean distance between probability and frequency, over ten bins of equal width.

    >>> calibration_error(np.array([True, False]), np.array([0.75, 0.75]))
    0.25
    """
    bins = np.minimum(probability * 10, 9).astype(int)
    return float(np.abs(np.bincount(bins, probability - ill)).sum() / len(ill))


def challenge_weights() -> np.ndarray:
    """The credit that the Challenge 2021 gives for naming one condition when another is present."""
    with (database("challenge-2021") / "weights.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    place = {name: index for index, names in enumerate(header[1:]) for name in names.split("|")}
    order = [place[name] for name in CONDITIONS]
    return np.array([row[1:] for row in rows], float)[np.ix_(order, order)]


def challenge_score(truth: np.ndarray, findings: np.ndarray, weights: np.ndarray) -> float:
    """The Challenge 2021's score: 1 for the reference itself, 0 for always answering sinus rhythm."""
    worth = truth @ weights

    def credit(answer: np.ndarray) -> float:
        return float(np.sum((worth * answer).sum(axis=1) / np.maximum((truth | answer).sum(axis=1), 1)))

    idle, best = credit(membership([["NSR"]])), credit(truth)
    return (credit(findings) - idle) / (best - idle) if best != idle else 0.0
