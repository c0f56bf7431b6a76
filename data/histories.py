"""Rows that follow one unit through successive spans of age."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .causes import label_text
from .errors import DataError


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
        order = np.lexsort([np.isfinite(upper), lower, entry, code])
        follows = np.flatnonzero(np.diff(code[order]) == 0)
        earlier, later = order[follows], order[follows + 1]
        faults = [
            (np.isfinite(upper[earlier]), "has a row after its failure; give a repaired unit a new label"),
            (entry[later] < lower[earlier], "has rows that overlap; give each row's first age as its entry"),
            (count[later] != count[earlier], "has rows whose counts differ; give each unit a label of its own"),
        ]
        for is_faulty, fault in faults:
            if is_faulty.any():
                first, second = earlier[is_faulty][0], later[is_faulty][0]
                raise DataError(f"row {first + 1}, row {second + 1}: unit {label_text(unit[first])!r} {fault}.")
        is_first, is_last = np.ones((2, len(code)), dtype=bool)
        is_first[later] = is_last[earlier] = False
        return cls(code, is_first, is_last)
