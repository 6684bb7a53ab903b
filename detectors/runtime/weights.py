"""Model files: named arrays in `.npz`, never a pickle."""

import zipfile
from functools import cache
from pathlib import Path

import numpy as np

from detectors.errors import InputError

SHIPPED = Path(__file__).parent / "models"
CACHE_LINE = 64  # bytes
Weights = dict[str, np.ndarray]


def aligned(array: np.ndarray) -> np.ndarray:
    """A copy that begins on a cache line, from which vectors load twice as fast."""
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


@cache
def shipped(name: str) -> Weights:
    """A model that comes with the package, read once and shared by every device."""
    return {key: aligned(array) for key, array in read_weights(SHIPPED / f"{name}.npz").items()}


def write_weights(path: Path, weights: Weights) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **weights)
    shipped.cache_clear()
