"""The terms of a log-density that Numba compiles. It is slow to load, so this is imported only when one is needed."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from pytensor.graph.basic import Variable

from ....models.arithmetic.disk_cache import compiled_by
from ..polynomial import add_polynomial
from ..t_mixture import add_log_share

DOUBLES, WORDS = types.CPointer(types.float64), types.CPointer(types.int64)
TERM_SIGNATURE = types.int64(DOUBLES, DOUBLES, DOUBLES, WORDS)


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


_log_share = compiled_by(numba.njit, error_model="numpy")(add_log_share)
_polynomial = compiled_by(numba.njit, error_model="numpy")(add_polynomial)
KERNELS: dict[Callable[..., float], Callable[..., float]] = {add_log_share: _log_share, add_polynomial: _polynomial}


def _share_term(x: Any, gradient: Any, value: Any, table: Any) -> int:
    numbers = numba.carray(doubles_at(table[0]), (table[1],))
    value[0] += _log_share(numbers, numba.carray(x, (table[2],)), numba.carray(gradient, (table[2],)))
    return 1


def _polynomial_term(x: Any, gradient: Any, value: Any, table: Any) -> int:
    numbers = numba.carray(doubles_at(table[0]), (table[1],))
    value[0] += _polynomial(numbers, numba.carray(x, (table[2],)), numba.carray(gradient, (table[2],)))
    return 1


@cache
def as_c_function(kernel: Callable[..., float]) -> Any:
    """The kernel with a term's signature, compiled only when a fit first needs it."""
    wrapper = {add_log_share: _share_term, add_polynomial: _polynomial_term}[kernel]
    # Numba's cache on disk watches only this file. Without a new name, an upgraded kernel would run as its old self.
    version = sha256(Path(kernel.__code__.co_filename).read_bytes()).hexdigest()[:16]
    wrapper.__qualname__ = f"{wrapper.__name__}_{version}"
    return compiled_by(numba.cfunc, TERM_SIGNATURE)(wrapper)


def through_numba(inputs: list[Variable], outputs: list[Variable]) -> Any:
    """Compiles any graph that PyTensor can, and keeps the code in PyTensor's disk cache."""
    from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src

    graph = pytensor.function(inputs, outputs, mode="NUMBA", on_unused_input="ignore").vm.jit_fn
    source = _wrapper_source(inputs[0].type.shape[0], inputs[1:])
    # PyTensor names a graph by a hash of all of it, or not at all when it cannot be cached safely.
    graph_key = CACHED_SRC_FUNCTIONS.get(graph.py_func)
    key = graph_key and sha256(f"{__name__}{graph_key}{pytensor.__version__}{source}".encode()).hexdigest()
    scope = {"__name__": __name__, "np": np, "carray": numba.carray, "pointer": pointer, "graph": graph}
    wrapper = compile_numba_function_src(source, "model", scope, cache_key=key)
    return numba.cfunc(TERM_SIGNATURE, cache=bool(key))(wrapper)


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
