"""One line that says what long work is doing, in a terminal or a notebook. Short work shows nothing."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from rich.console import Console

_QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_UPDATES = 0.5

_steps: ContextVar[list[str] | None] = ContextVar("steps", default=None)


def is_shown() -> bool:
    return _steps.get() is not None


def bar(done: int, total: int) -> str:
    return f"[{'#' * (20 * done // total):-<20}] {done:,} of {total:,}"


@contextmanager
def doing(step: str) -> Iterator[Callable[[str], None]]:
    """Names a step within the work. Yields a function, safe in any thread, that adds a detail to it."""
    steps = _steps.get()
    steps = [] if steps is None else steps
    depth = len(steps)
    steps.append(step)

    def detail(text: str) -> None:
        steps[depth : depth + 1] = [f"{step}, {text}"] if len(steps) > depth else []

    try:
        yield detail
    finally:
        del steps[depth:]


@contextmanager
def showing_progress(wanted: bool = True) -> Iterator[None]:
    """Shows the steps of the work within, unless some outer work already does."""
    console = Console(stderr=True)
    if not wanted or _steps.get() is not None or not (console.is_jupyter or console.is_terminal):
        yield
        return
    steps: list[str] = []
    show = _NotebookLine() if console.is_jupyter else _terminal_line
    finished, token = threading.Event(), _steps.set(steps)
    watcher = threading.Thread(target=_watch, args=(steps, show, finished), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
        _steps.reset(token)


def _watch(steps: list[str], show: Callable[[str], None], finished: threading.Event) -> None:
    began = time.monotonic()
    if finished.wait(_QUIET_SECONDS):
        return
    while not finished.is_set():
        show(f"lifezoo: {': '.join(steps) or 'working'} ({time.monotonic() - began:.0f} s)")
        finished.wait(_SECONDS_BETWEEN_UPDATES)
    show("")


def _terminal_line(text: str) -> None:
    sys.stderr.write(f"\r\x1b[K{text[: shutil.get_terminal_size().columns - 1]}")
    sys.stderr.flush()


class _NotebookLine:
    def __init__(self) -> None:
        self._handle: Any = None

    def __call__(self, text: str) -> None:
        from IPython.display import display

        if self._handle is None:
            self._handle = display({"text/plain": text}, raw=True, display_id=True)
        else:
            self._handle.update({"text/plain": text}, raw=True)
