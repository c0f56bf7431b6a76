"""The predictive check: do the data look like data that the fitted model would produce?"""

from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..data.errors import UsageError
from ..inference.methods.nonparametric import SurvivalSteps, steps_of, turnbull
from ..inference.results.fit import Fit
from ..inference.results.replication import NOT_REPLICABLE, replicate
from ..inference.results.residuals import sample_of_rows, values_by_row
from ..inference.sampling.fitting import check_whole
from .conditions import TooManyConditions, tested
from .drawing import INK, axes, colour, finish, plain, remark
from .populations import EQUIVALENT_AGES, Population, chosen_lifetime, sampled
from .repair_plots import draw_replicated_repairs
from .settings import MOST_CONDITIONS
from .steps import corners, draw_steps, estimator_name

# Estimates for more failures than this take too long to repeat. Turnbull's is much the slower.
_MOST_EXACT_FAILURES, _MOST_INEXACT_FAILURES = 20_000, 3_000
_MOST_UNLIKE_ROWS = 20_000
# More would hide each other.
_MOST_CHECKS = 4


@dataclass(frozen=True)
class Check:
    name: str
    label: str
    own: SurvivalSteps
    replicates: list[SurvivalSteps]


def predictive_check(
    fit: Fit,
    *,
    replicates: int = 50,
    seed: int | None = None,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The data's Kaplan-Meier or Turnbull curve, before those of data sets simulated from the posterior.

    The simulated units enter, are inspected and are censored as the real ones were. If the model suits the
    data, their curve looks like one of the others. Right-truncated data are refused: `pit` takes them.
    For repairs, whole systems are simulated, and the curves are their mean cumulative functions.

    Parameters
    ----------
    fit
        The result of `lz.fit` or `lz.load`.
    replicates
        How many data sets to simulate.
    seed
        By default the fit's own.
    lifetime, ax
        As for `survival`.

    Examples
    --------
    >>> lz.plots.predictive_check(fit, replicates=30)
    """
    chosen, rng = chosen_lifetime(fit, lifetime), random_stream(fit, seed)
    check_whole("replicates", replicates, 1)
    if chosen.data.repaired:
        return draw_replicated_repairs(fit, chosen, replicates, rng, axes(ax))
    found, ax = checks(fit, replicates, seed, lifetime), axes(ax)
    if chosen.accumulates:
        remark(ax, EQUIVALENT_AGES)
    return draw_checks(found, fit.failure, ax)


def checks(fit: Fit, replicates: int, seed: int | None, name: str | None) -> list[Check]:
    """One for each group or condition, or one for all the units where conditions are many."""
    lifetime = chosen_lifetime(fit, name)
    rng = random_stream(fit, seed)
    if lifetime.data.has("truncated"):
        raise UsageError(NOT_REPLICABLE)
    if not lifetime.data.oldest_age:
        raise UsageError("No unit was watched for any time, so there is nothing to check the model against.")
    conditions = _alike_units(fit, name, MOST_CONDITIONS if lifetime.accumulates else _MOST_CHECKS)
    if lifetime.accumulates and not any(each.data for each in conditions):
        raise UsageError(
            "A failed unit's later steps are unknown, so the predictive check takes each set of conditions by itself, "
            "which needs one cause, few conditions, and the step of each failure. "
            "Use lz.plots.pit or lz.plots.residuals."
        )
    if not conditions:
        rows = sample_of_rows(lifetime.data, _MOST_UNLIKE_ROWS, rng)
        values = values_by_row(fit, lifetime, rows, replicates)
        conditions = [Population("", values, lifetime.data.take(rows))]
        if len(rows) < np.count_nonzero(lifetime.data.count):
            conditions = [replace(conditions[0], name=f"a random {len(rows):,} of the rows")]
    return [_check(population, replicates, rng) for population in sampled(conditions) if population.data is not None]


def random_stream(fit: Fit, seed: int | None) -> np.random.Generator:
    seed = fit.seed if seed is None else seed
    check_whole("seed", seed, 0)
    # A stream of its own: with the seed alone, it could repeat the numbers behind simulated data.
    return np.random.default_rng(seed).spawn(1)[0]


def _alike_units(fit: Fit, name: str | None, most: int) -> list[Population]:
    """The populations whose units all have the very same lifetime; none if they are too many."""
    try:
        found = tested(fit, name)
    except TooManyConditions:
        return []
    return [] if found[0].is_new_group or len(found) > most else found


def _check(population: Population, replicates: int, rng: np.random.Generator) -> Check:
    data = population.data
    assert data is not None
    label = f"{population.name or 'data'} ({estimator_name(data)})"
    if data.failures > (most := _MOST_EXACT_FAILURES if not data.has("inexact") else _MOST_INEXACT_FAILURES):
        last = np.flatnonzero(data.rows("last"))
        rows, place = data.rows_of_units(last)
        data = data.take(rows).replace(count=rng.binomial(data.count[last], most / data.failures)[place])
        label += f", a random {data.units:,} of the units"
    own = turnbull(data)
    # A replicate's risk set may empty, which is no news about the data.
    others = [steps_of(each) for each in replicate(population.values, data, replicates, rng)]
    return Check(population.name, label, own, others)


def draw_checks(found: list[Check], failure: str, ax: Axes) -> Axes:
    end, lowest = max(check.own.end for check in found), 1.0
    for index, check in enumerate(found):
        lines = [np.column_stack(corners(steps)) for steps in check.replicates]
        ax.add_collection(LineCollection(lines, colors=colour(index), linewidths=0.7, alpha=0.3))
        shade = INK if len(found) == 1 else colour(index)
        draw_steps(ax, check.own, check.label, color=shade, linewidth=2, zorder=3)
        lowest = min(lowest, *(float(steps.survival(end)) for steps in (check.own, *check.replicates)))
    label = f"{len(found[0].replicates)} data sets simulated from the fit"
    ax.plot([], [], color=colour(0), linewidth=0.7, alpha=0.6, label=plain(label))
    fall = (1 - lowest) or 1.0
    ax.set(xlim=(0, 1.01 * end), ylim=(1 - 1.04 * fall, 1 + 0.02 * fall))
    ax.ticklabel_format(axis="y", useOffset=False)
    late = any(check.own.entry for check in found)
    ylabel = "Fraction surviving, from the earliest entry" if late else "Fraction surviving"
    return finish(ax, "Age", ylabel, failure=failure)
