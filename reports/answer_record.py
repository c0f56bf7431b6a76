"""`Answers` as a record for JSON. docs/cli.md lists its keys."""

from dataclasses import asdict
from typing import Any

from ..inference.results.demonstration import Demonstration
from ..inference.results.replacement import Replacement
from ..inference.results.upkeep import Overhaul
from .answers import Answers
from .cautions import beyond_the_data, warnings_of
from .contrasts import Versus
from .fleets import Forecast
from .lives import Answer, PopulationAnswers
from .spreads import Spread

_OF_A_POPULATION = ("lives", "survival", "hazard", "annual_failure_rate", "causes", "plan", "replacement", "repairs")


def answers_record(answers: Answers) -> dict[str, Any]:
    """`conditions` has every population. The keys of one are repeated at the top if it is alone, and else are null."""
    fit, price = answers.fit, answers.questions.cost
    marks = [fit.failure] if fit.failure else []
    conditions = [_population(each, marks) for each in answers.populations]
    only = conditions[0] if len(conditions) == 1 else {}
    return {key: only.get(key) for key in _OF_A_POPULATION} | {
        "mle": _maximum(answers) if answers.questions.mle else None,
        "time_unit": answers.enquiry.unit or None,
        "conditions": conditions,
        "with_all_causes": [_population(each, marks) for each in answers.with_all_causes],
        "forecast": [_forecast(each, price) | {"warnings": marks} for each in answers.forecasts],
        "systems": [
            {"system": each.system, "horizon": each.horizon, "mean": each.mean, **each.spread.record()}
            for each in answers.systems
        ],
        "versus": [_versus(each) | {"warnings": marks} for each in answers.versus],
        "acceleration": [
            {"use": each.use.at, "test": each.test, **each.factor.record()} for each in answers.accelerations
        ],
        "activation_energy": [
            {"cause": cause, **spread.record()} for cause, spread in answers.activation_energies.items()
        ],
        "notes": [*filter(None, [beyond_the_data(answers)]), *fit.notes],
    }


def _maximum(answers: Answers) -> dict[str, Any]:
    classical, parameters = answers.enquiry.classical, {}
    if (best := classical.best) is not None:
        ends = best.confint(answers.questions.prob)
        parameters = {
            label: {"estimate": value, "se": best.se[label], "interval": ends.loc[label].tolist()}
            for label, value in best.params.items()
        }
    return {"loglik": best and best.loglik, "parameters": parameters, "warnings": classical.warnings}


def _population(group: PopulationAnswers, marks: list[str]) -> dict[str, Any]:
    population = group.population
    marks = [*marks, *population.outside, *population.new_groups]
    found: dict[str, Any] = {"lives": {}, "survival": [], "hazard": [], "annual_failure_rate": None, "causes": {}}
    repairs: dict[str, Any] = {"mtbf": None, "trend": None, "mcf": []}
    for answer in group.answers:
        measure, record = answer.measure, _answer(answer, marks)
        if measure.cause is not None:
            found["causes"][measure.cause] = {measure.key: record}
        elif measure.kind in ("survival", "hazard"):
            found[measure.kind].append({"age": measure.age} | record)
        elif measure.kind == "mcf":
            repairs["mcf"].append({"age": measure.age} | record)
        elif measure.kind in repairs:
            repairs[measure.kind] = record
        elif measure.kind == "annual":
            found["annual_failure_rate"] = record
        else:
            found["lives"] |= dict.fromkeys([measure.key, *["median"] * (measure.key == "b50")], record)
    about = {"name": population.name, "kind": group.kind, "at": population.at or {}}
    replacement = group.replacement and _replacement(group.replacement) | {"warnings": marks}
    if replacement and group.flexible_replacement:
        replacement["flexible"] = _replacement(group.flexible_replacement)
    repairs["probability_of_worsening"] = group.worsening if isinstance(group.worsening, float) else None
    repairs["overhaul"] = group.overhaul and _overhaul(group.overhaul)
    if group.flexible_overhaul:
        repairs["overhaul"]["flexible"] = _overhaul(group.flexible_overhaul)
    found["repairs"] = None if group.worsening is None else repairs
    return about | found | {"plan": _plan(group.plan, marks), "replacement": replacement}


def _answer(answer: Answer, marks: list[str]) -> dict[str, Any]:
    record = answer.spread.record() | {"extrapolated": answer.is_extrapolated}
    record |= _opinions(flexible=answer.flexible, mle=answer.classical)
    if answer.by_loss:
        record["estimates"] = {loss: found._asdict() for loss, found in answer.by_loss.items()}
    return record | {"warnings": [*marks, *warnings_of(answer)]}


def _opinions(**spreads: Spread | None) -> dict[str, Any]:
    return {name: spread.record() for name, spread in spreads.items() if spread is not None}


def _plan(plan: Demonstration | str | None, marks: list[str]) -> dict[str, Any] | None:
    if not isinstance(plan, Demonstration):
        return None if plan is None else {"units": None, "warnings": [*marks, plan]}
    record = asdict(plan)
    warning = record.pop("warning")
    return record | {"warnings": list(dict.fromkeys(filter(None, [*marks, warning])))}


def _overhaul(best: Overhaul) -> dict[str, Any]:
    return {"age": best.age, "cost_rate": best.cost_rate}


def _replacement(best: Replacement) -> dict[str, Any]:
    return {name: getattr(best, name) for name in ("age", "cost_rate", "run_to_failure_rate", "saving")}


def _forecast(each: Forecast, price: float | None) -> dict[str, Any]:
    record = {name: getattr(each, name) for name in ("of", "horizon", "units", "warranty", "mean")}
    record |= each.spread.record() | {"extrapolated": each.is_extrapolated} | _opinions(flexible=each.flexible)
    if price is not None:
        cost = each.spread.times(price).record() | _opinions(flexible=each.flexible and each.flexible.times(price))
        record["cost"] = {"mean": price * each.mean, **cost}
    return record


def _versus(pair: Versus) -> dict[str, Any]:
    record = {name: getattr(pair, name) for name in ("column", "longer", "shorter", "probability", "unit_probability")}
    return record | {"at": pair.held, "life": pair.measure.key, "ratio": pair.ratio.record()}
