"""What makes a row impossible."""

from collections.abc import Iterable

import numpy as np

from .errors import DataError

Problem = tuple[np.ndarray, str]
"""A boolean mask of the rows at fault, and what is wrong with them."""

_ROWS_LISTED = 20
_LARGEST_COUNT = 2.0**53


def row_problems(
    lower: np.ndarray, upper: np.ndarray, count: np.ndarray, entry: np.ndarray, truncated_at: np.ndarray
) -> list[Problem]:
    """Every rule that a row must keep, with the rows that break it."""
    with np.errstate(invalid="ignore"):
        negative = (lower < 0) | (upper < 0)
        fractional = (count != np.floor(count)) & ~np.isnan(count)
    left_censored = (lower == 0) & np.isfinite(upper) & (upper > 0)
    late = np.where(left_censored, entry >= upper, entry > lower) & (entry > 0)
    limited, running = truncated_at < np.inf, np.isposinf(upper)
    return [
        (np.isnan(lower) | np.isnan(upper), "the time is missing; fill it in or remove the row"),
        (negative, "the time is negative; times are ages, counted from 0"),
        (np.isposinf(lower), "the time is infinite; give the age at which the unit was last seen running"),
        (
            (lower == 0) & (upper == 0) & (count != 0),
            "a failure at time 0; if it was found failed at the first check, "
            "record it as left censored at that check's time",
        ),
        ((upper < lower) & ~negative, "upper is below lower; swap or correct them"),
        (np.isnan(count), "the count is missing; give the number of units"),
        (fractional, "the count is fractional; give a whole number of units"),
        (count < 0, "the count is negative; give the number of units"),
        (count > _LARGEST_COUNT, "the count is too large to hold exactly"),
        (np.isnan(entry), "the entry time is missing; give 0 for a unit watched from new"),
        (entry < 0, "the entry time is negative; give the age at which watching began"),
        (late & ~negative, "entry is after exit; give both as ages of the unit"),
        (
            limited & running,
            "a running unit cannot be right truncated, since truncated_at says that only units that failed by "
            "then are recorded; clear its truncated_at, and that of the failures too if survivors are recorded",
        ),
        (
            limited & ~running & (truncated_at < upper),
            "truncated_at is before the failure; give the greatest age at which it would have been recorded",
        ),
        (
            limited & (truncated_at >= upper) & (truncated_at <= entry) & (entry > 0) & ~late,
            "truncated_at must be above entry; give both as ages of the unit",
        ),
    ]


def successive_rows(
    code: np.ndarray, entry: np.ndarray, lower: np.ndarray, upper: np.ndarray, count: np.ndarray, repaired: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each row that another of its unit follows, and that other. Rows with a negative `code` stand alone."""
    order = np.lexsort([np.isfinite(upper) != repaired, lower, entry, code])
    order = order[(code[order] >= 0) & (count[order] != 0)]
    follows = np.flatnonzero(np.diff(code[order]) == 0)
    return order[follows], order[follows + 1]


def history_problems(
    code: np.ndarray, entry: np.ndarray, lower: np.ndarray, upper: np.ndarray, count: np.ndarray, repaired: bool = False
) -> list[Problem]:
    """Every rule that the rows of one unit must keep to be one life, or one history of repairs."""
    earlier, later = successive_rows(code, entry, lower, upper, count, repaired)
    faults = [
        (np.isfinite(upper[earlier]) & (not repaired), "has a row after its failure; for repairs, use lz.read_repairs"),
        (entry[later] < lower[earlier], "has rows that overlap; give each row's first age as its entry"),
        (count[later] != count[earlier], "has rows whose counts differ; give each unit a label of its own"),
    ]
    return [(np.isin(np.arange(len(code)), [earlier[pairs], later[pairs]]), text) for pairs, text in faults]


def raise_problems(problems: Iterable[Problem], numbers: np.ndarray | None = None, noun: str = "row") -> None:
    """Raise one `DataError` for all the problems. Rows count from 1 unless `numbers` says otherwise."""
    found = []
    for mask, cause in problems:
        if mask.any():
            rows = np.flatnonzero(mask)
            shown = rows[:_ROWS_LISTED] + 1 if numbers is None else numbers[rows[:_ROWS_LISTED]]
            more = f" and {rows.size - _ROWS_LISTED:,} more" if rows.size > _ROWS_LISTED else ""
            found.append(
                (rows[0], f"{', '.join(f'{noun} {number}' for number in dict.fromkeys(shown))}{more}: {cause}")
            )
    if found:
        raise DataError("\n".join(text for _, text in sorted(found)))
