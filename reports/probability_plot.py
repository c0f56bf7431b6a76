"""The fraction failed on probability paper, with the failures as points."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..data.lifedata import LifeData
from ..inference.results.conditions import GivenConditions
from ..inference.results.curves import KnownCurves
from ..inference.results.fit import Fit
from ..inference.results.values import Derived
from ..models.arrays import numerics
from ..models.families import Family
from . import steps
from .ages import age_at, checked_reach, log_ages_to_draw
from .curve_sheet import Curve, Sheet
from .drawing import LARGEST_DRAWN, MARKERS, log_ticks, plain
from .field_words import activation_energies, parameter_rows
from .layout import add_to_box
from .paper import paper_for, paper_named
from .populations import Population, chosen_lifetime

_NEAR = 10
"""A life within this factor of the ages drawn is worth reaching for."""
_LEAST_FRACTION, _MOST_FRACTION = 1e-9, 0.999


def probability(
    fit: KnownCurves,
    *,
    paper: str | None = None,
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
    """The fraction failed on probability paper, with the failures by mode and the parameters' medians in a box.

    Parameters
    ----------
    paper
        "weibull", "lognormal", "loglogistic" or "inverse_weibull". By default that on which the family is straight,
        or that which `ax` has already.
    times
        The ages to draw. By default those of the data, B10 of each condition in `at`, and B1 and B10 if they are near.
    curves_only
        Leave out the points and the box.
    fit, reach, prob, hpd, by_cause, at, mle, truth, label, color, lifetime, ax
        As for `survival`.

    Examples
    --------
    >>> lz.plots.probability(fit, at={"celsius": 40}, reach=[87_600])
    """
    options: dict[str, Any] = {"prob": prob, "hpd": hpd, "label": label, "color": color, "curves_only": curves_only}
    sheet = Sheet(fit, lifetime=lifetime, at=at, by_cause=by_cause, ax=ax, **options)
    chosen = (sheet.drawn.paper or paper_for(sheet.conditions[0].values.life)) if paper is None else paper_named(paper)
    asked = checked_reach(reach)
    ages = log_ages_to_draw(sheet.conditions, sheet.data, times, asked)
    lives = _lives_to_reach(sheet, ages) if times is None else []
    if times is None:
        # With a margin, so that a life is not read off the very edge.
        wanted = np.r_[asked, np.outer([age for age, _ in lives], [1 / 1.3, 1.3]).ravel(), sheet.drawn.ages]
        ages = log_ages_to_draw(sheet.conditions, sheet.data, None, wanted)
    summaries = [sheet.summary(_failed(curve.population, ages)) for curve in sheet.curves]

    ax = sheet.open()
    ax.set_xscale("log")
    points, ends, needed = [], [], [fraction for _, fraction in lives]
    for index, (curve, (median, lower, upper)) in enumerate(zip(sheet.curves, summaries, strict=True)):
        marker = _marker(sheet, index)
        # The marker is for the legend alone, where it ties the line to its points.
        sheet.draw(
            index,
            ages,
            (median, lower, upper),
            **({"marker": marker, "markersize": 4, "markevery": []} if marker else {}),
        )
        ends += [median[0], median[-1], upper[-1] if sheet.has_band(curve) and not sheet.earlier else median[-1]]
        if curve.population.cause is None and (curve.is_in_use or not sheet.in_use):
            needed += list(np.interp(np.log(asked), np.log(ages), median).clip(_LEAST_FRACTION, _MOST_FRACTION))
        if (population := _plotted(sheet, curve)) is not None:
            x, y = _draw_points(ax, population, marker, sheet.data_colour(index))
            points += list(y[(x >= ages[0]) & (x <= ages[-1])])
    for survival, style in sheet.references("survival", ages, mle, truth):
        ax.plot(ages, 1 - survival, **style)
    least = max(min(ends), min(points, default=max(ends) / 100) / 10, 1 / LARGEST_DRAWN)
    if sheet.earlier and not points:
        # An overlaid line's far end is no reason to squeeze the earlier fit's points.
        least = max(least, min(sheet.drawn.heights))
    chosen.apply(ax, *sheet.heights(*points, *needed, least, max(least, min(max(ends), _MOST_FRACTION))))
    sheet.drawn.paper = chosen
    log_ticks(ax.xaxis)
    if not curves_only:
        energies = activation_energies(fit, chosen_lifetime(fit, lifetime)) if isinstance(fit, Fit) else {}
        rows = parameter_rows(sheet.conditions, sheet.in_use, energies)
        if sheet.data is not None and not sheet.data.failures:
            rows.append("(no failures, so these rest on the prior)")
        add_to_box(ax, [f"{plain(sheet.label)}: {row}" if sheet.label else row for row in rows])
    return sheet.finish(ages, f"Fraction failed ({chosen.name} scale)")


def weibull_probability(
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
    """The fraction failed on Weibull paper, where a Weibull is a straight line whose slope is its shape.

    Parameters
    ----------
    fit, times, reach, prob, hpd, by_cause, at, mle, truth, label, color, curves_only, lifetime, ax
        As for `probability`.

    Examples
    --------
    >>> lz.plots.weibull_probability(fit, at={"celsius": 40})
    """
    return probability(**locals(), paper="weibull")


def _failed(population: Population, ages: np.ndarray) -> xr.DataArray:
    """Not 1 - survival, which loses the small fractions that this paper magnifies."""
    log_t = np.log(ages)[None]
    return population.curves.derive(
        Derived("failed", lambda life: np.exp(numerics.log_cdf(life, log_t)), {"time": ages})
    )


def _lives_to_reach(sheet: Sheet, ages: np.ndarray) -> list[tuple[float, float]]:
    """Ages and their fractions failed: B10 in use wherever it lies, and otherwise B10 and B1 where they are near."""
    found, first, last = [], ages[0], ages[-1]
    for population in sheet.in_use or sheet.conditions:
        for fraction in (0.1, 0.01):
            age = age_at(population, fraction)
            is_wanted = bool(sheet.in_use) and fraction == 0.1 and 1 / LARGEST_DRAWN < age < LARGEST_DRAWN
            if is_wanted or first / _NEAR < age < last * _NEAR:
                found.append((age, fraction))
                first, last = (min(first, age), max(last, age)) if is_wanted else (first, last)
    return found


def _has_own_points(sheet: Sheet, condition: Population) -> bool:
    """Whether each cause has a line, and an estimate of its own. That needs every failure's time and cause."""
    life, data = condition.values.life, condition.data
    is_split = any(curve.population.cause is not None for curve in sheet.curves)
    if not is_split or life.label_meaning != "cause" or data is None or data.has("inexact"):
        return False
    return bool(np.all(data.possible_causes(life.labels)[data.rows("failed")].sum(axis=1) == 1))


def _plotted(sheet: Sheet, curve: Curve) -> Population | None:
    """The curve's population with the data to set against it, if there are any failures to plot."""
    population, data = curve.population, curve.condition.data
    if not sheet.shows_data:
        return None
    if data is not None and _has_own_points(sheet, curve.condition):
        if population.cause is None:
            return None
        labels = curve.condition.values.life.labels
        is_own = data.possible_causes(labels)[:, labels.index(population.cause)]
        # To one cause, a failure from another is a unit that was taken off while still running.
        population = replace(population, data=data.replace(upper=np.where(is_own, data.upper, np.inf), cause=None))
    return population if steps.has_estimate(population) and population.data and population.data.failures else None


def _marker(sheet: Sheet, index: int) -> str:
    """That of a curve's points where several curves have them; empty where the failures' modes choose it."""
    plotted = [_plotted(sheet, curve) for curve in sheet.curves]
    population = plotted[index]
    if population is None or sum(each is not None for each in plotted) < 2 or _modes(population):
        return ""
    return MARKERS[sum(each is not None for each in plotted[:index]) % len(MARKERS)]


def _modes(population: Population) -> tuple[str, ...]:
    """Those that its points are to be told apart by."""
    labels = () if population.data is None or population.cause is not None else population.data.labels
    return labels if 1 < len(labels) < len(MARKERS) else ()


def _draw_points(ax: Axes, population: Population, marker: str, shade: str) -> tuple[np.ndarray, np.ndarray]:
    estimate, start, label = steps.anchored(population)
    x, y = steps.plotting_positions(estimate, start)
    style: dict[str, Any] = {"linestyle": "", "markersize": 4, "color": shade, "zorder": 3}
    is_plain = np.ones(len(x), dtype=bool)
    if modes := _modes(population):
        assert population.data is not None
        for mode, own, ages in zip(modes, MARKERS[1:], _ages_by_mode(population.data, modes), strict=False):
            if (chosen := np.isin(x, ages)).any():
                is_plain &= ~chosen
                ax.plot(x[chosen], y[chosen], marker=own, fillstyle="none", label=plain(f"failed: {mode}"), **style)
        label = "failed: mode not known"
    if is_plain.any():
        ax.plot(x[is_plain], y[is_plain], marker=marker or "o", label=plain(label), **style)
    return x, y


def _ages_by_mode(data: LifeData, modes: tuple[str, ...]) -> list[np.ndarray]:
    possible = data.possible_causes(modes)
    is_known = data.rows("failed") & (possible.sum(axis=1) == 1)
    return [data.upper[is_known & column] for column in possible.T]
