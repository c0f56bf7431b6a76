"""The prior on the flexible model's bends: a random walk along the knots, whose size is learnt."""

import os
from functools import cache
from typing import Any

import numpy as np
import pymc as pm

from ...data.lifedata import LifeData
from ..arithmetic.logspace import Tensor
from ..families.flexible import KNOTS
from ..likelihood.watching import unwatched
from .given_priors import variable_with_prior
from .group_effects import PartlyCentred
from .time_scale import seen
from .workings import as_data, as_latent, as_workings

BEND_SD = float(os.environ.get("SD", 0.5))
_DRIFT = float(os.environ.get("DRIFT", 0.0))
_LAST_FAILURE = 1.0
"""About how far beyond the anchor the failures of a censored sample end."""


def anchor(name: str, dim: str | None, data: LifeData) -> Tensor:
    return as_workings(pm.Deterministic(name, seen(data, dim).log_hazard, dims=dim), [name])


def bends(name: str, dim: str | None, data: LifeData, prior: Any) -> Tensor:
    """Over (label, bend) or (bend). `prior` is that of the walk's standard deviation for each unit of log hazard."""
    sd = pm.HalfNormal("bend_sd", BEND_SD, dims=dim) if prior is None else variable_with_prior("bend_sd", prior, dim)
    basis, information = _patterns()
    labels = len(pm.modelcontext(None).coords[dim]) if dim else 1
    shape = (*[labels] * bool(dim), len(basis))
    transform = PartlyCentred(as_data(information * unwatched(data).failures / labels))
    sizes = pm.Normal("bend_patterns", 0.0, as_latent(sd)[..., None], shape=shape, default_transform=transform)
    as_latent(as_workings(sizes, [name] * int(np.prod(shape))))
    return as_workings(pm.Deterministic(name, (sizes[..., None] * basis).sum(axis=-2)), [name])


@cache
def _patterns() -> tuple[np.ndarray, np.ndarray]:
    """Over (pattern, bend): bends that add up to the walk, given independent normal sizes. And each one's precision.

    Under a Weibull, each failure gives the patterns about that precision, and independently of each other and of the
    shape. So they sample well, whether the failures are few or many.
    """
    knots = np.array(KNOTS)
    middles = (knots[1:] + knots[:-1]) / 2
    steps = np.tri(len(middles), k=-1)[:, :-1] * np.sqrt(np.diff(middles))
    if _DRIFT:
        lag = np.abs(middles[:, None] - middles)
        cov = -lag / 2 + _DRIFT**2 * lag**2 * -0.5
        C = np.eye(len(middles)) - 1 / len(middles)
        w, V = np.linalg.eigh(C @ cov @ C)
        steps = (V * np.sqrt(w.clip(0)))[:, 1:]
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
