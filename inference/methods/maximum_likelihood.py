"""`lz.mle`: maximum likelihood on the same model. Priors play no part but for their bounds."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from ...data.errors import FitError, UsageError, warn
from ...data.threads import exclusively
from ...models.parameters.workings import is_marked
from ..engine.coordinates import Coordinates
from ..engine.density import Density
from ..engine.refusals import check_continuous
from ..engine.variables import regression_of
from ..progress import doing, showing_progress
from ..search.clusters import resolving_clusters
from ..search.feasibility import possible_start
from ..search.maxima import Maxima, best_maxima, search_maxima
from ..search.newton import Peaks
from ..search.peaks import LARGEST_SEARCH, WIDEST_PEAK, climb
from ..search.starts import starting_points
from ..search.subsamples import subsample
from ..search.symmetry import Symmetry
from .em import expectation_maximisation
from .mle_findings import near_spike
from .mle_result import MLE


def mle(
    model: pm.Model, *, method: str = "direct", compress: bool = True, initvals: dict[Any, Any] | None = None
) -> MLE:
    """The highest maximum of the likelihood that a search from several starts finds.

    A maximum on the boundary is reported as such, and an unbounded spike is passed over. Raises `FitError` where
    there is no maximum.

    Parameters
    ----------
    model
        Its priors give only the parameters' bounds.
    method
        "direct", or "em" to climb by EM where causes are unknown or partly known.
    compress
        Whether large data may be swapped for a few weighted rows with the same likelihood.
    initvals
        Starting values by variable. The search spreads out from them.

    Examples
    --------
    >>> best = lz.mle(lz.models.weibull(lz.dataset("appliances")))
    >>> best.params, best.confint(0.9)
    """
    if method not in ("direct", "em"):
        raise UsageError(f'method must be "direct" or "em", not {method!r}.')
    check_continuous(model)
    with exclusively(), showing_progress(), doing("maximising the likelihood"):
        result = _best(Density.of(model, compressed=compress, initvals=initvals), method)
    warn(*result.warnings)
    return result


def _best(density: Density, method: str) -> MLE:
    for observation in density.observations:
        if (regression := regression_of(density.variables, observation)) and regression.groups:
            group = regression.groups[0]
            raise FitError(
                f"The effects of (1 | {group}) must be integrated out, which lz.mle does not do. Use lz.fit, or "
                f"write C({group}) for a fixed effect of each."
            )
    if density.has_spline and any(is_marked(rv, "latent") for rv in density.model.free_RVs):
        raise FitError(
            "The flexible model's bends must be integrated out, which lz.mle does not do. Use lz.fit, or "
            "lz.models.weibull for the classical estimate."
        )
    if density.observations and not any(observation.data.failures for observation in density.observations):
        raise FitError(
            "There are no failures, so the likelihood rises without end as life grows, and has no maximum. "
            "lz.fit gives a lower bound on life."
        )
    if not density.dim:
        raise FitError("Every parameter is fixed, so there is nothing to maximise. Leave one free.")
    try:
        return _maximise(density, method)
    except FitError:
        # The search starts from the priors and steps by their widths, which may be far off the data's scale.
        start, unit = _start_and_steps_from_likelihood(subsample(density))
        return _maximise(density.in_coordinates(Coordinates(density.graph, start, given_unit=unit)), method)


def _maximise(density: Density, method: str) -> MLE:
    possible_start(density, "likelihood")

    def solve(each: Density, coarser: tuple[Maxima, np.ndarray] | None) -> tuple[Maxima, np.ndarray]:
        # Finer quadrature is costly, so only the maxima already found are followed.
        starts = coarser[0].next_starts if coarser and "quadrature" in each.rows.approximations else None
        return find_maxima(each, method, starts)

    density, (maxima, history) = resolving_clusters(density).refined_until_accurate(solve, lambda found: found[0].x)
    if np.isnan(maxima.value[0]):
        raise FitError(
            "The likelihood has no maximum: it keeps rising as the parameters run off, as a Weibull's does when the "
            "only failure is the largest time, or is unbounded as a threshold nears the first failure. Fix or bound "
            "a parameter such as the shape, or use lz.fit."
        )
    return MLE(density, maxima, history)


def _start_and_steps_from_likelihood(density: Density) -> tuple[np.ndarray, np.ndarray]:
    """A start, and a unit for each coordinate, by line searches over lengths of every magnitude."""
    x, unit, transformed = density.start.copy(), density.unit.copy(), density.transformed
    for _ in range(8):
        for i, axis in enumerate(np.eye(density.dim)):
            lengths = np.geomspace(0.01, 4, 27) if transformed[i] else np.geomspace(1e-15, 1e15, 301)
            trials = x + np.r_[0, lengths, -lengths][:, None] * axis
            values = density.log("likelihood", trials[None])[0]
            x = trials[values.argmax()]
            falls = values[1:].reshape(2, -1).mean(axis=0) < values[0] - 0.5
            if not transformed[i] and falls.any():
                unit[i] = 10 * lengths[falls.argmax()]
    return x, unit


def find_maxima(density: Density, method: str, starts: np.ndarray | None = None) -> tuple[Maxima, np.ndarray]:
    """The maxima for a batch, and for EM the first data set's log-likelihood after each cycle."""
    symmetry = Symmetry.find(density, heed_priors=False)
    if method == "direct":
        peaks = search_maxima(density, "likelihood", starts)
        return _best_maxima(density, peaks, symmetry), np.empty(0)
    starts = starting_points(density, "likelihood") if starts is None else starts
    ends, history = expectation_maximisation(density, starts)
    # Newton's steps from where EM ended tell a maximum from a spike, and give the curvature.
    peaks = climb(density, "likelihood", ends)
    reached = np.where(peaks.converged[0], peaks.value[0] + 1e-3 * history[-1][0], -np.inf)
    path = np.array([values[0, reached.argmax()] for values in history])
    return _best_maxima(density, peaks, symmetry), path[np.r_[True, np.diff(path) != 0]]


def _best_maxima(density: Density, peaks: Peaks, symmetry: Symmetry | None) -> Maxima:
    """An unbounded likelihood also has a maximum at every few close failures, which a climb reaches only by chance.

    A single fit passes over those, if it has any other. A study marks them.
    """
    maxima = best_maxima(density, "likelihood", peaks, symmetry)
    if density.batch > 1 or not (maxima.spikes[0] and near_spike(density, maxima.x, maxima.root)[0]):
        return maxima
    ends = peaks[0, peaks.converged[0]]
    is_sharp = near_spike(density.take(np.zeros(len(ends.x), dtype=int)), ends.x, ends.root(WIDEST_PEAK))
    if is_sharp.all():
        return maxima
    # Only the highest had been climbed precisely.
    other = best_maxima(density, "likelihood", search_maxima(density, "likelihood", ends.x[None, ~is_sharp]), symmetry)
    return replace(other, spikes=maxima.spikes) if np.isfinite(other.value[0]) else maxima


def interior_maximum(density: Density) -> np.ndarray | None:
    """The MLE as an unconstrained point, if it lies inside the boundary."""
    if not 0 < density.dim <= LARGEST_SEARCH:
        return None
    maxima = find_maxima(density, "direct")[0]
    return maxima.x[0] if maxima.interior[0] else None
