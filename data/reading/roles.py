"""Which column is which."""

import re

import numpy as np

from ..errors import DataError, warn
from .dates import holds_dates
from .header import is_value
from .options import NO_COLUMN, Options, listed, option
from .table import Column, Table
from .vocabulary import DATE_NAMES, FAILURE_COUNTS, date_role, header_key, header_words, plain, rank

Roles = dict[str, Column]
"""Columns by role: the options' names, and `failure` and `removal` for end dates that say which they are."""

_OWN_HEADER = ["lower", "upper", "count", "entry", "cause"]
_COUNT_WORDS = {"count", "qty", "quantity", "pcs", "pieces", "amount", "items", "stuck", "multiplicity"}
_COUNTLIKE = r"(number|no|num|n) \w|(weights?|wt)$"
_FORMS = {"time": {"time"}, "bounds": {"lower", "upper"}, "dates": {"start", "end", "as_of"}}


def is_own_layout(table: Table) -> bool:
    """Whether `LifeData.to_frame` wrote the table, so that nothing in it needs interpreting."""
    names = [column.name for column in table.columns]
    return _OWN_HEADER in (names[:5], names[1:6])


def assign_roles(table: Table, options: Options) -> Roles:
    """The columns of every role but the status, which is here only if the user named it."""
    roles = _named(table, options)
    given = {role for role, name in options.names.items() if role in roles or not _declined(name)}
    forms = [form for form, parts in _FORMS.items() if parts & given]
    if len(forms) > 1:
        raise DataError(
            f"Give the ages in one way only: {option('time')}; {option('lower')} and {option('upper')}; "
            f"or dates, with {option('start')}, {option('end')} and {option('as_of')}."
        )
    if is_own_layout(table) and forms in ([], ["bounds"]):
        own = {*_OWN_HEADER, "truncated_at"} - set(options.names)
        return {c.name: c for c in table.columns if c.name in own} | roles

    dated = [column for column in table.columns if holds_dates(column)]
    others = [column for column in table.columns if not any(column is date for date in dated)]

    def find(role: str) -> None:
        if role not in options.names and (column := _best(role, unused(others, roles, role))):
            roles[role] = column

    form = forms[0] if forms else _form(table, unused(others, roles), dated, options)
    if form == "dates":
        _find_dates(table, dated, roles, options)
    for role in ["count", "entry", "truncated_at", "cause", *sorted(_FORMS[form] - _FORMS["dates"])]:
        if role not in roles:
            find(role)
    if form == "bounds" and "count" not in {*roles, *options.names}:
        # Between two inspections, "failures" are a number of units unless they are flags.
        for column in unused(others, roles):
            if header_words(column.name) in FAILURE_COUNTS and _has_counts(column):
                roles.setdefault("count", column)
    if form == "time" and "time" not in roles:
        roles["time"] = _only_time(table, roles)
    if form == "bounds" and (lacking := _FORMS[form] - set(roles)):
        raise DataError(f"Intervals need two columns. Give {option(lacking.pop())}. {_columns(table)}")
    _check_guesses(table, roles, options)
    return roles


def unused(columns: list[Column], roles: Roles, wanted: str = "") -> list[Column]:
    """The columns without a role. One column may be both the status and the cause."""
    taken = {column.name for role, column in roles.items() if (wanted, role) != ("cause", "status")}
    return [column for column in columns if column.name not in taken]


def is_row_number(column: Column) -> bool:
    first = column.sample
    if len(first) < 3 or not all(cell.isdecimal() and len(cell) < 18 for cell in first):
        return False
    return bool(np.all(np.diff([int(cell) for cell in first]) == 1))


def _has_counts(column: Column) -> bool:
    return any(cell.isdecimal() and cell not in ("0", "1") for cell in column.sample)


def _declined(name: str) -> bool:
    return name.strip().lower() in (NO_COLUMN, "")


def _named(table: Table, options: Options) -> Roles:
    roles: Roles = {}
    for role, name in options.names.items():
        found = (
            [c for c in table.columns if c.name == name]
            or [c for c in table.columns if plain(c.name) in (plain(name), f"column {name}")]
            or [c for c in table.columns if header_words(c.name) == plain(name)]
        )
        if len(found) == 1 and name:
            for other, column in roles.items():
                if column is found[0] and {role, other} != {"status", "cause"}:
                    raise DataError(f"{option(other, name)} and {option(role, name)} name the same column.")
            roles[role] = found[0]
        elif role != "as_of" and not _declined(name):
            number = "more than one" if found else "no"
            raise DataError(f"{option(role, name)} matches {number} column. {_columns(table)}")
    return roles


def _best(role: str, columns: list[Column]) -> Column | None:
    """The column whose header names the role most surely."""
    ranked = [(place, column) for column in columns if (place := rank(column.name, role)) is not None]
    if role != "cause":
        # A column "units" that says "hours" is no count, but a spoilt column "count" is one.
        ranked = [(place, c) for place, c in ranked if place == 0 or any(map(is_value, c.sample))]
    best = [column for place, column in ranked if place == min(place for place, _ in ranked)]
    if len(best) > 1:
        raise _choice(role, best)
    return best[0] if best else None


def _choice(role: str, columns: list[Column]) -> DataError:
    names = [column.name for column in columns]
    return DataError(f"Any of {listed(names)} could be the {role}. Choose one, as in {option(role, names[0])}.")


def _form(table: Table, columns: list[Column], dated: list[Column], options: Options) -> str:
    """Whether the ages are times, bounds or dates."""
    found = {
        role: [c for c in columns if rank(c.name, role) is not None and role not in options.names]
        for role in ("time", "lower", "upper")
    }
    times = [column for column in found["time"] if any(map(is_value, column.sample))]
    kinds = {date_role(column.name) for column in dated}
    if found["lower"] and found["upper"]:
        if times:
            raise DataError(
                f"The ages could be times or intervals. Give {option('time', times[0].name)}, or "
                f"{option('lower', found['lower'][0].name)} and {option('upper', found['upper'][0].name)}."
            )
        return "bounds"
    if "start" in kinds and not times:
        return "dates"
    if "start" in kinds and kinds & {"failure", "removal", "end"} and all(rank(c.name, "time") for c in times):
        start = next(column for column in dated if date_role(column.name) == "start")
        raise DataError(
            f"The ages could come from a column or from dates. Give {option('time', times[0].name)} or "
            f"{option('start', start.name)}."
        )
    return "time"


def _find_dates(table: Table, dated: list[Column], roles: Roles, options: Options) -> None:
    if "end" in roles and (kind := date_role(roles["end"].name)) in ("failure", "removal"):
        roles[kind] = roles.pop("end")
    # A column of failure dates is empty if nothing has failed yet.
    candidates = [c for c in table.columns if not c.sample or holds_dates(c, expected=True)]
    ends = {"failure", "removal", "end"}
    for role in DATE_NAMES:
        if role in roles or role in options.names:
            continue
        # The user's end column stands alone, unless it is one of a pair of failure and removal dates.
        if role in ends and "end" in options.names and not {"failure", "removal"} <= {role, *roles}:
            continue
        found = [column for column in unused(candidates, roles) if date_role(column.name) == role]
        if len(found) > 1:
            raise _choice("end" if role in ends else role, found)
        if found:
            roles[role] = found[0]
    if "start" not in roles:
        raise DataError(f"Ages from dates need the date in service: {option('start')}. {_columns(table)}")
    if not ends & set(roles) and "end" not in options.names:
        raise DataError(f"Which column has the date of failure or removal? Give {option('end')}. {_columns(table)}")
    for column in unused(dated, roles):
        if column.missing.any() and "end" not in options.names:
            warn(f"The dates in {column.name!r} were not used. If they end service, give {option('end')}.")


def _only_time(table: Table, roles: Roles) -> Column:
    """With no header to go by, the times are the one column, or a bare file's one column of numbers."""
    columns = unused(table.columns, roles)
    bare = all(re.fullmatch(r"column \d+", column.name) for column in columns)
    if len(columns) > 1 and bare:
        columns = [column for column in columns if any(map(is_value, column.sample))]
    alone = bare or len(table.columns) == 1
    if len(columns) == 1 and alone and not holds_dates(columns[0]):
        other = [role for role in ("lower", "upper", "count", "entry") if rank(columns[0].name, role) == 0]
        if not other and plain(columns[0].name) not in ("id", "serial", "serial number", "status", "event"):
            return columns[0]
    commas = f" If its commas are decimal, give {option('decimal', ',')}." if bare and table.delimiter == "," else ""
    raise DataError(
        f"Cannot tell which column holds the times. {_columns(table)} Give {option('time')}, with "
        f"{option('entry')} for ages at which watching began; or {option('lower')} and {option('upper')} for "
        f"intervals; or {option('start')} and {option('end')} for dates.{commas}"
    )


def _check_guesses(table: Table, roles: Roles, options: Options) -> None:
    """Ask where a header may not mean what it seems to, or a column left over would change the answer."""
    for role in {"count", "entry"} & set(roles) - set(options.names):
        column = roles[role]
        cells = column.sample
        serial = header_words(column.name) in ("number", "num") and len(set(cells)) == len(cells) > 4
        loose = table.columns[0] is column if role == "entry" else rank(column.name, role) == 2
        if serial or (loose and is_row_number(column)):
            raise DataError(
                f"The column {column.name!r} may only number the rows. Give {option(role, column.name)} "
                f"if it is the {role}, and otherwise {option(role, NO_COLUMN)}."
            )
    for column in unused(table.columns, roles):
        if is_own_layout(table) or not column.sample or not all(map(is_value, column.sample)):
            continue
        name, words = column.name, set(header_words(column.name).split())
        key = header_key(name, "entry")
        begins = key in ("start", "start time", "start age", "tstart") or rank(name, "lower") == 0
        begins |= key in ("last inspected", "last inspection", "interval start")
        if begins and "time" in roles and "entry" not in {*roles, *options.names} and not holds_dates(column):
            raise DataError(
                f"The column {name!r} may change what the times mean. Give {option('entry', name)} if "
                f"watching began then; {option('lower', name)} and {option('upper', roles['time'].name)} "
                f"for intervals; or {option('entry', NO_COLUMN)} if it is neither."
            )
        if {"left", "censored"} <= words or "truncated" in words:
            warn(f"The column {name!r} was not used. Mark such units with the status 'left', or an entry age.")
        if "time" in roles and plain(name) == "time2" and "time" not in options.names:
            raise DataError(
                f"The columns {roles['time'].name!r} and {name!r} can be an interval, or entry and exit. Give "
                f"{option('lower')} and {option('upper')}, or {option('entry')} and {option('time')}."
            )
        countlike = words & _COUNT_WORDS or name.strip() == "#" or re.match(_COUNTLIKE, plain(name))
        if countlike and "count" not in {*roles, *options.names} and all(map(str.isdecimal, column.sample)):
            warn(
                f"Each row was read as one unit. If {name!r} is a number of units, give "
                f"{option('count', name)}; if not, {option('count', NO_COLUMN)}."
            )


def _columns(table: Table) -> str:
    return f"The columns are {listed([column.name for column in table.columns], 30)}."
