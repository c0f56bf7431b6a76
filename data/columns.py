"""The columns of a `LifeData`, from the arrays and tables in which users give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from .causes import label_text
from .errors import DataError
from .validation import raise_problems


def as_numbers(name: str, values: Any, rows: int | None = None) -> np.ndarray:
    """A read-only copy as floats. A single number stands for every row."""
    try:
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError("got dates or durations")
        column = np.array(values, dtype=float)
        if np.ma.is_masked(values):
            column[np.ma.getmaskarray(values)] = np.nan
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers ({error}). lz.read converts text and dates.") from None
    if column.ndim == 0:
        column = np.broadcast_to(column, 1 if rows is None else rows)
    check_length(name, column, len(column) if rows is None else rows)
    column.flags.writeable = False
    return column


def check_length(name: str, values: np.ndarray, rows: int) -> None:
    if values.shape != (rows,):
        raise DataError(f"{name} has shape {values.shape}; it needs one value for each of {rows} rows.")


def as_flags(name: str, values: ArrayLike, rows: int) -> np.ndarray:
    flags = as_numbers(name, values, rows)
    raise_problems([((flags != 0) & (flags != 1), f"{name} must be true or false (1 or 0)")])
    return flags == 1


def covariates(table: Any) -> tuple[dict[str, np.ndarray], dict[str, list[str]]]:
    """Each column as an array; and for each ordered Categorical, the labels that occur in it, in order."""
    if table is None:
        return {}, {}
    if _is_arrow(table) and hasattr(table, "columns"):
        table = pa.table(table).to_pandas(ignore_metadata=True)
    if isinstance(table, pd.Series) or not hasattr(table, "keys"):
        raise DataError(
            f'columns must be a DataFrame or a dict such as {{"volts": [100, 200]}}, not a {type(table).__name__}.'
        )
    columns, orders = {}, {}
    for name in table:
        values = table[name].to_pandas() if _is_arrow(table[name]) else table[name]
        columns[str(name)] = _unmasked(values)
        if getattr(getattr(values, "dtype", None), "ordered", False):
            used = pd.Categorical(values).remove_unused_categories().categories
            orders[str(name)] = [label_text(label) for label in np.asarray(used)]
    return columns, orders


def with_orders(columns: Mapping[str, np.ndarray], orders: Mapping[str, list[str]]) -> dict[str, Any]:
    """The reverse of `covariates`. An order does not apply to a column that now has other labels."""
    found: dict[str, Any] = dict(columns)
    for name in columns.keys() & orders.keys():
        codes, distinct = pd.factorize(columns[name])
        places = {label: place for place, label in enumerate(orders[name])}
        ranks = [places.get(label_text(label), -1) for label in distinct]
        if -1 not in ranks:
            unordered = pd.Categorical.from_codes(codes, distinct)
            found[name] = unordered.reorder_categories(distinct[np.argsort(ranks)], ordered=True)
    return found


def _is_arrow(values: Any) -> bool:
    return type(values).__module__.startswith(("pyarrow.", "polars.")) and hasattr(values, "to_pandas")


def _unmasked(values: Any) -> np.ndarray:
    """With a missing value for each masked one."""
    if not np.ma.isMaskedArray(values) or not values.mask.any():
        return np.asarray(values)
    kind = values.dtype.kind
    column = np.array(values, dtype=values.dtype if kind in "fmM" else float if kind in "iu" else object)
    column[values.mask] = None
    return column
