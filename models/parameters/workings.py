"""Marks on a model's variables: those that results leave out, and how their priors are shown."""

from typing import Literal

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


def shown_as(variable: Tensor, text: str) -> Tensor:
    """In the list of priors, this text takes the place of its distribution."""
    variable.tag.lifezoo_text = text
    return variable


def as_parameter(variable: Tensor) -> Tensor:
    """A deterministic that is one of the model's parameters, as a scale that follows from a life is."""
    variable.tag.lifezoo_is_parameter = True
    return variable


def as_default(variable: Tensor) -> Tensor:
    """A variable whose prior the user did not choose."""
    variable.tag.lifezoo_is_default = True
    return variable


def as_latent(variable: Tensor) -> Tensor:
    """A variable that is meant to follow its prior where the data are silent, and that has no useful maximum."""
    variable.tag.lifezoo_is_latent = True
    return variable


def as_located(variable: Tensor, stretched_by: str | None = None) -> Tensor:
    """A normal or lognormal variable whose `mu` depends on others. It is best sampled as its distance from that.

    The distance may be `stretched_by` another variable, if the data pin down the product of the two.
    """
    variable.tag.lifezoo_is_located, variable.tag.lifezoo_stretched_by = True, stretched_by
    return variable


def stretched_by(variable: Tensor) -> str | None:
    return getattr(variable.tag, "lifezoo_stretched_by", None)


def is_marked(variable: Tensor, mark: Literal["parameter", "default", "latent", "located"]) -> bool:
    return getattr(variable.tag, f"lifezoo_is_{mark}", False)
