"""From draws to a `Fit`: what is checked of any posterior, wherever its draws came from."""

import json
import re
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from ...losses.far_tails import each_of, tails_along
from ...losses.marks import FAILURE_ATTRIBUTE, TAILS_ATTRIBUTE, WORKINGS_ATTRIBUTE, marks
from ...losses.moments import Tails
from ...losses.tables import intervals, marginals
from ..engine.density import Density
from ..engine.prior_text import describe_priors
from ..engine.target import Chains
from ..engine.variables import Observation, regression_of
from ..findings import Finding, as_notes, as_warnings, caution, failure_of, note
from ..results.fit import LOG_MASS, Fit
from ..results.lifetime import FittedLifetime
from ..results.prior_weight import DEFAULT_PRIOR
from ..results.values import LARGEST_ARRAY
from ..search.subsamples import subsample
from ..search.tail_decay import far_points, improper_findings, tails_of_draws
from .by_mode import Sampled
from .data_findings import data_findings
from .data_tree import data_tree
from .model_check import model_findings
from .prior_influence import default_log_prior, prior_findings

_LARGEST_FAR_DETERMINISTIC = 100
_MOST_LISTED = 1000
_UNLISTED = "Tables leave out {0}, which has {1:,} values, unless var_names asks for it. Its draws are in fit.idata."


@dataclass(frozen=True)
class Examined:
    """What the density shows of a posterior, beyond its draws."""

    findings: list[Finding] = field(default_factory=list)
    tails: dict[str, Tails] = field(default_factory=dict)
    default_prior: np.ndarray | None = None
    far: xr.Dataset | None = None
    far_parameters: dict[str, list[np.ndarray]] = field(default_factory=dict)


def examine(whole: Density, x: np.ndarray, has_failed: bool) -> Examined:
    """For unconstrained draws (n, dim)."""
    if not whole.dim:
        return Examined(model_findings(whole, x))
    density = subsample(whole)
    tails = tails_of_draws(density, x)
    findings = improper_findings(density, x, tails)
    if has_failed or findings:
        return Examined(findings, tails)
    default_prior = default_log_prior(density, x)
    findings = model_findings(whole, x)
    findings += prior_findings(density, x, default_prior, any(each.kind == "misfit" for each in findings))
    if (lines := far_points(density, x)) is None:
        return Examined(findings, tails, default_prior)
    flat, log_mass = lines[0].reshape(1, -1, density.dim), lines[1]
    small = [q for q in density.quantities if q.is_parameter or q.size <= _LARGEST_FAR_DETERMINISTIC]
    arrays = density.evaluate([("value", quantity.name) for quantity in small], flat)
    far = xr.Dataset({LOG_MASS: (("line", "step"), log_mass)})
    for quantity, array in zip(small, arrays, strict=True):
        far[quantity.name] = ("line", "step", *quantity.coords), array.reshape(*log_mass.shape, *array.shape[2:])
        if quantity.size <= _LARGEST_FAR_DETERMINISTIC:
            scalars = np.moveaxis(array.reshape(*log_mass.shape, -1), -1, 0).astype(float)
            for label, along in zip(quantity.labels, each_of(tails_along(scalars, log_mass)), strict=True):
                own = tails.get(label, along)
                tails[label] = own._replace(ceiling=min(own.ceiling, along.ceiling))
    parameters = {
        each.name: [array.reshape(log_mass.shape) for array in density.parameters(each, flat)]
        for each in density.observations
        if not each.per_row
    }
    return Examined(findings, tails, default_prior, far, parameters)


def assemble(sampled: Sampled, examined: Examined, seed: int, settings: dict[str, Any], log_likelihood: bool) -> Fit:
    density, chains = sampled.density, sampled.chains
    if examined.default_prior is not None:
        chains = Chains(
            chains.x, {**chains.statistics, DEFAULT_PRIOR: examined.default_prior.reshape(chains.x.shape[:2])}
        )
    idata, omissions = data_tree(density, chains, log_likelihood)
    lifetimes = {each.name: _lifetime(density, each, chains.x, examined) for each in density.observations}
    findings = [found for each in lifetimes.values() for found in data_findings(each)]
    findings += sampled.findings + [each for each in examined.findings if not _is_explained(each, findings)]
    _mark(idata, density, examined.tails, failure_of(findings))
    if len(sampled.modes) > 1:
        scalars = marginals(idata, [q.name for q in density.results if q.is_parameter]).items()
        findings += [caution("gap", text, [k]) for k, each in scalars for text in intervals({k: each}, 0.95)[1]]
    findings += omissions + [note("unlisted", _UNLISTED.format(*each)) for each in _too_long_to_list(density).items()]
    return Fit(
        idata=idata,
        warnings=as_warnings(findings),
        priors=describe_priors(density.variables),
        modes=sampled.modes,
        seed=seed,
        settings=settings,
        versions=dict(_versions()),
        lifetimes=lifetimes,
        model=density.model,
        source=(density, chains.x),
        notes=as_notes(findings),
        far=examined.far,
        findings=findings,
        computation=sampled.computation,
    )


def _is_explained(finding: Finding, of_the_data: list[Finding]) -> bool:
    """Whether it says that the prior decides what the lack of failures has already been said to leave open."""
    if finding.kind not in ("prior decides", "no upper limit"):
        return False
    lacking = [each for each in of_the_data if each.kind == "no failures"]
    names = {name for each in lacking for name in each.about}
    return any(not each.about for each in lacking) or all(
        names & set(re.split(r"[][]|, ", label)) for label in finding.about
    )


def _lifetime(density: Density, observation: Observation, x: np.ndarray, examined: Examined) -> FittedLifetime:
    regression, parameters = regression_of(density.variables, observation), None
    flat = x.reshape(1, x.shape[0] * x.shape[1], density.dim)
    if regression is None and (not observation.per_row or flat.shape[1] * len(observation.data) <= LARGEST_ARRAY):
        parameters = [a.reshape(*x.shape[:2], *a.shape[2:]) for a in density.parameters(observation, flat)]
    far = examined.far_parameters.get(observation.name)
    return FittedLifetime(observation.name, observation.data, observation.life.form(), parameters, far, regression)


def _mark(idata: xr.DataTree, density: Density, tails: dict[str, Tails], failure: str) -> None:
    """On each array too, so that the marks follow it out of the tree."""
    posterior, unlisted = idata["posterior"], _too_long_to_list(density)
    idata.attrs[TAILS_ATTRIBUTE] = json.dumps(tails)
    if failure:
        idata.attrs[FAILURE_ATTRIBUTE] = posterior.attrs[FAILURE_ATTRIBUTE] = failure
    for quantity in (each for each in density.quantities if each.name in posterior):
        array = posterior.variables[quantity.name]
        scalars = zip(quantity.labels, array.values.reshape(-1, quantity.size).T, strict=True) if quantity.size else ()
        array.attrs |= marks(failure, ((draws, tails[label]) for label, draws in scalars if label in tails))
        if quantity.stands_for is not None or quantity.name in unlisted:
            array.attrs[WORKINGS_ATTRIBUTE] = 1


def _too_long_to_list(density: Density) -> dict[str, int]:
    """The sizes of such free variables. If there is nothing else to show, they are listed after all."""
    results = density.results
    long = {q.name: q.size for q in results if q.span and q.size > _MOST_LISTED}
    return long if any(q.size <= _MOST_LISTED for q in results) else {}


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("lifezoo", "pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy")}
