"""The flags that ask something of a fit. They are checked before the fit, which may take minutes."""

import csv
import math
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from lifezoo.data.errors import UsageError
from lifezoo.reports.questions import Questions

from .flags import with_flags

_OF_ANY_MODEL: dict[str, tuple[Any, str]] = {
    "life": (list[float], "The age by which this percentage has failed: 1 for B1 life. Repeatable."),
    "survival": (list[float], "The probability of surviving to this age. Repeatable."),
    "hazard": (list[float], "The failure rate at this age. Repeatable."),
    "forecast": (list[float], "How many units will fail within this much more time. Repeatable."),
    "shipments": (str, "New units for --forecast: 1200,900 for now and each later period, or 0:1200,30:900 by time."),
    "prob": (float, "The probability of the intervals and bounds; 0.95 by default."),
    "time_unit": (
        str,
        "What to call the data's unit of time, if the column's header does not say. It converts nothing.",
    ),
    "hpd": (bool, "Show the shortest (HPD) intervals, and not those with equal tails."),
}
_OF_ONE_MODEL: dict[str, tuple[Any, str]] = {
    "cost": (float, "The cost of each failure or return in --forecast."),
    "at": (list[str], "Conditions of use, such as celsius=40 or celsius=40,60. Repeatable."),
    "along": (str, "A file of the conditions that a unit will meet: a row for each step, with its start or duration."),
    "repeat": (float, "The length of the cycle, if the profile of --along repeats."),
    "mcf": (list[float], "For repairs: the mean number for a system by this age. Repeatable."),
    "versus": (str, "Compare the suppliers or designs in this column: the chance that one outlasts another."),
    "without": (list[str], "Answer as if this failure mode were designed out. Repeatable."),
    "replace": (
        str,
        "PLANNED:FAILURE, the costs of replacing before and after a failure: the best age to replace or overhaul.",
    ),
    "plan_age": (float, "Plan a test that shows --plan-reliability at this age."),
    "plan_reliability": (float, "The fraction that must survive to --plan-age, such as 0.97."),
    "plan_confidence": (float, "The probability that the test must give the claim; 0.9 by default."),
    "plan_duration": (float, "How long each unit is run; --plan-age by default."),
    "plan_failures": (int, "How many units may fail in the test; 0 by default."),
    "loss": (list[str], "Bayes estimates under squared, klf, melf, gq:ALPHA, entropy:P or linex:R loss. Repeatable."),
    "mle": (bool, "Give the classical (maximum likelihood) estimate and bounds too."),
    "flexible": (
        bool,
        "Whether to give the flexible model's interval beyond the data, and where the model is in doubt.",
    ),
}
_SWITCHES = {"hpd": "--hpd", "mle": "--mle", "flexible": "--flexible/--no-flexible"}


def takes_questions(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command these flags, which it receives together as `questions`."""
    return _taking(_OF_ANY_MODEL | _OF_ONE_MODEL, command)


def takes_questions_of_any_model(command: Callable[..., None]) -> Callable[..., None]:
    return _taking(_OF_ANY_MODEL, command)


def _taking(flags: dict[str, tuple[Any, str]], command: Callable[..., None]) -> Callable[..., None]:
    options = {
        name: Annotated[kind | None, Option(*[_SWITCHES[name]] if name in _SWITCHES else [], help=text)]
        for name, (kind, text) in flags.items()
    }
    return with_flags("questions", options, _read, command)


def _read(flags: dict[str, Any]) -> Questions:
    if losses := flags.pop("loss", None):
        from lifezoo.losses.functions import parse_loss

        flags["losses"] = list(map(parse_loss, losses))
    flags["at"] = _conditions(flags.get("at") or []) or None
    flags["shipments"] = None if flags["shipments"] is None else _shipments(flags["shipments"])
    return Questions.of(**flags)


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
