"""A lifetime at known parameter values, and quantities derived from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ...data.errors import UsageError
from ...losses.far_tails import each_of, tails_along
from ...losses.marks import FAILURE_ATTRIBUTE, marks
from ...losses.moments import Tails
from ...losses.tables import row_labels
from ...models.arrays import numerics
from ...models.families import Family
from ..engine.density import Density
from .prior_weight import PRIOR_SHARE_LIMIT, prior_share

_MOST_SCALARS_WITH_TAILS = 50
_MOST_SCALARS_MARKED = 2000
LARGEST_ARRAY = 25_000_000
"""The most numbers that a fit keeps in one array of draws by rows: 200 MB."""

type Pick = Callable[[np.ndarray], np.ndarray]
"""From an array over all the draws to one over those wanted."""


def evenly_spaced(most: int) -> Pick:
    return lambda draws: draws[np.linspace(0, len(draws) - 1, min(most, len(draws))).astype(int)]


class DataArray(xr.DataArray):
    """Draws that ArviZ's plots accept: they look up a "posterior" group in whatever is not a Dataset.

    It has its parent's name so that it prints the same.
    """

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key == "posterior" and key not in self.coords and key not in self.dims:
            return self.to_dataset(name=self.name or "x")
        return super().__getitem__(key)


@dataclass(frozen=True)
class Derived:
    name: str
    formula: Callable[[Family], np.ndarray]
    """From a family whose parameters are (n, 1) columns to an array over n and the coordinates."""
    coords: dict[str, np.ndarray]
    """A coordinate without an axis is a single value, which gives the result no dimension."""
    is_probability: bool = False

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {dim: values for dim, values in self.coords.items() if values.ndim}

    @property
    def labels(self) -> list[str]:
        return row_labels(self.name, list(self.axes.values()))

    def __call__(self, life: Family) -> np.ndarray:
        """Over (n, label)."""
        with np.errstate(all="ignore"):
            values = self.formula(life)
        return np.broadcast_to(values.reshape(len(values), -1), (numerics.size(life), len(self.labels)))

    def at_points(self, density: Density, x: np.ndarray) -> dict[str, np.ndarray]:
        """Its scalars by row label, with shape (batch, point)."""
        life = density.life.with_values(a.reshape(-1, 1) for a in density.parameters(density.observations[0], x))
        return dict(zip(self.labels, self(life).T.reshape(-1, *x.shape[:2]), strict=True))


@dataclass(frozen=True)
class Values:
    """A lifetime at known parameter values: (n, 1) columns, where n runs over the cells of `coords`."""

    life: Family
    coords: Mapping[str, np.ndarray]
    failure: str = ""
    """Why the fit behind these values failed, if it did."""
    far: tuple[Family, np.ndarray] | None = None
    """The lifetime at the fit's far points, in place of the draws, and their log masses over (line, step)."""
    default_prior: np.ndarray | None = None
    """Over the draws: the log-density of the default priors, if there are any."""

    def rests_on_default_prior(self, log_values: np.ndarray) -> np.ndarray:
        """For the logarithms of some answers, over (draw, ...): whether a default prior decides each."""
        if self.default_prior is None or self.failure:
            return np.zeros(log_values.shape[1:], dtype=bool)
        return prior_share(log_values, self.default_prior) > PRIOR_SHARE_LIMIT

    @property
    def differs(self) -> bool:
        """Whether the parameters vary over more than the draws."""
        return bool(set(self.coords) - {"chain", "draw"})

    @classmethod
    def of(cls, life: Family) -> "Values":
        """From a family whose parameters are numbers or DataArrays."""
        try:
            arrays = xr.broadcast(
                *(v if isinstance(v, xr.DataArray) else xr.DataArray(float(v)) for v in life.values())
            )
        except (TypeError, ValueError):
            raise UsageError(
                'Give the family numbers or draws as its parameters, such as fit.idata.posterior["shape"].'
            ) from None
        first = arrays[0].transpose("chain", "draw", ..., missing_dims="ignore")
        columns = (array.transpose(*first.dims).values.astype(float).reshape(-1, 1) for array in arrays)
        failures = [
            value.attrs.get(FAILURE_ATTRIBUTE, "") for value in life.values() if isinstance(value, xr.DataArray)
        ]
        return cls(
            life.with_values(columns), {str(dim): first[dim].values for dim in first.dims}, max(failures, default="")
        )

    def derive(self, derived: Derived) -> xr.DataArray:
        axes = {**self.coords, **derived.axes}
        shape = [len(values) for values in axes.values()]
        if np.prod(shape, dtype=float) > 8 * LARGEST_ARRAY:
            raise UsageError(
                f"{derived.name} would have shape {dict(zip(axes, shape, strict=True))}, which is too large. Ask for "
                "fewer times, or for chosen conditions with fit.at(...)."
            )
        values = derived(self.life).reshape(shape)
        attributes = self._marks(derived, values) if "draw" in self.coords else {}
        return DataArray(np.array(values), {**self.coords, **derived.coords}, list(axes), derived.name, attributes)

    def check_alike(self) -> None:
        if self.differs:
            raise UsageError(
                "The lifetime differs between rows or conditions. Choose one with fit.at(...) or fit.under(...)."
            )

    def as_array(self, flat: np.ndarray, name: str) -> xr.DataArray:
        """One number for each of the n cells."""
        shape = [len(labels) for labels in self.coords.values()]
        return DataArray(flat.reshape(shape), self.coords, list(self.coords), name, marks(self.failure))

    def labelled(self, values: np.ndarray, name: str, coords: Mapping[str, Any]) -> xr.DataArray:
        """From values over (n, ...) that were worked out elsewhere. A coordinate of `None` is left out."""
        given = {dim: np.asarray(labels) for dim, labels in coords.items() if labels is not None}
        axes = {**self.coords, **{dim: labels for dim, labels in given.items() if labels.ndim}}
        shape = [len(labels) for labels in axes.values()]
        return DataArray(values.reshape(shape), {**self.coords, **given}, list(axes), name, marks(self.failure))

    def changed(self, change: Callable[[Family], Family]) -> "Values":
        """The values of a lifetime that follows from this one, such as one of its causes."""
        return replace(self, life=change(self.life), far=self.far and (change(self.far[0]), self.far[1]))

    def _marks(self, derived: Derived, values: np.ndarray) -> dict[str, str]:
        scalars = values.reshape(len(self.coords.get("chain", [0])) * len(self.coords["draw"]), -1).T
        if len(scalars) > _MOST_SCALARS_MARKED:
            return marks(self.failure)
        tails = [Tails()] * len(scalars)
        if self.far is not None and len(scalars) <= _MOST_SCALARS_WITH_TAILS:
            life, log_mass = self.far
            tails = each_of(tails_along(np.moveaxis(derived(life).reshape(*log_mass.shape, -1), -1, 0), log_mass))
        ceiling = 1.0 if derived.is_probability else np.inf
        return marks(self.failure, zip(scalars, (each._replace(ceiling=ceiling) for each in tails), strict=True))
