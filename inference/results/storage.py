"""A fit as one netCDF file. Nothing in a file is ever run: families are looked up by name in a fixed list."""

import json
import os
from collections.abc import Sequence
from dataclasses import fields
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.causes import Causes
from ...data.errors import DataError, LifezooError, UsageError
from ...data.files import replacing
from ...data.lifedata import LifeData
from ...losses.functions import AnyLoss
from ...models import families as simple
from ...models.families import Family
from ...models.families.base import RANGES, Parameter
from ...models.families.combinators import Combination, CompetingRisks, LimitedFailure, Mixture, SeparateGroups
from ...models.migdadi import ProportionalRisks
from ...models.sindhu import MixtureAsPublished
from .fit import Fit, Lifetime
from .summary import Summary, summarise

FORMAT = 1

# Saved files hold these names, so they outlive any renaming of the classes.
_BUILT_IN: dict[str, type[Family]] = {
    "Exponential": simple.Exponential,
    "Weibull": simple.Weibull,
    "InverseWeibull": simple.InverseWeibull,
    "LogNormal": simple.LogNormal,
    "LogLogistic": simple.LogLogistic,
    "Gamma": simple.Gamma,
    "Bathtub": simple.Bathtub,
    "CompetingRisks": CompetingRisks,
    "Mixture": Mixture,
    "LimitedFailure": LimitedFailure,
    "SeparateGroups": SeparateGroups,
    "ProportionalRisks": ProportionalRisks,
    "MixtureAsPublished": MixtureAsPublished,
}
_ROW_FIELDS = ("lower", "upper", "count", "entry")


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    groups = _groups(fit.idata)
    lifetimes = []
    for index, (name, lifetime) in enumerate(fit._lifetimes.items()):
        groups[f"/lifezoo_lifetime_{index}"] = _lifetime_arrays(lifetime)
        data = lifetime.data
        about = {"family": _family_record(lifetime.family), "causes": data.causes.sets, "columns": list(data.columns)}
        lifetimes.append({"name": name, **about})
    record = {name: getattr(fit, name) for name in ("warnings", "priors", "seed", "settings", "versions")}
    record |= {"modes": fit.modes.to_dict("list"), "lifetimes": lifetimes}
    text = json.dumps(record, default=lambda number: number.item())
    groups = {name: _storable(group) for name, group in groups.items()}
    checksums = {name: _checksums(group) for name, group in groups.items()} | {"record": _digest(text.encode())}
    marks = {"lifezoo_format": FORMAT, "lifezoo": text, "lifezoo_checksums": json.dumps(checksums)}
    tree = xr.DataTree.from_dict(groups | {"/": groups["/"].assign_attrs(marks)})
    packed = {"zlib": True, "complevel": 1}
    encoding = {
        name: {
            key: packed for key, array in group.data_vars.items() if array.size > 10_000 and array.dtype.kind in "fiub"
        }
        for name, group in groups.items()
    }
    with replacing(path) as draft:
        tree.to_netcdf(draft, engine="h5netcdf", encoding=encoding)


def load(path: str | os.PathLike[str], families: Sequence[type[Family]] = ()) -> Fit:
    """A fit that `fit.save` wrote. Nothing is compiled, and no code comes from the file.

    For the curves of a model with families of your own, pass their classes as `families`.
    """
    tree = _read_tree(path)
    if "lifezoo_format" not in tree.attrs:
        raise DataError(f"{path} is not a saved lifezoo fit. lz.estimate(xr.open_datatree(path)) takes any ArviZ file.")
    return _from_tree(tree, path, families)


def summarise_file(path: str, losses: list[AnyLoss], prob: float) -> tuple[Summary, list[LifeData]]:
    """The summary of a saved fit with its data, or of the posterior in any ArviZ file."""
    tree = _read_tree(path)
    if "lifezoo_format" in tree.attrs:
        fit = _from_tree(tree, path)
        return fit.summary(losses, prob), [lifetime.data for lifetime in fit._lifetimes.values()]
    if "posterior" not in tree.children and "draw" not in tree.dims:
        raise DataError(f"{path} has no posterior group. Give a file that fit.save or ArviZ wrote.")
    return Summary({"file": path}, {}, *summarise(tree, losses, prob), prob), []


def _read_tree(path: str | os.PathLike[str]) -> xr.DataTree:
    if not Path(path).is_file():
        raise DataError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return tree.load()
    except Exception as error:  # HDF5 reports damage as nearly any type of error.
        raise DataError(f"{path} is damaged, or is not a netCDF file. Restore it, or fit and save again.") from error


def _from_tree(tree: xr.DataTree, path: object, families: Sequence[type[Family]] = ()) -> Fit:
    try:
        if (version := int(tree.attrs.pop("lifezoo_format"))) > FORMAT:
            raise DataError(
                f"{path} has format {version}, newer than this lifezoo reads (up to {FORMAT}). Upgrade lifezoo."
            )
        text, checksums = tree.attrs.pop("lifezoo"), json.loads(tree.attrs.pop("lifezoo_checksums"))
        if checksums.pop("record") != _digest(text.encode()):
            raise ValueError("its description has changed")
        groups = _groups(tree)
        for name, expected in checksums.items():
            if not expected.items() <= _checksums(groups[name]).items():
                raise ValueError(f"the group {name} has changed")
        record, lifetimes = json.loads(text), {}
        for index, about in enumerate(record["lifetimes"]):
            lifetimes[about["name"]] = _lifetime(tree[f"lifezoo_lifetime_{index}"].to_dataset(), about, families)
            del tree[f"lifezoo_lifetime_{index}"]
        modes = pd.DataFrame(record["modes"]).rename_axis("mode")
        rest = (record[name] for name in ("seed", "settings", "versions"))
        return Fit(tree, record["warnings"], record["priors"], modes, *rest, lifetimes)  # type: ignore[call-arg]
    except LifezooError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{path} is damaged ({error}). Restore it, or fit and save again.") from error


def _groups(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    return {node.path: node.to_dataset(inherit=False) for node in tree.subtree}


def _digest(content: bytes | memoryview) -> str:
    return sha256(content).hexdigest()


def _checksums(group: xr.Dataset) -> dict[str, str]:
    """Of the values, in a form that does not depend on the type that netCDF gives them back as."""
    found = {}
    for name, variable in group.variables.items():
        if variable.dtype.kind in "fiub":
            values = np.ascontiguousarray(variable.values, dtype="<f8").ravel()
            found[str(name)] = _digest(np.where(np.isnan(values), np.nan, values).data)
        elif variable.dtype.kind in "OUT":
            found[str(name)] = _digest("\0".join(map(str, variable.values.ravel())).encode())
    return found


def _storable(group: xr.Dataset) -> xr.Dataset:
    """netCDF has no arrays of mixed objects, so those become text."""
    mixed = {name: v.astype(str) for name, v in group.variables.items() if v.dtype.kind == "O"}
    return (
        group.drop_encoding()
        .assign_coords({n: v for n, v in mixed.items() if n in group.coords})
        .assign({n: v for n, v in mixed.items() if n not in group.coords})
    )


def _lifetime_arrays(lifetime: Lifetime) -> xr.Dataset:
    """Names are positional, since a user's label need not be a valid netCDF name."""
    data = lifetime.data
    arrays: dict[str, Any] = {name: ("row", getattr(data, name)) for name in _ROW_FIELDS}
    arrays["cause"] = ("row", data.causes.codes)
    for index, column in enumerate(data.columns.values()):
        if column.dtype.kind in "fiubmM":
            arrays[f"column_{index}"] = ("row", column)
        else:
            codes, distinct = pd.factorize(column.astype(object))
            arrays[f"column_{index}"] = ("row", codes)
            arrays[f"column_{index}_text"] = (f"text_{index}", np.array([*map(str, distinct), ""], dtype=object))
    for index, values in enumerate(lifetime.parameters or []):
        arrays[f"parameter_{index}"] = (("chain", "draw", "row")[: values.ndim], values)
    return xr.Dataset(arrays)


def _lifetime(arrays: xr.Dataset, about: dict[str, Any], families: Sequence[type[Family]]) -> Lifetime:
    columns = {}
    for index, name in enumerate(about["columns"]):
        columns[name] = arrays[f"column_{index}"].values
        if f"column_{index}_text" in arrays:
            columns[name] = np.array([*arrays[f"column_{index}_text"].values[:-1].tolist(), None])[columns[name]]
    causes = Causes(tuple(map(tuple, about["causes"])), arrays["cause"].values)
    data = LifeData(**{name: arrays[name].values for name in _ROW_FIELDS}, cause=causes, columns=columns)
    family = _family(about["family"], {kind.__name__: kind for kind in families})
    names = [f"parameter_{index}" for index in range(len(family.values()))]
    return Lifetime(data, family, [arrays[name].values for name in names] if names[0] in arrays else None)


def _family_record(family: Family) -> dict[str, Any]:
    built_in = {kind: name for name, kind in _BUILT_IN.items()}.get(type(family))
    record: dict[str, Any] = {"kind": built_in or type(family).__name__, "built_in": bool(built_in)}
    if isinstance(family, Combination):
        parts = [[label, _family_record(part)] for label, part in family.parts.items()]
        return record | {"proportions": list(family.proportions), "parts": parts}
    return record | {"parameters": [parameter.name for parameter in family.parameters()]}


def _family(record: dict[str, Any], own: dict[str, type[Family]]) -> Family:
    """The form alone, with no values."""
    name = record["kind"]
    kind: Any = _BUILT_IN[name] if record["built_in"] else own.get(name) or _absent(name, record)
    family = object.__new__(kind)
    family.programs = {}
    if "parts" in record:
        family.proportions = dict.fromkeys(record["proportions"])
        family.parts = {label: _family(part, own) for label, part in record["parts"]}
    elif hasattr(kind, "saved_parameters") or [field.name for field in fields(kind)] == record["parameters"]:
        family.__dict__.update(dict.fromkeys(record["parameters"]))
    else:
        raise UsageError(f"The saved {name} has the parameters {record['parameters']}. Pass the class that was fitted.")
    return family


def _absent(name: str, record: dict[str, Any]) -> type:
    """Stands in for a user's family, so that everything but its curves still opens."""

    def refuse(*_: Any) -> Any:
        raise UsageError(f"The curves need your family {name}. Open the file with lz.load(path, families=[{name}]).")

    def parameters(self: Any) -> list[Any]:
        return [Parameter(each, self.__dict__[each], RANGES["real"]) for each in self.saved_parameters]

    members: dict[str, Any] = dict.fromkeys(("log_hazard", "log_survival"), refuse)
    if "parts" in record:
        return type(name, (Combination,), members)
    return type(name, (Family,), members | {"saved_parameters": record["parameters"], "parameters": parameters})
