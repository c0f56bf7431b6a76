"""One lifetime's rows, with the conditions that their parameters depend on."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...data.lifedata import LifeData
from ...models.likelihood.blocks import Block, BlockKind, Blocks, sort_rows, with_nodes
from .batches import slices
from .compression import compress_blocks, distinct_rows, with_room_for_exposure, with_shares_merged
from .variables import Observation

_ROWS_TRIED_FOR_REPEATS = 20_000
_BIN_IN_DEVIATIONS = 6.0
"""In a regression, bins' widths are scaled by this times the standard deviation of log life, up to `_WIDEST`."""
_WIDEST = 4.0
_UNITS_AT_FULL_WIDTH = 1e4


@dataclass(frozen=True)
class Rows:
    """A lifetime's blocks, and its `conditions`: the template's slots that have a value for each row.

    Each slot is kept with its axis of rows, which a block's `row` indexes. Without any, `row` indexes the data.
    """

    name: str
    per_row: bool
    blocks: Blocks
    conditions: dict[Hashable, tuple[int, np.ndarray]] = field(default_factory=dict)
    has_threshold: bool = False

    @classmethod
    def of(cls, observation: Observation, data: LifeData) -> Self:
        blocks = with_room_for_exposure(sort_rows(observation.life, data))
        return cls(observation.name, observation.per_row, blocks, has_threshold=observation.life.has_threshold)

    def __len__(self) -> int:
        return sum(len(block["weight"]) for block in self.blocks.values())

    @property
    def is_divisible(self) -> bool:
        """Whether some of the rows can be evaluated without the others."""
        return bool(self.conditions) or not self.per_row

    @property
    def has_quadrature(self) -> bool:
        return any(kind.event == "share" for kind in self.blocks)

    @property
    def quadratures(self) -> int:
        return sum(len(block["weight"]) for kind, block in self.blocks.items() if kind.event == "share")

    def condition_inputs(self, chosen: np.ndarray | None = None) -> dict[Hashable, np.ndarray]:
        return {
            slot: (array if chosen is None else array.take(chosen, axis))[..., None]
            for slot, (axis, array) in self.conditions.items()
        }

    def ready(self, nodes: int) -> Blocks:
        """The blocks as the template takes them."""
        return {kind: with_nodes(kind, self._fields(block), nodes) for kind, block in self.blocks.items()}

    def _fields(self, block: Block) -> Block:
        return block if self.per_row else {name: array for name, array in block.items() if name != "row"}

    def reduced(self, width: float | None) -> Self:
        """These rows with equal conditions listed once, and those that share them compressed."""
        if not self.per_row:
            blocks = {kind: self._fields(block) for kind, block in self.blocks.items()}
            return replace(self, blocks=compress_blocks(blocks, width, self.has_threshold))
        if not self.conditions or (merged := self._with_distinct_conditions()) is None:
            return self
        width = width and width * merged._widening()
        return replace(merged, blocks=compress_blocks(merged.blocks, width, self.has_threshold))

    def _with_distinct_conditions(self) -> Self | None:
        """These rows with equal conditions listed once, or `None` if few are equal."""
        tables = [
            np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1) for axis, array in self.conditions.values()
        ]
        columns = [column for table in tables for column in table.T]
        sample = [column[:: len(column) // _ROWS_TRIED_FOR_REPEATS + 1] for column in columns]
        if len(distinct_rows(sample)[1]) > 0.9 * len(sample[0]):
            return None
        # One hash of each row is faster than comparing columns. A collision would fail the accuracy check.
        rng = np.random.default_rng(0)
        digest = np.zeros(len(columns[0]), dtype=np.uint64)
        for column in columns:
            bits = np.ascontiguousarray(column, dtype=float).view(np.uint64)
            digest += (bits ^ (bits >> np.uint64(32))) * (rng.integers(2**63, dtype=np.uint64) | np.uint64(1))
        group, member = distinct_rows([digest])
        conditions = {slot: (axis, array.take(member, axis)) for slot, (axis, array) in self.conditions.items()}
        blocks = {kind: block | {"row": group[block["row"]]} for kind, block in self.blocks.items()}
        return replace(self, blocks=blocks, conditions=conditions)

    def _widening(self) -> float:
        exact = [block for kind, block in self.blocks.items() if kind.event == "exact" and len(block["weight"])]
        if not exact:
            return 1.0
        block = max(exact, key=lambda each: len(each["weight"]))
        row, log_t = block["row"], block["log_t"]
        deviation = np.std(log_t - (np.bincount(row, log_t) / np.bincount(row).clip(1))[row])
        # A rule's error goes as the twelfth power of its width, and in proportion to the units.
        for_size = min(1.0, (_UNITS_AT_FULL_WIDTH / block["weight"].sum()) ** (1 / 12))
        return float(np.clip(_BIN_IN_DEVIATIONS * deviation, 1 / _WIDEST, _WIDEST) * for_size)

    def subset(self, weights: dict[BlockKind, np.ndarray]) -> Self:
        """The rows of each block to which `weights` gives any, with those weights."""
        blocks = {}
        for kind, block in self.blocks.items():
            kept = np.flatnonzero(weights[kind])
            blocks[kind] = {name: array[..., kept] for name, array in block.items()} | {"weight": weights[kind][kept]}
        if not self.conditions:
            return replace(self, blocks=blocks)
        # One condition always stays, so that the parameters have a value to check.
        axis, array = next(iter(self.conditions.values()))
        is_used = np.arange(array.shape[axis]) == 0
        for block in blocks.values():
            is_used[block["row"]] = True
        used, place = np.flatnonzero(is_used), np.cumsum(is_used) - 1
        conditions = {slot: (axis, array.take(used, axis)) for slot, (axis, array) in self.conditions.items()}
        blocks = {kind: block | {"row": place[block["row"]]} for kind, block in blocks.items()}
        return replace(self, blocks=blocks, conditions=conditions)

    def weights(self) -> dict[BlockKind, np.ndarray]:
        return {kind: block["weight"] for kind, block in self.blocks.items()}

    def sampled_weights(self, rows: int) -> dict[BlockKind, np.ndarray]:
        """Weights for `subset` that draw about this many rows, equally from each block, and keep each one's total."""
        rng, sizes = np.random.default_rng(0), [len(weight) for weight in self.weights().values()]
        each, sampled = max(1, rows // max(1, int(np.count_nonzero(sizes)))), {}
        for kind, weight in self.weights().items():
            if len(weight) <= each:
                sampled[kind] = weight
            else:
                cumulative = np.cumsum(weight)
                drawn = np.searchsorted(cumulative, (np.arange(each) + rng.random(each)) * cumulative[-1] / each)
                sampled[kind] = np.bincount(drawn, minlength=len(weight)) * cumulative[-1] / each
        return sampled

    def merged(self) -> Self:
        """These rows, with equal ones merged where each costs a quadrature."""
        if self.per_row:
            return self
        return replace(self, blocks=with_shares_merged({kind: self._fields(b) for kind, b in self.blocks.items()}))

    def chunks(self, size: int, nodes: int) -> Iterator[tuple[BlockKind, Block]]:
        """Slices of the blocks, each of about `size` rows, or of that many nodes."""
        for kind, block in self.blocks.items():
            step = max(1, size // nodes) if kind.event == "share" else size
            for rows in slices(len(block["weight"]), step if self.is_divisible else max(step, 20_000)):
                yield kind, {name: array[..., rows] for name, array in block.items()}

    def inputs_of(self, kind: BlockKind, chunk: Block, nodes: int) -> dict[Hashable, np.ndarray]:
        """What a template needs to evaluate one chunk alone."""
        inputs = {}
        if self.conditions:
            inputs, chunk = self.condition_inputs(chunk["row"]), chunk | {"row": np.arange(len(chunk["row"]))}
        return inputs | {(self.name, kind, name): a[..., None] for name, a in with_nodes(kind, chunk, nodes).items()}
