"""How a zoo model turns each argument into a parameter."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pymc as pm

from ...data.errors import DataError
from ...data.lifedata import LifeData
from ...data.threads import exclusively
from ..arithmetic.logspace import Tensor
from ..likelihood.watching import unwatched
from .defaults import Default
from .elicit import within_fractions
from .formula import Formula, regression_on
from .given_priors import variable_with_prior
from .life_scale import LifePrior, is_on_a_quantile, scale_from_life
from .workings import as_default

type Prior = Any
"""A `.dist()`, an expression of them, a number, a function of the name, a formula, or `None` for the default."""


@contextmanager
def new_model(data: LifeData, **labels: Sequence[str]) -> Iterator[pm.Model]:
    """A model that is not nested in any on the context stack, with a dimension for each set of labels."""
    unwatched(data)
    model = pm.Model(model=None, coords={dim: list(values) for dim, values in labels.items()})
    model.lifezoo_data = data
    with exclusively(), model:
        yield model


def two_components(data: LifeData, unlabelled: tuple[str, str]) -> tuple[str, ...]:
    """The names of a mixture's components."""
    if len(data.labels) not in (0, 2):
        raise DataError(
            f"This model has two components, and the data's labels are {list(data.labels)}. To let the fit find the "
            "components, leave out the column of causes, or pass data.replace(cause=None)."
        )
    return data.labels or unlabelled


def parameter(name: str, prior: Prior, default: Default, dim: str | None = None) -> Tensor:
    """The model's parameter `name`, indexed by the labels of `dim` if there is one.

    Under a formula it has a value for each row.
    """
    if prior is None:
        return as_default(default.create(name, dim))
    if isinstance(prior, LifePrior):
        return scale_from_life(name, dim, prior, default.family if default.is_whole else None, default.link == "none")
    if is_formula(prior):
        formula = Formula(prior) if isinstance(prior, str) else prior
        return regression_on(name, formula, default, dim, pm.modelcontext(None).lifezoo_data)
    return variable_with_prior(name, within_fractions(prior) if default.link == "logit" else prior, dim)


def is_formula(prior: Prior) -> bool:
    return isinstance(prior, Formula) or (isinstance(prior, str) and "~" in prior)


def parameters(
    makers: Mapping[str, tuple[Prior, Default] | Callable[[], Tensor]], dim: str | None = None
) -> list[Tensor]:
    """Several, each from its prior and its default, or else from a function.

    A scale whose prior is on a quantile needs the others, so it is made last. Results still list it in its place.
    """
    model, values, named = pm.modelcontext(None), {}, {}

    def needs_others(name: str) -> bool:
        if callable(maker := makers[name]) or maker[1].family is None:
            return False
        return isinstance(maker[0], LifePrior) or ((maker[0] is None or is_formula(maker[0])) and is_on_a_quantile())

    for name in sorted(makers, key=needs_others):
        before, maker = len(model.named_vars), makers[name]
        values[name] = maker() if callable(maker) else parameter(name, *maker, dim)
        named[name] = list(model.named_vars)[before:]
    for each in (each for name in makers for each in named[name]):
        model.named_vars[each] = model.named_vars.pop(each)
    return [values[name] for name in makers]
