"""The default priors, each with the link on which a formula acts on its parameter."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ...data.errors import DataError
from ...data.lifedata import LifeData
from ..arithmetic.logspace import Tensor
from ..families import Family
from .life_scale import LOG_SCALE_SD, default_scale, is_on_a_quantile
from .threshold_prior import BeforeFirstFailure
from .time_scale import seen

_SD_UNDER_A_FORMULA = 5.0

type Create = Callable[[str, str | None], Tensor]
"""Makes the variable, given its name and its dimension."""


@dataclass(frozen=True)
class Default:
    create: Create
    link: str
    effect_sd: float
    """On the link's scale: the prior sd of a level's effect, or of that of one sd of a covariate."""
    is_life: bool = False
    """Whether the link's scale is the log of life."""
    family: type[Family] | None = None
    """That whose scale it is. The model has its other parameters under their own names."""
    is_whole: bool = False
    """Whether that family is a whole lifetime, or a cause's, so that a prior on its B10 means what it says."""
    is_rate: bool = False
    """Whether it sets the scale of life together with the shape."""

    @property
    def sets_pace(self) -> bool:
        """Whether changing it only speeds life up or slows it down."""
        return self.is_life or self.is_rate

    def under_a_formula(self) -> "Default":
        """Wider for a life, which the data as a whole locate less well under any one condition."""
        if not (self.is_life and is_on_a_quantile()):
            return self
        return replace(self, create=partial(self.create, sd=_SD_UNDER_A_FORMULA), effect_sd=_SD_UNDER_A_FORMULA)  # type: ignore[call-arg]


def with_link(link: str, effect_sd: float) -> Callable[[Create], Default]:
    return lambda create: Default(create, link, effect_sd)


def scale(data: LifeData, family: type[Family] | None = None, is_whole: bool = False, **options: Any) -> Default:
    create = partial(default_scale, data=data, family=family, is_log=False, **options)
    return Default(create, "log", LOG_SCALE_SD, True, family, is_whole)


def log_scale(data: LifeData, family: type[Family] | None = None, is_whole: bool = False) -> Default:
    create = partial(default_scale, data=data, family=family, is_log=True)
    return Default(create, "none", LOG_SCALE_SD, True, family, is_whole)


@with_link("log", 1.0)
def shape(name: str, dim: str | None) -> Tensor:
    """From 0.2 to 11, with probability 95%."""
    return pm.LogNormal(name, 0.4, 1.0, dims=dim)


@with_link("log", 1.0)
def component_shape(name: str, dim: str | None) -> Tensor:
    """From 0.6 to 14. Without labels, a heavier tail would let one component collapse onto tied failures."""
    return pm.Gamma(name, 2.0, 0.4, dims=dim)


@with_link("log", 1.0)
def spread(name: str, dim: str | None) -> Tensor:
    """The reciprocal of a `shape`."""
    return pm.LogNormal(name, -0.4, 1.0, dims=dim)


@with_link("log", LOG_SCALE_SD)
def gompertz_shape(name: str, dim: str | None) -> Tensor:
    """From 4e-7 to 120. Where it is small, its logarithm is minus the modal life in units of the scale."""
    return pm.LogNormal(name, -5.0, 5.0, dims=dim)


@with_link("none", 1.0)
def skew(name: str, dim: str | None) -> Tensor:
    """The generalized gamma's q: centred on the lognormal, with the Weibull and its inverse well inside."""
    return pm.Normal(name, 0.0, 1.5, dims=dim)


def threshold(data: LifeData) -> Default:
    """From 0 to the earliest age by which a unit had failed. It reads the rows, and takes no formula."""

    def create(name: str, dim: str | None) -> Tensor:
        failed = data.rows("failed")
        if not failed.any():
            raise DataError(f"With no failures, nothing bounds the {name}. Give it a prior or a value.")
        first = data.upper[failed].min()
        ties = data.count[(data.lower == first) & (data.upper == first)].sum()
        return BeforeFirstFailure(name, first, max(ties, 1), dims=dim)

    return Default(create, "log", LOG_SCALE_SD)


@with_link("logit", 2.0)
def fraction(name: str, dim: str | None) -> Tensor:
    return pm.Beta(name, 1.0, 1.0, dims=dim)


def by_role(data: LifeData, family: type[Family] | None, is_whole: bool, unlabelled: bool) -> dict[str, Default]:
    """A parameter's role is its name, unless its family's `roles` give another. Causes may be `unlabelled`."""
    return {
        "scale": scale(data, family, is_whole),
        "mu": log_scale(data, family, is_whole),
        "shape": component_shape if unlabelled else shape,
        "sigma": spread,
        "weight": fraction,
        "skew": skew,
        "Gompertz shape": gompertz_shape,
    }


def rate(data: LifeData, power: Tensor) -> Default:
    """For a rate that multiplies t ** power. Conjugate, and worth half a failure."""

    @with_link("log", 2 * LOG_SCALE_SD)
    def default(name: str, dim: str | None) -> Tensor:
        exposure = 0.05 * pt.exp((power.mean() if power.ndim else power) * seen(data).log_time)
        return pm.Gamma(name, 0.5, exposure, dims=dim, default_transform=_LogOverScale())

    return replace(default, is_rate=True)


class _LogOverScale(Transform):
    """Samples a gamma variable relative to its scale, which moves by powers of ten with a free shape."""

    name = "log_over_scale"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(value) - pt.log(inputs[-1])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.exp(self.log_jac_det(value, *inputs))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value + pt.log(inputs[-1])
