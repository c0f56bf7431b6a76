"""Sindhu, Feroze and Aslam (2016): a mixture of two inverse Weibulls, F = exp(-rate t ** -shape)."""

import pymc as pm
import pytensor.tensor as pt

from ..data.errors import UsageError
from ..data.lifedata import LifeData
from .arithmetic.logspace import Tensor
from .families import InverseWeibull
from .families.base import Mask
from .families.combinators import Mixture
from .likelihood.observed import observe
from .parameters import defaults, elicit
from .parameters.priors import Prior, new_model, parameter, two_components


def inverse_weibull_mixture(
    data: LifeData,
    *,
    rate: Prior = None,
    weight: Prior = None,
    shape: Prior = None,
    as_published: bool = False,
) -> pm.Model:
    """Two inverse Weibull components with a common shape.

    Parameters
    ----------
    data
        The rows.
    rate, weight, shape
        Priors, numbers or formulas. There is a rate for each label, and the weight is that of the first.
    as_published
        Leaves out the mixing weight of each labelled, left-censored unit, as the paper does.

    Examples
    --------
    >>> model = lz.models.inverse_weibull_mixture(lz.dataset("guinea_pigs"), shape=0.5)
    """
    labels = two_components(data, unlabelled=("1", "2"))
    with new_model(data, component=labels) as model:
        shape = parameter("shape", shape, defaults.shape)
        rate = parameter("rate", rate, defaults.rate(data, -shape), "component")
        weight = parameter("weight", weight, defaults.fraction)
        parts = {label: InverseWeibull(shape, pt.exp(pt.log(rate[k]) / shape)) for k, label in enumerate(labels)}
        observe("life", (MixtureAsPublished if as_published else Mixture)([weight, 1 - weight], **parts), data)
    return model


class MixtureAsPublished(Mixture):
    """The paper's likelihood, in which a left-censored unit's label tells nothing of the weights."""

    is_normalised = False

    def log_failed_by(self, log_t: Tensor, mask: Mask) -> Tensor:
        return super().log_failed_by(log_t, mask) - self.log_weight(mask)


def published_priors(kind: str = "gamma") -> dict[str, Prior]:
    """The paper's "gamma" or "inverse_levy" priors. It takes the shape as known: 0.5 for the guinea pigs."""
    if kind == "gamma":
        rate = pm.Gamma.dist([4.982587, 3.356211], [0.987542, 0.46523])
        return {"rate": rate, "weight": pm.Beta.dist(1.45987, 0.0569)}
    if kind == "inverse_levy":
        return {"rate": elicit.inverse_levy([0.062138, 0.19136]), "weight": pm.Beta.dist(0.895777, 0.63889)}
    raise UsageError(f'kind must be "gamma" or "inverse_levy", not {kind!r}.')
