"""Split a graph into its structure and its numbers, so that equal structures share compiled code.

Whatever depends on no input is worked out beforehand. If it comes from the user's model (data or a
hyperparameter) it becomes a further input; otherwise its value is part of the structure. The key is the
whole graph that remains, operation by operation, so two graphs with one key compute the same function.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.abstract import MeasurableOp
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile import SharedVariable
from pytensor.graph import FunctionGraph, rewrite_graph
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape, Shape_i
from pytensor.tensor.subtensor import AdvancedIncSubtensor, AdvancedSubtensor

from ...data.errors import FitError
from ...models.arrays.interpreter import Program, run_node

_TEMPLATES_KEPT = 128


@dataclass(eq=False)
class Template:
    """Named outputs as functions of named inputs, with everything that has been compiled from them."""

    inputs: dict[Hashable, Variable]
    outputs: dict[Hashable, Variable]
    compiled: dict[Hashable, Any] = field(default_factory=dict)

    def stabilised(self, names: Iterable[Hashable]) -> tuple[list[Hashable], list[Variable]]:
        """These outputs in numerically safe form, and the names of the inputs that they need."""
        graph = FunctionGraph(list(self.inputs.values()), [self.outputs[n] for n in names], copy_inputs=False)
        outputs = list(rewrite_graph(graph, include=("canonicalize", "stabilize")).outputs)
        used = set(ancestors(outputs))
        return [name for name, variable in self.inputs.items() if variable in used], outputs

    def program(self, names: tuple[Hashable, ...]) -> tuple[list[Hashable], Program]:
        if names not in self.compiled:
            needed, outputs = self.stabilised(names)
            self.compiled[names] = needed, Program([self.inputs[name] for name in needed], outputs)
        return self.compiled[names]


_templates: dict[Hashable, Template] = {}


def evaluate(variable: Variable, known: dict[Variable, Any]) -> Any:
    """The value of a graph, given some of its variables. Adds what it works out to `known`."""

    def value(source: Variable) -> Any:
        if source in known:
            return known[source]
        if isinstance(source, SharedVariable):
            return source.get_value()
        if isinstance(source, Constant):
            return source.data
        raise FitError(f"The model uses {source}, which is neither data nor one of its variables.")

    if variable not in known and variable.owner:
        for node in toposort([variable], blockers=known):
            known.update(zip(node.outputs, run_node(node, [value(v) for v in node.inputs]), strict=True))
    return value(variable)


def extract(
    inputs: Mapping[Variable, Hashable],
    outputs: Mapping[Hashable, Variable],
    stand_ins: Mapping[Variable, Variable],
    from_user: set[Variable],
    known: dict[Variable, Any],
) -> tuple[Template, dict[Hashable, np.ndarray]]:
    """The template of `outputs`, and the values of the inputs that it has besides `inputs`.

    `stand_ins` replaces variables as the graph is read. `known` holds a value for each random variable,
    from which shapes are read.
    """
    steps: list[tuple[Any, ...]] = []
    place: dict[Hashable, tuple[int, int]] = {}
    slots: dict[Hashable, np.ndarray] = {}
    order, live, users = _read(list(outputs.values()), inputs, stand_ins, from_user)

    def refer(variable: Variable, reader: Any) -> tuple[int, int]:
        variable = stand_ins.get(variable, variable)
        if variable in place:
            return place[variable]
        if variable in inputs:
            place[variable] = len(steps), 0
            steps.append(("input", inputs[variable], variable.type))
            return place[variable]
        if not isinstance(variable.type, pt.TensorType) and isinstance(variable, Constant):
            steps.append(("constant", variable.type, variable.data))
            return len(steps) - 1, 0
        value = np.asarray(evaluate(variable, known))
        if value.dtype.kind not in "biuf":
            raise FitError(f"lifezoo cannot read the operation {reader.op} in this model. Use pm.sample for it.")
        dtype = _slot_dtype(value, reader) if variable in users else None
        if (variable, dtype) not in place:
            place[variable, dtype] = len(steps), 0
            if dtype and isinstance(variable.type, pt.TensorType):
                shape = tuple(1 if one else None for one in variable.type.broadcastable)
                steps.append(("input", len(slots), pt.TensorType(dtype, shape)))
                slots[len(slots)] = value.astype(dtype)
            else:
                steps.append(("literal", type(variable.type), value.dtype.str, value.shape, value.tobytes()))
        return place[variable, dtype]

    for variable in order:
        if variable in live and variable not in inputs and variable not in place:
            node = variable.owner
            steps.append(("apply", node.op, tuple(refer(source, node) for source in node.inputs)))
            place.update({output: (len(steps) - 1, index) for index, output in enumerate(node.outputs)})
    ends = tuple((name, refer(variable, None)) for name, variable in outputs.items())
    key = (tuple(steps), ends)
    # Putting it back moves it to the end, so the least recently used goes first.
    template = _templates[key] = _templates.pop(key) if key in _templates else _build(steps, ends)
    if len(_templates) > _TEMPLATES_KEPT:
        del _templates[next(iter(_templates))]
    return template, slots


def _read(
    outputs: list[Variable], inputs: Mapping, stand_ins: Mapping[Variable, Variable], from_user: set[Variable]
) -> tuple[list[Variable], set[Variable], set[Variable]]:
    """The variables in order of computation; those that depend on an input; those that come from the user."""
    order: list[Variable] = []
    live, users, seen = set[Variable](), set[Variable](), set[Variable]()
    stack = [(stand_ins.get(variable, variable), False) for variable in reversed(outputs)]
    while stack:
        variable, expanded = stack.pop()
        node = variable.owner
        if isinstance(variable.type, RandomType):
            raise FitError(
                "The model uses a random variable that it does not name, such as a .dist() in a Deterministic or a "
                "prior, or a Minibatch. Name it as a variable of the model, or draw it afterwards."
            )
        ends = node is None or variable in inputs or _is_shape_of_distribution(node)
        sources = [] if ends else [stand_ins.get(source, source) for source in node.inputs]
        if expanded:
            order.append(variable)
            if variable in inputs or not live.isdisjoint(sources):
                live.add(variable)
            elif variable in from_user or isinstance(variable, SharedVariable) or not users.isdisjoint(sources):
                users.add(variable)
        elif variable not in seen:
            seen.add(variable)
            stack += [(variable, True), *((source, False) for source in reversed(sources))]
    return order, live, users


def _is_shape_of_distribution(node: Any) -> bool:
    source = node.inputs[0].owner if isinstance(node.op, Shape | Shape_i) else None
    return source is not None and isinstance(source.op, MeasurableOp)


def _slot_dtype(value: np.ndarray, reader: Any) -> str | None:
    """How to pass a user's number as an input, so that 2 and 2.5 look alike. `None` for shapes and the like."""
    if value.dtype.kind in "bf":
        return "bool" if value.dtype.kind == "b" else "float64"
    if reader is None:
        return "float64"
    if isinstance(reader.op, AdvancedSubtensor | AdvancedIncSubtensor) and value.ndim:
        return "int64"
    if isinstance(reader.op, Elemwise):
        floats = any(variable.dtype.startswith("float") for variable in [*reader.inputs, *reader.outputs])
        return "float64" if floats else "int64"
    return None


def _build(steps: list[tuple[Any, ...]], ends: tuple[tuple[Hashable, tuple[int, int]], ...]) -> Template:
    inputs: dict[Hashable, Variable] = {}
    made: list[list[Variable]] = []
    for step in steps:
        match step:
            case ("input", name, kind):
                made.append([inputs.setdefault(name, kind())])
            case ("constant", kind, data):
                made.append([kind.make_constant(data)])
            case ("literal", kind, dtype, shape, data):
                constant = pt.constant(np.frombuffer(data, dtype).reshape(shape).copy())
                made.append([constant if kind is pt.TensorType else pt.scalar_from_tensor(constant)])
            case ("apply", CheckParameterValue(), sources):
                value, *holds = (made[i][j] for i, j in sources)
                made.append([pt.where(pt.all([pt.as_tensor(each) for each in holds]), value, -np.inf)])
            case ("apply", op, sources):
                made.append(op(*(made[i][j] for i, j in sources), return_list=True))
    return Template(inputs, {name: made[i][j] for name, (i, j) in ends})
