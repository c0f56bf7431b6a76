"""The cells of a warranty table: which are shipments, which are returns, and which only totals."""

import re
from dataclasses import dataclass

import numpy as np

from ..errors import DataError, warn
from .evidence import heads_shipments
from .numbers import NumberReader
from .periods import is_period, period_places, timeline
from .table import Column, Table, matches
from .tidying import SUMS
from .vocabulary import COVARIATES, SHIPPED, UNFAILED, plain, tokens, words

_MOST_FAULTS = 20
_NOT_RETURNS = COVARIATES | SHIPPED | UNFAILED | words("total totals sum returns returned remaining rate service")


@dataclass(frozen=True)
class Chart:
    """A row for each shipment. Column 0 of `cells` is the units shipped and the rest are returns, NaN where blank."""

    labels: list[str] | None
    periods: list[str]
    cells: np.ndarray
    places: np.ndarray
    """Where each of the cells is in the file, in words."""
    roles: dict[str, str]
    others: list[Column]
    """The columns that describe the shipments."""

    def refuse(self, faults: list[tuple[np.ndarray, str]]) -> None:
        """Raise one error for all the marked cells."""
        lines = [f"{place}: {text}" for cells, text in faults for place in self.places[cells][:_MOST_FAULTS]]
        if lines:
            raise DataError("\n".join(lines))


def find_chart(shipped: Column, numbers: NumberReader) -> Chart:
    table = numbers.table
    periods = [table.columns[place] for place in period_places([column.name for column in table.columns])]
    if any("cumul" in plain(text) for text in table.notes):
        raise DataError("The title calls the returns cumulative. Give the returns of each period by itself.")
    kept = ~np.logical_or.reduce([matches(column.text, rf"^({SUMS})\b") for column in table.columns])
    names = [column.name for column in periods]
    if heads_shipments(shipped):
        rows = np.r_[0, np.flatnonzero(kept[1:]) + 1]
        cells, places = _cells(periods, rows, numbers)
        roles = {"period": shipped.name, "shipments": _span(names)}
        return Chart(names, shipped.text.take(rows[1:]).to_pylist(), cells.T, places.T, roles, [])

    taken = {shipped.name, *names}
    others = [column for column in table.columns if column.name not in taken]
    label = _label_column([column.keep(kept) for column in others])
    cells, places = _cells([shipped, *periods], np.flatnonzero(kept), numbers)
    if len(cells) > 2 and (label is None or label.blank[-1]) and _sums_the_others(cells):
        kept[np.flatnonzero(kept)[-1]] = False
        cells, places = cells[:-1], places[:-1]
    if not len(cells):
        raise DataError("The warranty table has no shipments.")
    others = [column.keep(kept) for column in others if label is None or column.name != label.name]
    _report_strays(table, taken, shipped, periods)
    _check_totals(others, cells, table.keep(kept))
    roles = {} if label is None else {"shipment": label.name}
    roles |= {"shipped": shipped.name, "returns": _span(names)}
    labels = None if label is None else label.text[: len(cells)].to_pylist()
    return Chart(labels, names, cells, places, roles, others)


def _span(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"


def _cells(columns: list[Column], rows: np.ndarray, numbers: NumberReader) -> tuple[np.ndarray, np.ndarray]:
    table = numbers.table
    read = [numbers.read(column) for column in columns]
    cells = np.column_stack([values[rows] for values, _ in read])
    places = np.array(
        [[f"{table.noun} {line}, column {c.name!r}" for c in columns] for line in table.lines[rows]], object
    )
    with np.errstate(invalid="ignore"):
        bad = (
            np.column_stack([spoilt[rows] for _, (spoilt, _) in read]) | (cells < 0) | (cells % 1 > 0) | np.isinf(cells)
        )
    lines = [
        f"{places[row, at]}: {columns[at].text[int(rows[row])].as_py()!r} is not a whole number of units; correct it"
        for row, at in np.argwhere(bad)[:_MOST_FAULTS]
    ]
    if lines:
        raise DataError("\n".join(lines))
    return cells, places


def _label_column(columns: list[Column]) -> Column | None:
    """The column that dates the shipments, or else one that numbers or names them."""

    def merit(column: Column) -> int:
        dated = [cell for cell in column.sample if is_period(cell)]
        line = timeline(dated) if len(dated) > len(column.sample) / 2 else None
        if line and line.unit != "number":
            return 3
        if line:
            counting = (
                np.all(np.diff(line.places) > 0) and np.median(np.diff(line.places, prepend=line.places[0] - 1)) == 1
            )
            return 2 if counting and not _is_total(column) else 0
        return int(any(map(str.isalpha, "".join(column.sample))))

    best = max(columns, key=merit, default=None)
    return best if best and merit(best) else None


def _is_total(column: Column) -> bool:
    return bool(
        re.fullmatch(r"(totals?|sum)( of)?( returns| returned| failures)?|returns|returned", plain(column.name))
    )


def _sums_the_others(cells: np.ndarray) -> bool:
    filled = ~np.isnan(cells[-1])
    return bool(filled[1:].any() and np.all(cells[-1, filled] == np.nansum(cells[:-1], axis=0)[filled]))


def _report_strays(table: Table, taken: set[str], shipped: Column, periods: list[Column]) -> None:
    """Numbers next to the returns may be a period whose header is misspelt."""
    names = [column.name for column in table.columns]
    first = names.index(periods[0].name)
    for column in table.columns[max(min(names.index(shipped.name), first), first - 1) :]:
        known = column.name in taken or set(tokens(column.name)) & _NOT_RETURNS or "%" in column.name
        if not known and column.sample and all(map(str.isdecimal, column.sample)):
            warn(f"The column {column.name!r} was not read as returns. If it is a period, name it as the others.")


def _check_totals(others: list[Column], cells: np.ndarray, table: Table) -> None:
    for column in filter(_is_total, others):
        totals = NumberReader(table, ".", []).read(column)[0]
        if (wrong := np.abs(totals - np.nansum(cells[:, 1:], axis=1)) >= 1).any() and not matches(
            column.text, r"[.,]"
        ).any():
            warn(
                f"{table.place(wrong)}: {column.name!r} is not the sum of the returns. Check them; each must be "
                "the returns of its own period, and not a running total."
            )
