"""The one likelihood. Rows are sorted into blocks by kind, and each block is one smooth expression."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import roots_legendre

from ...data.causes import label_key
from ...data.errors import DataError
from ...data.lifedata import LifeData, watched_lower
from ...data.validation import raise_problems
from ..arithmetic.logspace import Tensor
from ..families import Family
from ..families.combinators import SeparateGroups

Block = dict[str, Any]
"""Arrays whose last axis runs over the block's rows: `weight`, log times and, where needed, `mask` and `row`."""
Blocks = dict[str, Block]

FINEST_NODES = 512
"""Quadrature nodes for a cause's share of an interval, where nothing checks that fewer would do."""

_KINDS_ALWAYS_PRESENT = ("exact", "right")
"""These blocks exist even when empty, so that data with and without censoring share compiled code."""


def check_labels(life: Family, data: LifeData) -> None:
    known = {label_key(label) for label in life.labels}
    if known and (unknown := [label for label in data.labels if label_key(label) not in known]):
        raise DataError(
            f"The model does not know the causes {unknown}. The data have {list(data.labels)}, and the model "
            f"has {list(life.labels)}. Rename them, or add a component for each."
        )
    if isinstance(life, SeparateGroups):
        single = np.array([len(labels) == 1 for labels in data.causes.sets])[data.causes.codes]
        raise_problems([(~single, 'design="separate" needs one label on every row; add it, or use "series"')])


def sort_rows(life: Family, data: LifeData) -> Blocks:
    """A row's log-likelihood is the sum of its terms in every block whose `row` lists it."""
    upper, held = data.upper, data.count > 0
    lower = watched_lower(data)
    failed = data.failed
    inexact = failed & (lower < upper)
    possible = data.causes.possible(life.labels)
    kinds = {
        "exact": (lower == upper, {"log_t": upper}),
        "right": (~failed & (lower > 0), {"log_t": lower}),
        "left": (inexact & (lower == 0), {"log_t": upper}),
        "interval": (inexact & (lower > 0), {"log_a": lower, "log_b": upper}),
        "entry": (data.entry > 0, {"log_t": data.entry}),
    }
    if life.integrates_causes:
        kinds["share"] = (
            inexact & ~possible.all(axis=1)[data.causes.codes],
            {"log_a": lower, "log_b": upper},
        )
    log_possible = np.where(possible, 0.0, -np.inf).T
    blocks = {}
    for kind, (chosen, times) in kinds.items():
        row = np.flatnonzero(chosen & held)
        if row.size or kind in _KINDS_ALWAYS_PRESENT:
            block = {"row": row, "weight": data.count[row].astype(float)}
            with np.errstate(divide="ignore"):
                block |= {name: np.log(column[row]) for name, column in times.items()}
            if life.labels:
                block["mask"] = log_possible[:, data.causes.codes[row]]
            blocks[kind] = block
    return blocks


def block_log_likelihood(life: Family, kind: str, block: Mapping[str, Tensor]) -> Tensor:
    """What one unit of each of the block's rows adds to the log-likelihood."""
    if any(value.ndim for value in life.values()):
        life = life.with_values(value[block["row"]] if value.ndim else value for value in life.values())
    mask = block.get("mask")
    match kind:
        case "exact":
            return life.log_failed_at(block["log_t"], mask)
        case "right":
            return life.log_running_at(block["log_t"], mask)
        case "left":
            return life.log_failed_by(block["log_t"], mask)
        case "interval":
            return life.log_failed_within(block["log_a"], block["log_b"], mask)
        case "entry":
            return -life.log_entered_at(block["log_t"], mask)
    # As a ratio of two integrals over the same nodes, the causes' shares sum to 1 whatever the error.
    own, every = (block["log_dt"] + life.log_failed_at(block["nodes"], causes) for causes in (mask, None))
    return pt.logsumexp(own, axis=0) - pt.logsumexp(every, axis=0)


def log_validity(life: Family) -> Tensor:
    """0 where the parameters are in range, and -inf elsewhere."""
    return pt.where(pt.all([pt.all(holds) for _, holds in life.conditions()]), 0.0, -np.inf)


@cache
def unit_gauss_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    points, weights = roots_legendre(nodes)
    return (points + 1) / 2, weights / 2


def with_nodes(kind: str, block: Block, nodes: int = FINEST_NODES) -> Block:
    """Adds the quadrature rule that the `share` block needs: Gauss's, in log time back from the upper end.

    An interval from 0 is first mapped onto (0, 1).
    """
    if kind != "share":
        return block
    u, du = (column[:, None] for column in unit_gauss_rule(nodes))
    width = block["log_b"] - block["log_a"]
    from_zero = np.isinf(width)
    log_t = block["log_b"] - np.where(from_zero, 2 * u / (1 - u), width * u)
    log_dt = log_t + np.log(du * np.where(from_zero, 2 / (1 - u) ** 2, width))
    return block | {"nodes": log_t, "log_dt": log_dt}
