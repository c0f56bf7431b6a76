"""How wide the prior is along each coordinate, which sizes a search's steps."""

from collections.abc import Callable

import numpy as np

_LENGTHS = np.geomspace(1e-6, 1e14, 41)
_NOTICEABLE_DROP = 0.1
_SPREAD_OF_A_FLAT_PRIOR = 2.0
_COORDINATES_AT_ONCE = 50


def prior_spread(
    log_prior: Callable[[np.ndarray], np.ndarray], start: np.ndarray, transformed: np.ndarray
) -> np.ndarray:
    """Roughly the standard deviations: those of a normal that falls as the prior first does, away from the start."""
    dim, steps = len(start), np.array([-1, 1])[:, None] * _LENGTHS
    drop = np.empty((dim, len(_LENGTHS)))
    for first in range(0, dim, _COORDINATES_AT_ONCE):
        axes = np.eye(min(_COORDINATES_AT_ONCE, dim - first), dim, first)
        moves = (axes[:, None, None] * steps[..., None]).reshape(-1, dim)
        prior = log_prior(start + np.r_[np.zeros((1, dim)), moves])
        with np.errstate(invalid="ignore"):
            drop[first : first + len(axes)] = prior[0] - prior[1:].reshape(len(axes), 2, -1).mean(axis=1)
    nearest = np.argmax(drop > _NOTICEABLE_DROP, axis=1)
    reached = drop[np.arange(dim), nearest]
    usable = (reached > _NOTICEABLE_DROP) & np.isfinite(reached)
    # Where the prior is flat on a variable's own scale, only the start tells its magnitude.
    flat = np.maximum(_SPREAD_OF_A_FLAT_PRIOR, np.abs(start) * ~transformed)
    return np.where(usable, _LENGTHS[nearest] / np.sqrt(2 * np.where(usable, reached, 1)), flat)
