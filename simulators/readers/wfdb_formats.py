"""The ways in which WFDB signal files pack their integers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Packing(NamedTuple):
    """`samples` integers take `size` bytes, and `decode` turns rows of that many bytes into them."""

    size: int
    samples: int
    bits: int  # the most negative value of this width marks a missing sample
    decode: Callable[[np.ndarray], np.ndarray]


def signed(values: np.ndarray, bits: int) -> np.ndarray:
    """The low bits of each value, as two's complement."""
    sign = 1 << (bits - 1)
    return ((values & (2 * sign - 1)) ^ sign) - sign


def little_endian_24(rows: np.ndarray) -> np.ndarray:
    low, middle, high = rows.astype(np.int32).T
    return signed(low | middle << 8 | high << 16, 24)


def _format_212(rows: np.ndarray) -> np.ndarray:
    first, shared, second = rows.astype(np.int16).T
    return signed(np.column_stack([first | shared << 8, second | (shared & 0xF0) << 4]), 12)


def _format_310(rows: np.ndarray) -> np.ndarray:
    first, second = rows.view("<u2").astype(np.int32).T
    return signed(np.column_stack([first >> 1, second >> 1, first >> 11 | (second >> 11) << 5]), 10)


def _format_311(rows: np.ndarray) -> np.ndarray:
    return signed(rows.view("<i4") >> np.array([0, 10, 20]), 10)


DIFFERENCES = 8
PACKINGS = {
    DIFFERENCES: Packing(1, 1, 32, lambda rows: rows.view("i1")),
    16: Packing(2, 1, 16, lambda rows: rows.view("<i2")),
    24: Packing(3, 1, 24, little_endian_24),
    32: Packing(4, 1, 32, lambda rows: rows.view("<i4")),
    61: Packing(2, 1, 16, lambda rows: rows.view(">i2")),
    80: Packing(1, 1, 8, lambda rows: rows.astype(np.int16) - 128),
    160: Packing(2, 1, 16, lambda rows: rows.view("<u2").astype(np.int32) - 32768),
    212: Packing(3, 2, 12, _format_212),
    310: Packing(4, 3, 10, _format_310),
    311: Packing(4, 3, 10, _format_311),
}
FLAC_BITS = {508: 8, 516: 16, 524: 24}


def unpack(data: bytes, packing: Packing) -> np.ndarray:
    """The integers in `data`, in order. A last group that is cut short is filled with zeros."""
    padded = data + bytes(-len(data) % packing.size)
    return packing.decode(np.frombuffer(padded, np.uint8).reshape(-1, packing.size)).ravel()
