"""Marks on a model's variables: those that results leave out, and how their priors are shown."""

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable

from ..arithmetic.logspace import Tensor


def as_workings(variable: Tensor, labels: list[str], shown: dict[str, str] | None = None) -> Tensor:
    """A variable that a prior or a formula needs. Messages about its values name `labels`, the results it serves.

    `shown` is what the list of priors has in its place, with {} for its own distribution.
    """
    variable.tag.lifezoo_stands_for, variable.tag.lifezoo_shown = labels, shown or {}
    return variable


def stands_for(variable: Tensor) -> list[str] | None:
    return getattr(variable.tag, "lifezoo_stands_for", None)


def shown_for(variable: Tensor) -> dict[str, str]:
    """The lines that the list of priors has for a variable."""
    return getattr(variable.tag, "lifezoo_shown", {variable.name: "{}"})


def as_prior_expression(variable: Tensor) -> Tensor:
    """A deterministic whose expression is its prior."""
    variable.tag.lifezoo_is_prior = True
    return variable


def is_prior_expression(variable: Tensor) -> bool:
    return getattr(variable.tag, "lifezoo_is_prior", False)


def as_data(values: np.ndarray) -> Tensor:
    """A constant that changes with the data, and so must not be compiled into a model's structure."""
    constant = pt.constant(values)
    constant.tag.lifezoo_is_data = True
    return constant


def is_data(variable: Tensor) -> bool:
    return isinstance(variable, SharedVariable) or getattr(variable.tag, "lifezoo_is_data", False)
