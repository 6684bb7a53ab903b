"""Two inner loops written as LLVM vector code, for kernels to call.

A beat is a few dozen numbers, and the compiler's own vectoriser leaves loops that short mostly scalar.
These run several times faster. The vectors are LLVM's portable ones, so they compile for any processor.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16
FLOAT, INT32, INT64 = ir.FloatType(), ir.IntType(32), ir.IntType(64)
VECTOR, MASK = ir.VectorType(FLOAT, LANES), ir.VectorType(ir.IntType(1), LANES)
FLAGS = ("reassoc", "contract", "nsz")


def _packed_floats(*arrays: Any) -> bool:
    return all(isinstance(a, types.Array) and a.dtype == types.float32 and a.layout == "C" for a in arrays)


def _repeated(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, value, INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(INT32, lanes), None))


def _call(builder: Any, name: str, result: Any, *arguments: Any, flags: tuple[str, ...] = ()) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, name), arguments, fastmath=flags
    )


def _at(builder: Any, data: Any, index: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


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


@intrinsic
def moments(_: Any, a: Any, b: Any) -> Any:
    """Sums of a, b, a*a, b*b and a*b over len(a), for contiguous float32. Unused ones cost nothing."""
    if not _packed_floats(a, b):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = [
            context.make_array(t)(context, builder, v) for t, v in zip(signature.args, values, strict=True)
        ]
        length, zero = builder.extract_value(arrays[0].shape, 0), ir.Constant(VECTOR, None)
        whole = builder.and_(length, INT64(-LANES))
        sums = [cgutils.alloca_once_value(builder, zero) for _ in range(5)]

        def add(x: Any, y: Any) -> None:
            products = [builder.fmul(p, q, flags=FLAGS) for p, q in ((x, x), (y, y), (x, y))]
            for total, term in zip(sums, [x, y, *products], strict=True):
                builder.store(builder.fadd(builder.load(total), term, flags=FLAGS), total)

        with _short_loop(builder, whole, LANES) as index:
            add(*[builder.load(_at(builder, array.data, index, VECTOR), align=4) for array in arrays])
        rest = _repeated(builder, builder.trunc(builder.sub(length, whole), INT32), LANES)
        mask = builder.icmp_signed("<", ir.Constant(rest.type, list(range(LANES))), rest)
        tails = [_at(builder, array.data, whole, VECTOR) for array in arrays]
        add(
            *[
                _call(builder, "llvm.masked.load.v16f32.p0", VECTOR, tail, INT32(4), mask, zero)
                for tail in tails
            ]
        )
        reduce = "llvm.vector.reduce.fadd.v16f32"
        totals = [_call(builder, reduce, FLOAT, FLOAT(0), builder.load(total), flags=FLAGS) for total in sums]
        return context.make_tuple(builder, signature.return_type, totals)

    return types.UniTuple(types.float32, 5)(a, b), generate


@intrinsic(prefer_literal=True)
def layer_tile(_: Any, layer: Any, x: Any, step: Any, out: Any, first: Any, rows: Any, columns: Any) -> Any:
    """`columns` outputs of a network layer from `first` on, for `rows` inputs that begin `step` apart in `x`.

    `rows` and `columns` are constants, so the sums stay in registers. `out` is the first row of results.
    """
    constant = isinstance(rows, types.IntegerLiteral) and isinstance(columns, types.IntegerLiteral)
    if not (_packed_floats(layer, x, out) and constant):
        return None
    vector = ir.VectorType(FLOAT, min(columns.literal_value, LANES))
    parts = range(0, columns.literal_value, LANES)
    multiply_add = f"llvm.fmuladd.v{vector.count}f32"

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
                    added = _call(builder, multiply_add, vector, value, factor, builder.load(total))
                    builder.store(added, total)
        for row, sums in enumerate(totals):
            for total, part in zip(sums, tile_row(outputs, INT64(row)), strict=True):
                builder.store(builder.load(total), part, align=4)
        return context.get_dummy_value()

    return types.none(layer, x, types.int64, out, types.int64, rows, columns), generate
