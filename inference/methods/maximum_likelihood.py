"""`lz.mle`: maximum likelihood on the same model. Priors play no part but for their bounds."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors
from scipy.special import ndtri

from ...data.errors import FitError, UsageError, printable, warn
from ...data.threads import exclusively
from ...losses.tables import check_probability
from ...models.arrays import numerics, repairs
from ...models.families import Family
from ...models.likelihood.effective_ages import on_the_clock
from ...models.parameters.workings import is_marked
from ..engine.coordinates import Coordinates
from ..engine.density import Density
from ..engine.refusals import check_continuous
from ..engine.variables import Observation, regression_of
from ..findings import Finding, FindingKind, as_warnings, caution
from ..progress import doing, showing_progress
from ..results.conditions import AtConditions, Conditions, GivenConditions, Response, response_of
from ..results.curves import KnownCurves, log_times
from ..results.lifetime import only
from ..results.missions import Mission
from ..results.values import Derived, Values
from ..search.feasibility import possible_start
from ..search.maxima import Maxima, best_maxima, can_spike, search_maxima
from ..search.peaks import LARGEST_SEARCH, climb
from ..search.starts import starting_points
from ..search.subsamples import subsample
from ..search.symmetry import Symmetry
from .em import expectation_maximisation, failures_explained

Scalars = Callable[[np.ndarray], dict[str, np.ndarray]]
"""From points (batch, point, dim) to values (batch, point) by label."""

PROBE_STEP = 1e-3
"""For derivatives at a maximum, in standard errors."""
_WIDEST_ERROR = 10.0
"""A standard error above this on a log or logit scale makes Wald's interval span the whole range."""
_TEXTS = {
    "boundary": "The maximum is on the boundary for {}. It has no standard error there, and the others' take it as "
    "known.",
    "undetermined": "The likelihood does not determine {}: other values fit as well.",
    "flat": "The likelihood is almost flat along {}, or peaks next to a bound. Standard errors and confidence "
    "intervals are not to be trusted here; use lz.fit.",
    "spike": "The likelihood is unbounded: it has a spike, where a component collapses onto one time, a threshold "
    "meets the first failure, or tied repairs near renewal. This is the best maximum away from it.",
    "runs off": "The likelihood rises higher as the parameters run off. This is its best interior maximum.",
    "sharp component": "At this maximum one component is fitted sharply to fewer than three failures, which may be "
    "close by chance. Bound its shape, or use lz.fit, which weighs such a solution by its mass.",
    "potential": "The Potential {} was taken as part of the prior, and left out of the likelihood.",
}


def mle(
    model: pm.Model, *, method: str = "direct", compress: bool = True, initvals: dict[Any, Any] | None = None
) -> "MLE":
    """The highest maximum of the likelihood that a search from several starts finds.

    A maximum on the boundary is reported as such, and an unbounded spike is passed over. Raises `FitError` where
    there is no maximum.

    Parameters
    ----------
    model
        Its priors give only the parameters' bounds.
    method
        "direct", or "em" to climb by EM where causes are unknown or partly known.
    compress
        Whether large data may be swapped for a few weighted rows with the same likelihood.
    initvals
        Starting values by variable. The search spreads out from them.

    Examples
    --------
    >>> best = lz.mle(lz.models.weibull(lz.dataset("appliances")))
    >>> best.params, best.confint(0.9)
    """
    if method not in ("direct", "em"):
        raise UsageError(f'method must be "direct" or "em", not {method!r}.')
    check_continuous(model)
    with exclusively(), showing_progress(), doing("maximising the likelihood"):
        result = _best(Density.of(model, compressed=compress, initvals=initvals), method)
    warn(*result.warnings)
    return result


def _best(density: Density, method: str) -> "MLE":
    for observation in density.observations:
        if (regression := regression_of(density.variables, observation)) and regression.groups:
            group = regression.groups[0]
            raise FitError(
                f"The effects of (1 | {group}) must be integrated out, which lz.mle does not do. Use lz.fit, or "
                f"write C({group}) for a fixed effect of each."
            )
    if density.has_spline and any(is_marked(rv, "latent") for rv in density.model.free_RVs):
        raise FitError(
            "The flexible model's bends must be integrated out, which lz.mle does not do. Use lz.fit, or "
            "lz.models.weibull for the classical estimate."
        )
    if density.observations and not any(observation.data.failures for observation in density.observations):
        raise FitError(
            "There are no failures, so the likelihood rises without end as life grows, and has no maximum. "
            "lz.fit gives a lower bound on life."
        )
    if not density.dim:
        raise FitError("Every parameter is fixed, so there is nothing to maximise. Leave one free.")
    try:
        return _maximise(density, method)
    except FitError:
        # The search starts from the priors and steps by their widths, which may be far off the data's scale.
        start, unit = _start_and_steps_from_likelihood(subsample(density))
        return _maximise(density.in_coordinates(Coordinates(density.graph, start, given_unit=unit)), method)


def _maximise(density: Density, method: str) -> "MLE":
    possible_start(density, "likelihood")

    def solve(each: Density, coarser: tuple[Maxima, np.ndarray] | None) -> tuple[Maxima, np.ndarray]:
        # Finer quadrature is costly, so only the maxima already found are followed.
        starts = coarser[0].next_starts if coarser and "quadrature" in each.rows.approximations else None
        return find_maxima(each, method, starts)

    density, (maxima, history) = density.refined_until_accurate(solve, lambda found: found[0].x)
    if np.isnan(maxima.value[0]):
        raise FitError(
            "The likelihood has no maximum: it keeps rising as the parameters run off, as a Weibull's does when the "
            "only failure is the largest time, or is unbounded as a threshold nears the first failure. Fix or bound "
            "a parameter such as the shape, or use lz.fit."
        )
    return MLE(density, maxima, history)


def _start_and_steps_from_likelihood(density: Density) -> tuple[np.ndarray, np.ndarray]:
    """A start, and a unit for each coordinate, by line searches over lengths of every magnitude."""
    x, unit, transformed = density.start.copy(), density.unit.copy(), density.transformed
    for _ in range(8):
        for i, axis in enumerate(np.eye(density.dim)):
            lengths = np.geomspace(0.01, 4, 27) if transformed[i] else np.geomspace(1e-15, 1e15, 301)
            trials = x + np.r_[0, lengths, -lengths][:, None] * axis
            values = density.log("likelihood", trials[None])[0]
            x = trials[values.argmax()]
            falls = values[1:].reshape(2, -1).mean(axis=0) < values[0] - 0.5
            if not transformed[i] and falls.any():
                unit[i] = 10 * lengths[falls.argmax()]
    return x, unit


def find_maxima(density: Density, method: str, starts: np.ndarray | None = None) -> tuple[Maxima, np.ndarray]:
    """The maxima for a batch, and for EM the first data set's log-likelihood after each cycle."""
    symmetry = Symmetry.find(density, heed_priors=False)
    if method == "direct":
        peaks = search_maxima(density, "likelihood", starts)
        return best_maxima(density, "likelihood", peaks, symmetry), np.empty(0)
    starts = starting_points(density, "likelihood") if starts is None else starts
    ends, history = expectation_maximisation(density, starts)
    # Newton's steps from where EM ended tell a maximum from a spike, and give the curvature.
    peaks = climb(density, "likelihood", ends)
    reached = np.where(peaks.converged[0], peaks.value[0] + 1e-3 * history[-1][0], -np.inf)
    path = np.array([values[0, reached.argmax()] for values in history])
    return best_maxima(density, "likelihood", peaks, symmetry), path[np.r_[True, np.diff(path) != 0]]


def interior_maximum(density: Density) -> np.ndarray | None:
    """The MLE as an unconstrained point, if it lies inside the boundary."""
    if not 0 < density.dim <= LARGEST_SEARCH:
        return None
    maxima = find_maxima(density, "direct")[0]
    return maxima.x[0] if maxima.interior[0] else None


def almost_flat(density: Density, maxima: Maxima) -> np.ndarray:
    """Over (batch, dim): where the maximum is so shallow that the climb may have stopped short of a boundary."""
    errors, transformed = np.linalg.norm(maxima.root, axis=2), density.transformed
    if transformed.all() or density.many_rows is not None:
        return errors * transformed > _WIDEST_ERROR
    # On a parameter's own scale, the same error in its logarithm shows as a bound that is this near.
    moves = np.eye(density.dim) * errors[:, None] / _WIDEST_ERROR
    heights = density.log("likelihood", maxima.x[:, None] + np.concatenate([moves, -moves], axis=1))
    is_near = np.isneginf(heights).reshape(len(errors), 2, -1).any(axis=1) & (errors > 0)
    return np.where(transformed, errors > _WIDEST_ERROR, is_near)


def near_spike(density: Density, maxima: Maxima) -> np.ndarray:
    """For each data set: whether a component has narrowed onto a few close failures."""
    widths = np.linalg.norm(maxima.root / density.unit[:, None], axis=1)
    sharp = ((widths > 0) & (widths < 0.02)).any(axis=1) & can_spike(density)
    if len(density.observations) != 1 or not density.observations[0].life.labels or not sharp.any():
        return np.zeros(density.batch, dtype=bool)
    explained = failures_explained(density, maxima.x)
    unlabelled = not density.observations[0].data.labels
    return sharp & unlabelled & ((explained > 0.5) & (explained < 3)).any(axis=1)


def plug_in(scalars: Scalars, maxima: Maxima, unit: np.ndarray, prob: float) -> dict[str, np.ndarray]:
    """The values at the maxima by label, each over (estimate, se, lower, upper) and the batch.

    Standard errors follow by the delta method. Intervals are Wald's on the unconstrained scale, mapped back.
    """
    x, dim = maxima.x[:, None], maxima.x.shape[1]
    edge = maxima.rises | maxima.falls
    along = np.concatenate([PROBE_STEP * maxima.root.mT, PROBE_STEP * maxima.flat.mT], axis=1)
    values = scalars(np.concatenate([_edge_probes(maxima, unit), x + along, x - along], axis=1))
    lengths = np.linalg.norm(maxima.root / unit[:, None], axis=1).clip(1e-300)
    found = {}
    for label, v in values.items():
        with np.errstate(all="ignore"):
            estimate = np.where(np.isnan(maxima.value), np.nan, _limit(*v[:, :4].T))
            slope = (v[:, 4 : 4 + 2 * dim] - v[:, 4 + 2 * dim :]) / (2 * PROBE_STEP)
            se = np.linalg.norm(slope[:, :dim], axis=1)
            toward = (maxima.root @ slope[:, :dim, None])[..., 0] / np.where(se > 0, se, 1)[:, None]
            reach = ndtri((1 + prob) / 2) * np.nan_to_num(toward)[:, None] * np.array([[-1], [1]])
            lower, upper = scalars(x + reach)[label].T
            on_ridge = np.abs(slope[:, dim:]).max(axis=1) > 1e-3 * np.abs(slope[:, :dim] / lengths).max(axis=1)
            no_error = (estimate != v[:, 0]) | on_ridge | ((se == 0) & edge.any(axis=1))
            no_error |= (lower > estimate) | (upper < estimate)
            # Along a ridge, the value is only where the climb happened to stop.
            estimate = np.where(on_ridge & (estimate == v[:, 0]), np.nan, estimate)
        found[label] = np.stack([estimate, *np.where(no_error, np.nan, [se, lower, upper])])
    return found


def _edge_probes(maxima: Maxima, unit: np.ndarray) -> np.ndarray:
    """Over (batch, 4, dim): the maximum, two points farther toward its boundary, and one along its idle coordinates."""
    outward, idle = (1.0 * maxima.rises - maxima.falls) * unit, (maxima.rises & maxima.falls) * unit
    return maxima.x[:, None] + np.stack([0 * outward, 5 * outward, 10 * outward, idle], axis=1)


def _limit(here: np.ndarray, far: np.ndarray, farther: np.ndarray, aside: np.ndarray) -> np.ndarray:
    """A quantity's value on the boundary, from its values at `_edge_probes`. NaN where it is not determined."""
    with np.errstate(all="ignore"):
        first = far - here
        moves = np.abs(first) > 1e-6 * np.abs(here)
        settles = np.abs(farther - far) < 0.9 * np.abs(first)
        value = np.where(moves, np.where(settles, 0.0, np.copysign(np.inf, first)), here)
        return np.where(np.abs(aside - here) > 1e-9 * np.abs(here), np.nan, value)


def _findings(density: Density, maxima: Maxima, estimates: dict[str, float]) -> list[Finding]:
    labels, model, found = np.array(density.variables.coordinate_labels), density.model, []
    for label in dict.fromkeys(labels[maxima.rises[0] ^ maxima.falls[0]]):
        where = f"{label}, at {estimates[label]:.6g}" if label in estimates else label
        found.append(caution("boundary", _TEXTS["boundary"].format(where), [label]))
    idle = (maxima.rises[0] & maxima.falls[0]) | maxima.flat[0].any(axis=1)
    potentials = [potential.name for potential in model.potentials if model.observed_RVs]
    checks: dict[FindingKind, Any] = {
        "undetermined": labels[idle],
        "flat": [label for label in labels[almost_flat(density, maxima)[0]] if label not in labels[idle]],
        "spike": ["likelihood"] * int(maxima.spikes[0]),
        "runs off": ["likelihood"] * int(maxima.runs_off[0]),
        "sharp component": ["likelihood"] * int(near_spike(density, maxima)[0]),
        "potential": potentials,
    }
    return found + [
        caution(kind, _TEXTS[kind].format(", ".join(dict.fromkeys(about))), about)
        for kind, about in checks.items()
        if len(about)
    ]


class _PlugIn(KnownCurves):
    """Curves at a maximum. On a boundary they are limits, taken from the lifetime at `_edge_probes`."""

    def __init__(self, probes: list[Values]) -> None:
        self._probes = probes

    @property
    def values(self) -> Values:
        return self._probes[0]

    def derive(self, derived: Derived) -> xr.DataArray:
        curves = [values.derive(derived) for values in self._probes]
        return curves[0] if len(curves) == 1 else curves[0].copy(data=_limit(*(curve.values for curve in curves)))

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
        self.findings = _findings(density, maxima, self.params)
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
        return self._maxima.x[:, None] if self._maxima.interior[0] else _edge_probes(self._maxima, self._density.unit)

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
