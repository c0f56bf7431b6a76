"""Where a prior jumps, as it does at the ends of a uniform expert's range or at a constraint in a Potential."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from math import prod
from weakref import WeakKeyDictionary

import numpy as np

from ..engine.coordinates import Coordinates
from ..engine.density import Density
from ..engine.pieces import Cut
from ..engine.variables import ModelVariables
from .prior_reading import component_densities, lines_along, unusual_coordinates
from .starts import scattered_points

MOST_PIECES = 250
"""The limit on combinations of pieces over all coordinates, since each one that has mass is sampled by itself."""

_MOST_DIMENSIONS = 400
_NEAR = 1e-12
_SMALLEST_JUMP = 0.01
_OFF_CENTRE = 1e-3
"""An edge must stay put when the other parameters move this much. A constraint between two of them does not."""
_HALVINGS, _MOST_HALVED = 55, 2000
_DEPTH = 200.0
"""This far below its highest, a term's changes no longer matter."""

type Terms = Callable[[np.ndarray], np.ndarray]
"""The prior's terms over (point, term), at points along one coordinate."""

_found: WeakKeyDictionary[ModelVariables, tuple[Cut, ...]] = WeakKeyDictionary()


def prior_cuts(density: Density) -> tuple[Cut, ...]:
    if density.variables not in _found:
        _found[density.variables] = _find_cuts(density.in_model_coordinates())
    return _found[density.variables]


def in_pieces(density: Density) -> Density:
    """The density in coordinates in which its prior is smooth: itself, if it is already or cannot be made so."""
    cuts = prior_cuts(density)
    if not cuts or prod(len(cut.possible) for cut in cuts) > MOST_PIECES:
        return density
    return density.in_coordinates(Coordinates.of(density.graph, cuts))


def jumping_coordinates(density: Density) -> list[int]:
    """The coordinates along which the prior jumps: none, once it is cut into pieces."""
    return [] if density.coordinates.cuts else [cut.coordinate for cut in prior_cuts(density)]


def ceilings(density: Density) -> dict[str, float]:
    """A bound on the absolute value of each scalar that the prior's edges confine, by label."""
    bounded = (cut for cut in prior_cuts(density) if cut.is_bounded and not density.transformed[cut.coordinate])
    return {density.variables.own_labels[cut.coordinate]: max(map(abs, cut.edges)) for cut in bounded}


def has_inner_edges(density: Density) -> bool:
    return any(len(cut.possible) > 1 for cut in prior_cuts(density))


def _find_cuts(density: Density) -> tuple[Cut, ...]:
    if density.dim > _MOST_DIMENSIONS or not (coordinates := unusual_coordinates(density.variables)):
        return ()
    one, cuts = density.take(np.zeros(1, dtype=int)), []
    # Where one constraint of a Potential is broken, its others do not show.
    points = scattered_points(one, "posterior", 64)
    base = points[np.isfinite(one.log("prior", points[None])[0]).argmax()]
    offset = _OFF_CENTRE * np.random.default_rng(0).normal(size=density.dim)
    bases = base * (1 + offset), base * (1 - offset) + offset * _OFF_CENTRE**2
    for i, line in lines_along(one, coordinates).items():
        terms, elsewhere = (partial(_terms_along, one, each, i) for each in bases)
        is_transformed = density.transformed[i]
        tried = np.union1d(line, _abrupt_places(terms, line))
        near = _NEAR * np.maximum(np.abs(tried), 1.0 if is_transformed else 1e-100)
        is_edge = _jumps(terms, tried, near)
        if is_edge.any():
            is_edge[is_edge] = _jumps(elsewhere, tried[is_edge], near[is_edge])
        # A triangular expert's range ends with no jump in the mixture, but with a kink that is as hard to cross.
        if not is_transformed:
            is_edge |= _jumps(partial(component_densities, density.variables, i), tried, near)
        if len(edges := tried[is_edge][np.diff(tried[is_edge], prepend=-np.inf) > 4 * near[is_edge]]):
            cut = Cut(i, tuple(edges), 1.0 if is_transformed else np.abs(edges).max() or 1.0)
            allowed = np.isfinite(terms(cut.middles)).sum(axis=1)
            cuts.append(replace(cut, possible=tuple(np.flatnonzero(allowed == allowed.max()))))
    return tuple(cuts)


def _terms_along(density: Density, base: np.ndarray, i: int, line: np.ndarray) -> np.ndarray:
    """The prior's terms (point, term) along coordinate i. They stay apart, since one may be -inf all along it."""
    variables = density.variables
    names: list[Hashable] = [("prior", q.name) for q in variables.free if i in q.span]
    names += [("potential", potential.name) for potential in variables.model.potentials]
    points = np.where(np.arange(density.dim) == i, line[:, None], base)
    terms = np.hstack([each.reshape(len(line), -1) for each in density.evaluate(names, points[None])])
    return np.where(terms < np.inf, terms, -np.inf)


def _abrupt_places(terms: Terms, line: np.ndarray) -> np.ndarray:
    """Places where a term may jump, found by bisecting each stretch of the line while its change is uneven."""
    heights = terms(line)
    floor = np.nan_to_num(heights.max(axis=0), neginf=0) - _DEPTH
    heights = np.maximum(heights, floor)
    ends, at_ends = np.stack([line[:-1], line[1:]]), np.stack([heights[:-1], heights[1:]])
    for _ in range(_HALVINGS):
        changing = np.flatnonzero((np.abs(at_ends[1] - at_ends[0]) > _SMALLEST_JUMP).any(axis=1))[:_MOST_HALVED]
        if not len(changing):
            return np.empty(0)
        (lower, upper), (at_lower, at_upper) = ends[:, changing], at_ends[:, changing]
        middle = (lower + upper) / 2
        at_middle = np.maximum(terms(middle), floor)
        bend = np.abs(at_lower + at_upper - 2 * at_middle)
        uneven = np.tile((bend > np.maximum(np.abs(at_upper - at_lower), _SMALLEST_JUMP) / 5).any(axis=1), 2)
        ends = np.stack([np.r_[lower, middle], np.r_[middle, upper]])[:, uneven]
        at_ends = np.stack([np.r_[at_lower, at_middle], np.r_[at_middle, at_upper]])[:, uneven]
    return ends.mean(axis=0)


@np.errstate(invalid="ignore")
def _jumps(terms: Terms, places: np.ndarray, near: np.ndarray) -> np.ndarray:
    around = terms((places + np.array([-3, -1, 1, 3])[:, None] * near).ravel())
    around = around.reshape(4, len(places), around.shape[1])
    before, across, after = np.abs(np.diff(around, axis=0))
    # A smooth density, however steep, changes as much on either side.
    smooth = np.nan_to_num(before) + np.nan_to_num(after) + 1e-9 * np.abs(around[1:3]).min(axis=0)
    return (across > _SMALLEST_JUMP + 2 * smooth).any(axis=1)
