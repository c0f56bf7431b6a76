"""Zoo models from text, as the command line gives it. The text is parsed and never evaluated."""

import ast
import inspect
from collections.abc import Sequence
from typing import Any

import pymc as pm

from lifezoo.data.errors import UsageError
from lifezoo.data.lifedata import LifeData
from lifezoo.models import ZOO

from .catalogue import catalogue

_OPTIONS = ("as_published", "causes", "design", "family")
_DISTRIBUTIONS = {
    name.lower(): getattr(pm, name)
    for name in pm.distributions.continuous.__all__
    if name not in ("Interpolated", "PolyaGamma")
}


def zoo_name(name: str) -> str:
    if (key := name.lower().replace("-", "_")) not in ZOO:
        raise UsageError(f"There is no model {name!r}. The zoo has: {', '.join(ZOO)}.")
    return key


def build_model(name: str, data: LifeData, priors: Sequence[str] = (), options: Sequence[str] = ()) -> pm.Model:
    """From priors such as `shape=Gamma(4, 2)` or `shape=2`, and options such as `design=separate`."""
    key = zoo_name(name)
    accepted = catalogue()[key].arguments
    given: dict[str, Any] = {}
    for flag, texts, parse in (("--prior", priors, parse_prior), ("--option", options, _parse_option)):
        allowed = [each for each in accepted if (each in _OPTIONS) == (flag == "--option")]
        names = f"the names {allowed}" if allowed else "no such names"
        for text in texts:
            argument, equals, value = (part.strip() for part in text.partition("="))
            if not equals or argument not in allowed:
                raise UsageError(f"{flag} {text!r}: write NAME=VALUE, where {key} has {names}.")
            if argument in given:
                raise UsageError(f"{flag} gives {argument} twice. Keep one.")
            given[argument] = parse(argument, value)
    return ZOO[key](data, **given)


def parse_prior(name: str, text: str) -> Any:
    """A `.dist()`, or numbers that fix the parameter."""
    try:
        tree = ast.parse(text, mode="eval").body
        if not isinstance(tree, ast.Call):
            return _numbers(tree)
        kind = ast.unparse(tree.func).removeprefix("pm.").removesuffix(".dist")
        if kind.lower() not in _DISTRIBUTIONS:
            raise ValueError(f"{kind} is not one of PyMC's continuous distributions")
        make = _DISTRIBUTIONS[kind.lower()].dist
        keywords = {str(keyword.arg): _numbers(keyword.value) for keyword in tree.keywords}
        known = [p.name for p in inspect.signature(make).parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
        if unknown := set(keywords) - set(known):
            raise ValueError(f"{kind} takes {known}, not {sorted(unknown)}")
        return make(*map(_numbers, tree.args), **keywords)
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError, MemoryError) as error:
        reason = "it is not PyMC's notation" if isinstance(error, SyntaxError) else error
        raise UsageError(
            f"Cannot read the prior {text!r} of {name}: {reason}. Write a number, or a distribution with plain numbers "
            f'such as "{name}=Gamma(4, 2)".'
        ) from None


def _numbers(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=ast.Constant()):
            return _numbers(node.operand) * (-1 if isinstance(node.op, ast.USub) else 1)
        case ast.List() | ast.Tuple():
            return [_numbers(item) for item in node.elts]
    raise ValueError(f"{ast.unparse(node)} is not a plain number")


def _parse_option(name: str, text: str) -> Any:
    if name == "as_published":
        if text.lower() not in ("true", "false"):
            raise UsageError(f"as_published must be true or false, not {text!r}.")
        return text.lower() == "true"
    return text.split(",") if name == "causes" else text
