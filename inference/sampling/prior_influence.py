"""What the data leave to the prior."""

import numpy as np
from pytensor.graph.traversal import ancestors

from ..engine.density import Density
from ..findings import Finding, FindingKind, caution, listed
from ..search.peaks import LARGEST_SEARCH
from ..search.prior_edges import jumping_coordinates
from .latent import latent_coordinates

PRIOR_SHARE_LIMIT = 0.45
"""The prior decides a parameter when it supplies more than this share of the posterior's precision."""
PRIOR_PULL_LIMIT = 1.0
"""Or when it moves the parameter by more than this many posterior standard deviations."""

_HUGE_STEP = 30.0
_LIKELIHOOD_RATIO_AT_5_PERCENT = 1.92
_MOST_COORDINATES = 200


def prior_findings(density: Density, x: np.ndarray) -> list[Finding]:
    """For draws (n, dim). Integration by parts gives -Cov(x, d log posterior / dx) = 1 for each coordinate.

    That 1 is the sum of the prior's share and the data's. For a normal model, the prior's share is the
    posterior variance over the prior variance.
    """
    variables = density.variables
    x = x[:: max(1, len(x) // (1000 if density.dim <= LARGEST_SEARCH else 400))]
    judged = np.flatnonzero(~latent_coordinates(variables))[:_MOST_COORDINATES]
    slope, labels = _prior_slopes(density, x, judged), np.array(variables.coordinate_labels)
    share, mean_slope = -((x - x.mean(axis=0)) * slope).mean(axis=0), slope.mean(axis=0)
    # On the log scale, a slope from 0 to 1 is only the choice between flat in log x and flat in x.
    pull = np.abs(mean_slope - mean_slope.clip(0, variables.transformed)) * x.std(axis=0)
    # Among many like effects, some are always pulled in: that is what pooling is for.
    widths = [quantity.width for quantity in variables.free]
    pulled = pull > PRIOR_PULL_LIMIT * np.log(np.repeat(widths, widths)).clip(1)
    decided = share > PRIOR_SHARE_LIMIT
    unlimited = _unlimited_above(density, x[:: max(1, len(x) // 50)], judged)
    is_truncated = any(each.data.has("truncated") for each in density.observations)
    checks: list[tuple[FindingKind, np.ndarray, str]] = [
        (
            "prior decides",
            decided,
            "The prior, more than the data, decides {}. See how the answer moves when you change that prior.",
        ),
        (
            "prior conflict",
            pulled,
            "The prior pulls {} far from where the data point. Check that prior, and its units.",
        ),
        (
            "no upper limit",
            unlimited & (is_truncated | ~decided),
            "The data set no upper limit on {}, so the prior decides its mean and the upper end of its interval.",
        ),
    ]
    return [caution(kind, text.format(listed(labels[own])), labels[own]) for kind, own, text in checks if own.any()]


def _prior_slopes(density: Density, x: np.ndarray, judged: np.ndarray) -> np.ndarray:
    """At each draw, the slope along each judged coordinate of its own variable's log prior."""
    free, slope = density.variables.free, np.zeros_like(x)
    names = [("transformed prior", quantity.name) for quantity in free]
    owners = np.repeat(np.arange(len(free)), [quantity.width for quantity in free])
    jumping = jumping_coordinates(density)
    for i in judged:
        step = 1e-4 * x[:, i].std() * (np.arange(density.dim) == i)
        points = np.r_[x + step, x - step][None]
        heights = density.log("likelihood", points) if i in jumping else density.evaluate(names, points)[owners[i]]
        with np.errstate(all="ignore"):
            slope[:, i] = np.nan_to_num(np.subtract(*heights.reshape(2, -1)) / (2 * step[i]), posinf=0, neginf=0)
            # No slope shows a jump, so such a prior is given the share that the likelihood leaves.
            if i in jumping:
                slope[:, i] = (x[:, i].mean() - x[:, i]) / x[:, i].var() - (slope[:, i] - slope[:, i].mean())
    return slope


def _unlimited_above(density: Density, x: np.ndarray, judged: np.ndarray) -> np.ndarray:
    """Whether a huge value of each positive parameter fits as well as the draws, by a likelihood-ratio test at 5%."""
    unlimited = np.zeros(density.dim, dtype=bool)
    if density.dim > LARGEST_SEARCH:
        return unlimited
    points = x + _HUGE_STEP * np.eye(density.dim + 1, density.dim, -1)[:, None]
    best, values = density.log("likelihood", points).max(axis=1), density.values(points, density.variables.free)
    # A hyperparameter has no likelihood of its own to be level.
    model, widths = density.model, [quantity.width for quantity in density.variables.free]
    used = set(ancestors(model.observed_RVs or model.potentials, blockers=model.free_RVs))
    in_likelihood = np.repeat([rv in used for rv in model.free_RVs], widths) & (np.abs(best[1:] - best[0]) > 0)
    own = density.variables.own_labels
    for i in judged:
        huge = own[i] in values and np.all(values[own[i]][i + 1] > 1e9 * np.abs(values[own[i]][0]))
        unlimited[i] = huge and in_likelihood[i] and best[i + 1] > best[0] - _LIKELIHOOD_RATIO_AT_5_PERCENT
    return unlimited
