"""Swap many rows for a few weighted ones that give the same log-likelihood.

A block's log-likelihood is a weighted sum of a smooth function of log time. Within a narrow bin, the Gauss
rule of the rows' own distribution gives that sum exactly for polynomials up to degree 2 NODES - 1.
"""

import numpy as np
import pandas as pd

from ...models.likelihood.blocks import Block

NODES = 6
FEWEST_ROWS = 300
"""A smaller block is left as it is."""

_ROWS_AT_ONCE = 1 << 16


def compress(block: Block, width: float | None) -> Block:
    """The block with Gauss rules in bins of this `width` in log time, or with only equal rows merged."""
    if len(block["weight"]) < FEWEST_ROWS:
        return block
    if width is None or "log_t" not in block:
        return _merge_equal(block)
    group, masks = _mask_groups(block)
    log_t, weight = block["log_t"], block["weight"]
    # The rule of a union of rules is the rule of the union, so slices that fit the cache lose nothing.
    while True:
        pieces = [
            _gauss_rules(log_t[rows], weight[rows], group[rows], width) for rows in slices(len(log_t), _ROWS_AT_ONCE)
        ]
        before = len(log_t)
        log_t, weight, group = (np.concatenate(column) for column in zip(*pieces, strict=True))
        if len(pieces) == 1 or len(log_t) > before / 2:
            break
    return {"log_t": log_t, "weight": weight} | ({"mask": masks[:, group]} if "mask" in block else {})


def slices(rows: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, rows, step)]


def _mask_groups(block: Block) -> tuple[np.ndarray, np.ndarray]:
    if "mask" not in block:
        return np.zeros(len(block["weight"]), dtype=np.int64), np.empty((0, 1))
    group, first = _distinct(list(block["mask"]))
    return group, block["mask"][:, first]


def _distinct(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group among equal rows, and a row of each group."""
    group = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes, values = pd.factorize(column)
        group = pd.factorize(group * len(values) + codes)[0]
    member = np.empty(group.max() + 1, dtype=np.int64)
    member[group] = np.arange(len(group))
    return group, member


def _merge_equal(block: Block) -> Block:
    fields = {name: array for name, array in block.items() if name not in ("row", "weight")}
    group, member = _distinct([column for array in fields.values() for column in np.atleast_2d(array)])
    return {name: array[..., member] for name, array in fields.items()} | {
        "weight": np.bincount(group, block["weight"])
    }


def _gauss_rules(
    log_t: np.ndarray, weight: np.ndarray, group: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lanczos on every bin's empirical measure at once."""
    groups = int(group.max()) + 1
    cell, keys = pd.factorize(np.floor(log_t / width).astype(np.int64) * groups + group)
    centre = (keys // groups + 0.5) * width
    u = (log_t - centre[cell]) / width
    total = np.bincount(cell, weight)
    jacobi = np.zeros((len(keys), NODES, NODES))
    previous, current, off = 0.0, np.sqrt(weight / total[cell]), np.zeros(len(keys))
    for k in range(NODES):
        moved = u * current
        jacobi[:, k, k] = np.bincount(cell, moved * current)
        if k + 1 < NODES:
            moved -= jacobi[:, k, k][cell] * current + off[cell] * previous
            off = np.sqrt(np.bincount(cell, moved * moved))
            # A bin with only k + 1 distinct times ends here, and its other nodes get no weight.
            off[off < 1e-7] = 0.0
            jacobi[:, k, k + 1] = jacobi[:, k + 1, k] = off
            previous, current = (
                current,
                moved * np.divide(1, off, out=np.zeros_like(off), where=off > 0)[cell],
            )
    nodes, vectors = np.linalg.eigh(jacobi)
    shares = vectors[:, 0, :] ** 2
    bins, ranks = np.nonzero(shares > 1e-15)
    return centre[bins] + width * nodes[bins, ranks], total[bins] * shares[bins, ranks], keys[bins] % groups
