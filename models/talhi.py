"""Talhi, Aiachi and Rahmania: accidents compete with ageing, and the cause is not recorded."""

import pymc as pm

from ..data.lifedata import LifeData
from .arithmetic.logspace import Tensor
from .families import Exponential, Weibull
from .families.combinators import CompetingRisks
from .likelihood.observed import observe
from .parameters import defaults, elicit
from .parameters.priors import Prior, new_model, parameters


def ageing_and_accidents(
    data: LifeData, *, accident_scale: Prior = None, scale: Prior = None, shape: Prior = None
) -> pm.Model:
    """Exponential accidents against Weibull ageing (shape above 1).

    Parameters
    ----------
    data
        The rows.
    accident_scale, scale, shape
        Priors, numbers or formulas.

    Examples
    --------
    >>> model = lz.models.ageing_and_accidents(data, shape=pm.Uniform.dist(1, 5))
    """
    with new_model(data) as model:
        accident_scale, scale, shape = parameters(
            {
                "accident_scale": (accident_scale, defaults.scale(data, Exponential)),
                "scale": (scale, defaults.scale(data, Weibull)),
                "shape": (shape, _above_one),
            }
        )
        life = CompetingRisks(accident=Exponential(accident_scale), ageing=Weibull(shape, scale))
        observe("life", life, data)
    return model


@defaults.with_link("log above one", 1.0)
def _above_one(name: str, dim: str | None) -> Tensor:
    return pm.TruncatedNormal(name, 2.0, 4.0, lower=1.0)


def published_priors() -> dict[str, Prior]:
    """Gammas matched to the paper's intervals, which lie far above the scales that it simulates."""
    return {
        "accident_scale": elicit.gamma(1, 300),
        "scale": elicit.gamma(1, 200),
        "shape": pm.Uniform.dist(1, 5),
    }
