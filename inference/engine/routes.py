"""Choose a model's route. The fast one is taken only once it has agreed with PyMC for that structure."""

from collections.abc import Hashable, Mapping

import numpy as np
from pytensor.compile.mode import Mode

from ...models.families import Family
from ...models.families.base import BUILT_IN
from ...models.likelihood.blocks import Blocks
from ...models.parameters.defaults import TIME_SCALE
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
"""A start may lie on a kink, as a Laplace prior's centre does."""
_DIFFERENCES = np.array([1e-5, 1e-7, 1e-9])


def choose_template(
    variables: ModelVariables, blocks: Mapping[str, Blocks], fallback: str
) -> tuple[Template, dict[Hashable, np.ndarray], str]:
    """The template for these blocks, the values of its slots, and any reason for taking the plain route."""
    if not (fallback := fallback or "it was asked for" * ALWAYS_PLAIN):
        try:
            return *_checked_fast_template(variables, blocks), ""
        # A private interface that has changed, or a graph that is not understood, can fail in any way.
        except Exception as error:
            fallback = reason_for(error)
    return plain_template(variables, blocks), {}, fallback


def _checked_fast_template(
    variables: ModelVariables, blocks: Mapping[str, Blocks]
) -> tuple[Template, dict[Hashable, np.ndarray]]:
    # Imported here, since the fast route's private interfaces may be missing.
    from .fast_route import fast_template

    template, slots = fast_template(variables, blocks)
    if template.agrees_with_pymc is None:
        inputs = {name: value[..., None] for name, value in slots.items()}
        inputs |= {name: array[..., :_ROWS_CHECKED, :1] for name, array in block_inputs(blocks).items()}
        if TIME_SCALE in variables.model.named_vars:
            inputs[TIME_SCALE] = np.array([variables.value(variables.model.named_vars[TIME_SCALE])])
        template.agrees_with_pymc = _agrees(template, variables, blocks, inputs)
    if not template.agrees_with_pymc:
        raise NotUnderstood("its log-density differs from PyMC's")
    return template, slots


def _agrees(template: Template, variables: ModelVariables, blocks: Mapping[str, Blocks], inputs: Inputs) -> bool:
    """Whether the log-density, every variable and each lifetime's parameters are PyMC's, at a few points.

    Both routes take the rows' terms from the same formulas, so those are compared only for a user's own family.
    """
    has_own_family = any(_is_users(observation.life) for observation in variables.observations)
    mode = Mode(linker="py", optimizer="o1").including("stabilize")
    reference = plain_template(variables, blocks if has_own_family else {name: {} for name in blocks}, mode)
    compared = (name for name in reference.outputs if isinstance(name, tuple) and name[0] in ("value", "parameter"))
    names = ("posterior" if has_own_family else "rest", *compared)
    moves = np.array(_OFFSETS)[:, None] * np.random.default_rng(0).normal(size=(len(_OFFSETS), len(variables.start)))
    x = (variables.start * (1 + moves / 20) if variables.natural else variables.start + moves)[None]
    ours = evaluate_in_chunks(template, names, inputs, x)
    single = any(rv.dtype == "float32" for rv in variables.model.free_RVs)
    tolerance = 1e-3 if single else 1e-7
    for mine, theirs in zip(ours, evaluate_in_chunks(reference, names, inputs, x), strict=True):
        mine, theirs = (np.where(each > _TOO_LOW_TO_MATTER, each, _TOO_LOW_TO_MATTER) for each in (mine, theirs))
        # Single precision overflows where ours does not.
        excused = single & ~(np.abs(theirs) < -_TOO_LOW_TO_MATTER)
        if mine.shape != theirs.shape or not np.all(np.isclose(mine, theirs, tolerance, tolerance) | excused):
            return False
    return True


def _is_users(life: Family) -> bool:
    parts = getattr(life, "parts", {}).values()
    return type(life) not in BUILT_IN.values() or any(map(_is_users, parts))


def check_machine_code(template: Template, inputs: Inputs, x: np.ndarray, unit: np.ndarray) -> None:
    """Raises `NotUnderstood` unless it compiles, and its value and its slope along one line are the graph's."""
    try:
        slopes = template.slopes(inputs)
    except Exception as error:  # As in `choose_template`.
        raise NotUnderstood(reason_for(error)) from error
    offset, direction = unit * np.random.default_rng(0).normal(size=(2, len(x)))
    point, gradient = x + _OFF_CENTRE * offset, np.empty(len(x))
    line = point + np.r_[0, _DIFFERENCES, -_DIFFERENCES][:, None] * direction
    heights = evaluate_in_chunks(template, ["posterior"], inputs, line[None])[0][0]
    if not np.all(heights > _TOO_LOW_TO_MATTER):
        return
    value = slopes(point, gradient)
    differences = np.subtract(*np.split(heights[1:], 2)) / (2 * _DIFFERENCES)
    slope_agrees = np.isclose(differences, gradient @ direction, rtol=1e-3, atol=1e-3).any()
    if not (np.isclose(value, heights[0], rtol=1e-7, atol=1e-7) and slope_agrees):
        raise NotUnderstood("its machine code differs from its graph")
