"""Forecasts of failures: in all from now on, and by period beside a warranty table's returns."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..data.errors import UsageError, collecting_warnings, warn
from ..data.lifedata import LifeData
from ..inference.results.decisions import Decisions
from ..inference.results.fit import Fit
from ..inference.results.forecasts import checked_horizons
from ..inference.sampling.fitting import check_whole
from ..losses.marks import FAILURE_ATTRIBUTE
from ..losses.tables import check_probability
from .drawing import GREY, INK, along, axes, band, colour, finish, interval_words, plain
from .numbers import number
from .populations import chosen_lifetime
from .spreads import Spread
from .ticks import Roomy, even_choices, named_ticks

_STEPS = 30


def forecast(
    fit: Decisions,
    horizon: ArrayLike,
    *,
    fleet: LifeData | None = None,
    shipments: Sequence[int] | Mapping[float, int] | None = None,
    prob: float = 0.95,
    hpd: bool = False,
    seed: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How many units in service will have failed, from now to `horizon`.

    Parameters
    ----------
    fit
        A `Fit`, or what `fit.at(...)`, `fit.under(...)` or `fit.without(...)` returns.
    horizon
        A length of time, or a rising list of those to draw.
    fleet, shipments, seed
        As for `fit.forecast`: the units in service, if not the data's own, and those still to be shipped.
    prob
        The band's probability at each time. It allows for chance and for the parameters.
    hpd, ax
        As for `survival`.

    Examples
    --------
    >>> lz.plots.forecast(fit, 12, shipments=[150, 150, 150])
    """
    if not isinstance(fit, Decisions):
        raise UsageError(f"Expected the result of lz.fit or fit.at(...), not {type(fit).__name__}.")
    ahead = checked_horizons(horizon)
    if not ahead[-1]:
        raise UsageError("horizon must be above 0.")
    return forecast_through(fit, ahead, len(ahead) == 1, prob, hpd, ax, fleet=fleet, shipments=shipments, seed=seed)


def forecast_through(
    fit: Decisions, ahead: np.ndarray, is_filled: bool, prob: float, hpd: bool, ax: Axes | None = None, **options: Any
) -> Axes:
    """It ends at the total of `fit.forecast(ahead)`, as a table beside it does. If `is_filled`, it has more times."""
    draws = _draws(fit, ahead, **options)
    counts = _summary(draws, prob, hpd)
    if is_filled:
        ahead = np.linspace(0, ahead[-1], _STEPS + 1)[1:]
        with collecting_warnings():
            sooner = _summary(fit.forecast(ahead[:-1], **options), prob, hpd)
        # They are simulated apart, so noise could put an earlier count above the total.
        counts = np.c_[np.minimum(sooner, counts[:, -1:]), counts[:, -1:]]
    summary = tuple(np.r_[0, each] for each in counts)

    ax = axes(ax)
    total = _total(counts)
    events, label = "Failures", f"{total} of {draws.units:,} units fail"
    if fit.form.is_repairable:
        events, label = "Repairs", f"{total} repairs of {draws.units:,} system{'s' * (draws.units != 1)}"
    band(ax, np.r_[0, ahead], summary, f"{label} by {number(ahead[-1], 6)}", colour(0))
    ax.set(xlim=(0, ahead[-1]), ylim=(0, 1.05 * max(summary[2].max(), 1)))
    _title_and_counts(ax, draws, options.get("shipments"), "in service now")
    title, failure = f"Median and {interval_words(prob, hpd, 'band')}", draws.attrs.get(FAILURE_ATTRIBUTE, "")
    return finish(ax, "Time from now", f"{events} from now, in all", title, failure)


def returns(
    fit: Fit,
    periods: int = 12,
    *,
    shipments: Sequence[int] | Mapping[float, int] | None = None,
    prob: float = 0.95,
    hpd: bool = False,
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
    hpd
        Whether they are the shortest (HPD) intervals. By default they have equal tails.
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
    draws = _draws(fit, ahead, shipments=shipments, seed=seed, cumulative=False)
    median, lower, upper = _summary(draws, prob, hpd)
    past = warranty.returns_by_period()
    places = np.arange(1 - len(past), periods + 1)

    ax = axes(ax)
    ax.bar(places[: len(past)], past, color=GREY, label=f"returned: {sum(past):,} in all")
    in_all = _summary(_draws(fit, ahead[-1:], shipments=shipments, seed=seed), prob, hpd)
    label = f"forecast: {_total(in_all)} in all"
    ax.bar(ahead, median, color=colour(0), alpha=0.55, label=label)
    ax.vlines(ahead, lower, upper, color=INK, linewidth=1.2)
    ax.axvline(0.5, color=INK, linewidth=0.8, linestyle=":")
    ax.tick_params("x", labelrotation=90 if len(places) > 8 else 0, labelsize="small")
    named_ticks(ax.xaxis, places, [*map(plain, warranty.periods), *(f"+{step}" for step in ahead)])
    ax.set_ylim(0, 1.1 * max(*past, upper.max(), 1))
    _title_and_counts(ax, draws, shipments, "shipped so far")
    return finish(ax, "Period", "Returns in the period", f"Median and {interval_words(prob, hpd)}", fit.failure, None)


def _draws(fit: Decisions, ahead: np.ndarray, **options: Any) -> xr.DataArray:
    with collecting_warnings() as doubts:
        draws = fit.forecast(ahead, **options)
    # A failure is marked on the plot.
    warn(*(text for text in doubts if text != draws.attrs.get(FAILURE_ATTRIBUTE)))
    return draws


def _summary(draws: xr.DataArray, prob: float, hpd: bool) -> np.ndarray:
    """Over (median or end, horizon), in whole numbers as the tables give them."""
    check_probability(prob)
    spreads = [Spread.of(counts, prob) for counts in along(draws, "horizon")]
    return np.transpose([(each.estimate, *each.ends(hpd)) for each in spreads])


def _total(summary: np.ndarray) -> str:
    median, least, most = summary[:, -1]
    return f"{median:,.0f} ({least:,.0f} to {most:,.0f})"


def _title_and_counts(ax: Axes, draws: xr.DataArray, shipments: Any, units: str) -> None:
    """Say which failures are counted, and tick whole numbers of them."""
    title = (
        "With the shipments still to come" if shipments is not None and len(shipments) else f"From the units {units}"
    )
    if "warranty" in draws.attrs:
        title += f", within a warranty of {number(draws.attrs['warranty'], 6)}"
    ax.set_title(title, loc="left", size="small")
    ax.yaxis.set_major_locator(Roomy(partial(even_choices, whole=True)))
