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
    level rate within each cell, that gives each cell's repairs from the earlier ones'.
    """
    edges, (u, du) = oldest * _GRID**2, unit_gauss_rule(_NODES)
    near = 1 - (_LAST_PANELS[:-1, None] + np.diff(_LAST_PANELS)[:, None] * u).ravel()
    near_weights = (np.diff(_LAST_PANELS)[:, None] * du).ravel()

    def log_survival(repaired_at: np.ndarray, t: np.ndarray | float) -> np.ndarray:
        return numerics.log_survival(life, np.log((t - repaired_at) + (1 - life.restoration) * repaired_at))

    def staying(repaired_at: np.ndarray, t: float, at_repair: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(log_survival(repaired_at, t) - at_repair, 0.0))

    nodes = (edges[:-1, None] + np.diff(edges)[:, None] * u).ravel()
    at_nodes, failed = log_survival(nodes, nodes), np.exp(numerics.log_cdf(life, np.log(edges[None, 1:])))
    repairs = np.zeros(failed.shape)
    for cell, end in enumerate(edges[1:]):
        earlier = staying(nodes[: cell * _NODES], end, at_nodes[:, : cell * _NODES]).reshape(len(failed), cell, _NODES)
        own = edges[cell] + (end - edges[cell]) * near
        left = failed[:, cell] - (earlier @ du * repairs[:, :cell]).sum(axis=1)
        repairs[:, cell] = left / (staying(own, end, log_survival(own, own)) @ near_weights).clip(1e-12)
    return repairs.cumsum(axis=1)
