"""A warranty table (a Nevada chart) as life data."""

from dataclasses import dataclass

import numpy as np

from ..errors import DataError, warn
from ..lifedata import LifeData
from ..provenance import Reading
from ..warranty import Warranty
from .chart import Chart, find_chart
from .numbers import NumberReader
from .options import length_option, listed
from .periods import Timeline, is_period, timeline
from .table import Column

_CONVENTIONS = {
    False: "A return in the 3rd period after shipping failed at an age from 2 to 3; exact=True puts it at 3.",
    True: "A return in the k-th period after shipping failed at exactly k (exact=True).",
}
_TELLING_BLANKS = 3
"""This many blank cells, all at the ends of rows, look like the end of a warranty and not like zeros."""
_TELLING_RISES = 15
"""Returns that never fall in this many steps look like running totals."""
_TELLING_CHANCE = 1e-3
"""Zeros that are less likely than this look like the end of a warranty."""
_STEEP_FALL = 0.25
"""How the rate of return may fall from one period to the next, where the table cannot show it."""
_LONGEST = 10_000


@dataclass(frozen=True)
class _Clock:
    """When things happened, in periods."""

    shipped: np.ndarray
    """The period at whose end each shipment began service."""
    ages: np.ndarray
    """Each cell's period of service: 1 for the first."""
    present: int
    names: dict[int, str]
    note: str


def read_triangle(shipped: Column, numbers: NumberReader, exact: bool, length: float | None) -> LifeData:
    chart = find_chart(shipped, numbers)
    units, returns = np.nan_to_num(chart.cells[:, 0]), np.nan_to_num(chart.cells[:, 1:])
    unknown = np.isnan(chart.cells[:, 0]) & returns.any(axis=1)
    chart.refuse([(_in_column_0(chart, unknown), "the number of units shipped is missing; fill it in")])
    cover = length or np.inf
    clock = _clock(chart, cover)
    _check_returns(chart, clock, units, returns, cover)
    age = clock.present - clock.shipped
    seen_until = np.minimum(age, np.minimum(clock.ages.max(axis=1), cover))
    watched = (clock.ages > 0) & (clock.ages <= seen_until[:, None]) & (units > 0)[:, None]
    if length is None:
        _check_no_end(chart, watched, clock.ages)
    _report_shape(chart, watched, clock.ages, length)
    labels = np.array(chart.labels or [str(row + 1) for row in range(len(units))])
    if (future := (age < 0) & (units > 0)).any():
        warn(f"Left out the shipments {listed(labels[future].tolist())}, which come after the last period of returns.")

    row, column = np.nonzero(returns)
    failed_by = clock.ages[row, column]
    survivors = units - returns.sum(axis=1)
    running = np.flatnonzero((survivors > 0) & (age >= 0))
    first = max(clock.shipped[age >= 0].min(initial=clock.present) + 1, 0)
    by_period = np.zeros((len(units), clock.present - first + 1), dtype=int)
    by_period[row, clock.shipped[row] + failed_by - first] = returns[row, column]
    periods = [clock.names[period] for period in range(first, clock.present + 1)]
    past = age >= 0
    notes = [clock.note, _CONVENTIONS[exact]]
    if cover < np.inf:
        notes.insert(1, f"The warranty ends at age {cover:g}, and nothing is known of a unit after that.")
    elif np.any(seen_until[running] < age[running]):
        notes.insert(1, f"The table stops at age {clock.ages.max()}, which was not read as the end of the warranty.")
    return LifeData(
        np.r_[failed_by if exact else failed_by - 1, seen_until[running]],
        np.r_[failed_by, np.full(len(running), np.inf)],
        count=np.r_[returns[row, column], survivors[running]],
        columns={other.name: numbers.kept(other)[np.r_[row, running]] for other in chart.others},
        reading=Reading(chart.roles, [other.name for other in chart.others], notes),
        warranty=Warranty(
            labels[past].tolist(),
            units[past].astype(int).tolist(),
            periods,
            by_period[past].tolist(),
            exact,
            length=int(cover) if cover < np.inf else None,
            ages=age[past].tolist(),
        ),
    )


def _clock(chart: Chart, cover: float) -> _Clock:
    periods = timeline(chart.periods)
    if periods is None:
        raise DataError(f"The periods of return are not all dates, months or numbers: {listed(chart.periods)}.")
    step = _step(periods)
    if (gaps := np.flatnonzero(np.abs(np.diff(periods.places)) != step)).size:
        raise DataError(
            f"The periods {listed(chart.periods[gaps[0] : gaps[0] + 2])} do not follow each other. Give every "
            "period once, with 0 where nothing came back."
        )
    shipments = _shipments(chart, None if periods.unit == "number" else periods)
    if periods.unit == "number" and _counts_from_shipping(chart):
        return _by_age(chart, periods, shipments)
    return _by_calendar(chart, periods, shipments, step, cover)


def _step(line: Timeline) -> int:
    """The length of a period in the line's unit: dates may mark weeks, and months quarters or years."""
    gaps = np.diff(np.unique(line.places))
    common = int(np.gcd.reduce(gaps)) if len(gaps) else 1
    return common if line.unit == "day" or (line.unit == "month" and common in (3, 6, 12)) else 1


def _shipments(chart: Chart, like: Timeline | None) -> Timeline | None:
    if chart.labels is None:
        return None
    line = timeline(chart.labels, like)
    odd = np.array([not is_period(label) for label in chart.labels])
    if line is None and odd.mean() <= 0.5:
        text = f"write this shipment's period in the same way as the others ({listed(chart.labels, 4)})"
        chart.refuse([(_in_column_0(chart, odd if odd.any() else np.arange(len(odd)) == 0), text)])
    if line and np.ptp(line.places) > _LONGEST * _step(line):
        raise DataError(f"The shipments span more than {_LONGEST:,} periods. Check {listed(chart.labels)}.")
    return line


def _counts_from_shipping(chart: Chart) -> bool:
    """Whether numbered columns are periods since shipping. Later shipments then lack the last, not the first."""
    returns = chart.cells[chart.cells[:, 0] > 0, 1:]
    # A staircase is a calendar, even if the end of a warranty leaves more blanks after it than before.
    if len(returns) > 2 and np.array_equal(np.isnan(returns).argmin(axis=1), np.arange(len(returns))):
        return False
    for filled in (~np.isnan(returns), returns > 0):
        rows = filled[filled.any(axis=1)]
        early, late = rows.argmax(axis=1).sum(), rows[:, ::-1].argmax(axis=1).sum()
        # In a calendar, only the first shipment can have returns in the first period.
        if (returns[:, 0] > 0).sum() > 1 or early != late:
            return bool((returns[:, 0] > 0).sum() > 1 or late > early)
    if len(returns) > 1 and np.any(returns > 0):
        raise DataError(
            f"The columns {listed(chart.periods)} could be calendar periods or periods since shipping. Write 0 where "
            "nothing came back, and leave blank the cells in which a shipment was not in service."
        )
    return True


def _by_calendar(chart: Chart, periods: Timeline, shipments: Timeline | None, step: int, cover: float) -> _Clock:
    returns, live = chart.cells[:, 1:], chart.cells[:, 0] > 0
    note = "The columns are calendar periods"
    if shipments and shipments.unit == periods.unit:
        periods = periods.aligned(shipments)
        shipped = (shipments.places - periods.places.min()) // step
    elif shipments and "number" not in (shipments.unit, periods.unit):
        raise DataError(f"The shipments are by {shipments.unit} and the returns by {periods.unit}. Give both by one.")
    else:
        shipped = _in_order(chart, shipments) - 1
        note += ", and the first shipment came just before the first of them"
    when = (periods.places - periods.places.min()) // step
    own = (when == shipped[:, None]) & live[:, None]
    # A table that has a cell for every shipment's own period counts that period as the first.
    if shipped[live].min(initial=0) >= 0 and np.any(returns[own] > 0) and not np.isnan(returns[own]).any():
        shipped = shipped - 1
        note += _same_period()
    text = "the returns begin later than this shipment's service; add the missing periods, with 0 if none came back"
    chart.refuse([(_in_column_0(chart, live & (shipped < -1)), text)])
    filled = ~np.isnan(returns).all(axis=0) | (when > shipped[live].max(initial=-1) + cover)
    present = int(when[filled].max() if filled.any() else when.max())
    if present < when.max():
        empty = [name for name, period in zip(chart.periods, when, strict=True) if period > present]
        warn(f"The periods {listed(empty)} are blank, and were read as still to come. If they are past, write 0.")
    names = dict(zip(when.tolist(), chart.periods, strict=True))
    return _Clock(shipped, when - shipped[:, None], present, names, note + ".")


def _by_age(chart: Chart, periods: Timeline, shipments: Timeline | None) -> _Clock:
    returns, live = chart.cells[:, 1:], chart.cells[:, 0] > 0
    ages, note = periods.places, "The columns are periods since shipping"
    if np.any(returns[:, ages == 0] > 0):
        ages, note = ages + 1, note + _same_period()
    if ages.min() > 1:
        raise DataError(f"The periods since shipping begin at {ages.min()}. Add the earlier ones, with 0 if need be.")
    shipped = _in_order(chart, shipments)
    when = shipped[:, None] + ages
    filled = ~np.isnan(returns) & live[:, None]
    present = int(when[filled].max() if filled.any() else ages.max())
    # Zeros that fill the corner of the table stand for periods still to come.
    used = filled.any(axis=0)
    last_return = int(max(when[returns > 0].max(initial=0), ages[used].max(initial=0)))
    if (
        used.any()
        and filled[live][:, used].all()
        and last_return < present
        and (last_return < present - 1 or last_return <= shipped.max() + 1)
    ):
        present = last_return
        warn(
            "The zeros at the ends of the later shipments were read as periods still to come. Leave such cells "
            "blank. If they are past, give the table with a column for each calendar period."
        )
    line = shipments or Timeline("number", shipped)
    names = {period: line.label(int(line.places.min()) + period * _step(line)) for period in range(present + 1)}
    if shipments and chart.labels:
        names |= dict(zip(shipped.tolist(), chart.labels, strict=True))
    return _Clock(shipped, np.broadcast_to(ages, returns.shape), present, names, note + ".")


def _in_order(chart: Chart, shipments: Timeline | None) -> np.ndarray:
    """Each shipment's period, counted from the first. Rows that are not dated follow each other."""
    if shipments is None:
        return np.arange(len(chart.cells))
    return (shipments.places - shipments.places.min()) // _step(shipments)


def _same_period() -> str:
    warn("Units came back in the period in which they were shipped, so that period was read as their first in service.")
    return ", and the period of shipping is the first in service"


def _in_column_0(chart: Chart, rows: np.ndarray) -> np.ndarray:
    return rows[:, None] & (np.arange(chart.cells.shape[1]) == 0)


def _check_returns(chart: Chart, clock: _Clock, units: np.ndarray, returns: np.ndarray, cover: float) -> None:
    total = np.cumsum(returns, axis=1)
    too_many = (total > units[:, None]) & (total - returns <= units[:, None])
    early = (returns > 0) & (clock.ages < 1)
    faults = [
        (early, "a return before shipping; the first period of returns is the one after shipping, so move or clear it"),
        (too_many, "the returns up to here are more than the units shipped; correct either"),
        (
            (returns > 0) & (clock.ages > cover),
            f"a return after the warranty's end at age {cover:g}; give a greater length or, if returns that late "
            "are not all recorded, clear the cell",
        ),
    ]
    chart.refuse([(np.pad(cells, [(0, 0), (1, 0)]), text) for cells, text in faults])


def _check_no_end(chart: Chart, watched: np.ndarray, ages: np.ndarray) -> None:
    """Ask where the returns stop at some age. Read as no returns, those cells would make the product seem better."""
    cells = chart.cells[:, 1:]
    last_filled, last_return = (int(ages[watched & some].max(initial=0)) for some in (~np.isnan(cells), cells > 0))
    beyond, within = watched & (ages > last_filled), cells[watched & (ages <= last_filled)]
    # Blanks tell by themselves only in a table that does not write a blank for 0.
    telling = last_filled and not np.isnan(within).any() and beyond.sum() >= (1 if 0 in within else _TELLING_BLANKS)
    if telling or (last_return and _chance_of_no_more(chart, watched, ages, last_return) < _TELLING_CHANCE):
        end = last_filled if telling else last_return
        raise DataError(
            f"{chart.places[:, 1:][watched & (ages > end)][0]}: no shipment has a return beyond age {end}, as if the "
            f"warranty ended there. If it does, give {length_option(end)}. If later returns would have been "
            f"recorded, and there were none, give {length_option(np.inf)}."
        )


def _chance_of_no_more(chart: Chart, watched: np.ndarray, ages: np.ndarray, last: int) -> float:
    """The chance that the latest returns would all come by the age `last`, had their rate held or gone on falling."""
    returns = np.nan_to_num(chart.cells[:, 1:])
    units = np.where(watched, chart.cells[:, :1] - returns.sum(axis=1, keepdims=True) + returns, 0)
    width = max(last // 4, 1)
    recent = watched & (ages > last - width) & (ages <= last)
    earlier = watched & (ages > last - 2 * width) & (ages <= last - width)
    fall = _STEEP_FALL
    if units[earlier].any():
        # One more early return leans towards a fall, where there are too few to tell.
        ratio = returns[recent].sum() / units[recent].sum() / ((returns[earlier].sum() + 1) / units[earlier].sum())
        fall = min(ratio, 1) ** (1 / width)
    expected = units * fall ** np.maximum(ages - last + width - 1, 0)
    return float((expected[recent].sum() / expected[ages > last - width].sum()) ** returns[recent].sum())


def _report_shape(chart: Chart, in_service: np.ndarray, ages: np.ndarray, length: float | None) -> None:
    """Signs that the cells are not simply the returns of each period."""
    order = np.argsort(ages[0])
    returns, places, in_service = chart.cells[:, 1 + order], chart.places[:, 1 + order], in_service[:, order]
    blank = np.isnan(returns) & in_service
    undated = chart.labels is None or timeline(chart.labels) is None
    filled_later = np.cumsum(~np.isnan(returns)[:, ::-1], axis=1)[:, ::-1] > 0
    if undated and blank.any():
        warn(
            f"The shipments are not dated, so each was read as a period after the last, and the blank at "
            f"{places[blank][0]} as no returns. Label each shipment with its month, date or number."
        )
    elif length is None and (blank & ~filled_later).sum() >= _TELLING_BLANKS and not (blank & filled_later).any():
        warn(
            f"{places[blank][0]} and the other blank cells at the ends of rows were read as no "
            f"returns. If so, write 0. If the warranty had ended, give its length, as in {length_option(12)}."
        )
    rises = np.diff(returns, axis=1)[in_service[:, 1:] & in_service[:, :-1]]
    if len(rises) >= _TELLING_RISES and np.all(rises >= 0) and np.mean(rises > 0) > 0.5:
        warn("No shipment's returns ever fall. If they are running totals, give the returns of each period by itself.")
