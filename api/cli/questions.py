"""The flags that ask something of a fit. They are checked before the fit, which may take minutes."""

import csv
import math
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from lifezoo.data.errors import UsageError

from .flags import with_flags

_FLAGS: dict[str, tuple[Any, str]] = {
    "at": (list[str], "Conditions of use, such as celsius=40 or celsius=40,60. Repeatable."),
    "survival": (list[float], "Print the probability of surviving to this age. Repeatable."),
    "forecast": (list[float], "Print how many units will fail within this much more time. Repeatable."),
    "shipments": (str, "New units for --forecast: 1200,900 for now and each later period, or 0:1200,30:900 by time."),
    "plan_age": (float, "Plan a test that shows --plan-reliability at this age."),
    "plan_reliability": (float, "The fraction that must survive to --plan-age, such as 0.97."),
    "plan_confidence": (float, "The probability that the test must give the claim; 0.9 by default."),
    "plan_duration": (float, "How long each unit is run; --plan-age by default."),
    "plan_failures": (int, "How many units may fail in the test; 0 by default."),
}


def takes_questions(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command these flags, which it receives together as `asked`: the fields of `Questions`."""
    flags = {name: Annotated[kind | None, Option(help=text)] for name, (kind, text) in _FLAGS.items()}
    return with_flags("asked", flags, _read, command)


def _read(flags: dict[str, Any]) -> dict[str, Any]:
    if flags["shipments"] is not None and not flags["forecast"]:
        raise UsageError("--shipments adds units to a forecast. Give its length too, as in --forecast 12.")
    return {
        "at": _conditions(flags["at"] or []) or None,
        "ages": _times("--survival", flags["survival"] or []),
        "horizons": _times("--forecast", flags["forecast"] or []),
        "shipments": None if flags["shipments"] is None else _shipments(flags["shipments"]),
        "plan": _plan(
            {k.removeprefix("plan_"): v for k, v in flags.items() if k.startswith("plan_") and v is not None}
        ),
    }


def _conditions(texts: list[str]) -> dict[str, Any]:
    """Values stay text: only the formula knows whether 007 is a number or a lot."""
    found: dict[str, list[str]] = {}
    for text in texts:
        name, _, listed = text.partition("=")
        values = [value.strip() for value in next(csv.reader([" ".join(listed.split())], skipinitialspace=True), [])]
        if not (name.strip() and values and all(values)):
            raise UsageError(f"--at {text!r}: write COLUMN=VALUE, such as celsius=40, or celsius=40,60 for two.")
        found.setdefault(name.strip(), []).extend(values)
    return {name: values if len(values) > 1 else values[0] for name, values in found.items()}


def _times(flag: str, times: list[float]) -> list[float]:
    if not all(0 <= time < math.inf for time in times):
        raise UsageError(f"{flag} takes a finite time of 0 or more, in the data's own unit.")
    return sorted(set(times))


def _shipments(text: str) -> dict[float, int]:
    found: dict[float, int] = {}
    try:
        items = [item.rpartition(":") for item in text.split(",")]
        for period, (time, colon, units) in enumerate(items):
            delay = float(time) if colon else period
            if not (0 <= delay < math.inf and 0 <= int(units) < 2**53) or colon != items[0][1]:
                raise ValueError
            found[delay] = found.get(delay, 0) + int(units)
        if not any(found.values()):
            raise ValueError
    except ValueError:
        raise UsageError(
            f"--shipments {text!r}: write whole numbers of units, as 1200,900 for now and each later period, or as "
            "0:1200,30:900 by the time from now."
        ) from None
    return found


def _plan(given: dict[str, Any]) -> dict[str, Any] | None:
    if given and not {"age", "reliability"} <= set(given):
        raise UsageError("A test plan needs its claim. Give both --plan-age and --plan-reliability.")
    for name, value in given.items():
        if name in ("reliability", "confidence") and not 0 < value < 1:
            raise UsageError(f"--plan-{name} must be a fraction between 0 and 1, such as 0.9, not {value:g}.")
        if name in ("age", "duration") and not 0 < value < math.inf:
            raise UsageError(f"--plan-{name} must be a finite time above 0, not {value:g}.")
        if value < 0:
            raise UsageError(f"--plan-{name} must be 0 or more, not {value}.")
    return given or None
