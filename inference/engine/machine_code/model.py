"""A model's log posterior and gradient as a compiled term."""

import ctypes
from collections.abc import Hashable, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from llvmlite import binding
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import toposort

from ....models.arithmetic.logspace import in_double_precision
from ..template import Inputs, NotUnderstood, Slopes
from .lengths import Length
from .loops import Loops
from .scalars import NeedsNumba
from .terms import TERM_SIGNATURE, CompiledTerm, pointer


class NativeModel:
    """One structure's log posterior, as a function of x and the `others`. New numbers need no new compiling."""

    @in_double_precision
    def __init__(self, x: Variable, others: dict[Hashable, Variable], log_density: Variable) -> None:
        self._others, self._dim = others, x.type.shape[0]
        self._equal: list[tuple[Length, Length]] = []
        inputs = [x, *others.values()]
        outputs = [log_density, pt.grad(log_density, x, disconnected_inputs="ignore")]
        has_quadrature = any(isinstance(name, tuple) and name[-1] == "nodes" for name in others)
        try:
            value, gradient = _inlined(outputs, {})
            loops = Loops(x, inputs[1:], value, gradient, stores_costly=has_quadrature)
            self._function, self.compiler = _compiled(loops), "LLVM"
            self._equal = list(loops.lengths.equalities())
        except NeedsNumba:
            self._function, self.compiler = _through_numba(inputs, outputs), "Numba"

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


class _Compiled(NamedTuple):
    address: int
    engine: Any
    """Kept because the code is freed with it."""


def _compiled(loops: Loops) -> _Compiled:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(opt=1, jit=True)
    module = binding.parse_assembly(str(loops.module))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return _Compiled(engine.get_function_address("term"), engine)


def _through_numba(inputs: list[Variable], outputs: list[Variable]) -> Any:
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
