"""`holterd evaluate conditions`: the screen against the labels of ECGs that it did not learn from."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit, logit

from detectors.conditions.probabilities import UNLABELLED
from detectors.conditions.view import LEAD_SETS, choose_view
from detectors.runtime.weights import Networks
from holterd.research.evaluation.conditions.ecgs import TEST_SETS, held_out_ecgs, screen_all
from holterd.research.evaluation.conditions.metrics import (
    MIN_POSITIVES,
    Answers,
    challenge_score,
    challenge_weights,
    means,
    tally,
    truth_of,
)
from holterd.research.evaluation.tables import table


def evaluate(lead_sets: list[tuple[str, ...]], networks: Networks, every: int = 1) -> Iterator[str]:
    """Tables as text: for one lead set each condition, and then the means of all."""
    summary = []
    for name, title in TEST_SETS.items():
        ecgs = list(held_out_ecgs(name, every))
        truth = truth_of(row for row, _ in ecgs)
        for leads in lead_sets:
            answers, label = screen_all(ecgs, leads, networks), ",".join(leads)
            if len(lead_sets) == 1:
                yield f"Leads {label}, {title}, {len(ecgs):,} ECGs\n\n{by_condition(truth, answers)}\n"
            balanced = means(tally(truth, at_balanced_thresholds(answers, leads, networks)))[1]
            summary.append([title, label, *overall(truth, answers), balanced])
    header = ["Test set", "Leads", "Conditions", "Macro AUROC", "Mean G", "Challenge score"]
    yield table([*header, "Findings an ECG", "Mean G, balanced"], summary)


def at_balanced_thresholds(answers: Answers, leads: tuple[str, ...], networks: Networks) -> Answers:
    """In place of the findings, each probability against the threshold that gave the best G in training."""
    lead_set = LEAD_SETS.index(choose_view(leads, (True, True)).lead_set)
    thresholds = expit(logit(networks["conditions"]["balanced"][lead_set]) + UNLABELLED)
    return answers._replace(findings=answers.probabilities >= thresholds)


def by_condition(truth: np.ndarray, answers: Answers) -> str:
    tallies = tally(truth, answers)
    header = ["Condition", "AUROC", "Sensitivity", "Specificity", "G", "TP", "FN", "FP", "TN"]
    rows = [
        [t.condition, t.auroc, t.sensitivity, t.specificity, t.g, t.tp, t.fn, t.fp, t.tn, t.calibration_error]
        for t in tallies
    ]
    rare = [t.condition for t in tallies if t.tp + t.fn < MIN_POSITIVES]
    null = [t.condition for t in tallies if not t.counted and t.condition not in rare]
    notes = f"Left out of the means, with under {MIN_POSITIVES} cases: {', '.join(rare) or 'none'}."
    if null:
        notes += f" Left out as null on these leads: {', '.join(null)}."
    return table([*header, "Calibration error"], rows) + f"\n{notes}"


def overall(truth: np.ndarray, answers: Answers) -> list[object]:
    tallies = tally(truth, answers)
    score = challenge_score(truth, answers.findings, challenge_weights())
    return [
        sum(t.counted for t in tallies),
        *means(tallies),
        score,
        f"{answers.findings.sum(axis=1).mean():.1f}",
    ]
