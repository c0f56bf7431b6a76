"""`Answers` as tables of text, which the terminal, the report and a notebook lay out in their own ways."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..inference.results.replacement import Replacement
from ..inference.results.upkeep import Overhaul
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

_MOST_SYSTEMS = 5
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
        self._events = "Repairs" if answers.lifetime.data.repaired else "Failures"
        groups, is_asked = answers.populations, self._questions.asks_for_figures

        def leads(measure: Measure) -> bool:
            if is_asked:
                return measure.is_asked
            return len(groups) <= _MOST_POPULATIONS_APART or (measure.key in ("b10", "mtbf") and measure.cause is None)

        usual = "How the systems are doing" if answers.lifetime.data.repaired else "How long units last"
        self.first = [
            *self._versus(),
            *self.forecasts(),
            *self._decisions(),
            *self.lives(groups, leads, "What was asked" if is_asked else usual),
            *([] if is_asked else self._worsening()),
            *self._losses(),
        ]
        self.further = [
            *self.lives(groups, lambda measure: not leads(measure), usual),
            *(self._worsening() if is_asked else []),
            *self._systems(),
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
        if measure.kind in ("trend", "mcf"):
            return number, ""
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
            yield AnswerTable(f"Forecast of {self._events.lower()} among {fleet}", rows, self._spares(fleet))

    def _spares(self, fleet: str) -> list[str]:
        if not self._answers.lifetime.data.repaired:
            return []
        longest = [each for each in self._answers.forecasts if each.of == fleet][-1]
        period = with_unit(number(longest.horizon, 9), self._unit)
        stock, enough = f"{longest.spread.bound:,.0f}", f"with probability {percent(self._questions.prob)}"
        return [f"If each repair takes a spare, a stock of {stock} covers those within {period}, {enough}."]

    def _systems(self) -> Iterator[AnswerTable]:
        if systems := self._answers.systems:
            rows = [
                TableRow(each.system, f"{number(each.mean, 2)} on average", self._spread(each.spread, "{:,.0f}".format))
                for each in systems[:_MOST_SYSTEMS]
            ]
            which = "each system" if len(rows) == len(systems) else f"the {len(rows)} systems that will need most"
            yield AnswerTable(f"Repairs within {with_unit(number(systems[0].horizon, 9), self._unit)}: {which}", rows)

    def _worsening(self) -> Iterator[AnswerTable]:
        sentences = []
        for group in (each for each in self._answers.populations if each.worsening is not None):
            where = f" ({name})" if (name := _population_name(group)) else ""
            if isinstance(p := group.worsening, float):
                verdict = "Yes" if p > 0.95 else "No, it is getting better" if p < 0.05 else "Not clearly"
                sentences.append(f"{verdict}{where}: the chance that the rate of repairs is rising is {chance(p)}.")
            else:
                sentences.append(str(p))
        if sentences:
            yield AnswerTable("Is it getting worse?", [], list(dict.fromkeys(sentences)))

    def _forecast(self, each: Forecast) -> Iterator[TableRow]:
        mark = f" {BEYOND}" * (each.is_extrapolated and not self._answers.is_flexible)
        within = f"within {with_unit(number(each.horizon, 9), self._unit)}{mark}"
        cells = self._spread(each.spread, "{:,.0f}".format, flexible=each.flexible)
        yield TableRow(f"{self._events} {within}", f"{number(each.mean, 3 + (each.mean > 100))} on average", cells)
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
            mark = f" {BEYOND}" * (group.replaces_beyond_data and not self._answers.is_flexible)
            if group.overhaul is not None:
                sentences = [self._overhauling(group.overhaul)]
                if group.flexible_overhaul is not None:
                    sentences.append(f"By the flexible model: {self._overhauling(group.flexible_overhaul)}")
                yield AnswerTable(f"When to overhaul{where}{mark}", [], sentences)
            if group.replacement is not None:
                sentences = [self._replacing(group.replacement)]
                if group.flexible_replacement is not None:
                    sentences.append(f"By the flexible model: {self._replacing(group.flexible_replacement)}")
                yield AnswerTable(f"When to replace{where}{mark}", [], sentences)

    def _cost_rate(self, mean: float, draws: ArrayLike) -> str:
        cost = Spread.of(draws, self._questions.prob)
        return f"{number(mean)} per {singular(self._unit) or 'unit of time'} ({self._range(cost, number)})"

    def _overhauling(self, best: Overhaul) -> str:
        if isinstance(best.age, str) or best.cost_rate_draws is None:
            return "Keep repairing: the rate of repairs does not rise enough for an overhaul to pay."
        rate = self._cost_rate(best.cost_rate, best.cost_rate_draws)
        age = with_unit(number(best.age), self._unit)
        return f"Overhaul or replace a system at {age}. With its repairs, that costs {rate}."

    def _replacing(self, best: Replacement) -> str:
        rate = self._cost_rate(best.cost_rate, best.cost_rate_draws)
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
    text = f"The chance that {first} has a longer {pair.measure.name} than {second} is {chance(pair.probability)}."
    if pair.unit_probability is None:
        return text
    return (
        f"{text} The chance that one unit of the first outlasts one of the second is {chance(pair.unit_probability)}."
    )
