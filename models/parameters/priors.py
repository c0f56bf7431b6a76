"""How a zoo model turns each argument into a parameter."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pymc as pm

from ...data.lifedata import LifeData
from ...data.threads import exclusively
from ..arithmetic.logspace import Tensor
from ..likelihood.watching import unwatched
from .defaults import Default
from .formula import Formula, regression_on
from .given_priors import variable_with_prior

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


def parameter(name: str, prior: Prior, default: Default, dim: str | None = None) -> Tensor:
    """The model's parameter `name`, indexed by the labels of `dim` if there is one.

    Under a formula it has a value for each row.
    """
    if prior is None:
        return default.create(name, dim)
    if isinstance(prior, Formula) or (isinstance(prior, str) and "~" in prior):
        formula = Formula(prior) if isinstance(prior, str) else prior
        return regression_on(name, formula, default, dim, pm.modelcontext(None).lifezoo_data)
    return variable_with_prior(name, prior, dim)
