"""Models and their parameters in the words of the field."""

import re

import numpy as np

from ..data.lifedata import LifeData
from ..inference.results.fit import Fit
from ..inference.results.lifetime import FittedLifetime
from ..models.families import Weibull
from ..models.families.combinators import Repairable

_OF_A_WEIBULL = {"shape": "β: above 1, units wear out", "scale": "η: the age by which 63% have failed"}
_OF_A_LOGNORMAL = {"mu": "μ: the mean of the natural log of life", "sigma": "σ: the spread of the natural log of life"}
_MEANINGS = {
    "Weibull": _OF_A_WEIBULL,
    "LogNormal": _OF_A_LOGNORMAL,
    "Exponential": {"scale": "the MTTF or MTBF"},
    "Flexible": {
        "shape": "β of the Weibull that it bends from",
        "scale": "η of that",
        "bend_sd": "how freely it bends",
    },
}
_OF_REPAIRS = {"restoration": "the share of its age that a repair takes off a system"}
_OF_A_POWER_LAW = {"shape": "β: above 1, systems wear out", "scale": "η: the age by which 63% have had a first failure"}
_OF_ANY = {"fraction": "the share of units that can fail", "threshold": "γ: nothing fails before this age"}


def parameter_meaning(label: str, lifetime: FittedLifetime) -> str:
    """Empty where the field has no word of its own."""
    name, life = label.partition("[")[0], lifetime.family
    term = re.fullmatch(r"(\w+)_coef\[(?:[^(]*, )?(.*)\]", label)
    if term and is_activation_energy(*term.groups()):
        return "the activation energy, in eV"
    if isinstance(life, Repairable):
        return (_OF_REPAIRS | (_OF_A_POWER_LAW if isinstance(life.life, Weibull) else {})).get(name, "")
    kinds = {type(part).__name__ for part in life.innermost.simple_parts()}
    own = _MEANINGS.get(kinds.pop(), {}) if len(kinds) == 1 else {}
    if life.innermost is not life:
        own = {key: text.partition(":")[0] for key, text in own.items() if key != "scale" or "η" in text}
    return (_OF_ANY | own).get(name, "")


def is_activation_energy(parameter: str, term: str) -> bool:
    return parameter in ("scale", "mu") and bool(re.fullmatch(r"(arrhenius|eyring)\([^:]*\)", term))


def activation_energy_draws(fit: Fit, lifetime: FittedLifetime) -> dict[str | None, np.ndarray]:
    """In eV, by cause. There is none if temperature interacts with something, since no one coefficient is then it."""
    for name, predictor in ({} if lifetime.regression is None else lifetime.regression.predictors).items():
        terms = [term for term in predictor.design.labels if re.search(r"arrhenius\(|eyring\(", term)]
        if len(terms) == 1 and is_activation_energy(name, terms[0]):
            draws = fit.idata["posterior"].to_dataset()[f"{name}_coef"].sel({f"{name}_term": terms[0]})
            causes = draws[draws.dims[2]].values.tolist() if draws.ndim > 2 else [None]
            return dict(zip(causes, draws.values.reshape(-1, len(causes)).T, strict=True))
    return {}


def data_in_brief(data: LifeData) -> str:
    if not data.units:
        return "No data: these are the prior's answers"
    if data.repaired:
        return str(data)
    return f"{data.units:,} units, of which {f'{data.failures:,}' if data.failures else 'none'} failed"
