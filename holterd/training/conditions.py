"""`holterd train conditions`: the wave finder from LUDB, then the screen from PTB-XL's folds 1 to 8."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from detectors.conditions.names import CONDITIONS
from detectors.conditions.view import LEAD_SETS
from detectors.scores.average import AverageBeat, average_beat
from detectors.weights import Weights, write_weights
from detectors.window import Window
from holterd.evaluation.screening import Labelled, run, training_ecgs
from holterd.progress import progress_bar
from holterd.training.condition_examples import SINGLES, Table, describe_all, targets_of
from holterd.training.condition_network import UPDATES, Trainer
from holterd.training.extras import import_torch
from holterd.training.waves import train_waves

MEMBERS = 4  # each leaves out two folds
LEAST_CASES = 30
LEAST_AUROC = 0.75  # on left-out folds; under it, a lead set's answer for the condition is null
FALSE_FINDING_COST = 0.5  # a threshold maximises G less this times the false positive rate
EVEN = ("BBB", "Brady", "NSR", "SB")  # reported when likelier than not


def train(out: Path, seed: int = 0) -> None:
    import_torch(seed)
    ecgs = list(training_ecgs())
    delineator = train_waves(seed)
    tables = describe_all(_runs(ecgs), delineator)
    screen = fit_screen(tables, [row for row, _ in ecgs], seed)[0]
    write_weights(out / "waves.npz", delineator)
    write_weights(out / "conditions.npz", screen)


def _runs(ecgs: list[Labelled]) -> Iterator[tuple[int, Window, AverageBeat | None]]:
    with progress_bar("Reading PTB-XL") as show:
        for ecg, (_, signal) in enumerate(ecgs):
            show(ecg / len(ecgs))
            for leads in SINGLES:
                window = run(signal, leads)[1]
                yield ecg, window, average_beat(window)


def fit_screen(
    tables: dict[str, Table], rows: list[dict[str, str]], seed: int, updates: int = UPDATES
) -> tuple[Weights, dict[str, np.ndarray]]:
    """The model, and each table's log-odds from the members that had not seen its ECGs."""
    targets = targets_of(rows)
    left_out_by = np.array([int(row["strat_fold"]) % MEMBERS for row in rows])
    trainer = Trainer(tables, targets, seed)
    members, logits = (
        [],
        {name: np.zeros((len(table.ecgs), len(CONDITIONS))) for name, table in tables.items()},
    )
    for member in range(MEMBERS):
        members.append(trainer.fit(left_out_by != member, updates))
        for name, table in tables.items():
            unseen = np.flatnonzero(left_out_by[table.ecgs] == member)
            logits[name][unseen] = trainer.logits(members[-1], name, unseen)
    fitted = np.array([decide(logits[name], targets[tables[name].ecgs]) for name in LEAD_SETS])
    return trainer.export(members) | {"calibration": fitted[:, :2], "thresholds": fitted[:, 2]}, logits


def decide(logits: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Rows of slopes, intercepts and thresholds. A condition that was not learned has the threshold NaN."""
    fitted = np.tile([[1.0], [0.0], [np.nan]], len(CONDITIONS))
    for column, name in enumerate(CONDITIONS):
        logit, ill = logits[:, column], targets[:, column]
        if ill.sum() >= LEAST_CASES and roc_auc_score(ill, logit) >= LEAST_AUROC:
            line = LogisticRegression(C=100).fit(logit[:, None], ill)
            slope, intercept = line.coef_.item(), line.intercept_.item()
            fitted[:, column] = slope, intercept, best_threshold(expit(slope * logit + intercept))
        if name in EVEN:
            fitted[2, column] = 0.5
    return fitted


def best_threshold(probabilities: np.ndarray) -> float:
    """Counts come from the calibrated probabilities, which for a rare condition are steadier than labels."""
    ordered = np.sort(probabilities)[::-1]
    sensitivity, false = ordered.cumsum() / ordered.sum(), (1 - ordered).cumsum() / (1 - ordered).sum()
    merit = np.sqrt(sensitivity * (1 - false).clip(0)) - FALSE_FINDING_COST * false
    return float(ordered[merit.argmax()])
