"""Ticks whose labels never collide. They are chosen at each drawing, for the size that the plot has by then."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

# In units of the font's size.
_LETTER_WIDTH, _GAP_ACROSS, _LINE_HEIGHT = 0.65, 0.7, 1.2


class Roomy(Locator):
    """The first set of ticks with room for its labels. `choices` takes the axis's ends, and lists the most first."""

    axis: Any

    def __init__(self, choices: Callable[[float, float], Iterable[np.ndarray]]) -> None:
        self._choices = choices

    def __call__(self) -> Any:
        low, high = sorted(self.axis.get_view_interval())
        ticks = np.array([])
        for choice in self._choices(low, high):
            slack = 1e-10 * np.abs(choice)
            if self._has_room(ticks := choice[(choice + slack >= low) & (choice - slack <= high)], low, high):
                break
        return ticks

    def _has_room(self, ticks: np.ndarray, low: float, high: float) -> bool:
        if len(ticks) < 2:
            return True
        axis, label = self.axis, self.axis.majorTicks[0].label1
        is_across = axis.axis_name == "x"
        length = axis.axes.bbox.size[0 if is_across else 1] * 72 / axis.figure.dpi / label.get_fontsize()
        start, end, *places = axis.get_transform().transform(np.r_[low, high, ticks])
        sizes = np.full(len(ticks), _LINE_HEIGHT)
        if is_across and not label.get_rotation():
            sizes = _GAP_ACROSS + _LETTER_WIDTH * np.char.str_len(axis.get_major_formatter().format_ticks(ticks))
        return bool(np.all(np.diff(places) / (end - start) * length >= (sizes[1:] + sizes[:-1]) / 2))


def even_choices(low: float, high: float, whole: bool = False) -> Iterator[np.ndarray]:
    for bins in range(8, 0, -1):
        ticks = MaxNLocator(bins, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1).tick_values(low, high)
        # Rounding would show as a tick at 5e-17.
        yield np.where(np.abs(ticks) < 1e-12 * (high - low), 0.0, ticks)


def log_choices(low: float, high: float) -> Iterator[np.ndarray]:
    decades = np.log10(high) - np.log10(low)
    if decades < 0.6:
        yield from even_choices(low, high)
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for steps, most_decades in [((1, 1.5, 2, 3, 4, 5, 7), 1.0), ((1, 2, 5), 2.4), ((1, 3), 2.4)]:
        if decades <= most_decades:
            yield np.outer(10**powers, steps).ravel()
    for stride in range(int(decades / 9) + 1, len(powers) + 1):
        yield 10 ** powers[powers % stride == 0]


def named_ticks(axis: Axis, places: Sequence[float] | np.ndarray, names: Sequence[str]) -> None:
    """A name at each place. If they do not all fit, every second or third is kept, counting from the last."""
    named = dict(zip(map(float, places), names, strict=True))
    axis.set_major_formatter(FuncFormatter(lambda place, _: named.get(place, "")))
    axis.set_major_locator(Roomy(partial(_strides, np.array(sorted(named)))))


def _strides(places: np.ndarray, low: float, high: float) -> Iterator[np.ndarray]:
    return (places[::-stride][::-1] for stride in range(1, len(places) + 1))
