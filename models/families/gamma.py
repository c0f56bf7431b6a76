import pytensor.tensor as pt

from ..arithmetic.logspace import Tensor
from .base import Family
from .generalized_gamma import GeneralizedGamma
from .parameters import Level


class Gamma(Family):
    """f(t) = z ** (shape - 1) exp(-z) / (scale Gamma(shape)), with z = t / scale > 0.

    >>> life = lz.Gamma(shape=2, scale=500)
    """

    shape: Tensor
    scale: Tensor

    def _generalized(self) -> GeneralizedGamma:
        """In this form nothing cancels, however large or small the shape."""
        q = pt.exp(-pt.log(self.shape) / 2)
        return GeneralizedGamma(pt.log(self.shape) + pt.log(self.scale), q, q)

    def log_density(self, log_t: Tensor) -> Tensor:
        return self._generalized().log_density(log_t)

    def log_survival(self, log_t: Tensor) -> Tensor:
        return self._generalized().log_survival(log_t)

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return self._generalized().log_cdf(log_t)

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self._generalized().log_hazard(log_t)

    def rough_log_quantile(self, level: Level) -> Tensor:
        # Lives of a small shape are a Weibull's at first, and those of a large one are lognormal.
        early, late = level.log_hazard / self.shape, level.normal_score / pt.sqrt(self.shape)
        return pt.log(self.scale) + pt.log1p(self.shape) + (early + self.shape * late) / (1 + self.shape)
