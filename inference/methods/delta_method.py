"""Values at a maximum of the likelihood, with their standard errors, or their limits on a boundary."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from ..search.maxima import Maxima

Scalars = Callable[[np.ndarray], dict[str, np.ndarray]]
"""From points (batch, point, dim) to values (batch, point) by label."""

PROBE_STEP = 1e-3
"""For derivatives at a maximum, in standard errors."""


def plug_in(scalars: Scalars, maxima: Maxima, unit: np.ndarray, prob: float) -> dict[str, np.ndarray]:
    """The values at the maxima by label, each over (estimate, se, lower, upper) and the batch.

    Standard errors follow by the delta method. Intervals are Wald's on the unconstrained scale, mapped back.
    """
    x, dim = maxima.x[:, None], maxima.x.shape[1]
    edge = maxima.rises | maxima.falls
    along = np.concatenate([PROBE_STEP * maxima.root.mT, PROBE_STEP * maxima.flat.mT], axis=1)
    values = scalars(np.concatenate([edge_probes(maxima, unit), x + along, x - along], axis=1))
    lengths = np.linalg.norm(maxima.root / unit[:, None], axis=1).clip(1e-300)
    found = {}
    for label, v in values.items():
        with np.errstate(all="ignore"):
            estimate = np.where(np.isnan(maxima.value), np.nan, limit_of(*v[:, :4].T))
            slope = (v[:, 4 : 4 + 2 * dim] - v[:, 4 + 2 * dim :]) / (2 * PROBE_STEP)
            se = np.linalg.norm(slope[:, :dim], axis=1)
            toward = (maxima.root @ slope[:, :dim, None])[..., 0] / np.where(se > 0, se, 1)[:, None]
            reach = ndtri((1 + prob) / 2) * np.nan_to_num(toward)[:, None] * np.array([[-1], [1]])
            lower, upper = scalars(x + reach)[label].T
            on_ridge = np.abs(slope[:, dim:]).max(axis=1) > 1e-3 * np.abs(slope[:, :dim] / lengths).max(axis=1)
            no_error = (estimate != v[:, 0]) | on_ridge | ((se == 0) & edge.any(axis=1))
            no_error |= (lower > estimate) | (upper < estimate)
            # Along a ridge, the value is only where the climb happened to stop.
            estimate = np.where(on_ridge & (estimate == v[:, 0]), np.nan, estimate)
        found[label] = np.stack([estimate, *np.where(no_error, np.nan, [se, lower, upper])])
    return found


def edge_probes(maxima: Maxima, unit: np.ndarray) -> np.ndarray:
    """Over (batch, 4, dim): the maximum, two points farther toward its boundary, and one along its idle coordinates."""
    outward, idle = (1.0 * maxima.rises - maxima.falls) * unit, (maxima.rises & maxima.falls) * unit
    return maxima.x[:, None] + np.stack([0 * outward, 5 * outward, 10 * outward, idle], axis=1)


def limit_of(here: np.ndarray, far: np.ndarray, farther: np.ndarray, aside: np.ndarray) -> np.ndarray:
    """A quantity's value on the boundary, from its values at `edge_probes`. NaN where it is not determined."""
    with np.errstate(all="ignore"):
        first = far - here
        moves = np.abs(first) > 1e-6 * np.abs(here)
        settles = np.abs(farther - far) < 0.9 * np.abs(first)
        value = np.where(moves, np.where(settles, 0.0, np.copysign(np.inf, first)), here)
        return np.where(np.abs(aside - here) > 1e-9 * np.abs(here), np.nan, value)
