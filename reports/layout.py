"""Where a plot's words go, so that none is cut off, covers data or has a line through it."""

import textwrap
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox, Transform, offset_copy

from ..data.threads import quietly

OWN_FIGURE = "lifezoo"
_BOX, _NOTE, _INSIDE, _BENEATH = "lifezoo-box", "lifezoo-note", "lifezoo-legend", "lifezoo-legend-beneath"
_LONGEST_LEGEND_WITHIN = 7
# As fractions of the axes, in the order in which they are tried.
_PLACES = ((0, 1), (1, 1), (1, 0), (0, 0), (1, 0.5), (0, 0.5), (0.5, 1), (0.5, 0))
_DIRECTIONS = ((1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1), (0, 1), (0, -1))
# In points.
_INSET, _CLEARANCE, _SMALL_TYPE = 6, 4, 8
_LETTER_WIDTH = 0.58
"""Of ordinary text, in units of the font's size."""


def add_to_box(ax: Axes, rows: list[str]) -> None:
    """A plot has one box, which overlaid fits share."""
    if box := next(iter(_texts(ax, _BOX)), None):
        box.set_text("\n".join([box.get_text(), *rows]))
    elif rows:
        frame = {"boxstyle": "square,pad=0.3", "facecolor": "white", "edgecolor": "#bbbbbb", "linewidth": 0.6}
        style: dict[str, Any] = {"size": "small", "multialignment": "left", "linespacing": 1.35, "bbox": frame}
        ax.annotate("\n".join(rows), (0, 1), (0, 0), "axes fraction", "offset points", gid=_BOX, **style)


def note(ax: Axes, text: str, point: tuple[float, float], shade: str) -> None:
    """A few letters beside a mark, on whichever side is free."""
    ax.annotate(
        text, point, (0, 0), textcoords="offset points", color=shade, size="x-small", gid=_NOTE, in_layout=False
    )


def move_legend_beneath(ax: Axes) -> None:
    """Where it hides nothing."""
    if drawn := ax.get_legend():
        arrange(ax, drawn.get_title().get_text().replace("\n", " "), beneath=True)


def arrange(ax: Axes, title: str | None, beneath: bool = False) -> None:
    """Place the legend, the box and the notes, once all else is drawn."""
    # What matplotlib has to say of fonts and layout, it will say when the figure is drawn.
    with quietly():
        _arrange(ax, title, beneath)
        if _has_engine(ax) and (legend := ax.get_legend()) and legend.get_gid() == _BENEATH:
            # The engine has taken the same room from the plots beside this one.
            for other in ax.figure.axes:
                if (legend := other.get_legend()) and legend.get_gid() == _INSIDE and _Ink(other).covered_by(legend):
                    _arrange(other, legend.get_title().get_text(), beneath=False)


def _arrange(ax: Axes, title: str | None, beneath: bool) -> None:
    if earlier := ax.get_legend():
        if earlier.get_gid() == _BENEATH:
            beneath = True
            _grow(ax, -earlier.get_window_extent().height)
        earlier.remove()
    boxes, entries = _texts(ax, _BOX), _entries(ax)
    for box in boxes:
        if callable(box.xycoords):
            _grow(ax, -box.get_window_extent().height)
            box.xycoords = "axes fraction"
        box.set_visible(False)
    _settle(ax)
    beneath = beneath or len(entries) > _LONGEST_LEGEND_WITHIN
    if not beneath and _place_inside(ax, boxes, entries, title):
        return
    height = ax.bbox.height
    _legend_beneath(ax, entries, title, height)
    if not _place_inside(ax, boxes, {}, title):
        _box_above(ax, boxes[0], height)
        _place_notes(ax, _Ink(ax))


def _place_inside(ax: Axes, boxes: list[Annotation], entries: dict[str, Any], title: str | None) -> bool:
    """Whether there was room."""
    ink, inset = _Ink(ax), _pixels(ax, _INSET)
    _place_notes(ax, ink)
    for box in boxes:
        box.set(visible=True, size=_font_sizes(ax)[0])
        if (place := ink.claim(box.get_window_extent(), 1.5 * inset)) is None:
            box.set_visible(False)
            return False
        _anchor(box, place, (1 - 2 * place[0], 1 - 2 * place[1]), 1.5 * _INSET)
    if entries:
        legend = _legend(ax, entries, title, _font_sizes(ax)[0], loc="upper left", borderaxespad=0)
        extent = legend.get_window_extent()
        if (place := ink.claim(extent, inset)) is None:
            legend.remove()
            for box in boxes:
                box.set_visible(False)
            return False
        across, up = ("left", "center", "right")[int(2 * place[0])], ("lower", "center", "upper")[int(2 * place[1])]
        legend.set(loc=f"{up} {across}", gid=_INSIDE)
        x, y = _INSET * (1 - 2 * np.array(place))
        legend.set_bbox_to_anchor(place, offset_copy(ax.transAxes, ax.figure.figure, x, y, "points"))
    return True


def _place_notes(ax: Axes, ink: "_Ink") -> None:
    """One that has no free side is left out, since it could not be read."""
    for text in _texts(ax, _NOTE):
        text.set_visible(True)
        for distance, (x, y) in product((5, 9), _DIRECTIONS):
            _anchor(text, text.xy, (x, y), distance)
            if ink.is_free(extent := text.get_window_extent().padded(1), over_bands=True):
                ink.words.append(extent)
                break
        else:
            text.set_visible(False)


def _anchor(text: Annotation, point: tuple[float, float], direction: tuple[float, float], distance: float) -> None:
    x, y = map(int, direction)
    text.xy, text.xyann = point, (distance * x, distance * y)
    text.set(ha=("right", "center", "left")[x + 1], va=("top", "center", "bottom")[y + 1])


def _box_above(ax: Axes, box: Annotation, height: float) -> None:
    """In smaller type if it would take much of the plot's `height`."""
    rows = box.get_text().splitlines()
    box.set(visible=True, ha="left", va="bottom")
    box.xy, box.xyann = (0, 1), (3, _INSET)
    # Worked out at each drawing, so that it also clears a title that is added later.
    box.xycoords = lambda _: Bbox.union([ax.bbox, *(title.get_window_extent() for title in _titles(ax))])
    for size in _font_sizes(ax):
        letters = _letters(ax, ax.bbox.width, size)
        box.set(size=size, text="\n".join(textwrap.fill(row, letters, subsequent_indent="  ") for row in rows))
        if _can_grow(ax) or box.get_window_extent().height < height / 6:
            break
    _grow(ax, box.get_window_extent().height)
    _settle(ax)


def _legend_beneath(ax: Axes, entries: dict[str, Any], title: str | None, height: float) -> None:
    """In as many columns as fit, and in smaller type if it would take much of the plot's `height`."""
    if not entries:
        return
    # From the left of the vertical axis's labels, to have all the width that there is.
    left, bottom = (ax.yaxis.get_tightbbox() or ax.bbox).x0, (ax.xaxis.get_tightbbox() or ax.bbox).y0
    x, y = (np.array([left, bottom]) - ax.bbox.min) / _pixels(ax, 1)
    below = offset_copy(ax.transAxes, ax.figure.figure, x, y - _CLEARANCE, "points")
    place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below, "borderaxespad": 0}
    # Some is spared, since the axes may yet narrow.
    width = 0.95 * (ax.bbox.x1 - left)
    for size in _font_sizes(ax):
        letters = _letters(ax, width, size)
        wrapped = {textwrap.fill(label, max(letters - 4, 10)): handle for label, handle in entries.items()}
        most = min(len(entries), letters // (int(np.median([len(label) for label in entries])) + 2), 4)
        for columns in range(max(most, 1), 0, -1):
            legend = _legend(ax, wrapped, title and textwrap.fill(title, letters), size, ncols=columns, **place)
            if (extent := legend.get_window_extent()).width <= width:
                break
        if extent.width <= width and (_can_grow(ax) or extent.height < height / 4):
            break
    legend.set_gid(_BENEATH)
    _grow(ax, extent.height)
    _settle(ax)


def _legend(ax: Axes, entries: dict[str, Any], title: str | None, size: float, **place: Any) -> Legend:
    style: dict[str, Any] = {"fontsize": size, "title_fontsize": size, "alignment": "left", "edgecolor": "none"}
    style |= {"labelspacing": 0.35, "handlelength": 1.8, "handletextpad": 0.5, "columnspacing": 1.2, "borderpad": 0.2}
    return ax.legend(entries.values(), entries.keys(), title=title or None, **style, **place)


def _entries(ax: Axes) -> dict[str, Any]:
    """One for each label. A label that several colours share, as groups' estimates do, is in black."""
    entries: dict[str, Any] = {}
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        if label in entries and isinstance(handle, Line2D):
            first, handle = entries.pop(label), Line2D([], [])
            handle.update_from(first)
            handle.set_color("#222222")
        entries[label] = handle
    return entries


class _Ink:
    """What is drawn on some axes, in pixels."""

    def __init__(self, ax: Axes) -> None:
        self._ax = ax
        self.words = [text.get_window_extent() for text in ax.texts if text.get_gid() not in (_BOX, _NOTE)]
        self._lines: list[Path] = []
        self._areas: list[Path] = []
        marks = [np.empty((0, 2))]
        for line in ax.lines:
            path = _in_pixels(line.get_path(), line.get_transform())
            if line.get_linestyle() == "None":
                marks.append(np.asarray(path.vertices))
            else:
                self._lines.append(path)
        self._marks = np.vstack(marks)
        for collection in ax.collections:
            paths = [_in_pixels(path, collection.get_transform()) for path in collection.get_paths()]
            (self._lines if isinstance(collection, LineCollection) else self._areas).extend(paths)
        # What lies at the very back is only shading.
        self._areas += [_in_pixels(each.get_path(), each.get_transform()) for each in ax.patches if each.get_zorder()]

    def is_free(self, extent: Bbox, over_bands: bool = False) -> bool:
        return bool(
            self._ax.bbox.count_contains(extent.corners()) == 4
            and not extent.count_overlaps(self.words)
            and not extent.padded(_pixels(self._ax, 2.5)).count_contains(self._marks)
            and not any(path.intersects_bbox(extent, filled=False) for path in self._lines)
            and (over_bands or not any(path.intersects_bbox(extent) for path in self._areas))
        )

    def covered_by(self, legend: Legend) -> bool:
        return not self.is_free(legend.get_window_extent())

    def claim(self, size: Bbox, inset: float) -> tuple[float, float] | None:
        """The first of `_PLACES` that is free for something of this size."""
        for place in _PLACES:
            extent = size.anchored(place, self._ax.bbox.padded(-inset)).padded(_pixels(self._ax, _CLEARANCE))
            if self.is_free(extent):
                self.words.append(extent)
                return place
        return None


def _in_pixels(path: Path, transform: Transform) -> Path:
    with np.errstate(all="ignore"):
        points = transform.transform(path.vertices).reshape(-1, 2)
    return Path(points[~np.isnan(points).any(axis=1)].clip(-1e7, 1e7))


def _settle(ax: Axes) -> None:
    """Give the axes the size that they will be drawn at, with all their words on the figure."""
    # Wrapping a label changes the room, and the room changes the ticks.
    for _ in range(2):
        if _has_engine(ax):
            ax.figure.figure.get_layout_engine().execute(ax.figure.figure)  # type: ignore[union-attr]
        else:
            _shrink(ax)
        if not any([_wrap(ax, text, length) for text, length in _labels(ax)]) and _has_engine(ax):
            break


def _labels(ax: Axes) -> Iterator[tuple[Text, float]]:
    """Each with the length that it may have. It is centred, and may reach a little past the axes' ends."""
    yield ax.xaxis.label, ax.bbox.width + _pixels(ax, 10)
    yield ax.yaxis.label, ax.bbox.height + _pixels(ax, 20)
    yield from ((title, ax.bbox.width) for title in _titles(ax) if title.get_horizontalalignment() == "left")


def _titles(ax: Axes) -> list[Text]:
    return [each for each in ax.get_children() if isinstance(each, Text) and each.get_text() and each not in ax.texts]


def _wrap(ax: Axes, text: Text, length: float) -> bool:
    """In smaller type first, since each further line narrows the plot. Says whether it changed."""
    before, size = text.get_text(), text.get_fontsize()
    if len(before) > _letters(ax, length, size):
        text.set_fontsize(min(float(size), _SMALL_TYPE))
    text.set_text(textwrap.fill(before, _letters(ax, length, text.get_fontsize()), break_long_words=False))
    return (text.get_text(), text.get_fontsize()) != (before, size)


def _shrink(ax: Axes) -> None:
    """Without a layout engine, the axes give way to their words, within the figure and clear of other plots."""
    frame, words, room = (
        ax.bbox.frozen(),
        ax.get_tightbbox() or ax.bbox,
        ax.figure.bbox.padded(-_pixels(ax, _CLEARANCE)),
    )
    least, most = np.array(room.min), np.array(room.max)
    for other in ax.figure.axes:
        for along, across in [(0, 1), (1, 0)]:
            is_in_line = other.bbox.min[across] < frame.max[across] and frame.min[across] < other.bbox.max[across]
            is_before, is_after = other.bbox.max[along] <= frame.min[along], frame.max[along] <= other.bbox.min[along]
            if is_in_line and (is_before or is_after) and (taken := other.get_tightbbox()):
                if is_before:
                    least[along] = max(least[along], taken.max[along] + _pixels(ax, _CLEARANCE))
                else:
                    most[along] = min(most[along], taken.min[along] - _pixels(ax, _CLEARANCE))
    smaller = Bbox([frame.min + (least - words.min).clip(0), frame.max - (words.max - most).clip(0)])
    if min(smaller.size) > _pixels(ax, 20) and np.less(smaller.size, frame.size).any():
        ax.set_position(smaller.transformed(ax.figure.transSubfigure.inverted()))
        # Setting a position takes the axes out of any later tight_layout.
        ax.set_in_layout(True)


def _grow(ax: Axes, pixels: float) -> None:
    if _can_grow(ax):
        figure = ax.figure.figure
        figure.set_figheight(figure.get_figheight() + pixels / figure.dpi)


def _can_grow(ax: Axes) -> bool:
    return ax.figure.get_gid() == OWN_FIGURE


def _has_engine(ax: Axes) -> bool:
    engine = ax.figure.figure.get_layout_engine()
    return isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine) and ax.get_subplotspec() is not None


def _texts(ax: Axes, kind: str) -> list[Annotation]:
    return [text for text in ax.texts if isinstance(text, Annotation) and text.get_gid() == kind]


def _font_sizes(ax: Axes) -> list[float]:
    """In points, from the one that suits these axes down."""
    shares = [0.83, 0.72, 0.62, 0.54] if ax.bbox.width > _pixels(ax, 280) else [0.72, 0.62, 0.54]
    return [share * rcParams["font.size"] for share in shares]


def _letters(ax: Axes, pixels: float, size: Any) -> int:
    return max(int(pixels / _pixels(ax, _LETTER_WIDTH * size)), 12)


def _pixels(ax: Axes, points: float) -> float:
    return points * ax.figure.dpi / 72
