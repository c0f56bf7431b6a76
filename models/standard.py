"""The zoo's everyday models: one family, or one for each cause."""

from collections.abc import Sequence
from dataclasses import is_dataclass
from functools import partial
from numbers import Real
from typing import Any, Literal

import pymc as pm

from ..data.causes import label_text
from ..data.errors import DataError, UsageError, warn
from ..data.histories import refuse_units
from ..data.lifedata import LifeData
from . import families
from .arithmetic.logspace import Tensor
from .families import Family
from .families.base import BUILT_IN
from .families.combinators import CompetingRisks, LimitedFailure, Repairable, Threshold
from .likelihood.observed import observe
from .parameters import bends, defaults
from .parameters.life_scale import LifePrior
from .parameters.priors import Prior, is_formula, new_model, parameter, parameters


def exponential(data: LifeData, *, scale: Prior = None) -> pm.Model:
    """A constant hazard.

    Parameters
    ----------
    data
        The rows.
    scale
        A `.dist()`, a number, a function of the name or a formula. By default, a weak prior.

    Examples
    --------
    >>> model = lz.models.exponential(data, scale=pm.InverseGamma.dist(2, 2000))
    """
    return _single(families.Exponential, data, scale=scale)


def weibull(data: LifeData, *, shape: Prior = None, scale: Prior = None) -> pm.Model:
    """A hazard that is a power of age.

    Parameters
    ----------
    data
        The rows.
    shape, scale
        A `.dist()`, a number, a function of the name or a formula. By default, a weak prior.

    Examples
    --------
    >>> model = lz.models.weibull(data, scale="~ log(volts)")
    """
    return _single(families.Weibull, data, shape=shape, scale=scale)


def inverse_weibull(data: LifeData, *, shape: Prior = None, scale: Prior = None) -> pm.Model:
    """The reciprocal of a Weibull: a hazard that rises, then falls.

    Parameters
    ----------
    data
        The rows.
    shape, scale
        A `.dist()`, a number, a function of the name or a formula. By default, a weak prior.

    Examples
    --------
    >>> model = lz.models.inverse_weibull(data, shape=2)
    """
    return _single(families.InverseWeibull, data, shape=shape, scale=scale)


def lognormal(data: LifeData, *, mu: Prior = None, sigma: Prior = None) -> pm.Model:
    """Log life is normal.

    Parameters
    ----------
    data
        The rows.
    mu, sigma
        A `.dist()`, a number, a function of the name or a formula. By default, a weak prior.

    Examples
    --------
    >>> model = lz.models.lognormal(data, mu="~ arrhenius(celsius)")
    """
    return _single(families.LogNormal, data, mu=mu, sigma=sigma)


def loglogistic(data: LifeData, *, shape: Prior = None, scale: Prior = None) -> pm.Model:
    """Log life is logistic.

    Parameters
    ----------
    data
        The rows.
    shape, scale
        A `.dist()`, a number, a function of the name or a formula. By default, a weak prior.

    Examples
    --------
    >>> model = lz.models.loglogistic(data, shape=pm.Gamma.dist(4, 2))
    """
    return _single(families.LogLogistic, data, shape=shape, scale=scale)


def gamma(data: LifeData, *, shape: Prior = None, scale: Prior = None) -> pm.Model:
    """A hazard that levels off with age.

    Parameters
    ----------
    data
        The rows.
    shape, scale
        A `.dist()`, a number, a function of the name or a formula. By default, a weak prior.

    Examples
    --------
    >>> model = lz.models.gamma(data, shape=pm.Gamma.dist(4, 2))
    """
    return _single(families.Gamma, data, shape=shape, scale=scale)


def generalized_gamma(data: LifeData, *, mu: Prior = None, sigma: Prior = None, q: Prior = None) -> pm.Model:
    """Prentice's family: a lognormal at q = 0, a Weibull at 1, and a gamma at sigma.

    Parameters
    ----------
    data
        The rows.
    mu, sigma, q
        A `.dist()`, a number, a function of the name or a formula. By default, a weak prior.

    Examples
    --------
    >>> model = lz.models.generalized_gamma(data, q=pm.Normal.dist(1, 0.5))
    """
    return _single(families.GeneralizedGamma, data, mu=mu, sigma=sigma, q=q)


def gompertz(data: LifeData, *, shape: Prior = None, scale: Prior = None) -> pm.Model:
    """A hazard that grows exponentially with age.

    Parameters
    ----------
    data
        The rows.
    shape, scale
        A `.dist()`, a number, a function of the name or a formula. By default, a weak prior.

    Examples
    --------
    >>> model = lz.models.gompertz(data, shape="~ supplier")
    """
    return _single(families.Gompertz, data, shape=shape, scale=scale)


def birnbaum_saunders(data: LifeData, *, shape: Prior = None, scale: Prior = None) -> pm.Model:
    """Fatigue: a crack grows in random steps to a critical size.

    Parameters
    ----------
    data
        The rows.
    shape, scale
        A `.dist()`, a number, a function of the name or a formula. By default, a weak prior.

    Examples
    --------
    >>> model = lz.models.birnbaum_saunders(data, scale="~ log(stress)")
    """
    return _single(families.BirnbaumSaunders, data, shape=shape, scale=scale)


def flexible(data: LifeData, *, shape: Prior = None, scale: Prior = None, bend_sd: Prior = None) -> pm.Model:
    """A Weibull whose hazard may bend, so that its intervals allow for a wrong shape, most of all beyond the data.

    Parameters
    ----------
    data
        The rows.
    shape, scale
        Those of the Weibull that it bends away from: each a `.dist()`, a number, a function of the name or a formula.
    bend_sd
        How far the log of the slope on Weibull paper wanders while the cumulative hazard grows by a factor of e.

    Examples
    --------
    >>> lz.hpd(lz.fit(lz.models.flexible(data)).survival(5000))
    """
    return _single(families.Flexible, data, shape=shape, scale=scale, bend_sd=bend_sd)


def threshold_weibull(data: LifeData, *, threshold: Prior = None, shape: Prior = None, scale: Prior = None) -> pm.Model:
    """A Weibull that begins only at an age before which nothing fails.

    Parameters
    ----------
    data
        The rows.
    threshold
        A `.dist()`, a number or a function of the name. By default, uniform from 0 to the first failure.
    shape, scale
        A `.dist()`, a number, a function of the name or a formula. By default, a weak prior.

    Examples
    --------
    >>> lz.mle(lz.models.threshold_weibull(data)).params
    """
    if is_formula(threshold):
        raise UsageError(
            "The threshold takes no formula: under every condition it must stay below the first failure, which no "
            "link ensures. Put the formula on the scale, or give lz.Threshold a value for each row in lz.observe."
        )
    with new_model(data) as model:
        threshold = parameter("threshold", threshold, defaults.threshold(data))
        life = families.Weibull(*_parameters(families.Weibull, data, {"shape": shape, "scale": scale}, None, "shifted"))
        observe("life", Threshold(threshold, life), data)
    return model


def limited_failure(
    data: LifeData, *, family: type[Family] | str = "weibull", fraction: Prior = None, **given: Prior
) -> pm.Model:
    """Only a fraction of the units can fail, as a Weibull or another `family`.

    Parameters
    ----------
    data
        The rows.
    family
        A class such as `lz.LogNormal`, or its name.
    fraction
        A `.dist()`, a number, a function of the name or a formula. By default, a weak prior.
    **given
        Priors or formulas, by the family's parameter names.

    Examples
    --------
    >>> model = lz.models.limited_failure(data, family="lognormal", fraction="~ lot")
    """
    kind = family_named(family)
    with new_model(data) as model:
        fraction = parameter("fraction", fraction, defaults.fraction)
        observe("life", LimitedFailure(fraction, kind(*_parameters(kind, data, given, None, "share"))), data)
    return model


def competing_risks(
    data: LifeData,
    *,
    family: type[Family] | str = "weibull",
    causes: Sequence[str] | None = None,
    **given: Prior,
) -> pm.Model:
    """One Weibull, or one of another `family`, for each cause in the data.

    Parameters
    ----------
    data
        The rows.
    family
        A class such as `lz.LogNormal`, or its name.
    causes
        Their names, where the data do not name them all.
    **given
        Priors or formulas, by the family's parameter names.

    Examples
    --------
    >>> model = lz.models.competing_risks(data, family="lognormal")
    """
    kind = family_named(family)
    labels = sorted(map(label_text, data.labels if causes is None else causes))
    if not labels:
        raise DataError('The data name no causes. Add a cause column, or pass causes=["first", "second"].')
    with new_model(data, cause=labels) as model:
        values = _parameters(kind, data, given, "cause")
        risks = {label: kind(*(value[k] for value in values)) for k, label in enumerate(labels)}
        observe("life", CompetingRisks(**risks), data)
    return model


def repairable(
    data: LifeData, *, family: type[Family] | str = "weibull", restoration: Prior = 0, **given: Prior
) -> pm.Model:
    """Systems that are repaired. By default the power-law process (Crow-AMSAA): a Weibull with minimal repair.

    Parameters
    ----------
    data
        From `lz.read_repairs`.
    family
        That of the first failure: a class, or its name. Under minimal repair its hazard is the rate of repairs, so
        "gompertz" gives the log-linear process, and "bathtub" or "flexible" a rate that may fall and then rise.
    restoration
        The share of its age that a repair takes off a system: 0 for minimal repair, 1 for renewal, or a prior such
        as `pm.Beta.dist(1, 1)` for Kijima's first model.
    **given
        Priors or formulas, by the family's parameter names.

    Examples
    --------
    >>> repairs = lz.read_repairs({"system": [1, 1, 1, 2, 2], "age": [40, 75, 90, 55, 80], "event": list("RRERE")})
    >>> model = lz.models.repairable(repairs, scale="~ (1 | system)")
    """
    kind, is_fixed = family_named(family), isinstance(restoration, Real)
    if is_fixed and not 0 <= restoration <= 1:
        raise UsageError(f"restoration must lie from 0 (minimal repair) to 1 (renewal), not {restoration!r}.")
    with new_model(data) as model:
        if not is_fixed or restoration == 1:
            _check_repairs_differ_in_age(data, is_fixed)
        # Under renewal, the defaults must see the times between repairs.
        is_renewal = is_fixed and restoration == 1 and data.repaired
        seen = data.at_virtual_ages(1) if is_renewal else data
        life = kind(*_parameters(kind, seen, given))
        restoration = restoration if is_fixed else parameter("restoration", restoration, defaults.fraction)
        observe("life", Repairable(restoration, life), data)
    return model


def _check_repairs_differ_in_age(data: LifeData, is_renewal: bool) -> None:
    tied = data.rows("exact") & (data.lower == data.entry)
    if data.unit is None or not (data.repaired and tied.any()):
        return
    remedy = "If they are one event, keep one; otherwise give each its own age, or give restoration=0"
    if is_renewal:
        fault = "has two repairs at one age: under renewal a life of 0, for which the likelihood has no maximum"
        refuse_units(data.unit, tied, f"{fault}. {remedy}.")
    warn(
        f"System {label_text(data.unit[tied][0])!r} has two repairs at one age ({tied.sum():,} such in all), so the "
        f"likelihood is unbounded as the restoration nears 1. {remedy}."
    )


def _single(family: type[Family], data: LifeData, **given: Prior) -> pm.Model:
    with new_model(data) as model:
        observe("life", family(*_parameters(family, data, given)), data)
    return model


def _parameters(
    family: type[Family],
    data: LifeData,
    given: dict[str, Prior],
    dim: str | None = None,
    describes: Literal["whole", "shifted", "share"] = "whole",
) -> list[Tensor]:
    """The family `describes` a whole life or cause, the life after a threshold, or only some units'."""
    worked_out = {
        "anchor": partial(bends.anchor, "anchor", dim, data, given.get("scale")),
        "bends": partial(bends.bends, "bends", dim, data, given.get("bend_sd")),
    }
    names = [name for name in family.parameter_names() if not (name in worked_out and family.is_spline)]
    accepted = names + ["bend_sd"] * family.is_spline
    if unknown := [name for name in given if name not in accepted]:
        raise UsageError(f"{family.__name__} has no parameter {unknown[0]!r}. Its parameters are {accepted}.")
    known = defaults.by_role(
        data, None if describes == "share" else family, describes == "whole", bool(dim) and not data.labels
    )
    own = {name: known.get(family.roles.get(name, name)) for name in names}
    if missing := [name for name in names if given.get(name) is None and own[name] is None]:
        raise UsageError(f"There is no default prior for {family.__name__}'s {missing[0]}. Pass one.")
    makers: dict[str, Any] = worked_out | {name: (given.get(name), own[name] or defaults.shape) for name in names}
    values = parameters({name: makers[name] for name in family.parameter_names()}, dim)
    # Under a formula the failures' spread says little of the shape, and a prior on a life must keep its meaning.
    can_hold = family.is_spline and not any(is_formula(each) or isinstance(each, LifePrior) for each in given.values())
    return bends.with_knots_held(values, dim, data) if can_hold else values


def family_named(family: type[Family] | str) -> type[Family]:
    if isinstance(family, type) and issubclass(family, Family):
        return family
    known = {name.lower(): kind for name, kind in sorted(BUILT_IN.items()) if is_dataclass(kind)}
    if (key := str(family).lower().replace("_", "")) not in known:
        raise UsageError(f"family must be a class such as lz.Weibull or one of {list(known)}, not {family!r}.")
    return known[key]
