"""Mixtures of t densities, which propose points and split a posterior into its modes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

DEGREES_OF_FREEDOM = 4
_NO_PULL = 1e-9
"""A component with less of the density adds nothing to a share's gradient."""


@dataclass(frozen=True)
class TMixture:
    """One mixture for each data set, as arrays over (batch, component). A component's scale matrix is root @ root.T."""

    log_weight: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    degrees: int = DEGREES_OF_FREEDOM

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
        return np.r_[self.degrees, np.c_[own, np.exp(constants - constants.max()), self.centre[0], inverse].ravel()]


def add_log_share(numbers: np.ndarray, x: np.ndarray, gradient: np.ndarray) -> float:
    """The log of the flagged components' share of the mixture's density at x. Its gradient is added to `gradient`."""
    dim, degrees = len(x), numbers[0]
    own = every = 0.0
    work = np.zeros((4, dim))
    offset, z, own_slope, every_slope = work[0], work[1], work[2], work[3]
    for component in numbers[1:].reshape(-1, 2 + dim + dim * dim):
        is_own, constant, distance = component[0], component[1], degrees
        for j in range(dim):
            offset[j] = x[j] - component[2 + j]
        # Unsigned indices spare Numba its test for negative ones, which would double the time.
        for i in range(dim):
            total = 0.0
            for j in range(dim):
                total += component[np.uint64(2 + dim + i * dim + j)] * offset[j]
            z[i] = total
            distance += total * total
        term = constant * np.sqrt((degrees + dim) / distance) ** (int(degrees) + dim)
        own, every = own + is_own * term, every + term
        if is_own or term > _NO_PULL * every:
            pull = -(degrees + dim) * term / distance
            for j in range(dim):
                total = 0.0
                for i in range(dim):
                    total += z[i] * component[np.uint64(2 + dim + i * dim + j)]
                own_slope[j] += is_own * pull * total
                every_slope[j] += pull * total
    for j in range(dim):
        gradient[j] += own_slope[j] / own - every_slope[j] / every
    return np.log(own / every)
