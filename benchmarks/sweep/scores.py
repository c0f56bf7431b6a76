"""Judge draws in too many dimensions for importance sampling, by integration by parts (Stein's identity).

Along any coordinate x, the slope s of the log posterior has E[s] = 0 and Cov(x, s) = -1. The prior of a flexible
model's bends is not needed for the slope along its shape, its scale or a coefficient.
"""

import numpy as np

from .answers import Draws
from .likelihood import Likelihood
from .posterior import log_prior
from .verdicts import CHANCE

_STEP = 1e-4


def score_faults(draws: Draws) -> list[str]:
    problem, likelihood, faults = draws.problem, Likelihood(draws.problem), []
    for each, x, step in zip(problem.model.free, draws.x.T, _STEP * np.eye(draws.x.shape[1]), strict=True):
        if each.role == "bend sd":
            continue
        above, below = (
            draws.terms(likelihood, step=move) @ likelihood.rows.count + log_prior(problem, draws.x + move)
            for move in (step, -step)
        )
        slope = (above - below) / (2 * _STEP)
        for name, values in {"centre": slope, "spread": (x - x.mean()) * slope + 1}.items():
            if not abs(off := values.mean() / values.std()) <= CHANCE:
                faults.append(f"{each.label}: the draws' {name} misses the posterior's slope by {off:.2f} sd")
    return faults
