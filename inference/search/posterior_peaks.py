"""Every peak of a posterior that the prior, the data and the model's symmetry point to."""

import numpy as np

from ..engine.density import Density
from ..engine.t_mixture import TMixture
from . import importance
from .newton import Peaks
from .peaks import LARGEST_SEARCH, WIDEST_PEAK, climb, distinct
from .prior_modes import Move, moved, prior_moves
from .starts import starting_points, where_the_data_point
from .subsamples import through_subsamples
from .symmetry import Symmetry

NEGLIGIBLE_LOG_MASS = -14.0
"""Laplace's estimate can be far too low, so it rules out only the peaks this far below the largest."""

_ROUGH = 1e-4
_ROUNDS_OF_MOVES = 4
_MOST_MOVED_STARTS = 200
_CONFLICT = 4.0
"""The data and a prior are far apart beyond this many of the prior's standard deviations."""
_LOOSE_END_DEPTH = 5.0
_LOOSE_END_DISTANCE = 4.0


def posterior_peaks(density: Density, symmetry: Symmetry | None) -> Peaks:
    """Over (batch, start)."""
    if density.many_rows is not None:
        return through_subsamples(density, "posterior", lambda subsample: posterior_peaks(subsample, symmetry), _ROUGH)
    starts, moves = starting_points(density, "posterior"), prior_moves(density)
    if density.dim <= LARGEST_SEARCH:
        data_peak = where_the_data_point(density)
        starts = np.concatenate([starts, data_peak[:, None]], axis=1)
        moves += _between_prior_and_data(density, data_peak[0]) if density.batch == 1 else []
    peaks = _with_moves(density, climb(density, "posterior", starts, tolerance=_ROUGH), moves)
    if symmetry is None:
        return peaks
    # Relabelling a peak leads to another, if the priors allow, and every one must be found to be weighed.
    images = symmetry.images(_leading(peaks)[0]).reshape(density.batch, -1, density.dim)
    return peaks.joined(climb(density, "posterior", images, tolerance=_ROUGH))


def _between_prior_and_data(density: Density, data_peak: np.ndarray) -> list[Move]:
    """Where they conflict, a prior with heavy tails leaves a mode at each, for each parameter in turn."""
    apart = np.flatnonzero(np.abs(data_peak - density.start) > _CONFLICT * density.coordinates.spread)
    return [Move(np.array([i]), point[[i]]) for i in apart for point in (density.start, data_peak)]


def _with_moves(density: Density, peaks: Peaks, moves: list[Move]) -> Peaks:
    """Climbs again after each move from each leading peak, while that turns up new mass."""
    for _ in range(_ROUNDS_OF_MOVES if moves else 0):
        leaders, before = _leading(peaks)
        starts = moved(leaders, moves)[:, :_MOST_MOVED_STARTS]
        peaks = peaks.joined(climb(density, "posterior", starts, tolerance=_ROUGH))
        found, after = _leading(peaks)
        if found.shape == leaders.shape and np.allclose(after, before, rtol=0, atol=1e-2):
            break
    return peaks


def _leading(peaks: Peaks) -> tuple[np.ndarray, np.ndarray]:
    """The places (batch, peak, dim) of the distinct peaks that may matter, and their total log mass."""
    usable = peaks.strict | (~peaks.strict.any(axis=1, keepdims=True) & np.isfinite(peaks.value))
    found, log_mass = distinct(peaks, usable)
    count = max(1, (log_mass > log_mass[:, :1] + 2 * NEGLIGIBLE_LOG_MASS).sum(axis=1).max())
    return found.x[:, :count], np.logaddexp.reduce(log_mass, axis=1)


def loose_ends(peaks: Peaks) -> np.ndarray:
    """Over (batch, start): climbs that stopped high up but not on a smooth peak, as against a hard constraint."""
    highest = np.where(peaks.strict, peaks.value, -np.inf).max(axis=1, keepdims=True)
    loose = ~peaks.strict & (peaks.value > highest - _LOOSE_END_DEPTH)
    for row, start in zip(*np.nonzero(loose), strict=True):
        smooth = peaks[row, peaks.strict[row]]
        apart = np.linalg.solve(smooth.root(widest=WIDEST_PEAK), (peaks.x[row, start] - smooth.x)[..., None])
        loose[row, start] = np.all(np.linalg.norm(apart, axis=(1, 2)) > _LOOSE_END_DISTANCE)
    return loose


def laplace_mixture(peaks: Peaks) -> TMixture:
    """A t density at each distinct peak that may matter. Every batch element needs a strict peak."""
    peaks, log_mass = distinct(peaks, peaks.strict)
    log_mass = np.where(log_mass > log_mass[:, :1] + NEGLIGIBLE_LOG_MASS, log_mass, -np.inf)
    used = np.isfinite(log_mass)
    # Padding repeats the first component, so that its numbers are harmless.
    peaks = peaks[np.arange(len(used))[:, None], np.where(used, np.arange(used.shape[1]), 0)]
    return importance.proposal(log_mass, peaks.x, peaks.root(widest=WIDEST_PEAK))[:, : used.sum(axis=1).max()]
