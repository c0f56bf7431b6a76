"""The hazard steps that maximise the likelihood of interval-censored rows: the core of Turnbull's estimate."""

from dataclasses import dataclass

import numpy as np
import scipy

_TOLERANCE = 1e-9
_MAX_ITERATIONS = 10_000


def cover(first: np.ndarray, stop: np.ndarray, weights: np.ndarray, cells: int) -> np.ndarray:
    """For each cell, the total weight of the ranges first:stop that hold it."""
    change = np.bincount(stop, weights, cells + 1) - np.bincount(first, weights, cells + 1)
    # Summed from the old end, where the totals are small and rounding would show.
    return np.cumsum(change[:0:-1])[::-1]


def best_hazard(
    first: np.ndarray, stop: np.ndarray, units: np.ndarray, survivors: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The cells' hazards at the maximum, and whether the search converged. Cells that need none are settled first."""
    cells = len(survivors)
    hazard, converged = np.zeros(cells), True
    # Where a failure may lie and nobody is known to get through, all fail. That explains any row it touches.
    fatal = (survivors == 0) & (cover(first, stop, units, cells) > 0)
    hazard[fatal] = np.inf
    fatal_before = np.r_[0, np.cumsum(fatal)]
    unexplained = fatal_before[first] == fatal_before[stop]
    first, stop, units = first[unexplained], stop[unexplained], units[unexplained]

    free = cover(first, stop, units, cells) > 0
    if free.any():
        place = np.r_[0, np.cumsum(free)]
        ranges, row = np.unique(place[first] * (cells + 1) + place[stop], return_inverse=True)
        first, stop = np.divmod(ranges, cells + 1)
        hazard[free], converged = _Likelihood(first, stop, np.bincount(row, units), survivors[free]).maximise()
    return hazard, converged


@dataclass(frozen=True)
class _Likelihood:
    """sum(units * log(1 - exp(-hazard[first:stop].sum()))) - survivors @ hazard.

    In terms of the hazards it is concave even with late entry, so a point where no slope is left is the
    maximum. Turnbull's own iteration crawls, and stalls well short of it.
    """

    first: np.ndarray
    stop: np.ndarray
    units: np.ndarray
    survivors: np.ndarray

    def maximise(self) -> tuple[np.ndarray, bool]:
        cells = len(self.survivors)
        # Failures spread evenly over their cells. With one cell each this is Kaplan-Meier's answer.
        widths = self.stop - self.first
        hazard = np.log1p(cover(self.first, self.stop, self.units / widths, cells) / self.survivors)
        if np.all(widths == 1):
            return hazard, True
        for _ in range(_MAX_ITERATIONS):
            # The first step suits narrow rows, and the second wide ones.
            hazard = self._advance(hazard, self._cell_step(hazard))
            hazard = self._advance(hazard, self._minorant_step(hazard))
            slope = self._slope(hazard) / self.survivors
            if np.all(np.where(hazard > 0, np.abs(slope), slope) < _TOLERANCE):
                # What is left in a cell whose best hazard is 0 with no slope is not a step.
                return np.where(hazard * self.survivors > 100 * _TOLERANCE, hazard, 0.0), True
        return hazard, False

    def _totals(self, hazard: np.ndarray) -> np.ndarray:
        cumulative = np.r_[0.0, np.cumsum(hazard)]
        spans = cumulative[self.stop] - cumulative[self.first]
        return np.where(self.stop - self.first == 1, hazard[self.first], spans)

    def _slope(self, hazard: np.ndarray) -> np.ndarray:
        totals = self._totals(hazard)
        pull = self.units * np.exp(-totals) / -np.expm1(-totals)
        return cover(self.first, self.stop, pull, len(hazard)) - self.survivors

    def _bend(self, hazard: np.ndarray) -> np.ndarray:
        """Minus each row's second derivative in its total, kept above 0."""
        totals = np.minimum(self._totals(hazard), 20.0)
        return self.units * np.exp(-totals) / np.expm1(-totals) ** 2

    def _cell_step(self, hazard: np.ndarray) -> np.ndarray:
        """Newton's step for each hazard, as if the others stood still."""
        bend = self._bend(hazard)
        curvature = np.maximum(cover(self.first, self.stop, bend, len(hazard)), bend.min())
        return np.maximum(self._slope(hazard) / curvature, -hazard)

    def _minorant_step(self, hazard: np.ndarray) -> np.ndarray:
        """The same for each cumulative hazard, kept rising: the iterative convex minorant step."""
        bend, size = self._bend(hazard), len(hazard) + 1
        curvature = (np.bincount(self.first, bend, size) + np.bincount(self.stop, bend, size))[1:]
        curvature = np.maximum(curvature, bend.min())
        unconstrained = np.cumsum(hazard) - np.diff(self._slope(hazard), append=0.0) / curvature
        rising = scipy.optimize.isotonic_regression(unconstrained, weights=curvature).x
        return np.diff(np.maximum(rising, 0.0), prepend=0.0) - hazard

    def _advance(self, hazard: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Halve the step until it gains a fair share of what its slope promises."""
        totals, change = self._totals(hazard), self._totals(step)
        odds = np.exp(-totals) / -np.expm1(-totals)
        cost = self.survivors @ step
        promise = (self.units * odds) @ change - cost
        for size in 0.5 ** np.arange(40):
            # The gain is worked out directly: near the top, a difference of log-likelihoods is all rounding.
            with np.errstate(all="ignore"):
                gain = self.units @ np.log1p(-odds * np.expm1(-size * change)) - size * cost
            moved = hazard + size * step
            if gain >= 0.25 * size * promise and np.all(self._totals(moved) > 0):
                return moved
        return hazard
