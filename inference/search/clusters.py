"""Narrow clusters of failures, as when ages were heaped at the ends of months.

A steep component that explains only such a cluster can give the highest peak, and one too narrow for any scattered
start to reach.
"""

import numpy as np
from scipy.special import rel_entr

from ...data.lifedata import LifeData
from ..engine.density import Density

HALF_WIDTH = 0.04
"""In log time: about the spread of a Weibull with a shape of 30."""
_SURROUNDINGS = 0.3
_LEAST_EVIDENCE = 8.0
"""The log of a likelihood ratio. Less would not pay for the component's prior."""
_LEAST_EXCESS = 1.5
"""Among very many failures, the mere top of a smooth hump would be evidence enough."""
_MOST_CLUSTERS = 3


def clusters(density: Density, name: str) -> list[float]:
    """The log ages of a lifetime's clearest clusters, if it has parts to explain them. A study looks for none."""
    observation = density.observation(name)
    if len(density.rows.every[name]) > 1 or not observation.life.has_parts:
        return []
    data = density.datasets[0] if len(density.observations) == 1 else observation.data
    is_unexplained = data.causes.possible(observation.life.labels).sum(axis=1)[data.causes.codes] > 1
    return _clearest(data, data.rows("exact") & is_unexplained)


def resolving_clusters(density: Density) -> Density:
    """At a finer resolution if there are any, since the widest bins of compression would blur them."""
    is_blurred = "compression" in density.rows.approximations and not density.rows.resolution
    return density.refined() if is_blurred and any(clusters(density, o.name) for o in density.observations) else density


def _clearest(data: LifeData, rows: np.ndarray) -> list[float]:
    """By a scan statistic (Kulldorff, 1997): the failures near each age, against an even share of those around it."""
    ages, which = np.unique(np.log(data.lower[rows]), return_inverse=True)
    before = np.r_[0, np.bincount(which, data.count[rows], len(ages)).cumsum()]
    near, around = (
        before[np.searchsorted(ages, ages + reach, "right")] - before[np.searchsorted(ages, ages - reach)]
        for reach in (HALF_WIDTH, _SURROUNDINGS)
    )
    expected = around * HALF_WIDTH / _SURROUNDINGS
    evidence = rel_entr(near, expected) + rel_entr(around - near, around - expected)
    evidence[near < _LEAST_EXCESS * expected] = 0.0
    found: list[float] = []
    while len(found) < _MOST_CLUSTERS and evidence.max(initial=0) > _LEAST_EVIDENCE:
        found.append(float(ages[evidence.argmax()]))
        evidence[np.abs(ages - found[-1]) < 3 * HALF_WIDTH] = 0.0
    return found
