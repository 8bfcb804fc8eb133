"""Sixteen numbers at once, for kernels.

A loop that LLVM vectorises by itself spends more on its checks and remainders than on a row of thirty numbers. These
operations go straight to the machine's vector registers, whatever their width. None of them checks its bounds.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from piggo.core.compiling.jit import inlined

Lanes: TypeAlias = Any  # exists only inside kernels

LANES = 16
TILE = 8  # a transposed square's side
_CACHE_LINE = 64  # bytes
_INDEX = ir.IntType(32)


@inlined
def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def padded_zeros(rows: int, columns: int) -> np.ndarray:
    """A matrix whose rows hold whole lanes, and start on cache lines."""
    width = padded(columns)
    if width and width % 128 == 0:  # such rows would all compete for the same few places in the cache
        width += LANES
    buffer = np.zeros(rows * width + _CACHE_LINE // 8)
    start = -buffer.ctypes.data % _CACHE_LINE // 8
    return buffer[start : start + rows * width].reshape(rows, width)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


_lanes = _LanesType()


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), LANES))


def _place(context: Any, builder: Any, kind: Any, matrix: Any, row: Any, column: Any, count: int = LANES) -> Any:
    """A pointer to `count` numbers, from matrix[row, column] on."""
    if kind != types.float64[:, ::1]:
        raise TypeError(f"lanes need a contiguous matrix, not {kind}")
    array = context.make_array(kind)(context, builder, matrix)
    first = cgutils.get_item_pointer(context, builder, kind, array, [row, column])
    return builder.bitcast(first, ir.VectorType(ir.DoubleType(), count).as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(picks)), picks))


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(ir.DoubleType(), LANES), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, value, _INDEX(0)), empty, [0] * LANES)


def _intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """For the type checker, which cannot know that the first argument is Numba's to fill."""
    return extending.intrinsic(function)


@_intrinsic
def zeros(typing: Any) -> Any:
    return _lanes(), lambda context, builder, signature, arguments: _repeat(builder, ir.DoubleType()(0.0))


@_intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_place(context, builder, matrix, *arguments), align=8)

    return _lanes(matrix, types.intp, types.intp), emit


@_intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _place(context, builder, matrix, *arguments[:3]), align=8)

    return types.none(matrix, types.intp, types.intp, _lanes), emit


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    """Between lanes, or between a number on the left and lanes."""

    @_intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = arguments[0] if left == _lanes else _repeat(builder, arguments[0])
            return getattr(builder, instruction)(first, arguments[1], flags=["contract"])

        return _lanes(left if left == _lanes else types.float64, _lanes), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202  (Numba compares the signatures)
        return (lambda left, right: apply(left, right)) if right == _lanes else None

    for operation in operators:
        extending.overload(operation, jit_options={"forceinline": True})(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")


def _tile(context: Any, builder: Any, kind: Any, matrix: Any, row: Any, column: Any) -> list[Any]:
    return [_place(context, builder, kind, matrix, builder.add(row, row.type(i)), column, TILE) for i in range(TILE)]


def _transposed(builder: Any, places: list[Any]) -> list[Any]:
    """Three rounds exchange the off-diagonal single numbers, pairs and fours."""
    rows = [builder.load(place, align=8) for place in places]
    for size in (1, 2, 4):
        upper = [TILE + j - size if j & size else j for j in range(TILE)]
        lower = [TILE + j if j & size else j + size for j in range(TILE)]
        for i in (i for i in range(TILE) if not i & size):
            pair = rows[i], rows[i + size]
            rows[i], rows[i + size] = _shuffle(builder, *pair, upper), _shuffle(builder, *pair, lower)
    return rows


def _tile_mover(both_ways: bool) -> Callable[..., Any]:
    @_intrinsic
    def move(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            array, i, j = arguments
            here, there = _tile(context, builder, matrix, array, i, j), _tile(context, builder, matrix, array, j, i)
            moves = list(zip(_transposed(builder, here), there))
            if both_ways:
                moves += zip(_transposed(builder, there), here)
            for value, place in moves:
                builder.store(value, place, align=8)

        return types.none(matrix, types.intp, types.intp), emit

    return move


# (matrix, row, column): copy the tile there to its mirror image across the diagonal, or exchange the two.
mirror_tile, swap_tiles = _tile_mover(False), _tile_mover(True)
