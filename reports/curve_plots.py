"""Plots of a lifetime against age."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..data.errors import UsageError
from ..inference.results.conditions import GivenConditions
from ..inference.results.curves import KnownCurves
from ..inference.results.decisions import Decisions
from ..models.families import Family
from . import steps
from .ages import ages_to_draw, checked_reach
from .curve_sheet import Sheet
from .drawing import DASHES, GREY, MOST_BANDS, band, band_alpha, log_ticks
from .populations import joined, with_fewer_draws
from .repair_fleets import is_of_repairs
from .repair_plots import draw_repair_rate

YLABELS = {"survival": "Probability of surviving", "hazard": "Hazard (failures per unit of time)"}
# Each draw needs integrals of its own.
_INCIDENCE_DRAWS = 1000
_WIDEST_LINEAR_RATIO = 30


def survival(
    fit: KnownCurves,
    *,
    times: ArrayLike | None = None,
    reach: ArrayLike = (),
    prob: float = 0.95,
    hpd: bool = False,
    by_cause: bool | None = None,
    at: GivenConditions = None,
    mle: KnownCurves | None = None,
    truth: Family | None = None,
    label: str | None = None,
    color: Any = None,
    curves_only: bool = False,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The posterior median of survival and its band, over the Kaplan-Meier or Turnbull estimate.

    Parameters
    ----------
    fit
        A `Fit`, or what `fit.at(...)`, `fit.under(...)` or `fit.without(...)` returns, which is drawn without data.
        A regression has a curve for each set of conditions.
    times
        The ages to draw. By default, those that the data cover.
    reach
        Ages that the axis must include, such as a design life.
    prob
        The band's probability at each age, not for the whole curve at once.
    hpd
        Whether the band is the shortest (HPD) interval. By default it has equal tails.
    by_cause
        Whether to draw each cause acting alone, each component or each group. By default, if there are any.
    at
        Conditions of use to draw beside those tested, such as `{"celsius": 40}`.
    mle, truth
        A result of `lz.mle`, and a family of numbers, to draw as well.
    label, color
        The fit's name in the legend, and the colour of its curves. By default, a second fit on the same `ax` takes
        the next colour.
    curves_only
        Leave out the data's own estimate.
    lifetime
        Its name, if the model has several.
    ax
        The Axes to draw on; by default those of a new figure.

    Examples
    --------
    >>> lz.plots.survival(fit, times=np.linspace(0, 5000), prob=0.9)
    """
    options: dict[str, Any] = {"prob": prob, "hpd": hpd, "label": label, "color": color, "curves_only": curves_only}
    sheet = Sheet(fit, lifetime=lifetime, at=at, by_cause=by_cause, ax=ax, **options)
    ages = _ages(sheet, times, reach)
    summaries = [sheet.summary(curve.population.curves.survival(ages)) for curve in sheet.curves]
    ax = sheet.open()
    lows = []
    for index, (curve, summary) in enumerate(zip(sheet.curves, summaries, strict=True)):
        sheet.draw(index, ages, summary)
        lows.append(summary[1 if sheet.has_band(curve) else 0].min())
        if sheet.shows_data and steps.has_estimate(curve.population):
            estimate, start, name = steps.anchored(curve.population)
            width = 1.1 if sheet.has_band(curve) else 0.6
            steps.draw_steps(ax, estimate, name, start, color=sheet.data_colour(index), linewidth=width)
            lows.append(start * float(estimate.survival(ages[-1])))
    for values, style in sheet.references("survival", ages, mle, truth):
        ax.plot(ages, values, **style)
        lows.append(values.min())
    lowest, _ = sheet.heights(*lows)
    fall = max(1 - lowest, 1e-9)
    ax.set_ylim(-0.02 if lowest < 0.3 else 1 - 1.1 * fall, 1 + 0.02 * fall)
    return sheet.finish(ages, YLABELS["survival"])


def hazard(
    fit: KnownCurves,
    *,
    times: ArrayLike | None = None,
    reach: ArrayLike = (),
    prob: float = 0.95,
    hpd: bool = False,
    by_cause: bool | None = None,
    at: GivenConditions = None,
    mle: KnownCurves | None = None,
    truth: Family | None = None,
    label: str | None = None,
    color: Any = None,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The posterior median of the hazard, or failure rate, and its band. For repairs, that of their rate.

    Parameters
    ----------
    fit, times, reach, prob, hpd, by_cause, at, mle, truth, label, color, lifetime, ax
        As for `survival`.

    Examples
    --------
    >>> lz.plots.hazard(fit, by_cause=False)
    """
    if isinstance(fit, Decisions) and is_of_repairs(fit):
        if mle is not None or truth is not None:
            raise UsageError("The rate of repairs is drawn without mle or truth.")
        return draw_repair_rate(fit, times, reach, prob, hpd, at, label, color, ax)
    options: dict[str, Any] = {"prob": prob, "hpd": hpd, "label": label, "color": color, "curves_only": True}
    sheet = Sheet(fit, lifetime=lifetime, at=at, by_cause=by_cause, ax=ax, **options)
    ages = _ages(sheet, times, reach)
    # At age 0 a hazard may be infinite.
    shown = ages[ages > 0]
    summaries = [sheet.summary(curve.population.curves.hazard(shown)) for curve in sheet.curves]
    ax = sheet.open()
    tops = []
    # A spike near age 0, or the band of a component that has died out, would flatten all the rest.
    body = shown >= ages[0] + 0.02 * np.ptp(ages)
    for index, (curve, summary) in enumerate(zip(sheet.curves, summaries, strict=True)):
        sheet.draw(index, shown, summary)
        if curve.population.cause is None or all(each.population.cause is not None for each in sheet.curves):
            tops.append(summary[2 if sheet.has_band(curve) else 0][body].max())
    for values, style in sheet.references("hazard", shown, mle, truth):
        ax.plot(shown, values, **style)
        if "label" in style:
            tops.append(values[body].max())
    top = 1.1 * max((top for top in tops if 0 < top < np.inf), default=1.0)
    medians = np.array([summary[0][body] for summary in summaries])
    peaks = medians.max(axis=1)
    # A weak component's hazard, or a harsh condition's, can be orders of magnitude above the others.
    are_apart = len(sheet.conditions) > 1 and peaks.max() > _WIDEST_LINEAR_RATIO * peaks.min()
    highest = peaks.max() if 0 < peaks.max() < np.inf else top
    bottom = max(medians.min(), min(top / 1e4, max(peaks.min() / 30, top / 1e12))) / 3
    if top < highest or are_apart or ax.get_yscale() == "log":
        ax.set_ylim(*sheet.heights(bottom, 3 * highest))
        ax.set_yscale("log")
        log_ticks(ax.yaxis)
    else:
        ax.set_ylim(0, sheet.heights(bottom, top)[1])
    return sheet.finish(ages, YLABELS["hazard"])


def cumulative_incidence(
    fit: KnownCurves,
    *,
    times: ArrayLike | None = None,
    prob: float = 0.95,
    hpd: bool = False,
    label: str | None = None,
    color: Any = None,
    curves_only: bool = False,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The probability of having failed from each cause, with all the causes at work.

    The Aalen-Johansen estimate is drawn too if every failure's time and cause are known.

    Parameters
    ----------
    fit, times, prob, hpd, label, color, curves_only, lifetime, ax
        As for `survival`. Up to four sets of conditions are told apart by their dashes.

    Examples
    --------
    >>> lz.plots.cumulative_incidence(lz.fit(lz.models.competing_risks(data)))
    """
    options: dict[str, Any] = {"prob": prob, "hpd": hpd, "label": label, "color": color, "curves_only": curves_only}
    sheet = Sheet(fit, lifetime=lifetime, at=None, by_cause=False, ax=ax, **options)
    conditions = sheet.conditions
    if len(conditions) > len(DASHES):
        raise UsageError(f"Every cause under {len(conditions)} conditions is too much. Choose some with fit.at(...).")
    ages, causes = _ages(sheet, times, (), 60), conditions[0].values.life.labels
    incidences = [with_fewer_draws(each, _INCIDENCE_DRAWS).curves.cumulative_incidence(ages) for each in conditions]
    separate, count = conditions[0].values.life.labels_given, len(conditions) * len(causes)
    # The colours that the causes have in the other plots, where the first is that of all causes.
    shades = sheet.next_colours(len(causes), skipped=0 if separate else 1)
    ax, has_steps, tops = sheet.open(shades), False, []
    alpha = band_alpha(count) if count <= MOST_BANDS or len(conditions) == 1 else 0.0
    for place, (each, draws) in enumerate(zip(conditions, incidences, strict=True)):
        own = None if separate or not sheet.shows_data or each.data is None else steps.aalen_johansen(each.data, causes)
        for index, (cause, shade) in enumerate(zip(causes, shades, strict=True)):
            dashes = DASHES[(place if color is None else place * len(causes) + index) % len(DASHES)]
            summary = sheet.summary(draws.isel(cause=index))
            band(ax, ages, summary, sheet.name(joined(each, cause)), shade, alpha, linestyle=dashes)
            tops.append(summary[2 if alpha else 0].max())
            if own is not None:
                has_steps = True
                ax.step(own[0], own[1][:, index], where="post", color=shade, linewidth=0.8, linestyle=dashes)
                tops.append(np.interp(ages[-1], own[0], own[1][:, index]))
    if has_steps:
        ax.plot([], [], color=GREY, linewidth=0.8, label="Aalen-Johansen (steps)")
    ax.set_ylim(0, 1.05 * sheet.heights(*tops)[1] or 1.0)
    return sheet.finish(ages, f"Probability of having failed, {'groups in series' if separate else 'by cause'}")


def _ages(sheet: Sheet, times: ArrayLike | None, reach: ArrayLike, points: int = 160) -> np.ndarray:
    """Unless it is given its own times, an overlaid fit runs as far as the earlier ones."""
    wanted = np.r_[checked_reach(reach), sheet.drawn.ages if times is None else []]
    return ages_to_draw(sheet.conditions, sheet.data, times, wanted, points)
