"""The fast route: a graph cached by its structure, run in NumPy for searches and as machine code for samplers."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import FunctionGraph, rewrite_graph
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from ...models.arithmetic.logspace import in_double_precision
from ...models.arrays.interpreter import Program
from ...models.likelihood.blocks import Blocks
from ...models.parameters.time_scale import TIME_SCALE
from .machine_code.model import NativeModel
from .outputs import Graph, LifetimeGraph, is_padded, lifetime_graph, point_segments, with_lifetimes_and_totals
from .structure import Splitter, Structure, rebuild
from .template import Heights, Inputs, NotUnderstood, Slopes, Template
from .variables import ModelVariables, Observation

_TEMPLATES_KEPT = 128


@dataclass(eq=False)
class FastTemplate(Template):
    agrees_with_pymc: bool | None = None
    """`None` until it has been checked."""

    is_fast = True

    @in_double_precision
    def stabilised(self, names: Iterable[Hashable]) -> tuple[list[Hashable], list[Variable]]:
        """The names of the inputs that these outputs need, and the outputs in numerically safe form."""
        if "stabilised" not in self.compiled:
            graph = FunctionGraph(list(self.inputs.values()), list(self.outputs.values()), copy_inputs=False)
            rewritten = rewrite_graph(graph, include=("canonicalize", "stabilize")).outputs
            self.compiled["stabilised"] = dict(zip(self.outputs, rewritten, strict=True))
        outputs = [self.compiled["stabilised"][name] for name in names]
        used = set(ancestors(outputs))
        return [name for name, variable in self.inputs.items() if variable in used], outputs

    def program(self, names: tuple[Hashable, ...]) -> tuple[list[Hashable], Program]:
        if names not in self.compiled:
            needed, outputs = self.stabilised(names)
            self.compiled[names] = needed, Program([self.inputs[name] for name in needed], outputs)
        return self.compiled[names]

    @property
    def log_posterior(self) -> Variable:
        return self.stabilised(["posterior"])[1][0]

    def native(self) -> NativeModel:
        if "native" not in self.compiled:
            if self.gradient is None:
                raise NotUnderstood("it has no gradient")
            needed, [log_density] = self.stabilised(["posterior"])
            others = {name: self.inputs[name] for name in needed if name != "x"}
            self.compiled["native"] = NativeModel(self.inputs["x"], others, [log_density, self.gradient])
        return self.compiled["native"]

    def slopes(self, inputs: Inputs) -> Slopes:
        return self.native().slopes(inputs)

    def heights(self) -> Heights | None:
        # It finds the gradient too, and yet is faster, unless Numba's functions keep it to one row at a time.
        return None if self.native().calls_numba else self.native().heights


_templates: dict[Structure, FastTemplate] = {}
_lifetimes: dict[Hashable, tuple[list[Variable], LifetimeGraph]] = {}


@in_double_precision
def fast_template(
    variables: ModelVariables, blocks: Mapping[str, Blocks]
) -> tuple[FastTemplate, dict[Hashable, np.ndarray]]:
    """The template for data laid out as `blocks` (with a trailing batch axis), and the values of its slots."""
    model = variables.model
    x, segments = point_segments(variables)
    inputs: Graph = {"x": x}
    if TIME_SCALE in model.named_vars:
        inputs[TIME_SCALE] = model.named_vars[TIME_SCALE]
    terms, replacements = _terms_of_variables(variables, segments)
    build, has_data = partial(_lifetime_built_once, replacements), bool(model.observed_RVs)
    block_inputs, outputs = with_lifetimes_and_totals(terms, variables.observations, blocks, has_data, build)
    roots = [*model.basic_RVs, *model.potentials, *model.deterministics]
    from_user = set(ancestors([*roots, *(model.rvs_to_values[rv] for rv in model.observed_RVs)]))
    structure, slots = Splitter(inputs | block_inputs, replacements, from_user, variables.known).split(outputs)
    # Putting it back moves it to the end, so the least recently used goes first.
    template = _templates.pop(structure) if structure in _templates else FastTemplate(*rebuild(structure))
    _templates[structure] = template
    if len(_templates) > _TEMPLATES_KEPT:
        del _templates[next(iter(_templates))]
    return template, slots


def _lifetime_built_once(
    replacements: dict[Variable, Variable], observation: Observation, blocks: Blocks
) -> LifetimeGraph:
    """A gamma's graph takes longer to build than to sample. So it is built on placeholders, which are then replaced."""
    life = observation.life
    # What follows from a fixed parameter is worked out beforehand. A family of the user's may hold numbers of its own.
    is_fixed = any(replacements.keys().isdisjoint(ancestors([value])) for value in life.values())
    if observation.per_row or is_fixed or life.is_users:
        return lifetime_graph(observation, blocks)
    layout = [(kind, *((k, a.dtype, a.ndim) for k, a in own.items()), is_padded(own)) for kind, own in blocks.items()]
    if (key := (observation.name, life.structure(), *layout)) not in _lifetimes:
        placeholders = [pt.dscalar() for _ in life.values()]
        _lifetimes[key] = (
            placeholders,
            lifetime_graph(replace(observation, life=life.with_values(iter(placeholders))), blocks),
        )
    placeholders, graph = _lifetimes[key]
    replacements |= {
        each: replacements.get(value, value) for each, value in zip(placeholders, life.values(), strict=True)
    }
    if len(_lifetimes) > _TEMPLATES_KEPT:
        del _lifetimes[next(iter(_lifetimes))]
    return graph


def _terms_of_variables(variables: ModelVariables, segments: list[Variable]) -> tuple[Graph, dict[Variable, Variable]]:
    """The terms as functions of the random variables, and what replaces each of those."""
    model = variables.model
    replacements = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    terms: Graph = {}
    for rv, segment in zip(model.free_RVs, segments, strict=True):
        transform, value_var = model.rvs_to_transforms[rv], model.rvs_to_values[rv]
        replacements[rv] = replacements[value_var] = (
            segment if rv.dtype.startswith("float") else segment.astype(rv.dtype)
        )
        log_jacobian = 0.0
        if transform is not None and variables.natural:
            replacements[value_var] = transform.forward(segment, *rv.owner.inputs)
        elif transform is not None:
            replacements[rv] = transform.backward(segment, *rv.owner.inputs)
            log_jacobian = transform.log_jac_det(segment, *rv.owner.inputs).sum()
        terms["value", rv.name] = replacements[rv]
        terms["prior", rv.name] = _log_density(model, rv, replacements[rv])
        terms["transformed prior", rv.name] = terms["prior", rv.name].sum() + log_jacobian
    terms |= {("location", rv.name): location for rv, location in variables.locations.items()}
    terms |= {("value", variable.name): variable for variable in model.deterministics}
    lifetimes = {observation.name for observation in variables.observations}
    others = [rv for rv in model.observed_RVs if rv.name not in lifetimes]
    terms |= {("observed", rv.name): _log_density(model, rv, replacements[rv]) for rv in others}
    return terms | {("potential", potential.name): potential.sum() for potential in model.potentials}, replacements


def _log_density(model: pm.Model, rv: Variable, value: Variable) -> Variable:
    if isinstance(rv.owner.op, RandomVariable):
        return pm.logp(rv, value)
    # A distribution built of others needs PyMC's rewriting, which is several times slower.
    return model.logp(rv, jacobian=False, sum=False)[0]
