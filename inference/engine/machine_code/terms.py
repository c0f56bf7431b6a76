"""Terms of a log-density as C functions, whose numbers reach them through a table of addresses."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..disk_cache import compiled_by
from ..polynomial import add_polynomial
from ..t_mixture import add_log_share

DOUBLES, WORDS = types.CPointer(types.float64), types.CPointer(types.int64)
TERM_SIGNATURE = types.int64(DOUBLES, DOUBLES, DOUBLES, WORDS)
"""A term takes (x, gradient, value, table), adds to `gradient` and `value`, and returns 1 unless it raised."""


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), code


@intrinsic
def doubles_at(_: Any, address: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], ir.DoubleType().as_pointer())

    return DOUBLES(types.int64), code


@intrinsic
def call_term(_: Any, function: Any, x: Any, gradient: Any, value: Any, table: Any) -> Any:
    """Calls a term. All five arguments are addresses."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        kind = ir.FunctionType(word, [word.as_pointer()] * 4)
        addresses = [builder.inttoptr(address, word.as_pointer()) for address in arguments[1:]]
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), addresses)

    return types.int64(*[types.int64] * 5), code


class CompiledTerm:
    """A compiled term with its numbers, which it keeps alive."""

    def __init__(self, function: Any, arrays: list[np.ndarray], *more_words: int) -> None:
        self.function, self.arrays = function, arrays
        words = [word for array in arrays for word in (array.ctypes.data, *array.shape)]
        self.table = np.array([*words, *more_words], dtype=np.int64)


def _share_term(x: Any, gradient: Any, value: Any, table: Any) -> int:
    numbers = numba.carray(doubles_at(table[0]), (table[1],))
    value[0] += add_log_share(numbers, numba.carray(x, (table[2],)), numba.carray(gradient, (table[2],)))
    return 1


def _polynomial_term(x: Any, gradient: Any, value: Any, table: Any) -> int:
    numbers = numba.carray(doubles_at(table[0]), (table[1],))
    value[0] += add_polynomial(numbers, numba.carray(x, (table[2],)), numba.carray(gradient, (table[2],)))
    return 1


@cache
def as_c_function(kernel: Callable[..., float]) -> Any:
    """The kernel with a term's signature, compiled only when a fit first needs it."""
    wrapper = {add_log_share: _share_term, add_polynomial: _polynomial_term}[kernel]
    return compiled_by(numba.cfunc, TERM_SIGNATURE)(wrapper)
