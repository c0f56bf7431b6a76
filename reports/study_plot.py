"""A simulation study's criteria against the sample size."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from ..data.errors import UsageError
from ..inference.studies.results import TABLE_KEYS, Study
from .drawing import GREY, MARKERS, axes, colour, finish, log_ticks, plain, remark
from .layout import note
from .numbers import number
from .ticks import named_ticks

_CRITERIA = {
    "mean": "Mean estimate",
    "bias": "Bias",
    "mse": "Mean squared error",
    "mpe": "Mean of |error| / |truth|",
    "risk": "Mean posterior risk",
    "coverage": "Coverage",
    "width": "Interval width",
}
_STANDARD_ERRORS = 2


def study(
    result: Study,
    criterion: str = "mse",
    variable: str | None = None,
    censoring: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """A criterion of `lz.study`'s result against n, for each estimator, with two Monte Carlo standard errors.

    A hollow marker, with a count, shows that replications were left out, so that the point describes only the rest.

    Parameters
    ----------
    result
        What `lz.study` returns.
    criterion
        "mean", "bias", "mse", "mpe", "risk", "coverage" or "width".
    variable, censoring
        Needed where the study has more than one.
    ax
        The Axes to draw on; by default those of a new figure.

    Examples
    --------
    >>> lz.plots.study(result, "coverage", variable="shape")
    """
    if criterion not in _CRITERIA:
        raise UsageError(f"criterion must be one of {list(_CRITERIA)}, not {criterion!r}.")
    if not isinstance(result, Study):
        raise UsageError(f"Expected the result of lz.study, not {type(result).__name__}.")
    table = result.table().join(_left_out(result, criterion), on=TABLE_KEYS)
    table = _only(_only(table, "variable", variable), "censoring", censoring)
    values = table[criterion].to_numpy(float)
    if not np.isfinite(values).any():
        raise UsageError(f"No estimator in this study has a finite {criterion}. Choose another criterion.")
    ax = axes(ax)
    estimators = table.groupby("estimator", sort=False, observed=True)
    any_left_out = False
    for index, (name, rows) in enumerate(estimators):
        # Side by side, so that error bars do not hide each other.
        shift = (table["n"].max() / table["n"].min() + 0.2) ** (0.01 * (index - (len(estimators) - 1) / 2))
        any_left_out |= _line(ax, rows.sort_values("n"), criterion, str(name), index, shift)
    if any_left_out:
        ax.plot([], [], "o", color=GREY, markerfacecolor="white", label="replications left out (how many)")
    sizes = sorted(set(table["n"]))
    ax.set_xscale("log")
    named_ticks(ax.xaxis, sizes, [number(n, 9) for n in sizes])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.margins(x=0.1)
    if criterion in ("bias", "coverage"):
        ax.axhline(0 if criterion == "bias" else result.estimates.attrs["prob"], color=GREY, linewidth=0.8)
    elif np.nanmin(values) > 0 and values[np.isfinite(values)].max() > 20 * np.nanmin(values):
        ax.set_yscale("log")
        log_ticks(ax.yaxis)
    ax.set_title(plain(f"{table['variable'].iloc[0]}; censoring: {table['censoring'].iloc[0]}"), loc="left")
    title = f"Bars: ±{_STANDARD_ERRORS} Monte Carlo standard errors"
    return finish(ax, "Sample size n", _CRITERIA[criterion], title, time_axis=None)


def _left_out(result: Study, criterion: str) -> pd.Series:
    """An estimate on a boundary counts towards the MSE but has no interval, so this depends on the criterion."""
    found = result.estimates
    used = found["lower"].notnull() if criterion in ("coverage", "width") else abs(found["estimate"]) < np.inf
    if criterion == "risk":
        used = used & found["risk"].notnull()
    return (~used).sum("replication").to_dataframe("left_out", TABLE_KEYS)["left_out"]


def _only(table: pd.DataFrame, column: str, wanted: Any) -> pd.DataFrame:
    texts = table[column].map(str)
    known = list(dict.fromkeys(texts))
    if wanted is None and len(known) == 1:
        return table
    if str(wanted) not in known or wanted is None:
        raise UsageError(f"Choose a {column} with {column}=. The study has {known}.")
    return table[texts == str(wanted)]


def _line(ax: Axes, rows: pd.DataFrame, criterion: str, name: str, index: int, shift: float) -> bool:
    """Draws one estimator, and says whether any of its replications were left out."""
    x, y = rows["n"].to_numpy(float) * shift, rows[criterion].to_numpy(float)
    shown, shade, marker = np.isfinite(y), colour(index), MARKERS[index % len(MARKERS)]
    if not shown.any():
        remark(ax, f"{name}: no value")
        return False
    if not shown.all():
        name += f" (no value at n = {', '.join(map(str, rows['n'][~shown]))})"
    if doubtful := rows["doubtful"].sum():
        name += f" ({doubtful:,} doubtful)"
    y = np.where(shown, y, np.nan)
    ax.plot(x, y, marker=marker, markersize=5, color=shade, linewidth=1.3, label=plain(name))
    error = _STANDARD_ERRORS * rows[f"{criterion}_se"].to_numpy(float)
    ax.vlines(x[shown], (y - error)[shown], (y + error)[shown], color=shade, linewidth=1)
    left_out = rows["left_out"].to_numpy() * shown
    for at in np.flatnonzero(left_out):
        ax.plot(x[at], y[at], marker=marker, markersize=7, color=shade, markerfacecolor="white", zorder=3)
        note(ax, f"{left_out[at]:,}", (x[at], y[at]), shade)
    return bool(left_out.any())
