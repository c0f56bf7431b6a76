"""The prior of a family's scale of life, stated on a quantile: by default one that the data see, or the user's own."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.errors import UsageError, warn
from ...data.lifedata import LifeData
from ..arithmetic.logspace import Tensor, bounded
from ..families import Family
from ..families.parameters import Level
from ..likelihood.watching import unwatched
from .given_priors import variable_with_prior
from .time_scale import seen, seen_numbers
from .workings import as_located, as_parameter, shown_as

LOG_SCALE_SD = 2.5

_on_typical_time = ContextVar("on_typical_time", default=False)


@contextmanager
def defaults_of_checkpoint_1(wanted: bool) -> Iterator[None]:
    """Studies kept in checkpoints of format 1 centred the scale itself on the ages seen, and must go on doing so."""
    token = _on_typical_time.set(wanted)
    try:
        yield
    finally:
        _on_typical_time.reset(token)


def is_on_a_quantile() -> bool:
    return not _on_typical_time.get()


def centre(data: LifeData, dim: str | None = None) -> Tensor:
    """The log age about which a default prior on the scale itself lies."""
    return seen(data, dim).log_failure_age if is_on_a_quantile() else seen(data).log_time


def default_scale(
    name: str,
    dim: str | None,
    data: LifeData,
    family: type[Family] | None,
    is_log: bool,
    sd: float = LOG_SCALE_SD,
    **options: Any,
) -> Tensor:
    """The age by which a fraction had failed in the data is about what it was there, within a factor of 130.

    The scale itself may lie far beyond the data, by an amount that depends on the other parameters. Without a
    `family` to say how, or without failures, the prior is on the scale itself.
    """
    data_seen, distribution = seen(data, dim), pm.Normal if is_log else pm.LogNormal
    if not len(unwatched(data)):
        warn(f"With no data, the default prior of {name} knows no unit of time, and is centred on 1. Give your own.")
    if not (family and is_on_a_quantile()) or (standard := _at_unit_scale(family, typical=True)) is None:
        return distribution(name, centre(data, dim), sd, dims=dim, **options)
    offset = bounded(
        standard.rough_log_quantile(data_seen.level), family.farthest_quantile * (1 + abs(data_seen.log_hazard))
    )
    mu = data_seen.log_failure_age - data_seen.has_failures * offset
    # Other families are sampled in patches if need be, but a spline has too many parameters for that.
    is_stretched = family.is_spline and all(each.has_failures for each in seen_numbers(dim))
    variable = as_located(distribution(name, mu, sd, dims=dim, **options), "shape" if is_stretched else None)
    return shown_as(variable, _in_words(dim, is_log, sd))


def _in_words(dim: str | None, is_log: bool, sd: float) -> str:
    texts = []
    for each in seen_numbers(dim):
        numbers = f"(mu={each.log_failure_age:.6g}, sigma={sd:g})"
        on_life = f"such that B{-100 * np.expm1(-np.exp(each.log_hazard)):.2g} life ~ LogNormal{numbers}"
        if each.log_hazard > 0:
            on_life = f"such that the age at a cumulative hazard of {np.exp(each.log_hazard):.3g} ~ LogNormal{numbers}"
        texts.append(on_life if each.has_failures else f"{'Normal' if is_log else 'LogNormal'}{numbers}")
    return "; ".join(texts if len(set(texts)) > 1 else texts[:1])


@dataclass(frozen=True)
class LifePrior:
    """What `lz.elicit.life` returns."""

    fraction: float
    prior: Any


def scale_from_life(name: str, dim: str | None, given: LifePrior, family: type[Family] | None, is_log: bool) -> Tensor:
    """The life is a variable of its own, such as `b10`, and the scale follows from it."""
    if family is None:
        raise UsageError(
            f"lz.elicit.life takes the place of the scale, or mu, of a single family. Here {name} is not that, so "
            "give it a prior of its own."
        )
    if (standard := _at_unit_scale(family, typical=False)) is None:
        raise UsageError(
            f"With a formula on another parameter, no one life follows from {name}. Give it its own prior."
        )
    life = variable_with_prior(f"b{100 * given.fraction:g}", given.prior, dim)
    # A spline is anchored at this life, so its rough quantile is exact.
    log_quantile = standard.rough_log_quantile if family.is_spline else standard.log_quantile
    log_scale = pt.log(life) - log_quantile(Level.of(given.fraction))
    return as_parameter(pm.Deterministic(name, log_scale if is_log else pt.exp(log_scale), dims=dim))


def _at_unit_scale(family: type[Family], typical: bool) -> Family | None:
    """With the model's other parameters. Where one follows a formula, its `typical` value may serve."""
    known, values = pm.modelcontext(None).named_vars, {}
    for name in family.parameter_names():
        if (role := family.roles.get(name, name)) in ("scale", "mu"):
            values[name] = pt.constant(np.float64(role == "scale"))
        elif name in known or (typical and f"{name}_typical" in known):
            values[name] = known.get(name, known.get(f"{name}_typical"))
        else:
            return None
    return family(**values)
