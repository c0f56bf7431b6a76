"""Find the slots of a template that hold a value for each row, such as a regression's covariates."""

from collections.abc import Hashable

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors

from .batches import evaluate_in_chunks
from .compression import FEWEST_ROWS
from .template import Inputs, Template
from .variables import ModelVariables, Observation

_ROWS_TRIED = 7


def find_conditions(
    template: Template, variables: ModelVariables, observation: Observation, inputs: Inputs
) -> dict[Hashable, tuple[int, np.ndarray]]:
    """By slot: its axis of rows, and its values. Empty unless each row's parameters depend on that row alone."""
    rows = len(observation.data)
    if not observation.per_row or observation.accumulates or rows < FEWEST_ROWS:
        return {}
    names = [("parameter", observation.name, index) for index in range(len(observation.life.values()))]
    own = [slot for slot in template.depends_on(names) if isinstance(slot, int) and rows in inputs[slot].shape[:-1]]
    others = [("parameter", o.name, i) for o in variables.observations for i in range(len(o.life.values()))]
    elsewhere = template.depends_on(["rest", *(name for name in others if name not in names)])
    if not own or set(own) & set(elsewhere) or _fixes_length(template, rows):
        return {}
    conditions: dict[Hashable, tuple[int, np.ndarray]] = {
        slot: (inputs[slot].shape.index(rows), np.ascontiguousarray(inputs[slot][..., 0])) for slot in own
    }
    rng = np.random.default_rng(0)
    x = (variables.start + 0.01 * rng.normal(size=len(variables.start)))[None, None]
    whole = evaluate_in_chunks(template, names, inputs, x)
    for row in rng.choice(rows, _ROWS_TRIED, replace=False):
        twice = {slot: array.take([row, row], axis)[..., None] for slot, (axis, array) in conditions.items()}
        try:
            alone = evaluate_in_chunks(template, names, {**inputs, **twice}, x)
        except (ValueError, IndexError):
            return {}
        for of_row, every in zip(alone, whole, strict=True):
            expected = every[..., [row, row]] if every.ndim > 2 else every
            if of_row.shape != expected.shape or not np.allclose(of_row, expected, rtol=1e-12, atol=0):
                return {}
    return conditions


def _fixes_length(template: Template, rows: int) -> bool:
    """Whether the number of rows is written into the graph, so that compiled code could take no other number."""
    constants = (each for each in ancestors([template.outputs["posterior"]]) if isinstance(each, Constant))
    return any(np.asarray(each.data).dtype.kind == "i" and rows in np.ravel(each.data) for each in constants)
