"""A repaired system's mean number of repairs and their rate, on arrays as in `numerics`."""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ...data.errors import UsageError
from ..arithmetic.quadrature import unit_gauss_rule
from ..families import Family
from . import numerics

_CELLS, _NODES = 32, 3
_GRID = np.linspace(0, 1, _CELLS + 1)
"""Its squares are the shares of the oldest age, since the rate changes fastest in a new system."""
_LAST_PANELS = np.r_[0.0, np.geomspace(1e-4, 1, 7)]
"""Back from the end of a cell, as shares of it: a system may be repaired thousands of times within one."""
_MATCHED = np.array([1 / 3, 1.0])
"""Radau's points in a cell, which keep the solution stable however many repairs the cell holds."""
_REACH = np.log(6.0)
"""One solution serves the ages that are within this factor of its oldest."""


def check_repairable(life: Family) -> None:
    if not life.is_repairable:
        raise UsageError("This is for systems that are repaired. Use lz.read_repairs and lz.models.repairable.")


def is_minimal(life: Any) -> bool:
    return not np.any(life.restoration)


def mean_repairs(life: Family, log_t: np.ndarray) -> np.ndarray:
    """From new to each age."""
    return -numerics.log_survival(life, log_t) + 0.0 if is_minimal(life) else _solved(life, log_t)[0]


def repair_rate(life: Family, log_t: np.ndarray) -> np.ndarray:
    """The mean over all the histories that a system of each age may have had."""
    return np.exp(numerics.log_hazard(life, log_t)) if is_minimal(life) else _solved(life, log_t)[1]


@np.errstate(all="ignore")
def _solved(life: Family, log_t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the rate. Where a second repair is too unlikely to matter, they are the first failure's."""
    mean, rate = -numerics.log_survival(life, log_t) + 0.0, np.exp(numerics.log_hazard(life, log_t))
    ages = np.broadcast_to(log_t, mean.shape)
    is_open = mean > 1e-4
    while is_open.any():
        oldest = ages[is_open].max()
        served = is_open & (ages > oldest - _REACH)
        cells = _CELLS * (_CELLS + 2 * len(_LAST_PANELS)) * _NODES // 8
        table = numerics.in_chunks(lambda chunk: _on_the_grid(chunk, np.exp(oldest)), life, cells)  # noqa: B023
        # The logarithms are nearly straight, as a power law's are.
        spline = CubicSpline(oldest + 2 * np.log(_GRID[4:]), np.log(table[:, 3:].clip(1e-300, 1e300)), axis=1)
        at = log_t[0].clip(oldest - _REACH, oldest)
        found = np.exp(spline(at))
        mean, rate = np.where(served, found, mean), np.where(served, found * spline(at, 1) / np.exp(at), rate)
        is_open &= ~served
    return mean, rate


def _on_the_grid(life: Any, oldest: float) -> np.ndarray:
    """Over (n, cell): the mean number of repairs by the cell's end.

    A system that has failed by t had a last repair, so F(t) is the integral of S(t | last repair at x) dM(x). With a
    straight rate within each cell, that equation at two of its ages gives its repairs from the earlier cells'.
    """
    edges, (u, du) = oldest * _GRID**2, unit_gauss_rule(_NODES)
    near = 1 - (_LAST_PANELS[:-1, None] + np.diff(_LAST_PANELS)[:, None] * u).ravel()
    near_weights = (np.diff(_LAST_PANELS)[:, None] * du).ravel()
    # Over (age, node, level or slope): the rule from the cell's start to each age.
    own_weights = np.stack([share * near_weights[:, None] * np.c_[near**0, share * near] for share in _MATCHED])

    def log_survival(repaired_at: np.ndarray, t: np.ndarray | float) -> np.ndarray:
        return numerics.log_survival(life, np.log((t - repaired_at) + (1 - life.restoration) * repaired_at))

    def staying(repaired_at: np.ndarray, t: float, at_repair: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(log_survival(repaired_at, t) - at_repair, 0.0))

    nodes, ages = ((edges[:-1, None] + np.diff(edges)[:, None] * shares) for shares in (u, _MATCHED))
    at_nodes = log_survival(nodes.ravel(), nodes.ravel())
    failed = np.exp(numerics.log_cdf(life, np.log(ages.reshape(1, -1)))).reshape(-1, *ages.shape)
    repairs = np.zeros(at_nodes.shape)
    for cell, start in enumerate(edges[:-1]):
        done, equations = slice(cell * _NODES), []
        for t, weights, total in zip(ages[cell], own_weights, failed[:, cell].T, strict=True):
            earlier = (staying(nodes[:cell].ravel(), t, at_nodes[:, done]) * repairs[:, done]).sum(axis=1)
            own = start + (t - start) * near
            equations.append([*(staying(own, t, log_survival(own, own)).clip(1e-12) @ weights).T, total - earlier])
        (a, b, e), (c, d, f) = equations
        level, slope = (e * d - b * f) / (a * d - b * c), (a * f - e * c) / (a * d - b * c)
        repairs[:, cell * _NODES : (cell + 1) * _NODES] = (level[:, None] + slope[:, None] * u) * du
    return repairs.cumsum(axis=1)[:, _NODES - 1 :: _NODES]
