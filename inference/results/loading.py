"""Open a saved fit of any format."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.causes import Causes
from ...data.columns import with_orders
from ...data.errors import DataError, LifezooError
from ...data.lifedata import ROW_FIELDS, LifeData
from ...data.provenance import Reading
from ...data.threads import exclusively
from ...data.warranty import Warranty
from ...losses.marks import read_tails
from ...models.families import Family
from ...models.parameters.regression import Regression
from ..engine.computation import Computation
from ..findings import Finding, Severity
from .family_records import family_from_record
from .file_check import can_be_read, seal_holds
from .fit import Fit
from .fit_tree import FitTree
from .lifetime import FittedLifetime
from .saving import FAR_GROUP, FORMAT, TIME_TYPE, checksums, digest, groups_of

_DATES = xr.coders.CFDatetimeCoder(time_unit="us")
"""Formats 1 and 2 hold columns of dates as netCDF's own. In nanoseconds, those after 2262 would not decode."""


def load(path: str | os.PathLike[str], families: Sequence[type[Family]] = ()) -> Fit:
    """A fit that `fit.save` wrote. Nothing is compiled, and no code comes from the file.

    Parameters
    ----------
    path
        The file. A damaged one is a `DataError`.
    families
        The classes of any families of your own in the model, which its curves need.

    Examples
    --------
    >>> lz.hpd(lz.load("fit.nc").survival(100))
    """
    found = load_any(path, families)
    if not isinstance(found, Fit):
        raise DataError(f"{path} is not a saved lifezoo fit. lz.estimate(xr.open_datatree(path)) takes any ArviZ file.")
    return found


@exclusively()
def load_any(path: str | os.PathLike[str], families: Sequence[type[Family]] = ()) -> Fit | xr.DataTree:
    """A saved fit, or the tree of any other netCDF file."""
    if not Path(path).is_file():
        raise DataError(f"There is no file {path}.")
    advice = f"{path} is damaged, or is not a netCDF file. Restore it, or fit and save again."
    try:
        sealed = seal_holds(Path(path))
        if not (sealed or can_be_read(Path(path))):
            raise OSError("the file could not be read through")
        # Given a path, xarray would reuse a handle that is still open on an earlier file of that name.
        with Path(path).open("rb") as file, xr.open_datatree(file, engine="h5netcdf", decode_times=_DATES) as opened:
            tree = opened.load()
    except Exception as error:  # HDF5 reports damage as nearly any type of error.
        raise DataError(advice) from error
    if sealed is None and not any(
        str(name).startswith(("lifezoo_format", "lifezoo_lifetime")) for name in [*tree.attrs, *tree.children]
    ):
        return tree
    try:
        record = _checked_record(tree, path)
        if sealed is False:
            raise ValueError("it has changed since it was saved")
        return _fit(tree, record, families)
    except LifezooError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{path} is damaged ({error}). Restore it, or fit and save again.") from error


def _checked_record(tree: xr.DataTree, path: object) -> dict[str, Any]:
    if (version := int(tree.attrs.pop("lifezoo_format"))) > FORMAT:
        raise DataError(
            f"{path} has format {version}, newer than this lifezoo reads (up to {FORMAT}). Upgrade lifezoo."
        )
    text, expected = tree.attrs.pop("lifezoo"), json.loads(tree.attrs.pop("lifezoo_checksums"))
    if expected.pop("record") != digest(text.encode()):
        raise ValueError("its description has changed")
    groups = groups_of(tree)
    for name, sums in expected.items():
        if not sums.items() <= checksums(groups[name]).items():
            raise ValueError(f"the group {name} has changed")
    read_tails(tree.attrs)
    return json.loads(text)


def _fit(tree: xr.DataTree, record: dict[str, Any], families: Sequence[type[Family]]) -> Fit:
    """Each format only adds to the one before, so whatever a file lacks takes its default."""

    def taken(group: str) -> xr.Dataset:
        arrays = tree[group].to_dataset()
        del tree[group]
        return arrays

    lifetimes = {
        about["name"]: _lifetime(taken(f"lifezoo_lifetime_{index}"), about, families)
        for index, about in enumerate(record["lifetimes"])
    }
    far = taken(FAR_GROUP) if FAR_GROUP in tree.children else None
    computation = record.get("computation")
    modes = pd.DataFrame(record["modes"]).rename_axis("mode")
    about = {name: record[name] for name in ("warnings", "priors", "seed", "settings", "versions")}
    return Fit(
        idata=FitTree.from_dict(groups_of(tree)),
        modes=modes,
        lifetimes=lifetimes,
        notes=record.get("notes", []),
        far=far,
        findings=[Finding(kind, Severity(n), text, tuple(of)) for kind, n, text, of in record.get("findings", [])],
        computation=computation
        and Computation(**computation | {"approximations": tuple(computation["approximations"])}),
        **about,
    )


def _data(arrays: xr.Dataset, about: dict[str, Any]) -> LifeData:
    if not arrays["lower"].size:
        return LifeData.empty()

    def column(name: str) -> np.ndarray:
        values = arrays[name].values
        if f"{name}_text" in arrays:
            return np.array([*arrays[f"{name}_text"].values[:-1].tolist(), None])[values]
        return values.view(arrays[name].attrs[TIME_TYPE]) if TIME_TYPE in arrays[name].attrs else values

    columns = {name: column(f"column_{index}") for index, name in enumerate(about["columns"])}
    return LifeData(
        **{name: arrays[name].values for name in ROW_FIELDS if name in arrays},
        cause=Causes(tuple(map(tuple, about["causes"])), arrays["cause"].values),
        unit=column("unit") if "unit" in arrays else None,
        repaired=about.get("repaired", False),
        columns=with_orders(columns, about.get("orders", {})),
        reading=Reading(**about["reading"]) if about.get("reading") else None,
        warranty=Warranty(**about["warranty"]) if about.get("warranty") else None,
    )


def _lifetime(arrays: xr.Dataset, about: dict[str, Any], families: Sequence[type[Family]]) -> FittedLifetime:
    data = _data(arrays, about)
    family = family_from_record(about["family"], {kind.__name__: kind for kind in families})

    def parameters(prefix: str) -> list[np.ndarray] | None:
        names = [f"{prefix}_{index}" for index in range(len(family.values()))]
        return [arrays[name].values for name in names] if names[0] in arrays else None

    regression = Regression.from_record(about["regression"]) if about.get("regression") else None
    return FittedLifetime(about["name"], data, family, parameters("parameter"), parameters("far_parameter"), regression)
