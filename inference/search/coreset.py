"""Choose a few rows, and weights for them, so that their log-likelihood matches that of all the rows.

Unlike a polynomial, they keep the likelihood's own shape, even where few failures or a nearby bound skew it.
"""

import numpy as np
import scipy

from ...models.likelihood.blocks import BlockKind
from ..engine.density import Density
from ..engine.rows import Rows

_POINTS_FOR_INFLUENCE = 16
_FADING_DEPTH = 10.0
"""A point whose log-likelihood is this far from the peak's has little posterior mass, so its error counts half."""
_TOLERANCE = 1e-3
"""The error allowed in the log-likelihood. A closer match would only make the weights erratic."""
_ROUNDS = 8


@np.errstate(all="ignore")
def coreset_weights(
    density: Density, rows: Rows, count: int, x: np.ndarray, is_sparse: bool
) -> tuple[dict[BlockKind, np.ndarray], float] | None:
    """Weights for up to `count` rows, and a constant, that match the log-likelihood at x, whose first is the peak.

    A sparse coreset keeps only as many of those rows as the match needs.
    """
    total = density.log_likelihood_of(rows, x)
    emphasis = 1 / (1 + ((total - total[0]) / _FADING_DEPTH) ** 2)
    x, total, emphasis = (each[emphasis > 1e-3] for each in (x, total, emphasis))
    if len(x) <= _POINTS_FOR_INFLUENCE:
        return None
    weights = _sample(density, rows, count, x)
    terms = np.hstack(list(density.terms_of(rows.subset(weights), x).values()))
    terms *= np.concatenate([each[each > 0] for each in weights.values()])
    changes = (terms - terms[0]) * emphasis[:, None]
    if not np.isfinite(changes).all():
        return None
    factors = nearest_factors(changes, (total - total[0]) * emphasis)
    factors = _on_fewest_rows(changes, factors) if is_sparse else factors
    ends = np.cumsum([np.count_nonzero(each) for each in weights.values()])
    for weight, own in zip(weights.values(), np.split(factors, ends[:-1]), strict=True):
        weight[weight > 0] *= own
    return weights, total[0] - terms[0] @ factors


def nearest_factors(changes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Factors near 1 and not negative, with changes @ factors close to `wanted`, by repeated ridge regression."""
    factors = np.ones(changes.shape[1])
    for _ in range(_ROUNDS):
        moves = changes * factors
        products = moves @ changes.T
        penalty = (_TOLERANCE**2 + 1e-14 * products.trace()) * np.eye(len(wanted))
        factors = (factors + np.linalg.solve(products + penalty, wanted - changes @ factors) @ moves).clip(0)
    return factors


def _on_fewest_rows(changes: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Factors with the same effect, not negative, and 0 for all but as many rows as `changes` has patterns.

    By Carathéodory's theorem there are such. Rows' terms are so alike that a few parameters leave only tens.
    """
    sizes = np.linalg.norm(changes, axis=0).clip(1e-300)
    _, strengths, patterns = np.linalg.svd(changes / sizes, full_matrices=False)
    # Directions in which not even all the rows together could matter need no row of their own.
    kept = strengths * np.linalg.norm(sizes) > _TOLERANCE
    if not kept.any():
        return factors
    try:
        return scipy.optimize.nnls(patterns[kept], patterns[kept] @ (sizes * factors))[0] / sizes
    except RuntimeError:  # It ran out of iterations.
        return factors


def _sample(density: Density, rows: Rows, count: int, x: np.ndarray) -> dict[BlockKind, np.ndarray]:
    """The weights of an importance sample of rows, which favours those whose terms change most among the points."""
    at_peak = density.terms_of(rows, x[:1])
    change = {kind: np.full(terms.shape[1], 1e-100) for kind, terms in at_peak.items()}
    for point in x[1 :: len(x) // _POINTS_FOR_INFLUENCE]:
        for kind, terms in density.terms_of(rows, point[None]).items():
            change[kind] += np.abs(terms - at_peak[kind])[0]
    influence = rows.subset({kind: weight * change[kind] for kind, weight in rows.weights().items()})
    return {kind: weight / change[kind] for kind, weight in influence.sampled_weights(count).items()}
