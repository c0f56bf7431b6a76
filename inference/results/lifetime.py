"""One observed lifetime of a fit."""

from dataclasses import dataclass

import numpy as np

from ...data.errors import UsageError
from ...data.lifedata import LifeData
from ...models.families import Family
from ...models.parameters.regression import Regression


@dataclass(frozen=True, eq=False)
class FittedLifetime:
    name: str
    data: LifeData
    family: Family
    parameters: list[np.ndarray] | None
    """Each over (chain, draw) or (chain, draw, row); `None` under a formula, or if they are too large to keep."""
    far_parameters: list[np.ndarray] | None = None
    """At the fit's far points, each over (line, step)."""
    regression: Regression | None = None

    @property
    def differs_by_row(self) -> bool:
        return self.parameters is None or any(array.ndim > 2 for array in self.parameters)


def only[T](lifetimes: dict[str, T]) -> T:
    if not lifetimes:
        raise UsageError("The model has no lifetime. Add one with lz.observe.")
    if len(lifetimes) > 1:
        raise UsageError(
            f"The model has several lifetimes, {list(lifetimes)}. After lz.fit, choose one with fit.under(name)."
        )
    return next(iter(lifetimes.values()))
