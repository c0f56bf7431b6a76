"""Newton's method from many starts at once, with derivatives by central differences.

The differences are taken along the Hessian's own axes, each scaled to its curvature, so that strong
correlations and wildly different scales cost no accuracy.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from typing import Any

import numpy as np

Objective = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Values of shape (n, point) at points (n, point, dim), given which starts the n belong to."""

HOPELESS = -1e200
"""A log-density below this has hit the cap on exponents."""

_FLAT = 1e-6
_SHARPEST = 1e14
_STEP_LENGTHS = np.array([1.0, 2.5, 8.0, 0.3, 0.04, 0.002])


@dataclass
class Peaks:
    """Where each start ended. The negative Hessian is axes @ diag(curvature) @ axes.T in units of `unit`."""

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
        """For peaks over (batch, start): the starts of both."""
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


def maximise(
    objective: Objective,
    start: np.ndarray,
    unit: np.ndarray | float = 1.0,
    iterations: int = 60,
    tolerance: float = 1e-10,
) -> Peaks:
    """Climbs from each start (n, dim) until Newton's step promises a gain below `tolerance`."""
    n, dim = start.shape
    unit = np.broadcast_to(unit, dim)[:, None]
    x, value, converged = start.copy(), np.full(n, -np.inf), np.zeros(n, dtype=bool)
    curvature, axes, spacing = np.ones((n, dim)), np.tile(np.eye(dim), (n, 1, 1)), np.full((n, dim), 1e-4)
    active = np.arange(n)
    for _ in range(iterations):
        if not active.size:
            break
        h, basis = spacing[active], axes[active]
        here, gradient, hessian = derivatives(
            lambda points, which=active: objective(points, which),  # type: ignore[misc]
            x[active],
            unit * basis * h[:, None],
        )
        value[active] = here
        with np.errstate(all="ignore"):
            hessian, gradient = hessian / (h[:, None] * h[..., None]), gradient / h
        usable = np.isfinite(hessian).all(axis=(1, 2))
        bends, turn = np.linalg.eigh(-np.where(usable[:, None, None], hessian, 0.0))
        slope = (np.where(usable[:, None], gradient, 0.0)[:, None] @ turn)[:, 0]
        curvature[active], axes[active] = bends, basis @ turn
        # Stepping by the absolute curvature climbs away from saddles too.
        size = np.maximum(np.abs(bends), _FLAT)
        move = np.clip(slope / np.maximum(np.abs(bends), 1e-12), -2, 2)
        with np.errstate(all="ignore"):
            rounding = 1e-15 * np.abs(here)
            wanted = np.clip(np.maximum(1e-3, 3e2 * np.sqrt(rounding))[:, None] / np.sqrt(size), 1e-11, 0.02)
            spacing[active] = np.where(usable[:, None], wanted, h / 30)
            fine_enough = usable & (h.prod(axis=1) < 30 * wanted.prod(axis=1))
            gain = (slope * (slope / size)).sum(axis=1)
        done = fine_enough & (gain < tolerance + 10 * rounding)
        flat_enough = bends.min(axis=1, initial=np.inf) > -1e-3
        converged[active] = done & flat_enough & (here > HOPELESS) & (bends.max(axis=1, initial=0) < _SHARPEST)
        going = ~done & (here > HOPELESS)
        active, here, move, retry = active[going], here[going], move[going], ~fine_enough[going]
        if active.size:
            direction = (unit * axes[active] @ move[..., None])[..., 0]
            trials = x[active, None] + _STEP_LENGTHS[:, None] * direction[:, None]
            found = objective(trials, active)
            best = np.arange(len(active)), found.argmax(axis=1)
            better = found[best] > here
            x[active[better]], value[active[better]] = trials[best][better], found[best][better]
            # No step helps: rounding has the last word if little was promised.
            settled = ~better & ~retry & (gain[going] < 1e-6) & flat_enough[going]
            converged[active[settled]] = curvature[active[settled]].max(axis=1) < _SHARPEST
            active = active[better | retry]
    return Peaks(x, value, curvature, unit * axes, converged)
