"""Tables with failed and running units on one line, as a row for each."""

import numpy as np

from ..validation import Problem
from .ages import Ages, from_bounds
from .numbers import NumberReader
from .table import Column, Roles
from .vocabulary import REMOVAL, tokens


def from_inspections(roles: Roles, numbers: NumberReader) -> Ages:
    (time, inspected, failures, passed), unreadable = _read(roles, numbers, "time", "inspected", "failures", "passed")
    if "failures" not in roles:
        failures = inspected - passed
    elif "passed" not in roles:
        passed = inspected - failures
    if "inspected" in roles:
        part = roles.get("failures") or roles["passed"]
        text = f"{part.name!r} is more than {roles['inspected'].name!r}; correct either"
        unreadable.append((np.fmin(failures, passed) < 0, text))
    note = "Each unit was looked at once: those found failed are left censored, and the others still running."
    return _stack((np.zeros_like(time), time, failures), (time, passed), unreadable, note)


def from_tallies(roles: Roles, numbers: NumberReader) -> Ages:
    (failures, suspensions), unreadable = _read(roles, numbers, "failures", "suspensions")
    # A line that counts one kind of unit often leaves the other blank.
    counted = ~(np.isnan(failures) & np.isnan(suspensions))
    failures, suspensions = (np.where(counted & np.isnan(count), 0, count) for count in (failures, suspensions))
    removed = _says_removed(roles["suspensions"])
    if "time" in roles:
        time, problem = numbers.read(roles["time"])
        # Those left at the last failure of a progressive test are like the survivors of any test that has stopped.
        early = ("failures" in roles) | (time < np.fmax.reduce(time))
        note = "Units failed, or were taken off, at exactly each time."
        return _stack((time, time, failures), (time, suspensions), [*unreadable, problem], note, removed & early)
    ends = from_bounds(roles, None, numbers)
    middle = np.where(np.isinf(ends.upper), ends.lower, (ends.lower + ends.upper) / 2)
    unreadable.append((np.isinf(ends.upper) & (failures > 0), "failures need an upper end; fill it in"))
    note = "Units taken off in an interval were running at its midpoint."
    # An open last interval holds the units left at the end.
    closed = np.isfinite(ends.upper)
    return _stack(
        (ends.lower, ends.upper, failures), (middle, suspensions), unreadable + ends.unreadable, note, removed & closed
    )


def from_lists(roles: Roles, numbers: NumberReader) -> Ages:
    names = ("time", "suspension_time", "count", "suspensions")
    (failed, running, failures, suspensions), unreadable = _read(roles, numbers, *names)
    no_failure, no_suspension = roles["time"].missing, roles["suspension_time"].missing
    if "suspensions" not in roles and np.all(no_failure | no_suspension):
        # With one time on each line, one count serves both lists.
        suspensions = np.where(np.isnan(failures), 1, failures)
        failures = np.where(no_suspension, failures, 0)
        suspensions[no_suspension] = 0
    lists = [("count", no_failure, failures), ("suspensions", no_suspension, suspensions)]
    for role, absent, count in lists:
        if role in roles:
            unreadable.append((absent & (count > 0), f"{roles[role].name!r} has no time; fill it in"))
        count[absent] = 0
    note = "Failures and suspensions were read as two lists of different units."
    return _stack(
        (failed, failed, failures), (running, suspensions), unreadable, note, _says_removed(roles["suspension_time"])
    )


def _says_removed(column: Column) -> bool:
    return not REMOVAL.isdisjoint(tokens(column.name))


def _read(roles: Roles, numbers: NumberReader, *names: str) -> tuple[list[np.ndarray], list[Problem]]:
    """Each role's numbers; 1 on every line where it has no column."""
    found = {name: numbers.read(roles[name]) for name in names if name in roles}
    values = [found[name][0].copy() if name in found else np.ones(len(numbers.table.lines)) for name in names]
    return values, [problem for _, problem in found.values()]


def _stack(
    failed: tuple[np.ndarray, ...],
    running: tuple[np.ndarray, ...],
    unreadable: list[Problem],
    note: str,
    removed: np.ndarray | bool = False,
) -> Ages:
    """Each line's (lower, upper, count) that failed, then its (time, count) still running, less the empty rows."""
    pairs = zip(failed, (running[0], np.full_like(running[0], np.inf), running[1]), strict=True)
    lower, upper, count = (np.column_stack(pair).ravel() for pair in pairs)
    at_fault = np.logical_or.reduce([rows for rows, _ in unreadable])
    kept = np.flatnonzero((count != 0) | np.repeat(at_fault, 2))
    source = kept // 2
    unreadable = [(rows[source], text) for rows, text in unreadable]
    removed = np.broadcast_to(removed, at_fault.shape)[source]
    return Ages(lower[kept], upper[kept], unreadable, count=count[kept], source=source, note=note, removed=removed)
