"""The periods of a warranty table, however they are labelled, as places on one line of time."""

import calendar
import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .dates import EPOCH, days_of
from .vocabulary import MONTHS, words

_WEEK = words("w wk week weeks cw kw")
_QUARTER = words("q qtr quarter")
_FILLERS = (
    _WEEK
    | _QUARTER
    | words(
        "return returns returned ret failures failed claims shipped in of after service age period p x m mo mos mis "
        "month months y yr year years fy st nd rd th"
    )
)
_YEARS = range(1900, 2200)
_IN_A_YEAR = {"month": 12, "quarter": 4}
_SHORTEST_MONTH = 28


@dataclass(frozen=True)
class Timeline:
    unit: str
    """`day`, `week`, `month`, `quarter`, `year`, or `number` for periods that are only counted."""
    places: np.ndarray
    has_years: bool = True
    dayfirst: bool | None = None
    """The order in which dates were read, where it matters."""

    def label(self, place: int) -> str:
        """A name for a period that the table does not name."""
        if self.unit in ("day", "week"):
            return str(dt.date.fromordinal(place * 7 + 1) if self.unit == "week" else EPOCH + dt.timedelta(place))
        if self.unit not in _IN_A_YEAR:
            return str(place)
        year, part = divmod(place, _IN_A_YEAR[self.unit])
        if self.unit == "quarter":
            return f"{year} Q{part + 1}" if self.has_years else f"Q{part + 1}"
        return f"{year}-{part + 1:02}" if self.has_years else calendar.month_abbr[part + 1]

    def aligned(self, shipments: "Timeline") -> "Timeline":
        """These periods of return, in the years of the shipments where either has none."""
        if self.has_years and shipments.has_years:
            return self
        cycle = _IN_A_YEAR[self.unit]
        # Returns begin about when shipments do, and at most a period earlier.
        years = (self.places.min() - shipments.places.min() + 1) // cycle
        return replace(self, places=self.places - years * cycle)


def is_period(label: str) -> bool:
    return _period(label, dayfirst=True) is not None or _period(label, dayfirst=False) is not None


def period_places(names: Sequence[str]) -> list[int]:
    """Which of the headers are a run of periods, rising or falling."""
    places = [place for place, name in enumerate(names) if is_period(name)]
    line = timeline([names[place] for place in places])
    if line is None:
        return []
    steps = np.diff(line.places)
    # Numbers that leap are data. A gap in a calendar is a fault of the table, to be reported.
    regular = line.unit != "number" or np.median(np.abs(steps)) <= 1.5 if len(steps) else True
    return places if regular and (np.all(steps > 0) or np.all(steps < 0)) else []


def timeline(labels: Sequence[str], like: Timeline | None = None) -> Timeline | None:
    """The labels' periods, or `None` if they are not all of one kind. Dates are read as those of `like` were."""
    unit = like.unit if like else None
    lines = []
    for dayfirst in (True, False):
        periods = [period for label in labels if (period := _period(label, dayfirst))]
        if len(periods) == len(labels) and len({(kind, dated) for kind, _, dated in periods}) == 1:
            kind, _, dated = periods[0]
            line = Timeline(kind, np.array([place for _, place, _ in periods]), dated, dayfirst)
            lines.append(_as_months(line, unit) if kind == "day" else line if dated else _unwrapped(line))
    if len(lines) == 2 and np.array_equal(lines[0].places, lines[1].places):
        return replace(lines[0], dayfirst=None)

    def oddness(line: Timeline) -> tuple[bool, bool, int, int]:
        """01/07/2010 and 01/08/2010 are more likely two months than two days."""
        swapped = like is not None and like.dayfirst not in (None, line.dayfirst)
        return swapped, line.unit != (unit or "month"), -len(np.unique(line.places)), int(np.ptp(line.places))

    return min(lines, key=oddness, default=None)


def _as_months(days: Timeline, unit: str | None) -> Timeline:
    gaps = np.diff(np.unique(days.places))
    four_weekly = len(gaps) > 1 and np.all(gaps == _SHORTEST_MONTH)
    if unit == "month" or (unit is None and np.all(gaps >= _SHORTEST_MONTH) and not four_weekly):
        months = days.places.astype("datetime64[D]").astype("datetime64[M]").astype(int)
        return replace(days, unit="month", places=months + 12 * EPOCH.year)
    return days


def _unwrapped(line: Timeline) -> Timeline:
    """Nov, Dec, Jan run on into the next year, or back into the last if that is the shorter way."""
    cycle, steps = _IN_A_YEAR[line.unit], np.diff(line.places)
    steps = min(steps % cycle, -(-steps % cycle), key=lambda way: abs(way.sum()))
    return replace(line, places=line.places[0] + np.r_[0, np.cumsum(steps)].astype(int))


def _period(label: str, dayfirst: bool) -> tuple[str, int, bool] | None:
    """The label's unit, its place in that unit, and whether that is free of a missing year."""
    parts = re.findall(r"[0-9]+|[^\W\d_]+", label[:60].lower())
    if MONTHS.keys().isdisjoint(parts) and not any(map(str.isdecimal, parts)):
        return None
    if not np.isnan(day := days_of(label)[0 if dayfirst else 1]):
        return "day", int(day), True
    months = [MONTHS[part] for part in parts if part in MONTHS]
    digits = [part for part in parts if part.isdecimal()]
    if len(digits) == 1 and len(digits[0]) == 6:
        digits = [digits[0][:4], digits[0][4:]]
    foreign = set(parts) - _FILLERS - set(MONTHS) - set(digits) or set(label) & set("+<>%")
    if foreign or len(months) + len(digits) > 2 or len(months) > 1 or any(len(part) > 4 for part in digits):
        return None
    numbers = [int(part) for part in digits]
    years = [number for number in numbers if number in _YEARS]
    if months:
        year = (years or [2000 + number for number in numbers] or [0])[0]
        return "month", 12 * year + months[0] - 1, bool(numbers)
    if "x" in parts and not years:  # R writes 2010-07 as X2010.07, but x1 is a covariate
        return None
    if len(numbers) == 1:
        if _QUARTER.intersection(parts) and 1 <= numbers[0] <= 4:
            return "quarter", numbers[0] - 1, False
        return "year" if years else "number", numbers[0], True
    if years:
        return _part_of_year(years[0], sum(numbers) - years[0], set(parts))
    if _QUARTER.intersection(parts) or "/" in label:  # Q3 24, 07/24
        return _part_of_year(2000 + numbers[1], numbers[0], set(parts))
    return ("number", numbers[1], True) if "-" in label and numbers[1] == numbers[0] + 1 else None


def _part_of_year(year: int, part: int, parts: set[str]) -> tuple[str, int, bool] | None:
    if parts & _WEEK:
        return ("week", dt.date.fromisocalendar(year, 1, 1).toordinal() // 7 + part - 1, True) if part <= 53 else None
    unit = "quarter" if parts & _QUARTER else "month"
    return (unit, _IN_A_YEAR[unit] * year + part - 1, True) if 1 <= part <= _IN_A_YEAR[unit] else None
