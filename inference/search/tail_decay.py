"""How fast a posterior falls off, which decides the expectations that exist."""

import numpy as np

from ...losses.far_tails import TOO_LOW_TO_COMPARE, each_of, tails_along
from ...losses.moments import Tails
from ..engine.density import Density
from ..findings import Finding, failure, listed
from .newton import HOPELESS
from .peaks import LARGEST_SEARCH
from .prior_edges import ceilings

MOST_DIMENSIONS_FOR_TAILS = 200

_NO_DECAY = 1e-6
_SHIFTS = (-8, -4, -2, 2, 4, 8)
_FAR_STEPS = np.array([0, 100, 150, 200.0])
_EVERY_STEP = np.r_[0, 1, 2, np.arange(3, 7.5, 0.5), 8, 10, 13, 20, 40, _FAR_STEPS[1:]]
"""Close together where a derived quantity such as exp(-1 / shape) leaves the range of floating point."""
_LONGEST_VARIABLE = 12
_MOST_COORDINATES = 30


def _lines(density: Density, x: np.ndarray, chosen: list[int], steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Follows lines from each of x (batch, n, dim), up and down each chosen coordinate.

    Returns the points over (batch, n, line, step, dim), and the log of the posterior's mass near each.
    """
    transformed = np.tile(density.transformed[chosen], 2)[:, None]
    axes = np.equal.outer(chosen, np.arange(density.dim)) * density.unit
    # On a variable's own scale, a tail shows only over many orders of magnitude.
    lengths = np.where(transformed, steps, np.expm1(steps))
    points = x[:, :, None, None] + np.r_[axes, -axes][:, None] * lengths[..., None]
    height = density.log("posterior", points.reshape(len(x), -1, density.dim)).reshape(points.shape[:-1])
    return points, np.where(height > HOPELESS, height + np.where(transformed, 0.0, steps), np.nan)


def far_points(density: Density, x: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The far points and the log mass near each, over (line, step), starting from a typical one of draws (n, dim)."""
    chosen = [i for q in density.variables.free if q.width <= _LONGEST_VARIABLE for i in q.span][:_MOST_COORDINATES]
    if not chosen:
        return None
    judged = x if density.dim <= MOST_DIMENSIONS_FOR_TAILS else x[:, chosen]
    typical = x[np.abs((judged - np.median(judged, axis=0)) / judged.std(axis=0).clip(1e-300)).max(axis=1).argmin()]
    points, log_mass = _lines(density, typical[None, None], chosen, _EVERY_STEP)
    return points[0, 0], log_mass[0, 0]


def posterior_tails(density: Density, x: np.ndarray) -> dict[str, Tails]:
    """Each free value's tails along its own coordinate, with fields over the batch, given draws (batch, n, dim)."""
    labels, tails = density.variables.own_labels, {}
    points, log_mass = _lines(density, x, list(range(density.dim)), _FAR_STEPS)
    values = density.values(points.reshape(len(x), -1, density.dim), density.variables.free)
    for i in (i for i, label in enumerate(labels) if label in values):
        own = (each.reshape(log_mass.shape)[:, :, i :: density.dim] for each in (values[labels[i]], log_mass))
        tails[labels[i]] = tails_along(*(each.reshape(len(x), -1, len(_FAR_STEPS)) for each in own))
    return tails


def tails_of_draws(density: Density, x: np.ndarray) -> dict[str, Tails]:
    """Each free value's tails, for one data set, from a few of its draws (n, dim)."""
    if density.dim > MOST_DIMENSIONS_FOR_TAILS:
        return {}
    found = posterior_tails(density, x[None, :: len(x) // (3 if density.dim <= LARGEST_SEARCH else 1) + 1])
    tails = {label: each_of(tail)[0] for label, tail in found.items()}
    return tails | {label: tails[label]._replace(ceiling=bound) for label, bound in ceilings(density).items()}


def improper_findings(density: Density, x: np.ndarray, tails: dict[str, Tails]) -> list[Finding]:
    """A failure if the posterior is improper, given draws (n, dim) and the tails found from them."""
    labels = [label for label, tail in tails.items() if min(tail.power_far, tail.power_at_zero) <= _NO_DECAY]
    shown = {
        own: label
        for q in density.variables.free
        for own, label in zip(q.labels, q.stands_for or q.labels, strict=False)
    }
    labels = [shown[label] for label in labels] or _improper_elsewhere(density, x)
    if not labels:
        return []
    names = listed(labels)
    reason = (
        f"the posterior is improper, since its integral over {names} is infinite. The draws describe only the region "
        f"that the chains stayed in. Give {names} a proper prior."
    )
    return [failure("improper", reason, labels)]


def _improper_elsewhere(density: Density, x: np.ndarray) -> list[str]:
    """The labels whose flat prior leaves the posterior improper only at untypical values of the other parameters.

    With a flat prior on a Weibull's scale, the integral over it is infinite wherever shape x failures < 1.
    """
    if density.dim > MOST_DIMENSIONS_FOR_TAILS:
        return []
    base = np.median(x, axis=0).clip(density.start - 20 * density.unit, density.start + 20 * density.unit)
    far = np.where(density.transformed, 100.0, 1e30)[:, None] * np.eye(density.dim)
    far = np.r_[far, -far]
    priors = density.log("prior", np.stack([base + k * far for k in (0, 1, 2)]))
    # A wide lognormal starts far above its centre and rises towards it, but ever more slowly.
    with np.errstate(invalid="ignore"):
        rise = np.diff(priors, axis=0)
        is_flat = np.isfinite(priors[2]) & (rise[1] > np.maximum(rise[0], 0) - _NO_DECAY)
    others = np.eye(density.dim)[density.transformed]
    shifts = np.concatenate([others * shift for shift in _SHIFTS])
    found = []
    for line in np.flatnonzero(is_flat) if len(others) else ():
        near, farther = density.log("posterior", np.stack([base + shifts + far[line] * k for k in (1, 2)]))
        if np.any((farther > near - _NO_DECAY) & (near > TOO_LOW_TO_COMPARE)):
            found.append(density.variables.coordinate_labels[line % density.dim])
    return found
