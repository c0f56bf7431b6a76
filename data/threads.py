"""Keep calls in several threads from corrupting the settings that the whole process shares.

PyMC, PyTensor, pandas and ArviZ change warning filters and PyTensor's flags, and then put back what they found. Two
threads that interleave put back each other's changes for good. So lifezoo's calls take turns, except while NUTS runs.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_this_thread = threading.local()


@contextmanager
def exclusively() -> Iterator[None]:
    """Waits until no other thread is in such a block. Blocks may nest, and it also serves as a decorator."""
    if getattr(_this_thread, "has_lock", False):
        yield
        return
    try:
        _this_thread.has_lock = _lock.acquire()
        yield
    finally:
        _release()


@contextmanager
def letting_others_run() -> Iterator[None]:
    """Within `exclusively`, for a long wait during which no shared setting is changed."""
    had_lock = _release()
    try:
        yield
    finally:
        _this_thread.has_lock = had_lock and _lock.acquire()


def _release() -> bool:
    if had_lock := vars(_this_thread).pop("has_lock", False):
        _lock.release()
    return had_lock


@contextmanager
def quietly(category: type[Warning] = Warning) -> Iterator[None]:
    """Silences another library's warnings about something that lifezoo checks by itself."""
    with exclusively(), warnings.catch_warnings(action="ignore", category=category):
        yield
