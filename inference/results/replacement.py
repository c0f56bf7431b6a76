"""The age at which to replace a unit, with the parameters' uncertainty in it."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
import scipy
import xarray as xr

from ...data.errors import UsageError
from ...models.arrays import numerics
from ...models.families import Family
from .values import Values

SMALLEST_SAVING = 1e-3
"""Replacing is said not to pay when it saves less than this share of the cost of running to failure."""


@dataclass(frozen=True)
class Replacement:
    """The best age at which to replace a unit that has not failed."""

    age: float | Literal["never"]
    cost_rate: float
    """The posterior expected cost per unit of time at that age."""
    run_to_failure_rate: float
    """The same when units are replaced only on failure."""
    cost_rate_draws: xr.DataArray
    """The cost per unit of time at that age for each draw, for `lz.hpd` and the losses."""
    warning: str = ""
    """Why the fit behind it failed, if it did."""

    @property
    def saving(self) -> float:
        """The share of the cost of running to failure that is saved."""
        return 0.0 if self.age == "never" else 1 - self.cost_rate / self.run_to_failure_rate

    def __repr__(self) -> str:
        return f"{self.warning}\n{self._advice()}".lstrip()

    def _advice(self) -> str:
        if self.age == "never":
            return f"Never replace before failure: it does not pay. Cost per unit of time: {self.cost_rate:.4g}."
        return (
            f"Replace at age {self.age:.5g}. Cost per unit of time: {self.cost_rate:.4g}, "
            f"against {self.run_to_failure_rate:.4g} when run to failure ({self.saving:.1%} less)."
        )


def check_costs(planned: float, unplanned: float) -> None:
    if not all(isinstance(cost, Real) and 0 < cost < np.inf for cost in (planned, unplanned)):
        raise UsageError(f"Both costs must be above 0 and finite, not {planned!r} and {unplanned!r}.")


def replacement_age(values: Values, planned_cost: float, failure_cost: float) -> Replacement:
    """Minimises the posterior mean of (planned S(a) + failure F(a)) / (the integral of S up to a)."""
    check_costs(planned_cost, failure_cost)
    values.check_alike()
    life = values.life

    def rates(log_age: float) -> np.ndarray:
        failing = np.exp(numerics.log_cdf(life, np.full((1, 1), log_age)))[:, 0]
        return (planned_cost + (failure_cost - planned_cost) * failing) / uptime(log_age)

    with np.errstate(all="ignore"):
        uptime = numerics.restricted_mean_life(life)
        unplanned = failure_cost / numerics.mean_residual_life(life, -np.inf)
        # The cost can have several minima, so scan before polishing.
        grid = _candidate_log_ages(life, min(planned_cost / failure_cost, 1))
        best = int(np.clip(np.argmin([rates(log_age).mean() for log_age in grid]), 1, len(grid) - 2))
        found = scipy.optimize.minimize_scalar(
            lambda log_age: rates(log_age).mean(), bounds=grid[[best - 1, best + 1]], options={"xatol": 1e-9}
        )
        pays = found.fun < (1 - SMALLEST_SAVING) * unplanned.mean()
        chosen = rates(found.x) if pays else unplanned
    return Replacement(
        age=float(np.exp(found.x)) if pays else "never",
        cost_rate=float(chosen.mean()),
        run_to_failure_rate=float(unplanned.mean()),
        cost_rate_draws=values.as_array(chosen, "cost_rate"),
        warning=values.failure,
    )


def _candidate_log_ages(life: Family, cost_ratio: float) -> np.ndarray:
    """Ages that follow the failures, however sharp or spread out they are, and cross the lulls between."""
    hazards = np.r_[np.geomspace(1e-3 * cost_ratio, 0.1, 25), np.geomspace(0.12, 20, 25)]
    some = numerics.take(life, slice(None, None, numerics.size(life) // 200 or 1))
    reached = numerics.log_time_at(some, hazards[None])
    marks = np.quantile(reached, [0.1, 0.5, 0.9], axis=0, method="nearest")
    marks = marks[np.isfinite(marks)] if np.isfinite(marks).any() else np.zeros(1)
    first, last = marks.min(), marks.max()
    grid = np.r_[first - np.array([30, 20, 12, 7, 4, 2, 1]), marks, np.linspace(first, last + 1, 30)]
    # Two candidates that differ by rounding would leave the minimum outside its bracket.
    return np.unique(grid.round(7))
