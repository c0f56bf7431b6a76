"""The examples in the docstrings give what they show."""

import doctest
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest

import lifezoo as lz
from lifezoo.data.reading import read_warranty


@pytest.mark.parametrize(
    "name", ["constructors", "datasets", "lifedata", "provenance", "reading", "schemes", "warranty"]
)
def test_examples(name):
    names = ["LifeData", "read", "dataset", "TypeI", "TypeII", "DoublyTypeII", "ProgressiveTypeII", "Grouped"]
    public = SimpleNamespace(
        read_warranty=read_warranty, **{n: getattr(lz, n) for n in [*names, "LeftCensored", "read_repairs"]}
    )
    result = doctest.testmod(import_module(f"lifezoo.data.{name}"), globs={"lz": public, "np": np})
    assert result.attempted
    assert not result.failed
