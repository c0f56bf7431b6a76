"""The order of the rooms, the private interfaces, and the public names."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import lifezoo as lz

ROOT = Path(__file__).parents[1]
LAYERS = ("data", "losses", "models", "inference", "reports")
ROOMS = [
    "data",
    "losses",
    "models.arithmetic",
    "models.families",
    "models.arrays",
    "models.likelihood",
    "models.formulas",
    "models.parameters",
    "models",
    "inference",
    "inference.engine",
    "inference.search",
    "inference.results",
    "inference.methods",
    "inference.sampling",
    "inference.studies",
    "reports",
]
"""Each imports only from those before it."""
PRIVATE = ("nutpie", "llvmlite", "numba.extending", "numba.core", "pytensor.link")
SOURCES = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]


def imports(path):
    """Each imported name, with those of this package named from its root."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            yield from (".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names)


def module(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def room(name):
    return max((each for each in ROOMS if f"{name}.".startswith(f"{each}.")), key=len)


def test_a_room_imports_only_from_those_before_it():
    every = [(module(path), name) for path in SOURCES for name in imports(path)]
    ours = [pair for pair in every if pair[1].partition(".")[0] in (*LAYERS, "lifezoo")]
    assert len(ours) > 500
    assert [pair for pair in ours if ROOMS.index(room(pair[1])) > ROOMS.index(room(pair[0]))] == []


def test_no_modules_import_each_other():
    uses = {module(path): {*imports(path), *(name.rpartition(".")[0] for name in imports(path))} for path in SOURCES}
    graphlib.TopologicalSorter(uses).prepare()
    assert "models.formulas.design" in uses["models.formulas.records"]


def test_only_one_file_touches_the_warning_filters():
    assert [module(path) for path in SOURCES if "catch_warnings" in path.read_text()] == ["data.threads"]


def test_no_two_types_share_a_name():
    names = [name for path in SOURCES for name in re.findall(r"^(?:class|type) ([A-Z]\w+)", path.read_text(), re.M)]
    assert sorted(name for name in set(names) if names.count(name) > 1) == []


def test_data_and_losses_know_nothing_of_pymc():
    names = {name for path in SOURCES if room(module(path)) in ("data", "losses") for name in imports(path)}
    assert not any(name.startswith(("pymc", "pytensor")) for name in names)


def test_private_interfaces_are_used_in_one_room():
    users = {module(path) for path in SOURCES if any(name.startswith(PRIVATE) for name in imports(path))}
    outside = {name for name in users if not name.startswith("inference.engine.machine_code.")}
    # It uses PyTensor's documented hook for new operations, and works without it.
    assert outside == {"models.arithmetic.incomplete_gamma"}


@pytest.mark.parametrize("name", lz.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(lz, name).__doc__
    assert f"lz.{name}" in (ROOT / "docs" / "api.md").read_text()


def public_functions():
    spaces = {"lz": lz, "lz.models": lz.models, "lz.plots": lz.plots, "lz.losses": lz.losses}
    found = {f"{prefix}.{name}": getattr(space, name) for prefix, space in spaces.items() for name in space.__all__}
    listed = re.search(r"\| \[Priors\].*", (ROOT / "docs" / "api.md").read_text())[0]
    found |= {f"lz.elicit.{name}": each for name, each in vars(lz.elicit).items() if re.search(rf"\b{name}`", listed)}
    members = (ROOT / "docs" / "api.md").read_text().partition("## `lz.Fit`")[2].partition("\n## ")[0]
    found |= {f"Fit.{name}": getattr(lz.Fit, name, None) for name in re.findall(r"`(\w+)[`(]", members)}
    return {name: each for name, each in found.items() if inspect.isfunction(each)}


@pytest.mark.parametrize(("name", "function"), public_functions().items())
def test_every_public_function_describes_its_parameters_and_has_an_example(name, function):
    text = inspect.getdoc(function)
    described = text.partition("Parameters\n----------\n")[2]
    headings = set(re.findall(r"\w+", " ".join(line for line in described.splitlines() if not line.startswith(" "))))
    assert set(inspect.signature(function).parameters) - {"self"} <= headings
    assert ">>> " in text


def test_every_package_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = [path.parent.relative_to(ROOT) for path in SOURCES]
    assert set(listed) == {"lifezoo", "lifezoo.cli", *(".".join(["lifezoo", *folder.parts]) for folder in folders)}


def test_listing_the_zoo_imports_no_pymc_and_misses_no_model():
    script = "import sys; from lifezoo.cli.catalogue import catalogue; print(*catalogue(), 'pymc' in sys.modules)"
    listed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert listed.split() == [*sorted(lz.models.ZOO), "False"]
