"""`LifeData`: the one row type that holds every kind of censored lifetime."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .causes import Causes
from .columns import as_flags, as_numbers, check_length, covariates, with_orders
from .constructors import Constructors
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

The last four hold a unit once, however many rows it has. One that has not failed, or was repaired, is "removed" or
"in service".
"""

ROW_FIELDS = ("lower", "upper", "count", "entry", "truncated_at", "removed")
"""The arguments of `LifeData` that are numbers for each row."""


_FEWEST_SYSTEMS_LEFT_OUT = 8
_NO_ROWS = np.empty(0)
"""Only `LifeData.empty` passes this, since data with no units are otherwise a mistake."""


class LifeData(Constructors):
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
    repaired
        Whether each failure was repaired, and its unit went on. `lz.read_repairs` makes such data: each row is then
        the span up to a repair, or a system's last span.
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
        repaired: bool = False,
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
        self.unit, self.histories, self.repaired = None if unit is None else np.array(unit), None, bool(repaired)
        if self.unit is not None:
            check_length("unit", self.unit, rows)
            self.histories = Histories.of(self.unit, self.entry, self.lower, self.upper, self.count, self.repaired)
        if repaired and (self.unit is None or self.has("inexact") or self.has("truncated")):
            raise DataError("Repairs need a unit for each row, exact ages, and no truncation. Use lz.read_repairs.")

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
        if len({part.repaired for part in parts}) > 1:
            raise DataError("Histories of repairs cannot be joined with the lives of units that fail once.")
        if any(part.warranty and part.warranty.length for part in parts):
            warn("The joined data keep no warranty table, so give its length to forecasts, as warranty=.")
        units = [np.full(len(part), None) if part.unit is None else part.unit.astype(object) for part in parts]
        rows: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ROW_FIELDS}
        return cls(
            **rows,
            reading=parts[0].reading
            if len({part.reading and str(part.reading.roles) for part in parts}) == 1
            else None,
            repaired=parts[0].repaired,
            cause=np.concatenate([part.cause for part in parts]),
            unit=np.concatenate(units) if any(part.unit is not None for part in parts) else None,
            columns=pd.concat(
                [pd.DataFrame(with_orders(part.columns, part.orders), range(len(part))) for part in parts]
            ),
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
                chosen = self.rows("last") & (~self.failed | self.repaired) & (self.removed == (kind == "removed"))
        return chosen & (self.count > 0)

    def has(self, kind: RowKind) -> bool:
        return bool(self.rows(kind).any())

    def total(self, kind: RowKind) -> int:
        """The units in the rows of this kind."""
        return int((self.count * self.rows(kind)).sum())

    def possible_causes(self, labels: Sequence[str]) -> np.ndarray:
        """Over (row, label): whether the row's units may have that cause or component."""
        return self.causes.possible(labels)[self.causes.codes]

    def replace(self, **changes: Any) -> "LifeData":
        """A copy with these arguments of `LifeData` changed, and every other one kept."""
        others = "unit", "repaired", "reading", "warranty"
        kept: dict[str, Any] = {name: getattr(self, name) for name in (*ROW_FIELDS, *others)}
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

    def as_separate_lives(self) -> "LifeData":
        """For repairs, each span as a unit of its own that entered late. Other data stay as they are."""
        return self.replace(unit=None, repaired=False) if self.repaired else self

    def as_left_out(self) -> "LifeData":
        """With the units that cross-validation leaves out: whole systems, unless there are too few to predict one."""
        return self.as_separate_lives() if self.units < _FEWEST_SYSTEMS_LEFT_OUT else self

    def at_virtual_ages(self, restoration: float) -> "LifeData":
        """The spans between repairs as separate lives, each younger by this share of the age at its last repair."""
        assert self.histories is not None
        younger = restoration * self.histories.last_repair
        ages = {name: getattr(self, name) - younger for name in ("entry", "lower", "upper")}
        return self.replace(**ages, unit=None, repaired=False)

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
        return self.total("in service") + self.total("removed")

    def to_frame(self) -> pd.DataFrame:
        """The rows as a table that `lz.read` reads back; for repairs, one that `lz.read_repairs` does.

        Examples
        --------
        >>> list(lz.LifeData.right_censored([120, 500]).to_frame())
        ['lower', 'upper', 'count', 'entry', 'cause']
        """
        own: dict[str, Any] = {"lower": self.lower, "upper": self.upper, "count": self.count, "entry": self.entry}
        own["cause"] = self.cause
        if np.isfinite(self.truncated_at).any():
            own["truncated_at"] = self.truncated_at
        if self.unit is not None:
            own["unit"] = self.unit
        if self.removed.any():
            own["removed"] = self.removed
        if self.repaired:
            event = np.select([self.failed, self.removed], ["repair", "removed"], "running")
            own = {"system": self.unit, "entry": self.entry, "age": self.lower, "event": event, "count": self.count}
        others = with_orders(self.columns, self.orders)
        return pd.DataFrame(own | {name: values for name, values in others.items() if name not in own})

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.columns:
            raise DataError(f"The data have no column {name!r}. Their extra columns: {list(self.columns)}.")
        return self.columns[name]

    def __str__(self) -> str:
        if self.repaired:
            systems = f"{self.units:,} system{'s' * (self.units != 1)}"
            gone = f" ({self.total('removed'):,} no longer in service)" * self.has("removed")
            return f"{systems}{gone}, with {self.failures:,} repair{'s' * (self.failures != 1)}"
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
