"""One set of answers about a lifetime, which the terminal, the JSON, the report and a notebook all show."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ..data.causes import label_key
from ..data.errors import UsageError
from ..data.reading.units import time_unit
from ..data.threads import exclusively
from ..inference.results.fit import Fit
from ..inference.results.lifetime import FittedLifetime
from ..inference.results.missions import Mission
from .conditions import following, in_use, tested, tested_or_typical
from .contrasts import Acceleration, Versus, accelerations, levels_of, versus
from .fleets import Forecast, ForecastFleet, fleets, forecasts
from .glossary import activation_energy_draws
from .lives import ConditionKind, Enquiry, PopulationAnswers
from .measures import percentile
from .opinions import Classical, SecondOpinion
from .populations import Population, chosen_lifetime, sampled
from .questions import Questions
from .repair_answers import SystemForecast, about_repairs, by_system, repairs_versus
from .repair_fleets import repair_fleets
from .spreads import Spread


@dataclass(frozen=True)
class Answers:
    fit: Fit
    lifetime: FittedLifetime
    enquiry: Enquiry
    populations: list[PopulationAnswers] = field(default_factory=list)
    """Under the conditions asked for or, without any, under those tested."""
    with_all_causes: list[PopulationAnswers] = field(default_factory=list)
    """The same, where those are without some cause."""
    tested: list[PopulationAnswers] = field(default_factory=list)
    """B10 life under the conditions tested, where others were asked for."""
    fleets: list[ForecastFleet] = field(default_factory=list)
    forecasts: list[Forecast] = field(default_factory=list)
    versus: list[Versus] = field(default_factory=list)
    accelerations: list[Acceleration] = field(default_factory=list)
    activation_energies: dict[str | None, Spread] = field(default_factory=dict)
    no_lives: str = ""
    """Why there are no populations, as for some models written by hand."""
    systems: list[SystemForecast] = field(default_factory=list)

    @property
    def questions(self) -> Questions:
        return self.enquiry.questions

    @property
    def is_flexible(self) -> bool:
        return _is_flexible(self.lifetime)


def answer_each(fit: Fit, questions: Questions) -> list[Answers]:
    """For each of the fit's lifetimes."""
    if questions.needs_a_lifetime and not fit.lifetimes:
        raise UsageError("The model has no lifetime, so questions about life do not apply. Leave them out.")
    return [answer(fit, questions, name) for name in fit.lifetimes]


@exclusively()
def answer(fit: Fit, questions: Questions, name: str | None = None) -> Answers:
    lifetime = chosen_lifetime(fit, name)
    questions.check_against(lifetime.data, lifetime.regression is not None)
    enquiry = Enquiry(
        questions,
        lifetime.data,
        time_unit(lifetime.data) if questions.time_unit is None else questions.time_unit,
        fit.seed,
        any(each.kind == "misfit" and each.about in ((), (lifetime.name,)) for each in fit.findings),
        SecondOpinion(fit, lifetime, questions.flexible and not _is_flexible(lifetime)),
        Classical(fit, questions.mle),
        lifetime.accumulates,
    )
    if lifetime.data.repaired:
        return _of_repairs(fit, lifetime, enquiry)
    asked = [] if questions.at is None else in_use(fit, name, _for_each_level(lifetime, questions))
    if questions.along is not None:
        asked = [following(fit, Mission.of(questions.along, questions.repeat))]
    try:
        conditions = asked or tested_or_typical(fit, name)
    except UsageError as error:
        # A model written by hand may have no one lifetime, and its parameters are still worth showing.
        if replace(questions, forecast=()).needs_a_lifetime:
            raise
        conditions, no_lives = [], str(error)
    else:
        no_lives = ""
    populations = [(each, _kind(each, bool(asked))) for each in sampled(conditions)]
    as_now = replace(enquiry, questions=replace(questions, without=(), plan=None, replace=None, losses=()))
    own = fit if len(fit.lifetimes) == 1 or not questions.forecast else fit.under(lifetime.name)
    counted = fleets(own, conditions, enquiry) if questions.forecast else []
    return Answers(
        fit,
        lifetime,
        enquiry,
        [enquiry.about(*each) for each in populations],
        [as_now.about(*each) for each in populations if questions.without],
        _as_tested(fit, name, asked, enquiry) if asked and not questions.without else [],
        counted,
        [found for fleet in counted for found in forecasts(fleet, enquiry)],
        versus(fit, lifetime, asked, enquiry) if questions.versus else [],
        [] if questions.without else accelerations(fit, lifetime, asked, questions.prob),
        {cause: Spread.of(x, questions.prob) for cause, x in activation_energy_draws(fit, lifetime).items()},
        no_lives,
    )


def _of_repairs(fit: Fit, lifetime: FittedLifetime, enquiry: Enquiry) -> Answers:
    questions, groups = enquiry.questions, repair_fleets(fit, enquiry.questions.at)
    new = [each.population for each in groups if each.population is not None]
    counted = fleets(fit, new, enquiry) if questions.forecast else []
    return Answers(
        fit,
        lifetime,
        enquiry,
        [about_repairs(fit, lifetime, each, enquiry) for each in groups if each.population or not new],
        fleets=counted,
        forecasts=[found for fleet in counted for found in forecasts(fleet, enquiry)],
        versus=repairs_versus(fit, lifetime, enquiry) if questions.versus else [],
        systems=by_system(fit, enquiry),
    )


def _as_tested(fit: Fit, name: str | None, asked: list[Population], enquiry: Enquiry) -> list[PopulationAnswers]:
    try:
        others = [each for each in tested(fit, name) if each.name not in {use.name for use in asked}]
    except UsageError:
        return []
    plain = Questions(prob=enquiry.questions.prob)
    return [replace(enquiry, questions=plain).about(each, "tested", [percentile(10)]) for each in sampled(others)]


def _is_flexible(lifetime: FittedLifetime) -> bool:
    return all(part.is_spline for part in lifetime.family.simple_parts())


def _for_each_level(lifetime: FittedLifetime, questions: Questions) -> Any:
    """The conditions of use, for each value of the column that is compared if they do not name it."""
    if not questions.versus or label_key(questions.versus) in map(label_key, map(str, questions.at)):
        return questions.at
    given = dict(questions.at.items())
    uses = pd.DataFrame(given if any(pd.api.types.is_list_like(each) for each in given.values()) else [given])
    return uses.merge(pd.DataFrame(levels_of(lifetime, questions.versus)[1]), how="cross")


def _kind(population: Population, is_asked: bool) -> ConditionKind:
    if is_asked:
        return "asked"
    if not population.name:
        return "all"
    return "typical" if population.is_typical else "tested"
