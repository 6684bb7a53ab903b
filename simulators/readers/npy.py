"""NumPy's .npy files: one signal, a table of them either way round, or named fields."""

import math
import tokenize
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from detectors.errors import InputError
from simulators.readers.files import GZIP_FAULTS, byte_count, open_bytes, records, whole_count
from simulators.readers.recording import BLOCK, Contents
from simulators.readers.table import Column, as_table, table_contents
from simulators.readers.text.headings import split_unit

MOST_COLUMNS = 64
NOMINAL_FS = 250  # only to put a time on a truncation when the rate is still unknown


def read_npy(path: Path, fs: float | None) -> Contents:
    shape, fortran_order, dtype, offset = _header(path)
    sizes = [size for size in shape if size != 1] or [1]
    fields = dtype.names or ()
    kinds = [dtype[name] for name in fields] or [dtype]
    if any(kind.kind not in "iuf" for kind in kinds):
        raise InputError(f"the array holds {dtype}, not numbers")
    if len(sizes) > (1 if fields else 2) or min(sizes) < 1 or (len(sizes) == 2 and min(sizes) > MOST_COLUMNS):
        raise InputError(f"an array of shape {shape} is not one recording")
    claimed = max(sizes)
    width = len(fields) or math.prod(sizes) // claimed
    interleaved = len(sizes) == 1 or (sizes[0] == claimed) != fortran_order
    row_bytes = dtype.itemsize * (1 if fields else width)
    warnings: list[str] = []
    size = byte_count(path, warnings) - offset
    present = size // row_bytes if interleaved else size // dtype.itemsize - (width - 1) * claimed
    length = whole_count(
        claimed, present, each_bytes=row_bytes, each_s=1 / (fs or NOMINAL_FS), warnings=warnings
    )

    def read(indices: Sequence[int]) -> Iterator[np.ndarray]:
        if interleaved:
            for data in records(path, offset, row_bytes, length, BLOCK):
                rows = np.frombuffer(data, dtype)
                yield as_table([rows[fields[i]] if fields else rows[i::width] for i in indices])
        else:
            starts = [offset + i * claimed * dtype.itemsize for i in indices]
            for parts in zip(
                *(records(path, at, dtype.itemsize, length, BLOCK) for at in starts), strict=True
            ):
                yield as_table([np.frombuffer(data, dtype) for data in parts])

    head = next(read(range(width)))
    columns = [Column(i, *split_unit(fields[i] if fields else ""), head[:, i]) for i in range(width)]
    contents = table_contents(columns, read, fs, None, warnings)
    contents.format, contents.rough_length = f"NumPy, {'named fields' if fields else dtype} {shape}", length
    return contents


def _header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    with open_bytes(path) as file:
        try:
            major, _ = npy.read_magic(file)
            read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
            return (*read_header(file), file.tell())
        except (ValueError, TypeError, SyntaxError, tokenize.TokenError, *GZIP_FAULTS):
            raise InputError("the .npy header is damaged") from None
