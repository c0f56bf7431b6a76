"""Ranjan and Upadhyay (2015): accidents compete with birth defects, and the cause is not recorded."""

import pymc as pm

from ..data.lifedata import LifeData
from .families import Exponential, Weibull
from .families.combinators import CompetingRisks
from .likelihood.observed import observe
from .parameters import defaults, elicit
from .parameters.priors import Prior, new_model, parameters


def infancy_and_accidents(
    data: LifeData, *, accident_scale: Prior = None, scale: Prior = None, shape: Prior = None
) -> pm.Model:
    """Exponential accidents against Weibull infant mortality (shape below 1).

    Parameters
    ----------
    data
        The rows.
    accident_scale, scale, shape
        Priors, numbers or formulas.

    Examples
    --------
    >>> model = lz.models.infancy_and_accidents(data, accident_scale=lz.elicit.inverse_gamma(1, 30))
    """
    with new_model(data) as model:
        accident_scale, scale, shape = parameters(
            {
                "accident_scale": (accident_scale, defaults.scale(data, Exponential)),
                "scale": (scale, defaults.scale(data, Weibull)),
                "shape": (shape, defaults.fraction),
            }
        )
        life = CompetingRisks(accident=Exponential(accident_scale), infancy=Weibull(shape, scale))
        observe("life", life, data)
    return model


def published_priors() -> dict[str, Prior]:
    """The expert's interval [1, 30] for the accidents' scale, and uniforms for the rest."""
    return {
        "accident_scale": elicit.inverse_gamma(1, 30),
        "scale": pm.Uniform.dist(0, 20),
        "shape": pm.Uniform.dist(0, 1),
    }
