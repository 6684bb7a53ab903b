"""The shipped models: which module trains each, and from what."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from detectors.runtime.weights import SHIPPED
from holterd.research.datasets import database
from holterd.research.training.learning import import_torch


class Recipe(NamedTuple):
    module: str  # has `train(out, seed)`
    files: str
    databases: str


# In this order, since the others learn from the beats.
RECIPES = {
    "beats": Recipe("beats.models", "peaks.npz and labels.npz", "mitdb svdb nstdb ltafdb ptbxl-100"),
    "rhythm": Recipe(
        "rhythm.models",
        "vf.npz and af.npz",
        "mitdb svdb nstdb vfdb cudb afdb ltafdb alarms-2015 af-2017 ptbxl-100",
    ),
    "fragmentation": Recipe(
        "scores.fragmentation", "fragmentation.npz", "ptbxl-500 challenge-2021 ludb mitdb"
    ),
    "fibrosis": Recipe("scores.fibrosis", "fibrosis.npz", "ptbxl-100"),
    "conditions": Recipe("conditions.models", "waves.npz and conditions.npz", "ludb ptbxl-100"),
}


def rebuild(names: Sequence[str], out: Path | None, seed: int, **options: Any) -> Iterator[str]:
    """Train these RECIPES into `out` or over the shipped files. What is lacking is named before any work."""
    for name in names:
        for folder in RECIPES[name].databases.split():
            database(folder)
    import_torch()
    out = out or SHIPPED
    out.mkdir(parents=True, exist_ok=True)
    for name in names:
        yield f"training {name}"
        import_module(f"holterd.research.training.{RECIPES[name].module}").train(out, seed, **options)
        yield f"wrote {RECIPES[name].files} to {out}"
