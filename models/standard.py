"""The zoo's everyday models: one family, or one for each cause."""

from collections.abc import Sequence
from dataclasses import fields

import pymc as pm

from ..data.causes import label_text
from ..data.errors import DataError, UsageError
from ..data.lifedata import LifeData
from . import families
from .arithmetic.logspace import Tensor
from .families import Family
from .families.combinators import CompetingRisks
from .likelihood.observed import observe
from .parameters import defaults
from .parameters.priors import Prior, new_model, parameter


def exponential(data: LifeData, *, scale: Prior = None) -> pm.Model:
    """A constant hazard."""
    return _single(families.Exponential, data, scale=scale)


def weibull(data: LifeData, *, shape: Prior = None, scale: Prior = None) -> pm.Model:
    """A hazard that is a power of age."""
    return _single(families.Weibull, data, shape=shape, scale=scale)


def inverse_weibull(data: LifeData, *, shape: Prior = None, scale: Prior = None) -> pm.Model:
    """The reciprocal of a Weibull: a hazard that rises, then falls."""
    return _single(families.InverseWeibull, data, shape=shape, scale=scale)


def lognormal(data: LifeData, *, mu: Prior = None, sigma: Prior = None) -> pm.Model:
    """Log life is normal."""
    return _single(families.LogNormal, data, mu=mu, sigma=sigma)


def loglogistic(data: LifeData, *, shape: Prior = None, scale: Prior = None) -> pm.Model:
    """Log life is logistic."""
    return _single(families.LogLogistic, data, shape=shape, scale=scale)


def gamma(data: LifeData, *, shape: Prior = None, scale: Prior = None) -> pm.Model:
    """A hazard that levels off with age."""
    return _single(families.Gamma, data, shape=shape, scale=scale)


def competing_risks(
    data: LifeData,
    *,
    family: type[Family] | str = "weibull",
    causes: Sequence[str] | None = None,
    **given: Prior,
) -> pm.Model:
    """One Weibull, or one of another `family`, for each cause in the data.

    `causes` names the causes where the data do not name them all. Priors go by the family's parameter names.
    """
    kind = _family(family)
    labels = sorted(map(label_text, data.labels if causes is None else causes))
    if not labels:
        raise DataError('The data name no causes. Add a cause column, or pass causes=["first", "second"].')
    with new_model(data, cause=labels) as model:
        values = _parameters(kind, data, given, "cause")
        risks = {label: kind(*(value[k] for value in values)) for k, label in enumerate(labels)}
        observe("life", CompetingRisks(**risks), data)
    return model


def _single(family: type[Family], data: LifeData, **given: Prior) -> pm.Model:
    with new_model(data) as model:
        observe("life", family(*_parameters(family, data, given, None)), data)
    return model


def _parameters(family: type[Family], data: LifeData, given: dict[str, Prior], dim: str | None) -> list[Tensor]:
    names = [field.name for field in fields(family)]  # type: ignore[arg-type]
    if unknown := [name for name in given if name not in names]:
        raise UsageError(f"{family.__name__} has no parameter {unknown[0]!r}. Its parameters are {names}.")
    known = {
        "scale": defaults.scale(data),
        "mu": defaults.log_scale(data),
        "shape": defaults.component_shape if dim and not data.labels else defaults.shape,
        "sigma": defaults.spread,
        "weight": defaults.fraction,
    }
    if missing := [name for name in names if given.get(name) is None and name not in known]:
        raise UsageError(f"There is no default prior for {family.__name__}'s {missing[0]}. Pass one.")
    return [parameter(name, given.get(name), known.get(name, defaults.shape), dim) for name in names]


def _family(family: type[Family] | str) -> type[Family]:
    if isinstance(family, type) and issubclass(family, Family):
        return family
    known = {name.lower(): getattr(families, name) for name in families.__all__ if name != "Family"}
    if (key := str(family).lower().replace("_", "")) not in known:
        raise UsageError(f"family must be a class such as lz.Weibull or one of {list(known)}, not {family!r}.")
    return known[key]
