"""Values of a formula's columns: as the user gives them, as they were tested, and as is typical."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import with_orders
from ..data.errors import UsageError
from ..inference.engine.compression import distinct_rows
from ..inference.results.conditions import ByFormula, GivenConditions
from ..inference.results.lifetime import FittedLifetime
from ..inference.results.residuals import sample_of_rows
from ..models.formulas.columns import Columns
from ..models.parameters.regression import Regression

MOST_CONDITIONS = 12
_ROWS_FOR_TYPICAL = 20_000

type Setting = dict[str, Any]
"""One value for each of some columns."""


def regression_in(lifetime: FittedLifetime) -> Regression:
    if lifetime.regression is None:
        raise UsageError(
            'This needs a model with a formula, such as lz.models.weibull(data, scale="~ log(volts) + (1 | lot)").'
        )
    return lifetime.regression


def settings(regression: Regression, at: GivenConditions) -> list[Setting]:
    parsed = ByFormula(regression).parse(at, {})
    check_few(parsed.rows)
    names = [name for name in [*regression.columns, *regression.groups] if name in parsed.columns]
    columns = read_columns(regression, parsed.columns, parsed.rows, names)
    return [_setting(columns, row) for row in range(parsed.rows)]


def check_few(conditions: int) -> None:
    if conditions > MOST_CONDITIONS:
        raise UsageError(f"{conditions:,} conditions are too many to show. Give {MOST_CONDITIONS} at the most.")


def numeric_columns(regression: Regression) -> list[str]:
    designs = [each.design for each in regression.predictors.values()]
    return [name for name in regression.columns if not any(name in design.levels for design in designs)]


def read_columns(
    regression: Regression, source: Mapping[str, np.ndarray], rows: int, names: list[str]
) -> dict[str, np.ndarray]:
    """As the formulas read them: numbers as floats, and each level in one spelling."""
    table, numeric, found = Columns(source, rows), numeric_columns(regression), {}
    for name in names:
        if name in numeric:
            found[name] = table.numbers(name)
        else:
            cells = table.cells(name)
            levels = cells.levels()
            found[name] = np.array([*levels, ""])[cells.index(levels)]
    return found


def tested_settings(lifetime: FittedLifetime, names: list[str], most: int) -> list[tuple[Setting, np.ndarray]]:
    """Each combination of these columns in the data, in order, and its rows. Empty if there are more than `most`."""
    data, rows = lifetime.data, np.flatnonzero(lifetime.data.count)
    if not names:
        return [({}, rows)]
    if any(len(pd.unique(data[name][: 100 * most])) > 10 * most for name in names):
        return []  # Plain from the first rows, which spares a pass over a million.
    columns = {k: v[rows] for k, v in read_columns(regression_in(lifetime), data.columns, len(data), names).items()}
    kind, member = distinct_rows(list(columns.values()))
    if len(member) > most:
        return []
    ordered = with_orders({name: column[member] for name, column in columns.items()}, data.orders)
    order = np.lexsort([getattr(column, "codes", column) for column in reversed(ordered.values())])
    return [(_setting(columns, member[k]), rows[kind == k]) for k in order]


def typical_setting(lifetime: FittedLifetime) -> Setting:
    """The median of each number, rounded unless it is a level that was tested, and the commonest of each category."""
    regression = regression_in(lifetime)
    data = lifetime.data.take(sample_of_rows(lifetime.data, _ROWS_FOR_TYPICAL, np.random.default_rng(0)))
    found: Setting = {}
    for name, column in read_columns(regression, data.columns, len(data), regression.columns).items():
        if column.dtype.kind == "f":
            middle = float(np.quantile(column, 0.5, weights=data.count, method="inverted_cdf"))
            rounded = float(np.round(middle, 2 - int(np.floor(np.log10(np.ptp(column) or 1.0)))))
            is_level = np.mean(column == middle) > 0.01 and np.sum(column == middle) > 1
            found[name] = middle if is_level else float(np.clip(rounded, column.min(), column.max())) + 0.0
        else:
            codes, levels = pd.factorize(column)
            found[name] = str(levels[np.bincount(codes, data.count).argmax()])
    return found


def describe(setting: Mapping[str, Any], groups: Sequence[str] = ()) -> str:
    """Each of `groups` that the setting does not name is a new one."""
    named = [f"{k} = {value:.10g}" if isinstance(value, float) else f"{k} = {value}" for k, value in setting.items()]
    return ", ".join([*named, *(f"a new {group}" for group in groups if group not in setting)])


def _setting(columns: Mapping[str, np.ndarray], row: int) -> Setting:
    return {name: column[row].item() for name, column in columns.items()}
