"""What a maintenance planner asks of systems that are repaired."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import tee
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from ...data.errors import UsageError, warn
from ...losses.marks import FAILURE_ATTRIBUTE
from ...models.arrays import numerics, repairs
from ...models.families import Family
from .curves import log_times
from .replacement import check_costs
from .values import Pick, evenly_spaced

_RECENT = np.log(0.8)
"""The trend is that over the last fifth of a system's age."""
_DRAWS_FOR_SEARCH, _AGES_SEARCHED = 200, 60


@dataclass(frozen=True)
class Systems:
    """Systems that share a lifetime, and the log ages of those in service."""

    life: Family
    number: int
    log_ages: np.ndarray
    """Over (1, age). Where wear accumulates, over (n, age): those that would give their wear under this lifetime."""
    in_service: np.ndarray
    """How many are of each age."""


@dataclass(frozen=True)
class Overhaul:
    """The best age at which to make a system as good as new."""

    age: float | str
    """Or "never"."""
    cost_rate: float
    """The posterior expected cost per unit of time over a cycle; NaN if it is never overhauled."""
    cost_rate_draws: xr.DataArray | None
    warning: str = ""

    def __repr__(self) -> str:
        advice = "Never overhaul: the rate of repairs does not rise enough for it to pay."
        if self.age != "never":
            advice = f"Overhaul at age {self.age:.4g}. Cost per unit of time: {self.cost_rate:.4g}."
        return f"{self.warning}\n{advice}".lstrip()


class Upkeep(ABC):
    """A fit's answers are the average over its own systems, each with its own effect and its present conditions."""

    @property
    @abstractmethod
    def form(self) -> Family: ...

    @abstractmethod
    def _systems(self, pick: Pick) -> Iterator[Systems]: ...

    @abstractmethod
    def _over_draws(self, values: np.ndarray, name: str, **coords: Any) -> xr.DataArray:
        """From values over (n, ...)."""

    def mcf(self, t: ArrayLike) -> xr.DataArray:
        """The mean cumulative function: the mean number of repairs that a system has had by each age.

        A system whose conditions have changed is taken under its present ones, from new. For a profile, use `along`.

        Parameters
        ----------
        t
            An age, or a list of them.

        Examples
        --------
        >>> lz.hpd(repair_fit.mcf([365, 730]))
        """
        return self._over_draws(self._averaged(log_times(t))[0], "mcf", time=t)

    def mtbf(self, t: ArrayLike | None = None) -> xr.DataArray:
        """A system's mean time between failures at an age: the reciprocal of the rate of repairs then.

        Parameters
        ----------
        t
            An age, or a list of them. By default now: the systems in service, each at its own age.

        Examples
        --------
        >>> lz.hpd(repair_fit.mtbf())
        """
        with np.errstate(divide="ignore"):
            return self._over_draws(1 / self._rates(t, np.zeros(1))[..., 0], "mtbf", time=t)

    def trend(self, t: ArrayLike | None = None) -> xr.DataArray:
        """Crow's β at an age: above 1, repairs are coming more often. For the power-law process it is the shape.

        It is 1 plus the slope of the log of the rate against the log of age, over the last fifth of that age.

        Parameters
        ----------
        t
            An age, or a list of them. By default now, as for `mtbf`.

        Examples
        --------
        >>> chance_of_getting_worse = float((repair_fit.trend() > 1).mean())
        """
        if t is not None and np.isneginf(log_times(t)).any():
            raise UsageError("A trend looks back over a system's life, so give an age above 0.")
        with np.errstate(all="ignore"):
            now, before = np.moveaxis(np.log(self._rates(t, np.array([0.0, _RECENT]))), -1, 0)
        return self._over_draws(1 + (before - now) / _RECENT, "trend", time=t)

    def overhaul_age(self, overhaul_cost: float, repair_cost: float) -> Overhaul:
        """The age at which to renew a system so that its posterior expected cost per unit of time is least.

        Parameters
        ----------
        overhaul_cost, repair_cost
            The whole cost of making a system as good as new, and that of one repair.

        Examples
        --------
        >>> repair_fit.overhaul_age(overhaul_cost=4, repair_cost=1).age
        """
        check_costs(overhaul_cost, repair_cost)
        when_new = self.mcf(0.0)
        if set(when_new.dims) - {"chain", "draw"}:
            raise UsageError("The lifetime differs between conditions. Choose one with fit.at(...).")

        def cost_rates(log_ages: np.ndarray, pick: Pick = np.asarray) -> np.ndarray:
            counts = self._averaged(log_ages[None], pick)[0]
            return (overhaul_cost + repair_cost * counts) / np.exp(log_ages)

        some = evenly_spaced(_DRAWS_FOR_SEARCH)
        grid = _candidate_log_ages(next(self._systems(some)).life, overhaul_cost / repair_cost)
        with np.errstate(all="ignore"):
            rough = cost_rates(grid, some)
        best, warning = int(np.nanargmin(rough.mean(axis=0))), when_new.attrs.get(FAILURE_ATTRIBUTE, "")
        warn(warning)
        # A few draws that wear out give the mean a minimum, even where most draws never repay an overhaul.
        if np.median(rough.argmin(axis=1)) == len(grid) - 1 or best == len(grid) - 1:
            return Overhaul("never", np.nan, None, warning)
        near = np.linspace(grid[max(best - 3, 0)], grid[min(best + 2, len(grid) - 1)], 12)
        fine = np.linspace(near[0], near[-1], 2000)
        log_age = fine[scipy.interpolate.CubicSpline(near, np.log(cost_rates(near).mean(axis=0)))(fine).argmin()]
        draws = self._over_draws(cost_rates(np.array([log_age])), "cost_rate")
        return Overhaul(float(np.exp(log_age)), float(draws.values.mean()), draws, warning)

    def _averaged(self, log_t: np.ndarray, pick: Pick = np.asarray) -> np.ndarray:
        """Over (mean or rate, n, age)."""
        repairs.check_repairable(self.form)
        systems, cases = tee(self._systems(pick))
        total, number = np.zeros(1), 0
        for each, found in zip(systems, repairs.means_and_rates((each.life, log_t) for each in cases), strict=True):
            total, number = total + each.number * found, number + each.number
        return total / number

    def _rates(self, t: ArrayLike | None, shifts: np.ndarray) -> np.ndarray:
        """Over (n, age, shift): a system's mean rate of repairs, at log ages moved by each shift."""
        if t is not None:
            log_t = (log_times(t)[0, :, None] + shifts).reshape(1, -1)
            return self._averaged(log_t)[1].reshape(-1, log_t.size // len(shifts), len(shifts))
        repairs.check_repairable(self.form)
        systems, running = tee(each for each in self._systems(np.asarray) if each.in_service.any())
        cases = ((each.life, np.hstack([each.log_ages + shift for shift in shifts])) for each in running)
        total, number = np.zeros(1), 0
        for each, (_, rates) in zip(systems, repairs.means_and_rates(cases), strict=True):
            total = total + rates.reshape(len(rates), len(shifts), -1) @ each.in_service
            number += each.in_service.sum()
        if not number:
            raise UsageError('There is no system in service, and so no "now". Give an age.')
        return total[:, None] / number


def _candidate_log_ages(life: Family, cost_ratio: float) -> np.ndarray:
    """From where repairs have cost next to nothing to where they have cost many overhauls."""
    first, last = np.median(numerics.log_time_at(life, np.array([[min(1e-3 * cost_ratio, 0.01), 1.0]])), axis=0)
    end = np.median(numerics.log_time_at(life, np.array([[300 * max(cost_ratio, 1.0)]])))
    # Repairs that restore a system come less often than its hazard says.
    end = end if repairs.is_minimal(life) else max(end, last + np.log(100 * max(cost_ratio, 1.0)))
    return np.linspace(max(first, last - 15), min(end, last + 15), _AGES_SEARCHED)
