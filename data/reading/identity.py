"""Which rows are spans of one unit's life, so that forecasts count the unit once."""

import numpy as np
import pandas as pd

from ..lifedata import LifeData
from ..validation import Problem, history_problems, raise_problems
from . import vocabulary as v
from .candidates import Candidate, Survey
from .evidence import SURE, evidence
from .numbers import NumberReader
from .options import NO_COLUMN, listed, option
from .profile import Profile
from .table import Column, Table

_PLAINLY = 0.5
"""Rows continue each other if this share of those that enter late do so, beyond chance."""


def find_units(data: LifeData, reading: Candidate, survey: Survey) -> Column | None:
    """The column that makes one life of each unit's rows. In one that the user named, any fault is an error."""
    table = survey.table
    if "unit" in reading.profiles:
        raise_problems(_faults(reading.roles["unit"], data, table), table.lines, table.noun)
        return reading.roles["unit"]
    columns = (p.column for p in survey.spare("unit", reading) if table.is_own or (data.entry.any() and p.repeats))
    return next((column for column in columns if not _faults(column, data, table)), None)


def with_units(data: LifeData, column: Column, numbers: NumberReader) -> LifeData:
    labels = np.asarray(numbers.kept(column))
    unlabelled = _codes(column, numbers.table) < 0
    if labels.dtype.kind not in "iuf" or len(pd.unique(labels)) < len(column.distinct[0]):
        labels = np.where(unlabelled, "", column.text.to_numpy(zero_copy_only=False))
    data = data.replace(unit=labels)
    # The end of a span is not the end of service.
    return data if numbers.table.is_own else data.replace(removed=data.rows("removed"))


def doubt_about_units(reading: Candidate, survey: Survey, data: LifeData) -> str:
    """A warning, where each row was read as another unit and may not be one."""
    if data.unit is not None or survey.options.declines("unit") or "unit" not in reading.layout.optional:
        return ""
    identifiers, table = survey.spare("unit", reading), survey.table
    for profile in (profile for profile in identifiers if profile.repeats):
        if faults := _few_faults(profile.column, data, table):
            found = " ".join(f"{table.place(rows)}: {text}." for rows, text in faults)
            return (
                f"{found} The rows of the other units in {profile.name!r} form lives, but until this is corrected "
                "each row is read as another unit, and forecasts count it as one."
            )
        sure = (evidence(profile, "unit") or 0) >= SURE
        if sure and data.units == len(data) and (text := _repeated_units(profile, data)):
            return text
    if all(profile.repeats for profile in identifiers) and _rows_continue(data):
        return (
            "Rows begin at the ages at which others end, as the spans of one unit's life do, but no column was read "
            f"as the unit, so forecasts would count each row as one. Name that column with {option('unit')}, or give "
            f"{option('unit', NO_COLUMN)} if each row is another unit."
        )
    return ""


def _codes(column: Column, table: Table) -> np.ndarray:
    return np.where(column.blank if table.is_own else column.missing, -1, column.distinct[1])


def _faults(column: Column, data: LifeData, table: Table) -> list[Problem]:
    faults = []
    for rows, text in history_problems(_codes(column, table), data.entry, data.lower, data.upper, data.count):
        if units := column.examples(rows):
            faults.append((rows, f"{'unit' if len(units) == 1 else 'each of the units'} {listed(units, 5)} {text}"))
    return faults


def _few_faults(column: Column, data: LifeData, table: Table) -> list[Problem]:
    """The faults, if no more than half of the units with several rows have any."""
    faults = _faults(column, data, table) if data.entry.any() else []
    codes = _codes(column, table)
    faulty = {code for rows, _ in faults for code in codes[rows].tolist()}
    return faults if 2 * len(faulty) <= np.count_nonzero(np.bincount(codes[codes >= 0]) > 1) else []


def _rows_continue(data: LifeData) -> bool:
    """Whether late rows begin where running ones end: on the next line, or more often than rounding explains."""
    late, running = data.rows("late"), data.rows("running")
    if not late.any() or not running.any():
        return False
    next_line = late[1:] & running[:-1] & (data.entry[1:] == data.lower[:-1]) & (data.count[1:] == data.count[:-1])
    ages, place = np.unique(np.r_[data.entry, data.time], return_inverse=True)
    starts = np.bincount(place[: len(data)][late], minlength=len(ages))
    stops = np.bincount(place[len(data) :][running], minlength=len(ages))
    # Rounded ages meet by chance as often as they meet the age one step of the rounding earlier.
    steps = np.diff(ages)
    by_chance = np.minimum(starts[1:], stops[:-1])[steps < 1.5 * steps.min(initial=np.inf)].sum()
    return bool(max(next_line.sum(), np.minimum(starts, stops).sum() - by_chance) >= _PLAINLY * late.sum())


def _repeated_units(profile: Profile, data: LifeData) -> str:
    distinct, codes = profile.column.distinct
    known = ~profile.column.missing
    rows = np.bincount(codes[known], minlength=len(distinct))
    failures = np.bincount(codes[known], data.failed[known], len(distinct))
    from_new = np.bincount(codes[known], data.entry[known] == 0, len(distinct))
    # One life cut into spans, each with its own entry, has the likelihood of the whole.
    if failures.max() <= 1 and from_new.max() <= 1:
        return ""
    # "machine" may be a group of units, unless each has the one closing row of a history of repairs.
    if not profile.words & v.IDENTIFIERS and not np.all((rows - failures)[rows > 0] == 1):
        return ""
    if not profile.words & v.IDENTIFIERS and not _close_histories(codes[known], data.time[known], data.failed[known]):
        return ""
    return (
        f"Units repeat in {profile.name!r} ({listed(distinct.filter(rows > 1)[:4].to_pylist(), 3)}), and each row "
        "was read as another unit. If these are repairs, use lz.read_repairs and lz.models.repairable "
        "(--model repairable). If the column is only a group, give "
        f"{option('unit', NO_COLUMN)}."
    )


def _close_histories(codes: np.ndarray, time: np.ndarray, failed: np.ndarray) -> bool:
    closing = np.zeros(codes.max() + 1)
    closing[codes[~failed]] = time[~failed]
    return len(closing) > 1 and bool(np.all(time <= closing[codes]))
