"""`Answers` as tables of text, which the terminal, the report and a notebook lay out in their own ways."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ..inference.results.replacement import Replacement
from .answers import Answers
from .cautions import BEYOND, BY_THE_PRIOR
from .contrasts import Versus
from .fleets import Forecast
from .lives import Answer, PopulationAnswers
from .measures import Measure
from .numbers import chance, number, percent, probability, singular, with_unit
from .settings import describe
from .spreads import Spread

_MOST_POPULATIONS_APART = 2
"""With more, each figure has a table with a row for each."""

_ENDLESS, _ENDLESS_RATIO = 1e9, 1e5
"""An upper end this large, and this many times the lower one, only says that there is no limit."""

type Format = Callable[[float], str]


class TableRow(NamedTuple):
    name: str
    meaning: str
    cells: dict[str, str]
    """By heading."""


@dataclass(frozen=True)
class AnswerTable:
    title: str
    rows: list[TableRow] = field(default_factory=list)
    sentences: list[str] = field(default_factory=list)

    @property
    def headings(self) -> list[str]:
        fullest = sorted(self.rows, key=lambda row: -len(row.cells))
        return list(dict.fromkeys(heading for row in fullest for heading, text in row.cells.items() if text))


class AnswerLayout:
    """`first` has what was asked, or else the usual lives. `further` has the rest."""

    def __init__(self, answers: Answers) -> None:
        self._answers, self._questions, self._unit = answers, answers.questions, answers.enquiry.unit
        groups, is_asked = answers.populations, self._questions.asks_for_figures

        def leads(measure: Measure) -> bool:
            if is_asked:
                return measure.is_asked
            return len(groups) <= _MOST_POPULATIONS_APART or (measure.key == "b10" and measure.cause is None)

        self.first = [
            *self._versus(),
            *self.forecasts(),
            *self._decisions(),
            *self.lives(groups, leads, "What was asked" if is_asked else "How long units last"),
            *self._losses(),
        ]
        self.further = [
            *self.lives(groups, lambda measure: not leads(measure), "How long units last"),
            *self.lives(
                answers.with_all_causes, lambda _: True, "With every failure mode", ", with every failure mode"
            ),
            *self._acceleration(),
            *self.lives(answers.tested, lambda _: True, "As tested", ", as tested"),
        ]

    def lives(
        self, groups: Sequence[PopulationAnswers], is_shown: Callable[[Measure], bool], title: str, aside: str = ""
    ) -> Iterator[AnswerTable]:
        """A table for each population, under the `title`, or else for each figure, with the `aside`."""
        tables: dict[str, list[TableRow]] = {}
        for group in groups:
            for answer in (each for each in group.answers if is_shown(each.measure)):
                measure, name = answer.measure, _population_name(group)
                marks = BEYOND * (answer.is_extrapolated and not self._answers.is_flexible)
                marks += BY_THE_PRIOR * answer.rests_on_default_prior
                if len(groups) > _MOST_POPULATIONS_APART:
                    heading = f"{measure.name} ({measure.meaning}){aside}"
                    row = TableRow(f"{name} {marks}".strip(), "", self.cells(answer))
                else:
                    heading = f"{title}: {name}" if name else title
                    row = TableRow(f"{measure.name} {marks}".strip(), measure.meaning, self.cells(answer))
                tables.setdefault(heading, []).append(row)
        return (AnswerTable(heading, rows) for heading, rows in tables.items())

    def cells(self, answer: Answer) -> dict[str, str]:
        shown, unit = self._format(answer.measure)
        cells = self._spread(answer.spread, shown, unit, answer.flexible)
        if answer.is_only_a_bound:
            cells["Estimate"] = "not determined"
        if (classical := answer.classical) is not None:
            text = shown(classical.estimate)
            if np.isfinite(classical.bound):
                text += f" ({self._range(classical, shown)}; {_bound(classical, shown)})"
            cells["Classical (MLE)"] = text
        return cells

    def _format(self, measure: Measure) -> tuple[Format, str]:
        if measure.kind == "annual":
            return (lambda value: f"{number(100 * value)}%"), ""
        if measure.kind == "hazard":
            return number, f"per {singular(self._unit) or 'unit of time'}"
        return (probability, "") if measure.kind == "survival" else (number, self._unit)

    def _spread(self, spread: Spread, shown: Format, unit: str = "", flexible: Spread | None = None) -> dict[str, str]:
        prob, estimate = percent(self._questions.prob), shown(spread.estimate)
        return {
            "Estimate": with_unit(estimate, unit) if np.isfinite(spread.estimate) else estimate,
            f"{prob} {'HPD ' * self._questions.hpd}interval": self._range(spread, shown),
            f"{prob} bound": _bound(spread, shown, "" if np.isfinite(spread.estimate) else unit),
            "Flexible model": "" if flexible is None else self._range(flexible, shown) or "infinite",
        }

    def _range(self, spread: Spread, shown: Format) -> str:
        lower, upper = spread.ends(self._questions.hpd)
        if not np.isfinite(lower):
            return ""
        is_endless = np.isinf(upper) or (not spread.is_upper and upper > max(_ENDLESS, _ENDLESS_RATIO * lower))
        return f"{shown(lower)} or more" if is_endless else f"{shown(lower)} to {shown(upper)}"

    def forecasts(self) -> Iterator[AnswerTable]:
        for fleet in dict.fromkeys(each.of for each in self._answers.forecasts):
            rows = [row for each in self._answers.forecasts if each.of == fleet for row in self._forecast(each)]
            yield AnswerTable(f"Forecast of failures among {fleet}", rows)

    def _forecast(self, each: Forecast) -> Iterator[TableRow]:
        mark = f" {BEYOND}" * (each.is_extrapolated and not self._answers.is_flexible)
        within = f"within {with_unit(number(each.horizon, 9), self._unit)}{mark}"
        cells = self._spread(each.spread, "{:,.0f}".format, flexible=each.flexible)
        yield TableRow(f"Failures {within}", f"{number(each.mean, 3 + (each.mean > 100))} on average", cells)
        if price := self._questions.cost:
            other = each.flexible and each.flexible.times(price)
            cells = self._spread(each.spread.times(price), partial(number, digits=6), flexible=other)
            yield TableRow(
                f"Cost {within}", f"at {number(price, 9)} each; {number(each.mean * price, 4)} on average", cells
            )

    def _versus(self) -> Iterator[AnswerTable]:
        for held in dict.fromkeys(describe(each.held) for each in self._answers.versus):
            pairs = [each for each in self._answers.versus if describe(each.held) == held]
            title = f"One {pairs[0].column} against another{f', at {held}' if held else ''}"
            rows = [
                TableRow(
                    f"{each.column} {each.longer} over {each.shorter}",
                    f"ratio of {each.measure.name}",
                    self._ratio(each),
                )
                for each in pairs
            ]
            yield AnswerTable(title, rows, [_outlasting(pairs[0])])

    def _ratio(self, pair: Versus) -> dict[str, str]:
        return self._spread(pair.ratio, number, "times") | {"Chance that it is longer": chance(pair.probability)}

    def _decisions(self) -> Iterator[AnswerTable]:
        for group in self._answers.populations:
            where = f": {name}" if (name := _population_name(group)) else ""
            if (plan := group.plan) is not None and (claim := self._questions.plan):
                age = with_unit(number(claim["age"], 9), self._unit)
                text = plan if isinstance(plan, str) else plan.in_words(self._unit)
                if not isinstance(plan, str) and plan.warning and not self._answers.fit.failure:
                    text = f"This rests on the default prior. {text}"
                yield AnswerTable(
                    f"Test plan, to show {percent(claim['reliability'])} survival to {age}{where}", [], [text]
                )
            if group.replacement is not None:
                mark = f" {BEYOND}" * (group.replaces_beyond_data and not self._answers.is_flexible)
                sentences = [self._replacing(group.replacement)]
                if group.flexible_replacement is not None:
                    sentences.append(f"By the flexible model: {self._replacing(group.flexible_replacement)}")
                yield AnswerTable(f"When to replace{where}{mark}", [], sentences)

    def _replacing(self, best: Replacement) -> str:
        cost = Spread.of(best.cost_rate_draws, self._questions.prob)
        rate = f"{number(best.cost_rate)} per {singular(self._unit) or 'unit of time'} ({self._range(cost, number)})"
        if best.age == "never":
            return f"Run to failure, since replacing sooner does not pay. That costs {rate}."
        return (
            f"Replace at {with_unit(number(best.age), self._unit)}. That costs {rate}, which is {best.saving:.0%} less "
            f"than the {number(best.run_to_failure_rate)} of running to failure."
        )

    def _losses(self) -> Iterator[AnswerTable]:
        rows = []
        for group in self._answers.populations:
            for answer in group.answers:
                shown, unit = self._format(answer.measure)
                name = ", ".join(filter(None, [answer.measure.name, group.population.name]))
                for loss, found in answer.by_loss.items():
                    estimate = shown(found.estimate) if shown is not number else number(found.estimate, 4)
                    cells = {"Loss": loss, "Estimate": with_unit(estimate, unit), "Posterior risk": number(found.risk)}
                    rows.append(TableRow(name, "", cells))
        if rows:
            yield AnswerTable("Bayes estimates under each loss", rows)

    def _acceleration(self) -> Iterator[AnswerTable]:
        def two_sided(spread: Spread, unit: str) -> dict[str, str]:
            return dict(list(self._spread(spread, number, unit).items())[:2])

        rows = [
            TableRow(", ".join(filter(None, ["Activation energy", cause])), "", two_sided(spread, "eV"))
            for cause, spread in self._answers.activation_energies.items()
        ]
        for each in self._answers.accelerations:
            name, meaning = f"Acceleration factor at {describe(each.test)}", f"against {each.use.name}"
            rows.append(TableRow(name, meaning, two_sided(each.factor, "")))
        if rows:
            yield AnswerTable("Acceleration", rows)


def _population_name(group: PopulationAnswers) -> str:
    return {"asked": "in use, ", "typical": "typically, "}.get(group.kind, "") + group.population.name


def _bound(spread: Spread, shown: Format, unit: str = "") -> str:
    if not np.isfinite(spread.bound):
        return ""
    return with_unit(f"at {'most' if spread.is_upper else 'least'} {shown(spread.bound)}", unit)


def _outlasting(pair: Versus) -> str:
    first, second = f"{pair.column} {pair.longer}", f"{pair.column} {pair.shorter}"
    return (
        f"The chance that {first} has a longer {pair.measure.name} than {second} is {chance(pair.probability)}. "
        f"The chance that one unit of the first outlasts one of the second is {chance(pair.unit_probability)}."
    )
