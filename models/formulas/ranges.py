"""How far each number was tested, and the sentences for conditions that lie beyond."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .columns import Columns
from .indicators import Pairs, two_values
from .layout import Product
from .transforms import names_in

# A value that was stored as a float32 is off by up to this much.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Within:
    """The range of a column that was tested in a level, or a combination of levels, with a slope of its own."""

    column: str
    where: tuple[tuple[str, str | float], ...]
    """Each category and its level, or each column of two numbers and one of them."""
    low: float
    high: float


def ranges_within(
    products: list[Product], levels: dict[str, list[str]], pairs: Pairs, columns: Columns, tested: slice | np.ndarray
) -> list[Within]:
    """Only those that are narrower than the column's whole range."""
    values = {name: two_values(columns.numbers(name)[tested]) for pair in pairs for name in names_in(pair)}
    # Each column, and the columns on which its slope depends.
    splits: dict[tuple[str, frozenset[str]], None] = {}
    for column in products:
        for expression in column.expressions:
            by = [name for other in column.expressions if other in pairs for name in names_in(other) if values[name]]
            keys = frozenset([*dict(column.levels), *by]) - {*names_in(expression)}
            splits |= dict.fromkeys((name, keys) for name in names_in(expression) if keys)
    found = []
    for name, keys in splits:
        if any(name == other and keys < finer for other, finer in splits):
            continue
        labels: dict[str, Any] = {key: levels.get(key) or values[key] for key in sorted(keys)}
        codes = [
            columns.codes(key, levels[key]) if key in levels else columns.numbers(key) > ends[0]
            for key, ends in labels.items()
        ]
        shape = [len(each) for each in labels.values()]
        cells, numbers = np.ravel_multi_index(codes, shape)[tested], columns.numbers(name)[tested]
        low, high = np.full(shape, np.inf), np.full(shape, -np.inf)
        np.minimum.at(low.reshape(-1), cells, numbers)
        np.maximum.at(high.reshape(-1), cells, numbers)
        for cell in map(tuple, np.argwhere((low <= high) & ((low > low.min()) | (high < high.max())))):
            where = tuple((key, labels[key][at]) for key, at in zip(labels, cell, strict=True))
            found.append(Within(name, where, float(low[cell]), float(high[cell])))
    return found


def outside(
    name: str, ends: tuple[float, float], within: list[Within], levels: dict[str, list[str]], given: Columns
) -> list[str]:
    """A sentence for values that were tested nowhere, and one for those that were tested only in other levels."""
    values = given.numbers(name)
    nowhere = _beyond(values, *ends)
    sentences = [_sentence(name, values[nowhere], *ends)] if nowhere.any() else []
    found = []
    for each in within:
        if each.column == name and all(given.matches(key) for key, _ in each.where):
            rows = ~nowhere & _beyond(values, each.low, each.high)
            for key, level in each.where:
                if isinstance(level, str):
                    rows &= given.codes(key, levels[key]) == levels[key].index(level)
                else:
                    rows &= ~_beyond(given.numbers(key), level, level)
            found += [(each, values[rows])] if rows.any() else []
    if found:
        first, beyond = found[0]
        where = " and ".join(f"{key} = {at if isinstance(at, str) else f'{at:.7g}'}" for key, at in first.where)
        more = f" The same goes for {len(found) - 1:,} more of the levels." if found[1:] else ""
        sentences.append(_sentence(name, beyond, first.low, first.high, f" with {where}") + more)
    return sentences


def _beyond(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return (values < low - _ROUNDING * abs(low)) | (values > high + _ROUNDING * abs(high))


def _sentence(name: str, beyond: np.ndarray, low: float, high: float, where: str = "") -> str:
    farthest = [beyond.min()] if beyond.min() < low else []
    farthest += [beyond.max()] if beyond.max() > high else []
    return (
        f"At {name} = {' and '.join(f'{value:.10g}' for value in farthest)}, outside the {low:.10g} to {high:.10g} "
        f"that was tested{where}, the answer rests on the formula holding there."
    )
