"""How fast a posterior falls off, which decides the expectations that exist."""

from typing import Any

import numpy as np

from ...losses.moments import Tails
from ..engine.density import Density, coordinate_labels
from .newton import HOPELESS


def posterior_tails(density: Density, x: np.ndarray) -> dict[str, Tails]:
    """How each free parameter's posterior falls off, with fields over the batch, given draws (batch, n, dim).

    One coordinate at a time is moved far out. If an integral diverges along such a line for typical values of
    the others, it diverges for the whole posterior.
    """
    batch, n, dim = x.shape
    labels = coordinate_labels(density)
    # On a log or logit scale 100 is far; on a variable's own scale it is not.
    reach = np.where(density.reading.transformed[:, None], [100.0, 150.0, 200.0], [1e30, 1e40, 1e50])
    along = np.eye(dim)[:, None, None] * (np.array([1, -1])[:, None] * reach[:, None])[..., None]
    points = (x[:, :, None, None, None] + along).reshape(batch, -1, dim)
    nudge = 1e-6 * np.where(density.reading.transformed, 1.0, np.abs(points))
    nudge = nudge * np.broadcast_to(along != 0, (n, *along.shape)).reshape(-1, dim)
    shape = (batch, n, dim, 2, 3)
    log_density = density.log("posterior", points).reshape(shape)
    values = density.values(np.concatenate([points, points + nudge], axis=1), density.reading.free)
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
    power = np.where(np.abs(np.diff(power))[..., 0] < 1e-4, power[..., -1].round(6), np.inf)

    def slowest(speed: np.ndarray, where: np.ndarray) -> Any:
        return np.where(where & ~np.isnan(speed), speed, np.inf).min(axis=(1, 2))

    rising = value[..., -1] > 0
    return Tails(
        slowest(rate, far & rising),
        slowest(rate, far & ~rising),
        slowest(power, far),
        slowest(power, near_zero),
    )


def improper_warnings(tails: dict[str, Tails]) -> list[str]:
    return [
        f"The posterior is improper: its integral over {label} is infinite. The draws describe only the region "
        f"that the chains stayed in. Give {label} a proper prior."
        for label, tail in tails.items()
        if min(tail.power_far, tail.power_at_zero) <= 1e-6
    ]
