"""The user's columns, found by name and read as numbers or as labels."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher, get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...data.causes import is_period, label_key, label_text, squeezed
from ...data.errors import DataError
from ...data.reading.vocabulary import MISSING_WORDS

_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
# What a missing value becomes as text. "NA" and "none" may be real levels.
_BLANKS = {"", "nan", "nat", "<na>"}
_NUMERIC_OBJECTS = {"floating", "integer", "mixed-integer-float"}
_STRAY_SHARE = 0.25
_LISTED = 20
_CLOSE_SPELLING = 0.8


@dataclass(frozen=True)
class Cells:
    """A column as its distinct values in text, empty for a missing one, and each row's index into them."""

    texts: list[str]
    codes: np.ndarray

    @classmethod
    def read(cls, name: str, values: np.ndarray) -> "Cells":
        try:
            codes, distinct = pd.factorize(values.astype(str) if values.dtype.kind == "S" else values)
        except TypeError:
            raise DataError(f"{name!r} holds lists or the like. Give one number or label in each row.") from None
        texts = ["" if text.casefold() in _BLANKS else text for text in map(label_text, distinct)]
        if (codes < 0).any():
            texts.append("")  # where the code -1 points
        return cls(texts, codes)

    @cached_property
    def numbers(self) -> np.ndarray:
        """Each distinct value as a number, or NaN."""
        return np.array([_number(text) for text in self.texts], dtype=float)

    def levels(self, order: Sequence[str] = ()) -> list[str]:
        """The labels as first spelled: in `order`, or else by size if all are numbers, or else by the alphabet."""
        spelling: dict[tuple[str, bool], str] = {}
        for text in filter(None, self.texts):
            # Beside 2020-06-01, the label 2020-06 is a level of its own.
            spelling.setdefault((label_key(text), is_period(text)), text)
        levels = sorted(spelling.values(), key=squeezed)
        if order:
            return [level for _, level in sorted(zip(places_among(order, levels), levels, strict=True))]
        return sorted(levels, key=_number) if all(map(_NUMBER.fullmatch, levels)) else levels

    def index(self, levels: list[str]) -> np.ndarray:
        """Each row's place among `levels`, or -1."""
        return np.array(places_among(levels, self.texts), dtype=np.int64)[self.codes]

    def rows(self, chosen: Iterable[bool]) -> np.ndarray:
        """Which rows hold one of the chosen distinct values."""
        return np.fromiter(chosen, dtype=bool)[self.codes]

    def first(self, rows: np.ndarray) -> str:
        return self.texts[self.codes[rows.argmax()]]


class Columns:
    """Columns of `rows` values, each read at most once. A single value stands for every row.

    A column whose name is in `reserved` answers to that name only, so that `t` never stands in for `T`.
    """

    def __init__(
        self,
        source: Mapping[str, Any],
        rows: int,
        reserved: Collection[str] = (),
        orders: Mapping[str, list[str]] | None = None,
    ) -> None:
        self.source, self.rows, self.reserved, self.orders = source, rows, reserved, orders or {}
        self._cells: dict[str, Cells] = {}
        self._numbers: dict[str, np.ndarray] = {}
        self._codes: dict[str, np.ndarray] = {}

    def matches(self, name: str) -> list[str]:
        if name in self.source:
            return [name]
        return [own for own in self.source if label_key(str(own)) == label_key(name) and own not in self.reserved]

    def resolve(self, name: str) -> str:
        """The column's own name: the same, or else the only one that differs just in case and spaces."""
        found = self.matches(name)
        if len(found) > 1:
            raise DataError(f"{name!r} could be any of the columns {listed(found)}. Spell it exactly.")
        if not found:
            there = f"The columns are {listed(list(self.source))}" if len(self.source) else "There are no covariates"
            raise DataError(f"The formula needs a column {name!r}. {there}. Correct the name, or add the column.")
        return found[0]

    def is_numeric(self, name: str) -> bool:
        """Whether the column is meant as numbers, though a few cells may not be."""
        if _holds_numbers(self._values(name)):
            return True
        cells = self.cells(name)
        numeric = ~np.isnan(cells.numbers)
        if not numeric.any():
            return False
        words = ~numeric & [text.casefold() not in MISSING_WORDS for text in cells.texts]
        return bool(cells.rows(words).mean() <= _STRAY_SHARE or words.sum() <= _STRAY_SHARE * numeric.sum())

    def is_text(self, name: str) -> bool:
        return not _holds_numbers(self._values(name))

    def numbers(self, name: str) -> np.ndarray:
        """The column as finite floats."""
        if name not in self._numbers:
            values = self._values(name)
            plain = values.dtype.kind == "b" or _holds_numbers(values)
            numbers = values.astype(float, copy=False) if plain else self._text_as_numbers(name)
            if not np.isfinite(numbers).all():
                _refuse_missing(name, np.isnan(numbers))
                raise DataError(f"{place(np.isinf(numbers))}: {name!r} is infinite. Correct it, or remove the row.")
            self._numbers[name] = numbers
        return self._numbers[name]

    def cells(self, name: str) -> Cells:
        if name not in self._cells:
            self._cells[name] = Cells.read(name, self._values(name))
        return self._cells[name]

    def levels(self, name: str) -> list[str]:
        """The sorted labels of a column that must have one in every row."""
        self._require_labels(name)
        return self.cells(name).levels(self.orders.get(name, ()))

    def codes(self, name: str, levels: list[str]) -> np.ndarray:
        """Each row's place among `levels`, which must be the same at every call."""
        if name not in self._codes:
            self._require_labels(name)
            codes = self.cells(name).index(levels)
            if (unseen := codes < 0).any():
                label = self.cells(name).first(unseen)
                raise DataError(
                    f"{place(unseen)}: {name!r} is {label!r}{hints([label], levels)[0]}, a level that the data did "
                    f"not have. Give one of {listed(levels)}, or fit (1 | {quoted(name)}) to predict for new levels."
                )
            self._codes[name] = codes
        return self._codes[name]

    def _require_labels(self, name: str) -> None:
        cells = self.cells(name)
        if "" in cells.texts:
            _refuse_missing(name, cells.rows(not text for text in cells.texts))

    def _text_as_numbers(self, name: str) -> np.ndarray:
        cells = self.cells(name)
        numbers = cells.numbers[cells.codes]
        if np.isnan(numbers).any():
            stray = np.isnan(numbers) & cells.rows(text.casefold() not in MISSING_WORDS for text in cells.texts)
            if stray.any():
                raise DataError(
                    f"{place(stray)}: {name!r} is {cells.first(stray)!r}, which is not a number. "
                    f"Correct it or, if the column holds labels, fit it as C({quoted(name)})."
                )
        return numbers

    def _values(self, name: str) -> np.ndarray:
        values = np.asarray(self.source[self.resolve(name)])
        if values.shape not in ((), (1,), (self.rows,)):
            raise DataError(f"{name!r} has shape {values.shape}; it needs one value for each of {self.rows} rows.")
        return values if values.shape == (self.rows,) else np.repeat(values, self.rows)

    def refuse_dates(self, name: str) -> None:
        """Dates could be meant as a trend or as batches."""
        if pd.api.types.infer_dtype(self._values(name)[:100]).startswith(("date", "time")):
            raise DataError(
                f"{name!r} holds dates or durations. Turn them into numbers, such as days, "
                f"or write C({quoted(name)}) to make each a level."
            )


def places_among(levels: Sequence[str], labels: Sequence[str]) -> list[int]:
    """Each label's place among `levels`, by the strictest reading that finds it, or -1."""
    # A whole float is shown as 3, and may have been stored as 3.0.
    return _first_found(levels, labels, [squeezed, label_key, lambda text: re.sub(r"^(-?\d+)\.0$", r"\1", text)])


def hints(labels: Sequence[str], levels: Sequence[str]) -> list[str]:
    """For each label that is not among `levels`, words that suggest the near one; empty if there is none."""
    readings = [_by_value, _letters_and_digits, lambda text: text.partition(" ")[0] if ":" in text else text]
    found = _first_found(levels, labels, readings)
    # Comparing spellings is slow, and a message shows only a few.
    found[:_LISTED] = [
        at if at >= 0 else _closest(levels, label) for at, label in zip(found[:_LISTED], labels, strict=False)
    ]
    return [f" (did you mean {levels[at]!r}?)" if at >= 0 else "" for at in found]


def _first_found(levels: Sequence[str], labels: Sequence[str], readings: list[Callable[[str], str]]) -> list[int]:
    found = [-1] * len(labels)
    for reading in readings:
        if -1 in found:
            places = {reading(level): place for place, level in enumerate(levels)}
            found = [at if at >= 0 else places.get(reading(label), -1) for at, label in zip(found, labels, strict=True)]
    return found


def _by_value(text: str) -> str:
    return str(_number(text)) if _NUMBER.fullmatch(text) else text


def _letters_and_digits(text: str) -> str:
    """Without the zeros that lead a number."""
    return re.sub(r"[\W_]|(?<!\d)0+(?=\d)", "", text.casefold())


def _closest(levels: Sequence[str], label: str) -> int:
    """The place of the level that is spelled most like it. In a series, many are as close, and none is meant."""
    keys, key = [squeezed(level) for level in levels], squeezed(label)
    close = get_close_matches(key, keys, 2, _CLOSE_SPELLING)
    ratios = {SequenceMatcher(None, each, key).ratio() for each in close}
    return keys.index(close[0]) if close and len(ratios) == len(close) else -1


def place(rows: np.ndarray) -> str:
    """The first of the marked rows, counted from 1, and how many follow."""
    others = int(rows.sum()) - 1
    return f"row {rows.argmax() + 1}" + (f" and {others:,} more" if others else "")


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + more


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() else f"`{name}`"


def _holds_numbers(values: np.ndarray) -> bool:
    if values.dtype == object:
        return pd.api.types.infer_dtype(values, skipna=False) in _NUMERIC_OBJECTS
    return values.dtype.kind in "iuf"


def _number(text: str) -> float:
    text = text.replace("\N{MINUS SIGN}", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else np.nan


def _refuse_missing(name: str, missing: np.ndarray) -> None:
    if missing.any():
        raise DataError(f"{place(missing)}: {name!r} is missing. Fill it in, or remove the row.")
