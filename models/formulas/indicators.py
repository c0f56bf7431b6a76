"""Numbers with two values, recoded as 0 and 1 so that default priors do not depend on how they were coded."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from .columns import Columns
from .layout import Product
from .transforms import Expression, evaluate, names_in

type Pairs = dict[Expression, tuple[float, float]]
"""The lower and the higher value of each expression that stands for an indicator."""


def two_values(values: np.ndarray) -> tuple[float, float] | None:
    if len(np.unique(values[:100])) > 2:
        return None
    low, high = float(values.min()), float(values.max())
    return (low, high) if low < high and np.all((values == low) | (values == high)) else None


def find_pairs(
    products: list[Product], levels: dict[str, list[str]], columns: Columns, tested: slice | np.ndarray
) -> Pairs:
    terms = {expression: column.term for column in products for expression in column.expressions}
    pairs = {}
    for expression, term in terms.items():
        ends = two_values(evaluate(expression, columns, term)[tested])
        # Beside x at -1, 0 and 1, x**2 is part of a curve, as it would be at any other origin.
        shared = {name for other in terms if other != expression for name in names_in(other)}
        if not ends or not all(two_values(columns.numbers(name)[tested]) for name in shared & {*names_in(expression)}):
            continue
        # In x:z without z, moving the origin of x would make another model.
        if ends[0] == 0 or _without(expression, products, levels) is not None:
            pairs[expression] = ends
    return pairs


def recoded(
    matrix: np.ndarray, products: list[Product], levels: dict[str, list[str]], pairs: Pairs
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix with each pair as 0 and 1, the map from its coefficients to the data's own, and its indicators."""
    to_own = np.eye(len(products))
    for expression, (low, high) in pairs.items():
        if low and (rests := _without(expression, products, levels)) is not None:
            to_own -= low * (to_own @ rests)
        to_own[:, [expression in column.expressions for column in products]] /= high - low
    is_indicator = np.array([set(column.expressions) <= set(pairs) for column in products])
    if set(pairs.values()) - {(0, 1)}:
        matrix = (to_own.T @ matrix.T).T
        for column in np.flatnonzero(is_indicator):
            np.rint(matrix[:, column], out=matrix[:, column])
    return matrix, to_own, is_indicator


def _without(expression: Expression, products: list[Product], levels: dict[str, list[str]]) -> np.ndarray | None:
    """For each column with this factor, the weights of the columns that add up to the rest of it, if all have some."""
    having = [index for index, column in enumerate(products) if expression in column.expressions]
    rests = [replace(products[at], expressions=tuple({*products[at].expressions} - {expression})) for at in having]
    table = pd.DataFrame([_multiplied_out(column, levels) for column in products + rests]).fillna(0).to_numpy(float).T
    own, wanted = np.split(table, [len(products)], axis=1)
    weights = np.zeros((len(products), len(products)))
    weights[:, having] = np.linalg.lstsq(own, wanted)[0].round()
    return weights if np.array_equal(own @ weights[:, having], wanted) else None


def _multiplied_out(column: Product, levels: dict[str, list[str]]) -> dict[frozenset, int]:
    """The column as a signed sum of products, with each first level written as 1 less the others."""
    sums = [
        [((), 1), *(((name, other), -1) for other in levels[name][1:])]
        if level == levels[name][0]
        else [((name, level), 1)]
        for name, level in column.levels
    ]
    return {
        frozenset([frozenset(column.expressions), *(part for part, _ in parts if part)]): math.prod(
            sign for _, sign in parts
        )
        for parts in product(*sums)
    }
