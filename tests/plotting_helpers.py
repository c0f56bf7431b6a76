"""Shared by the tests of plots."""

from itertools import combinations

import numpy as np
import pymc as pm
from fitting_helpers import quiet_fit

import lifezoo as lz


def fixed(life, data):
    with pm.Model() as model:
        lz.observe("life", life, data)
    return quiet_fit(model, draws=20)


def lines(ax, label):
    return [line.get_data() for line in ax.lines if line.get_label().startswith(label)]


def line(ax, label):
    [(x, y)] = lines(ax, label)
    return np.asarray(x), np.asarray(y)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def band_at(ax, x, index=0):
    outline = ax.collections[index].get_paths()[0].vertices
    return np.unique(outline[outline[:, 0] == x, 1])


def box(ax):
    return "".join(text.get_text() for text in ax.texts if text.get_bbox_patch()).replace("\N{NO-BREAK SPACE}", " ")


def drawn_pixels(ax):
    """The marks, and points close together along every line, within the axes."""
    found = [np.empty((0, 2))]
    for each in ax.lines:
        points = each.get_transform().transform(each.get_path().vertices).reshape(-1, 2)
        points = points[np.isfinite(points).all(axis=1)]
        if each.get_linestyle() != "None":
            points = np.linspace(points[:-1], points[1:], 300).reshape(-1, 2)
        found.append(points)
    points = np.vstack(found)
    return points[np.all((points >= ax.bbox.min) & (points <= ax.bbox.max), axis=1)]


def layout_faults(ax):
    """Words that are cut off, that run into each other, or that lie on something drawn."""
    ax.figure.draw_without_rendering()
    words = [ax.get_legend(), ax.xaxis.label, ax.yaxis.label, *(text for text in ax.texts if text.get_visible())]
    words += [label for label in ax.get_xticklabels() + ax.get_yticklabels() if label.get_text()]
    extents = {word: word.get_window_extent() for word in words if word is not None}
    page, pixels = ax.figure.bbox.padded(0.5), drawn_pixels(ax)
    faults = [f"{word} is cut off" for word, extent in extents.items() if page.count_contains(extent.corners()) < 4]
    faults += [f"{word} is on a line" for word, extent in extents.items() if extent.count_contains(pixels)]
    return faults + [f"{a} meets {b}" for a, b in combinations(extents, 2) if extents[a].overlaps(extents[b])]
