"""The command line."""

from .interrupts import stopping_on_interrupt

__all__ = ["main"]


def main() -> None:
    with stopping_on_interrupt():
        from . import commands

        commands.main()
