"""Model files, which are named arrays in `.npz` and never a pickle, and the set of them that is in use."""

import hashlib
import os
import zipfile
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from detectors.errors import InputError
from detectors.runtime.records import record

SHIPPED = Path(__file__).parents[1] / "models"
CACHE_LINE = 64  # bytes
PROVENANCE = "provenance"  # the one entry of a model file that describes it, and is no part of it

Weights = dict[str, np.ndarray]
Layout = TypeVar("Layout")


def aligned(array: np.ndarray) -> np.ndarray:
    """A copy that begins on a cache line, which makes a network a tenth quicker."""
    room = np.empty(array.nbytes + CACHE_LINE, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, room, -room.ctypes.data % CACHE_LINE)
    copy[...] = array
    return copy


def read_weights(path: Path) -> Weights:
    try:
        with np.load(path, allow_pickle=False) as archive:
            return {name: archive[name] for name in archive.files}
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a model file: {error}") from error


def write_weights(path: Path, weights: Weights) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **weights)


def checksum(weights: Weights) -> str:
    """Names a model by its numbers, whatever file holds them."""
    digest = hashlib.sha256()
    for name in sorted(weights.keys() - {PROVENANCE}):
        array = np.asarray(weights[name])
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()[:16]


def float_layers(weights: Weights, shapes: Mapping[str, tuple[int, ...]]) -> Weights:
    """The named arrays as kernels want them. Kernels check no index, so another shape is a ValueError."""
    for name, shape in shapes.items():
        if weights[name].shape != shape:
            raise ValueError(f"{name} has shape {weights[name].shape}, not {shape}")
        if not np.isfinite(weights[name]).all():
            raise ValueError(f"{name} holds numbers that are not finite")
    return {name: aligned(weights[name].astype(np.float32)) for name in shapes}


def packed(weights: Weights, dtype: np.dtype) -> np.ndarray:
    """An ensemble as an array of records, which costs a kernel's caller less than many arrays do."""
    names = dtype.names or ()
    size = -(-dtype.itemsize // CACHE_LINE) * CACHE_LINE
    padded = record({"names": names, "formats": [dtype[name] for name in names], "itemsize": size})
    members = len(weights[names[0]])
    networks = aligned(np.zeros(members, padded))
    for name, layer in float_layers(weights, {n: (members, *dtype[n].shape) for n in names}).items():
        networks[name] = layer
    return networks


class _Model:
    def __init__(self, weights: Weights, origin: object) -> None:
        self.weights, self.origin, self.checksum = weights, origin, checksum(weights)
        self.layouts: dict[Callable[[Weights], Any], Any] = {}


@cache
def _names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.npz"))


@cache
def _shipped(name: str) -> _Model:
    path = SHIPPED / f"{name}.npz"
    return _Model(read_weights(path), path)


class Networks:
    """The models that a Monitor runs: those in a folder from `holterd train --out`, else the shipped.

    One set serves any number of Monitors.

    >>> layers = {name: 0 * layer for name, layer in Networks()["af"].items() if name != PROVENANCE}
    >>> muted = Networks().replacing(af=layers)
    >>> [muted.checksum(name) == Networks().checksum(name) for name in ("af", "vf")]
    [False, True]
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self._own: dict[str, _Model] = {}
        if folder is not None:
            names = [f"{name}.npz" for name in _names()]
            paths = [path for name in names if (path := Path(folder, name)).is_file()]
            if not paths:
                raise InputError(f"{folder} is not a folder of models: it has none of {', '.join(names)}")
            self._own = {path.stem: _Model(read_weights(path), path) for path in paths}

    def _model(self, name: str) -> _Model:
        return self._own.get(name) or _shipped(name)

    def __getitem__(self, name: str) -> Weights:
        return self._model(name).weights

    def checksum(self, name: str) -> str:
        return self._model(name).checksum

    def checksums(self) -> dict[str, str]:
        return {name: self.checksum(name) for name in _names()}

    def replacing(self, **models: Weights) -> "Networks":
        other = Networks()
        other._own = self._own | {name: _Model(weights, name) for name, weights in models.items()}
        return other

    def laid_out(self, name: str, lay_out: Callable[[Weights], Layout]) -> Layout:
        """A model in the form that a stage runs. `lay_out` is called once, and raises if it does not fit."""
        model = self._model(name)
        if lay_out not in model.layouts:
            try:
                model.layouts[lay_out] = lay_out(model.weights)
            except (KeyError, ValueError, TypeError) as error:
                cause = f"it lacks {error}" if isinstance(error, KeyError) else error
                raise InputError(f"{model.origin} does not fit this release: {cause}") from error
        return model.layouts[lay_out]
