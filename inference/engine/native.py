"""The log-density and its gradient as machine code, for the samplers.

A model's structure is compiled once. Its numbers reach the code through a table of addresses, so new data
and hyperparameters compile nothing. Everything else here is the same for every model, and is cached on disk.
"""

from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src

from ..search.importance import DEGREES_OF_FREEDOM, TMixture
from .density import Density
from .templates import Template

DOUBLES = types.CPointer(types.float64)
_MODEL_SIGNATURE = types.int64(DOUBLES, DOUBLES, DOUBLES, types.int64)
_RECOVERABLE = 1
"""Tells nutpie to treat the step as a divergence."""


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), code


@intrinsic
def _call_model(_: Any, function: Any, x: Any, gradient: Any, value: Any, table: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, doubles = ir.IntType(64), ir.DoubleType().as_pointer()
        kind = ir.FunctionType(word, [doubles, doubles, doubles, word])
        addresses = [builder.inttoptr(address, doubles) for address in arguments[1:4]]
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [*addresses, arguments[4]])

    return types.int64(types.int64, types.int64, types.int64, types.int64, types.int64), code


def _compile_model(template: Template, dim: int) -> tuple[Any, list[Any]]:
    """A C function of (x, gradient, value, table) that returns 1 unless the graph raised."""
    needed, [log_density] = template.stabilised(["posterior"])
    needed = [name for name in needed if name != "x"]
    x, others = template.inputs["x"], [template.inputs[name] for name in needed]
    gradient = pt.grad(log_density, x, disconnected_inputs="ignore")
    compiled = pytensor.function([x, *others], [log_density, gradient], mode="NUMBA", on_unused_input="ignore")
    arguments, offset = [f"carray(x, ({dim},))"], 0
    for variable in others:
        shape = "".join(f"table[{offset + 1 + axis}], " for axis in range(variable.ndim))
        arguments.append(f"carray(pointer(table[{offset}]), ({shape}), np.{variable.dtype.replace('bool', 'bool_')})")
        offset += 1 + variable.ndim
    source = (
        "def model(x, gradient, value, address):\n"
        f"    table = carray(pointer(address), ({offset},), np.int64)\n"
        f"    log_density, slope = graph({', '.join(arguments)})\n"
        "    value[0] = log_density.item()\n"
        f"    for i in range({dim}):\n"
        "        gradient[i] = slope[i]\n"
        "    return 1\n"
    )
    # PyTensor names a graph by a hash of all of it, or not at all when it cannot be cached safely.
    graph = compiled.vm.jit_fn
    graph_key = CACHED_SRC_FUNCTIONS.get(graph.py_func)
    key = graph_key and sha256(f"{graph_key}{pytensor.__version__}{source}".encode()).hexdigest()
    scope = {"__name__": __name__, "np": np, "carray": numba.carray, "pointer": pointer, "graph": graph}
    wrapper = compile_numba_function_src(source, "model", scope, cache_key=key)
    return numba.cfunc(_MODEL_SIGNATURE, cache=bool(key))(wrapper), needed


@dataclass(frozen=True)
class Target:
    """What one run of a sampler explores: the posterior, or one mode's part of it, at x = centre + root @ z.

    A mode's part is the posterior times the share that its components have in `partition`. The shares sum
    to 1 everywhere, so the parts add up to the posterior exactly.
    """

    density: Density
    centre: np.ndarray
    root: np.ndarray | None
    partition: TMixture | None = None
    own: np.ndarray | None = None

    def place(self, z: np.ndarray) -> np.ndarray:
        return self.centre + (z if self.root is None else z @ self.root.T)

    def table(self) -> tuple[np.ndarray, list[Any]]:
        """The table that `log_target` reads, and everything that it points to, which must be kept alive."""
        template, dim = self.density.template, self.density.dim
        if "native" not in template.compiled:
            template.compiled["native"] = _compile_model(template, dim)
        function, needed = template.compiled["native"]
        arrays = [np.array(self.density.inputs[name][..., 0], order="C") for name in needed]
        inputs = np.array([word for a in arrays for word in (a.ctypes.data, *a.shape)], dtype=np.int64)
        frame = np.r_[self.centre, [] if self.root is None else self.root.ravel()]
        parts = np.empty((0, 2 + dim + dim * dim))
        if self.partition is not None and self.own is not None:
            inverse = np.linalg.inv(self.partition.root[0]).reshape(len(self.own), -1)
            parts = np.ascontiguousarray(
                np.c_[self.own, self.partition.log_constants()[0], self.partition.centre[0], inverse]
            )
        words = [
            function.address,
            inputs.ctypes.data,
            frame.ctypes.data,
            len(frame),
            parts.ctypes.data,
            len(parts),
        ]
        return np.array([*words, DEGREES_OF_FREEDOM], dtype=np.int64), [function, arrays, inputs, frame, parts]


@numba.njit(cache=True, error_model="numpy")
def _add_log_share(parts: np.ndarray, degrees: int, x: np.ndarray, gradient: np.ndarray) -> float:
    dim = len(x)
    power = (degrees + dim) / 2
    own = every = 0.0
    own_slope, every_slope, z = np.zeros(dim), np.zeros(dim), np.empty(dim)
    for k in range(len(parts)):
        distance = degrees
        for i in range(dim):
            z[i] = 0.0
            for j in range(dim):
                z[i] += parts[k, 2 + dim + i * dim + j] * (x[j] - parts[k, 2 + j])
            distance += z[i] * z[i]
        term = np.exp(parts[k, 1] - parts[0, 1] - power * np.log(distance))
        own, every = own + parts[k, 0] * term, every + term
        for i in range(dim):
            for j in range(dim):
                slope = -2 * power * term / distance * z[i] * parts[k, 2 + dim + i * dim + j]
                own_slope[j] += parts[k, 0] * slope
                every_slope[j] += slope
    for j in range(dim):
        gradient[j] += own_slope[j] / own - every_slope[j] / every
    return np.log(own / every)


@numba.njit(cache=True, error_model="numpy")
def log_target(table: np.ndarray, z: np.ndarray, slope: np.ndarray) -> float:
    """The target's log-density at z, or NaN. Its gradient goes in `slope`."""
    dim = len(z)
    frame = numba.carray(pointer(table[2]), (table[3],), np.float64)
    turned = table[3] > dim
    work = np.empty(2 * dim + 1)
    x, gradient = work[:dim], work[dim : 2 * dim]
    for i in range(dim):
        x[i] = frame[i] if turned else frame[i] + z[i]
        for j in range(dim if turned else 0):
            x[i] += frame[dim + i * dim + j] * z[j]
    address = np.int64(work.ctypes.data)
    if _call_model(table[0], address, address + 8 * dim, address + 16 * dim, table[1]) != 1:
        return np.nan
    value = work[2 * dim]
    if table[5]:
        parts = numba.carray(pointer(table[4]), (table[5], 2 + dim + dim * dim), np.float64)
        value += _add_log_share(parts, table[6], x, gradient)
    for j in range(dim):
        slope[j] = 0.0 if turned else gradient[j]
        for i in range(dim if turned else 0):
            slope[j] += frame[dim + i * dim + j] * gradient[i]
    return value


@numba.cfunc(types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, types.voidptr), cache=True)
def nutpie_log_density(dim: int, z: Any, slope: Any, value: Any, table: Any) -> int:
    value[0] = log_target(numba.carray(table, (7,), np.int64), numba.carray(z, (dim,)), numba.carray(slope, (dim,)))
    total = value[0]
    for i in range(dim):
        total += slope[i]
    return 0 if np.isfinite(total) else _RECOVERABLE


@numba.cfunc(types.int64(types.int64, types.int64, DOUBLES, DOUBLES, types.voidptr), cache=True)
def nutpie_keep_point(dim: int, kept: int, z: Any, out: Any, table: Any) -> int:
    for i in range(dim):
        out[i] = z[i]
    return 0
