"""Where searches begin: about the prior's centre, at the likelihood's peak, and at fits with causes guessed."""

from collections.abc import Hashable
from functools import cache, partial
from weakref import WeakKeyDictionary

import numpy as np
import scipy
from scipy.special import ndtri

from ..engine.density import Density
from ..engine.variables import regression_of
from .clusters import HALF_WIDTH, clusters
from .newton import maximise
from .peaks import LARGEST_SEARCH

# In turn, each cause explains this earliest fraction of the failures, and the other causes the rest.
_FRACTIONS = (1.0, 0.15, 0.5, 0.85)
_MANY_STARTS, _FEW_STARTS = 16, 2
_WIDEST_SCATTER = 3.0
"""The limit on the scatter's standard deviation, on a log or logit scale."""
_PULL_TO_CENTRE = 0.01

_fitted_guesses: WeakKeyDictionary[Density, dict[str, np.ndarray]] = WeakKeyDictionary()


def scattered_points(density: Density, objective: str, count: int) -> np.ndarray:
    """The prior's centre, then `count` points about it."""
    if not count:
        return density.start[None]
    spread = density.unit if objective == "likelihood" else density.coordinates.spread
    spread = np.where(density.transformed, np.minimum(spread, _WIDEST_SCATTER), spread)
    return density.start + spread * _normal_scores(density.dim, density.batch > 1)[: count + 1]


def starting_points(density: Density, objective: str) -> np.ndarray:
    """Starts (batch, start, dim): scattered points, and a rough fit for each guess at the failures' causes."""
    around = scattered_points(density, objective, _start_count(density, objective))
    if density.coordinates.cuts:
        uncut = scattered_points(density.in_model_coordinates(), objective, len(around) - 1)
        around = np.r_[around, density.coordinates.from_model(uncut)]
    scattered = np.broadcast_to(around, (density.batch, *around.shape))
    return np.concatenate([scattered, fits_of_guessed_causes(density, objective)], axis=1)


def fits_of_guessed_causes(density: Density, objective: str) -> np.ndarray:
    """Over (batch, guess, dim). They are kept, since both the search and the patches start from them."""
    known = _fitted_guesses.setdefault(density, {})
    if objective not in known:
        known[objective] = _fit_guessed_causes(density, objective)
    return known[objective]


def _fit_guessed_causes(density: Density, objective: str) -> np.ndarray:
    starts = [np.empty((density.batch, 0, density.dim))]
    for observation in density.observations:
        if masks := _guessed_causes(density, observation.name):
            guesses = next(iter(masks.values())).shape[-1] // density.batch
            labelled = density.take(np.repeat(np.arange(density.batch), guesses)).with_inputs(masks)
            # A little off centre, since causes that start alike would stay alike.
            centre, scattered = scattered_points(density, objective, 1)
            near = centre + 0.05 * (scattered - centre)
            fitted = _rough_peaks(labelled, objective, near, iterations=6 if density.batch > 1 else 20)
            starts.append(fitted.reshape(density.batch, guesses, density.dim))
    return np.concatenate(starts, axis=1)


def further_starts(density: Density) -> np.ndarray:
    """Many more starts, for one data set whose likelihood showed no clear peak. They ignore the priors' centre."""
    by_cause = fits_of_guessed_causes(density, "likelihood")[0]
    # The median of the fits, since some leave a cause out by making its life endless.
    centre = np.median(np.r_[by_cause, rough_likelihood_peak(density)], axis=0)
    scores = _normal_scores(density.dim, density.batch > 1) * density.unit
    return (centre + np.r_[0.5 * scores[1:17], scores[17:33], 3 * scores[33:49]])[None]


def rough_likelihood_peak(density: Density) -> np.ndarray:
    """Roughly the likelihood's peak, over (batch, dim). A narrow prior elsewhere may hide the mode near it."""
    return _rough_peaks(density, "likelihood", density.start, iterations=12)


def _start_count(density: Density, objective: str) -> int:
    """How many starts to scatter: few for a large model, a formula or bends on one family, or in a study."""
    observations = density.observations
    has_formula = any(regression_of(density.variables, each) for each in observations)
    is_plain = not any(each.life.has_parts or each.data.has("truncated") for each in observations)
    # The likelihood of a restoration often has several peaks.
    is_plain &= all(getattr(each.life, "fixed_restoration", 0) is not None for each in observations)
    in_a_study = density.batch > 1 and density.dim <= 3 and objective != "posterior"
    is_smooth = is_plain and (has_formula or density.has_spline)
    return _FEW_STARTS if is_smooth or density.dim > LARGEST_SEARCH or in_a_study else _MANY_STARTS


def _rough_peaks(density: Density, objective: str, start: np.ndarray, iterations: int) -> np.ndarray:
    starts = np.tile(start, (density.batch, 1))
    return maximise(partial(_penalised, density, objective), starts, density.unit, iterations, tolerance=0.2).x


def _penalised(density: Density, objective: str, x: np.ndarray, which: np.ndarray) -> np.ndarray:
    """The objective with a slight pull to the centre, which keeps a start off the flat stretches near a bound."""
    return density.log(objective, x, which) - _PULL_TO_CENTRE * (((x - density.start) / density.unit) ** 2).sum(axis=-1)


@cache
def _normal_scores(dim: int, is_a_study: bool) -> np.ndarray:
    """The origin, then four Latin hypercubes, the same every time."""
    if is_a_study:
        # Other points would change the numbers of a resumed study. A single fit is spared loading SciPy's statistics.
        u = scipy.stats.qmc.Sobol(dim, rng=0).random(4 * _MANY_STARTS)
    else:
        rng = np.random.default_rng(0)
        strata = rng.random((4, _MANY_STARTS, dim)).argsort(axis=1)
        u = np.concatenate(strata + rng.random(strata.shape)) / _MANY_STARTS
    return np.r_[np.zeros((1, dim)), 1.3 * ndtri(u)]


def _guessed_causes(density: Density, name: str) -> dict[Hashable, np.ndarray]:
    """Masks over (label, row, batch x guess) that assign each failure of unknown cause to some causes.

    In turn, each cause explains some of the earliest failures, or one narrow cluster of them.
    """
    masks: dict[Hashable, np.ndarray] = {}
    narrow = clusters(density, name)
    for kind in (each for each in density.rows.blocks[name] if each.event in ("exact", "interval")):
        key, time = (name, kind, "mask"), "log_t" if kind.event == "exact" else "log_b"
        if key not in density.template.inputs or not (np.isfinite(density.inputs[key]).sum(axis=0) > 1).any():
            continue
        mask, log_t, weight = (density.inputs[name, kind, field] for field in ("mask", time, "weight"))
        order = np.argsort(log_t, axis=0)
        ranked = np.take_along_axis(weight, order, axis=0)
        rank = np.empty_like(weight)
        np.put_along_axis(rank, order, (ranked.cumsum(axis=0) - ranked / 2) / ranked.sum(axis=0).clip(1e-9), axis=0)
        own = np.eye(len(mask), dtype=bool)[..., None, None]
        explained = [rank <= each for each in _FRACTIONS] + [np.abs(log_t - each) <= HALF_WIDTH for each in narrow]
        wished = np.stack([own[k] == each for k in range(len(mask)) for each in explained], axis=-1)
        narrowed = np.where(wished, mask[..., None], -np.inf)
        narrowed = np.where(np.isfinite(narrowed).any(axis=0), narrowed, mask[..., None])
        guesses = (*narrowed.shape[:2], density.batch, narrowed.shape[-1])
        masks[key] = np.broadcast_to(narrowed, guesses).reshape(*guesses[:2], -1)
    return masks
