"""The layouts of life data, and how well a table's values suit each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import DataError
from . import consistency as fit, vocabulary as v
from .ages import closed_bounds
from .candidates import END_DATES, OF_SERVICE, Candidate, Layout, Survey
from .evidence import LIKELY, NAMED, SURE, SUSPECT
from .options import option
from .status import FAILED, UNKNOWN

_COUNTED = 3.0
_OPEN_ENDED = 4.0
_SAME_STEM = 4.0
_PERIODS = 12.0


def propose(survey: Survey) -> list[Candidate]:
    """Every reading that agrees with the options, best first."""
    options = survey.options
    given = set(survey.named) | {role for role in options.names if not options.declines(role)}
    stopped = "runout" in given
    given -= {"runout"}
    given |= {"status"} if options.failed is not None else set()
    given |= {"shipped"} if options.warranty else set()
    layouts = [layout for layout in LAYOUTS if given <= {*layout.required, *layout.optional}]
    if options.declines("status"):  # every unit failed
        layouts = [layout for layout in layouts if "status" in layout.optional] or layouts
    if survey.table.is_own and set(survey.named) >= {"lower", "upper"}:
        limits = any(points >= SURE for _, points in survey.ranked("truncated_at"))
        own = tuple(role for role in _PER_ROW if role in {*given, *OF_SERVICE} or (role == "truncated_at" and limits))
        layouts = [Layout("bounds", ("lower", "upper"), own, lambda *_: 0.0)]
    if stopped and not (layouts := [layout for layout in layouts if layout.name == "times"]):
        raise DataError(f"{option('runout')} needs one time for each row, and no intervals, dates or tallies.")
    found = [candidate for layout in layouts for candidate in survey.candidates(layout)]
    found += [rival for candidate in found for rival in _with_runouts(candidate, survey)]
    if not found:
        raise DataError(_why_none(layouts, survey))
    return sorted(found, key=lambda candidate: -candidate.score)


def _with_runouts(reading: Candidate, survey: Survey) -> Iterator[Candidate]:
    """The rival to a reading in which every unit failed, if its largest time looks like the limit of a test."""
    if reading.layout.name != "times" or {"status", "runout"} & {*reading.profiles, *survey.options.names}:
        return
    time = reading.profiles["time"]
    if not time.marked and (points := fit.runout_support(reading)) > fit.IMPOSSIBLE:
        limit = np.format_float_positional(time.numbers.max(), trim="-")
        doubt = f"There is no status, and several units share the largest time, {limit}, as run-outs do."
        yield replace(reading, runout=limit, score=reading.score + points, doubts=reading.doubts | {"runout": doubt})


def _why_none(layouts: list[Layout], survey: Survey) -> str:
    options, listing = survey.options, survey.table.listing
    if options.warranty:
        return (
            "This is not a warranty table, which has a row for each shipment, a column of units shipped, and a "
            f"column of returns for each period; only such a table takes exact=True (--exact) or "
            f"{option('warranty')}. {listing}"
        )
    ways = (
        f"{option('time')}, with {option('entry')} for ages at which watching began; or {option('lower')} and "
        f"{option('upper')} for intervals; or {option('start')} and {option('end')} for dates"
    )
    if not layouts:
        return f"These options do not go together. Give the ages in one way only: {ways}."
    if (
        options.failed is not None
        and "status" not in survey.named
        and (options.declines("status") or not survey.ranked("status"))
    ):
        return f"{option('failed', options.failed)} needs a status column. Name it: {option('status')}."
    lacking = [role for role in layouts[0].required if role not in survey.named]
    if layouts[0] is not LAYOUTS[0] and lacking:
        return f"These options also need {' and '.join(map(option, lacking))}. {listing}"
    return f"Cannot tell which column holds the times. {listing} Give {ways}."


def _times(reading: Candidate, survey: Survey) -> float:
    """A time for each row, with any status, and any entry before it."""
    time, status = reading.profiles["time"], reading.profiles.get("status")
    if status and time.marked and reading.points["status"] < LIKELY and survey.options.failed is None:
        return fit.IMPOSSIBLE
    if not (status or time.marked or reading.runout) and time.words & v.UNFAILED - {"running", "survived"}:
        reading.doubts["status"] = f"The header {time.name!r} speaks of units that did not fail, with no status."
    if status and time.words & v.INSPECTION and reading.kinds is not None and np.any(reading.kinds == FAILED):
        reading.doubts["time"] = f"Units found failed at {time.name!r} may have failed earlier (left censored)."
    support = fit.status_support(reading, time) + fit.entry_support(reading, survey, time.values)
    if status and time.words & status.words - v.FAILURE - v.UNFAILED - v.UNITS - v.TIME:
        support += _SAME_STEM  # pgtime goes with pgstat
    fit.doubt_unnamed_time(reading, survey, support)
    support += fit.status_coding(reading, survey)
    gaps = float(np.mean(np.isnan(time.values)))
    support += fit.MISMATCHED if gaps > fit.TOLERATED else -gaps
    return support + fit.limit_support(reading, time.values) + fit.count_support(reading, survey)


def _bounds(reading: Candidate, survey: Survey) -> float:
    """Two ends of an interval, with or without an indicator."""
    low, high = reading.profiles["lower"], reading.profiles["upper"]
    kinds = np.full(len(low.values), UNKNOWN) if reading.kinds is None else reading.kinds
    lower, upper, clash = closed_bounds(low.values, high.values, kinds, low.name)
    open_ends = np.isinf(closed_bounds(low.values, high.values, np.zeros_like(kinds), low.name)[1])
    if "status" in reading.points and "status" not in survey.named and _needs_no_status(reading, survey, open_ends):
        return fit.IMPOSSIBLE
    if reading.points["upper"] < 0 and reading.points["lower"] <= NAMED and not low.bare:
        return fit.IMPOSSIBLE  # "left" beside a plain time is more likely a side of the body or the car
    if low.bare and "lower" not in survey.named:
        reading.doubts["lower"] = "The columns have no headers."
    points = (
        fit.status_coding(reading, survey)
        + fit.entry_support(reading, survey, upper)
        + fit.limit_support(reading, upper)
        + fit.frequency_support(reading, survey)
    )
    points += _COUNTED if reading.points.get("count", 0) >= NAMED else 0  # intervals mostly come with counts
    if fit.often(upper < lower):
        return points + fit.OUT_OF_ORDER
    if "status" not in reading.profiles and any(
        p.status_words for p, found in survey.ranked("status") if found > NAMED
    ):
        points += fit.STATUS_LEFT_OUT  # a contradiction is an error to correct, and no reason to drop the indicator
    points += fit.CONTRADICTED if clash.any() else 0
    # Numbers in the headers pair two columns, but "start" and "end" pair ages at entry and exit just as well.
    points += fit.PAIRED if high.words & {"1", "2"} and fit.are_paired(low, high) else 0
    worded = min(reading.points["lower"], reading.points["upper"]) >= LIKELY
    return points + (_OPEN_ENDED if worded and np.isinf(upper).any() else 0)


def _needs_no_status(reading: Candidate, survey: Survey, open_ends: np.ndarray) -> bool:
    """Bounds say for themselves who failed, so only a header casts doubt, and open ends leave little of that."""
    status, points = reading.profiles["status"], reading.points["status"]
    if survey.options.failed is not None:
        return False
    if status.empty or points < SUSPECT:
        return True
    codes = status.probe.distinct[1]
    repeats_them = len(set(codes[open_ends])) == 1 and not set(codes[open_ends]) & set(codes[~open_ends])
    return bool(open_ends.any()) and not status.status_words and (points < SURE or repeats_them)


def _dates(reading: Candidate, survey: Survey) -> float:
    """A date in service, and dates of failure or removal."""
    ends = [role for role in END_DATES if role in reading.profiles]
    gaps = any(reading.profiles[role].column.missing.any() for role in ends)
    if "status" in reading.points and reading.points["status"] < LIKELY and gaps and survey.options.failed is None:
        return fit.IMPOSSIBLE
    asked_for = bool({"start", "end", "as_of"} & set(survey.options.names))
    if reading.points["start"] < (0 if asked_for else NAMED):
        reading.doubts["start"] = "No header says which dates are those in service."
    if reading.points.get("end", 0) < 0:
        reading.doubts["end"] = "No header says which dates are those of failure or removal."
    return fit.status_coding(reading, survey) + fit.count_support(reading, survey) + (0 if ends else fit.OUT_OF_ORDER)


def _inspections(reading: Candidate, survey: Survey) -> float:
    """Units looked at once: at each age, two of the numbers inspected, found failed and passed."""
    time, inspected, failures, passed = map(reading.profiles.get, ("time", "inspected", "failures", "passed"))
    points = _stacked(reading, survey)
    if inspected and reading.points["inspected"] < SURE:
        reading.doubts["inspected"] = f"{inspected.name!r} may count units looked at once, or those still at risk."
    if passed and not inspected and passed.words & v.SURVIVAL - {"unfailed"}:
        reading.doubts["passed"] = f"{passed.name!r} may count other units on each row, or the same ones again."
    if failures and reading.points["failures"] < 0:
        reading.doubts["failures"] = f"{failures.name!r} may count the units found failed, or something else."
    if inspected and (part := failures or passed):
        return points + (fit.OUT_OF_ORDER if fit.often(part.values > inspected.values) else 0)
    if passed:
        return points
    # With only a flag for a failure, each row is one unit.
    if not (time and failures and failures.flags and (time.words & v.INSPECTION or "failures" in survey.named)):
        return fit.IMPOSSIBLE
    return points + fit.PAIRED


def _tallies(reading: Candidate, survey: Survey) -> float:
    """Numbers of failures and of suspensions, at each time or in each interval."""
    suspensions = reading.profiles["suspensions"]
    if "suspensions" not in survey.named and not suspensions.words & v.UNFAILED:
        return fit.IMPOSSIBLE
    # Flags that are both 0 on some line mark a unit in service, since a table of counts would not list that time.
    failures = reading.profiles.get("failures")
    flags = failures and failures.flags and suspensions.flags and np.any(failures.values + suspensions.values == 0)
    if flags and "suspensions" not in survey.named and "time" in reading.profiles:
        return fit.IMPOSSIBLE
    # With no column of failures, each row is one failure of a progressive test, where often no unit is taken off.
    progressive = suspensions.tallies and (not suspensions.positive or suspensions.words & v.REMOVAL)
    if reading.points.get("failures", 0) < 0 or not (
        "failures" in reading.points or progressive or "suspensions" in survey.named
    ):
        return fit.IMPOSSIBLE
    if "lower" in reading.profiles or "failures" not in reading.profiles or suspensions.words & v.SURVIVAL:
        where = "in the middle of each interval" if "lower" in reading.profiles else "at each time"
        reading.doubts["suspensions"] = f"{suspensions.name!r} may count the working units taken off {where}."
    if "lower" in reading.profiles:
        return _COUNTED + _stacked(reading, survey)
    return _stacked(reading, survey)


def _side_by_side(reading: Candidate, survey: Survey) -> float:
    """A list of times of failure, beside one of times of suspension."""
    profiles = reading.profiles
    failed, running = profiles["time"], profiles["suspension_time"]
    points = LIKELY
    uncertain = not running.words & (v.SUSPENSION | v.SURVIVAL | v.TIME | v.TIME_UNITS)
    if not failed.words & (v.FAILURE | {"ttf"}) or failed.words & v.UNFAILED or uncertain:
        reading.doubts["suspension_time"] = f"{running.name!r} may list the times of other units, which did not fail."
        points = fit.CONTRADICTED
    one_a_row = not np.any(~failed.probe.missing & ~running.probe.missing)
    offsets = []
    for role, times in [("count", failed), ("suspensions", running)]:
        if count := profiles.get(role):
            shared = role == "count" and one_a_row and "suspensions" not in profiles and not count.probe.missing.any()
            offsets.append(count.place - times.place)
            points += fit.AGREES if offsets[-1] == 1 else 0
            points += 0 if shared or np.array_equal(count.values > 0, ~times.probe.missing) else fit.MISMATCHED
    points += fit.PAIRED if len(offsets) == 2 and offsets[0] == offsets[1] else 0
    return points + (0 if one_a_row else fit.status_left_out(reading, survey))


def _warranty(reading: Candidate, survey: Survey) -> float:
    """A row for each shipment, and a column of returns for each period."""
    places, shipped = survey.period_places, reading.profiles["shipped"]
    if len(places) < (1 if survey.options.warranty else 2) or shipped.place in places:
        return fit.IMPOSSIBLE
    if reading.points["shipped"] < 0:
        if shipped.place > places[0]:
            return fit.IMPOSSIBLE
        if not (survey.options.warranty or shipped.bare):
            return fit.NOT_UNDERSTOOD
    # Beside a column of ages, the periods are covariates. A column that counts 1, 2, 3 only labels the shipments.
    ages = (p for p, points in survey.ranked("time") if points > NAMED and not p.row_number and p.place not in places)
    return (0 if any(ages) else _PERIODS) + 2 * fit.status_left_out(reading, survey, places)


def _stacked(reading: Candidate, survey: Survey) -> float:
    """What the layouts that count failed and running units on one row share."""
    if "time" not in reading.profiles:
        return fit.status_left_out(reading, survey)
    time = reading.profiles["time"].values
    fit.doubt_unnamed_time(reading, survey, 0.0)
    return (
        fit.status_left_out(reading, survey)
        + fit.entry_support(reading, survey, time)
        + fit.limit_support(reading, time)
    )


_PER_ROW = ("status", "count", "entry", "truncated_at", "cause", *OF_SERVICE)
_WATCHING = ("entry", "truncated_at", "cause")
LAYOUTS = [
    Layout("times", ("time",), _PER_ROW, _times),
    Layout("bounds", ("lower", "upper"), _PER_ROW, _bounds),
    Layout("dates", ("start",), (*END_DATES, "as_of", *_PER_ROW), _dates),
    Layout("inspections", ("time", "inspected", "failures"), _WATCHING, _inspections),
    Layout("inspections", ("time", "inspected", "passed"), _WATCHING, _inspections),
    Layout("inspections", ("time", "failures", "passed"), _WATCHING, _inspections),
    Layout("inspections", ("time", "failures"), _WATCHING, _inspections),
    Layout("tallies", ("time", "suspensions"), ("failures", *_WATCHING), _tallies),
    Layout("tallies", ("lower", "upper", "failures", "suspensions"), _WATCHING, _tallies),
    Layout("side by side", ("time", "suspension_time"), ("count", "suspensions", *_WATCHING), _side_by_side),
    Layout("warranty", ("shipped",), (), _warranty),
]
