"""Trains the condition screen on PTB-XL's folds 1 to 8."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from detectors.conditions.names import CONDITIONS
from detectors.conditions.view import LEAD_SETS
from detectors.runtime.weights import Networks, Weights
from detectors.scores.average import AverageBeat, average_beat
from detectors.window import Window
from holterd.progress import progress_bar
from holterd.research.evaluation.conditions.ecgs import Labelled, run, training_ecgs
from holterd.research.training.conditions.examples import SINGLES, Table, describe_all, targets_of
from holterd.research.training.conditions.network import Trainer

MEMBERS = 4  # each leaves out two folds
LEAST_CASES = 30
LEAST_AUROC = 0.8  # on left-out folds; under it, a lead set's answer for the condition is null
BY_RATE = ("Brady", "SB")


def train(networks: Networks, seed: int) -> Weights:
    ecgs = list(training_ecgs())
    tables = describe_all(_runs(ecgs, networks), networks["waves"])
    return fit_screen(tables, [row for row, _ in ecgs], seed)


def _runs(ecgs: list[Labelled], networks: Networks) -> Iterator[tuple[int, Window, AverageBeat | None]]:
    with progress_bar("Reading PTB-XL") as show:
        for ecg, (_, signal) in enumerate(ecgs):
            show(ecg / len(ecgs))
            for leads in SINGLES:
                window = run(signal, leads, networks)[1]
                yield ecg, window, average_beat(window)


def fit_screen(tables: dict[str, Table], rows: list[dict[str, str]], seed: int) -> Weights:
    """Calibrated on each ECG's log-odds from the member that had not seen it."""
    targets = targets_of(rows)
    left_out_by = np.array([int(row["strat_fold"]) % MEMBERS for row in rows])
    trainer = Trainer(tables, targets, seed)
    members = []
    logits = {name: np.zeros((len(table.ecgs), len(CONDITIONS))) for name, table in tables.items()}
    for member in range(MEMBERS):
        members.append(trainer.fit(left_out_by != member))
        for name, table in tables.items():
            unseen = np.flatnonzero(left_out_by[table.ecgs] == member)
            logits[name][unseen] = trainer.logits(members[-1], name, unseen)
    fitted = np.array([decide(logits[name], targets[tables[name].ecgs]) for name in LEAD_SETS])
    decisions = {"calibration": fitted[:, :2], "balanced": fitted[:, 2]}
    return trainer.export(members) | decisions


def decide(logits: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Rows: slope, intercept, and the threshold of best G. NaN marks what was not learned."""
    fitted = np.full((3, len(CONDITIONS)), np.nan)
    fitted[0], fitted[1] = 1, 0
    for column, name in enumerate(CONDITIONS):
        logit, ill = logits[:, column], targets[:, column]
        if ill.sum() >= LEAST_CASES and roc_auc_score(ill, logit) >= LEAST_AUROC:
            line = LogisticRegression(C=100).fit(logit[:, None], ill)
            slope, intercept = line.coef_.item(), line.intercept_.item()
            fitted[:, column] = slope, intercept, best_threshold(expit(slope * logit + intercept))
        if name in BY_RATE:
            fitted[2, column] = 0.5
    return fitted


def best_threshold(probabilities: np.ndarray) -> float:
    """Counts come from the calibrated probabilities, which for a rare condition are steadier than labels."""
    ordered = np.sort(probabilities)[::-1]
    sensitivity, false = ordered.cumsum() / ordered.sum(), (1 - ordered).cumsum() / (1 - ordered).sum()
    merit = np.sqrt(sensitivity * (1 - false).clip(0))
    return float(ordered[merit.argmax()])
