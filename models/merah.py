"""Merah and Chadli (2015): a bathtub hazard in two parameters, and its five-parameter comparator."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..data.errors import warn
from ..data.lifedata import LifeData
from .arithmetic.logspace import Tensor
from .families import Bathtub, Weibull
from .families.combinators import Mixture
from .likelihood.observed import observe
from .parameters import defaults, life_scale
from .parameters.priors import Prior, new_model, parameter, parameters, two_components


def bathtub_mixture(data: LifeData, *, scale: Prior = None, weight: Prior = None) -> pm.Model:
    """A bathtub hazard: early failures in the proportion `weight`, then wear-out.

    Parameters
    ----------
    data
        The rows.
    scale, weight
        Priors, numbers or formulas.

    Examples
    --------
    >>> model = lz.models.bathtub_mixture(data, weight=pm.Beta.dist(2, 5))
    """
    with new_model(data) as model:
        scale, weight = parameters(
            {"scale": (scale, defaults.scale(data, Bathtub, is_whole=True)), "weight": (weight, defaults.fraction)}
        )
        observe("life", Bathtub(scale, weight), data)
    return model


def weibull_mixture(data: LifeData, *, scale: Prior = None, shape: Prior = None, weight: Prior = None) -> pm.Model:
    """Two Weibull subpopulations.

    Parameters
    ----------
    data
        The rows.
    scale, shape
        Priors, numbers or formulas. Without labels, and with the same priors for both, the smaller scale is first.
    weight
        That of the first.

    Examples
    --------
    >>> model = lz.models.weibull_mixture(data, weight=pm.Beta.dist(2, 5))
    """
    labels = two_components(data, unlabelled=("0", "1"))
    with new_model(data, component=labels) as model:
        scale = parameter("scale", scale, defaults.scale(data) if data.labels else _ordered(data), "component")
        shape = parameter("shape", shape, defaults.shape if data.labels else defaults.component_shape, "component")
        weight = parameter("weight", weight, defaults.fraction)
        parts = {label: Weibull(shape[k], scale[k]) for k, label in enumerate(labels)}
        observe("life", Mixture([weight, 1 - weight], **parts), data)
    return model


def _ordered(data: LifeData) -> defaults.Default:
    start = pt.exp(life_scale.centre(data) + np.array([-0.5, 0.5]))
    return defaults.scale(data, transform=pm.distributions.transforms.ordered, initval=start)


def published_priors() -> dict[str, Prior]:
    """The paper's 1 / (weight scale), under which the posterior is improper."""
    warn(
        "The prior 1 / (weight scale) makes the posterior improper, since the likelihood is positive at "
        "weight = 0. Results describe its interior mode only. The default priors are proper."
    )
    transforms = pm.distributions.transforms
    return {
        "scale": lambda name: _reciprocal(name, transforms.log, 1.0),
        "weight": lambda name: _reciprocal(name, transforms.logodds, 0.5),
    }


def _reciprocal(name: str, transform: object, start: float) -> Tensor:
    return pm.CustomDist(
        name, logp=lambda x: -pt.log(x), class_name="Reciprocal", default_transform=transform, initval=start
    )
