"""A graph of elementwise arithmetic, indexing and sums as a few fused loops of LLVM code.

That covers the zoo, and compiles in a fraction of the time that PyTensor's own route through Numba takes.
Most variables are never stored: an element is computed where it is needed. Those that gather many elements into
one (sums, products of matrices, additions at indices) are accumulated, all those of one stage and shape in one loop.
"""

from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors, general_toposort, toposort

from .compiling import c_function, loop
from .elementary import DOUBLE, WORD
from .lengths import Length, Lengths, indices_of, kind_of
from .scalars import NeedsNumba, Scalars

type Index = tuple[Any, ...]

_ACCUMULATED = ("CAReduce", "Dot", "IncSubtensor", "AdvancedIncSubtensor", "MakeVector", "Join", "CumOp")
_COSTLY = ("Exp", "Log", "Log1p", "Expm1", "Log1mexp", "Softplus", "Sigmoid", "Pow", "Erfc", "Erfcx")
_IDENTITIES = {"Add": 0.0, "Mul": 1.0, "Maximum": -np.inf, "Minimum": np.inf, "AND": 1.0, "OR": 0.0}
_STORED_AS = {"float64": DOUBLE, "int64": WORD, "bool": ir.IntType(8)}
_LARGEST_ON_THE_STACK = 256
_LONGEST_RUNNING_SUM = 20
_ZERO, _ONE = WORD(0), WORD(1)


@dataclass(frozen=True)
class _Write:
    """For each index of `space`, `at` gives a place in the destination and a value to combine with what is there."""

    destination: Variable
    space: tuple[Length, ...]
    at: Callable[[Index], tuple[Index, Any]]
    combine: str = "Add"


def _read_by(variable: Variable) -> list[Variable]:
    """The variables whose values it needs, and not only their shapes."""
    if variable.owner is None or kind_of(variable) in ("Shape", "Shape_i", "AllocEmpty"):
        return []
    inputs = variable.owner.inputs
    if kind_of(variable) == "Elemwise" and type(variable.owner.op.scalar_op).__name__ == "Second":
        return inputs[1:]
    return inputs[:1] if kind_of(variable) in ("Alloc", "Reshape", "SpecifyShape", "Split", "Subtensor") else inputs


class Loops:
    """Writes the function `term(x, gradient, value, table)`, which adds to `gradient` and `value`, into `module`.

    The table has the address and shape of each of the `others`. With `stores_costly`, each result of a costly
    function is kept, which suits a quadrature: its terms serve several stages, and each would compute them again.
    """

    def __init__(
        self, x: Variable, others: Sequence[Variable], value: Variable, gradient: Variable, stores_costly: bool
    ) -> None:
        self.module, self.lengths = ir.Module(), Lengths()
        doubles = DOUBLE.as_pointer()
        function = ir.Function(self.module, ir.FunctionType(WORD, [doubles] * 3 + [WORD.as_pointer()]), "term")
        for argument in function.args:
            argument.add_attribute("noalias")
        self._entry = ir.IRBuilder(function.append_basic_block())
        self._build = ir.IRBuilder(first := function.append_basic_block())
        self.scalars = Scalars(self._build)
        self._known: ChainMap[Any, Any] = ChainMap()
        self._memory, self._sizes, self._allocated = {x: function.args[0]}, dict[Any, Any](), list[Any]()
        self._read_table(function.args[3], others)

        self._of_value = set(ancestors([value]))
        # Measuring every variable first settles which lengths are equal.
        for variable in (each for node in toposort([value, gradient]) for each in node.outputs):
            self.lengths(variable)
        self._run_stages([each for each in general_toposort([value, gradient], _read_by) if each.owner], stores_costly)
        self._add_into(function.args[2], value)
        self._add_into(function.args[1], gradient)
        for pointer in self._allocated:
            self._build.call(c_function(self.module, "free", ir.VoidType(), doubles), [pointer])
        self._build.ret(_ONE)
        self._entry.branch(first)

    def _read_table(self, table: Any, others: Sequence[Variable]) -> None:
        words = (self._entry.load(self._entry.gep(table, [WORD(place)])) for place in range(2**31))
        for variable in others:
            if variable.dtype not in _STORED_AS:
                raise NeedsNumba
            self._memory[variable] = self._entry.inttoptr(next(words), _STORED_AS[variable.dtype].as_pointer())
            self._sizes |= {(variable, axis): next(words) for axis in range(variable.ndim)}

    # Stages: each accumulates what needs only the results of those before it.

    def _run_stages(self, variables: list[Variable], stores_costly: bool) -> None:
        # An indexed array is stored too, since many rows may read each of its elements.
        picked = {each.owner.inputs[0] for each in variables if kind_of(each) == "AdvancedSubtensor"}
        elementwise = {each for each in variables if kind_of(each) == "Elemwise"}
        stored = {each for each in variables if kind_of(each) in _ACCUMULATED} | (picked & elementwise)
        stored |= {each for variable in elementwise for each in self._repeated_in(variable)} & elementwise
        if stores_costly:
            arrays = (each for each in elementwise & self._of_value if any(n != 1 for n in self.lengths(each)))
            stored |= {each for each in arrays if type(each.owner.op.scalar_op).__name__ in _COSTLY}
        stage: dict[Variable, int] = defaultdict(int)
        for variable in variables:
            stage[variable] = max((stage[each] for each in _read_by(variable)), default=0) + (variable in stored)
        for current in range(max(stage.values(), default=0) + 1):
            own = [variable for variable in variables if stage[variable] == current]
            by_space: dict[tuple[bool, tuple[Length, ...]], list[_Write]] = defaultdict(list)
            for variable in (each for each in own if each in stored):
                writes = list(self._writes(variable))
                self._allocate(variable, _IDENTITIES[writes[0].combine] if writes else 0.0)
                for write in writes:
                    by_space[write.combine == "Set", write.space].append(write)
            for (_, space), writes in sorted(by_space.items(), key=lambda item: item[0][0]):
                self._accumulate(space, writes)
            # A single value is computed here, once, and not in a later loop.
            for variable in (each for each in own if all(length == 1 for length in self.lengths(each))):
                self._element(variable, (_ZERO,) * variable.ndim)

    def _repeated_in(self, variable: Variable) -> Iterator[Variable]:
        """The arrays that it broadcasts, whose every element would otherwise be computed many times."""
        for each in _read_by(variable):
            if self.lengths(each) != self.lengths(variable) and any(n != 1 for n in self.lengths(each)):
                while kind_of(each) == "DimShuffle":
                    each = each.owner.inputs[0]
                yield each

    def _accumulate(self, space: tuple[Length, ...], writes: list[_Write]) -> None:
        only_sums = not any(set(space[-1:]) & set(self.lengths(write.destination)) for write in writes)
        with self._over(space, only_sums) as index:
            for write in writes:
                place, value = write.at(index)
                pointer = self._address(write.destination, place)
                total = self.scalars.combiner(write.combine)(self._build.load(pointer), value)
                if write.combine == "Add":
                    total.flags.append("reassoc")  # A sum in any order, so that rows can go several at once.
                self._build.store(total, pointer)

    def _writes(self, variable: Variable) -> Iterator[_Write]:
        node, element = variable.owner, self._element
        first, *others = node.inputs or [None]
        match kind_of(variable):
            case "Elemwise":
                yield _Write(variable, self.lengths(variable), lambda i: (i, self._elementwise(variable, i)))
            case "CAReduce" if (name := type(node.op.scalar_op).__name__) in _IDENTITIES:
                kept = [] if node.op.axis is None else [axis for axis in range(first.ndim) if axis not in node.op.axis]
                yield _Write(
                    variable, self.lengths(first), lambda i: (tuple(i[a] for a in kept), element(first, i)), name
                )
            case "Dot":

                def product(index: Index) -> tuple[Index, Any]:
                    row, inner, column = index
                    return (row, column), self._build.fmul(
                        element(first, (row, inner)), element(others[0], (inner, column))
                    )

                yield _Write(variable, (*self.lengths(first), self.lengths(others[0])[1]), product)
            case "IncSubtensor" | "AdvancedIncSubtensor" if not getattr(node.op, "ignore_duplicates", False):
                yield _Write(variable, self.lengths(first), lambda i: (i, element(first, i)))
                space, how = tuple(self.lengths.indexed(node, 2)), "Set" if node.op.set_instead_of_inc else "Add"
                yield _Write(variable, space, lambda i: (self._picked(node, 2, i), element(others[0], i)), how)
            case "CumOp" if (
                variable.ndim == 1
                and node.op.mode == "add"
                and self.lengths.fixed(self.lengths(first)[0]) <= _LONGEST_RUNNING_SUM
            ):

                def earlier(index: Index) -> tuple[Index, Any]:
                    counts = self._build.icmp_signed("<=", index[1], index[0])
                    return index[:1], self._build.select(counts, element(first, index[1:]), DOUBLE(0))

                yield _Write(variable, self.lengths(first) * 2, earlier)
            case "MakeVector":
                for k, item in enumerate(node.inputs):
                    yield _Write(variable, (), lambda _, k=k, item=item: ((WORD(k),), element(item, ())))  # type: ignore[misc]
            case "Join":
                start, axis = 0, node.op.axis % variable.ndim
                for source in node.inputs:
                    yield _Write(variable, self.lengths(source), self._shifted(source, axis, start))
                    start += self.lengths.fixed(self.lengths(source)[axis])
            case _:
                raise NeedsNumba

    def _shifted(self, source: Variable, axis: int, start: int) -> Callable[[Index], tuple[Index, Any]]:
        def at(index: Index) -> tuple[Index, Any]:
            place = (*index[:axis], self._build.add(index[axis], WORD(start)), *index[axis + 1 :])
            return place, self._element(source, index)

        return at

    def _add_into(self, pointer: Any, variable: Variable) -> None:
        with self._over(self.lengths(variable)) as index:
            place = self._build.gep(pointer, [self._offset(variable, index)])
            self._build.store(self._build.fadd(self._build.load(place), self._element(variable, index)), place)

    # Elements.

    def _element(self, variable: Variable, index: Index) -> Any:
        """The variable's value at the last axes of the index, broadcasting where the variable has a length of 1."""
        shape = self.lengths(variable)
        index = tuple(_ZERO if n == 1 else i for n, i in zip(shape, index[len(index) - len(shape) :], strict=True))
        key = (variable, *(place.get_reference() for place in index))
        if key not in self._known:
            self._known[key] = self._computed(variable, index)
        return self._known[key]

    def _computed(self, variable: Variable, index: Index) -> Any:
        node, build = variable.owner, self._build
        if kind_of(variable) == "Constant":
            if np.unique(variable.data).size == 1:
                return DOUBLE(float(variable.data.flat[0]))
            if variable not in self._memory:
                self._memory[variable] = self._constant_array(variable.data)
        if variable in self._memory:
            stored = build.load(self._address(variable, index))
            return stored if stored.type == DOUBLE else build.sitofp(stored, DOUBLE)
        match kind_of(variable):
            case "Elemwise":
                return self._elementwise(variable, index)
            case "AllocEmpty":
                return DOUBLE(0)
            case "Shape":
                sizes = [build.sitofp(self._size(n), DOUBLE) for n in self.lengths(node.inputs[0])]
                for axis, size in enumerate(sizes):
                    sizes[0] = build.select(build.icmp_signed("==", index[0], WORD(axis)), size, sizes[0])
                return sizes[0]
            case "DimShuffle":
                order = list(node.op.new_order)
                own = [index[order.index(axis)] if axis in order else _ZERO for axis in range(node.inputs[0].ndim)]
                return self._element(node.inputs[0], tuple(own))
            case "Subtensor" | "AdvancedSubtensor":
                return self._element(node.inputs[0], self._picked(node, 1, index))
            case "Split":
                own, axis = list(index), node.op.axis
                for length in self.lengths.listed_by(node.inputs[1])[: variable.index]:
                    own[axis] = build.add(own[axis], self._size(length))
                return self._element(node.inputs[0], tuple(own))
            case "Reshape":
                offset, own = self._offset(variable, index), list[Any]()
                for size in map(self._size, reversed(self.lengths(node.inputs[0]))):
                    own, offset = [build.urem(offset, size), *own], build.udiv(offset, size)
                return self._element(node.inputs[0], tuple(own))
            case "Shape_i":
                return build.sitofp(self._size(self.lengths.given_by(variable)), DOUBLE)
        return self._element(node.inputs[0], index)

    def _elementwise(self, variable: Variable, index: Index) -> Any:
        inputs = [self._element(each, index) for each in _read_by(variable)]
        return self.scalars.apply(variable.owner, inputs, in_gradient=variable not in self._of_value)

    def _picked(self, node: Any, skipped: int, index: Index) -> Index:
        """Maps an index into what the node picks to an index into its first input."""
        build, picks, places = self._build, indices_of(node, skipped), []
        # Vectors of indices share the first axis.
        remaining = iter(index[isinstance(picks[0], Variable) :])
        for length, pick in zip(self.lengths(node.inputs[0]), picks, strict=True):
            if pick == slice(None):
                places.append(next(remaining))
            elif isinstance(pick, slice):
                start, _, step = pick.indices(self.lengths.fixed(length))
                places.append(build.add(WORD(start), build.mul(WORD(step), next(remaining))))
            else:
                place = build.fptosi(self._element(pick, index[:1]), WORD) if isinstance(pick, Variable) else WORD(pick)
                from_the_end = build.add(place, self._size(length))
                places.append(build.select(build.icmp_signed("<", place, _ZERO), from_the_end, place))
        return tuple(places)

    # Memory and loops.

    def _size(self, length: Length) -> Any:
        return WORD(length) if isinstance(length, int) else self._sizes[length]

    def _offset(self, variable: Variable, index: Index) -> Any:
        offset = _ZERO
        for length, place in zip(self.lengths(variable), index, strict=True):
            offset = self._build.add(self._build.mul(offset, self._size(length)), place)
        return offset

    def _address(self, variable: Variable, index: Index) -> Any:
        return self._build.gep(self._memory[variable], [self._offset(variable, index)])

    def _allocate(self, variable: Variable, initial: float) -> None:
        shape = self.lengths(variable)
        if all(isinstance(length, int) for length in shape) and np.prod(shape) <= _LARGEST_ON_THE_STACK:
            self._memory[variable] = self._entry.alloca(DOUBLE, WORD(int(np.prod(shape))))
        else:
            size = reduce(self._build.mul, map(self._size, shape), WORD(8))
            self._memory[variable] = self._build.call(
                c_function(self.module, "malloc", DOUBLE.as_pointer(), WORD), [size]
            )
            self._allocated.append(self._memory[variable])
        with self._over(shape) as index:
            self._build.store(DOUBLE(initial), self._address(variable, index))

    def _constant_array(self, values: np.ndarray) -> Any:
        kind = ir.ArrayType(DOUBLE, values.size)
        array = ir.GlobalVariable(self.module, kind, self.module.get_unique_name("constant"))
        array.initializer, array.global_constant, array.linkage = kind(list(map(float, values.flat))), True, "internal"
        return array.gep([_ZERO, _ZERO])

    @contextmanager
    def _over(self, space: tuple[Length, ...], only_sums: bool = False) -> Iterator[Index]:
        with ExitStack() as loops:
            yield tuple(_ZERO if n == 1 else loops.enter_context(self._loop(n, only_sums)) for n in space)

    @contextmanager
    def _loop(self, length: Length, only_sums: bool) -> Iterator[Any]:
        with loop(self._build, self._size(length), only_sums) as counter:
            self._known = self._known.new_child()
            self.scalars.loops_entered += 1
            yield counter
            self.scalars.loops_entered -= 1
            self._known = self._known.parents
