"""From a table and a reading of it to `LifeData`, with every bad row reported at once."""

import numpy as np
import pyarrow.compute as pc

from ..errors import DataError
from ..lifedata import LifeData
from ..provenance import Reading
from ..validation import raise_problems, row_problems
from .ages import Ages, from_bounds, from_dates, from_times
from .candidates import END_DATES, Candidate
from .labels import read_causes
from .numbers import NumberReader
from .options import Options, option
from .stacking import from_inspections, from_lists, from_tallies
from .status import Status, read_status
from .table import Column, Table
from .triangle import read_triangle
from .units import check_units

_STACKED = {"inspections": from_inspections, "tallies": from_tallies, "side by side": from_lists}


def life_data(table: Table, reading: Candidate, options: Options, other_columns: bool = True) -> LifeData:
    roles = reading.roles
    labelled = {roles[role].name for role in ("status", "cause") if role in roles}
    numbers = NumberReader(table, options.decimal, [column for column in table.columns if column.name not in labelled])
    if reading.layout.name == "warranty":
        return read_triangle(roles["shipped"], numbers, options.exact, options.length)
    check_units(table, roles)
    status = read_status(roles["status"], reading.coding) if "status" in roles else None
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
    readable = ~np.logical_or.reduce([rows for rows, _ in unreadable])
    problems += [(rows & readable, text) for rows, text in row_problems(ages.lower, ages.upper, count, entry, limit)]
    raise_problems(unreadable + problems, table.lines[ages.source], table.noun)

    names = {role: column.name for role, column in roles.items()}
    unused = [column for column in table.columns if column.name not in names.values()]
    notes = [ages.note, status.note() if status else ""]
    if reading.layout.name == "times" and not status and np.isfinite(ages.upper).all():
        notes.append("With no status, every unit was read as failed.")
    return LifeData(
        ages.lower,
        ages.upper,
        count=count,
        entry=entry,
        truncated_at=limit,
        cause=cause,
        columns={column.name: numbers.kept(column)[ages.source] for column in unused} if other_columns else None,
        reading=Reading(names, [column.name for column in unused], list(filter(None, notes))),
    )


def _ages(reading: Candidate, status: Status | None, numbers: NumberReader, options: Options) -> Ages:
    roles, layout = reading.roles, reading.layout.name
    if layout in _STACKED:
        return _STACKED[layout](roles, numbers)
    if layout == "times":
        return from_times(roles, status, numbers)
    if layout == "bounds":
        return from_bounds(roles, status, numbers)
    if not set(END_DATES) & set(roles) and "end" not in options.names:
        raise DataError(f"No column has the date of failure or removal. Give {option('end')}. {numbers.table.listing}")
    return from_dates(roles, status, numbers.table, options)


def _of_failures(causes: Column, ages: Ages) -> Column:
    """A line's cause belongs to its failures, and not to the running units beside them."""
    return Column(causes.name, pc.if_else(np.isfinite(ages.upper), causes.text.take(ages.source), ""))
