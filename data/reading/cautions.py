"""Warnings about tables that hold something which no reading can express."""

from collections.abc import Iterator

import numpy as np

from ..lifedata import LifeData
from . import vocabulary as v
from .candidates import Candidate, Survey
from .evidence import SURE, evidence
from .options import listed, option
from .profile import Profile

_ROWS_AT_A_LIMIT = 3
_ID_WORDS = v.IDENTIFIERS | v.SUBJECTS | v.words("number no num nr")


def cautions(reading: Candidate, survey: Survey, data: LifeData) -> Iterator[str]:
    if survey.table.is_own:
        return
    roles, named = reading.profiles, survey.options.names
    unused = [profile for profile in survey.profiles if profile not in roles.values() and not profile.empty]
    for profile in unused:
        truncation = profile.words & v.TRUNCATION and not {"entry", "truncated_at"} & {*roles, *named}
        if (truncation or {"left", "censored"} <= profile.words) and profile.filled_keys != {"0"}:
            yield (
                f"The column {profile.name!r} was not used. Mark left-censored units with the status 'left', and "
                f"give ages of truncation as {option('entry')} or {option('truncated_at')}."
            )
        if not {"status", "inspected"} & {*roles, *named} and (evidence(profile, "inspected") or 0) >= SURE:
            yield f"The column {profile.name!r} was not used. It needs a number found failed: {option('failures')}."
        if "start" in roles and "end" not in named and profile.gappy_dates:
            yield f"The dates in {profile.name!r} were not used. If they end service, give {option('end')}."
    if reading.layout.name in ("times", "bounds", "dates") and data.units == len(data):
        identifiers = (p for p in unused if p.words <= _ID_WORDS and p.words & (v.IDENTIFIERS | v.SUBJECTS))
        yield from [text for profile in identifiers if (text := _repeated_units(profile, data))][:1]
    if "entry" in roles and "entry" not in named and "time" in roles:
        entry, time = roles["entry"], roles["time"]
        if entry.words & {"start", "begin"} and time.words & {"end"} and "age" not in entry.words:
            yield (
                f"Read {entry.name!r} and {time.name!r} as each unit's ages at entry and exit. If so, give "
                f"{option('entry', entry.name)}. If they are readings of a clock, give their difference as the time."
            )
    if "status" in roles and "status" not in named and roles["status"].flags and _like_detection_limits(data):
        yield (
            f"The units that {roles['status'].name!r} marks were read as still running, but they sit at a few low "
            "values, as limits of detection do. If they are left censored, write 'left' as their status. If not, "
            f"give {option('status', roles['status'].name)}."
        )
    counted = {"inspected", "failures"} <= set(roles) and "inspected" not in named
    if counted and _looks_followed(roles["inspected"], roles["failures"]):
        yield (
            f"Each row was read as other units, looked at once, but {roles['inspected'].name!r} falls by the "
            "failures, as if the same units were inspected again. Those need the two ends of each interval. If "
            f"they are other units, give {option('inspected', roles['inspected'].name)}."
        )


def _repeated_units(profile: Profile, data: LifeData) -> str:
    distinct, codes = profile.column.distinct
    known = ~profile.column.missing
    rows = np.bincount(codes[known], minlength=len(distinct))
    if rows.max() < 2:
        return ""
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
        "was read as another unit. Repairs are not modelled: if these are repeated failures of one unit, keep its "
        "first, or give the time since each renewal. If the column is only a group, rename it."
    )


def _close_histories(codes: np.ndarray, time: np.ndarray, failed: np.ndarray) -> bool:
    closing = np.zeros(codes.max() + 1)
    closing[codes[~failed]] = time[~failed]
    return len(closing) > 1 and bool(np.all(time <= closing[codes]))


def _like_detection_limits(data: LifeData) -> bool:
    time, running = data.time, data.lower[~data.failed]
    if np.count_nonzero(running == time.min()) < _ROWS_AT_A_LIMIT or running.max() == time.max():
        return False
    levels = len(np.unique(running))
    return levels <= len(running) / _ROWS_AT_A_LIMIT and levels < len(np.unique(data.upper)) / 2


def _looks_followed(inspected: Profile, failures: Profile) -> bool:
    left = (inspected.values - failures.values)[:-1]
    return len(left) > 1 and bool(np.any(failures.values[:-1] > 0) and np.all(inspected.values[1:] == left))
