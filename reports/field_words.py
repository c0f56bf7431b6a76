"""Parameters and quantities as reliability engineers name them: β and η, B10, MTTF, the activation energy."""

import re

import numpy as np
import xarray as xr

from ..inference.results.fit import Fit
from ..inference.results.lifetime import FittedLifetime
from ..models.families import Exponential, Family, Flexible, InverseWeibull, LogLogistic, Weibull
from ..models.parameters.workings import is_marked
from .ages import age_at
from .drawing import life_name, plain
from .glossary import activation_energy_draws, is_activation_energy
from .numbers import number
from .populations import Population, split

_SYMBOLS = {"mu": "μ", "sigma": "\N{GREEK SMALL LETTER SIGMA}"}
_OWN_SYMBOLS: dict[type[Family], dict[str, str]] = {
    Weibull: {"shape": "β", "scale": "η"},
    InverseWeibull: {"shape": "β", "scale": "η"},
    LogLogistic: {"shape": "β", "scale": "median"},
    Exponential: {"scale": "MTTF"},
}
_ENERGY = "activation energy"
_MOST_ROWS, _LONGEST_NAME = 6, 40
LIVES = ("quantile", "mean_life", "residual_life")
"""The derived quantities that are lengths of time."""


def parameter_rows(
    conditions: list[Population], in_use: list[Population], energies: dict[str | None, float]
) -> list[str]:
    """The medians that all conditions share, then the others and B10 for each condition in use, and for each mode."""
    shown = [part for each in in_use or conditions for part in split(each)]
    shared: dict[str | None, dict[str, float]] = {}
    if len(conditions) > 1:
        for parts in zip(*map(split, conditions), strict=True):
            first, *others = (_medians(part.values.life) for part in parts)
            shared[parts[0].cause] = {k: v for k, v in first.items() if all(each[k] == v for each in others)}
    rows = energy_rows(energies, shared)
    for part in shown if len(shown) <= _MOST_ROWS else []:
        own = {k: v for k, v in _medians(part.values.life).items() if k not in shared.get(part.cause, {})}
        rows.append(_row(part.name, own | {"B10": age_at(part, 0.1)}))
    return rows


def energy_rows(energies: dict[str | None, float], others: dict[str | None, dict[str, float]]) -> list[str]:
    """For each cause, its activation energy after any other values."""
    rows = {cause: dict(values) for cause, values in others.items()}
    for cause, energy in energies.items():
        rows.setdefault(cause, {})[_ENERGY] = energy
    return [_row(cause or "", values) for cause, values in rows.items() if values]


def _medians(life: Family) -> dict[str, float]:
    """By symbol. Those of its causes are left to the causes' own rows."""
    # The flexible model's shape and scale are only those of the line that it bends away from.
    if len(life.labels) > 1 or isinstance(life, Flexible) or life.changes().size:
        return {}
    names = [parameter.name.rpartition(".")[2] for parameter in life.parameters()]
    if len(set(names)) < len(names):
        names = [parameter.name for parameter in life.parameters()]
    return {symbol(life, name): float(np.median(value)) for name, value in zip(names, life.values(), strict=True)}


def symbol(life: Family, name: str) -> str:
    """The name itself if it has none, or if the family's parts do not agree on one."""
    found = {(_SYMBOLS | _OWN_SYMBOLS.get(type(part), {})).get(name, name) for part in life.innermost.simple_parts()}
    return found.pop() if len(found) == 1 else name


def _row(name: str, values: dict[str, float]) -> str:
    texts = (
        f"{key} is never reached" if np.isinf(value) else f"{key} = {number(value)}{' eV' * (key == _ENERGY)}"
        for key, value in values.items()
    )
    # Spaces that do not break, so that a wrapped row keeps each value beside its name.
    text = ", ".join(each.replace(" ", "\N{NO-BREAK SPACE}") for each in texts)
    return f"{plain(name, _LONGEST_NAME)}: {text}" if name else text


def activation_energies(fit: Fit, lifetime: FittedLifetime) -> dict[str | None, float]:
    """Medians, by cause."""
    return {cause: float(np.median(draws)) for cause, draws in activation_energy_draws(fit, lifetime).items()}


def variable_words(fit: Fit, label: str) -> tuple[str, bool]:
    """For a variable of the model or one of its scalars: its name on an axis, and whether it is a length of time."""
    name, bracket, index = label.partition("[")
    term = re.fullmatch(r"(?:([^(]*), )?(.*)\]", index)
    if term and is_activation_energy(name.removesuffix("_coef"), term[2]):
        return ", ".join(filter(None, ["Activation energy (eV)", term[1]])), False
    # lz.elicit.life puts the scale's prior on a variable such as b10.
    if re.fullmatch(r"b[\d.]+", name) and _follows_from_life(fit):
        return f"{name.upper()} life{bracket and ' '}{bracket}{index}", True
    found = {symbol(each.family, name) for each in fit.lifetimes.values()} - {name}
    return f"{label}, {found.pop()}" if len(found) == 1 else label, name in ("scale", "threshold")


def _follows_from_life(fit: Fit) -> bool:
    return fit.model is not None and any(is_marked(each, "parameter") for each in fit.model.deterministics)


def quantity_words(draws: xr.DataArray) -> str:
    """For what a fit's methods return, such as `fit.quantile(0.1)`."""
    known = {str(name): value.item() for name, value in draws.coords.items() if not value.ndim}
    p, age = known.pop("p", None), known.pop("time", known.pop("age", None))
    at = "each age" if age is None else f"age {number(age, 6)}"
    words = {
        "quantile": "Life" if p is None else life_name(p).capitalize(),
        "mean_life": "MTTF (mean life)",
        "residual_life": f"Mean life left at {at}",
        "survival": f"Probability of surviving to {at}",
        "hazard": f"Failure rate at {at}",
        "cumulative_incidence": f"Probability of having failed by {at}",
        "cause_probability": "Share of all failures",
        "acceleration_factor": "Acceleration factor",
        "forecast": "Failures forecast",
        "mcf": f"Mean number of repairs by {at}",
        "mtbf": "MTBF now" if age is None else f"MTBF at {at}",
        "trend": "Trend, β (above 1, getting worse)",
    }
    name = words.get(str(draws.name), str(draws.name or "Value"))
    return ", ".join([name, *(f"{key} = {value}" for key, value in known.items())])
