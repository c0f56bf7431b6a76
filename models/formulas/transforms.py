"""Arithmetic on columns, as trees of tuples over a fixed table of operations.

`log(volts)**2` is `("**", ("log", ("column", "volts")), ("number", 2.0))`. Saved files hold these trees, so
an operation may be added to the table, but never renamed or changed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.errors import DataError
from .columns import Columns, place

type Expression = tuple[Any, ...]

DEEPEST = 40
KELVIN_PER_EV = 11604.518


@dataclass(frozen=True)
class Operation:
    """A function of arrays that gives NaN or infinity for what it cannot take."""

    operands: int
    apply: Callable[..., Any]
    fault: str = "overflows"
    remedy: str = "Correct the value, or give the column in larger units."


def _temperature(to_kelvin: Callable[[Any], Any], unit: str) -> Operation:
    def apply(degrees: Any) -> Any:
        kelvin = to_kelvin(degrees)
        return np.where(kelvin > 0, kelvin, np.nan)

    remedy = f'Correct the value, which was read as {unit}, or give unit="C", "K" or "F".'
    return Operation(1, apply, "has a temperature at or below absolute zero", remedy)


_OR_DROP = "Correct the value, or use the column without this transform."
OPERATIONS = {
    "+": Operation(2, np.add),
    "-": Operation(2, np.subtract),
    "*": Operation(2, np.multiply),
    "/": Operation(2, np.divide, "divides by zero or overflows", _OR_DROP),
    "**": Operation(2, np.power, "has a power that overflows or is undefined", _OR_DROP),
    "negative": Operation(1, np.negative),
    "log": Operation(1, np.log, "takes the log of a number that is not positive", _OR_DROP),
    "log10": Operation(1, np.log10, "takes the log of a number that is not positive", _OR_DROP),
    "sqrt": Operation(1, np.sqrt, "takes the root of a negative number", _OR_DROP),
    "exp": Operation(1, np.exp),
    "from_celsius": _temperature(lambda degrees: degrees + 273.15, "Celsius"),
    "from_fahrenheit": _temperature(lambda degrees: (degrees + 459.67) / 1.8, "Fahrenheit"),
    "from_kelvin": _temperature(lambda degrees: degrees, "kelvin"),
}


def evaluate(expression: Expression, columns: Columns, label: str) -> Any:
    """The expression's finite value in each row. `label` names it in an error."""
    kind, *operands = expression
    if kind == "number":
        return operands[0]
    if kind == "column":
        return columns.numbers(operands[0])
    operation = OPERATIONS[kind]
    with np.errstate(all="ignore"):
        values = operation.apply(*(evaluate(operand, columns, label) for operand in operands))
    if not np.isfinite(values).all():
        bad = ~np.isfinite(values)
        cells = [f"{name!r} is {columns.numbers(name)[bad.argmax()]:g}" for name in names_in(expression)]
        if not cells:
            raise DataError(f"{label} {operation.fault}. Correct the numbers in the formula.")
        raise DataError(f"{place(bad)}: {label} {operation.fault}, where {' and '.join(cells)}. {operation.remedy}")
    return values


def names_in(expression: Expression) -> list[str]:
    """The columns that an expression reads."""
    kind, *operands = expression
    if kind == "column":
        return operands
    if kind == "number":
        return []
    return list(dict.fromkeys(name for operand in operands for name in names_in(operand)))
