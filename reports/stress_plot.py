"""Life against a stress."""

import re
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..data.causes import label_key
from ..data.errors import UsageError
from ..data.lifedata import LifeData
from ..inference.results.conditions import Conditions, GivenConditions
from ..inference.results.fit import Fit
from ..inference.results.lifetime import FittedLifetime
from ..inference.results.residuals import at_equivalent_ages, sample_of_rows
from ..models.parameters.regression import Regression
from .conditions import under
from .drawing import (
    DASHES,
    GREY,
    INK,
    LARGEST_DRAWN,
    MOST_BANDS,
    axes,
    band,
    band_alpha,
    colour,
    finish,
    interval_words,
    life_name,
    log_limits,
    log_ticks,
    median_and_ends,
    plain,
    remark,
)
from .field_words import activation_energies, energy_rows
from .layout import add_to_box
from .numbers import number
from .populations import EQUIVALENT_AGES, Population, chosen_lifetime, joined, sampled, split_each
from .predictive import random_stream
from .settings import (
    Setting,
    describe,
    numeric_columns,
    read_columns,
    regression_in,
    settings,
    tested_settings,
    typical_setting,
)
from .stress_axis import stress_axis
from .units import MOST_ROWS_DRAWN, draw_units

_MOST_LINES = 4
_POINTS = 25
_MOST_LIVES_WRITTEN = 4


def life_stress(
    fit: Fit,
    stress: str | None = None,
    *,
    at: GivenConditions = None,
    p: ArrayLike | None = None,
    prob: float = 0.95,
    hpd: bool = False,
    by_cause: bool | None = None,
    life_axis: Literal["x", "y"] | None = None,
    ax: Axes | None = None,
    **held: Any,
) -> Axes:
    """Life against a stress, with its band and the data, on an axis that suits the formula's term.

    Parameters
    ----------
    fit
        A fit of a model with a formula.
    stress
        A numeric column of the formula; by default the first.
    at
        Conditions of use to mark, such as `{"celsius": 40}`. The lines are extended to them.
    p
        The fractions failed whose lives are drawn: by default the median, and B10 too if there is only one line.
    life_axis
        "x" draws an S-N curve, with life across and the stress upright. That is the default if the header of the
        data's time column speaks of cycles or reversals, and otherwise it is "y".
    prob, hpd, by_cause, ax
        As for `survival`.
    **held
        A value, or a list, for the formula's other columns. By default there is a line for each combination that was
        tested, if there are up to four. Otherwise they are held as in `at`, or at typical values.

    Examples
    --------
    >>> lz.plots.life_stress(fit, "celsius", volts=200, at={"celsius": 40})
    """
    if life_axis not in ("x", "y", None):
        raise UsageError(f'life_axis must be "x", for an S-N curve, or "y", not {life_axis!r}.')
    lifetime = chosen_lifetime(fit, None)
    is_sideways = _is_fatigue(lifetime.data) if life_axis is None else life_axis == "x"
    regression = regression_in(lifetime)
    stress = _stress(regression, stress)
    lines, uses = _lines_and_uses(lifetime, stress, held, at)
    axis, data = stress_axis(regression, stress), lifetime.data
    in_data = read_columns(regression, data.columns, len(data), [stress])[stress][data.rows("any")]
    reach = np.array([in_data.min(), in_data.max(), *(use[stress] for use in uses)])
    in_use = [under(fit, lifetime, use) for use in uses]
    grid = axis.grid(reach, _POINTS)
    populations = split_each([_along(fit, lifetime, stress, grid, line) for line in lines], by_cause)
    fractions = np.atleast_1d(((0.5, 0.1) if len(populations) == 1 else 0.5) if p is None else p).tolist()
    if not 0 < len(fractions) <= len(DASHES):
        raise UsageError(f"p must be one to {len(DASHES)} fractions failed, such as [0.01, 0.1].")
    summaries = [
        [median_and_ends(population.curves.quantile(f), prob, hpd, "condition") for f in fractions]
        for population in populations
    ]

    ax = axes(ax)
    ages = [_draw_data(ax, fit, lifetime, stress, lines, populations, is_sideways)]
    bands = len(populations) * len(fractions)
    alpha = band_alpha(bands) if bands <= MOST_BANDS else 0.0
    for index, (population, own) in enumerate(zip(populations, summaries, strict=True)):
        for fraction, summary, dashes in zip(fractions, own, DASHES, strict=False):
            label = life_name(fraction) if len(populations) == 1 else population.name
            if len(populations) > 1 and len(fractions) > 1:
                label = joined(population, life_name(fraction))
            if np.isinf(summary[0]).all():
                label += " (never reached)"
            band(ax, grid, summary, label, colour(index), alpha, is_sideways, linestyle=dashes)
            # A cause that hardly acts at some stresses would squeeze the rest.
            is_minor = population.cause is not None and populations[0].cause is None
            ages += [summary[0]] if is_minor or not alpha else list(summary)
    marks = [(each, fraction) for each in sampled(in_use) for fraction in fractions]
    for use, fraction in marks:
        life = np.ravel(median_and_ends(use.curves.quantile([fraction]), prob, hpd, "p"))
        # The numbers go in the legend, where no line can run through them.
        text = f"{use.name}: {life_name(fraction)} {number(life[0])} ({number(life[1])} to {number(life[2])})"
        _mark_use(ax, use, stress, life, text if len(marks) <= _MOST_LIVES_WRITTEN else "in use", is_sideways)
        ages.append(life)
    shade = ax.axhspan if is_sideways else ax.axvspan
    for start, end in [(reach.min(), reach[0]), (reach[1], reach.max())]:
        if start < end:
            shade(start, end, color=GREY, alpha=0.13, linewidth=0, zorder=0, label="not tested")
    axis.apply(ax, reach, is_upright=is_sideways)
    side: Literal["x", "y"] = "x" if is_sideways else "y"
    ax.set(**{f"{side}scale": "log", f"{side}lim": log_limits(np.concatenate(ages))})
    log_ticks(ax.xaxis if is_sideways else ax.yaxis)
    if len(populations) == 1 and populations[0].name:
        ax.set_title(plain(populations[0].name), loc="left", size="small")
    factors = _acceleration_rows(fit, lifetime, in_use[0], stress, reach[:2]) if len(in_use) == 1 else []
    add_to_box(ax, energy_rows(activation_energies(fit, lifetime), {}) + factors)
    life_label = "Life" if len(fractions) > 1 else life_name(fractions[0]).capitalize()
    life_label += ", to the first failure" * lifetime.family.is_repairable
    xlabel, ylabel = (life_label, axis.label) if is_sideways else (axis.label, life_label)
    title = f"Posterior median and {interval_words(prob, hpd, 'band' if alpha else 'interval')}"
    return finish(ax, xlabel, ylabel, title if alpha or marks else "Posterior medians", fit.failure, side)


def _is_fatigue(data: LifeData) -> bool:
    roles = {} if data.reading is None else data.reading.roles
    headers = " ".join(roles.get(role, "") for role in ("time", "lower", "upper"))
    return bool(re.search("cycle|reversal", headers, re.IGNORECASE))


def _acceleration_rows(fit: Fit, lifetime: FittedLifetime, use: Population, stress: str, ends: np.ndarray) -> list[str]:
    """Median life in use over that at the harsher end of the stresses tested, with the other conditions the same."""
    assert use.at is not None
    life = use.curves.quantile(0.5).values
    tested = [under(fit, lifetime, use.at | {stress: float(end)}).curves.quantile(0.5).values for end in ends]
    with np.errstate(all="ignore"):
        factors = np.array([np.median(life / each) for each in tested])
    if not np.isfinite(factors).all() or factors.max() <= 1:
        return []
    span = f"{plain(stress)} {number(ends[factors.argmax()], 6)} to {number(use.at[stress], 6)}"
    return [f"acceleration factor = {number(factors.max())} ({span})"]


def _stress(regression: Regression, wanted: str | None) -> str:
    names = numeric_columns(regression)
    if not names:
        raise UsageError("The formula has no numeric column. Compare categories and lots with lz.plots.lots.")
    found = [name for name in names if wanted is None or name == wanted]
    found = found or [name for name in names if label_key(name) == label_key(str(wanted))]
    if not found:
        raise UsageError(f"stress must be one of the formula's numeric columns, {names}, not {wanted!r}.")
    return found[0]


def _lines_and_uses(
    lifetime: FittedLifetime, stress: str, held: dict[str, Any], at: GivenConditions
) -> tuple[list[Setting], list[Setting]]:
    """The other conditions along each line, and all the conditions of each use. Each use lies on a line."""
    regression = regression_in(lifetime)
    if label_key(stress) in map(label_key, held):
        raise UsageError(f"{stress} runs along the axis. To mark one value of it, give at={{{stress!r}: ...}}.")

    def others(setting: Setting) -> Setting:
        return {name: value for name, value in setting.items() if name != stress}

    uses = [] if at is None else settings(regression, {**held, **at} if isinstance(at, dict) else at)
    if held:
        lines = [others(each) for each in settings(regression, typical_setting(lifetime) | held)]
    else:
        names = [name for name in regression.columns if name != stress]
        lines = [setting for setting, _ in tested_settings(lifetime, names, _MOST_LINES)]
    for use in uses:
        if others(use) not in lines:
            lines.append(others(use))
    return lines or [others(typical_setting(lifetime))], uses


def _along(fit: Fit, lifetime: FittedLifetime, stress: str, grid: np.ndarray, line: Setting) -> Population:
    columns = {name: np.full(len(grid), value) for name, value in line.items()}
    values = fit.values_at(lifetime, Conditions(columns | {stress: grid}, len(grid), {"condition": grid}))
    name = describe(line, regression_in(lifetime).groups)
    # Only medians and intervals are drawn, and they need nothing of the far tails.
    return Population(name, replace(values, far=None), None, at=line)


def _draw_data(
    ax: Axes,
    fit: Fit,
    lifetime: FittedLifetime,
    stress: str,
    lines: list[Setting],
    populations: list[Population],
    is_sideways: bool,
) -> np.ndarray:
    """Units have their line's colour. Those that were tested off every line are grey."""
    if (every := at_equivalent_ages(fit, lifetime)) is None:
        return np.empty(0)
    if lifetime.accumulates:
        remark(ax, EQUIVALENT_AGES)
    rows = sample_of_rows(every, MOST_ROWS_DRAWN, random_stream(fit, None))
    data = every.take(rows)
    names = list(dict.fromkeys([stress, *(name for line in lines for name in line)]))
    columns = read_columns(regression_in(lifetime), data.columns, len(data), names)
    shades = np.full(len(data), GREY)
    for line in lines:
        on_line = np.ones(len(data), dtype=bool)
        for name, value in line.items():
            on_line &= columns[name] == value
        shades[on_line] = INK if len(lines) == 1 else colour([population.at for population in populations].index(line))
    ages = []
    for shade in np.unique(shades):
        own = np.flatnonzero(shades == shade)
        ages.append(draw_units(ax, columns[stress][own], data.take(own), shade, is_sideways))
    if GREY in shades:
        remark(ax, "grey: units under other conditions")
    if len(rows) < np.count_nonzero(every.count):
        remark(ax, f"a random {len(rows):,} of the rows")
    return np.concatenate(ages)


def _mark_use(ax: Axes, use: Population, stress: str, life: np.ndarray, label: str, is_sideways: bool) -> None:
    """`life` is its median and the ends of its interval."""
    assert use.at is not None
    points = np.array([np.full(3, use.at[stress]), life.clip(max=LARGEST_DRAWN)])[:: -1 if is_sideways else 1]
    ax.plot(*points[:, 1:], color=INK, linewidth=1.2, zorder=4)
    ax.plot(*points[:, :1], "D", color=INK, markersize=5, zorder=4, label=plain(label))
