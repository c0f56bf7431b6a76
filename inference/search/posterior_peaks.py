"""Every peak of a posterior that the prior, the data and the model's symmetry point to."""

import numpy as np

from ..engine.density import Density
from ..engine.t_mixture import TMixture
from . import importance
from .newton import Peaks
from .peaks import LARGEST_SEARCH, WIDEST_PEAK, climb, distinct
from .prior_modes import Move, moved, prior_moves
from .starts import rough_likelihood_peak, starting_points
from .subsamples import through_subsamples
from .symmetry import Symmetry

NEGLIGIBLE_LOG_MASS = -14.0
"""Laplace's estimate can be far too low, so it rules out only the peaks this far below the largest."""

_ROUGH = 1e-4
_ROUNDS_OF_MOVES = 4
_MOST_MOVED_STARTS = 200
_CONFLICT = 4.0
"""The data and a prior are far apart beyond this many of the prior's standard deviations."""
_STALLED_DEPTH = 5.0
_STALLED_DISTANCE = 4.0


def posterior_peaks(density: Density, symmetry: Symmetry | None) -> Peaks:
    """The peaks that climbs from many starts reach, over (batch, start), with repeats."""
    if density.many_rows is not None:
        return through_subsamples(density, "posterior", lambda subsample: posterior_peaks(subsample, symmetry), _ROUGH)
    starts, moves = starting_points(density, "posterior"), prior_moves(density)
    # Without their prior, a spline's bends have no useful peak.
    if density.dim <= LARGEST_SEARCH and not density.has_spline:
        data_peak = rough_likelihood_peak(density)
        starts = np.concatenate([starts, data_peak[:, None]], axis=1)
        moves += _between_prior_and_data(density, data_peak[0]) if density.batch == 1 else []
    peaks = _with_moves(density, climb(density, "posterior", starts, tolerance=_ROUGH), moves)
    if symmetry is None:
        return peaks
    # Relabelling a peak leads to another, if the priors allow, and every one must be found to be weighed.
    images = symmetry.images(_main_peaks(peaks)[0]).reshape(density.batch, -1, density.dim)
    return peaks.joined(climb(density, "posterior", images, tolerance=_ROUGH))


def _between_prior_and_data(density: Density, data_peak: np.ndarray) -> list[Move]:
    """Moves to the prior's centre and the data's peak. Where they conflict, a heavy-tailed prior has a mode at each."""
    apart = np.flatnonzero(np.abs(data_peak - density.start) > _CONFLICT * density.coordinates.spread)
    return [Move(np.array([i]), point[[i]]) for i in apart for point in (density.start, data_peak)]


def _with_moves(density: Density, peaks: Peaks, moves: list[Move]) -> Peaks:
    """Climbs again after each move from each main peak, while that turns up new mass."""
    for _ in range(_ROUNDS_OF_MOVES if moves else 0):
        main, before = _main_peaks(peaks)
        starts = moved(main, moves)[:, :_MOST_MOVED_STARTS]
        peaks = peaks.joined(climb(density, "posterior", starts, tolerance=_ROUGH))
        found, after = _main_peaks(peaks)
        if found.shape == main.shape and np.allclose(after, before, rtol=0, atol=1e-2):
            break
    return peaks


def _main_peaks(peaks: Peaks) -> tuple[np.ndarray, np.ndarray]:
    """The places (batch, peak, dim) of the distinct peaks that may matter, and their total log mass."""
    usable = peaks.strict | (~peaks.strict.any(axis=1, keepdims=True) & np.isfinite(peaks.value))
    found, log_mass = distinct(peaks, usable)
    count = max(1, (log_mass > log_mass[:, :1] + 2 * NEGLIGIBLE_LOG_MASS).sum(axis=1).max())
    return found.x[:, :count], np.logaddexp.reduce(log_mass, axis=1)


def stalled_climbs(peaks: Peaks) -> np.ndarray:
    """Whether each climb (batch, start) stopped high up but far from any smooth peak, as at a hard constraint."""
    highest = np.where(peaks.strict, peaks.value, -np.inf).max(axis=1, keepdims=True)
    stalled = ~peaks.strict & (peaks.value > highest - _STALLED_DEPTH)
    for dataset, start in zip(*np.nonzero(stalled), strict=True):
        smooth = peaks[dataset, peaks.strict[dataset]]
        apart = np.linalg.solve(smooth.root(widest=WIDEST_PEAK), (peaks.x[dataset, start] - smooth.x)[..., None])
        stalled[dataset, start] = np.all(np.linalg.norm(apart, axis=(1, 2)) > _STALLED_DISTANCE)
    return stalled


def laplace_mixture(peaks: Peaks) -> TMixture:
    """A t density at each distinct peak that may matter. Every data set needs a strict peak."""
    peaks, log_mass = distinct(peaks, peaks.strict)
    log_mass = np.where(log_mass > log_mass[:, :1] + NEGLIGIBLE_LOG_MASS, log_mass, -np.inf)
    used = np.isfinite(log_mass)
    # Padding repeats the first component, so that its numbers are harmless.
    peaks = peaks[np.arange(len(used))[:, None], np.where(used, np.arange(used.shape[1]), 0)]
    return importance.proposal(log_mass, peaks.x, peaks.root(widest=WIDEST_PEAK))[:, : used.sum(axis=1).max()]
