"""Checks of a fit that pool its units, whatever their conditions and their censoring."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from ..data.errors import UsageError
from ..data.lifedata import LifeData
from ..inference.methods.nonparametric import steps_of
from ..inference.results.fit import Fit
from ..inference.results.lifetime import FittedLifetime
from ..inference.results.residuals import cox_snell, pit_values, sample_of_rows
from ..losses.tables import check_probability
from ..models.likelihood.effective_ages import has_overruns
from .drawing import GREY, INK, axes, colour, finish, log_limits, log_ticks, plain, remark
from .numbers import percent
from .populations import chosen_lifetime
from .predictive import random_stream
from .steps import thinned
from .ticks import named_ticks
from .units import MOST_ROWS_DRAWN, draw_units

# Turnbull's estimate is much slower than Kaplan-Meier's.
_MOST_EXACT_ROWS, _MOST_INEXACT_ROWS = 20_000, 3_000
_MOST_UNITS = 10_000
_FRACTIONS = np.linspace(0, 1, 101)
_SIMULATIONS = 2000


def residuals(
    fit: Fit,
    against: str | None = None,
    *,
    prob: float = 0.95,
    seed: int | None = None,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Cox-Snell residuals against their own cumulative hazard. If the model suits the data, they follow the diagonal.

    A unit's residual is the hazard that the fit gives it from its entry to its exit. It is censored as the unit was.

    Parameters
    ----------
    fit
        The result of `lz.fit` or `lz.load`.
    against
        A column of the data. The residuals are then drawn against it, and should show no trend.
    prob
        The band's probability at each point. It is approximate, and drawn only where all failure times are known.
    seed
        For the sample of rows that is taken of large data; by default the fit's own.
    lifetime, ax
        As for `survival`.

    Examples
    --------
    >>> lz.plots.residuals(fit)
    >>> lz.plots.residuals(fit, against="celsius")
    """
    check_probability(prob)
    chosen = _with_data(fit, lifetime)
    most = _MOST_INEXACT_ROWS if chosen.separate_lives.has("inexact") else _MOST_EXACT_ROWS
    rows = sample_of_rows(chosen.separate_lives, most if against is None else MOST_ROWS_DRAWN, random_stream(fit, seed))
    is_sampled = len(rows) < np.count_nonzero(chosen.separate_lives.count)
    # A second repair at one age has a residual of 0, which a log axis cannot show.
    is_tied = chosen.data.repaired & (chosen.data.lower == chosen.data.entry)[rows]
    # Against its last step alone, a unit that lived to reach a later one would look too long-lived there.
    apart = against is not None and _changes_within_a_unit(chosen.separate_lives, against)
    if apart and has_overruns(chosen.data):
        raise UsageError(f"Some failures were found after {against} had changed, so leave out against.")
    found = cox_snell(fit, chosen, rows[~is_tied], apart)
    if against is None and not found.failures:
        raise UsageError("These rows hold no failures, so their residuals say nothing. Try lz.plots.pit.")
    column = None if against is None else found[against]
    ax = axes(ax)
    ax.set_yscale("log")
    if column is None:
        _against_hazard(ax, found, prob)
        labels = "Cox-Snell residual (the hazard that a unit had run up)", "Cumulative hazard of the residuals"
    else:
        _against_column(ax, found, column)
        labels = str(against), "Cox-Snell residual"
    if ties := int(chosen.data.failed[rows[is_tied]].sum()):
        remark(ax, f"left out: {ties:,} repair{'s' * bool(ties > 1)} at the same age as the one before")
    if apart:
        remark(ax, "a mark for each step of each unit")
    if is_sampled:
        remark(ax, f"a random {len(rows):,} of the rows")
    log_ticks(ax.yaxis)
    return finish(ax, *labels, failure=fit.failure, time_axis=None)


def _changes_within_a_unit(data: LifeData, column: str) -> bool:
    codes = pd.factorize(data[column])[0]
    return data.histories is not None and bool(np.any(codes != codes[data.histories.previous]))


def _with_data(fit: Fit, name: str | None) -> FittedLifetime:
    chosen = chosen_lifetime(fit, name)
    if not chosen.separate_lives.units:
        raise UsageError("This plot checks a fit against its data, and this fit has none. Try lz.plots.survival.")
    return chosen


def _against_hazard(ax: Axes, found: LifeData, prob: float) -> None:
    steps = steps_of(found)
    if not found.has("inexact"):
        # Nelson and Aalen's sum, which is each ordered residual's expected value, and its variance.
        share = 1 - steps.probability / np.r_[1.0, steps.probability[:-1]]
        failures = np.bincount(np.searchsorted(steps.time, found.upper[found.failed]), found.count[found.failed])
        hazard, variance = np.cumsum(share), np.cumsum(share**2 / failures)
        kept, label = thinned(np.arange(len(hazard))), "failures (Nelson-Aalen)"
        shape = hazard[kept] ** 2 / variance[kept]
        ends = stats.gamma.interval(prob, shape, scale=hazard[kept] / shape)
        band = f"where {percent(prob)} of points should lie"
        ax.fill_betweenx(hazard[kept], *ends, color=colour(0), alpha=0.18, linewidth=0, label=band)
    else:
        with np.errstate(divide="ignore"):
            hazard = -np.log(steps.probability)
        kept, label = thinned(np.flatnonzero((hazard > 0) & np.isfinite(hazard))), "ends of intervals (Turnbull)"
    limits = log_limits(np.r_[steps.time[kept], hazard[kept]] if kept.size else [0.1, 1])
    ax.plot(limits, limits, color=colour(0), linewidth=1.5, label="a model that suits the data")
    ax.plot(steps.time[kept], hazard[kept], "o", color=INK, markersize=3.5, label=label)
    ax.set(xscale="log", xlim=limits, ylim=limits)
    log_ticks(ax.xaxis)


def _against_column(ax: Axes, found: LifeData, column: np.ndarray) -> None:
    if column.dtype.kind not in "iuf":
        column, levels = pd.factorize(column.astype(str), sort=True)
        ax.tick_params("x", labelrotation=90 if len(levels) > 8 else 0)
        named_ticks(ax.xaxis, range(len(levels)), [plain(level) for level in levels])
        ax.set_xlim(-0.6, len(levels) - 0.4)
    ages = draw_units(ax, column, found, INK)
    ax.axhline(np.log(2), color=colour(0), linewidth=1.5, label="half of the units should fail below this")
    ax.set_ylim(*log_limits(np.r_[ages, np.log(2)]))


def pit(
    fit: Fit, *, prob: float = 0.95, seed: int | None = None, lifetime: str | None = None, ax: Axes | None = None
) -> Axes:
    """How far the units' probability integral transforms are from uniform, with a band for the whole curve.

    A unit's transform is the fraction of like units that the fit has failing before it, given its entry and any right
    truncation. A censored unit's is drawn uniformly from those that its row allows, so heavy censoring hides misfit.

    Parameters
    ----------
    fit
        The result of `lz.fit` or `lz.load`.
    prob
        The probability that uniform values stay within the band everywhere. A fit to the same data does so more often.
    seed
        By default the fit's own.
    lifetime, ax
        As for `survival`.

    Examples
    --------
    >>> lz.plots.pit(fit)
    """
    check_probability(prob)
    chosen, rng = _with_data(fit, lifetime), random_stream(fit, seed)
    values = np.sort(pit_values(fit, chosen, _MOST_UNITS, rng))
    excess = np.searchsorted(values, _FRACTIONS, side="right") / len(values) - _FRACTIONS
    lower, upper = simultaneous_band(len(values), prob, rng) / len(values) - _FRACTIONS
    data = chosen.separate_lives
    ax = axes(ax)
    label = f"a model that suits the data stays within this ({percent(prob)})"
    ax.fill_between(_FRACTIONS, lower, upper, color=colour(0), alpha=0.18, linewidth=0, label=label)
    ax.axhline(0, color=GREY, linewidth=0.8)
    noun = "spans between repairs" if chosen.data.repaired else "units"
    label = f"{data.units:,} {noun}" if len(values) == data.units else f"a random {len(values):,} of the {noun}"
    ax.plot(_FRACTIONS, excess, color=INK, linewidth=1.5, label=label)
    if censored := data.units - data.total("exact"):
        remark(ax, f"{censored:,} of {data.units:,} are censored, and drawn at random")
    reach = 1.5 * np.abs(np.r_[lower, upper, excess]).max()
    ax.set(xlim=(0, 1), ylim=(-reach, reach))
    return finish(
        ax, "Fraction failed, by the model (PIT)", "Fraction failed, observed less expected", None, fit.failure, None
    )


def simultaneous_band(units: int, prob: float, rng: np.random.Generator) -> np.ndarray:
    """The least and most uniform values below each of `_FRACTIONS`, all of which hold at once with probability `prob`.

    Binomial intervals, at a level that is found by simulation (Säilynoja, Bürkner and Vehtari, 2022).
    """
    inner = _FRACTIONS[1:-1]
    below = rng.multinomial(units, np.diff(_FRACTIONS), _SIMULATIONS).cumsum(axis=1)[:, :-1]
    tails = np.minimum(stats.binom.cdf(below, units, inner), stats.binom.sf(below - 1, units, inner))
    level = np.quantile(tails.min(axis=1), 1 - prob)
    ends = stats.binom.ppf([[level], [1 - level]], units, inner)
    return np.c_[[0, 0], ends, [units, units]]
