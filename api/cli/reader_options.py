"""Each option of `lz.read` as a flag."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

import lifezoo as lz

from .flags import with_flags

_READER_HELP = {
    "time": "The column of ages.",
    "status": 'The column that says failed or running; "none" if every unit failed.',
    "failed": "The status values that mean failed, such as 1 or F.",
    "runout": "The limit at which a test stopped: times at or above it are still running.",
    "lower": "The column of intervals' lower ends.",
    "upper": "The column of intervals' upper ends.",
    "count": "The column of numbers of units.",
    "entry": "The column of ages at which watching began.",
    "truncated_at": "The column of ages by which a unit had to fail to be recorded.",
    "inspected": "The column of numbers of units looked at once.",
    "failures": "The column of numbers of failed units, beside --inspected or --suspensions.",
    "passed": "The column of numbers of units looked at once and found working.",
    "suspensions": "The column of numbers of working units taken off.",
    "suspension_time": "The column of running units' ages, where --time lists only failures.",
    "shipped": "A warranty table's column of units shipped.",
    "warranty": "A warranty's length in the table's periods; inf if it has no end.",
    "cause": 'The column of causes; "none" to ignore them.',
    "unit": 'The column that labels units with several rows; "none" if each row is another unit.',
    "removed": 'The column of flags for units that left service without failing; "none" if no unit did.',
    "start": "The column of in-service dates.",
    "end": "The column of failure or removal dates.",
    "as_of": "The date of the extract, or its column.",
    "profiles": "For a step-stress test: a second file, of the stress profiles that the units followed.",
    "sheet": "A workbook's sheet, by name or position.",
    "encoding": "The text's encoding, such as cp1252.",
    "delimiter": 'The separator, such as ";" or tab.',
    "decimal": 'The decimal mark, "." or ",".',
}


def reads_a_file(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the options of `lz.read`, which it receives together as `reader`."""
    kinds: dict[str, Any] = {name: Annotated[str | None, Option(help=text)] for name, text in _READER_HELP.items()}
    kinds["dayfirst"] = Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")]
    exact = Option("--exact", help="Date each warranty return at the very end of its period, and not somewhere in it.")
    kinds["exact"] = Annotated[bool | None, exact]
    gaps = Option("--gaps/--ages", help="For repairs: whether the times are those between failures, or ages.")
    kinds["gaps"] = Annotated[bool | None, gaps]
    return with_flags("reader", kinds, dict, command)


def read_file(file: str, options: dict[str, Any], of_repairs: bool) -> "lz.LifeData":
    read: Callable[..., lz.LifeData] = lz.read_repairs if of_repairs else lz.read
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - inspect.signature(read).parameters.keys():
        kind = "units that fail once, not for repairs" if of_repairs else "repairs: give --model repairable"
        raise lz.UsageError(f"--{name.replace('_', '-')} is for {kind}.")
    return read(file, **given)
