"""The quantities on which a fit is judged, each as the oracle's points beside the fit's draws."""

import numpy as np

import lifezoo as lz

from . import product
from .laws import Array, Law
from .likelihood import Likelihood
from .problems import Problem

Pairs = dict[str, tuple[Array, Array]]
_HORIZONS = [1, 2, 3]


@np.errstate(all="ignore")
def paired(problem: Problem, x: Array, fit: lz.Fit) -> Pairs:
    rng = np.random.default_rng([5, problem.seed])
    drawn = problem.point({label: product.draws(fit, label) for label in problem.priors})
    pairs = dict(zip(problem.priors, zip(problem.ordered(x).T, problem.ordered(drawn).T, strict=True), strict=True))
    values = problem.values(x)
    if problem.model.feature == "hierarchy" and problem.model.formula:
        likelihood = Likelihood(problem, fineness=2)
        nodes, masses = likelihood.effects(x)
        effects = np.take_along_axis(nodes, np.argmax(masses + rng.gumbel(size=masses.shape), axis=0)[None], axis=0)[0]
        values["effect"] = effects[:, :1]
        for lot, effect in zip(likelihood.lots, effects.T, strict=True):
            label = f"{problem.model.formula[0]}_lot[{lot}]"
            pairs[label] = effect, product.draws(fit, label)

    around = np.log(problem.rows.typical_age)
    if problem.model.parts == "groups":
        law = problem.model.law(values, {"group": np.array(problem.model.labels[:1])})
        b10 = fit.quantile(0.1, cause=problem.model.labels[0])
    else:
        law = problem.model.law(values, {name: np.array([value]) for name, value in problem.conditions.items()})
        b10 = (fit.at(**problem.conditions) if problem.conditions else fit).quantile(0.1)
    # Where a tenth never fail, B10 is infinite. Both sides then meet at the end of this range.
    both = law.log_age_at(np.log(0.9), around), np.log(b10.values)
    ours, theirs = (np.clip(each.ravel() - around, -100, 100) for each in both)
    pairs["log B10"] = ours, theirs

    if problem.triangle is not None:
        forecast = fit.forecast(_HORIZONS).transpose("horizon", ...).values.reshape(len(_HORIZONS), -1)
        returns = _returns(problem, law, rng)
        pairs |= {f"returns by {h}": each for h, *each in zip(_HORIZONS, returns, forecast, strict=True)}
        # Only a joint forecast gets the later months right by difference.
        pairs["returns in the last month"] = returns[-1] - returns[-2], forecast[-1] - forecast[-2]
    return pairs


def _returns(problem: Problem, law: Law, rng: np.random.Generator) -> Array:
    """Cumulative, over (horizon, point)."""
    running = ~problem.rows.failed
    ages, left, totals = problem.rows.lower[running], problem.rows.count[running], []
    for start, end in zip([0, *_HORIZONS], _HORIZONS, strict=False):
        chance = -np.expm1(law.log_sf(np.log(ages + end)) - law.log_sf(np.log(ages + start)))
        failures = rng.binomial(left, np.nan_to_num(chance, nan=1.0))
        left = left - failures
        totals.append(failures.sum(axis=1))
    return np.cumsum(totals, axis=0)


@np.errstate(all="ignore")
def plan_faults(problem: Problem, x: Array, fit: lz.Fit) -> list[str]:
    """Asks for a test without failures that lifts the confidence in a reliability from 75% to 90%."""
    age = float(problem.rows.lower.max())
    log_sf = problem.model.law(problem.values(x), {}).log_sf(np.log([age]))[:, 0]
    goal = np.quantile(log_sf, 0.25)
    plan = fit.plan_test(age, float(np.exp(goal)), confidence=0.9)

    def confidence(units: int) -> float:
        return float(np.average(log_sf >= goal, weights=np.exp(units * (log_sf - log_sf.max()))))

    faults = []
    # Each margin is about four standard errors of 1,000 effective draws.
    if confidence(plan.units) < 0.87 or confidence(plan.units - 1) > 0.93:
        faults.append(f"the planned {plan.units} units give a confidence of {confidence(plan.units):.3f}, not 0.9")
    passes = np.exp(plan.units * log_sf)
    if not abs(plan.pass_probability - passes.mean()) <= 0.15 * passes.std():
        faults.append(f"the plan passes with probability {passes.mean():.3g}, not {plan.pass_probability:.3g}")
    return faults
