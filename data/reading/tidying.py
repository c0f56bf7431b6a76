"""Taking out the rows that are not units: blank rows, repeated headers, totals and footnotes."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import DataError
from .evidence import is_named
from .options import listed
from .table import Column, Table, mask, matches
from .vocabulary import FAILED_WORDS, RUNNING_WORDS, UNITS, is_value, plain

SUMS = r"(grand |sub-? ?)?totals?|sum|summe|gesamt|average|avg|mean|median"
_STATUS_WORDS = pa.array([*FAILED_WORDS, *RUNNING_WORDS, "left"], pa.large_string())
_TAIL = 20


def tidy(table: Table) -> Table:
    skip = np.ones(len(table.lines), dtype=bool)
    for column in table.columns:
        skip &= column.blank
    # In a list of times, a NaN is a missing time and not a blank row.
    if len(table.columns) == 1 and table.columns[0].original is not None:
        skip[:] = False
    table = table.keep(~(skip | _repeated_headers(table)))
    # Margins and trailing delimiters leave columns with neither a name nor a value.
    columns = [c for c in table.columns if not (re.fullmatch(r"column \d+", c.name) and c.blank.all())]
    table = replace(table, columns=columns)
    if len(table.lines) and columns:
        totals = _totals(table)
        totals[-1] |= _ends_with_sums(table)
        notes = _footnotes(table, totals)
        for rows, what in [(totals, "a summary"), (notes, "a note")]:
            if rows.any():
                cells = [cell for cell in table.row(int(rows.argmax())) if cell]
                table.left_out.append(f"Left out {table.place(rows)}: {what}, not a unit ({listed(cells, 4)}).")
        table = replace(table, notes=table.notes + [" ".join(table.row(int(i))) for i in np.flatnonzero(notes)])
        skip = totals | notes
        skip[0] |= _is_row_of_units(table.row(0))
        table = table.keep(~skip)
    if not len(table.lines) or not columns:
        raise DataError("The data have no rows: they are empty, or hold only a header.")
    return table


def _repeated_headers(table: Table) -> np.ndarray:
    """Files joined end to end bring their headers along."""
    same = np.ones(len(table.lines), dtype=bool)
    for column in table.columns:
        if same.any():
            same &= mask(pc.equal(column.text, column.name))
    return same


def _is_row_of_units(cells: list[str]) -> bool:
    """Whether the row under the header gives units ("h", "[km]") or is only a rule of dashes."""
    joined = "".join(cells)
    # In a single column, one dash is a missing time.
    if re.fullmatch(r"[-=\u2013\u2014()\[\]]+", joined) and max(len(joined), len(cells)) > 1:
        return True
    words = [word for word in map(plain, cells) if word]
    bracketed = [cell for cell in cells if re.fullmatch(r"[(\[]\D*[)\]]", cell)]
    return bool(UNITS.intersection(words) - {"s", "d", "y"}) and (
        UNITS.issuperset(words) or len(bracketed) >= len(words)
    )


def _totals(table: Table) -> np.ndarray:
    """Rows led by a word such as "Total", unless they read as a unit whose customer or cause is called so."""
    rows = len(table.lines)
    found, leading = np.zeros(rows, dtype=bool), np.ones(rows, dtype=bool)
    # Which rows lack a time or a status, and which have a status that only a unit has.
    lacking, stated = found.copy(), found.copy()
    for column in table.columns:
        if is_named(column.name, "time", "status"):
            lacking |= column.blank
        if is_named(column.name, "status"):
            stated |= mask(pc.is_in(pc.ascii_lower(column.text), _STATUS_WORDS))
    for column in table.columns:
        labelled = matches(column.text, rf"^({SUMS})\b|\btotal:?$")
        if labelled.any():
            exact = matches(column.text, rf"^({SUMS})[ :=]*$")
            numeric = sum(map(is_value, column.sample)) >= max(1, len(column.sample) / 2)
            if numeric or is_named(column.name, "status"):
                found |= labelled & (leading | (exact & is_named(column.name, "time", "status")))
            else:
                found |= labelled & ~stated & (_closes(column, exact, leading) | (lacking & (leading | exact)))
        leading &= column.blank
    return found


def _ends_with_sums(table: Table) -> bool:
    """Whether the last row lacks a time or a status, and holds only the sums of its columns."""
    filled = [column for column in table.columns if not column.blank[-1]]
    lacking = [c for c in table.columns if c.blank[-1] and not c.blank[:-1].any()]
    if len(table.lines) < 3 or not any(is_named(c.name, "time", "status", surely=True) for c in lacking):
        return False
    for column in filled:
        values = pd.to_numeric(mask(pc.replace_substring(column.text, ",", ".")), errors="coerce")
        if not np.isclose(values[-1], np.nansum(values[:-1]), rtol=1e-9, atol=0):
            return False
    return bool(filled)


def _closes(label: Column, exact: np.ndarray, leading: np.ndarray) -> np.ndarray:
    last = np.arange(len(exact)) >= len(exact) - 3
    # A label that is also on earlier rows is a name, as "Total" is of an oil company.
    closing = exact & leading & last & ~(exact & ~last).any()
    return closing | (leading & matches(label.text, r"^(grand |sub-? ?)total"))


def _footnotes(table: Table, totals: np.ndarray) -> np.ndarray:
    """Comment lines, and sentences by themselves below the data."""
    notes = matches(table.columns[0].text, r"^#(\s|$)") & ~totals
    for column in table.columns[1:]:
        notes &= column.blank
    for index in range(len(table.lines) - 1, max(0, len(table.lines) - _TAIL), -1):
        cells = [cell for cell in table.row(index) if cell]
        if totals[index] or notes[index]:
            continue
        prose = bool(cells) and re.match(r"[^\d<>~].*?[^\W\d]{3}", cells[0]) and " " in cells[0]
        if not prose or not any(map(str.isalpha, cells[0])) or any(map(is_value, cells)):
            break
        # Commas split a sentence; a row that lacks only its time has a status beside it.
        if len(cells) > 1 and (FAILED_WORDS | RUNNING_WORDS).intersection(map(plain, cells)):
            break
        if len(table.columns) == 1 and table.lines[index] - table.lines[index - 1] == 1:
            break
        notes[index] = True
    return notes
