"""Lossless compression of float32 samples.

Samples come from a converter, so they take few distinct values. Each lead is turned into integers, and
their differences are Huffman coded. Every bit survives, the sign of zero and NaN included.

>>> samples = (np.round(200 * np.sin(np.arange(5000) / 40)) / 200).astype("f4").reshape(-1, 1)
>>> blob = encode(samples, [(0, 5000)])
>>> len(blob) < samples.nbytes / 8, np.array_equal(decode(blob)[0], samples)
(True, True)
"""

import zlib

import msgspec
import numpy as np

Run = tuple[int, int]  # start and stop within a block

SCALES = (1, 200, 1000, 10_000)  # steps to the unit that are common enough to try before ranking


class _Lead(msgspec.Struct, array_like=True):
    """Integers that are the samples times `scale`, or indexes into `table`, or else the samples' bits."""

    planes: list[bytes]
    order: int
    scale: int = 0
    table: list[bytes] | None = None


class _Block(msgspec.Struct, array_like=True):
    runs: list[Run]
    leads: list[_Lead]


def encode(samples: np.ndarray, runs: list[Run]) -> bytes:
    """Compress the (n, leads) samples that fill `runs`, laid end to end."""
    leads = [_encode_lead(np.ascontiguousarray(lead, "<f4")) for lead in samples.T]
    return msgspec.msgpack.encode(_Block(runs, leads))


def decode(blob: bytes) -> tuple[np.ndarray, list[Run]]:
    block = msgspec.msgpack.decode(blob, type=_Block)
    return np.column_stack([_decode_lead(lead) for lead in block.leads]), block.runs


def _encode_lead(values: np.ndarray) -> _Lead:
    for scale in SCALES:
        if _steps(values[::61], scale) is not None and (steps := _steps(values, scale)) is not None:
            return _Lead(*_predict(steps), scale=scale)
    bits = _ordered(values.view("<i4"))
    table, ranks = np.unique(bits, return_inverse=True)
    if len(table) > len(values) // 2:
        return _Lead(*_predict(bits))
    return _Lead(*_predict(ranks.astype("<i4")), table=_pack(_difference(_difference(table))))


def _decode_lead(lead: _Lead) -> np.ndarray:
    integers = _integrate(_unpack(lead.planes), lead.order)
    if lead.scale:
        return (integers / lead.scale).astype("<f4")
    if lead.table is not None:
        integers = _integrate(_unpack(lead.table), 2)[integers]
    return _ordered(integers).view("<f4")


def _steps(values: np.ndarray, scale: int) -> np.ndarray | None:
    """The samples as whole steps of 1/scale, if that gives them back bit for bit."""
    with np.errstate(invalid="ignore"):
        steps = np.rint(values.astype("f8") * scale).astype("<i4")
    return steps if (steps / scale).astype("<f4").tobytes() == values.tobytes() else None


def _ordered(bits: np.ndarray) -> np.ndarray:
    """Map float bits to integers that rise with the value. It is its own inverse."""
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)


def _difference(integers: np.ndarray) -> np.ndarray:
    result = integers.copy()
    result[1:] -= integers[:-1]
    return result


def _integrate(integers: np.ndarray, order: int) -> np.ndarray:
    for _ in range(order):
        integers = np.cumsum(integers, dtype="<i4")
    return integers


def _predict(integers: np.ndarray) -> tuple[list[bytes], int]:
    """Pack the first or the second differences, whichever look smaller."""
    first = _difference(integers)
    second = _difference(first)
    costs = [np.log1p(np.abs(residual[::7].astype("f4"))).sum() for residual in (first, second)]
    return (_pack(first), 1) if costs[0] <= costs[1] else (_pack(second), 2)


def _pack(integers: np.ndarray) -> list[bytes]:
    """Fold the sign into the lowest bit, and deflate each byte plane that is in use."""
    folded = ((integers << 1) ^ (integers >> 31)).view("<u4")
    used = max(1, (int(folded.max()).bit_length() + 7) // 8)
    planes = []
    for plane in folded.view("u1").reshape(-1, 4).T[:used]:
        deflate = zlib.compressobj(strategy=zlib.Z_RLE)
        planes.append(deflate.compress(plane.tobytes()) + deflate.flush())
    return planes


def _unpack(planes: list[bytes]) -> np.ndarray:
    folded = np.frombuffer(zlib.decompress(planes[0]), "u1").astype("<u4")
    for index, plane in enumerate(planes[1:], 1):
        folded |= np.frombuffer(zlib.decompress(plane), "u1").astype("<u4") << 8 * index
    return (folded >> 1).view("<i4") ^ -(folded & 1).view("<i4")
