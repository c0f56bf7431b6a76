"""A family's form as JSON. Nothing in a file is ever run: families are looked up by name."""

from collections import Counter
from typing import Any

from ...data.errors import UsageError
from ...models.families.base import BUILT_IN, Family
from ...models.families.combinators import Combination


def family_record(family: Family) -> dict[str, Any]:
    record: dict[str, Any] = {"kind": type(family).__name__, "built_in": type(family) in BUILT_IN.values()}
    if isinstance(family, Combination):
        parts = [[label, family_record(part)] for label, part in family.parts.items()]
        return record | {"proportions": list(family.proportions), "parts": parts}
    settings = {name: getattr(family, name) for name in family.settings}
    return record | {"parameters": [parameter.name for parameter in family.parameters()], "settings": settings}


def family_from_record(record: dict[str, Any], own: dict[str, type[Family]]) -> Family:
    """The form alone, with no values."""
    name = record["kind"]
    kind: Any = BUILT_IN[name] if record["built_in"] else own.get(name) or _absent(name, record)
    family = object.__new__(kind)
    family.programs = {}
    if "parts" in record:
        family.proportions = dict.fromkeys(record["proportions"])
        family.parts = {label: family_from_record(part, own) for label, part in record["parts"]}
        return family
    lengths, settings = _lengths(record), record.get("settings", {})
    if list(lengths) != kind.parameter_names() or set(settings) != set(kind.settings):
        raise UsageError(f"The saved {name} has the parameters {record['parameters']}. Pass the class that was fitted.")
    vars(family).update({key: (None,) * length if key in kind.vectors else None for key, length in lengths.items()})
    vars(family).update({key: tuple(value) if isinstance(value, list) else value for key, value in settings.items()})
    return family


def _lengths(record: dict[str, Any]) -> Counter[str]:
    """A vector's elements are listed as name[0], name[1] and so on."""
    return Counter(label.partition("[")[0] for label in record["parameters"])


def _absent(name: str, record: dict[str, Any]) -> type:
    """Takes the place of a user's family, so that everything but its curves still opens."""

    def refuse(*_: Any) -> Any:
        raise UsageError(f"The curves need your family {name}. Open the file with lz.load(path, families=[{name}]).")

    members: dict[str, Any] = dict.fromkeys(("log_hazard", "log_survival"), refuse)
    if "parts" in record:
        return type(name, (Combination,), members)
    names = list(_lengths(record))
    members |= {"parameter_names": classmethod(lambda _: names), "ranges": dict.fromkeys(names, "real")}
    vectors = tuple(each for each in names if each not in record["parameters"])
    return type(name, (Family,), members | {"vectors": vectors, "settings": tuple(record.get("settings", ()))})
