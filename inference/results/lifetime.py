"""One observed lifetime of a fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.errors import UsageError
from ...data.histories import unit_codes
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
    def accumulates(self) -> bool:
        """Whether wear accumulates over each unit's rows."""
        return self.regression is not None and self.regression.exposure == "cumulative"

    @property
    def has_memory(self) -> bool:
        """Whether a row's lifetime depends on its unit's earlier rows."""
        return self.accumulates or self.family.is_repairable

    @cached_property
    def separate_lives(self) -> LifeData:
        return self.data.as_separate_lives()

    @cached_property
    def left_out(self) -> LifeData:
        return self.data.as_left_out()

    @cached_property
    def _unit_codes(self) -> np.ndarray:
        return np.arange(len(self.data)) if self.data.unit is None else unit_codes(self.data.unit)

    def whole_histories(self, rows: np.ndarray) -> np.ndarray:
        """All the rows of the units that have any of these."""
        return np.flatnonzero(np.isin(self._unit_codes, self._unit_codes[rows]))

    @property
    def fixed_restoration(self) -> float | None:
        """Of repairs, if the model gives it as one number."""
        if not self.family.is_repairable:
            return None
        if self.regression is not None:
            kind, *value = self.regression.parameters[0]
            return float(value[0]) if kind == "number" else None
        return None if not self.parameters or np.ptp(self.parameters[0]) else float(self.parameters[0].flat[0])

    def __str__(self) -> str:
        traits = ["cumulative exposure"] * self.accumulates
        if (restoration := self.fixed_restoration) is not None:
            traits.append({0.0: "minimal repair", 1.0: "renewal"}.get(restoration, f"a restoration of {restoration:g}"))
        return f"{self.family}, with {' and '.join(traits)}" if traits else str(self.family)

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
