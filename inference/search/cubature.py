"""A few rows, reweighted to have the log-likelihood of some thousands wherever the posterior has mass.

Over a posterior in few dimensions, the rows' terms span only a few dozen functions. By Carathéodory's theorem, as many
rows then give their sum, with positive weights.
"""

import numpy as np
import scipy

from ...models.families import Gamma, GeneralizedGamma
from ..engine.density import Density
from ..engine.polynomial import Polynomial
from ..engine.rows import Rows
from .importance import resampled

MOST_ROWS = 5000
_WORTH_IT = 120
"""Rows of one Weibull cost NUTS about as much as its own bookkeeping until there are this many."""
_POINTS = 500
_RANKS = (12, 18, 26, 38, 54, 76, 108, 150)
_TYPICAL_ERROR = 1e-3
"""In log-likelihood, at points that were not fitted."""


def costly_rows(density: Density) -> Rows | None:
    """The rows of the model's one lifetime, if fewer would save time and there are not too many to choose from."""
    if len(density.observations) != 1 or not density.rows.compressed or density.rows.surrogate is not None:
        return None
    [observation] = density.observations
    [every], [used] = density.rows.every[observation.name], density.rows.used[observation.name]
    parts = sum(
        10 if isinstance(each, Gamma | GeneralizedGamma) else 1 + 2 * each.is_spline
        for each in observation.life.simple_parts()
    )
    sizes = {kind: len(block["weight"]) for kind, block in used.blocks.items()}
    terms = sum(n * (density.rows.nodes if kind.event == "share" else 1 + kind.late) for kind, n in sizes.items())
    rows = every.merged() if len(every) <= MOST_ROWS else used
    return rows if parts * terms > _WORTH_IT and len(rows) <= MOST_ROWS else None


@np.errstate(all="ignore")
def with_few_rows(
    density: Density, rows: Rows, x: np.ndarray, weight: np.ndarray, rng: np.random.Generator
) -> Density | None:
    """From weighted points of the posterior. `None` unless the rows can be halved."""

    # The tails get more than their share of the points, since the chains will reach them.
    chosen = rng.permutation(np.unique(resampled(np.sqrt(weight), min(_POINTS, 60 * density.dim + 100), rng)))
    terms = np.hstack(list(density.terms_of(rows, x[chosen]).values()))
    counts = np.concatenate(list(rows.weights().values()))
    is_finite = np.isfinite(terms).all(axis=1)
    terms, emphasis = terms[is_finite] * counts, weight[chosen][is_finite] ** 0.25
    if len(terms) < 2 * _RANKS[1]:
        return None
    mean, emphasis = np.average(terms, axis=0, weights=emphasis**2), emphasis / np.sqrt(np.mean(emphasis**2))
    changes = (terms - mean) * emphasis[:, None]
    checked, fitted = np.split(changes, [len(changes) // 5])
    strength, axes = np.linalg.eigh(fitted @ fitted.T)
    functions = (axes / np.sqrt(strength.clip(1e-15 * strength[-1]))).T[::-1][: _RANKS[-1]] @ fitted
    for rank in (each for each in _RANKS if 2 * each <= len(density.rows.used[rows.name][0]) and each < len(fitted)):
        try:
            factors = scipy.optimize.nnls(functions[:rank], functions[:rank].sum(axis=1))[0]
        except RuntimeError:
            continue
        if np.sqrt(np.mean((checked @ (factors - 1)) ** 2)) < _TYPICAL_ERROR:
            ends = np.cumsum([len(each) for each in rows.weights().values()])
            weights = dict(zip(rows.blocks, np.split(counts * factors, ends[:-1]), strict=True))
            return density.with_rows(rows.subset(weights), Polynomial.constant(mean @ (1 - factors), density.dim))
    return None
