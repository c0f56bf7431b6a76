"""What follows from a fit's draws, worked out again from the same draws: curves, forecasts and leave-one-out scores.

Each function returns its faults. Since both sides have the same draws, the error of sampling hides none.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

import lifezoo as lz

from . import product
from .catalogue import PROFILES, STEP_STARTS
from .laws import Array, Law
from .likelihood import Likelihood
from .problems import Problem
from .verdicts import CHANCE, LOGLIK_TOLERANCE, draws_fault

CURVE_TOLERANCE = 1e-6
"""In the log of an age or of a hazard."""
FORECAST_TOLERANCE = 0.05
"""In the forecast's standard deviations, beyond chance."""
ELPD_TOLERANCE = 0.25
"""Beyond chance. `lz.compare` says that it takes a difference of 4 to separate two models."""
_DRAWS = 1000
_CELLS = 200_000
_FEWEST_EFFECTIVE_DRAWS = 50
_FEWEST_SYSTEMS = 8


class Unsure(Exception):
    """The oracle has no answer to compare."""


class Draws:
    """About a thousand of a fit's draws, as the oracle's points."""

    def __init__(self, problem: Problem, fit: lz.Fit) -> None:
        self.problem, self.fit = problem, fit
        self.thin = slice(None, None, max(len(product.draws(fit, next(iter(problem.priors)))) // _DRAWS, 1))
        self.x = problem.point({label: self.of(label) for label in problem.priors})
        self._latent = {each.label: self.of(each.label)[:, None] for each in problem.model.parameters if each.latent}
        if problem.model.feature == "flexible" and not problem.model.formula:
            self._latent |= {name: np.tile(each, (len(self.x), 1)) for name, each in _held_knots(problem).items()}
        self._lots = np.unique(problem.rows.columns.get("lot", []))
        effects = [self.of(f"{problem.model.formula[0]}_lot[{lot}]") for lot in self._lots if problem.model.formula]
        self._effects = np.column_stack(effects) if effects else None

    def of(self, label: str) -> Array:
        return product.draws(self.fit, label)[self.thin]

    def by_draw(self, answer: Any) -> Array:
        """One of lifezoo's answers, over (draw, the rest)."""
        values = answer.transpose("chain", "draw", ...).values
        return values.reshape(len(values) * values.shape[1], -1)[self.thin]

    def chunks(self, rows: int) -> Iterator[slice]:
        step = _CELLS // max(rows, 1) + 1
        return (slice(start, start + step) for start in range(0, len(self.x), step))

    def law(self, columns: dict[str, Array], some: slice = slice(None)) -> Law:
        """Without a column of lots, that of a lot whose effect is 0."""
        return self.problem.model.law(self.values(columns, some), columns)

    def values(self, columns: dict[str, Array], some: slice = slice(None)) -> dict[str, Any]:
        values = self.problem.values(self.x[some]) | self._latent_at(some)
        if self._effects is not None:
            values["effect"] = self._effects[some, np.searchsorted(self._lots, columns["lot"])] if columns else 0.0
        return values

    def terms(self, likelihood: Likelihood, some: slice = slice(None), step: Array | float = 0.0) -> Array:
        """Over (draw, row), at the draws moved by `step`."""

        def at(part: slice) -> Array:
            effects = None if self._effects is None else self._effects[part]
            return likelihood.terms(self.x[part] + step, effects, self._latent_at(part))

        parts = self.chunks(len(likelihood.rows.count)) if some == slice(None) else [some]
        return np.vstack([at(part) for part in parts])

    def _latent_at(self, some: slice) -> dict[str, Array]:
        return {label: values[some] for label, values in self._latent.items()}


def _held_knots(problem: Problem) -> dict[str, Array]:
    """For each cause: the failures' typical age, the shape that their spread suggests, and how far that is trusted."""
    rows, found = problem.rows, {}
    log_ages = np.log(rows.last_seen[rows.failed])
    for k, cause in enumerate(problem.model.labels or [""]):
        share = rows.causes[:, k] / rows.causes.sum(axis=1) if cause else 1.0
        failures = (rows.count * share)[rows.failed]
        centre = np.average(log_ages, weights=failures)
        spread = np.sqrt(np.average((log_ages - centre) ** 2, weights=failures))
        weight = failures.sum() / (failures.sum() + 10)
        found[f"held knots {cause}"] = np.array([np.exp(centre), np.hypot(1.1 / spread, 0.8), weight])
    return found


def _columns(conditions: dict[str, Any]) -> dict[str, Array]:
    return {name: np.atleast_1d(values) for name, values in conditions.items()}


def curve_faults(draws: Draws) -> list[str]:
    """Quantiles, survival and hazard at each draw: under a formula, at several conditions, some beyond those tested."""
    problem, conditions = draws.problem, draws.problem.several_conditions
    if problem.model.parts == "groups":
        group = problem.model.labels[-1]
        life, law, options = draws.fit, draws.law(_columns({"group": group})), {"cause": group}
    else:
        life, law, options = (
            draws.fit.at(**conditions) if conditions else draws.fit,
            draws.law(_columns(conditions)),
            {},
        )
    faults = _life_faults(draws, life, law, **options)
    faults += _mission_faults(draws) if problem.model.history == "steps" else []
    return faults + (_new_lot_faults(draws) if "lot" in conditions else [])


def _mission_faults(draws: Draws) -> list[str]:
    """Along a rising profile, and along a duty cycle that a typical life goes through ten times."""
    faults, typical = [], draws.problem.rows.typical_age
    for number, unit, period in (0, 1.7 * typical, None), (2, typical / 9.83, typical / 9.83):
        life = draws.fit.along({"start": unit * STEP_STARTS, "x": PROFILES[number], "supplier": ["B"] * 6}, period)
        law = draws.law(_columns({"profile": number, "step unit": unit, "supplier": "B", "period": period or np.inf}))
        faults += [f"along profile {number}, {fault}" for fault in _life_faults(draws, life, law)]
    return faults


def _life_faults(draws: Draws, life: Any, law: Law, **options: Any) -> list[str]:
    problem, around, faults = draws.problem, np.log(draws.problem.rows.typical_age), []

    def compare(name: str, ours: Array, theirs: Array) -> None:
        # Beyond these ends an age is infinite, or a survival has rounded to 0 or 1.
        errors = np.abs(ours.clip(-12, 5) - theirs.clip(-12, 5))
        if not errors.max() <= CURVE_TOLERANCE:
            faults.append(f"the log of {name} is off by up to {errors.max():.2g}")

    for p in (0.001, 0.1, 0.9):
        theirs = np.log(draws.by_draw(life.quantile(p, **options)))
        compare(f"B{100 * p:g}", law.log_age_at(np.log1p(-p), around) - around, theirs - around)
    for factor in (0.1, 1, 5):
        y, age = np.array([around + np.log(factor)]), factor * problem.rows.typical_age
        total, hazard = (draws.by_draw(curve(age, **options)) for curve in (life.survival, life.hazard))
        compare(f"the cumulative hazard at {age:.3g}", np.log(-law.log_sf(y)), np.log(-np.log(total)))
        alive = law.log_sf(y) > -1e3
        rates = law.log_pdf(y) - law.log_sf(y), np.log(hazard)
        compare(f"the hazard at {age:.3g}", *(np.where(alive, each + y, 0) for each in rates))
    return faults


def _new_lot_faults(draws: Draws) -> list[str]:
    [sd] = (draws.of(each.label) for each in draws.problem.model.free if each.role == "sd")
    typical = draws.law({}).log_age_at(np.log(0.9), np.log(draws.problem.rows.typical_age))
    effects = np.log(draws.by_draw(draws.fit.at(lot="new").quantile(0.1))) - typical
    fault = draws_fault(special.ndtri(np.linspace(0, 1, 8000)[1:-1]), effects[:, 0] / sd)
    return [f"a new lot's effect: {fault}"] if fault else []


def forecast_faults(draws: Draws) -> list[str]:
    """The units in service, alone and with a warranty and shipments. Under a formula, shipments go through `at`."""
    problem, rows = draws.problem, draws.problem.rows
    running = ~rows.failed if problem.service is None else ~rows.failed & ~problem.service.removed
    fleet = rows.lower[running], rows.count[running], rows.causes[running]
    columns = {name: column[running] for name, column in rows.columns.items()}
    horizons, warranty = rows.typical_age * np.array([0.1, 0.4, 1.0]), 1.3 * rows.typical_age
    shipments = {0.0: 300, 0.25 * rows.typical_age: 200}
    new = -np.array(list(shipments)), np.array(list(shipments.values())), np.ones((2, rows.causes.shape[1]), dtype=bool)
    both = [np.concatenate(pair) for pair in zip(fleet, new, strict=True)]

    def faults(life: Any, units: Any, columns: dict[str, Array], **options: Any) -> list[str]:
        theirs = draws.by_draw(life.forecast(horizons, **options))
        mean, variance = _failures(draws, *units, columns, horizons, options.get("warranty", np.inf))
        # Only a joint forecast gets a later period right by difference.
        theirs = np.c_[theirs, theirs[:, -1] - theirs[:, -2]]
        names = [*(f"by {horizon:.3g}" for horizon in horizons), "in the last period"]
        found = map(count_fault, mean.T, variance.T, theirs.T)
        return [f"failures {name} with {list(options)}: {it}" for name, it in zip(names, found, strict=True) if it]

    found = faults(draws.fit, fleet, columns) if running.any() else []
    if not columns:
        return found + faults(draws.fit, both, {}, warranty=warranty, shipments=shipments)
    if (fleet[0] < warranty).any():
        found += faults(draws.fit, fleet, columns, warranty=warranty)
    if conditions := problem.conditions:
        found += faults(draws.fit.at(**conditions), new, _columns(conditions), warranty=warranty, shipments=shipments)
    return found


def _failures(
    draws: Draws, ages: Array, units: Array, causes: Array, columns: dict[str, Array], horizons: Array, warranty: float
) -> tuple[Array, Array]:
    """Their mean and variance given each draw, over (draw, horizon), and then for the last period alone."""
    edges, means, variances = np.clip(ages + np.r_[0, horizons][:, None], 0, warranty), [], []
    for some in draws.chunks(len(ages)):
        law = draws.law(columns, some)
        alive = [np.where(edge > 0, law.running_at(np.log(edge), causes), 0.0) for edge in edges]
        steps = [np.nan_to_num(after - before, nan=-np.inf) for before, after in pairwise(alive)]
        chance = -np.expm1(np.cumsum(steps, axis=0)) * (ages < warranty)
        chance = np.r_[chance, chance[-1:] - chance[-2]].clip(0, 1)
        means.append((chance @ units).T)
        variances.append((chance * (1 - chance) @ units).T)
    return np.vstack(means), np.vstack(variances)


def count_fault(mean: Array, variance: Array, counts: Array) -> str:
    """How `counts` differ from sums of independent trials that have this mean and variance at each draw."""
    noise, total = variance.mean(), variance.mean() + mean.var()
    # A single failure among all the draws is never surprising.
    slack = 2 / len(counts)
    if not abs((counts - mean).mean()) <= FORECAST_TOLERANCE * np.sqrt(total) + CHANCE * np.sqrt(noise) + slack:
        return f"the mean is {mean.mean():.5g}, not {counts.mean():.5g}"
    # The variance of a squared residual is at most 2 v^2 + v.
    chance = CHANCE * np.sqrt(np.mean(2 * variance**2 + variance)) + slack
    if not abs((scatter := np.mean((counts - mean) ** 2)) - noise) <= FORECAST_TOLERANCE * total + chance:
        return f"the sd about each draw's mean is {np.sqrt(noise):.4g}, not {np.sqrt(scatter):.4g}"
    return ""


def _left_out(likelihood: Likelihood, terms: Array) -> tuple[Array, Array]:
    """The terms and the counts of what is left out at a time: a row's unit or, if there are enough, a system."""
    systems, system = np.unique(likelihood.rows.columns.get("system", []), return_inverse=True)
    if len(systems) < _FEWEST_SYSTEMS:
        return terms, likelihood.rows.count
    return terms @ (system[:, None] == np.arange(len(systems))), np.ones(len(systems), dtype=int)


def unit_faults(draws: Draws) -> list[str]:
    """Each unit's log-likelihood at a few draws, where the fit keeps it."""
    if "log_likelihood" not in draws.fit.idata.children:
        said = any(each.kind == "omission" for each in draws.fit.findings)
        return [] if said else ["there is no log_likelihood group, and no word of it"]
    likelihood, some = Likelihood(draws.problem, fineness=20), slice(None, None, 200)
    ours = np.repeat(*_left_out(likelihood, draws.terms(likelihood, some)), axis=1)
    theirs = draws.by_draw(draws.fit.idata["log_likelihood"]["life"])[some]
    if ours.shape != theirs.shape:
        return [f"there are {ours.shape[1]} units, not {theirs.shape[1]}"]
    error = np.abs(np.sort(ours) - np.sort(theirs)).max()
    return [] if error <= LOGLIK_TOLERANCE else [f"a unit's log-likelihood is off by {error:.2g}"]


def loo_faults(draws: Draws) -> list[str]:
    """Against plain importance sampling, in which leaving a unit out weighs each draw by 1 / its likelihood."""
    if faults := unit_faults(draws):
        return faults
    [theirs] = lz.compare({"fit": draws.fit}).itertuples()
    if theirs.warning:
        return []
    likelihood = Likelihood(draws.problem, fineness=3)
    terms, count = _left_out(likelihood, draws.terms(likelihood))
    if draws.problem.model.history == "repairs" and len(likelihood.lots) >= _FEWEST_SYSTEMS:
        # Only its own repairs tell of a system's effect, so that is integrated out.
        terms = special.logsumexp(likelihood.effects(draws.x)[1], axis=0)
    lowest = terms.min(axis=0)
    weights = np.exp(lowest - terms)
    elpd, relative = lowest - np.log(weights.mean(axis=0)), weights / weights.mean(axis=0)
    if not (fewest := len(terms) / (relative**2).mean(axis=0).max()) > _FEWEST_EFFECTIVE_DRAWS:
        raise Unsure(f"leaving one unit out leaves {fewest:.0f} effective draws")
    p = count @ (np.log((1 / weights).mean(axis=0)) + lowest - elpd)
    se = np.sqrt(count.sum() * np.cov(elpd, fweights=count))
    # The oracle has fewer draws than the fit, and the delta method gives what that costs.
    allowed = ELPD_TOLERANCE + CHANCE * (relative @ count).std()
    limits = {"elpd": (count @ elpd, allowed), "p": (p, allowed + CHANCE * p), "se": (se, allowed + 0.01 * se)}
    return [
        f"{name} is {ours:.3f}, not {getattr(theirs, name):.3f}"
        for name, (ours, limit) in limits.items()
        if not abs(ours - getattr(theirs, name)) <= limit
    ]
