"""The value of a PyTensor graph at a point or at draws, with nothing to compile."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import toposort

from ...data.errors import FitError
from ...models.arrays.interpreter import Program, run_node
from ...models.arrays.kernels import batched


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


def at_draws(
    outputs: list[Variable], draws: Mapping[Variable, np.ndarray], data: Mapping[Variable, Any]
) -> list[np.ndarray]:
    """Evaluates each output at each draw, given these variables' draws and the data. The draws are the first axis."""
    count = len(next(iter(draws.values())))
    inputs = [np.moveaxis(array, 0, -1)[..., None] for array in draws.values()]
    results = Program([*draws, *data], outputs)(*inputs, *map(batched, data.values()))
    return [np.moveaxis(np.broadcast_to(each[..., 0], (*each.shape[:-2], count)), -1, 0) for each in results]
