"""What is promised of the default prior of a scale, whatever its constants: it hardly matters, and knows no units."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import lifezoo as lz

from . import product
from .answers import Unsure
from .laws import Array
from .posterior import posterior
from .priors import Prior
from .problems import Problem
from .verdicts import draws_fault

FEWEST_FAILURES = 20
LARGEST_SHIFT = 0.25
"""Of a log life's mean, in posterior standard deviations."""
_CHANCE_SHIFT = 2 * np.sqrt(1 / 1000 + 1 / 3000)
"""Two standard errors, at the fit's and the oracle's least ESS."""
_WIDE = 50.0
_FRACTIONS = (0.001, 0.01, 0.1, 0.5, 0.9)
_SWAPPED = {"A": "Z", "B": "B"}


def with_default_terms(problem: Problem) -> Problem:
    """The oracle does not know the default priors of a formula's terms, so they serve only in this file."""
    return replace(problem, defaulted=problem.defaulted | {each.name for each in problem.model.free if each.is_term})


def _log_lives(fit: lz.Fit, conditions: dict[str, Any]) -> Iterator[Array]:
    """For each fraction and condition."""
    life = fit.at(**conditions) if conditions else fit
    for fraction in _FRACTIONS:
        lives = np.log(life.quantile(fraction).stack(sample=["chain", "draw"]).values)
        yield from np.atleast_2d(lives)


def largest_shift(problem: Problem, fit: lz.Fit) -> float:
    """From the oracle's posterior under very wide priors on the scale or its terms, and the same on the others."""
    wide = {
        each.label: Prior("LogNormal", mu=np.log(problem.truth[each.label]), sigma=_WIDE)
        if each.role == "scale"
        else Prior("Normal", mu=problem.truth[each.label], sigma=_WIDE)
        for each in problem.model.free
        if each.role in ("scale", "mu") or each.is_term
    }
    truth = posterior(replace(problem, priors=problem.priors | wide))
    if truth.doubt:
        raise Unsure(truth.doubt)
    conditions, around = problem.several_conditions, np.log(problem.rows.typical_age)
    law = problem.model.law(problem.values(truth.x[:4000]), {name: np.array(each) for name, each in conditions.items()})
    lives = np.hstack([law.log_age_at(np.log1p(-fraction), around) for fraction in _FRACTIONS]).T
    pairs = zip(lives, _log_lives(fit, conditions), strict=True)
    return max(abs(theirs.mean() - ours.mean()) / ours.std() for ours, theirs in pairs)


def shift_faults(problem: Problem, fit: lz.Fit) -> list[str]:
    shift = largest_shift(problem, fit)
    return [] if shift <= LARGEST_SHIFT + _CHANCE_SHIFT else [f"the default prior moves a life by {shift:.2f} sd"]


def coding_faults(problem: Problem, fit: lz.Fit) -> list[str]:
    """Fits again, with the covariate in other units from another origin, and the other supplier as the baseline."""

    def recoded(columns: dict[str, Any]) -> dict[str, Any]:
        return {"x": 273 - 1000 * np.array(columns["x"]), "supplier": [_SWAPPED[each] for each in columns["supplier"]]}

    other = replace(problem, rows=replace(problem.rows, columns=recoded(problem.rows.columns)))
    again, conditions = product.fit(other, product.build(other)), problem.several_conditions
    found = map(draws_fault, _log_lives(fit, conditions), _log_lives(again, recoded(conditions)))
    return [f"a life changes with the covariates' units and coding: {fault}" for fault in found if fault]
