"""A preconditioner for a model with many free values, whose peak may say little about its typical draws."""

from dataclasses import replace

import numpy as np

from ..engine.target import Run, Target
from ..progress import doing
from ..search.gradient_ascent import negative_hessian
from .mode_plan import LARGEST_HESSIAN
from .samplers import Sampler

_PILOT = Run(chains=2, draws=40, tune=100, target_accept=0.8)
_HESSIANS = 6
_WORTH_WHITENING = 1.3
_SMALLEST_CURVATURE = 1e-4
"""The floor on any direction's curvature, after each coordinate is scaled to a curvature of 1."""


def preconditioned_by_pilot(sampler: Sampler, target: Target, run: Run, rng: np.random.Generator) -> Target:
    density = target.density
    if density.dim > LARGEST_HESSIAN or not density.template.has_gradient:
        return target
    with doing("a pilot run"):
        x = sampler(target, replace(_PILOT, cores=run.cores), rng).x.reshape(-1, density.dim)
    return preconditioned_by_draws(target, x)


def preconditioned_by_draws(target: Target, x: np.ndarray) -> Target:
    """The target whitened by its Hessian averaged over some of the draws, which is its Fisher information."""
    density = target.density
    slopes, unit = target.slopes(), x.std(axis=0).clip(1e-6 * density.unit)
    information = np.mean([negative_hessian(slopes, point, unit) for point in x[:: len(x) // _HESSIANS + 1]], axis=0)
    if not np.all((diagonal := np.diag(information)) > 0):
        return replace(target, centre=x[-1], root=unit, low_rank=None)
    curvature, axes = np.linalg.eigh(information / np.sqrt(np.outer(diagonal, diagonal)))
    curvature = np.abs(curvature).clip(_SMALLEST_CURVATURE)
    # Only the directions that differ much from the coordinates' own scales are worth their cost at every step.
    kept = np.abs(np.log(curvature)) > np.log(_WORTH_WHITENING)
    scale, right = unit / np.sqrt(diagonal), axes[:, kept].T
    left = (curvature[kept, None] ** -0.5 - 1) * right * scale
    return replace(target, centre=x.mean(axis=0), root=np.diag(scale) + left.T @ right, low_rank=(scale, left, right))
