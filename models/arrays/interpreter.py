"""Run a PyTensor graph in NumPy, at many points at once and with nothing to compile.

Every value carries two trailing batch axes after its own axes. Most operations do not notice them;
one that has no kernel runs through PyTensor's own Python code, a point at a time.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor import config
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort

from ...data.errors import FitError
from .kernels import BATCH, NoBatchedForm, batched, common_batch, elementwise_kernel, kernel_of

_changing_compiler = threading.RLock()
"""A lock of its own, since a fit's worker threads come here while the fit holds the main one."""


class Program:
    """`outputs` as a function of `inputs`, on arrays that end in two batch axes. Shared variables are read once."""

    def __init__(self, inputs: Sequence[Variable], outputs: Sequence[Variable]) -> None:
        place = {variable: index for index, variable in enumerate(inputs)}
        self._constants: list[Any] = []

        def find(variable: Variable) -> int:
            if variable not in place:
                value = variable.data if isinstance(variable, Constant) else None
                value = variable.get_value() if isinstance(variable, SharedVariable) else value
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


def run_node(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    """One operation on plain values, without batch axes."""
    if ufunc := elementwise_kernel(node):
        with np.errstate(all="ignore"):
            return [np.asarray(ufunc(*inputs))]
    if isinstance(node.op, OpFromGraph):
        known = dict(zip(node.op.inner_inputs, inputs, strict=True))
        for inner in toposort(node.op.inner_outputs):
            values = [v.data if isinstance(v, Constant) else known[v] for v in inner.inputs]
            known.update(zip(inner.outputs, run_node(inner, values), strict=True))
        return [v.data if isinstance(v, Constant) else known[v] for v in node.op.inner_outputs]
    storage = {variable: [value] for variable, value in zip(node.inputs, inputs, strict=True)}
    computed = {variable: [True] for variable in node.inputs} | {variable: [False] for variable in node.outputs}
    storage |= {variable: [None] for variable in node.outputs}
    # An operation with a graph inside would otherwise wait for a C compiler.
    with np.errstate(all="ignore"), _changing_compiler, config.change_flags(cxx=""):
        node.op.make_thunk(node, storage, computed, [], impl="py")()
    return [storage[variable][0] for variable in node.outputs]


def _is_numeric(variable: Variable) -> bool:
    return isinstance(variable.type, pt.TensorType | ps.ScalarType)


def _kernel(node: Apply) -> Callable[..., Any]:
    kernel = kernel_of(node)
    if kernel is None and isinstance(node.op, OpFromGraph):
        inner = Program(node.op.inner_inputs, node.op.inner_outputs)
        return inner if len(node.outputs) > 1 else lambda *inputs: inner(*inputs)[0]
    if kernel is not None and elementwise_kernel(node):
        return kernel

    def run(*inputs: Any) -> Any:
        try:
            return kernel(*inputs) if kernel else _point_by_point(node, inputs)
        except NoBatchedForm:
            return _point_by_point(node, inputs)

    return run


def _point_by_point(node: Apply, inputs: Sequence[Any]) -> Any:
    numeric = [_is_numeric(variable) for variable in node.inputs]
    arrays = iter(common_batch([x for x, is_array in zip(inputs, numeric, strict=True) if is_array]))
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
