"""Evaluate many rows a chunk at a time, so that the work stays in the processor's cache and memory stays flat."""

from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np

from ...models.likelihood.blocks import Block, BlockKind
from .batches import CELLS_AT_ONCE, evaluate_in_chunks, slices
from .rows import Rows
from .template import Inputs, Template

_POINTS_AT_ONCE = 128
_FEWEST_POINTS_TOGETHER = 16
"""NumPy's inner loop runs over the points. Fewer are taken one at a time, so that it runs over the rows."""
_CELLS_FOR_THREADS = 1_000_000


@np.errstate(invalid="ignore")
def summed_terms(template: Template, inputs: Inputs, rows: Rows, x: np.ndarray, nodes: int) -> np.ndarray:
    """The rows' log-likelihood at points (point, dim)."""
    together = len(x) >= _FEWEST_POINTS_TOGETHER
    groups = np.array_split(x, -(-len(x) // _POINTS_AT_ONCE) if together else len(x))

    def of_chunk(item: tuple[BlockKind, Block]) -> np.ndarray:
        kind, chunk = item
        own = {**inputs, **rows.inputs_of(kind, chunk, nodes)}
        return np.concatenate([_output(template, ("sum", rows.name, kind), own, points) for points in groups])

    chunks = list(rows.chunks(CELLS_AT_ONCE // len(groups[0]), nodes))
    # PyTensor's own functions cannot be shared between threads.
    if not template.is_fast or len(rows) * len(x) < _CELLS_FOR_THREADS:
        return sum(map(of_chunk, chunks), np.zeros(len(x)))
    for kind in {kind for kind, _ in chunks}:
        template.program((("sum", rows.name, kind),))
    pool = ThreadPoolExecutor(joblib.cpu_count())
    try:
        return sum(pool.map(of_chunk, chunks), np.zeros(len(x)))
    finally:
        pool.shutdown(cancel_futures=True)


def terms_by_block(
    template: Template, inputs: Inputs, rows: Rows, x: np.ndarray, nodes: int
) -> dict[BlockKind, np.ndarray]:
    """The log-likelihood of one unit of each row, by block and over (point, row)."""
    found = {kind: [np.empty((len(x), 0))] for kind in rows.blocks}
    for kind, chunk in rows.chunks(CELLS_AT_ONCE, nodes):
        own = {**inputs, **rows.inputs_of(kind, chunk, nodes)}
        found[kind].append(_output(template, ("rows", rows.name, kind), own, x))
    return {kind: np.hstack(chunks) for kind, chunks in found.items()}


def terms_by_row(
    template: Template, inputs: Inputs, rows: Rows, x: np.ndarray, chosen: np.ndarray, nodes: int
) -> np.ndarray:
    """The log-likelihood of one unit of each of the sorted rows `chosen`, over (point, row)."""
    total = np.zeros((len(chosen), len(x)))
    place = np.full(chosen.max(initial=0) + 2, -1)
    place[chosen] = np.arange(len(chosen))
    for kind, chunk in rows.chunks(CELLS_AT_ONCE, nodes):
        at = place[chunk["row"].clip(max=len(place) - 1)]
        chunk, at = {name: array[..., at >= 0] for name, array in chunk.items()}, at[at >= 0]
        for some in slices(len(at), max(CELLS_AT_ONCE // min(len(x), _POINTS_AT_ONCE), 1)):
            own = {**inputs, **rows.inputs_of(kind, {name: a[..., some] for name, a in chunk.items()}, nodes)}
            total[at[some]] += _output(template, ("rows", rows.name, kind), own, x).T
    return total.T


def _output(template: Template, name: Hashable, inputs: Inputs, x: np.ndarray) -> np.ndarray:
    return evaluate_in_chunks(template, [name], inputs, x[None])[0][0]
