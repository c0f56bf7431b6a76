"""`lz.fit`: find the modes, sample each, and check the result."""

import json
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version

import numpy as np
import pandas as pd
import pymc as pm

from ...data.errors import UsageError, warn
from ...losses.moments import TAILS_ATTRIBUTE, Tails
from ...losses.tables import intervals, marginals
from ..engine.density import LIKELIHOOD_TOLERANCE, Density, coordinate_labels
from ..engine.prior_text import describe_modes, describe_priors
from ..methods.maximum_likelihood import interior_maximum
from ..results.fit import Fit
from ..search.feasibility import possible_start
from ..search.peaks import LARGEST_SEARCH
from ..search.symmetry import Symmetry
from ..search.tail_decay import improper_warnings, posterior_tails
from . import data_tree as assembling, modes, prior_influence as checks
from .convergence import WANTED_ESS, Health, Sampler, full_length, sample_well
from .samplers import Chains, Gibbs, Run, nuts

_MODE_WORTH_A_WARNING = 0.01
_ESS_OF_A_SMALL_MODE = 200


def fit(
    model: pm.Model,
    *,
    seed: int | None = None,
    method: str = "nuts",
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    target_accept: float = 0.95,
    thin: int = 10,
    step: float = 2.4,
    compress: bool = True,
    log_likelihood: bool = True,
    progressbar: bool = True,
) -> Fit:
    """Sample the posterior of any PyMC model with continuous parameters, and check it.

    Parameters
    ----------
    seed
        The same seed gives the same draws. Without one, `fit.seed` records the one that was chosen.
    method
        "nuts", or "gibbs" for Metropolis within Gibbs.
    draws, chains
        The draws kept for each chain, raised if they are too few for a bulk ESS of 1,000.
    tune
        Warm-up (burn-in) iterations: 300 for NUTS and 1,000 for Gibbs by default.
    target_accept
        NUTS's first target for its acceptance rate, raised if there are divergences.
    thin, step
        Gibbs's sweeps for each kept draw, and its proposals' width in conditional standard deviations.
    compress
        Whether large data may be swapped for a few weighted rows with the same likelihood.
    log_likelihood
        Whether to keep each unit's log-likelihood for each draw, as `az.loo` and `az.psense` need.
    """
    if method not in ("nuts", "gibbs"):
        raise UsageError(f'method must be "nuts" or "gibbs", not {method!r}.')
    tune = {"nuts": 300, "gibbs": 1000}[method] if tune is None else tune
    for name, number, least in [
        ("draws", draws, 4),
        ("tune", tune, 1),
        ("chains", chains, 1),
        ("thin", thin, 1),
    ]:
        check_whole(name, number, least)
    if not (0 < target_accept < 1 and step > 0):
        raise UsageError("target_accept must lie between 0 and 1, and step above 0.")
    seed = chosen_seed(seed)
    density = Density(model, compressed=compress)
    sampler: Sampler = nuts if method == "nuts" else Gibbs(interior_maximum(density), step, thin)
    found = sample(density, sampler, Run(chains, draws, tune, target_accept, progressbar), np.random.default_rng(seed))
    density, x = found.density, found.chains.x
    idata, omissions = assembling.data_tree(density, found.chains, log_likelihood)
    priors, lifetimes = describe_priors(density.reading), assembling.lifetimes(density, x)
    warnings = [text for lifetime in lifetimes.values() for text in checks.data_warnings(lifetime)]
    warnings += found.warnings
    if density.dim:
        flat = x.reshape(-1, density.dim)
        tails = _tails(density, flat)
        idata.attrs[TAILS_ATTRIBUTE] = json.dumps(tails)
        warnings += improper_warnings(tails) + checks.prior_warnings(density, flat)
    if len(found.modes) > 1:
        warnings += intervals(marginals(idata, [quantity.name for quantity in density.reading.free]), 0.95)[1]
    warnings += omissions
    settings = {"method": method, "draws": draws, "tune": tune, "chains": chains, "compress": compress}
    settings |= {"target_accept": target_accept} if method == "nuts" else {"thin": thin, "step": step}
    warn(*warnings)
    return Fit(
        idata,
        warnings,
        priors,
        found.modes,
        seed,
        settings,
        dict(_versions()),
        lifetimes,
        model,
        (density, x),
    )


def check_whole(name: str, number: object, least: int) -> None:
    if not isinstance(number, int | np.integer) or number < least:
        raise UsageError(f"{name} must be a whole number of {least} or more, not {number!r}.")


def chosen_seed(seed: int | None) -> int:
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    check_whole("seed", seed, 0)
    return int(seed)


@dataclass(frozen=True)
class Sampled:
    density: Density
    chains: Chains
    modes: pd.DataFrame
    warnings: list[str]
    converged: bool = True


def sample(density: Density, sampler: Sampler, run: Run, rng: np.random.Generator) -> Sampled:
    """Draws of the whole posterior, at the first resolution that agrees with the full likelihood."""
    start = possible_start(density)
    if not density.dim:
        nothing = Chains(np.empty((run.chains, run.draws, 0)))
        return Sampled(density, nothing, pd.DataFrame({"mass": [1.0], "meaning": ["every parameter is fixed"]}), [])
    while True:
        symmetry = Symmetry.find(density)
        plan = modes.plan_modes(density, symmetry, start, rng)
        # Checking at the peaks first saves sampling a likelihood that is too coarse.
        error = density.likelihood_error(
            np.array([t.centre for t in plan.targets if t.root is not None]).reshape(-1, density.dim)
        )
        if error <= LIKELIHOOD_TOLERANCE or density.is_finest:
            found = _sample_modes(plan, symmetry, sampler, run, rng)
            error = density.likelihood_error(_far_and_typical(found.chains.x.reshape(-1, density.dim)))
            if error <= LIKELIHOOD_TOLERANCE:
                return found
            if density.is_finest:
                found.warnings.append(
                    f"The integral for causes within intervals is off by up to {error:.2g} in log-likelihood, even "
                    "with the finest rule. A prior that rules out extreme shapes would mend it."
                )
                return found
        density = density.refined()


def _far_and_typical(x: np.ndarray) -> np.ndarray:
    """The draws at which each of the first coordinates is most extreme, and one more."""
    return x[np.unique(np.r_[0, x[:, :8].argmin(axis=0), x[:, :8].argmax(axis=0)])]


def _sample_modes(
    plan: modes.Plan, symmetry: Symmetry | None, sampler: Sampler, run: Run, rng: np.random.Generator
) -> Sampled:
    density, several = plan.targets[0].density, len(plan.targets) > 1
    fold = symmetry.fold if symmetry else np.asarray
    labels, warnings, runs = coordinate_labels(density), list(plan.warnings), []
    for target, mass in zip(plan.targets, plan.masses, strict=True):
        wanted = max(_ESS_OF_A_SMALL_MODE, WANTED_ESS * min(1, 1.2 * mass))
        chains, health = sample_well(
            sampler, target, replace(run, draws=full_length(run)) if several else run, fold, wanted, rng
        )
        if mass > _MODE_WORTH_A_WARNING / 10:
            warnings += health.warnings(
                labels, wanted, f" in the region that holds {mass:.1%} of the posterior" * several
            )
        runs.append(chains)
    masses = np.ones(1)
    if several:
        by_chain, doubts = modes.weigh(plan.targets, runs, rng)
        chains, masses = modes.weave(runs, by_chain, rng), by_chain.mean(axis=0)
        warnings = (warnings + doubts) or Health.of(fold(chains.x), 0).warnings(labels)
    converged = warnings == plan.warnings
    draws, masses = modes.as_reported(plan.targets, runs, masses, symmetry)
    table = describe_modes(density, draws, masses)
    if len(large := table[table["mass"] >= _MODE_WORTH_A_WARNING]) > 1:
        listed = "; ".join(f"{row.meaning}: {row.mass:.0%}" for row in large.itertuples())
        warnings.insert(
            0,
            f"The posterior has {len(large)} modes, and the draws weigh each by its mass: {listed}. "
            "A mean can fall between them, where the posterior is low.",
        )
    return Sampled(density, replace(chains, x=fold(chains.x)), table, warnings, converged)


def _tails(density: Density, x: np.ndarray) -> dict[str, Tails]:
    if density.dim > 10 * LARGEST_SEARCH:
        return {}
    found = posterior_tails(density, x[None, :: len(x) // 3 + 1])
    return {label: Tails(*(float(np.squeeze(speed)) for speed in tail)) for label, tail in found.items()}


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("lifezoo", "pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy")}
