"""How many repairs each of a fleet's systems needs in each coming period."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...data.lifedata import LifeData
from ...models.arrays import numerics
from ...models.arrays.repairs import is_minimal
from ...models.families import Family
from .forecasts import Fleet, cohorts

_MOST_REPAIRS = 1e12
"""For one system in one period. Only a draw that extrapolates wildly expects more, and NumPy cannot draw them."""
_REPAIRS_FOLLOWED = 500
"""One by one, in a period. Further ones in it come as under minimal repair, at the virtual age then reached."""


@np.errstate(all="ignore")
def repairs_by_period(
    fleet: Fleet, horizons: np.ndarray, warranty: float, rng: np.random.Generator, by_system: bool
) -> np.ndarray:
    """Over (draw, period, row); without `by_system`, summed over the rows."""
    totals: Any = None
    for life, rows in cohorts(fleet):
        ages, units = np.exp(fleet.log_ages(rows, horizons, warranty)[1:]), fleet.units[rows]
        if is_minimal(life):
            hazard = -np.stack([numerics.log_survival(life, np.log(edge[None])) for edge in ages], axis=1)
            repairs = _poisson(np.diff(hazard, axis=1) * units, rng)
        else:
            each = np.repeat(np.arange(len(rows)), units)
            repairs = _one_by_one(life, ages[:, each], fleet.last_repair[rows][each], rng)
            repairs = np.add.reduceat(repairs, units.cumsum() - units, axis=-1)
        if totals is None:
            totals = np.zeros((*repairs.shape[:2], len(fleet.age) if by_system else 1), dtype=np.int64)
        totals[..., rows if by_system else [0]] += repairs if by_system else repairs.sum(axis=-1, keepdims=True)
    return np.zeros((1, len(horizons), 1 - by_system), dtype=np.int64) if totals is None else totals


def _poisson(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(np.nan_to_num(mean, nan=_MOST_REPAIRS).clip(0, _MOST_REPAIRS))


def _one_by_one(life: Any, ages: np.ndarray, last_repair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Over (draw, period, system), from the periods' edges over (edge, system)."""
    draws = numerics.size(life)
    life, last = numerics.take(life, np.repeat(np.arange(draws), len(last_repair))), np.tile(last_repair, draws)
    periods = []
    for start, end in pairwise(np.tile(ages, draws)):
        periods.append(counts := np.zeros(len(last), dtype=np.int64))
        path, now = np.arange(len(last)), start
        for _ in range(_REPAIRS_FOLLOWED):
            path, now = next_repairs(life, path, last, now, end, rng)
            if not len(path):
                break
            counts[path] += 1
        else:
            counts[path] += _poisson(np.diff(_hazards(life, path, last, now, end))[:, 0], rng)
    return np.reshape(periods, (len(periods), draws, -1)).swapaxes(0, 1)


def next_repairs(
    life: Any, path: np.ndarray, last: np.ndarray, now: np.ndarray, end: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the paths that fail again between `now` and their `end`, and when. Their `last` repair is updated."""
    used, by_the_end = _hazards(life, path, last, now, end).T
    used = used + rng.exponential(size=len(path))
    path, now, used = (each[used < by_the_end] for each in (path, now, used))
    if len(path):
        own: Any = numerics.take(life, path)
        virtual = np.exp(numerics.log_time_at(own, used[:, None]))
        last[path] = (virtual + own.restoration * last[path, None])[:, 0].clip(now, end[path])
    return path, last[path]


def _hazards(life: Any, path: np.ndarray, last: np.ndarray, now: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Over (path, 2): the cumulative hazard at the virtual ages now and at the end, if no repair comes between."""
    own: Any = numerics.take(life, path)
    return -numerics.log_survival(own, np.log((np.c_[now, end[path]] - own.restoration * last[path, None]).clip(0)))


@np.errstate(all="ignore")
def replicated_repairs(life: Family, data: LifeData, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The age of each repair, and its row, had these systems been watched again. `life` is over the rows.

    Under minimal repair each span is drawn by itself. Otherwise each system is, under its last conditions.
    """
    if is_minimal(life):
        used, by_the_end = -numerics.log_survival(life, np.log(np.c_[data.entry, data.lower])).T
        row = np.repeat(np.arange(len(data)), _poisson((by_the_end - used) * data.count, rng).clip(max=100 * len(data)))
        hazard = rng.uniform(used[row], by_the_end[row])[:, None]
        ages = np.exp(numerics.log_time_at(numerics.take(life, row), hazard))[:, 0] if len(row) else np.empty(0)
        return ages, row
    row = np.repeat(np.arange(len(data)), data.count * data.rows("last"))
    life, path, last = numerics.take(life, row), np.arange(len(row)), np.zeros(len(row))
    now, found = last.copy(), list[tuple[np.ndarray, np.ndarray]]()
    while len(path) and len(found) < 100 * len(data):
        path, now = next_repairs(life, path, last, now, data.lower[row], rng)
        found.append((now, row[path]))
    return np.concatenate([ages for ages, _ in found]), np.concatenate([rows for _, rows in found])
