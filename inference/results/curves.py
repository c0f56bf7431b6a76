"""Quantities derived from a lifetime. Each is one formula, which every method applies to what it knows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...data.causes import label_key, label_text
from ...data.errors import UsageError
from ...losses.tables import row_labels
from ...models.arrays import numerics
from ...models.families import Family
from ...models.families.combinators import Combination, SeparateGroups

LARGEST_ARRAY = 25_000_000
"""The most numbers that a fit keeps in one array of draws by rows: 200 MB."""


@dataclass(frozen=True)
class Derived:
    name: str
    formula: Callable[[Family], np.ndarray]
    """From a family whose parameters are (n, 1) columns to an array over n and the coordinates."""
    coords: dict[str, np.ndarray]
    """A coordinate without an axis is a single value, which gives the result no dimension."""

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


class Curves[T](ABC):
    """Derived quantities. With `cause`, they are those of that cause acting alone, or of that component."""

    @property
    @abstractmethod
    def _form(self) -> Family:
        """The lifetime, of which only the structure is used."""

    @abstractmethod
    def _derive(self, derived: Derived) -> T: ...

    def survival(self, t: ArrayLike, cause: str | None = None) -> T:
        """The probability of running beyond each time."""
        log_t = _log_times(t)
        return self._of(cause, "survival", lambda life: np.exp(numerics.log_survival(life, log_t)), time=t)

    def hazard(self, t: ArrayLike, cause: str | None = None) -> T:
        """The failure rate at each time."""
        log_t = _log_times(t)
        return self._of(cause, "hazard", lambda life: np.exp(numerics.log_hazard(life, log_t)), time=t)

    def quantile(self, p: ArrayLike, cause: str | None = None) -> T:
        """The age by which the fraction `p` has failed: B10 life is `quantile(0.1)`. Infinite if it never has."""
        fractions = _numbers("p", p)
        if not np.all((fractions > 0) & (fractions < 1)):
            raise UsageError(f"p is a fraction between 0 and 1, such as 0.1 for B10 life, not {p!r}.")
        hazard = -np.log1p(-fractions)
        return self._of(cause, "quantile", lambda life: np.exp(numerics.log_time_at(life, hazard)), p=p)

    def mean_life(self, cause: str | None = None) -> T:
        """The mean time to failure. Infinite where the tail is too heavy, or some units never fail."""
        return self._of(cause, "mean_life", lambda life: numerics.mean_residual_life(life, -np.inf))

    def residual_life(self, age: ArrayLike, cause: str | None = None) -> T:
        """The mean life left to a unit that is running at each age."""
        log_ages = _log_times(age)[0]

        def formula(life: Family) -> np.ndarray:
            return np.stack([numerics.mean_residual_life(life, log_age) for log_age in log_ages], axis=1)

        return self._of(cause, "residual_life", formula, age=age)

    def cumulative_incidence(self, t: ArrayLike, cause: str | None = None) -> T:
        """The probability of failing by each time from each cause, with all the causes at work."""
        return self._incidence("cumulative_incidence", _log_times(t), cause, {"time": np.asarray(t)})

    def cause_probability(self, cause: str | None = None) -> T:
        """The probability that a unit fails, in the end, from each cause or as each component."""
        return self._incidence("cause_probability", np.array([[np.inf]]), cause, {})

    def without(self, cause: str) -> "Curves[T]":
        """The same quantities with one cause or component designed out."""
        label = self._label(cause)
        if len(self._form.labels) < 2:
            raise UsageError(f"{label!r} is the only cause. Without it, nothing fails.")
        return _Without(self, label)

    def _of(self, cause: str | None, name: str, formula: Callable[[Family], np.ndarray], **coords: Any) -> T:
        arrays = {dim: np.asarray(values) for dim, values in coords.items()}
        if cause is None:
            return self._derive(Derived(name, formula, arrays))
        label = self._label(cause)
        arrays["cause"] = np.asarray(label)
        return self._derive(Derived(name, lambda life: formula(life.components[label]), arrays))

    def _incidence(self, name: str, log_t: np.ndarray, cause: str | None, coords: dict[str, np.ndarray]) -> T:
        labels = self._labels()
        chosen: Any = slice(None) if cause is None else labels.index(self._label(cause))

        def formula(life: Family) -> np.ndarray:
            life = life.in_series() if isinstance(life, SeparateGroups) else life
            shares = numerics.incidence(life, np.full(log_t.size, -np.inf), log_t[0])
            return (np.exp(numerics.log_cdf(life, log_t))[..., None] * shares)[..., chosen]

        return self._derive(Derived(name, formula, coords | {"cause": np.asarray(np.array(labels)[chosen])}))

    def _labels(self) -> tuple[str, ...]:
        if not self._form.labels:
            raise UsageError(f"{self._form} has no causes or components. Fit competing risks or a mixture.")
        return self._form.labels

    def _label(self, cause: str) -> str:
        known = {label_key(label): label for label in self._labels()}
        if (key := label_key(label_text(cause))) not in known:
            raise UsageError(f"There is no cause {cause!r}. The model has {list(self._form.labels)}.")
        return known[key]


class _Without[T](Curves[T]):
    def __init__(self, whole: Curves[T], label: str) -> None:
        self._whole, self._dropped = whole, label

    def _reduce(self, life: Family) -> Family:
        assert isinstance(life, Combination)
        return life.without(self._dropped)

    @property
    def _form(self) -> Family:
        form = self._whole._form
        return self._reduce(form.with_values(iter(np.ones(len(form.values())))))

    def _derive(self, derived: Derived) -> T:
        formula = derived.formula
        return self._whole._derive(Derived(derived.name, lambda life: formula(self._reduce(life)), derived.coords))


@dataclass(frozen=True)
class Values:
    """A lifetime at known parameter values: (n, 1) columns, where n runs over the cells of `coords`."""

    life: Family
    coords: Mapping[str, np.ndarray]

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
        return cls(life.with_values(columns), {str(dim): first[dim].values for dim in first.dims})

    @classmethod
    def of_arrays(cls, life: Family, arrays: list[np.ndarray], coords: Mapping[str, np.ndarray]) -> "Values":
        """From arrays over `coords`, of which those with a value for each row have one more axis."""
        if any(array.ndim > len(coords) for array in arrays):
            arrays = list(np.broadcast_arrays(*(a if a.ndim > len(coords) else a[..., None] for a in arrays)))
            coords = {**coords, "row": np.arange(arrays[0].shape[-1])}
        return cls(life.with_values(array.reshape(-1, 1) for array in arrays), coords)

    def derive(self, derived: Derived) -> xr.DataArray:
        axes = {**self.coords, **derived.axes}
        shape = [len(values) for values in axes.values()]
        if np.prod(shape, dtype=float) > 8 * LARGEST_ARRAY:
            raise UsageError(
                f"{derived.name} would have shape {dict(zip(axes, shape, strict=True))}, which is too large. Ask for "
                "fewer times, or for chosen conditions with fit.under(...)."
            )
        values = derived(self.life).reshape(shape)
        return xr.DataArray(np.array(values), {**self.coords, **derived.coords}, list(axes), derived.name)


class KnownCurves(Curves[xr.DataArray]):
    """Derived quantities as DataArrays, over whatever the parameters vary over."""

    def __init__(self, values: Values) -> None:
        self._known = values

    @property
    def _values(self) -> Values:
        return self._known

    @property
    def _form(self) -> Family:
        return self._values.life

    def _derive(self, derived: Derived) -> xr.DataArray:
        return self._values.derive(derived)


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or array.ndim > 1 or not array.size:
        raise UsageError(f"{name} must be a number or a list of numbers, not {values!r}.")
    return array.astype(float).reshape(1, -1)


def _log_times(t: ArrayLike) -> np.ndarray:
    times = _numbers("A time", t)
    if not np.all(times >= 0):
        raise UsageError(f"Times are ages, from 0 up, not {t!r}.")
    with np.errstate(divide="ignore"):
        return np.log(times)
