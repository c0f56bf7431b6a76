"""The report's plots, as inline images with captions."""

import warnings
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from io import BytesIO

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.errors import LifezooWarning, UsageError
from ..inference.results.fit import Fit
from ..losses.tables import marginals
from . import curve_plots
from .drawing import legend, plain
from .populations import is_separate, whole
from .posterior_plots import draw_prior_posterior, prior_draws
from .predictive import Check, draw_checks

_MOST_PRIORS = 12
# Text stays text, so that the browser finds a font for any script. The salt keeps the file repeatable.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "lifezoo"}
_WIDE, _SMALL = (7.5, 4.3), (3.9, 2.6)


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    source: str = ""
    """A data URL. Empty if the plot does not apply, and then the caption says why."""


def picture(
    title: str,
    caption: str,
    draw: Callable[..., Axes],
    unit: str | None = None,
    size: tuple[float, float] = _WIDE,
) -> Picture:
    """A bare Figure needs no backend, and the user's own style is back in place afterwards."""
    image = BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LifezooWarning)
        figure = Figure(size, layout="constrained")
        try:
            ax = draw(ax=figure.subplots())
        except UsageError as error:
            return Picture(title, f"Not drawn. {error}")
        if unit:
            ax.set_xlabel(plain(f"{ax.get_xlabel()} ({unit})"))
        if size == _WIDE and (drawn := ax.get_legend()):
            # Beneath the plot, where it hides nothing.
            longest = max(len(text.get_text()) for text in drawn.get_texts())
            place = {"loc": "upper left", "bbox_to_anchor": (0, -0.17), "borderaxespad": 0}
            legend(ax, drawn.get_title().get_text() or None, ncols=max(1, 100 // (longest + 8)), **place)
        figure.savefig(image, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    notes = dict.fromkeys(str(each.message) for each in caught if each.category is LifezooWarning)
    source = "data:image/svg+xml;base64," + b64encode(image.getvalue()).decode()
    return Picture(title, " ".join([caption, *notes]), source)


def curve_pictures(fit: Fit, lifetime: str, prob: float, unit: str | None) -> list[Picture]:
    try:
        everyone = whole(fit, lifetime)
    except UsageError as error:
        return [Picture("Curves", f"Not drawn. {error}")]
    life = everyone.values.life
    causes = ""
    if len(life.labels) > 1 and life.labels_compete:
        causes = " A cause alone is what would be left if the others were designed out and are independent of it."
    plots: list[tuple[str, str, Callable[..., Axes]]] = [
        (
            "Survival",
            "The chance that a unit is still running at each age. The data's own estimate assumes no model." + causes,
            curve_plots.survival,
        ),
        (
            "Hazard",
            "The failure rate among the units that are still running. Where it rises, they are wearing out.",
            curve_plots.hazard,
        ),
        (
            "Weibull probability plot",
            "A single Weibull is a straight line here. The scales magnify the early failures.",
            curve_plots.weibull_probability,
        ),
    ]
    if len(life.labels) > 1 and not is_separate(everyone):
        caption = "The share of all units that each cause or component claims by each age."
        plots.append(("Cumulative incidence", caption, curve_plots.cumulative_incidence))
    found = [
        picture(title, caption, partial(plot, fit, prob=prob, lifetime=lifetime), unit)
        for title, caption, plot in plots
    ]
    if not any(each.source for each in found):
        return [Picture("Curves", found[0].caption)]
    return found


def check_picture(found: list[Check], unit: str | None) -> Picture:
    caption = (
        "Each thin line is a data set simulated from the fit, and censored as the real one was. If the model "
        "suits the data, the thick line looks like one of them. This says nothing of ages beyond the data."
    )
    return picture("Predictive check", caption, partial(draw_checks, found), unit)


def prior_pictures(fit: Fit, names: list[str]) -> tuple[list[Picture], list[str]]:
    """A picture for each scalar of the free variables among `names`, and why any is missing."""
    pictures: list[Picture] = []
    notes = []
    free = [name for name in names if name in fit.priors]
    for name in free:
        if len(pictures) >= _MOST_PRIORS:
            notes.append(f"For {name} and later parameters, use lz.plots.prior_posterior.")
            break
        try:
            priors = prior_draws(fit, name)
        except UsageError as error:
            notes.append(f"Not drawn. {error}")
            continue
        posteriors = marginals(fit.idata["posterior"][name])
        for label, posterior in posteriors.items():
            pair = {label: (priors[label], posterior.values)}  # type: ignore[attr-defined]
            pictures.append(picture(label, "", partial(draw_prior_posterior, pair, label), size=_SMALL))
    return pictures, list(dict.fromkeys(notes))
