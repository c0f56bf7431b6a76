"""A PyMC model's variables and lifetimes, with PyMC's starting value for each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.initial_point import make_initial_point_expression
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from ...data.errors import FitError, UsageError
from ...data.lifedata import LifeData
from ...data.threads import quietly
from ...losses.tables import row_labels
from ...models.families import Family
from ...models.likelihood.observed import LifetimeRV
from ...models.parameters.regression import Regression
from ...models.parameters.workings import is_marked, stands_for, stretched_by
from .graph_values import evaluate
from .refusals import check_model

_LARGEST_FIXED_VALUE = 1000

type Initvals = Mapping[Any, Any] | None


@dataclass(frozen=True)
class Observation:
    """One call of `lz.observe`."""

    name: str
    life: Family
    data: LifeData
    accumulates: bool = False
    """Whether wear accumulates over each unit's rows, so that a row's term depends on the others' parameters."""

    @property
    def per_row(self) -> bool:
        return any(value.ndim for value in self.life.values())

    @np.errstate(all="ignore")
    def on_link_scale(self, values: Iterable[np.ndarray]) -> list[np.ndarray]:
        """Values of the lifetime's parameters, with the logarithm of each that cannot be negative."""
        return [x if p.range.lower < 0 else np.log(x) for p, x in zip(self.life.parameters(), values, strict=True)]


@dataclass(frozen=True)
class Quantity:
    """A free variable or a deterministic."""

    name: str
    coords: dict[str, Any]
    span: range
    """Its coordinates in a point. A deterministic has none."""
    stands_for: list[str] | None
    """If it is one of a prior's or a formula's workings, the labels of the results that it serves."""
    is_parameter: bool
    """Whether it is free, or a deterministic that is a parameter in its own right, such as a formula's coefficients."""

    @property
    def size(self) -> int:
        return prod(len(labels) for labels in self.coords.values())

    @property
    def width(self) -> int:
        """How many coordinates it has in a point: fewer than `size` for a simplex."""
        return len(self.span)

    @cached_property
    def labels(self) -> list[str]:
        return row_labels(self.name, list(self.coords.values()))


class ModelVariables:
    """The model as it stood when it was read: a later `pm.set_data` changes nothing here.

    With `natural`, points are the variables' own values; otherwise they are PyMC's unconstrained ones.
    """

    def __init__(self, model: pm.Model, natural: bool = False, initvals: Initvals = None) -> None:
        check_model(model)
        self.model, self.natural, self.initvals = model, natural, initvals
        self.observations = [
            Observation(rv.name, rv.owner.op.life(rv.owner), rv.owner.op.data, rv.owner.op.accumulates)
            for rv in model.observed_RVs
            if isinstance(rv.owner.op, LifetimeRV)
        ]
        self.known: dict[Variable, Any] = {
            data: data.get_value(borrow=True) if isinstance(data, SharedVariable) else evaluate(data, {})
            for data in model.data_vars
        }
        self.known |= {rv: self.value(model.rvs_to_values[rv]) for rv in model.observed_RVs}
        self.free: list[Quantity] = []
        self.shapes: list[tuple[int, ...]] = []
        """The shape of each free variable's segment of a point."""
        self.start = self._place_free_variables(self._initial_point(initvals))
        self.spans = {rv: quantity.span for rv, quantity in zip(model.free_RVs, self.free, strict=True)}
        self.transformed = np.repeat(
            [model.rvs_to_transforms[rv] is not None for rv in model.free_RVs], [q.width for q in self.free]
        ).astype(bool)
        self._check_lifetimes()
        self.derived = [self._quantity(each, np.shape(self.value(each))) for each in model.deterministics]

    @property
    def locations(self) -> dict[Variable, Variable]:
        """The `mu` of each variable that is sampled as its distance from that."""
        return {rv: rv.owner.op.dist_params(rv.owner)[0] for rv in self.model.free_RVs if is_marked(rv, "located")}

    @property
    def stretches(self) -> dict[Variable, str]:
        """The name of the free variable by which each of those distances is multiplied, if there is one."""
        free = {rv.name for rv in self.model.free_RVs}
        return {rv: name for rv in self.locations if (name := stretched_by(rv)) and name in free}

    def value(self, variable: Variable) -> Any:
        """The value of any expression of the model, at the starting point."""
        return evaluate(variable, self.known)

    @property
    def coordinate_labels(self) -> list[str]:
        """A name for each coordinate of a point, as messages should give it."""
        labels: list[str] = []
        for q in self.free:
            labels += np.resize(q.stands_for or q.labels, q.width).tolist() if q.width == q.size else [q.name] * q.width
        return labels

    @property
    def own_labels(self) -> list[str]:
        """For each coordinate, the label of the one value that it sets; empty within a simplex."""
        return [label for q in self.free for label in (q.labels if q.width == q.size else [""] * q.width)]

    def _initial_point(self, initvals: Initvals) -> list[np.ndarray]:
        """PyMC's starting values, on the unconstrained scale. Any draw from a prior is seeded."""
        model = self.model
        if not model.free_RVs:
            return []
        with quietly(), pytensor.config.change_flags(traceback__limit=0):
            given = self._checked(initvals or {})
            expressions = make_initial_point_expression(
                free_rvs=model.free_RVs,
                rvs_to_transforms=model.rvs_to_transforms,
                initval_strategies={**model.rvs_to_initial_values, **given},
                return_transformed=True,
            )
        generators = [each for each in ancestors(expressions) if isinstance(each.type, RandomType) and not each.owner]
        known = {generator: np.random.default_rng(index) for index, generator in enumerate(generators)}
        point = []
        for rv, expression in zip(model.free_RVs, expressions, strict=True):
            try:
                value = np.asarray(evaluate(expression, known), dtype=float)
            except NotImplementedError:
                raise FitError(
                    f"{rv.name} has no starting value. Give one, as initvals={{{rv.name!r}: 1.0}}."
                ) from None
            if not np.isfinite(value).all() and rv in given:
                raise UsageError(f"The initial value of {rv.name} is outside the range of its prior.")
            point.append(np.where(np.isfinite(value), value, 0.0))
        return point

    def _checked(self, initvals: Mapping[Any, Any]) -> dict[Variable, Any]:
        free = {rv.name: rv for rv in self.model.free_RVs}
        if not isinstance(initvals, Mapping):
            raise UsageError(f'initvals must be a dict such as {{"shape": 2.0}}, not {initvals!r}.')
        checked = {}
        for key, value in initvals.items():
            if (name := getattr(key, "name", key)) not in free:
                raise UsageError(f"initvals names {name!r}, which is not a free variable. These are: {list(free)}.")
            try:
                shape = tuple(evaluate(length, {}) for length in pm.pytensorf.constant_fold(free[name].shape, False))
                checked[free[name]] = np.broadcast_to(np.asarray(value, dtype=float), shape)
            except (TypeError, ValueError):
                raise UsageError(f"The initial value of {name} must be numbers of its shape, not {value!r}.") from None
        return checked

    def _place_free_variables(self, point: list[np.ndarray]) -> np.ndarray:
        """Gives each free variable its coordinates, and returns the starting point."""
        model, segments, end = self.model, [np.empty(0)], 0
        for rv, unconstrained in zip(model.free_RVs, point, strict=True):
            value_var, transform = model.rvs_to_values[rv], model.rvs_to_transforms[rv]
            self.known[value_var] = unconstrained.astype(value_var.dtype)
            own = value_var if transform is None else transform.backward(value_var, *rv.owner.inputs)
            self.known[rv] = np.asarray(self.value(own))
            segment = self.known[rv] if self.natural else unconstrained
            self.free.append(self._quantity(rv, self.known[rv].shape, range(end, end + segment.size)))
            self.shapes.append(segment.shape)
            segments.append(segment.ravel())
            end += segment.size
        return np.concatenate(segments, dtype=float)

    def _quantity(self, variable: Variable, shape: tuple[int, ...], span: range = range(0)) -> Quantity:
        name = variable.name
        dims = self.model.named_vars_to_dims.get(name) or [None] * len(shape)
        coords = {}
        for axis, (dim, length) in enumerate(zip(dims, shape, strict=True)):
            labels = self.model.coords.get(dim)
            coords[dim or f"{name}_dim_{axis}"] = np.arange(length) if labels is None else np.array(labels)
        served = (label.partition("[")[0] for quantity in self.free for label in quantity.stands_for or [])
        is_parameter = variable in self.model.free_RVs or name in served or is_marked(variable, "parameter")
        return Quantity(name, coords, span, stands_for(variable), is_parameter)

    def _check_lifetimes(self) -> None:
        for observation in self.observations:
            observed, time = self.known[self.model.named_vars[observation.name]], observation.data.time
            # Under floatX=float32, PyMC rounds the observed values.
            if not (np.array_equal(observed, time) or np.array_equal(observed, time.astype(np.float32))):
                raise UsageError(f"{observation.name}'s data were replaced. Call lz.observe with the new data.")
            for parameter in observation.life.parameters():
                if parameter.value.ndim:
                    self._check_length(parameter.name, parameter.value, len(time))

    def _check_length(self, name: str, value: Variable, rows: int) -> None:
        try:
            fault = "" if (length := len(self.value(value))) == rows else f"has {length} values"
        except (ValueError, IndexError):
            fault = "is made of arrays whose lengths differ"
        if fault:
            raise UsageError(
                f"{name} {fault}. Give one, or one for each of {rows} rows. After pm.set_data to another length, "
                "set the data back; for predictions at new conditions, use fit.at(...)."
            )


def regression_of(variables: ModelVariables, observation: Observation) -> Regression | None:
    """How the lifetime follows from formulas, if it does."""
    named = {
        quantity.name
        for quantity in variables.free + variables.derived
        if quantity.size != len(observation.data) or quantity.is_parameter
    }
    fixed = {each.name: np.asarray(variables.value(each)) for each in variables.model.data_vars}
    small = {name: value for name, value in fixed.items() if value.size <= _LARGEST_FIXED_VALUE}
    return Regression.of(observation.life.values(), named, small)
