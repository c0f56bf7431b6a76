"""A polynomial in whitened parameters, as a surrogate for the log-likelihood of very many rows."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
import scipy
from scipy.special import ndtri

REACH = 60.0
"""Farther than this many standard deviations out, where a cubic may turn upward, the surrogate is -inf."""
_POINTS_PER_TERM = 2
_RADII = (0.7, 1.9)
"""The fitting points lie between these multiples of a typical draw's distance from the centre."""


@dataclass(frozen=True)
class Polynomial:
    """A polynomial in z = inverse @ (x - centre). Each term multiplies the entries of (z, 1) that `factors` lists."""

    centre: np.ndarray
    inverse: np.ndarray
    factors: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def fitted(
        cls, function: Callable[[np.ndarray], np.ndarray], centre: np.ndarray, root: np.ndarray, degree: int
    ) -> Self | None:
        """The least-squares fit to a function at points about the centre, or `None` if it is not finite there."""
        dim = len(centre)
        factors = np.array(list(combinations_with_replacement(range(dim + 1), degree)))
        z = fitting_points(dim, int(_POINTS_PER_TERM * len(factors)) + 4)
        values = function(centre + z @ root.T)
        if not np.isfinite(values).all():
            return None
        coefficients = np.linalg.lstsq(_terms(z, factors), values - values[0])[0]
        coefficients[-1] += values[0]
        return cls(centre, np.linalg.inv(root), factors, coefficients)

    @classmethod
    def constant(cls, value: float, dim: int) -> Self:
        """A polynomial with this value at every point, even beyond `REACH`."""
        return cls(np.zeros(dim), np.zeros((dim, dim)), np.array([[dim]]), np.array([value]))

    @property
    def is_constant(self) -> bool:
        return len(self.coefficients) == 1

    def __call__(self, x: np.ndarray) -> np.ndarray:
        z = (x - self.centre) @ self.inverse.T
        return np.where((z * z).sum(axis=-1) < REACH**2, _terms(z, self.factors) @ self.coefficients, -np.inf)


def _terms(z: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return np.concatenate([z, np.ones((*z.shape[:-1], 1))], axis=-1)[..., factors].prod(axis=-1)


def fitting_points(dim: int, count: int) -> np.ndarray:
    """The origin, and evenly spread pairs of opposite points, which keep even and odd terms from mixing."""
    u = scipy.stats.qmc.Halton(dim + 1, rng=0).random(count // 2)
    direction = ndtri(u[:, 1:])
    radius = (np.sqrt(dim) + 1) * np.interp(u[:, :1], (0, 1), _RADII)
    z = radius * direction / np.linalg.norm(direction, axis=1, keepdims=True)
    return np.r_[np.zeros((1, dim)), z, -z]
