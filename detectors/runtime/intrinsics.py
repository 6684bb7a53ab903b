"""What kernels need of the processor that Python cannot say, each beside a twin in plain Python.

The inner loop of a network's layer is LLVM vector code that keeps its sums in registers; the compiler's own
vectoriser stores them after every input. The vectors are LLVM's portable ones, so they compile for any
processor. Counting zero bits is one instruction.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

from detectors.runtime.records import INTERPRETED

Arrays = TypeVar("Arrays")

LANES = 16
FLOAT, INT32, INT64 = ir.FloatType(), ir.IntType(32), ir.IntType(64)


def _packed_floats(*arrays: Any) -> bool:
    return all(isinstance(a, types.Array) and a.dtype == types.float32 and a.layout == "C" for a in arrays)


def _repeated(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, value, INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(INT32, lanes), None))


def _at(builder: Any, data: Any, index: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _add_product(builder: Any, total: Any, one: Any, other: Any) -> None:
    kind, name = ir.FunctionType(one.type, [one.type] * 3), f"llvm.fmuladd.v{one.type.count}f32"
    multiply_add = cgutils.get_or_insert_function(builder.module, kind, name)
    builder.store(builder.call(multiply_add, [one, other, builder.load(total)]), total)


@contextmanager
def _short_loop(builder: Any, stop: Any, step: int) -> Iterator[Any]:
    """A loop from 0 that is not unrolled, which would only fill the instruction cache."""
    with cgutils.for_range_slice(builder, INT64(0), stop, INT64(step)) as (index, _):
        yield index
        body = builder.block
    hint = builder.module.add_metadata(["llvm.loop.unroll.disable"])
    loop = ir.MDValue(builder.module, [], str(len(builder.module.metadata)))
    loop.operands = (loop, hint)
    body.terminator.set_metadata("llvm.loop", loop)


def plain_tile(
    layer: np.ndarray, x: np.ndarray, step: int, out: np.ndarray, first: int, rows: int, columns: int
) -> None:
    """`columns` outputs of a network layer from `first` on, for `rows` inputs that begin `step` apart in `x`.

    `out` holds the rows of results one after another.
    """
    weights = layer[:, first : first + columns]
    for row in range(rows):
        inputs, at = x[row * step :][: len(layer) - 1], row * layer.shape[1] + first
        out[at : at + columns] = inputs @ weights[:-1] + weights[-1]


@intrinsic(prefer_literal=True)
def _vector_tile(_: Any, layer: Any, x: Any, step: Any, out: Any, first: Any, rows: Any, columns: Any) -> Any:
    """As `plain_tile`, where `rows` and `columns` are constants."""
    constant = isinstance(rows, types.IntegerLiteral) and isinstance(columns, types.IntegerLiteral)
    if not (_packed_floats(layer, x, out) and constant):
        return None
    vector = ir.VectorType(FLOAT, min(columns.literal_value, LANES))
    parts = range(0, columns.literal_value, LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        weights, inputs, outputs = (
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 1, 3)
        )
        height, width = cgutils.unpack_tuple(builder, weights.shape)
        bias = builder.sub(height, INT64(1))

        def tile_row(array: Any, index: Any) -> list[Any]:
            start = builder.add(builder.mul(index, width), values[4])
            return [_at(builder, array.data, builder.add(start, INT64(part)), vector) for part in parts]

        biases = [builder.load(part, align=4) for part in tile_row(weights, bias)]
        totals = [[cgutils.alloca_once_value(builder, b) for b in biases] for _ in range(rows.literal_value)]
        with _short_loop(builder, bias, 1) as index:
            factors = [builder.load(part, align=4) for part in tile_row(weights, index)]
            for row, sums in enumerate(totals):
                place = builder.add(builder.mul(INT64(row), values[2]), index)
                value = _repeated(builder, builder.load(builder.gep(inputs.data, [place])), vector.count)
                for total, factor in zip(sums, factors, strict=True):
                    _add_product(builder, total, value, factor)
        for row, sums in enumerate(totals):
            for total, part in zip(sums, tile_row(outputs, INT64(row)), strict=True):
                builder.store(builder.load(total), part, align=4)
        return context.get_dummy_value()

    return types.none(layer, x, types.int64, out, types.int64, rows, columns), generate


def plain_add_stretches(
    source: np.ndarray, shift: int, starts: np.ndarray, factors: np.ndarray, sums: np.ndarray, length: int
) -> None:
    """Add to `length` sums the stretch of `source` at each of `starts` plus `shift`, times its factor."""
    for start, factor in zip(starts, factors, strict=False):
        sums[:length] += factor * source.ravel()[start + shift :][:length]


@intrinsic(prefer_literal=True)
def _vector_add_stretches(
    _: Any, source: Any, shift: Any, starts: Any, factors: Any, sums: Any, length: Any
) -> Any:
    """As `plain_add_stretches`, where `length` is a constant."""
    packed = _packed_floats(source, factors, sums) and starts.dtype == types.int64 and starts.layout == "C"
    if not (packed and isinstance(length, types.IntegerLiteral)):
        return None
    size = length.literal_value
    parts = [(INT64(at), ir.VectorType(FLOAT, min(size - at, LANES))) for at in range(0, size, LANES)]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stretches, places, scales, outputs = (
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 2, 3, 4)
        )
        stored = [_at(builder, outputs.data, at, vector) for at, vector in parts]
        totals = [cgutils.alloca_once_value(builder, builder.load(part, align=4)) for part in stored]
        with _short_loop(builder, places.nitems, 1) as index:
            start = builder.add(builder.load(builder.gep(places.data, [index])), values[1])
            scale = builder.load(builder.gep(scales.data, [index]))
            for total, (at, vector) in zip(totals, parts, strict=True):
                stretch = builder.load(_at(builder, stretches.data, builder.add(start, at), vector), align=4)
                _add_product(builder, total, _repeated(builder, scale, vector.count), stretch)
        for total, part in zip(totals, stored, strict=True):
            builder.store(builder.load(total), part, align=4)
        return context.get_dummy_value()

    return types.none(source, types.int64, starts, factors, sums, length), generate


def plain_borrowed(arrays: Arrays) -> Arrays:
    """The same array, or tuples of them, without a count of references, which is slow to keep.

    Only for arrays that are sure to outlive the result: a kernel's own arguments, or what it will return.
    """
    return arrays


@intrinsic
def _uncounted(_: Any, arrays: Any) -> Any:
    def strip(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            parts = zip(kind.types, cgutils.unpack_tuple(builder, value), strict=True)
            return context.make_tuple(builder, kind, [strip(context, builder, *part) for part in parts])
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            array.meminfo = array.meminfo.type(None)
            return array._getvalue()
        return value

    return arrays(arrays), lambda context, builder, _, values: strip(context, builder, arrays, values[0])


def plain_leading_zeros(word: int) -> int:
    return 64 - int(word).bit_length()


def plain_trailing_zeros(word: int) -> int:
    return int(word & -word).bit_length() - 1


layer_tile = plain_tile if INTERPRETED else _vector_tile
add_stretches = plain_add_stretches if INTERPRETED else _vector_add_stretches
borrowed = plain_borrowed if INTERPRETED else _uncounted
leading_zeros = plain_leading_zeros if INTERPRETED else numbers.leading_zeros
trailing_zeros = plain_trailing_zeros if INTERPRETED else numbers.trailing_zeros
