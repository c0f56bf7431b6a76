"""Warnings about tables that hold something which no reading can express."""

from collections.abc import Iterator

import numpy as np

from ..lifedata import LifeData
from . import vocabulary as v
from .candidates import Candidate, Survey
from .evidence import SURE, evidence
from .identity import doubt_about_units
from .options import option
from .profile import Profile

_ROWS_AT_A_DETECTION_LIMIT = 3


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
    yield doubt_about_units(reading, survey, data)
    # Histories that all begin at 0 are in ages.
    from_new = data.units < len(data) and data.histories and not data.entry[data.rows("first")].any()
    if "entry" in roles and "entry" not in named and "time" in roles and not from_new:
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


def _like_detection_limits(data: LifeData) -> bool:
    time, running = data.time, data.lower[data.rows("in service") | data.rows("removed")]
    if np.count_nonzero(running == time.min()) < _ROWS_AT_A_DETECTION_LIMIT or running.max() == time.max():
        return False
    levels = len(np.unique(running))
    return levels <= len(running) / _ROWS_AT_A_DETECTION_LIMIT and levels < len(np.unique(data.upper)) / 2


def _looks_followed(inspected: Profile, failures: Profile) -> bool:
    left = (inspected.values - failures.values)[:-1]
    return len(left) > 1 and bool(np.any(failures.values[:-1] > 0) and np.all(inspected.values[1:] == left))
