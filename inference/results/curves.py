"""Quantities derived from a lifetime. Each is one formula, which every method applies to what it knows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...data.causes import label_key, label_text
from ...data.errors import UsageError
from ...models.arrays import numerics
from ...models.families import Family
from .values import Derived, Values


class Curves[T](ABC):
    """Derived quantities. With `cause`, they are those of that cause acting alone, or of that component."""

    @property
    @abstractmethod
    def form(self) -> Family:
        """The lifetime, of which only the structure is used."""

    @abstractmethod
    def derive(self, derived: Derived) -> T: ...

    def survival(self, t: ArrayLike, cause: str | None = None) -> T:
        """The probability of running beyond each time.

        Parameters
        ----------
        t
            An age, or a list of them.
        cause
            The label of one cause, taken as acting alone, or of one component of a mixture.

        Examples
        --------
        >>> lz.hpd(fit.survival([100, 500]))
        """
        log_t = log_times(t)
        return self._of(cause, "survival", lambda life: np.exp(numerics.log_survival(life, log_t)), time=t)

    def hazard(self, t: ArrayLike, cause: str | None = None) -> T:
        """The failure rate at each time. For a system that is repaired, that until its first failure: see `mtbf`.

        Parameters
        ----------
        t
            An age, or a list of them.
        cause
            The label of one cause, taken as acting alone, or of one component of a mixture.

        Examples
        --------
        >>> lz.hpd(fit.hazard(100))
        """
        log_t = log_times(t)
        return self._of(cause, "hazard", lambda life: np.exp(numerics.log_hazard(life, log_t)), time=t)

    def quantile(self, p: ArrayLike, cause: str | None = None) -> T:
        """The age by which the fraction `p` has failed: B10 life is `quantile(0.1)`. Infinite if it never has.

        Parameters
        ----------
        p
            A fraction between 0 and 1, or a list of them.
        cause
            The label of one cause, taken as acting alone, or of one component of a mixture.

        Examples
        --------
        >>> lz.estimate(fit.quantile(0.1), lz.losses.Entropy(1))
        """
        fractions = _numbers("p", p)
        if not np.all((fractions > 0) & (fractions < 1)):
            raise UsageError(f"p is a fraction between 0 and 1, such as 0.1 for B10 life, not {p!r}.")
        hazard = -np.log1p(-fractions)
        return self._of(cause, "quantile", lambda life: np.exp(numerics.log_time_at(life, hazard)), p=p)

    def mean_life(self, cause: str | None = None) -> T:
        """The mean time to failure. Infinite where the tail is too heavy, or some units never fail.

        Parameters
        ----------
        cause
            The label of one cause, taken as acting alone, or of one component of a mixture.

        Examples
        --------
        >>> lz.hpd(fit.mean_life())
        """
        return self._of(cause, "mean_life", lambda life: numerics.mean_residual_life(life, -np.inf))

    def residual_life(self, age: ArrayLike, cause: str | None = None) -> T:
        """The mean life left to a unit that is running at each age.

        Parameters
        ----------
        age
            An age, or a list of them.
        cause
            The label of one cause, taken as acting alone, or of one component of a mixture.

        Examples
        --------
        >>> lz.hpd(fit.residual_life(500))
        """
        log_ages = log_times(age)[0]

        def formula(life: Family) -> np.ndarray:
            return np.stack([numerics.mean_residual_life(life, log_age) for log_age in log_ages], axis=1)

        return self._of(cause, "residual_life", formula, age=age)

    def cumulative_incidence(self, t: ArrayLike, cause: str | None = None) -> T:
        """The probability of failing by each time from each cause, with all the causes at work.

        Parameters
        ----------
        t
            An age, or a list of them.
        cause
            The label of one cause. By default the result has a dimension over all of them.

        Examples
        --------
        >>> lz.hpd(fit.cumulative_incidence(500, cause="wear"))
        """
        return self._incidence("cumulative_incidence", log_times(t), cause, {"time": np.asarray(t)})

    def cause_probability(self, cause: str | None = None) -> T:
        """The probability that a unit fails, in the end, from each cause or as each component.

        Parameters
        ----------
        cause
            The label of one cause. By default the result has a dimension over all of them.

        Examples
        --------
        >>> lz.hpd(fit.cause_probability())
        """
        return self._incidence("cause_probability", np.array([[np.inf]]), cause, {})

    def without(self, cause: str) -> "Curves[T]":
        """The same quantities with one cause or component designed out."""
        return _Without(self, self._removable(cause))

    def _removable(self, cause: str) -> str:
        label = self._label(cause)
        if len(self.form.labels) < 2:
            raise UsageError(f"{label!r} is the only cause. Without it, nothing fails.")
        return label

    def _of(self, cause: str | None, name: str, formula: Callable[[Family], np.ndarray], **coords: Any) -> T:
        arrays = {dim: np.asarray(values) for dim, values in coords.items()}
        if cause is None:
            return self.derive(Derived(name, formula, arrays, name == "survival"))
        label = self._label(cause)
        arrays["cause"] = np.asarray(label)
        return self.derive(Derived(name, lambda life: formula(life.components[label]), arrays, name == "survival"))

    def _incidence(self, name: str, log_t: np.ndarray, cause: str | None, coords: dict[str, np.ndarray]) -> T:
        labels = self._labels()
        chosen: Any = slice(None) if cause is None else labels.index(self._label(cause))

        def formula(life: Family) -> np.ndarray:
            life = life.in_series()
            shares = numerics.incidence(life, np.full(log_t.size, -np.inf), log_t[0])
            return (np.exp(numerics.log_cdf(life, log_t))[..., None] * shares)[..., chosen]

        coords = coords | {"cause": np.asarray(np.array(labels)[chosen])}
        return self.derive(Derived(name, formula, coords, is_probability=True))

    def _labels(self) -> tuple[str, ...]:
        if not self.form.labels:
            raise UsageError(f"{self.form} has no causes or components. Fit competing risks or a mixture.")
        return self.form.labels

    def _label(self, cause: str) -> str:
        known = {label_key(label): label for label in self._labels()}
        if (key := label_key(label_text(cause))) not in known:
            raise UsageError(f"There is no cause {cause!r}. The model has {list(self.form.labels)}.")
        return known[key]


class _Without[T](Curves[T]):
    def __init__(self, whole: Curves[T], label: str) -> None:
        self._whole, self._dropped = whole, label

    @property
    def form(self) -> Family:
        form = self._whole.form
        return form.with_values(iter(np.ones(len(form.values())))).without(self._dropped)

    def derive(self, derived: Derived) -> T:
        formula = derived.formula
        return self._whole.derive(replace(derived, formula=lambda life: formula(life.without(self._dropped))))


class KnownCurves(Curves[xr.DataArray]):
    """Derived quantities as DataArrays, over whatever the parameters vary over."""

    def __init__(self, values: Values) -> None:
        self._known = values

    @property
    def values(self) -> Values:
        return self._known

    @property
    def form(self) -> Family:
        return self.values.life

    def derive(self, derived: Derived) -> xr.DataArray:
        return self.values.derive(derived)


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or array.ndim > 1 or not array.size:
        raise UsageError(f"{name} must be a number or a list of numbers, not {values!r}.")
    return array.astype(float).reshape(1, -1)


def log_times(t: ArrayLike) -> np.ndarray:
    times = _numbers("A time", t)
    if not np.all(times >= 0):
        raise UsageError(f"Times are ages, from 0 up, not {t!r}.")
    with np.errstate(divide="ignore"):
        return np.log(times)
