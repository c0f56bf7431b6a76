"""From unconstrained draws to an ArviZ DataTree."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...models.parameters.group_effects import PartlyCentred
from ..engine.batches import slices
from ..engine.density import Density
from ..engine.target import Chains
from ..engine.variables import Observation
from ..findings import Finding, caution, note
from ..results.fit_tree import FitTree, for_kaplan_meier
from ..results.values import LARGEST_ARRAY
from .deferred import deferred

_Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]
_DRAWS_AT_ONCE = 50


def data_tree(density: Density, chains: Chains, log_likelihood: bool) -> tuple[xr.DataTree, list[Finding]]:
    """The tree, and a finding for each thing that was too large to put in it."""
    model, model_variables, size = density.model, density.variables, chains.x.shape[:2]
    flat, draws = chains.x.reshape(1, size[0] * size[1], density.dim), size[0] * size[1]
    coords: dict[str, Any] = {"chain": np.arange(size[0]), "draw": np.arange(size[1])}
    coords |= {dim: np.array(labels) for dim, labels in model.coords.items() if labels is not None}
    kept = [q for q in density.quantities if q.span or draws * q.size <= LARGEST_ARRAY]
    findings = [
        caution(
            "omission",
            f"The Deterministic {q.name} has too many values to keep for every draw. Compute what you "
            "need of it from the free variables.",
        )
        for q in density.quantities
        if not any(q is each for each in kept)
    ]

    def dims(name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
        named = model.named_vars_to_dims.get(name) or [None] * len(shape)
        return tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named[: len(shape)]))

    def over_draws(names: list[tuple[str, str]]) -> _Variables:
        arrays = density.evaluate(list[Hashable](names), flat)
        return {
            name: (("chain", "draw", *dims(name, array.shape[2:])), array.reshape(*size, *array.shape[2:]))
            for (_, name), array in zip(names, arrays, strict=True)
        }

    def constants(variables: list[Any]) -> _Variables:
        arrays = {variable.name: np.asarray(model_variables.value(variable)) for variable in variables}
        return {name: (dims(name, array.shape), array) for name, array in arrays.items()}

    long = [q.name for q in model_variables.free if draws * q.size > LARGEST_ARRAY]
    of_long = {name: _long_variable(density, name, chains.x) for name in long}
    potentials = [("potential", potential.name) for potential in model.potentials if model.observed_RVs]
    values = over_draws([("value", q.name) for q in kept if q.name not in long])
    values |= {name: (("chain", "draw", *dims(name, a.shape[2:])), a) for name, (a, _) in of_long.items()}
    groups: dict[str, _Variables] = {
        "posterior": {q.name: values[q.name] for q in kept},
        "sample_stats": {name: (("chain", "draw"), values) for name, values in chains.statistics.items()},
        "log_prior": over_draws([("prior", q.name) for q in model_variables.free if q.name not in long] + potentials),
        "observed_data": constants(model.observed_RVs),
        "constant_data": constants(model.data_vars),
    }
    groups["log_prior"] |= {name: (("chain", "draw"), prior) for name, (_, prior) in of_long.items()}
    for rv in (each for each in model.free_RVs if not each.dtype.startswith("float")):
        own_dims, array = groups["posterior"][rv.name]
        groups["posterior"][rv.name] = own_dims, array.astype(rv.dtype)
    if log_likelihood:
        lifetimes = {observation.name: observation for observation in density.observations}
        others = [rv for rv in model.observed_RVs if rv.name not in lifetimes]
        units = density.units
        if draws * max([units, *(len(each.data) for each in density.observations)]) <= LARGEST_ARRAY:
            groups["log_likelihood"] = over_draws([("observed", rv.name) for rv in others])
            groups["log_likelihood"] |= {name: _by_unit(density, o, chains.x) for name, o in lifetimes.items()}
        else:
            text = (
                f"fit.idata has no log_likelihood group, which for {units:,} units would take "
                f"{8e-9 * draws * units:,.1f} GB. For LOO, use lz.compare({{name: fit}}), which does without it."
            )
            findings.append(note("omission", text))
    always = ("posterior", "sample_stats")
    datasets = {
        group: _dataset(variables, coords, ("chain", "draw") if group in always else ())
        for group, variables in groups.items()
        if variables or group in always
    }
    for observation in density.observations:
        datasets["observed_data"], status = for_kaplan_meier(observation, datasets["observed_data"])
        datasets["constant_data"] = datasets.get("constant_data", xr.Dataset()).assign({observation.name: status})
    return FitTree.from_dict(datasets), findings


def _long_variable(density: Density, name: str, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its values, and its log prior summed over them. Groups' effects lie about 0, so single precision suits them."""
    rv, flat = density.model[name], x.reshape(-1, density.dim)
    dtype = np.float32 if isinstance(density.model.rvs_to_transforms[rv], PartlyCentred) else float
    shape = density.variables.known[rv].shape
    values, prior = np.empty((len(flat), *shape), dtype), np.empty(len(flat))
    for some in slices(len(flat), _DRAWS_AT_ONCE):
        [own], [terms] = density.evaluate([("value", name), ("prior", name)], flat[None, some])
        values[some], prior[some] = own, terms.reshape(len(terms), -1).sum(axis=1)
    return values.reshape(*x.shape[:2], *shape), prior.reshape(x.shape[:2])


def _dataset(variables: _Variables, coords: dict[str, Any], always: tuple[str, ...]) -> xr.Dataset:
    sizes = {dim: length for dims, array in variables.values() for dim, length in zip(dims, array.shape, strict=True)}
    labels = {dim: coords[dim] for dim in always} | {
        dim: coords[dim] if dim in coords else pd.RangeIndex(n) for dim, n in sizes.items()
    }
    return xr.Dataset(variables, labels)


def _by_unit(density: Density, observation: Observation, x: np.ndarray) -> tuple[tuple[str, ...], Any]:
    """A counted row is repeated, and a unit's rows are summed, so that `az.loo` leaves out one whole unit.

    On thousands of rows this costs more than the fit, so it waits until it is read. On the plain route it cannot, since
    `pm.set_data` might change the model before then.
    """
    data, points = observation.data.as_left_out(), x.reshape(x.shape[0] * x.shape[1], -1)
    last = np.flatnonzero(data.rows("last"))
    single, shape = data.units == len(last) == len(data), (*x.shape[:2], int(data.count[last].sum()))

    def compute() -> np.ndarray:
        terms = data.sum_by_unit(lambda rows: density.pointwise(observation, points, rows), last)
        return (terms if single else np.repeat(terms, data.count[last], axis=1)).reshape(shape)

    dims = "chain", "draw", f"{observation.name}_{'row' if single else 'unit'}"
    return dims, deferred(shape, compute) if density.template.is_fast else compute()
