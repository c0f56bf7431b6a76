"""What the data leave to the prior."""

import numpy as np

from ...data.causes import label_key
from ..engine.density import Density, coordinate_labels
from ..results.curves import KnownCurves
from ..results.fit import Lifetime
from ..search.peaks import LARGEST_SEARCH

PRIOR_SHARE_LIMIT = 0.45
"""The prior decides a parameter when it supplies more than this share of the posterior's precision."""
PRIOR_PULL_LIMIT = 1.0
"""Or when it moves the parameter by more than this many posterior standard deviations."""

_LABELS_SHOWN = 6


def data_warnings(lifetime: Lifetime) -> list[str]:
    data, life, found = lifetime.data, lifetime.family, []
    if not data.failures:
        bound = ""
        if lifetime.parameters and "row" not in (values := lifetime.values()).coords:
            b10, median = np.quantile(KnownCurves(values).quantile([0.1, 0.5]), 0.05, axis=(0, 1), method="lower")
            bound = f": with probability 95%, B10 life is above {b10:.3g}, and median life above {median:.3g}"
        return [
            f"There are no failures, so the data give only a lower bound on life{bound}. The prior decides the rest."
        ]
    sets = data.causes.sets
    failed_sets = np.flatnonzero(np.bincount(data.causes.codes, data.count * data.failed))
    named = {label_key(label) for code in failed_sets for label in sets[code]}
    if named:
        found += [
            f"No failure is recorded from {label!r}. The data give only a lower bound on its life, and its prior "
            "decides the rest."
            for label in life.labels
            if label_key(label) not in named
        ]
    if life.labels_compete and any(
        sets[code] for code in np.unique(data.causes.codes[~data.failed & (data.count > 0)])
    ):
        found.append(
            "Some running units have a cause label, which competing risks cannot use: a running unit has survived "
            'every cause. If the labels are types of unit, use a mixture or design="separate".'
        )
    return found


def prior_warnings(density: Density, x: np.ndarray) -> list[str]:
    """For draws (n, dim). Integration by parts gives -Cov(x, d log posterior / dx) = 1 for each coordinate.

    That 1 is the sum of the prior's share and the data's. For a normal model, the prior's share is the
    posterior variance over the prior variance.
    """
    x = x[:: max(1, len(x) // (1000 if density.dim <= LARGEST_SEARCH else 200))]
    slope, labels, found = _prior_slopes(density, x), np.array(coordinate_labels(density)), []
    share, mean_slope = -((x - x.mean(axis=0)) * slope).mean(axis=0), slope.mean(axis=0)
    # On the log scale, a slope from 0 to 1 is only the choice between flat in log x and flat in x.
    pull = np.abs(mean_slope - mean_slope.clip(0, density.reading.transformed)) * x.std(axis=0)
    # Among many like effects, some are always pulled in: that is what pooling is for.
    widths = [quantity.width for quantity in density.reading.free]
    pulled = pull > PRIOR_PULL_LIMIT * np.log(np.repeat(widths, widths)).clip(1)
    decided = share > PRIOR_SHARE_LIMIT
    for chosen, words in (
        (decided, "The prior, more than the data, decides {}. See how the answer moves when you change that prior."),
        (pulled, "The prior pulls {} far from where the data point. Check that prior, and its units."),
        (
            _unlimited_above(density, x[:: max(1, len(x) // 50)]) & ~decided,
            "The data set no upper limit on {}, so the prior decides its mean and the upper end of its interval.",
        ),
    ):
        found += [words.format(_listed(labels[chosen]))] * bool(chosen.any())
    return found


def _prior_slopes(density: Density, x: np.ndarray) -> np.ndarray:
    """At each draw, the slope along each coordinate of its own variable's log prior."""
    free, steps, slope = density.reading.free, np.diag(1e-4 * x.std(axis=0)), np.empty_like(x)
    names = [(kind, quantity.name) for quantity in free for kind in ("prior", "jacobian")]
    owners = np.repeat(np.arange(len(free)), [quantity.width for quantity in free])
    for i, (owner, step) in enumerate(zip(owners, steps, strict=True)):
        terms = density.evaluate(names, np.r_[x + step, x - step][None])[2 * owner : 2 * owner + 2]
        above, below = np.add(*(term.reshape(2, len(x), -1).sum(axis=-1) for term in terms))
        with np.errstate(all="ignore"):
            slope[:, i] = np.nan_to_num((above - below) / (2 * step[i]), posinf=0, neginf=0)
    return slope


def _unlimited_above(density: Density, x: np.ndarray) -> np.ndarray:
    """Whether a huge value of each positive parameter fits as well as the draws, by a likelihood-ratio test at 5%."""
    unlimited = np.zeros(density.dim, dtype=bool)
    if density.dim > LARGEST_SEARCH:
        return unlimited
    points = x + 30 * np.eye(density.dim + 1, density.dim, -1)[:, None]
    best, values = density.log("likelihood", points).max(axis=1), density.values(points, density.reading.free)
    in_likelihood = np.abs(best[1:] - best[0]) > 0
    for i, label in enumerate(coordinate_labels(density)):
        huge = label in values and np.all(values[label][i + 1] > 1e9 * np.abs(values[label][0]))
        unlimited[i] = huge and in_likelihood[i] and best[i + 1] > best[0] - 1.92
    return unlimited


def _listed(labels: np.ndarray) -> str:
    names = list(dict.fromkeys(labels))
    return ", ".join(names[:_LABELS_SHOWN]) + (f" and {len(names) - _LABELS_SHOWN} more" * (len(names) > _LABELS_SHOWN))
