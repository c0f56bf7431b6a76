"""Survival estimates that assume no family, and a curve's distance from them. Causes are ignored."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from ...data.errors import DataError, UsageError, warn
from ...data.lifedata import LifeData
from .interval_hazards import best_hazard, cover

_ROUNDING = 1e-9
# A curve from a fit costs one value per draw at each time, so ask for few times at once.
_TIMES_PER_CALL = 1024
_NOT_CONVERGED = "Turnbull's estimate did not converge, and is only approximate. Round the times to fewer values."


@dataclass(frozen=True, eq=False)
class SurvivalSteps:
    """A survival curve that falls in steps.

    Attributes
    ----------
    time
        The right end of each step.
    start
        The left end: the fall lies somewhere in (`start`, `time`]. Equal to `time` for an exact step.
    probability
        Survival just after each step.
    entry
        The earliest entry. Where it is above 0, the curve is survival given that this age was reached.
    end
        The greatest age that the data speak of.
    warnings
        What needs care, as text.
    """

    time: np.ndarray
    start: np.ndarray
    probability: np.ndarray
    entry: float
    end: float
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for values in (self.time, self.start, self.probability):
            values.flags.writeable = False

    def survival(self, t: ArrayLike) -> np.ndarray:
        """Survival at the ages `t`.

        Inside a step's interval and after `end` the data do not fix the curve. There this returns the
        highest value that they allow.
        """
        ages = np.asarray(t, dtype=float)
        values = np.r_[1.0, self.probability][np.searchsorted(self.time, ages, side="right")]
        return np.where(np.isnan(ages), np.nan, values)[()]

    def to_frame(self) -> pd.DataFrame:
        """One row for each step."""
        return pd.DataFrame({"start": self.start, "time": self.time, "probability": self.probability})


def kaplan_meier(data: LifeData) -> SurvivalSteps:
    """The product-limit estimate, for exact and right-censored rows with any counts and late entry.

    A unit is at risk after its entry, up to and including its exit. One that fails at its very entry
    is at risk at that instant alone.

    Parameters
    ----------
    data
        The rows. Causes and other columns are not used.

    Examples
    --------
    >>> lz.kaplan_meier(lz.dataset("appliances")).survival([100, 500])
    """
    if isinstance(data, LifeData) and data.has("inexact") and not data.has("truncated"):
        raise DataError(
            "Kaplan-Meier needs exact failure times, and some rows are left or interval censored. "
            "Use lz.turnbull, which takes them."
        )
    return turnbull(data)


def turnbull(data: LifeData) -> SurvivalSteps:
    """The nonparametric maximum-likelihood estimate, for any censoring, counts and late entry.

    On exact and right-censored rows it is the Kaplan-Meier estimate.

    Parameters
    ----------
    data
        The rows. Causes and other columns are not used.

    Examples
    --------
    >>> lz.turnbull(lz.dataset("appliances")).survival([100, 500])
    """
    steps = steps_of(data)
    warn(*steps.warnings)
    return steps


def ks_distance(data: LifeData, survival: Any) -> float:
    """The two-sided Kolmogorov-Smirnov distance between the nonparametric estimate and a curve.

    The curves are compared only where the data fix the estimate: not inside Turnbull's intervals, nor after the
    last age seen. If every unit entered late, the curve is conditioned on reaching the earliest entry, as the
    estimate is. The usual tables of p-values do not hold for a curve fitted to the same data, nor under censoring.

    Parameters
    ----------
    data
        The rows from which the estimate is made.
    survival
        A function of an array of times, or an object with such a `.survival` method. Draws are averaged over
        `chain` and `draw`.

    Examples
    --------
    >>> lz.ks_distance(data, lz.mle(lz.models.weibull(data)))
    """
    function = getattr(survival, "survival", survival)
    if not callable(function):
        raise UsageError(
            f"survival must be a function of time or have a .survival method, and a "
            f"{type(survival).__name__} is neither. Pass a fit, or a SciPy distribution's .sf."
        )
    if failure := getattr(survival, "failure", ""):
        warn(failure)
    steps = turnbull(data)
    reached = _curve(function, np.array([steps.entry]))[0] if steps.entry else 1.0
    if reached == 0:
        raise UsageError(f"The curve is 0 at the earliest entry, {steps.entry:g}. Check its unit of time.")
    before = np.where(steps.start == steps.time, np.nextafter(steps.time, 0), steps.start)
    times = np.unique(np.r_[before, steps.time, steps.end])
    times = times[times > steps.entry]
    if not times.size:
        raise DataError("No unit was watched for any time, so there is nothing to compare the curve with.")
    return _largest_gap(times, steps.survival(times), lambda t: _curve(function, t) / reached)


def steps_of(data: LifeData) -> SurvivalSteps:
    if not isinstance(data, LifeData):
        raise UsageError(f"data must be a LifeData, not a {type(data).__name__}. Make one with lz.read.")
    if data.repaired:
        raise DataError("These are histories of repairs, which have no survival curve. Their own curve is lz.mcf.")
    if data.has("truncated"):
        raise DataError(
            "These rows are right truncated, which Kaplan-Meier's and Turnbull's estimates here do not allow for. "
            "Fit a family with lz.fit or lz.mle."
        )
    # A unit that was watched for no time says nothing.
    kept = data.rows("failed") | (data.rows("running") & (data.lower > data.entry))
    exits, entry, failed, doubts = data.time[kept], data.entry[kept], data.failed[kept], []
    if not failed.any():
        start = time = probability = np.empty(0)
    elif not data.has("inexact") and np.all(data.count[kept] == 1) and not entry.any():
        # SciPy's estimate knows neither counts nor late entry.
        start = time = np.unique(exits[failed])
        probability = scipy.stats.ecdf(scipy.stats.CensoredData.right_censored(exits, ~failed)).sf.evaluate(time)
    else:
        start, time, hazard, converged = _hazard_steps(data.take(kept))
        doubts = [] if converged else [_NOT_CONVERGED]
        probability = np.exp(-np.cumsum(hazard))
        falls = (hazard > 0) & (np.r_[1.0, probability[:-1]] > 0)
        start, time, probability = start[falls], time[falls], probability[falls]
    first, last = (float(entry.min()), float(exits.max())) if kept.any() else (0.0, 0.0)
    steps = SurvivalSteps(time, start, probability, first, last)
    return replace(steps, warnings=(*doubts, *(_empty_risk_set(steps, entry, exits) if entry.any() else ())))


def _empty_risk_set(steps: SurvivalSteps, entry: np.ndarray, exits: np.ndarray) -> list[str]:
    remedy = "Keep only the ages after that, or use a parametric model."
    if steps.time.size and steps.probability[-1] == 0 and entry.max() >= steps.time[-1]:
        return [
            f"The risk set empties at age {steps.time[-1]:g}, before later units enter: the estimate falls "
            f"to 0 there although they lived longer. {remedy}"
        ]
    # Both sorted: if the k-th exit comes before the next entry, all k units so far have left.
    left, joined = np.sort(exits)[:-1], np.sort(entry)[1:]
    return [
        f"The risk set is empty from age {left[gap]:g} to {joined[gap]:g}: the estimate "
        f"assumes that nothing fails there, so it may be too high from then on. {remedy}"
        for gap in np.flatnonzero(left < joined)[:1]
    ]


def _hazard_steps(rows: LifeData) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """The ends of the cells in which survival can fall, the cumulative hazard's rise in each, and if it converged."""
    ages, ranks = np.unique(np.r_[rows.watched_lower, rows.upper, rows.entry], return_inverse=True)
    # Odd numbers stand for the ages, and even ones for the instant before: an exact time is an interval too.
    lower, upper, entry = 2 * ranks.reshape(3, -1) + 1
    lower = lower - (lower == upper)
    entry = np.minimum(entry, lower)
    failed, units = rows.failed, rows.count.astype(float)

    # A cell runs from a lower end to the next upper end. An entry closes one too (Frydman's correction).
    opens, closes = np.unique(lower), np.unique(np.r_[upper[failed], entry[entry < lower]])
    latest_open = np.searchsorted(opens, closes) - 1
    first_close = np.diff(latest_open, prepend=-1) > 0
    opens, closes = opens[latest_open[first_close]], closes[first_close]

    # Each row lives through the cells entered:first, and fails in one of first:stop.
    entered, first, stop = (np.searchsorted(closes, ends, side="right") for ends in (entry, lower, upper))
    survivors = cover(entered, first, units, len(closes))
    hazard, converged = best_hazard(first[failed], stop[failed], units[failed], survivors)
    return ages[opens // 2], ages[closes // 2], hazard, converged


def _curve(function: Callable[[np.ndarray], Any], times: np.ndarray) -> np.ndarray:
    """The user's curve at `times`, averaged over any draws."""
    chunks = []
    for begin in range(0, len(times), _TIMES_PER_CALL):
        asked = times[begin : begin + _TIMES_PER_CALL]
        answer = function(asked)
        if isinstance(answer, xr.DataArray):
            answer = answer.mean([dim for dim in ("chain", "draw") if dim in answer.dims], skipna=False)
        chunk = np.atleast_1d(np.asarray(answer))
        if chunk.shape != asked.shape or chunk.dtype.kind not in "fiu":
            raise UsageError(
                f"survival must give one number for each time, and gave a {type(answer).__name__} of shape "
                f"{chunk.shape} for {len(asked)} times. Pass a function that returns a single curve."
            )
        chunks.append(chunk)
    values = np.concatenate(chunks).astype(float)
    if not (np.all(np.abs(values - 0.5) <= 0.5 + _ROUNDING) and np.all(np.diff(values) <= _ROUNDING)):
        raise UsageError(
            "survival must give probabilities that never rise with time. "
            "Pass the survival function, not the CDF or the density, and check it for NaN."
        )
    return values


def _largest_gap(times: np.ndarray, levels: np.ndarray, curve: Callable[[np.ndarray], np.ndarray]) -> float:
    """max |levels - curve(times)|. Both fall, so most of a long stretch can be ruled out from its ends."""
    values = np.full(len(times), np.nan)
    wanted = np.unique(np.linspace(0, len(times) - 1, _TIMES_PER_CALL).round().astype(int))
    while wanted.size:
        values[wanted] = curve(times[wanted])
        known = np.flatnonzero(~np.isnan(values))
        largest = np.abs(levels[known] - values[known]).max()
        left, right = known[:-1], known[1:]
        bound = np.maximum(levels[left] - values[right], values[left] - levels[right])
        wanted = ((left + right) // 2)[(right - left > 1) & (bound > largest)]
    return float(largest)
