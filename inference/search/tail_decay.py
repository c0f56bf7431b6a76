"""How fast a posterior falls off, which decides the expectations that exist."""

from typing import Any

import numpy as np

from ...losses.moments import Tails
from ..engine.density import Density
from ..findings import Finding, failure, listed
from .newton import HOPELESS
from .peaks import LARGEST_SEARCH
from .prior_edges import prior_cuts

_MOST_DIMENSIONS = 200
_NO_DECAY = 1e-6
_SHIFTS = (-8, -4, -2, 2, 4, 8)
_TOO_LOW_TO_COMPARE = -1e8


def posterior_tails(density: Density, x: np.ndarray) -> dict[str, Tails]:
    """How each free parameter's posterior falls off, with fields over the batch, given draws (batch, n, dim).

    One coordinate at a time is moved far out. If an integral diverges along such a line for typical values of
    the others, it diverges for the whole posterior.
    """
    batch, n, dim = x.shape
    labels = density.variables.own_labels
    # On a log or logit scale 100 is far; on a variable's own scale it is not.
    reach = np.where(density.variables.transformed[:, None], [100.0, 150.0, 200.0], [1e30, 1e40, 1e50])
    along = np.eye(dim)[:, None, None] * (np.array([1, -1])[:, None] * reach[:, None])[..., None]
    points = (x[:, :, None, None, None] + along).reshape(batch, -1, dim)
    nudge = 1e-6 * np.where(density.variables.transformed, 1.0, np.abs(points))
    nudge = nudge * np.broadcast_to(along != 0, (n, *along.shape)).reshape(-1, dim)
    shape = (batch, n, dim, 2, 3)
    log_density = density.log("posterior", points).reshape(shape)
    values = density.values(np.concatenate([points, points + nudge], axis=1), density.variables.free)
    widths, tails = nudge.sum(axis=-1).reshape(shape), {}
    for i, label in enumerate(labels):
        if label in values:
            value, nudged = values[label].reshape(batch, 2, *shape[1:])[:, :, :, i].swapaxes(0, 1)
            with np.errstate(all="ignore"):
                natural = log_density[:, :, i] - np.log(np.abs(nudged - value) / widths[:, :, i])
                tails[label] = _tails(value, np.where(log_density[:, :, i] > HOPELESS, natural, np.nan))
    return tails


def _tails(value: np.ndarray, log_density: np.ndarray) -> Tails:
    """From values and log-densities over (batch, draw, side, three ever farther points)."""
    size = np.log(np.abs(value))
    far, near_zero = (
        np.diff(size).min(axis=-1) > 10,
        (np.diff(size).max(axis=-1) < -10) & (value > 0).all(axis=-1),
    )
    rate = -np.diff(log_density)[..., -1] / np.diff(np.abs(value))[..., -1]
    rate = np.where(rate < 1e-30, 0.0, rate)
    power = -np.diff(log_density + size) / np.abs(np.diff(size))
    # A power that still grows, as a lognormal's does, leaves every moment finite.
    is_steady = np.abs(np.diff(power))[..., 0] < 1e-4
    # Where the density is hugely negative, rounding hides its fall.
    power = np.where(is_steady & (log_density[..., 0] > _TOO_LOW_TO_COMPARE), power[..., -1].round(6), np.inf)

    def slowest(speed: np.ndarray, where: np.ndarray) -> Any:
        return np.where(where & ~np.isnan(speed), speed, np.inf).min(axis=(1, 2))

    rising = value[..., -1] > 0
    return Tails(
        slowest(rate, far & rising),
        slowest(rate, far & ~rising),
        slowest(power, far),
        slowest(power, near_zero),
    )


def tails_of_draws(density: Density, x: np.ndarray) -> dict[str, Tails]:
    """For one data set, from a few of its draws (n, dim)."""
    if density.dim > _MOST_DIMENSIONS:
        return {}
    found = posterior_tails(density, x[None, :: len(x) // (3 if density.dim <= LARGEST_SEARCH else 1) + 1])
    tails = {label: Tails(*(float(np.squeeze(speed)) for speed in tail)) for label, tail in found.items()}
    labels = density.variables.own_labels
    for cut in prior_cuts(density):
        if cut.is_bounded and not density.variables.transformed[cut.coordinate]:
            tails[labels[cut.coordinate]] = tails[labels[cut.coordinate]]._replace(ceiling=max(map(abs, cut.edges)))
    return tails


def improper_findings(density: Density, x: np.ndarray, tails: dict[str, Tails]) -> list[Finding]:
    """For draws (n, dim), and the tails found from them."""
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
    return [failure("improper", reason)]


def _improper_elsewhere(density: Density, x: np.ndarray) -> list[str]:
    """A flat prior's tail may be tamed at typical values of the other parameters and not at others.

    With a flat prior on a Weibull's scale, the integral over it is infinite wherever shape x failures < 1.
    """
    if density.dim > _MOST_DIMENSIONS:
        return []
    base = np.median(x, axis=0).clip(density.start - 20 * density.unit, density.start + 20 * density.unit)
    far = np.where(density.variables.transformed, 100.0, 1e30)[:, None] * np.eye(density.dim)
    far = np.r_[far, -far]
    near_prior, far_prior = density.log("prior", np.stack([base + far, base + 2 * far]))
    others = np.eye(density.dim)[density.variables.transformed]
    shifts = np.concatenate([others * shift for shift in _SHIFTS])
    found = []
    for line in np.flatnonzero((far_prior > near_prior - _NO_DECAY) & np.isfinite(far_prior)) if len(others) else ():
        near, farther = density.log("posterior", np.stack([base + shifts + far[line] * k for k in (1, 2)]))
        if np.any((farther > near - _NO_DECAY) & (near > _TOO_LOW_TO_COMPARE)):
            found.append(density.variables.coordinate_labels[line % density.dim])
    return found
