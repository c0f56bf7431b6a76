"""Zoo models from text, as the command line gives it. The text is parsed and never evaluated."""

import ast
import inspect
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from lifezoo.data.errors import UsageError
from lifezoo.data.lifedata import LifeData
from lifezoo.models import ZOO
from lifezoo.models.parameters import elicit
from lifezoo.models.parameters.formula import Formula
from lifezoo.models.standard import family_named

from .catalogue import catalogue, zoo_name
from .formulas import check_conditions, owner_of, prior_names, read_formulas, with_column

_OPTIONS = ("as_published", "causes", "design", "family")
_LIFE = re.compile(r"b(\d{1,2}(?:\.\d+)?)", re.IGNORECASE)
_INTERVAL = re.compile(r"(-?[\d.]*\d(?:e[+-]?\d+)?) *\.\. *(-?[\d.]+(?:e[+-]?\d+)?)", re.IGNORECASE)
_DISTRIBUTIONS = {
    name.lower(): getattr(pm, name)
    for name in pm.distributions.continuous.__all__
    if name not in ("Interpolated", "PolyaGamma")
}


def build_model(
    name: str,
    data: LifeData,
    priors: Sequence[str] = (),
    options: Sequence[str] = (),
    formulas: Sequence[str] = (),
    at: Mapping[str, Any] | None = None,
    versus: str | None = None,
    exposure: Any = None,
) -> pm.Model:
    """From priors such as `shape=Gamma(4, 2)`, options such as `design=separate`, and formulas.

    `at` is only checked against the formulas. The column `versus` joins the formula of life, if none has it.
    """
    key = zoo_name(name)
    accepted = catalogue()[key].arguments
    parameters = [each for each in accepted if each not in _OPTIONS]
    given: dict[str, Any] = {}
    allowed = [each for each in accepted if each in _OPTIONS]
    for argument, value in _assignments("--option", options).items():
        if argument not in allowed:
            raise _unknown_name("--option", argument, key, allowed)
        given[argument] = _parse_option(argument, value)
    designs = read_formulas(formulas, parameters, data)
    if versus:
        designs |= with_column(versus, _scale_of(given, parameters), designs, data)
    by_term: dict[str, dict[str, Any]] = {parameter: {} for parameter in designs}
    allowed = [each for each in parameters if each not in designs]
    for argument, value in (assigned := _assignments("--prior", priors)).items():
        if argument in allowed:
            given[argument] = parse_prior(argument, value)
        elif (life := _LIFE.fullmatch(argument)) and (scale := _scale_of(given, allowed)):
            if scale in given or scale in assigned:
                raise UsageError(f"--prior {argument} takes the place of a prior on {scale}. Give only one of them.")
            given[scale] = elicit.life(float(life[1]) / 100, parse_prior(argument, value))
        elif owner := owner_of(argument, designs):
            by_term[owner][argument] = parse_prior(argument, value)
        else:
            raise _unknown_name("--prior", argument, key, allowed + prior_names(designs))
    if at:
        check_conditions(at, designs, versus)
    of_life = [parameter for parameter in designs if parameter.endswith(("scale", "mu", "rate"))]
    if exposure and not of_life:
        raise UsageError('--exposure needs a formula of life, as in --formula "scale ~ arrhenius(celsius)".')
    for parameter, design in designs.items():
        given[parameter] = Formula(design.text, by_term[parameter], exposure if parameter in of_life else None)
    return ZOO[key](data, **given)


def _scale_of(options: Mapping[str, Any], parameters: list[str]) -> str | None:
    """The parameter whose place a prior on a life takes."""
    if "family" in options:
        return "mu" if "mu" in family_named(options["family"]).parameter_names() else "scale"
    return next((name for name in ("scale", "mu") if name in parameters), None)


def _assignments(flag: str, texts: Sequence[str]) -> dict[str, str]:
    found = {}
    for text in texts:
        name, value = _split_prior(text) if flag == "--prior" else text.partition("=")[::2]
        if not (name.strip() and value.strip()):
            raise UsageError(f"{flag} {text!r}: write NAME=VALUE.")
        if name.strip() in found:
            raise UsageError(f"{flag} gives {name.strip()} twice. Keep one.")
        found[name.strip()] = value.strip()
    return found


def _split_prior(text: str) -> tuple[str, str]:
    """At the last = outside brackets. A term may hold one, as `arrhenius(t, unit="K")` does, and so may a prior."""
    depth = 0
    for place in reversed(range(len(text))):
        depth += (text[place] in ")]") - (text[place] in "([")
        if text[place] == "=" and depth == 0:
            return text[:place], text[place + 1 :]
    # The brackets do not match, which the prior's own parser will say.
    return text.partition("=")[::2]


def _unknown_name(flag: str, name: str, model: str, allowed: list[str]) -> UsageError:
    names = f"the names {allowed}" if allowed else "no such names"
    return UsageError(f"{flag} {name!r}: write NAME=VALUE, where {model} has {names}.")


def parse_prior(name: str, text: str) -> Any:
    """A `.dist()`, or numbers that fix the parameter."""
    try:
        if ends := _INTERVAL.fullmatch(text):
            return elicit.between(float(ends[1]), float(ends[2]))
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
            f"Cannot read the prior {text!r} of {name}: {reason}. Write a number, a 95% range such as 1..5, or a "
            f'distribution with plain numbers such as "{name}=Gamma(4, 2)".'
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
