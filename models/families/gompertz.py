from typing import ClassVar

import pytensor.tensor as pt

from ..arithmetic.logspace import Tensor, capped_exp, log_complement_of_exp
from .base import Family
from .parameters import Level


class Gompertz(Family):
    """h(t) = shape exp(t / scale) / scale, for t > 0: a hazard that grows by a factor of e in every `scale`.

    >>> life = lz.Gompertz(shape=1e-3, scale=12)
    """

    shape: Tensor
    scale: Tensor
    roles: ClassVar = {"shape": "Gompertz shape"}
    farthest_quantile = 100.0  # The log of its quantiles grows no faster than that of its shape.

    def _growth(self, log_t: Tensor) -> Tensor:
        """t / scale, held so far below the cap on exponents that the hazard can never outweigh survival."""
        return pt.exp(pt.minimum(log_t - pt.log(self.scale), 500.0))

    def _log_cumulative_hazard(self, log_t: Tensor) -> Tensor:
        return pt.log(self.shape) + self._growth(log_t) + log_complement_of_exp(log_t - pt.log(self.scale))

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return pt.log(self.shape) - pt.log(self.scale) + self._growth(log_t)

    def log_survival(self, log_t: Tensor) -> Tensor:
        return -capped_exp(self._log_cumulative_hazard(log_t))

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return log_complement_of_exp(self._log_cumulative_hazard(log_t))

    def log_survival_since(self, log_entry: Tensor, log_t: Tensor) -> Tensor:
        growth = self._growth(log_t)
        return capped_exp(pt.log(self.shape) + growth) * pt.expm1(growth * pt.expm1(log_entry - log_t))

    def log_quantile(self, level: Level) -> Tensor:
        return pt.log(self.scale) + pt.log(pt.softplus(level.log_hazard - pt.log(self.shape)))
