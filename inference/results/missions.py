"""A mission: the conditions that a unit will meet as it ages, which may repeat as a duty cycle."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...data.errors import UsageError
from ...data.lifedata import LifeData
from ...data.reading.stress_profiles import StressProfile, read_profile
from ...models.arrays.along import Schedule, along
from ...models.families import Family
from ...models.parameters.regression import Regression
from .conditions import Conditions, Response

MOST_STEPS = 5000


@dataclass(frozen=True)
class Mission:
    schedule: Schedule
    profile: StressProfile

    @classmethod
    def of(cls, profile: Any, repeat: bool | float | None) -> "Mission":
        found, period = read_profile(profile), np.inf
        if len(found.start) > MOST_STEPS:
            raise UsageError(f"A profile may have {MOST_STEPS:,} steps. Merge like ones, or give one cycle and repeat.")
        if repeat is True:
            if np.isinf(period := found.end):
                raise UsageError("The profile does not say when its last step ends. Give the cycle's length as repeat.")
        elif repeat is not None and repeat is not False:
            if not (isinstance(repeat, Real) and found.start[-1] < (period := float(repeat)) < np.inf):
                raise UsageError(f"repeat is True, or the cycle's length, above {found.start[-1]:g}, not {repeat!r}.")
            if found.end < np.inf and not np.isclose(found.end, period):
                raise UsageError(f"The profile ends at {found.end:g}, and repeat says {period:g}. Give repeat=True.")
        return cls(Schedule(found.start, period), found)

    def conditions(self, response: Response) -> Conditions:
        steps = response.parse(pd.DataFrame(self.profile.columns, index=range(len(self.schedule.start))), {})
        if not steps.columns:
            raise UsageError(f"The profile has none of the model's conditions, only {list(self.profile.columns)}.")
        return steps

    def followed(self, by_step: Family, regression: Regression | None, data: LifeData) -> Family:
        """From the lifetime under each step's `conditions`. Wear accumulates, unless the fit took it not to."""
        self.profile.check_unit(data)
        return along(by_step, self.schedule, not _has_no_memory(regression, data))


def _has_no_memory(regression: Regression | None, data: LifeData) -> bool:
    """A model written by hand has none if its units' rows were fitted as they are."""
    return data.units < data.total("any") if regression is None else regression.exposure == "current"
