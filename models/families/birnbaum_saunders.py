from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from ..arithmetic.logspace import LARGEST_SCORE, Tensor, log_normal_cdf, log_normal_hazard
from .base import Family
from .parameters import Level


class BirnbaumSaunders(Family):
    """The fatigue life: (sqrt(t / scale) - sqrt(scale / t)) / shape is standard normal. Its median is `scale`.

    >>> life = lz.BirnbaumSaunders(shape=0.2, scale=130)
    """

    shape: Tensor
    scale: Tensor
    roles: ClassVar = {"shape": "sigma"}

    def _log_size(self, log_t: Tensor) -> Tensor:
        """Of (sqrt(t / scale) + sqrt(scale / t)) / shape, which is twice the score's slope in log t."""
        half = (log_t - pt.log(self.scale)) / 2
        return pt.logaddexp(half, -half) - pt.log(self.shape)

    def _score(self, log_t: Tensor) -> Tensor:
        size = pt.exp(pt.minimum(self._log_size(log_t), np.log(LARGEST_SCORE)))
        return size * pt.tanh((log_t - pt.log(self.scale)) / 2)

    def log_density(self, log_t: Tensor) -> Tensor:
        return -pt.sqr(self._score(log_t)) / 2 + self._log_size(log_t) - log_t - np.log(8 * np.pi) / 2

    def log_survival(self, log_t: Tensor) -> Tensor:
        return log_normal_cdf(-self._score(log_t))

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return log_normal_cdf(self._score(log_t))

    def log_hazard(self, log_t: Tensor) -> Tensor:
        # Far out the normal's hazard is the score, so it gets back what the cap took.
        score, log_size = self._score(log_t), self._log_size(log_t)
        capped = pt.where(score > 1, pt.maximum(log_size - np.log(LARGEST_SCORE), 0.0), 0.0)
        return log_normal_hazard(score) + capped + log_size - np.log(2) - log_t

    def log_area(self, log_rate: Callable[[Tensor], Tensor], log_a: Tensor, log_b: Tensor) -> Tensor:
        # Under a huge shape the rate is not level but a cosh of half the log time, whose integral is known.
        quarter = pt.maximum(log_b - log_a, 1e-100) / 4
        return super().log_area(log_rate, log_a, log_b) + quarter + pt.log(-pt.expm1(-2 * quarter) / (2 * quarter))

    def log_quantile(self, level: Level) -> Tensor:
        half = self.shape * level.normal_score / 2
        return pt.log(self.scale) + 2 * pt.sign(half) * pt.log(pt.abs(half) + pt.sqrt(1 + pt.sqr(half)))
