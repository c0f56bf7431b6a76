"""Shared by the tests of plots."""

import numpy as np
import pymc as pm

import lifezoo as lz


def fixed(life, data):
    with pm.Model() as model:
        lz.observe("life", life, data)
    return lz.fit(model, seed=1, draws=20)


def lines(ax, label):
    return [line.get_data() for line in ax.lines if line.get_label().startswith(label)]


def line(ax, label):
    [(x, y)] = lines(ax, label)
    return np.asarray(x), np.asarray(y)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
