"""A graph that our own loops cannot take, compiled by Numba. That is slow to load, so this is imported only then."""

from hashlib import sha256
from typing import Any

import numba
import numpy as np
import pytensor
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from pytensor.graph.basic import Variable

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
