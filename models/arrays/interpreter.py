"""Run a PyTensor graph in NumPy, at many points at once and with nothing to compile.

Every value carries two trailing batch axes after its own axes. Most operations do not notice them;
one that is not listed here runs through PyTensor's own Python code, a point at a time.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
import scipy.special
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, elemwise, extra_ops, math, special, subtensor
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from ...data.errors import FitError

BATCH = (1, 1)


class Program:
    """`outputs` as a function of `inputs`, on arrays that end in two batch axes."""

    def __init__(self, inputs: Sequence[Variable], outputs: Sequence[Variable]) -> None:
        place = {variable: index for index, variable in enumerate(inputs)}
        self._constants: list[Any] = []

        def find(variable: Variable) -> int:
            if variable not in place:
                value = variable.data if isinstance(variable, Constant) else None
                place[variable] = len(inputs) + len(self._constants)
                self._constants.append(batched(value) if _is_numeric(variable) else value)
            return place[variable]

        nodes = list(toposort(outputs, blockers=inputs))
        wiring = [([find(v) for v in node.inputs], [find(v) for v in node.outputs]) for node in nodes]
        self._outputs = [find(variable) for variable in outputs]
        # Dropping each array after its last use keeps the working set in the processor's cache.
        last_use = {index: step for step, (reads, _) in enumerate(wiring) for index in reads}
        self._steps = []
        for step, (node, (reads, writes)) in enumerate(zip(nodes, wiring, strict=True)):
            spent = [index for index in reads if last_use[index] == step and index not in self._outputs]
            self._steps.append((_kernel(node), reads, writes, spent))

    def __call__(self, *inputs: np.ndarray) -> list[np.ndarray]:
        values = [*inputs, *self._constants]
        with np.errstate(all="ignore"):
            for kernel, reads, writes, spent in self._steps:
                result = kernel(*[values[index] for index in reads])
                if len(writes) == 1:
                    values[writes[0]] = result
                else:
                    for index, value in zip(writes, result, strict=True):
                        values[index] = value
                for index in spent:
                    values[index] = None
        return [values[index] for index in self._outputs]


def batched(value: Any) -> np.ndarray:
    """The same value at every point."""
    return np.asarray(value)[..., None, None]


def run_node(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    """One operation on plain values, without batch axes."""
    if isinstance(node.op, elemwise.Elemwise) and (ufunc := _scalar_kernel(node.op.scalar_op, node)):
        with np.errstate(all="ignore"):
            return [np.asarray(ufunc(*inputs))]
    if isinstance(node.op, OpFromGraph):
        known = dict(zip(node.op.inner_inputs, inputs, strict=True))
        for inner in toposort(node.op.inner_outputs):
            values = [v.data if isinstance(v, Constant) else known[v] for v in inner.inputs]
            known.update(zip(inner.outputs, run_node(inner, values), strict=True))
        return [v.data if isinstance(v, Constant) else known[v] for v in node.op.inner_outputs]
    results: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, list(inputs), results)
    return [result[0] for result in results]


def _is_numeric(variable: Variable) -> bool:
    return isinstance(variable.type, pt.TensorType | ps.ScalarType)


def _kernel(node: Apply) -> Callable[..., Any]:
    op, ndim = node.op, getattr(node.inputs[0].type, "ndim", 0) if node.inputs else 0
    dtype = getattr(node.outputs[0].type, "dtype", None)
    match op:
        case elemwise.Elemwise() if ufunc := _scalar_kernel(op.scalar_op, node):
            return ufunc
        case elemwise.DimShuffle():
            kept = [axis for axis in op.new_order if axis != "x"]
            dropped = [axis for axis in range(ndim) if axis not in kept]
            order = (*dropped, *kept, ndim, ndim + 1)
            index = (0,) * len(dropped) + tuple(None if axis == "x" else slice(None) for axis in op.new_order)
            return lambda x: x.transpose(order)[index]
        case elemwise.CAReduce() if type(op.scalar_op) in _REDUCERS:
            axes = tuple(range(ndim)) if op.axis is None else tuple(op.axis)
            reducer = _REDUCERS[type(op.scalar_op)]
            return lambda x: reducer.reduce(x, axis=axes, dtype=dtype)
        case TypeCastingOp() | basic.ScalarFromTensor() | basic.TensorFromScalar() | SpecifyShape():
            return lambda x, *_: x
        case CheckAndRaise():
            return lambda x, *holds: x if all(map(np.all, holds)) else _point_by_point(node, [x, *holds])
        case special.LogAddExp():
            return lambda *terms: reduce(_log_add_exp, terms)
        case OpFromGraph():
            inner = Program(op.inner_inputs, op.inner_outputs)
            return inner if len(node.outputs) > 1 else lambda *inputs: inner(*inputs)[0]
        case basic.MakeVector() if node.inputs:
            return lambda *items: np.stack(np.broadcast_arrays(*items))
        case basic.Join():
            return lambda *parts: np.concatenate(_common_batch(parts), axis=op.axis)
        case extra_ops.CumOp() if op.axis is not None:
            return lambda x: (np.cumsum if op.mode == "add" else np.cumprod)(x, axis=op.axis % ndim)
        case math.Dot() if ndim == node.inputs[1].type.ndim == 2:
            return lambda a, b: np.einsum("ij...,jk...->ik...", a, b)
        case Shape():
            return lambda x: batched(np.array(x.shape[:-2], dtype=np.int64))
        case Shape_i():
            return lambda x: batched(x.shape[op.i])
        case Reshape():
            return lambda x, to: x.reshape((*to[..., 0, 0], *x.shape[-2:]))
        case basic.Alloc():
            return lambda x, *to: np.broadcast_to(x, (*(length.item() for length in to), *x.shape[-2:]))
        case subtensor.Subtensor() | subtensor.AdvancedSubtensor():
            return lambda x, *indices: _index(node, x, indices)
    return lambda *inputs: _point_by_point(node, inputs)


def _index(node: Apply, x: np.ndarray, indices: Sequence[np.ndarray]) -> Any:
    if any(index.shape[-2:] != BATCH for index in indices):
        return _point_by_point(node, [x, *indices])
    plain = [index[..., 0, 0][()] for index in indices]
    return x[tuple(subtensor.unflatten_index_variables(plain, node.op.idx_list))]


def _point_by_point(node: Apply, inputs: Sequence[Any]) -> Any:
    numeric = [_is_numeric(variable) for variable in node.inputs]
    arrays = iter(_common_batch([x for x, is_array in zip(inputs, numeric, strict=True) if is_array]))
    inputs = [next(arrays) if is_array else x for x, is_array in zip(inputs, numeric, strict=True)]
    batch = inputs[numeric.index(True)].shape[-2:] if any(numeric) else BATCH
    results = [
        run_node(node, [x[..., i, j] if is_array else x for x, is_array in zip(inputs, numeric, strict=True)])
        for i, j in np.ndindex(batch)
    ]
    if len({tuple(np.shape(value) for value in result) for result in results}) > 1:
        raise FitError("An array's length depends on the parameters, as x[x > 0] does. Use pm.math.where instead.")
    stacked = [np.stack(values, axis=-1) for values in zip(*results, strict=True)]
    outputs = [values.reshape(*values.shape[:-1], *batch) for values in stacked]
    return outputs if len(outputs) > 1 else outputs[0]


def _common_batch(arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    batch = np.broadcast_shapes(*(x.shape[-2:] for x in arrays))
    return [np.broadcast_to(x, x.shape[:-2] + batch) for x in arrays]


def _log_add_exp(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """As `np.logaddexp`, from operations that NumPy vectorises: several times faster."""
    larger = np.maximum(a, b)
    total = np.minimum(a, b) - larger
    np.log1p(np.exp(total, out=total), out=total)
    return np.fmax(np.add(total, larger, out=total), larger, out=total)


_REDUCERS: dict[type, np.ufunc] = {
    ps.Add: np.add,
    ps.Mul: np.multiply,
    ps.Maximum: np.maximum,
    ps.Minimum: np.minimum,
    ps.AND: np.bitwise_and,
    ps.OR: np.bitwise_or,
}
_SCALAR_KERNELS: dict[type, Callable[..., np.ndarray]] = {
    ps.Identity: lambda x: x,
    ps.Second: lambda like, x: np.broadcast_arrays(like, x)[1],
    ps.Clip: lambda x, low, high: np.where(x < low, low, np.minimum(x, high)),
    ps.Reciprocal: lambda x: 1.0 / x,
    ps.math.Softplus: lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    ps.math.Log1mexp: lambda x: np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}


def _scalar_kernel(op: Any, node: Apply) -> Callable[..., np.ndarray] | None:
    dtype = node.outputs[0].type.dtype
    if isinstance(op, ps.Cast):
        return lambda x: np.asarray(x).astype(dtype)
    if type(op) in _REDUCERS and len(node.inputs) != 2:
        return lambda *terms: reduce(_REDUCERS[type(op)], terms)
    if kernel := _SCALAR_KERNELS.get(type(op)) or getattr(op, "on_arrays", None):
        return kernel
    name, arity, results = getattr(op, "nfunc_spec", None) or ("", 0, 0)
    if (arity, results) != (len(node.inputs), 1):
        return None
    library = scipy.special if name.startswith("scipy.special.") else np
    ufunc = getattr(library, name.rpartition(".")[2], None)
    if ufunc and dtype.startswith("float") and all("float" not in v.type.dtype for v in node.inputs[-2:]):
        # NumPy would take the logarithm of a small integer in half precision.
        return lambda *inputs: ufunc(*(np.asarray(x, dtype=dtype) for x in inputs))
    return ufunc
