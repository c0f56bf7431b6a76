"""A weighted sample of rows, for a sum that is too long to work out at every draw."""

import numpy as np


def weighted_sample(size: np.ndarray, wanted: int) -> tuple[np.ndarray, np.ndarray]:
    """About `wanted` places, sorted, and how many rows each stands for (Horvitz and Thompson's weights).

    Each row's chance is in proportion to its `size`, above 0. One that is large enough is certain to be taken, and
    stands only for itself. The sample is systematic, so rows that lie together are evenly represented.
    """
    falling = np.sort(size)[::-1]
    # The step between sampled rows, were the k largest taken for certain.
    steps = np.cumsum(falling[::-1])[::-1][:wanted] / np.arange(wanted, 0, -1)
    chance = np.minimum(size / steps[np.argmax(falling[:wanted] <= steps)], 1)
    passed = np.floor(np.cumsum(np.where(chance < 1, chance, 0)) + 0.5)
    chosen = np.flatnonzero((chance == 1) | (np.diff(passed, prepend=0) > 0))
    return chosen, 1 / chance[chosen]
