"""The data's own estimates, which assume no family, as lines and points."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..data.lifedata import LifeData
from ..inference.methods.nonparametric import SurvivalSteps, turnbull
from .drawing import plain
from .numbers import number
from .populations import Population

_RESOLUTION = 2000
_MOST_POINTS = 300


def has_estimate(population: Population) -> bool:
    return population.data is not None and population.data.has("any") and not population.data.has("truncated")


def estimator_name(data: LifeData) -> str:
    return "Kaplan-Meier" if not data.has("inexact") else "Turnbull"


def corners(steps: SurvivalSteps) -> tuple[np.ndarray, np.ndarray]:
    """A line through both ends of every step, less the corners that no picture could show."""
    x = np.r_[steps.entry, np.c_[steps.start, steps.time].ravel(), steps.end]
    y = np.repeat(np.r_[1.0, steps.probability], 2)
    if len(x) <= _RESOLUTION:
        return x, y
    moves = np.diff(np.floor(_RESOLUTION * (x / x[-1] + (1 - y) / (1 - y[-1])))) != 0
    kept = np.r_[True, moves] | np.r_[moves, True]
    return x[kept], y[kept]


def anchored(population: Population) -> tuple[SurvivalSteps, float, str]:
    """The estimate, the survival from which it starts, and its label.

    If every unit entered late, the data do not say how many were lost before. The model has to.
    """
    assert population.data is not None
    steps, label = turnbull(population.data), estimator_name(population.data)
    if not steps.entry:
        return steps, 1.0, label
    start = float(population.curves.survival(steps.entry).median())
    return steps, start, f"{label}, joined to the model at age {number(steps.entry)}"


def draw_steps(ax: Axes, steps: SurvivalSteps, label: str, start: float = 1.0, **style: Any) -> None:
    """Solid where the data fix the curve. Across an interval they fix only its ends, so it is dotted there."""
    x, y = corners(steps)
    y = start * y
    vague = np.flatnonzero(np.isin(x[:-1], steps.start[steps.start < steps.time]) & (np.diff(y) < 0))
    vague = vague[np.diff(x)[vague] > 0]
    if not vague.size:
        ax.plot(x, y, label=plain(label), **style)
        return
    ends = np.union1d(vague, vague + 1).tolist()
    ax.plot(x, y, ":o", markersize=3.5, markevery=ends, label=plain(label), **style)
    ax.plot(np.insert(x, vague + 1, np.nan), np.insert(y, vague + 1, np.nan), **style)


def plotting_positions(steps: SurvivalSteps, start: float) -> tuple[np.ndarray, np.ndarray]:
    """Ages and fractions failed: half way up an exact step, and at the end of an interval."""
    middle = (np.r_[1.0, steps.probability[:-1]] + steps.probability) / 2
    failed = 1 - start * np.where(steps.start == steps.time, middle, steps.probability)
    kept = thinned(np.flatnonzero((failed > 0) & (failed < 1)))
    return steps.time[kept], failed[kept]


def thinned(points: np.ndarray) -> np.ndarray:
    """Few enough to draw. The tails, where misfit shows, keep all their points."""
    if len(points) <= _MOST_POINTS:
        return points
    ranks = np.geomspace(1, len(points) / 2, _MOST_POINTS // 2).astype(int)
    return points[np.union1d(ranks - 1, len(points) - ranks)]


def aalen_johansen(data: LifeData, labels: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray] | None:
    """Ages, and each cause's incidence over (age, cause). It needs exact times and known causes from age 0."""
    failed = data.rows("failed")
    cause = data.possible_causes(labels)[failed]
    if data.has("truncated") or data.has("inexact") or not failed.any() or np.any(cause.sum(axis=1) != 1):
        return None
    steps = turnbull(data)
    if steps.entry:
        return None
    counts = np.zeros((len(steps.time) + 1, len(labels)))
    np.add.at(counts, np.searchsorted(steps.time, data.upper[failed]), cause * data.count[failed, None])
    shares = counts[:-1] / counts[:-1].sum(axis=1, keepdims=True)
    incidence = np.cumsum(-np.diff(steps.probability, prepend=1.0)[:, None] * shares, axis=0)
    return np.r_[0.0, steps.time, steps.end], np.vstack([0 * incidence[0], incidence, incidence[-1]])
