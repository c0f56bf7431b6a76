"""How many of a fleet's running units fail in each coming period, with the parameters' uncertainty and chance."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import softmax

from ...data.errors import UsageError
from ...models.arrays import numerics
from ...models.families import Family
from ..engine.batches import slices
from ..engine.compression import distinct_rows
from ..search.coreset import nearest_factors
from .values import Pick
from .weighted_sample import weighted_sample

_AGES_AT_ONCE = 250
_CONDITIONS_AT_ONCE = 200
ROWS_IN_FULL = 4000
_SAMPLED_ROWS = 2500
_ROUGH_DRAWS = 6
_CELLS_AT_ONCE = 500_000

type Lives = Callable[[np.ndarray, Pick], Family]
"""From some conditions and some draws to the lifetime over (draw, condition), flattened."""


@dataclass(frozen=True)
class Fleet:
    """Units in service, as arrays over rows. A unit not yet shipped has a negative age."""

    age: np.ndarray
    seen_at: np.ndarray
    """The age at which they were last known to be running: less than `age` once a warranty has ended."""
    units: np.ndarray
    allowed: np.ndarray
    """Over (row, label): the components that its units may belong to."""
    condition: np.ndarray
    """Equal for rows that share a lifetime."""
    last_repair: np.ndarray
    lives: Lives

    def take(self, rows: np.ndarray, units: np.ndarray) -> "Fleet":
        arrays = self.age[rows], self.seen_at[rows], units.astype(np.int64), self.allowed[rows], self.condition[rows]
        return Fleet(*arrays, self.last_repair[rows], self.lives)

    def log_ages(self, rows: Any, horizons: np.ndarray, warranty: float) -> np.ndarray:
        """Over (edge, row): when last seen, now, and at each horizon. Nothing counts beyond the warranty."""
        ages = np.vstack([self.seen_at[rows], self.age[rows] + np.r_[0.0, horizons][:, None]])
        return np.log(ages.clip(0, warranty))


def checked_horizons(horizon: Any) -> np.ndarray:
    horizons = np.atleast_1d(np.asarray(horizon))
    if (
        horizons.dtype.kind not in "iuf"
        or horizons.ndim > 1
        or not horizons.size
        or not np.all((horizons >= 0) & (horizons < np.inf))
    ):
        raise UsageError(f"horizon must be one finite length of time, or a rising list of them, not {horizon!r}.")
    if not np.all(np.diff(horizons) > 0):
        raise UsageError(f"The horizons must rise, each counted from now, and {horizon!r} do not.")
    return horizons


def checked_shipments(shipments: Any) -> tuple[np.ndarray, np.ndarray]:
    """The times from now at which new units enter service, and their numbers."""
    try:
        pairs = shipments.items() if isinstance(shipments, Mapping) else enumerate(shipments)
        delay, units = np.array(list(pairs), dtype=float).reshape(-1, 2).T
        if np.all((delay >= 0) & (delay < np.inf) & (units >= 0) & (units < np.inf) & (units == np.round(units))):
            return delay, units.astype(np.int64)
    except (TypeError, ValueError):
        pass
    raise UsageError(
        "shipments must be whole numbers of units: a list, for now and each later period, or a dict by the time from "
        f"now, such as {{0: 1200, 30: 900}}. It is {shipments!r}."
    )


def checked_warranty(warranty: Any) -> float:
    if isinstance(warranty, bool) or not (isinstance(warranty, Real) and float(warranty) > 0):
        raise UsageError(f"warranty must be the age at which it ends, above 0, or math.inf for none, not {warranty!r}.")
    return float(warranty)


@np.errstate(all="ignore")
def failures_by_period(
    fleet: Fleet, horizons: np.ndarray, warranty: float, rng: np.random.Generator, cause: str | None
) -> np.ndarray:
    """Over (draw, period). Each period's failures come from the units that the earlier ones left."""
    # The split among causes has a stream of its own, so the total is the same with it or without.
    failing, splitting = rng.spawn(2)
    totals = np.zeros((1, len(horizons)), dtype=np.int64)
    for life, rows in cohorts(fleet := _with_few_rows(fleet, horizons, warranty)):
        left, periods = fleet.units[rows], []
        seen, *edges = fleet.log_ages(rows, horizons, warranty)[:, None]
        if np.any(seen < edges[0]):
            left = left - failing.binomial(left, _Window(life, seen, edges[0], fleet.allowed[rows]).chance())
        for start, end in pairwise(edges):
            window = _Window(life, start, end, fleet.allowed[rows])
            failed = failing.binomial(left, window.chance())
            left = left - failed
            if cause is not None:
                failed = splitting.multinomial(failed, window.shares())[..., life.labels.index(cause)]
            periods.append(failed.sum(axis=1))
        totals = totals + np.stack(periods, axis=1)
    return totals


@dataclass(frozen=True)
class _Window:
    """Units that are running at the log ages `start`, up to those of `end`."""

    life: Family
    start: np.ndarray
    end: np.ndarray
    allowed: np.ndarray

    @property
    def _mixed(self) -> bool:
        """Whether each unit already belongs to one label, which its survival so far says something about."""
        return bool(self.life.labels) and not self.life.labels_compete

    def chance(self) -> np.ndarray:
        """Over (draw, age): the probability of failing."""
        if self._mixed:
            chance = self._chance_by_member().sum(axis=-1).clip(0, 1)
        else:
            chance = _chance(*(numerics.log_survival(self.life, log_t) for log_t in (self.start, self.end)))
        return np.where(self.end > self.start, chance, 0.0)

    def shares(self) -> np.ndarray:
        """Over (draw, age, label): how those failures divide."""
        if self._mixed:
            parts = self._chance_by_member() + 1e-300
            return parts / parts.sum(axis=-1, keepdims=True)
        # A unit that is not yet in service has no failures to divide, and any window will do.
        return numerics.incidence(self.life, self.start[0], np.where(np.isneginf(self.end[0]), 0.0, self.end[0]))

    def _chance_by_member(self) -> np.ndarray:
        before, after = (
            np.moveaxis(numerics.log_survival_by_label(self.life, log_t), 0, -1) for log_t in (self.start, self.end)
        )
        belongs = softmax(np.where(self.allowed, before, -np.inf), axis=-1)
        return np.nan_to_num(belongs * _chance(before, after))


def _chance(log_s_before: np.ndarray, log_s_after: np.ndarray) -> np.ndarray:
    # The families stop log S at a floor, where its difference would say that nothing fails.
    return np.where(log_s_before < -1e250, 1.0, -np.expm1(log_s_after - log_s_before).clip(-1, 0))


def _with_few_rows(fleet: Fleet, horizons: np.ndarray, warranty: float) -> Fleet:
    """Equal rows merged, and beyond ROWS_IN_FULL a weighted sample in their place.

    Rows that bring many failures are kept as they are. The others' weights are calibrated, so that the sample
    expects the failures that the whole fleet does, in each period, from each cause and at each of a few draws.
    """
    if len(fleet.age):
        kind, member = distinct_rows([fleet.age, fleet.seen_at, fleet.condition, *fleet.allowed.T])
        fleet = fleet.take(member, np.bincount(kind, fleet.units))
    if len(fleet.age) <= ROWS_IN_FULL:
        return fleet
    every, totals, sizes = np.arange(len(fleet.age)), np.zeros(1), list[np.ndarray]()
    for some in slices(len(every), _CELLS_AT_ONCE // (_ROUGH_DRAWS * len(horizons)) + 1):
        expected = _expected_failures(fleet, every[some], horizons, warranty)
        totals, sizes = totals + expected.sum(axis=1), [*sizes, expected.sum(axis=0)]
    # A row that fails at none of these draws may at others, so each unit has some chance of being sampled.
    size = np.concatenate(sizes)
    size += 0.2 * fleet.units * (size.sum() + 1e-100) / fleet.units.sum()
    order = np.lexsort([size / fleet.units, *fleet.allowed.T])
    places, weight = weighted_sample(size[order], _SAMPLED_ROWS)
    rows, is_sampled = order[places], weight > 1
    expected = _expected_failures(fleet, rows, horizons, warranty) * weight
    # A fiftieth of a count's own standard deviation is close enough.
    scale = 0.05 / np.sqrt(totals + 1)
    wanted = totals - expected[:, ~is_sampled].sum(axis=1)
    weight[is_sampled] *= nearest_factors(expected[:, is_sampled] * scale[:, None], wanted * scale)
    # Rounding the running total passes each row's remainder on to its like.
    return fleet.take(rows, np.diff(np.round(np.cumsum(weight * fleet.units[rows])), prepend=0))


def _expected_failures(fleet: Fleet, rows: np.ndarray, horizons: np.ndarray, warranty: float) -> np.ndarray:
    """Over (period x draw x label, row), at a few draws. Causes are shared out as at each period's end."""
    life = fleet.lives(fleet.condition[rows], lambda draws: draws[:: -(-len(draws) // _ROUGH_DRAWS)])
    draws = numerics.size(life) // len(rows)
    edges = np.tile(fleet.log_ages(rows, horizons, warranty), draws)[..., None]
    left, allowed, periods = np.tile(fleet.units[rows], draws)[:, None], np.tile(fleet.allowed[rows], (draws, 1)), []
    for start, end in pairwise(edges):
        failed = left * _Window(life, start, end, allowed[:, None]).chance()
        left = left - failed
        periods.append(failed * (numerics.label_shares(life, end)[:, 0] if life.labels else 1))
    return np.reshape(periods[1:], (len(horizons), draws, len(rows), -1)).swapaxes(2, 3).reshape(-1, len(rows))


def cohorts(fleet: Fleet) -> Iterator[tuple[Family, np.ndarray]]:
    """A lifetime over the draws, and some rows that have it."""
    return sharing_a_life(fleet.condition, lambda chosen: fleet.lives(chosen, np.asarray))


def sharing_a_life(
    condition: np.ndarray, lives_of: Callable[[np.ndarray], Family]
) -> Iterator[tuple[Family, np.ndarray]]:
    order = np.argsort(condition, kind="stable")
    conditions, first = np.unique(condition[order], return_index=True)
    members = np.split(order, first[1:])
    for some in slices(len(conditions), _CONDITIONS_AT_ONCE):
        lives, count = lives_of(conditions[some]), len(conditions[some])
        for index, rows in enumerate(members[some]):
            life = numerics.take(lives, slice(index, None, count))
            yield from ((life, rows[part]) for part in slices(len(rows), _AGES_AT_ONCE))
