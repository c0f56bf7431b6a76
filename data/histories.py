"""Rows that follow one unit through successive spans of age."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .causes import label_text
from .validation import history_problems, raise_problems, successive_rows


@dataclass(frozen=True)
class Histories:
    """Arrays over the rows. A row without a label, or with a count of 0, stands alone."""

    code: np.ndarray
    """The same for the rows of one unit."""
    is_first: np.ndarray
    is_last: np.ndarray
    previous: np.ndarray
    """The unit's row before; for its first, that row itself."""
    last_repair: np.ndarray
    """The age at the unit's latest failure in an earlier row, or 0."""

    @classmethod
    def of(
        cls,
        unit: np.ndarray,
        entry: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        count: np.ndarray,
        repaired: bool,
    ) -> "Histories":
        """Raises a `DataError` that names the unit, if its rows cannot be one life."""
        code = unit_codes(unit, count == 0)
        for rows, fault in history_problems(code, entry, lower, upper, count, repaired):
            refuse_units(unit, rows, fault)
        earlier, later = successive_rows(code, entry, lower, upper, count, repaired)
        is_first, is_last = np.ones((2, len(code)), dtype=bool)
        is_first[later] = is_last[earlier] = False
        previous, last_repair = np.arange(len(code)), np.zeros(len(code))
        previous[later] = earlier
        if repaired:
            ages = pd.Series(np.where(np.isfinite(upper[earlier]), upper[earlier], 0.0))
            last_repair[later] = ages.groupby(code[later]).cummax()
        return cls(code, is_first, is_last, previous, last_repair)


def unit_codes(unit: np.ndarray, is_alone: np.ndarray | bool = False) -> np.ndarray:
    """Equal for rows with the same label. A row without one has a code of its own."""
    code, labels = pd.factorize(unit)
    is_alone = is_alone | (code < 0) | np.isin(code, np.flatnonzero(labels.astype(object) == ""))
    return np.where(is_alone, len(labels) + np.arange(len(code)), code)


def refuse_units(
    unit: np.ndarray, rows: np.ndarray, fault: str, numbers: np.ndarray | None = None, noun: str = "row"
) -> None:
    """Raises a `DataError` that names the first unit among these rows, if there are any."""
    if rows.any():
        code = unit_codes(unit)
        text = f"unit {label_text(unit[rows.argmax()])!r} {fault}"
        raise_problems([(rows & (code == code[rows.argmax()]), text)], numbers, noun)
