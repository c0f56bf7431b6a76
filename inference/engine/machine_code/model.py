"""A model's log posterior and gradient as a compiled term."""

import ctypes
from collections.abc import Hashable, Sequence

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import toposort

from ....models.arithmetic.logspace import in_double_precision
from ..batches import slices
from ..template import Inputs, NotUnderstood, Slopes
from .callbacks import at_points
from .compiling import CompiledTerm, compiled
from .lengths import Length
from .loops import Loops
from .scalars import NeedsNumba

_POINTS_AT_ONCE = 256
"""Python hears Ctrl-C only between calls."""


class NativeModel:
    """One structure's log posterior, as a function of x and the `others`. New numbers need no new compiling."""

    @in_double_precision
    def __init__(self, x: Variable, others: dict[Hashable, Variable], outputs: list[Variable]) -> None:
        """The `outputs` are the log posterior and its gradient."""
        self._others, self._dim = others, x.type.shape[0]
        self._equal: list[tuple[Length, Length]] = []
        inputs = [x, *others.values()]
        has_quadrature = any(isinstance(name, tuple) and name[-1] == "nodes" for name in others)
        try:
            value, gradient = _inlined(outputs, {})
            loops = Loops(x, inputs[1:], value, gradient, stores_costly=has_quadrature)
            self._function, self.compiler = compiled(loops.module), "LLVM"
            self._equal, self.calls_numba = list(loops.lengths.equalities()), loops.scalars.calls_numba
        except NeedsNumba:
            from .terms import through_numba

            self._function, self.compiler, self.calls_numba = through_numba(inputs, outputs), "Numba", True

    def term(self, inputs: Inputs) -> CompiledTerm:
        arrays = {each: np.array(inputs[name][..., 0], each.dtype, order="C") for name, each in self._others.items()}
        for pair in self._equal:
            if len({n if isinstance(n, int) else arrays[n[0]].shape[n[1]] for n in pair}) > 1:
                raise NotUnderstood("its arrays broadcast in a way that the machine code does not")
        return CompiledTerm(self._function, list(arrays.values()))

    def slopes(self, inputs: Inputs) -> Slopes:
        term, dim = self.term(inputs), self._dim
        function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 4)(term.function.address)
        work = np.empty(2 * dim + 1)
        addresses = [*(work[start:].ctypes.data for start in (0, dim, 2 * dim)), term.table.ctypes.data]

        def at(x: np.ndarray, gradient: np.ndarray, _alive: CompiledTerm = term) -> float:
            work[:dim], work[dim:] = x, 0.0
            succeeded = function(*addresses) == 1
            gradient[:] = work[dim:-1]
            return work[-1] if succeeded else np.nan

        return at

    def heights(self, inputs: Inputs, x: np.ndarray) -> np.ndarray:
        """The log posterior at points (..., dim)."""
        term, points = self.term(inputs), np.ascontiguousarray(x, dtype=float).reshape(-1, self._dim)
        values, unused = np.zeros(len(points)), np.zeros(self._dim)
        function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 7)(at_points().address)
        for some in slices(len(points), _POINTS_AT_ONCE):
            arrays = (each.ctypes.data for each in (points[some], unused, values[some]))
            function(term.function.address, term.table.ctypes.data, self._dim, len(values[some]), *arrays)
        return values.reshape(x.shape[:-1])


def _inlined(outputs: Sequence[Variable], known: dict[Variable, Variable]) -> list[Variable]:
    """The graph with each operation that is itself a graph written out."""
    for node in toposort(outputs, blockers=known):
        inputs = [known.get(each, each) for each in node.inputs]
        if isinstance(node.op, OpFromGraph):
            results = _inlined(node.op.inner_outputs, dict(zip(node.op.inner_inputs, inputs, strict=True)))
        elif type(node) is Apply:
            results = node.clone_with_new_inputs(inputs, strict=False).outputs
        else:
            results = node.op(*inputs, return_list=True)
        known.update(zip(node.outputs, results, strict=True))
    return [known.get(each, each) for each in outputs]
