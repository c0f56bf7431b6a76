"""Plots of a lifetime against age."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..data.errors import UsageError
from ..inference.methods.maximum_likelihood import MLE
from ..inference.results.curves import KnownCurves
from ..inference.results.values import Values
from ..models.families import Family
from . import steps
from .drawing import (
    GREY,
    INK,
    axes,
    band,
    by_time,
    colour,
    finish,
    log_ticks,
    median_and_hpd,
    number,
    percent,
    plain,
)
from .paper import weibull_paper
from .populations import Population, is_separate, oldest_age, sampled, split, whole

_YLABELS = {"survival": "Probability of surviving", "hazard": "Hazard (failures per unit of time)"}


def survival(
    fit: KnownCurves,
    *,
    times: ArrayLike | None = None,
    prob: float = 0.95,
    by_cause: bool | None = None,
    mle: MLE | None = None,
    truth: Family | None = None,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The posterior median of survival and its HPD band, over the Kaplan-Meier or Turnbull estimate.

    Parameters
    ----------
    fit
        A `Fit`, or what `fit.under(...)` or `fit.without(...)` returns, which is drawn without data.
    times
        The ages to draw. By default, those that the data cover.
    prob
        The band's probability at each age, not for the whole curve at once.
    by_cause
        Whether to draw each cause acting alone, each component or each group. By default, if there are any.
    mle, truth
        A result of `lz.mle`, and a family of numbers, to draw as well.
    lifetime
        Its name, if the model has several.
    """
    everyone = whole(fit, lifetime)
    parts, ages = split(everyone, by_cause), _ages(everyone, times)
    summaries = [median_and_hpd(part.curves.survival(ages), prob) for part in parts]
    ax = axes(ax)
    lowest = 1.0
    for index, (part, summary) in enumerate(zip(parts, summaries, strict=True)):
        band(ax, ages, summary, part.name or "posterior", colour(index))
        lowest = min(lowest, summary[1].min())
        if part.data is not None:
            estimate, start, label = steps.anchored(part)
            steps.draw_steps(ax, estimate, label, start, color=_data_colour(parts, index), linewidth=1.1)
            lowest = min(lowest, start * float(estimate.survival(ages[-1])))
    for curve, style in _references(parts, "survival", ages, mle, truth):
        ax.plot(ages, curve, **style)
        lowest = min(lowest, curve.min())
    fall = max(1 - lowest, 1e-9)
    ax.set_ylim(-0.02 if lowest < 0.3 else 1 - 1.1 * fall, 1 + 0.02 * fall)
    ax.ticklabel_format(axis="y", useOffset=False)
    return _finish(ax, everyone, ages, _YLABELS["survival"], prob)


def hazard(
    fit: KnownCurves,
    *,
    times: ArrayLike | None = None,
    prob: float = 0.95,
    by_cause: bool | None = None,
    mle: MLE | None = None,
    truth: Family | None = None,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The posterior median of the hazard and its HPD band. The arguments are those of `survival`."""
    everyone = whole(fit, lifetime)
    parts, ages = split(everyone, by_cause), _ages(everyone, times)
    # At age 0 a hazard may be infinite.
    shown = ages[ages > 0]
    summaries = [median_and_hpd(part.curves.hazard(shown), prob) for part in parts]
    ax = axes(ax)
    tops = []
    # A spike near age 0, or the band of a component that has died out, would flatten all the rest.
    body = shown >= ages[0] + 0.02 * np.ptp(ages)
    for index, (part, summary) in enumerate(zip(parts, summaries, strict=True)):
        band(ax, shown, summary, part.name or "posterior", colour(index))
        if part.cause is None or is_separate(everyone):
            tops.append(summary[2][body].max())
    for curve, style in _references(parts, "hazard", shown, mle, truth):
        ax.plot(shown, curve, **style)
        tops += [curve[body].max()] * ("label" in style)
    top = 1.1 * max((top for top in tops if 0 < top < np.inf), default=1.0)
    ax.set_ylim(0, top)
    medians = np.array([summary[0][body] for summary in summaries])
    if top < medians.max() < np.inf:
        # A weak component's hazard can be orders of magnitude above the population's.
        ax.set_ylim(max(medians.min(), top / 1e4) / 3, 3 * medians.max())
        ax.set_yscale("log")
        log_ticks(ax.yaxis)
    return _finish(ax, everyone, ages, _YLABELS["hazard"], prob)


def weibull_probability(
    fit: KnownCurves,
    *,
    times: ArrayLike | None = None,
    prob: float = 0.95,
    by_cause: bool | None = None,
    mle: MLE | None = None,
    truth: Family | None = None,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The fraction failed on Weibull paper, where a Weibull is a straight line whose slope is its shape.

    The arguments are those of `survival`, but causes are drawn only on request.
    """
    everyone = whole(fit, lifetime)
    parts = sampled(everyone) if by_cause is None else split(everyone, by_cause)
    ages = _log_ages(everyone) if times is None else _ages(everyone, times)
    ages = ages[ages > 0]
    summaries = [median_and_hpd(1 - part.curves.survival(ages), prob) for part in parts]
    ax = axes(ax)
    ax.set_xscale("log")
    points, lines = [], []
    for index, (part, summary) in enumerate(zip(parts, summaries, strict=True)):
        band(ax, ages, summary, part.name or "posterior", colour(index))
        lines += [summary[0][0], summary[0][-1], summary[2][-1]]
        if part.data is not None and part.data.failures:
            estimate, start, label = steps.anchored(part)
            x, y = steps.plotting_positions(estimate, start)
            ax.plot(x, y, "o", markersize=3.5, color=_data_colour(parts, index), label=plain(label))
            points += list(y[(x >= ages[0]) & (x <= ages[-1])])
    for curve, style in _references(parts, "survival", ages, mle, truth):
        ax.plot(ages, 1 - curve, **style)
    low = min([*points, max(min(lines), min(points, default=max(lines) / 100) / 10)])
    high = max([*points, min(max(lines), 0.999)])
    weibull_paper(ax, low, high)
    _finish(ax, everyone, ages, "Fraction failed (Weibull scale)", prob)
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
    """
    everyone = _alike(whole(fit, lifetime))
    ages, labels = _ages(everyone, times, 60), everyone.values.life.labels
    draws = everyone.curves.cumulative_incidence(ages)
    summaries = [median_and_hpd(draws.isel(cause=index), prob) for index in range(len(labels))]
    data = None if is_separate(everyone) else everyone.data
    own = None if data is None else steps.aalen_johansen(data, labels)
    ax = axes(ax)
    for index, (label, summary) in enumerate(zip(labels, summaries, strict=True)):
        # The colours that the causes have in the other plots.
        shade = colour(index + (not is_separate(everyone)))
        band(ax, ages, summary, label, shade)
        if own is not None:
            ax.step(own[0], own[1][:, index], where="post", color=shade, linewidth=1)
    if own is not None:
        ax.plot([], [], color=GREY, linewidth=1, label="Aalen-Johansen (steps)")
    ax.set_ylim(bottom=0)
    ylabel = "Probability of having failed" + (", groups in series" if is_separate(everyone) else ", by cause")
    return _finish(ax, everyone, ages, ylabel, prob)


def mission_boxes(
    fit: KnownCurves,
    times: ArrayLike,
    quantity: str = "survival",
    *,
    prob: float = 0.95,
    cause: str | None = None,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The posterior of "survival" or "hazard" at each mission time: median, quartiles and HPD whiskers."""
    if quantity not in _YLABELS:
        raise UsageError(f'quantity must be "survival" or "hazard", not {quantity!r}.')
    everyone = _alike(whole(fit, lifetime))
    draws = getattr(everyone.curves, quantity)(np.atleast_1d(times), cause)
    ages = draws["time"].values
    if not np.isfinite(draws).all():
        raise UsageError("The hazard is infinite at some of these times. Choose finite times above 0.")
    columns = (*median_and_hpd(draws, prob), *np.quantile(by_time(draws), [0.25, 0.75], axis=1))
    keys = ("med", "whislo", "whishi", "q1", "q3")
    boxes = [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]
    ax = axes(ax)
    style: dict[str, Any] = {"showfliers": False, "patch_artist": True, "medianprops": {"color": INK}}
    ax.bxp(boxes, boxprops={"facecolor": colour(0) + "55", "edgecolor": colour(0)}, **style)
    beyond = ages > (np.inf if everyone.data is None else oldest_age(everyone.data))
    ax.set_xticks(range(1, len(ages) + 1), [number(t, 6) + "*" * int(b) for t, b in zip(ages, beyond, strict=True)])
    subject = f"{cause} alone: " if cause is not None else "Groups in series: " * is_separate(everyone)
    ax.set_title(plain(subject) + f"median, quartiles and {percent(prob)} HPD interval", loc="left", size="small")
    return finish(ax, "Mission time" + " (* beyond the data)" * bool(beyond.any()), _YLABELS[quantity])


def _alike(everyone: Population) -> Population:
    if everyone.values.differs:
        raise UsageError("The lifetime differs between rows or conditions. Choose one with fit.under(...).")
    return everyone


def _ages(everyone: Population, times: ArrayLike | None, points: int = 160) -> np.ndarray:
    if times is None:
        # Closer together near 0, where a falling hazard bends the curves most.
        return _last_age(everyone) * np.linspace(0, 1, points) ** 1.5
    ages = np.asarray(times)
    if ages.dtype.kind not in "iuf" or len(np.unique(ages)) < 2 or not np.all((ages >= 0) & (ages < np.inf)):
        raise UsageError("times must be two or more finite ages from 0 up, such as np.linspace(0, 500, 200).")
    return np.unique(ages).astype(float)


def _last_age(everyone: Population) -> float:
    data = everyone.data
    last = float(everyone.curves.quantile(0.99).median()) if data is None else oldest_age(data)
    if not 0 < last < np.inf:
        raise UsageError("There is no natural range of ages to draw. Give one, as times=np.linspace(0, 500).")
    return last


def _log_ages(everyone: Population) -> np.ndarray:
    data, last = everyone.data, _last_age(everyone)
    if data is None:
        first = float(everyone.curves.quantile(0.005).median())
    else:
        first = data.upper[data.count > 0].min() if data.failures else last / 10
    return np.geomspace(max(first / 1.5, 1e-300), last, 120)


def _data_colour(parts: list[Population], index: int) -> str:
    return INK if parts[index].cause is None and parts[index].row is None else colour(index)


def _references(
    parts: list[Population], quantity: str, ages: np.ndarray, mle: MLE | None, truth: Family | None
) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """The MLE's and the truth's curve for each population that they know, and how to draw it."""
    if not isinstance(mle, MLE | None) or not isinstance(truth, Family | None):
        raise UsageError("mle must come from lz.mle(model), and truth be a family such as lz.Weibull(2, 100).")
    known = None if truth is None else KnownCurves(Values.of(truth))
    for name, curves, dashes in [("maximum likelihood", mle, "--"), ("truth", known, "-.")]:
        label = {"label": name}
        for index, part in enumerate(parts):
            if curves is None or (part.cause is not None and part.cause not in curves.form.labels):
                continue
            curve = getattr(curves, quantity)(ages, part.cause)
            curve = curve.isel(row=part.row) if part.row is not None and "row" in curve.dims else curve
            if curve.ndim > 1:
                raise UsageError(f"The {name} has more than one curve. Give it one number for each parameter.")
            shade = colour(index) if len(parts) > 1 else colour(1 if curves is mle else 2)
            yield curve.values, {"color": shade, "linestyle": dashes, "linewidth": 1.3, **label}
            label = {}


def _finish(ax: Axes, everyone: Population, ages: np.ndarray, ylabel: str, prob: float) -> Axes:
    if (data := everyone.data) is not None:
        first, last = data.entry[data.count > 0].min(), oldest_age(data)
        spans = [(a, b) for a, b in [(ages[0], min(first, ages[-1])), (max(last, ages[0]), ages[-1])] if a < b]
        for index, span in enumerate(spans):
            label = None if index else "no data at these ages"
            ax.axvspan(*span, color=GREY, alpha=0.13, linewidth=0, zorder=0, label=label)
    ax.set_xlim(ages[0], ages[-1] + 0.01 * np.ptp(ages))
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=7)
    return finish(ax, "Age", ylabel, f"Median and {percent(prob)} HPD band")
