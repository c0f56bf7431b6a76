"""One condition against another: which supplier outlasts which, and how much a test accelerates life."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..data.causes import label_key
from ..data.errors import UsageError
from ..inference.results.curves import KnownCurves
from ..inference.results.fit import Fit
from ..inference.results.lifetime import FittedLifetime
from ..inference.results.values import Values
from ..models.arrays import numerics
from .conditions import under
from .lives import Enquiry
from .measures import Measure, percentile
from .populations import Population
from .questions import spelled
from .settings import MOST_CONDITIONS, Setting, describe, numeric_columns, tested_settings, typical_setting
from .spreads import Spread

_MOST_LEVELS_IN_PAIRS = 4
_MOST_USES = 2
_DRAWS_FOR_UNITS, _LIVES_PER_DRAW = 500, 100


@dataclass(frozen=True)
class Versus:
    """`longer` is the level that probably lasts longer."""

    column: str
    longer: str
    shorter: str
    held: Setting
    """The other conditions."""
    measure: Measure
    ratio: Spread
    probability: float
    """That the ratio is above 1."""
    unit_probability: float | None
    """That one unit of the first outlasts one of the second, unless they are repaired."""


@dataclass(frozen=True)
class Acceleration:
    use: Population
    test: Setting
    factor: Spread


def levels_of(lifetime: FittedLifetime, column: str) -> tuple[str, list[Setting]]:
    """The column as the formula spells it, and a setting for each of its values."""
    regression = lifetime.regression
    known = {label_key(name): name for name in [*regression.columns, *regression.groups]} if regression else {}
    if (name := known.get(label_key(column))) is None:
        raise UsageError(
            f'{spelled("versus")} needs {column!r} in a formula, as in lz.models.weibull(data, scale="~ C({column})").'
        )
    if len(found := tested_settings(lifetime, [name], MOST_CONDITIONS)) < 2:
        raise UsageError(f"{spelled('versus')} compares 2 to {MOST_CONDITIONS} values, which {name!r} does not have.")
    return name, [setting for setting, _ in found]


def versus(fit: Fit, lifetime: FittedLifetime, asked: list[Population], enquiry: Enquiry) -> list[Versus]:
    """Under each set of other conditions that was asked for, or else under typical ones."""
    column, levels = levels_of(lifetime, str(enquiry.questions.versus))
    settings = [each.at or {} for each in asked] or [typical_setting(lifetime)]
    others = {describe(held := {k: v for k, v in each.items() if k != column}): held for each in settings}
    measure, found = percentile(next(iter(enquiry.questions.life), 10)), []
    for held in others.values():
        values = {
            level_name(each[column]): enquiry.designed_out(under(fit, lifetime, held | each).values) for each in levels
        }
        lives = {level: measure.of(KnownCurves(each)).values.ravel() for level, each in values.items() if each}
        for longer, shorter in in_pairs(lives):
            with np.errstate(invalid="ignore"):
                ratio = Spread.of(lives[longer] / lives[shorter], enquiry.questions.prob)
            probability = float(np.mean(lives[longer] > lives[shorter]))
            by_unit = _outlasts(values[longer], values[shorter])
            found.append(Versus(column, longer, shorter, held, measure, ratio, probability, by_unit))
    return found


def in_pairs(lives: dict[str, np.ndarray]) -> list[tuple[str, str]]:
    """The longer-lived level first. Of many levels, only the best against each other one."""
    order = sorted(lives, key=lambda level: -np.median(lives[level]))
    pairs = list(combinations(order, 2))
    return pairs if len(order) <= _MOST_LEVELS_IN_PAIRS else pairs[: len(order) - 1]


def level_name(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def _outlasts(first: Values | None, second: Values | None) -> float:
    """The first's mean survival to evenly spaced quantiles of the second's life."""
    assert first is not None and second is not None
    some = slice(None, None, numerics.size(first.life) // _DRAWS_FOR_UNITS or 1)
    hazards = -np.log((np.arange(_LIVES_PER_DRAW) + 0.5) / _LIVES_PER_DRAW)
    log_ages = numerics.log_time_at(numerics.take(second.life, some), hazards[None])
    # A unit that never fails is not outlasted.
    survival = np.exp(numerics.log_survival(numerics.take(first.life, some), log_ages.clip(max=700)))
    return float(np.mean(survival * np.isfinite(log_ages)))


def accelerations(fit: Fit, lifetime: FittedLifetime, uses: list[Population], prob: float) -> list[Acceleration]:
    """Median life in use over that at each harsher stress that was tested."""
    if lifetime.regression is None or len(uses) > _MOST_USES or any(use.mission for use in uses):
        return []
    stresses, found = numeric_columns(lifetime.regression), []
    for use in uses if stresses else ():
        slow = use.curves.quantile(0.5).values
        for test, _ in tested_settings(lifetime, stresses, MOST_CONDITIONS):
            fast = under(fit, lifetime, (use.at or {}) | test).curves.quantile(0.5).values
            if np.isfinite([slow, fast]).all() and np.median(slow / fast) > 1 + 1e-9:
                found.append(Acceleration(use, test, Spread.of(slow / fast, prob)))
    return found
