"""Flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import Any


def with_flags(
    argument: str, annotations: dict[str, Any], read: Callable[[dict[str, Any]], Any], command: Callable[..., None]
) -> Callable[..., None]:
    """Gives a command these flags. It receives what `read` makes of their values, as the one `argument`."""

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        command(**{argument: read({name: given.pop(name) for name in annotations})}, **given)

    own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != argument]
    keyword = inspect.Parameter.KEYWORD_ONLY
    own += [inspect.Parameter(name, keyword, default=None, annotation=each) for name, each in annotations.items()]
    wrapper.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return wrapper
