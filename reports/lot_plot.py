"""Lots, or the levels of a category, side by side."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..data.errors import UsageError
from ..inference.results.conditions import Conditions
from ..inference.results.curves import KnownCurves
from ..inference.results.fit import Fit
from ..models.parameters.regression import Regression
from .drawing import (
    LARGEST_DRAWN,
    axes,
    colour,
    finish,
    interval_words,
    life_name,
    log_limits,
    log_ticks,
    median_and_ends,
    plain,
)
from .populations import chosen_lifetime
from .settings import Setting, describe, regression_in, settings, typical_setting
from .ticks import named_ticks

_MOST_LOTS = 40
_LOTS_AT_ONCE = 200
_LONGEST_NAME = 16


def lots(
    fit: Fit,
    group: str | None = None,
    *,
    p: float = 0.1,
    prob: float = 0.95,
    hpd: bool = False,
    cause: str | None = None,
    ax: Axes | None = None,
    **held: Any,
) -> Axes:
    """Each lot's life with its interval, shortest first, beside that of a new lot.

    Of more than 40 lots, the 20 shortest-lived and the 20 longest-lived are drawn.

    Parameters
    ----------
    fit
        A fit of a model with a formula.
    group
        The column of a term such as `(1 | lot)`; by default the first. A category such as `supplier` will do too,
        and has no new level.
    p
        The fraction failed whose life is drawn: 0.1 for B10 life.
    prob
        The intervals' probability.
    hpd
        Whether they are the shortest (HPD) intervals. By default they have equal tails.
    cause
        Draw this cause acting alone.
    ax
        The Axes to draw on; by default those of a new figure.
    **held
        A value for each of the formula's other columns, at which all lots are compared; by default a typical one.

    Examples
    --------
    >>> lz.plots.lots(fit, "lot", celsius=40)
    """
    return draw_lots(fit, group, held, p, prob, cause, ax, hpd)


def draw_lots(
    fit: Fit,
    group: str | None,
    held: Setting,
    p: float,
    prob: float,
    cause: str | None,
    ax: Axes | None,
    hpd: bool = False,
) -> Axes:
    """`held` is a dict here, since a column may be called "p" or "group"."""
    lifetime = chosen_lifetime(fit, None)
    regression = regression_in(lifetime)
    known = levels_by_column(regression)
    if not known:
        raise UsageError("The formula has no lots or categories. Add a term such as (1 | lot).")
    group = next(iter(known)) if group is None else group
    if group not in known:
        raise UsageError(f"group must be one of the formula's groups or categories, {list(known)}, not {group!r}.")
    setting, *more = settings(regression, typical_setting(lifetime) | held)
    if more or group in held or np.ndim(p):
        raise UsageError(f"Give one p, and one value for each column other than {group}.")
    setting.pop(group, None)

    def lives(levels: np.ndarray) -> np.ndarray:
        """The median, lower end and upper end of each level's life."""
        columns = {name: np.full(len(levels), value) for name, value in setting.items()} | {group: levels}
        values = fit.values_at(lifetime, Conditions(columns, len(levels), {"condition": np.arange(len(levels))}))
        draws = KnownCurves(replace(values, far=None)).quantile(p, cause)
        return np.array(median_and_ends(draws, prob, hpd, "condition"))

    levels = np.array(known[group])
    summary = np.hstack([lives(levels[at : at + _LOTS_AT_ONCE]) for at in range(0, len(levels), _LOTS_AT_ONCE)])
    order, xlabel = np.argsort(summary[0], kind="stable"), group
    places = np.arange(min(len(order), _MOST_LOTS), dtype=float)
    if len(order) > _MOST_LOTS:
        half = _MOST_LOTS // 2
        xlabel = f"{group}: the {half} lowest and {half} highest of {len(order):,}"
        order = np.r_[order[:half], order[-half:]]
        places[half:] += 2
    names, shown = [_short(level) for level in levels[order]], summary[:, order]

    ax = axes(ax)
    ax.set_yscale("log")
    _intervals(ax, places, shown, "o", colour(0), f"each {group}")
    if group in regression.groups:
        new = lives(np.array([None]))
        places, names, shown = np.r_[places, places[-1] + 1 + len(places) / 30], [*names, "new"], np.c_[shown, new]
        ax.axhspan(new[1, 0], min(new[2, 0], LARGEST_DRAWN), color=colour(1), alpha=0.1, linewidth=0, zorder=0)
        _intervals(ax, places[-1:], new, "D", colour(1), f"a new {group}")
    # About this many letters fit across an inch.
    if len(names) * (max(map(len, names)) + 1) > 10 * ax.bbox.width / ax.figure.dpi:
        ax.tick_params("x", labelrotation=90, labelsize="x-small" if len(names) < 30 else "xx-small")
    named_ticks(ax.xaxis, places, names)
    ax.set(xlim=(-0.8, places[-1] + 0.8), ylim=log_limits(shown))
    log_ticks(ax.yaxis)
    subject = [
        describe(setting, [each for each in regression.groups if each != group]),
        "" if cause is None else f"{cause} alone",
    ]
    if regression.outside({name: np.array([value]) for name, value in setting.items()}):
        subject[0] += " (extrapolated)"
    ax.set_title(plain(", ".join(filter(None, subject))), loc="left", size="small")
    ylabel = life_name(p).capitalize() + ", to the first failure" * fit.form.is_repairable
    return finish(ax, xlabel, ylabel, f"Median and {interval_words(prob, hpd)}", fit.failure, "y")


def levels_by_column(regression: Regression) -> dict[str, list[str]]:
    """The groups, and then the categories."""
    designs = [each.design for each in regression.predictors.values()]
    found = {name: levels for design in designs for name, levels in design.groups.items()}
    return found | {name: levels for design in designs for name, levels in design.levels.items()}


def _intervals(ax: Axes, places: np.ndarray, summary: np.ndarray, marker: str, shade: str, label: str) -> None:
    median, lower, upper = summary
    ax.vlines(places, lower, upper.clip(max=LARGEST_DRAWN), color=shade, linewidth=1.3)
    ax.plot(places, median, marker, color=shade, markersize=4.5, label=plain(label))


def _short(level: str) -> str:
    """Serial numbers differ at their ends."""
    return plain(level if len(level) <= _LONGEST_NAME else f"{level[:6]}…{level[7 - _LONGEST_NAME :]}")
