"""Builds the model files: the shipped pair, and a pair for each fold of the cross-validation."""

from pathlib import Path

from detectors.runtime.weights import write_weights
from holterd.research.evaluation.beats.records import FOLDS, fold_records
from holterd.research.training.learning import import_torch


def train(out: Path | None, seed: int = 0, *, folds: Path | None = None, size: float = 1.0) -> None:
    """`size` scales the examples and the steps, for a quick trial."""
    import_torch(seed)
    from holterd.research.training.beats import labels, peaks

    held_out = {out: frozenset[str]()} if out else {}
    if folds:
        held_out |= {folds / str(fold): fold_records(fold) for fold in range(FOLDS)}
    table = peaks.gather(seed, size)
    finder = peaks.fit(table, seed, steps=int(peaks.STEPS * size))
    for folder, patients in held_out.items():
        weights = peaks.fit(table, seed, patients, int(peaks.STEPS * size)) if patients else finder
        write_weights(folder / "peaks.npz", weights)
    table = labels.gather(peaks.with_peaks(finder), seed, size)
    for folder, patients in held_out.items():
        networks = 1 if patients else labels.NETWORKS  # a third of the time, for slightly lower figures
        weights = labels.fit(table, seed, patients, int(labels.STEPS * size), networks)
        write_weights(folder / "labels.npz", weights)


def train_folds(folds: Path) -> None:
    """Train the networks for cross-validation into this folder, unless it has them."""
    if not (folds / str(FOLDS - 1) / "labels.npz").exists():
        train(None, folds=folds)
