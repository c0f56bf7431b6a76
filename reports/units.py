"""The units themselves as marks against some condition, with each kind of censoring told apart."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..data.lifedata import LifeData
from .drawing import INK
from .layout import note

MOST_ROWS_DRAWN = 600
_MOST_COUNTS_WRITTEN = 30


def draw_units(ax: Axes, x: np.ndarray, data: LifeData, shade: str, is_sideways: bool = False) -> np.ndarray:
    """Each row's age above its `x`, or beside it. A triangle points to where the failure lies. Returns the ages."""
    cells = np.c_[x, data.watched_lower, data.upper, data.entry]
    rows, first, place = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    data = data.replace(unit=None).take(first).replace(count=np.bincount(place.ravel(), data.count))
    (x, lower, upper, _), count = rows.T, data.count
    running, exact, left, between = data.rows("running"), data.rows("exact"), data.rows("left"), data.rows("interval")
    age = np.where(running, lower, np.where(between, np.sqrt(lower * np.where(between, upper, 1)), upper))
    kinds = [
        (exact, "x", "failed"),
        (between, "s", "failed between inspections"),
        (left, "<" if is_sideways else "v", "found failed"),
        (running & (lower > 0), ">" if is_sideways else "^", "still running"),
    ]
    across, up = (age, x) if is_sideways else (x, age)
    size = 5 if len(rows) < 200 else 3
    for chosen, marker, label in kinds:
        if chosen.any():
            style: dict[str, Any] = {"marker": marker, "markersize": size, "markeredgewidth": 0.9, "linestyle": ""}
            style["markerfacecolor"] = "none"
            ax.plot(across[chosen], up[chosen], color=shade, alpha=0.8, zorder=3, **style)
            if label not in ax.get_legend_handles_labels()[1]:
                ax.plot([], [], color=INK, label=label, **style)
    if between.any():
        bars = ax.hlines if is_sideways else ax.vlines
        bars(x[between], lower[between], upper[between], color=shade, linewidth=0.8, alpha=0.8)
    # One mark may stand for most of the units. Two or three failures that tie are not worth the clutter.
    several = np.flatnonzero((count > np.where(exact, 3, 1)) & (age > 0))
    if len(several) <= _MOST_COUNTS_WRITTEN:
        for row in several:
            note(ax, f"{count[row]:,.0f}", (across[row], up[row]), shade)
    return np.r_[age, lower[between], upper[between]]
