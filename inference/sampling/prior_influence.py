"""What the data leave to the prior."""

from collections.abc import Callable, Iterator

import numpy as np
from pytensor.graph.traversal import ancestors

from ...models.parameters.workings import is_marked
from ..engine.batches import in_parts
from ..engine.density import Density
from ..engine.variables import regression_of
from ..findings import Finding, FindingKind, caution, listed, note
from ..results.prior_weight import PRIOR_SHARE_LIMIT, prior_share
from ..search.peaks import LARGEST_SEARCH, climb
from ..search.prior_edges import jumping_coordinates
from .latent import latent_coordinates

PRIOR_PULL_LIMIT = 1.0
"""A prior conflicts with the data when it moves a parameter by more than this many posterior standard deviations."""

_FEW_GROUPS = 4
_HUGE_STEP = 30.0
_LIKELIHOOD_RATIO_AT_5_PERCENT = 1.92
_MOST_MADE_UP = 10.0
_MOST_COORDINATES = 200
_DEFAULT_DECIDES = "The default prior, more than the data, decides {}. Give a prior that says what you know of it."
_DEFAULT_PULLS = "The data put {} far outside the default prior, which holds it back. Give it a wider prior."
_OWN_PULLS = "The prior pulls {} far from where the data point. Check that prior, and its units."
_NO_UPPER_LIMIT = "The data set no upper limit on {}, so the prior decides its mean and the upper end of its interval."
_SPREAD_OF_FEW = (
    "With only {0} values of {1}, the default prior decides how large their spread {2} may be, and so the interval "
    "for a new {1}. Give it a prior that says what you know."
)


def default_log_prior(density: Density, x: np.ndarray) -> np.ndarray | None:
    """At draws (n, dim): the log-density of the priors that the user did not choose, if there are any."""
    names = [("transformed prior", rv.name) for rv in density.model.free_RVs if is_marked(rv, "default")]
    return np.sum(density.evaluate(names, x[None]), axis=0)[0] if names else None


def prior_findings(
    density: Density, x: np.ndarray, default_prior: np.ndarray | None, is_doubted: bool
) -> list[Finding]:
    """For draws (n, dim), and the `default_log_prior` of each. A doubted model's defaults are not to blame."""
    variables, sheared = density.variables, density.sheared()
    if not density.units and not density.model.potentials:
        return []
    widths = [quantity.width for quantity in variables.free]
    judged = np.flatnonzero(~latent_coordinates(variables))[:_MOST_COORDINATES]
    share, pull = _share_and_pull(sheared, x, judged)
    is_default = np.repeat([is_marked(rv, "default") for rv in density.model.free_RVs], widths)
    if default_prior is not None:
        # This also shows a formula's coefficient that the data bound on one side only.
        in_formula = np.repeat([quantity.stands_for is not None for quantity in variables.free], widths)
        own = is_default & in_formula
        y = np.vstack([sheared.coordinates.from_model(part)[:, own] for part in in_parts(x)])
        share[own] = np.maximum(share[own], prior_share(y, default_prior))
    labels, few_groups = np.array(variables.coordinate_labels), _few_groups(density)
    is_said = [label.partition("[")[0] in {each.about[0] for each in few_groups} for label in labels]
    decided = (share > PRIOR_SHARE_LIMIT) & np.logical_not(is_said)
    # Among many like effects, some are always pulled in: that is what pooling is for.
    pulled = pull > PRIOR_PULL_LIMIT * np.log(np.repeat(widths, widths)).clip(1)
    unlimited = _unlimited_above(density, x[:: max(1, len(x) // 50)], judged)
    is_truncated = any(each.data.has("truncated") for each in density.observations)
    checks: list[tuple[Callable[..., Finding], FindingKind, np.ndarray, str]] = [
        (caution, "prior decides", decided & is_default, _DEFAULT_DECIDES),
        (
            note,
            "prior decides",
            decided & ~is_default & ~pulled & ~unlimited,
            "Your prior, more than the data, decides {}.",
        ),
        (caution, "prior conflict", pulled & is_default & ~decided & (not is_doubted), _DEFAULT_PULLS),
        (caution, "prior conflict", pulled & ~is_default, _OWN_PULLS),
        (caution, "no upper limit", unlimited & (is_truncated | ~(decided & is_default)), _NO_UPPER_LIMIT),
    ]
    found = [make(kind, text.format(listed(labels[own])), labels[own]) for make, kind, own, text in checks if own.any()]
    return found + few_groups


def _share_and_pull(density: Density, x: np.ndarray, judged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Integration by parts gives -Cov(x, d log posterior / dx) = 1 for each coordinate.

    That 1 is the sum of the prior's share and the data's. For a normal model, the prior's share is the
    posterior variance over the prior variance.
    """
    x = density.coordinates.from_model(x[:: max(1, len(x) // (1000 if density.dim <= LARGEST_SEARCH else 400))])
    share, pull = np.zeros((2, density.dim))
    for i, slope in _prior_slopes(density, x, judged):
        own, mean_slope = x[:, i], slope.mean()
        share[i] = -((own - own.mean()) * slope).mean()
        # On the log scale, a slope from 0 to 1 is only the choice between flat in log x and flat in x.
        pull[i] = abs(mean_slope - mean_slope.clip(0, density.variables.transformed[i])) * own.std()
    return share, pull


def _few_groups(density: Density) -> list[Finding]:
    """So few groups bound their spread only from below, however many units each has."""
    regressions = filter(None, (regression_of(density.variables, each) for each in density.observations))
    return [
        caution("prior decides", _SPREAD_OF_FEW.format(len(levels), group, name), [name])
        for regression in regressions
        for predictor in regression.predictors.values()
        for group, levels in predictor.design.groups.items()
        if len(levels) <= _FEW_GROUPS and is_marked(density.model[name := predictor.sd_name(group)], "default")
    ]


def _prior_slopes(density: Density, x: np.ndarray, judged: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each judged coordinate, and at each draw the slope along it of its own variable's log prior."""
    free = density.variables.free
    names = [("transformed prior", quantity.name) for quantity in free]
    owners = np.repeat(np.arange(len(free)), [quantity.width for quantity in free])
    jumping = jumping_coordinates(density)

    def either_side(i: int, step: float, some: np.ndarray) -> np.ndarray:
        points = np.r_[some, some][None]
        points[0, :, i] += np.repeat([step, -step], len(some))
        heights = density.log("likelihood", points) if i in jumping else density.evaluate(names, points)[owners[i]]
        return heights.reshape(2, -1)

    for i in judged:
        step = 1e-4 * x[:, i].std()
        above, below = np.hstack([either_side(i, step, some) for some in in_parts(x)])
        with np.errstate(all="ignore"):
            slope = np.nan_to_num((above - below) / (2 * step), posinf=0, neginf=0)
            # No slope shows a jump, so such a prior is given the share that the likelihood leaves.
            if i in jumping:
                slope = (x[:, i].mean() - x[:, i]) / x[:, i].var() - (slope - slope.mean())
        yield i, slope


def _unlimited_above(density: Density, x: np.ndarray, judged: np.ndarray) -> np.ndarray:
    """Whether a huge value of each positive parameter fits as well as the draws, by a likelihood-ratio test at 5%."""
    unlimited = np.zeros(density.dim, dtype=bool)
    if density.dim > LARGEST_SEARCH:
        return unlimited
    points = x + _HUGE_STEP * np.eye(density.dim + 1, density.dim, -1)[:, None]
    heights, values = density.log("likelihood", points), density.values(points, density.variables.free)
    best = heights.max(axis=1)
    # A hyperparameter has no likelihood of its own to be level.
    model, widths = density.model, [quantity.width for quantity in density.variables.free]
    used = set(ancestors(model.observed_RVs or model.potentials, blockers=model.free_RVs))
    in_likelihood = np.repeat([rv in used for rv in model.free_RVs], widths) & (np.abs(best[1:] - best[0]) > 0)
    own = density.variables.own_labels
    for i in judged:
        huge = own[i] in values and np.all(values[own[i]][i + 1] > 1e9 * np.abs(values[own[i]][0]))
        if huge and in_likelihood[i]:
            wanted = best[0] - _LIKELIHOOD_RATIO_AT_5_PERCENT
            unlimited[i] = _reaches(density, points[i + 1, heights[i + 1].argmax()], i, best[i + 1], wanted)
    return unlimited


def _reaches(density: Density, point: np.ndarray, i: int, height: float, wanted: float) -> bool:
    """Whether the likelihood is that high there. If a cause has dropped out, the others may first make up for it."""
    if not wanted - _MOST_MADE_UP < height <= wanted:
        return height > wanted
    farther = density.log("likelihood", (point + _HUGE_STEP * np.eye(density.dim)[i])[None, None])[0, 0]
    if not abs(farther - height) < 1e-3:
        return False
    peak = climb(density, "likelihood", point[None, None], iterations=10, tolerance=0.01)
    return bool(peak.value[0, 0] > wanted and peak.x[0, 0, i] > point[i] - _HUGE_STEP / 2)
