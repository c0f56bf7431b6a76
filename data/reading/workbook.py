"""One sheet of an Excel workbook, as a table with the sheet's own row numbers."""

import datetime as dt
import io
import zlib
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ..errors import DataError, warn
from .header import HEAD_ROWS, find_header, notes_above
from .options import Options, listed, option
from .table import Table, cell_text, column_names, column_of_cells
from .xlsx_check import check_archive, check_sheet

XLSX_MARK = b"PK\x03\x04"
XLS_MARK = b"\xd0\xcf\x11\xe0"

Grid = list[list[Any]]


def read_workbook(raw: bytes, options: Options) -> Table:
    # The old format's error cells read as empty, which would turn a failure into a running unit.
    if raw.startswith(XLS_MARK):
        raise DataError("This is an old xls workbook, or has a password. Save it as xlsx or CSV, without a password.")
    try:
        archive = ZipFile(io.BytesIO(raw))
        check_archive(archive)
        grid = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(raw)), archive, options)
    except (BadZipFile, CalamineError, EOFError, KeyError, ParseError, RuntimeError, zlib.error) as error:
        raise DataError(f"The workbook is damaged or has a password ({error}). Save it again.") from None
    head = _head(grid)
    place = find_header(head, options)
    body = grid[place.body :]
    names = column_names([""] * len(grid[0]) if place.header is None else head[place.header])
    columns = []
    for position, name in enumerate(names):
        cells = [row[position] for row in body]
        if any(isinstance(cell, dt.timedelta) for cell in cells[:HEAD_ROWS]):
            warn(f"The column {name!r} holds durations such as 36:00, which were read in days (1.5).")
        columns.append(column_of_cells(name, cells))
    notes = notes_above(head, place, range(1, len(head) + 1), "row")
    return Table(columns, np.arange(len(body)) + place.body + 1, noun="row", notes=notes)


def _choose_sheet(book: CalamineWorkbook, archive: ZipFile, options: Options) -> Grid:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if options.sheet is not None:
        names = [_named_sheet(options.sheet, [sheet.name for sheet in sheets], names)]
    # A sheet of notes needs no choosing against: only sheets with numbers or known headers count.
    filled, tables = [], []
    for name in names:
        if grid := _grid(book, archive, name):
            filled.append(name)
            numbers = sum(any(isinstance(cell, int | float) for cell in row) for row in grid[:HEAD_ROWS])
            if numbers > 2 or find_header(_head(grid), options).known or len(names) == 1:
                tables.append(grid)
            only = grid
        if len(tables) > 1:
            break
    if not filled:
        raise DataError(f"The workbook has nothing on its sheet(s) {listed(names)}.")
    if len(tables) != 1 and len(filled) > 1:
        raise DataError(f"The workbook has the sheets {listed(names)}. Choose one: {option('sheet', filled[0])}.")
    return tables[0] if tables else only


def _named_sheet(wanted: str | int, names: list[str], visible: list[str]) -> str:
    text = str(wanted).strip()
    for name in names:
        if name.strip().casefold() == text.casefold():
            return name
    if text.isdecimal() and 1 <= int(text) <= len(visible):
        name = visible[int(text) - 1]
        if not isinstance(wanted, str) and len(visible) > int(text):
            warn(f"Read the sheet {name!r}: sheets count from 1, not from 0 as in pandas. A name is safer.")
        return name
    raise DataError(
        f"The workbook has no sheet {wanted!r}. Give {option('sheet')} one of {listed(names, 30)}, "
        "or its position, counted from 1."
    )


def _grid(book: CalamineWorkbook, archive: ZipFile, name: str) -> Grid:
    faults = check_sheet(archive, name)
    grid: Grid = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    for row, column in faults:
        if row < len(grid) and column < len(grid[row]):
            grid[row][column] = "#VALUE!"
    return grid


def _head(grid: Grid) -> list[list[str]]:
    return [[cell_text(cell).strip() for cell in row] for row in grid[:HEAD_ROWS]]
