"""The errors and the warning that lifezoo raises."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

from .threads import exclusively

_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_ROOT = os.path.dirname(os.path.dirname(__file__))
_INNER_FILES = (
    *(os.path.join(_ROOT, folder, "") for folder in ("data", "losses", "models", "inference", "reports")),
    contextlib.__file__.removesuffix(".py"),
)


def printable(text: str) -> str:
    """A label from a file could otherwise move the cursor or recolour the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda found: ascii(found[0])[1:-1], text)


class LifezooError(Exception):
    """Base of every error that lifezoo raises on purpose."""

    def __str__(self) -> str:
        return printable(super().__str__())


class DataError(LifezooError, ValueError):
    """The data are impossible, ambiguous or unreadable."""


class UsageError(LifezooError, ValueError):
    """An argument is not one that the call accepts."""


class FitError(LifezooError):
    """A method cannot give an answer for this model and these data."""


class LifezooWarning(UserWarning):
    """A result needs care."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(*messages: str) -> None:
    """Raise each message as a warning that points at the user's own line. Empty ones are skipped."""
    for message in dict.fromkeys(filter(None, messages)):
        if (collected := _collected.get()) is None:
            with exclusively():
                warnings.warn(printable(message), LifezooWarning, stacklevel=2, skip_file_prefixes=_INNER_FILES)
        elif message not in collected:
            collected.append(message)


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """For a call that is built on other calls: within it, `warn` adds to the list. No filter is touched."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
