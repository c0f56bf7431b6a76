"""The plain route: `Model.logp`, compiled by PyMC and evaluated a point at a time, through public interfaces only.

It is the specification. The fast route is checked against it, and gives way to it.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from ...data.errors import FitError
from ...data.threads import quietly
from ...models.arithmetic.logspace import in_double_precision
from ...models.likelihood.blocks import Blocks
from ...models.parameters.time_scale import TIME_SCALE
from .outputs import TOTALS, Graph, lifetime_graph, point_segments, with_lifetimes_and_totals
from .refusals import unnamed_variable
from .template import Inputs, Slopes, Template
from .variables import ModelVariables


@dataclass(eq=False)
class PlainTemplate(Template):
    mode: Any = None
    """PyTensor's mode of compiling; by default the user's."""

    def program(self, names: tuple[Hashable, ...]) -> tuple[list[Hashable], Callable[..., list[np.ndarray]]]:
        together = self._compiled_together(names)
        if together not in self.compiled:
            self.compiled[together] = self.compile([self.outputs[name] for name in together])
        needed, function = self.compiled[together]
        return needed, lambda *arrays: _point_by_point(function, arrays, [together.index(name) for name in names])

    def _compiled_together(self, names: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
        """The group of outputs to compile with these. There are few groups, since each takes seconds to compile."""
        of_blocks = [name for name in self.outputs if isinstance(name, tuple) and name[0] in ("rows", "sum")]
        of_variables = tuple(name for name in self.outputs if name not in TOTALS and name not in of_blocks)
        # The prior is compiled alone, since `Coordinates` evaluates it without any rows.
        return next((group for group in (("prior",), TOTALS, of_variables) if set(names) <= set(group)), names)

    def compile(self, outputs: list[Variable]) -> tuple[list[Hashable], Any]:
        used = set(ancestors(outputs))
        needed = [name for name, variable in self.inputs.items() if variable in used or name == "x"]
        # Numba remarks on each operation that it leaves to Python.
        with quietly(UserWarning):
            inputs = [self.inputs[name] for name in needed]
            return needed, pm.compile(inputs, outputs, mode=self.mode, on_unused_input="ignore")

    def slopes(self, inputs: Inputs) -> Slopes:
        if "slopes" not in self.compiled:
            gradient = pt.zeros_like(self.inputs["x"]) if self.gradient is None else self.gradient
            self.compiled["slopes"] = self.compile([self.outputs["posterior"], gradient])
        needed, function = self.compiled["slopes"]
        others = [np.array(inputs[name][..., 0], order="C") for name in needed[1:]]

        def at(x: np.ndarray, gradient: np.ndarray) -> float:
            try:
                value, gradient[:] = function(x, *others)
            except _OUT_OF_RANGE:
                return np.nan
            return float(value)

        return at


_OUT_OF_RANGE = (ArithmeticError, AssertionError, ValueError)
"""What an operation may raise at the extreme points that a search visits."""


def _point_by_point(function: Any, arrays: tuple[np.ndarray, ...], wanted: list[int]) -> list[np.ndarray]:
    batch = np.broadcast_shapes(*(array.shape[-2:] for array in arrays))
    spread = [np.broadcast_to(array, array.shape[:-2] + batch) for array in arrays]
    results: list[np.ndarray] = []
    with np.errstate(all="ignore"), quietly():
        for i, j in np.ndindex(batch):
            try:
                values = function(*(np.array(array[..., i, j], order="C") for array in spread))
            except _OUT_OF_RANGE:
                continue
            results = results or [np.full(np.shape(values[k]) + batch, np.nan) for k in wanted]
            for result, k in zip(results, wanted, strict=True):
                if np.shape(values[k]) != result.shape[:-2]:
                    raise FitError("A result's length depends on the parameters, as x[x > 0] does. Use pm.math.where.")
                result[..., i, j] = values[k]
    return results or [np.full(batch, np.nan) for _ in wanted]


@in_double_precision
def plain_template(variables: ModelVariables, blocks: Mapping[str, Blocks], mode: Any = None) -> PlainTemplate:
    model = variables.model
    x, segments = point_segments(variables)
    inputs: Graph = {"x": x}
    terms = _terms_of_values(variables)
    observations = [
        replace(each, life=each.life.with_values(iter(model.replace_rvs_by_values(each.life.values()))))
        for each in variables.observations
    ]
    block_inputs, outputs = with_lifetimes_and_totals(
        terms, observations, blocks, bool(model.observed_RVs), lifetime_graph
    )
    outputs = _replaced(outputs, _values_from_segments(variables, segments))
    data = {}
    for source in ancestors(outputs.values()):
        if source is model.named_vars.get(TIME_SCALE):
            data[source] = inputs[TIME_SCALE] = source.type()
        elif isinstance(source, SharedVariable) and isinstance(source.type, pt.TensorType):
            data[source] = pt.constant(variables.value(source), dtype=source.dtype)
    return PlainTemplate(inputs | block_inputs, _replaced(outputs, data), mode=mode)


def _terms_of_values(variables: ModelVariables) -> Graph:
    """PyMC's terms, as functions of the model's value variables."""
    model, free = variables.model, variables.model.free_RVs
    lifetimes = {observation.name for observation in variables.observations}
    observed = [rv for rv in model.observed_RVs if rv.name not in lifetimes]
    shown = [*free, *model.deterministics]
    with quietly():
        own = _log_densities(model, [*free, *observed], jacobian=False)
        transformed = _log_densities(model, free, jacobian=not variables.natural)
    terms: Graph = {
        ("value", v.name): value for v, value in zip(shown, model.replace_rvs_by_values(shown), strict=True)
    }
    terms |= {("location", rv.name): model.replace_rvs_by_values([mu])[0] for rv, mu in variables.locations.items()}
    terms |= {("prior", rv.name): own[rv] for rv in free}
    terms |= {("transformed prior", rv.name): transformed[rv].sum() for rv in free}
    terms |= {("observed", rv.name): own[rv] for rv in observed}
    potentials = zip(model.potentials, model.replace_rvs_by_values(model.potentials), strict=True)
    return terms | {("potential", potential.name): term.sum() for potential, term in potentials}


def _log_densities(model: pm.Model, rvs: list[Variable], jacobian: bool) -> dict[Variable, Variable]:
    if not rvs:
        return {}
    try:
        return dict(zip(rvs, model.logp(rvs, jacobian=jacobian, sum=False), strict=True))
    except ValueError as error:
        if "Random variables detected" in str(error):
            raise unnamed_variable() from None
        raise


def _values_from_segments(variables: ModelVariables, segments: list[Variable]) -> dict[Variable, Variable]:
    model = variables.model
    own = {rv: segment.astype(rv.dtype) for rv, segment in zip(model.free_RVs, segments, strict=True)}
    found = {}
    for rv, segment in own.items():
        value_var, transform = model.rvs_to_values[rv], model.rvs_to_transforms[rv]
        if variables.natural and transform is not None:
            segment = graph_replace(transform.forward(segment, *rv.owner.inputs), own, strict=False)
        found[value_var] = value_var.type.filter_variable(segment.astype(value_var.dtype), allow_convert=True)
    return found


def _replaced(outputs: Graph, replacements: dict[Variable, Variable]) -> Graph:
    return dict(zip(outputs, graph_replace(list(outputs.values()), replacements, strict=False), strict=True))
