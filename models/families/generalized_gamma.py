from typing import ClassVar

import pytensor.tensor as pt

from ..arithmetic.incomplete_gamma import LogGammaScore
from ..arithmetic.logspace import Tensor, exp, standard_score
from .base import Family
from .parameters import Level


class GeneralizedGamma(Family):
    """Prentice's law: exp(q (log t - mu) / sigma) / q² is Gamma(1 / q², 1).

    It is a lognormal at q = 0, a Weibull at 1, an inverse Weibull at -1, and a gamma at q = sigma.

    >>> life = lz.GeneralizedGamma(mu=7, sigma=0.5, q=0.8)
    """

    mu: Tensor
    sigma: Tensor
    q: Tensor
    ranges: ClassVar = {"mu": "real", "q": "real"}
    roles: ClassVar = {"q": "skew"}

    def _score(self, log_t: Tensor) -> LogGammaScore:
        return LogGammaScore(self.q, standard_score(log_t, self.mu, self.sigma))

    def log_density(self, log_t: Tensor) -> Tensor:
        return self._score(log_t).log_density - pt.log(self.sigma) - log_t

    def log_survival(self, log_t: Tensor) -> Tensor:
        return self._score(log_t).log_survival

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return self._score(log_t).log_cdf

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self._score(log_t).log_hazard - pt.log(self.sigma) - log_t

    def rough_log_quantile(self, level: Level) -> Tensor:
        return self.mu + self.sigma * level.normal_score

    @property
    def time_scale(self) -> Tensor:
        return exp(self.mu)
