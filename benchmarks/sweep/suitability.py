"""Judge the check of the model: it must speak of a clear misfit, and keep silent about a right model."""

from dataclasses import replace

import lifezoo as lz

from . import product
from .maximum import Maximum
from .problems import Problem
from .verdicts import Judgement, Verdict

_CLEAR_GAIN = 25.0
_LARGE_GAIN, _SMALL_GAIN = 0.02, 0.002
"""For each failure. An error of e in the log hazard costs about e^2 / 2, so these are errors of 20% and 6%."""


def _said(fit: lz.Fit) -> str:
    return " ".join(each.text for each in fit.findings if each.kind == "misfit")


def judge_check(problem: Problem, fit: lz.Fit, top: Maximum | None) -> Judgement:
    """How wrong a model is, is what the data's own law gains on it in log-likelihood, at the model's maximum."""
    said, gain = _said(fit), 0.0
    if problem.true_loglik is not None:
        if top is None or top.best is None:
            return Judgement(Verdict.UNSURE, "the wrong model has no maximum")
        gain = problem.true_loglik - top.best.value
        reseeded = replace(problem, seed=problem.seed + 1)
        if (again := _said(product.fit(reseeded, product.build(reseeded)))) != said:
            return Judgement(Verdict.SILENTLY_WRONG, f"one seed says {said!r}, and another {again!r}")
    each = gain / max(problem.rows.failures, 1)
    reason = f"The true law gains {gain:.1f} in log-likelihood, or {each:.2g} for each failure. {said}"
    if gain > _CLEAR_GAIN and each > _LARGE_GAIN and not said:
        return Judgement(Verdict.SILENTLY_WRONG, reason)
    healthy = problem.true_loglik is None and problem.rows.failures >= 10
    if not said:
        return Judgement(Verdict.RIGHT, reason, healthy)
    return Judgement(Verdict.FALSELY_WARNED if each < _SMALL_GAIN else Verdict.RIGHTLY_WARNED, reason, healthy)
