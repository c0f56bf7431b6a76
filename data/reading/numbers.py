"""Numbers as people write them: decimal commas, thousands separators, units and marks."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import DataError, warn
from ..validation import Problem
from .options import listed, option
from .table import Column, Table, mask, matches
from .vocabulary import GROUPS, IDENTIFIERS, MEASUREMENTS, SUBJECTS, TIME, UNITS, tokens, words

_GAPS = " '\u2019\u00a0\u2009\u202f"
_OTHER = {".": ",", ",": "."}
# A thousand and more under one decimal mark, and less under the other.
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_LABELS = GROUPS | IDENTIFIERS | SUBJECTS | words("version firmware revision rev code part")
_QUANTITIES = MEASUREMENTS | TIME | UNITS | words("amps watts force torque length width thickness diameter mm mpa ksi")


def _pattern(decimal: str) -> str:
    group = _OTHER[decimal]
    indian = r"|[1-9]\d?(,\d\d)+,\d{3}" if decimal == "." else ""
    whole = rf"\d+|[1-9]\d{{0,2}}(([{group}]\d{{3}})+|([{_GAPS}]\d{{3}})+){indian}"
    return rf"^[+-]?((({whole})([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?|inf|infinity)$"


_NUMBER = {mark: re.compile(_pattern(mark), re.IGNORECASE | re.ASCII) for mark in ".,"}
_FEW_CELLS = 100
"""Arrow compiles a pattern at every call, which for this few cells costs more than matching them in Python."""


@dataclass(frozen=True)
class NumberReader:
    """Reads a table's columns as numbers, and lets one column show the decimal mark of another."""

    table: Table
    decimal: str | None
    witnesses: Sequence[Column]
    """The columns whose numbers, if they hold any, show the file's decimal mark."""

    def read(self, column: Column) -> tuple[np.ndarray, Problem]:
        """The values, NaN where missing, and the cells that are not numbers."""
        values = self._convert(column)
        if np.isnan(values[~column.missing]).any():
            values = self._convert(_tidied(column))
        bad = np.isnan(values) & ~column.missing
        return values, (
            bad,
            f"{column.name!r} is not a number ({listed(column.examples(bad), 5)}); correct it",
        )

    def kept(self, column: Column) -> np.ndarray | pd.Categorical:
        """A column for the user's own use: numbers if it holds nothing else, and text if it holds labels."""
        if column.original is not None and (column.typed is not None or not _has_decimal_commas(column)):
            return column.original
        if _is_numeric(column) and not matches(column.text, r"^(0\d+|\d{16,})$").any():  # not serial numbers
            try:
                values = self._convert(column)
            except DataError as error:
                warn(f"The column {column.name!r} was kept as text. {error}")
            else:
                if not np.isnan(values[~column.missing]).any() and not _are_labels(column, values):
                    whole = np.all((values == np.floor(values)) & (np.abs(values) < 2**53))
                    return values.astype(np.int64) if whole else values
        distinct, codes = column.distinct
        return distinct.to_numpy(zero_copy_only=False)[codes]

    def _convert(self, column: Column) -> np.ndarray:
        text = pc.if_else(column.missing, None, column.text)
        written = _written(column)
        decimal = self.decimal or self._decimal(column, written)
        if decimal == "." or not len(written):
            try:
                return mask(text.cast(pa.float64()))
            except pa.ArrowInvalid:
                pass
        plain = pc.if_else(pc.match_substring_regex(text, _pattern(decimal), ignore_case=True), text, None)
        for mark in _GAPS + _OTHER[decimal]:
            plain = pc.replace_substring(plain, mark, "")
        plain = pc.replace_substring(plain, ",", ".")
        if column.typed is not None:
            plain = pc.if_else(column.typed & matches(column.text, _pattern(".")), text, plain)
        return mask(plain.cast(pa.float64()))

    def _decimal(self, column: Column, written: pa.Array) -> str:
        votes = _votes(written)
        if any(votes.values()):
            return max(votes, key=lambda mark: votes[mark])
        doubtful = written.filter(matches(written, _EITHER))
        if not len(doubtful):
            return "."
        example = doubtful[0].as_py()
        mark, delimiter = example[-4], self.table.delimiter
        custom = "," if delimiter == ";" else "."
        if matches(doubtful, f"[{mark}]").all():
            if mark == "." and delimiter in (",", " "):
                return "."
            # A stray "1.2" elsewhere may be a version, so it cannot overrule custom to make thousands.
            if len(self._shown) == 1 and self._shown <= {mark, custom}:
                return next(iter(self._shown))
            if not self._shown and delimiter == "," and not matches(written, r"^\d{4,}$").any():
                return "."
            # Points are decimal unless the column also has whole numbers, as in "950, 1.020".
            if not self._shown and mark == custom == "." and not matches(written, r"^[1-9]\d{0,2}$").any():
                if delimiter == "\t":
                    warn(f"Read {example} as a decimal. For thousands, give {option('decimal', ',')}.")
                return "."
        line = self.table.lines[mask(pc.equal(column.text, example))][0]
        raise DataError(
            f"{self.table.noun} {line}: {example} in {column.name!r} is ambiguous, and the file does not "
            f"show its decimal mark. Give {option('decimal', mark)} if it is {example.replace(',', '.')}, or "
            f"{option('decimal', _OTHER[mark])} if it is {example.replace(mark, '')}."
        )

    @cached_property
    def _shown(self) -> set[str]:
        counts = [_votes(_written(column)) for column in self.witnesses if _is_numeric(column)]
        return {mark for votes in counts for mark in votes if votes[mark]}


def rough_numbers(column: Column, table: Table, decimal: str | None) -> np.ndarray:
    """The values under the likelier decimal mark, NaN where there is none. Good enough to judge a column by."""
    if decimal != "," and table.delimiter != ";":
        with suppress(pa.ArrowInvalid):
            return mask(pc.if_else(column.missing, None, column.text).cast(pa.float64()))
    if not any(character.isdigit() for cell in column.sample for character in cell[:30]):
        return np.where(matches(column.text, "^(inf|infinity|∞)$"), np.inf, np.nan)
    column = split_marks(column)[0]
    votes = _votes(_written(column))
    comma = votes[","] > votes["."] or (not votes["."] and table.delimiter == ";")
    return NumberReader(table, decimal or ("," if comma else "."), []).read(column)[0]


def split_marks(column: Column) -> tuple[Column, np.ndarray, np.ndarray]:
    """The times without marks, then which say running (`120+`, `120*`, `>120`) and which left (`<5`)."""
    marked = matches(column.text, r"^[<>≥≤]|[+*]$")
    if not marked.any():
        return column, marked, marked
    bare = pc.replace_substring_regex(column.text, r"^(?:[<>]=?|[≥≤])\s*([\d.,].*)|^(.*[^\s+*])\s*[+*]$", r"\1\2")
    left = matches(column.text, "^[<≤]")
    return Column(column.name, bare, column.typed), marked & ~left, left


def _tidied(column: Column) -> Column:
    """Without a spreadsheet's guards (`'120`, `="120"`), odd signs, and a unit that all the cells share."""
    text = pc.replace_substring_regex(column.text, '^\'(.+)$|^="(.+)"$', r"\1\2")
    text = pc.replace_substring(pc.replace_substring(text, "\N{MINUS SIGN}", "-"), "∞", "inf")
    unit = column.sample[0].lstrip(f"0123456789.,+-{_GAPS}").lower()
    # "120 s" and "120 d" could be a status.
    if unit in UNITS - {"s", "d"}:
        suffix = rf"(?i)([\d.])[{_GAPS}]*{unit.removesuffix('s')}s?$"
        if (matches(text, suffix) | column.missing | matches(text, "^inf$")).all():
            text = pc.replace_substring_regex(text, suffix, r"\1")
    return Column(column.name, text, column.typed)


def _written(column: Column) -> pa.Array:
    """The cells that came as text."""
    return column.text if column.typed is None else column.text.filter(~column.typed)


def _is_numeric(column: Column) -> bool:
    """Whether the first cells are all numbers."""
    return bool(column.sample) and all(_NUMBER["."].match(cell) or _NUMBER[","].match(cell) for cell in column.sample)


def _are_labels(column: Column, values: np.ndarray) -> bool:
    """Whether the spelling tells the cells apart, as it does the lots 24.1 and 24.10, but not 85 and 85.0 volts."""
    header = set(tokens(column.name))
    if header & _QUANTITIES:
        return False
    if matches(column.text, r"^0\d|[.,]\d*[1-9]0+$" if header & _LABELS else r"^0\d").any():
        return True
    compared = ~column.missing & (bool(header & _LABELS) | (values != np.floor(values)))
    return len(column.text.filter(compared).unique()) > len(pd.unique(values[compared]))


def _has_decimal_commas(column: Column) -> bool:
    return _is_numeric(column) and _votes(column.text)[","] > 0


def _votes(text: pa.Array) -> dict[str, int]:
    """How many cells are numbers under each decimal mark alone."""
    for part in (text[:10_000], text):
        if len(part) > _FEW_CELLS:
            part = part.filter(matches(part, "[.,]"))
            point, comma = matches(part, _pattern(".")), matches(part, _pattern(","))
        else:
            cells = part.to_pylist()
            point, comma = (np.array([bool(_NUMBER[mark].match(cell)) for cell in cells], bool) for mark in ".,")
        votes = {".": int(np.sum(point & ~comma)), ",": int(np.sum(comma & ~point))}
        if any(votes.values()):
            break
    return votes
