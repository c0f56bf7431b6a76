"""A family's formulas on arrays of parameter values: curves, quantiles, integrals and random lifetimes.

Here a family's parameters are columns of shape (n, 1), and log times have shape (n, m) or (1, m).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import softmax

from ..arithmetic.logspace import Tensor, in_double_precision, log_complement
from ..arithmetic.quadrature import unit_gauss_rule
from ..families import Family
from .interpreter import Program

LOG_TIME_LIMIT = 700.0
# Panels end where the cumulative hazard has grown by these amounts, so they follow any shape and scale.
_PANEL_HAZARDS = np.array([1e-24, 1e-18, 1e-13, 1e-9, 1e-6, 1e-4, 3e-3, 0.05, 0.3, 1, 3, 8, 18, 40, 100, 300])
# Before a family's failures begin S is flat, but dt = t d(log t) is not. These steps back in log time follow it.
_PANEL_RUN_UP = np.array([40.0, 20.0, 7.0])
# Just after a threshold, the formulas are smooth in log(t - threshold) and not in log t. These edges follow that.
_PANEL_ONSET = np.r_[0.0, np.log1p(np.exp(np.arange(-34.0, 5.0, 2.0)))]
_PANEL_NODES = 12
# A log time that stands for 0: even t ** 0.0001 has vanished there, and sums still keep ten digits.
_LOG_ORIGIN = -5e5
# Beyond this cumulative hazard, differences of log S lose more than a constant hazard does.
_SPENT_HAZARD = 1e8
_OUTLIVED_HAZARD = 80.0
_CELLS_AT_ONCE = 200_000


def _evaluate(life: Family, formula: Callable[..., list[Tensor]], log_t: np.ndarray) -> list[np.ndarray]:
    life = life.locally(log_t)
    values = life.values()
    key = (life.structure(), formula)
    if key not in life.programs:
        life.programs[key] = _program(life, formula)
    shape = np.broadcast_shapes(log_t.shape, *(value.shape for value in values))
    return [np.broadcast_to(result, shape) for result in life.programs[key](log_t, *values)]


@in_double_precision
def _program(life: Family, formula: Callable[..., list[Tensor]]) -> Callable[..., list[np.ndarray]]:
    """A function of the log time and the parameters. A family of the user's may read `pm.Data` too."""
    time, *parameters = (pt.dscalar() for _ in range(len(life.values()) + 1))
    outputs = [pt.as_tensor(output) for output in formula(life.with_values(iter(parameters)), time)]
    return Program([time, *parameters], outputs)


def _survival(life: Family, log_t: Tensor) -> list[Tensor]:
    return [life.log_survival(log_t)]


def _cdf(life: Family, log_t: Tensor) -> list[Tensor]:
    return [life.log_cdf(log_t)]


def _hazard(life: Family, log_t: Tensor) -> list[Tensor]:
    return [life.log_hazard(log_t)]


def _cumulative_hazard_and_hazard(life: Family, log_t: Tensor) -> list[Tensor]:
    log_cdf = life.log_cdf(log_t)
    log_s = pt.where(log_cdf < -1, log_complement(log_cdf), life.log_survival(log_t))
    return [pt.where(log_cdf < -40, log_cdf, pt.log(-log_s)), life.log_hazard(log_t)]


def _one_label_masks(life: Family) -> np.ndarray:
    return np.where(np.eye(len(life.labels)), 0.0, -np.inf)


def _densities_by_label(life: Family, log_t: Tensor) -> list[Tensor]:
    return [life.log_failed_at(log_t, list(mask)) for mask in _one_label_masks(life)]


def _hazards_by_label(life: Family, log_t: Tensor) -> list[Tensor]:
    return [part.log_hazard(log_t) for part in life.components.values()]


def _survivals_by_label(life: Family, log_t: Tensor) -> list[Tensor]:
    return [life.log_running_at(log_t, list(mask)) for mask in _one_label_masks(life)]


def log_survival(life: Family, log_t: np.ndarray) -> np.ndarray:
    inside = np.minimum(_evaluate(life, _survival, _finite(log_t))[0], 0.0)
    return np.where(np.isneginf(log_t), 0.0, inside)


def log_cdf(life: Family, log_t: np.ndarray) -> np.ndarray:
    return np.where(np.isneginf(log_t), -np.inf, np.minimum(_evaluate(life, _cdf, _finite(log_t))[0], 0.0))


def log_hazard(life: Family, log_t: np.ndarray) -> np.ndarray:
    value = _evaluate(life, _hazard, _finite(log_t))[0]
    if not np.isneginf(log_t).any():
        return value
    # A hazard that is still climbing this close to time 0 has no bound.
    near, nearer = (_evaluate(life, _hazard, np.full((1, 1), x))[0] for x in (_LOG_ORIGIN / 2, _LOG_ORIGIN))
    return np.where(np.isneginf(log_t), np.where(nearer > near + 1e-8, np.inf, nearer), value)


def log_survival_by_label(life: Family, log_t: np.ndarray) -> np.ndarray:
    """Over (label, n, m): running at t, and of that component or group."""
    return np.stack(_evaluate(life, _survivals_by_label, _finite(log_t)))


def take(life: Family, index: Any) -> Family:
    """The family at some of its n points."""
    return life.with_values(value if len(value) == 1 else value[index] for value in life.values())


def size(life: Family) -> int:
    return max(len(value) for value in life.values())


def log_time_at(life: Family, hazard: np.ndarray) -> np.ndarray:
    """The log time at which the cumulative hazard reaches `hazard`; infinite if it never does.

    Newton's method on log H against log t, which is a straight line for a Weibull, kept within a bracket.
    """
    shape = np.broadcast_shapes(hazard.shape, (size(life), 1))
    with np.errstate(divide="ignore"):
        wanted = np.log(np.broadcast_to(hazard, shape)).reshape(-1, 1)
    life = take(life, np.repeat(np.arange(shape[0]), shape[1]))
    limit = np.full_like(wanted, LOG_TIME_LIMIT)
    # The margin is for a level that is approached and not reached, such as a limited fraction itself.
    never = _evaluate(life, _cumulative_hazard_and_hazard, limit)[0] < wanted + 1e-13
    never |= np.isposinf(wanted)
    result = np.where(never, np.inf, -np.inf)
    active = np.flatnonzero(~never & np.isfinite(wanted))
    x, low, high, last_miss = 0 * limit[active], -limit[active], limit[active], np.inf * limit[active]
    while active.size:
        log_total, log_rate = _evaluate(take(life, active), _cumulative_hazard_and_hazard, x)
        with np.errstate(all="ignore"):
            miss = np.where(np.isnan(log_total), np.copysign(np.inf, x), log_total - wanted[active])
            newton = x - miss * np.exp(log_total - log_rate - x)
        low, high = np.where(miss < 0, x, low), np.where(miss < 0, high, x)
        result[active] = x
        going = ((np.abs(miss) > 1e-12) & (high - low > 1e-13 * (1 + np.abs(x))))[:, 0]
        trusted = (newton > low) & (newton < high) & (np.abs(miss) < last_miss / 2)
        last_miss = np.where(trusted, np.abs(miss), np.inf)
        x = np.where(trusted, newton, (low + high) / 2)
        active, x, low, high, last_miss = (array[going] for array in (active, x, low, high, last_miss))
    return result.reshape(shape)


def in_chunks(function: Callable[[Family], np.ndarray], life: Family, cells: int) -> np.ndarray:
    """`function` on a few of the n points at a time, where each point needs about `cells` numbers."""
    step = max(1, _CELLS_AT_ONCE // cells)
    return np.concatenate([function(take(life, slice(i, i + step))) for i in range(0, size(life), step)])


def mean_residual_life(life: Family, log_age: float) -> np.ndarray:
    """The integral of S beyond the age, over S at the age. Shape (n,)."""

    def integrate(chunk: Family) -> np.ndarray:
        start = np.full((size(chunk), 1), log_age)
        edges, log_s = _edges_beyond(chunk, start), log_survival(chunk, start)
        with np.errstate(all="ignore"):
            body = _areas(chunk, edges, log_s).sum(axis=1, keepdims=True)
            total = body + _area_of_tail(chunk, edges[:, -1:], log_s)
            return np.where(log_s < -_SPENT_HAZARD, np.exp(-log_hazard(chunk, _finite(start))), total)[:, 0]

    return in_chunks(integrate, life, _panel_cells(life, 1))


def restricted_mean_life(life: Family) -> Callable[[float], np.ndarray]:
    """The integral of S from 0 to an age, as a function of the log age. Its values have shape (n,)."""
    cells = _panel_cells(life, 1)

    def tabulate(chunk: Family) -> np.ndarray:
        edges = _edges_beyond(chunk, np.full((size(chunk), 1), -np.inf))
        return np.stack([edges, np.pad(_areas(chunk, edges).cumsum(axis=1), ((0, 0), (1, 0)))], axis=-1)

    table = in_chunks(tabulate, life, cells)

    def up_to(log_age: float) -> np.ndarray:
        last = np.maximum((table[..., 0] <= log_age).sum(axis=1) - 1, 0)
        edge, area = table[np.arange(len(table)), last].T
        # An age may lie far into a long, flat panel, where only the last stretch counts.
        steps = np.maximum(edge[:, None], log_age - np.r_[_PANEL_RUN_UP, 0.0])
        needed = (steps > edge[:, None]).any(axis=0)
        return area + _areas(life, np.c_[edge, steps[:, needed]]).sum(axis=1)

    return up_to


def _areas(life: Family, edges: np.ndarray, log_unit: np.ndarray | float = 0.0) -> np.ndarray:
    """Over (n, panel): the integral of S, in units of exp(log_unit)."""
    log_t, dx = _panel_rule(edges)
    terms = np.exp(log_survival(life.locally(log_t, averaged=True), log_t) - log_unit + log_t) * dx
    return terms.reshape(len(edges), edges.shape[1] - 1, _PANEL_NODES).sum(axis=2)


def _area_of_tail(life: Family, log_t: np.ndarray, log_unit: np.ndarray) -> np.ndarray:
    """The integral of S beyond t, from where it falls as a power of t. A power of 1 may round upward."""
    power = np.exp(log_hazard(life, log_t) + log_t)
    left = np.exp(log_survival(life, log_t) - log_unit + log_t)
    return np.where(power > 1 + 1e-10, left / (power - 1), np.where(left > 0, np.inf, 0))


def incidence(life: Family, log_a: np.ndarray, log_b: np.ndarray) -> np.ndarray:
    """Over (n, m, label): each label's share of the failures between the m pairs of log times."""
    cells = _panel_cells(life, len(np.union1d(log_a, log_b)))
    shares = in_chunks(lambda chunk: _shares_on_common_panels(chunk, log_a, log_b), life, cells)
    # Panels laid from age 0 are too coarse for a unit that has long outlived its lifetime.
    points, pairs = np.nonzero(log_survival(life, log_a[None]) < -_OUTLIVED_HAZARD)
    step = max(1, _CELLS_AT_ONCE // _panel_cells(life, 1))
    for start in range(0, len(points), step):
        i, j = points[start : start + step], pairs[start : start + step]
        shares[i, j] = _shares_on_own_panels(take(life, i), log_a[j, None], log_b[j, None])
    return shares


def _shares_on_common_panels(life: Family, log_a: np.ndarray, log_b: np.ndarray) -> np.ndarray:
    n, ends = size(life), np.unique(_finite(np.r_[log_a, log_b]))
    inner = _panel_edges(life, np.full((n, 1), -np.inf)).clip(ends[0], ends[-1])
    edges = np.c_[np.broadcast_to(ends, (n, len(ends))), inner]
    order = np.argsort(edges, axis=1, kind="stable")
    place = np.argsort(order, axis=1)
    a, b = ((np.arange(n)[:, None], place[:, np.searchsorted(ends, _finite(t))]) for t in (log_a, log_b))
    panels = _masses(life, np.take_along_axis(edges, order, axis=1))
    # Subtract sums taken from whichever end gives the smaller ones.
    before = np.pad(panels.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    after = np.pad(panels[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1), (0, 0)))
    masses = np.where(before[b] < after[a], before[b] - before[a], after[a] - after[b]).clip(0)
    # With a shape near 0, a fair share of the failures comes before the smallest time that a float holds.
    earliest = np.full((1, 1), -LOG_TIME_LIMIT)
    masses[:, np.isneginf(log_a)] += np.exp(log_cdf(life, earliest))[..., None] * label_shares(life, earliest)
    # Where the density underflows, the labels share as they do at the interval's end.
    return _normalised(masses, label_shares(life, log_b[None]))


def _shares_on_own_panels(life: Family, log_a: np.ndarray, log_b: np.ndarray) -> np.ndarray:
    """Over (n, label), where each point has its own pair of times."""
    log_s = log_survival(life, log_a)
    masses = _masses(life, np.minimum(_edges_beyond(life, log_a), _finite(log_b)), log_s).sum(axis=1)
    return _normalised(np.where(log_s < -_SPENT_HAZARD, 0, masses), label_shares(life, log_a)[:, 0])


def _masses(life: Family, edges: np.ndarray, log_unit: np.ndarray | float = 0.0) -> np.ndarray:
    """Over (n, panel, label): the probability of failing there, in units of exp(log_unit)."""
    log_t, dx = _panel_rule(edges)
    log_densities = np.stack(_evaluate(life.locally(log_t, averaged=True), _densities_by_label, log_t))
    with np.errstate(all="ignore"):
        terms = np.nan_to_num(np.exp(log_densities - log_unit + log_t)) * dx
        return np.moveaxis(terms.reshape(*terms.shape[:2], -1, _PANEL_NODES).sum(axis=-1), 0, -1)


def _normalised(masses: np.ndarray, if_empty: np.ndarray) -> np.ndarray:
    total = masses.sum(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return np.where(total > 0, masses / total, if_empty)


def label_shares(life: Family, log_t: np.ndarray) -> np.ndarray:
    """Over (n, m, label): the chance of each label, given a failure at t."""
    # Competing causes have S in common, and far out its logarithm would swallow their hazards.
    competing = life.labels_compete and life.innermost is life
    formula = _hazards_by_label if competing else _densities_by_label
    log_rates = np.stack(_evaluate(life, formula, _finite(log_t)), axis=-1)
    return softmax(np.nan_to_num(log_rates, nan=-1e300, neginf=-1e300), axis=-1)


def sample(
    life: Family,
    rng: np.random.Generator,
    entry: np.ndarray,
    group: np.ndarray | None = None,
    limit: np.ndarray | None = None,
) -> np.ndarray:
    """A lifetime for each (n, m) unit that was running at `entry`, and failed by its `limit`.

    Separate groups need each unit's `group`.
    """
    if life.labels_given:
        assert group is not None
        return np.choose(group, [sample(part, rng, entry, None, limit) for part in life.components.values()])
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        used = -log_survival(life, np.log(entry))
        further = rng.exponential(size=used.shape)
        if limit is not None and np.isfinite(limit).any():
            chance = -np.expm1(log_survival(life, np.log(limit)) + used)
            further = np.where(np.isfinite(limit), -np.log1p(chance * np.expm1(-further)), further)
        return np.exp(log_time_at(life, used + further))


def _finite(log_t: np.ndarray) -> np.ndarray:
    return np.clip(log_t, -LOG_TIME_LIMIT, LOG_TIME_LIMIT)


def _panel_cells(life: Family, extra_edges: int) -> int:
    each, extra_edges = len(_PANEL_HAZARDS) + len(_PANEL_RUN_UP), extra_edges + len(life.changes())
    return (len(life.simple_parts()) * each + len(life.breakpoints()) * len(_PANEL_ONSET) + extra_edges) * _PANEL_NODES


def _panel_edges(life: Family, log_start: np.ndarray) -> np.ndarray:
    families = life.simple_parts()
    edges = [log_time_at(family, _PANEL_HAZARDS - log_survival(family, log_start)) for family in families]
    run_ups = [own[:, :1] - _PANEL_RUN_UP for own in edges]
    with np.errstate(divide="ignore"):
        onsets = [np.log(np.broadcast_to(age, (len(log_start), 1))) + _PANEL_ONSET for age in life.breakpoints()]
    changes = np.log(life.changes()) + np.zeros((len(log_start), 1))
    return _finite(np.concatenate([*edges, *run_ups, *onsets, changes], axis=1))


def _edges_beyond(life: Family, log_start: np.ndarray) -> np.ndarray:
    first = _finite(log_start)
    return np.sort(np.c_[first, np.maximum(_panel_edges(life, log_start), first)], axis=1)


def _panel_rule(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    u, du = unit_gauss_rule(_PANEL_NODES)
    widths = np.diff(edges, axis=1)[..., None]
    return (edges[:, :-1, None] + widths * u).reshape(len(edges), -1), (widths * du).reshape(len(edges), -1)
