"""A repaired system's mean number of repairs and their rate, on arrays as in `numerics`."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy

from ...data.errors import UsageError
from ..arithmetic.quadrature import unit_gauss_rule
from ..families import Family
from ..families.base import BUILT_IN
from . import numerics

_CELLS, _NODES = 32, 5
_GRID = np.linspace(0, 1, _CELLS + 1)
"""Its squares are the shares of the oldest age, since the rate changes fastest in a new system."""
_LAST_PANELS = np.r_[0.0, np.geomspace(1e-4, 1, 9)]
"""Back from the end of a cell, as shares of it: a system may be repaired thousands of times within one."""
_MATCHED = np.array([1 / 3, 1.0])
"""Radau's points in a cell, which keep the solution stable however many repairs the cell holds."""
_REACH = np.log(6.0)
"""One solution serves the ages that are within this factor of its oldest."""
_CELLS_AT_ONCE = 1_000_000

type Case = tuple[Family, np.ndarray]
"""A system's lifetime, and some log ages."""


def check_repairable(life: Family) -> None:
    if not life.is_repairable:
        raise UsageError("This is for systems that are repaired. Use lz.read_repairs and lz.models.repairable.")


def is_minimal(life: Any) -> bool:
    return not np.any(life.restoration)


def mean_repairs(life: Family, log_t: np.ndarray) -> np.ndarray:
    """From new to each age."""
    return next(means_and_rates([(life, log_t)]))[0]


def means_and_rates(cases: Iterable[Case]) -> Iterator[np.ndarray]:
    """For each case, over (mean or rate, n, m). The rate is the mean over all the histories that a system may have had.

    Systems that differ only in their scale of time share a solution, which is what takes the time.
    """
    alike, cells = list[Case](), 0
    for life, log_t in cases:
        if np.isposinf(log_t).any():
            raise UsageError("Repairs go on for ever, so give a finite age.")
        if alike and (cells > _CELLS_AT_ONCE or not _differ_in_scale_alone(alike[0][0], life)):
            yield from _together(alike)
            alike, cells = [], 0
        alike.append((life, log_t))
        cells += numerics.size(life) * log_t.shape[1]
    yield from _together(alike) if alike else ()


def _differ_in_scale_alone(first: Any, other: Any) -> bool:
    # Only of our own families is it known that the scale does nothing else.
    if is_minimal(first) or type(first.life) not in BUILT_IN.values() or first.life.time_scale is None:
        return False
    pairs = zip(first.parameters(), other.values(), strict=True)
    return all(p.name.rpartition(".")[2] in ("scale", "mu") or np.array_equal(p.value, value) for p, value in pairs)


def _together(alike: list[Any]) -> Iterator[np.ndarray]:
    first = alike[0][0]
    if len(alike) == 1:
        yield _solved(*alike[0])
        return
    paces = [first.life.time_scale / life.life.time_scale for life, _ in alike]
    ages = [log_t + np.log(pace) for (_, log_t), pace in zip(alike, paces, strict=True)]
    found = np.split(_solved(first, np.hstack(ages)), np.cumsum([each.shape[1] for each in ages[:-1]]), axis=-1)
    yield from (np.stack([mean, rate * pace]) for (mean, rate), pace in zip(found, paces, strict=True))


@np.errstate(all="ignore")
def _solved(life: Family, log_t: np.ndarray) -> np.ndarray:
    """Under minimal repair, and where a second repair is too unlikely to matter, they are the first failure's."""
    found = np.stack([0.0 - numerics.log_survival(life, log_t), np.exp(numerics.log_hazard(life, log_t))])
    ages, is_open = np.broadcast_to(log_t, found[0].shape), (found[0] > 1e-4) & (not is_minimal(life))
    while is_open.any():
        oldest = ages[is_open].max()
        point, column = np.nonzero(is_open & (ages > oldest - _REACH))
        needed, place = np.unique(point, return_inverse=True)
        cells = _CELLS * (_CELLS + 2 * len(_LAST_PANELS)) * _NODES // 8
        table = numerics.in_chunks(partial(_on_the_grid, oldest=np.exp(oldest)), numerics.take(life, needed), cells)
        # The logarithms are nearly straight, as a power law's are.
        knots, at = oldest + 2 * np.log(_GRID[4:]), ages[point, column]
        piece = np.searchsorted(knots[1:-1], at)
        spline = scipy.interpolate.CubicSpline(
            knots, np.log(np.nan_to_num(table[:, 3:], nan=1e300).clip(1e-300, 1e300)), axis=1
        )
        (a, b, c, d), x = spline.c[:, piece, place], at - knots[piece]
        mean = np.exp(((a * x + b) * x + c) * x + d)
        found[:, point, column] = mean, mean * ((3 * a * x + 2 * b) * x + c) / np.exp(at)
        is_open[point, column] = False
    return found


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
