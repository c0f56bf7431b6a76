"""What the prior knows: the places where it has mass of its own, such as each of two experts' opinions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pymc.distributions.distribution import support_point
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors

from ..engine.density import Density
from ..engine.graph_values import evaluate
from ..engine.variables import ModelVariables

_SCAN = np.sinh(np.linspace(-4, 4, 201)) / 3
"""Offsets from the start, in units: close together near it, and out to 9."""
_MOST_SCANNED = 40
_MOST_NUMBERS_TRIED = 200
_SHALLOWEST_DIP = 0.05


class Move(NamedTuple):
    """Put these coordinates at these values."""

    coordinates: np.ndarray
    values: np.ndarray


def prior_moves(density: Density) -> list[Move]:
    """A move to each component of a mixture prior, and to each peak of any other prior that has several."""
    moves = [*_to_components(density.variables), *_to_scanned_peaks(density)]
    return list({(move.coordinates.tobytes(), move.values.round(6).tobytes()): move for move in moves}.values())


def moved(x: np.ndarray, moves: list[Move]) -> np.ndarray:
    """Over (batch, point x move, dim): each move made alone, from each of the points (batch, point, dim)."""
    points = np.repeat(x[:, :, None], len(moves), axis=2)
    for index, move in enumerate(moves):
        points[:, :, index, move.coordinates] = move.values
    return points.reshape(len(x), -1, x.shape[-1])


def _to_components(variables: ModelVariables) -> Iterator[Move]:
    """Read from the model, since a narrow or a slight component shows nowhere else."""
    model = variables.model
    for rv, quantity in zip(model.free_RVs, variables.free, strict=True):
        assert quantity.span is not None
        coordinates, transform = np.arange(quantity.span.start, quantity.span.stop), model.rvs_to_transforms[rv]
        centres = list(_centres_of_components(rv, variables))
        for centre in centres if len(centres) > 1 else ():
            if transform is not None:
                centre = evaluate(transform.forward(rv, *rv.owner.inputs), variables.known | {rv: centre})
            values = np.ravel(centre)
            if np.isfinite(values).all():
                yield Move(coordinates, values)
            if 1 < len(values) <= _MOST_SCANNED:
                yield from (Move(coordinates[[i]], values[[i]]) for i in np.flatnonzero(np.isfinite(values)))


def _centres_of_components(rv: Variable, variables: ModelVariables) -> Iterator[np.ndarray]:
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
        is_distribution = source.owner and isinstance(source.owner.op, MeasurableOp) and hasattr(source, "ndim")
        if is_distribution and source not in variables.model.basic_RVs:
            yield from list(_components(source, variables)) or [source]


def _to_scanned_peaks(density: Density) -> Iterator[Move]:
    """Along each coordinate of a prior written by hand. Its own numbers are tried too, as they may be narrow peaks."""
    coordinates = _written_by_hand(density.variables)[:_MOST_SCANNED]
    if not coordinates:
        return
    target = "prior" if density.model.observed_RVs else "posterior"
    numbers = _numbers_in(density, target)
    for i in coordinates:
        line = np.unique(np.r_[density.start[i] + density.unit[i] * _SCAN, numbers])
        points = np.where(np.arange(density.dim) == i, line[:, None], density.start)
        height = density.log(target, points[None], np.zeros(1, dtype=int))[0]
        peaks = _peaks_of(height)
        if len(peaks) > 1:
            yield from (Move(np.array([i]), line[[peak]]) for peak in peaks)


def _written_by_hand(variables: ModelVariables) -> list[int]:
    """The coordinates whose prior is not one of PyMC's own named distributions."""
    model = variables.model
    shaped = set(ancestors(model.potentials, blockers=model.free_RVs))
    return [
        i
        for rv, quantity in zip(model.free_RVs, variables.free, strict=True)
        if quantity.span and (rv in shaped or _is_custom(rv))
        for i in range(quantity.span.start, quantity.span.stop)
    ]


def _is_custom(rv: Variable) -> bool:
    return any(kind.__name__.startswith(("Custom", "Interpolated")) for kind in type(rv.owner.op).__mro__)


def _numbers_in(density: Density, target: str) -> np.ndarray:
    """The graph's constants as they are, and as they would be on a log or a logit scale."""
    arrays = [each.data for each in ancestors([density.template.outputs[target]]) if isinstance(each, Constant)]
    arrays += [density.inputs[name] for name in density.template.depends_on([target]) if name != "x"]
    small = [np.ravel(a) for a in map(np.asarray, arrays) if a.dtype.kind in "fi" and a.size <= _MOST_SCANNED]
    numbers = np.unique(np.concatenate([np.empty(0), *small]))[:_MOST_NUMBERS_TRIED]
    with np.errstate(all="ignore"):
        tried = np.r_[numbers, np.log(numbers), np.log(numbers / (1 - numbers))]
    return tried[np.abs(tried) < 1e12]


def _peaks_of(height: np.ndarray) -> list[int]:
    """The local maxima that a dip separates from their neighbours."""
    from scipy.signal import find_peaks

    floor = np.nan_to_num(height, neginf=-1e300)
    return list(find_peaks(np.r_[-1e300, floor, -1e300], prominence=_SHALLOWEST_DIP)[0] - 1)
