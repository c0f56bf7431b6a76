"""Stress profiles: tables of steps, each with its conditions. Units may follow them, and so may a mission."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..causes import Causes, label_key, label_text
from ..errors import DataError
from ..histories import refuse_units
from ..lifedata import ROW_FIELDS, LifeData
from ..provenance import Reading
from ..validation import raise_problems
from . import vocabulary as v
from .named_columns import NamedColumns
from .numbers import NumberReader
from .options import Options, listed
from .profile import Profile
from .sources import load_table
from .table import Table
from .tidying import tidy
from .units import time_unit, unit_in

_STARTS, _STOPS = v.words("start starts begin begins from"), v.words("stop stops end ends to until")
_LENGTHS = v.words("duration length dwell hold")
_STEP_NUMBERS = v.words("step segment stage")
_NAMES = v.words("profile name schedule program programme pattern plan test group") | v.IDENTIFIERS
_ROUNDING = 1e-9


@dataclass(frozen=True)
class StressProfile:
    start: np.ndarray
    """The age at which each step begins, rising from 0."""
    end: float
    """That at which the last one ends; infinite if the table does not say."""
    columns: dict[str, np.ndarray]
    """The conditions of each step."""
    unit: str
    """Of time, if the headers say."""

    def check_unit(self, data: LifeData) -> None:
        if self.unit and (theirs := time_unit(data)) not in ("", "periods", self.unit):
            raise DataError(f"The profile is in {self.unit} and the units' ages are in {theirs}. Convert the profile.")


def read_profile(source: Any) -> StressProfile:
    table, timing, columns = _load(source, Options({}))
    return _profile(table, timing, columns, np.arange(len(table.lines)), "the profile")


def following(data: LifeData, source: Any, options: Options) -> LifeData:
    """One row for each step that a unit reached. The two tables share the column that names the profiles."""
    if data.units != data.total("any") or data.has("late") or data.has("truncated"):
        raise DataError("Beside profiles, the table of units needs one row for each, watched from age 0.")
    table, timing, columns = _load(source, replace(options, names={}, sheet=None, warranty=False))
    key, units = _shared_column(table, timing, data), _unit_labels(data)
    names, wanted = np.zeros(len(table.lines), dtype=str), np.zeros(len(data), dtype=str)
    if key:
        blank = next(column.missing for column in table.columns if column.name == key[0])
        raise_problems(
            [(blank, "the name is missing; give it on every step")], table.lines, f"the profile's {table.noun}"
        )
        names, wanted = _keys(columns.pop(key[0])), _keys(data[key[1]])
    if not columns.keys() - timing.values():
        raise DataError(
            f"The profiles have no conditions, other than any that the units' table has too. {table.listing}"
        )
    refuse_units(units, ~np.isin(wanted, names), "follows a profile that the table of profiles lacks; add it")
    parts = []
    for name in pd.unique(wanted):
        profile = _profile(
            table, timing, columns, np.flatnonzero(names == name), f"profile {str(name)!r}" if key else "the profile"
        )
        profile.check_unit(data)
        fault = f"outlasts its profile, which ends at {profile.end:g}; add the steps that followed"
        refuse_units(units, (wanted == name) & (data.time > profile.end * (1 + _ROUNDING)), fault)
        parts.append(_rows(data, units, np.flatnonzero(wanted == name), profile))
    found = LifeData.concat(parts)
    reading = data.reading or Reading({})
    note = (
        f"Each unit has a row for each step of its profile, with {listed([*parts[0].columns.keys() - data.columns])}."
    )
    return found.replace(reading=replace(reading, notes=[*reading.notes, note]))


def _shared_column(table: Table, timing: dict[str, str], data: LifeData) -> tuple[str, str] | None:
    """Its name among the profiles, and among the units."""
    own, timed = {v.plain(name): name for name in data.columns}, timing.values()
    others = {column.name: set(v.tokens(column.name)) for column in table.columns if column.name not in timed}
    shared = [name for name in others if v.plain(name) in own]
    if len(shared) > 1 or any(
        others[name] & (v.MEASUREMENTS | _STEP_NUMBERS) and not others[name] & _NAMES for name in shared
    ):
        raise DataError(f"Both tables have {listed(shared)}. Keep in both only the column that names the profile.")
    for column in () if shared else table.columns:
        words = others.get(column.name, set())
        if words & _NAMES and not words & _STEP_NUMBERS and len(column.distinct[0]) > 1:
            raise DataError(
                f"{column.name!r} names several profiles. Give the units' table a column of that name, to say which "
                "each followed."
            )
    return (shared[0], own[v.plain(shared[0])]) if shared else None


def _unit_labels(data: LifeData) -> np.ndarray:
    """Their serial numbers if they have any, and otherwise the numbers of their rows."""
    if data.unit is not None:
        return data.unit
    named = (x for name, x in data.columns.items() if set(v.tokens(name)) & (v.IDENTIFIERS | v.SUBJECTS))
    return next(
        (x for x in named if pd.Index(x).is_unique and pd.notna(x).all() and "" not in x.tolist()),
        np.arange(1, len(data) + 1),
    )


def _keys(labels: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    return np.array([label_key(label_text(each)) for each in distinct])[codes]


def _load(source: Any, options: Options) -> tuple[Table, dict[str, str], dict[str, np.ndarray]]:
    """The table, its `_timing`, and its columns' values."""
    table = tidy(load_table(source, options))
    numbers, timing, columns = NumberReader(table, options.decimal, table.columns), _timing(table), {}
    for column in table.columns:
        columns[column.name] = np.asarray(numbers.kept(column))
        if column.name in timing.values():
            columns[column.name], problem = numbers.read(column)
            raise_problems([problem], table.lines, f"the profile's {table.noun}")
    return table, timing, columns


def _timing(table: Table) -> dict[str, str]:
    """The names of the columns that give the steps' `start`, `stop` and `duration`."""

    def has_only(words: frozenset[str]) -> Any:
        return lambda p: p.words & words and p.words <= words | v.TIME | v.UNITS | _STEP_NUMBERS

    def is_from_zero(profile: Profile) -> bool:
        return bool(profile.words and profile.words <= v.TIME | v.UNITS | {"t", "at"} and profile.values[0] == 0)

    found = NamedColumns(table, Options({}))
    for role, words in ("start", _STARTS), ("stop", _STOPS), ("duration", _LENGTHS):
        found.find(role, has_only(words))
    if not found.roles and not found.find("start", is_from_zero):
        raise DataError(f"A profile needs each step's age, in a column named start, stop or duration. {table.listing}")
    return {role: profile.name for role, profile in found.roles.items()}


def _profile(
    table: Table, timing: dict[str, str], columns: dict[str, np.ndarray], rows: np.ndarray, whose: str
) -> StressProfile:
    if timing.keys() != {"duration"}:
        rows = rows[np.argsort(columns[timing.get("start") or timing["stop"]][rows], kind="stable")]
    given = {role: columns[name][rows] for role, name in timing.items()}
    stop = given.get("stop", given["duration"].cumsum() if given.keys() == {"duration"} else None)
    start = given["start"] if "start" in given else np.r_[0.0, stop[:-1]]  # type: ignore[index]
    if stop is None:
        stop = start + given["duration"] if "duration" in given else np.r_[start[1:], np.inf]
    # The last step may be left open.
    stop = np.r_[stop[:-1], np.nan_to_num(stop[-1], nan=np.inf, posinf=np.inf)]
    first, several = rows == rows[0], "; if the table has several, both tables need a column that names them"
    problems = [
        (first & (start != 0), f"{whose} must begin at age 0"),
        (~(stop > start), f"the step of {whose} has no length{several * bool(np.sum(start == 0) > 1)}"),
        (~np.isclose(start, np.r_[start[0], stop[:-1]], _ROUNDING, 0), f"{whose} has a gap or an overlap before this"),
    ]
    raise_problems(problems, table.lines[rows], f"the profile's {table.noun}")
    conditions = {name: values[rows] for name, values in columns.items() if name not in timing.values()}
    unit = unit_in([name.replace("(min)", "minutes") for name in timing.values()])
    return StressProfile(start, float(stop[-1]), conditions, unit)


def _rows(data: LifeData, units: np.ndarray, rows: np.ndarray, profile: StressProfile) -> LifeData:
    """A failure found at an inspection gets a row from the one before. Steps within that have a count of 0."""
    reached = np.searchsorted(profile.start, data.time[rows]).clip(1)
    row = np.repeat(rows, reached)
    step = np.arange(len(row)) - np.repeat(reached.cumsum() - reached, reached)
    start, stop = profile.start[step], np.minimum(np.r_[profile.start[1:], np.inf][step], data.time[row])
    seen, is_inexact, is_last = data.lower[row], data.rows("inexact")[row], stop == data.time[row]
    is_within = is_inexact & (start > seen)
    has_outcome = np.where(is_inexact, ~is_within & (stop > seen), is_last)
    is_split = has_outcome & ~is_last & (start < seen)
    ages = {
        "entry": np.r_[np.where(is_split, seen, start), start[is_split]],
        "lower": np.r_[np.where(has_outcome, seen, stop), seen[is_split]],
        "upper": np.r_[np.where(has_outcome, data.upper[row], np.inf), np.full(is_split.sum(), np.inf)],
        "count": np.r_[data.count[row] * ~is_within, data.count[row[is_split]]],
        "removed": np.r_[data.removed[row] & is_last, np.zeros(is_split.sum())],
    }
    row, step = np.r_[row, row[is_split]], np.r_[step, step[is_split]]
    order = np.lexsort([ages["entry"], row])
    row, step, ages = row[order], step[order], {name: ages[name][order] for name in ROW_FIELDS if name in ages}
    columns = {k: x[row] for k, x in data.columns.items()} | {k: x[step] for k, x in profile.columns.items()}
    cause = Causes(data.causes.sets, data.causes.codes[row]).text()
    cause = np.where(np.isfinite(ages["upper"]) | ~data.failed[row], cause, "")
    return data.replace(**ages, truncated_at=np.inf, cause=cause, unit=units[row], columns=columns)
