"""Find the local maxima of a likelihood or a posterior, for each data set of a batch."""

from collections.abc import Hashable
from functools import cache, partial

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from ..engine.density import Density
from .newton import Peaks, maximise

LARGEST_SEARCH = 20
"""Each Newton step costs about dim² evaluations, and a few starts cannot cover many dimensions."""

# In turn, each cause explains this earliest fraction of the failures, and the other causes the rest.
_FRACTIONS = (1.0, 0.15, 0.5, 0.85)


def climb(density: Density, target: str, starts: np.ndarray, iterations: int = 60, tolerance: float = 1e-10) -> Peaks:
    """Peaks over (batch, start), from starts of shape (batch, start, dim)."""
    batch, each, dim = starts.shape
    spread_out = density.take(np.repeat(np.arange(batch), each))
    flat = starts.reshape(batch * each, dim)
    return maximise(partial(spread_out.log, target), flat, density.unit, iterations, tolerance).grouped(batch)


def scattered_points(density: Density, target: str, count: int) -> np.ndarray:
    """The prior's centre, then `count` points about it."""
    if not count:
        return density.reading.start[None]
    spread = density.unit if target == "likelihood" else density.spread
    spread = np.where(density.reading.transformed, np.minimum(spread, 3.0), spread)
    return density.reading.start + spread * _normal_scores(density.dim)[: count + 1]


def starting_points(density: Density, target: str) -> np.ndarray:
    """Scattered points, and a fit for each way of sharing out the failures among the causes."""
    # Scattered starts add little in many dimensions, or to a study's search for a maximum in very few.
    few = density.dim > LARGEST_SEARCH or (density.batch > 1 and density.dim <= 3 and target != "posterior")
    around = scattered_points(density, target, 2 if few else 16)
    starts = [np.broadcast_to(around, (density.batch, *around.shape))]
    for observation in density.observations:
        if masks := _shared_out(density, observation.name):
            ways = next(iter(masks.values())).shape[-1] // density.batch
            labelled = density.take(np.repeat(np.arange(density.batch), ways)).with_inputs(masks)
            # A little off centre, since causes that start alike would stay alike.
            near = around[0] + 0.05 * (around[1] - around[0])
            starts_near = np.tile(near, (labelled.batch, 1))
            fitted = maximise(partial(_tethered, labelled, target), starts_near, density.unit, 6, tolerance=0.2)
            starts.append(fitted.x.reshape(density.batch, ways, density.dim))
    return np.concatenate(starts, axis=1)


def _tethered(density: Density, target: str, x: np.ndarray, which: np.ndarray) -> np.ndarray:
    """A slight pull to the centre keeps a start off the level stretches near a bound, where a climb would stall."""
    return density.log(target, x, which) - 0.01 * (((x - density.reading.start) / density.unit) ** 2).sum(axis=-1)


@cache
def _normal_scores(dim: int) -> np.ndarray:
    """The origin, then evenly scattered points, the same every time."""
    return np.r_[np.zeros((1, dim)), 1.3 * ndtri(qmc.Sobol(dim, rng=0).random(64))]


def _shared_out(density: Density, name: str) -> dict[Hashable, np.ndarray]:
    """Masks over (label, row, batch x way) that hand each failure of unknown cause to some causes."""
    masks: dict[Hashable, np.ndarray] = {}
    for kind, time in (("exact", "log_t"), ("interval", "log_b")):
        key = (name, kind, "mask")
        if key not in density.template.inputs or not (np.isfinite(density.inputs[key]).sum(axis=0) > 1).any():
            continue
        mask, log_t, weight = (density.inputs[name, kind, field] for field in ("mask", time, "weight"))
        order = np.argsort(log_t, axis=0)
        ranked = np.take_along_axis(weight, order, axis=0)
        rank = np.empty_like(weight)
        np.put_along_axis(rank, order, (ranked.cumsum(axis=0) - ranked / 2) / ranked.sum(axis=0).clip(1e-9), axis=0)
        own = np.eye(len(mask), dtype=bool)[..., None, None]
        wished = np.stack([own[k] == (rank <= f) for k in range(len(mask)) for f in _FRACTIONS], axis=-1)
        narrowed = np.where(wished, mask[..., None], -np.inf)
        narrowed = np.where(np.isfinite(narrowed).any(axis=0), narrowed, mask[..., None])
        ways = (*narrowed.shape[:2], density.batch, narrowed.shape[-1])
        masks[key] = np.broadcast_to(narrowed, ways).reshape(*ways[:2], -1)
    return masks


def distinct(peaks: Peaks, usable: np.ndarray) -> tuple[Peaks, np.ndarray]:
    """The usable peaks (batch, start) without repeats, largest first, with the log of Laplace's mass for each.

    Batch elements with fewer peaks are padded with a mass of 0.
    """
    rows = np.arange(len(usable))[:, None]
    root = np.where(usable[..., None, None], peaks.root(widest=10), np.eye(peaks.x.shape[-1]))
    log_mass = np.where(usable, peaks.value + np.linalg.slogdet(root)[1], -np.inf)
    order = np.argsort(-log_mass, axis=1)
    peaks, root, log_mass = peaks[rows, order], root[rows, order], log_mass[rows, order]
    apart = (peaks.x[:, None] - peaks.x[:, :, None]) @ np.linalg.inv(root).mT
    repeats = np.triu((apart**2).sum(axis=-1) < 1, 1).any(axis=1)
    log_mass = np.where(repeats, -np.inf, log_mass)
    order = np.argsort(-log_mass, axis=1)[:, : max(1, np.isfinite(log_mass).sum(axis=1).max())]
    return peaks[rows, order], log_mass[rows, order]
