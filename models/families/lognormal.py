from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from ..arithmetic.logspace import Tensor, exp, log_normal_cdf, log_normal_hazard, standard_score
from .base import DensityFamily
from .parameters import Level


class LogNormal(DensityFamily):
    """log t is normal with mean `mu` and standard deviation `sigma`.

    >>> life = lz.LogNormal(mu=7, sigma=0.5)
    """

    mu: Tensor
    sigma: Tensor
    ranges: ClassVar = {"mu": "real"}

    def _score(self, log_t: Tensor) -> Tensor:
        return standard_score(log_t, self.mu, self.sigma)

    def log_density(self, log_t: Tensor) -> Tensor:
        return -pt.sqr(self._score(log_t)) / 2 - pt.log(self.sigma) - log_t - np.log(2 * np.pi) / 2

    def log_survival(self, log_t: Tensor) -> Tensor:
        return log_normal_cdf(-self._score(log_t))

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return log_normal_cdf(self._score(log_t))

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return log_normal_hazard(self._score(log_t)) - pt.log(self.sigma) - log_t

    def log_quantile(self, level: Level) -> Tensor:
        return self.mu + self.sigma * level.normal_score

    @property
    def time_scale(self) -> Tensor:
        return exp(self.mu)
