"""Plots for systems that are repaired: the mean number of repairs, their rate, and the predictive check."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ..data.errors import UsageError
from ..data.lifedata import LifeData
from ..inference.methods.mean_cumulative import mcf as own_mcf
from ..inference.results.conditions import GivenConditions
from ..inference.results.decisions import Decisions
from ..inference.results.fit import Fit
from ..inference.results.lifetime import FittedLifetime
from ..inference.results.repair_forecasts import replicated_repairs
from ..inference.results.residuals import sample_of_rows
from ..inference.results.values import evenly_spaced
from ..losses.tables import check_probability
from ..models.arrays import numerics
from .ages import checked_reach
from .drawing import INK, axes, band, band_alpha, colour, finish, interval_words, median_and_ends, plain
from .numbers import percent
from .repair_fleets import RepairFleet, repair_fleets, thinned

_AGES, _MOST_STEPS, _ROWS_REPLICATED = 60, 1500, 3000
_DRAWS = 1000
_MEAN = "Mean number of repairs for each system"


def mcf(
    fit: Decisions | LifeData,
    *,
    times: ArrayLike | None = None,
    reach: ArrayLike = (),
    prob: float = 0.95,
    hpd: bool = False,
    at: GivenConditions = None,
    ax: Axes | None = None,
) -> Axes:
    """The fitted mean number of repairs and its band, over the data's own curve. If it bends up, things get worse.

    Parameters
    ----------
    fit
        A fit to repairs, or what its `at` returns; or the data alone, which are drawn with their confidence limits.
        A formula with a few sets of conditions has a curve for each.
    times, reach, prob, hpd, at, ax
        As for `survival`.

    Examples
    --------
    >>> lz.plots.mcf(repair_fit, reach=1000)
    """
    check_probability(prob)
    if isinstance(fit, LifeData):
        own_mcf(fit, 0)
        _draw_own(ax := axes(ax), fit, "the data's own curve", INK, prob=prob)
        return _finished(ax, fit.oldest_age, _MEAN)
    fleets = repair_fleets(fit, at)
    ages, ax, starts = _ages(fleets, times, reach), axes(ax), []
    for index, fleet in enumerate(fleets):
        source, shade = thinned(fleet.source, _DRAWS), colour(index)
        summary = median_and_ends(source.mcf(ages), prob, hpd)
        band(ax, ages, summary, fleet.label, shade, band_alpha(len(fleets)))
        if fleet.data is not None:
            # If no system was watched from new, the data do not say how many repairs came before. The model has to.
            first = float(fleet.data.entry.min())
            starts.append(float(np.median(source.mcf(first))))
            _draw_own(ax, fleet.data, "", INK if len(fleets) == 1 else shade, starts[-1])
    if starts:
        label = "the data's own curve" + ", joined to the model at its start" * any(starts)
        ax.plot([], [], color=INK, linewidth=1.1, label=label)
    return _finished(ax, ages[-1], _MEAN, f"Median and {interval_words(prob, hpd, 'band')}", fleets[0].failure)


def draw_repair_rate(
    fit: Decisions,
    times: ArrayLike | None,
    reach: ArrayLike,
    prob: float,
    hpd: bool,
    at: GivenConditions,
    label: str | None,
    color: Any,
    ax: Axes | None,
) -> Axes:
    fleets = repair_fleets(fit, at)
    ages, ax, highest = _ages(fleets, times, reach), axes(ax), 0.0
    ages = ages[ages > 0]
    for index, fleet in enumerate(fleets):
        summary = median_and_ends(1 / thinned(fleet.source, _DRAWS).mtbf(ages), prob, hpd)
        name = ": ".join(filter(None, [label, fleet.name])) if label else fleet.label
        band(ax, ages, summary, name, colour(index) if color is None else color, band_alpha(len(fleets)))
        # A falling rate is without limit at age 0.
        highest = max(highest, min(summary[2].max(), 3 * np.quantile(summary[0], 0.95)))
    ax.set_ylim(0, 1.05 * highest)
    title = f"Median and {interval_words(prob, hpd, 'band')}"
    return _finished(ax, ages[-1], "Repairs per unit of time, for each system", title, fleets[0].failure)


def draw_replicated_repairs(
    fit: Fit, lifetime: FittedLifetime, number: int, rng: np.random.Generator, ax: Axes
) -> Axes:
    rows = sample_of_rows(lifetime.data, _ROWS_REPLICATED, rng)
    data, lines = lifetime.data.take(rows), []
    life = (fit.life_of_rows if lifetime.accumulates else fit.life_at)(lifetime, rows, evenly_spaced(number))
    for first in range(0, numerics.size(life), len(rows)):
        ages = np.sort(replicated_repairs(numerics.take(life, slice(first, first + len(rows))), data, rng)[0])
        watched = own_mcf(data, ages)["systems"].to_numpy().clip(1)
        lines.append(np.column_stack(_corners(data, ages, np.cumsum(1 / watched))))
    ax.add_collection(LineCollection(lines, colors=colour(0), linewidths=0.7, alpha=0.3))
    whose = "data" if len(rows) == len(lifetime.data) else f"a random {data.units:,} of the systems"
    _draw_own(ax, data, whose, INK, linewidth=2, zorder=3)
    ax.plot([], [], color=colour(0), linewidth=0.7, alpha=0.6, label=f"{len(lines)} data sets simulated from the fit")
    return _finished(ax, data.oldest_age, _MEAN, failure=fit.failure)


def _ages(fleets: list[RepairFleet], times: ArrayLike | None, reach: ArrayLike) -> np.ndarray:
    if times is not None:
        ages = np.unique(checked_reach(times))
        if len(ages) < 2:
            raise UsageError("times must hold two or more ages.")
        return ages
    ends = [*(each.oldest_age for each in fleets), *checked_reach(reach)]
    # Without data, as far as the first failure of nearly every system.
    return np.linspace(0, 1, _AGES) ** 1.5 * (max(ends) or float(np.median(fleets[0].source.quantile(0.99))))


def _corners(data: LifeData, ages: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kept = np.unique(np.linspace(0, len(ages) - 1, min(len(ages), _MOST_STEPS)).astype(int))
    return np.r_[data.entry.min(), np.repeat(ages[kept], 2), data.oldest_age], np.repeat(np.r_[0.0, means[kept]], 2)


def _draw_own(
    ax: Axes, data: LifeData, label: str, shade: str, start: float = 0.0, prob: float = 0.0, **style: Any
) -> None:
    table = own_mcf(data)
    ages, means, errors = table.index.to_numpy(), table["mcf"].to_numpy(), table["se"].to_numpy()
    x, y = _corners(data, ages, means)
    style.setdefault("linewidth", 1.1)
    ax.plot(x, start + y, color=shade, label=plain(label) if label else None, **style)
    if prob and data.units > 1:
        factor = np.exp(ndtri((1 + prob) / 2) * errors / means)
        lower, upper = (_corners(data, ages, each)[1] for each in (means / factor, means * factor))
        ax.fill_between(x, lower, upper, color=shade, alpha=0.12, lw=0, label=f"{percent(prob)} confidence limits")


def _finished(ax: Axes, end: float, ylabel: str, title: str | None = None, failure: str = "") -> Axes:
    ax.set_xlim(0, 1.01 * end)
    ax.set_ylim(bottom=0)
    return finish(ax, "Age", ylabel, title, failure)
