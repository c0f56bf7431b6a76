"""Split a graph into its structure and its numbers, so that equal structures share compiled code.

Whatever depends on no input is worked out beforehand. If it comes from the user's model (data or a
hyperparameter) it becomes a further input, a slot; otherwise its value is part of the structure. The steps are
the whole graph that remains, operation by operation, so two graphs with equal steps compute the same function.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.logprob.abstract import MeasurableOp
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.basic import MakeVector
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape, Shape_i
from pytensor.tensor.subtensor import AdvancedIncSubtensor, AdvancedSubtensor

from ...models.arithmetic.data_constants import is_data
from .graph_values import evaluate
from .outputs import Graph
from .template import NotUnderstood

_TRUSTED_PACKAGES = ("pytensor", "pymc", "lifezoo")
"""Their operations are equal only if they compute the same. A user's may hold a number that equality ignores."""
_OPAQUE_OPERATIONS = ("FromFunctionOp", "IfElse", "Scan")

type Place = tuple[int, int]
"""A step, and which of its results."""


class Structure(NamedTuple):
    steps: tuple[tuple[Any, ...], ...]
    ends: tuple[tuple[Hashable, Place], ...]


class Splitter:
    """Splits one graph into its structure and the values of its slots.

    `replacements` replaces variables as the graph is read. `from_user` are the variables of the user's own model, and
    `known` holds a value for each random variable, from which shapes are read.
    """

    def __init__(
        self,
        inputs: Graph,
        replacements: Mapping[Variable, Variable],
        from_user: set[Variable],
        known: dict[Variable, Any],
    ) -> None:
        self._names = {variable: name for name, variable in inputs.items()}
        self._replacements, self._from_user, self._known = replacements, from_user, known
        self._varying: set[Variable] = set()
        """The variables that depend on an input."""
        self._users_numbers: set[Variable] = set()
        self._data: set[Variable] = set()
        self._steps: list[tuple[Any, ...]] = []
        self._places: dict[Hashable, Place] = {}
        self._slots: dict[Hashable, np.ndarray] = {}

    def split(self, outputs: Graph) -> tuple[Structure, dict[Hashable, np.ndarray]]:
        """The structure of `outputs`, and the values of its slots."""
        self._place(next(iter(self._names)), None)
        for variable in self._in_order(list(outputs.values())):
            if variable in self._varying and variable not in self._names and variable not in self._places:
                node = variable.owner
                _check_understood(node.op)
                step = self._add("apply", node.op, tuple(self._place(source, node) for source in node.inputs))[0]
                self._places.update({output: (step, index) for index, output in enumerate(node.outputs)})
        ends = tuple((name, self._place(variable, None)) for name, variable in outputs.items())
        return Structure(tuple(self._steps), ends), self._slots

    def _add(self, *step: Any) -> Place:
        self._steps.append(step)
        return len(self._steps) - 1, 0

    def _place(self, variable: Variable, reader: Apply | None) -> Place:
        variable = self._replacements.get(variable, variable)
        if variable in self._names and variable not in self._places:
            self._places[variable] = self._add("input", self._names[variable], variable.type)
        if variable in self._places:
            return self._places[variable]
        if not isinstance(variable.type, pt.TensorType) and isinstance(variable, Constant):
            return self._add("constant", variable.type, variable.data)
        value = np.asarray(evaluate(variable, self._known))
        if value.dtype.kind not in "biuf":
            raise NotUnderstood(f"it has values of type {value.dtype}")
        dtype = _slot_dtype(value, reader) if self._is_slot(variable, value, reader) else None
        if (variable, dtype) not in self._places:
            self._places[variable, dtype] = self._add_number(variable, value, dtype)
        return self._places[variable, dtype]

    def _is_slot(self, variable: Variable, value: np.ndarray, reader: Apply | None) -> bool:
        """True of a user's number, except a 1 or an infinity: PyTensor's rewrites must see those, as in log(1 - p)."""
        if variable not in self._users_numbers or not isinstance(variable.type, pt.TensorType):
            return False
        if not value.size:
            return True
        in_users_arithmetic = reader is not None and reader.outputs[0] in self._from_user and variable not in self._data
        first = abs(value.flat[0])
        is_special = (first == np.inf and self._has_infinite_source(variable)) or (first == 1 and in_users_arithmetic)
        return not (is_special and np.all(value == value.flat[0]))

    def _has_infinite_source(self, variable: Variable) -> bool:
        """Whether the user gave an infinity. One that PyMC makes of a finite number must not change the structure."""
        sources = (each for each in ancestors([variable]) if each.owner is None and each in self._users_numbers)
        return any(np.isinf(evaluate(each, self._known)).any() for each in sources)

    def _add_number(self, variable: Variable, value: np.ndarray, dtype: str | None) -> Place:
        """Adds a slot of this `dtype`, or without one a literal."""
        if dtype is None:
            return self._add("literal", type(variable.type), value.dtype.str, value.shape, value.tobytes())
        name = len(self._slots)
        self._slots[name] = value.astype(dtype, copy=False)
        shape = tuple(1 if one else None for one in variable.type.broadcastable)
        return self._add("input", name, pt.TensorType(dtype, shape))

    def _in_order(self, outputs: list[Variable]) -> list[Variable]:
        """The variables in order of computation, each noted as varying, as the user's number, or as neither."""
        order: list[Variable] = []
        seen = set[Variable]()
        stack = [(self._replacements.get(variable, variable), False) for variable in reversed(outputs)]
        while stack:
            variable, expanded = stack.pop()
            if isinstance(variable.type, RandomType):
                raise NotUnderstood("it draws random numbers")
            node = variable.owner
            ends = node is None or variable in self._names or _is_shape_of_distribution(node)
            sources = [] if ends else [self._replacements.get(source, source) for source in node.inputs]
            if expanded:
                order.append(variable)
                self._note(variable, sources)
            elif variable not in seen:
                seen.add(variable)
                stack += [(variable, True), *((source, False) for source in reversed(sources))]
        return order

    def _note(self, variable: Variable, sources: list[Variable]) -> None:
        if variable in self._names or not self._varying.isdisjoint(sources):
            self._varying.add(variable)
        elif is_data(variable) or not self._data.isdisjoint(sources):
            self._data.add(variable)
            self._users_numbers.add(variable)
        elif variable in self._from_user or not self._users_numbers.isdisjoint(sources):
            self._users_numbers.add(variable)


def _check_understood(op: Any) -> None:
    if type(op).__module__.partition(".")[0] not in _TRUSTED_PACKAGES or type(op).__name__ in _OPAQUE_OPERATIONS:
        raise NotUnderstood(f"it uses the operation {type(op).__name__}")
    for attribute in ("scalar_op", "core_op"):
        if hasattr(op, attribute):
            _check_understood(getattr(op, attribute))
    if isinstance(op, OpFromGraph):
        for node in toposort(op.inner_outputs):
            _check_understood(node.op)


def _is_shape_of_distribution(node: Any) -> bool:
    source = node.inputs[0].owner if isinstance(node.op, Shape | Shape_i) else None
    return source is not None and isinstance(source.op, MeasurableOp)


def _slot_dtype(value: np.ndarray, reader: Any) -> str | None:
    """The dtype of a number's slot, the same for 2 as for 2.5. `None` for a shape or the like, which gets no slot."""
    if value.dtype.kind in "bf":
        return "bool" if value.dtype.kind == "b" else "float64"
    if reader is None:
        return "float64"
    if isinstance(reader.op, AdvancedSubtensor | AdvancedIncSubtensor) and value.ndim:
        return "int64"
    # A polygamma's order must stay a whole number.
    if isinstance(reader.op, Elemwise) and type(reader.op.scalar_op).__name__.lower() != "polygamma":
        floats = any(variable.dtype.startswith("float") for variable in [*reader.inputs, *reader.outputs])
        return "float64" if floats else "int64"
    return None


def rebuild(structure: Structure) -> tuple[Graph, Graph]:
    """A graph of this structure, in double precision: its inputs and its outputs."""
    inputs: Graph = {}
    made: list[list[Variable]] = []
    for step in structure.steps:
        match step:
            case ("input", name, kind):
                made.append([inputs.setdefault(name, kind())])
            case ("constant", kind, data):
                made.append([kind.make_constant(data)])
            case ("literal", kind, dtype, shape, data):
                constant = pt.constant(np.frombuffer(data, dtype).reshape(shape).copy())
                made.append([constant if kind is pt.TensorType else pt.scalar_from_tensor(constant)])
            case ("apply", op, sources):
                made.append(_applied(op, [made[i][j] for i, j in sources]))
    return inputs, {name: made[i][j] for name, (i, j) in structure.ends}


def _applied(op: Any, inputs: list[Variable]) -> list[Variable]:
    if isinstance(op, CheckParameterValue):
        value, *holds = inputs
        return [pt.where(pt.all([pt.as_tensor(each) for each in holds]), value, -np.inf)]
    if isinstance(op, Elemwise) and isinstance(op.scalar_op, ps.Cast) and op.scalar_op.o_type.dtype == "float32":
        return [inputs[0].astype("float64")]
    if isinstance(op, MakeVector) and op.dtype == "float32":
        return [pt.stack(inputs)]
    return op(*inputs, return_list=True)
