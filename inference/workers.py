"""Run tasks in other processes."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import Any

import joblib

from ..data.errors import FitError


def in_processes[T](task: Callable[..., T], arguments: Sequence[Any], processes: int, advice: str) -> Iterator[T]:
    """The task's result for each tuple of arguments, as they finish. `advice` is for when a process dies."""
    pool = joblib.Parallel(processes, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    try:
        with _children_ignoring_interrupts():
            results = pool(joblib.delayed(task)(*each) for each in arguments)
        yield from results
    except BrokenExecutor as error:
        raise FitError(f"A worker process died, most likely for want of memory. {advice}") from error


@contextmanager
def _children_ignoring_interrupts() -> Iterator[None]:
    """Ctrl-C reaches every process of the terminal. Those started here inherit ignoring it, and joblib ends them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
