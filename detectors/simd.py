"""Two inner loops written as LLVM vector code, for kernels to call.

A beat is a few dozen numbers, and the compiler's own vectoriser leaves loops that short mostly scalar.
These run several times faster. The vectors are LLVM's portable ones, so they compile for any processor.
"""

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

        with cgutils.for_range_slice(builder, INT64(0), whole, INT64(LANES)) as (index, _):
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
def layer_columns(_: Any, layer: Any, x: Any, out: Any, first: Any, count: Any) -> Any:
    """`count` outputs of a network layer, from `first` on. `count` is a constant; sums stay in registers."""
    if not (_packed_floats(layer, x, out) and isinstance(count, types.IntegerLiteral)):
        return None
    vector = ir.VectorType(FLOAT, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        weights, inputs, outputs = (
            context.make_array(t)(context, builder, v)
            for t, v in zip(signature.args[:3], values, strict=False)
        )
        rows, columns = builder.extract_value(inputs.shape, 0), builder.extract_value(weights.shape, 1)

        def row(index: Any) -> Any:
            place = builder.add(builder.mul(index, columns), values[3])
            return builder.load(_at(builder, weights.data, place, vector), align=4)

        total = cgutils.alloca_once_value(builder, row(rows))
        with cgutils.for_range(builder, rows) as loop:
            value = _repeated(builder, builder.load(builder.gep(inputs.data, [loop.index])), vector.count)
            term = builder.fmul(value, row(loop.index), flags=FLAGS)
            builder.store(builder.fadd(builder.load(total), term, flags=FLAGS), total)
        builder.store(builder.load(total), _at(builder, outputs.data, values[3], vector), align=4)
        return context.get_dummy_value()

    return types.none(layer, x, out, types.int64, count), generate
