"""Every use of numba's internals, and why each is there. pyproject.toml bounds numba and llvmlite for them.

1. A kernel that another kernel calls becomes LLVM code only. It gets no machine code, Python wrapper or cache
   entry of its own, which saves a third of the compile time.
2. A kernel that Python calls keeps private copies of all that it calls. Each copy is optimised anew and may
   round in its own way. Left alone, the linker would pick whichever copy was loaded first, and the process
   that fills the cache would give other events than those that read it.
3. Constants and array fields are passed on as plain numbers and arrays. Otherwise a kernel is compiled anew
   for each constant and each size of field that it is given, which takes a quarter longer.
4. Machine code is kept by `cache.py`. numba's own cache misses a change in a callee's file, and refuses a
   folder that it can read but not write.
5. The cycle collector rests while a kernel compiles, since it would only walk the compiler's live objects.

`python -m benchmarks.against` measures a change to any of these. `intrinsics.py` holds what is written as
LLVM code, and `python -m benchmarks.layers` sets that beside a plain loop. The once-a-second rules are
kernels too: in Python, each watcher alone takes longer than the whole Monitor does.
"""

import gc
import pickle
import sys
from collections.abc import Callable
from typing import Any

import llvmlite
import numba
from llvmlite.binding import Linkage
from numba import types
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.serialize import dumps
from numba.extending import lower_cast

from detectors.runtime.cache import Shelf


class _EntryLibrary(JITCodeLibrary):
    def _finalize_final_module(self) -> None:  # 2
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._finalize_final_module()


class _EntryCompiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _EntryLibrary(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


class _CalleeLibrary(JITCodeLibrary):
    def _finalize_final_module(self) -> None:  # 1
        self._finalized = True


class _CalleeCompiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), "callee")
        self.state.flags.no_compile = True


class _Callee(CPUDispatcher):
    def add_overload(self, result: Any) -> None:
        key = object()  # numba finds a callee by its Python wrapper, and this has none
        self.targetctx.insert_user_function(key, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result._replace(entry_point=key)


def _plain(kind: Any) -> Any:  # 3
    if isinstance(kind, types.NestedArray):
        return types.Array(kind.dtype, kind.ndim, "C")
    return types.unliteral(kind)


@lower_cast(types.NestedArray, types.Array)
def _field_as_array(_context: Any, _builder: Any, _field: Any, _array: Any, value: Any) -> Any:
    return value


def machine() -> str:
    """All but the source on which machine code depends."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    return str(
        (processor, sys.version_info[:2], numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK)
    )


class _Cache(NullCache):  # 4
    def __init__(self, function: Callable[..., Any]) -> None:
        self._shelf = Shelf(function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        code = self._shelf.read(f"{signature} {machine()}")
        return code and CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # an address of this process is no use to another
            self._shelf.write(f"{signature} {machine()}", dumps(result._reduce()))


class Kernel(CPUDispatcher):
    """A function that is compiled when Python first calls it, together with the kernels that it calls."""

    def __init__(self, function: Callable[..., Any], fastmath: bool | set[str]) -> None:
        options = {"nopython": True, "fastmath": fastmath, "error_model": "numpy", "no_cfunc_wrapper": True}
        super().__init__(function, {}, options | {"nogil": True}, _EntryCompiler)
        self._callee = _Callee(function, {}, options | {"no_cpython_wrapper": True}, _CalleeCompiler)
        self._cache = _Cache(function)

    def get_call_template(self, kinds: Any, named: Any) -> Any:
        return self._callee.get_call_template(tuple(map(_plain, kinds)), named)

    def get_overload(self, signature: Any) -> Any:
        return self._callee.get_overload(signature)

    def compile(self, signature: Any) -> Any:  # 5
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if collecting:
                gc.enable()
