import pytensor.tensor as pt

from ..arithmetic.logspace import Tensor, capped_exp, log_complement_of_exp
from .base import DensityFamily
from .parameters import Level


class InverseWeibull(DensityFamily):
    """F(t) = exp(-(t / scale) ** -shape), for t > 0. Its mean is finite only for a shape above 1.

    >>> life = lz.InverseWeibull(shape=2, scale=1000)
    """

    shape: Tensor
    scale: Tensor

    def _log_exponent(self, log_t: Tensor) -> Tensor:
        return self.shape * (pt.log(self.scale) - log_t)

    def log_density(self, log_t: Tensor) -> Tensor:
        return pt.log(self.shape) - log_t + self._log_exponent(log_t) + self.log_cdf(log_t)

    def log_survival(self, log_t: Tensor) -> Tensor:
        return log_complement_of_exp(self._log_exponent(log_t))

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return -capped_exp(self._log_exponent(log_t))

    def log_hazard(self, log_t: Tensor) -> Tensor:
        # Far out the hazard is shape / t, where density over survival would cancel.
        log_x = pt.maximum(self._log_exponent(log_t), -39.0)
        return pt.log(self.shape) - log_t + log_x - capped_exp(log_x) - log_complement_of_exp(log_x)

    def log_quantile(self, level: Level) -> Tensor:
        return pt.log(self.scale) - pt.log(-log_complement_of_exp(level.log_hazard)) / self.shape
