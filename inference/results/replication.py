"""Data sets that a posterior would have produced, had its units been watched as the real ones were.

The data show when watching ended only for units that outlived it, and the inspections only around each
failure. The rest is filled in from the other units, on the assumption that it does not depend on life.
"""

from collections.abc import Iterator

import numpy as np

from ...data.errors import UsageError
from ...data.lifedata import LifeData
from ...models.arrays import numerics
from ...models.families import Family
from .values import Values

NOT_REPLICABLE = (
    "The rows are right truncated, and the predictive check rests on Kaplan-Meier's and Turnbull's estimates, which "
    "do not allow for that. Use lz.plots.pit or lz.plots.residuals, which do."
)


def replicate(values: Values, data: LifeData, number: int, rng: np.random.Generator) -> Iterator[LifeData]:
    """`number` data sets, each from one draw of `values`, with the units and censoring of `data`.

    The replicates have no causes. Separate groups are replicated one at a time: see `groups`.
    """
    if data.has("truncated"):
        raise UsageError(NOT_REPLICABLE)
    if values.life.labels_given:
        raise UsageError("Separate groups are censored separately. Replicate each of groups(values, data).")
    rows = len(values.coords["row"]) if "row" in values.coords else 1
    draws = numerics.size(values.life) // rows
    if rows == 1:
        data = data.take(np.flatnonzero(data.count)).with_spans_joined()
    for draw in rng.choice(draws, number, replace=number > draws):
        yield _one(numerics.take(values.life, slice(draw * rows, (draw + 1) * rows)), data, rng)


def groups(values: Values, data: LifeData) -> dict[str, tuple[Values, LifeData]]:
    """For separate groups, the lifetime and the units of each group that has any."""
    member = data.possible_causes(values.life.labels)
    return {
        label: (Values(part, values.coords, values.failure), data.replace(count=count))
        for (label, part), count in zip(values.life.components.items(), member.T * data.count, strict=True)
        if count.any()
    }


def _one(life: Family, data: LifeData, rng: np.random.Generator) -> LifeData:
    # Each failed unit needs an end of its own, while a row of running units stays whole however many it holds.
    running = np.flatnonzero(data.rows("running"))
    row = np.r_[running, np.repeat(np.flatnonzero(data.failed), data.count[data.failed])]
    count = np.where(data.failed[row], 1, data.count[row])
    inspected = _inspected(data, row, rng)
    end = _end_of_watch(data, row, inspected, rng)

    with np.errstate(divide="ignore"):
        log_ages = np.log(np.c_[data.entry[row], end])
    at_entry, at_end = numerics.log_survival(numerics.take(life, row), log_ages).T
    chance = np.nan_to_num(-np.expm1(at_end - at_entry), nan=1.0).clip(0, 1)
    failures = rng.binomial(count, chance)
    is_reached = _is_reached(data, row, failures == count)
    count, failures = count * is_reached, failures * is_reached

    unit = np.repeat(np.arange(len(row)), failures)
    hazard = -at_entry[unit] - np.log1p(-chance[unit] * rng.random(len(unit)))
    time = np.empty(0)
    if unit.size:
        log_time = numerics.log_time_at(numerics.take(life, row[unit]), hazard[:, None])[:, 0]
        time = np.exp(log_time.clip(-numerics.LOG_TIME_LIMIT, numerics.LOG_TIME_LIMIT))
        time = time.clip(np.nextafter(data.entry[row[unit]], np.inf), end[unit])
    lower, upper = _as_recorded(data, row[unit], time, end[unit], inspected[unit], rng)

    left = count > failures
    # Units that can never fail and were never taken off are still running at the last age seen.
    last = np.where(np.isinf(end[left]), max(data.time.max(), upper.max(initial=0)), end[left])
    return LifeData(
        np.r_[lower, last],
        np.r_[upper, np.full(len(last), np.inf)],
        count=np.r_[np.ones(len(unit)), (count - failures)[left]],
        entry=data.entry[np.r_[row[unit], row[left]]],
    )


def _is_reached(data: LifeData, row: np.ndarray, has_failed: np.ndarray) -> np.ndarray:
    """For each of `row`: whether its unit is still running then, and has not failed in an earlier row of its own."""
    if data.histories is None:
        return np.ones(len(row), dtype=bool)
    code, failed_from = data.histories.code[row], np.full(data.histories.code.max() + 1, np.inf)
    np.minimum.at(failed_from, code[has_failed], data.entry[row[has_failed]])
    return data.entry[row] <= failed_from[code]


def _inspected(data: LifeData, row: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Whether each unit is seen only at inspections. Running units are so as often as failed ones."""
    exact = data.rows("exact")
    if not data.has("interval"):
        # Beside exact times, left censoring is a limit of detection and not an inspection.
        return np.full(len(row), data.has("left") and not exact.any())
    share = 1 - data.count[exact].sum() / data.failures
    return np.where(data.failed[row], ~exact[row], rng.random(len(row)) < share)


def _end_of_watch(data: LifeData, row: np.ndarray, inspected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    # The end of a row that another follows is not the end of watching.
    end, running = data.time[row], data.rows("running") & data.rows("last")
    if inspected.any() and not data.has("interval"):
        return end  # Each unit was looked at once.
    origin = np.zeros(len(data))
    # Late entrants are often watched for a fixed span, not up to a fixed age.
    if (
        not data.histories
        and running.any()
        and np.std((data.lower - data.entry)[running]) < np.std(data.lower[running])
    ):
        origin = data.entry
    failed = data.failed[row]
    spans = _beyond(data.time - origin, running, data.count, data.entry - origin, row[failed], rng)
    end[failed] = np.maximum(origin[row[failed]] + spans, end[failed])
    return np.where(inspected, np.minimum(end, data.oldest_age), end)


def _beyond(
    time: np.ndarray,
    seen: np.ndarray,
    count: np.ndarray,
    entry: np.ndarray,
    row: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """For each of `row`, a limit at or beyond its time, from the Kaplan-Meier estimate of the limits `seen`.

    Infinite for the mass that the estimate leaves over.
    """
    seen = seen & (count > 0) & (time > entry)
    limits, place = np.unique(time[seen], return_inverse=True)
    events = np.bincount(place, count[seen], len(limits))

    def passed(ages: np.ndarray) -> np.ndarray:
        """The units whose age here is above each limit."""
        cells = np.bincount(np.searchsorted(limits, ages), count, len(limits) + 1)
        return np.cumsum(cells[::-1])[::-1][1:]

    # A unit that failed at a limit says nothing of whether that limit was its own.
    stayed = passed(time) - passed(np.nextafter(entry, np.inf).clip(max=time))
    # A certain event's hazard is large, not infinite, so that later entrants can start beyond it.
    hazard = np.cumsum(np.where(stayed > 0, np.log1p(events / np.maximum(stayed, 1)), 50.0))
    used = np.r_[0.0, hazard][np.searchsorted(limits, time[row])]
    return np.r_[limits, np.inf][np.searchsorted(hazard, used + rng.exponential(size=len(row)))]


def _as_recorded(
    data: LifeData,
    row: np.ndarray,
    time: np.ndarray,
    end: np.ndarray,
    inspected: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The interval in which a failure at `time` would have been recorded, for a unit of each `row`."""
    if not data.has("inexact"):
        return time, time
    entry, left = data.entry[row], data.rows("left")
    if data.has("interval"):
        lower, upper = _between_inspections(data, row, time, end, rng)
        return np.where(inspected, np.maximum(lower, entry), time), np.where(inspected, upper, time)
    if not data.has("exact"):
        return entry, end
    # Limits of detection are right censoring seen in a mirror.
    drawn = -_beyond(-data.time, left, data.count, np.full(len(data), -np.inf), row, rng)
    limit = np.where(left[row], data.upper[row], drawn)
    return np.where(time < limit, entry, time), np.maximum(time, limit)


def _between_inspections(
    data: LifeData, row: np.ndarray, time: np.ndarray, end: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    left, interval = data.rows("left"), data.rows("interval")
    opens, closes = data.watched_lower[left | interval], data.upper[left | interval]
    edges = np.unique(np.r_[0.0, opens, closes])
    if np.all(np.searchsorted(edges, closes) - np.searchsorted(edges, opens) == 1):
        # One schedule for all. Where no failure shows its dates, the running units' last looks do.
        looks = data.lower[data.rows("running")]
        quiet = ~np.isin(np.searchsorted(edges, looks), np.searchsorted(edges, closes))
        edges = np.r_[np.union1d(edges, looks[quiet]), np.inf]
        after = np.searchsorted(edges, time)
        return edges[after - 1], edges[after]
    # Each unit has its own schedule: go on at the pace of its interval, or of another unit's.
    weights = data.count * interval
    donor = np.where(interval[row], row, rng.choice(len(data), len(row), p=weights / weights.sum()))
    pace, anchor = (data.upper - data.lower)[donor], data.time[row]
    step = np.ceil((time - anchor) / pace)
    first = left[row] & (step <= 0)
    lower, upper = anchor + (step - 1) * pace, np.where(first, anchor, anchor + step * pace)
    # No unit is inspected earlier than any in the data was.
    lower, upper = np.where(first | (lower < edges[1]), 0.0, lower), np.maximum(upper, edges[1])
    return np.minimum(lower, time), upper.clip(time, end)
