"""The zoo. Each function takes a `LifeData` and priors, and returns a plain `pm.Model`."""

from collections.abc import Callable
from typing import Any

from ..data.errors import UsageError
from . import merah, migdadi, ranjan, sindhu, talhi
from .merah import bathtub_mixture, weibull_mixture
from .migdadi import grouped_weibull_risks
from .ranjan import infancy_and_accidents
from .sindhu import inverse_weibull_mixture
from .standard import (
    birnbaum_saunders,
    competing_risks,
    exponential,
    flexible,
    gamma,
    generalized_gamma,
    gompertz,
    inverse_weibull,
    limited_failure,
    loglogistic,
    lognormal,
    repairable,
    threshold_weibull,
    weibull,
)
from .talhi import ageing_and_accidents

__all__ = [
    "ageing_and_accidents",
    "bathtub_mixture",
    "birnbaum_saunders",
    "competing_risks",
    "exponential",
    "flexible",
    "gamma",
    "generalized_gamma",
    "gompertz",
    "grouped_weibull_risks",
    "infancy_and_accidents",
    "inverse_weibull",
    "inverse_weibull_mixture",
    "limited_failure",
    "loglogistic",
    "lognormal",
    "published_priors",
    "repairable",
    "threshold_weibull",
    "weibull",
    "weibull_mixture",
]

ZOO: dict[str, Callable[..., Any]] = {name: globals()[name] for name in __all__ if name != "published_priors"}

_PUBLISHED: dict[str, Callable[..., dict[str, Any]]] = {
    "ageing_and_accidents": talhi.published_priors,
    "infancy_and_accidents": ranjan.published_priors,
    "inverse_weibull_mixture": sindhu.published_priors,
    "grouped_weibull_risks": migdadi.published_priors,
    "bathtub_mixture": merah.published_priors,
}


def published_priors(model: str, **options: Any) -> dict[str, Any]:
    """The priors of the paper behind a model, to pass on with `**`.

    Parameters
    ----------
    model
        Its name in the zoo.
    **options
        For "inverse_weibull_mixture", `kind` is "gamma" (the default) or "inverse_levy".

    Examples
    --------
    >>> model = lz.models.ageing_and_accidents(data, **lz.models.published_priors("ageing_and_accidents"))
    """
    if model not in _PUBLISHED:
        raise UsageError(f"{model!r} has no published priors. These have: {', '.join(_PUBLISHED)}.")
    return _PUBLISHED[model](**options)
