"""Sample and check a plan's modes: one by one, or all together in patches."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from ..engine.computation import Computation
from ..engine.density import Density
from ..engine.target import Chains, Run, Target
from ..findings import Finding, Severity, caution, failure, listed
from ..progress import doing
from ..search.subsamples import subsample
from ..search.symmetry import Symmetry
from ..search.tail_decay import MOST_DIMENSIONS_FOR_TAILS, improper_findings, tails_of_draws
from . import mode_weights
from .accuracy import excess_error
from .convergence import USELESS_DIVERGENCES, WANTED_ESS, Fold, Health, full_length, has_run_off, sample_well
from .mode_plan import Plan
from .mode_text import describe_modes
from .patchwork import Patchwork, sample_in_patches
from .remedies import has_hard_edge, remedy
from .samplers import Sampler

MODE_WORTH_A_WARNING = 0.01
_MINOR_MODE = 0.05
_ESS_OF_A_SMALL_MODE = 200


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


class TooCoarse(Exception):
    """The likelihood is off at the draws, and there is a finer resolution."""


def sample_modes(
    plan: Plan, symmetry: Symmetry | None, sampler: Sampler, run: Run, rng: np.random.Generator
) -> Sampled:
    density, several = plan.targets[0].density, len(plan.targets) > 1
    fold = symmetry.fold if symmetry else np.asarray
    findings, runs = list(plan.findings), []

    @cache
    def in_patches() -> Patchwork | None:
        if plan.cover is None:
            return None
        with doing("fitting patches to the posterior"):
            cover = plan.cover if len(plan.cover.x) else plan.cover.improved(density, rng)
        return sample_in_patches(density, cover, run, rng)

    if (several or (plan.cover and plan.cover.is_patchy)) and (found := in_patches()):
        table = describe_modes(density, *mode_weights.of_patchwork(plan.targets, found, symmetry, rng))
        chains = Chains(fold(found.chains.x), found.chains.statistics)
        return Sampled(density, chains, table, _several_modes(table) + findings, Computation.of(density))
    for index, (target, mass) in enumerate(zip(plan.targets, plan.masses, strict=True)):
        with doing(f"mode {index + 1} of {len(plan.targets)}" if several else "the posterior"):
            own_run = replace(run, draws=full_length(run)) if several else run
            chains, faults = _sample_mode(sampler, target, own_run, fold, mass if several else None, in_patches, rng)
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
    sampler: Sampler,
    target: Target,
    run: Run,
    fold: Fold,
    mass: float | None,
    in_patches: Callable[[], Patchwork | None],
    rng: np.random.Generator,
) -> tuple[Chains, list[Finding]]:
    """Samples and checks one mode of this `mass`, or without one the whole posterior."""
    density, improper = target.density, list[Finding]()
    labels = density.variables.coordinate_labels

    def is_hopeless(first: Chains) -> bool:
        x = first.x.reshape(-1, density.dim)
        if density.rows.surrogate is None and density.dim <= MOST_DIMENSIONS_FOR_TAILS:
            few, own = subsample(density.in_model_coordinates()), density.coordinates.to_model(x)
            improper.extend(improper_findings(few, own, tails_of_draws(few, own)))
        if not improper and (gone := has_run_off(density, x)).any():
            names = listed(np.array(labels)[gone])
            reason = f"{names} ran off without limit, so the posterior is improper or nearly so."
            improper.append(failure("improper", f"{reason} Give {names} a proper, more informative prior."))
        if improper:
            return True
        # A rerun would be wasted if the likelihood must be replaced or refined anyway.
        if density.rows.surrogate and excess_error(density, first):
            return True
        if not (density.rows.surrogate or density.rows.is_finest) and excess_error(density, first):
            raise TooCoarse
        return first.divergences > USELESS_DIVERGENCES * len(x) and has_hard_edge(density, x)

    wanted = WANTED_ESS if mass is None else max(_ESS_OF_A_SMALL_MODE, WANTED_ESS * min(1, 1.2 * mass))

    def otherwise() -> Chains | None:
        return None if (found := in_patches()) is None else found.chains

    chains, health = sample_well(sampler, target, run, fold, wanted, rng, is_hopeless, otherwise)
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
