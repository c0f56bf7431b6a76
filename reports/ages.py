"""The ages over which a curve is drawn."""

import numpy as np
from numpy.typing import ArrayLike

from ..data.errors import UsageError
from ..data.lifedata import LifeData
from .drawing import LARGEST_DRAWN
from .populations import Population


def checked_reach(reach: ArrayLike) -> np.ndarray:
    ages = np.ravel(reach)
    if ages.dtype.kind not in "iuf" or not np.all((ages >= 0) & (ages < LARGEST_DRAWN)):
        raise UsageError(f"reach must be ages that the axis is to include, such as [100, 20000], not {reach!r}.")
    return ages[ages > 0].astype(float)


def ages_to_draw(
    conditions: list[Population], data: LifeData | None, times: ArrayLike | None, reach: np.ndarray, points: int = 160
) -> np.ndarray:
    if times is not None:
        return _extended(_checked_times(times), reach)
    # Closer together near 0, where a falling hazard bends the curves most.
    return max([_last_age(conditions, data), *reach]) * np.linspace(0, 1, points) ** 1.5


def log_ages_to_draw(
    conditions: list[Population], data: LifeData | None, times: ArrayLike | None, reach: np.ndarray
) -> np.ndarray:
    if times is not None:
        ages = _checked_times(times)
        return _extended(ages[ages > 0], reach)
    last = _last_age(conditions, data)
    if data is None:
        first = min(last / 2, *(age_at(population, 0.005) for population in conditions))
    else:
        first = data.upper[data.rows("any")].min() if data.failures else last / 10
    return np.geomspace(max(min([first / 1.5, *reach]), 1 / LARGEST_DRAWN), max([last, *reach]), 120)


def age_at(population: Population, p: float) -> float:
    return float(population.curves.quantile(p).median())


def _checked_times(times: ArrayLike) -> np.ndarray:
    ages = np.asarray(times)
    if ages.dtype.kind not in "iuf" or len(np.unique(ages)) < 2 or not np.all((ages >= 0) & (ages < np.inf)):
        raise UsageError("times must be two or more finite ages from 0 up, such as np.linspace(0, 500, 200).")
    return np.unique(ages).astype(float)


def _extended(ages: np.ndarray, reach: np.ndarray) -> np.ndarray:
    earlier = np.geomspace(reach.min(), ages[0], 40)[:-1] if np.any(reach < ages[0]) else ages[:0]
    later = np.geomspace(ages[-1], reach.max(), 40)[1:] if np.any(reach > ages[-1]) else ages[:0]
    return np.r_[earlier, ages, later]


def _last_age(conditions: list[Population], data: LifeData | None) -> float:
    last = max(_late_age(population) for population in conditions) if data is None else data.oldest_age
    if not 0 < last < LARGEST_DRAWN:
        raise UsageError("There is no natural range of ages to draw. Give one, as times=np.linspace(0, 500).")
    return last


def _late_age(population: Population) -> float:
    """By when nearly all of the units that can fail have done so."""
    ever = 1 - float(population.curves.survival(LARGEST_DRAWN).median())
    return age_at(population, 0.99 * ever) if ever > 0 else np.inf
