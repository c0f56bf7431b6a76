"""From a table with a line for each repair to the spans between repairs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..histories import refuse_units
from ..lifedata import LifeData
from ..provenance import Reading
from ..validation import Problem, raise_problems
from . import vocabulary as v
from .dates import read_date, read_dates
from .named_columns import NamedColumns
from .numbers import NumberReader
from .options import NO_COLUMN, Options, listed, option
from .repair_columns import repair_columns, says_gaps
from .repair_events import END, REMOVAL, REPAIR, SEEN, START, UNKNOWN, event_kinds
from .table import Table
from .units import IN_DAYS

_DATED = ("time", "start", "end", "as_of")
_MOST_REPAIRS = 10_000_000
_GAPS_OPTIONS = "gaps=True (--gaps) if they are times between failures, or gaps=False (--ages) if they are ages"


@dataclass(frozen=True)
class _Lines:
    """Arrays over the table's lines. `entry` and the system's `end` are NaN where the table does not give them."""

    system: np.ndarray
    age: np.ndarray
    kind: np.ndarray
    count: np.ndarray
    entry: np.ndarray
    end: np.ndarray
    is_removed: np.ndarray
    """Whether the system left service at that `end`."""
    are_spans: bool
    """In the layout start, stop, status, each line is a span of its own."""


def repair_data(table: Table, options: Options, gaps: bool | None) -> LifeData:
    columns = repair_columns(table, options)
    roles, numbers = columns.roles, NumberReader(table, options.decimal, table.columns)
    labels = np.asarray(numbers.kept(roles["unit"].column)) if "unit" in roles else np.ones(len(table.lines), int)
    lines, notes = _lines(columns, numbers, pd.factorize(labels)[0], gaps)
    source, spans, open_ended = _spans(lines, labels, table)
    if "status" in roles:
        repairs = roles["status"].column.examples(lines.kind == REPAIR)
        notes.append(f"In {roles['status'].name!r}, read {listed(repairs, 5) or 'nothing'} as a repair.")
    if "unit" not in roles:
        notes.append("All the lines were read as those of one system.")
    if len(open_ended) and not options.declines("as_of"):
        text = f"{'System' if len(open_ended) == 1 else 'Systems'} {listed(open_ended, 5)}" if "unit" in roles else "It"
        notes.append(f"{text} had no end, and so counted as watched only until the last repair.")
        if lines.system.max() > 0:
            warn(
                f"{notes[-1]} If they ran on, the rate of repairs is overstated: add a line for each one's end, or "
                f"give {option('as_of')}. If not, give {option('as_of', NO_COLUMN)}."
            )
    used = {each.name for role, each in roles.items() if role != "unit"}
    kept = {each.name: numbers.kept(each)[source] for each in table.columns if each.name not in used}
    reading = Reading({role: each.name for role, each in roles.items()}, [each.name for each in columns.free], notes)
    return LifeData(**spans, unit=labels[source], repaired=True, columns=kept, reading=reading)  # type: ignore[arg-type]


def _lines(
    columns: NamedColumns, numbers: NumberReader, system: np.ndarray, gaps: bool | None
) -> tuple[_Lines, list[str]]:
    table, roles, time = columns.table, columns.roles, columns.roles["time"]
    values, problems = _values(columns, numbers)
    if "unit" in roles:
        problems.append((roles["unit"].column.missing, "the system is missing; fill it in"))
    raise_problems(problems, table.lines, table.noun)
    age, count, entry, notes = values["time"], np.nan_to_num(values["count"], nan=1.0), values["entry"], []
    own_end, are_spans = _by_system(values["end"], system, "max"), bool(_by_system(entry, system, "nunique").max() > 1)
    end = np.where(np.isnan(own_end), _by_system(values["as_of"], system, "max"), own_end)
    if are_gaps := says_gaps(time) if gaps is None else gaps:
        has_none = np.isnan(_by_system(age, system, "max"))
        raise_problems(
            [(~(age >= 0) & ~has_none, "the time between failures is negative or missing")], table.lines, table.noun
        )
        age = pd.Series(age).groupby(system).cumsum().to_numpy() + np.nan_to_num(entry)
        notes.append(f"The times in {time.name!r} were read as those between failures.")
    # SAS marks an end with -1.
    kind = np.where(np.isnan(age) | np.isin(count, [0, -1]), END, REPAIR)
    is_latest = ~(age < _by_system(age, system, "max"))
    if "status" in roles:
        kind = event_kinds(roles["status"].column, system, is_latest, columns.options.failed)
    elif columns.options.failed is not None:
        raise DataError(f"{option('failed')} needs the column of events. Give {option('status')}. {table.listing}")
    kind = np.where((kind == END) & ~is_latest & (are_spans | (count == 0)), SEEN, kind)
    if gaps is None and not (are_gaps or are_spans or time.dated) and _look_like_gaps(age, system, kind):
        raise DataError(f"The times in {time.name!r} do not rise within a system. Give {_GAPS_OPTIONS}.")
    age = np.where(np.isin(kind, [END, REMOVAL]) & np.isnan(age), end, age)
    if time.dated or "start" in columns.options.names:
        born = np.fmin(values["start"], _by_system(np.where(kind == START, age, np.nan), system, "min"))
        born = _by_system(born, system, "min")
        text = f"the system's date in service is unknown; give a column or one date as {option('start')}"
        raise_problems([(np.isnan(born), text)], table.lines, table.noun)
        age, end = age - born, end - born
        entry = (entry - born).clip(0) if "entry" in roles and roles["entry"].dated else entry
        notes.append(IN_DAYS)
    is_removed = ~np.isnan(own_end) & ("end" in roles and v.date_role(roles["end"].name) == "removal")
    return _Lines(system, age, kind, count, entry, end, is_removed, are_spans), notes


def _values(columns: NamedColumns, numbers: NumberReader) -> tuple[dict[str, np.ndarray], list[Problem]]:
    """Each role's numbers, or dates as days: from its column, or the one value that the user gave."""
    table, roles, options = columns.table, columns.roles, columns.options
    are_dates = roles["time"].dated or "start" in options.names
    dated = [r for r in (*_DATED, "entry") if r in roles and are_dates and roles[r].may_be_dated]
    days, problems = read_dates([roles[role].column for role in dated], table, options.dayfirst)
    values = dict(zip(dated, days, strict=True))
    for role in (each for each in (*_DATED, "entry", "count") if each not in dated):
        values[role] = np.full(len(table.lines), np.nan)
        if role in roles and (roles[role].dated or (are_dates and role in _DATED)):
            other = option("start") if role == "time" else repr(roles["time"].name)
            raise DataError(f"{roles[role].name!r} and {other} must both hold dates, or both ages.")
        if role in roles:
            values[role], problem = numbers.read(roles[role].column)
            problems.append(problem)
        elif role in options.names and not options.declines(role):
            text = options.names[role]
            value = read_date(text, options.dayfirst) if are_dates else pd.to_numeric(text, errors="coerce")
            if value is None or not np.isfinite(value):
                kind = "a date such as 2024-12-31" if are_dates else "an age"
                raise DataError(f"{option(role, text)} is neither {kind} nor a column. {table.listing}")
            values[role][:] = value
    return values, problems


def _by_system(values: np.ndarray, system: np.ndarray, statistic: str) -> np.ndarray:
    """For each line, over those of its system that are not NaN."""
    return pd.Series(values).groupby(system).transform(statistic).to_numpy()


def _look_like_gaps(age: np.ndarray, system: np.ndarray, kind: np.ndarray) -> bool:
    """Ages are in order, or else have their system's end as the greatest."""
    is_end = np.isin(kind, [END, REMOVAL])
    if is_end.any():
        return bool(np.mean((age < _by_system(age, system, "max"))[is_end]) > 0.3)
    steps = pd.Series(age).groupby(system).diff().to_numpy()
    return bool(min(np.sum(steps < 0), np.sum(steps > 0)) > 0.15 * np.sum(np.isfinite(steps)))


def _spans(lines: _Lines, labels: np.ndarray, table: Table) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
    """Each span's line, the arguments of `LifeData`, and the systems that had no end."""
    system, kind, age, count = lines.system, lines.kind, lines.age, lines.count
    is_repair, is_end = kind == REPAIR, np.isin(kind, [END, REMOVAL])
    entry = np.nan_to_num(_by_system(np.fmin(lines.entry, np.where(kind == START, age, np.nan)), system, "min"))
    last_end = _by_system(np.where(is_end, age, np.nan), system, "max")
    end = np.where(np.isnan(last_end), lines.end, last_end)
    has_repairs = _by_system(is_repair, system, "max")
    problems = [
        (kind == UNKNOWN, "the event is missing; write repair or end"),
        (~np.isfinite(age), f"the age is missing; fill it in or, for a system without repairs, give {option('as_of')}"),
        (age < 0, "the age is negative, or the date is before the system's date in service"),
        (is_repair & (age <= entry) & (age >= 0), "the repair is no later than watching began; correct it or drop it"),
        (~is_repair & (np.fmax(age, end) < entry) & (age >= 0), "the end is before watching began; correct either"),
        (is_repair & ((count < 1) | (count % 1 != 0)), "the count must be a whole number of repairs, from 1 up"),
        (is_end & has_repairs & (count > 1), "the count of an end is that of its systems, which then have no repairs"),
    ]
    raise_problems(problems, table.lines, table.noun)
    for rows, fault in [
        (is_repair & (age > end), "has a repair after its end; correct either"),
        (is_end & (age < end), "has more than one end; keep the last"),
    ]:
        refuse_units(labels, rows, fault, table.lines, table.noun)
    if count[is_repair].sum() > _MOST_REPAIRS:
        raise DataError(f"There are over {_MOST_REPAIRS:,} repairs, which is too many to hold one by one.")

    # Each repair, end or sighting closes a span. A system whose last line is not its end gets one span more.
    closes = is_end | ((kind == SEEN) & (age > entry) & ~(age > end))
    order = np.lexsort([is_end, closes, np.fmin(age, end), system])
    final = order[np.r_[np.diff(system[order]) != 0, True]]
    unclosed = final[~is_end[final] & (~closes[final] | (age < end)[final])]
    source = np.r_[np.repeat(order, np.where(is_repair, count, closes)[order].astype(int)), unclosed]
    is_added = np.arange(len(source)) >= len(source) - len(unclosed)
    stop = np.where(is_added & ~np.isnan(end[source]), end[source], age[source])
    order = np.argsort(system[source], kind="stable")
    source, stop, is_added = source[order], stop[order], is_added[order]
    is_first = np.r_[True, np.diff(system[source]) != 0]
    start = np.where(is_first, entry[source], np.r_[0.0, stop[:-1]])
    if lines.are_spans:
        is_own = ~is_added & np.r_[True, np.diff(source) != 0] & ~np.isnan(lines.entry[source])
        start = np.where(is_own, lines.entry[source], start)
    is_removed = (kind[source] == REMOVAL) | (lines.is_removed[source] & np.r_[is_first[1:], True])
    spans = {"lower": stop, "upper": np.where(is_repair[source] & ~is_added, stop, np.inf), "entry": start}
    spans |= {"count": _by_system(np.where(is_end & ~has_repairs, count.clip(1), 1), system, "max")[source]}
    return source, spans | {"removed": is_removed}, labels[unclosed[np.isnan(end[unclosed])]]
