"""Write a fit as one netCDF file, in the newest format. docs/saving.md describes each format."""

import json
import os
from dataclasses import asdict
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.causes import label_text
from ...data.files import replacing
from ...data.lifedata import ROW_FIELDS
from ...data.threads import exclusively
from .family_records import family_record
from .lifetime import FittedLifetime

FORMAT = 3
SEAL = b"lifezoo sha256:"
"""The file ends with this and the digest of all before it. HDF5 ignores what follows its own end."""
FAR_GROUP = "lifezoo_far"

TIME_TYPE = "lifezoo_time_type"
_SMALLEST_PACKED = 10_000


@exclusively()
def save_fit(
    path: str | os.PathLike[str],
    idata: xr.DataTree,
    about: dict[str, Any],
    lifetimes: dict[str, FittedLifetime],
    far: xr.Dataset | None,
) -> None:
    groups = groups_of(idata)
    for index, lifetime in enumerate(lifetimes.values()):
        groups[f"/lifezoo_lifetime_{index}"] = _lifetime_arrays(lifetime)
    if far is not None:
        groups[f"/{FAR_GROUP}"] = far
    record = about | {"lifetimes": [{"name": name} | _lifetime_record(each) for name, each in lifetimes.items()]}
    text = json.dumps(record, default=lambda number: number.item())
    groups = {name: _storable(group) for name, group in groups.items()}
    sums = {name: checksums(group) for name, group in groups.items()} | {"record": digest(text.encode())}
    marks = {"lifezoo_format": FORMAT, "lifezoo": text, "lifezoo_checksums": json.dumps(sums)}
    tree = xr.DataTree.from_dict(groups | {"/": groups["/"].assign_attrs(marks)})
    packed = {"zlib": True, "complevel": 1}
    encoding = {
        name: {
            key: packed for key, a in group.data_vars.items() if a.size > _SMALLEST_PACKED and a.dtype.kind in "fiub"
        }
        for name, group in groups.items()
    }
    # HDF5 crashes the process if a write fails, so it writes to memory, and the bytes go to the disk from here.
    content = bytes(tree.to_netcdf(engine="h5netcdf", encoding=encoding))
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(content)
        file.write(SEAL + sha256(content).digest())


def _lifetime_record(lifetime: FittedLifetime) -> dict[str, Any]:
    data = lifetime.data
    return {
        "family": family_record(lifetime.family),
        "causes": data.causes.sets,
        "columns": list(data.columns),
        "orders": data.orders,
        "repaired": data.repaired,
        "reading": data.reading and asdict(data.reading),
        "warranty": data.warranty and asdict(data.warranty),
        "regression": lifetime.regression and lifetime.regression.record(),
    }


def groups_of(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    return {node.path: node.to_dataset(inherit=False) for node in tree.subtree}


def digest(content: bytes | memoryview) -> str:
    return sha256(content).hexdigest()


def checksums(group: xr.Dataset) -> dict[str, str]:
    """Of the values, in a form that does not depend on the type that netCDF gives them back as."""
    found = {}
    for name, variable in group.variables.items():
        if variable.dtype.kind in "fiub":
            values = np.ascontiguousarray(variable.values, dtype="<f8").ravel()
            found[str(name)] = digest(np.where(np.isnan(values), np.nan, values).data)
        elif variable.dtype.kind in "OUT":
            found[str(name)] = digest("\0".join(map(str, variable.values.ravel())).encode())
    return found


def _storable(group: xr.Dataset) -> xr.Dataset:
    """netCDF has no arrays of mixed objects, so those become text."""
    mixed = {name: v.astype(str) for name, v in group.variables.items() if v.dtype.kind == "O"}
    return (
        group.drop_encoding()
        .assign_coords({n: v for n, v in mixed.items() if n in group.coords})
        .assign({n: v for n, v in mixed.items() if n not in group.coords})
    )


def _lifetime_arrays(lifetime: FittedLifetime) -> xr.Dataset:
    """Names are positional, since a user's label need not be a valid netCDF name."""
    data = lifetime.data
    arrays: dict[str, Any] = {name: ("row", getattr(data, name)) for name in ROW_FIELDS}
    arrays["cause"] = ("row", data.causes.codes)
    for index, column in enumerate(data.columns.values()):
        arrays |= _column_arrays(f"column_{index}", column)
    arrays |= {} if data.unit is None else _column_arrays("unit", data.unit)
    for index, values in enumerate(lifetime.parameters or []):
        arrays[f"parameter_{index}"] = (("chain", "draw", "row")[: values.ndim], values)
    for index, values in enumerate(lifetime.far_parameters or []):
        arrays[f"far_parameter_{index}"] = (("line", "step"), values)
    return xr.Dataset(arrays)


def _column_arrays(name: str, column: np.ndarray) -> dict[str, Any]:
    if column.dtype.kind in "fiub":
        return {name: ("row", column)}
    # As plain integers, since netCDF's own dates do not reach as far as NumPy's.
    if column.dtype.kind in "mM":
        return {name: ("row", column.view(np.int64), {TIME_TYPE: column.dtype.name})}
    cells = pd.Series(column.astype(str) if column.dtype.kind == "S" else column, dtype=object)
    if pd.api.types.infer_dtype(cells) != "string":
        cells = cells.map(lambda cell: cell if isinstance(cell, str) else label_text(cell), na_action="ignore")
    codes, distinct = pd.factorize(cells)
    return {name: ("row", codes), f"{name}_text": (f"{name}_label", np.array([*distinct, ""], dtype=object))}
