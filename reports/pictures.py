"""The report's plots, as inline images with captions."""

from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from io import BytesIO

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.errors import LifezooError, UsageError, collecting_warnings
from ..data.threads import quietly
from ..data.warranty import Warranty
from ..inference.results.conditions import GivenConditions
from ..inference.results.fit import Fit
from ..losses.tables import marginals
from ..models.parameters.regression import Regression
from . import curve_plots
from .conditions import by_condition
from .drawing import add_time_unit, move_legend_beneath, own_axes
from .lot_plot import draw_lots, levels_by_column
from .posterior_plots import draw_prior_posterior, prior_draws
from .predictive import Check, draw_checks
from .probability_plot import weibull_probability
from .residual_plots import pit, residuals
from .returns_plot import returns
from .settings import numeric_columns, settings
from .stress_plot import life_stress

_MOST_PRIORS = 12
_MOST_COLUMNS = 5
_MOST_PERIODS = 12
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
    # Matplotlib remarks on glyphs that its own fonts lack, and the browser will use others.
    with quietly(), matplotlib.style.context(["default", _STYLE]), collecting_warnings() as notes:
        figure = Figure(size)
        try:
            ax = draw(ax=own_axes(figure))
        except LifezooError as error:
            return Picture(title, f"Not drawn. {error}")
        if unit:
            add_time_unit(ax, unit)
        if size == _WIDE:
            move_legend_beneath(ax)
        figure.savefig(image, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    source = "data:image/svg+xml;base64," + b64encode(image.getvalue()).decode()
    return Picture(title, " ".join([caption, *notes]), source)


def curve_pictures(fit: Fit, lifetime: str, at: GivenConditions, prob: float, unit: str | None) -> list[Picture]:
    try:
        conditions = by_condition(fit, lifetime, at)
    except UsageError as error:
        return [Picture("Curves", f"Not drawn. {error}")]
    life, own = conditions[0].values.life, " The data's own estimate assumes no model."
    if fit.lifetimes[lifetime].data.has("truncated"):
        own = " The data's own estimate is left out: Kaplan-Meier's and Turnbull's do not allow for right truncation."
    elif all(each.data is None for each in conditions):
        own = " The data are left out: their conditions are too many to draw."
    causes = ""
    if len(life.labels) > 1 and life.labels_compete and len(conditions) == 1:
        causes = " A cause alone is what would be left if the others were designed out and are independent of it."
    plots: list[tuple[str, str, Callable[..., Axes]]] = [
        (
            "Survival",
            "The chance that a unit is still running at each age." + own + causes,
            partial(curve_plots.survival, at=at),
        ),
        (
            "Hazard",
            "The failure rate among the units that are still running. Where it rises, they are wearing out.",
            partial(curve_plots.hazard, at=at),
        ),
        (
            "Weibull probability plot",
            "A single Weibull is a straight line here. The scales magnify the early failures.",
            partial(weibull_probability, at=at),
        ),
    ]
    if len(life.labels) > 1 and not conditions[0].values.life.labels_given and len(conditions) == 1 and at is None:
        caption = "The share of all units that each cause or component claims by each age."
        plots.append(("Cumulative incidence", caption, curve_plots.cumulative_incidence))
    found = [
        picture(title, caption, partial(plot, fit, prob=prob, lifetime=lifetime), unit)
        for title, caption, plot in plots
    ]
    if not any(each.source for each in found):
        return [Picture("Curves", found[0].caption)]
    return found


def regression_pictures(
    fit: Fit, regression: Regression, at: GivenConditions, prob: float, unit: str | None
) -> list[Picture]:
    """Life against each of the first few stresses, groups and categories."""
    stresses, groups = numeric_columns(regression), list(levels_by_column(regression))
    found = []
    for stress in stresses[:_MOST_COLUMNS]:
        caption = "A number beside a mark counts its units. A unit that is still running will fail above its mark."
        draw = partial(life_stress, fit, stress, at=at, prob=prob)
        found.append(picture(f"Life against {stress}", caption, draw, unit))
    use = {} if at is None else settings(regression, at)[0]
    for group in groups[:_MOST_COLUMNS]:
        caption = "All are compared under the same conditions."
        if group in regression.groups:
            caption += f" A new {group} has the uncertainty of the fit, and the scatter from one to the next as well."
        held = {name: value for name, value in use.items() if name != group}
        draw = partial(draw_lots, fit, group, held, 0.1, prob, None)
        found.append(picture(f"Life by {group}", caption, draw, unit))
    if left_out := stresses[_MOST_COLUMNS:] + groups[_MOST_COLUMNS:]:
        caption = f"For {', '.join(left_out)}, use lz.plots.life_stress or lz.plots.lots."
        found.append(Picture("Other columns", caption))
    return found


def residual_pictures(fit: Fit, lifetime: str, prob: float) -> list[Picture]:
    plots: list[tuple[str, str, Callable[..., Axes]]] = [
        (
            "Residuals",
            "Each unit's age is turned into the hazard that the fit gives it by then, so that units under all "
            "conditions can be pooled. A bend away from the line points to the wrong family or the wrong formula.",
            residuals,
        ),
        (
            "PIT check",
            "Where the line is above the band, more units failed early than the fit expects; below it, fewer. "
            "Censored units are filled in from the fit, so with heavy censoring the check is lenient.",
            pit,
        ),
    ]
    return [picture(title, text, partial(plot, fit, prob=prob, lifetime=lifetime)) for title, text, plot in plots]


def returns_picture(fit: Fit, warranty: Warranty, prob: float) -> Picture:
    convention = "exactly k" if warranty.exact else "between k - 1 and k"
    end = f"a warranty of {warranty.length} periods" if warranty.length else "no end to the warranty"
    caption = (
        f"The forecast has no further shipments, and {end}. A return in the k-th period after "
        f"shipping is taken to have failed at an age of {convention}."
    )
    periods = min(len(warranty.periods), _MOST_PERIODS)
    return picture("Warranty returns", caption, partial(returns, fit, periods, prob=prob))


def check_picture(found: list[Check], failure: str, unit: str | None) -> Picture:
    caption = (
        "Each thin line is a data set simulated from the fit, and censored as the real one was. If the model "
        "suits the data, the thick line looks like one of them. This says nothing of ages beyond the data."
    )
    return picture("Predictive check", caption, partial(draw_checks, found, failure), unit)


def prior_pictures(fit: Fit, names: list[str]) -> tuple[list[Picture], list[str]]:
    """A picture for each scalar of the free variables among `names`, and why any is missing."""
    pictures: list[Picture] = []
    notes = []
    # A formula's coefficients have their priors listed one by one.
    with_priors = {label.partition("[")[0] for label in fit.priors} | set(fit.priors)
    regressions = [each.regression for each in fit.lifetimes.values() if each.regression is not None]
    predictors = [predictor for each in regressions for predictor in each.predictors.values()]
    effects = {predictor.effect_name(group) for predictor in predictors for group in predictor.design.groups}
    free = [name for name in names if name in with_priors - effects]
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
            pictures.append(picture(label, "", partial(draw_prior_posterior, pair, label, fit.failure), size=_SMALL))
    return pictures, list(dict.fromkeys(notes))
