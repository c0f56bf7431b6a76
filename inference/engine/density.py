"""A model's log-density as a NumPy function of many points, for one data set or a batch of them."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import cloudpickle
import numpy as np
import pymc as pm

from ...data.errors import UsageError
from ...data.lifedata import LifeData
from ...models.families import Family
from ...models.likelihood.blocks import FINEST_NODES, Block, Blocks, sort_rows, with_nodes
from ...models.parameters.priors import TIME_SCALE, typical_time
from ..results.curves import Derived
from .compression import FEWEST_ROWS, compress, slices
from .reading import Observation, Quantity, Reading

RESOLUTIONS = ((0.5, 32), (0.125, 128), (0.03, FINEST_NODES), (None, 4 * FINEST_NODES))
"""From coarse to fine: the width of compression's bins, and the quadrature nodes for causes in intervals."""
LIKELIHOOD_TOLERANCE = 1e-3

_CELLS_AT_ONCE = 120_000


class Density:
    """Evaluates named outputs of the model at points of shape (batch, point, dim).

    `datasets` replace the data of the model's one lifetime, and batch element i then sees data set i.
    """

    def __init__(
        self,
        model: pm.Model,
        datasets: Sequence[LifeData] | None = None,
        *,
        natural: bool = False,
        compressed: bool = True,
        resolution: int = 0,
    ) -> None:
        self.model, self.reading = model, Reading(model, natural)
        self.observations = self.reading.observations
        self.dim = len(self.reading.start)
        self.batch = len(datasets) if datasets else 1
        self._compressed, self.resolution = compressed, resolution
        self.datasets = list(datasets or [observation.data for observation in self.observations[:1]])
        self._rows = {o.name: [sort_rows(o.life, data) for data in datasets or [o.data]] for o in self.observations}
        blocks = self._blocks()
        self.template, slots = self.reading.template(blocks)
        self.inputs = {name: value[..., None] for name, value in slots.items()} | _as_inputs(blocks)
        if TIME_SCALE in model.named_vars:
            scales = [typical_time(data) for data in datasets] if datasets else [self.reading.value(model[TIME_SCALE])]
            self.inputs[TIME_SCALE] = np.array(scales, dtype=float)

    def __getstate__(self) -> bytes:
        """What it takes to read the model again, since compiled code cannot be pickled."""
        options = {"natural": self.reading.natural, "compressed": self._compressed, "resolution": self.resolution}
        return cloudpickle.dumps((self.model, self.datasets if len(self.observations) == 1 else None, options))

    def __setstate__(self, state: bytes) -> None:
        model, datasets, options = cloudpickle.loads(state)
        Density.__init__(self, model, datasets, **options)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def _blocks(self) -> dict[str, Blocks]:
        width, nodes = RESOLUTIONS[self.resolution]

        def ready(observation: Observation, kind: str, block: Block) -> Block:
            if not observation.per_row:
                block = compress(block, width) if self._compressed else block
                block = {name: array for name, array in block.items() if name != "row"}
            return with_nodes(kind, block, nodes)

        return {
            o.name: _stack([{kind: ready(o, kind, b) for kind, b in rows.items()} for rows in self._rows[o.name]])
            for o in self.observations
        }

    @property
    def is_finest(self) -> bool:
        return self.resolution + 1 == len(RESOLUTIONS)

    def refined(self) -> Self:
        """The same at the next resolution."""
        twin = copy(self)
        twin.resolution += 1
        return twin.with_inputs(_as_inputs(twin._blocks()))

    def settled[T](self, solve: Callable[[Self], T], point: Callable[[T], np.ndarray]) -> tuple[Self, T]:
        """The first resolution whose likelihood is accurate at the point that `solve` finds, and that solution."""
        found = solve(self)
        if self.is_finest or self.likelihood_error(point(found)) <= LIKELIHOOD_TOLERANCE / 100:
            return self, found
        return self.refined().settled(solve, point)

    def with_inputs(self, inputs: Mapping[Any, np.ndarray]) -> Self:
        twin = copy(self)
        twin.inputs = self.inputs | dict(inputs)
        return twin

    def take(self, which: np.ndarray) -> Self:
        """The density whose batch element i sees this one's element `which[i]`."""
        twin = self.with_inputs({name: a[..., which] for name, a in self.inputs.items() if a.shape[-1] > 1})
        twin.batch = len(which)
        return twin

    def evaluate(self, names: Sequence[Hashable], x: np.ndarray) -> list[np.ndarray]:
        """Each output, with shape (batch, point, ...)."""
        if not names:
            return []
        needed, program = self.template.program(tuple(names))
        batch, points = x.shape[:2]
        rows = max([self.inputs[name][..., 0].size for name in needed if name != "x"], default=1)
        # NumPy is fastest when the last axis is long, so the longer of the two goes there.
        flip = points < min(batch, 64)
        point_step = points if flip else min(points, max(_CELLS_AT_ONCE // max(rows, 1), 16 if rows < 1e5 else 1))
        batch_step = max(1, _CELLS_AT_ONCE // (max(rows, 1) * point_step))
        results: list[np.ndarray] = []
        for some in slices(batch, batch_step):
            arrays = {name: self.inputs[name] for name in needed if name != "x"}
            arrays = {name: a[..., some] if a.shape[-1] > 1 else a for name, a in arrays.items()}
            arrays = {name: a[..., None, :] if flip else a[..., None] for name, a in arrays.items()}
            for part in slices(points, point_step):
                arrays["x"] = np.ascontiguousarray(x[some, part].transpose((2, 1, 0) if flip else (2, 0, 1)))
                values = program(*(arrays[name] for name in needed))
                results = results or [np.empty((batch, points, *value.shape[:-2])) for value in values]
                for result, value in zip(results, values, strict=True):
                    ends = (value.ndim - 1, value.ndim - 2) if flip else (value.ndim - 2, value.ndim - 1)
                    result[some, part] = value.transpose(*ends, *range(value.ndim - 2))
        return results

    def log(self, name: str, x: np.ndarray, which: np.ndarray | None = None) -> np.ndarray:
        """The log "posterior", "likelihood" or "prior", which is -inf wherever it is undefined."""
        [value] = (self if which is None else self.take(which)).evaluate([name], x)
        return np.where(value < np.inf, value, -np.inf)

    @property
    def units(self) -> int:
        """The lifetimes' units and the values of any other observed variable."""
        counted = {observation.name: observation.data.units for observation in self.observations}
        return sum(counted.get(rv.name) or np.size(self.reading.value(rv)) for rv in self.model.observed_RVs)

    @property
    def quantities(self) -> list[Quantity]:
        return self.reading.free + self.reading.derived

    def values(self, x: np.ndarray, quantities: Sequence[Quantity] | None = None) -> dict[str, np.ndarray]:
        """Each scalar of the model's variables by row label, with shape (batch, point)."""
        quantities = self.quantities if quantities is None else quantities
        arrays = self.evaluate([("value", quantity.name) for quantity in quantities], x)
        return {
            label: array.reshape(*x.shape[:2], -1)[..., index]
            for quantity, array in zip(quantities, arrays, strict=True)
            for index, label in enumerate(quantity.labels)
        }

    def parameters(self, observation: Observation, x: np.ndarray) -> list[np.ndarray]:
        """The lifetime's parameters, each with shape (batch, point) or (batch, point, row)."""
        count = len(observation.life.values())
        return self.evaluate([("parameter", observation.name, index) for index in range(count)], x)

    def derived(self, derived: Derived, x: np.ndarray) -> dict[str, np.ndarray]:
        """A derived quantity's scalars by row label, with shape (batch, point)."""
        life = self.life.with_values(a.reshape(-1, 1) for a in self.parameters(self.observations[0], x))
        return dict(zip(derived.labels, derived(life).T.reshape(-1, *x.shape[:2]), strict=True))

    @property
    def life(self) -> Family:
        """The model's one lifetime, the same for every row."""
        if len(self.observations) != 1 or self.observations[0].per_row:
            raise UsageError("This needs a model with one lifetime that is the same for every row. Use lz.fit.")
        return self.observations[0].life

    @cached_property
    def spread(self) -> np.ndarray:
        """Roughly the prior's standard deviation along each coordinate; 2 where the prior is flat."""
        lengths = np.geomspace(1e-6, 1e14, 41)
        moves = np.eye(self.dim)[:, None, None] * (np.array([-1, 1])[:, None] * lengths)[..., None]
        x = self.reading.start + np.r_[np.zeros((1, self.dim)), moves.reshape(-1, self.dim)]
        prior = self.log("prior", x[None], np.zeros(1, dtype=int))[0]
        with np.errstate(invalid="ignore"):
            drop = prior[0] - prior[1:].reshape(self.dim, 2, -1).mean(axis=1)
        first = np.argmax(drop > 0.1, axis=1)
        reached = drop[np.arange(self.dim), first]
        usable = (reached > 0.1) & np.isfinite(reached)
        return np.where(usable, lengths[first] / np.sqrt(2 * np.where(usable, reached, 1)), 2.0)

    @cached_property
    def unit(self) -> np.ndarray:
        """A natural step along each coordinate: 1 on a log or logit scale."""
        return np.where(self.reading.transformed, 1.0, np.maximum(self.spread / 3, 1.0))

    def row_terms(self, observation: Observation, blocks: Blocks, x: np.ndarray) -> Iterator[tuple[Block, np.ndarray]]:
        """Slices of the blocks, each with its log-likelihood terms over (point, row) at points (point, dim)."""
        nodes = 2 * RESOLUTIONS[self.resolution][1]
        for kind, block in blocks.items():
            for rows in slices(len(block["weight"]), 20_000 // (nodes if kind == "share" else 1)):
                piece = with_nodes(kind, {name: array[..., rows] for name, array in block.items()}, nodes)
                inputs = {(observation.name, kind, name): array[..., None] for name, array in piece.items()}
                twin, name = self.with_inputs(inputs), ("rows", observation.name, kind)
                few = len(x) < 64 and len(piece["weight"]) > 1000
                parts = [x[i : i + 1] for i in range(len(x))] if few else [x]
                yield piece, np.concatenate([twin.evaluate([name], part[None])[0][0] for part in parts])

    def pointwise(self, observation: Observation, x: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Over (point, row): the log-likelihood of one unit of each row, or of the sorted `rows`."""
        blocks = self._rows[observation.name][0]
        if rows is not None:
            chosen = {kind: np.isin(block["row"], rows) for kind, block in blocks.items()}
            blocks = {kind: {name: a[..., chosen[kind]] for name, a in blocks[kind].items()} for kind in blocks}
        total = np.zeros((len(observation.data) if rows is None else len(rows), len(x)))
        for block, terms in self.row_terms(observation, blocks, x):
            total[block["row"] if rows is None else np.searchsorted(rows, block["row"])] += terms.T
        return total.T

    @cached_property
    def is_approximate(self) -> bool:
        return any(
            kind == "share" or len(block["weight"]) >= FEWEST_ROWS
            for datasets in self._rows.values()
            for blocks in datasets
            for kind, block in blocks.items()
        )

    def likelihood_error(self, x: np.ndarray, element: int = 0) -> float:
        """The most that compression and quadrature change the log-likelihood at points (point, dim)."""
        if not len(x):
            return 0.0
        error, one = np.zeros(len(x)), self.take(np.array([element]))
        for observation in self.observations:
            for kind, block in self._rows[observation.name][element].items():
                weight = one.inputs[observation.name, kind, "weight"][:, 0]
                if kind == "share" or np.count_nonzero(weight) < len(block["weight"]):
                    error += one.evaluate([("rows", observation.name, kind)], x[None])[0][0] @ weight
                    block = compress(block, None) if kind == "share" and not observation.per_row else block
                    error -= sum(
                        terms @ piece["weight"] for piece, terms in one.row_terms(observation, {kind: block}, x)
                    )
        return float(np.nan_to_num(np.abs(error), nan=np.inf).max(initial=0.0))


def coordinate_labels(density: Density) -> list[str]:
    """A name for each unconstrained coordinate."""
    return [label for q in density.reading.free for label in (q.labels if q.width == q.size else [q.name] * q.width)]


def _as_inputs(blocks: Mapping[str, Blocks]) -> dict[Hashable, np.ndarray]:
    return {
        (name, kind, field): array
        for name, kinds in blocks.items()
        for kind, block in kinds.items()
        for field, array in block.items()
    }


def _stack(datasets: Sequence[Blocks]) -> Blocks:
    """Blocks with a trailing axis over the data sets. Shorter ones are padded with rows of no weight."""
    stacked = {}
    for kind in sorted({kind for blocks in datasets for kind in blocks}):
        present = [blocks[kind] for blocks in datasets if kind in blocks]
        lengths = np.array([len(blocks[kind]["weight"]) if kind in blocks else 0 for blocks in datasets])
        position = np.arange(lengths.max())[:, None]
        index = np.minimum(np.cumsum(lengths) - lengths + np.minimum(position, lengths - 1).clip(0), lengths.sum() - 1)
        block = {name: np.concatenate([each[name] for each in present], axis=-1)[..., index] for name in present[0]}
        stacked[kind] = block | {"weight": np.where(position < lengths, block["weight"], 0.0)}
    return stacked
