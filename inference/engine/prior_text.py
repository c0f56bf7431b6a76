"""A model's priors in words."""

import inspect
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.transforms import Ordered
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from ...models.parameters.time_scale import TIME_SCALE
from ...models.parameters.workings import is_prior_expression, shown_for, stands_for
from .variables import ModelVariables

# PyMC takes a rate for these, and stores its reciprocal.
_STORED_AS_RECIPROCAL = {("Gamma", "scale"): "beta", ("Exponential", "mu"): "lam"}
_SYMBOLS = {"Add": "+", "Sub": "-", "Mul": "*", "TrueDiv": "/", "Pow": "**"}
_VALUES_SHOWN = 6


def describe_priors(variables: ModelVariables) -> dict[str, str]:
    """Each parameter's prior in PyMC's notation, or the value at which it is fixed."""
    model, texts = variables.model, {}
    for variable in model.deterministics:
        if is_prior_expression(variable):
            texts[variable] = _expression(variable, variables, outermost=True)
        elif variable.name not in shown_for(variable):
            texts[variable] = ""
    for rv in sorted(model.free_RVs, key=lambda rv: list(model.named_vars).index(rv.name)):
        texts[rv] = (getattr(rv.tag, "lifezoo_text", "") or _distribution(rv, variables)) + _ordering(
            model.rvs_to_transforms[rv]
        )
    for variable in model.data_vars:
        if variable.name != TIME_SCALE and np.size(value := variables.value(variable)) <= _VALUES_SHOWN:
            texts[variable] = f"fixed at {_numbers(value)}"
    priors = {name: line.replace("{}", text) for each, text in texts.items() for name, line in shown_for(each).items()}
    return priors | {potential.name: "a Potential" for potential in model.potentials}


def _ordering(transform: Any) -> str:
    chain = getattr(transform, "transform_list", [transform])
    return ", in rising order" if any(isinstance(each, Ordered) for each in chain) else ""


def _distribution(rv: Variable, variables: ModelVariables) -> str:
    op, inputs = rv.owner.op, list(rv.owner.inputs)
    if hasattr(op, "base_rv_op"):
        *own, lower, upper = inputs
        bounds = {"lower": _argument(lower, variables), "upper": _argument(upper, variables)}
        limits = [f"{name}={text}" for name, text in bounds.items() if text.lstrip("-") != "inf"]
        return f"Truncated({', '.join([_named(op.base_rv_op, own, variables), *limits])})"
    return _named(op, inputs, variables)


def _named(op: Any, inputs: list[Variable], variables: ModelVariables) -> str:
    name = getattr(op, "_print_name", (type(op).__name__,))[0]
    name = {"Lognormal": "LogNormal", "InvGamma": "InverseGamma"}.get(name, name)
    if name.endswith("Mixture"):
        weights, *components = (each for each in inputs if not isinstance(each.type, RandomType))
        listed = ", ".join(_argument(component, variables) for component in components)
        return f"Mixture(w={_listed(weights, variables)}, comp_dists={f'[{listed}]' if components[1:] else listed})"
    try:
        arguments = op.dist_params(op.make_node(*inputs))
    except (AttributeError, ValueError):
        return name
    logp = getattr(getattr(pm, name, None), "logp", None)
    keywords = list(inspect.signature(logp).parameters)[1:] if logp else []
    if len(keywords) != len(arguments):
        return f"{name}({', '.join(_argument(argument, variables) for argument in arguments)})"
    words = []
    for keyword, argument in zip(keywords, arguments, strict=True):
        reciprocal = _STORED_AS_RECIPROCAL.get((name, keyword))
        words.append(f"{reciprocal or keyword}={_argument(argument, variables, invert=bool(reciprocal))}")
    return f"{name}({', '.join(words)})"


def _listed(weights: Variable, variables: ModelVariables) -> str:
    """A mixture's weights as text, listed in full even where they are equal."""
    text = _argument(weights, variables)
    if not text[0].isdigit():
        return text
    return f"[{', '.join([text] * np.shape(variables.value(weights))[-1])}]"


def _argument(argument: Variable, variables: ModelVariables, invert: bool = False) -> str:
    free = variables.model.free_RVs
    while argument.owner and type(argument.owner.op).__name__ == "DimShuffle":
        argument = argument.owner.inputs[0]
    if argument in free and not invert:
        return str(argument.name)
    if argument.owner and isinstance(argument.owner.op, MeasurableOp) and argument not in free:
        return _distribution(argument, variables)
    if parents := [source for source in ancestors([argument], blockers=free) if source in free]:
        return f"f({', '.join(dict.fromkeys((stands_for(each) or [each.name])[0] for each in parents))})"
    value = np.asarray(variables.value(argument), dtype=float)
    return _numbers(1 / value if invert else value)


def _expression(value: Variable, variables: ModelVariables, outermost: bool = False) -> str:
    """The text of a prior that is written as arithmetic on distributions."""
    free = variables.model.free_RVs
    if value in free:
        return _distribution(value, variables)
    if set(free).isdisjoint(ancestors([value])):
        return _numbers(variables.value(value))
    op = value.owner.op
    kind = type(op.scalar_op if type(op).__name__ == "Elemwise" else op).__name__
    if kind in ("DimShuffle", "Alloc", "ViewOp", "Cast", "Identity"):
        return _expression(value.owner.inputs[0], variables, outermost)
    operands = [_expression(source, variables, kind not in _SYMBOLS) for source in value.owner.inputs]
    if kind not in _SYMBOLS:
        return f"{kind.lower()}({', '.join(operands)})"
    text = f" {_SYMBOLS[kind]} ".join(operands)
    return text if outermost else f"({text})"


def _numbers(value: Any) -> str:
    flat = np.ravel(value)
    if flat.size and np.all(flat == flat[0]):
        return f"{flat[0]:.6g}"
    shown = [f"{number:.6g}" for number in flat[:_VALUES_SHOWN]]
    return f"[{', '.join([*shown, '...'] if flat.size > _VALUES_SHOWN else shown)}]"
