"""`holterd study conditions`: the paper's method and holterd's screen, on the same training and test ECGs.

It departs from the paper in these points:

- It trains on PTB-XL folds 1 to 8, where the paper cross-validates on 88,253 ECGs.
- It has 65 features a lead. Where the paper only names one, as for the Lorenz plot, the definition is ours.
- The data has I, II, V1 and V5, so of the paper's lead sets only those of 6, 2 and 1 leads are run.
- The networks take 30 steps of L-BFGS, scikit-learn's full-batch method, for scaled conjugate gradient.
- The classifier for RAD is chosen like the rest, where the paper fixes naive Bayes.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from detectors.runtime.weights import Networks
from detectors.signal.leads import LIMB
from holterd.research.evaluation.conditions.ecgs import (
    TEST_SETS,
    Labelled,
    held_out_ecgs,
    screen_all,
    training_ecgs,
)
from holterd.research.evaluation.conditions.metrics import Answers, tally, truth_of
from holterd.research.evaluation.conditions.screen import overall
from holterd.research.evaluation.tables import table
from holterd.research.studies.conditions.classifiers import OneVersusRest
from holterd.research.studies.conditions.features import lead_features

# The paper's sets that the data has leads for, then those of Holter recorders.
LIMBS = tuple(LIMB)
LEAD_SETS = (LIMBS, ("I", "II"), ("I",), ("II", "V1"), ("II", "V5"), ("II",))
HELD_FOLDS = ("7", "8")  # the quarter of the training ECGs that sets thresholds and chooses classifiers
BATCH = 200


class Cohort:
    """ECGs with their labels, and the paper's features of each lead, measured when first needed."""

    def __init__(self, ecgs: Iterator[Labelled]) -> None:
        self.ecgs = list(ecgs)
        self.truth = truth_of(row for row, _ in self.ecgs)
        self._person = np.array([[_age(row["age"]), row["sex"] == "F"] for row, _ in self.ecgs], np.float32)
        self._leads: dict[str, np.ndarray] = {}

    def features(self, leads: tuple[str, ...]) -> np.ndarray:
        for lead in leads:
            if lead not in self._leads:
                self._leads[lead] = np.vstack(list(self._measure(lead)))
        return np.hstack([self._person, *(self._leads[lead] for lead in leads)])

    def _measure(self, lead: str) -> Iterator[np.ndarray]:
        shares = dict(zip(("I", "II"), LIMB[lead], strict=True)) if lead in LIMB else {lead: 1}
        for start in range(0, len(self.ecgs), BATCH):
            signals = (signal for _, signal in self.ecgs[start : start + BATCH])
            for (fs, _), alike in groupby(signals, lambda signal: (signal.fs, len(signal.samples))):
                rows = [each.samples @ [shares.get(name, 0) for name in each.leads] for each in alike]
                yield lead_features(np.array(rows), fs)


def _age(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def study(lead_sets: list[tuple[str, ...]], every: int = 1, seed: int = 0) -> Iterator[str]:
    """Tables as text: each condition for leads I and II or a single lead set, then the means of all."""
    training = Cohort(training_ecgs(every))
    tests = {name: Cohort(held_out_ecgs(name, every)) for name in TEST_SETS}
    held = np.array([row["strat_fold"] in HELD_FOLDS for row, _ in training.ecgs])
    scored = training.truth.any(axis=1)  # the paper leaves out ECGs with none of the conditions
    summary, choices = [], []
    for leads in lead_sets:
        label = "six limb leads" if leads == LIMBS else ",".join(leads)
        paper = OneVersusRest(training.features(leads)[scored], training.truth[scored], held[scored], seed)
        kinds = [each.kind if each else "none" for each in paper.classifiers]
        choices.append([label, *(Counter(kinds)[kind] for kind in ("bayes", "network", "hybrid", "none"))])
        for name, test in tests.items():
            scores = paper.predict(test.features(leads))
            theirs, ours = Answers(scores, scores >= 0.5), screen_all(test.ecgs, leads[:2], Networks())
            if name == "ptbxl" and (len(lead_sets) == 1 or leads == ("I", "II")):
                yield f"Leads {label}, {TEST_SETS[name]}\n\n{_by_condition(test.truth, theirs, ours, kinds)}"
            summary.append([TEST_SETS[name], label, *_side_by_side(test.truth, theirs, ours)])
    yield table(["Leads", "Naive Bayes", "Network", "Hybrid", "Too few cases"], choices)
    measures = [f"{measure}, {who}" for measure in ("AUROC", "G", "Score") for who in ("paper", "holterd")]
    yield table(["Test set", "Leads", "Conditions", *measures], sorted(summary, key=lambda row: str(row[0])))


def _by_condition(truth: np.ndarray, theirs: Answers, ours: Answers, kinds: list[str]) -> str:
    rows = [
        [a.condition, a.tp + a.fn, kind, a.auroc, b.auroc, a.g, b.g]
        for a, b, kind in zip(tally(truth, theirs), tally(truth, ours), kinds, strict=True)
        if a.counted
    ]
    return table(
        ["Condition", "Cases", "Chosen", "AUROC, paper", "AUROC, holterd", "G, paper", "G, holterd"], rows
    )


def _side_by_side(truth: np.ndarray, theirs: Answers, ours: Answers) -> list[object]:
    """Means over the conditions that both answer. The Challenge's score takes every finding."""
    either_null = np.isnan(theirs.probabilities).all(axis=0) | np.isnan(ours.probabilities).all(axis=0)
    a, b = (
        overall(truth, each._replace(probabilities=np.where(either_null, np.nan, each.probabilities)))
        for each in (theirs, ours)
    )
    return [a[0], a[1], b[1], a[2], b[2], a[3], b[3]]
