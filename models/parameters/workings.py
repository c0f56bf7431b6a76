"""Marks on a model's variables: those that results leave out, and how their priors are shown."""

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
