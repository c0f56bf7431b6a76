"""A fit's DataTree, laid out so that ArviZ's Kaplan-Meier estimate is right, or fails."""

from typing import Any

import numpy as np
import xarray as xr

from ...data.lifedata import LifeData
from ..engine.variables import Observation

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
            constant = constant.drop_vars([name], errors="ignore")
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


def for_kaplan_meier(observation: Observation, observed: xr.Dataset) -> tuple[xr.Dataset, xr.DataArray]:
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
    if data.has("inexact"):
        return "some units are left or interval censored"
    if data.has("late") or data.has("truncated"):
        return "some units entered late or are right truncated"
    if np.any(data.count != 1) and (is_shared or data.units > _MOST_UNITS_LISTED):
        return "the counted rows cannot be listed unit by unit"
    return ""
