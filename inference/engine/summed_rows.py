"""The rows that a likelihood sums over: the data's own, or fewer that give nearly the same sum."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.likelihood.blocks import FINEST_NODES, Blocks
from .batches import block_inputs, stack
from .polynomial import Polynomial
from .rows import Rows

RESOLUTIONS = ((0.5, 32), (0.125, 128), (0.03, FINEST_NODES), (None, 4 * FINEST_NODES))
"""From coarse to fine: the width of compression's bins, and the quadrature nodes for causes in intervals."""
_MANY_INTERVALS = 50
"""So many distinct ones are costly, and mostly narrow. The coarse resolutions then try half the nodes."""
MANY_ROWS = 2500
"""Beyond this many after compression, rows are evaluated in chunks, and searches begin on a subsample."""


@dataclass(frozen=True, eq=False)
class SummedRows:
    """`every` and `used` have, for each lifetime, the rows of each data set."""

    every: dict[str, list[Rows]]
    used: dict[str, list[Rows]]
    compressed: bool
    resolution: int
    nodes: int
    surrogate: Polynomial | None = None
    """If there is one, it adds the log-likelihood of the rows that `used` leaves out."""

    @classmethod
    def of(cls, every: dict[str, list[Rows]], compressed: bool, resolution: int) -> "SummedRows":
        width, nodes = RESOLUTIONS[resolution]
        used = {name: [rows.reduced(width) if compressed else rows for rows in own] for name, own in every.items()}
        is_costly = compressed and any(own[0].quadratures > _MANY_INTERVALS for own in used.values())
        return cls(every, used, compressed, resolution, nodes // 2 if is_costly and nodes < FINEST_NODES else nodes)

    def with_all(self, rows: Rows) -> "SummedRows":
        """The same, with these as all the rows of one lifetime."""
        own = SummedRows.of({rows.name: [rows]}, self.compressed, self.resolution)
        return replace(self, every=self.every | own.every, used=self.used | own.used)

    def using(self, rows: Rows, surrogate: Polynomial | None = None) -> "SummedRows":
        return replace(self, used=self.used | {rows.name: [rows]}, surrogate=surrogate)

    @property
    def is_finest(self) -> bool:
        return self.resolution + 1 == len(RESOLUTIONS)

    @cached_property
    def blocks(self) -> dict[str, Blocks]:
        return {name: stack([rows.ready(self.nodes) for rows in own]) for name, own in self.used.items()}

    @cached_property
    def inputs(self) -> dict[Hashable, np.ndarray]:
        conditions = {slot: a for own in self.used.values() for slot, a in own[0].condition_inputs().items()}
        return block_inputs(self.blocks) | conditions

    @cached_property
    def many(self) -> Rows | None:
        """The rows that make the likelihood costly, if any do."""
        single = (own[0] for own in self.used.values() if len(own) == 1)
        return max((rows for rows in single if rows.is_divisible and len(rows) > MANY_ROWS), key=len, default=None)

    @cached_property
    def without_many(self) -> "SummedRows":
        assert self.many is not None
        return self.using(self.many.subset({kind: weight[:0] for kind, weight in self.many.weights().items()}))

    def is_reduced(self, name: str, dataset: int) -> bool:
        used, every = self.used[name][dataset], self.every[name][dataset]
        return len(used) != len(every) or used.conditions is not every.conditions

    @cached_property
    def approximations(self) -> tuple[str, ...]:
        """The names of the approximations in use: none if the sum is exact."""
        is_reduced = any(self.is_reduced(name, k) for name, own in self.used.items() for k in range(len(own)))
        found = ["compression"] if is_reduced else []
        if self.surrogate is not None:
            found = ["coreset" if self.surrogate.is_constant else "polynomial"]
        return (*found, *["quadrature"] * any(rows.has_quadrature for own in self.used.values() for rows in own))
