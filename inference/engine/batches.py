"""Run a template at many points and data sets, a cache-sized chunk at a time."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from ...models.likelihood.blocks import Blocks
from .template import Inputs, Template

_VALUES_COPIED = 10**6
CELLS_AT_ONCE = 120_000
"""Rows times points: about what the processor's cache holds."""
_FEWEST_POINTS_AT_ONCE = 16
"""With fewer, the time goes to Python and not to arithmetic."""
_ROWS_FOR_SINGLE_POINTS = 100_000
_LONG_AXIS = 64

# Until a large block has been freed, glibc gives each chunk's arrays back to the system, and the next must fault them
# in again. That can take a third of the time. This block is never written to, so it costs nothing.
np.empty(16 * CELLS_AT_ONCE)


def slices(length: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, length, step)]


def in_parts(x: np.ndarray) -> list[np.ndarray]:
    """Draws (n, dim) in stretches that are small enough to copy."""
    return np.array_split(x, x.size // _VALUES_COPIED + 1)


def evaluate_in_chunks(
    template: Template, names: Sequence[Hashable], inputs: Inputs, x: np.ndarray
) -> list[np.ndarray]:
    """Returns each output, with shape (batch, point, ...), at points (batch, point, dim)."""
    if not names:
        return []
    needed, program = template.program(tuple(names))
    data = {name: inputs[name] for name in needed if name != "x"}
    batch, points = x.shape[:2]
    # NumPy is fastest when the last axis is long, so the longer of the two goes there.
    batch_last = points < min(batch, _LONG_AXIS)
    rows = max(
        [1, x.shape[-1], *(max(array.shape[:-1], default=1) * _nodes(name, array) for name, array in data.items())]
    )
    batch_step, point_step = _steps(rows, points, batch_last)
    results: list[np.ndarray] = []
    for some in slices(batch, batch_step):
        arrays = {name: array[..., some] if array.shape[-1] > 1 else array for name, array in data.items()}
        arrays = {name: array[..., None, :] if batch_last else array[..., None] for name, array in arrays.items()}
        for chunk in slices(points, point_step):
            arrays["x"] = np.ascontiguousarray(x[some, chunk].transpose((2, 1, 0) if batch_last else (2, 0, 1)))
            values = program(*(arrays[name] for name in needed))
            results = results or [np.empty((batch, points, *value.shape[:-2])) for value in values]
            for result, value in zip(results, values, strict=True):
                ndim = value.ndim - 2
                batch_axes = (ndim + 1, ndim) if batch_last else (ndim, ndim + 1)
                result[some, chunk] = value.transpose(*batch_axes, *range(ndim))
    return results


def _nodes(name: Hashable, array: np.ndarray) -> int:
    """How many values an input has for each row: one, or as many as its quadrature has nodes."""
    return min(array.shape[:2]) if isinstance(name, tuple) and name[-1] == "nodes" else 1


def _steps(rows: int, points: int, batch_last: bool) -> tuple[int, int]:
    """How many data sets and how many points go in one chunk."""
    fewest = _FEWEST_POINTS_AT_ONCE if rows < _ROWS_FOR_SINGLE_POINTS else 1
    point_step = points if batch_last else min(points, max(CELLS_AT_ONCE // rows, fewest))
    return max(1, CELLS_AT_ONCE // (rows * point_step)), point_step


def block_inputs(blocks: Mapping[str, Blocks]) -> dict[Hashable, np.ndarray]:
    """Every lifetime's blocks, under the names that a template gives them."""
    return {
        (name, kind, field): array
        for name, kinds in blocks.items()
        for kind, block in kinds.items()
        for field, array in block.items()
    }


def stack(datasets: Sequence[Blocks]) -> Blocks:
    """Joins the data sets' blocks along a new last axis. Shorter ones are padded with rows of no weight."""
    if len(datasets) == 1:
        return {
            kind: {name: a[..., None] for name, a in sorted(block.items())}
            for kind, block in sorted(datasets[0].items())
        }
    stacked = {}
    for kind in sorted({kind for blocks in datasets for kind in blocks}):
        present = [blocks[kind] for blocks in datasets if kind in blocks]
        lengths = np.array([len(blocks[kind]["weight"]) if kind in blocks else 0 for blocks in datasets])
        position = np.arange(lengths.max())[:, None]
        index = np.minimum(np.cumsum(lengths) - lengths + np.minimum(position, lengths - 1).clip(0), lengths.sum() - 1)
        block = {
            name: np.concatenate([each[name] for each in present], axis=-1)[..., index] for name in sorted(present[0])
        }
        stacked[kind] = block | {"weight": np.where(position < lengths, block["weight"], 0.0)}
    return stacked
