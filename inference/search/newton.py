"""Newton's method from many starts at once, with derivatives by central differences.

The differences are taken along the Hessian's own axes, each scaled to its curvature, so that strong
correlations and wildly different scales cost no accuracy.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache, partial
from typing import Any

import numpy as np

Objective = Callable[..., np.ndarray]
"""`objective(x, which)` gives values (n, point) at points x (n, point, dim). `which` says which starts the n are."""

HOPELESS = -1e200
"""A log-density below this has hit the cap on exponents, and counts as impossible."""

_FLAT = 1e-6
"""A curvature below this, per unit squared, counts as flat."""
_SHARPEST = 1e14
"""A curvature above this is a spike's, or a cliff's."""
_SADDLE = -1e-3
_LONGEST_MOVE = 2.0
"""The limit on Newton's step along each axis, in units."""
_STEP_LENGTHS = np.array([1.0, 2.5, 8.0, 0.3, 0.04, 0.002])
"""The multiples of Newton's step that the line search tries."""
_FIRST_SPACING = 1e-4
_SPACING_LIMITS = (1e-11, 0.02)
_SPACING_IN_DEVIATIONS = 1e-3
_SHRINKAGE = 30
"""Differences that reach an impossible point are retried this much closer. Those this much too wide are not used."""
_ROUNDING = 1e-15
_GAIN_LOST_IN_ROUNDING = 1e-6
_WIDEST_RANGE = 1e100


@dataclass
class Peaks:
    """Where each climb ended. The negative Hessian is axes @ diag(curvature) @ axes.T in units of `unit`."""

    x: np.ndarray
    value: np.ndarray
    curvature: np.ndarray
    axes: np.ndarray
    """Columns, already multiplied by `unit`."""
    converged: np.ndarray

    @property
    def strict(self) -> np.ndarray:
        """Whether the function falls away in every direction."""
        return self.converged & (self.curvature.min(axis=-1, initial=np.inf) > 100 * _FLAT)

    def root(self, widest: float = np.inf) -> np.ndarray:
        """A square root of the covariance, with no standard deviation above `widest` units."""
        return self.axes / np.sqrt(np.maximum(self.curvature, max(widest**-2, 1e-300)))[..., None, :]

    def __getitem__(self, index: Any) -> "Peaks":
        return Peaks(*(getattr(self, field.name)[index] for field in fields(self)))

    def __setitem__(self, index: Any, other: "Peaks") -> None:
        for field in fields(self):
            getattr(self, field.name)[index] = getattr(other, field.name)

    def joined(self, other: "Peaks") -> "Peaks":
        """The peaks of both, side by side along the second axis of (batch, start)."""
        return Peaks(*(np.concatenate([getattr(p, f.name) for p in (self, other)], axis=1) for f in fields(self)))

    def grouped(self, groups: int) -> "Peaks":
        arrays = (getattr(self, field.name) for field in fields(self))
        return Peaks(*(array.reshape(groups, len(array) // groups, *array.shape[1:]) for array in arrays))


@cache
def _stencil(dim: int) -> np.ndarray:
    first, second = np.triu_indices(dim, 1)
    forward = np.r_[np.eye(dim), np.eye(dim)[first] + np.eye(dim)[second]]
    return np.r_[np.zeros((1, dim)), forward, -forward]


def derivatives(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Value, gradient and Hessian at x (n, dim), in the coordinates whose unit vectors are `steps`' columns."""
    dim = x.shape[-1]
    values = function(x[:, None] + _stencil(dim) @ steps.mT)
    forward, backward = np.split(values[:, 1:], 2, axis=1)
    first, second = np.triu_indices(dim, 1)
    with np.errstate(all="ignore"):
        bend = forward + backward - 2 * values[:, :1]
        hessian = bend[:, :dim, None] * np.eye(dim)
        hessian[:, first, second] = hessian[:, second, first] = (bend[:, dim:] - bend[:, first] - bend[:, second]) / 2
        return values[:, 0], (forward - backward)[:, :dim] / 2, hessian


def principal_axes(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`eigh`, with entries that are negligible beside the largest set to 0, or it may fail to converge."""
    size = np.abs(matrices)
    is_lost = size < size.max(axis=(-2, -1), keepdims=True, initial=0) / _WIDEST_RANGE
    return np.linalg.eigh(np.where(is_lost, 0.0, matrices))


@dataclass(frozen=True)
class _Quadratic:
    """A quadratic model of the function near each of n points, along the Hessian's axes."""

    value: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    axes: np.ndarray
    is_finite: np.ndarray

    @property
    def _size(self) -> np.ndarray:
        return np.maximum(np.abs(self.curvature), _FLAT)

    @property
    def rounding(self) -> np.ndarray:
        return _ROUNDING * np.abs(self.value)

    @property
    def predicted_gain(self) -> np.ndarray:
        return (self.slope * (self.slope / self._size)).sum(axis=1)

    @property
    def is_maximum(self) -> np.ndarray:
        """Whether the curvature is that of a maximum, and not of a saddle or a spike."""
        lowest, highest = self.curvature.min(axis=1, initial=np.inf), self.curvature.max(axis=1, initial=0)
        return (lowest > _SADDLE) & (highest < _SHARPEST) & (self.value > HOPELESS)

    def ideal_spacing(self) -> np.ndarray:
        """The spacing for differences: a fraction of a standard deviation, or more where rounding error is large."""
        deviations = np.maximum(_SPACING_IN_DEVIATIONS, 300 * np.sqrt(self.rounding))
        return np.clip(deviations[:, None] / np.sqrt(self._size), *_SPACING_LIMITS)

    def newton_move(self) -> np.ndarray:
        """Newton's step, in units. Dividing by the absolute curvature climbs away from saddles (saddle-free Newton)."""
        move = np.clip(self.slope / np.maximum(np.abs(self.curvature), 1e-12), -_LONGEST_MOVE, _LONGEST_MOVE)
        return (self.axes @ move[..., None])[..., 0]


def _quadratic(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, unit: np.ndarray, axes: np.ndarray, spacing: np.ndarray
) -> _Quadratic:
    value, gradient, hessian = derivatives(function, x, unit[:, None] * axes * spacing[:, None])
    hessian, gradient = hessian / (spacing[:, None] * spacing[..., None]), gradient / spacing
    is_finite = np.isfinite(hessian).all(axis=(1, 2))
    curvature, turn = principal_axes(-np.where(is_finite[:, None, None], hessian, 0.0))
    slope = (np.where(is_finite[:, None], gradient, 0.0)[:, None] @ turn)[:, 0]
    return _Quadratic(value, slope, curvature, axes @ turn, is_finite)


def _line_search(
    objective: Objective, x: np.ndarray, move: np.ndarray, which: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best of a few points along each move, and its value."""
    trials = x[:, None] + _STEP_LENGTHS[:, None] * move[:, None]
    found = objective(trials, which)
    best = np.arange(len(x)), found.argmax(axis=1)
    return trials[best], found[best]


@np.errstate(all="ignore")
def maximise(
    objective: Objective,
    start: np.ndarray,
    unit: np.ndarray | float = 1.0,
    iterations: int = 60,
    tolerance: float = 1e-10,
) -> Peaks:
    """Climbs from each start (n, dim) until Newton's step predicts a gain below `tolerance`."""
    n, dim = start.shape
    unit = np.broadcast_to(unit, dim)
    x, value, converged = start.copy(), np.full(n, -np.inf), np.zeros(n, dtype=bool)
    curvature, axes = np.ones((n, dim)), np.tile(np.eye(dim), (n, 1, 1))
    spacing, active = np.full((n, dim), _FIRST_SPACING), np.arange(n)
    for _ in range(iterations):
        if not active.size:
            break
        used = spacing[active]
        local = _quadratic(partial(objective, which=active), x[active], unit, axes[active], used)
        value[active], curvature[active], axes[active] = local.value, local.curvature, local.axes

        # Differences are trusted only if their spacing suited the curvature that they found.
        ideal = local.ideal_spacing()
        spacing[active] = np.where(local.is_finite[:, None], ideal, used / _SHRINKAGE)
        trusted = local.is_finite & ((used / ideal).prod(axis=1) < _SHRINKAGE)
        arrived = trusted & (local.predicted_gain < tolerance + 10 * local.rounding)

        going = np.flatnonzero(~arrived & (local.value > HOPELESS))
        improved = np.zeros(len(active), dtype=bool)
        if going.size:
            move = unit * local.newton_move()[going]
            points, heights = _line_search(objective, x[active[going]], move, active[going])
            improved[going] = better = heights > local.value[going]
            x[active[improved]], value[active[improved]] = points[better], heights[better]

        # If no step helps and the predicted gain is tiny, what is left to gain is lost in rounding error.
        stalled = trusted & ~improved & (local.predicted_gain < _GAIN_LOST_IN_ROUNDING)
        converged[active] = (arrived | stalled) & local.is_maximum
        active = active[going[improved[going] | ~trusted[going]]]
    return Peaks(x, value, curvature, unit[:, None] * axes, converged)
