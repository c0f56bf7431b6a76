"""Variables that a prior or a formula needs, and that results leave out."""

from ..arithmetic.logspace import Tensor


def as_workings(variable: Tensor, labels: list[str]) -> Tensor:
    """Marks the variable. Messages about its values name `labels`, the results that they serve."""
    variable.tag.lifezoo_stands_for = labels
    return variable


def stands_for(variable: Tensor) -> list[str] | None:
    return getattr(variable.tag, "lifezoo_stands_for", None)
