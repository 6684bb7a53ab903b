"""Trains the VF, backstop and AF networks for each fold of the cross-validation."""

from functools import partial
from pathlib import Path

from detectors.errors import InputError
from detectors.runtime.weights import Networks, read_weights
from holterd.research.evaluation.rhythm.folds import FOLDS
from holterd.research.training.install import install
from holterd.research.training.learning import import_torch
from holterd.research.training.provenance import data_of, inventories, parents_of, provenance, stamped
from holterd.research.training.rhythm import af, backstop, vf


def train_folds(folder: Path, networks: Networks, seed: int = 0) -> None:
    """Train the networks that the folder lacks, each without one fold of the records."""
    for path in folder.glob("af-*.npz"):
        recorded = provenance(read_weights(path))
        if recorded and recorded["parents"] != parents_of("af", networks):
            raise InputError(f"{path} learned from other beat networks than these: give --folds a new folder")
    trainers: dict[str, tuple[partial, partial]] = {
        "vf": (partial(vf.gather, seed), partial(vf.fit, seed=seed)),
        "backstop": (partial(backstop.gather, seed), partial(backstop.fit, seed=seed)),
        "af": (partial(af.gather, networks, seed), partial(af.fit, seed=seed)),
    }
    for name, (gather, fit) in trainers.items():
        missing = [fold for fold in range(FOLDS) if not (folder / f"{name}-{fold}.npz").exists()]
        if missing:
            import_torch()
            corpus, data, parents = gather(), data_of(name, inventories([name])), parents_of(name, networks)
            for fold in missing:
                weights = stamped(fit(corpus, held_out=fold), name, seed, data, parents, held_out_fold=fold)
                install(folder, {f"{name}-{fold}": weights})
