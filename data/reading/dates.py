"""Dates as people write them, as days since 1970."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import DataError, warn
from ..validation import Problem
from .options import listed
from .table import Column, Table, mask, matches
from .vocabulary import MONTHS, tokens

_CLOCK = (
    r"(?:T|,?\s+)(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?"
    r"\s*(?P<half>[AaPp])?[Mm]?\s*(?:Z|UTC|(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
)
EPOCH = dt.date(1970, 1, 1)
_YEARS = range(1600, 2200)
# What databases and spreadsheets write for "no date", as they do 9999-12-31.
_NO_DATE = {dt.date(*day) for day in [(1601, 1, 1), (1753, 1, 1), (1899, 12, 30), (1899, 12, 31), (1900, 1, 1)]}
_EXCEL_EPOCH = 25_569
ORDER_OPTIONS = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"


def holds_dates(column: Column, expected: bool = False) -> bool:
    """Whether most of the first cells are dates. Plain numbers count only where dates are expected."""
    expected = expected or "date" in tokens(column.name)
    dates = [(expected or not cell.isdigit()) and not np.isnan(days_of(cell)).all() for cell in column.sample[:30]]
    return sum(dates) > len(dates) / 2


def days_of(cell: str) -> tuple[float, float]:
    """A cell's date less any clock, with the day first and with the month first; NaN where that is no date."""
    return _readings(re.sub(_CLOCK, "", cell[:100]))


def read_dates(
    columns: Sequence[Column], table: Table, dayfirst: bool | None
) -> tuple[list[np.ndarray], list[Problem]]:
    """Each column in days, NaN where missing, with one order of day and month for them all."""
    readings = [_both_orders(column) for column in columns]
    if dayfirst is None:
        dayfirst = _order(columns, readings, table)
    days, problems = [], []
    for column, both in zip(columns, readings, strict=True):
        days.append(both[0 if dayfirst else 1])
        bad = np.isnan(days[-1]) & ~column.missing
        swapped = bad & ~np.isnan(both).all(axis=0)
        order = "day" if dayfirst else "month"
        for rows, what in [(bad & ~swapped, "a date"), (swapped, f"a date with the {order} first")]:
            text = f"{column.name!r} is not {what} ({listed(column.examples(rows), 5)}); write it as 2024-03-31"
            problems.append((rows, text))
        _report_half_converted(column)
    return days, problems


def read_date(text: str, dayfirst: bool | None) -> float | None:
    """One date that the user typed, or `None` if it is not a date."""
    day, month = _both_orders(Column("", pa.array([text.strip()])))[:, 0]
    if np.isnan(day) or np.isnan(month):
        return None if np.isnan(day) and np.isnan(month) else float(np.fmax(day, month))
    if day != month and dayfirst is None:
        raise DataError(f"Day and month could be swapped in {text}. Put the year first, or give {ORDER_OPTIONS}.")
    return float(day if dayfirst else month)


def _order(columns: Sequence[Column], readings: Sequence[np.ndarray], table: Table) -> bool:
    only_day = sum(np.sum(np.isnan(month) & ~np.isnan(day)) for day, month in readings)
    only_month = sum(np.sum(np.isnan(day) & ~np.isnan(month)) for day, month in readings)
    if only_day or only_month:
        return bool(only_day >= only_month)
    for column, (day, month) in zip(columns, readings, strict=True):
        if (swappable := np.abs(day - month) > 0).any():
            raise DataError(
                f"{table.noun} {table.lines[swappable][0]}: day and month could be swapped in "
                f"{column.examples(swappable)[0]} ({column.name!r}), and no date shows which comes first. "
                f"Give {ORDER_OPTIONS}."
            )
    return True


def _report_half_converted(column: Column) -> None:
    """Excel, set for the other order, swaps the dates that it can and leaves the rest as text."""
    if column.typed is not None and (typed := column.typed & ~column.missing).any():
        as_text = matches(column.text, r"^\d\d?[/.-]\d\d?[/.-]\d")
        if as_text.any() and matches(column.text, r"^\d{4}-\d\d-(0\d|1[012])")[typed].all():
            warn(
                f"The column {column.name!r} mixes real dates with text, and no real date is after a 12th. "
                "A spreadsheet may have swapped their days and months: check them."
            )


def _both_orders(column: Column) -> np.ndarray:
    """Days since 1970, shaped (2, rows): with the day first, and with the month first."""
    stamps, codes = column.distinct
    days = pc.replace_substring_regex(stamps, _CLOCK, "").dictionary_encode()
    table = np.array([_readings(day) for day in days.dictionary.to_pylist()]).reshape(-1, 2)
    return (table[days.indices.to_numpy()].T + _time_of_day(stamps))[:, codes]


def _time_of_day(stamps: pa.Array) -> np.ndarray:
    """The clock's share of a day, in UTC where a zone is given."""
    parts = pc.extract_regex(stamps, _CLOCK)

    def text(name: str) -> pa.Array:
        return pc.ascii_lower(pc.struct_field(parts, name).fill_null(""))

    def number(name: str) -> np.ndarray:
        return mask(pc.utf8_lpad(text(name), 1, "0").cast(pa.float64()))

    half, hour = text("half"), number("hour")
    hour = np.where(mask(pc.equal(half, "")), hour, hour % 12 + 12 * mask(pc.equal(half, "p")))
    zone = np.where(mask(pc.equal(text("sign"), "-")), -1, 1) * (number("hours") * 60 + number("minutes"))
    return (hour * 3600 + (number("minute") - zone) * 60 + number("second")) / 86_400


def _readings(text: str) -> tuple[float, float]:
    """A date without a clock, with the day first and with the month first; NaN where that is no date."""
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |(?<=\d)(st|nd|rd|th)\b", "", text[:60].lower())
    if re.fullmatch("[2-7][0-9]{4}", text):  # a spreadsheet's day number
        return (float(int(text) - _EXCEL_EPOCH),) * 2
    if re.fullmatch("[0-9]{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    found = re.fullmatch(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})", text)
    if found and len(found[1]) == 4:
        return (_day(found[1], int(found[3]), found[4]),) * 2
    if found:
        return _day(found[4], int(found[3]), found[1]), _day(found[4], int(found[1]), found[3])
    parts = re.findall(r"\d+|[^\W\d]+", text)
    months, digits = [MONTHS[part] for part in parts if part in MONTHS], [*filter(str.isdecimal, parts)]
    if (len(parts), len(months), len(digits)) == (3, 1, 2):
        day, year = reversed(digits) if len(digits[0]) == 4 else digits
        return (_day(year, months[0], day),) * 2
    return np.nan, np.nan


def _day(year: str, month: int, day: str) -> float:
    number = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 69 else 1900)
    try:
        date = dt.date(number, month, int(day))
    except (ValueError, OverflowError):
        return np.nan
    return float((date - EPOCH).days) if number in _YEARS and date not in _NO_DATE else np.nan
