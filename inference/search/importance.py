"""Quasi-Monte Carlo importance sampling from mixtures of t densities, for each data set of a batch."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import scipy
from scipy.special import gammaincinv, ndtri

from ..engine.density import Density
from ..engine.t_mixture import DEGREES_OF_FREEDOM, TMixture

_SPIKE, _MOST_SPIKES = 10.0, 30
"""A point with this many times the mean weight is checked against every row."""
_PRIOR_POINTS = 10.0
"""When a component is refitted, its old shape counts as this many points."""


@dataclass(frozen=True)
class Sample:
    x: np.ndarray
    """Over (batch, point, dim)."""
    weight: np.ndarray
    """Over (batch, point), summing to 1."""
    share: np.ndarray
    """Over (batch, component, point): each component's responsibility for each point."""
    log_total: np.ndarray = field(default_factory=lambda: np.zeros(1))
    """Over the batch: the log of what the weights summed to."""

    def __getitem__(self, index: Any) -> "Sample":
        return Sample(self.x[index], self.weight[index], self.share[index])

    @property
    def effective_size(self) -> np.ndarray:
        return np.nan_to_num(1 / np.einsum("bp,bp->b", self.weight, self.weight))

    @property
    def masses(self) -> np.ndarray:
        return np.einsum("bkp,bp->bk", self.share, self.weight)


def normalised(log_weight: np.ndarray, axis: int = -1) -> tuple[np.ndarray, np.ndarray]:
    """Weights that sum to 1 along an axis, and the log of what they summed to."""
    largest = log_weight.max(axis=axis, keepdims=True)
    with np.errstate(invalid="ignore"):
        weight = np.exp(log_weight - largest)
        total = weight.sum(axis=axis, keepdims=True)
        return weight / total, np.squeeze(largest + np.log(total), axis)


def resampled(weight: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The sorted indices of points drawn by their weights. Evenly, so that they have no more noise than they must."""
    total = weight.cumsum()
    return np.searchsorted(total, (np.arange(count) + rng.random()) * total[-1] / count).clip(max=len(weight) - 1)


def proposal(log_mass: np.ndarray, centre: np.ndarray, root: np.ndarray) -> TMixture:
    """A mixture to draw from. Small components get extra points, since a distant one can decide a mean."""
    weight = normalised(log_mass / 2)[0]
    weight = weight + 0.05 * np.isfinite(log_mass)
    with np.errstate(divide="ignore"):
        return TMixture(np.log(weight / weight.sum(axis=-1, keepdims=True)), centre, root)


@cache
def _standard_points(dim: int, points: int) -> np.ndarray:
    """Evenly spread draws of a standard t, over (dim, point)."""
    u = scipy.stats.qmc.Sobol(dim + 1, rng=1).random(points)
    chi_square = 2 * gammaincinv(DEGREES_OF_FREEDOM / 2, u[:, 0])
    return ndtri(u[:, 1:]).T * np.sqrt(DEGREES_OF_FREEDOM / chi_square)


def draw(density: Density, mixture: TMixture, points: int, rng: np.random.Generator) -> Sample:
    """Weighted points of the posterior. Each component takes a stretch of a Sobol sequence, rotated at random."""
    batch, components, dim = mixture.centre.shape
    ends = np.round(np.cumsum(np.exp(mixture.log_weight), axis=1) * points)
    counts = np.diff(ends, axis=1, prepend=0)
    turn, triangle = np.linalg.qr(rng.standard_normal((batch, components, dim, dim)))
    turn = turn * np.sign(np.diagonal(triangle, axis1=-2, axis2=-1))[..., None, :]
    placed = mixture.centre[..., None] + mixture.root @ turn @ _standard_points(dim, points)
    x = placed[:, 0]
    for k in range(1, components):
        np.copyto(x, placed[:, k], where=np.arange(points) >= ends[:, k - 1, None, None])
    with np.errstate(divide="ignore"):
        actual = TMixture(np.log(counts / points), mixture.centre, mixture.root)
    share, log_proposal = normalised(actual.log_terms(x.mT), axis=1)
    log_weight = density.log("posterior", x.mT) - log_proposal
    if batch == 1 and density.rows.surrogate is not None:
        log_weight = _without_false_spikes(density, x[0].T, log_weight[0])[None]
    weight, log_total = normalised(log_weight)
    return Sample(x.mT, weight, share, log_total)


def _without_false_spikes(density: Density, x: np.ndarray, log_weight: np.ndarray) -> np.ndarray:
    """Weighs the heaviest points by every row. A narrow component can sit on one row that stands for many."""
    log_weight, is_exact = log_weight.copy(), np.zeros(len(x), dtype=bool)
    for _ in range(_MOST_SPIKES):
        if not (is_heavy := (normalised(log_weight)[0] > _SPIKE / len(x)) & ~is_exact).any():
            break
        log_weight[is_heavy] -= np.nan_to_num(density.likelihood_excess(x[is_heavy]), posinf=np.inf, neginf=0.0)
        is_exact |= is_heavy
    return log_weight


def refitted(mixture: TMixture, sample: Sample) -> TMixture:
    """Each component moved to the mean and covariance of the mass that it is responsible for."""
    weight = np.nan_to_num(sample.share * sample.weight[:, None])
    mass = weight.sum(axis=-1)
    weight /= np.maximum(mass, 1e-300)[..., None]
    effective = np.where(mass > 1e-200, 1 / np.maximum((weight**2).sum(axis=-1), 1e-300), 0.0)
    trust = (effective / (effective + _PRIOR_POINTS))[..., None]
    mean = weight @ sample.x
    offset = sample.x.mT[:, None] - mean[..., None]
    covariance = (offset * weight[:, :, None]) @ offset.mT
    blend = trust[..., None] * covariance + (1 - trust[..., None]) * (mixture.root @ mixture.root.mT)
    log_mass = np.where(np.isfinite(mixture.log_weight), np.log(np.maximum(mass, 1e-12)), -np.inf)
    return proposal(log_mass, trust * mean + (1 - trust) * mixture.centre, matrix_root(blend))


def draws_root(x: np.ndarray) -> np.ndarray:
    """A square root of the covariance of draws (n, dim)."""
    return matrix_root(np.atleast_2d(np.cov(x.T)))


def matrix_root(covariance: np.ndarray) -> np.ndarray:
    """The Cholesky factor, nudged so that rounding cannot make the matrix singular."""
    return np.linalg.cholesky(covariance * (1 + 1e-12 * np.eye(covariance.shape[-1])))
