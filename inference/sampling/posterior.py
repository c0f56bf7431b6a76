"""Draws of a whole posterior, by the fastest means that agrees with the full likelihood and with PyMC."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..engine.density import LIKELIHOOD_TOLERANCE, Density
from ..engine.target import Chains, Run, Target
from ..engine.template import NotUnderstood
from ..findings import Finding, Severity, caution, failure, listed
from ..progress import doing
from ..search.feasibility import possible_start
from ..search.peaks import WIDEST_PEAK
from ..search.prior_edges import MOST_PIECES, in_pieces, prior_cuts
from ..search.sketches import sketch
from ..search.stand_in import stand_ins_to_try
from ..search.symmetry import Symmetry
from ..search.tail_decay import improper_findings, tails_of_draws
from . import mode_weights
from .accuracy import excess_error
from .convergence import USELESS_DIVERGENCES, WANTED_ESS, Fold, Health, full_length, has_run_off, sample_well
from .mode_plan import Plan, plan_modes
from .mode_text import describe_modes
from .pilot import framed_by_pilot
from .remedies import has_hard_edge, remedy
from .samplers import Sampler

MODE_WORTH_A_WARNING = 0.01
_MINOR_MODE = 0.05
_ESS_OF_A_SMALL_MODE = 200
_TOO_MANY_PIECES = caution(
    "search",
    f"The priors' hard edges cut the posterior into over {MOST_PIECES} pieces, too many to sample one by one, so some "
    "may be missing. Use smooth priors, such as a LogNormal for each expert.",
)


@dataclass(frozen=True)
class Sampled:
    density: Density
    """It may have fewer rows than the data, but has no stand-in."""
    chains: Chains
    modes: pd.DataFrame
    findings: list[Finding]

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
        return Sampled(density, nothing, pd.DataFrame({"mass": [1.0], "meaning": ["every parameter is fixed"]}), [])
    try:
        return _sample(density, sampler, run, rng)
    except NotUnderstood:
        return _sample(density.on_plain_route(), sampler, run, rng)


def _sample(density: Density, sampler: Sampler, run: Run, rng: np.random.Generator) -> Sampled:
    found = _at_a_fine_enough_resolution(in_pieces(density), sampler, run, rng)
    if not found.density.cuts:
        return replace(found, findings=[*found.findings, _TOO_MANY_PIECES]) if prior_cuts(density) else found
    while density.resolution < found.density.resolution:
        density = density.refined()
    return replace(found, density=density, chains=_uncut_chains(found.density, found.chains))


def _uncut_chains(density: Density, chains: Chains) -> Chains:
    x, statistics = density.uncut_points(chains.x), dict(chains.statistics)
    if "lp" in statistics:
        # Cutting changes only the prior, which spares a pass over the rows at every draw.
        statistics["lp"] = statistics["lp"] - density.log("prior", chains.x) + density.uncut.log("prior", x)
    return Chains(x, statistics)


def _with_own_heights(density: Density, chains: Chains) -> Chains:
    """For draws whose sampler saw only a part of the posterior."""
    if "lp" not in chains.statistics:
        return chains
    heights = density.log("posterior", chains.x.reshape(1, -1, density.dim)).reshape(chains.x.shape[:2])
    return replace(chains, statistics=chains.statistics | {"lp": heights})


def _at_a_fine_enough_resolution(density: Density, sampler: Sampler, run: Run, rng: np.random.Generator) -> Sampled:
    start = possible_start(density)
    with doing("compiling"):
        density.check_compiled(start)
    while True:
        try:
            found = _through_stand_in(density, sampler, run, rng)
            return found or _at_this_resolution(density, start, sampler, run, rng)
        except _TooCoarse:
            density = density.refined()


def _through_stand_in(density: Density, sampler: Sampler, run: Run, rng: np.random.Generator) -> Sampled | None:
    """`None` if no stand-in agrees with the full likelihood at the draws."""
    draws = np.empty((0, density.dim))
    for make in stand_ins_to_try(density):
        with doing("fitting a stand-in for the rows"):
            if (made := make(draws)) is None:
                continue
        quick, peak = made[0], made[1][0, 0]
        found = _sample_modes(
            Plan([Target(quick, peak.x, peak.root(WIDEST_PEAK))], np.ones(1)), None, sampler, run, rng
        )
        if not excess_error(quick, found.chains):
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
        plan = replace(plan, targets=[framed_by_pilot(sampler, plan.targets[0], run, rng)])
    # Checking at the peaks first saves sampling a likelihood that is too coarse.
    centres = np.array([target.centre for target in plan.targets if target.root.ndim == 2]).reshape(-1, density.dim)
    if not density.is_finest and density.likelihood_error(centres) > LIKELIHOOD_TOLERANCE:
        raise _TooCoarse
    found = _sample_modes(plan, symmetry, sampler, run, rng)
    if any(each.kind == "improper" for each in found.findings):
        return found
    if not (error := excess_error(density, found.chains)):
        return found
    if not density.is_finest:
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
            chains, faults = _sample_part(sampler, target, own_run, fold, mass if several else None, rng)
        findings += faults
        runs.append(chains)
    masses = np.ones(1)
    if several:
        with doing("weighing the modes"):
            by_chain, doubts = mode_weights.weigh(plan.targets, runs, plan.mirrors, rng)
        chains, masses = mode_weights.weave(runs, by_chain, rng), by_chain.mean(axis=0)
        findings = _one_about_convergence(findings + doubts)
        if findings == plan.findings:
            findings += Health.of(fold(chains.x)).findings(
                density.variables.coordinate_labels, WANTED_ESS, partial(remedy, density, chains.x)
            )
    chains = replace(chains, x=fold(chains.x))
    if several:
        chains = _with_own_heights(density, chains)
    table = describe_modes(density, *mode_weights.as_reported(plan.targets, runs, masses, symmetry))
    return Sampled(density, chains, table, _several_modes(table) + findings)


def _sample_part(
    sampler: Sampler, target: Target, run: Run, fold: Fold, mass: float | None, rng: np.random.Generator
) -> tuple[Chains, list[Finding]]:
    """One mode of this `mass`, or the whole posterior."""
    density, improper = target.density, list[Finding]()
    labels = density.variables.coordinate_labels

    def is_hopeless(first: Chains) -> bool:
        x = first.x.reshape(-1, density.dim)
        if density.stand_in is None:
            few, own = sketch(density.uncut), density.uncut_points(x)
            improper.extend(improper_findings(few, own, tails_of_draws(few, own)))
        if not improper and (gone := has_run_off(target, x)).any():
            names = listed(np.array(labels)[gone])
            reason = f"{names} ran off without limit, so the posterior is improper or nearly so."
            improper.append(failure("improper", f"{reason} Give {names} a proper, more informative prior."))
        if improper:
            return True
        # Mending a run that will be thrown away would only cost time.
        if not (density.stand_in or density.is_finest) and excess_error(density, first):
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
    """The gravest, and among equals that of the largest mode."""
    gravest = max(
        (each for each in findings if each.kind == "convergence"), key=lambda each: each.severity, default=None
    )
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
