"""The default prior of a threshold, under which the posterior is proper though the likelihood is unbounded."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform
from pytensor.tensor.random.op import RandomVariable

from ..arithmetic.logspace import Tensor

_SMALLEST_GAP = 1e-12
"""As a share of the first failure's age. Much nearer, rounding makes a wall on which a sampler would diverge."""


class _LogOddsOfGap(Transform):
    """Near the first failure this is the logarithm of the gap before it, the scale on which the likelihood moves."""

    name = "gap"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(inputs[-2] - value) - pt.log(value)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return inputs[-2] * pt.sigmoid(-value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(inputs[-2]) - pt.softplus(value) - pt.softplus(-value)


class BeforeFirstFailureRV(RandomVariable):
    name = "before_first_failure"
    signature = "(),()->()"
    dtype = "floatX"
    _print_name = ("BeforeFirstFailure", "\\operatorname{BeforeFirstFailure}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, first: Any, ties: Any, size: Any) -> np.ndarray:
        return first * rng.beta(1.0, ties, size)


class BeforeFirstFailure(Continuous):
    """`first` times a Beta(1, `ties`): uniform, unless several units failed at exactly that age.

    With a gap g before them, those failures bring g ** (ties (shape - 1)) to a Weibull's likelihood. The prior's
    g ** (ties - 1) is the least power that makes this integrable at every shape.
    """

    rv_op = BeforeFirstFailureRV()

    def __new__(cls, name: str, *arguments: Any, **options: Any) -> Tensor:
        return super().__new__(cls, name, *arguments, default_transform=_LogOddsOfGap(), **options)

    @classmethod
    def dist(cls, first: float, ties: float, **options: Any) -> Tensor:
        return super().dist([pt.as_tensor(np.float64(first)), pt.as_tensor(np.float64(ties))], **options)

    def support_point(rv: Tensor, size: Tensor, first: Tensor, ties: Tensor) -> Tensor:
        mean = first / (1 + ties)
        return mean if rv_size_is_none(size) else pt.full(size, mean)

    def logp(value: Tensor, first: Tensor, ties: Tensor) -> Tensor:
        gap = pt.maximum((first - value) / first, 1e-17)
        log_beta = pt.log(ties / first) + (ties - 1) * pt.log(gap)
        return pt.where((value >= 0) & (value <= first), log_beta - 3 * pt.log1p(_SMALLEST_GAP / gap), -np.inf)
