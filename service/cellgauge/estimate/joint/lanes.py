"""One filter's numbers, stored so that a loop over filters compiles to vector instructions.

A block is a table with a row per quantity and a column, or lane, for each of 32 filters. In a
kernel a `Lane` points at one column: `cell.soc` is a row by name, `cell[i]` a row by number, and
`cell[i, j]` an entry of the covariance. A view of the column would do the same, but numba takes
several times as long to compile its subscripts.
"""

import operator
from typing import Any, Protocol

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import imputils
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model

from cellgauge.estimate.joint.state import BLOCK, LANES, ROWS, At

_DOUBLES, _INDEX = ir.DoubleType().as_pointer(), ir.IntType(64)


class Lane(Protocol):
    def __getattr__(self, name: str) -> float: ...
    def __setattr__(self, name: str, value: float) -> None: ...
    def __getitem__(self, index: int | tuple[int, int]) -> float: ...
    def __setitem__(self, index: int | tuple[int, int], value: float) -> None: ...


class _LaneType(types.Type):  # type: ignore[misc]
    dtype = np.dtype("f8")
    size = dtype.itemsize * ((ROWS - 1) * LANES + 1)  # from its first row to its last

    def is_alone_among(self, arguments: tuple[Any, ...]) -> bool:
        """Whether a function has no other way to a block: see `lean_compiler`."""
        return sum(map(_ways_to_a_block, arguments)) == 1


def _ways_to_a_block(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_ways_to_a_block, kind))
    return int(
        (kind.dtype if isinstance(kind, types.Array) else kind) in (_LANE, from_dtype(BLOCK))
    )


_LANE = _LaneType("Lane")
register_model(_LaneType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _block(_: Any, blocks: Any, number: Any) -> Any:
    """The first lane of a block in an array of them."""

    def code(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = context.make_array(blocks)(context, builder, given[0]).data
        return _step(builder, builder.bitcast(data, _DOUBLES), given[1], ROWS * LANES)

    return _LANE(blocks, types.int64), code


def _lane(_: Any, first: Any, number: Any) -> Any:
    """A lane of the block that begins at `first`."""
    return _LANE(_LANE, types.int64), lambda _, builder, __, given: _step(
        builder, given[0], given[1], 1
    )


block: Any = intrinsic(_block)
lane: Any = intrinsic(_lane)


def _step(builder: Any, pointer: Any, count: Any, stride: int) -> Any:
    return builder.gep(pointer, [builder.mul(count, _INDEX(stride))], inbounds=True)


def _address(builder: Any, pointer: Any, index: Any) -> Any:
    if index.type != _INDEX:  # a pair of states: see `state.entry`
        i, j = builder.extract_value(index, 0), builder.extract_value(index, 1)
        high = builder.select(builder.icmp_signed("<", i, j), j, i)
        low = builder.sub(builder.add(i, j), high)
        above = builder.lshr(builder.mul(high, builder.add(high, _INDEX(1))), _INDEX(1))
        index = builder.add(builder.add(above, low), _INDEX(At.covariance))
    return _step(builder, pointer, index, LANES)


@templates.infer_getattr
class _Names(templates.AttributeTemplate):  # type: ignore[misc]
    key = _LaneType

    def generic_resolve(self, _: Any, name: str) -> Any:
        return types.float64 if name in At._fields else None


class _Subscripts(templates.AbstractTemplate):  # type: ignore[misc]
    def generic(self, given: Any, _: Any) -> Any:
        if given[0] != _LANE:
            return None
        pair = isinstance(given[1], types.BaseTuple)
        index = types.UniTuple(types.int64, 2) if pair else types.int64
        if len(given) == 2:
            return types.float64(_LANE, index)
        return types.none(_LANE, index, types.float64)


def _get_named(_: Any, builder: Any, __: Any, pointer: Any, name: str) -> Any:
    return builder.load(_address(builder, pointer, _INDEX(getattr(At, name))))


def _set_named(_: Any, builder: Any, __: Any, given: Any, name: str) -> None:
    builder.store(given[1], _address(builder, given[0], _INDEX(getattr(At, name))))


def _get(_: Any, builder: Any, __: Any, given: Any) -> Any:
    return builder.load(_address(builder, *given))


def _set(context: Any, builder: Any, _: Any, given: Any) -> Any:
    builder.store(given[2], _address(builder, *given[:2]))
    return context.get_dummy_value()


templates.infer_global(operator.getitem)(_Subscripts)
templates.infer_global(operator.setitem)(_Subscripts)
imputils.lower_getattr_generic(_LaneType)(_get_named)
imputils.lower_setattr_generic(_LaneType)(_set_named)
lower_builtin(operator.getitem, _LaneType, types.Any)(_get)
lower_builtin(operator.setitem, _LaneType, types.Any, types.Any)(_set)
