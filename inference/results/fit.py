"""`Fit`: posterior draws, and what follows from them."""

from dataclasses import dataclass, field
from os import PathLike
from pkgutil import resolve_name
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ...data.errors import UsageError
from ...data.lifedata import LifeData
from ...losses.functions import AnyLoss
from ...models.families import Family
from ..engine.density import Density
from . import decisions
from .curves import KnownCurves, Values
from .summary import Summary, summarise


@dataclass(frozen=True)
class Lifetime:
    """One observed lifetime of a fit."""

    data: LifeData
    family: Family
    parameters: list[np.ndarray] | None
    """Each over (chain, draw) or (chain, draw, row); `None` if that would be too large to keep."""

    def values(self) -> Values:
        if self.parameters is None:
            raise UsageError(
                "This lifetime differs by row, and there are too many rows to keep every draw for each. "
                "Name the conditions that you want with fit.under(...)."
            )
        chains, draws = self.parameters[0].shape[:2]
        return Values.of_arrays(self.family, self.parameters, {"chain": np.arange(chains), "draw": np.arange(draws)})


def only[T](lifetimes: dict[str, T]) -> T:
    if not lifetimes:
        raise UsageError("The model has no lifetime. Add one with lz.observe.")
    if len(lifetimes) > 1:
        raise UsageError(
            f"The model has several lifetimes, {list(lifetimes)}. After lz.fit, choose one with fit.under(name)."
        )
    return next(iter(lifetimes.values()))


class Decisions(KnownCurves):
    """Derived quantities and decisions under one lifetime."""

    def __init__(self, values: Values, seed: int, data: LifeData | None = None) -> None:
        super().__init__(values)
        self.seed, self._data = seed, data

    @property
    def _own_fleet(self) -> LifeData | None:
        return self._data

    def forecast(
        self,
        horizon: float,
        fleet: LifeData | None = None,
        *,
        cause: str | None = None,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Predictive draws of how many running units fail within `horizon` more time each.

        The units are the data's own, or those still running in `fleet`. Failed units are not replaced.
        With one seed, the causes' forecasts add up to the overall one.
        """
        values, own = self._values, self._own_fleet
        if values.differs and (fleet is not None or own is None):
            raise UsageError("The lifetime differs between rows or conditions. Choose one with fit.under(...).")
        fleet = own if fleet is None else fleet
        if not isinstance(fleet, LifeData) or not fleet.censored:
            raise UsageError(
                "A forecast needs a LifeData with running units. Give their ages as "
                "fleet=lz.LifeData.right_censored(ages, failed=False)."
            )
        rng = np.random.default_rng(self.seed if seed is None else seed)
        return decisions.forecast(values, horizon, fleet, rng, None if cause is None else self._label(cause))

    def replacement_age(self, planned_cost: float, failure_cost: float) -> decisions.Replacement:
        """The age that minimises the posterior expected cost per unit of time, or "never".

        `failure_cost` is the whole cost of a replacement after a failure.
        """
        return decisions.replacement_age(self._values, planned_cost, failure_cost)

    def without(self, cause: str) -> "Decisions":
        """The same quantities and decisions with one cause or component designed out."""
        reduced: Any = super().without(cause)
        values, own = self._values, self._own_fleet
        if own is not None:
            # Only a running unit's own component still matters to a forecast.
            labels = None if self._form.labels_compete else np.where(own.failed, "", own.cause)
            own = LifeData(own.lower, own.upper, count=own.count, cause=labels)
        return Decisions(Values(reduced._reduce(values.life), values.coords), self.seed, own)


@dataclass(eq=False, repr=False)
class Fit(Decisions):
    """What `lz.fit` and `lz.load` return.

    Attributes
    ----------
    idata
        An ordinary ArviZ DataTree of equally weighted draws.
    warnings
        What needs care, as text.
    priors
        Each parameter's prior, as text.
    modes
        Each mode's mass and meaning.
    model
        The PyMC model; `None` for a loaded fit.
    """

    idata: xr.DataTree
    warnings: list[str]
    priors: dict[str, str]
    modes: pd.DataFrame
    seed: int
    settings: dict[str, Any]
    versions: dict[str, str]
    _lifetimes: dict[str, Lifetime]
    model: pm.Model | None = None
    _source: tuple[Density, np.ndarray] | None = field(default=None)
    """The density and the unconstrained draws, while the model is at hand."""

    @property
    def data(self) -> LifeData:
        return only(self._lifetimes).data

    @property
    def _values(self) -> Values:
        return only(self._lifetimes).values()

    @property
    def _form(self) -> Family:
        return only(self._lifetimes).family

    @property
    def _own_fleet(self) -> LifeData:
        return self.data

    def under(self, life: Family | str) -> Decisions:
        """Curves and decisions for a family built from this fit's draws, or for one of several lifetimes by name.

        For a regression at new conditions::

            draws = fit.idata.posterior
            fit.under(lz.Weibull(draws["shape"], np.exp(draws["a"] + draws["b"] * 25))).quantile(0.1)
        """
        if isinstance(life, Family):
            return Decisions(Values.of(life), self.seed)
        if life not in self._lifetimes:
            raise UsageError(f"There is no lifetime {life!r}. The model has {list(self._lifetimes)}.")
        return Decisions(self._lifetimes[life].values(), self.seed, self._lifetimes[life].data)

    def summary(self, losses: AnyLoss | list[AnyLoss] | None = None, prob: float = 0.95) -> Summary:
        """The data, priors, posterior, diagnostics and Bayes estimates under `losses`, together."""
        parameters, estimates, gaps = summarise(self.idata, losses, prob)
        facts: dict[str, str] = {}
        for name, lifetime in self._lifetimes.items():
            suffix = f" of {name}" * (len(self._lifetimes) > 1)
            facts |= {f"data{suffix}": str(lifetime.data), f"lifetime{suffix}": str(lifetime.family)}
        sizes, statistics = self.idata["posterior"].sizes, self.idata["sample_stats"]
        facts["sampler"] = (
            f"{self.settings['method']}, {sizes['chain']} chains of {sizes['draw']} draws, seed {self.seed}"
        )
        if "diverging" in statistics:
            facts["sampler"] += f", {int(statistics['diverging'].sum())} divergences"
        return Summary(facts, self.priors, parameters, estimates, list(dict.fromkeys(self.warnings + gaps)), prob)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `lz.load` and plain ArviZ open."""
        from .storage import save

        save(self, path)

    def report(self, path: str | PathLike[str], **options: Any) -> None:
        """Write one self-contained HTML page. Options: `title`, `losses`, `prob`, `time_unit`."""
        # Reports lie above this layer, so the name is looked up only when it is wanted.
        resolve_name("lifezoo.reports.page:write_report")(self, path, **options)

    def __getstate__(self) -> bytes:
        # A PyMC model needs cloudpickle.
        return cloudpickle.dumps(self.__dict__)

    def __setstate__(self, state: bytes) -> None:
        self.__dict__.update(cloudpickle.loads(state))

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
