"""Whether the likelihood that was sampled is close enough to the full one, at the draws."""

import numpy as np

from ..engine.density import LIKELIHOOD_TOLERANCE, Density
from ..engine.target import Chains
from ..progress import doing
from ..search.cubature import MOST_ROWS
from ..search.surrogates import SURROGATE_TOLERANCE

_COORDINATES_CHECKED = 8
_TYPICAL_DRAWS = 400
_MOST_MASS_MOVED = 0.005
"""The share of the posterior that errors may misplace: a sixth of the Monte Carlo error of 1,000 effective draws."""
_FALSE_LOBE = 5.0
"""Where a surrogate's log-likelihood is too high by this much, under 1% of its mass is real."""


class FalseLobe(Exception):
    """The chains reached mass that only the surrogate has. Patches refitted to them would chase it."""


def is_coarse_at(density: Density, peaks: np.ndarray) -> bool:
    """Whether the draws would surely show too large an error. Checking first saves making them."""
    if density.has_spline:
        return not density.rows.resolution and density.likelihood_error(peaks) > _MOST_MASS_MOVED
    return not density.rows.is_finest and density.likelihood_error(peaks) > LIKELIHOOD_TOLERANCE


def excess_error(density: Density, chains: Chains) -> float:
    """The largest error found in the log-likelihood, or 0 if that is small enough."""
    if not density.rows.approximations:
        return 0.0
    x = chains.x.reshape(-1, density.dim)
    with doing("checking against every row"):
        errors = density.likelihood_errors(x[_extreme_draws(density, chains)])
        if errors.max() <= (SURROGATE_TOLERANCE if density.rows.surrogate else LIKELIHOOD_TOLERANCE):
            return 0.0
        # No rule is exact across a spline's knots, but an error that all the draws share moves none of them.
        if density.has_spline and np.ptp(errors) <= 2 * SURROGATE_TOLERANCE:
            return 0.0
        # A quadrature fails only at a few extreme draws, and a finer one is four times as slow at all of them.
        # So do a few rows that stand for a few thousand, which are quick to check at many draws.
        is_quick = sum(len(own[0]) for own in density.rows.every.values()) <= MOST_ROWS
        if is_quick if density.rows.surrogate else "quadrature" in density.rows.approximations:
            typical = density.likelihood_errors(x[:: len(x) // _TYPICAL_DRAWS + 1])
            with np.errstate(over="ignore"):
                if np.expm1(typical).mean() + np.expm1(errors).sum() / len(x) <= _MOST_MASS_MOVED:
                    return 0.0
    return float(errors.max())


def check_for_false_lobes(density: Density, chains: Chains) -> None:
    if density.rows.surrogate is not None:
        extremes = chains.x.reshape(-1, density.dim)[_extreme_draws(density, chains)]
        if np.any(density.likelihood_excess(extremes) > _FALSE_LOBE):
            raise FalseLobe


def _extreme_draws(density: Density, chains: Chains) -> np.ndarray:
    """Indices of the draws to check: the extremes of the first coordinates, the least likely, and the first."""
    x = chains.x.reshape(-1, density.dim)
    first = x if density.rows.surrogate else x[:, :_COORDINATES_CHECKED]
    lowest = np.argsort(chains.statistics.get("lp", []), axis=None)[:3]
    return np.unique(np.r_[0, first.argmin(axis=0), first.argmax(axis=0), lowest]).astype(int)
