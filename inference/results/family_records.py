"""A family's form as JSON. Nothing in a file is ever run: families are looked up by name in a fixed list."""

from dataclasses import fields
from typing import Any

from ...data.errors import UsageError
from ...models import families as simple
from ...models.families import Family
from ...models.families.base import RANGES, Parameter
from ...models.families.combinators import (
    Combination,
    CompetingRisks,
    LimitedFailure,
    Mixture,
    SeparateGroups,
    Threshold,
)
from ...models.migdadi import ProportionalRisks
from ...models.sindhu import MixtureAsPublished

# Saved files hold these names, so they outlive any renaming of the classes.
_BUILT_IN: dict[str, type[Family]] = {
    "Exponential": simple.Exponential,
    "Weibull": simple.Weibull,
    "InverseWeibull": simple.InverseWeibull,
    "LogNormal": simple.LogNormal,
    "LogLogistic": simple.LogLogistic,
    "Gamma": simple.Gamma,
    "Bathtub": simple.Bathtub,
    "GeneralizedGamma": simple.GeneralizedGamma,
    "Gompertz": simple.Gompertz,
    "BirnbaumSaunders": simple.BirnbaumSaunders,
    "Threshold": Threshold,
    "CompetingRisks": CompetingRisks,
    "Mixture": Mixture,
    "LimitedFailure": LimitedFailure,
    "SeparateGroups": SeparateGroups,
    "ProportionalRisks": ProportionalRisks,
    "MixtureAsPublished": MixtureAsPublished,
}


def family_record(family: Family) -> dict[str, Any]:
    built_in = {kind: name for name, kind in _BUILT_IN.items()}.get(type(family))
    record: dict[str, Any] = {"kind": built_in or type(family).__name__, "built_in": bool(built_in)}
    if isinstance(family, Combination):
        parts = [[label, family_record(part)] for label, part in family.parts.items()]
        return record | {"proportions": list(family.proportions), "parts": parts}
    return record | {"parameters": [parameter.name for parameter in family.parameters()]}


def family_from_record(record: dict[str, Any], own: dict[str, type[Family]]) -> Family:
    """The form alone, with no values."""
    name = record["kind"]
    kind: Any = _BUILT_IN[name] if record["built_in"] else own.get(name) or _absent(name, record)
    family = object.__new__(kind)
    family.programs = {}
    if "parts" in record:
        family.proportions = dict.fromkeys(record["proportions"])
        family.parts = {label: family_from_record(part, own) for label, part in record["parts"]}
    elif hasattr(kind, "saved_parameters") or [field.name for field in fields(kind)] == record["parameters"]:
        family.__dict__.update(dict.fromkeys(record["parameters"]))
    else:
        raise UsageError(f"The saved {name} has the parameters {record['parameters']}. Pass the class that was fitted.")
    return family


def _absent(name: str, record: dict[str, Any]) -> type:
    """Stands in for a user's family, so that everything but its curves still opens."""

    def refuse(*_: Any) -> Any:
        raise UsageError(f"The curves need your family {name}. Open the file with lz.load(path, families=[{name}]).")

    def parameters(self: Any) -> list[Any]:
        return [Parameter(each, self.__dict__[each], RANGES["real"]) for each in self.saved_parameters]

    members: dict[str, Any] = dict.fromkeys(("log_hazard", "log_survival"), refuse)
    if "parts" in record:
        return type(name, (Combination,), members)
    return type(name, (Family,), members | {"saved_parameters": record["parameters"], "parameters": parameters})
