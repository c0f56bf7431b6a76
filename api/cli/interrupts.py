"""Ctrl-C ends the command with one line and status 130, wherever it lands."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STATUS = 130
_SECONDS_TO_RETRY = 0.05


@contextmanager
def stopping_on_interrupt() -> Iterator[None]:
    """Libraries turn the interrupt into errors of their own, so what counts is that the signal came."""
    came = threading.Event()

    def interrupt(*_: Any) -> None:
        came.set()
        raise KeyboardInterrupt

    def retry(lost: Any) -> None:
        # Python drops an exception in a callback or a finaliser, as compiling has many of.
        if isinstance(lost.exc_value, KeyboardInterrupt):
            timer = threading.Timer(_SECONDS_TO_RETRY, _thread.interrupt_main)
            timer.daemon = True
            timer.start()
        elif not came.is_set():
            report(lost)

    before, report = signal.getsignal(signal.SIGINT), sys.unraisablehook
    if before is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = retry
    try:
        yield
    finally:
        if came.is_set():
            # A second Ctrl-C, while Python winds up, ends the process at once and without a traceback.
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            print("Interrupted.", file=sys.stderr)
            sys.exit(_STATUS)
        signal.signal(signal.SIGINT, before)
        sys.unraisablehook = report
