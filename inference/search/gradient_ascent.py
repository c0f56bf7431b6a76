"""Peaks and curvature from the compiled gradient, where differences of the density alone would cost too much."""

import numpy as np
import scipy

from ..engine.density import Density
from ..engine.target import Target
from ..engine.template import Slopes
from .newton import HOPELESS, Peaks, principal_axes

_ITERATIONS = 1000
_DIFFERENCE = 1e-5
"""The step of a finite difference, in units."""
_GAIN_AT_A_PEAK = 0.01


def ascend(density: Density, starts: np.ndarray) -> Peaks:
    """Climbs by L-BFGS from each start (n, dim), for the posterior of one data set."""
    slopes, unit = Target(density, density.start, density.unit).slopes(), density.unit

    def downhill(u: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.empty(density.dim)
        value = slopes(u * unit, gradient)
        if not (value > HOPELESS and np.isfinite(gradient).all()):
            return -HOPELESS, np.zeros(density.dim)
        return -value, -gradient * unit

    found = []
    for start in starts:
        end = scipy.optimize.minimize(
            downhill, start / unit, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS, "ftol": 1e-13}
        )
        curvature, axes = principal_axes(negative_hessian(slopes, end.x * unit, unit))
        gain = ((end.jac @ axes) ** 2 / np.abs(curvature).clip(1e-12)).sum()
        found.append((end.x * unit, -end.fun, curvature, unit[:, None] * axes, gain < _GAIN_AT_A_PEAK))
    return Peaks(*map(np.array, zip(*found, strict=True)))


def negative_hessian(slopes: Slopes, x: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The negative Hessian in units, by forward differences of the gradient. Entries that cannot be computed are 0."""
    gradients = np.empty((len(x) + 1, len(x)))
    for gradient, step in zip(gradients, np.eye(len(x) + 1, len(x)) * _DIFFERENCE * unit, strict=True):
        if not np.isfinite(slopes(x + step, gradient)):
            gradient[:] = np.nan
    with np.errstate(all="ignore"):
        change = np.nan_to_num((gradients[-1] - gradients[:-1]) * unit / _DIFFERENCE, posinf=0, neginf=0)
    return (change + change.T) / 2
