"""The report's plots, as inline images with captions."""

from base64 import b64encode
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from math import ceil
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.errors import LifezooError, UsageError, collecting_warnings
from ..data.threads import quietly
from ..inference.results.conditions import GivenConditions
from ..inference.results.curves import KnownCurves
from ..inference.results.fit import Fit
from ..inference.results.residuals import at_equivalent_ages
from ..losses.tables import marginals
from .answers import Answers
from .curve_plots import cumulative_incidence, hazard, survival
from .drawing import GREY, LARGEST_DRAWN, add_time_unit, move_legend_beneath, own_axes
from .lot_plot import draw_lots, levels_by_column
from .posterior_plots import draw_prior_posterior, prior_draws
from .predictive import predictive_check
from .probability_plot import probability
from .repair_plots import mcf
from .residual_plots import pit, residuals
from .returns_plot import forecast_through, returns
from .settings import numeric_columns, settings
from .stress_plot import life_stress

_MISSION = "Survival along the profile"
_MOST_PRIORS = 12
_MOST_COLUMNS = 5
_USUAL_PERIODS, _MOST_PERIODS = 12, 120
_MANY_ROWS = 100_000
# Text stays text, so that the browser finds a font for any script. The salt keeps the file repeatable.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "lifezoo"}
_WIDE, _SMALL = (7.5, 4.3), (3.9, 2.6)

Plots = dict[str, tuple[str, Callable[..., Axes]]]
"""By title: the caption, and what draws it on `ax`."""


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


def main_picture(answers: Answers) -> Picture:
    """The one that shows what was asked."""
    return next((each for each in _drawn(answers) if each.source), Picture("", ""))


def lifetime_pictures(answers: Answers) -> list[Picture]:
    """The main one first. A reason for leaving some out is given once."""
    found = list({each.source or each.caption: each for each in reversed(list(_drawn(answers)))}.values())[::-1]
    main = next((each for each in found if each.source), Picture("", ""))
    return [main, *(each for each in found if each is not main)]


def _drawn(answers: Answers) -> Iterator[Picture]:
    """Those that bear most on the questions first."""
    questions, data, unit = answers.questions, answers.lifetime.data, answers.enquiry.unit
    if data.repaired:
        yield from (picture(title, *plot, unit) for title, plot in _repair_plots(answers).items())
        return
    curves, by_condition = _curves(answers), _regression_plots(answers)
    plots = _forecast_plots(answers) | by_condition | curves | _checks(answers)
    wanted = {
        "Forecast": bool(questions.forecast),
        "Warranty returns": bool(questions.forecast) or not questions.asks_for_figures,
        **{title: title.endswith(f" {each.column}") for each in answers.versus for title in by_condition},
    }
    if questions.along is not None:
        plots = _mission_plots(answers) | plots
        wanted[_MISSION] = True
    leading = [title for title, is_wanted in wanted.items() if is_wanted]
    leading += ["Survival"] * bool(questions.survival and not by_condition) + ["Hazard"] * bool(questions.hazard)
    leading += [
        *by_condition,
        *["Hazard"] * bool(questions.replace),
        "Probability plot" if data.failures else "Survival",
    ]
    for title in (each for each in dict.fromkeys([*leading, *plots]) if each in plots):
        yield picture(title, *plots[title], unit)


def _curves(answers: Answers) -> Plots:
    fit, questions, lifetime = answers.fit, answers.questions, answers.lifetime
    life, at = lifetime.family, _conditions_shown(answers)
    own = " The steps or points are the data's own estimate, which assumes no model." * bool(lifetime.data.failures)
    if lifetime.data.has("truncated"):
        own = " The data's own estimate is left out: Kaplan-Meier's and Turnbull's do not allow for right truncation."
    if lifetime.accumulates:
        alone = " Each unit is drawn at the age that would give its wear under those conditions alone."
        own = own + alone if at_equivalent_ages(answers.fit, lifetime) else ""
    if len(life.labels) > 1 and life.labels_compete and lifetime.regression is None:
        own += " A failure mode alone is what would be left if the others were designed out and are independent of it."
    shared: dict[str, Any] = {"prob": questions.prob, "hpd": questions.hpd, "lifetime": lifetime.name}
    asked = [each for group in answers.populations for each in group.answers if each.measure.kind == "life"]
    lives = [each.spread.estimate for each in asked if each.measure.is_asked or each.measure.name == "B10 life"]
    reach = [age for age in [*lives, *questions.survival] if 0 < age < LARGEST_DRAWN]
    plots: Plots = {
        "Probability plot": (
            "The share of units that have failed by each age, on scales that magnify the early failures." + own,
            _with_second_opinion(answers, partial(probability, reach=reach, at=at), shared),
        ),
        "Survival": (
            "The chance that a unit is still running at each age.",
            _with_second_opinion(answers, partial(survival, reach=questions.survival, at=at), shared),
        ),
        "Hazard": (
            "The failure rate among the units that are still running. Where it rises, they are wearing out.",
            _with_second_opinion(answers, partial(hazard, reach=questions.hazard, at=at), shared),
        ),
    }
    if len(life.labels) > 1 and not life.labels_given and not lifetime.differs_by_row:
        caption = "The share of all units that each cause or component claims by each age."
        plots["Cumulative incidence"] = caption, partial(cumulative_incidence, fit, **shared)
    return plots


def _mission_plots(answers: Answers) -> Plots:
    questions, values = answers.questions, answers.populations[0].population.values
    caption = "The chance that a unit which follows the profile is still running at each age."
    shared: dict[str, Any] = {"prob": questions.prob, "hpd": questions.hpd, "reach": questions.survival}
    return {_MISSION: (caption, partial(survival, KnownCurves(values), **shared))}


def _repair_plots(answers: Answers) -> Plots:
    fit, questions = answers.fit, answers.questions
    shared: dict[str, Any] = {"prob": questions.prob, "hpd": questions.hpd, "at": questions.at}
    return (
        _forecast_plots(answers)
        | {
            "Mean number of repairs": (
                "The steps are the data's own count, with no model. A curve that bends upward is getting worse.",
                partial(mcf, fit, reach=questions.mcf, **shared),
            ),
            "Rate of repairs": (
                "Its reciprocal is the MTBF at that age.",
                partial(hazard, fit, reach=questions.hazard, **shared),
            ),
        }
        | {title: plot for title, plot in _checks(answers).items() if title == "Predictive check"}
    )


def _conditions_shown(answers: Answers) -> GivenConditions:
    """Those asked for or, where too many were tested, the typical ones."""
    chosen = [each.population.at for each in answers.populations if each.kind in ("asked", "typical")]
    return pd.DataFrame(chosen).drop_duplicates() if chosen and all(chosen) else answers.questions.at


def _with_second_opinion(answers: Answers, plot: partial[Axes], shared: dict[str, Any]) -> Callable[..., Axes]:
    """Only on a plot of one curve, which has room for it."""
    shown = any(each.flexible for group in answers.populations for each in group.answers)
    is_one_curve = not answers.lifetime.differs_by_row and len(answers.lifetime.family.labels) < 2

    def draw(ax: Axes) -> Axes:
        if not (shown and is_one_curve and (second := answers.enquiry.second.fit)):
            return plot(answers.fit, ax=ax, **shared)
        plot(answers.fit, ax=ax, label=str(answers.lifetime.family), **shared)
        no_box = {"curves_only": True} if plot.func is probability else {}
        return plot(second, ax=ax, label="flexible model", color=GREY, **shared | no_box | {"lifetime": None})

    return draw


def _forecast_plots(answers: Answers) -> Plots:
    fit, questions, table = answers.fit, answers.questions, answers.lifetime.data.warranty
    shared: dict[str, Any] = {"prob": questions.prob, "hpd": questions.hpd}
    if table is not None and len(fit.lifetimes) == 1 and questions.at is None and not questions.without:
        caption = "The returns so far, and those forecast "
        caption += "with the new shipments" if questions.shipments is not None else "with no further shipments"
        caption += f", under a warranty of {table.length} periods." if table.length else ", and no end to the warranty."
        periods = ceil(max(questions.forecast, default=0)) or min(len(table.periods), _USUAL_PERIODS)
        if periods <= _MOST_PERIODS:
            return {
                "Warranty returns": (caption, partial(returns, fit, periods, shipments=questions.shipments, **shared))
            }
    if not answers.fleets or not max(questions.forecast):
        return {}
    fleet, events = answers.fleets[-1], "repairs" if answers.lifetime.data.repaired else "failures"
    caption = f"The {events} from now on among {answers.forecasts[-1].of}."
    ahead = np.array(questions.forecast)
    draw = partial(forecast_through, fleet.source, ahead, is_filled=True, shipments=fleet.shipments, **shared)
    return {"Forecast": (caption, draw)}


def _regression_plots(answers: Answers) -> Plots:
    """Life against each of the first few stresses, groups and categories."""
    fit, questions, regression = answers.fit, answers.questions, answers.lifetime.regression
    if regression is None:
        return {}
    at, plots = None if questions.at is None else _conditions_shown(answers), Plots()
    for stress in numeric_columns(regression)[:_MOST_COLUMNS]:
        caption = "A number beside a mark counts its units. A unit that is still running will last beyond its mark."
        draw = partial(life_stress, fit, stress, at=at, prob=questions.prob, hpd=questions.hpd)
        plots[f"Life against {stress}"] = caption, draw
    use = {} if at is None else settings(regression, at)[0]
    for group in list(levels_by_column(regression))[:_MOST_COLUMNS]:
        caption = "All are compared under the same conditions."
        if group in regression.groups:
            caption += f" A new {group} has the uncertainty of the fit, and the scatter from one to the next as well."
        held, failed = {name: value for name, value in use.items() if name != group}, next(iter(questions.life), 10)
        draw = partial(draw_lots, fit, group, held, failed / 100, questions.prob, None, hpd=questions.hpd)
        plots[f"Life by {group}"] = caption, draw
    return plots


def _checks(answers: Answers) -> Plots:
    fit, lifetime, plots = answers.fit, answers.lifetime, Plots()
    if not lifetime.data.units:
        return plots
    if lifetime.regression is not None or lifetime.data.has("truncated"):
        shared: dict[str, Any] = {"prob": answers.questions.prob, "lifetime": lifetime.name}
        plots["Residuals"] = (
            "Each unit's age is turned into the hazard that the fit gives it by then, so that units under all "
            "conditions can be pooled. A bend away from the line points to the wrong family or the wrong formula.",
            partial(residuals, fit, **shared),
        )
        plots["Early and late failures"] = (
            "Where the line is above the band, more units failed early than the fit expects; below it, fewer. "
            "Censored units are filled in from the fit, so with heavy censoring the check is lenient.",
            partial(pit, fit, **shared),
        )
    if not lifetime.data.has("truncated"):
        replicates = 50 if len(lifetime.data) < _MANY_ROWS else 20
        plots["Predictive check"] = (
            "Each thin line is a data set simulated from the fit, and censored as the real one was. If the model "
            "suits the data, the thick line looks like one of them. This says nothing of ages beyond the data.",
            partial(predictive_check, fit, replicates=replicates, lifetime=lifetime.name),
        )
    return plots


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
