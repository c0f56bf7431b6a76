"""The smallest test that would demonstrate a reliability, given what is known already."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from scipy.special import softmax
from scipy.stats import binom

from ...data.errors import FitError, UsageError
from ...models.arrays import numerics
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

    def __repr__(self) -> str:
        text = f"No test is needed: the reliability is already met with probability {self.probability_now:.3f}."
        if self.units:
            text = (
                f"Run {self.units:,} units for {self.duration:g}, allowing {self.failures} to fail. That would take "
                f"the probability that the reliability is met from {self.probability_now:.3f} to "
                f"{self.probability:.3f}. The test passes with probability {self.pass_probability:.3f}."
            )
        return f"{self.warning}\n{text}".lstrip()


def plan_test(
    values: Values, age: float, reliability: float, confidence: float, duration: float, failures: int
) -> Demonstration:
    """Weights each draw by the binomial chance of the test's outcome."""
    _check(age, reliability, confidence, duration, failures)
    values.check_alike()
    if "draw" not in values.coords:
        raise UsageError("A test plan needs posterior draws. Use lz.fit.")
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
    passing = float(binom.cdf(failures, units, np.exp(log_failed)).mean())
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
