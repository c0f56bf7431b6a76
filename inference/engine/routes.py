"""Choose a model's route. The fast one is taken only once it has agreed with PyMC for that structure."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.compile.mode import Mode

from ...data.lifedata import LifeData
from ...models.likelihood.blocks import Blocks
from ...models.parameters.time_scale import TIME_SCALE
from .batches import block_inputs, evaluate_in_chunks
from .plain_route import plain_template
from .template import Inputs, NotUnderstood, Template, reason_for
from .variables import ModelVariables

ALWAYS_PLAIN = False
"""For tests of the plain route."""

_ROWS_CHECKED = 20
_OFFSETS = (0.0, 0.3, 1.0, 2.0)
"""How far from the start the two routes are compared."""
_TOO_LOW_TO_MATTER = -1e12
_OFF_CENTRE = 1e-3
"""Gradients are compared this far from the start, which may lie on a kink, as a Laplace prior's centre does."""
_DIFFERENCE_STEPS = np.array([1e-5, 1e-7, 1e-9])


@dataclass(frozen=True, eq=False)
class ModelGraph:
    """A model as a template and the numbers that go in its slots."""

    variables: ModelVariables
    template: Template
    numbers: dict[Hashable, np.ndarray]
    """Every input but the point and the rows, with a last axis over the data sets."""
    fallback: str
    """Why the template is not the fast route's, if it is not."""

    @classmethod
    def of(
        cls, variables: ModelVariables, blocks: Mapping[str, Blocks], datasets: Sequence[LifeData] | None, fallback: str
    ) -> "ModelGraph":
        """On the fast route, unless that fails or there is a `fallback` already."""
        numbers: dict[Hashable, np.ndarray] = {}
        if (variable := variables.model.named_vars.get(TIME_SCALE)) is not None:
            scales = list(map(variable.tag.lifezoo_summarise, datasets)) if datasets else [variables.value(variable)]
            numbers[TIME_SCALE] = np.stack(scales, axis=-1, dtype=variable.dtype)
        if not (fallback := fallback or "it was asked for" * ALWAYS_PLAIN):
            try:
                # Imported here, since the fast route's private interfaces may be missing.
                from .fast_route import fast_template

                template, slots = fast_template(variables, blocks)
                graph = cls(variables, template, {name: a[..., None] for name, a in slots.items()} | numbers, "")
                if template.agrees_with_pymc is None:
                    template.agrees_with_pymc = _agrees(graph, blocks)
                if template.agrees_with_pymc:
                    return graph
                fallback = "its log-density differs from PyMC's"
            # A private interface that has changed, or a graph that is not understood, can fail in any way.
            except Exception as error:
                fallback = reason_for(error)
        return cls(variables, plain_template(variables, blocks), numbers, fallback)

    def numbers_of(self, dataset: int) -> dict[Hashable, np.ndarray]:
        return {name: a[..., [dataset]] if a.shape[-1] > 1 else a for name, a in self.numbers.items()}


def _agrees(graph: ModelGraph, blocks: Mapping[str, Blocks]) -> bool:
    """Whether the log-density, every variable and each lifetime's parameters are PyMC's, at a few points.

    Both routes take the rows' terms from the same formulas, so those are compared only for a user's own family.
    """
    variables = graph.variables
    inputs = graph.numbers_of(0) | {name: a[..., :_ROWS_CHECKED, :1] for name, a in block_inputs(blocks).items()}
    has_own_family = any(observation.life.is_users for observation in variables.observations)
    mode = Mode(linker="py", optimizer="o1").including("stabilize")
    reference = plain_template(variables, blocks if has_own_family else {name: {} for name in blocks}, mode)
    compared = (name for name in reference.outputs if isinstance(name, tuple) and name[0] in ("value", "parameter"))
    names = ("posterior" if has_own_family else "rest", *compared)
    moves = np.array(_OFFSETS)[:, None] * np.random.default_rng(0).normal(size=(len(_OFFSETS), len(variables.start)))
    x = (variables.start * (1 + moves / 20) if variables.natural else variables.start + moves)[None]
    ours = evaluate_in_chunks(graph.template, names, inputs, x)
    single = any(rv.dtype == "float32" for rv in variables.model.free_RVs)
    tolerance = 1e-3 if single else 1e-7
    for mine, theirs in zip(ours, evaluate_in_chunks(reference, names, inputs, x), strict=True):
        mine, theirs = (np.where(each > _TOO_LOW_TO_MATTER, each, _TOO_LOW_TO_MATTER) for each in (mine, theirs))
        # Single precision overflows where ours does not.
        excused = single & ~(np.abs(theirs) < -_TOO_LOW_TO_MATTER)
        if mine.shape != theirs.shape or not np.all(np.isclose(mine, theirs, tolerance, tolerance) | excused):
            return False
    return True


def check_machine_code(template: Template, inputs: Inputs, x: np.ndarray, unit: np.ndarray) -> None:
    """Raises `NotUnderstood` unless the template compiles, and the code's value and slope near x are the graph's."""
    try:
        slopes = template.slopes(inputs)
    except Exception as error:  # As in `ModelGraph.of`.
        raise NotUnderstood(reason_for(error)) from error
    offset, direction = unit * np.random.default_rng(0).normal(size=(2, len(x)))
    point, gradient = x + _OFF_CENTRE * offset, np.empty(len(x))
    line = point + np.r_[0, _DIFFERENCE_STEPS, -_DIFFERENCE_STEPS][:, None] * direction
    heights = evaluate_in_chunks(template, ["posterior"], inputs, line[None])[0][0]
    if not np.all(heights > _TOO_LOW_TO_MATTER):
        return
    value = slopes(point, gradient)
    differences = np.subtract(*np.split(heights[1:], 2)) / (2 * _DIFFERENCE_STEPS)
    slope_agrees = np.isclose(differences, gradient @ direction, rtol=1e-3, atol=1e-3).any()
    if not (np.isclose(value, heights[0], rtol=1e-7, atol=1e-7) and slope_agrees):
        raise NotUnderstood("its machine code differs from its graph")
