"""`lz.fit`: find the modes, sample each, and check the result."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from ...data.errors import UsageError, warn
from ...data.threads import exclusively
from ..engine.density import Density
from ..engine.refusals import check_continuous, check_size
from ..engine.target import Run
from ..findings import failure_of, note
from ..methods.maximum_likelihood import interior_maximum
from ..progress import doing, showing_progress
from ..results.fit import Fit
from ..search.peaks import LARGEST_SEARCH
from .assembling import assemble, examine
from .posterior import sample
from .samplers import Gibbs, Sampler, nuts

_TUNING = {"nuts": 300, "gibbs": 1000}


def fit(
    model: pm.Model,
    *,
    seed: int | None = None,
    method: str = "nuts",
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    target_accept: float | None = None,
    thin: int = 10,
    step: float = 2.4,
    compress: bool = True,
    log_likelihood: bool = True,
    progressbar: bool = True,
    initvals: dict[Any, Any] | None = None,
) -> Fit:
    """Sample the posterior of any PyMC model with continuous parameters, and check it.

    Parameters
    ----------
    model
        From the zoo, or written by hand.
    seed
        The same seed gives the same draws. Without one, `fit.seed` records the one that was chosen.
    method
        "nuts", or "gibbs" for Metropolis within Gibbs.
    draws, chains
        The draws kept for each chain, raised if they are too few for a bulk ESS of 1,000.
    tune
        Warm-up (burn-in) iterations: 300 for NUTS and 1,000 for Gibbs by default.
    target_accept
        NUTS's first target for its acceptance rate, raised if there are divergences. By default 0.95, or 0.8 for a
        model of over 20 free values, where small steps cost most.
    thin, step
        Gibbs's sweeps for each kept draw, and its proposals' width in conditional standard deviations.
    compress
        Whether large data may be swapped for a few weighted rows with the same likelihood.
    log_likelihood
        Whether to keep each unit's log-likelihood for each draw, as `az.loo` and `az.psense` need.
    progressbar
        Whether work of more than two seconds shows what it is doing, in a terminal or a notebook.
    initvals
        Starting values by variable, as for `pm.sample`. The search for modes spreads out from them.

    Examples
    --------
    >>> fit = lz.fit(lz.models.weibull(lz.dataset("appliances")), seed=1)
    >>> fit.summary()
    """
    if method not in _TUNING:
        raise UsageError(f'method must be "nuts" or "gibbs", not {method!r}.')
    for name, number, least in [
        ("draws", draws, 4),
        ("tune", 1 if tune is None else tune, 1),
        ("chains", chains, 1),
        ("thin", thin, 1),
    ]:
        check_whole(name, number, least)
    if not ((target_accept is None or 0 < target_accept < 1) and step > 0):
        raise UsageError("target_accept must lie between 0 and 1, and step above 0.")
    seed, notes = chosen_seed(seed), []
    check_continuous(model)
    with exclusively(), showing_progress(progressbar):
        with doing("reading the model"):
            density = Density.of(model, compressed=compress, initvals=initvals)
        check_size({quantity.name: quantity.width for quantity in density.variables.free})
        if method == "nuts" and not density.template.has_gradient:
            method, notes = "gibbs", [note("route", "The model has no gradient, so it was sampled by Gibbs.")]
        target_accept = target_accept or (0.95 if density.dim <= LARGEST_SEARCH else 0.8)
        run = Run(chains, draws, _TUNING[method] if tune is None else tune, target_accept)
        sampler: Sampler = nuts if method == "nuts" else Gibbs(interior_maximum(density), step, thin)
        found = sample(density, sampler, run, np.random.default_rng(seed))
        if found.computation.route == "plain":
            notes.append(note("route", "The model is beyond the fast route, so PyMC evaluated it, which is slower."))
        settings = {"method": method, "draws": draws, "tune": run.tune, "chains": chains, "compress": compress}
        settings |= {"target_accept": target_accept} if method == "nuts" else {"thin": thin, "step": step}
        with doing("checking the draws"):
            x = found.chains.x.reshape(found.chains.x.shape[0] * found.chains.x.shape[1], -1)
            examined = examine(found.density, x, bool(failure_of(found.findings)))
            result = assemble(replace(found, findings=found.findings + notes), examined, seed, settings, log_likelihood)
    warn(*result.warnings)
    return result


def check_whole(name: str, number: object, least: int) -> None:
    if not isinstance(number, int | np.integer) or number < least:
        raise UsageError(f"{name} must be a whole number of {least} or more, not {number!r}.")


def chosen_seed(seed: int | None) -> int:
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    check_whole("seed", seed, 0)
    return int(seed)
