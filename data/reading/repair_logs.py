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
from .profile import Profile
from .repair_events import END, REMOVAL, REPAIR, START, UNKNOWN, event_kinds, is_event_word
from .table import Table
from .units import IN_DAYS

_SYSTEMS = v.SUBJECTS | v.IDENTIFIERS | v.words("sys car truck pump turbine locomotive aircraft compressor tag")
_AGES = v.TIME | v.TIME_UNITS | v.CALENDAR | v.words("t x mi")
_GAPS = v.words("between tbf gap gaps interarrival inter previous")
_ENDS = v.words("end current final observed watched")
_ENTRIES = v.words("entry start begin from first") | v.TRUNCATION
_EVENTS = v.FAILURE | v.CENSORING | v.SUSPENSION | v.words("status state repair repaired retirement indicator c")
_MOST_REPAIRS = 10_000_000
_GAPS_OPTIONS = "gaps=True (--gaps) if they are times between failures, or gaps=False (--ages) if they are ages"


@dataclass(frozen=True)
class _Lines:
    """Arrays over the table's lines. `entry` and `end` are NaN where a line does not give them."""

    system: np.ndarray
    age: np.ndarray
    kind: np.ndarray
    count: np.ndarray
    entry: np.ndarray
    end: np.ndarray


def repair_data(table: Table, options: Options, gaps: bool | None) -> LifeData:
    columns = _columns(table, options)
    roles, numbers = columns.roles, NumberReader(table, options.decimal, table.columns)
    labels = np.asarray(numbers.kept(roles["unit"].column)) if "unit" in roles else np.ones(len(table.lines), int)
    lines, notes = _lines(columns, numbers, pd.factorize(labels)[0], gaps)
    source, spans, open_ended = _spans(lines, labels, table)
    if "status" in roles:
        repairs = roles["status"].column.examples(lines.kind == REPAIR)
        notes.append(f"In {roles['status'].name!r}, read {listed(repairs, 5) or 'nothing'} as a repair.")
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


def _columns(table: Table, options: Options) -> NamedColumns:
    found = NamedColumns(table, options, may_be_values=("start", "as_of"))

    def is_age(p: Profile) -> bool:
        return p.numeric and bool(p.words & (_AGES | _GAPS))

    def is_system(p: Profile) -> bool:
        return bool(p.words & _SYSTEMS) and not (p.dated or is_age(p) or p.words & (v.GROUPS | {"type"}))

    def is_only(words: frozenset[str], p: Profile) -> bool:
        return p.numeric and bool(p.words & words) and p.words <= words | _AGES | v.words("of at observation")

    found.find("status", lambda p: sum(map(is_event_word, p.filled_keys)) >= min(2, len(p.keys) or 2))
    found.find("unit", lambda p: is_system(p) and p.repeats, lambda p: is_system(p) and not p.row_number)
    found.find("start", lambda p: p.dated and v.date_role(p.name) == "start")
    found.find("as_of", lambda p: p.dated and v.date_role(p.name) == "as_of")
    found.find("entry", lambda p: is_only(_ENTRIES, p))
    found.find(
        "count", lambda p: p.whole and p.words & v.NUMBER - {"no", "of"} and p.words <= v.NUMBER | _EVENTS | {"repairs"}
    )
    found.find("status", lambda p: p.few and p.words & _EVENTS, lambda p: any(map(is_event_word, p.filled_keys)))
    found.find("count", lambda p: p.whole and p.words == {"repairs"})
    found.find(
        "time",
        lambda p: is_age(p) and not p.words & _ENDS,
        lambda p: p.dated and v.date_role(p.name) not in ("end", "removal"),
        lambda p: is_only(_ENDS | {"stop"}, p) or p.dated,
        lambda p: p.numeric and not p.row_number and len(found.free) == 1,
    )
    found.find("as_of", lambda p: is_only(_ENDS, p) or (p.dated and v.date_role(p.name) in ("end", "removal")))
    if "time" not in found.roles:
        raise DataError(f"No column has the age or date of each repair. Give {option('time')}. {table.listing}")
    if "unit" not in {*found.roles, *options.names} and (others := [p.name for p in found.free if p.repeats]):
        raise DataError(
            f"No column was recognised as the system. Name it, as in {option('unit', others[0])}, or give "
            f"{option('unit', NO_COLUMN)} if there is only one system."
        )
    return found


def _lines(
    columns: NamedColumns, numbers: NumberReader, system: np.ndarray, gaps: bool | None
) -> tuple[_Lines, list[str]]:
    table, roles, time = columns.table, columns.roles, columns.roles["time"]
    values, problems = _values(columns, numbers)
    if "unit" in roles:
        problems.append((roles["unit"].column.missing, "the system is missing; fill it in"))
    raise_problems(problems, table.lines, table.noun)
    age, count, notes = values["time"], values["count"], []
    if are_gaps := bool(time.words & _GAPS and not time.dated) if gaps is None else gaps:
        raise_problems([(~(age >= 0), "the time between failures is negative or missing")], table.lines, table.noun)
        age = pd.Series(age).groupby(system).cumsum().to_numpy() + np.nan_to_num(values["entry"])
        notes.append(f"The times in {time.name!r} were read as those between failures.")
    kind = np.where(np.isnan(age) | (count == 0), END, REPAIR)
    if "status" in roles:
        is_latest = ~(age < _by_system(age, system, "max"))
        kind = event_kinds(roles["status"].column, system, is_latest, columns.options.failed)
    elif columns.options.failed is not None:
        raise DataError(f"{option('failed')} needs the column of events. Give {option('status')}. {table.listing}")
    if gaps is None and not (are_gaps or time.dated) and _look_like_gaps(age, system, kind):
        raise DataError(f"The times in {time.name!r} do not rise within a system. Give {_GAPS_OPTIONS}.")
    entry, end = values["entry"], values["as_of"]
    if time.dated or "start" in columns.options.names:
        born = np.fmin(values["start"], _by_system(np.where(kind == START, age, np.nan), system, "min"))
        born = _by_system(born, system, "min")
        text = f"the system's date in service is unknown; give a column or one date as {option('start')}"
        raise_problems([(np.isnan(born), text)], table.lines, table.noun)
        age, end = age - born, end - born
        entry = (entry - born).clip(0) if "entry" in roles and roles["entry"].dated else entry
        notes.append(IN_DAYS)
    return _Lines(system, age, kind, count, entry, end), notes


def _values(columns: NamedColumns, numbers: NumberReader) -> tuple[dict[str, np.ndarray], list[Problem]]:
    """Each role's numbers, or dates as days: from its column, or the one value that the user gave."""
    table, roles, options = columns.table, columns.roles, columns.options
    are_dates = roles["time"].dated or "start" in options.names
    dated = [r for r in ("time", "start", "as_of", "entry") if r in roles and are_dates and roles[r].may_be_dated]
    days, problems = read_dates([roles[role].column for role in dated], table, options.dayfirst)
    values = dict(zip(dated, days, strict=True))
    for role in (each for each in ("time", "start", "as_of", "entry", "count") if each not in dated):
        values[role] = np.full(len(table.lines), np.nan)
        if role in roles and (roles[role].dated or (are_dates and role in ("time", "start", "as_of"))):
            raise DataError(f"{roles[role].name!r} and {roles['time'].name!r} must both hold dates, or both ages.")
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
    system, kind, count = lines.system, lines.kind, np.nan_to_num(lines.count, nan=1.0)
    is_repair, is_end = kind == REPAIR, np.isin(kind, [END, REMOVAL])
    age = np.where(is_end & np.isnan(lines.age), _by_system(lines.end, system, "max"), lines.age)
    entry = np.nan_to_num(_by_system(np.fmin(lines.entry, np.where(kind == START, age, np.nan)), system, "min"))
    last_end = _by_system(np.where(is_end, age, np.nan), system, "max")
    end = np.where(np.isnan(last_end), _by_system(lines.end, system, "max"), last_end)
    has_repairs = _by_system(is_repair, system, "max")
    # In the layout start, stop, status, each line is a span of its own.
    are_spans = bool(np.any(_by_system(lines.entry, system, "nunique") > 1))
    problems = [
        (kind == UNKNOWN, "the event is missing; write repair or end"),
        (~np.isfinite(age), f"the age is missing; fill it in or, for a system without repairs, give {option('as_of')}"),
        (age < 0, "the age is negative, or the date is before the system's date in service"),
        (is_repair & (age <= entry) & (age >= 0), "the repair is no later than watching began; correct it or drop it"),
        (is_end & (age < entry) & (age >= 0), "the end is before watching began; correct either"),
        ((count < is_repair) | (count % 1 != 0), "the count must be a whole number of repairs, from 1 up"),
        (is_end & has_repairs & (count > 1), "the count of an end is that of its systems, which then have no repairs"),
    ]
    raise_problems(problems, table.lines, table.noun)
    for rows, fault in [
        (is_repair & (age > end), "has a repair after its end; correct either"),
        (is_end & (age < end) & (not are_spans) & ~(lines.count == 0), "has more than one end; keep the last"),
    ]:
        refuse_units(labels, rows, fault, table.lines, table.noun)
    if count[is_repair].sum() > _MOST_REPAIRS:
        raise DataError(f"There are over {_MOST_REPAIRS:,} repairs, which is too many to hold one by one.")

    order = np.lexsort([is_end, age, system])
    final = order[np.r_[np.diff(system[order]) != 0, True]]
    unclosed = final[~is_end[final]]
    source = np.r_[np.repeat(order, np.where(is_repair, count, is_end)[order].astype(int)), unclosed]
    is_added = np.arange(len(source)) >= len(source) - len(unclosed)
    stop = np.where(is_added, np.fmax(end, age)[source], age[source])
    order = np.argsort(system[source], kind="stable")
    source, stop, is_added = source[order], stop[order], is_added[order]
    is_first = np.r_[True, np.diff(system[source]) != 0]
    start = np.where(is_first, entry[source], np.r_[0.0, stop[:-1]])
    if are_spans:
        is_own = ~is_added & np.r_[True, np.diff(source) != 0] & ~np.isnan(lines.entry[source])
        start = np.where(is_own, lines.entry[source], start)
    spans = {"lower": stop, "upper": np.where(is_repair[source] & ~is_added, stop, np.inf), "entry": start}
    spans |= {"count": np.where(has_repairs, 1, count.clip(1))[source], "removed": kind[source] == REMOVAL}
    return source, spans, labels[unclosed[np.isnan(end[unclosed])]]
