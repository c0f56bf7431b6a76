"""A model's log-density as a NumPy function of many points, for one data set or a batch of them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm

from ...data.errors import UsageError
from ...data.lifedata import LifeData
from ...models.families import Family
from ...models.likelihood.blocks import BlockKind
from .batches import evaluate_in_chunks
from .conditions import find_conditions
from .coordinates import Coordinates
from .outputs import TOTALS
from .polynomial import Polynomial
from .routes import ModelGraph
from .row_terms import summed_terms, terms_by_block, terms_by_row
from .rows import Rows
from .summed_rows import SummedRows
from .template import Heights, Inputs
from .variables import Initvals, ModelVariables, Observation, Quantity

LIKELIHOOD_TOLERANCE = 1e-3


@dataclass(eq=False)
class Density:
    """A model's graph, in some coordinates and summed over some rows.

    It evaluates the model's named outputs (see `outputs.py`) at points of shape (batch, point, dim).
    """

    coordinates: Coordinates
    rows: SummedRows
    datasets: list[LifeData]
    batch: int
    inputs: dict[Hashable, np.ndarray]
    many_rows: Rows | None
    heights: Heights | None = None
    """The sampler's machine code, where that works out the log posterior in place of NumPy."""

    def __post_init__(self) -> None:
        self.graph, self.template = self.coordinates.graph, self.coordinates.template
        self.start, self.transformed = self.coordinates.start, self.coordinates.transformed
        self.variables, self.dim = self.graph.variables, len(self.start)
        self.model, self.observations = self.variables.model, self.variables.observations

    @classmethod
    def of(
        cls,
        model: pm.Model,
        datasets: Sequence[LifeData] | None = None,
        *,
        natural: bool = False,
        compressed: bool = True,
        resolution: int = 0,
        initvals: Initvals = None,
        fallback: str = "",
    ) -> "Density":
        """Reads a model. Any `datasets` replace its one lifetime's data, and a `fallback` forces the plain route."""
        variables = ModelVariables(model, natural, initvals)
        every = {o.name: [Rows.of(o, data) for data in datasets or [o.data]] for o in variables.observations}
        rows, batch = SummedRows.of(every, compressed, resolution), len(datasets) if datasets else 1
        graph = ModelGraph.of(variables, rows.blocks, datasets, fallback)
        for each in (o for o in variables.observations if o.per_row and batch == 1):
            conditions = find_conditions(graph.template, variables, each, graph.numbers)
            rows = rows.with_all(replace(every[each.name][0], conditions=conditions))
        datasets = list(datasets or [each.data for each in variables.observations[:1]])
        return cls(Coordinates.of(graph), rows, datasets, batch, graph.numbers | rows.inputs, rows.many)

    @property
    def unit(self) -> np.ndarray:
        return self.coordinates.unit

    # The same model in other coordinates, or with other rows.

    def in_coordinates(self, coordinates: Coordinates) -> "Density":
        return replace(self, coordinates=coordinates, heights=None)

    def in_model_coordinates(self) -> "Density":
        """The same in PyMC's coordinates. It must have no surrogate, which holds only in those it was fitted in."""
        return self.in_coordinates(self.coordinates.of_model)

    def sheared(self) -> "Density":
        return self.in_coordinates(self.coordinates.sheared)

    def stretched(self) -> "Density":
        return self.in_coordinates(self.coordinates.stretched)

    def through_machine_code(self) -> "Density":
        """Once that has been checked. Rows that differ in their conditions are quicker in NumPy."""
        return self if any(o.per_row for o in self.observations) else replace(self, heights=self.template.heights())

    def _over(self, rows: SummedRows) -> "Density":
        return replace(self, rows=rows, inputs=self.graph.numbers | rows.inputs, many_rows=rows.many)

    def with_rows(self, rows: Rows, surrogate: Polynomial | None = None) -> "Density":
        return self._over(self.rows.using(rows, surrogate))

    def refined(self) -> "Density":
        """The same at the next resolution."""
        return self._over(SummedRows.of(self.rows.every, self.rows.compressed, self.rows.resolution + 1))

    def with_inputs(self, inputs: Mapping[Any, np.ndarray]) -> "Density":
        return replace(self, inputs=self.inputs | dict(inputs), many_rows=None, heights=None)

    def take(self, which: np.ndarray) -> "Density":
        """The density whose data set i is this one's data set `which[i]`."""
        taken = {name: array[..., which] for name, array in self.inputs.items() if array.shape[-1] > 1}
        return replace(self, inputs=self.inputs | taken, batch=len(which))

    def on_plain_route(self, reason: str) -> "Density":
        datasets = self.datasets if len(self.observations) == 1 else None
        options: dict[str, Any] = {"compressed": self.rows.compressed, "resolution": self.rows.resolution}
        return Density.of(self.model, datasets, initvals=self.variables.initvals, fallback=reason, **options)

    def refined_until_accurate[T](
        self, solve: Callable[["Density", T | None], T], point: Callable[[T], np.ndarray]
    ) -> tuple["Density", T]:
        """Refines the density until its likelihood is accurate at the point that `solve` finds. Returns both.

        `solve` is given the solution at the resolution before.
        """
        density, found = self, solve(self, None)
        while not density.rows.is_finest and density.likelihood_error(point(found)) > LIKELIHOOD_TOLERANCE / 100:
            found = solve(density := density.refined(), found)
        return density, found

    def __getstate__(self) -> bytes:
        # A PyMC model needs cloudpickle.
        return cloudpickle.dumps(self.__dict__)

    def __setstate__(self, state: bytes) -> None:
        self.__dict__.update(cloudpickle.loads(state))

    # Values at points.

    def evaluate(self, names: Sequence[Hashable], x: np.ndarray) -> list[np.ndarray]:
        """Each output, with shape (batch, point, ...). What varies by row has a value for each of the data's rows."""
        of_blocks = any(name in TOTALS or (isinstance(name, tuple) and name[0] in ("rows", "sum")) for name in names)
        whole = {slot: self.graph.numbers[slot] for own in self.rows.used.values() for slot in own[0].conditions}
        return evaluate_in_chunks(self.template, names, self.inputs if of_blocks else self.inputs | whole, x)

    def log(self, name: str, x: np.ndarray, which: np.ndarray | None = None) -> np.ndarray:
        """The log "posterior", "likelihood" or "prior", which is -inf wherever it is undefined."""
        if self.heights and name == "posterior" and self.many_rows is None:
            value = self.heights(self.inputs, x)
        elif self.many_rows is None or name == "prior":
            [value] = (self if which is None else self.take(which)).evaluate([name], x)
        else:
            [value] = evaluate_in_chunks(self.template, [name], self.graph.numbers | self.rows.without_many.inputs, x)
            value = value + self.log_likelihood_of(self.many_rows, x.reshape(-1, self.dim)).reshape(value.shape)
        if self.rows.surrogate is not None and name != "prior":
            value = value + self.rows.surrogate(x)
        return np.where(value < np.inf, value, -np.inf)

    def log_likelihood_of(self, rows: Rows, x: np.ndarray) -> np.ndarray:
        """The log-likelihood of these rows, at points (point, dim)."""
        return summed_terms(self.template, self.graph.numbers, rows, x, self.rows.nodes)

    def terms_of(self, rows: Rows, x: np.ndarray) -> dict[BlockKind, np.ndarray]:
        """The log-likelihood of one unit of each row, by block and over (point, row)."""
        return terms_by_block(self.template, self.graph.numbers, rows, x, self.rows.nodes)

    @property
    def quantities(self) -> list[Quantity]:
        """The parameters in the model's order, then the other deterministics."""
        every, order = self.variables.free + self.variables.derived, list(self.model.named_vars)
        return sorted(every, key=lambda each: order.index(each.name) if each.is_parameter else len(order))

    @property
    def results(self) -> list[Quantity]:
        """The quantities that tables show."""
        return [quantity for quantity in self.quantities if quantity.stands_for is None]

    def values(self, x: np.ndarray, quantities: Sequence[Quantity] | None = None) -> dict[str, np.ndarray]:
        """Each scalar of the quantities, by default the results, by row label and with shape (batch, point)."""
        quantities = self.results if quantities is None else quantities
        arrays = self.evaluate([("value", quantity.name) for quantity in quantities], x)
        return {
            label: array.reshape(*x.shape[:2], -1)[..., index]
            for quantity, array in zip(quantities, arrays, strict=True)
            for index, label in enumerate(quantity.labels)
        }

    def parameters(self, observation: Observation, x: np.ndarray, conditions: Inputs | None = None) -> list[np.ndarray]:
        """The lifetime's parameters, over (batch, point), or with one more axis for the rows or the `conditions`."""
        names = [("parameter", observation.name, index) for index in range(len(observation.life.values()))]
        if conditions is None:
            return self.evaluate(names, x)
        return evaluate_in_chunks(self.template, names, {**self.inputs, **conditions}, x)

    def parameters_of_rows(self, observation: Observation, x: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
        """These rows' parameters, each over (point, row) or (point, 1). Memory does not grow with the other rows."""
        every = self.rows.every[observation.name][0]
        if every.conditions:
            return [a.reshape(len(x), -1) for a in self.parameters(observation, x[None], every.condition_inputs(rows))]
        chunks = (self.parameters(observation, point[None, None]) for point in x)
        chosen = ([a[0][:, rows] if a.ndim > 2 else a for a in chunk] for chunk in chunks)
        return [np.concatenate(arrays) for arrays in zip(*chosen, strict=True)]

    def pointwise(self, observation: Observation, x: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """The log-likelihood of one unit of each row, or of the sorted `rows`, over (point, row)."""
        chosen = np.arange(len(observation.data)) if rows is None else rows
        every = self.rows.every[observation.name][0]
        return terms_by_row(self.template, self.graph.numbers, every, x, chosen, 2 * self.rows.nodes)

    def likelihood_error(self, x: np.ndarray, dataset: int = 0) -> float:
        """The most that compression, quadrature and a surrogate change the log-likelihood at points (point, dim)."""
        return float(self.likelihood_errors(x, dataset).max(initial=0.0))

    def likelihood_errors(self, x: np.ndarray, dataset: int = 0) -> np.ndarray:
        return np.nan_to_num(np.abs(self.likelihood_excess(x, dataset)), nan=np.inf)

    @np.errstate(invalid="ignore")
    def likelihood_excess(self, x: np.ndarray, dataset: int = 0) -> np.ndarray:
        """The log-likelihood in use, less that of every row."""
        rows, numbers = self.rows, self.graph.numbers_of(dataset)
        error = np.zeros(len(x)) if rows.surrogate is None else rows.surrogate(x)
        for name, own in rows.used.items():
            if len(x) and (own[dataset].has_quadrature or rows.is_reduced(name, dataset)):
                error += summed_terms(self.template, numbers, own[dataset], x, rows.nodes)
                error -= summed_terms(self.template, numbers, rows.every[name][dataset].merged(), x, 2 * rows.nodes)
        return error

    # Facts of the model.

    def observation(self, name: str) -> Observation:
        return next(each for each in self.observations if each.name == name)

    @property
    def has_spline(self) -> bool:
        return any(part.is_spline for each in self.observations for part in each.life.simple_parts())

    @property
    def units(self) -> int:
        """The number of the lifetimes' units, plus that of any other observed values."""
        counted = {observation.name: observation.data.units for observation in self.observations}
        return sum(counted.get(rv.name) or np.size(self.variables.value(rv)) for rv in self.model.observed_RVs)

    @property
    def life(self) -> Family:
        """The model's one lifetime, the same for every row."""
        if len(self.observations) != 1 or self.observations[0].per_row:
            raise UsageError("This needs a model with one lifetime that is the same for every row. Use lz.fit.")
        return self.observations[0].life
