"""CSV, TSV and their kin, as a table with the file's own line numbers."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ..errors import DataError, warn
from ..validation import raise_problems
from .decoding import decode
from .header import HEAD_ROWS, HeaderPlace, find_header, notes_above
from .limits import check_size
from .options import Options, option
from .table import Column, Table, column_names, mask, matches, trimmed

_ONE_COLUMN = "\x1f"  # a delimiter that text does not hold
_END = "\x1e"  # a last line of our own, which an open quote swallows


@dataclass(frozen=True)
class _Head:
    """The file's first rows, as one delimiter splits them."""

    delimiter: str
    rows: list[list[str]]
    lines: list[int]
    """The line on which each row begins, and the one after the last."""
    place: HeaderPlace

    @property
    def header(self) -> list[str]:
        if self.place.header is None:
            return []
        names, body = self.rows[self.place.header], [row for row in self.rows[self.place.body :] if any(row)]
        # R's write.table and pandas number the rows, and give that column no header.
        first = 0 if body and body[0][0] == "0" else 1
        numbered = all(len(row) == len(names) + 1 and row[0] == str(n) for n, row in enumerate(body, first))
        return ["", *names] if numbered and len(body) > 2 and self.delimiter in " \t" else names

    @property
    def widths(self) -> list[int]:
        return [len(row) for row in self.rows[self.place.body :] if any(row)]


def read_delimited(raw: bytes, options: Options) -> Table:
    data, guessed = decode(raw, options.encoding)
    if not data or data.isspace():
        raise DataError("The file is empty.")
    rows = data.count(b"\n")
    check_size("rows", rows)
    head = _choose_delimiter(data, options)
    if head.delimiter == _ONE_COLUMN and not (options.decimal or options.delimiter):
        _check_not_flags(head)
    usual = Counter(head.widths or [len(head.header) or 1]).most_common(1)[0][0]
    width = len(head.header) or max(head.widths, default=1)
    check_size("columns", max(width, usual))
    check_size("cells", rows * max(width, usual))

    first = head.lines[head.place.body]
    start = 0
    for _ in range(first - 1):
        start = data.find(b"\n", start) + 1 or len(data)
    body = b"".join([memoryview(data)[start:], f"\n{_END}\n".encode()])
    if head.delimiter == " ":
        body = _single_spaces(body)
    cells, lines = _split(body, head.delimiter, usual, width, first)
    names = column_names(head.header or [""] * width)
    return Table(
        [Column(name, text) for name, text in zip(names, cells, strict=True)],
        lines,
        delimiter=head.delimiter,
        notes=notes_above(head.rows, head.place, head.lines, "line"),
        guessed_encoding=guessed,
    )


def _choose_delimiter(data: bytes, options: Options) -> _Head:
    text = data[:1_000_000].decode(errors="ignore")
    if options.delimiter:
        return _head(text, options.delimiter, options)
    heads = [_head(text, mark, options) for mark in "\t;,| " if mark in text]
    heads = [head for head in heads if _splits(head, options)] + [_head(text, _ONE_COLUMN, options)]
    return max(heads, key=lambda head: head.place.known)


def _check_not_flags(head: _Head) -> None:
    """Under a title, `120,1` and `150,0` are more likely times and flags than decimals."""
    cells = [row[0] for row in head.rows[head.place.body :] if any(row)]
    if cells and all(re.fullmatch(r"\d+,[012]", cell) for cell in cells):
        raise DataError(
            f"line {head.lines[head.place.body]}: {cells[0]} could be a decimal, or a time and a status. "
            f"Give {option('decimal', ',')} for decimals, or add a header for each column."
        )


def _splits(head: _Head, options: Options) -> bool:
    """Whether the delimiter makes columns of the file."""
    widths = head.widths
    if len(head.header) == 1 or (head.delimiter == options.decimal and not head.header):
        return False
    if head.delimiter == " ":
        return bool(widths) and widths.count(len(head.header) or widths[0]) > 0.8 * len(widths) and widths[0] > 1
    if head.place.known > 1 and head.delimiter != ",":
        return True
    split = sum(width > 1 for width in widths)
    return split >= len(widths) / 2 or (head.place.known > 1 and split > 0)


def _head(text: str, delimiter: str, options: Options) -> _Head:
    if delimiter == " ":
        text = _single_spaces(text.encode()).decode()
    reader = csv.reader(io.StringIO(text), delimiter=delimiter)
    rows, lines = [], [1]
    try:
        for row in islice(reader, HEAD_ROWS):
            rows.append([cell.strip().strip('"') for cell in row])
            lines.append(reader.line_num + 1)
    except csv.Error:
        pass  # a huge cell: the rows before it must do
    return _Head(delimiter, rows, lines, find_header(rows, options))


def _single_spaces(text: bytes) -> bytes:
    while b"  " in text:
        text = text.replace(b"  ", b" ")
    return text.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


def _split(body: bytes, delimiter: str, usual: int, width: int, first: int) -> tuple[list[pa.Array], np.ndarray]:
    """The cells of `width` columns, and the line on which each row begins."""
    cells, sizes = _parse(body, delimiter, usual, width)
    lines = np.arange(first, first + len(sizes))
    if b'"' in body:
        breaks = sum(pc.count_substring(text, "\n").to_numpy() for text in cells)
        lines += np.cumsum(breaks) - breaks
        if cells[0][-1].as_py() != _END:
            raise DataError(f'line {lines[-1]}: a quotation mark (") opens and never closes; remove it')
        if np.any(breaks) and width > 1:
            _report_swallowed_rows(cells, delimiter, width, lines)
    cells, sizes, lines = [trimmed(text[:-1]) for text in cells], sizes[:-1], lines[:-1]
    if f'{delimiter} "'.encode() in body:
        cells = [pc.replace_substring_regex(text, '^"(.*)"$', r"\1") for text in cells]

    long = np.zeros(len(lines), dtype=bool)
    for text in cells[width:]:
        long |= mask(pc.not_equal(text, ""))
    short = (sizes < width) & mask(pc.not_equal(cells[0], "")) & (delimiter == " ")
    advice = f"quote any cell that holds the delimiter, or give the {option('delimiter')}"
    problems = [
        (long, f"there are more cells than the header's {width}; {advice}"),
        (short, "a cell is missing, and spaces do not show which; write NA in its place"),
    ]
    raise_problems(problems, lines, "line")
    return cells[:width], lines


def _parse(body: bytes, delimiter: str, usual: int, width: int) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    """Every row's cells and their number. Arrow reads the rows of the usual length, and `csv` the rest."""
    places: list[int] = []
    texts: list[str] = []

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        places.append(row.number - 1)
        texts.append(row.text)
        return "skip"

    names = [str(position) for position in range(usual)]
    try:
        parsed = arrow_csv.read_csv(
            pa.BufferReader(body),
            # Row numbers are known only to a single thread.
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
        odd = [tuple(next(csv.reader([text], delimiter=delimiter))) for text in map(_shortened, texts)]
    except (pa.ArrowInvalid, csv.Error):
        raise DataError('A row is far too long. Look for a quotation mark (") that never closes.') from None

    regular = np.ones(parsed.num_rows + len(odd), dtype=bool)
    regular[places] = False
    sizes = np.full(len(regular), usual, dtype=np.int32)
    sizes[places] = [len(row) for row in odd]
    order = np.argsort(np.r_[np.flatnonzero(regular), np.array(places, dtype=int)], kind="stable")
    in_order = regular[: parsed.num_rows].all()
    last = max(usual, width)
    cells = []
    # One more column gathers whatever lies beyond the last.
    for position in range(last + (sizes.max() > last)):
        stop = position + 1 if position < last else None
        rest = pa.array(["".join(row[position:stop]) for row in odd], pa.large_string())
        chunks = parsed.column(position).chunks if position < usual else [_blanks(parsed.num_rows)]
        text = pa.chunked_array([*chunks, rest], pa.large_string())
        cells.append(text if in_order else text.take(order))
    return cells, sizes


def _shortened(text: str) -> str:
    """A row that ran on to the end of the file is an error anyway, and may be too long for `csv`."""
    return text[:10_000] if text.rstrip("\n").endswith(_END) else text


def _blanks(rows: int) -> pa.Array:
    return pa.repeat(pa.scalar("", pa.large_string()), rows)


def _report_swallowed_rows(cells: list[pa.ChunkedArray], delimiter: str, width: int, lines: np.ndarray) -> None:
    """Two stray quotes, such as ditto marks, make one cell of all the rows between them."""
    mark = re.escape(delimiter)
    for text in cells:
        full = matches(text, rf"\n([^\n{mark}]*{mark}){{{min(width - 1, 100)}}}")
        rows = full & matches(text, rf"\n(.*{mark})?[\d.,]+{mark}")
        if rows.any():
            warn(
                f"line {lines[rows][0]}: a quoted cell runs over lines that look like rows of data, and they "
                'were read as its text. If they are rows, remove the stray quotation marks (").'
            )
