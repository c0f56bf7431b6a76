"""Migdadi, Abu-Shawiesh and Almomani (2018): Weibull risks, S = exp(-rate t ** shape), from grouped counts."""

import pymc as pm
import pytensor.tensor as pt

from ..data.errors import DataError, UsageError
from ..data.lifedata import LifeData
from .arithmetic.logspace import Tensor
from .families import Weibull
from .families.base import Mask
from .families.combinators import CompetingRisks, SeparateGroups
from .likelihood.observed import observe
from .parameters import defaults
from .parameters.priors import Prior, new_model, parameter


def grouped_weibull_risks(
    data: LifeData, *, rate: Prior = None, shape: Prior = None, design: str = "series"
) -> pm.Model:
    """One Weibull risk for each label, with a common shape.

    Parameters
    ----------
    data
        The rows.
    rate, shape
        Priors, numbers or formulas. There is a rate for each label.
    design
        With "series" the risks compete in every unit. With "separate" each label is a group of units of its own,
        which is what the paper's likelihood describes.

    Examples
    --------
    >>> model = lz.models.grouped_weibull_risks(lz.dataset("switches"), shape=2)
    """
    if design not in _DESIGNS:
        raise UsageError(f'design must be "series" or "separate", not {design!r}.')
    if not data.labels:
        raise DataError("This model needs a cause column. Without one, use lz.models.weibull.")
    with new_model(data, cause=data.labels) as model:
        shape = parameter("shape", shape, defaults.shape)
        rate = parameter("rate", rate, defaults.rate(data, shape), "cause")
        risks = {label: Weibull(shape, pt.exp(-pt.log(rate[k]) / shape)) for k, label in enumerate(data.labels)}
        observe("life", _DESIGNS[design](**risks), data)
    return model


class ProportionalRisks(CompetingRisks):
    """Weibull risks with a common shape."""

    is_proportional = True

    def _log_share(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self.log_hazard_from(log_t, mask) - self.log_hazard(log_t)

    def log_failed_by(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self.log_cdf(log_t) + self._log_share(log_t, mask)

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        return super().log_failed_within(log_a, log_b, None) + self._log_share(log_b, mask)


_DESIGNS = {"series": ProportionalRisks, "separate": SeparateGroups}


def published_priors() -> dict[str, Prior]:
    """The paper's priors and known shape for the two types of switch."""
    return {"rate": pm.Gamma.dist([3, 4], [1, 1]), "shape": 2}
