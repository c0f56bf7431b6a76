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

    @classmethod
    def of(
        cls, unit: np.ndarray, entry: np.ndarray, lower: np.ndarray, upper: np.ndarray, count: np.ndarray
    ) -> "Histories":
        """Raises a `DataError` that names the unit, if its rows cannot be one life."""
        code, labels = pd.factorize(unit)
        alone = (code < 0) | (count == 0) | np.isin(code, np.flatnonzero(labels.astype(object) == ""))
        code = np.where(alone, len(labels) + np.arange(len(code)), code)
        for rows, fault in history_problems(code, entry, lower, upper, count):
            if rows.any():
                name = label_text(unit[rows.argmax()])
                raise_problems([(rows & (code == code[rows.argmax()]), f"unit {name!r} {fault}")])
        earlier, later = successive_rows(code, entry, lower, upper, count)
        is_first, is_last = np.ones((2, len(code)), dtype=bool)
        is_first[later] = is_last[earlier] = False
        return cls(code, is_first, is_last)
