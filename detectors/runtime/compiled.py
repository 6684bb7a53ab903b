"""The decorators for kernels. With NUMBA_DISABLE_JIT=1 they leave a function as the Python that it is."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from detectors.runtime.compiler import Kernel
from detectors.runtime.records import INTERPRETED

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function, fastmath: bool | set[str]) -> Function:
    return function if INTERPRETED else cast(Function, Kernel(function, fastmath))


def kernel(function: Function) -> Function:
    """Compile on first use and cache. Sums may be reordered; NaN and infinity keep their meaning."""
    return _compiled(function, {"reassoc", "contract", "arcp", "nsz"})


def exact_kernel(function: Function) -> Function:
    """For loops as long as a packet: arithmetic stays as written, so rounding ignores packet size."""
    return _compiled(function, False)


def finite_kernel(function: Function) -> Function:
    """For numbers that are never NaN or infinite, which lets a search for extremes be vectorised."""
    return _compiled(function, True)
