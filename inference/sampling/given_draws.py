"""`lz.from_idata`: a `Fit` from draws that another sampler made."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ...data.errors import UsageError, warn
from ...data.threads import exclusively
from ..engine.computation import Computation
from ..engine.density import Density
from ..engine.graph_values import at_draws
from ..engine.refusals import has_only_continuous_priors
from ..engine.target import Chains
from ..findings import Finding, caution, failure, failure_of, note
from ..results.fit import Fit
from ..search.importance import draws_root, normalised
from ..search.peaks import LARGEST_SEARCH
from ..search.prior_edges import in_pieces
from ..search.subsamples import subsample
from ..search.symmetry import Symmetry
from .assembling import Examined, assemble, examine
from .by_mode import Sampled
from .convergence import Health
from .fitting import chosen_seed
from .mode_plan import plan_modes
from .mode_text import describe_modes
from .remedies import has_hard_edge

_WANTED_ESS = 400
_USELESS_R_HAT = 1.05
"""Other samplers' runs are often short, where R-hat passes 1.01 by chance."""
_MASS_ERROR, _MODE_WORTH_VISITING = 0.1, 0.03
_DRAWS_FOR_SLOPES = 1000
_FEWEST_DRAWS = 8
_SLOPE_ERROR = 0.3
_GROSS_SLOPE_ERROR = 1.0
"""A centre that is off by a standard deviation, or twice the variance."""
_DRAWS_FOR_MOVES, _MOST_UPWARD = 400, 0.2
_REMEDY = "Draw for longer, or use lz.fit."
_NOT_THE_POSTERIOR = failure(
    "accuracy",
    "the draws are far from this model's posterior, as those of a prior, of another model or of an unfinished ADVI "
    "are. Use lz.fit or pm.sample.",
)


@exclusively()
def from_idata(idata: xr.DataTree, model: pm.Model, *, seed: int | None = 0, log_likelihood: bool = True) -> Fit:
    """A `Fit` from the draws of `pm.sample`, SMC, ADVI or NumPyro. Discrete parameters are allowed.

    The draws are checked as far as they can be, and `fit.summary()` notes what could not be checked.

    Parameters
    ----------
    idata
        A DataTree whose posterior has each of the model's free variables. It is not changed.
    model
        The model that the draws came from, with the same data.
    seed
        For forecasts, and for the effects of new lots.
    log_likelihood
        As for `lz.fit`.

    Examples
    --------
    >>> fit = lz.from_idata(pm.sample(model=model), model)
    >>> lz.hpd(fit.quantile(0.1))
    """
    natural = Density.of(model, natural=True, compressed=False)
    draws = _free_draws(idata, natural)
    size = next(iter(draws.values())).shape[:2]
    x = np.concatenate([values.reshape(*size, -1) for values in draws.values()], axis=-1, dtype=float)
    _check_same_model(idata, natural, x)
    chains = Chains(x, _statistics(idata, size))
    findings, examined = _convergence(natural, chains), Examined()
    unconstrained = _unconstrained(natural, draws) if has_only_continuous_priors(model) else None
    if unconstrained is None:
        skipped = "missed modes, an improper posterior, infinite expectations or the priors' weight"
        findings.append(note("search", f"With discrete values or draws on a bound, nothing was checked of {skipped}."))
    else:
        density = Density.of(model)
        findings += _against_the_model(density, unconstrained)
        examined = examine(density, unconstrained, bool(failure_of(findings)))
    modes = describe_modes(natural, [x.reshape(-1, natural.dim)], np.ones(1))
    origin = idata["posterior"].attrs.get("inference_library", "another sampler")
    settings = {"method": f"draws from {origin}", "draws": size[1], "chains": size[0]}
    sampled = Sampled(natural, chains, modes, findings, Computation.of(natural))
    fit = assemble(sampled, examined, chosen_seed(seed), settings, log_likelihood)
    for group in set(idata.children) - set(fit.idata.children) - {"log_likelihood"}:
        fit.idata[group] = idata[group].copy()
    warn(*fit.warnings)
    return fit


def _free_draws(idata: Any, density: Density) -> dict[Any, np.ndarray]:
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise UsageError(
            f"Expected a DataTree with a posterior group, as pm.sample returns, not {type(idata).__name__}."
        )
    if not density.dim:
        raise UsageError("The model has no free variable, so there are no draws to take. Use lz.fit.")
    posterior, draws = idata["posterior"].to_dataset(), {}
    for rv, quantity in zip(density.model.free_RVs, density.variables.free, strict=True):
        if rv.name not in posterior or not {"chain", "draw"} <= set(posterior[rv.name].dims):
            raise UsageError(
                f"The posterior has no draws of {rv.name}. Pass the model that it came from, and keep every variable."
            )
        array = posterior[rv.name]
        if set(quantity.coords) <= set(array.dims):
            array = array.transpose("chain", "draw", *quantity.coords, ...)
            alike = {dim: own for dim, own in quantity.coords.items() if set(own) == set(array[dim].values)}
            array = array.sel(alike)
        draws[rv] = array.transpose("chain", "draw", ...).values
        if draws[rv].shape[2:] != density.variables.known[rv].shape:
            raise UsageError(
                f"The draws of {rv.name} have shape {draws[rv].shape[2:]}, unlike the model's. "
                "Pass the model that they came from."
            )
        if not np.isfinite(draws[rv]).all() or draws[rv].shape[1] < 4:
            raise UsageError(f"{rv.name} needs four or more draws in each chain, and all finite.")
    return draws


def _check_same_model(idata: xr.DataTree, density: Density, x: np.ndarray) -> None:
    observed = idata["observed_data"].data_vars if "observed_data" in idata.children else {}
    lifetimes = {each.name: each.data for each in density.observations}
    for rv in (each for each in density.model.observed_RVs if each.name in observed):
        theirs, ours = observed[rv.name].values, density.variables.value(rv)
        same = theirs.shape == ours.shape and np.allclose(theirs, ours)
        # lz.fit may list a counted row once for each unit.
        if not same and rv.name in lifetimes and theirs.shape == (lifetimes[rv.name].units,):
            same = np.allclose(np.sort(theirs), np.sort(np.repeat(ours, lifetimes[rv.name].count)))
        if not same:
            raise UsageError(
                f"These draws were made from other data than the model's {rv.name}. Pass the model that they came from."
            )
    if not np.isfinite(subsample(density).log("posterior", x[:, :: len(x[0]) // 4])).any():
        raise UsageError("The draws are impossible under this model. Pass the model that they came from.")


def _statistics(idata: xr.DataTree, size: tuple[int, ...]) -> dict[str, np.ndarray]:
    found = idata["sample_stats"].data_vars if "sample_stats" in idata.children else {}
    return {str(name): each.values for name, each in found.items() if each.shape == size and each.dtype.kind in "biuf"}


def _convergence(density: Density, chains: Chains) -> list[Finding]:
    if (draws := chains.x.shape[1]) < _FEWEST_DRAWS:
        return [failure("convergence", f"{draws} draws a chain are too few to judge convergence. {_REMEDY}")]
    # A discrete value that never changes says nothing of mixing.
    is_float = np.repeat(
        [rv.dtype.startswith("float") for rv in density.model.free_RVs], [q.width for q in density.variables.free]
    )
    judged = is_float | (np.ptp(chains.x, axis=1).min(axis=0) > 0)
    findings = []
    if len(chains.x) == 1:
        findings.append(note("convergence", "There is one chain, so R-hat compares only its halves."))
    if not judged.any():
        return findings
    health = Health.of(chains.x[..., judged], chains.divergences)
    faults = health.faults(np.array(density.variables.coordinate_labels)[judged].tolist(), _WANTED_ESS)
    if health.is_useless(_USELESS_R_HAT):
        return [*findings, failure("convergence", f"the chains did not converge ({faults}). {_REMEDY}")]
    return [*findings, caution("convergence", f"In these draws, {faults}. {_REMEDY}")] if faults else findings


def _unconstrained(density: Density, draws: dict[Any, np.ndarray]) -> np.ndarray | None:
    """The draws as unconstrained points (draw, dim), or `None` if any draw lies on a bound."""
    model = density.model
    outputs = [
        rv if (way := model.rvs_to_transforms[rv]) is None else way.forward(rv, *rv.owner.inputs) for rv in draws
    ]
    arrays = at_draws(outputs, {rv: values.reshape(-1, *values.shape[2:]) for rv, values in draws.items()}, {})
    x = np.concatenate([array.reshape(len(array), -1) for array in arrays], axis=1, dtype=float)
    return x if np.isfinite(x).all() and np.ptp(x, axis=0).all() else None


def _against_the_model(density: Density, x: np.ndarray) -> list[Finding]:
    if density.dim > LARGEST_SEARCH or density.many_rows is not None:
        skipped = "The model is too large to check the draws for missed modes, or closely against its density."
        return _far_off(density, x) or [note("search", skipped)]
    return _far_off(density, x) or _missed_modes(density, x) + _wrong_shape(density, x)


def _far_off(density: Density, x: np.ndarray) -> list[Finding]:
    """A failure if accepted Metropolis moves mostly go up. From the posterior's own draws, as many go down."""
    some, rng = x[:: len(x) // _DRAWS_FOR_MOVES + 1], np.random.default_rng(0)
    moves = rng.normal(size=some.shape) * x.std(axis=0) / np.sqrt(density.dim)
    here, there = density.log("posterior", np.r_[some, some + moves][None]).reshape(2, -1)
    with np.errstate(invalid="ignore"):
        upward = np.where(there >= here, 1.0, -np.exp(np.minimum(there - here, 0)))
    return [_NOT_THE_POSTERIOR] if upward.mean() > max(_MOST_UPWARD, 4 / np.sqrt(len(some))) else []


def _missed_modes(density: Density, x: np.ndarray) -> list[Finding]:
    density = in_pieces(density)
    symmetry, x = Symmetry.find(density), density.coordinates.from_model(x)
    plan = plan_modes(density, symmetry, x[0], np.random.default_rng(0))
    if (partition := plan.targets[0].partition) is None:
        return plan.findings
    # Relabelled modes give the same curves, so the draws need cover only one of them.
    images = symmetry.images(x).reshape(-1, density.dim) if symmetry and symmetry.is_exact(x) else x
    by_component = normalised(partition.log_terms(images[None])[0], axis=0)[0]
    masses, shares = plan.masses, (np.array([target.own for target in plan.targets]) @ by_component).mean(axis=1)
    error = np.abs(masses - shares)
    is_off = (error >= _MASS_ERROR) | ((masses > _MODE_WORTH_VISITING) & (shares < masses / 10))
    if not is_off.any():
        return []
    worst = np.argmax(error * is_off)
    meaning = describe_modes(density, [plan.targets[worst].centre[None]], np.ones(1))["meaning"][0]
    reason = (
        f"the draws do not weigh the posterior's modes rightly. One ({meaning}) holds {masses[worst]:.0%} of its "
        f"mass, and {shares[worst]:.0%} of the draws. Use lz.fit, which samples every mode."
    )
    return [failure("weights", reason)]


def _wrong_shape(density: Density, x: np.ndarray) -> list[Finding]:
    """Tests Stein's identity: at whitened draws z, the log posterior's gradient g has E[g] = 0 and E[z g'] = -I."""
    if has_hard_edge(density, x):
        return [note("accuracy", "The prior has a hard edge, so the draws were not checked closely against it.")]
    root, dim = draws_root(x), density.dim
    some = x[:: len(x) // _DRAWS_FOR_SLOPES + 1]
    ahead, behind = (density.log("posterior", some + step * root.T[:, None]) for step in (1e-4, -1e-4))
    with np.errstate(invalid="ignore"):
        slope = np.nan_to_num((ahead - behind).T / 2e-4, posinf=0, neginf=0)
    z = np.c_[np.linalg.solve(root, (some - x.mean(axis=0)).T).T, np.ones(len(some))]
    terms = z[:, :, None] * slope[:, None] + np.eye(dim + 1, dim)
    allowed = np.maximum(_SLOPE_ERROR, 6 * terms.std(axis=0) / np.sqrt(len(some)))
    if not (is_off := (error := np.abs(terms.mean(axis=0))) >= allowed).any():
        return []
    if error[is_off].max() > _GROSS_SLOPE_ERROR:
        return [_NOT_THE_POSTERIOR]
    text = (
        "The draws do not have the centre, spread or correlations of the model's posterior, as happens with ADVI "
        "or a changed prior. Intervals from them may be wrong. Use lz.fit or pm.sample."
    )
    return [caution("accuracy", text)]
