"""The ages over which a curve is drawn."""

import numpy as np
from numpy.typing import ArrayLike

from ..data.errors import UsageError
from ..data.lifedata import LifeData
from .drawing import LARGEST_DRAWN
from .populations import Population


def ages_to_draw(
    populations: list[Population], data: LifeData | None, times: ArrayLike | None, points: int = 160
) -> np.ndarray:
    if times is None:
        # Closer together near 0, where a falling hazard bends the curves most.
        return _last_age(populations, data) * np.linspace(0, 1, points) ** 1.5
    ages = np.asarray(times)
    if ages.dtype.kind not in "iuf" or len(np.unique(ages)) < 2 or not np.all((ages >= 0) & (ages < np.inf)):
        raise UsageError("times must be two or more finite ages from 0 up, such as np.linspace(0, 500, 200).")
    return np.unique(ages).astype(float)


def log_ages_to_draw(populations: list[Population], data: LifeData | None) -> np.ndarray:
    last = _last_age(populations, data)
    if data is None:
        first = min(_age_at(population, 0.005) for population in _wholes(populations))
    else:
        first = data.upper[data.rows("any")].min() if data.failures else last / 10
        # On this scale there is room to follow the conditions of use beyond the data, to their B10 life.
        in_use = [
            _age_at(population, 0.1)
            for population in _wholes(populations)
            if population.at is not None and population.data is None
        ]
        last = max([last, *(2 * age for age in in_use if age < LARGEST_DRAWN)])
    return np.geomspace(max(first / 1.5, 1e-300), last, 120)


def _last_age(populations: list[Population], data: LifeData | None) -> float:
    last = max(_late_age(population) for population in _wholes(populations)) if data is None else data.oldest_age
    if not 0 < last < LARGEST_DRAWN:
        raise UsageError("There is no natural range of ages to draw. Give one, as times=np.linspace(0, 500).")
    return last


def _late_age(population: Population) -> float:
    """By when nearly all of the units that can fail have done so."""
    ever = 1 - float(population.curves.survival(LARGEST_DRAWN).median())
    return _age_at(population, 0.99 * ever) if ever > 0 else np.inf


def _age_at(population: Population, p: float) -> float:
    return float(population.curves.quantile(p).median())


def _wholes(populations: list[Population]) -> list[Population]:
    """A cause alone may take far longer than any unit lasts."""
    return [population for population in populations if population.cause is None] or populations
