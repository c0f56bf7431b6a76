"""What may be wrong with a maximum of the likelihood."""

from typing import Any

import numpy as np

from ..engine.density import Density
from ..findings import Finding, FindingKind, caution
from ..search.maxima import Maxima, can_spike
from .em import failures_explained

_WIDEST_ERROR = 10.0
"""A standard error above this on a log or logit scale makes Wald's interval span the whole range."""
_TEXTS = {
    "boundary": "The maximum is on the boundary for {}. It has no standard error there, and the others' take it as "
    "known.",
    "undetermined": "The likelihood does not determine {}: other values fit as well.",
    "flat": "The likelihood is almost flat along {}, or peaks next to a bound. Standard errors and confidence "
    "intervals are not to be trusted here; use lz.fit.",
    "spike": "The likelihood is unbounded: it has a spike, where a component collapses onto one time, a threshold "
    "meets the first failure, or tied repairs near renewal. This is the best maximum away from it.",
    "runs off": "The likelihood rises higher as the parameters run off. This is its best interior maximum.",
    "sharp component": "At this maximum one component is fitted sharply to fewer than three failures, which may be "
    "close by chance. Bound its shape, or use lz.fit, which weighs such a solution by its mass.",
    "potential": "The Potential {} was taken as part of the prior, and left out of the likelihood.",
}


def almost_flat(density: Density, maxima: Maxima) -> np.ndarray:
    """Over (batch, dim): where the maximum is so shallow that the climb may have stopped short of a boundary."""
    errors, transformed = np.linalg.norm(maxima.root, axis=2), density.transformed
    if transformed.all() or density.many_rows is not None:
        return errors * transformed > _WIDEST_ERROR
    # On a parameter's own scale, the same error in its logarithm shows as a bound that is this near.
    moves = np.eye(density.dim) * errors[:, None] / _WIDEST_ERROR
    heights = density.log("likelihood", maxima.x[:, None] + np.concatenate([moves, -moves], axis=1))
    is_near = np.isneginf(heights).reshape(len(errors), 2, -1).any(axis=1) & (errors > 0)
    return np.where(transformed, errors > _WIDEST_ERROR, is_near)


def near_spike(density: Density, x: np.ndarray, root: np.ndarray) -> np.ndarray:
    """For each data set's maximum: whether a component has narrowed onto a few close failures."""
    widths = np.linalg.norm(root / density.unit[:, None], axis=1)
    sharp = ((widths > 0) & (widths < 0.02)).any(axis=1) & can_spike(density)
    if len(density.observations) != 1 or not density.observations[0].life.labels or not sharp.any():
        return np.zeros(density.batch, dtype=bool)
    explained = failures_explained(density, x)
    unlabelled = not density.observations[0].data.labels
    return sharp & unlabelled & ((explained > 0.5) & (explained < 3)).any(axis=1)


def mle_findings(density: Density, maxima: Maxima, estimates: dict[str, float]) -> list[Finding]:
    labels, model, found = np.array(density.variables.coordinate_labels), density.model, []
    for label in dict.fromkeys(labels[maxima.rises[0] ^ maxima.falls[0]]):
        where = f"{label}, at {estimates[label]:.6g}" if label in estimates else label
        found.append(caution("boundary", _TEXTS["boundary"].format(where), [label]))
    idle = (maxima.rises[0] & maxima.falls[0]) | maxima.flat[0].any(axis=1)
    potentials = [potential.name for potential in model.potentials if model.observed_RVs]
    checks: dict[FindingKind, Any] = {
        "undetermined": labels[idle],
        "flat": [label for label in labels[almost_flat(density, maxima)[0]] if label not in labels[idle]],
        "spike": ["likelihood"] * int(maxima.spikes[0]),
        "runs off": ["likelihood"] * int(maxima.runs_off[0]),
        "sharp component": ["likelihood"] * int(near_spike(density, maxima.x, maxima.root)[0]),
        "potential": potentials,
    }
    return found + [
        caution(kind, _TEXTS[kind].format(", ".join(dict.fromkeys(about))), about)
        for kind, about in checks.items()
        if len(about)
    ]
