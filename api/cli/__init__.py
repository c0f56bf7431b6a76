"""The command line."""

import atexit
import gc

from .interrupts import stopping_on_interrupt

__all__ = ["main"]

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main() -> None:
    # Imports make a million objects and no garbage. Looking for it, then and at the exit, is a fifth of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    with stopping_on_interrupt():
        from . import commands

        commands.main()
