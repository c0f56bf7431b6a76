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
    degrees: int = DEGREES_OF_FREEDOM

    def __getitem__(self, index: Any) -> "TMixture":
        return TMixture(self.log_weight[index], self.centre[index], self.root[index], self.degrees)

    def log_constants(self) -> np.ndarray:
        dim, nu = self.centre.shape[-1], self.degrees
        constant = gammaln((nu + dim) / 2) - gammaln(nu / 2) - dim / 2 * np.log(nu * np.pi)
        return self.log_weight + constant - np.linalg.slogdet(self.root)[1]

    def log_terms(self, x: np.ndarray) -> np.ndarray:
        """Each weighted component's log-density at x (batch, point, dim), over (batch, component, point)."""
        (batch, _, dim), origin = self.centre.shape, self.centre[:, :1]
        inverse = np.linalg.inv(self.root)
        # One product of matrices whitens the points for every component: a last row of ones takes off the centres.
        affine = np.concatenate([inverse, inverse @ (origin - self.centre)[..., None]], axis=-1)
        offset = (x - origin).mT
        z = affine.reshape(batch, -1, dim + 1) @ np.concatenate([offset, np.ones_like(offset[:, :1])], axis=1)
        z = z.reshape(len(z), *self.centre.shape[1:], x.shape[1])
        distance = np.einsum("bkdp,bkdp->bkp", z, z)
        return self.log_constants()[..., None] - (self.degrees + dim) / 2 * np.log(1 + distance / self.degrees)
