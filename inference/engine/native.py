"""The log-density and its gradient as machine code.

A model's structure is compiled once. Its numbers reach the code through a table of addresses, so new data
and hyperparameters compile nothing. Everything else here is the same for every model, and is cached on disk.
"""

import ctypes
from collections.abc import Callable, Hashable
from functools import cache
from hashlib import sha256
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from pytensor.graph.basic import Variable
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src

from ...models.arithmetic.logspace import in_double_precision
from .polynomial import add_polynomial
from .t_mixture import add_log_share
from .template import Inputs, Slopes

DOUBLES, WORDS = types.CPointer(types.float64), types.CPointer(types.int64)
_TERM_SIGNATURE = types.int64(DOUBLES, DOUBLES, DOUBLES, WORDS)
"""A term of the log-density: (x, gradient, value, table). It adds to the middle two, and returns 1 unless it raised."""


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


class Term:
    """A compiled term with its numbers, which it keeps alive."""

    def __init__(self, function: Any, arrays: list[np.ndarray], *more_words: int) -> None:
        self.function, self.arrays = function, arrays
        words = [word for array in arrays for word in (array.ctypes.data, *array.shape)]
        self.table = np.array([*words, *more_words], dtype=np.int64)


class NativeModel:
    """One structure's log posterior, as a function of x and of the `others`."""

    @in_double_precision
    def __init__(self, x: Variable, others: dict[Hashable, Variable], log_density: Variable) -> None:
        self._needed, self._dim = list(others), x.type.shape[0]
        gradient = pt.grad(log_density, x, disconnected_inputs="ignore")
        inputs = [x, *others.values()]
        graph = pytensor.function(inputs, [log_density, gradient], mode="NUMBA", on_unused_input="ignore").vm.jit_fn
        source = _wrapper_source(self._dim, list(others.values()))
        # PyTensor names a graph by a hash of all of it, or not at all when it cannot be cached safely.
        graph_key = CACHED_SRC_FUNCTIONS.get(graph.py_func)
        key = graph_key and sha256(f"{graph_key}{pytensor.__version__}{source}".encode()).hexdigest()
        scope = {"__name__": __name__, "np": np, "carray": numba.carray, "pointer": pointer, "graph": graph}
        wrapper = compile_numba_function_src(source, "model", scope, cache_key=key)
        self._function = numba.cfunc(_TERM_SIGNATURE, cache=bool(key))(wrapper)

    def term(self, inputs: Inputs) -> Term:
        return Term(self._function, [np.array(inputs[name][..., 0], order="C") for name in self._needed])

    def slopes(self, inputs: Inputs) -> Slopes:
        term, dim = self.term(inputs), self._dim
        function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 4)(term.function.address)
        work = np.empty(2 * dim + 1)
        addresses = [*(work[start:].ctypes.data for start in (0, dim, 2 * dim)), term.table.ctypes.data]

        def at(x: np.ndarray, gradient: np.ndarray, _alive: Term = term) -> float:
            work[:dim], work[dim:] = x, 0.0
            succeeded = function(*addresses) == 1
            gradient[:] = work[dim:-1]
            return work[-1] if succeeded else np.nan

        return at


def _wrapper_source(dim: int, others: list[Variable]) -> str:
    arguments, offset = [f"carray(x, ({dim},))"], 0
    for variable in others:
        shape = "".join(f"table[{offset + 1 + axis}], " for axis in range(variable.ndim))
        arguments.append(f"carray(pointer(table[{offset}]), ({shape}), np.{variable.dtype.replace('bool', 'bool_')})")
        offset += 1 + variable.ndim
    return (
        "def model(x, gradient, value, table):\n"
        f"    log_density, slope = graph({', '.join(arguments)})\n"
        "    value[0] += log_density.item()\n"
        f"    for i in range({dim}):\n"
        "        gradient[i] += slope[i]\n"
        "    return 1\n"
    )


def _share_term(x: Any, gradient: Any, value: Any, table: Any) -> int:
    numbers = numba.carray(doubles_at(table[0]), (table[1],))
    value[0] += add_log_share(numbers, numba.carray(x, (table[2],)), numba.carray(gradient, (table[2],)))
    return 1


def _polynomial_term(x: Any, gradient: Any, value: Any, table: Any) -> int:
    numbers = numba.carray(doubles_at(table[0]), (table[1],))
    value[0] += add_polynomial(numbers, numba.carray(x, (table[2],)), numba.carray(gradient, (table[2],)))
    return 1


@cache
def _as_c_function(kernel: Callable[..., float]) -> Any:
    """Compiled only when a fit first needs it."""
    wrapper = {add_log_share: _share_term, add_polynomial: _polynomial_term}[kernel]
    return numba.cfunc(_TERM_SIGNATURE, cache=True)(wrapper)


def added_term(kernel: Callable[..., float], numbers: np.ndarray, dim: int) -> Term:
    return Term(_as_c_function(kernel), [numbers], dim)
