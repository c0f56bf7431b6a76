"""Compare lifezoo's answers and warnings with the oracle's."""

import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

import lifezoo as lz
from lifezoo.inference.findings import Finding

from . import product, quantities
from .laws import Array
from .likelihood import Likelihood
from .maximum import Maximum, Peak, Surface, maximum, polish
from .posterior import Posterior, log_prior, posterior
from .priors import Ranges
from .problems import Problem

LOGLIK_TOLERANCE = 1e-3
ESTIMATE_TOLERANCE = 0.05
"""In standard errors, which is what LOGLIK_TOLERANCE allows a quadratic."""
MEAN_TOLERANCE, QUANTILE_TOLERANCE, SD_TOLERANCE = 0.15, 0.2, 0.15
"""In posterior standard deviations."""
_CHANCE = 4.5 / np.sqrt(1000)
"""4.5 standard errors at the ESS that `lz.fit` promises, for a statistic of variance 1."""

_DISOWNS_DRAWS = {"improper", "convergence", "weights"}
_NOT_INTERIOR = {"boundary", "undetermined", "flat", "runs off"}


class Verdict(StrEnum):
    RIGHT = "right"
    RIGHTLY_WARNED = "rightly warned"
    FALSELY_WARNED = "falsely warned"
    CRASHED = "crashed"
    SILENTLY_WRONG = "silently wrong"
    UNSURE = "oracle unsure"


FAILING = (Verdict.CRASHED, Verdict.SILENTLY_WRONG)


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    reason: str = ""
    healthy: bool = False


def attempt(call: Callable[[], Any]) -> Any:
    """The result, or the exception. A result keeps its own warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return call()
        except Exception as error:
            return error


def _crash(error: Exception, healthy: bool = False) -> Judgement:
    frames = traceback.extract_tb(error.__traceback__)
    where = f" in {frames[-1].name}" if frames else ""
    return Judgement(Verdict.CRASHED, f"{type(error).__name__}{where}: {str(error)[:300]}", healthy)


def judge(problem: Problem, methods: tuple[str, ...] = ("mle", "fit")) -> dict[str, Judgement]:
    model = attempt(lambda: product.build(problem))
    if isinstance(model, Exception):
        return dict.fromkeys(methods, _crash(model))
    best = attempt(lambda: lz.mle(model, method=problem.climb))
    top = None if problem.model.feature == "hierarchy" else maximum(problem, _estimate(problem, best))
    found = {}
    if "mle" in methods:
        found["mle"] = judge_mle(problem, best, top)
    if "fit" in methods:
        fit = attempt(lambda: product.fit(problem, model))
        found["fit"] = judge_fit(problem, fit, top)
    return found


def _enough_failures(problem: Problem) -> bool:
    rows = problem.rows
    certain = rows.failed & (rows.causes.sum(axis=1) == 1)
    each_cause = rows.count[certain] @ rows.causes[certain] if problem.labelled else np.array([])
    return bool(rows.count[rows.failed].sum() >= 10 and (each_cause >= 5).all())


def _clear_maximum(problem: Problem, top: Maximum) -> bool:
    return top.best is not None and bool(top.best.errors.max() < 0.7) and top.margin > 5 and _enough_failures(problem)


@np.errstate(all="ignore")
def _estimate(problem: Problem, best: Any) -> Array | None:
    if isinstance(best, Exception) or not set(problem.priors) <= set(best.params):
        return None
    return problem.point(best.params)


def judge_mle(problem: Problem, best: Any, top: Maximum | None) -> Judgement:
    """`best` is what `lz.mle` returned or raised, and `top` is None for a hierarchy, which it must refuse."""
    if top is None:
        if isinstance(best, lz.FitError):
            return Judgement(Verdict.RIGHT)
        return _crash(best) if isinstance(best, Exception) else Judgement(Verdict.SILENTLY_WRONG, "took a hierarchy")
    healthy = _clear_maximum(problem, top) and not top.spike_possible
    if isinstance(best, Exception):
        if isinstance(best, lz.FitError) and not top.well_curved:
            return Judgement(Verdict.RIGHTLY_WARNED, str(best))
        return _crash(best, healthy)
    said, kinds = " ".join(each.text for each in best.findings), {each.kind for each in best.findings}
    if (x := _estimate(problem, best)) is None:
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
        centre, errors = centre[[1, 0, 3, 2]], errors[[1, 0, 3, 2]]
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
        return _crash(fit)
    warned = [each for each in fit.findings if each.text in fit.warnings and each.kind != "omission"]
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
        return _crash(faults, healthy)
    if faults and not disowned:
        return Judgement(Verdict.SILENTLY_WRONG, "; ".join(faults[:3] + said), healthy)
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


def draws_fault(ours: Array, theirs: Array) -> str:
    """How the draws `theirs` differ from the oracle's points by more than Monte Carlo error, if they do."""
    if np.isnan(theirs).any():
        return "some draws are NaN"
    # A few far draws would decide the moments, so the tails are counted, and then clipped on both sides alike.
    ends = np.quantile(ours, [0.002, 0.998])
    if (strays := np.mean((theirs < ends[0]) | (theirs > ends[1]))) > 0.03:
        return f"{strays:.0%} of the draws lie outside the central 99.6%"
    ours, theirs = np.clip(ours, *ends), np.clip(theirs, *ends)
    if ends[0] == ends[1]:
        return ""
    mean, sd = ours.mean(), ours.std()
    if abs(off := (theirs.mean() - mean) / sd) > MEAN_TOLERANCE:
        return f"the mean is off by {off:.2f} sd"
    # A small, distant mode leaves the sd of 1,000 good draws less certain than SD_TOLERANCE.
    chance = _CHANCE * (((ours - mean) / sd) ** 2).std() / 2
    if abs((ratio := theirs.std() / sd) - 1) > max(SD_TOLERANCE, chance):
        return f"the sd is {ratio:.2f} times the true one"
    for p in (0.05, 0.5, 0.95):
        # Where the density is low, as between modes, a quantile moves far by chance. The share below it does not.
        at = np.quantile(ours, p)
        share = max(np.mean(theirs < at) - p, p - np.mean(theirs <= at))
        off = (np.quantile(theirs, p) - at) / sd
        if abs(off) > QUANTILE_TOLERANCE and share > _CHANCE * np.sqrt(p * (1 - p)):
            return f"the {p:.0%} quantile is off by {off:.2f} sd"
    return ""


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
    if finding.kind == "prior decides" and not problem.model.formula:
        return bool(_prior_shares(problem, truth.x).max() < 0.25)
    return False
