"""`holterd evaluate conditions`: the screen against the labels of ECGs that it did not learn from."""

from collections.abc import Iterator

import numpy as np

from detectors.conditions.view import LEAD_SETS, choose_view
from detectors.weights import shipped
from holterd.evaluation.condition_metrics import (
    MIN_POSITIVES,
    Answers,
    challenge_score,
    challenge_weights,
    means,
    tally,
    truth_of,
)
from holterd.evaluation.screening import TEST_SETS, held_out_ecgs, screen_all

TITLES = {"ptbxl": "PTB-XL fold 9", "challenge": "other hospitals"}


def evaluate(lead_sets: list[tuple[str, ...]], every: int = 1) -> Iterator[str]:
    """Tables as text: for one lead set each condition, and then the means of all."""
    summary = []
    for name in TEST_SETS:
        ecgs = list(held_out_ecgs(name, every))
        truth = truth_of(row for row, _ in ecgs)
        for leads in lead_sets:
            answers, label = screen_all(ecgs, leads), ",".join(leads)
            if len(lead_sets) == 1:
                yield f"Leads {label}, {TITLES[name]}, {len(ecgs):,} ECGs\n\n{by_condition(truth, answers)}\n"
            balanced = means(tally(truth, at_balanced_thresholds(answers, leads)))[1]
            summary.append([TITLES[name], label, *overall(truth, answers), balanced])
    header = [
        "Test set",
        "Leads",
        "Conditions",
        "Macro AUROC",
        "Mean G",
        "Challenge score",
        "Findings an ECG",
    ]
    yield table([*header, "Mean G, balanced"], summary)


def at_balanced_thresholds(answers: Answers, leads: tuple[str, ...]) -> Answers:
    """In place of the findings, each probability against the threshold that gave the best G in training."""
    lead_set = LEAD_SETS.index(choose_view(leads, (True, True)).lead_set)
    return answers._replace(findings=answers.probabilities >= shipped("conditions")["balanced"][lead_set])


def by_condition(truth: np.ndarray, answers: Answers) -> str:
    tallies = tally(truth, answers)
    header = [
        "Condition",
        "AUROC",
        "Sensitivity",
        "Specificity",
        "G",
        "TP",
        "FN",
        "FP",
        "TN",
        "Calibration error",
    ]
    rows = [
        [t.condition, t.auroc, t.sensitivity, t.specificity, t.g, t.tp, t.fn, t.fp, t.tn, t.calibration_error]
        for t in tallies
    ]
    rare = [t.condition for t in tallies if t.tp + t.fn < MIN_POSITIVES]
    null = [t.condition for t in tallies if not t.counted and t.condition not in rare]
    notes = f"Left out of the means, with under {MIN_POSITIVES} cases: {', '.join(rare) or 'none'}."
    if null:
        notes += f" Left out as null on these leads: {', '.join(null)}."
    return f"{table(header, rows)}\n\n{notes}"


def overall(truth: np.ndarray, answers: Answers) -> list[object]:
    tallies = tally(truth, answers)
    score = challenge_score(truth, answers.findings, challenge_weights())
    return [
        sum(t.counted for t in tallies),
        *means(tallies),
        score,
        f"{answers.findings.sum(axis=1).mean():.1f}",
    ]


def table(header: list[str], rows: list[list[object]]) -> str:
    """Markdown that also reads well in a terminal."""

    def text(cell: object) -> str:
        return ("-" if np.isnan(cell) else f"{cell:.3f}") if isinstance(cell, float) else str(cell)

    cells = [header, *([text(cell) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)
