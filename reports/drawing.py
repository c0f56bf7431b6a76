"""What every plot shares: axes, colours, bands, and text that stays text."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import offset_copy
from numpy.typing import ArrayLike

from ..data.errors import UsageError
from ..losses.marginals import Points
from ..losses.tables import check_probability

# Okabe and Ito's colours, which colour-blind readers can tell apart, and more for many conditions.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c6d31")
_COLOURS_FOR_MANY = ("#882255", "#999933", "#332288", "#44aa99", "#ee6677", "#555555")
INK, GREY, RED = "#222222", "#888888", "#b2182b"
LARGEST_DRAWN = 1e100
"""Nearer the largest float, matplotlib overflows in placing its ticks."""
_OWN_FIGURE = "lifezoo"
_LONGEST_LABEL = 72
_LONGEST_LEGEND_WITHIN = 7


def colour(index: int) -> str:
    colours = _COLOURS + _COLOURS_FOR_MANY
    return colours[index % len(colours)]


def axes(ax: Axes | None) -> Axes:
    return own_axes(pyplot.figure(figsize=(7, 4.3))) if ax is None else ax


def own_axes(figure: Figure) -> Axes:
    """On a figure that is not the user's, and so may grow to hold a legend."""
    figure.set(gid=_OWN_FIGURE, layout_engine="constrained")
    return figure.subplots()


def plain(label: object) -> str:
    """Text that matplotlib neither reads as mathematics nor leaves out of a legend."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(label))
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL // 2]}…{text[1 - _LONGEST_LABEL // 2 :]}"
    if text.startswith("_"):
        text = f"\N{ZERO WIDTH SPACE}{text}"
    return text.replace("$", r"\$")


def number(value: float, digits: int = 3) -> str:
    """Rounded for reading: 12,300 and not 1.23e+04."""
    if np.isnan(value):
        return "undefined"
    if np.isinf(value):
        return "-infinite" if value < 0 else "infinite"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.10g}" if 1e-4 <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"


def percent(fraction: float) -> str:
    return f"{100 * fraction:.8g}%"


def life_name(p: float) -> str:
    return "median life" if p == 0.5 else f"B{100 * p:.6g} life"


def median_and_hpd(draws: xr.DataArray, prob: float, dim: str = "time") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each time, or each value of another dimension, as `lz.hpd` would give them."""
    check_probability(prob)
    values = along(draws, dim)
    return (np.median(values, axis=1), *Points(values).interval(prob))


def median_and_central(draws: xr.DataArray, prob: float, dim: str) -> tuple[np.ndarray, ...]:
    """With equal tails, for posteriors so wide that the ends of an HPD band would be ragged."""
    check_probability(prob)
    values = along(draws, dim)
    # Order statistics, since interpolating towards an infinite draw gives NaN.
    ends = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=1, method="inverted_cdf")
    return (np.median(values, axis=1), *ends)


def along(draws: xr.DataArray, dim: str) -> np.ndarray:
    """Over (dim, draw)."""
    return draws.transpose(dim, ...).values.reshape(draws.sizes[dim], -1)


def band(
    ax: Axes, x: np.ndarray, summary: tuple[np.ndarray, ...], label: str, shade: str, alpha: float = 0.18, **line: Any
) -> None:
    median, lower, upper = summary
    ax.fill_between(x, lower, np.minimum(upper, LARGEST_DRAWN), color=shade, alpha=alpha, linewidth=0)
    ax.plot(x, median, color=shade, linewidth=1.8, label=plain(label), **line)


def band_alpha(bands: int) -> float:
    """Many bands are fainter, or they would hide the lines and the data."""
    return 0.18 if bands <= 4 else 0.09


def remark(ax: Axes, text: str) -> None:
    """Words alone in the legend."""
    ax.plot([], [], " ", label=plain(text))


def log_limits(values: ArrayLike) -> tuple[float, float]:
    """A logarithmic axis that holds whichever of these it can, with a margin."""
    array = np.asarray(values, dtype=float)
    shown = array[(array > 1 / LARGEST_DRAWN) & (array < LARGEST_DRAWN)]
    if not shown.size:
        raise UsageError("Every value is 0, infinite or too large to draw. For a life, try an earlier quantile.")
    margin = max((shown.max() / shown.min()) ** 0.05, 1.1)
    return float(shown.min() / margin), float(shown.max() * margin)


def log_ticks(axis: Axis) -> None:
    """Ordinary numbers on a logarithmic axis whose limits are set."""
    low, high = axis.get_view_interval()
    decades = np.log10(high) - np.log10(low)
    steps = (1,) if decades > 2.4 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 4, 5, 7)
    if decades < 0.6:
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=steps, numticks=6 if decades > 4 else 8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 6)))
    axis.set_minor_formatter(NullFormatter())


def finish(ax: Axes, xlabel: str, ylabel: str, legend_title: str | None = None, failure: str = "") -> Axes:
    if failure:
        # Inside the axes, so that no cropped copy of the plot loses it.
        style: dict[str, Any] = {"color": RED, "alpha": 0.6, "size": "large", "weight": "bold", "zorder": 10}
        ax.text(0.5, 0.5, "Failed fit: do not rely on this", ha="center", transform=ax.transAxes, **style)
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    legend(ax, legend_title, loc="best")
    # Only a layout engine makes room outside the axes.
    if len(set(ax.get_legend_handles_labels()[1])) > _LONGEST_LEGEND_WITHIN and ax.figure.figure.get_layout_engine():
        move_legend_beneath(ax)
    return ax


def move_legend_beneath(ax: Axes) -> None:
    """Where it hides nothing."""
    if drawn := ax.get_legend():
        longest = max(len(text.get_text()) for text in drawn.get_texts())
        # In points, so that it clears the labels of the axis whatever the plot's height.
        upright = [len(label.get_text()) for label in ax.get_xticklabels() if label.get_rotation()]
        below = offset_copy(ax.transAxes, ax.figure.figure, y=-36 - 5 * max(upright, default=0), units="points")
        place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below, "borderaxespad": 0}
        columns = max(1, 105 // (longest + 8))
        legend(ax, drawn.get_title().get_text() or None, ncols=columns, **place)
        if ax.figure.get_gid() == _OWN_FIGURE:
            ax.figure.figure.set_figheight(4.1 + 0.19 * np.ceil(len(drawn.get_texts()) / columns))


def legend(ax: Axes, title: str | None, **place: Any) -> None:
    """One entry for each label. A label that several colours share, as groups' estimates do, is in black."""
    entries: dict[str, Any] = {}
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        if label in entries and isinstance(handle, Line2D):
            handle = Line2D(
                [], [], color=INK, ls=handle.get_linestyle(), lw=handle.get_linewidth(), marker=handle.get_marker()
            )
            handle.set_markersize(entries.pop(label).get_markersize())
        entries[label] = handle
    if entries:
        style: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "alignment": "left"}
        ax.legend(entries.values(), entries.keys(), title=title, edgecolor="none", **style, **place)
