"""What the values add to the evidence of the headers: whether the columns of a reading fit each other."""

import numpy as np

from . import vocabulary as v
from .candidates import Candidate, Survey
from .evidence import COUNT_ABBREVIATIONS, FAINT, LIKELY, NAMED, SURE, SUSPECT
from .profile import Profile
from .status import FAILED, RUNNING, UNKNOWN

IMPOSSIBLE = -np.inf
OUT_OF_ORDER = -7.0
"""Sinks a weak header. A sure one stays close enough to be asked about, so it is never dropped in silence."""
_AGAINST_CUSTOM = -8.5
STATUS_LEFT_OUT = -6.0
MISMATCHED = -5.0
CONTRADICTED = -4.0
NOT_UNDERSTOOD = -2.5
AGREES = 2.0
_PILED = 3.0
_BATCHED = 5.0
_SAME_MEASURE = 5.0
PAIRED = 6.0
_BELOW_THROUGHOUT = 6.5

_TELLING_PILE = 5
_TELLING_LEVELS = 7
_SMALLEST_BATCH = 3
_NEARLY_ALL = 0.9
TOLERATED = 0.25
"""Up to this share of rows at fault are slips in a right reading, and not evidence against it."""
_ENOUGH_ROWS = 15
_CONVINCING_CHANCE = 0.001
_SUSPICIOUS_CHANCE = 0.01
_TIMES_BELOW_A_PILE = 10
_DIGITS = v.words("0 1 2")


def status_left_out(reading: Candidate, survey: Survey, used: list[int] | None = None) -> float:
    taken = {profile.place for profile in reading.profiles.values()}.union(used or [])
    clear = (p for p, points in survey.ranked("status") if points >= NAMED and (p.flags or p.status_words or p.codes))
    return STATUS_LEFT_OUT if any(profile.place not in taken for profile in clear) else 0.0


def doubt_unnamed_time(reading: Candidate, survey: Survey, support: float) -> None:
    """With no header to go by, the times must be the only numbers that have no other use."""
    time = reading.profiles["time"]
    if reading.points["time"] + support > SUSPECT or len(survey.profiles) == 1:
        return
    others = any(profile not in reading.profiles.values() for profile in survey.measures)
    of_life = time.bare or any(points >= NAMED for role, points in reading.points.items() if role != "time")
    if others or not of_life or (reading.points["time"] < -1 and not time.bare):
        reading.doubts["time"] = "Cannot tell from the headers which column holds the times."


def status_coding(reading: Candidate, survey: Survey) -> float:
    """A status gives way to one whose values are understood, and a custom is rarely turned round."""
    if reading.kinds is None:
        return 0.0
    status, points = reading.profiles["status"], reading.points["status"]
    if points < LIKELY:
        if survey.options.failed is not None:  # some column is the status, so a hint is enough
            return _AGAINST_CUSTOM if reading.coding.error else NAMED if points > 0 else 0.0
        reading.doubts["status"] = f"{status.name!r} may tell failed units from running ones."
    if reading.coding.doubt or often((reading.kinds == UNKNOWN) & ~status.probe.missing):
        return NOT_UNDERSTOOD if points >= SURE else 0.0
    return 0.0 if reading.coding.failed is None else _AGAINST_CUSTOM


def status_support(reading: Candidate, time: Profile) -> float:
    """Running units pile up at the end of a test, and come in batches where failures come singly."""
    if reading.kinds is None:
        return 0.0
    running, failed = reading.kinds == RUNNING, reading.kinds == FAILED
    count, counts_named = reading.profiles.get("count"), reading.points.get("count", 0) >= NAMED
    points = 0.0
    if running.any() and failed.sum() > 2 and len(time.numbers):
        units = np.nan_to_num(count.values) if count and counts_named else np.ones(len(running))
        pile = units[running & (time.values == time.numbers.max())].sum()
        ties = np.unique(time.values[failed], return_counts=True)[1].max()
        if reading.points["time"] > 0 and pile > max(2, ties, units[failed].max()):
            most = pile >= max(_TELLING_PILE, units[running].sum() / 2) and time.levels > _TELLING_LEVELS
            points += 2 * _PILED if most else _PILED
        if count and not counts_named and reading.coding.failed is None:
            points += _BATCHED if _run_in_batches(reading, count) else 0
    if reading.coding.doubt:  # a guess between two codes is at best likelier, and one among more is never taken
        points = min(points, _PILED) if len(reading.profiles["status"].keys) == 2 else 0.0
    return points


def _run_in_batches(reading: Candidate, count: Profile) -> bool:
    if reading.kinds is None:
        return False
    running, failed = (count.values[reading.kinds == kind] for kind in (RUNNING, FAILED))
    return len(failed) > 2 and len(running) > 0 and not often(failed != 1) and np.mean(running) >= _SMALLEST_BATCH


def runout_support(reading: Candidate) -> float:
    """The points for a limit at the largest time: enough to ask or to warn, if rounding cannot explain its ties."""
    time, count = reading.profiles["time"].values, reading.profiles.get("count")
    units = count.values if count else np.ones(len(time))
    known = (time > 0) & np.isfinite(time) & (units >= 1) & np.isfinite(units)
    levels, place = np.unique(time[known], return_inverse=True)
    levels, tied = (part[-_TIMES_BELOW_A_PILE - 1 :] for part in (levels, np.bincount(place, units[known])))
    if len(levels) < 2 or tied[-1] < 2:
        return IMPOSSIBLE
    steps = _in_steps_of_rounding(levels)
    is_round = steps[-1] % 10 == 0
    # Each further unit ties as often as those just below did, or as their closeness on the grid of rounding implies.
    below, more = tied[:-1].sum(), np.arange(min(tied[-1] - 1, 1e6))
    ties = below - len(tied[:-1]) + below / max(steps[-1] - steps[0], below)
    chance = np.prod((ties + more) / (below + 1 + more)) / (10 if is_round else 1)
    if chance < _CONVINCING_CHANCE and tied[-1] > 2:
        return -SUSPECT
    return -LIKELY if chance < _SUSPICIOUS_CHANCE and (tied[-1] > 2 or is_round) else IMPOSSIBLE


def _in_steps_of_rounding(times: np.ndarray) -> np.ndarray:
    """Rising times, in steps of their common grid or of the last significant digit near the top, whichever is wider."""
    decades = np.floor(np.log10(times))
    digits = np.rint(10 ** (np.log10(times) - decades + 9))
    last_digit = 10 ** max(power for power in range(10) if not np.any(digits % 10**power))
    scaled = np.rint(digits * 10 ** (decades - decades[-1])).astype(np.int64)
    return scaled / max(np.gcd.reduce(scaled), last_digit * 10 ** (decades[-2] - decades[-1]))


def frequency_support(reading: Candidate, survey: Survey) -> float:
    """Lifts a faint count to a warning: an abbreviation, or mostly ones with leaps, beside rows that all differ."""
    count = reading.profiles.get("count")
    if not count or reading.points["count"] != FAINT or count.words & v.IDENTIFIERS:
        return 0.0
    if "time" in reading.profiles and _run_in_batches(reading, count):  # which is a reason already
        return 0.0
    if count.words and count.words <= COUNT_ABBREVIATIONS:
        return _BATCHED
    # Codes and levels run 1, 2, 3 without a gap, and seldom go by one letter.
    uncoded = count.numbers.max() > count.levels or (len(count.name) == 1 and count.levels > 2)
    leaps = uncoded and np.mean(count.numbers == 1) >= 0.5
    rows = np.column_stack([profile.probe.distinct[1] for profile in reading.profiles.values() if profile is not count])
    return _BATCHED if leaps and len(np.unique(rows, axis=0)) == len(rows) else 0.0


def count_support(reading: Candidate, survey: Survey) -> float:
    count = reading.profiles.get("count")
    if count is None or reading.points["count"] >= SURE:
        return 0.0
    if not count.words & v.FAILURE:
        # Rows that share an identifier are not batches of units.
        repeats = reading.points["count"] <= LIKELY and survey.units_repeat
        return NOT_UNDERSTOOD if repeats else frequency_support(reading, survey)
    reading.doubts["count"] = (
        f"{count.name!r} may count the failures at exactly each time, with no unit left running. Failures found at "
        "inspections need a column of units inspected, or the two ends of each interval."
    )
    return _AGAINST_CUSTOM if "status" in reading.profiles else 0.0


def entry_support(reading: Candidate, survey: Survey, exit_ages: np.ndarray) -> float:
    entry, time = reading.profiles.get("entry"), reading.profiles.get("time")
    if entry is None:
        return 0.0
    points = reading.points["entry"]
    before, after = entry.values < exit_ages, entry.values > exit_ages
    if points < 0:
        reading.doubts["entry"] = f"{entry.name!r} may be the age at which watching began."
    if not time and points < LIKELY:
        return CONTRADICTED  # intervals seldom have an entry, so its header must be plain
    if time and are_paired(entry, time):
        if np.mean(before) > _NEARLY_ALL and not np.isnan(exit_ages).any():
            # With no status, two ages are as likely to be an interval.
            support = PAIRED if "status" in reading.profiles or points >= LIKELY else PAIRED + CONTRADICTED
            lives = exit_ages - entry.values
            spans = (profile.values for profile, _ in survey.ranked("time") if profile is not time)
            return support + (AGREES if any(not often(~np.isclose(span, lives)) for span in spans) else 0)
        if points > 0:  # "start" beside "stop" is never passed over
            return -points if often(after) else 0.0
    if points <= 0 and entry.words <= v.TIME | v.UNITS | _DIGITS | {"t"} and entry.words:
        return IMPOSSIBLE  # "time" is an entry only beside "time2"
    if often(after) or (points <= 0 and after.any()):
        return OUT_OF_ORDER
    if time and points < -LIKELY and before.all() and entry.words & time.words & (v.TIME | v.TIME_UNITS):
        return _SAME_MEASURE  # hours at installation, beside hours
    # Only by design does a column stay below the times on every row, while their ranges overlap.
    if points <= -SURE and before.all() and len(before) >= _ENOUGH_ROWS:
        return _BELOW_THROUGHOUT if often(exit_ages < entry.values.max()) else 0.0
    return 0.0


def limit_support(reading: Candidate, exit_ages: np.ndarray) -> float:
    limit = reading.profiles.get("truncated_at")
    if limit is None or reading.points["truncated_at"] >= SURE:
        return 0.0
    return OUT_OF_ORDER if np.any(limit.values < exit_ages) else 0.0


def are_paired(first: Profile, second: Profile) -> bool:
    """Whether the headers are a pair, as start and stop are, or time and time2, or age at entry and age."""
    opens, closes = first.words - second.words, second.words - first.words
    if opens & v.OPENING and closes & v.CLOSING:
        return bool(opens & _DIGITS) == bool(closes & _DIGITS)
    if "0" in opens:
        return bool(second.words & (first.words | {"t", "time"}))
    return (closes == {"2"} and not opens) or (second.words == {"age"} and not closes and bool(opens & v.OPENING))


def often(faults: np.ndarray) -> bool:
    return bool(np.mean(faults) > TOLERATED)
