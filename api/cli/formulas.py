"""Formulas from the command line, and the priors and conditions that refer to their terms."""

from collections.abc import Mapping, Sequence
from typing import Any

from lifezoo.data.causes import label_key
from lifezoo.data.errors import UsageError
from lifezoo.data.lifedata import LifeData
from lifezoo.inference.results.conditions import Conditions
from lifezoo.models.formulas.columns import quoted
from lifezoo.models.formulas.design import Design, learn
from lifezoo.reports.settings import check_few


def read_formulas(texts: Sequence[str], parameters: list[str], data: LifeData) -> dict[str, Design]:
    """By parameter, from texts such as `scale ~ arrhenius(celsius)`."""
    designs = {}
    for text in texts:
        name, tilde, terms = (part.strip() for part in text.partition("~"))
        if not tilde or name not in parameters:
            raise UsageError(
                f'--formula {text!r}: write "PARAMETER ~ TERMS", where the model has the parameters {parameters}.'
            )
        if name in designs:
            raise UsageError(f"--formula gives {name} twice. Join the terms with +.")
        designs[name] = learn(f"~ {terms}", data)[0]
    return designs


def with_column(column: str, life: str | None, designs: Mapping[str, Design], data: LifeData) -> dict[str, Design]:
    """The formula of `life` with this column as a category; nothing if life depends on it already.

    A formula on the shape alone would leave every level the same scale, which is the very thing in question.
    """
    of_life = (design for parameter, design in designs.items() if parameter not in ("shape", "sigma"))
    used = (name for design in of_life for name in [*design.variables, *design.groups])
    if label_key(column) in map(label_key, used):
        return {}
    if life is None:
        raise UsageError(f'--versus needs a formula for this model. Add one, as in --formula "PARAMETER ~ {column}".')
    others = f"{designs[life].text} +" if life in designs else "~"
    return {life: learn(f"{others} C({quoted(column)})", data)[0]}


def owner_of(term: str, designs: Mapping[str, Design]) -> str | None:
    """The parameter whose formula has this coefficient, term or group, if any does."""
    for name in designs:
        if term.startswith(f"{name}_coef["):
            return name
    owners = [name for name, design in designs.items() if design.find(term) or _is_group(term, name, design)]
    if len(owners) > 1:
        example = f"{owners[0]}_coef[{term}]" if designs[owners[0]].find(term) else f"{owners[0]}_GROUP_sd"
        raise UsageError(f"--prior: the formulas for {' and '.join(owners)} each have {term}. Name it as {example}.")
    return owners[0] if owners else None


def prior_names(designs: Mapping[str, Design]) -> list[str]:
    names = [f"{name}_coef[{term}]" for name, design in designs.items() for term in design.terms]
    return names + [f"{name}_{group}_sd" for name, design in designs.items() for group in design.groups]


def check_conditions(at: Mapping[str, Any], designs: Mapping[str, Design], versus: str | None) -> None:
    """Raises what `fit.at` would, without waiting for the fit. The column `versus` may be left out."""
    if not designs:
        raise UsageError('--at needs a regression. Add one, as in --formula "scale ~ arrhenius(celsius)".')
    if versus and label_key(versus) not in map(label_key, at):
        tested = {name: values[0] for design in designs.values() for name, values in design.variables.items()}
        at = {name: value for name, value in tested.items() if label_key(name) == label_key(versus)} | dict(at)
    needed = list(dict.fromkeys(name for design in designs.values() for name in design.variables))
    groups = [name for design in designs.values() for name in design.groups]
    conditions = Conditions.parse(at, {}, dict.fromkeys([*needed, *groups], 0), needed)
    check_few(conditions.rows)
    for design in designs.values():
        design.matrix(conditions.columns, conditions.rows)


def _is_group(term: str, name: str, design: Design) -> bool:
    forms = ("{}", "{}_sd", "1|{}", "(1|{})", f"{name}_{{}}_sd")
    return any(label_key(term) == label_key(form.format(group)) for group in design.groups for form in forms)
