from typing import ClassVar

import pytensor.tensor as pt

from ..arithmetic.logspace import Tensor, capped_exp, log_complement
from .base import Family


class Bathtub(Family):
    """Idée and Pierrat's law: S(t) = (1 + (1 - weight) z + weight z ln z) exp(-z), with z = t / scale > 0.

    It mixes a Gamma(2) with, in the proportion `weight`, a law that has early failures.

    >>> life = lz.Bathtub(scale=1000, weight=0.3)
    """

    scale: Tensor
    weight: Tensor
    ranges: ClassVar = {"weight": "fraction"}

    def _log_survival_factor(self, log_z: Tensor) -> Tensor:
        return pt.log1p(capped_exp(log_z) * (1 - self.weight + self.weight * log_z))

    def log_hazard(self, log_t: Tensor) -> Tensor:
        log_z = log_t - pt.log(self.scale)
        z = capped_exp(log_z)
        density_factor = (1 - self.weight) * z + self.weight * (z - 1) * log_z
        return pt.log(density_factor) - self._log_survival_factor(log_z) - pt.log(self.scale)

    def log_survival(self, log_t: Tensor) -> Tensor:
        log_z = log_t - pt.log(self.scale)
        return self._log_survival_factor(log_z) - capped_exp(log_z)

    def log_cdf(self, log_t: Tensor) -> Tensor:
        # Near 0, F = z exp(-z) ((exp(z) - 1 - z) / z + weight (1 - ln z)), whose terms are all positive.
        log_z = log_t - pt.log(self.scale)
        small = pt.minimum(log_z, -6.0)
        z = pt.exp(small)
        series = z / 2 * (1 + z / 3 * (1 + z / 4 * (1 + z / 5)))
        near_zero = small - z + pt.log(series + self.weight * (1 - small))
        elsewhere = log_complement(self.log_survival(pt.maximum(log_t, pt.log(self.scale) - 8)))
        return pt.where(log_z < -7, near_zero, elsewhere)
