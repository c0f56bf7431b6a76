"""The smallest test that would demonstrate a reliability, given what is known already."""

from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np
import scipy
from scipy.special import softmax

from ...data.errors import FitError, UsageError
from ...data.lifedata import LifeData
from ...models.arrays import numerics
from ...models.families import Family
from .values import Values

_FEWEST_EFFECTIVE_DRAWS = 100
"""With fewer left after weighting, a probability near 0.9 is uncertain by more than 0.03."""
_SIZES = np.unique(np.r_[np.arange(1, 200), np.geomspace(200, 1e12, 250).astype(np.int64)])


@dataclass(frozen=True)
class Demonstration:
    """A test plan. `units` is 0 if no test is needed."""

    units: int
    duration: float
    failures: int
    """The most that the test may have, and pass."""
    pass_probability: float
    probability: float
    """That the reliability is met, after the test has had that many failures."""
    probability_now: float
    warning: str = ""
    classical_units: int | None = None
    """Those of the classical plan, which credits no earlier data and no prior; `None` if there is no such plan."""
    classical_confidence: float | None = None
    """The classical confidence in the claim from the data so far, where they give one."""

    def in_words(self, time_unit: str = "") -> str:
        """Without the warning."""
        duration = f"{self.duration:,.10g} {time_unit}".strip()
        text = f"No test is needed: the reliability is already met with probability {self.probability_now:.3f}."
        if self.units:
            text = (
                f"Run {self.units:,} unit{'s' * (self.units > 1)} for {duration}, allowing {self.failures or 'none'} "
                "to fail. That would take the probability that the reliability is met from "
                f"{self.probability_now:.3f} to {self.probability:.3f}. The test passes with probability "
                f"{self.pass_probability:.3f}."
            )
        if self.classical_confidence is not None:
            text += f" The classical confidence from the data so far is {self.classical_confidence:.0%}."
        if self.classical_units is not None:
            text += f" The classical plan, from nothing, is {self.classical_units:,} units for {duration}."
        return text

    def __repr__(self) -> str:
        return f"{self.warning}\n{self.in_words()}".lstrip()


def plan_test(
    values: Values,
    data: LifeData | None,
    age: float,
    reliability: float,
    confidence: float,
    duration: float,
    failures: int,
) -> Demonstration:
    """The Bayesian plan, with the classical one beside it. `data` are the units of this lifetime seen so far."""
    _check(age, reliability, confidence, duration, failures)
    values.check_alike()
    if "draw" not in values.coords:
        raise UsageError("A test plan needs posterior draws. Use lz.fit.")
    plan = replace(
        _bayesian_plan(values, age, reliability, confidence, duration, failures),
        classical_units=_classical_units(values.life, age, reliability, confidence, duration, failures),
        classical_confidence=None if data is None else _classical_confidence(values.life, data, age, reliability),
    )
    at_age = numerics.log_cdf(values.life, np.log([[age]]))[:, 0]
    has_no_failures = values.default_prior is not None and data is not None and not data.failures
    if values.failure or not (has_no_failures or values.rests_on_default_prior(at_age)):
        return plan
    known = plan.classical_confidence
    classical = "" if known is None else f" The classical confidence is {known:.0%}."
    text = f"The default prior, more than the data, decides this plan.{classical} Give a prior that you can defend"
    return replace(plan, warning=f"{text}{'' if plan.classical_units is None else ', or use the classical plan'}.")


def _known_ratios(life: Family, times: np.ndarray, age: float) -> np.ndarray | None:
    """The cumulative hazard at each time over that at the age, if every draw agrees, as under a known shape."""
    some = numerics.take(life, slice(None, None, numerics.size(life) // 4 + 1))
    with np.errstate(all="ignore"):
        hazard = numerics.log_survival(some, np.log(np.r_[age, times])[None])
        ratios = hazard[:, 1:] / hazard[:, :1]
    return ratios[0] if np.allclose(ratios, ratios[0], rtol=1e-9, atol=0) and np.isfinite(ratios).all() else None


def _classical_units(
    life: Family, age: float, reliability: float, confidence: float, duration: float, failures: int
) -> int | None:
    """The fewest with which a product that only just meets the claim passes with at most 1 - confidence."""
    if (ratio := _known_ratios(life, np.array([duration]), age)) is None:
        return None
    failing = -np.expm1(ratio[0] * np.log(reliability))
    return int(scipy.stats.nbinom.ppf(confidence, failures + 1, failing)) + failures + 1 if failing > 1e-12 else None


def _classical_confidence(life: Family, data: LifeData, age: float, reliability: float) -> float | None:
    """WeiBayes' chi-squared bound under a known shape. Otherwise the success run of the units that reached the age."""
    if data.has("inexact") or data.has("truncated") or not len(data):
        return None
    if (ratios := _known_ratios(life, np.r_[data.time, data.entry], age)) is not None:
        exposure = data.count @ np.subtract(*ratios.reshape(2, -1))
        return float(scipy.stats.poisson.sf(data.failures, -exposure * np.log(reliability)))
    if data.failures or data.has("late"):
        return None
    return float(1 - reliability ** data.count[data.lower >= age].sum())


@np.errstate(all="ignore")
def classical_b10_bound(life: Family, data: LifeData) -> float | None:
    """With no failures and a known shape: the life at which so clean a record would have had a chance of 5%."""
    ages = np.r_[data.time, data.entry]
    if not data.oldest_age or (ratios := _known_ratios(life, ages, data.oldest_age)) is None:
        return None
    one = numerics.take(life, slice(1))
    hazard = -numerics.log_survival(one, np.log([[data.oldest_age]])) * (
        data.count @ np.subtract(*ratios.reshape(2, -1))
    )
    bound = float(np.exp(numerics.log_time_at(one, hazard * np.log(0.9) / np.log(0.05)))[0, 0])
    return bound if 0 < bound < np.inf else None


def _bayesian_plan(
    values: Values, age: float, reliability: float, confidence: float, duration: float, failures: int
) -> Demonstration:
    """Weights each draw by the binomial chance of the test's outcome."""
    at_age, log_spared = numerics.log_survival(values.life, np.log([[age, duration]])).T
    log_failed = numerics.log_cdf(values.life, np.log([[duration]]))[:, 0]
    is_met = at_age >= np.log(reliability)
    now = float(is_met.mean())
    if now >= confidence:
        return Demonstration(0, duration, failures, 1.0, now, now, values.failure)

    def weights(units: int) -> np.ndarray:
        return softmax((units - failures) * log_spared + (failures * log_failed if failures else 0.0))

    too_few = failures
    for units in failures + _SIZES:
        if weights(units) @ is_met >= confidence:
            break
        too_few = units
    while units - too_few > 1:
        middle = (units + too_few) // 2
        too_few, units = (too_few, middle) if weights(middle) @ is_met >= confidence else (middle, units)
    weight = weights(units)
    if not weight @ is_met >= confidence or 1 / (weight @ weight) < _FEWEST_EFFECTIVE_DRAWS:
        raise FitError(
            f"The draws cannot answer this: {is_met.sum():,} of the {len(is_met):,} meet a reliability of "
            f"{reliability:g} at {age:g}, and too few are like a product that would pass such a test. "
            "It would very likely fail. Fit again with more draws, run the test for longer, or ask for less."
        )
    passing = float(scipy.stats.binom.cdf(failures, units, np.exp(log_failed)).mean())
    return Demonstration(int(units), duration, failures, passing, float(weight @ is_met), now, values.failure)


def _check(age: float, reliability: float, confidence: float, duration: float, failures: int) -> None:
    for name, value, upper in [
        ("age", age, np.inf),
        ("duration", duration, np.inf),
        ("reliability", reliability, 1),
        ("confidence", confidence, 1),
    ]:
        if not (isinstance(value, Real) and 0 < value < upper):
            wanted = "a fraction between 0 and 1, such as 0.9" if upper == 1 else "one finite time above 0"
            raise UsageError(f"{name} must be {wanted}, not {value!r}.")
    if not isinstance(failures, Integral) or failures < 0:
        raise UsageError(f"failures must be a whole number of 0 or more, not {failures!r}.")
