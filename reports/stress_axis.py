"""An axis for a stress, on which the formula's law for it is a straight line."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..models.formulas.transforms import OPERATIONS, Expression
from ..models.parameters.regression import Regression
from .drawing import log_ticks


@dataclass(frozen=True)
class StressAxis:
    label: str
    kind: str
    forward: Callable[[Any], Any]
    backward: Callable[[Any], Any]

    def grid(self, values: np.ndarray, points: int) -> np.ndarray:
        """Evenly spaced on the axis, over these values."""
        low, high = self.forward(np.array([values.min(), values.max()]))
        return np.asarray(self.backward(np.linspace(low, high, points))).clip(values.min(), values.max())

    def apply(self, ax: Axes, values: np.ndarray, is_upright: bool) -> None:
        scale, limit = (ax.set_yscale, ax.set_ylim) if is_upright else (ax.set_xscale, ax.set_xlim)
        if self.kind == "function":
            scale("function", functions=(self.forward, self.backward))
        else:
            scale(self.kind)
        low, high = self.forward(np.array([values.min(), values.max()]))
        limit(self.backward(low - 0.05 * (high - low)), self.backward(high + 0.06 * (high - low)))
        if self.kind == "log":
            log_ticks(ax.yaxis if is_upright else ax.xaxis)


def stress_axis(regression: Regression, stress: str) -> StressAxis:
    applied = {
        operation
        for predictor in regression.predictors.values()
        for product in predictor.design.products
        for expression in product.expressions
        for operation in _applied_to(expression, stress)
    }
    if units := sorted(name for name in applied if name.startswith("from_")):
        # Each unit of temperature is a straight line in kelvin.
        warm, hot = OPERATIONS[units[0]].apply(np.array([1000.0, 2000.0]))
        slope = (hot - warm) / 1000
        zero = 1000 - warm / slope
        return StressAxis(
            f"{stress} (Arrhenius scale)",
            "function",
            lambda degrees: -1 / np.maximum(degrees - zero, 1e-9),
            lambda place: zero - 1 / np.minimum(place, -1e-9),
        )
    if applied & {"log", "log10"}:
        return StressAxis(f"{stress} (logarithmic scale)", "log", np.log, np.exp)
    return StressAxis(stress, "linear", np.asarray, np.asarray)


def _applied_to(expression: Expression, column: str) -> Iterator[str]:
    """The operations that take the column itself."""
    kind, *operands = expression
    if kind in ("column", "number"):
        return
    if operands == [("column", column)]:
        yield kind
    for operand in operands:
        yield from _applied_to(operand, column)
