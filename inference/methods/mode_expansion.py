"""A posterior about its interior mode, on the parameters' own scale, for each data set of a batch.

Derivatives are central differences of the model's graph, in coordinates u in which the mode is 0 and the negative
Hessian is the identity.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.errors import FitError
from ...losses.moments import Tails
from ..engine.density import Density
from ..search.maxima import Maxima, best_maxima, search_maxima
from ..search.newton import derivatives, principal_axes
from ..search.peaks import climb, distinct
from ..search.symmetry import Symmetry
from ..search.tail_decay import posterior_tails

Function = Callable[[np.ndarray], np.ndarray]
"""From points (batch, point, dim) to values (batch, point)."""


@dataclass
class Expansion:
    """The interior mode of each posterior of a batch."""

    natural: Density
    maxima: Maxima
    mass_elsewhere: np.ndarray
    tails: dict[str, Tails]
    centre: np.ndarray
    root: np.ndarray
    step: np.ndarray
    """The spacing of differences in u: wider where the log-density is so large that rounding matters."""

    def point(self, u: np.ndarray) -> np.ndarray:
        return self.centre[:, None] + u @ self.root.mT

    def log_density(self, u: np.ndarray) -> np.ndarray:
        return self.natural.log("posterior", self.point(u))

    @cached_property
    def star(self) -> np.ndarray:
        """The origin, a step along each axis, and a step back along each."""
        dim = self.natural.dim
        return self.step[:, None, None] * np.r_[np.zeros((1, dim)), np.eye(dim), -np.eye(dim)]

    def slope_and_bend(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the Laplacian, from values (batch, ..., star)."""
        ahead, behind = np.split(values[..., 1:], 2, axis=-1)
        h = self.step.reshape(-1, *[1] * (values.ndim - 1))
        return (ahead - behind) / (2 * h), ((ahead + behind - 2 * values[..., :1]) / h**2).sum(axis=-1)

    @cached_property
    def skew(self) -> np.ndarray:
        """The third derivatives, summed over the first two indices."""
        batch, points, dim = self.star.shape
        values = self.log_density((self.star[:, :, None] + self.star[:, None]).reshape(batch, -1, dim))
        with np.errstate(invalid="ignore"):
            return self.slope_and_bend(self.slope_and_bend(values.reshape(batch, points, points))[1])[0]

    @cached_property
    def usable(self) -> np.ndarray:
        return self.maxima.interior & np.isfinite(self.skew).all(axis=1)

    def polish(self, function: Function, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Newton's steps from close to a maximum: the point, the value and the negative Hessian (NaN if improper)."""
        identity, h = np.eye(u.shape[1]), self.step[:, None, None]
        for last in (False, False, True):
            value, gradient, hessian = derivatives(function, u, h * identity)
            proper = np.isfinite(hessian).all(axis=(1, 2))
            proper &= principal_axes(-np.where(proper[:, None, None], hessian, 0.0))[0].min(axis=1) > 0
            precision = np.where(proper[:, None, None], -hessian / h**2, identity)
            move = np.linalg.solve(precision, np.where(proper[:, None], gradient, 0.0)[..., None] / h)[..., 0]
            u = u if last else u + move
        return u, np.where(proper & (np.abs(move).max(axis=1) < 1e-3), value, np.nan), precision


def expand(density: Density) -> Expansion:
    datasets = density.datasets if len(density.observations) == 1 else None
    natural = Density.of(density.model, datasets, natural=True, resolution=density.rows.resolution)
    if natural.dim != density.dim:
        raise FitError("This method needs parameters that vary freely, which a simplex's do not. Use lz.fit.")
    peaks = search_maxima(density, "natural posterior")
    symmetry = Symmetry.find(density)
    maxima = best_maxima(density, "natural posterior", peaks, symmetry)
    x = np.where(maxima.interior[:, None], maxima.x, density.start)[:, None]
    elsewhere, tails = _mass_elsewhere(density, x, symmetry), posterior_tails(density, x)
    nudged = np.concatenate([x, x + 1e-4 * maxima.root.mT], axis=1)
    values = np.stack(list(density.values(nudged, density.variables.free).values()), axis=-1)
    step = 0.01 * np.maximum(1, np.abs(np.nan_to_num(maxima.value)) / 1e3) ** (1 / 3)
    rough = Expansion(
        natural, maxima, elsewhere, tails, values[:, 0], (values[:, 1:] - values[:, :1]).mT / 1e-4, step / 3
    )
    u, _, precision = rough.polish(rough.log_density, np.zeros_like(rough.centre))
    root = rough.root @ np.linalg.inv(np.linalg.cholesky(precision)).mT
    return Expansion(natural, maxima, elsewhere, tails, rough.point(u[:, None])[:, 0], root, step)


def _mass_elsewhere(density: Density, mode: np.ndarray, symmetry: Symmetry | None) -> np.ndarray:
    """By Laplace's method on the unconstrained scale, where a mode against a bound is a peak like any other."""
    peaks = climb(density, "posterior", mode).joined(search_maxima(density, "posterior"))
    if symmetry:
        peaks = climb(density, "posterior", symmetry.fold(np.where(peaks.strict[..., None], peaks.x, mode)))
    own, every = distinct(peaks[:, :1], peaks.strict[:, :1])[1], distinct(peaks, peaks.strict)[1]
    with np.errstate(invalid="ignore"):
        return 1 - np.exp(own[:, 0] - np.logaddexp.reduce(every, axis=1))
