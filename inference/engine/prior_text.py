"""A model's priors, and a posterior's modes, in words."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pymc.distributions.transforms import Ordered
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from ...models.arrays import numerics
from ...models.families.combinators import SeparateGroups
from ...models.parameters.priors import TIME_SCALE
from .density import Density
from .reading import Reading

# PyMC takes a rate for these, and stores its reciprocal.
_STORED_AS_RECIPROCAL = {("Gamma", "scale"): "beta", ("Exponential", "mu"): "lam"}
_VALUES_SHOWN = 6


def describe_priors(reading: Reading) -> dict[str, str]:
    """Each parameter's prior in PyMC's notation, or the value at which it is fixed."""
    model = reading.model
    priors = {rv.name: _distribution(rv, reading) + _ordering(model.rvs_to_transforms[rv]) for rv in model.free_RVs}
    for variable in model.data_vars:
        if variable.name != TIME_SCALE and np.size(value := reading.value(variable)) <= _VALUES_SHOWN:
            priors[variable.name] = f"fixed at {_numbers(value)}"
    return priors | {potential.name: "a Potential" for potential in model.potentials}


def _ordering(transform: Any) -> str:
    chain = getattr(transform, "transform_list", [transform])
    return ", in rising order" * any(isinstance(each, Ordered) for each in chain)


def _distribution(rv: Variable, reading: Reading) -> str:
    op = rv.owner.op
    name = getattr(op, "_print_name", (type(op).__name__,))[0]
    name = {"Lognormal": "LogNormal", "InvGamma": "InverseGamma"}.get(name, name)
    try:
        arguments = op.dist_params(rv.owner)
    except (AttributeError, ValueError):
        return name
    logp = getattr(getattr(pm, name, None), "logp", None)
    keywords = list(inspect.signature(logp).parameters)[1:] if logp else []
    words = []
    for index, argument in enumerate(arguments):
        keyword = keywords[index] if len(keywords) == len(arguments) else None
        reciprocal = _STORED_AS_RECIPROCAL.get((name, keyword or ""))
        words.append(f"{reciprocal or keyword}=" * bool(keyword) + _argument(argument, reading, bool(reciprocal)))
    return f"{name}({', '.join(words)})"


def _argument(argument: Variable, reading: Reading, invert: bool) -> str:
    free = reading.model.free_RVs
    if argument in free and not invert:
        return str(argument.name)
    if argument.owner and isinstance(argument.owner.op, RandomVariable) and argument not in free:
        return _distribution(argument, reading)
    if parents := [source.name for source in ancestors([argument], blockers=free) if source in free]:
        return f"f({', '.join(parents)})"
    value = np.asarray(reading.value(argument), dtype=float)
    return _numbers(1 / value if invert else value)


def _numbers(value: Any) -> str:
    flat = np.ravel(value)
    if flat.size and np.all(flat == flat[0]):
        return f"{flat[0]:.6g}"
    return f"[{', '.join(f'{number:.6g}' for number in flat[:_VALUES_SHOWN])}{', ...' * (flat.size > _VALUES_SHOWN)}]"


def describe_modes(density: Density, draws: list[np.ndarray], masses: np.ndarray) -> pd.DataFrame:
    """For each mode, given its draws (n, dim): its mass, its meaning, and its parameters' medians."""
    rows = []
    for x, mass in zip(draws, masses, strict=True):
        some = x[None, :: max(1, len(x) // 100)]
        medians = {label: np.median(v) for label, v in density.values(some, density.reading.free).items()}
        numbers = ", ".join(f"{label} near {value:.3g}" for label, value in list(medians.items())[:_VALUES_SHOWN])
        words = _who_explains_the_failures(density, some) if len(masses) > 1 else ""
        rows.append({"mass": mass, "meaning": f"{words} ({numbers})" if words else numbers})
    return pd.DataFrame(rows).rename_axis("mode")


def _who_explains_the_failures(density: Density, x: np.ndarray) -> str:
    if len(density.observations) != 1:
        return ""
    [observation] = density.observations
    if not observation.life.labels or observation.per_row or isinstance(observation.life, SeparateGroups):
        return ""
    life = observation.life.with_values(value.T for value in density.parameters(observation, x))
    end = np.log([max(observation.data.time.max(), 1e-300)])
    shares = numerics.incidence(life, np.array([-np.inf]), end).mean(axis=(0, 1))
    names = [f"component {label}" if label.isdigit() else label for label in life.labels]
    if shares.max() > 0.9:
        return f"{names[shares.argmax()]} explains nearly all failures"
    return "failures are shared, " + " and ".join(f"{s:.0%} from {k}" for k, s in zip(names, shares, strict=True))
