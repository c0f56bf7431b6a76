"""Each row's bounds, from times, intervals or dates."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow.compute as pc

from ..errors import DataError, warn
from ..validation import Problem
from .dates import holds_dates, read_date, read_dates
from .numbers import NumberReader, split_marks
from .options import NO_COLUMN, Options, listed, option
from .status import FAILED, INTERVAL, LEFT, RUNNING, UNKNOWN, Status
from .table import Column, Roles, Table, matches
from .units import IN_DAYS
from .vocabulary import CENSORING, DATE_NAMES, SUSPENSION, tokens

_OPEN_UPPER = -1  # as in WeibullR


@dataclass(frozen=True)
class Ages:
    lower: np.ndarray
    upper: np.ndarray
    unreadable: list[Problem]
    """Rows whose bounds mean nothing, so that the rules for rows have nothing to add."""
    entry: np.ndarray | None = None
    problems: list[Problem] = field(default_factory=list)
    count: np.ndarray | None = None
    source: np.ndarray | slice = field(default_factory=lambda: slice(None))
    """Each row's place in the table, where one line holds both failed and running units."""
    note: str = ""
    removed: np.ndarray | bool = False
    """The rows that the dates or the headers show to have left service, unless they failed."""


def from_times(roles: Roles, status: Status | None, numbers: NumberReader, runout: float) -> Ages:
    column, running, left = split_marks(roles["time"])
    time, unreadable = numbers.read(column)
    kinds = np.full(len(time), FAILED, dtype=np.int8) if status is None else status.kinds.copy()
    problems = []
    if status:
        clash = (running & np.isin(kinds, [FAILED, LEFT])) | (left & (kinds == RUNNING))
        problems = [
            *status.problems(running | left | (time >= runout)),
            (clash, "the mark on the time contradicts the status"),
        ]
    kinds[running], kinds[left] = RUNNING, LEFT
    if "entry" in roles and (kinds == INTERVAL).any():
        # In a history, a span that goes on from the line before is itself the interval.
        entry = numbers.read(roles["entry"])[0]
        goes_on = np.r_[False, (entry[1:] == time[:-1]) & (kinds[:-1] == RUNNING)]
        kinds[(kinds == INTERVAL) & (goes_on | (entry == 0)) & goes_on.any()] = LEFT
    if runout < np.inf:
        limit = option("runout", f"{runout:.15g}")
        text = f"the unit is marked as failed, but {limit} says that it was still running; correct either"
        stated = np.isin(kinds, [FAILED, LEFT]) if status else left
        problems.append((stated & (time >= runout), text))
        kinds[time >= runout] = RUNNING
    if len(time) > 5 and time[-1] > 0 and np.isclose(time[-1], np.nansum(time[:-1]), rtol=1e-6, atol=0):
        table = numbers.table
        warn(f"{table.noun} {table.lines[-1]}: the time is the sum of the others. Remove it if a total.")
    return _ages(time, kinds, [unreadable], problems)


def from_bounds(roles: Roles, status: Status | None, numbers: NumberReader) -> Ages:
    (lower, bad_lower), (upper, bad_upper) = (numbers.read(_unstarred(roles[end])) for end in ("lower", "upper"))
    kinds = np.full(len(lower), UNKNOWN) if status is None else status.kinds
    lower, upper, clash = closed_bounds(lower, upper, kinds, roles["lower"].name)
    problems = []
    if status:
        text = f"the status in {status.column.name!r} contradicts the bounds; correct either"
        problems = [*status.problems(np.True_), (clash, text)]
    return Ages(lower, upper, [bad_lower, bad_upper], problems=problems)


def closed_bounds(
    lower: np.ndarray, upper: np.ndarray, kinds: np.ndarray, lower_name: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bounds with 0 and infinity for open ends, however they were written, and the rows that contradict their kind."""
    upper = np.where(np.isnan(upper) | (upper == _OPEN_UPPER), np.inf, upper)
    running, left, no_upper = kinds == RUNNING, kinds == LEFT, np.isposinf(upper)
    # Beside an indicator, a row with one time has it in either column or in both.
    lone = no_upper | np.isnan(lower) | (lower == upper)
    if "last" in tokens(lower_name):  # as in Weibull++, where a suspension's last inspection says nothing
        lone |= running & (lower < upper)
    time = np.where(no_upper, lower, upper)
    exact = (kinds == FAILED) & no_upper & (kinds == INTERVAL).any()
    lower = np.select([running & lone, left & lone & ~np.isnan(time)], [time, 0.0], lower)
    upper = np.select([running & lone, (left & lone) | exact], [np.inf, time], upper)
    lower = np.where((np.isnan(lower) | np.isneginf(lower)) & np.isfinite(upper), 0.0, lower)
    return lower, upper, (kinds != UNKNOWN) & (running == np.isfinite(upper)) | left & (lower > 0)


def _unstarred(column: Column) -> Column:
    """Minitab writes an open end as a star."""
    return Column(column.name, pc.if_else(matches(column.text, r"^\*$"), "", column.text), column.typed)


def from_dates(roles: Roles, status: Status | None, table: Table, options: Options) -> Ages:
    present = [role for role in DATE_NAMES if role in roles]
    present += ["entry"] if "entry" in roles and holds_dates(roles["entry"]) else []
    values, unreadable = read_dates([roles[role] for role in present], table, options.dayfirst)
    days = dict(zip(present, values, strict=True))
    unread = np.logical_or.reduce([rows for rows, _ in unreadable])
    nothing = np.full(len(table.lines), np.nan)
    start, failure = days["start"], days.get("failure", nothing)
    other = np.fmin(days.get("removal", nothing), days.get("end", nothing))
    end = np.where(np.isnan(failure), other, failure)
    as_of = days.get("as_of", np.full_like(start, _extract_date(table, roles, options)))

    problems = []
    if status:
        kinds = status.kinds
        problems = status.problems()
        clash = (kinds == RUNNING) & ~np.isnan(failure)
        problems.append((clash, "the status says still running, but there is a date of failure"))
    else:
        if "failure" not in roles:
            _check_ends_are_failures(roles, options)
        kinds = np.where(np.isnan(failure if "failure" in roles else end), RUNNING, FAILED)
    open_ended = np.isnan(end) & (kinds == RUNNING)
    # An extract dated by its day covers all of that day.
    close = np.where(as_of == np.floor(as_of), as_of + 1 - 1e-9, as_of)
    age = np.where(open_ended, np.maximum(as_of, start), end) - start
    faults = [
        (np.isnan(start), "the date in service is missing; fill it in or remove the row"),
        (np.isnan(end) & (kinds != RUNNING), "the date of failure is missing; fill it in"),
        (
            open_ended & np.isnan(as_of),
            f"a running unit's age needs the extract's date, as in {option('as_of', '2024-12-31')}",
        ),
        (end < start, "the end date is before the date in service; correct either"),
        (other < failure, "the unit failed after its removal; correct either date"),
        (np.fmax(start, end) > close, f"a date is after the extract's date; correct it or {option('as_of')}"),
    ]
    unreadable += [(rows & ~unread, text) for rows, text in faults]
    entry = np.nan_to_num(np.maximum(days["entry"] - start, 0)) if "entry" in days else None
    if status and (undated := status.removed & open_ended).any():
        warn(
            f"{table.place(undated)}: the unit left service, but has no date of removal, so it was read as working "
            "until the extract. Fill the date in."
        )
    ages = _ages(age, kinds, unreadable, problems)
    return replace(ages, entry=entry, removed=_left_service(roles, days, as_of), note=IN_DAYS)


def _left_service(roles: Roles, days: dict[str, np.ndarray], as_of: np.ndarray) -> np.ndarray:
    """The rows with a date of removal, or with an end before the extract's day. To be last seen is not an end."""
    left = np.zeros(len(as_of), dtype=bool)
    for role in {"removal", "end"} & set(days):
        header = set(tokens(roles[role].name))
        if role == "removal" and not header & (SUSPENSION | CENSORING):
            left |= ~np.isnan(days[role])
        elif "last" not in header:
            left |= np.floor(days[role]) < np.floor(as_of)
    return left


def _extract_date(table: Table, roles: Roles, options: Options) -> float:
    text = options.names.get("as_of", NO_COLUMN)
    if "as_of" in roles or text.lower() == NO_COLUMN:
        return np.nan
    day = read_date(text, options.dayfirst)
    if day is None:
        raise DataError(
            f"{option('as_of', text)} is neither a date such as 2024-12-31 nor one of the columns "
            f"{listed([column.name for column in table.columns], 30)}."
        )
    return day


def _check_ends_are_failures(roles: Roles, options: Options) -> None:
    column = roles.get("end") or roles.get("removal")
    if column is None or "status" in options.names:
        return
    advice = f"Give {option('status')}, or {option('status', NO_COLUMN)} if each is a failure."
    if "end" in options.names and "end" in roles:
        warn(f"Every date in {column.name!r} was read as a failure. {advice}")
    else:
        raise DataError(f"The dates in {column.name!r} could be failures or removals of working units. {advice}")


def _ages(time: np.ndarray, kinds: np.ndarray, unreadable: list[Problem], problems: list[Problem]) -> Ages:
    text = f"an interval needs two ends; give the columns {option('lower')} and {option('upper')}"
    lower = np.where((kinds == LEFT) & np.isfinite(time), 0.0, time)
    upper = np.where((kinds == FAILED) | (kinds == LEFT), time, np.inf)
    return Ages(lower, upper, unreadable, problems=[*problems, (kinds == INTERVAL, text)])
