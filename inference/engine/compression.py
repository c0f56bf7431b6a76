"""Swap many rows for a few weighted ones that give the same log-likelihood.

A block's log-likelihood is a weighted sum of a smooth function of log time. Within a narrow bin, the Gauss
rule of the rows' own distribution gives that sum exactly for polynomials up to degree 2 NODES - 1.
"""

import numpy as np
import pandas as pd

from ...models.arithmetic.quadrature import unit_gauss_rule
from ...models.likelihood.blocks import Block, BlockKind, Blocks
from .batches import slices

NODES = 6
FEWEST_ROWS = 300
"""A smaller block is left as it is."""
EXPOSURE = BlockKind("exposure")

_ROWS_AT_ONCE = 1 << 16
_FEWEST_ROWS_PER_GROUP = 2 * NODES
_SHORT_STRETCH = 2e-5
"""In log time. The midpoint rule is exact to rounding over so short a stretch."""
_STRETCH_NODES = 3
_STRETCHES_PER_BIN = 8


def compress_blocks(blocks: Blocks, width: float | None, has_threshold: bool = False) -> Blocks:
    """Replaces rows by Gauss rules, in bins of this `width` in log time. Where it cannot, it merges equal rows.

    A late entrant's term is its time at risk plus what happened at its exit. Compressed as an exit less an entry,
    the two would cancel where they are huge; the time at risk is a sum of terms of one sign.
    """
    blocks = with_shares_merged(blocks)
    late, kink = _late_blocks(blocks), _first_failure(blocks) if has_threshold else None
    if width is None or not late or not all(_has_large_groups(block) for block in late.values()):
        return {kind: compress(block, width, kink) for kind, block in blocks.items()}
    done = {kind: compress(block, width, kink) for kind, block in blocks.items() if kind not in late}
    for kind, block in late.items():
        exits = compress({field: array for field, array in block.items() if field != "log_entry"}, width, kink)
        done[kind] = exits | {"log_entry": exits["log_t"]}
    fields = next(iter(late.values()))
    spans = {field: np.concatenate([block[field] for block in late.values()], axis=-1) for field in fields}
    return done | {EXPOSURE: compress(_time_at_risk(spans, width), width, kink)}


def with_shares_merged(blocks: Blocks) -> Blocks:
    """Merges equal rows in the "share" blocks, however few they are, since each such row costs a quadrature."""
    return {kind: _merge_equal(block) if kind.event == "share" else block for kind, block in blocks.items()}


def _first_failure(blocks: Blocks) -> float | None:
    exact = [block["log_t"] for kind, block in blocks.items() if kind.event == "exact" and len(block["weight"])]
    return min((float(log_t.min()) for log_t in exact), default=None)


def _late_blocks(blocks: Blocks) -> Blocks:
    """The blocks of late entrants whose time at risk can be compressed."""
    kinds = (BlockKind("exact", late=True), BlockKind("right", late=True))
    fixed_ages = {kind: blocks[kind] for kind in kinds if kind in blocks and "last_repair" not in blocks[kind]}
    return {kind: block for kind, block in fixed_ages.items() if len(block["weight"]) >= FEWEST_ROWS}


def with_room_for_exposure(blocks: Blocks) -> Blocks:
    """Adds the empty block that compression may fill, so that the structure is the same at every resolution."""
    for block in _late_blocks(blocks).values():
        return blocks | {EXPOSURE: {field: a[..., :0] for field, a in block.items() if field != "log_entry"}}
    return blocks


def compress(block: Block, width: float | None, kink: float | None = None) -> Block:
    """Compresses one block. Rows stay apart if they differ in `mask`, or in the conditions that `row` points to.

    Bins narrow towards the log time `kink`, near which the terms of a family with a threshold are not smooth.
    """
    if len(block["weight"]) < FEWEST_ROWS or not _has_large_groups(block):
        return block
    if width is None or not {"log_t", "weight", "mask", "row"} >= set(block):
        return _merge_equal(block)
    group, member = _groups(block)
    if kink is None:
        log_t, weight, group = _rules(block["log_t"], block["weight"], group, width)
    else:
        gap = np.abs(block["log_t"] - kink).clip(min=1e-300)
        graded = np.where(gap < 1, np.log(gap), gap - 1)
        graded, weight, sided = _rules(graded, block["weight"], 2 * group + (block["log_t"] < kink), width)
        group, is_before = np.divmod(sided, 2)
        log_t = kink + np.where(is_before, -1, 1) * np.where(graded < 0, np.exp(graded.clip(max=0)), graded + 1)
    return {"log_t": log_t, "weight": weight} | _of_groups(block, member[group])


def _rules(
    log_t: np.ndarray, weight: np.ndarray, group: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if len(log_t) > _ROWS_AT_ONCE and (last := group.max()):
        order = np.argsort(group.astype(np.min_scalar_type(last)), kind="stable")
        log_t, weight, group = log_t[order], weight[order], group[order]
    # Compressing chunks and then their results gives the same rules, and a chunk fits the processor's cache.
    while True:
        chunks = [
            _gauss_rules(log_t[rows], weight[rows], group[rows], width) for rows in slices(len(log_t), _ROWS_AT_ONCE)
        ]
        before = len(log_t)
        log_t, weight, group = (np.concatenate(column) for column in zip(*chunks, strict=True))
        if len(chunks) == 1 or len(log_t) > before / 2:
            return log_t, weight, group


def _has_large_groups(block: Block) -> bool:
    if "row" not in block:
        return True
    groups = int(np.count_nonzero(np.bincount(block["row"])))
    return len(block["row"]) >= _FEWEST_ROWS_PER_GROUP * groups


def _groups(block: Block) -> tuple[np.ndarray, np.ndarray]:
    columns = [column for field in ("mask", "row") if field in block for column in np.atleast_2d(block[field])]
    return distinct_rows(columns) if columns else (np.zeros(len(block["weight"]), dtype=np.int64), np.zeros(1, int))


def _of_groups(block: Block, members: np.ndarray) -> Block:
    return {field: block[field][..., members] for field in ("mask", "row") if field in block}


def _time_at_risk(spans: Block, width: float) -> Block:
    """Nodes and weights that integrate over log time, times the number of units at risk then."""
    group, member = _groups(spans)
    ends, group = np.r_[spans["log_entry"], spans["log_t"]], np.r_[group, group]
    order = np.argsort(ends + group * (np.ptp(ends) + 1))
    ends, group = ends[order], group[order]
    # The number at risk returns to 0 after each group's last exit.
    at_risk, length = np.cumsum(np.r_[spans["weight"], -spans["weight"]][order])[:-1], np.diff(ends)
    short = np.flatnonzero((at_risk > 0) & (length > 0) & (length <= _SHORT_STRETCH))
    long = np.flatnonzero((at_risk > 0) & (length > _SHORT_STRETCH))
    splits = np.ceil(length[long] * _STRETCHES_PER_BIN / width).astype(int)
    long, step = np.repeat(long, splits), np.repeat(length[long] / splits, splits)
    first = ends[long] + step * (np.arange(len(long)) - np.repeat(np.cumsum(splits) - splits, splits))
    u, du = unit_gauss_rule(_STRETCH_NODES)
    return {
        "log_t": np.r_[ends[short] + length[short] / 2, (first[:, None] + step[:, None] * u).ravel()],
        "weight": np.r_[at_risk[short] * length[short], ((at_risk[long] * step)[:, None] * du).ravel()],
    } | _of_groups(spans, member[group[np.r_[short, np.repeat(long, _STRETCH_NODES)]]])


def distinct_rows(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group among equal rows, and a row of each group."""
    group = pd.factorize(columns[0])[0]
    for column in columns[1:]:
        codes, values = pd.factorize(column)
        group = pd.factorize(group * len(values) + codes)[0]
    member = np.empty(group.max(initial=-1) + 1, dtype=np.int64)
    member[group] = np.arange(len(group))
    return group, member


def _merge_equal(block: Block) -> Block:
    fields = {name: array for name, array in block.items() if name != "weight"}
    group, member = distinct_rows([column for array in fields.values() for column in np.atleast_2d(array)])
    merged = {name: array[..., member] for name, array in fields.items()}
    return merged | {"weight": np.bincount(group, block["weight"])}


def _gauss_rules(
    log_t: np.ndarray, weight: np.ndarray, group: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes, weights and groups of the Gauss rule for each bin's rows, by the Lanczos algorithm."""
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
            previous, current = current, moved * np.divide(1, off, out=np.zeros_like(off), where=off > 0)[cell]
    nodes, vectors = np.linalg.eigh(jacobi)
    shares = vectors[:, 0, :] ** 2
    bins, ranks = np.nonzero(shares > 1e-15)
    return centre[bins] + width * nodes[bins, ranks], total[bins] * shares[bins, ranks], keys[bins] % groups
