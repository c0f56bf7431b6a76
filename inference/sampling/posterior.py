"""Draws of a whole posterior, by the fastest means that agrees with the full likelihood and with PyMC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..engine.computation import Computation
from ..engine.density import Density
from ..engine.routes import check_machine_code
from ..engine.target import Chains, Run, Target
from ..engine.template import NotUnderstood
from ..findings import Finding, Severity, caution, failure, listed
from ..progress import doing
from ..search.feasibility import possible_start
from ..search.peaks import WIDEST_PEAK
from ..search.prior_edges import MOST_PIECES, in_pieces, jumping_coordinates
from ..search.subsamples import subsample
from ..search.surrogates import MakeSurrogate, surrogates_to_try
from ..search.symmetry import Symmetry
from ..search.tail_decay import MOST_DIMENSIONS_FOR_TAILS, improper_findings, tails_of_draws
from . import mode_weights
from .accuracy import excess_error, is_coarse_at
from .convergence import USELESS_DIVERGENCES, WANTED_ESS, Fold, Health, full_length, has_run_off, sample_well
from .mode_plan import Plan, plan_modes
from .mode_text import describe_modes
from .preconditioner import preconditioned_by_pilot
from .remedies import has_hard_edge, remedy
from .samplers import Sampler

MODE_WORTH_A_WARNING = 0.01
_MINOR_MODE = 0.05
_ROWS_CHECKED = 100
_ESS_OF_A_SMALL_MODE = 200
_TOO_MANY_PIECES = caution(
    "search",
    f"The priors' hard edges cut the posterior into over {MOST_PIECES} pieces, too many to sample one by one, so some "
    "may be missing. Use smooth priors, such as a LogNormal for each expert.",
)


@dataclass(frozen=True)
class Sampled:
    density: Density
    """It may have fewer rows than the data, but has no surrogate."""
    chains: Chains
    modes: pd.DataFrame
    findings: list[Finding]
    computation: Computation

    @property
    def converged(self) -> bool:
        doubts = (each for each in self.findings if each.severity > Severity.NOTE)
        return not any(each.kind in ("improper", "convergence", "weights") for each in doubts)


class _TooCoarse(Exception):
    """The likelihood is off at the draws, and there is a finer resolution."""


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
    found = _at_a_fine_enough_resolution(in_pieces(density).sheared(), sampler, run, rng)
    sampled, chains = found.density, found.chains
    if jumping_coordinates(sampled):
        found = replace(found, findings=[*found.findings, _TOO_MANY_PIECES])
    x, statistics = sampled.coordinates.to_model(chains.x, may_overwrite=True), dict(chains.statistics)
    if "lp" in statistics and sampled.coordinates.cuts:
        # The coordinates change only the prior, which spares a pass over the rows at every draw.
        statistics["lp"] = statistics["lp"] - sampled.log("prior", chains.x) + density.log("prior", x)
    return replace(found, density=sampled.in_coordinates(density.coordinates), chains=Chains(x, statistics))


def _at_a_fine_enough_resolution(density: Density, sampler: Sampler, run: Run, rng: np.random.Generator) -> Sampled:
    start = possible_start(density)
    with doing("compiling"):
        if density.template.is_fast:
            check_machine_code(density.template, subsample(density, _ROWS_CHECKED).inputs, start, density.unit)
        else:
            density.template.slopes(density.inputs)
    while True:
        try:
            surrogates = surrogates_to_try(density)
            if found := _through_surrogate(density, surrogates, sampler, run, rng):
                return found
            found = _at_this_resolution(density, start, sampler, run, rng)
            fallback = found.computation.fallback or "no surrogate matched the full likelihood" * bool(surrogates)
            return replace(found, computation=replace(found.computation, fallback=fallback))
        except _TooCoarse:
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
        found = _sample_modes(plan, None, sampler, run, rng)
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
    if is_coarse_at(density, centres):
        raise _TooCoarse
    found = _sample_modes(plan, symmetry, sampler, run, rng)
    if any(each.kind == "improper" for each in found.findings):
        return found
    if not (error := excess_error(density, found.chains)):
        return found
    if not density.rows.is_finest:
        raise _TooCoarse
    text = (
        f"The integral for causes within intervals is off by up to {error:.2g} in log-likelihood, even with the "
        "finest rule. A prior that rules out extreme shapes would mend it."
    )
    return replace(found, findings=[*found.findings, caution("accuracy", text)])


def _sample_modes(
    plan: Plan, symmetry: Symmetry | None, sampler: Sampler, run: Run, rng: np.random.Generator
) -> Sampled:
    density, several = plan.targets[0].density, len(plan.targets) > 1
    fold = symmetry.fold if symmetry else np.asarray
    findings, runs = list(plan.findings), []
    for index, (target, mass) in enumerate(zip(plan.targets, plan.masses, strict=True)):
        with doing(f"mode {index + 1} of {len(plan.targets)}" if several else "the posterior"):
            own_run = replace(run, draws=full_length(run)) if several else run
            chains, faults = _sample_mode(sampler, target, own_run, fold, mass if several else None, rng)
        findings += faults
        runs.append(chains)
    masses = np.ones(1)
    if several:
        with doing("weighing the modes"):
            by_chain, doubts = mode_weights.weigh(plan.targets, runs, plan.mirrors, rng)
        chains, masses = mode_weights.interleave(runs, by_chain, rng), by_chain.mean(axis=0)
        findings = _one_about_convergence(findings + doubts)
    x, statistics = fold(chains.x), dict(chains.statistics)
    if several and findings == plan.findings:
        labels = density.variables.coordinate_labels
        findings += Health.of(x).findings(labels, WANTED_ESS, partial(remedy, density, chains.x))
    if several and "lp" in statistics:
        # Each run recorded the log-density of its own target, and not of the whole posterior.
        statistics["lp"] = density.log("posterior", x.reshape(1, -1, density.dim)).reshape(x.shape[:2])
    draws = [x.reshape(-1, density.dim)]
    if several:
        draws, masses = mode_weights.as_reported(plan.targets, runs, masses, symmetry)
    table = describe_modes(density, draws, masses)
    return Sampled(density, Chains(x, statistics), table, _several_modes(table) + findings, Computation.of(density))


def _sample_mode(
    sampler: Sampler, target: Target, run: Run, fold: Fold, mass: float | None, rng: np.random.Generator
) -> tuple[Chains, list[Finding]]:
    """Samples and checks one mode of this `mass`, or without one the whole posterior."""
    density, improper = target.density, list[Finding]()
    labels = density.variables.coordinate_labels

    def is_hopeless(first: Chains) -> bool:
        x = first.x.reshape(-1, density.dim)
        if density.rows.surrogate is None and density.dim <= MOST_DIMENSIONS_FOR_TAILS:
            few, own = subsample(density.in_model_coordinates()), density.coordinates.to_model(x)
            improper.extend(improper_findings(few, own, tails_of_draws(few, own)))
        if not improper and (gone := has_run_off(target, x)).any():
            names = listed(np.array(labels)[gone])
            reason = f"{names} ran off without limit, so the posterior is improper or nearly so."
            improper.append(failure("improper", f"{reason} Give {names} a proper, more informative prior."))
        if improper:
            return True
        # A rerun would be wasted if the likelihood must be replaced or refined anyway.
        if density.rows.surrogate and excess_error(density, first):
            return True
        if not (density.rows.surrogate or density.rows.is_finest) and excess_error(density, first):
            raise _TooCoarse
        return first.divergences > USELESS_DIVERGENCES * len(x) and has_hard_edge(density, x)

    wanted = WANTED_ESS if mass is None else max(_ESS_OF_A_SMALL_MODE, WANTED_ESS * min(1, 1.2 * mass))
    chains, health = sample_well(sampler, target, run, fold, wanted, rng, is_hopeless)
    advice = partial(remedy, density, chains.x)
    if mass is None:
        return chains, improper or health.findings(labels, wanted, advice)
    if mass < MODE_WORTH_A_WARNING / 10:
        return chains, improper
    where = f" in the region that holds {mass:.1%} of the posterior"
    return chains, improper or health.findings(labels, wanted, advice, where, minor=mass < _MINOR_MODE)


def _one_about_convergence(findings: list[Finding]) -> list[Finding]:
    """Keeps only the gravest of the findings about convergence, and among equals that of the largest mode."""
    about_convergence = (each for each in findings if each.kind == "convergence")
    gravest = max(about_convergence, key=lambda each: each.severity, default=None)
    return [each for each in findings if each.kind != "convergence" or each is gravest]


def _several_modes(table: pd.DataFrame) -> list[Finding]:
    if len(large := table[table["mass"] >= MODE_WORTH_A_WARNING]) < 2:
        return []
    modes = "; ".join(f"{row.meaning}: {row.mass:.0%}" for row in large.itertuples())
    text = (
        f"The posterior has {len(large)} modes, and the draws weigh each by its mass: {modes}. "
        "A mean can fall between them, where the posterior is low."
    )
    return [caution("modes", text)]
