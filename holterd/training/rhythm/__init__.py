"""Trains the VF and AF networks."""

from pathlib import Path
from types import ModuleType

from detectors.weights import write_weights
from holterd.training.rhythm import af, vf

NETWORKS: dict[str, ModuleType] = {"vf": vf, "af": af}


def train(out: Path, seed: int = 0) -> None:
    """Rebuild vf.npz and af.npz in the folder `out`."""
    for name, network in NETWORKS.items():
        write_weights(out / f"{name}.npz", network.fit(network.gather(seed), seed))
