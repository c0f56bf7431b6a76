"""The facts about a column that bear on its role, each found once."""

import re
from functools import cached_property

import numpy as np

from . import vocabulary as v
from .dates import holds_dates
from .numbers import rough_numbers
from .status import FAILED, NO_FAILURE, UNKNOWN, is_running_label, kind_of_word, status_key
from .table import Column, Table, matches

PROBED_ROWS = 1000
"""Facts about numbers come from this many rows, spread evenly and the same for every column."""
_FEW_VALUES = 6
_MOST_LABELS = 1000
_YEARS = (1900, 2100)
_SPREADSHEET_DAYS = (30_000, 55_000)
_ADULT_YEARS = (15, 105)
_STATUS_TEXT = r"\b(fail|censor|suspen|surviv|running|remov|withdr|dead|died|alive|broke|working|service|ok\b)"


class Profile:
    """A column, the words of its header, and what its values are like."""

    def __init__(self, column: Column, place: int, table: Table, decimal: str | None) -> None:
        self.column, self.name, self.place = column, column.name, place
        self.bare = bool(re.fullmatch(r"column \d+|Unnamed: \d+|rownames", column.name))
        self.tokens = () if self.bare else v.tokens(column.name)
        self.words = frozenset(self.tokens)
        self.probe = column
        if len(table.lines) > PROBED_ROWS:
            rows = np.linspace(0, len(table.lines) - 1, PROBED_ROWS).astype(int)
            self.probe = Column(
                column.name, column.text.take(rows), None if column.typed is None else column.typed[rows]
            )
        self.values = rough_numbers(self.probe, table, decimal)
        self.numbers = self.values[np.isfinite(self.values)]

    @property
    def empty(self) -> bool:
        return not self.column.sample

    @cached_property
    def numeric(self) -> bool:
        """Mostly numbers, so that a few spoilt cells are errors and do not change the column's role."""
        read = np.count_nonzero(~np.isnan(self.values))
        return bool(read >= max(1, int(np.sum(~self.probe.missing)) / 2)) and not self.dated

    @cached_property
    def dated(self) -> bool:
        plain_numbers = len(self.numbers) == len(self.values) and "date" not in self.words
        return not plain_numbers and holds_dates(self.column)

    @cached_property
    def may_be_dated(self) -> bool:
        """Dates, a spreadsheet's day numbers, or nothing yet."""
        return self.empty or holds_dates(self.column, expected=True)

    @cached_property
    def whole(self) -> bool:
        return self.numeric and bool(np.all((self.numbers >= 0) & (self.numbers % 1 == 0)))

    @cached_property
    def tallies(self) -> bool:
        """Whole numbers that are not just flags."""
        return self.whole and bool(np.any(self.numbers > 1))

    @cached_property
    def positive(self) -> bool:
        return self.numeric and bool(np.all(self.numbers > 0))

    @cached_property
    def mostly_ones(self) -> bool:
        """As counts of units are, where most failures have a row to themselves."""
        return self.tallies and self.positive and np.mean(self.numbers == 1) >= 1 / 3

    @cached_property
    def levels(self) -> int:
        return len(np.unique(self.numbers))

    @cached_property
    def row_number(self) -> bool:
        first = self.column.sample
        if len(first) < 3 or not all(cell.isdecimal() and len(cell) < 18 for cell in first):
            return False
        return bool(np.all(np.diff([int(cell) for cell in first]) == 1))

    @cached_property
    def repeats(self) -> bool:
        return bool(np.bincount(self.column.distinct[1][~self.column.missing]).max(initial=0) > 1)

    @cached_property
    def calendar(self) -> bool:
        """Years or a spreadsheet's day numbers, under a header that does not call them ages."""
        return not self.words & (v.TIME | v.TIME_UNITS) and (self._within(_YEARS) or self._within(_SPREADSHEET_DAYS))

    @cached_property
    def adult_ages(self) -> bool:
        return "age" in self.words and self._within(_ADULT_YEARS)

    @cached_property
    def marked(self) -> bool:
        """Whether times such as `120+` say that a unit was still running."""
        return bool(matches(self.probe.text, r"^[>≥]|\d\s*[+*]$").any())

    @cached_property
    def keys(self) -> frozenset[str]:
        """The values as a status would spell them; none if they are too many for one."""
        if self.levels > 2 * _FEW_VALUES or len(self.column.distinct[0]) > _MOST_LABELS:
            return frozenset()
        return frozenset(map(status_key, self.column.distinct[0].to_pylist()))

    @cached_property
    def filled_keys(self) -> frozenset[str]:
        return self.keys - v.MISSING_WORDS

    @property
    def few(self) -> bool:
        return bool(self.filled_keys) and len(self.keys) <= _FEW_VALUES

    @property
    def flags(self) -> bool:
        return bool(self.filled_keys) and self.filled_keys <= v.TRUE_WORDS | v.FALSE_WORDS | (
            {"f"} if "t" in self.keys else set()
        )

    @property
    def codes(self) -> bool:
        """Small whole numbers, such as tools use for kinds of censoring."""
        return bool(self.filled_keys) and self.filled_keys <= {"-1", "0", "1", "2", "3", "9"} and not self.row_number

    @cached_property
    def status_words(self) -> bool:
        """Nothing but words such as "failed" and "running"."""
        kinds = {kind_of_word(key) for key in self.filled_keys - v.REMOVED_WORDS}
        # Unless the header says otherwise, "left" and "right" are sides.
        sides = set() if self.words & (v.CENSORING | {"status", "event"}) else {"left", "right"}
        letters = self.filled_keys in ({"f", "s"}, {"f", "c"})
        telling = letters or any(len(key) > 2 for key in self.filled_keys - sides)
        return telling and UNKNOWN not in kinds and bool(kinds)

    @property
    def failure_words(self) -> bool:
        return self.status_words and any(kind_of_word(key) == FAILED for key in self.keys)

    @property
    def running_label(self) -> bool:
        return any(map(is_running_label, self.filled_keys))

    @property
    def no_failure_label(self) -> bool:
        return bool(self.filled_keys) and bool(self.keys & NO_FAILURE)

    @cached_property
    def status_text(self) -> bool:
        """Whether any cell, such as a remark, speaks of failing or running."""
        return len(self.numbers) < len(self.values) and bool(matches(self.column.text, _STATUS_TEXT).any())

    @property
    def gappy_dates(self) -> bool:
        return self.dated and bool(self.column.missing.any())

    def _within(self, limits: tuple[int, int]) -> bool:
        return self.numeric and bool(np.all((self.numbers >= limits[0]) & (self.numbers <= limits[1])))
