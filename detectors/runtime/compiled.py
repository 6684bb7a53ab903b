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
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import lower_cast

from detectors.runtime.simd import moments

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


class _SelfContained(JITCodeLibrary):
    """Machine code that calls its own copies of other kernels.

    Each copy is optimised anew and may round in its own way. Left alone, the linker picks whichever was
    loaded first, so the process that fills the cache would give other events than those that read it.
    """

    def _finalize_final_module(self) -> None:
        copies = [each for each in self._final_module.functions if each.linkage == Linkage.linkonce_odr]
        for each in copies:
            each.linkage = Linkage.internal
        super()._finalize_final_module()
        for each in copies:
            each.linkage = Linkage.linkonce_odr


class _Compiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _SelfContained(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


@lower_cast(numba.types.NestedArray, numba.types.Array)
def _field_as_array(_context: Any, _builder: Any, _field: Any, _array: Any, value: Any) -> Any:
    return value


def _plain(kind: numba.types.Type) -> numba.types.Type:
    if isinstance(kind, numba.types.NestedArray):
        return numba.types.Array(kind.dtype, kind.ndim, "C")
    return numba.types.unliteral(kind)


def _compiled(function: Function, fastmath: bool | set[str]) -> Function:
    # numba's cache notices a change only in a kernel's own file. Its files are named after the
    # function, so a stamp in the name keeps a kernel from outliving the callees and constants built in.
    function.__qualname__ += f"_{_stamp(function.__module__):x}"
    options = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(fastmath=fastmath, pipeline_class=_Compiler, **options)(function)
    # Or else it would be compiled anew for each constant and each size of field that a kernel passes to it.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: resolve(tuple(map(_plain, kinds)), named)
    return cast(Function, compiled)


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
