"""Whether the data can tell a design's columns apart."""

from collections.abc import Iterable

import numpy as np

from ...data.errors import DataError
from .layout import Product

# A column is dependent if those before it leave less than this share of its length, as in R's lm.
_TOLERANCE = 1e-7
# A spread this small beside a column's size is rounding error.
_ROUNDING = 1e-13
_SAMPLE = 1024
_CHUNK = 8192


def check_rank(matrix: np.ndarray, products: list[Product], rows: np.ndarray, codes: Iterable[np.ndarray]) -> None:
    """Refuse columns that are dependent over `rows`. `codes` are the levels of each category in all rows."""
    if not products:
        return
    centred = not products[0].expressions and not products[0].levels
    # Columns that are independent in some rows are so in all, and a sample usually settles it.
    size = max(_SAMPLE, 4 * len(products))
    if len(rows) > 2 * size and not _dependent(matrix, _sample(rows, size, codes), centred):
        return
    if found := _dependent(matrix, rows, centred):
        raise DataError(_explained([products[index] for index in found], len(rows), len(products)))


def _sample(rows: np.ndarray, size: int, codes: Iterable[np.ndarray]) -> np.ndarray:
    """Rows at random, and one of each level, however rare."""
    chosen = [np.random.default_rng(0).choice(rows, size)]
    for levels in codes:
        example = np.full(levels.max() + 1, rows[0])
        example[levels[rows]] = rows
        chosen.append(example)
    return np.concatenate(chosen)


def _dependent(matrix: np.ndarray, rows: np.ndarray, centred: bool) -> list[int]:
    """The columns that make up the first dependent one, and then itself; empty if there is none."""
    first = 1 if centred else 0
    triangle = _triangle(matrix, rows)
    sizes = np.linalg.norm(triangle, axis=0)[first:]
    # Taking out the intercept's row and column centres the others.
    triangle = triangle[first:, first:]
    lengths = np.linalg.norm(triangle, axis=0)
    for index, length in enumerate(lengths):
        if length <= _ROUNDING * sizes[index]:
            return [first + index]
        if abs(triangle[index, index]) <= max(_TOLERANCE * length, _ROUNDING * sizes[index]):
            weights = np.abs(np.linalg.solve(triangle[:index, :index] / lengths[:index], triangle[:index, index]))
            involved = np.flatnonzero(weights > 1e-6 * length)
            return [first + int(other) for other in (*involved, index)]
    return []


def _triangle(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """R of the QR decomposition of the scaled columns, built in chunks so that no large copy is made."""
    chunks = np.array_split(rows, len(rows) // _CHUNK + 1)
    scale = np.max([np.abs(matrix[chunk]).max(axis=0) for chunk in chunks], axis=0)
    scale[scale == 0] = 1
    triangle = np.zeros((matrix.shape[1], matrix.shape[1]))
    for chunk in chunks:
        triangle = np.linalg.qr(np.vstack([matrix[chunk] / scale, triangle]), mode="r")
    return triangle


def _explained(found: list[Product], rows: int, columns: int) -> str:
    last = found[-1]
    if rows < columns:
        return f"The formula has {columns} coefficients, but only {rows} rows hold units. Drop terms, as {last.term}."
    if len(found) == 1:
        cause = "no unit has that combination of levels, or " if len(last.levels) > 1 else ""
        return f"{last.label} cannot be estimated: {cause}it is constant in these data. Drop the term {last.term}."
    terms = list(dict.fromkeys(column.term for column in found))
    subject = f"The terms {', '.join(terms[:-1])} and {terms[-1]}" if terms[1:] else f"The columns of {last.term}"
    return (
        f"{subject} are collinear: in these data {last.label} follows from the others, so their effects "
        "cannot be told apart. Drop a term, or add units tested under other combinations."
    )
