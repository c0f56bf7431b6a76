"""What the command line is asked of a fit: lives, survival, forecasts and a test plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..data.errors import FitError, UsageError
from ..data.lifedata import LifeData
from ..inference.results.decisions import Decisions, warranty_length
from ..inference.results.demonstration import Demonstration
from ..inference.results.fit import Fit
from ..losses.draws import Draws
from .conditions import in_use, tested_or_typical
from .lives import LifeEstimate, lives, survival_to
from .populations import Population, sampled

type ConditionKind = Literal["all", "tested", "typical", "asked"]


@dataclass(frozen=True)
class Questions:
    at: dict[str, Any] | None = None
    ages: Sequence[float] = ()
    horizons: Sequence[float] = ()
    shipments: Sequence[int] | Mapping[float, int] | None = None
    plan: dict[str, Any] | None = None
    """The arguments of `plan_test`."""


@dataclass(frozen=True)
class Answer:
    """For one population."""

    population: Population
    kind: ConditionKind
    lives: dict[str, LifeEstimate]
    survival: dict[float, LifeEstimate]
    plan: Demonstration | str | None
    """As text, why the draws cannot give one."""


@dataclass(frozen=True)
class Forecast:
    of: str
    horizon: float
    mean: float
    estimate: float
    hpd: tuple[float, float]
    upper_bound: float
    units: int
    """How many it counts."""
    warranty: float | None


@dataclass(frozen=True)
class Answers:
    prob: float
    failure: str = ""
    by_population: list[Answer] = field(default_factory=list)
    forecasts: list[Forecast] = field(default_factory=list)


def check_questions(questions: Questions, data: LifeData, is_regression: bool) -> None:
    """What can be refused before the fit."""
    if questions.horizons and not data.has("in service") and questions.shipments is None:
        raise UsageError(
            "No unit is still running in service, so there is nothing to forecast. Add new units with --shipments."
        )
    if questions.shipments is not None and is_regression and not questions.at:
        raise UsageError("In a regression, new shipments need their conditions. Give them with --at.")


def answer(fit: Fit, questions: Questions, prob: float) -> Answers:
    """Under the conditions asked for or, without any, under those tested."""
    try:
        conditions = in_use(fit, None, questions.at) if questions.at else tested_or_typical(fit, None)
    except UsageError:
        # A model written by hand may have no one lifetime, and its parameters are still worth printing.
        if questions.at or questions.ages or questions.plan:
            raise
        conditions = []
    found = [_answer(fit, each, questions, prob) for each in sampled(conditions)]
    forecasts = _forecasts(fit, conditions, questions, prob) if questions.horizons else []
    return Answers(prob, fit.failure, found, forecasts)


def _answer(fit: Fit, population: Population, questions: Questions, prob: float) -> Answer:
    plan: Demonstration | str | None = None
    if questions.plan:
        try:
            plan = Decisions(population.values, fit.seed, population.data).plan_test(**questions.plan)
        except FitError as error:
            plan = str(error)
    survival = {age: survival_to(age, population, fit.data, prob) for age in questions.ages}
    return Answer(population, _kind(population, questions), lives(population, fit.data, prob), survival, plan)


def _kind(population: Population, questions: Questions) -> ConditionKind:
    if questions.at:
        return "asked"
    if not population.name:
        return "all"
    return "typical" if population.is_typical else "tested"


def _forecasts(fit: Fit, conditions: list[Population], questions: Questions, prob: float) -> list[Forecast]:
    """The data's own units keep their own conditions. Those that were asked for apply to new shipments."""
    shipments, has_own = questions.shipments, fit.data.has("in service")
    fleets: list[tuple[str, Decisions, Any]] = []
    if has_own and (questions.at or shipments is None):
        own = ", each under its own conditions" if any(each.at for each in conditions) else ""
        fleets.append((f"the {{}} units still running{own}", fit, None))
    if shipments is not None and questions.at:
        length = warranty_length(fit.data)
        fleets += [
            (f"new shipments of {{}} units at {each.name}", Decisions(each.values, fit.seed, None, length), shipments)
            for each in conditions
        ]
    elif shipments is not None:
        fleets.append(
            ("{} units, still running or new shipments" if has_own else "new shipments of {} units", fit, shipments)
        )
    found = []
    for name, source, new in fleets:
        counts = source.forecast(list(questions.horizons), shipments=new)
        units, warranty = counts.attrs["units"], counts.attrs.get("warranty")
        name = name.replace("{}", f"{units:,}", 1) + (
            f", under warranty to the age of {warranty:g}" if warranty else ""
        )
        for horizon in questions.horizons:
            x = counts.sel(horizon=horizon).values
            median, bound = map(float, np.quantile(x, [0.5, prob], method="inverted_cdf"))
            lower, upper = map(float, Draws(x).interval(prob))
            found.append(Forecast(name, horizon, float(x.mean()), median, (lower, upper), bound, units, warranty))
    return found
