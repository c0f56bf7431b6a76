"""The oracle's search for peaks, and its verdict on where the likelihood is highest."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import optimize

from .laws import Array
from .likelihood import Likelihood
from .problems import Problem

Surface = Callable[[Array], Array]
_REACH = 30.0
"""How far from the truth the search goes in each coordinate. A climb that gets this far is running off."""
_FLAT = 30.0
"""A larger standard error on the unconstrained scale means a ridge or a boundary."""


@dataclass
class Peak:
    """Where a climb ended. Only a stationary point with a definite curvature has a `covariance`."""

    x: Array
    value: float
    covariance: Array | None = None

    @property
    def errors(self) -> Array:
        return np.full(len(self.x), np.inf) if self.covariance is None else np.sqrt(np.diag(self.covariance))

    @property
    def interior(self) -> bool:
        return bool(self.errors.max() < _FLAT)


@dataclass
class Maximum:
    """`best` passes over spikes, and is None if there is nothing else.

    `margin` is how far below it lie all other peaks, and the profile likelihood far out along each coordinate.
    """

    best: Peak | None
    margin: float
    spike_possible: bool

    @property
    def well_curved(self) -> bool:
        return self.best is not None and self.best.errors.max() < 2 and self.margin > 0.01


def climb(surface: Surface, start: Array, box: Array, tolerance: float = 1e-11) -> Peak:
    """L-BFGS-B within `box`, which is over (coordinate, end)."""
    size = len(start)
    probes = 1e-6 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    top = surface(start[None])[0]
    if not np.isfinite(top):
        return Peak(start, -np.inf)

    def descent(x: Array) -> tuple[float, Array]:
        # The line search fails at cliffs, so the surface is flattened far below the start. That moves no peak.
        drop = np.minimum(top - surface(x + probes), 1e100)
        drop = np.where(drop > 0, 10 * np.log1p(drop / 10), drop)
        return drop[0], (drop[1 : size + 1] - drop[size + 1 :]) / 2e-6

    options = {"ftol": tolerance, "gtol": 1e-6, "maxfun": 150}
    x = optimize.minimize(descent, start, jac=True, method="L-BFGS-B", bounds=box, options=options).x
    return Peak(x, float(surface(x[None])[0]))


def polish(surface: Surface, peak: Peak, box: Array) -> Peak:
    """Newton's steps, with differences taken along the axes of the last curvature."""
    x, value, size = peak.x, peak.value, len(peak.x)
    unit, axes = np.eye(size), 1e-3 * np.eye(size)
    corners = np.array([a * unit[:, None] + b * unit for a, b in product((1, -1), repeat=2)]).reshape(-1, size)
    for turn in range(25):
        pp, pm, mp, mm = surface(x + corners @ axes.T).reshape(4, size, size)
        slope, curvature = np.diag(pp - mm) / 4, (pm + mp - pp - mm) / 4
        if not np.isfinite(curvature).all():
            break
        heights, directions = np.linalg.eigh(curvature)
        root = directions / np.sqrt(np.maximum(np.abs(heights), 1e-14))
        step, root = root.T @ slope, axes @ root
        if turn and heights.min() > 0 and step @ step < 1e-7:
            return Peak(x, value, root @ root.T)
        trials = np.clip(x + 0.5 ** np.arange(-2, 12)[:, None] * (root @ step), *box.T)
        values = surface(trials)
        if turn > 1 and not values.max() > value + 1e-9:
            # A kink, or a strongly skewed peak, leaves a slope in the differences where no step gains.
            inside = heights.min() > 0 and step @ step < 1e-4
            return Peak(x, value, root @ root.T if inside else None)
        if values.max() > value:
            x, value = trials[values.argmax()], float(values.max())
        axes = root * np.minimum(0.005, 0.02 / np.linalg.norm(root, axis=0))
    return Peak(x, value)


def distinct(surface: Surface, ends: list[Peak], box: Array, depth: float) -> list[Peak]:
    """The different peaks within `depth` of the highest, polished, highest first."""
    ends = sorted((end for end in ends if np.isfinite(end.value)), key=lambda end: -end.value)
    peaks: list[Peak] = []

    def known(end: Peak) -> bool:
        level = [peak for peak in peaks if abs(peak.value - end.value) < 0.01]
        return any(surface((peak.x + end.x)[None] / 2)[0] > min(peak.value, end.value) - 0.01 for peak in level)

    for end in ends:
        if end.value > ends[0].value - depth and not known(end) and not known(peak := polish(surface, end, box)):
            peaks.append(peak)
    return sorted(peaks, key=lambda peak: -peak.value)


def search_box(problem: Problem) -> tuple[Array, Array]:
    """The truth, moved inside the priors' bounds if need be, and the box around it."""
    truth = problem.point(problem.truth)
    centre = np.where(np.isfinite(truth), truth, np.sign(truth))
    return centre, centre[:, None] + [-_REACH, _REACH]


def scattered(surface: Surface, centre: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """Starts near and far, each the best of a few tries so that none is hopeless."""
    tries = centre + np.geomspace(0.7, 3, count)[:, None, None] * rng.normal(size=(count, 6, len(centre)))
    values = surface(tries.reshape(-1, len(centre))).reshape(count, -1)
    return [centre, *tries[np.arange(count), values.argmax(axis=1)]]


def is_spike(problem: Problem, peak: Peak) -> bool:
    """Whether a law has collapsed onto a few failures or into a step, or the threshold onto the first failure."""
    values, rows = problem.values(peak.x[None]), problem.rows
    exact = rows.lower == rows.upper
    for each in problem.model.free:
        value = np.asarray(values[each.label]).item()
        narrow = value > 30 if each.role.endswith("shape") else each.role == "sigma" and value < 1 / 30
        if narrow and (problem.model.parts or not peak.interior):
            return True
        if each.role == "threshold" and exact.any() and value > rows.upper[exact].min() * (1 - 1e-5):
            return bool(values["shape"] < 1)
    return False


def _spike_possible(problem: Problem) -> bool:
    roles, rows = {each.role.split()[-1] for each in problem.model.free}, problem.rows
    can_narrow = bool(
        problem.model.parts and roles & {"shape", "sigma"} and (rows.causes.sum(axis=1) > 1)[rows.failed].any()
    )
    return (can_narrow or "threshold" in roles) and bool((rows.lower == rows.upper).any())


@np.errstate(all="ignore")
def maximum(problem: Problem, hint: Array | None = None) -> Maximum:
    """`hint` is one more start. It can only raise the maximum that an answer has to match."""
    rough, surface = Likelihood(problem), Likelihood(problem, fineness=6)
    centre, box = search_box(problem)
    rng = np.random.default_rng([3, problem.seed])
    starts = scattered(rough, centre, 8 if problem.model.parts else 2, rng)
    if hint is not None and not np.isnan(hint).any():
        starts.append(np.clip(hint, *box.T))
    ends = [climb(rough, start, box) for start in starts]
    top = max(ends, key=lambda end: (not is_spike(problem, end), end.value))
    far = _profile_ends(rough, top.x, box)
    ends += [climb(rough, end.x, box) for end in far if end.value > top.value - 0.5]
    ends = [Peak(end.x, float(surface(end.x[None])[0])) for end in ends]
    # Spikes are polished apart, or their height would hide every other peak.
    sharp = [end for end in ends if is_spike(problem, end)]
    smooth = [end for end in ends if not is_spike(problem, end)]
    found = distinct(surface, smooth, box, depth=10) + distinct(surface, sharp, box, depth=0.1)
    peaks = sorted((peak for peak in found if not is_spike(problem, peak)), key=lambda peak: -peak.value)
    if not peaks:
        return Maximum(None, 0.0, True)
    best = peaks[0]
    place = problem.ordered(best.x[None])
    others = [peak for peak in peaks[1:] if np.abs(problem.ordered(peak.x[None]) - place).max() > 0.01]
    far = far if np.abs(top.x - best.x).max() < 0.1 else _profile_ends(rough, best.x, box)
    rivals = [end.value for end in far if not is_spike(problem, end)] + [peak.value for peak in others]
    return Maximum(best, best.value - max(rivals, default=-np.inf), bool(sharp) or _spike_possible(problem))


def _profile_ends(surface: Surface, x: Array, box: Array) -> list[Peak]:
    """The profile likelihood 6 units out along each coordinate, followed in steps so as to stay on a ridge."""
    ends = []
    top = surface(x[None])[0]
    for i, side in product(range(len(x)), (-1, 1)):
        end = Peak(x, top)
        for distance in (1.5, 6.0):
            start, held = end.x.copy(), box.copy()
            start[i] = held[i] = np.clip(x[i] + side * distance, *box[i])
            end = climb(surface, start, held, tolerance=1e-4)
            if end.value < top - 15:
                break
        ends.append(end)
    return ends
