"""Where rows are many and cannot be compressed, search a weighted sample of them first."""

from collections.abc import Callable

import numpy as np

from ..engine.density import Density
from ..engine.summed_rows import MANY_ROWS
from .newton import Peaks
from .peaks import climb, distinct

_SMALLEST_SUBSAMPLE = 600
_GROWTH = 30
"""Each subsample has up to this many times the rows of the one before, whose peaks are its starts."""
_MOST_PEAKS_FOLLOWED = 12
_PEAKS_FOLLOWED_WITHIN = 15.0
"""A subsample's noise can make the highest peak look this much lower, in log-likelihood at the subsample's size."""


def subsample(density: Density, rows: int = MANY_ROWS) -> Density:
    """The density over a subsample of about this many rows; itself, if it has few."""
    many = density.many_rows
    return density if many is None else density.with_rows(many.subset(many.sampled_weights(rows)))


def through_subsamples(density: Density, objective: str, search: Callable[[Density], Peaks], tolerance: float) -> Peaks:
    """The peaks that a full `search` of a small subsample finds, followed through larger ones to the whole."""
    assert density.many_rows is not None
    total = len(density.many_rows)
    # A subsample must be small enough to be searched directly, and large enough to determine every coefficient.
    rows = min(MANY_ROWS, max(_SMALLEST_SUBSAMPLE, 30 * density.dim))
    peaks = search(subsample(density, rows))
    while True:
        starts = _worth_following(peaks, total / rows)
        rows *= _GROWTH
        if 2 * rows > total:
            return climb(density, objective, starts, tolerance=tolerance)
        peaks = climb(subsample(density, rows), objective, starts, tolerance=total / rows)


def _worth_following(peaks: Peaks, inflation: float) -> np.ndarray:
    ended = peaks.converged if peaks.converged.any() else np.isfinite(peaks.value)
    found, log_mass = distinct(peaks, ended)
    value = np.where(np.isfinite(log_mass), found.value, -np.inf)[0]
    kept = np.argsort(-value)[:_MOST_PEAKS_FOLLOWED]
    return found.x[:, kept[value[kept] >= value.max() - _PEAKS_FOLLOWED_WITHIN * inflation]]
