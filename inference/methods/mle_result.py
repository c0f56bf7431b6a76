"""What `lz.mle` returns: the estimates, and curves with them plugged in."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors

from ...data.errors import printable, warn
from ...data.threads import exclusively
from ...losses.tables import check_probability
from ...models.arrays import numerics, repairs
from ...models.families import Family
from ...models.likelihood.effective_ages import on_the_clock
from ..engine.density import Density
from ..engine.variables import Observation, regression_of
from ..findings import as_warnings
from ..results.conditions import AtConditions, Conditions, GivenConditions, Response, response_of
from ..results.curves import KnownCurves, log_times
from ..results.lifetime import only
from ..results.missions import Mission
from ..results.values import Derived, Values
from ..search.maxima import Maxima
from .delta_method import PROBE_STEP, edge_probes, limit_of, plug_in
from .mle_findings import mle_findings


class _PlugIn(KnownCurves):
    """Curves at a maximum. On a boundary they are limits, taken from the lifetime at `edge_probes`."""

    def __init__(self, probes: list[Values]) -> None:
        self._probes = probes

    @property
    def values(self) -> Values:
        return self._probes[0]

    def derive(self, derived: Derived) -> xr.DataArray:
        curves = [values.derive(derived) for values in self._probes]
        return curves[0] if len(curves) == 1 else curves[0].copy(data=limit_of(*(curve.values for curve in curves)))

    def mcf(self, t: ArrayLike) -> xr.DataArray:
        """For systems that are repaired, the mean number of repairs by each age.

        Parameters
        ----------
        t
            An age, or a list of them.
        """
        repairs.check_repairable(self.form)
        return self._of(None, "mcf", lambda life: repairs.mean_repairs(life, log_times(t)), time=t)


class MLE(_PlugIn, AtConditions):
    """A maximum of the likelihood. Its curves are plug-in values.

    Attributes
    ----------
    params, se
        Estimates and standard errors by row label. An estimate on the boundary has no standard error.
    loglik, aic, bic
        BIC counts units, or repairs. Neither counts a hyperparameter that only a prior uses.
    history
        For EM, the log-likelihood after each cycle.
    """

    def __init__(self, density: Density, maxima: Maxima, history: np.ndarray) -> None:
        self._density, self._maxima, self.history = density, maxima, history
        table = self._table(0.95)
        self.params: dict[str, float] = table["estimate"].to_dict()
        self.se: dict[str, float] = table["se"].to_dict()
        self.loglik = float(maxima.value[0])
        model = density.model
        used = {variable.name for variable in ancestors(model.observed_RVs or model.potentials, model.free_RVs)}
        count = sum(q.width for q in density.variables.free if q.name in used)
        self.aic = 2 * count - 2 * self.loglik
        size = density.units + sum(
            each.data.failures - each.data.units for each in density.observations if each.data.repaired
        )
        self.bic = float(count * np.log(size or np.nan) - 2 * self.loglik)
        self.findings = mle_findings(density, maxima, self.params)
        self.warnings = as_warnings(self.findings)

    def _table(self, prob: float) -> pd.DataFrame:
        density = self._density
        small = [q for q in density.results if q.is_parameter or q.size <= 100]
        found = plug_in(lambda x: density.values(x, small), self._maxima, density.unit, prob)
        return pd.DataFrame([each[:, 0] for each in found.values()], list(found), ["estimate", "se", "lower", "upper"])

    @exclusively()
    def confint(self, prob: float = 0.95) -> pd.DataFrame:
        """Confidence intervals, as columns `lower` and `upper`, which keep within each parameter's range."""
        check_probability(prob)
        return self._table(prob)[["lower", "upper"]]

    @cached_property
    def _points(self) -> np.ndarray:
        """Over (1, probe, dim)."""
        return self._maxima.x[:, None] if self._maxima.interior[0] else edge_probes(self._maxima, self._density.unit)

    @property
    def _observation(self) -> Observation:
        return only({observation.name: observation for observation in self._density.observations})

    @cached_property
    def _probes(self) -> list[Values]:  # type: ignore[override]
        observation, x = self._observation, self._points[0]
        rows = np.arange(len(observation.data) if observation.per_row else 1)
        arrays = self._density.parameters_of_rows(observation, x, rows)
        return self._at_probes(np.broadcast_arrays(*arrays), {"row": rows} if observation.per_row else {})

    def _at_probes(self, arrays: Sequence[np.ndarray], coords: Mapping[str, np.ndarray]) -> list[Values]:
        life = self._observation.life
        return [Values(life.with_values(array[k, :, None] for array in arrays), coords) for k in range(len(arrays[0]))]

    def at(self, conditions: GivenConditions = None, /, **named: Any) -> KnownCurves:
        """Plug-in curves under some conditions of a regression.

        Parameters
        ----------
        conditions, **named
            As for `Fit.at`.

        Examples
        --------
        >>> float(lz.mle(model).at(celsius=40).quantile(0.1))
        """
        curves, outside = self.at_quietly(conditions, named)
        warn(*outside)
        return curves

    def at_quietly(self, conditions: GivenConditions, named: Mapping[str, Any]) -> tuple[KnownCurves, list[str]]:
        parsed = self._response.parse(conditions, named)
        curves = _PlugIn(self._at_probes(self._parameters_at(parsed, self._points), parsed.coords))
        return curves, self._response.outside(parsed)

    def along(self, profile: Any, repeat: bool | float | None = None) -> KnownCurves:
        """Plug-in curves for a unit whose conditions change as it ages.

        Parameters
        ----------
        profile, repeat
            As for `Fit.along`.

        Examples
        --------
        >>> float(lz.mle(model).along({"start": [0, 500], "celsius": [40, 70]}).survival(800))
        """
        mission = Mission.of(profile, repeat)
        warn(*self._response.outside(mission.conditions(self._response)))
        return _PlugIn([Values(self._along(mission, x[None, None]), {}) for x in self._points[0]])

    def _along(self, mission: Mission, x: np.ndarray) -> Family:
        observation, arrays = self._observation, self._parameters_at(mission.conditions(self._response), x)
        by_step = observation.life.with_values(array.reshape(-1, 1) for array in arrays)
        return mission.followed(by_step, regression_of(self._density.variables, observation), observation.data)

    @cached_property
    def _response(self) -> Response:
        density, observation = self._density, self._observation
        return response_of(regression_of(density.variables, observation), density, observation.name)

    def _parameters_at(self, conditions: Conditions, x: np.ndarray) -> list[np.ndarray]:
        density = self._density
        names = [q.name for q in density.quantities if q.is_parameter or q.size != len(self._observation.data)]
        arrays = density.evaluate([("value", name) for name in names], x)
        return self._response.parameters({name: a[0] for name, a in zip(names, arrays, strict=True)}, conditions, None)

    def probes(self, condition: Conditions | Mission | None) -> Values:
        """For the delta method: the lifetime at the maximum, then `PROBE_STEP` up each axis of its error, then down.

        On a boundary or a ridge there are no such errors, and only the first.
        """
        maxima, observation = self._maxima, self._observation
        steps = PROBE_STEP * maxima.root[0].T[: None if maxima.interior[0] and not maxima.flat.any() else 0]
        x = maxima.x[:, None] + np.r_[np.zeros_like(maxima.x), steps, -steps]
        if isinstance(condition, Mission):
            return Values(self._along(condition, x), {"probe": np.arange(x.shape[1])})
        arrays = self._density.parameters(observation, x) if condition is None else self._parameters_at(condition, x)
        life = observation.life.with_values(np.broadcast_to(a.reshape(-1, 1), (x.shape[1], 1)) for a in arrays)
        return Values(life, {"probe": np.arange(x.shape[1])})

    def failure_causes(self) -> pd.DataFrame:
        """For each row that failed, the probability of each cause. The index is the row's position in the data."""
        labels, values, data = self._labels(), self.values, self._density.observations[0].data
        rows = np.flatnonzero(data.failed)
        with np.errstate(divide="ignore"):
            log_a, log_b = np.log(data.watched_lower), np.log(data.upper)
        life = numerics.take(on_the_clock(values.life, data, self._observation.accumulates), rows)
        shares = numerics.label_shares(life, log_b[rows, None])[:, 0].copy()
        for index in np.flatnonzero(log_a[rows] < log_b[rows]):
            row = rows[index, None]
            shares[index] = numerics.incidence(numerics.take(life, [index]), log_a[row], log_b[row])[0, 0]
        shares = (shares + 1e-300) * data.possible_causes(labels)[rows]
        return pd.DataFrame(shares / shares.sum(axis=1, keepdims=True), pd.Index(rows, name="row"), list(labels))

    @exclusively()
    def __repr__(self) -> str:
        fit = f"Maximum likelihood: log-likelihood {self.loglik:.5f}, AIC {self.aic:.3f}, BIC {self.bic:.3f}"
        return printable("\n".join([fit, self._table(0.95).to_string(float_format="{:.6g}".format), *self.warnings]))
