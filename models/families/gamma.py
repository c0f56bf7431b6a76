import pytensor.tensor as pt

from ..arithmetic.incomplete_gamma import log_gamma_tail
from ..arithmetic.logspace import Tensor, capped_exp
from .base import DensityFamily


class Gamma(DensityFamily):
    """f(t) = z ** (shape - 1) exp(-z) / (scale Gamma(shape)), with z = t / scale > 0."""

    shape: Tensor
    scale: Tensor

    def log_density(self, log_t: Tensor) -> Tensor:
        log_z = log_t - pt.log(self.scale)
        return self.shape * log_z - capped_exp(log_z) - pt.gammaln(self.shape) - log_t

    def log_survival(self, log_t: Tensor) -> Tensor:
        return log_gamma_tail(self.shape, log_t - pt.log(self.scale), upper=True)

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return log_gamma_tail(self.shape, log_t - pt.log(self.scale), upper=False)

    def log_hazard(self, log_t: Tensor) -> Tensor:
        # The hazard levels off at 1 / scale, where density over survival would cancel.
        level = pt.log(self.scale) + pt.log1p(self.shape) + 18
        return super().log_hazard(pt.minimum(log_t, level))
