"""A study's posteriors: by importance sampling where its weights pass their check, and by NUTS elsewhere."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...data.errors import FitError
from ..engine.batches import slices
from ..engine.density import LIKELIHOOD_TOLERANCE, Density
from ..engine.target import Run
from ..sampling.posterior import sample
from ..sampling.samplers import nuts
from ..search import importance
from ..search.newton import Peaks
from ..search.peaks import WIDEST_PEAK, climb, distinct
from ..search.posterior_peaks import laplace_mixture, posterior_peaks, stalled_climbs
from ..search.prior_edges import in_pieces
from ..search.prior_modes import prior_moves
from ..search.symmetry import Symmetry

MOST_DIMENSIONS = 8
SMALLEST_EFFECTIVE_SIZE = 400
"""Independent points would give a mean within 0.05 sd; evenly spread ones do several times better."""

_ADAPTING_POINTS = 256
_POINTS = (1024, 2048, 4096, 16384)
"""Weights that fail their check refit the proposal, and the next size is tried."""
_PILOTS = 16
_MOST_WARM_STARTS = 5
_AT_ONCE = 50


@dataclass(frozen=True)
class Posteriors:
    """Weighted points for some data sets of a batch."""

    which: np.ndarray
    x: np.ndarray
    weight: np.ndarray
    by_nuts: bool = False
    doubtful: bool = False


def posteriors(density: Density, rng: np.random.Generator) -> Iterator[Posteriors]:
    """Covers every data set of the batch but those for which NUTS fails too."""
    left = np.ones(density.batch, dtype=bool)
    if density.dim <= MOST_DIMENSIONS:
        smooth = in_pieces(density)
        symmetry = Symmetry.find(smooth)
        for which, peaks in _peaks(smooth, symmetry):
            for chunk in slices(len(which), _AT_ONCE):
                for found in _integrate(smooth, which[chunk], laplace_mixture(peaks[chunk]), rng):
                    left[found.which] = False
                    yield replace(found, x=smooth.coordinates.to_model(symmetry.fold(found.x) if symmetry else found.x))
    for index in np.flatnonzero(left):
        single = Density.of(density.model, [density.datasets[index]])
        try:
            sampled = sample(single, nuts, Run(4, 1000, 300, 0.95, cores=1), rng)
        except FitError:
            continue
        x = sampled.chains.x.reshape(1, -1, density.dim)
        yield Posteriors(np.array([index]), x, np.full(x.shape[:2], 1 / x.shape[1]), True, not sampled.converged)


def _integrate(
    density: Density, which: np.ndarray, mixture: importance.TMixture, rng: np.random.Generator
) -> Iterator[Posteriors]:
    found = importance.draw(density.take(which), mixture, _ADAPTING_POINTS, rng)
    for points in _POINTS:
        mixture = importance.refitted(mixture, found)
        found = importance.draw(density.take(which), mixture, points, rng)
        passed = _is_precise(found, SMALLEST_EFFECTIVE_SIZE * (points / _POINTS[0]) ** 0.25)
        for row in np.flatnonzero(passed) if density.rows.approximations else ():
            heaviest = found.x[row, np.argsort(-found.weight[row])[:4]]
            passed[row] = density.likelihood_error(heaviest, which[row]) <= LIKELIHOOD_TOLERANCE
        if passed.any():
            x, weight = found.x[passed], found.weight[passed]
            # A point of no weight may lie where the model is undefined, so it moves onto one that has some.
            row, point = np.nonzero(weight < 1e-100)
            x[row, point] = x[row, weight.argmax(axis=1)[row]]
            yield Posteriors(which[passed], x, weight)
        which, mixture, found = which[~passed], mixture[~passed], found[~passed]
        if not which.size:
            return


def _is_precise(found: importance.Sample, effective_size: float) -> np.ndarray:
    """Overall, and for each coordinate's mean: weights may be even overall and uneven in a long arm."""
    with np.errstate(invalid="ignore"):
        squares = found.weight[:, None] * (found.x.mT - (found.weight[:, None] @ found.x).mT) ** 2
        for_means = effective_size * (squares @ found.weight[..., None])[..., 0] < squares.sum(axis=-1)
    return (found.effective_size >= effective_size) & for_means.all(axis=1)


def _peaks(density: Density, symmetry: Symmetry | None) -> Iterator[tuple[np.ndarray, Peaks]]:
    """The data sets whose modes are smooth peaks, with those: from warm starts, or else by a full search."""
    waiting = np.arange(density.batch)
    # The pilots may all lack a mode at one of the prior's own that some other data set has.
    if density.batch > 2 * _PILOTS and not prior_moves(density) and (peaks := _from_warm_starts(density, symmetry)):
        found = peaks.strict.any(axis=1) & ~stalled_climbs(peaks).any(axis=1)
        yield waiting[found], peaks[found]
        waiting = waiting[~found]
    if waiting.size:
        peaks = posterior_peaks(density.take(waiting), symmetry)
        found = peaks.strict.any(axis=1) & ~stalled_climbs(peaks).any(axis=1)
        yield waiting[found], peaks[found]


def _from_warm_starts(density: Density, symmetry: Symmetry | None) -> Peaks | None:
    """Data sets from one truth have like modes. So the modes of a few, fully searched, are starts for the rest.

    `None` if those starts miss any of the mass that the full search finds in as many again.
    """
    pilots = posterior_peaks(density.take(np.arange(_PILOTS)), symmetry)
    found, log_mass = distinct(pilots, pilots.strict)
    candidates, starts = found[np.isfinite(log_mass) & (np.arange(_PILOTS) < _PILOTS // 2)[:, None]], []
    while len(candidates.x):
        starts.append(candidates.x[0])
        apart = (candidates.x - candidates.x[0]) @ np.linalg.inv(candidates.root(widest=WIDEST_PEAK)[0]).T
        # Sampling error alone moves one mode by a few standard deviations between data sets.
        candidates = candidates[(apart**2).sum(axis=1) > 25 + 4 * density.dim]
    if not 0 < len(starts) <= _MOST_WARM_STARTS or stalled_climbs(pilots).any():
        return None
    peaks = climb(density, "posterior", np.broadcast_to(starts, (density.batch, *np.shape(starts))), tolerance=1e-2)
    reached = distinct(peaks[:_PILOTS], peaks.strict[:_PILOTS])[1]
    return peaks if np.all(np.logaddexp.reduce(reached, axis=1) > np.logaddexp.reduce(log_mass, axis=1) - 0.1) else None
