"""`Decisions`: what follows from draws of one lifetime."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...data.errors import UsageError, warn
from ...data.lifedata import LifeData
from ...data.threads import exclusively
from ...losses.marks import marks
from ...losses.tables import check_probability
from ...models.arrays import numerics, repairs
from ...models.families import Family
from ...models.likelihood.blocks import check_labels
from ...models.likelihood.effective_ages import check_watched_from_new
from . import demonstration, forecasts, replacement
from .curves import KnownCurves
from .repair_forecasts import repairs_by_period
from .upkeep import Systems, Upkeep
from .values import LARGEST_ARRAY, DataArray, Pick, Values, evenly_spaced


class Decisions(KnownCurves, Upkeep):
    """Derived quantities and decisions under one lifetime.

    `fleet` has the units that a forecast counts, and `warranty` the age up to which it does, unless it is told others.
    `outside` has a sentence for each condition beyond those tested.
    """

    def __init__(
        self,
        values: Values,
        seed: int,
        fleet: LifeData | None = None,
        warranty: float = np.inf,
        outside: Sequence[str] = (),
    ) -> None:
        super().__init__(values)
        self.seed, self.warnings, self.outside, self._defaults = seed, list(outside), outside, (fleet, warranty)

    @property
    def _fleet_and_warranty(self) -> tuple[LifeData | None, float]:
        return self._defaults

    @property
    def _tested(self) -> LifeData | None:
        """The units of just this lifetime that have been seen."""
        return self._fleet_and_warranty[0]

    @property
    def _draws(self) -> tuple[Mapping[str, np.ndarray], str]:
        """The coordinates of a forecast, and the fit's failure."""
        return {dim: labels for dim, labels in self.values.coords.items() if dim != "row"}, self.values.failure

    def _lives_of(self, fleet: LifeData, rows: np.ndarray, is_own: bool) -> tuple[np.ndarray, forecasts.Lives]:
        """A code for the conditions of each of these rows, and the lifetimes under such codes."""
        by_row = is_own and "row" in self.values.coords
        if not by_row:
            self.values.check_alike()
        life, width = self.values.life, len(fleet) if by_row else 1
        cells = np.arange(numerics.size(life)).reshape(-1, width)
        return rows * by_row, lambda chosen, pick: numerics.take(life, pick(cells)[:, chosen].ravel())

    def _systems(self, pick: Pick) -> Iterator[Systems]:
        life = self.values.life
        yield Systems(numerics.take(life, pick(np.arange(numerics.size(life)))), 1, np.empty((1, 0)), np.empty(0))

    def _over_draws(self, values: np.ndarray, name: str, **coords: Any) -> xr.DataArray:
        return self.values.labelled(values, name, coords)

    def forecast(
        self,
        horizon: ArrayLike,
        fleet: LifeData | None = None,
        *,
        cause: str | None = None,
        seed: int | None = None,
        shipments: Sequence[int] | Mapping[float, int] | None = None,
        cumulative: bool = True,
        warranty: float | None = None,
        by_system: bool = False,
    ) -> xr.DataArray:
        """Predictive draws of how many units in service fail within `horizon` more time each, or of their repairs.

        The result's `attrs["units"]` is the number of units that it counts, new shipments included.

        Parameters
        ----------
        horizon
            A length of time, or a rising list of them, which are drawn jointly.
        fleet
            Its units in service are counted; by default the data's own are. Under a formula, its columns give their
            conditions. Failed units are not replaced, but a system that is repaired may fail many times.
        cause
            Count only this cause's failures. With one seed, the causes' forecasts add up to the overall one.
        seed
            By default the fit's own.
        shipments
            New units to add: a list for now and each later period, or a dict by the time from now.
        cumulative
            If false, each horizon has only the failures since the one before.
        warranty
            Count only failures up to this age. By default that of a warranty table, if it has one; `math.inf` for all.
        by_system
            For repairs: give each system in service its own count. With one seed, they add up to the fleet's.

        Examples
        --------
        >>> lz.hpd(fit.forecast([1, 2, 3], shipments=[1200, 1200], cumulative=False))
        """
        horizons = forecasts.checked_horizons(horizon)
        rng = np.random.default_rng(self.seed if seed is None else seed)
        label = None if cause is None else self._label(cause)
        if warranty is None:
            warranty = warranty_length(fleet, self._fleet_and_warranty[1])
        counted = self._counted(fleet, shipments, warranty := forecasts.checked_warranty(warranty))
        coords, failure = self._draws
        axes = {**coords, "horizon": horizons}
        if by_system:
            axes["system"] = self._system_labels(fleet, shipments, warranty, prod(map(len, axes.values())))
        if self.form.is_repairable:
            counts = repairs_by_period(counted, horizons, warranty, rng, by_system)
        else:
            counts = forecasts.failures_by_period(counted, horizons, warranty, rng, label)
        counts = counts.cumsum(axis=1) if cumulative else counts
        counts = np.broadcast_to(counts, (prod(map(len, coords.values())), *counts.shape[1:]))
        about = (
            marks(failure) | {"units": int(counted.units.sum())} | ({"warranty": warranty} if warranty < np.inf else {})
        )
        result = DataArray(np.array(counts).reshape([*map(len, axes.values())]), axes, list(axes), "forecast", about)
        result = result if np.ndim(horizon) else result.isel(horizon=0)
        warn(failure)
        return result if label is None else result.assign_coords(cause=label)

    def _system_labels(self, given: LifeData | None, shipments: Any, warranty: float, cells: int) -> np.ndarray:
        repairs.check_repairable(self.form)
        data = self._fleet_and_warranty[0] if given is None else given
        if data is None or shipments is not None:
            raise UsageError("by_system is for the systems in service. Leave out the shipments.")
        rows = np.flatnonzero(data.rows("in service") & (data.lower < warranty))
        if cells * len(rows) > LARGEST_ARRAY:
            raise UsageError(f"{len(rows):,} systems are too many for every draw of each. Give some of them as fleet.")
        return rows if data.unit is None else data.unit[rows]

    def spares(self, horizon: ArrayLike, prob: float = 0.95, **options: Any) -> xr.DataArray:
        """The fewest spares that are enough until each horizon with this probability, if every failure takes one.

        Parameters
        ----------
        horizon, **options
            As for `forecast`.
        prob
            The chance of not running out.

        Examples
        --------
        >>> int(fit.spares(100, prob=0.9, shipments=[50]))
        """
        check_probability(prob)
        counts = self.forecast(horizon, **options)
        with exclusively():
            enough = counts.quantile(prob, {"chain", "draw"} & set(counts.dims), method="inverted_cdf", skipna=False)
            return enough.drop_vars("quantile").astype(np.int64).rename("spares").drop_attrs()

    def _counted(self, given: LifeData | None, shipments: Any, warranty: float) -> forecasts.Fleet:
        own = self._fleet_and_warranty[0]
        data = own if given is None else given
        delay, shipped = forecasts.checked_shipments(() if shipments is None else shipments)
        if (data is None or (isinstance(data, LifeData) and not data.units)) and shipped.any():
            data = LifeData.right_censored([1.0])
        if not isinstance(data, LifeData) or not (data.has("in service") or shipped.any()):
            raise UsageError(
                "A forecast needs a LifeData with running units that are still in service. Give their ages as "
                "fleet=lz.LifeData.right_censored(ages, failed=False)."
            )
        check_labels(self.form, data)
        rows, age, new = np.flatnonzero(data.rows("in service")), _present_ages(data), shipped > 0
        rows, age = rows[age < warranty], age[age < warranty]
        # New units take the conditions that all the fleet's rows share, if they do.
        described = np.flatnonzero(data.count) if shipped.any() or not len(rows) else rows
        condition, lives = self._lives_of(data, described, given is None and own is not None)
        if shipped.any() and np.ptp(condition):
            raise UsageError(
                "New shipments have no conditions. Forecast them with fit.at(...).forecast(shipments=...)."
            )
        allowed = data.possible_causes(self.form.labels)[rows] | self.form.labels_compete
        last_repair = self._last_repairs(data, rows)
        if given is not None and len(rows) and self.form.is_repairable:
            _check_last_repairs_are_known(lives(condition[:1], evenly_spaced(8)), data)
        return forecasts.Fleet(
            np.r_[age, -delay[new]],
            np.r_[data.lower[rows], -delay[new]],
            np.r_[data.count[rows], shipped[new]],
            np.r_[allowed, np.ones((new.sum(), allowed.shape[1]), dtype=bool)],
            np.r_[condition[np.searchsorted(described, rows)], np.full(new.sum(), condition[0])],
            np.r_[last_repair, np.zeros(new.sum())],
            lives,
        )

    def _last_repairs(self, data: LifeData, rows: np.ndarray) -> np.ndarray:
        if data.repaired and not self.form.is_repairable:
            raise UsageError("The fleet has histories of repairs, and this model is for units that fail once.")
        if data.repaired and data.histories is not None:
            return np.where(data.failed, data.lower, data.histories.last_repair)[rows]
        return np.zeros(len(rows))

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
        self._check_fails_once("Use overhaul_age.")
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
        A plan with `units` (0 if no test is needed), `pass_probability` and, where there is a classical plan,
        `classical_units`. A `FitError` says when the draws cannot answer.

        Examples
        --------
        >>> fit.plan_test(age=100, reliability=0.97, duration=2000).units
        """
        self._check_fails_once("Use mtbf, mcf or forecast.")
        duration = age if duration is None else duration
        found = demonstration.plan_test(self.values, self._tested, age, reliability, confidence, duration, failures)
        warn(found.warning)
        return found

    def _check_fails_once(self, remedy: str) -> None:
        if self.form.is_repairable:
            raise UsageError(f"This is for units that fail once, and these systems are repaired. {remedy}")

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
        return _Without(self, self._removable(cause))


class _Without(Decisions):
    """Whatever is asked of it is asked of the whole, so that it is as lazy and as careful."""

    _tested = None

    def __init__(self, whole: Decisions, label: str) -> None:
        self._whole, self._dropped, self.seed, self.warnings = whole, label, whole.seed, whole.warnings
        self.outside = getattr(whole, "outside", ())

    @cached_property
    def values(self) -> Values:
        return self._whole.values.changed(lambda life: life.without(self._dropped))

    @property
    def form(self) -> Family:
        form = self._whole.form
        return form.with_values(iter(np.ones(len(form.values())))).without(self._dropped)

    @property
    def _fleet_and_warranty(self) -> tuple[LifeData | None, float]:
        fleet, warranty = self._whole._fleet_and_warranty
        # Only a running unit's own component still matters to a forecast.
        labels = None if fleet is None or self.form.labels_compete else np.where(fleet.failed, "", fleet.cause)
        return fleet and fleet.replace(cause=labels), warranty

    @property
    def _draws(self) -> tuple[Mapping[str, np.ndarray], str]:
        return self._whole._draws

    def _lives_of(self, fleet: LifeData, rows: np.ndarray, is_own: bool) -> tuple[np.ndarray, forecasts.Lives]:
        condition, lives = self._whole._lives_of(fleet, rows, is_own)
        return condition, lambda chosen, pick: lives(chosen, pick).without(self._dropped)

    def at(self, conditions: Any = None, /, **named: Any) -> Decisions:
        if not hasattr(self._whole, "at"):
            raise UsageError("The conditions were chosen already.")
        return self._whole.at(conditions, **named).without(self._dropped)

    def along(self, profile: Any, repeat: bool | float | None = None) -> Decisions:
        if not hasattr(self._whole, "along"):
            raise UsageError("The conditions were chosen already.")
        return self._whole.along(profile, repeat).without(self._dropped)


def _check_last_repairs_are_known(life: Family, fleet: LifeData) -> None:
    if repairs.is_minimal(life):
        return
    if fleet.repaired:
        check_watched_from_new(fleet, "forecast it under restoration=0")
    elif fleet.lower[fleet.rows("in service")].any():
        warn(
            "The fleet's systems are taken never to have been repaired. Under this model their repairs matter, so "
            "give any with lz.read_repairs."
        )


def warranty_length(data: Any, otherwise: float = np.inf) -> float:
    table = data.warranty if isinstance(data, LifeData) else None
    return otherwise if table is None or table.length is None else table.length


def _present_ages(data: LifeData) -> np.ndarray:
    """Of the rows in service. A warranty table has one for each shipment with survivors, and knows their true ages."""
    seen, table = data.lower[data.rows("in service")], data.warranty
    if table is None or table.ages is None:
        return seen
    survivors = np.array(table.shipped) - np.sum(table.returns, axis=1)
    is_listed = np.array_equal(survivors[survivors > 0], data.count[data.rows("in service")])
    return np.array(table.ages, dtype=float)[survivors > 0] if is_listed else seen
