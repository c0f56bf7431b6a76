"""Choose among local maxima, and tell which lie on a boundary, for each data set of a batch."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..engine.density import Density
from .newton import HOPELESS, Peaks
from .peaks import LARGEST_SEARCH, climb
from .starts import further_starts, starting_points
from .subsamples import through_subsamples
from .symmetry import Symmetry

_FAR = 40.0
"""A move this long on a log or logit scale reaches the boundary, to rounding."""

_ITERATIONS = 120
_TIME_SHIFT, _NOTICEABLE = 1e-10, 0.01
"""On a spike, this shift in the log times changes the log-likelihood by at least this much."""
_MOST_NEXT_STARTS = 3
_TOLERANCE = 1e-7
_NO_CHANGE = 1e-6
_SURELY_HIGHER = 1e-3
_LONGER_STEPS = 0.25 * 1.5 ** np.arange(14)
_ORDINARY = np.arange(-8.0, 9.0)
"""The ordinary values of a coordinate, in units from the prior's centre."""
_GENTLE_FALL = 5.0
_FLAT_CURVATURE = 1e-4
_SHARP_CURVATURE = 1e6
_SPIKE_CURVATURE = 1e8
_SPIKE_HEIGHT = 10.0
_LOG_FLOAT_LIMIT = 570.0
"""Just inside the largest value that a positive parameter may take."""


@dataclass(frozen=True)
class Maxima:
    """The best maximum of each data set, as arrays over the batch."""

    x: np.ndarray
    value: np.ndarray
    """NaN where there is no maximum."""
    rises: np.ndarray
    """Over (batch, dim): whether the likelihood keeps its value all the way up that coordinate."""
    falls: np.ndarray
    root: np.ndarray
    """A square root of the covariance, over the directions in which the likelihood is curved."""
    flat: np.ndarray
    """The other directions, as columns; the rest are 0."""
    spikes: np.ndarray
    """Whether some start climbed above the maximum without end, up a spike."""
    runs_off: np.ndarray
    """Whether one did so along a ridge, as the parameters ran off."""
    next_starts: np.ndarray
    """Over (batch, start, dim): where a search at a finer resolution should start."""

    @property
    def interior(self) -> np.ndarray:
        return np.isfinite(self.value) & ~(self.rises | self.falls).any(axis=1) & ~self.flat.any(axis=(1, 2))


def search_maxima(density: Density, objective: str, starts: np.ndarray | None = None) -> Peaks:
    """Climbs roughly from every start, and then precisely from the peaks that may be the highest."""
    if starts is None and density.many_rows is not None:
        return through_subsamples(density, objective, lambda subsample: search_maxima(subsample, objective), _TOLERANCE)
    is_first = starts is None
    starts = starting_points(density, objective) if starts is None else starts
    peaks = climb(density, objective, starts, _ITERATIONS, tolerance=1e-4)
    if is_first and objective == "likelihood" and density.batch == 1 and not _has_a_clear_peak(density, peaks):
        peaks = peaks.joined(climb(density, objective, further_starts(density), _ITERATIONS, tolerance=1e-4))
    height = np.where(peaks.converged, peaks.value, -np.inf)
    dataset, start = np.nonzero(peaks.converged & (height > height.max(axis=1, keepdims=True) - 1))
    # Many starts end at one peak, and finishing one of them is enough.
    places = np.c_[dataset, np.round(peaks.x[dataset, start] / density.unit, 1)]
    first = np.unique(places, axis=0, return_index=True)[1]
    peaks.converged[dataset, start] = False
    dataset, start = dataset[first], start[first]
    if len(dataset):
        precise = climb(density.take(dataset), objective, peaks.x[dataset, start, None], _ITERATIONS)
        peaks[dataset, start] = precise[:, 0]
    return peaks


def _has_a_clear_peak(density: Density, peaks: Peaks) -> bool:
    """Whether the highest peak is well curved, and most climbs that converged agree on it."""
    best = _highest(peaks)
    agreeing = np.abs(peaks.value[peaks.converged] - best.value) < 0.01
    is_clear = best.converged[0] and _is_well_curved(best)[0] and agreeing.mean() > 0.5
    return density.dim > LARGEST_SEARCH or bool(is_clear)


def best_maxima(density: Density, objective: str, peaks: Peaks, symmetry: Symmetry | None) -> Maxima:
    """The highest peak among the climbs that converged. One that never does is on a spike or a ridge."""
    best = _highest(peaks := _without_spikes(density, objective, peaks))
    ends, heights = _far_ends(density, objective, best)
    if (higher := heights.max(axis=1) > best.value + _SURELY_HIGHER).any():
        # The boundary beats what was found, so climb along it as well.
        there = _one_moved(best.x, ends)[np.arange(density.batch), heights.argmax(axis=1)]
        along = climb(density, objective, np.where(higher[:, None], there, best.x)[:, None], _ITERATIONS)
        peaks = peaks.joined(_without_spikes(density, objective, along))
        best = _highest(peaks)
    spikes, runs_off = _spikes_and_ridges(density, objective, peaks, best)
    found, unbounded = best.converged, spikes | runs_off
    if symmetry:
        folded = symmetry.fold(np.where(found[:, None], best.x, density.start))
        best = climb(density, objective, folded[:, None])[:, 0]
    ends, heights = _far_ends(density, objective, best)
    rises, falls = np.split(_level(heights, best.value), 2, axis=1)
    x = np.where(rises & ~falls, ends[:, 0], np.where(falls & ~rises, ends[:, 1], best.x))
    idle = (rises ^ falls) & _has_no_effect(density, objective, best, x)
    rises, falls, x = rises | idle, falls | idle, np.where(idle, density.start, x)
    curved, free = (best.curvature > _FLAT_CURVATURE)[:, None], ~(rises | falls)[..., None]
    flat = np.where(~curved & free & (np.abs(best.axes) > 0.05 * density.unit[:, None]), best.axes, 0.0)
    # A likelihood of 1 is approached only as the parameters run off, as when there are no failures. And where
    # a spike is impossible, a level stretch that some climb rose above is no maximum.
    level_only = (np.abs(best.value) < 100 * _NO_CHANGE) | (unbounded & ~can_spike(density))
    # A climb that stopped only at the limit of floating point was still rising.
    found = found & ~(density.transformed & (np.abs(best.x) > _LOG_FLOAT_LIMIT) & ~rises & ~falls).any(axis=1)
    # Far up a spike, rounding can make a climb seem to converge.
    found = found & ~(unbounded & (best.curvature.max(axis=1) > _SPIKE_CURVATURE))
    value = np.where(found & (best.strict | ~level_only), best.value, np.nan)
    root = np.where(curved & free, best.root(), 0.0)
    return Maxima(x, value, rises, falls, root, flat, spikes, runs_off, _next_starts(peaks))


def _without_spikes(density: Density, objective: str, peaks: Peaks) -> Peaks:
    """Marks as unconverged the climbs that only rounding stopped, as when a threshold meets the first failure."""
    suspect = peaks.converged & (~_is_well_curved(peaks) | _is_far_out(density, peaks))
    is_false = _is_sensitive_to_times(density, objective, peaks, suspect)
    lives = [observation.life for observation in density.observations]
    if any(life.has_threshold for life in lives):
        is_false |= _still_rises(density, objective, peaks, peaks.converged)
    # Where a part has dropped out of a combination, its parameters have no effect, and the test is noise.
    elif not any(life.has_parts for life in lives):
        is_false |= _still_rises(density, objective, peaks, suspect & can_spike(density)[:, None])
    return replace(peaks, converged=peaks.converged & ~is_false)


def _still_rises(density: Density, objective: str, peaks: Peaks, asked: np.ndarray) -> np.ndarray:
    """Whether, from each peak `asked` about, the objective first rises or drops to impossible along some coordinate.

    A threshold's likelihood is level near 0 on the logit scale, even where it rises all the way to the first failure.
    """
    found, (dataset, start) = np.zeros_like(asked), np.nonzero(asked)
    if not len(dataset):
        return found
    x, sides = peaks.x[dataset, start], np.array([[1], [-1]])
    # From far out, the long steps would leap over a rise among ordinary values.
    to_ordinary = sides * (((density.start - x) / density.unit)[..., None, None] + _ORDINARY)
    longer = np.broadcast_to(_LONGER_STEPS, (*to_ordinary.shape[:-1], len(_LONGER_STEPS)))
    steps = sides * np.sort(np.concatenate([longer, to_ordinary.clip(_LONGER_STEPS[0])], axis=-1), axis=-1)
    moves = np.eye(density.dim)[:, None, None] * density.unit * steps[..., None]
    values = density.take(dataset).log(objective, x[:, None] + moves.reshape(len(dataset), -1, density.dim))
    with np.errstate(invalid="ignore"):
        change = (values - peaks.value[dataset, start, None]).reshape(steps.shape)
    first = np.take_along_axis(change, (np.abs(change) > _SURELY_HIGHER).argmax(axis=-1)[..., None], -1)[..., 0]
    beside_a_cliff = (change[..., 0].min(axis=-1) < HOPELESS) & (change[..., 0].max(axis=-1) > -_GENTLE_FALL)
    found[dataset, start] = ((first > _SURELY_HIGHER).any(axis=-1) | beside_a_cliff).any(axis=-1)
    return found


def _is_sensitive_to_times(density: Density, objective: str, peaks: Peaks, asked: np.ndarray) -> np.ndarray:
    """Whether a tiny change in the exact times alters the height of each peak `asked` about, as only a spike's does."""
    sensitive, (dataset, start) = np.zeros_like(asked), np.nonzero(asked)
    if len(dataset):
        some = density.take(dataset)
        times = {key: array + _TIME_SHIFT for key, array in some.inputs.items() if _is_exact(key, "log_t")}
        shifted = some.with_inputs(times).log(objective, peaks.x[dataset, start, None])[:, 0]
        change = shifted - peaks.value[dataset, start]
        sensitive[dataset, start] = ~(np.abs(change) < _NOTICEABLE * (1 + 1e-6 * density.units))
    return sensitive


def _spikes_and_ridges(density: Density, objective: str, peaks: Peaks, best: Peaks) -> tuple[np.ndarray, np.ndarray]:
    """For each data set: whether a climb rose above the best maximum on a spike, and whether one did on a ridge."""
    higher = peaks.value > best.value[:, None] + _SURELY_HIGHER
    sharp = np.abs(peaks.curvature).max(axis=-1) > _SHARP_CURVATURE
    sharp |= _is_sensitive_to_times(density, objective, peaks, higher)
    sharp &= can_spike(density)[:, None]
    # One family may end in a cliff, as a generalized gamma does for a huge q, and be only a little higher there.
    if not any(each.life.has_parts or each.life.has_threshold for each in density.observations):
        sharp &= peaks.value > best.value[:, None] + _SPIKE_HEIGHT
    return (higher & sharp).any(axis=1), (higher & ~sharp).any(axis=1)


def _is_well_curved(peaks: Peaks) -> np.ndarray:
    return (peaks.curvature.min(axis=-1) > 1) & (peaks.curvature.max(axis=-1) < _SPIKE_CURVATURE)


def _is_far_out(density: Density, peaks: Peaks) -> np.ndarray:
    """Whether each peak is so close to a bound that rounding error can look like curvature."""
    distance = np.maximum(np.abs(peaks.x - density.start), np.abs(peaks.x - density.variables.start))
    return (density.transformed & (distance > _FAR / 3)).any(axis=-1)


def _next_starts(peaks: Peaks) -> np.ndarray:
    """The highest few converged peaks that differ in height, and the highest of all, over (batch, start, dim)."""
    height = np.where(peaks.converged, peaks.value, -np.inf)
    order = np.argsort(-height, axis=1)
    with np.errstate(invalid="ignore"):
        repeats = ~(np.diff(np.take_along_axis(height, order, axis=1), prepend=np.inf) < -_SURELY_HIGHER)
    order = np.take_along_axis(order, np.argsort(repeats, axis=1, kind="stable"), axis=1)[:, :_MOST_NEXT_STARTS]
    return np.take_along_axis(peaks.x, np.c_[order, peaks.value.argmax(axis=1)][..., None], axis=1)


def _is_exact(key: Hashable, field: str) -> bool:
    return isinstance(key, tuple) and key[1].event == "exact" and key[2] == field


def can_spike(density: Density) -> np.ndarray:
    """Whether each data set's likelihood can be unbounded. Without exact times it is a probability, and cannot."""
    only_lifetimes = len(density.observations) == len(density.model.observed_RVs) > 0
    exact = sum(array.sum(axis=0) for key, array in density.inputs.items() if _is_exact(key, "weight"))
    return np.broadcast_to((exact > 0) | (not only_lifetimes), density.batch)


def _highest(peaks: Peaks) -> Peaks:
    # Among equal maxima, prefer one that falls away on all sides.
    value = np.where(peaks.converged, peaks.value + 0.1 * _NO_CHANGE * peaks.strict, -np.inf)
    return peaks[np.arange(len(value)), value.argmax(axis=1)]


def _one_moved(x: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Copies of x, each with one coordinate set to one of its `places`, over (batch, place x coordinate, dim)."""
    dim = x.shape[1]
    return np.where(np.eye(dim, dtype=bool), places[:, :, None], x[:, None, None]).reshape(len(x), -1, dim)


def _level(heights: np.ndarray, value: np.ndarray) -> np.ndarray:
    return (heights > value[:, None] - _NO_CHANGE) & (heights < value[:, None] + _SURELY_HIGHER)


def _far_ends(density: Density, objective: str, best: Peaks) -> tuple[np.ndarray, np.ndarray]:
    """The far upper and lower end of each coordinate, and the objective with one coordinate at a time there."""
    near = np.stack([np.maximum(best.x, density.start), np.minimum(best.x, density.start)], axis=1)
    ends, shorter = (near + np.array([[1], [-1]]) * _FAR * unit for unit in (density.unit, density.unit.clip(max=2)))
    heights = density.log(objective, _one_moved(best.x, ends))
    # A coefficient with a wide prior reaches so far that the exponential of it overflows.
    if (overflowed := (heights < HOPELESS).reshape(ends.shape) & ~best.strict[:, None, None] & (ends != shorter)).any():
        ends = np.where(overflowed, shorter, ends)
        heights = density.log(objective, _one_moved(best.x, ends))
    return ends, heights


def _has_no_effect(density: Density, objective: str, best: Peaks, x: np.ndarray) -> np.ndarray:
    """Whether each coordinate can come back to ordinary values while the others stay on their boundary."""
    centre = density.start
    beyond = np.where(density.transformed, x + 300 * np.sign(x - best.x), x)
    ordinary = np.broadcast_to(centre + np.array([[-3], [0], [3]]) * density.unit, (len(x), 3, len(centre)))
    return _level(density.log(objective, _one_moved(beyond, ordinary)), best.value).reshape(ordinary.shape).all(axis=1)
