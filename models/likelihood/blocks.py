"""The one likelihood. Rows are sorted into blocks by kind, and each block is one smooth expression."""

from collections.abc import Mapping
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ...data.causes import label_key
from ...data.errors import DataError
from ...data.lifedata import LifeData
from ...data.validation import raise_problems
from ..arithmetic.logspace import IMPOSSIBLE, Tensor, capped_exp, exponent_of
from ..arithmetic.quadrature import unit_gauss_rule
from ..families import Family
from ..families.combinators.aged import Repairable
from ..families.parameters import RANGES


class BlockKind(NamedTuple):
    """What the rows of a block have in common."""

    event: Literal["exact", "right", "left", "interval", "share", "exposure"]
    """A "share" is a cause's part of an interval's failures. An "exposure" is time at risk, made by compression."""
    late: bool = False
    truncated: bool = False


Block = dict[str, Any]
"""Arrays whose last axis runs over the block's rows: `weight`, log times and, where needed, `mask` and `row`."""
Blocks = dict[BlockKind, Block]

FINEST_NODES = 512
"""Quadrature nodes for a cause's share of an interval, where nothing checks that fewer would do."""

_KINDS_ALWAYS_PRESENT = (BlockKind("exact"), BlockKind("right"))
"""These blocks exist even when empty, so that data with and without censoring share compiled code."""
_LOWEST_LOG_CHANCE = -1e8
"""A ratio to a smaller chance of failing by the limit would be mostly rounding."""
_HOPELESS_ROW = -1e260
_LOG_SURVIVAL_FLOOR = -1e6


def check_labels(life: Family, data: LifeData) -> None:
    known = {label_key(label) for label in life.labels}
    if known and (unknown := [label for label in data.labels if label_key(label) not in known]):
        raise DataError(
            f"The model does not know the causes {unknown}. The data have {list(data.labels)}, and the model "
            f"has {list(life.labels)}. Rename them, or add a component for each."
        )
    if life.labels_given:
        single = np.array([len(labels) == 1 for labels in data.causes.sets])[data.causes.codes]
        raise_problems([(~single, 'design="separate" needs one label on every row; add it, or use "series"')])


def sort_rows(life: Family, data: LifeData) -> Blocks:
    """A row's log-likelihood is the sum of its terms in every block whose `row` lists it."""
    # A fixed restoration gives fixed ages, which can be compressed like any others.
    if isinstance(life, Repairable) and life.fixed_restoration is not None:
        data = data.at_virtual_ages(life.fixed_restoration) if life.fixed_restoration else data.as_separate_lives()
    lower, upper = data.watched_lower, data.upper
    inexact = data.rows("inexact")
    possible = data.causes.possible(life.labels)
    events: dict[Any, tuple[np.ndarray, dict[str, np.ndarray]]] = {
        "exact": (data.rows("exact"), {"log_t": upper}),
        "right": (data.rows("running") & (lower > 0), {"log_t": lower}),
        "left": (inexact & (lower == 0), {"log_t": upper}),
        "interval": (inexact & (lower > 0), {"log_a": lower, "log_b": upper}),
    }
    if life.labels_compete and not life.innermost.is_proportional:
        events["share"] = (inexact & ~possible.all(axis=1)[data.causes.codes], {"log_a": lower, "log_b": upper})
    log_possible = np.where(possible, 0.0, -np.inf).T
    is_late, is_truncated = data.rows("late"), data.rows("truncated")
    blocks = {}
    for late, truncated in product({False, bool(is_late.any())}, {False, bool(is_truncated.any())}):
        watched = (is_late == late) & (is_truncated == truncated)
        for event, (chosen, times) in events.items():
            kind, row = BlockKind(event, late, truncated), np.flatnonzero(chosen & watched)
            if not row.size and kind not in _KINDS_ALWAYS_PRESENT:
                continue
            if late:
                times = times | {"log_entry": data.entry}
            if truncated:
                times = times | {"log_limit": data.truncated_at}
            with np.errstate(divide="ignore"):
                block = {name: np.log(column[row]) for name, column in times.items()}
            if late and data.repaired and data.histories is not None and life.is_repairable:
                block |= {"start": data.entry[row], "last_repair": data.histories.last_repair[row]}
            if life.labels:
                block["mask"] = log_possible[:, data.causes.codes[row]]
                # Chance gave a unit its component once, so only its last row counts the label.
                if data.histories is not None and not life.labels_given:
                    block["mask"] = np.where(data.rows("last")[row], block["mask"], 0.0)
            blocks[kind] = block | {"row": row, "weight": data.count[row].astype(float)}
    return blocks


def block_log_likelihood(life: Family, kind: BlockKind, block: Mapping[str, Tensor]) -> Tensor:
    """What one unit of each of the block's rows adds to the log-likelihood."""
    life = life.with_values(_of_rows(value, block) for value in life.values())
    if isinstance(life, Repairable):
        life = life.after_repair(block["start"], block["last_repair"]) if "last_repair" in block else life.life
    mask = block.get("mask")
    # A separate group's label is given. Any other is an outcome, and has no part in what a row is conditioned on.
    group = mask if life.labels_given else None
    if kind.event == "share":
        return _log_share(life, kind, block)
    if kind.event == "exposure":
        log_t = block["log_t"]
        return -capped_exp(life.log_hazard_from(log_t, group) + log_t)
    if kind.late:
        life = life.since(block["log_entry"])
    match kind.event:
        case "exact":
            term = life.log_failed_at(block["log_t"], mask)
        case "right":
            term = life.log_running_at(block["log_t"], mask)
        case "left":
            term = life.log_failed_by(block["log_t"], mask)
        case "interval":
            term = life.log_failed_within(block["log_a"], block["log_b"], mask)
    if not kind.truncated:
        return term
    return _given_failure_by_limit(term, life.log_failed_by(block["log_limit"], group), kind, block)


def _of_rows(value: Tensor, block: Mapping[str, Tensor]) -> Tensor:
    if not getattr(value, "ndim", 0):
        return value
    # Picking the rows before the exponential lets it cancel against the family's logarithm.
    exponent = exponent_of(value)
    return value[block["row"]] if exponent is None else pt.exp(exponent[block["row"]])


def _given_failure_by_limit(term: Tensor, log_chance: Tensor, kind: BlockKind, block: Mapping[str, Tensor]) -> Tensor:
    """The row's ratio. Where the chance is vanishingly small, the failures that do come by the limit come at it."""
    if kind.event == "exact":
        return pt.where(log_chance > _LOWEST_LOG_CHANCE, term - log_chance, _HOPELESS_ROW)
    reaches_limit = block["log_b" if kind.event == "interval" else "log_t"] >= block["log_limit"]
    is_known = (log_chance > _LOWEST_LOG_CHANCE) | (reaches_limit & (log_chance > IMPOSSIBLE / 2))
    return pt.where(is_known, pt.minimum(term - log_chance, 0.0), _HOPELESS_ROW)


def _log_share(life: Family, kind: BlockKind, block: Mapping[str, Tensor]) -> Tensor:
    """As a ratio of two integrals over the same nodes, the causes' shares sum to 1 whatever the error."""
    risks = life.innermost
    log_a, log_b, from_zero = life.inner_interval(block["log_a"], block["log_b"], pt.isinf(block["log_a"]))
    # The rule runs in log time back from the upper end. An interval from 0 is first mapped onto (0, 1).
    u, width = block["nodes"], pt.where(from_zero, 0.0, log_b - log_a)
    log_t = log_b - pt.where(from_zero, 2 * u / (1 - u), width * u)
    log_dt = log_t + pt.where(from_zero, block["log_du_from_zero"], block["log_du"])
    if not kind.late:
        log_survival = risks.log_survival(log_t)
    elif risks is life:
        log_survival = risks.since(log_a).log_survival(log_t)
    else:
        since_a = risks.since(pt.where(from_zero, log_t, log_a)).log_survival(log_t)
        log_survival = pt.where(from_zero, risks.log_survival(log_t), since_a)
    # A huge log survival would swallow the hazards. The floor falls with age, so the earliest node then decides.
    log_weight = log_dt + pt.maximum(log_survival, block["floor"])
    own, every = (log_weight + risks.log_hazard_from(log_t, causes) for causes in (block["mask"], None))
    return pt.logsumexp(own, axis=0) - pt.logsumexp(every, axis=0)


def log_validity(life: Family) -> Tensor:
    """0 where the parameters are in range, and -inf elsewhere."""
    life = life.with_values(
        _worst_case(p.value) if p.range is RANGES["positive"] else p.value for p in life.parameters()
    )
    return pt.where(pt.all([pt.all(holds) for _, holds in life.conditions()]), 0.0, -np.inf)


def _worst_case(value: Tensor) -> Tensor:
    """Of many exponentials, only the largest can be out of range."""
    exponent = exponent_of(value) if value.ndim else None
    return value if exponent is None else pt.exp(exponent.max())


def with_nodes(kind: BlockKind, block: Block, nodes: int = FINEST_NODES) -> Block:
    """Adds the quadrature rule on (0, 1) that the `share` block needs. Its weights' constant factors cancel."""
    if kind.event != "share":
        return block
    u, du = unit_gauss_rule(nodes)
    floor = _LOG_SURVIVAL_FLOOR * np.arange(nodes, 0, -1)
    rule = {"nodes": u, "log_du": np.log(du), "log_du_from_zero": np.log(du / (1 - u) ** 2), "floor": floor}
    return block | {name: np.broadcast_to(each[:, None], (nodes, len(block["log_b"]))) for name, each in rule.items()}
