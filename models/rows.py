"""A short row of numbers that compiled code holds in vector registers.

Numba leaves loops of a few steps unvectorised, and such loops take most of our time. A row is an
LLVM vector, which each processor splits to suit its own registers. Its width is part of its type, so it is
taken from the length of a tuple, and matrices are padded with zeros to one of a few widths.

These functions can be called only from compiled code, on C-contiguous arrays of doubles. They check no
bounds: row `at` of an array is the `at`-th run of that many numbers in its memory.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from .validation import Array

LINE = 8  # doubles in a cache line
NEGLIGIBLE = 1e-150  # the square of anything smaller is subnormal, and slow
LANE = ir.IntType(32)
FUSED = ("contract", "nsz")  # lets a product and a sum be one instruction

# Numba supplies each operation's first argument, so its signature is not the one that callers use.
operation = cast(Callable[[Any], Callable[..., Any]], intrinsic)


class Row(types.Type):
    def __init__(self, width: int) -> None:
        self.width, self.vector = width, ir.VectorType(ir.DoubleType(), width)
        super().__init__(f"Row({width})")


@register_model(Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: Row) -> None:
        super().__init__(manager, row, row.vector)


def zeros(order: int, multiple: int) -> tuple[float, ...]:
    """A tuple as long as `order`, rounded up to a multiple. Each length is compiled apart."""
    return (0.0,) * (order + -order % multiple)


def aligned(*shape: int) -> Array:
    """Zeros that begin on a cache line, so that rows straddle as few lines as they can."""
    size = math.prod(shape)
    space = np.zeros(size + LINE)
    first = -(space.ctypes.data // space.itemsize) % LINE
    return space[first : first + size].reshape(shape)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, at: Any, row: Row, rows: int = 1) -> Any:
    """To block `at` of an array that is made of blocks of `rows` rows."""
    data = context.make_array(kind)(context, builder, array).data
    first = builder.gep(data, [builder.mul(at, at.type(row.width * rows))])
    return builder.bitcast(first, row.vector.as_pointer())


def _pointers(builder: Any, first: Any, row: Row) -> list[Any]:
    """To each row of a square matrix. LLVM would round the stride of a vector up to a power of two."""
    numbers = builder.bitcast(first, ir.DoubleType().as_pointer())
    return [
        builder.bitcast(builder.gep(numbers, [LANE(i * row.width)]), first.type) for i in range(row.width)
    ]


def _repeated(builder: Any, number: Any, row: Row) -> Any:
    first = builder.insert_element(row.vector(None), number, LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(LANE, row.width)(None))


def _add(builder: Any, total: Any, factor: Any, other: Any, row: Row) -> Any:
    term = builder.fmul(_repeated(builder, factor, row), other, flags=FUSED)
    return builder.fadd(total, term, flags=FUSED)


@operation
def filled(_: Any, width: Any, number: Any) -> Any:
    """A row as wide as the tuple `width`, with `number` throughout."""
    row = Row(len(width))
    return row(width, types.float64), lambda _, builder, __, given: _repeated(builder, given[1], row)


@operation
def load(_: Any, width: Any, array: Any, at: Any) -> Any:
    """Row `at` of `array`."""
    row = Row(len(width))

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.load(_pointer(context, builder, array, given[1], given[2], row), align=8)

    return row(width, array, types.intp), emit


@operation
def store(_: Any, array: Any, at: Any, row: Any) -> Any:
    """Overwrite row `at` of `array`."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        builder.store(given[2], _pointer(context, builder, array, given[0], given[1], row), align=8)

    return types.void(array, types.intp, row), emit


@operation
def flushed(_: Any, row: Any) -> Any:
    """The row, with zero for whatever is negligible or negative."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        small = builder.fcmp_ordered("<", given[0], row.vector([NEGLIGIBLE] * row.width))
        return builder.select(small, row.vector(None), given[0])

    return row(row), emit


@operation
def add(_: Any, row: Any, factor: Any, other: Any) -> Any:
    """`row + factor * other`."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        return _add(builder, given[0], given[1], given[2], row)

    return row(row, types.float64, row), emit


@operation
def scaled(_: Any, row: Any, factor: Any) -> Any:
    """`factor * row`."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        return builder.fmul(given[0], _repeated(builder, given[1], row))

    return row(row, types.float64), emit


@operation
def dot(_: Any, row: Any, other: Any) -> Any:
    """The sum of the products."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        double = ir.DoubleType()
        name, kind = f"llvm.vector.reduce.fadd.v{row.width}f64", ir.FunctionType(double, [double, row.vector])
        total = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(total, [double(-0.0), builder.fmul(*given)], fastmath=("reassoc",))

    return types.float64(row, row), emit


@operation
def times(_: Any, row: Any, matrices: Any, at: Any) -> Any:
    """`row @ matrices[at]`."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        first = _pointer(context, builder, matrices, given[1], given[2], row, row.width)
        sums = [row.vector(None)] * 2  # each addition waits for the last, so two sums run side by side
        for i, pointer in enumerate(_pointers(builder, first, row)):
            factor = builder.extract_element(given[0], LANE(i))
            sums[i % 2] = _add(builder, sums[i % 2], factor, builder.load(pointer, align=8), row)
        return builder.fadd(*sums)

    return row(row, matrices, types.intp), emit


@operation
def add_outer(_: Any, matrices: Any, at: Any, column: Any, row: Any) -> Any:
    """`matrices[at] += outer(column, row)`."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        first = _pointer(context, builder, matrices, given[0], given[1], row, row.width)
        for i, pointer in enumerate(_pointers(builder, first, row)):
            factor = builder.extract_element(given[2], LANE(i))
            builder.store(
                _add(builder, builder.load(pointer, align=8), factor, given[3], row), pointer, align=8
            )

    return types.void(matrices, types.intp, row, row), emit
