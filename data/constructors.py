"""The ways to make a `LifeData` from one kind of record, or from one kind of life test."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .causes import Causes
from .columns import as_flags, as_numbers, check_length, covariates, with_orders
from .errors import DataError
from .validation import raise_problems, row_problems


class _Group(NamedTuple):
    """A row of a life test that is not one exact failure."""

    lower: float
    upper: float
    units: float
    label: Any = None
    removed: bool = False


class Constructors(ABC):
    @abstractmethod
    def __init__(self, lower: ArrayLike, upper: ArrayLike, **more: Any) -> None: ...

    @classmethod
    def right_censored(cls, time: ArrayLike, failed: ArrayLike = True, **more: Any) -> Self:
        """Failures at `time`; where `failed` is false, the unit was still running then.

        Parameters
        ----------
        time
            Each row's age at failure, or when last seen.
        failed
            Whether the row's units failed.
        **more
            The keywords of `LifeData`: `count`, `entry`, `truncated_at`, `cause`, `unit`, `removed` and `columns`.

        Examples
        --------
        >>> print(lz.LifeData.right_censored([120, 500], failed=[True, False], count=[1, 39]))
        40 units: 1 failed, 39 censored (still running)
        """
        times = as_numbers("time", time)
        return cls(times, np.where(as_flags("failed", failed, len(times)), times, np.inf), **more)

    @classmethod
    def left_censored(cls, time: ArrayLike, exact: ArrayLike, **more: Any) -> Self:
        """Failures at `time`; where `exact` is false, the unit had failed at some time before it.

        Parameters
        ----------
        time
            Each row's age at failure, or when found failed.
        exact
            Whether that is the age at failure.
        **more
            The keywords of `LifeData`: `count`, `entry`, `truncated_at`, `cause`, `unit`, `removed` and `columns`.

        Examples
        --------
        >>> print(lz.LifeData.left_censored([50, 120], exact=[False, True]))
        2 units: 2 failed (1 of them left or interval censored), 0 censored (still running)
        """
        times = as_numbers("time", time)
        return cls(np.where(as_flags("exact", exact, len(times)), times, 0.0), times, **more)

    @classmethod
    def interval_censored(cls, lower: ArrayLike, upper: ArrayLike, **more: Any) -> Self:
        """Failures in (`lower`, `upper`]. A missing end is open, as it is in a file.

        Parameters
        ----------
        lower
            The age when last seen working; NaN if never.
        upper
            The age when found failed; NaN if still running.
        **more
            The keywords of `LifeData`: `count`, `entry`, `truncated_at`, `cause`, `unit`, `removed` and `columns`.

        Examples
        --------
        >>> print(lz.LifeData.interval_censored([0, 100], [100, np.nan], count=[3, 20]))
        23 units: 3 failed (3 of them left or interval censored), 20 censored (still running)
        """
        low = as_numbers("lower", lower)
        high = as_numbers("upper", upper, len(low))
        low = np.where(np.isnan(low) & ~np.isnan(high), 0.0, low)
        return cls(low, np.where(np.isnan(high), np.inf, high), **more)

    @classmethod
    def type_i(cls, failures: ArrayLike, n: int, end: float, *, cause: Any = None) -> Self:
        """A test of `n` units that stopped at the time `end`.

        Parameters
        ----------
        failures
            The times of failure.
        n
            All the units put on test.
        end
            When the test stopped.
        cause
            Each failure's cause.

        Examples
        --------
        >>> print(lz.LifeData.type_i([120, 340], n=40, end=500))
        40 units: 2 failed, 38 censored (still running)
        """
        times = as_numbers("failures", failures)
        raise_problems([(times > end, f"the failure is after the test's end at {end:g}; correct either")])
        return cls._life_test(times, cause, [_Group(end, np.inf, _unfailed(n, len(times)))])

    @classmethod
    def type_ii(cls, failures: ArrayLike, n: int, *, cause: Any = None) -> Self:
        """A test of `n` units that stopped at the last of `failures`.

        Parameters
        ----------
        failures
            The times of failure.
        n
            All the units put on test.
        cause
            Each failure's cause.

        Examples
        --------
        >>> print(lz.LifeData.type_ii([120, 340], n=40))
        40 units: 2 failed, 38 censored (still running)
        """
        return cls.doubly_type_ii(failures, n, missed=0, cause=cause)

    @classmethod
    def doubly_type_ii(cls, failures: ArrayLike, n: int, missed: int | Mapping[str, int], *, cause: Any = None) -> Self:
        """A Type II test that missed its earliest failures: their number, or their number by label.

        Parameters
        ----------
        failures
            The times of failure that were seen.
        n
            All the units put on test.
        missed
            How many units failed before the first of them.
        cause
            Each failure's cause.

        Examples
        --------
        >>> print(lz.LifeData.doubly_type_ii([120, 340], n=40, missed=3))
        40 units: 5 failed (3 of them left or interval censored), 35 censored (still running)
        """
        times = as_numbers("failures", failures)
        if not times.size:
            raise DataError("A Type II test stops at a failure, and there is none. Use LifeData.type_i.")
        early: dict[Any, int] = dict(missed) if isinstance(missed, Mapping) else {None: missed}
        running = _unfailed(n, len(times) + sum(early.values()))
        rows = [_Group(0.0, times.min(), number, label) for label, number in early.items()]
        return cls._life_test(times, cause, [*rows, _Group(times.max(), np.inf, running)])

    @classmethod
    def progressive_type_ii(cls, failures: ArrayLike, removed: ArrayLike, *, cause: Any = None) -> Self:
        """A test in which `removed[i]` running units were taken off at the i-th failure.

        Parameters
        ----------
        failures
            The times of failure.
        removed
            How many running units were taken off at each.
        cause
            Each failure's cause.

        Examples
        --------
        >>> print(lz.LifeData.progressive_type_ii([120, 340], removed=[5, 3]))
        10 units: 2 failed, 8 censored (3 still running, 5 removed)
        """
        times = as_numbers("failures", failures)
        numbers = as_numbers("removed", removed, len(times))
        # Those left at the last failure are like the survivors of any test that has stopped.
        rows = [_Group(t, np.inf, k, removed=t < times.max()) for t, k in zip(times, numbers, strict=True)]
        return cls._life_test(times, cause, rows)

    @classmethod
    def grouped(cls, edges: ArrayLike, failures: Any, *, withdrawn: Any = 0, running: Any = 0) -> Self:
        """Counts between inspections at `edges`; each argument may be a dict of counts by label.

        Units `withdrawn` in an interval count as removed at its midpoint, and `running` units as running at the
        last edge.

        Parameters
        ----------
        edges
            The ages at which the intervals begin and end.
        failures, withdrawn
            How many units failed, and were taken off, in each interval.
        running
            How many were left at the end.

        Examples
        --------
        >>> print(lz.LifeData.grouped([0, 100, 200], failures=[3, 5], running=20))
        28 units: 8 failed (8 of them left or interval censored), 20 censored (still running)
        """
        ends = inspection_edges(edges)
        starts, stops = ends[:-1], ends[1:]
        kinds = [
            ("failures", failures, starts, stops),
            ("withdrawn", withdrawn, (starts + stops) / 2, np.full_like(starts, np.inf)),
            ("running", running, ends[-1:], np.array([np.inf])),
        ]
        rows = []
        for name, counts, lower, upper in kinds:
            for label, numbers in counts.items() if isinstance(counts, Mapping) else [(None, counts)]:
                if np.ndim(numbers) == 0 and numbers != 0 and len(lower) > 1:
                    raise DataError(f"{name} needs a count for each of the {len(lower)} intervals.")
                cells = zip(lower, upper, as_numbers(name, numbers, len(lower)), strict=True)
                rows += [_Group(*cell, label, removed=name == "withdrawn") for cell in cells]
        return cls._life_test(np.empty(0), None, rows)

    @classmethod
    def inspected(
        cls,
        time: ArrayLike,
        inspected: ArrayLike,
        failed: ArrayLike,
        *,
        entry: ArrayLike = 0,
        cause: Any = None,
        columns: Mapping[str, Any] | pd.DataFrame | None = None,
    ) -> Self:
        """Units that were each looked at once. Those found failed are left censored, and the others still running.

        Parameters
        ----------
        time
            The age at each inspection.
        inspected, failed
            How many units were looked at then, and how many of them had failed.
        entry, cause, columns
            As for `LifeData`, with a value for each inspection. The cause is that of its failed units.

        Examples
        --------
        >>> print(lz.LifeData.inspected([400, 1000], inspected=[30, 40], failed=[2, 7]))
        70 units: 9 failed (9 of them left or interval censored), 61 censored (still running)
        """
        times = as_numbers("time", time)
        rows = len(times)
        units, failures = as_numbers("inspected", inspected, rows), as_numbers("failed", failed, rows)
        entries, no_limit = as_numbers("entry", entry, rows), np.full(rows, np.inf)
        raise_problems(
            [
                *row_problems(times, no_limit, units, entries, no_limit),
                (~(failures >= 0) | (failures % 1 > 0), "failed must be a whole number of units"),
                (failures > units, "more units failed than were inspected; correct either"),
                ((failures > 0) & (times <= entries), "units were found failed at their age of entry; correct either"),
            ]
        )
        labels = Causes.parse(cause, rows).text()
        others, orders = covariates(columns)
        for name, values in {"cause": labels, **others}.items():
            check_length(name, values, rows)
        counts = np.column_stack([failures, units - failures])
        source, running = np.nonzero(counts)
        return cls(
            np.where(running, times[source], 0.0),
            np.where(running, np.inf, times[source]),
            count=counts[source, running],
            entry=entries[source],
            cause=np.where(running, "", labels[source]),
            columns=with_orders({name: values[source] for name, values in others.items()}, orders),
        )

    @classmethod
    def _life_test(cls, times: np.ndarray, cause: Any, rows: Sequence[_Group]) -> Self:
        """Exact failures followed by those of the `rows` that hold any units."""
        labels = Causes.parse(cause, len(times)).text()
        check_length("cause", labels, len(times))
        kept = [row for row in rows if row.units != 0]
        # A label with no units keeps one empty row, so that models still know of it.
        named = {None, *labels, *(row.label for row in kept)}
        kept += {row.label: row for row in rows if row.label not in named}.values()
        lower, upper, count, label, removed = zip(*kept, strict=True) if kept else ((), (), (), (), ())
        return cls(
            np.r_[times, lower],
            np.r_[times, upper],
            count=np.r_[np.ones(len(times)), count],
            cause=[*labels, *label],
            removed=np.r_[np.zeros(len(times)), removed],
        )


def inspection_edges(edges: ArrayLike) -> np.ndarray:
    ends = as_numbers("edges", edges)
    if len(ends) < 2 or ends[0] < 0 or not np.all(np.diff(ends) > 0) or np.isinf(ends[-1]):
        raise DataError("edges must be two or more finite times that rise from 0 or later.")
    return ends


def _unfailed(n: int, failures: int) -> int:
    if n < failures:
        raise DataError(f"n is {n}, but {failures} units failed. Give n as all the units put on test.")
    return n - failures
