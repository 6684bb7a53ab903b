"""The arrays and strings in a MATLAB file, however they are nested in structures and cells.

scipy's reader holds every variable in memory and has no limit on size or nesting, so version 5 of the format,
which MATLAB's `-v6` and `-v7` write, is walked here. The tests hold its values equal to scipy's.
"""

import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from detectors.errors import InputError
from simulators.readers.files import ByteStream, byte_range
from simulators.readers.libraries import damage_named, library, with_damage_named
from simulators.readers.limits import DEEPEST, check_unpacked, inflated

HEADER_BYTES = 128
MOST_VARIABLES = 20_000
LONGEST_TEXT = 1 << 16  # bytes
MATRIX, COMPRESSED = 14, 15
CELL, STRUCTURE, CHARACTERS, NUMBERS, COMPLEX_OR_LOGICAL = 1, 2, 4, range(6, 16), 0x0A00
TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
TYPES |= {16: "u1", 17: "u2", 18: "u4"}  # UTF-8, 16 and 32


@dataclass
class Variable:
    name: str  # such as `data.ecg`. The elements of a cell have the cell's
    shape: tuple[int, ...]
    # `count` values from the `first`, column after column, in arrays of `at_once`.
    values: Callable[[int, int, int], Iterator[np.ndarray]]
    is_text: bool = False

    def whole(self) -> np.ndarray:
        size = math.prod(self.shape)
        values = next(self.values(0, size, size), None) if 0 < size <= LONGEST_TEXT else None
        return np.empty(0) if values is None or len(values) < size else values

    def lines(self) -> list[str]:
        codes = self.whole() if self.is_text else ()
        rows = np.reshape(codes, (-1, self.shape[0])).T.astype(int) if len(codes) else ()
        return ["".join(chr(code) for code in row if 32 <= code < 0xD800).strip() for row in rows]


def variables_of(path: Path) -> list[Variable]:
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    walk = _version_73(path) if header.startswith(b"MATLAB 7.3") else _version_5(path, header)
    variables = []
    for count, variable in enumerate(walk):
        if count > MOST_VARIABLES:
            raise InputError(f"the MATLAB file has more than {MOST_VARIABLES:,} variables, fields and cells")
        variables += [variable] if variable else []
    return variables


def _check_depth(depth: int) -> None:
    if depth > DEEPEST:
        raise InputError(f"the MATLAB file is nested more than {DEEPEST} deep")


def _version_5(path: Path, header: bytes) -> Iterator[Variable | None]:
    order, at, unpacked, file_bytes = (
        "<" if header[126:] == b"IM" else ">",
        HEADER_BYTES,
        0,
        path.stat().st_size,
    )
    while len(tag := b"".join(byte_range(path, at, 8))) == 8:
        kind, size = struct.unpack(f"{order}II", tag)

        def chunks(kind: int = kind, at: int = at, size: int = size) -> Iterator[bytes]:
            return (
                inflated(byte_range(path, at + 8, size))
                if kind == COMPRESSED
                else byte_range(path, at, size + 8)
            )

        walk = _Walk(chunks, order)
        try:
            yield from walk.matrix("", 0)
        except InputError:
            raise
        except (struct.error, ValueError, KeyError, IndexError):
            raise InputError("the MATLAB file is damaged or cut short") from None
        check_unpacked(unpacked := unpacked + walk.stream.position, file_bytes)
        at += 8 + size


class _Walk:
    """Through one top-level variable. Anything that is no array or string counts as None."""

    def __init__(self, chunks: Callable[[], Iterator[bytes]], order: str) -> None:
        self.chunks, self.order, self.stream = chunks, order, ByteStream(chunks())

    def matrix(self, path: str, depth: int) -> Iterator[Variable | None]:
        _check_depth(depth)
        kind, size, end = self._tag()
        flags = int(self._element()[0]) if kind == MATRIX and size else 0
        class_ = flags & 0xFF
        yield None
        if class_ in (CELL, STRUCTURE, CHARACTERS, *NUMBERS) and not flags & COMPLEX_OR_LOGICAL:
            shape, name = tuple(map(int, self._element())), self._element().tobytes().decode("latin-1")
            name, count = path or name, math.prod(shape[:32])
            if not 2 <= len(shape) <= 32 or min(shape) < 0:
                raise ValueError(shape)
            if class_ == CELL:
                for _ in range(count):
                    yield from self.matrix(name, depth + 1)
            elif class_ == STRUCTURE:
                fields = self._fields()
                for _ in range(count if fields else 0):
                    for field in fields:
                        yield from self.matrix(f"{name}.{field}", depth + 1)
            elif name:  # MATLAB keeps the insides of objects in an array without a name
                dtype = np.dtype(self.order + TYPES[self._tag()[0]])
                values = partial(self._values, self.stream.position, dtype)
                yield Variable(name, shape, values, class_ == CHARACTERS)
        if depth:
            self.stream.skip(end - self.stream.position)

    def _values(self, at: int, dtype: np.dtype, first: int, count: int, at_once: int) -> Iterator[np.ndarray]:
        stream = ByteStream(self.chunks())
        stream.skip(at + first * dtype.itemsize)
        return stream.arrays(dtype, count, at_once)

    def _tag(self) -> tuple[int, int, int]:
        """An element's type, size and end. One of up to 4 bytes has its size and type in one word."""
        (kind,) = struct.unpack(f"{self.order}I", self.stream.read(4))
        if kind >> 16:
            return kind & 0xFFFF, min(kind >> 16, 4), self.stream.position + 4
        (size,) = struct.unpack(f"{self.order}I", self.stream.read(4))
        return kind, size, self.stream.position + size + -size % 8

    def _element(self) -> np.ndarray:
        kind, size, end = self._tag()
        if size > LONGEST_TEXT:
            raise ValueError(size)
        return np.frombuffer(self.stream.read(end - self.stream.position)[:size], self.order + TYPES[kind])

    def _fields(self) -> list[str]:
        width, names = int(self._element()[0]), self._element().tobytes().decode("latin-1")
        return [names[i : i + width].partition("\0")[0] for i in range(0, len(names), width or 1)]


def _version_73(path: Path) -> Iterator[Variable | None]:
    """HDF5, in which the axes are reversed. Links, which could lead to other files, are not followed."""
    h5py = library("h5py", "a MATLAB 7.3 file")

    def values(key: str, first: int, count: int, at_once: int) -> Iterator[np.ndarray]:
        with h5py.File(path, "r") as file:
            dataset = file[key]
            width = dataset.shape[1]
            for at in range(first, first + count, at_once):
                size = min(at_once, first + count - at)
                row, column = divmod(at, width)
                if column + size <= width:
                    yield dataset[row, column : column + size]
                else:
                    yield dataset[row : -(-(at + size) // width)].ravel()[column : column + size]

    def walk(node: Any, name: str, depth: int) -> Iterator[Variable | None]:
        _check_depth(depth)
        yield None
        if isinstance(node, h5py.Group):
            for key in node:
                if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                    yield from walk(node[key], f"{name}.{key}".lstrip("."), depth + 1)
        elif node.ndim == 2 and not node.external and not node.is_virtual:
            check_unpacked(max(node.nbytes, 8 * math.prod(node.chunks or ())), path.stat().st_size)
            class_ = node.attrs.get("MATLAB_class", b"")
            if h5py.check_ref_dtype(node.dtype) and node.size <= MOST_VARIABLES:
                for reference in node[()].ravel():
                    yield from walk(node.file[reference], name, depth + 1)
            elif node.dtype.kind in "iuf" and class_ != b"logical":
                read = partial(_named_damage, partial(values, node.name))
                yield Variable(name, node.shape[::-1], read, class_ == b"char")

    with damage_named("MATLAB"), h5py.File(path, "r") as file:
        yield from walk(file, "", 0)


def _named_damage(values: Callable[..., Iterator[np.ndarray]], *span: int) -> Iterator[np.ndarray]:
    return with_damage_named("MATLAB", values(*span))
