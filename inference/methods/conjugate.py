"""`lz.exact`: recognise the two models that have closed forms, and refuse every other."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from ...data.errors import FitError, UsageError, warn
from ...data.threads import exclusively
from ...models.families import InverseWeibull, Weibull
from ...models.families.combinators import CompetingRisks, Mixture
from ...models.parameters.time_scale import TIME_SCALE
from ..engine.density import Density
from ..engine.graph_values import evaluate
from ..engine.prior_text import describe_priors
from .expectations import Approximation
from .gamma_rates import GammaRates
from .mixture_posterior import MixturePosterior

# Each conjugate prior's two hyperparameters, from the parameters that PyMC stores.
_CONJUGATE: dict[str, dict[str, Any]] = {
    "rate": {"gamma": lambda a, scale: (a, 1 / scale), "exponential": lambda scale: (1.0, 1 / scale)},
    "weight": {
        "beta": lambda a, b: (a, b),
        "uniform": lambda low, high: (1.0, 1.0) if (low, high) == (0, 1) else (np.nan, np.nan),
    },
}
_WHOLE_RANGE = ("log", "logodds", "log_over_scale")
_ONLY_TWO = (
    "lz.exact knows two models: inverse_weibull_mixture and grouped_weibull_risks, each with a fixed shape. "
    "Use lz.fit for any other."
)


@exclusively()
def exact(model: pm.Model, *, exposure: str = "midpoint") -> Approximation:
    """The closed form of `inverse_weibull_mixture`, or the conjugate approximation of `grouped_weibull_risks`.

    Parameters
    ----------
    model
        One of those two, with a fixed shape, gamma priors on the rates and, for the mixture, a beta prior on the
        weight.
    exposure
        In the approximation, a unit that failed in an interval counts as exposed until its "midpoint", or until its
        "start" as in Migdadi et al.'s derivation.

    Examples
    --------
    >>> lz.estimate(lz.exact(lz.models.inverse_weibull_mixture(data, shape=1)), lz.losses.KLF())
    """
    if exposure not in ("midpoint", "start"):
        raise UsageError(f'exposure must be "midpoint" or "start", not {exposure!r}.')
    result = closed_form(Density.of(model, natural=True), exposure)
    warn(*result.warnings)
    return result


def closed_form(density: Density, exposure: str = "midpoint") -> Approximation:
    """For each data set of a density on the natural scale."""
    model = density.model
    if len(model.observed_RVs) != 1 or len(density.observations) != 1 or model.potentials:
        raise FitError(_ONLY_TWO)
    if any(data.has("truncated") for data in density.datasets):
        raise FitError("The closed forms do not hold for right-truncated rows. Use lz.fit.")
    life = density.observations[0].life
    families = {type(part) for part in life.components.values()}
    is_mixture = isinstance(life, Mixture) and families == {InverseWeibull} and len(life.labels) == 2
    if not is_mixture and not (isinstance(life, CompetingRisks) and families == {Weibull}):
        raise FitError(_ONLY_TWO)
    free = {quantity.name for quantity in density.variables.free}
    if "rate" in free and "shape" in free:
        raise FitError("The closed form needs a known shape. Fix it, as in shape=2, or use lz.fit.")
    if free != ({"rate", "weight"} if is_mixture else {"rate"}) or density.observations[0].per_row:
        raise FitError(_ONLY_TWO)
    shape = _known_shape(density, is_mixture)
    rate_prior = _hyperparameters(density, "rate", len(life.labels))
    if is_mixture:
        return MixturePosterior(density, shape, rate_prior, _hyperparameters(density, "weight", 1)[..., 0])
    return GammaRates(density, shape, rate_prior, exposure)


def _known_shape(density: Density, is_mixture: bool) -> float:
    """Checks at two points that the lifetime is built from `rate` and `weight` as the closed form assumes."""
    [observation], labels = density.observations, density.life.labels
    x = np.random.default_rng(0).uniform(0.2, 0.8, (1, 2, density.dim))
    names = [parameter.name for parameter in observation.life.parameters()]
    found = dict(zip(names, density.take(np.zeros(1, dtype=int)).parameters(observation, x), strict=True))
    given = {quantity.name: x[..., quantity.span] for quantity in density.variables.free}
    shape = float(found[f"{labels[0]}.shape"][0, 0])
    fits = given["rate"].shape[-1] == len(labels) and all(
        np.allclose(found[f"{label}.shape"], shape)
        and np.allclose(found[f"{label}.scale"] ** (shape if is_mixture else -shape), given["rate"][..., k])
        for k, label in enumerate(labels)
    )
    if not fits or (is_mixture and not np.allclose(found[f"weight[{labels[0]}]"], given["weight"][..., 0])):
        raise FitError(_ONLY_TWO)
    return shape


def _hyperparameters(density: Density, name: str, size: int) -> np.ndarray:
    """Over (first or second, batch, label)."""
    model = density.model
    node = model[name].owner
    convert = _CONJUGATE[name].get(getattr(node.op, "name", ""))
    transform = model.rvs_to_transforms[model[name]]
    if convert and transform and transform.name not in _WHOLE_RANGE and node.op.name != "uniform":
        raise FitError(f"The transform on {name} may restrict its range, which the closed form cannot. Use lz.fit.")
    found = np.full((2, 1, size), np.nan)
    if convert and set(model.free_RVs).isdisjoint(ancestors(node.inputs)):
        scaled = TIME_SCALE in model.named_vars
        knowns = [{model[TIME_SCALE]: t} for t in np.moveaxis(density.inputs[TIME_SCALE], -1, 0)] if scaled else [{}]
        pairs = [convert(*(evaluate(p, known) for p in node.op.dist_params(node))) for known in knowns]
        found = np.array([[np.broadcast_to(value, size) for value in pair] for pair in pairs]).swapaxes(0, 1)
    if not np.all(found > 0):
        raise FitError(
            f"The prior on {name}, {describe_priors(density.variables)[name]}, is not conjugate. The closed form needs "
            f"a {'Gamma' if name == 'rate' else 'Beta'} with fixed, positive arguments. Use one, or use lz.fit."
        )
    return np.broadcast_to(found, (2, density.batch, size))
