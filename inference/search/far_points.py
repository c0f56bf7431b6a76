"""Points far out along each coordinate, from which the tails of any derived quantity are judged."""

import numpy as np

from ..engine.density import Density
from .newton import HOPELESS

_STEPS = np.array([0, 1, 2, 3, 3.5, 4, 4.5, 5, 5.5, 6, 6.5, 7, 8, 10, 13, 20, 40, 100, 150, 200.0])
"""Close together where a quantity such as exp(-1 / shape) leaves the range of floating point."""
_LONGEST_VARIABLE = 12
_MOST_COORDINATES = 30


def far_points(density: Density, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From draws (n, dim): points over (line, step, dim), and the log of the posterior's mass near each."""
    free = [q for q in density.variables.free if q.span and q.width <= _LONGEST_VARIABLE]
    chosen = [i for q in free if q.span for i in range(q.span.start, q.span.stop)][:_MOST_COORDINATES]
    transformed = np.tile(density.variables.transformed[chosen], 2)[:, None]
    # On a variable's own scale, a tail shows only over many orders of magnitude.
    own_steps = np.expm1(_STEPS) * np.tile(x.std(axis=0)[chosen], 2)[:, None]
    steps = np.where(transformed, _STEPS, own_steps)
    directions = np.eye(density.dim)[chosen]
    typical = x[np.abs((x - np.median(x, axis=0)) / x.std(axis=0).clip(1e-300)).max(axis=1).argmin()]
    points = typical + np.r_[directions, -directions][:, None] * steps[..., None]
    if not chosen:
        return points, np.empty(steps.shape)
    log_density = density.log("posterior", points.reshape(1, -1, density.dim)).reshape(steps.shape)
    return points, np.where(log_density > HOPELESS, log_density + np.where(transformed, 0.0, _STEPS), np.nan)
