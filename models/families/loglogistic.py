import pytensor.tensor as pt

from ..arithmetic.logspace import Tensor
from .base import Family
from .parameters import Level


class LogLogistic(Family):
    """S(t) = 1 / (1 + (t / scale) ** shape), for t > 0. Its median is `scale`.

    >>> life = lz.LogLogistic(shape=3, scale=1000)
    """

    shape: Tensor
    scale: Tensor

    def _log_odds(self, log_t: Tensor) -> Tensor:
        return self.shape * (log_t - pt.log(self.scale))

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return pt.log(self.shape) - log_t + self.log_cdf(log_t)

    def log_survival(self, log_t: Tensor) -> Tensor:
        return -pt.softplus(self._log_odds(log_t))

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return -pt.softplus(-self._log_odds(log_t))

    def log_quantile(self, level: Level) -> Tensor:
        return pt.log(self.scale) + pt.log(pt.expm1(pt.exp(level.log_hazard))) / self.shape
