"""The prior on the flexible model's bends: a random walk along the knots, whose size is learnt."""

from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.lifedata import LifeData
from ..arithmetic.data_constants import as_data
from ..arithmetic.logspace import Tensor
from ..families.flexible import KNOTS
from ..families.parameters import Level
from ..likelihood.watching import unwatched
from .given_priors import variable_with_prior
from .group_effects import PartlyCentred
from .life_scale import LifePrior
from .time_scale import seen
from .workings import as_latent, as_workings

_BEND_SD = {"alpha": 2.0, "beta": 3.0}
"""From 0.08 to 1.9. A half-normal predicts as well, but chains linger in its long tail towards 0."""
_LARGEST_BEND = 3.0
"""The bends level off towards this. Without a limit, tied times would draw the hazard into spikes."""
_LAST_FAILURE = 1.0
"""About how far beyond the anchor the failures of a censored sample end."""


def anchor(name: str, dim: str | None, data: LifeData, scale: Any) -> Tensor:
    """Among the failures. Under a prior on a life it is at that life, which is then the Weibull's too."""
    level = seen(data, dim).log_hazard
    if isinstance(scale, LifePrior):
        level = pt.zeros_like(level) + Level.of(scale.fraction).log_hazard
    return as_workings(pm.Deterministic(name, level, dims=dim), [name])


def bends(name: str, dim: str | None, data: LifeData, prior: Any) -> Tensor:
    """Over (label, bend) or (bend). `prior` is that of the walk's standard deviation for each unit of log hazard."""
    sd = pm.Gamma("bend_sd", **_BEND_SD, dims=dim) if prior is None else variable_with_prior("bend_sd", prior, dim)
    basis, information = _patterns()
    labels = len(pm.modelcontext(None).coords[dim]) if dim else 1
    shape = (*[labels] * bool(dim), len(basis))
    transform = PartlyCentred(as_data(information * unwatched(data).failures / labels))
    sizes = pm.Normal("bend_patterns", 0.0, as_latent(sd)[..., None], shape=shape, default_transform=transform)
    as_latent(as_workings(sizes, [name] * int(np.prod(shape))))
    walk = (sizes[..., None] * basis).sum(axis=-2)
    return as_workings(pm.Deterministic(name, walk / pt.sqrt(1 + pt.sqr(walk / _LARGEST_BEND))), [name])


def with_knots_held(values: list[Tensor], dim: str | None, data: LifeData) -> list[Tensor]:
    """`Flexible`'s parameters for the same Weibull and bends, with the knots placed by the failures' own ages.

    Knots that moved with the shape and the scale would slide across the features of large data, with a mode
    wherever they fit.
    """
    (shape, scale, log_hazard, own), data_seen = values, seen(data, dim)
    excess = data_seen.steepness_weight * (pt.log(shape) - data_seen.log_steepness)
    log_hazard += data_seen.has_failures * (shape * (data_seen.log_failure_age - pt.log(scale)) - log_hazard)
    held = shape * pt.exp(-excess)
    return [held, pt.exp(pt.log(scale) + log_hazard * (1 / shape - 1 / held)), log_hazard, own + excess[..., None]]


@cache
def _patterns() -> tuple[np.ndarray, np.ndarray]:
    """Over (pattern, bend): bends that add up to the walk, given independent normal sizes. And each one's precision.

    Under a Weibull, each failure gives the patterns about that precision, and independently of each other and of the
    shape. So they sample well, whether the failures are few or many.
    """
    knots = np.array(KNOTS)
    middles = (knots[1:] + knots[:-1]) / 2
    steps = np.tri(len(middles), k=-1)[:, :-1] * np.sqrt(np.diff(middles))
    # The change in each failure's log hazard with each bend, on a grid weighted as the failures lie.
    along = np.linspace(-12, _LAST_FAILURE, 500)
    weight = np.exp(along) / np.exp(along).sum()
    slope = np.transpose([np.interp(along, middles, each) for each in np.eye(len(middles))])
    change = slope + slope.cumsum(axis=0) * (along[1] - along[0])
    change, along = change - weight @ change, along - weight @ along
    # What the shape can do instead is left to the shape.
    walk = steps - (weight * along) @ change @ steps / (weight @ along**2)
    information, turn = np.linalg.eigh((change @ walk).T * weight @ (change @ walk))
    return (walk @ turn).T, information.clip(0)
