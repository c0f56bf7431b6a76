"""The default prior of a scale or of mu: a lognormal on the age by which the data saw a fraction fail."""

from collections.abc import Callable

import numpy as np
from scipy import special

from .catalogue import Model, Parameter, Values
from .laws import Number
from .priors import Prior, default
from .sampling import Rows

_LARGEST_FRACTION = 0.6
_FARTHEST = 8.0
"""The scale lies at most this many times 1 - ln H from that age, in log time."""


def _log_hazard(fraction: float) -> float:
    return np.log(-np.log1p(-fraction))


def _rough_gamma(p: float, shape: Number) -> Number:
    return np.log1p(shape) + (_log_hazard(p) / shape + special.ndtri(p) * np.sqrt(shape)) / (1 + shape)


_LOG_QUANTILES: dict[str, Callable[[float, Number], Number]] = {
    "exponential": lambda p, _: _log_hazard(p),
    "weibull": lambda p, shape: _log_hazard(p) / shape,
    "inverse_weibull": lambda p, shape: -np.log(-np.log(p)) / shape,
    "lognormal": lambda p, sigma: sigma * special.ndtri(p),
    "loglogistic": lambda p, shape: special.logit(p) / shape,
    "gompertz": lambda p, shape: np.log(np.log1p(-np.log1p(-p) / shape)),
    "birnbaum_saunders": lambda p, shape: 2 * np.arcsinh(shape * special.ndtri(p) / 2),
    "gamma": _rough_gamma,
}
"""At a scale of 1. Where there is no formula, the default is defined by a rough one or by a like family's."""


class OnALife(Prior):
    """The prior of the `fraction` quantile of a `family`, whose other parameter has the label `other`."""

    def __init__(self, kind: str, family: str, other: str, fraction: float, **arguments: float) -> None:
        super().__init__(kind, **arguments)
        self.family, self.other, self.fraction = family, other, fraction

    def __repr__(self) -> str:
        return f"{super().__repr__()} on B{100 * self.fraction:.2g}"

    def offset(self, values: Values) -> Number:
        limit = np.inf if self.family == "gompertz" else _FARTHEST * (1 - _log_hazard(self.fraction))
        return np.ravel(np.clip(_LOG_QUANTILES[self.family](self.fraction, values.get(self.other)), -limit, limit))


def default_life(model: Model, parameter: Parameter, rows: Rows) -> Prior:
    """A cause or a component goes by its own failures, with an equal share of those that may be its own."""
    failures = rows.count * rows.failed
    if suffix := parameter.label.removeprefix(parameter.name):
        failures = failures * rows.causes[:, model.labels.index(suffix[1:-1])] / rows.causes.sum(axis=1)
    if not failures.any():
        return default(parameter.role, rows.typical_age)
    age = np.exp(np.average(np.log(rows.last_seen), weights=failures))
    prior = default(parameter.role, age)
    if not (family := "exponential" if parameter.name == "accident_scale" else model.family):
        return prior
    # Half of the failures came by that age, among the units that reached it, each for the part that was watched.
    reached = rows.last_seen >= age * (1 - 1e-9)
    at_risk = rows.count[reached] @ np.maximum(1 - rows.entry[reached] / age, 0)
    fraction = min(-np.expm1(-failures.sum() / 2 / max(at_risk, 1)), _LARGEST_FRACTION)
    other = "sigma" if parameter.role == "mu" else "shape"
    return OnALife(prior.kind, family, other + suffix, float(fraction), **prior.arguments)
