"""Priors under PyMC's names and arguments, with SciPy's densities, and the styles in which the sweep draws them."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from .laws import Array, Number

STYLES = ("default", "informative", "bounded", "heavy-tailed", "experts", "conflicting")

_SCIPY: dict[str, Callable[..., Any]] = {
    "Normal": lambda mu, sigma: stats.norm(mu, sigma),
    "StudentT": lambda nu, mu, sigma: stats.t(nu, mu, sigma),
    "TruncatedNormal": lambda mu, sigma, lower: stats.truncnorm((lower - mu) / sigma, np.inf, mu, sigma),
    "LogNormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "Gamma": lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
    "HalfNormal": lambda sigma: stats.halfnorm(scale=sigma),
    "HalfCauchy": lambda beta: stats.halfcauchy(scale=beta),
    "Uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
    "Beta": lambda alpha, beta: stats.beta(alpha, beta),
}


class Prior:
    """The oracle works on the unconstrained x: a value's logit between two bounds, or its log above one."""

    def __init__(self, kind: str, **arguments: float) -> None:
        self.kind, self.arguments = kind, {name: float(value) for name, value in arguments.items()}

    def __repr__(self) -> str:
        return f"{self.kind}({', '.join(f'{name}={value:.6g}' for name, value in self.arguments.items())})"

    @cached_property
    def components(self) -> list[tuple[float, Any]]:
        return [(1.0, _SCIPY[self.kind](**self.arguments))]

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return self.components[0][1].support()

    def value(self, x: Array) -> Array:
        lower, upper = self.bounds
        if np.isfinite(upper):
            return lower + (upper - lower) * special.expit(x)
        return lower + np.exp(x) if np.isfinite(lower) else x

    def unconstrained(self, value: Any) -> Array:
        lower, upper = self.bounds
        value = np.clip(value, lower, upper)
        if np.isfinite(upper):
            return special.logit((value - lower) / (upper - lower))
        return np.log(value - lower) if np.isfinite(lower) else value

    def log_slope(self, x: Array) -> Array:
        """Of the value against x."""
        lower, upper = self.bounds
        if np.isfinite(upper):
            return np.log(upper - lower) + special.log_expit(x) + special.log_expit(-x)
        return x if np.isfinite(lower) else np.zeros_like(x)

    def offset(self, values: Mapping[str, Number]) -> Number:
        """The prior is that of x plus this, which may depend on the other parameters."""
        return 0.0

    def log_density(self, x: Array) -> Array:
        """Of x."""
        value = self.value(x)
        terms = [np.log(weight) + each.logpdf(value) for weight, each in self.components]
        total = np.logaddexp.reduce(terms) + self.log_slope(x)
        # A value that has rounded onto a bound can have an infinite density.
        return np.where(np.isfinite(total), total, -np.inf)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Of x."""
        weights, components = zip(*self.components, strict=True)
        values = [each.rvs(size, random_state=rng) for each in components]
        return self.unconstrained(np.choose(rng.choice(len(weights), size, p=weights), values))


class Experts(Prior):
    def __init__(self, weights: list[float], opinions: list[Prior]) -> None:
        super().__init__("Mixture")
        self.weights, self.opinions = weights, opinions

    def __repr__(self) -> str:
        return f"Mixture({self.weights}, {self.opinions})"

    @cached_property
    def components(self) -> list[tuple[float, Any]]:
        return [(weight, each.components[0][1]) for weight, each in zip(self.weights, self.opinions, strict=True)]


class Ranges(Experts):
    """Experts who each give a range. The parameter keeps the bounds of `like`, which the MLE may roam within."""

    def __init__(self, like: Experts) -> None:
        ends = [each.ppf([0.05, 0.95]) for _, each in like.components]
        super().__init__(like.weights, [Prior("Uniform", lower=lower, upper=upper) for lower, upper in ends])
        self.bounds = like.bounds


def default(role: str, typical: float, power: float = 1.0) -> Prior:
    """What docs/priors.md promises, and priors as weak for the roles that it does not list.

    That of a scale or of mu is here on the parameter itself, and `life_priors` moves it onto a life.
    """
    log_typical = np.log(typical)
    return {
        "scale": Prior("LogNormal", mu=log_typical, sigma=2.5),
        "mu": Prior("Normal", mu=log_typical, sigma=2.5),
        "shape": Prior("LogNormal", mu=0.4, sigma=1),
        "unlabelled shape": Prior("Gamma", alpha=2, beta=0.4),
        "ageing shape": Prior("TruncatedNormal", mu=2, sigma=4, lower=1),
        "infancy shape": Prior("Beta", alpha=1, beta=1),
        "fraction": Prior("Beta", alpha=1, beta=1),
        "sigma": Prior("LogNormal", mu=-0.4, sigma=1),
        "rate": Prior("Gamma", alpha=0.5, beta=0.05 * typical**power),
        "real": Prior("Normal", mu=0, sigma=1.5),
        "level": Prior("LogNormal", mu=-2, sigma=2),
        "sd": Prior("HalfNormal", sigma=1),
        "bend sd": Prior("HalfNormal", sigma=0.5),
    }[role]


def opinion(role: str, truth: float, off: float, width: float) -> Prior:
    """About `width` wide and `off` from the truth, on the log or logit scale where the role has one."""
    if role in ("mu", "real"):
        return Prior("Normal", mu=truth + off, sigma=width)
    if role == "fraction":
        odds = special.logit(truth) + off
        return Prior("Beta", alpha=(1 + np.exp(odds)) / width**2, beta=(1 + np.exp(-odds)) / width**2)
    return Prior("LogNormal", mu=np.log(truth) + off, sigma=width)


def informative(role: str, truth: float, rng: np.random.Generator) -> Prior:
    width = rng.uniform(0.15, 0.7)
    if role in ("mu", "real", "fraction"):
        return opinion(role, truth, width * rng.normal(), width)
    return Prior("Gamma", alpha=width**-2, beta=width**-2 / truth / np.exp(width * rng.normal()))


def bounded(role: str, truth: float, rng: np.random.Generator) -> Prior:
    """Mostly generous, and sometimes with a bound that cuts into the likelihood."""
    below, above = rng.choice([0.1, 1.5, 3.0], 2, p=[0.1, 0.4, 0.5])
    if role in ("mu", "real"):
        return Prior("Uniform", lower=truth - below, upper=truth + above)
    if role == "fraction":
        return Prior("Uniform", lower=0, upper=1)
    return Prior("Uniform", lower=truth * np.exp(-below) * (below < 3), upper=truth * np.exp(above))


def heavy_tailed(role: str, truth: float, rng: np.random.Generator) -> Prior:
    if role in ("mu", "real"):
        return Prior("StudentT", nu=3, mu=truth + rng.normal(), sigma=2)
    if role == "fraction":
        return Prior("Beta", alpha=0.5, beta=0.5)
    return Prior("HalfCauchy", beta=truth * np.exp(rng.normal()))


def experts(role: str, truth: float, rng: np.random.Generator) -> Prior:
    """One on each side of the truth, so that either may win whatever their weights."""
    weight = float(rng.choice([0.55, 0.9, 0.99]))
    offs = rng.choice([-1, 1]) * np.array([rng.uniform(0.2, 1.0), -rng.uniform(0.0, 0.6)])
    widths = rng.choice([0.02, 0.05, 0.3], 2) * np.array([1, 1.1])
    return Experts([weight, 1 - weight], [opinion(role, truth, *each) for each in zip(offs, widths, strict=True)])


def ranges(role: str, truth: float, rng: np.random.Generator) -> Prior:
    return Ranges(experts(role, truth, rng))


def conflicting(role: str, truth: float, rng: np.random.Generator) -> Prior:
    width = rng.uniform(0.1, 0.3)
    return opinion(role, truth, rng.choice([-1, 1]) * rng.uniform(4, 8) * width, width)
