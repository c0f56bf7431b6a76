"""Numba's cache on disk, where there is somewhere to put it."""

from collections.abc import Callable
from typing import Any


def compiled_by(compiler: Callable[..., Any], *arguments: Any, **options: Any) -> Callable[[Any], Any]:
    """A decorator such as `numba.njit(...)`, with `cache=True` unless the install and the home are both read-only."""

    def decorate(function: Any) -> Any:
        try:
            return compiler(*arguments, **options, cache=True)(function)
        except RuntimeError:
            return compiler(*arguments, **options)(function)

    return decorate
