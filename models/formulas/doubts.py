"""What is allowed in a regression, but may not be what the user meant."""

import re

import numpy as np

from ...data.reading.vocabulary import MISSING_WORDS, plain
from .columns import Columns, listed, quoted
from .factors import Numeric
from .indicators import two_values
from .transforms import evaluate, names_in

_UNIT_WORDS = {
    "kelvin": re.compile(r"kelvin|\b(deg|degrees|temp|temperature|t)?k$"),
    "fahrenheit": re.compile(r"fahrenheit|\b(deg|degrees|temp|temperature|t)?f$"),
}
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def without_failures(name: str, levels: list[str], failed_codes: np.ndarray) -> list[str]:
    failures = np.bincount(failed_codes, minlength=len(levels))
    spared = [level for level, number in zip(levels, failures, strict=True) if not number]
    if not spared:
        return []
    return [f"{_one_sided(repr(name), listed(spared))}, merge levels, or use (1 | {quoted(name)})."]


def value_without_failures(
    factor: Numeric, columns: Columns, tested: slice | np.ndarray, failed: np.ndarray
) -> list[str]:
    """For a factor with two values. It is told by its column's value, if that has two as well."""
    name, *others = names_in(factor.expression)
    subject, values = repr(name), columns.numbers(name)
    if others or not two_values(values[tested]):
        subject, values = factor.label, evaluate(factor.expression, columns, factor.label)
    spared = [end for end in two_values(values[tested]) or () if not (failed & (values == end)).any()]
    return [f"{_one_sided(subject, f'{end:.10g}')}." for end in spared]


def _one_sided(subject: str, values: str) -> str:
    return (
        f"No unit failed where {subject} is {values}, so the data bound that effect on one side only, and "
        "the prior sets the rest. Give it a prior of your own"
    )


def missing_as_level(name: str, levels: list[str]) -> list[str]:
    return [
        f"{level!r} in {name!r} was taken as a level. If it marks a missing value, fill it in or remove those rows."
        for level in levels
        if level.casefold() in MISSING_WORDS - {"none"}
    ]


def temperature_unit(name: str) -> list[str]:
    return [
        f"{name!r} was read as degrees Celsius, though its name suggests {unit}. "
        f'Give unit="{unit[0].upper()}" after it in the formula, or unit="C" if that is right.'
        for unit, pattern in _UNIT_WORDS.items()
        if pattern.search(plain(name))
    ]


def decimal_comma(name: str, columns: Columns) -> list[str]:
    """A doubt if every comma in a column of numbers could as well mark thousands."""
    commas = [text for text in columns.cells(name).texts if "," in text] if columns.is_text(name) else []
    if not commas or not all(map(_THOUSANDS.fullmatch, commas)):
        return []
    return [
        f"{commas[0]} in {name!r} was read as {commas[0].replace(',', '.')}. If its commas mark thousands, remove them."
    ]
