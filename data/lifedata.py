"""`LifeData`: the one row type that holds every kind of censored lifetime."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .causes import Causes
from .columns import as_flags, as_numbers, check_length, covariates, with_orders
from .errors import DataError, printable, warn
from .histories import Histories
from .provenance import Reading
from .validation import raise_problems, row_problems
from .warranty import Warranty

type RowKind = Literal[
    "any", "failed", "exact", "inexact", "left", "interval", "running", "late", "truncated",
    "first", "last", "removed", "in service",
]  # fmt: skip
"""An "inexact" failure is "left" censored if the unit was never seen working, and otherwise "interval" censored.

The last four hold a unit once, however many rows it has. One that has not failed is "removed" or "in service".
"""

ROW_FIELDS = ("lower", "upper", "count", "entry", "truncated_at", "removed")
"""The arguments of `LifeData` that are numbers for each row."""


_NO_ROWS = np.empty(0)
"""Only `LifeData.empty` passes this, since data with no units are otherwise a mistake."""


class _Group(NamedTuple):
    """A row of a life test that is not one exact failure."""

    lower: float
    upper: float
    units: float
    label: Any = None
    removed: bool = False


class LifeData:
    """Rows that each say: `count` units, watched since `entry`, failed in (`lower`, `upper`].

    Parameters
    ----------
    lower, upper
        Equal for an exact failure time. `upper` is infinite for units still running, and `lower` is 0
        for units found failed (left censored).
    count
        Units in each row.
    entry
        The age at which watching began (left truncation).
    truncated_at
        The age by which a unit had to fail to be recorded at all (right truncation); `inf` or NaN for no limit.
    cause
        Each row's cause or component: a label, `"a|b"` for one of several, or `None` for unknown.
    unit
        A label for each row, where one unit has several: each then covers a span of its life, from `entry` on.
    removed
        Whether the row's running units left service when last seen, so that no forecast counts them.
    columns
        Other columns, such as stresses for a regression. Read them back as `data["name"]`. The order of an
        ordered Categorical is kept in `data.orders`, and a masked value is a missing one.
    reading, warranty
        Set by the readers: which column served as what, and the warranty table behind the rows.

    Examples
    --------
    >>> print(lz.LifeData([120, 0, 500], [120, 50, np.inf], count=[1, 2, 37]))
    40 units: 3 failed (2 of them left or interval censored), 37 censored (still running)
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        count: ArrayLike = 1,
        entry: ArrayLike = 0,
        truncated_at: ArrayLike = np.inf,
        cause: Any = None,
        unit: ArrayLike | None = None,
        removed: ArrayLike = False,
        columns: Mapping[str, Any] | pd.DataFrame | None = None,
        reading: Reading | None = None,
        warranty: Warranty | None = None,
    ) -> None:
        self.lower = as_numbers("lower", lower)
        rows = len(self.lower)
        self.upper = as_numbers("upper", upper, rows)
        self.entry = as_numbers("entry", entry, rows)
        limits = as_numbers("truncated_at", truncated_at, rows)
        self.truncated_at = np.where(np.isnan(limits), np.inf, limits) if np.isnan(limits).any() else limits
        self.truncated_at.flags.writeable = False
        counts = as_numbers("count", count, rows)
        raise_problems(row_problems(self.lower, self.upper, counts, self.entry, self.truncated_at))
        self.count = counts.astype(np.int64)
        self.count.flags.writeable = False
        if not self.count.any() and lower is not _NO_ROWS:
            raise DataError("The data hold no units. Give at least one row with a count above 0.")
        self.causes = cause if isinstance(cause, Causes) else Causes.parse(cause, rows)
        self.columns, self.orders = covariates(columns)
        for name, values in {"cause": self.causes.codes, **self.columns}.items():
            check_length(name, values, rows)
        self.reading, self.warranty = reading, warranty
        self.removed = as_flags("removed", removed, rows) & ~self.failed
        self.removed.flags.writeable = False
        self.unit, self.histories = None if unit is None else np.array(unit), None
        if self.unit is not None:
            check_length("unit", self.unit, rows)
            self.histories = Histories.of(self.unit, self.entry, self.lower, self.upper, self.count)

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
    def empty(cls) -> Self:
        """No units at all. A fit to them is the prior, with every curve, plot and test plan.

        Examples
        --------
        >>> lz.LifeData.empty().units
        0
        """
        return cls(_NO_ROWS, _NO_ROWS)

    @classmethod
    def concat(cls, parts: Sequence["LifeData"]) -> "LifeData":
        """The rows of several data sets together. Fitting them under the same priors updates an earlier posterior.

        Parameters
        ----------
        parts
            Data on different units, in the same unit of time. Rows with the same `unit` label are one unit's history.

        Examples
        --------
        >>> print(lz.LifeData.concat([lz.LifeData.type_i([120], n=9, end=500), lz.LifeData.right_censored([80])]))
        10 units: 2 failed, 8 censored (still running)
        """
        if not isinstance(parts, Sequence) or not all(isinstance(part, LifeData) for part in parts):
            raise DataError("Give a list of LifeData, as in LifeData.concat([old, new]).")
        parts = [part for part in parts if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else cls.empty()
        if any(part.warranty and part.warranty.length for part in parts):
            warn("The joined data keep no warranty table, so give its length to forecasts, as warranty=.")
        units = [np.full(len(part), None) if part.unit is None else part.unit.astype(object) for part in parts]
        rows: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ROW_FIELDS}
        return cls(
            **rows,
            reading=parts[0].reading
            if len({part.reading and str(part.reading.roles) for part in parts}) == 1
            else None,
            cause=np.concatenate([part.cause for part in parts]),
            unit=np.concatenate(units) if any(part.unit is not None for part in parts) else None,
            columns=pd.concat(
                [pd.DataFrame(with_orders(part.columns, part.orders), range(len(part))) for part in parts]
            ),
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

    @property
    def labels(self) -> tuple[str, ...]:
        """The cause labels, sorted."""
        return self.causes.labels

    @property
    def cause(self) -> np.ndarray:
        """Each row's cause as text; empty where it is unknown."""
        return self.causes.text()

    @property
    def failed(self) -> np.ndarray:
        """Whether each row's units have failed, at a known time or not."""
        return np.isfinite(self.upper)

    @property
    def time(self) -> np.ndarray:
        """The age at which each row's units were last seen."""
        return np.where(self.failed, self.upper, self.lower)

    @property
    def watched_lower(self) -> np.ndarray:
        """Each row's lower end. A unit found failed, but watched only since its entry, failed after that."""
        return np.maximum(self.lower, self.entry)

    @property
    def oldest_age(self) -> float:
        return float(self.time[self.rows("any")].max(initial=0))

    def rows(self, kind: RowKind) -> np.ndarray:
        """Whether each row holds units of this kind. A row with a count of 0 is of no kind."""
        match kind:
            case "any":
                return self.count > 0
            case "failed" | "running":
                chosen = self.failed == (kind == "failed")
            case "exact":
                chosen = self.lower == self.upper
            case "inexact":
                chosen = self.failed & (self.lower < self.upper)
            case "left" | "interval":
                chosen = self.rows("inexact") & ((self.lower <= self.entry) == (kind == "left"))
            case "late":
                chosen = self.entry > 0
            case "truncated":
                chosen = np.isfinite(self.truncated_at)
            case "first":
                chosen = self.histories.is_first if self.histories else self.count > 0
            case "last":
                chosen = self.histories.is_last if self.histories else self.count > 0
            case "removed" | "in service":
                chosen = self.rows("last") & ~self.failed & (self.removed == (kind == "removed"))
        return chosen & (self.count > 0)

    def has(self, kind: RowKind) -> bool:
        return bool(self.rows(kind).any())

    def total(self, kind: RowKind) -> int:
        """The units in the rows of this kind."""
        return int(self.count[self.rows(kind)].sum())

    def possible_causes(self, labels: Sequence[str]) -> np.ndarray:
        """Over (row, label): whether the row's units may have that cause or component."""
        return self.causes.possible(labels)[self.causes.codes]

    def replace(self, **changes: Any) -> "LifeData":
        """A copy with these arguments of `LifeData` changed, and every other one kept."""
        kept: dict[str, Any] = {name: getattr(self, name) for name in (*ROW_FIELDS, "unit", "reading", "warranty")}
        columns, orders = covariates(changes.pop("columns", self.columns))
        return LifeData(**{**kept, "cause": self.causes, **changes}, columns=with_orders(columns, self.orders | orders))

    def take(self, rows: np.ndarray) -> "LifeData":
        """Some of the rows, by index or by mask. The warranty table describes them all, and so is left behind."""
        return self.replace(
            **{name: getattr(self, name)[rows] for name in ROW_FIELDS},
            cause=Causes(self.causes.sets, self.causes.codes[rows]),
            unit=None if self.unit is None else self.unit[rows],
            columns={name: column[rows] for name, column in self.columns.items()},
            warranty=None,
        )

    def rows_of_units(self, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For units given by their last rows, sorted: all their rows, sorted, and each row's place in `last`."""
        if self.histories is None:
            return last, np.arange(len(last))
        place = np.full(self.histories.code.max() + 1, -1)
        place[self.histories.code[last]] = np.arange(len(last))
        rows = np.flatnonzero(place[self.histories.code] >= 0)
        return rows, place[self.histories.code[rows]]

    def sum_by_unit(self, of_rows: Callable[[np.ndarray], np.ndarray], last: np.ndarray) -> np.ndarray:
        """Over (..., unit), from a function that gives values over (..., row) for some sorted rows."""
        rows, place = self.rows_of_units(last)
        if len(rows) == len(last):
            return of_rows(rows)
        order = np.argsort(place, kind="stable")
        return np.add.reduceat(of_rows(rows)[..., order], np.searchsorted(place[order], range(len(last))), axis=-1)

    def with_spans_joined(self) -> "LifeData":
        """Each run of a unit's rows that follow on without a gap as one row, which has the last one's columns."""
        if self.histories is None:
            return self
        order = np.lexsort([self.failed, self.lower, self.entry, self.histories.code])
        goes_on = (np.diff(self.histories.code[order]) == 0) & (self.entry[order[1:]] == self.lower[order[:-1]])
        first, last = order[np.r_[True, ~goes_on]], order[np.r_[~goes_on, True]]
        return self.take(last).replace(entry=self.entry[first], lower=self.watched_lower[last])

    def has_rows_of(self, other: "LifeData") -> bool:
        """Whether both have the same rows in the same order, as far as a family's likelihood reads them."""
        return all(np.array_equal(getattr(self, n), getattr(other, n)) for n in ROW_FIELDS if n != "removed")

    @property
    def units(self) -> int:
        return self.total("first")

    @property
    def failures(self) -> int:
        return self.total("failed")

    @property
    def censored(self) -> int:
        """Units that had not failed when last seen: those in service, and those removed."""
        return self.units - self.failures

    def to_frame(self) -> pd.DataFrame:
        """The rows as a table that `lz.read` reads back.

        Examples
        --------
        >>> list(lz.LifeData.right_censored([120, 500]).to_frame())
        ['lower', 'upper', 'count', 'entry', 'cause']
        """
        own = {"lower": self.lower, "upper": self.upper, "count": self.count, "entry": self.entry}
        own["cause"] = self.cause
        if np.isfinite(self.truncated_at).any():
            own["truncated_at"] = self.truncated_at
        if self.unit is not None:
            own["unit"] = self.unit
        if self.removed.any():
            own["removed"] = self.removed
        others = with_orders(self.columns, self.orders)
        return pd.DataFrame(own | {name: values for name, values in others.items() if name not in own})

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.columns:
            raise DataError(f"The data have no column {name!r}. Their extra columns: {list(self.columns)}.")
        return self.columns[name]

    def __str__(self) -> str:
        inexact, removed, truncated = self.total("inexact"), self.total("removed"), self.total("truncated")
        late = int(self.count[self.rows("late") & self.rows("first")].sum())
        running = f"{self.censored - removed:,} still running, {removed:,} removed" if removed else "still running"
        text = f"{self.units:,} units: {self.failures:,} failed"
        text += f" ({inexact:,} of them left or interval censored)" if inexact else ""
        text += f", {self.censored:,} censored ({running})"
        text += f"; {late:,} entered late" if late else ""
        text += f"; {truncated:,} right truncated" if truncated else ""
        return printable(text + (f"; causes: {', '.join(self.labels)}" if self.labels else ""))

    def __repr__(self) -> str:
        return f"<LifeData of {self}>"

    def _repr_html_(self) -> str:
        from html import escape

        lines = [f"<b>LifeData</b> of {escape(str(self))}", *map(escape, self.reading.lines() if self.reading else [])]
        return f"<p>{'<br>'.join(lines)}</p>{self.to_frame().to_html(max_rows=10)}"


def inspection_edges(edges: ArrayLike) -> np.ndarray:
    ends = as_numbers("edges", edges)
    if len(ends) < 2 or ends[0] < 0 or not np.all(np.diff(ends) > 0) or np.isinf(ends[-1]):
        raise DataError("edges must be two or more finite times that rise from 0 or later.")
    return ends


def _unfailed(n: int, failures: int) -> int:
    if n < failures:
        raise DataError(f"n is {n}, but {failures} units failed. Give n as all the units put on test.")
    return n - failures
