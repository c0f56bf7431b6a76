"""Compare the answers and warnings of `lz.mle` and `lz.fit` with the oracle's."""

from typing import Any

import numpy as np

import lifezoo as lz
from lifezoo.inference.findings import Finding, Severity

from . import quantities
from .laws import Array
from .likelihood import Likelihood
from .maximum import Maximum, Peak, Surface, polish
from .posterior import Posterior, log_prior, posterior
from .priors import Ranges
from .problems import Problem, swapped
from .verdicts import LOGLIK_TOLERANCE, Judgement, Verdict, attempt, crash, draws_fault

ESTIMATE_TOLERANCE = 0.05
"""In standard errors, which is what LOGLIK_TOLERANCE allows a quadratic."""
_DISOWNS_DRAWS = {"improper", "convergence", "weights"}
_JUDGED_ELSEWHERE = {"omission", "misfit"}
_NOT_INTERIOR = {"boundary", "undetermined", "flat", "runs off"}


def _enough_failures(problem: Problem) -> bool:
    rows = problem.rows
    certain = rows.failed & (rows.causes.sum(axis=1) == 1)
    each_cause = rows.count[certain] @ rows.causes[certain] if problem.labelled else np.array([])
    return bool(rows.failures >= 10 and (each_cause >= 5).all())


def _clear_maximum(problem: Problem, top: Maximum) -> bool:
    return top.best is not None and bool(top.best.errors.max() < 0.7) and top.margin > 5 and _enough_failures(problem)


@np.errstate(all="ignore")
def estimate(problem: Problem, best: Any) -> Array | None:
    if isinstance(best, Exception) or not set(problem.priors) <= set(best.params):
        return None
    return problem.point(best.params)


def judge_mle(problem: Problem, best: Any, top: Maximum | None) -> Judgement:
    """`best` is what `lz.mle` returned or raised, and `top` is None for latent variables, which it must refuse."""
    if top is None:
        if isinstance(best, lz.FitError):
            return Judgement(Verdict.RIGHT)
        return (
            crash(best) if isinstance(best, Exception) else Judgement(Verdict.SILENTLY_WRONG, "took latent variables")
        )
    healthy = _clear_maximum(problem, top) and not top.spike_possible
    if isinstance(best, Exception):
        if isinstance(best, lz.FitError) and not top.well_curved:
            return Judgement(Verdict.RIGHTLY_WARNED, str(best))
        return crash(best, healthy)
    said, kinds = " ".join(each.text for each in best.findings), {each.kind for each in best.findings}
    if (x := estimate(problem, best)) is None:
        return Judgement(Verdict.CRASHED, f"the estimates are labelled {list(best.params)}", healthy)
    if fault := _mle_fault(problem, best, x, top):
        return Judgement(Verdict.SILENTLY_WRONG, f"{fault} {said}", healthy)
    if not said:
        return Judgement(Verdict.RIGHT, healthy=healthy)
    untrue = top.well_curved and not top.spike_possible and kinds & {*_NOT_INTERIOR, "spike"}
    return Judgement(Verdict.FALSELY_WARNED if healthy or untrue else Verdict.RIGHTLY_WARNED, said, healthy)


@np.errstate(all="ignore")
def _mle_fault(problem: Problem, best: Any, x: Array, top: Maximum) -> str:
    said, peak = {each.kind for each in best.findings}, top.best
    admitted = bool(said & _NOT_INTERIOR)
    exact = problem.rows.lower == problem.rows.upper
    # Probabilities are at most 1, and not even a spike gives log life a density of e^40.
    if not best.loglik <= problem.rows.count[exact] @ (40 - np.log(problem.rows.upper[exact])) + LOGLIK_TOLERANCE:
        return f"a log-likelihood of {best.loglik:.4g} is impossible."
    if np.isfinite(x).all() and not admitted:
        there = Likelihood(problem, fineness=20)(x[None])[0]
        if not abs(there - best.loglik) <= LOGLIK_TOLERANCE:
            return f"the log-likelihood at its estimate is {there:.9g}, not {best.loglik:.9g}."
        if top.spike_possible and (peak is None or there > peak.value + LOGLIK_TOLERANCE):
            # The oracle passed over this sharp peak, and lifezoo need not.
            return "" if said or _stationary(problem, x) else "a spike."
    if peak is None:
        return "" if said else "there is no maximum but a spike."
    shortfall = peak.value - best.loglik
    missed = f"the log-likelihood is {best.loglik:.9g}, and the maximum {peak.value:.9g} at {_text(problem, peak.x)}."
    if not shortfall <= LOGLIK_TOLERANCE and (top.well_curved or "runs off" not in said):
        return missed
    # On a ridge or a spike, lifezoo may have gone farther than the oracle.
    if shortfall < -(1.0 if not peak.interior else LOGLIK_TOLERANCE) and not (top.spike_possible and admitted):
        return missed
    if not peak.interior and not admitted:
        return f"there is no interior maximum: the likelihood is as high at {_text(problem, peak.x)}."
    return _estimate_fault(problem, best, x, peak) if top.well_curved and not admitted else ""


def _stationary(problem: Problem, x: Array) -> bool:
    surface = Likelihood(problem, fineness=20)
    return polish(surface, Peak(x, surface(x[None])[0]), x[:, None] + [-0.1, 0.1]).interior


def _estimate_fault(problem: Problem, best: Any, x: Array, peak: Peak) -> str:
    centre, errors = peak.x, peak.errors
    if problem.model.twins and not problem.labelled and (x[2] > x[3]) != (centre[2] > centre[3]):
        centre, errors = swapped(centre), np.abs(swapped(errors))
    for (label, prior), theirs, ours, error in zip(problem.priors.items(), x, centre, errors, strict=True):
        if not abs(theirs - ours) <= ESTIMATE_TOLERANCE * error:
            return f"{label} is {prior.value(ours):.6g}, not {best.params[label]:.6g}."
        se = error * np.exp(prior.log_slope(ours))
        if not abs(best.se[label] / se - 1) <= 0.05:
            return f"the standard error of {label} is {se:.4g}, not {best.se[label]:.4g}."
    return ""


def _text(problem: Problem, x: Array) -> str:
    values = problem.values(x[None])
    return ", ".join(f"{label} {np.asarray(values[label]).item():.5g}" for label in problem.priors)


def judge_fit(problem: Problem, fit: Any, top: Maximum | None) -> Judgement:
    """`fit` is what `lz.fit` returned or raised. Every prior is proper, so no refusal is justified."""
    if isinstance(fit, Exception):
        return crash(fit)
    warned = [each for each in fit.findings if each.text in fit.warnings and each.kind not in _JUDGED_ELSEWHERE]
    said, disowned = [each.text for each in warned], any(each.kind in _DISOWNS_DRAWS for each in warned)
    # Before it finds fault or gives up, the oracle starts afresh with more points.
    for effort in (1, 3):
        truth = posterior(problem, effort)
        if truth.doubt:
            continue
        faults = attempt(lambda truth=truth: _fit_faults(problem, truth, fit))
        if isinstance(faults, Exception) or not faults or disowned:
            break
    if truth.doubt:
        return Judgement(Verdict.UNSURE, truth.doubt)
    healthy = _healthy(problem, truth, top)
    if isinstance(faults, Exception) and not (disowned and isinstance(faults, lz.LifezooError)):
        return crash(faults, healthy)
    if faults and not disowned:
        return Judgement(Verdict.SILENTLY_WRONG, "; ".join(faults[:3] + said), healthy)
    notes = [each for each in fit.findings if each.severity is Severity.NOTE and each.kind == "prior decides"]
    if untrue := [each.text for each in notes if not disowned and _refuted(problem, truth, each)]:
        return Judgement(Verdict.FALSELY_WARNED, " ".join(untrue), healthy)
    if not said and (labels := _left_to_defaults(problem, truth)):
        return Judgement(Verdict.SILENTLY_WRONG, f"the default prior decides {', '.join(labels)}", healthy)
    if not said:
        return Judgement(Verdict.RIGHT, healthy=healthy)
    untrue = said if healthy and not faults else [each.text for each in warned if _refuted(problem, truth, each)]
    if untrue:
        return Judgement(Verdict.FALSELY_WARNED, " ".join(untrue), healthy)
    return Judgement(Verdict.RIGHTLY_WARNED, " ".join(["(The draws are wrong.)"] * bool(faults) + said), healthy)


def _fit_faults(problem: Problem, truth: Posterior, fit: lz.Fit) -> list[str]:
    pairs = quantities.paired(problem, truth.x, fit)
    faults = [f"{name}: {fault}" for name, (ours, theirs) in pairs.items() if (fault := draws_fault(ours, theirs))]
    if problem.triangle is not None and problem.rows.failed.any():
        faults += quantities.plan_faults(problem, truth.x, fit)
    return faults


@np.errstate(all="ignore")
def _prior_shares(problem: Problem, x: Array) -> Array:
    """The prior's share of each coordinate's precision: -Cov(x, d log prior / dx)."""

    def shares(surface: Surface) -> Array:
        slopes = np.column_stack([surface(x + step) - surface(x - step) for step in 1e-5 * np.eye(x.shape[1])]) / 2e-5
        return -np.mean((x - x.mean(axis=0)) * np.nan_to_num(slopes, posinf=0, neginf=0), axis=0)

    own = shares(lambda at: log_prior(problem, at))
    # A jump has no slope, but the prior's share and the data's sum to 1.
    jumps = [isinstance(prior, Ranges) for prior in problem.priors.values()]
    x = x[:2000]
    return np.where(jumps, 1 - shares(Likelihood(problem)), own) if any(jumps) else own


def _left_to_defaults(problem: Problem, truth: Posterior) -> list[str]:
    """The parameters whose precision is nearly all their default prior's."""
    # Under priors that treat twins alike, the distance between their mirror images is no uncertainty.
    x = problem.ordered(truth.x) if problem.structure.style == "default" else truth.x
    shares = zip(problem.model.free, _prior_shares(problem, x), strict=True)
    return [each.label for each, share in shares if each.name in problem.defaulted and share > 0.75]


def _healthy(problem: Problem, truth: Posterior, top: Maximum | None) -> bool:
    """One mode, enough failures, and a posterior that is the likelihood's but for a little."""
    if len(truth.peaks) > 1 or not _enough_failures(problem):
        return False
    shares = np.abs(_prior_shares(problem, truth.x))
    if top is None:
        # A few lots never settle their sd, so the prior's share of it has to be only clearly below a half.
        return bool(shares.max() < 0.3 and problem.structure.style not in ("conflicting", "experts", "ranges"))
    if top.best is None or not _clear_maximum(problem, top):
        return False
    sd = truth.x.std(axis=0)
    shift, ratio = np.abs(truth.x.mean(axis=0) - top.best.x) / sd, sd / top.best.errors
    return bool(shares.max() < 0.2 and shift.max() < 0.5 and np.abs(np.log(ratio)).max() < 0.25)


def _refuted(problem: Problem, truth: Posterior, finding: Finding) -> bool:
    """Whether the oracle knows a warning to be untrue, healthy problem or not."""
    if finding.kind == "improper":
        return True
    if finding.kind == "no failures" and not finding.about:
        return bool(problem.rows.failed.any())
    if finding.kind == "modes":
        # The oracle's own search may have missed a peak, but not if the points are near normal about its one.
        z = (truth.x - truth.x.mean(axis=0)) / truth.x.std(axis=0)
        return (
            len(truth.peaks) == 1
            and np.abs(truth.x.std(axis=0) / truth.peaks[0].errors - 1).max() < 0.15
            and np.abs((z**3).mean(axis=0)).max() < 0.5
        )
    if finding.kind == "prior decides":
        # Only a default prior is worth a warning, and only the user's own a note.
        defaults = {label.partition("[")[0] in problem.defaulted for label in finding.about}
        if defaults != {finding.severity is Severity.CAUTION}:
            return True
        return not problem.model.formula and bool(_prior_shares(problem, truth.x).max() < 0.25)
    return False
