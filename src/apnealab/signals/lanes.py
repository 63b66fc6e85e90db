"""Four 64-bit words as one value in compiled code, which LLVM maps to the processor's vector registers.

numba vectorises only loops over consecutive elements, and not the rows that a table look-up picks.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 4
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, LANES)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.int64)
    return builder.bitcast(builder.gep(data, [builder.mul(row, _WORD(LANES))]), _VECTOR.as_pointer())


def _load(_context: Any, table: Any, row: Any) -> Any:
    return _lanes(table, row), lambda *call: call[1].load(_address(*call), align=8)


def _store(_context: Any, table: Any, row: Any, _value: Any) -> Any:
    def emit(*call: Any) -> None:
        call[1].store(call[3][2], _address(*call), align=8)

    return types.void(table, row, _lanes), emit


def _spread(_context: Any, _word: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = _VECTOR(None)
        for lane in range(LANES):
            vector = builder.insert_element(vector, arguments[0], _WORD(lane))
        return vector

    return _lanes(types.int64), emit


def _count_bits(_context: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        count = cgutils.get_or_insert_function(builder.module, kind, f"llvm.ctpop.v{LANES}i64")
        return builder.call(count, arguments)

    return _lanes(_lanes), emit


def _total(_context: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        result = _WORD(0)
        for lane in range(LANES):
            result = builder.add(result, builder.extract_element(arguments[0], _WORD(lane)))
        return result

    return types.int64(_lanes), emit


def _lane_by_lane(instruction: str) -> Callable[..., Any]:
    def operation(_context: Any, _left: Any, _right: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda _c, builder, _s, pair: getattr(builder, instruction)(*pair)

    operation.__name__ = instruction
    return operation


#: ``load(table, row)`` and ``store(table, row, value)`` take a C-ordered array of rows of ``LANES`` words.
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
#: The same integer in every lane.
spread: Any = intrinsic(_spread)
count_bits: Any = intrinsic(_count_bits)
#: The sum of the lanes.
total: Any = intrinsic(_total)
add: Any = intrinsic(_lane_by_lane("add"))
both: Any = intrinsic(_lane_by_lane("and_"))
differing: Any = intrinsic(_lane_by_lane("xor"))
shifted_down: Any = intrinsic(_lane_by_lane("lshr"))
