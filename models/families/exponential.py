import pytensor.tensor as pt

from ..arithmetic.logspace import Tensor, capped_exp, log_complement_of_exp
from .base import Family
from .parameters import Level


class Exponential(Family):
    """S(t) = exp(-t / scale), for t > 0: a constant hazard, with mean life `scale`.

    >>> life = lz.Exponential(scale=1000)
    """

    scale: Tensor

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return -pt.log(self.scale)

    def log_survival(self, log_t: Tensor) -> Tensor:
        return -capped_exp(log_t - pt.log(self.scale))

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return log_complement_of_exp(log_t - pt.log(self.scale))

    def log_survival_since(self, log_entry: Tensor, log_t: Tensor) -> Tensor:
        return self.log_survival(log_t) * -pt.expm1(log_entry - log_t)

    def log_quantile(self, level: Level) -> Tensor:
        return pt.log(self.scale) + level.log_hazard
