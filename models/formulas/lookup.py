"""Labels and terms, found from the ways in which users spell them."""

import re
from collections.abc import Callable

from ...data.causes import label_key


def find(name: str, labels: list[str], terms: dict[str, list[int]]) -> list[int]:
    """The columns of the one label or term that `name` spells, by the strictest reading that finds any."""
    known = [*terms.items(), *((label, [index]) for index, label in enumerate(labels))]
    readings: list[Callable[[str], object]] = [str, _unspaced, _uncased, _bare, _unordered]
    for reading in readings:
        found = {tuple(indices) for key, indices in known if reading(key) == reading(name)}
        if found:
            return list(found.pop()) if len(found) == 1 else []
    return []


def _unspaced(name: str) -> str:
    return "".join(name.split()).replace("`", "").replace("^", "**").replace("'", '"')


def _uncased(name: str) -> str:
    return label_key(re.sub(r"(?<=\[)[^][]*(?=\])", lambda level: label_key(level[0]), _unspaced(name)))


def _bare(name: str) -> str:
    """Without formulaic's "T.", and the wrappers that do not change what a factor is."""
    name = re.sub(r"(?<![^:])C\(([^,:]*?)(,[^:]*?)?\)(?=$|[:\[])", r"\1", _unspaced(name))
    name = re.sub(r"(?<![^:])I\(([^:]*)\)(?=$|:)", r"\1", name)
    return label_key(name).replace("[t.", "[")


def _unordered(name: str) -> list[str]:
    return sorted(_bare(name).split(":"))
