"""Read a PyMC model: its variables, its lifetimes, and the graph of everything that inference needs."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from ...data.errors import FitError, UsageError
from ...data.lifedata import LifeData
from ...losses.tables import row_labels
from ...models.families import Family
from ...models.likelihood.blocks import Blocks, block_log_likelihood, log_validity
from ...models.likelihood.observed import Lifetime
from ...models.parameters.priors import TIME_SCALE
from .templates import Template, evaluate, extract


@dataclass(frozen=True)
class Observation:
    """One call of `lz.observe`."""

    name: str
    life: Family
    data: LifeData

    @property
    def per_row(self) -> bool:
        return any(value.ndim for value in self.life.values())


@dataclass(frozen=True)
class Quantity:
    """A free variable or a deterministic, as results show it."""

    name: str
    coords: dict[str, Any]
    span: slice | None
    """Where a free variable lies in the sampler's vector."""

    @property
    def size(self) -> int:
        return prod(len(labels) for labels in self.coords.values())

    @property
    def width(self) -> int:
        """How many coordinates it has in the sampler's vector: fewer than `size` for a simplex."""
        return self.span.stop - self.span.start if self.span else 0

    @cached_property
    def labels(self) -> list[str]:
        return row_labels(self.name, list(self.coords.values()))


class Reading:
    """A model's variables, with a starting value for each.

    With `natural`, points are the variables' own values; otherwise they are PyMC's unconstrained ones.
    """

    def __init__(self, model: pm.Model, natural: bool = False) -> None:
        _check_supported(model)
        self.model, self.natural = model, natural
        self.observations = [
            Observation(rv.name, rv.owner.op.life(rv.owner), rv.owner.op.data)
            for rv in model.observed_RVs
            if isinstance(rv.owner.op, Lifetime)
        ]
        self.known: dict[Variable, Any] = {rv: self._observed(rv) for rv in model.observed_RVs}
        self.free: list[Quantity] = []
        self._shapes, starts, transformed = [], [np.empty(0)], list[bool]()
        for rv in model.free_RVs:
            value, unconstrained = self._start(rv)
            start = value if natural else unconstrained
            span = slice(len(transformed), len(transformed) + start.size)
            self.free.append(self._quantity(rv.name, value.shape, span))
            self._shapes.append(start.shape)
            starts.append(start.ravel())
            transformed += [model.rvs_to_transforms[rv] is not None] * start.size
        self.start = np.concatenate(starts)
        self.transformed = np.array(transformed, dtype=bool)
        self.derived = [self._quantity(v.name, np.shape(self.value(v)), None) for v in model.deterministics]
        self._check_lifetimes()

    def value(self, variable: Variable) -> Any:
        """Any expression of the model, at the starting point."""
        return evaluate(variable, self.known)

    def _observed(self, rv: Variable) -> Any:
        return evaluate(self.model.rvs_to_values[rv], {})

    def _start(self, rv: Variable) -> tuple[np.ndarray, np.ndarray]:
        wish = self.model.rvs_to_initial_values[rv]
        centre = np.asarray(self.value(support_point(rv)), dtype=float)
        if wish is not None and not isinstance(wish, str):
            centre = np.broadcast_to(self.value(pt.as_tensor(wish)), centre.shape).astype(float)
        self.known[rv] = centre
        transform = self.model.rvs_to_transforms[rv]
        unconstrained = centre if transform is None else self.value(transform.forward(rv, *rv.owner.inputs))
        unconstrained = np.where(np.isfinite(unconstrained), unconstrained, 0.0)
        self.known[self.model.rvs_to_values[rv]] = unconstrained
        return centre, unconstrained

    def _quantity(self, name: str, shape: tuple[int, ...], span: slice | None) -> Quantity:
        dims = self.model.named_vars_to_dims.get(name) or [None] * len(shape)
        coords = {}
        for axis, (dim, length) in enumerate(zip(dims, shape, strict=True)):
            labels = self.model.coords.get(dim)
            coords[dim or f"{name}_dim_{axis}"] = np.arange(length) if labels is None else np.array(labels)
        return Quantity(name, coords, span)

    def _check_lifetimes(self) -> None:
        for observation in self.observations:
            rows = len(observation.data)
            if self.known[self.model[observation.name]].shape != (rows,) or not np.array_equal(
                self.known[self.model[observation.name]], observation.data.time
            ):
                raise UsageError(f"{observation.name}'s data were replaced. Call lz.observe with the new data.")
            for parameter in observation.life.parameters():
                if parameter.value.ndim and (length := len(self.value(parameter.value))) != rows:
                    raise UsageError(f"{parameter.name} has {length} values. Give one, or one for each of {rows} rows.")

    def template(self, blocks: Mapping[str, Blocks]) -> tuple[Template, dict[Hashable, np.ndarray]]:
        """The graph for data laid out as `blocks` (with a trailing batch axis), and its further inputs."""
        model = self.model
        x = pt.tensor(dtype="float64", shape=self.start.shape)
        inputs: dict[Variable, Hashable] = {x: "x"}
        if TIME_SCALE in model.named_vars:
            inputs[model[TIME_SCALE]] = TIME_SCALE
        stand_ins = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        outputs: dict[Hashable, Variable] = {}
        prior, jacobian, likelihood = [], [], []
        for rv, quantity, shape in zip(model.free_RVs, self.free, self._shapes, strict=True):
            assert quantity.span is not None
            piece = x[quantity.span].reshape(shape) if shape else x[quantity.span.start]
            log_jacobian = self._link(rv, piece, stand_ins)
            outputs["value", rv.name] = stand_ins[rv]
            outputs["prior", rv.name] = self._log_density(rv, stand_ins[rv])
            outputs["jacobian", rv.name] = log_jacobian
            prior.append(outputs["prior", rv.name].sum())
            jacobian.append(log_jacobian)
        outputs |= {("value", variable.name): variable for variable in model.deterministics}
        for rv in model.observed_RVs:
            if not isinstance(rv.owner.op, Lifetime):
                outputs["observed", rv.name] = self._log_density(rv, stand_ins[rv])
                likelihood.append(outputs["observed", rv.name].sum())
        for observation in self.observations:
            likelihood += _lifetime_terms(observation, blocks[observation.name], inputs, outputs)
        for potential in model.potentials:
            outputs["potential", potential.name] = potential.sum()
            (prior if model.observed_RVs else likelihood).append(outputs["potential", potential.name])
        outputs["likelihood"] = _total(likelihood)
        outputs["prior"] = _total(prior + jacobian)
        outputs["natural posterior"] = outputs["likelihood"] + _total(prior)
        outputs["posterior"] = outputs["likelihood"] + outputs["prior"]
        roots = [*model.basic_RVs, *model.potentials, *model.deterministics]
        from_user = set(ancestors([*roots, *(model.rvs_to_values[rv] for rv in model.observed_RVs)]))
        return extract(inputs, outputs, stand_ins, from_user, self.known)

    def _link(self, rv: Variable, piece: Variable, stand_ins: dict[Variable, Variable]) -> Variable:
        """Ties a variable to its piece of the point, and returns the log Jacobian of that."""
        transform, value = self.model.rvs_to_transforms[rv], self.model.rvs_to_values[rv]
        stand_ins[rv] = stand_ins[value] = piece
        if transform is not None and self.natural:
            stand_ins[value] = transform.forward(piece, *rv.owner.inputs)
        elif transform is not None:
            stand_ins[rv] = transform.backward(piece, *rv.owner.inputs)
            return transform.log_jac_det(piece, *rv.owner.inputs).sum()
        return _total([])

    def _log_density(self, rv: Variable, value: Variable) -> Variable:
        if isinstance(rv.owner.op, RandomVariable):
            return pm.logp(rv, value)
        # A distribution built of others needs PyMC's rewriting, which is several times slower.
        return self.model.logp(rv, jacobian=False, sum=False)[0]


def _lifetime_terms(
    observation: Observation,
    blocks: Blocks,
    inputs: dict[Variable, Hashable],
    outputs: dict[Hashable, Variable],
) -> list[Variable]:
    name, life = observation.name, observation.life
    outputs |= {("parameter", name, index): value for index, value in enumerate(life.values())}
    terms = [log_validity(life)]
    for kind, arrays in blocks.items():
        block = {field: pt.tensor(dtype=a.dtype.name, shape=(None,) * (a.ndim - 1)) for field, a in arrays.items()}
        inputs |= {variable: (name, kind, field) for field, variable in block.items()}
        # Adding to zeros keeps a term for each row where a family's formula has no time in it.
        rows = block_log_likelihood(life, kind, block)
        outputs["rows", name, kind] = rows if rows.ndim else rows + pt.zeros_like(block["weight"])
        # A data set with no row of this kind is padded with another's, which it may find impossible.
        if arrays["weight"].size and not arrays["weight"].any(axis=0).all():
            rows = pt.where(block["weight"] > 0, rows, 0.0)
        terms.append((block["weight"] * rows).sum())
    return terms


def _total(terms: list[Variable]) -> Variable:
    return pt.add(*terms) if len(terms) > 1 else terms[0] if terms else pt.constant(np.float64(0))


def _check_supported(model: pm.Model) -> None:
    if not isinstance(model, pm.Model):
        raise UsageError(f"Expected a pm.Model, such as lz.models.weibull(data), not {type(model).__name__}.")
    if not (model.observed_RVs or model.potentials):
        raise FitError("The model has no data. Add lz.observe(name, life, data) to it.")
    for rv in model.basic_RVs:
        if not isinstance(rv.type, pt.TensorType):
            raise FitError(f"{rv.name} comes from pymc.dims, which lifezoo cannot read. Use the plain pm classes.")
    if discrete := [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]:
        raise FitError(f"{discrete[0]} is discrete. Sum it out (lz.Mixture does), or use pm.sample.")
