"""From a table and a reading of it to `LifeData`, with every bad row reported at once."""

import numpy as np
import pyarrow.compute as pc

from ..errors import DataError
from ..lifedata import LifeData
from ..provenance import Reading
from ..validation import raise_problems, row_problems
from .ages import Ages, from_bounds, from_dates, from_times
from .candidates import END_DATES, Candidate, Survey
from .identity import find_units, with_units
from .labels import read_causes
from .numbers import NumberReader
from .options import Options, option
from .stacking import from_inspections, from_lists, from_tallies
from .status import Status, read_flags, read_status
from .table import Column
from .triangle import read_triangle
from .units import check_units

_STACKED = {"inspections": from_inspections, "tallies": from_tallies, "side by side": from_lists}


def life_data(survey: Survey, reading: Candidate, other_columns: bool = True) -> LifeData:
    table, options, roles = survey.table, survey.options, reading.roles
    labelled = {roles[role].name for role in ("status", "cause") if role in roles}
    numbers = NumberReader(table, options.decimal, [column for column in table.columns if column.name not in labelled])
    if reading.layout.name == "warranty":
        return read_triangle(roles["shipped"], numbers, options.exact, options.length)
    check_units(table, roles)
    status = (
        read_status(roles["status"], reading.coding, not options.declines("removed")) if "status" in roles else None
    )
    ages = _ages(reading, status, numbers, options)
    unreadable, problems = list(ages.unreadable), list(ages.problems)

    def column(role: str, known: np.ndarray | None, default: float) -> np.ndarray:
        if known is not None:
            return known
        if role not in roles:
            return np.broadcast_to(default, len(ages.lower))
        values, (rows, text) = numbers.read(roles[role])
        unreadable.append((rows[ages.source], text))
        return values[ages.source]

    count, entry = column("count", ages.count, 1.0), column("entry", ages.entry, 0.0)
    limit, cause = column("truncated_at", None, np.inf), None
    if "cause" in roles:
        labels = roles["cause"] if isinstance(ages.source, slice) else _of_failures(roles["cause"], ages)
        cause, problem = read_causes(labels, table, np.isfinite(ages.upper), roles["cause"] is roles.get("status"))
        problems.append(problem)
    removed = ages.removed | (status.removed if status else False)
    if found := survey.spare("removed", reading):
        roles["removed"] = found[0].column
    if "removed" in roles:
        flags, problem = read_flags(roles["removed"])
        unreadable.append(problem)
        removed |= flags
        if not status and reading.layout.name == "times" and np.isfinite(ages.upper).all():
            text = (
                f"{roles['removed'].name!r} says removed, but with no status the unit failed; give {option('status')}"
            )
            problems.append((flags & ("status" not in options.names), text))
    readable = ~np.logical_or.reduce([rows for rows, _ in unreadable])
    problems += [(rows & readable, text) for rows, text in row_problems(ages.lower, ages.upper, count, entry, limit)]
    raise_problems(unreadable + problems, table.lines[ages.source], table.noun)

    # Formulas may name the columns of units and of removals, so these are kept too.
    used = {column.name for role, column in roles.items() if role != "unit" and (role != "removed" or table.is_own)}
    kept = [column for column in table.columns if column.name not in used]
    data = LifeData(
        ages.lower,
        ages.upper,
        count=count,
        entry=entry,
        truncated_at=limit,
        cause=cause,
        removed=False if options.declines("removed") else removed,
        columns={column.name: numbers.kept(column)[ages.source] for column in kept} if other_columns else None,
    )
    notes = [ages.note, status.note() if status else ""]
    if reading.layout.name == "times" and not status and np.isfinite(ages.upper).all():
        notes.append("With no status, every unit was read as failed.")
    elif reading.runout:
        notes.append(f"Times of {reading.runout} or more were read as still running.")
    if unit := find_units(data, reading, survey):
        data, roles["unit"] = with_units(data, unit, numbers), unit
        notes.append(f"The rows that share a label in {unit.name!r} were read as one unit's life.")
    if data.has("removed"):
        notes.append(f"Units that left service without failing, which no forecast counts: {data.total('removed'):,}.")
    names = {role: column.name for role, column in roles.items()}
    unused = [column.name for column in kept if column.name not in names.values()]
    data.reading = Reading(names, unused, list(filter(None, notes)))
    return data


def _ages(reading: Candidate, status: Status | None, numbers: NumberReader, options: Options) -> Ages:
    roles, layout = reading.roles, reading.layout.name
    if layout in _STACKED:
        return _STACKED[layout](roles, numbers)
    if layout == "times":
        return from_times(roles, status, numbers, float(reading.runout or np.inf))
    if layout == "bounds":
        return from_bounds(roles, status, numbers)
    if not set(END_DATES) & set(roles) and "end" not in options.names:
        raise DataError(f"No column has the date of failure or removal. Give {option('end')}. {numbers.table.listing}")
    return from_dates(roles, status, numbers.table, options)


def _of_failures(causes: Column, ages: Ages) -> Column:
    """A line's cause belongs to its failures, and not to the running units beside them."""
    return Column(causes.name, pc.if_else(np.isfinite(ages.upper), causes.text.take(ages.source), ""))
