"""The likeliest reason why chains did not converge, as advice."""

import numpy as np
import pymc as pm

from ..engine.density import Density
from ..findings import listed
from ..search.prior_edges import jumping_coordinates

_DRAWS_TRIED = 200
_SHARE_BEYOND_AN_EDGE = 0.02


def remedy(density: Density, x: np.ndarray) -> str:
    """Advice for chains that did not converge, given their draws (..., dim)."""
    if has_hard_edge(density, x):
        return (
            "The prior has a hard edge, at which NUTS diverges and which it cannot cross. Use smooth priors, such as "
            "a LogNormal for each expert, or give a variable its bounds through pm.Truncated."
        )
    flat = [rv.name for rv in density.model.free_RVs if isinstance(rv.owner.op, pm.Flat | pm.HalfFlat)]
    if flat:
        return f"Give {listed(flat)} a proper prior: a flat one may leave the posterior improper."
    return "Try more informative priors, a non-centred hierarchy or a simpler model."


def has_hard_edge(density: Density, x: np.ndarray) -> bool:
    """Whether the prior jumps, or small moves from the draws (..., dim) reach values that it rules out."""
    if jumping_coordinates(density):
        return True
    x = x.reshape(-1, density.dim)
    some = x[:: len(x) // _DRAWS_TRIED + 1]
    # Draws that ran off would reach the end of floating point, which is no edge of the prior's.
    spread = np.where(density.transformed, np.minimum(some.std(axis=0), 1), some.std(axis=0))
    moved = some + spread * np.random.default_rng(0).normal(size=some.shape) / 2
    return bool(np.isinf(density.log("prior", moved[None])).mean() > _SHARE_BEYOND_AN_EDGE)
