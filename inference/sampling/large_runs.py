"""Runs whose draws are too many to hold more than once."""

from dataclasses import replace

import numpy as np

from ..engine.target import Chains, Run, Target
from .samplers import Sampler, nuts

LARGEST_TRACE = 5_000_000
"""For so many numbers, with the warm-up, nutpie reserves about 450 MB of address space."""


def run_for_thinning(sampler: Sampler, target: Target, run: Run, step: int, rng: np.random.Generator) -> Chains:
    """Chains of `step` times the run's draws. Of a large run, only the points that `thinned(step)` keeps are there."""
    whole = replace(run, draws=run.draws * step)
    is_large = run.chains * (run.tune + whole.draws) * target.density.dim > LARGEST_TRACE
    if not (is_large and sampler is nuts and target.density.template.is_fast):
        return sampler(target, whole, rng)
    try:
        from ..engine.lean_nuts import lean_nuts

        return lean_nuts(target, run, step, rng)
    # Without Zarr or a temporary folder, the usual way only takes more memory.
    except (ImportError, OSError):
        return sampler(target, whole, rng)
