"""Where a prior jumps, as it does at the ends of a uniform expert's range or at a constraint in a Potential."""

from collections.abc import Hashable
from dataclasses import replace
from math import prod

import numpy as np

from ..engine.density import Density
from ..engine.pieces import Cut
from .prior_modes import numbers_along, unusual_coordinates
from .starts import scattered_points

MOST_PIECES = 250
"""Over all coordinates together, since each combination that has mass is sampled by itself."""

_NEAR = 1e-9
_SMALLEST_JUMP = 0.01
_OFF_CENTRE = 1e-3
"""So that a constraint between two parameters is not taken for an edge at one's starting value."""


def prior_cuts(density: Density) -> tuple[Cut, ...]:
    """An edge is looked for at each number that the prior is written with."""
    if not (coordinates := unusual_coordinates(density.variables)):
        return ()
    one, cuts = density.take(np.zeros(1, dtype=int)), []
    # Where one constraint of a Potential is broken, its others do not show.
    points = scattered_points(one, "posterior", 64)
    base = points[np.isfinite(one.log("prior", points[None])[0]).argmax()]
    base = base * (1 + _OFF_CENTRE * np.random.default_rng(0).normal(size=density.dim))
    for i, numbers in numbers_along(density, coordinates).items():
        if len(edges := _edges(one, base, i, numbers)):
            cut = Cut(i, tuple(edges), 1.0 if density.variables.transformed[i] else np.abs(edges).max() or 1.0)
            allowed = np.isfinite(_terms_along(one, base, i, cut.middles)).sum(axis=1)
            cuts.append(replace(cut, possible=tuple(np.flatnonzero(allowed == allowed.max()))))
    return tuple(cuts)


def are_too_many(cuts: tuple[Cut, ...]) -> bool:
    return prod(len(cut.possible) for cut in cuts) > MOST_PIECES


def in_pieces(density: Density) -> Density:
    """The density in coordinates in which its prior is smooth: itself, if it is already or cannot be made so."""
    cuts = prior_cuts(density)
    return density.cut(cuts) if cuts and not are_too_many(cuts) else density


def _terms_along(density: Density, base: np.ndarray, i: int, line: np.ndarray) -> np.ndarray:
    """Over (point, term). Each is kept apart, since some other may rule the whole line out."""
    variables = density.variables
    names: list[Hashable] = [("prior", q.name) for q in variables.free if q.span and q.span.start <= i < q.span.stop]
    names += [("potential", potential.name) for potential in variables.model.potentials]
    points = np.where(np.arange(density.dim) == i, line[:, None], base)
    terms = np.hstack([each.reshape(len(line), -1) for each in density.evaluate(names, points[None])])
    return np.where(np.isnan(terms), -np.inf, terms)


@np.errstate(invalid="ignore")
def _edges(density: Density, base: np.ndarray, i: int, numbers: np.ndarray) -> np.ndarray:
    near = _NEAR * np.maximum(np.abs(numbers), 1.0 if density.variables.transformed[i] else 1e-100)
    line = (numbers + np.array([-3, -1, 1, 3])[:, None] * near).ravel()
    terms = _terms_along(density, base, i, line).reshape(4, len(numbers), -1)
    before, across, after = np.abs(np.diff(terms, axis=0))
    # A smooth density, however steep, changes as much on either side.
    smooth = np.nan_to_num(before) + np.nan_to_num(after) + _NEAR * np.abs(terms[1:3]).min(axis=0)
    jumps = (across > _SMALLEST_JUMP + 2 * smooth).any(axis=1)
    edges = numbers[jumps]
    return edges[np.diff(edges, prepend=-np.inf) > 4 * near[jumps]]
