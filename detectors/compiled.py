"""The decorator for compiled kernels, and the arithmetic that they share.

numba's cache notices a change only in the file that holds the kernel. So a kernel calls only kernels
of its own file and of this one; after editing this file, delete the `__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one element of a structured array, whose fields a kernel reads as attributes


def kernel(function: Function) -> Function:
    """Compile on first use and cache. Sums may be reordered; NaN and infinity keep their meaning."""
    fastmath = {"reassoc", "contract", "arcp", "nsz"}
    compile_ = numba.njit(cache=True, nogil=True, fastmath=fastmath, error_model="numpy")
    return cast(Function, compile_(function))


@kernel
def dot(a: np.ndarray, b: np.ndarray) -> np.float32:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def correlation(a: np.ndarray, b: np.ndarray) -> np.float32:
    """Pearson's r of two float32 arrays, or 0 where either is constant."""
    sum_a = sum_b = aa = bb = ab = np.float32(0)
    for i in range(len(a)):
        sum_a += a[i]
        sum_b += b[i]
        aa += a[i] * a[i]
        bb += b[i] * b[i]
        ab += a[i] * b[i]
    n = np.float32(len(a))
    spread = (aa - sum_a * sum_a / n) * (bb - sum_b * sum_b / n)
    if spread <= 1e-30:
        return np.float32(0)
    return np.float32(min(max((ab - sum_a * sum_b / n) / np.sqrt(spread), -1.0), 1.0))


@kernel
def dense(layer: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """One network layer in float32. `layer` is (inputs + 1, outputs); its last row is the bias."""
    n = len(x)
    for j in range(len(out)):
        out[j] = layer[n, j]
    for i in range(0, n - 3, 4):
        a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
        for j in range(len(out)):
            out[j] += a * layer[i, j] + b * layer[i + 1, j] + c * layer[i + 2, j] + d * layer[i + 3, j]
    for i in range(n - n % 4, n):
        for j in range(len(out)):
            out[j] += x[i] * layer[i, j]


@kernel
def dense_relu(layer: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    dense(layer, x, out)
    for j in range(len(out)):
        out[j] = max(out[j], np.float32(0))


@kernel
def sigmoid(x: float) -> float:
    return 1.0 / (1.0 + np.exp(-x))
