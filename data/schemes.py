"""Censoring schemes: what a test records of units whose true lifetimes are known."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from .constructors import inspection_edges
from .errors import UsageError

Bounds = tuple[np.ndarray, np.ndarray]


class Scheme(ABC):
    """A plan for a life test."""

    @abstractmethod
    def record(self, lives: np.ndarray, rng: np.random.Generator) -> Bounds:
        """Each unit's (`lower`, `upper`), given its lifetime."""


@dataclass(frozen=True)
class Complete(Scheme):
    """Every unit runs until it fails."""

    def record(self, lives: np.ndarray, rng: np.random.Generator) -> Bounds:
        return lives, lives


@dataclass(frozen=True)
class TypeI(Scheme):
    """The test stops at the time `end`.

    Parameters
    ----------
    end
        When the test stops.

    Examples
    --------
    >>> lz.TypeI(2.5).record(np.array([1.0, 2, 3, 4]), np.random.default_rng(1))
    (array([1. , 2. , 2.5, 2.5]), array([ 1.,  2., inf, inf]))
    """

    end: float

    def __post_init__(self) -> None:
        _check_time("end", self.end)

    def record(self, lives: np.ndarray, rng: np.random.Generator) -> Bounds:
        return _window(lives, 0.0, self.end)


@dataclass(frozen=True)
class LeftCensored(Scheme):
    """Failures before the time `start` are found only then.

    Parameters
    ----------
    start
        When watching begins.

    Examples
    --------
    >>> lz.LeftCensored(2).record(np.array([1.0, 2, 3, 4]), np.random.default_rng(1))
    (array([0., 2., 3., 4.]), array([2., 2., 3., 4.]))
    """

    start: float

    def __post_init__(self) -> None:
        _check_time("start", self.start)

    def record(self, lives: np.ndarray, rng: np.random.Generator) -> Bounds:
        return _window(lives, self.start, np.inf)


@dataclass(frozen=True)
class TypeII(Scheme):
    """The test stops at the failure that leaves `fraction` of the units running.

    Parameters
    ----------
    fraction
        The share of the units left running, from 0 to below 1.

    Examples
    --------
    >>> lz.TypeII(0.5).record(np.array([1.0, 2, 3, 4]), np.random.default_rng(1))
    (array([1., 2., 2., 2.]), array([ 1.,  2., inf, inf]))
    """

    fraction: float

    def __post_init__(self) -> None:
        _check_fractions(self.fraction)

    def record(self, lives: np.ndarray, rng: np.random.Generator) -> Bounds:
        return _rank_window(lives, 0.0, self.fraction)


@dataclass(frozen=True)
class DoublyTypeII(Scheme):
    """The earliest fraction `left` of the failures is missed, and the fraction `right` is left running.

    Parameters
    ----------
    left, right
        The shares of the units censored at each end; below 1 together.

    Examples
    --------
    >>> lz.DoublyTypeII(0.25, 0.25).record(np.array([1.0, 2, 3, 4]), np.random.default_rng(1))
    (array([0., 2., 3., 3.]), array([ 2.,  2.,  3., inf]))
    """

    left: float
    right: float

    def __post_init__(self) -> None:
        _check_fractions(self.left, self.right)

    def record(self, lives: np.ndarray, rng: np.random.Generator) -> Bounds:
        return _rank_window(lives, self.left, self.right)


@dataclass(frozen=True)
class ProgressiveTypeII(Scheme):
    """Running units are taken off at random at each failure.

    Parameters
    ----------
    removed
        How many at each failure, or the fraction of all units to take off, spread evenly.

    Examples
    --------
    >>> lz.ProgressiveTypeII([0, 2]).record(np.array([1.0, 2, 3, 4]), np.random.default_rng(1))
    (array([1., 2., 2., 2.]), array([ 1.,  2., inf, inf]))
    """

    removed: float | Sequence[int]

    def __post_init__(self) -> None:
        plan = np.asarray(self.removed)
        if plan.ndim == 0:
            _check_fractions(float(plan))
        elif np.any(plan < 0) or np.any(plan % 1):
            raise UsageError(f"removed must list whole numbers of units, not {self.removed}.")
        else:
            object.__setattr__(self, "removed", tuple(int(number) for number in plan))

    def record(self, lives: np.ndarray, rng: np.random.Generator) -> Bounds:
        lower, upper = lives.copy(), lives.copy()
        running = np.argsort(lives)
        for number in self._plan(len(lives)):
            failed, running = running[0], running[1:]
            taken = rng.choice(len(running), number, replace=False)
            lower[running[taken]], upper[running[taken]] = lives[failed], np.inf
            running = np.delete(running, taken)
        return lower, upper

    def _plan(self, n: int) -> np.ndarray:
        plan = np.asarray(self.removed)
        if plan.ndim == 0:
            total = _units(float(plan), n)
            plan = np.diff(np.linspace(0, total, max(n - total, 1) + 1).round()).astype(int)
        if len(plan) + plan.sum() != n:
            raise UsageError(f"{self} needs {len(plan) + plan.sum()} units, and n is {n}. Change either.")
        return plan


@dataclass(frozen=True)
class Grouped(Scheme):
    """Units are inspected at `edges`, and the test stops at the last.

    In each interval, the fraction `withdrawn` of the units is inspected at the midpoint and taken off.
    One that has failed by then is recorded so, which keeps the withdrawals uninformative.

    Parameters
    ----------
    edges
        The ages of the inspections, from the start of the first interval.
    withdrawn
        The share of the units taken off in each interval.

    Examples
    --------
    >>> lz.Grouped([0, 2, 3]).record(np.array([1.0, 2, 3, 4]), np.random.default_rng(1))
    (array([0., 0., 2., 3.]), array([ 2.,  2.,  3., inf]))
    """

    edges: Sequence[float]
    withdrawn: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "edges", tuple(inspection_edges(self.edges).tolist()))
        _check_fractions(self.withdrawn)

    def record(self, lives: np.ndarray, rng: np.random.Generator) -> Bounds:
        ends = np.unique([0.0, *self.edges, np.inf])
        cell = np.searchsorted(ends, lives).clip(1)
        lower, upper = ends[cell - 1], ends[cell]
        if self.withdrawn:
            midpoints = np.r_[np.convolve(self.edges, [0.5, 0.5], "valid"), np.inf]
            leaves = midpoints[np.minimum(rng.geometric(self.withdrawn, len(lives)), len(midpoints)) - 1]
            gone = leaves < lives
            lower, upper = np.where(gone, leaves, lower), np.where(gone, np.inf, np.minimum(upper, leaves))
        return lower, upper


def _window(lives: np.ndarray, start: float, end: float) -> Bounds:
    lower = np.where(lives < start, 0.0, np.minimum(lives, end))
    return lower, np.where(lives > end, np.inf, np.maximum(lives, start))


def _rank_window(lives: np.ndarray, left: float, right: float) -> Bounds:
    n = len(lives)
    first, last = _units(left, n), n - 1 - _units(right, n)
    if first > last:
        raise UsageError(f"The censoring leaves none of {n} units observed. Censor less or raise n.")
    ordered = np.sort(lives)
    if np.isinf(ordered[last]):
        raise UsageError("Too few units ever fail for this test to end. Stop it at a time, with lz.TypeI.")
    return _window(lives, ordered[first], ordered[last])


def _units(fraction: float, n: int) -> int:
    return int(fraction * n + 0.5)


def _check_fractions(*fractions: float) -> None:
    if not (min(fractions) >= 0 and sum(fractions) < 1):
        raise UsageError(f"Give fractions of the units, from 0 to below 1 in all, not {list(fractions)}.")


def _check_time(name: str, time: float) -> None:
    if not (isinstance(time, Real) and 0 < float(time) < np.inf):
        raise UsageError(f"{name} must be a finite time above 0, not {time}.")
