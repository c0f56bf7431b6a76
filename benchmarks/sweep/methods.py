"""Everything that is judged of a problem, each under the name of its row in the table."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import lifezoo as lz

from . import answers, product, promises, repairs
from .answers import Draws, Unsure
from .judging import estimate, judge_fit, judge_mle
from .maximum import maximum
from .problems import Problem
from .scores import score_faults
from .suitability import judge_check
from .verdicts import Judgement, Verdict, attempt, crash

METHODS = {
    "mle": "`lz.mle`",
    "fit": "`lz.fit`",
    "curves": "Curves and `fit.at`",
    "forecast": "`fit.forecast`",
    "compare": "`lz.compare`",
    "defaults": "The scale's default prior",
    "model check": "The check of the model",
}
_FROM_DRAWS = {"curves": answers.curve_faults, "forecast": answers.forecast_faults, "compare": answers.loo_faults}
_OF_REPAIRS = _FROM_DRAWS | {"curves": repairs.mean_faults, "forecast": repairs.forecast_faults}


@np.errstate(all="ignore")
def judge(problem: Problem, methods: tuple[str, ...] = tuple(METHODS)) -> dict[str, Judgement]:
    """Leaves out the methods that do not apply. Nothing follows from a fit that has failed and said so."""
    model = attempt(lambda: product.build(problem))
    if isinstance(model, Exception):
        return dict.fromkeys(methods, crash(model))
    best, top, found = None, None, {}
    if {"mle", "fit"} & set(methods) or problem.true_loglik is not None:
        best = attempt(lambda: lz.mle(model, method=problem.climb))
        top = maximum(problem, estimate(problem, best)) if problem.model.has_a_maximum else None
    if "mle" in methods:
        found["mle"] = judge_mle(problem, best, top)
    if "defaults" in methods and _is_promised(problem):
        found["defaults"] = _guarded(partial(_judge_defaults, promises.with_default_terms(problem)))
    if not set(methods) - {"mle", "defaults"}:
        return found
    fit = attempt(lambda: product.fit(problem, model))
    if "fit" in methods:
        is_flexible = problem.model.feature == "flexible"
        found["fit"] = _guarded(partial(_judge_flexible, problem, fit)) if is_flexible else judge_fit(problem, fit, top)
    if isinstance(fit, Exception):
        return {method: crash(fit) for method in methods if method not in ("mle", "defaults")} | found
    if fit.failure:
        return found
    for method, faults in (_OF_REPAIRS if problem.model.history == "repairs" else _FROM_DRAWS).items():
        if method in methods:
            found[method] = _guarded(lambda faults=faults: _verdict(faults(Draws(problem, fit))))
    if "model check" in methods and not problem.has_copies:
        found["model check"] = _guarded(partial(judge_check, problem, fit, top))
    return found


def _guarded(call: Callable[[], Judgement]) -> Judgement:
    found = attempt(call)
    if isinstance(found, Unsure):
        return Judgement(Verdict.UNSURE, str(found))
    return crash(found) if isinstance(found, Exception) else found


def _verdict(faults: list[str], excuse: str = "") -> Judgement:
    if not faults:
        return Judgement(Verdict.RIGHT)
    return Judgement(Verdict.RIGHTLY_WARNED if excuse else Verdict.SILENTLY_WRONG, f"{'; '.join(faults[:3])}. {excuse}")


def _judge_flexible(problem: Problem, fit: Any) -> Judgement:
    return crash(fit) if isinstance(fit, Exception) else _verdict(score_faults(Draws(problem, fit)), fit.failure)


def _is_promised(problem: Problem) -> bool:
    model = problem.model
    if problem.structure.style != "default" or model.parts or not model.has_a_maximum:
        return False
    return model.feature == "regression" or (bool(model.family) and problem.rows.failures >= promises.FEWEST_FAILURES)


def _judge_defaults(problem: Problem) -> Judgement:
    """A prior that the fit admits to may move a life, but nothing may depend on a covariate's units."""
    fit = product.fit(problem, product.build(problem))
    if problem.model.formula and (faults := promises.coding_faults(problem, fit)):
        return _verdict(faults, fit.failure)
    kinds = ("prior decides", "prior conflict", "no upper limit", "convergence")
    admitted = " ".join(each.text for each in fit.findings if each.kind in kinds and each.text in fit.warnings)
    is_enough = problem.rows.failures >= promises.FEWEST_FAILURES
    return _verdict(promises.shift_faults(problem, fit) if is_enough else [], admitted)
