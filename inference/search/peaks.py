"""Climb to the local maxima of a likelihood or a posterior, for each data set of a batch."""

from functools import partial

import numpy as np

from ..engine.density import Density
from .gradient_ascent import ascend
from .newton import Peaks, maximise

LARGEST_SEARCH = 20
"""Each Newton step costs about dim² evaluations, and a few starts cannot cover many dimensions."""
WIDEST_PEAK = 10
"""A flatter peak is taken to have a standard deviation of this many units."""


def climb(
    density: Density, objective: str, starts: np.ndarray, iterations: int = 60, tolerance: float = 1e-10
) -> Peaks:
    """Climbs from starts (batch, start, dim), and returns the peaks over (batch, start)."""
    batch, each, dim = starts.shape
    flat = starts.reshape(batch * each, dim)
    if objective == "posterior" and dim > LARGEST_SEARCH and batch == 1 and density.template.has_gradient:
        return ascend(density, flat).grouped(batch)
    spread_out = density.take(np.repeat(np.arange(batch), each))
    return maximise(partial(spread_out.log, objective), flat, density.unit, iterations, tolerance).grouped(batch)


def distinct(peaks: Peaks, usable: np.ndarray) -> tuple[Peaks, np.ndarray]:
    """The usable peaks (batch, start) without repeats, largest first, with the log of Laplace's mass for each.

    Data sets with fewer peaks are padded with a mass of 0.
    """
    rows = np.arange(len(usable))[:, None]
    root = np.where(usable[..., None, None], peaks.root(widest=WIDEST_PEAK), np.eye(peaks.x.shape[-1]))
    log_mass = np.where(usable, peaks.value + np.linalg.slogdet(root)[1], -np.inf)
    order = np.argsort(-log_mass, axis=1)
    peaks, root, log_mass = peaks[rows, order], root[rows, order], log_mass[rows, order]
    apart = (peaks.x[:, None] - peaks.x[:, :, None]) @ np.linalg.inv(root).mT
    # Each must lie within the other's width: a narrow peak on the flank of a wide one is a peak of its own.
    within = (apart**2).sum(axis=-1) < 1
    repeats = np.triu(within & within.mT, 1).any(axis=1)
    log_mass = np.where(repeats, -np.inf, log_mass)
    order = np.argsort(-log_mass, axis=1)[:, : max(1, np.isfinite(log_mass).sum(axis=1).max())]
    return peaks[rows, order], log_mass[rows, order]
