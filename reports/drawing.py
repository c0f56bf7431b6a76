"""What every plot shares: axes, colours, bands, and text that stays text."""

from itertools import cycle, islice
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, FuncFormatter, NullFormatter
from numpy.typing import ArrayLike

from ..data.errors import UsageError
from ..losses.marginals import Points
from ..losses.tables import check_probability
from .layout import OWN_FIGURE, arrange, move_legend_beneath as move_legend_beneath
from .numbers import number, percent
from .ticks import Roomy, even_choices, log_choices

# Okabe and Ito's colours, which colour-blind readers can tell apart, and more for many conditions.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c6d31")
_COLOURS_FOR_MANY = ("#882255", "#999933", "#332288", "#44aa99", "#ee6677", "#555555")
INK, GREY, RED = "#222222", "#888888", "#b2182b"
LARGEST_DRAWN = 1e100
"""Nearer the largest float, matplotlib overflows in placing its ticks."""
DASHES = ("-", "--", ":", "-.")
MARKERS = "os^DvP<>Xph*"
MOST_BANDS = 4
_TIME_LABEL, _FAILURE_MARK = "lifezoo-time", "Failed fit: do not rely on this"
_LONGEST_LABEL = 100


def colour(index: int) -> str:
    colours = _COLOURS + _COLOURS_FOR_MANY
    return colours[index % len(colours)]


def unused_colours(used: list[str], count: int) -> list[str]:
    colours = _COLOURS + _COLOURS_FOR_MANY
    return list(islice(cycle(sorted(colours, key=used.count)), count))


def axes(ax: Axes | None) -> Axes:
    return own_axes(pyplot.figure(figsize=(7, 4.3))) if ax is None else ax


def own_axes(figure: Figure) -> Axes:
    """On a figure that is not the user's, and so may grow to hold a legend."""
    figure.set(gid=OWN_FIGURE, layout_engine="constrained")
    return figure.subplots()


def plain(label: object, longest: int = _LONGEST_LABEL) -> str:
    """Text that matplotlib neither reads as mathematics nor leaves out of a legend."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(label))
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    if text.startswith("_"):
        text = f"\N{ZERO WIDTH SPACE}{text}"
    return text.replace("$", r"\$")


def life_name(p: float) -> str:
    return "median life" if p == 0.5 else f"B{100 * p:.6g} life"


def median_and_ends(draws: xr.DataArray, prob: float, hpd: bool, dim: str = "time") -> tuple[np.ndarray, ...]:
    """At each time, or each value of another dimension: with equal tails, or as `lz.hpd` would give them."""
    check_probability(prob)
    values = along(draws, dim)
    if hpd:
        return (np.median(values, axis=1), *Points(values).interval(prob))
    # Interpolating towards an infinite draw would give NaN.
    found = np.quantile(values.clip(max=1e300), [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=1)
    return tuple(np.where(found > 1e280, np.inf, found))


def interval_words(prob: float, hpd: bool, noun: str = "interval") -> str:
    return f"{percent(prob)} {noun} ({'HPD: the shortest' if hpd else 'equal tails'})"


def along(draws: xr.DataArray, dim: str) -> np.ndarray:
    """Over (dim, draw)."""
    return draws.transpose(dim, ...).values.reshape(draws.sizes[dim], -1)


def band(
    ax: Axes,
    x: np.ndarray,
    summary: tuple[np.ndarray, ...],
    label: str,
    shade: str,
    alpha: float = 0.18,
    is_sideways: bool = False,
    is_outlined: bool = False,
    **line: Any,
) -> None:
    """The median, and unless `alpha` is 0 its band. If it `is_sideways`, `x` runs up the plot."""
    median, lower, upper = summary
    if alpha:
        fill = ax.fill_betweenx if is_sideways else ax.fill_between
        edge: dict[str, Any] = {"edgecolor": shade, "ls": ":", "lw": 0.9} if is_outlined else {"lw": 0}
        fill(x, lower, np.minimum(upper, LARGEST_DRAWN), facecolor=(shade, alpha), **edge)
    line.setdefault("linewidth", 1.8)
    ax.plot(*((median, x) if is_sideways else (x, median)), color=shade, label=plain(label), **line)


def band_alpha(bands: int) -> float:
    """Several bands are fainter, or they would hide the lines and the data."""
    return 0.18 if bands <= 2 else 0.12 if bands <= MOST_BANDS else 0.08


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
    """Ordinary numbers on a logarithmic axis."""
    axis.set_major_locator(Roomy(log_choices))
    _ordinary_numbers(axis)
    axis.set_minor_formatter(NullFormatter())


def _ordinary_numbers(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 10 if abs(value) < 1e9 else 6)))


def finish(
    ax: Axes,
    xlabel: str,
    ylabel: str,
    legend_title: str | None = None,
    failure: str = "",
    time_axis: Literal["x", "y"] | None = "x",
) -> Axes:
    """`time_axis` is the one that shows an age or a life, if either does."""
    if failure and not any(text.get_text() == _FAILURE_MARK for text in ax.texts):
        # Inside the axes, so that no cropped copy of the plot loses it.
        style: dict[str, Any] = {"color": RED, "alpha": 0.6, "size": "large", "weight": "bold", "zorder": 10}
        ax.text(0.5, 0.5, _FAILURE_MARK, ha="center", transform=ax.transAxes, **style)
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    for name, axis in [("x", ax.xaxis), ("y", ax.yaxis)]:
        axis.label.set_gid(_TIME_LABEL if name == time_axis else None)
        if isinstance(axis.get_major_locator(), AutoLocator):
            axis.set_major_locator(Roomy(even_choices))
            _ordinary_numbers(axis)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    arrange(ax, legend_title)
    return ax


def add_time_unit(ax: Axes, unit: str) -> None:
    """To the label of the axis that shows an age or a life. A plot that has none is left as it is."""
    for axis in (ax.xaxis, ax.yaxis):
        if axis.label.get_gid() == _TIME_LABEL:
            axis.label.set_text(f"{axis.label.get_text()} ({plain(unit)})")
