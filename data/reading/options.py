"""The reader's options, and how messages spell them."""

import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import DataError

NO_COLUMN = "none"
"""In place of a column's name: the file has no such column, whatever its headers suggest."""


@dataclass(frozen=True)
class Options:
    names: dict[str, str]
    """The columns that the user named, by role. Under `as_of` it may be a date instead, and `runout` is a time."""
    failed: Any = None
    dayfirst: bool | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    exact: bool = False
    warranty: bool = False
    """Whether the table must be a warranty table."""
    length: float | None = None
    """The warranty's length in periods: infinite if it has no end, and `None` if the user did not say."""

    def declines(self, role: str) -> bool:
        """Whether the user said that no column has the role."""
        return role in self.names and self.names[role].strip().lower() in (NO_COLUMN, "")

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f"The decimal mark is {option('decimal', '.')} or {option('decimal', ',')}.")
        if "runout" in self.names and not (self.declines("runout") or 0 < _number(self.names["runout"]) < math.inf):
            raise DataError(
                f"runout is the time at which the test stopped, a number above 0 as in {option('runout', 5000000)}, "
                f"not {self.names['runout']!r}."
            )
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise DataError(f"The delimiter is one character or 'tab', as in {option('delimiter', ';')}.")


def option(name: str, value: Any = None) -> str:
    """An option as Python and the command line spell it: `failed=1 (--failed 1)`."""
    return f"{name}=... ({_flag(name)} ...)" if value is None else spelled({name: value})


def spelled(options: Mapping[str, Any]) -> str:
    """Options to give together: `status='cens', failed=1 (--status cens --failed 1)`."""
    python = [
        f"{name}={value}" if _is_plain_number(name, str(value)) else f"{name}={value!r}"
        for name, value in options.items()
    ]
    flags = [f"{_flag(name)} {shlex.quote(str(value))}" for name, value in options.items()]
    return f"{', '.join(python)} ({' '.join(flags)})"


def _is_plain_number(name: str, value: str) -> bool:
    return (name == "failed" and value.isdigit()) or (name == "runout" and value != NO_COLUMN)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def listed(values: Any, most: int = 8) -> str:
    """A few values for a message, quoted and cut short."""
    shown = [repr(text if len(text) <= 40 else text[:37] + "...") for text in map(str, values[:most])]
    return ", ".join(shown) + (", ..." if len(values) > most else "")


def parse_delimiter(value: Any) -> str | None:
    words = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    return None if value is None else words.get(str(value).lower(), str(value))


def parse_length(value: Any) -> float | None:
    if value is None:
        return None
    length = math.inf if str(value).strip().lower() == NO_COLUMN else _number(value)
    if not (length == math.inf or (length >= 1 and length.is_integer())):
        raise DataError(
            f"A warranty's length is a whole number of the table's periods, 1 or more, not {value!r}. "
            f"Give, say, {length_option(12)}. If it has no end, give {length_option(math.inf)}."
        )
    return length


def length_option(length: float) -> str:
    python = "math.inf" if length == math.inf else f"{length:g}"
    return f"warranty={python} (--warranty {length:g}; length={python} in read_warranty)"


def _number(value: Any) -> float:
    try:
        return float(str(value))
    except ValueError:
        return math.nan


def parse_dayfirst(value: Any) -> bool | None:
    words = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
    if value is not None and str(value).lower() not in words:
        raise DataError(f"dayfirst is True (--dayfirst) or False (--monthfirst), not {value!r}.")
    return words.get(str(value).lower())
