import pytensor.tensor as pt

from ..arithmetic.logspace import Tensor, capped_exp, log_complement_of_exp
from .base import Family
from .parameters import Level


class Weibull(Family):
    """S(t) = exp(-(t / scale) ** shape), for t > 0. A shape above 1 is wear-out.

    >>> life = lz.Weibull(shape=2, scale=1000)
    """

    shape: Tensor
    scale: Tensor

    def _log_cumulative_hazard(self, log_t: Tensor) -> Tensor:
        return self.shape * (log_t - pt.log(self.scale))

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return pt.log(self.shape) - log_t + self._log_cumulative_hazard(log_t)

    def log_survival(self, log_t: Tensor) -> Tensor:
        return -capped_exp(self._log_cumulative_hazard(log_t))

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return log_complement_of_exp(self._log_cumulative_hazard(log_t))

    def log_survival_since(self, log_entry: Tensor, log_t: Tensor) -> Tensor:
        return self.log_survival(log_t) * -pt.expm1(self.shape * (log_entry - log_t))

    def log_quantile(self, level: Level) -> Tensor:
        return pt.log(self.scale) + level.log_hazard / self.shape
