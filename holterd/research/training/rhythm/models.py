"""Builds the model files: the shipped pair, and a pair for each fold of the cross-validation."""

from pathlib import Path
from types import ModuleType

from detectors.runtime.weights import write_weights
from holterd.research.evaluation.rhythm.folds import FOLDS
from holterd.research.training.learning import import_torch
from holterd.research.training.rhythm import af, vf

NETWORKS: dict[str, ModuleType] = {"vf": vf, "af": af}


def train(out: Path, seed: int = 0) -> None:
    for name, network in NETWORKS.items():
        write_weights(out / f"{name}.npz", network.fit(network.gather(seed), seed))


def train_folds(folder: Path, seed: int = 0) -> None:
    """Train the networks that the folder lacks, each without one fold of the records."""
    for name, network in NETWORKS.items():
        missing = [fold for fold in range(FOLDS) if not (folder / f"{name}-{fold}.npz").exists()]
        if missing:
            import_torch()
            corpus = network.gather(seed)
            for fold in missing:
                write_weights(folder / f"{name}-{fold}.npz", network.fit(corpus, seed, held_out=fold))
