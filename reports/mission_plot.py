"""Box plots of survival or hazard at chosen ages."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..data.errors import UsageError
from ..inference.results.curves import KnownCurves
from .conditions import tested
from .curve_plots import YLABELS
from .drawing import INK, along, axes, colour, finish, interval_words, median_and_ends, plain
from .numbers import number
from .populations import own_data
from .ticks import named_ticks


def mission_boxes(
    fit: KnownCurves,
    times: ArrayLike,
    quantity: str = "survival",
    *,
    prob: float = 0.95,
    hpd: bool = False,
    cause: str | None = None,
    lifetime: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The posterior of survival or the hazard at each mission time: median, quartiles and whiskers.

    Parameters
    ----------
    fit, lifetime, ax
        As for `survival`. Several conditions stand side by side.
    times
        The missions' lengths.
    quantity
        "survival" or "hazard".
    prob
        The whiskers' probability.
    hpd
        Whether they are the shortest (HPD) intervals. By default they have equal tails.
    cause
        Draw this cause acting alone.

    Examples
    --------
    >>> lz.plots.mission_boxes(fit, [100, 500, 1000])
    """
    if quantity not in YLABELS:
        raise UsageError(f'quantity must be "survival" or "hazard", not {quantity!r}.')
    conditions, data = tested(fit, lifetime), own_data(fit, lifetime)
    draws = [getattr(each.curves, quantity)(np.atleast_1d(times), cause) for each in conditions]
    if not all(np.isfinite(each).all() for each in draws):
        raise UsageError("The hazard is infinite at some of these times. Choose finite times above 0.")
    boxes = [_boxes(each, prob, hpd) for each in draws]
    ages = draws[0]["time"].values
    places, width = np.arange(1, len(ages) + 1), 0.7 / len(conditions)
    ax = axes(ax)
    for index, (each, own) in enumerate(zip(conditions, boxes, strict=True)):
        style: dict[str, Any] = {"showfliers": False, "patch_artist": True, "medianprops": {"color": INK}}
        style["boxprops"] = {"facecolor": colour(index) + "55", "edgecolor": colour(index)}
        shift = width * (index - (len(conditions) - 1) / 2)
        drawn = ax.bxp(own, places + shift, widths=0.7 * width, manage_ticks=False, **style)
        if each.name:
            drawn["boxes"][0].set_label(plain(each.name))
    oldest = np.inf if data is None or not data.units else data.oldest_age
    named_ticks(ax.xaxis, places, [f"{number(age, 6)}*" if age > oldest else number(age, 6) for age in ages])
    ax.set_xlim(0.5, len(ages) + 0.5)
    title = f"median, quartiles and {interval_words(prob, hpd)}"
    if cause is not None:
        title = f"{plain(cause)} alone: {title}"
    elif conditions[0].values.life.labels_given:
        title = f"Groups in series: {title}"
    ax.set_title(title, loc="left", size="small")
    xlabel = "Mission time (* beyond the data)" if ages.max() > oldest else "Mission time"
    return finish(ax, xlabel, YLABELS[quantity], failure=conditions[0].values.failure)


def _boxes(draws: xr.DataArray, prob: float, hpd: bool) -> list[dict[str, float]]:
    columns = (*median_and_ends(draws, prob, hpd), *np.quantile(along(draws, "time"), [0.25, 0.75], axis=1))
    keys = ("med", "whislo", "whishi", "q1", "q3")
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]
