"""From unconstrained draws to an ArviZ DataTree."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.lifedata import LifeData
from ..engine.density import Density
from ..engine.target import Chains
from ..engine.variables import Observation
from ..findings import Finding, caution
from ..results.values import LARGEST_ARRAY

_Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]

_MOST_UNITS_LISTED = 100_000


class FitTree(xr.DataTree):
    """A tree that keeps its lifetimes' units and status when PyMC adds predictive draws to it.

    PyMC replaces `observed_data` and `constant_data` with the model's, which has one time for each row and cannot
    hold a status under the lifetime's own name. ArviZ would then take every row for one failure.
    """

    def update(self, other: Any) -> None:
        if not isinstance(other, xr.DataTree):
            return super().update(other)
        times, statuses = _group(self, "observed_data"), _group(self, "constant_data")
        super().update(other)
        for name in (set(times) & set(statuses)) - set(_group(other, "constant_data")):
            observed, constant = _group(self, "observed_data"), _group(self, "constant_data")
            constant = constant.drop_vars(name, errors="ignore")
            if name in observed and _same_rows(times[name], observed[name]):
                self["observed_data"] = _replaced(observed, times[name])
                constant = constant.assign({name: statuses[name]})
            self["constant_data"] = constant


def _group(tree: xr.DataTree, name: str) -> xr.Dataset:
    return tree[name].to_dataset() if name in tree.children else xr.Dataset()


def _same_rows(ours: xr.DataArray, theirs: xr.DataArray) -> bool:
    shared = xr.align(ours, theirs, join="inner")
    return shared[0].equals(shared[1]) and bool(np.isin(ours, theirs).all())


def _replaced(group: xr.Dataset, array: xr.DataArray) -> xr.Dataset:
    """Assigning alone would cut the array to the length that its dimension has in the group."""
    return group if array.equals(group[array.name]) else group.drop_dims(array.dims).assign({array.name: array})


def data_tree(density: Density, chains: Chains, log_likelihood: bool) -> tuple[xr.DataTree, list[Finding]]:
    """The tree, and a finding for each thing that was too large to put in it."""
    model, model_variables, size = density.model, density.variables, chains.x.shape[:2]
    flat, draws = chains.x.reshape(1, size[0] * size[1], density.dim), size[0] * size[1]
    coords: dict[str, Any] = {"chain": np.arange(size[0]), "draw": np.arange(size[1])}
    coords |= {dim: np.array(labels) for dim, labels in model.coords.items() if labels is not None}
    kept = [q for q in density.quantities if q.span or draws * q.size <= LARGEST_ARRAY]
    warnings = [
        f"The Deterministic {q.name} has too many values to keep for every draw. Compute what you need of it from "
        "the free variables."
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

    potentials = [("potential", potential.name) for potential in model.potentials if model.observed_RVs]
    groups: dict[str, _Variables] = {
        "posterior": over_draws([("value", quantity.name) for quantity in kept]),
        "sample_stats": {name: (("chain", "draw"), values) for name, values in chains.statistics.items()},
        "log_prior": over_draws([("prior", q.name) for q in model_variables.free] + potentials),
        "observed_data": constants(model.observed_RVs),
        "constant_data": constants(model.data_vars),
    }
    if log_likelihood:
        lifetimes = {observation.name: observation for observation in density.observations}
        others = [rv for rv in model.observed_RVs if rv.name not in lifetimes]
        units = density.units
        if draws * units <= LARGEST_ARRAY:
            groups["log_likelihood"] = over_draws([("observed", rv.name) for rv in others])
            groups["log_likelihood"] |= {name: _by_unit(density, o, chains.x) for name, o in lifetimes.items()}
        else:
            warnings.append(
                f"fit.idata has no log_likelihood group, which for {units:,} units would take "
                f"{8e-9 * draws * units:,.1f} GB. For LOO, use lz.compare({{name: fit}}), which does without it. "
                "Pass log_likelihood=False to silence this."
            )
    always = ("posterior", "sample_stats")
    datasets = {
        group: _dataset(variables, coords, ("chain", "draw") if group in always else ())
        for group, variables in groups.items()
        if variables or group in always
    }
    for observation in density.observations:
        datasets["observed_data"], status = _for_kaplan_meier(observation, datasets["observed_data"])
        datasets["constant_data"] = datasets.get("constant_data", xr.Dataset()).assign({observation.name: status})
    return FitTree.from_dict(datasets), [caution("omission", text) for text in warnings]


def _dataset(variables: _Variables, coords: dict[str, Any], always: tuple[str, ...]) -> xr.Dataset:
    sizes = {dim: length for dims, array in variables.values() for dim, length in zip(dims, array.shape, strict=True)}
    labels = {dim: coords[dim] for dim in always} | {
        dim: coords[dim] if dim in coords else pd.RangeIndex(n) for dim, n in sizes.items()
    }
    return xr.Dataset(variables, labels)


def _for_kaplan_meier(observation: Observation, observed: xr.Dataset) -> tuple[xr.Dataset, xr.DataArray]:
    """The observed data and the lifetime's status, as `az.kaplan_meier` reads them: it has no weights."""
    data, times = observation.data, observed[observation.name]
    (dim,), own_dim = times.dims, f"{observation.name}_status"
    if reason := _why_no_status(data, is_shared=sum(dim in each.dims for each in observed.values()) > 1):
        # Without a status ArviZ takes every unit for failed. With an empty one it raises.
        note = f"Empty, since az.kaplan_meier would be wrong: {reason}. Use lz.kaplan_meier."
        return observed, xr.DataArray(np.empty(0, np.int8), dims=own_dim, attrs={"note": note})
    status = data.failed.astype(np.int8)
    if np.all(data.count == 1):
        return observed, times.copy(data=status)
    # A row's first unit keeps the row's label, so that the times still align with predictive draws.
    first, others = np.flatnonzero(data.count), np.repeat(np.arange(len(data)), np.maximum(data.count - 1, 0))
    rows, labels = np.r_[first, others], np.r_[first, len(data) + np.arange(len(others))]
    listed = times[rows].assign_coords({dim: labels})
    return _replaced(observed, listed), xr.DataArray(status[rows], dims=own_dim)


def _why_no_status(data: LifeData, is_shared: bool) -> str:
    held = data.count > 0
    if np.any(held & data.failed & (data.lower < data.upper)):
        return "some units are left or interval censored"
    if np.any(held & ((data.entry > 0) | np.isfinite(data.truncated_at))):
        return "some units entered late or are right truncated"
    if np.any(data.count != 1) and (is_shared or data.units > _MOST_UNITS_LISTED):
        return "the counted rows cannot be listed unit by unit"
    return ""


def _by_unit(density: Density, observation: Observation, x: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """A counted row is repeated, so that `az.loo` leaves out one unit and not the whole row."""
    count = observation.data.count
    rows = np.flatnonzero(count)
    terms = density.pointwise(observation, x.reshape(x.shape[0] * x.shape[1], -1), None if count.all() else rows)
    single = bool(np.all(count == 1))
    terms = terms if single else np.repeat(terms, count[rows], axis=1)
    return ("chain", "draw", f"{observation.name}_{'row' if single else 'unit'}"), terms.reshape(*x.shape[:2], -1)
