"""Mixtures of t densities, which propose points and split a posterior into its modes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

DEGREES_OF_FREEDOM = 4


@dataclass(frozen=True)
class TMixture:
    """One mixture for each data set, as arrays over (batch, component). A component's scale matrix is root @ root.T."""

    log_weight: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    degrees: float = DEGREES_OF_FREEDOM

    def __getitem__(self, index: Any) -> "TMixture":
        return TMixture(self.log_weight[index], self.centre[index], self.root[index], self.degrees)

    def log_constants(self) -> np.ndarray:
        dim, nu = self.centre.shape[-1], self.degrees
        constant = gammaln((nu + dim) / 2) - gammaln(nu / 2) - dim / 2 * np.log(nu * np.pi)
        return self.log_weight + constant - np.linalg.slogdet(self.root)[1]

    def log_terms(self, x: np.ndarray) -> np.ndarray:
        """Each weighted component's log-density at x (batch, point, dim), over (batch, component, point)."""
        z = np.linalg.inv(self.root) @ (x.mT[:, None] - self.centre[..., None])
        distance = np.einsum("bkdp,bkdp->bkp", z, z)
        power = (self.degrees + x.shape[-1]) / 2
        return self.log_constants()[..., None] - power * np.log(1 + distance / self.degrees)

    def share_numbers(self, own: np.ndarray) -> np.ndarray:
        """What `add_log_share` reads: the degrees, then each component's flag, constant, centre and inverse root."""
        inverse, constants = np.linalg.inv(self.root[0]).reshape(len(own), -1), self.log_constants()[0]
        return np.r_[self.degrees, np.c_[own, constants - constants.max(), self.centre[0], inverse].ravel()]


def add_log_share(numbers: np.ndarray, x: np.ndarray, gradient: np.ndarray) -> float:
    """The log of the flagged components' share of the mixture's density at x. Its gradient is added to `gradient`."""
    dim, degrees = len(x), numbers[0]
    power = (degrees + dim) / 2
    own = every = 0.0
    work = np.zeros(3 * dim)
    z, own_slope, every_slope = work[:dim], work[dim : 2 * dim], work[2 * dim :]
    for first in range(1, len(numbers), 2 + dim + dim * dim):
        is_own, centre, inverse = numbers[first], first + 2, first + 2 + dim
        distance = degrees
        for i in range(dim):
            z[i] = 0.0
            for j in range(dim):
                z[i] += numbers[inverse + i * dim + j] * (x[j] - numbers[centre + j])
            distance += z[i] * z[i]
        term = np.exp(numbers[first + 1] - power * np.log(distance / (degrees + dim)))
        own, every = own + is_own * term, every + term
        pull = -2 * power * term / distance
        for i in range(dim):
            for j in range(dim):
                slope = pull * z[i] * numbers[inverse + i * dim + j]
                own_slope[j] += is_own * slope
                every_slope[j] += slope
    for j in range(dim):
        gradient[j] += own_slope[j] / own - every_slope[j] / every
    return np.log(own / every)
