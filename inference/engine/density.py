"""A model's log-density as a NumPy function of many points, for one data set or a batch of them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import cloudpickle
import numpy as np
import pymc as pm

from ...data.errors import UsageError
from ...data.lifedata import LifeData
from ...models.families import Family
from ...models.likelihood.blocks import FINEST_NODES, Blocks, Kind, sort_rows
from ...models.parameters.defaults import TIME_SCALE, typical_time
from .batches import block_inputs, evaluate_in_chunks, stack
from .compression import with_room_for_exposure
from .conditions import find_conditions
from .outputs import TOTALS
from .pieces import UNCUT, Cut, cut_points, cut_template
from .polynomial import Polynomial
from .prior_scales import prior_spread
from .routes import check_machine_code, choose_template
from .row_terms import summed_terms, terms_by_block, terms_by_row
from .rows import Rows
from .template import Inputs
from .variables import Initvals, ModelVariables, Observation, Quantity

RESOLUTIONS = ((0.5, 32), (0.125, 128), (0.03, FINEST_NODES), (None, 4 * FINEST_NODES))
"""From coarse to fine: the width of compression's bins, and the quadrature nodes for causes in intervals."""
LIKELIHOOD_TOLERANCE = 1e-3
MANY_ROWS = 2500
"""Beyond this many after compression, rows are evaluated in pieces, and searches begin on a sample of them."""


class Density:
    """Evaluates the model's named outputs (see `outputs.py`) at points of shape (batch, point, dim).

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
        initvals: Initvals = None,
        plain: bool = False,
    ) -> None:
        self.model, self.variables = model, ModelVariables(model, natural, initvals)
        self.observations, self.start = self.variables.observations, self.variables.start
        self.dim, self.batch = len(self.start), len(datasets) if datasets else 1
        self.compressed, self.resolution, self.initvals = compressed, resolution, initvals
        self.datasets = list(datasets or [observation.data for observation in self.observations[:1]])
        self.stand_in: Polynomial | None = None
        """If there is one, it adds the log-likelihood of the rows that `rows` leaves out."""
        self.cuts: tuple[Cut, ...] = ()
        self._uncut: Density | None = None
        self._all_rows = {
            o.name: [
                Rows(
                    o.name, o.per_row, with_room_for_exposure(sort_rows(o.life, d)), has_threshold=o.life.has_threshold
                )
                for d in datasets or [o.data]
            ]
            for o in self.observations
        }
        self.rows = self._reduced_rows()
        """For each lifetime and data set, the rows that the totals sum over."""
        self.template, slots = choose_template(self.variables, self._blocks(), plain)
        self._numbers = {name: value[..., None] for name, value in slots.items()} | self._time_scales(datasets)
        for observation in (o for o in self.observations if o.per_row and self.batch == 1):
            conditions = find_conditions(self.template, self.variables, observation, self._numbers)
            [rows] = self._all_rows[observation.name]
            self._all_rows[observation.name] = [rows := replace(rows, conditions=conditions)]
            self.rows[observation.name] = [self._reduce(rows)]
        self._use_rows(self.rows)

    def _time_scales(self, datasets: Sequence[LifeData] | None) -> dict[Hashable, np.ndarray]:
        if (variable := self.model.named_vars.get(TIME_SCALE)) is None:
            return {}
        scales = [typical_time(data) for data in datasets] if datasets else [self.variables.value(variable)]
        return {TIME_SCALE: np.array(scales, dtype=variable.dtype)}

    # The rows, and twins of this density that have others.

    def _reduce(self, rows: Rows) -> Rows:
        return rows.reduced(RESOLUTIONS[self.resolution][0]) if self.compressed else rows

    def _reduced_rows(self) -> dict[str, list[Rows]]:
        return {name: [self._reduce(rows) for rows in datasets] for name, datasets in self._all_rows.items()}

    @property
    def nodes(self) -> int:
        return RESOLUTIONS[self.resolution][1]

    def _blocks(self) -> dict[str, Blocks]:
        return {name: stack([rows.ready(self.nodes) for rows in datasets]) for name, datasets in self.rows.items()}

    def _use_rows(self, rows: dict[str, list[Rows]]) -> None:
        self.rows = rows
        self.inputs = self._numbers | block_inputs(self._blocks())
        for datasets in rows.values():
            self.inputs |= datasets[0].condition_inputs()
        many = [own[0] for own in rows.values() if len(own) == 1 and own[0].is_divisible and len(own[0]) > MANY_ROWS]
        self.many_rows: Rows | None = max(many, key=len, default=None)
        """The rows that make the likelihood costly, if any do."""
        self.__dict__.pop("_without_many_rows", None)

    def _twin(self, **changes: Any) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__ | changes)
        return twin

    def with_rows(self, rows: Rows, stand_in: Polynomial | None = None) -> Self:
        twin = self._twin(stand_in=stand_in)
        twin._use_rows(self.rows | {rows.name: [rows]})
        return twin

    def with_inputs(self, inputs: Mapping[Any, np.ndarray]) -> Self:
        return self._twin(inputs=self.inputs | dict(inputs), many_rows=None)

    def take(self, which: np.ndarray) -> Self:
        """The density whose batch element i sees this one's element `which[i]`."""
        taken = {name: array[..., which] for name, array in self.inputs.items() if array.shape[-1] > 1}
        return self._twin(inputs=self.inputs | taken, batch=len(which))

    def centred(self, start: np.ndarray, unit: np.ndarray) -> Self:
        """The same, for searches that start and step otherwise."""
        return self._twin(start=start, unit=unit)

    def cut(self, cuts: tuple[Cut, ...]) -> Self:
        """The same posterior in the coordinates of `pieces.py`."""
        variables, start = copy(self.variables), self.start.copy()
        variables.transformed = variables.transformed | np.isin(range(self.dim), [cut.coordinate for cut in cuts])
        for cut in cuts:
            if np.searchsorted(cut.edges, start[cut.coordinate]) not in cut.possible:
                start[cut.coordinate] = cut.middles[cut.possible[0]]
        template = cut_template(cuts, self.template)
        twin = self._twin(cuts=cuts, _uncut=self, template=template, variables=variables, start=cut_points(cuts, start))
        for name in ("spread", "unit"):
            twin.__dict__.pop(name, None)
        return twin

    @property
    def uncut(self) -> "Density":
        """In the model's own coordinates."""
        return self._uncut or self

    def uncut_points(self, x: np.ndarray) -> np.ndarray:
        """Points (..., dim), in the model's own coordinates."""
        if not self.cuts:
            return x
        return self.take(np.zeros(1, dtype=int)).evaluate([UNCUT], x.reshape(1, -1, self.dim))[0].reshape(x.shape)

    def on_plain_route(self) -> "Density":
        datasets = self.datasets if len(self.observations) == 1 else None
        options: dict[str, Any] = {name: getattr(self, name) for name in ("compressed", "resolution", "initvals")}
        return Density(self.model, datasets, natural=self.variables.natural, plain=True, **options)

    @property
    def is_finest(self) -> bool:
        return self.resolution + 1 == len(RESOLUTIONS)

    def refined(self) -> Self:
        """The same at the next resolution."""
        twin = self._twin(resolution=self.resolution + 1)
        twin._use_rows(twin._reduced_rows())
        return twin

    def settled[T](self, solve: Callable[[Self, T | None], T], point: Callable[[T], np.ndarray]) -> tuple[Self, T]:
        """The first resolution whose likelihood is accurate at the point that `solve` finds, and that solution.

        `solve` is given the solution at the resolution before.
        """
        density, found = self, solve(self, None)
        while not density.is_finest and density.likelihood_error(point(found)) > LIKELIHOOD_TOLERANCE / 100:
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
        whole = {slot: self._numbers[slot] for own in self.rows.values() for slot in own[0].conditions}
        return evaluate_in_chunks(self.template, names, self.inputs if of_blocks else self.inputs | whole, x)

    def log(self, name: str, x: np.ndarray, which: np.ndarray | None = None) -> np.ndarray:
        """The log "posterior", "likelihood" or "prior", which is -inf wherever it is undefined."""
        if self.many_rows is None or name == "prior":
            [value] = (self if which is None else self.take(which)).evaluate([name], x)
        else:
            [value] = evaluate_in_chunks(self.template, [name], self._without_many_rows, x)
            value = value + self.log_likelihood_of(self.many_rows, x.reshape(-1, self.dim)).reshape(value.shape)
        if self.stand_in is not None and name != "prior":
            value = value + self.stand_in(x)
        return np.where(value < np.inf, value, -np.inf)

    @cached_property
    def _without_many_rows(self) -> dict[Hashable, np.ndarray]:
        assert self.many_rows is not None
        none = {kind: weight[:0] for kind, weight in self.many_rows.weights().items()}
        return self.with_rows(self.many_rows.subset(none)).inputs

    def log_likelihood_of(self, rows: Rows, x: np.ndarray) -> np.ndarray:
        """At points (point, dim)."""
        with np.errstate(invalid="ignore"):
            return summed_terms(self.template, self._numbers, rows, x, self.nodes)

    def terms_of(self, rows: Rows, x: np.ndarray) -> dict[Kind, np.ndarray]:
        """For each block, over (point, row): the log-likelihood of one unit."""
        return terms_by_block(self.template, self._numbers, rows, x, self.nodes)

    @property
    def quantities(self) -> list[Quantity]:
        """The parameters in the model's order, then the other deterministics."""
        variables, order = self.variables, list(self.model.named_vars)
        parameters = variables.free + [q for q in variables.derived if q.name in variables.made_of_workings]
        others = [q for q in variables.derived if q.name not in variables.made_of_workings]
        return sorted(parameters, key=lambda quantity: order.index(quantity.name)) + others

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

    def pointwise(self, observation: Observation, x: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Over (point, row): the log-likelihood of one unit of each row, or of the sorted `rows`."""
        chosen = np.arange(len(observation.data)) if rows is None else rows
        return terms_by_row(
            self.template, self._numbers, self._all_rows[observation.name][0], x, chosen, 2 * self.nodes
        )

    def check_compiled(self, x: np.ndarray) -> None:
        """Compiles the model for the samplers. The fast route's code must match its graph in value and slope near x."""
        if not self.template.is_fast:
            self.template.slopes(self.inputs)
            return
        inputs = (
            self.inputs
            if self.many_rows is None
            else self.with_rows(self.many_rows.subset(self.many_rows.sampled_weights(100))).inputs
        )
        check_machine_code(self.template, inputs, x, self.unit)

    # How far the rows are from the data's own.

    def _is_approximate(self, name: str, element: int) -> bool:
        used, every = self.rows[name][element], self._all_rows[name][element]
        return used.has_quadrature or len(used) != len(every) or used.conditions is not every.conditions

    @property
    def has_quadrature(self) -> bool:
        return any(rows.has_quadrature for own in self.rows.values() for rows in own)

    @property
    def is_approximate(self) -> bool:
        return self.stand_in is not None or any(
            self._is_approximate(name, k) for name, own in self.rows.items() for k in range(len(own))
        )

    def likelihood_error(self, x: np.ndarray, element: int = 0) -> float:
        """The most that compression, quadrature and a stand-in change the log-likelihood at points (point, dim)."""
        return float(self.likelihood_errors(x, element).max(initial=0.0))

    def likelihood_errors(self, x: np.ndarray, element: int = 0) -> np.ndarray:
        error = np.zeros(len(x)) if self.stand_in is None else self.stand_in(x)
        numbers = {name: a[..., [element]] if a.shape[-1] > 1 else a for name, a in self._numbers.items()}
        for name in (name for name in self.rows if len(x) and self._is_approximate(name, element)):
            used, every = self.rows[name][element], self._all_rows[name][element].merged()
            with np.errstate(invalid="ignore"):
                error += summed_terms(self.template, numbers, used, x, self.nodes)
                error -= summed_terms(self.template, numbers, every, x, 2 * self.nodes)
        return np.nan_to_num(np.abs(error), nan=np.inf)

    # Facts of the model.

    @property
    def units(self) -> int:
        """The lifetimes' units and the values of any other observed variable."""
        counted = {observation.name: observation.data.units for observation in self.observations}
        return sum(counted.get(rv.name) or np.size(self.variables.value(rv)) for rv in self.model.observed_RVs)

    @property
    def life(self) -> Family:
        """The model's one lifetime, the same for every row."""
        if len(self.observations) != 1 or self.observations[0].per_row:
            raise UsageError("This needs a model with one lifetime that is the same for every row. Use lz.fit.")
        return self.observations[0].life

    @cached_property
    def spread(self) -> np.ndarray:
        """Roughly the prior's standard deviation along each coordinate."""
        return prior_spread(
            lambda x: self.log("prior", x[None], np.zeros(1, dtype=int))[0], self.start, self.variables.transformed
        )

    @cached_property
    def unit(self) -> np.ndarray:
        """A natural step along each coordinate: 1 on a log or logit scale."""
        return np.where(self.variables.transformed, 1.0, np.maximum(self.spread / 3, 1.0))
