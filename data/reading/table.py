"""The table of text cells that every kind of source becomes."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .options import listed
from .vocabulary import MISSING_WORDS

OWN_HEADER = ["lower", "upper", "count", "entry", "cause"]
_MISSING = pa.array(MISSING_WORDS, pa.large_string())
_SPACES = " \t\n\r\u00a0\u2009\u202f\u3000\u200b\ufeff"


@dataclass(frozen=True)
class Column:
    name: str
    text: pa.Array
    """Trimmed text, empty for a blank cell."""
    typed: np.ndarray | None = None
    """Which cells were numbers or dates at the source, so that their spelling is ours and not in doubt."""
    original: np.ndarray | pd.Categorical | None = None
    """A DataFrame's own values."""

    @cached_property
    def blank(self) -> np.ndarray:
        return mask(pc.equal(self.text, ""))

    @cached_property
    def missing(self) -> np.ndarray:
        """Blank, or a stand-in such as NA."""
        return mask(pc.is_in(pc.ascii_lower(self.text), _MISSING))

    @cached_property
    def distinct(self) -> tuple[pa.Array, np.ndarray]:
        """The distinct values, and each row's place among them."""
        encoded = self.text.dictionary_encode()
        return encoded.dictionary, encoded.indices.to_numpy()

    @cached_property
    def sample(self) -> list[str]:
        """The first cells that hold anything."""
        return self.text.take(np.flatnonzero(~self.missing)[:200]).to_pylist()

    def examples(self, rows: np.ndarray) -> list[str]:
        return list(dict.fromkeys(self.text.take(np.flatnonzero(rows)[:100]).to_pylist()))

    def keep(self, rows: np.ndarray) -> "Column":
        typed, original = (None if part is None else part[rows] for part in (self.typed, self.original))
        return Column(self.name, self.text.filter(rows), typed, original)


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    lines: np.ndarray
    """Each row's number in the source."""
    noun: str = "line"
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    """The text above the header and below the data."""
    guessed_encoding: str | None = None
    left_out: list[str] = field(default_factory=list)
    """What was said of the rows that are not units."""

    @cached_property
    def is_own(self) -> bool:
        """Whether `LifeData.to_frame` wrote the table, so that nothing in it needs interpreting."""
        names = [column.name for column in self.columns[:6]]
        return OWN_HEADER in (names[:5], names[1:])

    @property
    def listing(self) -> str:
        return f"The columns are {listed([column.name for column in self.columns], 30)}."

    def keep(self, rows: np.ndarray) -> "Table":
        if rows.all():
            return self
        return replace(self, columns=[column.keep(rows) for column in self.columns], lines=self.lines[rows])

    def row(self, index: int) -> list[str]:
        return [column.text[index].as_py() for column in self.columns]

    def place(self, rows: np.ndarray) -> str:
        """Where the marked rows are, for a message."""
        lines = self.lines[rows]
        more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
        return ", ".join(f"{self.noun} {line}" for line in lines[:5]) + more


Roles = dict[str, Column]
"""Columns by role: the options' names, and `failure` and `removal` for end dates that say which they are."""


def mask(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    return mask(pc.match_substring_regex(text, pattern, ignore_case=True))


def trimmed(text: pa.Array | pa.ChunkedArray) -> pa.Array:
    text = pc.utf8_trim(text.cast(pa.large_string()).fill_null(""), _SPACES)
    return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text


def column_names(header: Sequence[str]) -> list[str]:
    """A name of its own for each column."""
    names: dict[str, None] = {}
    for position, cell in enumerate(header, start=1):
        name = cell.strip(_SPACES) or f"column {position}"
        names[f"{name} (column {position})" if name in names else name] = None
    return list(names)


def column_of_cells(name: str, cells: Sequence[Any]) -> Column:
    """A column from Python objects of any mix of types."""
    typed = np.fromiter((not isinstance(cell, str) for cell in cells), dtype=bool, count=len(cells))
    return Column(name, trimmed(pa.array([cell_text(cell) for cell in cells], pa.large_string())), typed)


def cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell if cell.isascii() else cell.encode(errors="replace").decode()
    if isinstance(cell, float | np.floating):
        return "" if cell != cell else str(cell).removesuffix(".0")
    if isinstance(cell, set | frozenset | list | tuple):
        return "|".join(map(cell_text, cell))
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, dt.timedelta):
        return f"{cell / dt.timedelta(days=1)} days"
    return str(cell)
