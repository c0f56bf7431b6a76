"""Draws of a whole posterior, by the fastest means that agrees with the full likelihood and with PyMC."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ..engine.computation import Computation
from ..engine.density import Density
from ..engine.routes import check_machine_code
from ..engine.rows import Rows
from ..engine.target import Chains, Run, Target
from ..engine.template import NotUnderstood
from ..findings import caution
from ..progress import doing
from ..search.clusters import resolving_clusters
from ..search.cubature import costly_rows, with_few_rows
from ..search.feasibility import possible_start
from ..search.peaks import LARGEST_SEARCH, WIDEST_PEAK
from ..search.prior_edges import MOST_PIECES, in_pieces, jumping_coordinates
from ..search.subsamples import subsample
from ..search.surrogates import MakeSurrogate, surrogates_to_try
from ..search.symmetry import Symmetry
from .accuracy import FalseLobe, excess_error, is_coarse_at
from .by_mode import Sampled, TooCoarse, sample_modes
from .mode_plan import Plan, plan_modes
from .preconditioner import preconditioned_by_pilot
from .samplers import Sampler, nuts

_ROWS_CHECKED = 100
_ERROR_THAT_MISLEADS = 0.5
"""In log-likelihood, at the peaks that a search has found."""
_PILOT, _FARTHER = Run(chains=1, draws=250, tune=80, target_accept=0.8), 0.2
_TOO_MANY_PIECES = caution(
    "search",
    f"The priors' hard edges cut the posterior into over {MOST_PIECES} pieces, too many to sample one by one, so some "
    "may be missing. Use smooth priors, such as a LogNormal for each expert.",
)


def sample(density: Density, sampler: Sampler, run: Run, rng: np.random.Generator) -> Sampled:
    if not density.dim:
        possible_start(density)
        nothing = Chains(np.empty((run.chains, run.draws, 0)))
        modes = pd.DataFrame({"mass": [1.0], "meaning": ["every parameter is fixed"]})
        return Sampled(density, nothing, modes, [], Computation.of(density))
    try:
        return _sample(density, sampler, run, rng)
    except NotUnderstood as error:
        return _sample(density.on_plain_route(str(error)), sampler, run, rng)


def _sample(density: Density, sampler: Sampler, run: Run, rng: np.random.Generator) -> Sampled:
    found = _at_a_fine_enough_resolution(in_pieces(density).stretched(), sampler, run, rng)
    sampled, chains = found.density, found.chains
    if jumping_coordinates(sampled):
        found = replace(found, findings=[*found.findings, _TOO_MANY_PIECES])
    has_jacobian = bool(sampled.coordinates.cuts) or sampled.coordinates.is_stretched
    x, statistics = sampled.coordinates.to_model(chains.x, may_overwrite=not has_jacobian), dict(chains.statistics)
    if "lp" in statistics and has_jacobian:
        # The coordinates change only the prior, which spares a pass over the rows at every draw.
        statistics["lp"] = statistics["lp"] - sampled.log("prior", chains.x) + density.log("prior", x)
    return replace(found, density=sampled.in_coordinates(density.coordinates), chains=Chains(x, statistics))


def _at_a_fine_enough_resolution(density: Density, sampler: Sampler, run: Run, rng: np.random.Generator) -> Sampled:
    start = possible_start(density)
    with doing("compiling"):
        if density.template.is_fast:
            check_machine_code(density.template, subsample(density, _ROWS_CHECKED).inputs, start, density.unit)
            density = density.through_machine_code()
        else:
            density.template.slopes(density.inputs)
    density = resolving_clusters(density)
    while True:
        try:
            surrogates = surrogates_to_try(density)
            if found := _through_surrogate(density, surrogates, sampler, run, rng):
                return found
            found = _at_this_resolution(density, start, sampler, run, rng)
            fallback = found.computation.fallback or "no surrogate matched the full likelihood" * bool(surrogates)
            return replace(found, computation=replace(found.computation, fallback=fallback))
        except TooCoarse:
            density = density.refined()


def _through_surrogate(
    density: Density, surrogates: Sequence[MakeSurrogate], sampler: Sampler, run: Run, rng: np.random.Generator
) -> Sampled | None:
    """Draws from the first surrogate that agrees with the full likelihood at them, or `None` if none does."""
    draws = np.empty((0, density.dim))
    for make in surrogates:
        with doing("fitting a surrogate for the rows"):
            if (made := make(draws)) is None:
                continue
        approximate, peak = made[0], made[1][0, 0]
        plan = Plan([Target(approximate, peak.x, peak.root(WIDEST_PEAK))], np.ones(1))
        found = sample_modes(plan, None, sampler, run, rng)
        if not excess_error(approximate, found.chains):
            return replace(found, density=density)
        draws = found.chains.x.reshape(-1, density.dim)
    return None


def _at_this_resolution(
    density: Density, start: np.ndarray, sampler: Sampler, run: Run, rng: np.random.Generator
) -> Sampled:
    with doing("searching for modes"):
        symmetry = Symmetry.find(density)
        plan = plan_modes(density, symmetry, start, rng)
    if plan.needs_pilot:
        plan = replace(plan, targets=[preconditioned_by_pilot(sampler, plan.targets[0], run, rng)])
    centres = np.array([target.centre for target in plan.targets if target.root.ndim == 2]).reshape(-1, density.dim)
    plan = plan if sampler is nuts else replace(plan, cover=None)
    # A few rows are chosen from all of them, so here compression need only serve the search.
    rows = costly_rows(density) if sampler is nuts and density.template.is_fast else None
    if rows is not None and density.likelihood_error(centres) < _ERROR_THAT_MISLEADS:
        plan, few = _with_few_rows(plan, rows, run, rng)
        if few is not None:
            with suppress(FalseLobe):
                found = sample_modes(few, symmetry, sampler, run, rng)
                if not excess_error(found.density, found.chains):
                    return replace(found, density=density)
    if is_coarse_at(density, centres):
        raise TooCoarse
    found = sample_modes(plan, symmetry, sampler, run, rng)
    if any(each.kind == "improper" for each in found.findings):
        return found
    if not (error := excess_error(density, found.chains)):
        return found
    if not density.rows.is_finest:
        raise TooCoarse
    text = (
        f"The integral for causes within intervals is off by up to {error:.2g} in log-likelihood, even with the "
        "finest rule. A prior that rules out extreme shapes would mend it."
    )
    return replace(found, findings=[*found.findings, caution("accuracy", text)])


def _with_few_rows(plan: Plan, rows: Rows, run: Run, rng: np.random.Generator) -> tuple[Plan, Plan | None]:
    """The plan, with what was learnt of the posterior on the way, and if they can be found the same over a few rows."""
    first = plan.targets[0]
    with doing("choosing a few rows to stand for all"):
        if plan.cover is not None:
            plan = replace(plan, cover=(cover := plan.cover.improved(first.density, rng)))
            few = with_few_rows(first.density, rows, cover.x, cover.weight, rng) if len(cover.x) else None
        elif len(plan.targets) == 1 and first.density.has_spline and first.density.dim <= LARGEST_SEARCH:
            x = nuts(first, replace(_PILOT, cores=run.cores), rng).x[0]
            # Farther out too, as the longer run will go.
            x = np.r_[x, x + _FARTHER * (x - rng.permutation(x))]
            few = with_few_rows(first.density, rows, x, np.ones(len(x)), rng)
        else:
            few = None
    return plan, None if few is None else replace(plan, targets=[replace(each, density=few) for each in plan.targets])
