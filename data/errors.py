"""The errors and the warning that lifezoo raises."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

from .threads import exclusively

_ROOT = os.path.dirname(os.path.dirname(__file__))
_INNER_FILES = (
    *(os.path.join(_ROOT, folder, "") for folder in ("data", "losses", "models", "inference", "reports")),
    contextlib.__file__.removesuffix(".py"),
)


class LifezooError(Exception):
    """Base of every error that lifezoo raises on purpose."""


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
                warnings.warn(message, LifezooWarning, stacklevel=2, skip_file_prefixes=_INNER_FILES)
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
