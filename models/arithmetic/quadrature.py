"""The Gauss rule that every integral here is made of."""

from functools import cache

import numpy as np
from scipy.special import roots_legendre


@cache
def unit_gauss_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    points, weights = roots_legendre(nodes)
    return (points + 1) / 2, weights / 2
