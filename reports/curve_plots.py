"""Plots of a lifetime against age."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..data.errors import UsageError
from ..data.lifedata import LifeData
from ..inference.methods.maximum_likelihood import MLE
from ..inference.results.conditions import GivenConditions
from ..inference.results.curves import KnownCurves
from ..inference.results.decisions import Decisions
from ..inference.results.values import Values
from ..models.families import Family
from . import steps
from .ages import ages_to_draw, log_ages_to_draw
from .conditions import by_condition, tested
from .drawing import (
    GREY,
    INK,
    RED,
    axes,
    band,
    band_alpha,
    colour,
    finish,
    log_ticks,
    median_and_central,
    median_and_hpd,
    percent,
    plain,
    remark,
)
from .paper import weibull_paper
from .populations import Population, joined, own_data, sampled, split_each, with_fewer_draws

YLABELS = {"survival": "Probability of surviving", "hazard": "Hazard (failures per unit of time)"}
# Each draw needs integrals of its own.
_INCIDENCE_DRAWS = 1000
_DASHES = ("-", "--", ":", "-.")


def survival(
    fit: KnownCurves,
    *,
    times: ArrayLike | None = None,
    prob: float = 0.95,
    by_cause: bool | None = None,
    at: GivenConditions = None,
    mle: KnownCurves | None = None,
    truth: Family | None = None,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The posterior median of survival and its HPD band, over the Kaplan-Meier or Turnbull estimate.

    Parameters
    ----------
    fit
        A `Fit`, or what `fit.at(...)`, `fit.under(...)` or `fit.without(...)` returns, which is drawn without data.
        A regression has a curve for each set of conditions.
    times
        The ages to draw. By default, those that the data cover.
    prob
        The band's probability at each age, not for the whole curve at once. Under a formula it has equal tails.
    by_cause
        Whether to draw each cause acting alone, each component or each group. By default, if there are any.
    at
        Conditions of use to draw beside those tested, such as `{"celsius": 40}`.
    mle, truth
        A result of `lz.mle`, and a family of numbers, to draw as well.
    lifetime
        Its name, if the model has several.
    ax
        The Axes to draw on; by default those of a new figure.

    Examples
    --------
    >>> lz.plots.survival(fit, times=np.linspace(0, 5000), prob=0.9)
    """
    populations, data = split_each(by_condition(fit, lifetime, at), by_cause), own_data(fit, lifetime)
    ages = ages_to_draw(populations, data, times)
    summaries = [_summary(population.curves.survival(ages), populations, prob) for population in populations]
    ax = axes(ax)
    lowest = 1.0
    for index, (population, summary) in enumerate(zip(populations, summaries, strict=True)):
        _band(ax, ages, summary, populations, index)
        lowest = min(lowest, summary[1].min())
        if steps.has_estimate(population):
            estimate, start, label = steps.anchored(population)
            steps.draw_steps(ax, estimate, label, start, color=_data_colour(populations, index), linewidth=1.1)
            lowest = min(lowest, start * float(estimate.survival(ages[-1])))
    for curve, style in _references(populations, "survival", ages, mle, truth):
        ax.plot(ages, curve, **style)
        lowest = min(lowest, curve.min())
    fall = max(1 - lowest, 1e-9)
    ax.set_ylim(-0.02 if lowest < 0.3 else 1 - 1.1 * fall, 1 + 0.02 * fall)
    ax.ticklabel_format(axis="y", useOffset=False)
    _explain_missing_estimate(ax, data)
    return _finish(ax, populations, data, ages, YLABELS["survival"], prob)


def hazard(
    fit: KnownCurves,
    *,
    times: ArrayLike | None = None,
    prob: float = 0.95,
    by_cause: bool | None = None,
    at: GivenConditions = None,
    mle: KnownCurves | None = None,
    truth: Family | None = None,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The posterior median of the hazard and its HPD band.

    Parameters
    ----------
    fit, times, prob, by_cause, at, mle, truth, lifetime, ax
        As for `survival`.

    Examples
    --------
    >>> lz.plots.hazard(fit, by_cause=False)
    """
    populations, data = split_each(by_condition(fit, lifetime, at), by_cause), own_data(fit, lifetime)
    ages = ages_to_draw(populations, data, times)
    # At age 0 a hazard may be infinite.
    shown = ages[ages > 0]
    summaries = [_summary(population.curves.hazard(shown), populations, prob) for population in populations]
    ax = axes(ax)
    tops = []
    # A spike near age 0, or the band of a component that has died out, would flatten all the rest.
    body = shown >= ages[0] + 0.02 * np.ptp(ages)
    for index, (population, summary) in enumerate(zip(populations, summaries, strict=True)):
        _band(ax, shown, summary, populations, index)
        if population.cause is None or all(each.cause is not None for each in populations):
            tops.append(summary[2][body].max())
    for curve, style in _references(populations, "hazard", shown, mle, truth):
        ax.plot(shown, curve, **style)
        if "label" in style:
            tops.append(curve[body].max())
    top = 1.1 * max((top for top in tops if 0 < top < np.inf), default=1.0)
    ax.set_ylim(0, top)
    medians = np.array([summary[0][body] for summary in summaries])
    if top < medians.max() < np.inf:
        # A weak component's hazard can be orders of magnitude above the population's.
        ax.set_ylim(max(medians.min(), top / 1e4) / 3, 3 * medians.max())
        ax.set_yscale("log")
        log_ticks(ax.yaxis)
    return _finish(ax, populations, data, ages, YLABELS["hazard"], prob)


def weibull_probability(
    fit: KnownCurves,
    *,
    times: ArrayLike | None = None,
    prob: float = 0.95,
    by_cause: bool | None = None,
    at: GivenConditions = None,
    mle: KnownCurves | None = None,
    truth: Family | None = None,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The fraction failed on Weibull paper, where a Weibull is a straight line whose slope is its shape.

    Parameters
    ----------
    fit, times, prob, by_cause, at, mle, truth, lifetime, ax
        As for `survival`, but causes are drawn only on request.

    Examples
    --------
    >>> lz.plots.weibull_probability(fit, at={"celsius": 40})
    """
    conditions, data = by_condition(fit, lifetime, at), own_data(fit, lifetime)
    populations = sampled(conditions) if by_cause is None else split_each(conditions, by_cause)
    ages = log_ages_to_draw(populations, data) if times is None else ages_to_draw(populations, data, times)
    ages = ages[ages > 0]
    summaries = [_summary(1 - population.curves.survival(ages), populations, prob) for population in populations]
    ax = axes(ax)
    ax.set_xscale("log")
    points, lines = [], []
    for index, (population, summary) in enumerate(zip(populations, summaries, strict=True)):
        _band(ax, ages, summary, populations, index)
        lines += [summary[0][0], summary[0][-1], summary[2][-1]]
        if steps.has_estimate(population) and population.data is not None and population.data.failures:
            estimate, start, label = steps.anchored(population)
            x, y = steps.plotting_positions(estimate, start)
            ax.plot(x, y, "o", markersize=3.5, color=_data_colour(populations, index), label=plain(label))
            points += list(y[(x >= ages[0]) & (x <= ages[-1])])
    for curve, style in _references(populations, "survival", ages, mle, truth):
        ax.plot(ages, 1 - curve, **style)
    low = min([*points, max(min(lines), min(points, default=max(lines) / 100) / 10)])
    high = max([*points, min(max(lines), 0.999)])
    weibull_paper(ax, low, high)
    _explain_missing_estimate(ax, data)
    _finish(ax, populations, data, ages, "Fraction failed (Weibull scale)", prob)
    ax.set_xlim(ages[0], ages[-1] * (ages[-1] / ages[0]) ** 0.01)
    log_ticks(ax.xaxis)
    return ax


def cumulative_incidence(
    fit: KnownCurves,
    *,
    times: ArrayLike | None = None,
    prob: float = 0.95,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The probability of having failed from each cause, with all the causes at work.

    The Aalen-Johansen estimate is drawn too if every failure's time and cause are known.

    Parameters
    ----------
    fit, times, prob, lifetime, ax
        As for `survival`. Up to four sets of conditions are told apart by their dashes.

    Examples
    --------
    >>> lz.plots.cumulative_incidence(lz.fit(lz.models.competing_risks(data)))
    """
    conditions, data = tested(fit, lifetime), own_data(fit, lifetime)
    if len(conditions) > len(_DASHES):
        raise UsageError(f"Every cause under {len(conditions)} conditions is too much. Choose some with fit.at(...).")
    ages, labels = ages_to_draw(conditions, data, times, 60), conditions[0].values.life.labels
    incidences = [with_fewer_draws(each, _INCIDENCE_DRAWS).curves.cumulative_incidence(ages) for each in conditions]
    separate = conditions[0].values.life.labels_given
    ax, has_steps = axes(ax), False
    for each, draws, dashes in zip(conditions, incidences, _DASHES, strict=False):
        own = None if separate or each.data is None else steps.aalen_johansen(each.data, labels)
        for index, label in enumerate(labels):
            # The colours that the causes have in the other plots.
            shade = colour(index if separate else index + 1)
            summary = _summary(draws.isel(cause=index), conditions, prob)
            alpha = band_alpha(len(conditions) * len(labels))
            band(ax, ages, summary, joined(each, label), shade, alpha, linestyle=dashes)
            if own is not None:
                has_steps = True
                ax.step(own[0], own[1][:, index], where="post", color=shade, linewidth=1, linestyle=dashes)
    if has_steps:
        ax.plot([], [], color=GREY, linewidth=1, label="Aalen-Johansen (steps)")
    ax.set_ylim(bottom=0)
    _explain_missing_estimate(ax, data)
    ylabel = f"Probability of having failed, {'groups in series' if separate else 'by cause'}"
    return _finish(ax, conditions, data, ages, ylabel, prob)


def _summary(draws: xr.DataArray, populations: list[Population], prob: float) -> tuple[np.ndarray, ...]:
    return median_and_central(draws, prob, "time") if _is_central(populations) else median_and_hpd(draws, prob)


def _is_central(populations: list[Population]) -> bool:
    """Survival in a new lot, or far from the test, piles up at both 0 and 1. An HPD band jumps between them."""
    return any(population.at is not None for population in populations)


def _band(
    ax: Axes, ages: np.ndarray, summary: tuple[np.ndarray, ...], populations: list[Population], index: int
) -> None:
    population = populations[index]
    if population.at is not None and population.data is None and any(each.data is not None for each in populations):
        # Conditions of use have no data of their own, and are what the reader came for.
        is_alone = sum(each.data is None for each in populations) == 1
        band(ax, ages, summary, population.label, RED if is_alone else colour(index), 0.12, linestyle=(0, (5, 1.5)))
    else:
        band(ax, ages, summary, population.label, colour(index), band_alpha(len(populations)))


def _data_colour(populations: list[Population], index: int) -> str:
    return (
        INK
        if populations[index].cause is None and sum(each.cause is None for each in populations) == 1
        else colour(index)
    )


def _explain_missing_estimate(ax: Axes, data: LifeData | None) -> None:
    if data is not None and data.has("truncated"):
        remark(ax, "no estimate from the data alone: they are right truncated")


def _references(
    populations: list[Population], quantity: str, ages: np.ndarray, mle: KnownCurves | None, truth: Family | None
) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """The MLE's and the truth's curve for each population that they know, and how to draw it."""
    if not isinstance(mle, KnownCurves | None) or isinstance(mle, Decisions) or not isinstance(truth, Family | None):
        raise UsageError("mle must come from lz.mle(model), and truth be a family such as lz.Weibull(2, 100).")
    known = None if truth is None else KnownCurves(Values.of(truth))
    for name, curves, dashes in [("maximum likelihood", mle, "--"), ("truth", known, "-.")]:
        label = {"label": name}
        for index, population in enumerate(populations):
            if curves is None or (population.cause is not None and population.cause not in curves.form.labels):
                continue
            curve = getattr(_under_same_conditions(curves, population), quantity)(ages, population.cause)
            curve = curve.isel(population.cell, missing_dims="ignore")
            if curve.ndim > 1:
                raise UsageError(f"The {name} has more than one curve. Give it one number for each parameter.")
            shade = colour(index) if len(populations) > 1 else colour(1 if curves is mle else 2)
            yield curve.values, {"color": shade, "linestyle": dashes, "linewidth": 1.3, **label}
            label = {}


def _under_same_conditions(curves: KnownCurves, population: Population) -> KnownCurves:
    if not isinstance(curves, MLE) or population.at is None or not curves.values.differs:
        return curves
    # The population's label says already if its conditions are outside those tested.
    return curves.at_quietly(population.at, {})[0]


def _finish(
    ax: Axes, populations: list[Population], data: LifeData | None, ages: np.ndarray, ylabel: str, prob: float
) -> Axes:
    if data is not None:
        first, last = data.entry[data.rows("any")].min(), data.oldest_age
        spans = [(a, b) for a, b in [(ages[0], min(first, ages[-1])), (max(last, ages[0]), ages[-1])] if a < b]
        for index, span in enumerate(spans):
            label = None if index else "no data at these ages"
            ax.axvspan(*span, color=GREY, alpha=0.13, linewidth=0, zorder=0, label=label)
    ax.set_xlim(ages[0], ages[-1] + 0.01 * np.ptp(ages))
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=7)
    kind = "central" if _is_central(populations) else "HPD"
    return finish(ax, "Age", ylabel, f"Median and {percent(prob)} {kind} band", populations[0].values.failure)
