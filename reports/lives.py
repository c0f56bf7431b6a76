"""One population's answers: its lives and other measures, a test plan and a replacement age."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Literal

import numpy as np
import xarray as xr

from ..data.errors import FitError, collecting_warnings
from ..data.lifedata import LifeData
from ..inference.results.curves import KnownCurves
from ..inference.results.decisions import Decisions
from ..inference.results.demonstration import Demonstration
from ..inference.results.replacement import Replacement
from ..inference.results.upkeep import Overhaul
from ..inference.results.values import Values
from ..losses.functions import check_loss
from ..losses.marginals import Estimate
from ..losses.tables import marginals
from ..models.families import Family
from .measures import Measure, measures
from .opinions import Classical, SecondOpinion
from .populations import Population
from .questions import Questions
from .spreads import Spread

_UNSEEN_SHARE = 0.05
"""The mean is an extrapolation once more than this share of units outlives the data."""
_UNWATCHED_SHARE = 0.01
"""And everything is, once this share fails before the first late entrant was watched."""
_LARGEST_ANNUAL_RATE = 0.5
"""Above this, units do not last a year, and nobody speaks of an annual rate."""

type ConditionKind = Literal["all", "tested", "typical", "asked"]


@dataclass(frozen=True)
class Answer:
    measure: Measure
    spread: Spread
    is_extrapolated: bool = False
    """Whether it depends on ages that the data do not cover."""
    rests_on_default_prior: bool = False
    is_only_a_bound: bool = False
    flexible: Spread | None = None
    classical: Spread | None = None
    by_loss: dict[str, Estimate] = field(default_factory=dict)


@dataclass(frozen=True)
class PopulationAnswers:
    population: Population
    kind: ConditionKind
    answers: list[Answer]
    plan: Demonstration | str | None = None
    """As text, why the draws cannot give one."""
    replacement: Replacement | None = None
    flexible_replacement: Replacement | None = None
    replaces_beyond_data: bool = False
    overhaul: Overhaul | None = None
    flexible_overhaul: Overhaul | None = None
    worsening: float | str | None = None
    """For repairs, the probability that they are coming more often. As text, why the model cannot say."""


@dataclass(frozen=True)
class Enquiry:
    """Some questions, and what it takes to answer them for any population of one lifetime."""

    questions: Questions
    data: LifeData
    unit: str
    seed: int
    is_doubted: bool
    """Whether the model may not suit the data."""
    second: SecondOpinion
    classical: Classical
    accumulates: bool = False

    def without_causes(self, source: Decisions) -> Decisions:
        """Without those that were to go."""
        return reduce(Decisions.without, self.questions.without, source)

    def can_design_out(self, life: Family) -> bool:
        """Not for a model that does not tell the causes apart."""
        return not self.questions.without or bool(life.labels)

    def designed_out(self, values: Values | None) -> Values | None:
        if values is None or not self.can_design_out(values.life):
            return None
        return self.without_causes(Decisions(values, self.seed)).values

    def about(self, population: Population, kind: ConditionKind, only: Sequence[Measure] = ()) -> PopulationAnswers:
        subject, questions = _Subject(self, population), self.questions
        answers = [subject.answer(each) for each in only or measures(questions, subject.values.life, self.unit)]
        if questions.without:
            name = ", ".join(filter(None, [population.name, f"without {' or '.join(questions.without)}"]))
            population = replace(population, name=name, values=subject.values, data=None)
        found = PopulationAnswers(population, kind, [each for each in answers if each])
        decisions = Decisions(subject.values, self.seed, population.data)
        with collecting_warnings():
            if questions.plan:
                try:
                    found = replace(found, plan=decisions.plan_test(**questions.plan))
                except FitError as error:
                    found = replace(found, plan=str(error))
            if questions.replace:
                best = decisions.replacement_age(*questions.replace)
                is_beyond = subject.is_partly_unseen if best.age == "never" else best.age > subject.seen.oldest_age
                other = subject.flexible if is_beyond or self.is_doubted else None
                second = None if other is None else Decisions(other, self.seed).replacement_age(*questions.replace)
                found = replace(found, replacement=best, flexible_replacement=second, replaces_beyond_data=is_beyond)
        return found


def under_each_loss(draws: xr.DataArray, questions: Questions) -> dict[str, Estimate]:
    [marginal] = marginals(draws).values()
    return {str(loss): marginal.estimate(check_loss(loss)) for loss in questions.losses}


class _Subject:
    """A population under enquiry. What is slow is worked out once, and only if an answer needs it."""

    def __init__(self, enquiry: Enquiry, population: Population) -> None:
        self.enquiry, self.population = enquiry, population
        self.seen = enquiry.data if population.data is None else population.data
        if enquiry.accumulates and population.data is not None:
            # A unit that came to these conditions late was watched from new under others.
            self.seen = population.data.replace(entry=0)
        self.values = enquiry.without_causes(Decisions(population.values, enquiry.seed)).values
        # In a regression, failures under any conditions inform the others.
        informing = enquiry.data if population.at is not None or population.cell or population.mission else self.seen
        self.has_no_failures = bool(informing.units and not informing.failures)

    @cached_property
    def flexible(self) -> Values | None:
        return self.enquiry.designed_out(self.enquiry.second.values(self.population))

    @cached_property
    def classical(self) -> Values | None:
        return self.enquiry.designed_out(self.enquiry.classical.values(self.population))

    @cached_property
    def _survival_at_the_ends(self) -> np.ndarray:
        """At the first and last ages that were watched."""
        ends = [self.seen.entry[self.seen.rows("any")].min(), self.seen.oldest_age]
        return KnownCurves(self.values).survival(ends).median(["chain", "draw"]).values

    @property
    def is_partly_unseen(self) -> bool:
        return bool(self.seen.units and self._survival_at_the_ends[1] > _UNSEEN_SHARE)

    def answer(self, measure: Measure) -> Answer | None:
        questions, draws = self.enquiry.questions, measure.of(KnownCurves(self.values))
        spread = Spread.of(draws, questions.prob, measure.is_risk)
        if measure.kind == "annual" and not spread.estimate < _LARGEST_ANNUAL_RATE:
            return None
        found = Answer(measure, spread)
        if self.classical is not None:
            found = replace(found, classical=self._classical(measure, self.classical))
        if self.values.failure:
            return found
        if self._is_only_bounded(measure):
            return replace(found, spread=spread.only_the_bound(), is_only_a_bound=True)
        if measure.is_asked or (measure.key == "b10" and measure.cause is None):
            found = replace(found, by_loss=under_each_loss(draws, questions))
        if not self.seen.units:
            return found
        is_beyond = self._is_extrapolated(measure, spread)
        other = self.flexible if is_beyond or self.enquiry.is_doubted else None
        if other is not None and measure.cause in (None, *other.life.labels):
            found = replace(found, flexible=Spread.of(measure.of(KnownCurves(other)), questions.prob, measure.is_risk))
        return replace(found, is_extrapolated=is_beyond, rests_on_default_prior=self._rests_on_prior(measure, draws))

    def _is_only_bounded(self, measure: Measure) -> bool:
        if measure.cause is None or not self.enquiry.data.labels:
            return self.has_no_failures
        data, labels = self.enquiry.data, self.population.values.life.labels
        return not data.possible_causes(labels)[data.rows("failed"), labels.index(measure.cause)].any()

    def _is_extrapolated(self, measure: Measure, spread: Spread) -> bool:
        if measure.kind != "hazard" and self._survival_at_the_ends[0] < 1 - _UNWATCHED_SHARE:
            return True
        if measure.kind == "mean":
            return self.is_partly_unseen
        return (spread.interval[1] if measure.age is None else measure.age) > self.seen.oldest_age

    @np.errstate(all="ignore")
    def _rests_on_prior(self, measure: Measure, draws: xr.DataArray) -> bool:
        x = draws.values.ravel()
        if not np.isfinite(x).all():
            return False
        is_rate = measure.kind in ("survival", "annual")
        hazard = -np.log(x if measure.kind == "survival" else 1 - x).clip(-1e30, -1e-16) if is_rate else x
        return bool(self.values.rests_on_default_prior(np.log(hazard)))

    def _classical(self, measure: Measure, values: Values) -> Spread:
        prob, probes = self.enquiry.questions.prob, measure.of(KnownCurves(values))
        if measure.kind not in ("survival", "annual"):
            return Spread.at_maximum(probes, prob, measure.is_risk)
        spared = Spread.at_maximum(1 - probes if measure.is_risk else probes, prob, survival_of=str(values.life))
        if not measure.is_risk:
            return spared
        return Spread(
            1 - spared.estimate, (1 - spared.interval[1], 1 - spared.interval[0]), None, 1 - spared.bound, True
        )
