"""`Decisions`: what follows from draws of one lifetime."""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...data.errors import UsageError, warn
from ...data.lifedata import LifeData
from ...losses.marks import marks
from ...models.arrays import numerics
from ...models.families import Family
from ...models.likelihood.blocks import check_labels
from . import demonstration, forecasts, replacement
from .curves import KnownCurves
from .values import DataArray, Values

type Lives = tuple[np.ndarray, Callable[[np.ndarray, slice], Family]]
"""Each of a fleet's rows' conditions, and their lifetimes: see `forecasts.Fleet`."""


class Decisions(KnownCurves):
    """Derived quantities and decisions under one lifetime."""

    def __init__(self, values: Values, seed: int, data: LifeData | None = None, warnings: Sequence[str] = ()) -> None:
        super().__init__(values)
        self.seed, self._data, self.warnings = seed, data, list(warnings)

    @property
    def _own_fleet(self) -> LifeData | None:
        return self._data

    @property
    def _draws(self) -> tuple[Mapping[str, np.ndarray], str]:
        """The coordinates of a forecast, and the fit's failure."""
        return {dim: labels for dim, labels in self.values.coords.items() if dim != "row"}, self.values.failure

    def _lives_of(self, fleet: LifeData, is_own: bool) -> Lives:
        values = self.values
        if not (is_own and "row" in values.coords):
            values.check_alike()
            return np.zeros(len(fleet), dtype=int), lambda _, draws: numerics.take(values.life, draws)
        cells = np.arange(numerics.size(values.life)).reshape(-1, len(fleet))
        return np.arange(len(fleet)), lambda rows, draws: numerics.take(values.life, cells[draws, rows].ravel())

    def forecast(
        self,
        horizon: ArrayLike,
        fleet: LifeData | None = None,
        *,
        cause: str | None = None,
        seed: int | None = None,
        shipments: Sequence[int] | Mapping[float, int] | None = None,
        cumulative: bool = True,
    ) -> xr.DataArray:
        """Predictive draws of how many running units fail within `horizon` more time each.

        Parameters
        ----------
        horizon
            A length of time, or a rising list of them, which are drawn jointly.
        fleet
            The units that are still running; by default the data's own. Under a formula, its columns give their
            conditions. Failed units are not replaced.
        cause
            Count only this cause's failures. With one seed, the causes' forecasts add up to the overall one.
        seed
            By default the fit's own.
        shipments
            New units to add: a list for now and each later period, or a dict by the time from now.
        cumulative
            If false, each horizon has only the failures since the one before.

        Examples
        --------
        >>> lz.hpd(fit.forecast([1, 2, 3], shipments=[1200, 1200], cumulative=False))
        """
        horizons = forecasts.checked_horizons(horizon)
        rng = np.random.default_rng(self.seed if seed is None else seed)
        label = None if cause is None else self._label(cause)
        counts = forecasts.failures_by_period(self._running(fleet, shipments), horizons, rng, label)
        coords, failure = self._draws
        counts = np.broadcast_to(
            counts.cumsum(axis=1) if cumulative else counts, (prod(map(len, coords.values())), len(horizons))
        )
        axes = {**coords, "horizon": horizons}
        result = DataArray(
            np.array(counts).reshape([*map(len, axes.values())]), axes, list(axes), "forecast", marks(failure)
        )
        result = result if np.ndim(horizon) else result.isel(horizon=0)
        warn(failure)
        return result if label is None else result.assign_coords(cause=label)

    def _running(self, given: LifeData | None, shipments: Any) -> forecasts.Fleet:
        data = self._own_fleet if given is None else given
        delay, shipped = forecasts.checked_shipments(() if shipments is None else shipments)
        if data is None and shipped.any():
            data = LifeData.right_censored([1.0])
        if not isinstance(data, LifeData) or not (data.censored or shipped.any()):
            raise UsageError(
                "A forecast needs a LifeData with running units. Give their ages as "
                "fleet=lz.LifeData.right_censored(ages, failed=False)."
            )
        check_labels(self.form, data)
        condition, lives = self._lives_of(data, given is None and self._own_fleet is not None)
        if shipped.any() and np.ptp(condition):
            raise UsageError(
                "New shipments have no conditions. Forecast them with fit.at(...).forecast(shipments=...)."
            )
        rows, new = np.flatnonzero(data.rows("running")), shipped > 0
        allowed = data.possible_causes(self.form.labels)[rows]
        return forecasts.Fleet(
            np.r_[data.lower[rows], -delay[new]],
            np.r_[data.count[rows], shipped[new]],
            np.r_[allowed, np.ones((new.sum(), allowed.shape[1]), dtype=bool)],
            np.r_[condition[rows], np.full(new.sum(), condition[0])],
            lives,
        )

    def replacement_age(self, planned_cost: float, failure_cost: float) -> replacement.Replacement:
        """The age that minimises the posterior expected cost per unit of time, or "never".

        Parameters
        ----------
        planned_cost, failure_cost
            The whole cost of a replacement before a failure, and after one.

        Examples
        --------
        >>> fit.replacement_age(planned_cost=1, failure_cost=5).age
        """
        found = replacement.replacement_age(self.values, planned_cost, failure_cost)
        warn(found.warning)
        return found

    def plan_test(
        self, age: float, reliability: float, confidence: float = 0.9, duration: float | None = None, failures: int = 0
    ) -> demonstration.Demonstration:
        """The fewest units to test so that, if the test passes, the reliability is shown with this confidence.

        Parameters
        ----------
        age, reliability
            The claim: at least this fraction of units survives to this age.
        confidence
            The posterior probability that the claim must reach.
        duration
            How long each unit is run; by default `age`.
        failures
            How many may fail.

        Returns
        -------
        A plan with `units` (0 if no test is needed) and `pass_probability`. A `FitError` says when the draws
        cannot answer.

        Examples
        --------
        >>> fit.plan_test(age=100, reliability=0.97, duration=2000).units
        """
        found = demonstration.plan_test(
            self.values, age, reliability, confidence, age if duration is None else duration, failures
        )
        warn(found.warning)
        return found

    def without(self, cause: str) -> "Decisions":
        """The same quantities and decisions with one cause or component designed out.

        Parameters
        ----------
        cause
            Its label.

        Examples
        --------
        >>> fit.without("surge").quantile(0.1)
        """
        reduced: Any = super().without(cause)
        own = self._own_fleet
        if own is not None:
            # Only a running unit's own component still matters to a forecast.
            labels = None if self.form.labels_compete else np.where(own.failed, "", own.cause)
            own = own.replace(cause=labels)
        return Decisions(self.values.changed(reduced.reduce), self.seed, own)
