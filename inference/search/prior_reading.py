"""What a prior's graph shows: its components, and the places along each coordinate that are worth trying."""

from collections.abc import Iterable, Iterator

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors

from ..engine.density import Density
from ..engine.graph_values import at_draws
from ..engine.variables import ModelVariables

_SCAN = np.sinh(np.linspace(-4, 4, 201)) / 3
"""Offsets from the start, in units: close together near it, and out to 9."""
MOST_SCANNED = 40
_MOST_NUMBERS_TRIED = 200
_LONGEST_TABLE = 1000


def component_centres(rv: Variable, variables: ModelVariables) -> Iterator[np.ndarray]:
    shape = variables.known[rv].shape
    for component in _components(rv, variables):
        try:
            centres = np.asarray(variables.value(support_point(component)), dtype=float)
        except NotImplementedError:
            continue
        # One distribution may hold all the components, along the axis before its support.
        axes = list(range(len(shape) - getattr(component.owner.op, "ndim_supp", 0), centres.ndim))
        axes = axes[: centres.ndim - len(shape)]
        for index in np.ndindex(*(centres.shape[axis] for axis in axes)):
            centre = np.moveaxis(centres, axes, range(len(axes)))[index]
            if centre.size == 1 or centre.shape == shape:
                yield np.broadcast_to(centre, shape)


def _components(distribution: Variable, variables: ModelVariables) -> Iterator[Variable]:
    for source in distribution.owner.inputs:
        if _is_component(source, variables):
            yield from list(_components(source, variables)) or [source]


def component_densities(variables: ModelVariables, i: int, values: np.ndarray) -> np.ndarray:
    """The log-densities (value, component) of the components, if the prior of coordinate `i` is a mixture."""
    [rv] = [rv for rv, span in variables.spans.items() if i in span]
    value, components = pt.dscalar(), _components(rv, variables) if _is_mixture(rv) else ()
    terms = [pm.logp(each, value) for each in components if not getattr(each.owner.op, "ndim_supp", 0)]
    found = at_draws(terms, {value: values}, _others(variables, rv))
    return np.hstack([np.empty((len(values), 0)), *(each.reshape(len(values), -1) for each in found)])


def _others(variables: ModelVariables, rv: Variable) -> dict[Variable, np.ndarray]:
    model = variables.model
    return {each: variables.known[each] for each in [*model.free_RVs, *model.data_vars] if each is not rv}


def _is_component(source: Variable, variables: ModelVariables) -> bool:
    is_distribution = source.owner and isinstance(source.owner.op, MeasurableOp) and hasattr(source, "ndim")
    return bool(is_distribution) and source not in variables.model.basic_RVs


def unusual_coordinates(variables: ModelVariables) -> list[int]:
    """The coordinates whose prior is a mixture, or written by hand."""
    mixed = [i for rv, span in variables.spans.items() if _is_mixture(rv) for i in span]
    return sorted({*mixed, *written_by_hand(variables)})


def written_by_hand(variables: ModelVariables) -> list[int]:
    """The coordinates whose prior is not one of PyMC's own named distributions."""
    model = variables.model
    shaped = set(ancestors(model.potentials, blockers=model.free_RVs))
    return [i for rv, span in variables.spans.items() if rv in shaped or _is_custom(rv) for i in span]


def _is_mixture(rv: Variable) -> bool:
    return isinstance(rv.owner.op, pm.Mixture)


def _is_custom(rv: Variable) -> bool:
    return any(kind.__name__.startswith(("Custom", "Interpolated")) for kind in type(rv.owner.op).__mro__)


def with_potentials(density: Density) -> str:
    """The name of the output that includes the Potentials. Without other data, they count as the likelihood."""
    return "prior" if density.model.observed_RVs else "posterior"


def lines_along(density: Density, coordinates: list[int]) -> dict[int, np.ndarray]:
    """Values to try along each coordinate: a scan about the start, and the prior's own numbers, raw and transformed."""
    if not coordinates:
        return {}
    objective, variables = with_potentials(density), density.variables
    arrays = [each.data for each in ancestors([density.template.outputs[objective]]) if isinstance(each, Constant)]
    arrays += [density.inputs[name] for name in density.template.depends_on([objective]) if name != "x"]
    small = [np.ravel(a) for a in map(np.asarray, arrays) if a.dtype.kind in "fi" and a.size <= MOST_SCANNED]
    numbers = np.unique(np.concatenate([[0.0, 1.0], *small]))[:_MOST_NUMBERS_TRIED]
    found = {}
    for rv, span in variables.spans.items():
        if own := [i for i in coordinates[:MOST_SCANNED] if i in span]:
            written = np.concatenate([numbers, *_arguments(rv, variables)])
            placed = transformed(variables, rv, written)
            for i in own:
                scan = density.start[i] + density.unit[i] * _SCAN
                tried = np.unique(np.r_[scan, written, placed[:, i - span.start]])
                found[i] = tried[np.abs(tried) < 1e30]
    return found


def _arguments(rv: Variable, variables: ModelVariables) -> Iterator[np.ndarray]:
    """The evaluated arguments of a prior and its components, since an edge may be a sum, or an entry of a table."""
    for distribution in (rv, *_components(rv, variables)) if _is_mixture(rv) or _is_custom(rv) else ():
        for source in distribution.owner.inputs:
            if getattr(source, "dtype", "").startswith("float") and not _is_component(source, variables):
                yield np.ravel(variables.value(source))[:_LONGEST_TABLE]


def transformed(variables: ModelVariables, rv: Variable, values: Iterable[np.ndarray]) -> np.ndarray:
    """Values of a variable on its unconstrained scale, over (value, coordinate). Each is a number or has its shape."""
    model, shape = variables.model, variables.known[rv].shape
    found = np.stack([np.broadcast_to(value, shape) for value in values]).astype(rv.dtype)
    if (transform := model.rvs_to_transforms[rv]) is not None:
        with np.errstate(all="ignore"):
            [found] = at_draws([transform.forward(rv, *rv.owner.inputs)], {rv: found}, _others(variables, rv))
    return found.reshape(len(found), -1).astype(float)
