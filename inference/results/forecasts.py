"""How many of a fleet's running units fail in each coming period, with the parameters' uncertainty and chance."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from ...data.errors import UsageError
from ...models.arrays import numerics
from ...models.families import Family
from ..engine.batches import slices
from ..engine.compression import distinct_rows

_AGES_AT_ONCE = 250
_CONDITIONS_AT_ONCE = 200
_MOST_KINDS_OF_UNIT = 4000
_STRATA = 2000
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Fleet:
    """Running units, as arrays over rows. A unit not yet in service has a negative age."""

    age: np.ndarray
    units: np.ndarray
    allowed: np.ndarray
    """Over (row, label): the components that its units may belong to."""
    condition: np.ndarray
    """Equal for rows that share a lifetime."""
    lives: Callable[[np.ndarray, slice], Family]
    """From some conditions and some draws to the lifetime over (draw, condition), flattened."""
    boost: np.ndarray | None = None
    """Over (row, period): a factor on the chance of failing, where a row stands for others."""

    def take(self, rows: np.ndarray) -> "Fleet":
        return Fleet(self.age[rows], self.units[rows], self.allowed[rows], self.condition[rows], self.lives)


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


def failures_by_period(fleet: Fleet, horizons: np.ndarray, rng: np.random.Generator, cause: str | None) -> np.ndarray:
    """Over (draw, period). Each period's failures come from the units that the earlier ones left."""
    edges = np.r_[0.0, horizons]
    # The split among causes has a stream of its own, so the total is the same with it or without.
    failing, splitting = rng.spawn(2)
    totals: Any = 0
    with np.errstate(all="ignore"):
        fleet = _merged(fleet)
        fleet = fleet if len(fleet.age) <= _MOST_KINDS_OF_UNIT else _stratified(fleet, edges)
        for life, rows in _cohorts(fleet):
            left, periods = fleet.units[rows], []
            for period in range(len(horizons)):
                start, end = _log_ages(fleet.age[None, rows], edges, period)
                window = _Window(life, start, end, fleet.allowed[rows])
                boost = 1.0 if fleet.boost is None else fleet.boost[rows, period]
                failed = failing.binomial(left, np.minimum(boost * window.chance(), 1))
                left = left - failed
                if cause is not None:
                    failed = splitting.multinomial(failed, window.shares())[..., life.labels.index(cause)]
                periods.append(failed.sum(axis=1))
            totals = totals + np.stack(periods, axis=1)
    return totals


def _log_ages(age: np.ndarray, edges: np.ndarray, period: int) -> list[np.ndarray]:
    return [np.log(np.maximum(age + edge, 0)) for edge in edges[period : period + 2]]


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
            return self._chance_by_member().sum(axis=-1).clip(0, 1)
        return _chance(*(numerics.log_survival(self.life, log_t) for log_t in (self.start, self.end)))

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


def _merged(fleet: Fleet) -> Fleet:
    kind, member = distinct_rows([fleet.age, fleet.condition, *fleet.allowed.T])
    return replace(fleet.take(member), units=np.bincount(kind, fleet.units).astype(np.int64))


def _stratified(fleet: Fleet, edges: np.ndarray) -> Fleet:
    """One row for each stratum of like risk, scaled to have its stratum's expected failures at the first draw."""
    periods = len(edges) - 1
    chance = np.empty((len(fleet.age), periods))
    for rows in slices(len(fleet.age), _ROWS_AT_ONCE):
        life = fleet.lives(fleet.condition[rows], slice(0, 1))
        for period in range(periods):
            start, end = _log_ages(fleet.age[rows, None], edges, period)
            chance[rows, period] = _Window(life, start, end, fleet.allowed[rows, None]).chance()[:, 0]
    running = fleet.units[:, None] * np.cumprod(np.c_[np.ones(len(chance)), 1 - chance[:, :-1]], axis=1)
    risk = (running * chance).sum(axis=1) / fleet.units
    # Units not yet in service, and different components, are kept apart.
    apart = distinct_rows([np.minimum(fleet.age, 0), *fleet.allowed.T])[0]
    order = np.lexsort([risk, apart])
    size = np.cumsum((fleet.units * np.sqrt(risk + 1e-300))[order])
    stratum = np.empty(len(order), dtype=np.int64)
    stratum[order] = distinct_rows([np.floor(_STRATA * size / size[-1]), apart[order]])[0]
    members = np.bincount(stratum)
    chosen = order[np.cumsum(members) - (members + 1) // 2]
    mean = np.stack(
        [np.bincount(stratum, r * c) / np.bincount(stratum, r) for r, c in zip(running.T, chance.T, strict=True)], 1
    )
    boost = np.nan_to_num(mean / chance[chosen], nan=1.0, posinf=1.0)
    return replace(fleet.take(chosen), units=np.bincount(stratum, fleet.units).astype(np.int64), boost=boost)


def _cohorts(fleet: Fleet) -> Iterator[tuple[Family, np.ndarray]]:
    """A lifetime over the draws, and some rows that have it."""
    order = np.argsort(fleet.condition, kind="stable")
    conditions, first = np.unique(fleet.condition[order], return_index=True)
    members = np.split(order, first[1:])
    for some in slices(len(conditions), _CONDITIONS_AT_ONCE):
        lives, count = fleet.lives(conditions[some], slice(None)), len(conditions[some])
        for index, rows in enumerate(members[some]):
            life = numerics.take(lives, slice(index, None, count))
            yield from ((life, rows[part]) for part in slices(len(rows), _AGES_AT_ONCE))
