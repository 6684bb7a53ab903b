"""The decorators for compiled kernels, and the arithmetic that they share."""

import re
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from detectors.simd import layer_columns, moments

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one element of a structured array, whose fields a kernel reads as attributes
Box = Any  # a record's `base`, an array of one: passing that from Python costs a tenth of passing the record


@cache
def _source(module: str) -> bytes:
    path = getattr(sys.modules.get(module), "__file__", None)
    return Path(path).read_bytes() if path else b""


@cache
def _stamp(module: str) -> int:
    """A checksum of a module's source and of all that it imports from this package."""
    found = [module]
    for name in found:
        imported = re.findall(rb"^from (detectors\.[\w.]+) import", _source(name), re.MULTILINE)
        found += sorted({other.decode() for other in imported} - set(found))
    return zlib.crc32(b"".join(map(_source, found)))


def _compiled(function: Function, fastmath: bool | set[str]) -> Function:
    # numba's cache notices a change only in a kernel's own file. Its files are named after the
    # function, so a stamp in the name keeps a kernel from outliving the callees and constants built in.
    function.__qualname__ += f"_{_stamp(function.__module__):x}"
    return cast(
        Function, numba.njit(cache=True, nogil=True, fastmath=fastmath, error_model="numpy")(function)
    )


def kernel(function: Function) -> Function:
    """Compile on first use and cache. Sums may be reordered; NaN and infinity keep their meaning."""
    return _compiled(function, {"reassoc", "contract", "arcp", "nsz"})


def exact_kernel(function: Function) -> Function:
    """For loops as long as a packet: arithmetic stays as written, so rounding ignores packet size."""
    return _compiled(function, False)


def finite_kernel(function: Function) -> Function:
    """For numbers that are never NaN or infinite, which lets a search for extremes be vectorised."""
    return _compiled(function, True)


@kernel
def contrast(a: float, b: float) -> float:
    """Compares two sizes without a unit: -1 if `a` is far the smaller, 0 if equal, 1 if far the larger."""
    return (a - b) / (a + b + 1e-30)


@kernel
def vertex(before: float, at: float, after: float) -> float:
    """Where a parabola through three points peaks, as an offset from the middle one."""
    bend = before - 2 * at + after
    return min(max(0.5 * (before - after) / bend, -0.5), 0.5) if bend < 0 else 0.0


@kernel
def copy(source: np.ndarray, out: np.ndarray) -> None:
    """`out[:] = source` for one dimension, which compiles many times quicker."""
    for i in range(len(source)):
        out[i] = source[i]


@finite_kernel
def extremes(x: np.ndarray) -> tuple[float, float]:
    """Smallest and largest of finite values."""
    low = high = x[0]
    for i in range(len(x)):
        low = x[i] if x[i] < low else low
        high = x[i] if x[i] > high else high
    return low, high


@kernel
def extent(x: np.ndarray) -> float:
    low, high = extremes(x)
    return high - low


@kernel
def rank(x: np.ndarray, k: int) -> float:
    """The k-th smallest of a few values, counting from 0."""
    best = np.inf
    for i in range(len(x)):
        at_most = 0
        for j in range(len(x)):
            at_most += x[j] <= x[i]
        if at_most > k:
            best = min(best, x[i])
    return best


@kernel
def dot(a: np.ndarray, b: np.ndarray) -> np.float32:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def correlation(a: np.ndarray, b: np.ndarray) -> np.float32:
    """Pearson's r of two contiguous float32 arrays, or 0 where either is constant."""
    sum_a, sum_b, aa, bb, ab = moments(a, b)
    n = np.float32(len(a))
    spread = (aa - sum_a * sum_a / n) * (bb - sum_b * sum_b / n)
    if spread <= 1e-30:
        return np.float32(0)
    return np.float32(min(max((ab - sum_a * sum_b / n) / np.sqrt(spread), -1.0), 1.0))


@kernel
def dense(layer: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """One network layer in contiguous float32. `layer` is (inputs + 1, outputs); its last row is the bias."""
    done = 0
    while len(out) - done >= 64:
        layer_columns(layer, x, out, done, 64)
        done += 64
    if len(out) - done >= 48:
        layer_columns(layer, x, out, done, 48)
        done += 48
    if len(out) - done >= 32:
        layer_columns(layer, x, out, done, 32)
        done += 32
    while len(out) - done >= 8:
        layer_columns(layer, x, out, done, 8)
        done += 8
    for j in range(done, len(out)):
        total = layer[len(x), j]
        for i in range(len(x)):
            total += x[i] * layer[i, j]
        out[j] = total


@kernel
def dense_relu(layer: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    dense(layer, x, out)
    for j in range(len(out)):
        out[j] = max(out[j], np.float32(0))


@kernel
def pool(per_lead: np.ndarray, leads: int, out: np.ndarray) -> None:
    """The mean and then the maximum over the first rows, so that lead order and number do not matter."""
    n = per_lead.shape[1]
    for j in range(n):
        a, b = per_lead[0, j], per_lead[leads - 1, j]
        out[j] = np.float32(0.5) * (a + b)
        out[n + j] = max(a, b)


@kernel
def sigmoid(x: float) -> float:
    return 1.0 / (1.0 + np.exp(-x))
