"""A maintenance planner's answers: is it getting worse, the MTBF now, repairs to come, and when to overhaul."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.causes import label_text
from ..data.errors import collecting_warnings
from ..inference.results.decisions import Decisions
from ..inference.results.fit import Fit
from ..inference.results.lifetime import FittedLifetime
from ..inference.results.values import LARGEST_ARRAY, Values
from ..models.families import Exponential, Gompertz
from .conditions import under
from .contrasts import Versus, in_pairs, level_name, levels_of
from .lives import Answer, Enquiry, PopulationAnswers, under_each_loss
from .measures import Measure
from .numbers import number, with_unit
from .populations import Population
from .repair_fleets import RepairFleet
from .settings import typical_setting
from .spreads import Spread

_RISES = "This model takes the rate of repairs to rise, so it cannot say whether it does."


@dataclass(frozen=True)
class SystemForecast:
    system: str
    horizon: float
    mean: float
    spread: Spread


def about_repairs(fit: Fit, lifetime: FittedLifetime, fleet: RepairFleet, enquiry: Enquiry) -> PopulationAnswers:
    questions, oldest = enquiry.questions, fleet.oldest_age or enquiry.data.oldest_age
    now = None if fleet.data is not None and fleet.data.lower[fleet.data.rows("in service")].any() else oldest
    first = Values(fit.life_at(lifetime, np.arange(1)), {}, fit.failure)
    assumed = _assumed_trend(lifetime) if enquiry.data.failures else "With no repairs yet, the data cannot say."
    measures = [each for each in _measures(enquiry, now, oldest) if each.kind != "trend" or assumed in ("", _RISES)]
    found = PopulationAnswers(
        fleet.population or Population(fleet.name, first, None),
        "asked" if fleet.population else "tested" if fleet.name else "all",
        [_answer(each, fleet, enquiry, oldest) for each in measures],
        worsening=assumed or float(np.mean(fleet.source.trend(now).values > 1)),
    )
    if not questions.replace:
        return found
    with collecting_warnings():
        best = fleet.source.overhaul_age(*questions.replace)
        is_beyond = isinstance(best.age, str) or best.age > oldest
        other = enquiry.second.fit if is_beyond or enquiry.is_doubted else None
        second = None if other is None else fleet.in_fit(other).overhaul_age(*questions.replace)
    return replace(found, overhaul=best, flexible_overhaul=second, replaces_beyond_data=is_beyond)


def _assumed_trend(lifetime: FittedLifetime) -> str:
    life: Any = lifetime.family
    if isinstance(life.life, Exponential) or lifetime.fixed_restoration == 1:
        return (
            "This model takes the rate of repairs to settle at a constant, so it cannot say whether things get worse."
        )
    return _RISES if isinstance(life.life, Gompertz) else ""


def _measures(enquiry: Enquiry, now: float | None, oldest: float) -> list[Measure]:
    def age(time: float) -> str:
        return with_unit(number(time, 9 if time != oldest else 4), enquiry.unit)

    def by(time: float, is_asked: bool) -> Measure:
        meaning = "the mean for a system, from new"
        return Measure("mcf", "mcf", f"Repairs by {age(time)}", meaning, lambda s: s.mcf(time), is_asked, time)

    def rate(time: float) -> Measure:
        name = f"Rate of repairs at {age(time)}"
        return Measure("hazard", "hazard", name, "for one system", lambda s: 1 / s.mtbf(time), True, time)

    questions, when = enquiry.questions, "now" if now is None else f"at {age(now)}"
    return [
        *(by(time, True) for time in questions.mcf),
        *map(rate, questions.hazard),
        Measure("mtbf", "mtbf", f"MTBF {when}", "mean time between one system's failures", lambda s: s.mtbf(now)),
        Measure("trend", "trend", f"Trend {when}, β", "above 1, repairs come ever more often", lambda s: s.trend(now)),
        *([] if questions.mcf else [by(oldest, False)]),
    ]


def _answer(measure: Measure, fleet: RepairFleet, enquiry: Enquiry, oldest: float) -> Answer:
    questions, draws = enquiry.questions, measure.of(fleet.source)
    found = Answer(measure, Spread.of(draws, questions.prob, measure.is_risk))
    if fleet.failure:
        return found
    if not enquiry.data.failures:
        return replace(found, spread=found.spread.only_the_bound(), is_only_a_bound=True)
    if measure.is_asked or measure.kind == "mtbf":
        found = replace(found, by_loss=under_each_loss(draws, questions))
    is_beyond = (measure.age or 0) > oldest or (measure.kind == "mcf" and enquiry.data.entry.min() > 0)
    if (is_beyond or enquiry.is_doubted) and (second := enquiry.second.fit) is not None:
        found = replace(found, flexible=Spread.of(measure.of(fleet.in_fit(second)), questions.prob, measure.is_risk))
    return replace(found, is_extrapolated=bool(is_beyond))


def by_system(fit: Fit, enquiry: Enquiry) -> list[SystemForecast]:
    """For the longest horizon, the neediest first. Nothing if there is one system, or too many to hold."""
    horizons, draws = list(enquiry.questions.forecast), fit.idata["sample_stats"].sizes
    systems = int(enquiry.data.rows("in service").sum())
    if systems < 2 or not 0 < systems * len(horizons) * draws["chain"] * draws["draw"] <= LARGEST_ARRAY:
        return []
    with collecting_warnings():
        counts = fit.forecast(horizons, by_system=True).isel(horizon=-1)
    found = [
        SystemForecast(label_text(name), horizons[-1], float(x.mean()), Spread.of(x, enquiry.questions.prob, True))
        for name, x in zip(counts["system"].values, np.concatenate(counts.values).T, strict=True)
    ]
    return sorted(found, key=lambda each: -each.mean)


def repairs_versus(fit: Fit, lifetime: FittedLifetime, enquiry: Enquiry) -> list[Versus]:
    """The ratio of the mean times between failures up to the oldest age, under typical other conditions."""
    column, levels = levels_of(lifetime, str(enquiry.questions.versus))
    held, age = {k: v for k, v in typical_setting(lifetime).items() if k != column}, enquiry.data.oldest_age
    name = f"MTBF over the first {with_unit(number(age, 4), enquiry.unit)}"
    measure = Measure("mtbf", "cumulative_mtbf", name, "", lambda source: age / source.mcf(age))
    sources = {
        level_name(each[column]): Decisions(under(fit, lifetime, held | each).values, fit.seed) for each in levels
    }
    mtbf = {level: measure.of(source).values.ravel() for level, source in sources.items()}
    return [
        Versus(
            column,
            a,
            b,
            held,
            measure,
            Spread.of(mtbf[a] / mtbf[b], enquiry.questions.prob),
            float(np.mean(mtbf[a] > mtbf[b])),
            None,
        )
        for a, b in in_pairs(mtbf)
    ]
