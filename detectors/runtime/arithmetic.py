"""The arithmetic that kernels share."""

from typing import Any

import numpy as np

from detectors.runtime.compiled import finite_kernel, kernel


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
def moments(a: np.ndarray, b: np.ndarray) -> tuple[Any, ...]:
    """Sums of a, b, a*a, b*b and a*b over len(a)."""
    sum_a = sum_b = aa = bb = ab = np.float32(0)
    for i in range(len(a)):
        sum_a, sum_b = sum_a + a[i], sum_b + b[i]
        aa, bb, ab = aa + a[i] * a[i], bb + b[i] * b[i], ab + a[i] * b[i]
    return sum_a, sum_b, aa, bb, ab


@kernel
def correlation_of(count: int, sum_a: Any, sum_b: Any, aa: Any, bb: Any, ab: Any) -> np.float32:
    """Pearson's r from `moments`, or 0 where either side is constant."""
    n = np.float32(count)
    spread = (aa - sum_a * sum_a / n) * (bb - sum_b * sum_b / n)
    if spread <= 1e-30:
        return np.float32(0)
    return np.float32(min(max((ab - sum_a * sum_b / n) / np.sqrt(spread), -1.0), 1.0))


@kernel
def correlation(a: np.ndarray, b: np.ndarray) -> np.float32:
    return correlation_of(len(a), *moments(a, b))
