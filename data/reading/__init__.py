"""Reading life data from the files and tables that people have.

A source becomes a table of text (`sources`) and loses the rows that are not units (`tidying`). Each column is
profiled (`profile`) and scored for each role (`evidence`). Each layout proposes complete readings (`layouts`),
which gain or lose by their values (`consistency`). One rule chooses among them (`decision`, `advice`), and the
winner is turned into rows of `LifeData` (`rows`).
"""

import datetime as dt
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..errors import DataError, collecting_warnings, warn
from ..lifedata import LifeData
from ..threads import exclusively
from .candidates import Survey
from .cautions import cautions
from .decision import decide
from .layouts import propose
from .options import NO_COLUMN, Options, parse_dayfirst, parse_delimiter, parse_length
from .repair_events import speaks_of_repairs
from .repair_logs import repair_data
from .rows import life_data
from .sources import load_table
from .stress_profiles import following
from .table import Table
from .tidying import tidy

__all__ = ["read", "read_repairs", "read_warranty"]


def read(
    source: Any,
    *,
    time: str | None = None,
    status: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    count: str | None = None,
    entry: str | None = None,
    truncated_at: str | None = None,
    cause: str | None = None,
    unit: str | None = None,
    removed: str | None = None,
    failed: Any = None,
    runout: float | str | None = None,
    inspected: str | None = None,
    failures: str | None = None,
    passed: str | None = None,
    suspensions: str | None = None,
    suspension_time: str | None = None,
    shipped: str | None = None,
    exact: bool = False,
    warranty: float | str | None = None,
    start: str | None = None,
    end: str | None = None,
    as_of: str | dt.date | None = None,
    dayfirst: bool | str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    profiles: Any = None,
) -> LifeData:
    """Read life data. Where they are ambiguous, a `DataError` names the options that settle it.

    Parameters
    ----------
    source
        The path of a text file or an Excel workbook, `"-"` for standard input, an open file, a DataFrame (pandas,
        polars or pyarrow), or a list, array or Series of times.
    time, status, lower, upper, count, entry, truncated_at, cause
        Column names, where the headers are not recognised. `"none"` says that there is no such column:
        with `status="none"`, every time is a failure.
    unit
        The column that labels the units, where one has several rows that each cover a span of its life.
        `"none"` makes each row another unit.
    removed
        The column of flags for units that left service without failing. `"none"` keeps every running unit in service.
    failed
        The status value that means failed, or several: a list, or text with commas. The others are still
        running.
    runout
        The limit at which a test stopped: times at or above it are still running.
    inspected, failures, passed
        The columns of units looked at once at each `time`, of those found failed, and of the others. Any two will do.
    suspensions
        The column of numbers of working units taken off, beside `failures` or `suspension_time`.
    suspension_time
        The column of the running units' times, where `time` lists only the failures.
    shipped, exact, warranty
        For a warranty table: the `shipped`, `exact` and `length` of `read_warranty`.
    start, end
        The columns of dates in service, and of failure or removal. Ages are then in days.
    as_of
        The date of the extract, or its column: units without an end date were still running then.
    dayfirst
        Whether 01/02/2024 is 1 February.
    sheet
        A sheet's name, or its position counted from 1.
    encoding, delimiter, decimal
        How a text file is written, such as `"cp1250"`, `";"` and `","`.
    profiles
        For a step-stress test with one row for each unit: a second table, with a row for each step. It has the step's
        `start`, `stop` or `duration`, its conditions and, if there are several profiles, a column that names them,
        which the units' table has too.

    Returns
    -------
    LifeData
        Its `reading` says which column served as what.

    Examples
    --------
    >>> print(lz.read({"Hours": [120, 500], "cens": [0, 1], "Qty": [1, 39]}, failed=0))
    40 units: 1 failed, 39 censored (still running)
    """
    names = dict(time=time, status=status, lower=lower, upper=upper, count=count, entry=entry, cause=cause)
    names |= dict(truncated_at=truncated_at, start=start, end=end, as_of=None if as_of is None else str(as_of))
    names |= dict(inspected=inspected, failures=failures, passed=passed, shipped=shipped)
    names |= dict(suspensions=suspensions, suspension_time=suspension_time, unit=unit, removed=removed)
    names["runout"] = None if runout is None else str(runout)
    options = Options(
        names={role: str(name) for role, name in names.items() if name is not None},
        failed=failed,
        dayfirst=parse_dayfirst(dayfirst),
        sheet=sheet,
        encoding=encoding,
        delimiter=parse_delimiter(delimiter),
        decimal=decimal,
        exact=bool(exact),
        warranty=bool(exact) or warranty is not None or shipped not in (None, NO_COLUMN),
        length=parse_length(warranty),
    )
    data = _read(source, options, _interpret)
    if profiles is None:
        return data
    with exclusively():
        return following(data, profiles, options)


def read_repairs(
    source: Any,
    *,
    unit: str | None = None,
    time: str | None = None,
    status: str | None = None,
    failed: Any = None,
    count: str | None = None,
    entry: str | None = None,
    start: str | dt.date | None = None,
    as_of: str | float | dt.date | None = None,
    gaps: bool | None = None,
    dayfirst: bool | str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> LifeData:
    """Read the histories of systems that are repaired: a line for each repair, and one for each system's end.

    Parameters
    ----------
    source
        Anything that `read` takes.
    unit, time, status
        The columns of the system, of its age or the date, and of what happened, where the headers are not recognised.
    failed
        The values of `status` that mean a repair. Without it, 0 and 1 are told apart by which one closes each history.
    count
        The column of numbers of repairs at one age. On the end of a system without repairs, it counts such systems.
    entry
        The column of ages, or dates, from which systems were watched.
    start
        Beside dates: the column of dates in service, or one date for all. Ages are then in days.
    as_of
        For the systems without an end: the age or date until which they were watched, or its column. With `"none"`,
        each was watched until its last repair.
    gaps
        Whether the times are those between failures, in order. By default the header decides.
    dayfirst, sheet, encoding, delimiter, decimal
        As for `read`.

    Returns
    -------
    LifeData
        With a row for each span between repairs, for `lz.models.repairable` and `lz.mcf`.

    Examples
    --------
    >>> print(lz.read_repairs({"system": [1, 1, 2], "age": [98, 667, 761], "event": ["repair", "end", "end"]}))
    2 systems, with 1 repair
    """
    names = dict(unit=unit, time=time, status=status, count=count, entry=entry, start=start, as_of=as_of)
    options = Options(
        names={role: str(name) for role, name in names.items() if name is not None},
        failed=failed,
        dayfirst=parse_dayfirst(dayfirst),
        sheet=sheet,
        encoding=encoding,
        delimiter=parse_delimiter(delimiter),
        decimal=decimal,
    )

    def interpret(table: Table, options: Options) -> LifeData:
        warn(*table.left_out)
        return repair_data(table, options, gaps)

    return _read(source, options, interpret)


def read_warranty(
    source: Any,
    *,
    length: float | str | None = None,
    exact: bool = False,
    shipped: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> LifeData:
    """Read a table of units shipped and returned by period (a Nevada chart). Ages are in periods.

    Parameters
    ----------
    source
        Anything that `read` takes, with a row for each shipment, a column of units shipped, and a column of returns
        for each calendar period or each period since shipping.
    length
        The warranty's length in periods, or `math.inf` or `"none"` if it has no end. Nothing is known of a unit
        beyond that age. Without it, a table whose returns stop short at some age is refused.
    exact
        Whether a return in the k-th period after shipping failed at exactly k, as in ReliaSoft's tools. Otherwise it
        failed at an age from k - 1 to k. The units not returned are running at their age.
    shipped
        The column of units shipped, where its header is not recognised.
    sheet, encoding, delimiter, decimal
        As for `read`.

    Returns
    -------
    LifeData
        Its `warranty` holds the table, by calendar period.

    Examples
    --------
    >>> print(lz.read_warranty({"month": ["May", "Jun"], "shipped": [100, 140], "Jun": [3, None], "Jul": [5, 2]}))
    240 units: 10 failed (10 of them left or interval censored), 230 censored (still running)
    """
    options = Options(
        names={} if shipped is None else {"shipped": str(shipped)},
        sheet=sheet,
        encoding=encoding,
        delimiter=parse_delimiter(delimiter),
        decimal=decimal,
        exact=bool(exact),
        warranty=True,
        length=parse_length(length),
    )
    return _read(source, options, _interpret)


def _read(source: Any, options: Options, interpret: Callable[[Table, Options], LifeData]) -> LifeData:
    try:
        with suppress(MemoryError), exclusively(), collecting_warnings() as doubts:
            return interpret(tidy(load_table(source, options)), options)
    finally:
        warn(*doubts)
    # Raised outside the handler, so that it does not keep the half-read table alive.
    raise DataError(
        "There is not enough memory to read the data. Remove unused columns, or merge equal rows and give them a count."
    )


def _interpret(table: Table, options: Options) -> LifeData:
    survey = Survey(table, options)
    try:
        reading = decide(propose(survey), survey, lambda rival: life_data(survey, rival, other_columns=False))
    except DataError as error:
        if not any(speaks_of_repairs(each.filled_keys) for each in survey.profiles):
            raise
        raise DataError(f"{error}\nIf these are repairs, use lz.read_repairs (--model repairable).") from None
    # A warranty table is expected to have totals.
    warn(*(text for text in table.left_out if reading.layout.name != "warranty" or "a summary" not in text))
    data = life_data(survey, reading)
    warn(*cautions(reading, survey, data))
    return data
