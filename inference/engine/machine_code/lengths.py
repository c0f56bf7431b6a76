"""The length of each axis of each variable in a graph: a number, or the length of an axis of an input."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.tensor import TensorType
from pytensor.tensor.subtensor import unflatten_index_variables

from .scalars import NeedsNumba

type Length = int | tuple[Variable, int]


def kind_of(variable: Variable) -> str:
    """The name of the class of the operation that makes it; any reduction is a "CAReduce"."""
    if variable.owner is None:
        return "Constant" if isinstance(variable, Constant) else "Input"
    names = [kind.__name__ for kind in type(variable.owner.op).__mro__]
    return "CAReduce" if "CAReduce" in names else names[0]


def indices_of(node: Apply, skipped: int) -> tuple[Any, ...]:
    """The node's index for each axis: a number or a slice of numbers, or else vectors for the first axes."""
    flat = [
        each.data.item() if isinstance(each, Constant) and not np.ndim(each.data) else each
        for each in node.inputs[skipped:]
    ]
    indices = unflatten_index_variables(flat, node.op.idx_list)
    items = [item for i in indices for item in ((i.start, i.stop, i.step) if isinstance(i, slice) else (i,))]
    vectors = [item for item in items if isinstance(item, Variable)]
    is_gather = len(vectors) == len(indices) and all(getattr(i, "ndim", 0) == 1 and "int" in i.dtype for i in indices)
    if vectors and not is_gather:
        raise NeedsNumba
    return (*indices, *[slice(None)] * (node.inputs[0].ndim - len(indices)))


class Lengths:
    """Gives a variable's shape. Lengths that the graph needs to be equal are merged, so that loops can be fused."""

    def __init__(self) -> None:
        self._shapes: dict[Variable, list[Length]] = {}
        self._same: dict[Hashable, Length] = {}

    def __call__(self, variable: Variable) -> tuple[Length, ...]:
        if variable not in self._shapes:
            self._shapes[variable] = self._shape(variable)
        return tuple(map(self._root, self._shapes[variable]))

    def equalities(self) -> Iterator[tuple[Length, Length]]:
        """The pairs of lengths that must be equal, or the code would read beyond its inputs."""
        return ((length, self._root(length)) for length in self._same)  # type: ignore[arg-type,misc]

    def _root(self, length: Length) -> Length:
        while length in self._same:
            length = self._same[length]
        return length

    def unite(self, lengths: list[Length]) -> Length:
        first, *others = sorted(dict.fromkeys(map(self._root, lengths)), key=lambda each: not isinstance(each, int))
        if any(isinstance(other, int) for other in others):
            raise NeedsNumba
        self._same |= dict.fromkeys(others, first)
        return first

    def broadcast(self, variables: list[Variable], shape: list[Length] | None = None) -> list[Length]:
        """Their common shape, aligned at the last axes, which must also be `shape` if there is one."""
        ndim = len(shape) if shape is not None else max(each.ndim for each in variables)
        found: list[list[Length]] = [[] if shape is None else [shape[axis]] for axis in range(ndim)]
        for each in variables:
            for axis, (length, is_one) in enumerate(
                zip(self(each), each.type.broadcastable, strict=True), ndim - each.ndim
            ):
                found[axis] += [] if is_one else [length]
        return [self.unite(lengths) if lengths else 1 for lengths in found]

    def indexed(self, node: Apply, skipped: int) -> list[Length]:
        """The shape of what the node's indices pick from its first input."""
        shape: list[Length] = []
        for length, index in zip(self(node.inputs[0]), indices_of(node, skipped), strict=True):
            if isinstance(index, Variable):
                shape = [self.unite([*shape, self(index)[0]])]
            elif index == slice(None):
                shape.append(length)
            elif isinstance(index, slice):
                shape.append(len(range(self.fixed(length))[index]))
        return shape

    @staticmethod
    def fixed(length: Length) -> int:
        if not isinstance(length, int):
            raise NeedsNumba
        return length

    def _shape(self, variable: Variable) -> list[Length]:
        node = variable.owner
        if not isinstance(variable.type, TensorType) or (
            node and len(node.outputs) > 1 and kind_of(variable) != "Split"
        ):
            raise NeedsNumba
        match kind_of(variable):
            case "Input":
                return [(variable, axis) if n is None else n for axis, n in enumerate(variable.type.shape)]
            case "Constant":
                return list(variable.data.shape)
            case "Elemwise":
                return self.broadcast(node.inputs)
            case "DimShuffle":
                return [1 if axis == "x" else self(node.inputs[0])[axis] for axis in node.op.new_order]
            case "CAReduce":
                axes = range(node.inputs[0].ndim) if node.op.axis is None else node.op.axis
                return [n for axis, n in enumerate(self(node.inputs[0])) if axis not in axes]
            case "Subtensor" | "AdvancedSubtensor":
                return self.indexed(node, 1)
            case "IncSubtensor" | "AdvancedIncSubtensor":
                self.broadcast(node.inputs[1:2], self.indexed(node, 2))
                return list(self(node.inputs[0]))
            case "Dot":
                (rows, inner), (other, columns) = map(self, node.inputs)
                self.unite([inner, other])
                return [rows, columns]
            case "Alloc":
                return self.broadcast(node.inputs[:1], [self.given_by(each) for each in node.inputs[1:]])
            case "Split":
                shape = list(self(node.inputs[0]))
                shape[node.op.axis] = self.listed_by(node.inputs[1])[variable.index]
                return shape
            case "AllocEmpty":
                return [self.given_by(each) for each in node.inputs]
            case "SpecifyShape" | "CumOp" | "ViewOp":
                return list(self(node.inputs[0]))
            case "Reshape" if None in variable.type.shape:
                return self.listed_by(node.inputs[1])
            case "Reshape" | "MakeVector" | "Join" | "Shape":
                return [self.fixed(length) for length in variable.type.shape]
            case "Shape_i":
                return []
        raise NeedsNumba

    def given_by(self, length: Variable) -> Length:
        """The length that a scalar of the graph holds."""
        match kind_of(length):
            case "Constant" if length.data >= 0:
                return int(length.data)
            case "Shape_i":
                return self(length.owner.inputs[0])[length.owner.op.i]
            case "DimShuffle" if length.owner.inputs[0].ndim == 1:
                return self.listed_by(length.owner.inputs[0])[0]
            case "Subtensor" if length.owner.inputs[0].ndim == 1:
                return self.listed_by(length.owner.inputs[0])[indices_of(length.owner, 1)[0]]
        raise NeedsNumba

    def listed_by(self, shape: Variable) -> list[Length]:
        match kind_of(shape):
            case "Constant" if np.all(shape.data >= 0):
                return list(map(int, shape.data))
            case "Shape":
                return list(self(shape.owner.inputs[0]))
            case "MakeVector":
                return [self.given_by(each) for each in shape.owner.inputs]
        raise NeedsNumba
