"""The zoo's names, arguments and summaries, read from its source so that listing it does not import PyMC."""

import ast
import re
from collections import Counter
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from lifezoo.data.errors import UsageError


class Entry(NamedTuple):
    arguments: list[str]
    summary: str


def zoo_name(name: str) -> str:
    if (key := name.lower().replace("-", "_")) not in catalogue():
        raise UsageError(f"There is no model {name!r}. The zoo has: {', '.join(catalogue())}.")
    return key


@cache
def catalogue() -> dict[str, Entry]:
    """Every public function at the top of `lifezoo.models` that takes the data first, by name."""
    package = find_spec("lifezoo.models")
    assert package is not None and package.origin is not None
    entries = {}
    for path in Path(package.origin).parent.glob("*.py"):
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.FunctionDef) and _is_model(node):
                arguments = [argument.arg for argument in node.args.kwonlyargs]
                if node.args.kwarg:
                    arguments += _parameters_of_any_family(path.parent / "families")
                entries[node.name] = Entry(arguments, (ast.get_docstring(node) or "").splitlines()[0])
    return dict(sorted(entries.items()))


def _is_model(function: ast.FunctionDef) -> bool:
    return not function.name.startswith("_") and [argument.arg for argument in function.args.args] == ["data"]


def _parameters_of_any_family(folder: Path) -> list[str]:
    """The commonest first."""
    sources = (path.read_text("utf-8") for path in sorted(folder.glob("*.py")) if path.stem != "parameters")
    names = Counter(name for source in sources for name in re.findall(r"^    (\w+): Tensor$", source, re.MULTILINE))
    return [name for name, _ in names.most_common()]
