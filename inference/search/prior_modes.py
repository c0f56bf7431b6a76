"""The places where a prior has modes of its own, such as each of two experts' opinions, as starts for a search."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..engine.density import Density
from ..engine.variables import ModelVariables
from .prior_reading import MOST_SCANNED, component_centres, lines_along, transformed, with_potentials, written_by_hand

_SHALLOWEST_DIP = 0.05


class Move(NamedTuple):
    """A change to a starting point: it sets these coordinates to these values."""

    coordinates: np.ndarray
    values: np.ndarray


def prior_moves(density: Density) -> list[Move]:
    """A move to each component of a mixture prior, to each peak of any other that has several, and to each piece."""
    moves = [*_to_components(density.variables), *_to_scanned_peaks(density.in_model_coordinates())]
    for cut in (each for each in density.coordinates.cuts if len(each.possible) > 1):
        moves += [Move(np.array([cut.coordinate]), cut.middles[[piece]]) for piece in cut.possible]
    if density.coordinates.cuts:
        points = density.coordinates.from_model(moved(density.variables.start[None, None], moves)[0])
        moves = [Move(move.coordinates, point[move.coordinates]) for move, point in zip(moves, points, strict=True)]
    return list({(move.coordinates.tobytes(), move.values.round(6).tobytes()): move for move in moves}.values())


def moved(x: np.ndarray, moves: list[Move]) -> np.ndarray:
    """Each of the points (batch, point, dim) after each move alone, over (batch, point x move, dim)."""
    points = np.repeat(x[:, :, None], len(moves), axis=2)
    for index, move in enumerate(moves):
        points[:, :, index, move.coordinates] = move.values
    return points.reshape(len(x), -1, x.shape[-1])


def _to_components(variables: ModelVariables) -> Iterator[Move]:
    """A move to each component of a mixture prior. They are read from the model, since a scan can miss a narrow one."""
    for rv, span in variables.spans.items():
        coordinates = np.array(span)
        centres = list(component_centres(rv, variables))
        for values in transformed(variables, rv, centres) if len(centres) > 1 else ():
            if np.isfinite(values).all():
                yield Move(coordinates, values)
            if 1 < len(values) <= MOST_SCANNED:
                yield from (Move(coordinates[[i]], values[[i]]) for i in np.flatnonzero(np.isfinite(values)))


def _to_scanned_peaks(density: Density) -> Iterator[Move]:
    """A move to each peak that a scan finds along a coordinate of a prior written by hand, if it finds several."""
    for i, line in lines_along(density, written_by_hand(density.variables)).items():
        points = np.where(np.arange(density.dim) == i, line[:, None], density.start)
        height = density.log(with_potentials(density), points[None], np.zeros(1, dtype=int))[0]
        peaks = _peaks_of(height)
        if len(peaks) > 1:
            yield from (Move(np.array([i]), line[[peak]]) for peak in peaks)


def _peaks_of(height: np.ndarray) -> list[int]:
    """The local maxima that a dip separates from their neighbours."""
    from scipy.signal import find_peaks

    floor = np.nan_to_num(height, neginf=-1e300)
    return list(find_peaks(np.r_[-1e300, floor, -1e300], prominence=_SHALLOWEST_DIP)[0] - 1)
