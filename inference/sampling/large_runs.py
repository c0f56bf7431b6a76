"""Runs whose draws are too many to hold more than once."""

from dataclasses import replace

import numpy as np

from ..engine.target import Chains, Run, Target
from ..engine.template import NotUnderstood, reason_for
from ..results.values import LARGEST_ARRAY
from .samplers import Sampler, nuts


def run_for_thinning(sampler: Sampler, target: Target, run: Run, step: int, rng: np.random.Generator) -> Chains:
    """Chains of `step` times the run's draws. Of a large run, only the points that `thinned(step)` keeps are there."""
    is_large = run.chains * run.draws * step * target.density.dim > LARGEST_ARRAY
    if not (is_large and sampler is nuts and target.density.template.is_fast):
        return sampler(target, replace(run, draws=run.draws * step), rng)
    try:
        from ..engine.lean_nuts import lean_nuts
    except ImportError as error:
        raise NotUnderstood(reason_for(error)) from error
    return lean_nuts(target, run, step, rng)
