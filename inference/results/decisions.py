"""Forecasts of failures and replacement ages, with the parameters' uncertainty in them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
import xarray as xr
from scipy.optimize import minimize_scalar
from scipy.special import softmax

from ...data.errors import UsageError
from ...data.lifedata import LifeData
from ...models.arrays import numerics
from ...models.families import Family
from ...models.likelihood.blocks import check_labels
from ..engine.compression import slices
from .curves import Values

SMALLEST_SAVING = 1e-3
"""Replacing is said not to pay when it saves less than this share of the cost of running to failure."""

_AGES_AT_ONCE = 250


@dataclass(frozen=True)
class _Cohort:
    """Running units that share a lifetime and a set of possible labels."""

    life: Family
    ages: np.ndarray
    units: np.ndarray
    allowed: np.ndarray

    @property
    def mixed(self) -> bool:
        """Whether each unit already belongs to one label, which its survival so far says something about."""
        return bool(self.life.labels) and not self.life.labels_compete

    def chance(self, horizon: float) -> np.ndarray:
        """Over (draw, age): the probability of failing within the horizon."""
        if self.mixed:
            return self._chance_by_member(horizon).sum(axis=-1).clip(0, 1)
        return _chance(*(numerics.log_survival(self.life, log_t) for log_t in self._window(horizon)))

    def shares(self, horizon: float) -> np.ndarray:
        """Over (draw, age, label): how those failures divide."""
        if self.mixed:
            parts = self._chance_by_member(horizon) + 1e-300
            return parts / parts.sum(axis=-1, keepdims=True)
        start, end = self._window(horizon)
        return numerics.incidence(self.life, start[0], end[0])

    def _window(self, horizon: float) -> tuple[np.ndarray, np.ndarray]:
        return np.log(self.ages)[None], np.log(self.ages + horizon)[None]

    def _chance_by_member(self, horizon: float) -> np.ndarray:
        before, after = (
            np.moveaxis(numerics.log_survival_by_label(self.life, log_t), 0, -1) for log_t in self._window(horizon)
        )
        belongs = softmax(np.where(self.allowed, before, -np.inf), axis=-1)
        return np.nan_to_num(belongs * _chance(before, after))


def _chance(log_s_before: np.ndarray, log_s_after: np.ndarray) -> np.ndarray:
    # The families stop log S at a floor, where its difference would say that nothing fails.
    return np.where(log_s_before < -1e250, 1.0, -np.expm1(log_s_after - log_s_before).clip(-1, 0))


def _cohorts(values: Values, fleet: LifeData) -> Iterator[_Cohort]:
    life = values.life
    running = np.flatnonzero(~fleet.failed & (fleet.count > 0))
    possible = fleet.causes.possible(life.labels)
    groups: Iterable[tuple[Family, np.ndarray]]
    if "row" in values.coords:
        groups = ((numerics.take(life, slice(row, None, len(fleet))), np.array([row])) for row in running)
    elif life.labels and not life.labels_compete:
        codes = fleet.causes.codes[running]
        groups = ((life, running[codes == code]) for code in np.unique(codes))
    else:
        groups = [(life, running)]
    for member, rows in groups:
        ages, place = np.unique(fleet.lower[rows], return_inverse=True)
        units = np.bincount(place, fleet.count[rows]).astype(np.int64)
        for some in slices(len(ages), _AGES_AT_ONCE):
            yield _Cohort(member, ages[some], units[some], possible[fleet.causes.codes[rows[0]]])


def forecast(
    values: Values, horizon: float, fleet: LifeData, rng: np.random.Generator, cause: str | None
) -> xr.DataArray:
    """How many of the fleet's running units fail within the horizon, for each draw."""
    if not (isinstance(horizon, Real) and 0 <= horizon < np.inf):
        raise UsageError(f"horizon must be one finite length of time, not {horizon!r}.")
    check_labels(values.life, fleet)
    coords = {dim: labels for dim, labels in values.coords.items() if dim != "row"}
    counts = np.zeros(math.prod(map(len, coords.values())), dtype=np.int64)
    # The split among causes has a stream of its own, so the total is the same with it or without.
    failing, splitting = rng.spawn(2)
    with np.errstate(all="ignore"):
        for cohort in _cohorts(values, fleet):
            failed = failing.binomial(cohort.units, cohort.chance(horizon))
            if cause is not None:
                by_label = splitting.multinomial(failed, cohort.shares(horizon))
                failed = by_label[..., values.life.labels.index(cause)]
            counts += failed.sum(axis=1)
    result = _over(coords, counts, "forecast").assign_coords(horizon=horizon)
    return result if cause is None else result.assign_coords(cause=cause)


def _over(coords: Mapping[str, np.ndarray], flat: np.ndarray, name: str) -> xr.DataArray:
    return xr.DataArray(flat.reshape([len(labels) for labels in coords.values()]), coords, list(coords), name)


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

    @property
    def saving(self) -> float:
        """The share of the cost of running to failure that is saved."""
        return 0.0 if self.age == "never" else 1 - self.cost_rate / self.run_to_failure_rate

    def __repr__(self) -> str:
        if self.age == "never":
            return f"Never replace before failure: it does not pay. Cost per unit of time: {self.cost_rate:.4g}."
        return (
            f"Replace at age {self.age:.5g}. Cost per unit of time: {self.cost_rate:.4g}, "
            f"against {self.run_to_failure_rate:.4g} when run to failure ({self.saving:.1%} less)."
        )


def replacement_age(values: Values, planned_cost: float, failure_cost: float) -> Replacement:
    """Minimises the posterior mean of (planned S(a) + failure F(a)) / (the integral of S up to a)."""
    if not all(isinstance(cost, Real) and 0 < cost < np.inf for cost in (planned_cost, failure_cost)):
        raise UsageError(f"Both costs must be above 0 and finite, not {planned_cost!r} and {failure_cost!r}.")
    if values.differs:
        raise UsageError("The lifetime differs between rows or conditions. Choose one with fit.under(...).")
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
        found = minimize_scalar(
            lambda log_age: rates(log_age).mean(), bounds=grid[[best - 1, best + 1]], options={"xatol": 1e-9}
        )
        pays = found.fun < (1 - SMALLEST_SAVING) * unplanned.mean()
        chosen = rates(found.x) if pays else unplanned
    return Replacement(
        age=float(np.exp(found.x)) if pays else "never",
        cost_rate=float(chosen.mean()),
        run_to_failure_rate=float(unplanned.mean()),
        cost_rate_draws=_over(values.coords, chosen, "cost_rate"),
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
