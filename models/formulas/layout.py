"""The columns of a design matrix: what each is called, and the product that fills it."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...data.causes import label_text
from ...data.errors import DataError, UsageError
from .algebra import Term
from .columns import Columns, hints, listed, place, places_among, quoted
from .factors import Category, Factor, Numeric
from .transforms import Expression, evaluate

INTERCEPT = "Intercept"
_MOST_COLUMNS = 1000


@dataclass(frozen=True)
class Product:
    """One column: its expressions multiplied, in rows that have all its (column, level) pairs, and else 0."""

    label: str
    term: str
    expressions: tuple[Expression, ...]
    levels: tuple[tuple[str, str], ...]


def lay_out(terms: tuple[Term, ...], factors: list[Factor], levels: dict[str, list[str]]) -> list[Product]:
    """Every column of every term, in formulaic's order."""
    products: list[Product] = []
    for term in terms:
        name = ":".join(factors[number].label for number in term.factors) or INTERCEPT
        for block in term.blocks:
            choices = [_choices(factors[number], reduced, levels) for number, reduced in block]
            if len(products) + math.prod(map(len, choices)) > _MOST_COLUMNS:
                raise DataError(
                    f"{name} takes the formula past {_MOST_COLUMNS:,} coefficients. "
                    "Fit a column with many levels as (1 | column), or merge levels."
                )
            # The first factor's levels change fastest.
            products += [_multiplied(name, parts[::-1]) for parts in product(*choices[::-1])]
    repeated = [label for label, times in Counter(column.label for column in products).items() if times > 1]
    if repeated:
        raise UsageError(f"Two coefficients would be called {repeated[0]!r}. Drop a term, or rename the column.")
    return products


def fill(products: list[Product], levels: dict[str, list[str]], columns: Columns) -> np.ndarray:
    """The matrix, stored column by column, as it is written."""
    matrix = np.empty((columns.rows, len(products)), order="F")
    values: dict[Expression, np.ndarray] = {}
    # Narrow codes compare several times faster, and each is compared once for every level.
    codes = {name: columns.codes(name, known).astype(np.min_scalar_type(len(known))) for name, known in levels.items()}
    for column, target in zip(products, matrix.T, strict=True):
        for expression in column.expressions:
            if expression not in values:
                values[expression] = evaluate(expression, columns, column.term)
        parts: list[Any] = [codes[name] == levels[name].index(level) for name, level in column.levels]
        parts += [values[expression] for expression in column.expressions]
        target[:] = parts[0] if parts else 1.0
        with np.errstate(all="ignore"):
            for part in parts[1:]:
                target *= part
        if len(column.expressions) > 1 and not np.isfinite(target).all():
            raise DataError(
                f"{place(~np.isfinite(target))}: {column.term} overflows. Give its columns in larger units."
            )
    return matrix


def _choices(factor: Factor, reduced: bool, levels: dict[str, list[str]]) -> list[Product]:
    if isinstance(factor, Numeric):
        return [Product(factor.label, factor.label, (factor.expression,), ())]
    reference = _reference(factor, levels[factor.name])
    kept = [level for level in levels[factor.name] if not reduced or level != reference]
    return [Product(f"{factor.label}[{level}]", factor.label, (), ((factor.name, level),)) for level in kept]


def _reference(factor: Category, levels: list[str]) -> str:
    if factor.reference is None:
        return levels[0]
    spellings = [factor.reference]
    # 24.10 is the level "24.10" if there is one, and else the number.
    with suppress(ValueError):
        spellings.append(label_text(float(factor.reference)))
    for at in places_among(levels, spellings):
        if at >= 0:
            return levels[at]
    raise DataError(
        f"The reference {factor.reference!r}{hints(spellings, levels)[0]} is not a level of {quoted(factor.name)}. "
        f"Give one of {listed(levels)}."
    )


def _multiplied(term: str, parts: tuple[Product, ...]) -> Product:
    return Product(
        ":".join(part.label for part in parts) or INTERCEPT,
        term,
        tuple(expression for part in parts for expression in part.expressions),
        tuple(level for part in parts for level in part.levels),
    )
