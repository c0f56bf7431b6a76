"""The value of one PyTensor graph at one point, with nothing to compile."""

from typing import Any

from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import toposort

from ...data.errors import FitError
from ...models.arrays.interpreter import run_node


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
            results = run_node(node, [value(source) for source in node.inputs])
            for output, result in zip(node.outputs, results, strict=True):
                known.setdefault(output, result)
    return value(variable)
