"""The coordinates in which a model is searched and sampled: PyMC's unconstrained ones, cut or sheared.

`pieces.py` explains the cuts. The shear measures a scale from the centre of its default prior, which moves with the
shape. With few failures that straightens a long curved ridge. A stretch then multiplies that distance by the shape,
which makes it a log cumulative hazard. That straightens another ridge, where the failures leave the shape open.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from ...models.arithmetic.logspace import in_double_precision
from .batches import evaluate_in_chunks, slices
from .pieces import Cut, cut_template
from .routes import ModelGraph
from .template import Template

_LENGTHS = np.geomspace(1e-6, 1e14, 41)
_NOTICEABLE_DROP = 0.1
_SPREAD_OF_A_FLAT_PRIOR = 2.0
_COORDINATES_AT_ONCE = 50
_MOST_PROBED = 400
"""Each probe costs as much as there are coordinates. Of a longer variable a few are probed, and stand for the rest."""
_PROBED_OF_A_LONG_VARIABLE = 8


@dataclass(frozen=True, eq=False)
class Coordinates:
    graph: ModelGraph
    start: np.ndarray
    cuts: tuple[Cut, ...] = ()
    given_unit: np.ndarray | None = None
    is_sheared: bool = False
    is_stretched: bool = False

    @classmethod
    def of(cls, graph: ModelGraph, cuts: tuple[Cut, ...] = ()) -> "Coordinates":
        start = graph.variables.start.copy()
        for cut in cuts:
            start[cut.coordinate] = cut.forward(cut.allowed(start[cut.coordinate]))
        return cls(graph, start, cuts)

    @cached_property
    def of_model(self) -> "Coordinates":
        return Coordinates.of(self.graph) if self.cuts or self.is_sheared else self

    @cached_property
    def sheared(self) -> "Coordinates":
        """For one data set. Cut coordinates stay as they are."""
        if self.cuts or self.is_sheared or not self.graph.variables.locations:
            return self
        return replace(self, start=self._shear(self.start, -1), is_sheared=True)

    @cached_property
    def stretched(self) -> "Coordinates":
        """Sheared, and stretched too where the model asks for it."""
        if not (self.sheared.is_sheared and self.graph.variables.stretches):
            return self.sheared
        stretched = replace(self.sheared, is_stretched=True)
        return replace(stretched, start=stretched.from_model(self.to_model(self.start)))

    def _shear(self, x: np.ndarray, sign: int, copy: bool = True) -> np.ndarray:
        """Adds the shear to points (..., dim), or takes it off. It depends only on the coordinates it leaves alone."""
        variables, flat = self.graph.variables, x.reshape(-1, x.shape[-1])
        stretches, moved = variables.stretches if self.is_stretched else {}, flat.astype(float, copy=copy)
        names = [("location", rv.name) for rv in variables.locations] + [("value", each) for each in stretches.values()]
        arrays = evaluate_in_chunks(self.graph.template, names, self.graph.numbers, flat[None])
        found = {name: array.reshape(len(moved), -1) for name, array in zip(names, arrays, strict=True)}
        for rv in variables.locations:
            own, centre = variables.spans[rv], found["location", rv.name]
            stretch = found["value", stretches[rv]] if rv in stretches else 1.0
            moved[:, own] = centre + moved[:, own] / stretch if sign > 0 else (moved[:, own] - centre) * stretch
        return moved.reshape(x.shape)

    def from_model(self, x: np.ndarray) -> np.ndarray:
        """Maps points (..., dim) from PyMC's coordinates to these."""
        y = self._shear(x, -1) if self.is_sheared else x.copy()
        for cut in self.cuts:
            y[..., cut.coordinate] = cut.forward(x[..., cut.coordinate])
        return y

    def to_model(self, y: np.ndarray, may_overwrite: bool = False) -> np.ndarray:
        """Without cuts, it may be allowed to overwrite y, which spares a copy of many draws."""
        x = self._shear(y, 1, copy=not may_overwrite) if self.is_sheared else y.copy() if self.cuts else y
        for cut in self.cuts:
            x[..., cut.coordinate] = cut.backward_on_arrays(y[..., cut.coordinate])
        return x

    @cached_property
    def template(self) -> Template:
        """The model's template, as a function of points in these coordinates."""
        if self.is_sheared:
            return _sheared_template(self.graph, self.is_stretched)
        return cut_template(self.cuts, self.graph.template) if self.cuts else self.graph.template

    @cached_property
    def transformed(self) -> np.ndarray:
        """Whether each coordinate is on a log or logit scale."""
        return self.graph.variables.transformed | np.isin(range(len(self.start)), [c.coordinate for c in self.cuts])

    @cached_property
    def unit(self) -> np.ndarray:
        """A natural step along each coordinate: 1 on a log or logit scale."""
        if self.given_unit is not None:
            return self.given_unit
        return np.where(self.transformed, 1.0, np.maximum(self.spread / 3, 1.0))

    @cached_property
    def spread(self) -> np.ndarray:
        """Roughly the prior's standard deviations: those of a normal that falls from the start as the prior does."""
        dim, steps = len(self.start), np.array([-1, 1])[:, None] * _LENGTHS
        probed, stand_in = np.unique(self._stand_ins, return_inverse=True)
        drop = np.empty((len(probed), len(_LENGTHS)))
        for some in slices(len(probed), _COORDINATES_AT_ONCE if dim <= _MOST_PROBED else 1):
            axes = probed[some, None] == np.arange(dim)
            x = self.start + np.r_[np.zeros((1, dim)), (axes[:, None, None] * steps[..., None]).reshape(-1, dim)]
            [[prior]] = evaluate_in_chunks(self.template, ["prior"], self.graph.numbers_of(0), x[None])
            prior = np.where(prior < np.inf, prior, -np.inf)
            with np.errstate(invalid="ignore"):
                drop[some] = prior[0] - prior[1:].reshape(len(axes), 2, -1).mean(axis=1)
        nearest = np.argmax(drop > _NOTICEABLE_DROP, axis=1)[stand_in]
        reached = drop[stand_in, nearest]
        usable = (reached > _NOTICEABLE_DROP) & np.isfinite(reached)
        # Where the prior is flat on a variable's own scale, only the start tells its magnitude.
        flat = np.maximum(_SPREAD_OF_A_FLAT_PRIOR, np.abs(self.start) * ~self.transformed)
        return np.where(usable, _LENGTHS[nearest] / np.sqrt(2 * np.where(usable, reached, 1)), flat)

    @property
    def _stand_ins(self) -> np.ndarray:
        """For each coordinate, the one that is probed for it."""
        found = np.arange(len(self.start))
        for span in (each for each in self.graph.variables.spans.values() if len(each) > _MOST_PROBED):
            step = len(span) // _PROBED_OF_A_LONG_VARIABLE + 1
            found[span] -= np.arange(len(span)) % step
        return found


@in_double_precision
def _sheared_template(graph: ModelGraph, is_stretched: bool) -> Template:
    template, variables = graph.template, graph.variables
    stretches = variables.stretches if is_stretched else {}
    if (key := ("sheared", *((rv.name, name) for rv, name in stretches.items()))) not in template.compiled:
        x = given = template.inputs["x"]
        log_jacobian = pt.constant(0.0, dtype="float64")
        for rv in variables.locations:
            own = variables.spans[rv]
            distance = given[own.start : own.stop]
            if rv in stretches:
                stretch = pt.broadcast_to(template.outputs["value", stretches[rv]], (len(own),))
                distance, log_jacobian = distance / stretch, log_jacobian - pt.log(stretch).sum()
            moved = template.outputs["location", rv.name] + distance
            for k, coordinate in enumerate(own):
                x = pt.where(np.arange(len(variables.start)) == coordinate, moved[k], x)
        y = given.type()
        template.compiled[key] = template.at(y, *graph_replace([x, log_jacobian], {given: y}, strict=False))
    return template.compiled[key]
