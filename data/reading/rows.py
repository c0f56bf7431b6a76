"""From a table to `LifeData`, with every bad row reported at once."""

import numpy as np

from ..lifedata import LifeData
from ..provenance import Reading
from ..validation import raise_problems, row_problems
from .ages import from_bounds, from_dates, from_times
from .labels import read_causes
from .numbers import NumberReader
from .options import Options
from .roles import Roles, assign_roles, is_own_layout, unused
from .status_search import check_all_failed, find_status
from .table import Table
from .units import check_units


def life_data(table: Table, options: Options) -> LifeData:
    roles = assign_roles(table, options)
    check_units(table, roles)
    status = find_status(table, roles, options)
    if status:
        roles["status"] = status.column
    labelled: Roles = {role: column for role, column in roles.items() if role in {"status", "cause"}}
    numbers = NumberReader(table, options.decimal, unused(table.columns, labelled))

    if "time" in roles:
        ages = from_times(roles, status, numbers)
    elif "lower" in roles:
        ages = from_bounds(roles, status, numbers)
    else:
        ages = from_dates(roles, status, table, options)
    failed = np.isfinite(ages.upper)
    unreadable, problems = list(ages.unreadable), list(ages.problems)

    count, entry, cause = np.ones(len(failed)), np.zeros(len(failed)), None
    if "count" in roles:
        count, problem = numbers.read(roles["count"])
        unreadable.append(problem)
    if ages.entry is not None:
        entry = ages.entry
    elif "entry" in roles:
        entry, problem = numbers.read(roles["entry"])
        unreadable.append(problem)
    limit = np.full(len(failed), np.inf)
    if "truncated_at" in roles:
        limit, problem = numbers.read(roles["truncated_at"])
        unreadable.append(problem)
    if "cause" in roles:
        cause, problem = read_causes(roles["cause"], table, failed, roles["cause"] is roles.get("status"))
        problems.append(problem)

    if status is None and "status" not in options.names and not is_own_layout(table) and failed.all():
        check_all_failed(table, roles)
    readable = ~np.logical_or.reduce([rows for rows, _ in unreadable])
    problems += [(rows & readable, text) for rows, text in row_problems(ages.lower, ages.upper, count, entry, limit)]
    raise_problems(unreadable + problems, table.lines, table.noun)
    columns = {column.name: numbers.kept(column) for column in unused(table.columns, roles)}
    reading = Reading({role: column.name for role, column in roles.items()}, list(columns))
    return LifeData(
        ages.lower,
        ages.upper,
        count=count,
        entry=entry,
        truncated_at=limit,
        cause=cause,
        columns=columns,
        reading=reading,
    )
