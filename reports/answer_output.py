"""`Answers` as text and as a record for JSON."""

from dataclasses import asdict, replace
from typing import Any

from ..inference.results.demonstration import Demonstration
from .answers import Answer, Answers, Forecast
from .drawing import number, percent
from .lives import LifeEstimate


def answers_record(answers: Answers) -> dict[str, Any]:
    """`conditions` has every population. `lives`, `survival` and `plan` repeat the only one, or else are null."""
    marks = [answers.failure] if answers.failure else []
    conditions = [_answer_record(each, marks) for each in answers.by_population]
    only = conditions[0] if len(conditions) == 1 else {}
    return {key: only.get(key) for key in ("lives", "survival", "plan")} | {
        "conditions": conditions,
        "forecast": [asdict(each) | {"hpd": list(each.hpd), "warnings": marks} for each in answers.forecasts],
    }


def _answer_record(answer: Answer, marks: list[str]) -> dict[str, Any]:
    population = answer.population
    marks = [*marks, *population.outside, *population.new_groups]

    def record(each: LifeEstimate) -> dict[str, Any]:
        warnings = [*marks, *each.doubts]
        return {"estimate": each.estimate, "hpd": list(each.hpd), "lower_bound": each.bound, "warnings": warnings}

    plan: dict[str, Any] | None = None
    if isinstance(answer.plan, Demonstration):
        plan = {key: value for key, value in asdict(answer.plan).items() if key != "warning"} | {"warnings": marks}
    elif answer.plan is not None:
        plan = {"units": None, "warnings": [*marks, answer.plan]}
    return {
        "name": population.name,
        "kind": answer.kind,
        "at": population.at or {},
        "lives": {key: record(each) for key, each in answer.lives.items()},
        "survival": [{"age": age} | record(each) for age, each in answer.survival.items()],
        "plan": plan,
    }


def answers_text(answers: Answers) -> list[str]:
    """One paragraph for each population and each fleet."""
    prob, mark = percent(answers.prob), " (from a failed fit)" if answers.failure else ""
    sections = [_answer_lines(each, prob, mark) for each in answers.by_population]
    for fleet in dict.fromkeys(each.of for each in answers.forecasts):
        header = ("within", "median", "mean", f"{prob} HPD interval", f"{prob} upper bound")
        rows = [_forecast_row(each) for each in answers.forecasts if each.of == fleet]
        sections.append([f"Forecast of failures among {fleet}{mark}", *_aligned([header, *rows])])
    return ["\n  ".join(lines) for lines in sections]


def _answer_lines(answer: Answer, prob: str, mark: str) -> list[str]:
    population, quantities = answer.population, [*answer.lives.values(), *answer.survival.values()]
    header = ("", "estimate", f"{prob} HPD interval", f"{prob} lower bound")
    lines = [f"How long units last: {population.name}{mark}" if population.name else f"How long units last{mark}"]
    lines += _aligned([header, *((each.name, *each.cells) for each in quantities)])
    if answer.kind == "typical":
        lines.append("These conditions are typical of the data. Choose others with --at.")
    lines += population.outside + population.new_groups
    for doubt in dict.fromkeys(doubt for each in quantities for doubt in each.doubts):
        lines.append(f"{doubt} ({'; '.join(each.name for each in quantities if doubt in each.doubts)})")
    if answer.plan is not None:
        plan = answer.plan if isinstance(answer.plan, str) else replace(answer.plan, warning="")
        lines.append(f"Test plan: {plan}")
    return lines


def _forecast_row(each: Forecast) -> tuple[str, ...]:
    interval = f"{each.hpd[0]:,.0f} to {each.hpd[1]:,.0f}"
    return number(each.horizon, 9), f"{each.estimate:,.0f}", f"{each.mean:,.1f}", interval, f"{each.upper_bound:,.0f}"


def _aligned(rows: list[tuple[str, ...]]) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join([name.ljust(first), *(cell.rjust(width) for cell, width in zip(cells, others, strict=True))]).rstrip()
        for name, *cells in rows
    ]
