"""Lossless compression of float32 samples.

Samples come from a converter, so they take few distinct values. Each lead is turned into integers for
`rice` to pack. Every bit survives, the sign of zero and NaN included.

>>> samples = (np.round(200 * np.sin(np.arange(5000) / 40)) / 200).astype("f4").reshape(-1, 1)
>>> blob = encode(samples, [(0, 5000)])
>>> len(blob) < samples.nbytes / 8, np.array_equal(decode(blob)[0], samples)
(True, True)
"""

import zlib

import msgspec
import numpy as np

from detectors.runtime.compiled import exact_kernel
from stream.store import rice
from stream.store.errors import StoreError

Run = tuple[int, int]  # start and stop within a block
Line = tuple[float, float]  # offset and slope

SCALES = (1, 200, 1000, 10_000)  # steps to the unit that are common enough to try before fitting


class _Lead(msgspec.Struct, array_like=True):
    """Integers that are the samples times `scale`, or places on `line`, or else the samples' bits."""

    integers: bytes
    scale: int = 0
    line: Line | None = None
    table: bytes = b""  # how far the bits of each distinct sample are from the line


class _Block(msgspec.Struct, array_like=True):
    runs: list[Run]
    leads: list[_Lead]


def encode(samples: np.ndarray, runs: list[Run]) -> bytes:
    """Compress the (n, leads) samples that fill `runs`, laid end to end."""
    leads = [_encode_lead(np.ascontiguousarray(lead, "<f4")) for lead in samples.T]
    body = msgspec.msgpack.encode(_Block(runs, leads))
    return zlib.crc32(body).to_bytes(4) + body


def decode(blob: bytes) -> tuple[np.ndarray, list[Run]]:
    if zlib.crc32(blob[4:]).to_bytes(4) != blob[:4]:
        raise StoreError("a block of samples fails its checksum")
    block = msgspec.msgpack.decode(blob[4:], type=_Block)
    count = sum(stop - start for start, stop in block.runs)
    return np.column_stack([_decode_lead(lead, count) for lead in block.leads]), block.runs


def warm_up() -> None:
    """Compile or load the kernels, so that the first block does not hold up a write."""
    decode(encode(np.zeros((1, 1), "f4"), [(0, 1)]))


def _encode_lead(values: np.ndarray) -> _Lead:
    steps = np.empty(len(values), np.int32)
    for scale in SCALES:
        if _count_steps(values, scale, steps):
            return _Lead(rice.pack(steps), scale=scale)
    bits = _ordered(values.view(np.int32))
    table, ranks = np.unique(bits, return_inverse=True)
    if len(table) > len(values) // 2:
        return _Lead(rice.pack(bits))
    places, line = _fit_grid(_ordered(table).view(np.float32))
    return _Lead(rice.pack(places[ranks]), line=line, table=rice.pack(table - _bits_on(line, places)))


def _fit_grid(levels: np.ndarray) -> tuple[np.ndarray, Line]:
    """Rising integers for the distinct values of a lead, and a line that nearly maps them back."""
    finite = np.isfinite(levels)
    gaps = np.ones(len(levels))
    if finite.sum() < 3:
        return np.cumsum(gaps).astype(np.int32), (0.0, 0.0)
    values = levels[finite].astype(np.float64)
    spacing = np.diff(values)
    step = np.partition(spacing, len(spacing) // 10)[len(spacing) // 10] or 1.0
    gaps[np.flatnonzero(finite)[1:]] = np.rint(spacing / step).clip(1, 2**16)
    places = np.cumsum(gaps)
    centred = places[finite] - places[finite].mean()
    slope = (centred * values).sum() / (centred * centred).sum()
    return places.astype(np.int32), (float(values.mean() - slope * places[finite].mean()), float(slope))


def _bits_on(line: Line, places: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return _ordered((line[0] + line[1] * places).astype(np.float32).view(np.int32))


def _decode_lead(lead: _Lead, count: int) -> np.ndarray:
    integers = rice.unpack(lead.integers, count)
    if lead.scale:
        return np.copysign((integers ^ (integers >> 31)) / lead.scale, integers).astype(np.float32)
    if lead.line:
        places, ranks = np.unique(integers, return_inverse=True)
        integers = (rice.unpack(lead.table, len(places)) + _bits_on(lead.line, places))[ranks]
    return _ordered(integers).view(np.float32)


@exact_kernel
def _count_steps(values: np.ndarray, scale: int, steps: np.ndarray) -> bool:
    """Whether whole steps of 1/scale give every sample back. Negative ones count from -1, which is -0.0."""
    for i in range(len(values)):
        size = np.float64(abs(values[i]))
        count = np.rint(size * scale)
        if not count < 2**31 or np.float32(count / scale) != size:
            return False
        steps[i] = np.int32(count) ^ -np.int32(np.signbit(values[i]))
    return True


def _ordered(bits: np.ndarray) -> np.ndarray:
    """Map float bits to integers that rise with the value. It is its own inverse."""
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)
