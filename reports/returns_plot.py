"""Warranty returns by period, past and forecast."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..data.errors import UsageError, collecting_warnings, warn
from ..inference.results.fit import Fit
from ..inference.sampling.fitting import check_whole
from .drawing import GREY, INK, axes, colour, finish, median_and_hpd, percent, plain
from .populations import chosen_lifetime

_MOST_TICKS = 24


def returns(
    fit: Fit,
    periods: int = 12,
    *,
    shipments: Sequence[int] | Mapping[float, int] | None = None,
    prob: float = 0.95,
    seed: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The returns in each past period of a warranty table, and the forecast for each coming one.

    The forecast counts returns within the table's warranty, or at any age if it was read without one.

    Parameters
    ----------
    fit
        A fit to what `lz.read_warranty` returns.
    periods
        How many to forecast.
    shipments, seed
        As for `fit.forecast`: units still to be shipped, now and in each later period.
    prob
        The probability of each period's interval, and of the total's. They allow for chance and for the parameters.
    ax
        The Axes to draw on; by default those of a new figure.

    Examples
    --------
    >>> lz.plots.returns(fit, 6, shipments=[150, 150, 150])
    """
    warranty = chosen_lifetime(fit, None).data.warranty
    if warranty is None:
        raise UsageError("The data have no table of shipments and returns. Read one with lz.read_warranty.")
    check_whole("periods", periods, 1)
    ahead = np.arange(1, periods + 1)
    with collecting_warnings() as doubts:
        draws = fit.forecast(ahead, shipments=shipments, seed=seed, cumulative=False)
    # A failure is marked on the plot.
    warn(*(text for text in doubts if text != fit.failure))
    median, lower, upper = median_and_hpd(draws, prob, "horizon")
    [total], [least], [most] = median_and_hpd(draws.sum("horizon").expand_dims("horizon"), prob, "horizon")
    past = warranty.returns_by_period()
    places = np.arange(1 - len(past), periods + 1)

    ax = axes(ax)
    ax.bar(places[: len(past)], past, color=GREY, label=f"returned: {sum(past):,} in all")
    label = f"forecast: {total:,.0f} in all ({least:,.0f} to {most:,.0f})"
    ax.bar(ahead, median, color=colour(0), alpha=0.55, label=label)
    ax.vlines(ahead, lower, upper, color=INK, linewidth=1.2)
    ax.axvline(0.5, color=INK, linewidth=0.8, linestyle=":")
    names = np.array([*map(plain, warranty.periods), *(f"+{step}" for step in ahead)])
    shown = places % (len(places) // _MOST_TICKS + 1) == 0
    ax.set_xticks(places[shown], names[shown], rotation=90 if shown.sum() > 8 else 0, size="small")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    # Room for the legend.
    ax.set_ylim(0, 1.3 * max(*past, upper.max(), 1))
    title = "With the shipments still to come" if shipments is not None else "From the units shipped so far"
    ax.set_title(title, loc="left", size="small")
    return finish(ax, "Period", "Returns in the period", f"Median and {percent(prob)} HPD interval", fit.failure)
