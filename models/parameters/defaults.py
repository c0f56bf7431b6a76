"""The default priors, each with the link on which a formula acts on its parameter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ...data.errors import DataError
from ...data.lifedata import LifeData
from ..arithmetic.logspace import Tensor
from ..likelihood.watching import unwatched
from .threshold_prior import BeforeFirstFailure

TIME_SCALE = "lifezoo_time_scale"
LOG_SCALE_SD = 2.5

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


def with_link(link: str, effect_sd: float) -> Callable[[Create], Default]:
    return lambda create: Default(create, link, effect_sd)


def typical_time(data: LifeData) -> float:
    """The geometric mean of the ages at which the units were last seen."""
    time = data.time
    seen = (time > 0) & (data.rows("any"))
    return float(np.exp(np.average(np.log(time[seen]), weights=data.count[seen]))) if seen.any() else 1.0


def log_time_scale(data: LifeData) -> Tensor:
    model = pm.modelcontext(None)
    if TIME_SCALE not in model.named_vars:
        pm.Data(TIME_SCALE, typical_time(unwatched(data)))
    return pt.log(model[TIME_SCALE])


def scale(data: LifeData, **options: Any) -> Default:
    """Within a factor of 130 of the data's typical time, with probability 95%."""

    def create(name: str, dim: str | None) -> Tensor:
        return pm.LogNormal(name, log_time_scale(data), LOG_SCALE_SD, dims=dim, **options)

    return Default(create, "log", LOG_SCALE_SD, is_life=True)


def log_scale(data: LifeData) -> Default:
    def create(name: str, dim: str | None) -> Tensor:
        return pm.Normal(name, log_time_scale(data), LOG_SCALE_SD, dims=dim)

    return Default(create, "none", LOG_SCALE_SD, is_life=True)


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


def by_role(data: LifeData, unlabelled: bool) -> dict[str, Default]:
    """A parameter's role is its name, unless its family's `roles` give another. Causes may be `unlabelled`."""
    return {
        "scale": scale(data),
        "mu": log_scale(data),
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
        exposure = 0.05 * pt.exp((power.mean() if power.ndim else power) * log_time_scale(data))
        return pm.Gamma(name, 0.5, exposure, dims=dim, default_transform=_LogOverScale())

    return default


class _LogOverScale(Transform):
    """Samples a gamma variable relative to its scale, which moves by powers of ten with a free shape."""

    name = "log_over_scale"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(value) - pt.log(inputs[-1])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.exp(self.log_jac_det(value, *inputs))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value + pt.log(inputs[-1])
