"""Records: numpy's structured types, whose fields a kernel reads as attributes."""

import os
from typing import Any

import numpy as np

INTERPRETED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")  # kernels run as Python

Record = Any  # one element of a structured array
RecordRef = Any  # a record's `base`, an array of one: passing that from Python costs a tenth of the record


def record(fields: list[tuple[Any, ...]] | dict[str, Any]) -> np.dtype:
    """A type of record, from what `np.dtype` takes."""
    dtype = np.dtype(fields, align=True)  # type: ignore[arg-type]
    for name in dtype.names or ():
        if hasattr(np.record, name):
            raise ValueError(f"a field may not be named {name}: Python would find numpy's own attribute")
    return np.dtype((np.record, dtype)) if INTERPRETED else dtype


def blank(dtype: np.dtype) -> Record:
    return np.zeros(1, dtype)[0]


def table(length: int, dtype: np.dtype) -> np.ndarray:
    """As `np.zeros`, which takes microseconds to look through a record's fields."""
    return np.ndarray(length, dtype, bytearray(length * dtype.itemsize))


def features(*fields: str | tuple[str, int | np.dtype]) -> np.dtype:
    """A network's inputs, by name. The field `vector` is the same memory as one array, in this order.

    A field is a name for one number, or a name with a length or with other `features`.

    >>> row = blank(features("width", ("outline", 2)))
    >>> row["width"], row["outline"] = 1, (2, 3)
    >>> row["vector"]
    array([1., 2., 3.], dtype=float32)
    """
    names = [field if isinstance(field, str) else field[0] for field in fields]
    kinds = ["f4" if isinstance(field, str) else field[1] for field in fields]
    formats = [np.dtype(("f4", (kind,)) if isinstance(kind, int) else kind) for kind in kinds]
    *offsets, size = np.cumsum([0, *(each.itemsize for each in formats)]).tolist()
    vector = np.dtype(("f4", (size // 4,)))
    return record({"names": [*names, "vector"], "formats": [*formats, vector], "offsets": [*offsets, 0]})


def count(dtype: np.dtype) -> int:
    """How many numbers these `features` are."""
    return dtype["vector"].shape[0]
