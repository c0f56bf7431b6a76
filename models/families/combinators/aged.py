"""Units whose past has made them older or younger than the clock says."""

import pytensor.tensor as pt

from ....data.errors import UsageError
from ...arithmetic.logspace import Tensor, capped_exp
from ..base import Family, Mask
from ..parameters import RANGES
from .combination import Combination

_ROUNDING = 1e-13
"""An age that has been through a logarithm is this uncertain, so a time that close to the start is the start."""
_YOUNGEST, _OLDEST = 1e-250, 1e280


class OnePart(Combination):
    """It alters one family without labels, `life`, and counts as a simple family itself."""

    def __init__(self, life: Family, **own: Tensor) -> None:
        super().__init__({"life": life}, own)

    @property
    def life(self) -> Family:
        return self.parts["life"]

    def with_life(self, life: Family) -> Family:
        return self._with_parts(lambda _: life)

    @property
    def components(self) -> dict[str, Family]:
        return {}

    @property
    def is_spline(self) -> bool:  # type: ignore[override]
        return self.life.is_spline

    def simple_parts(self) -> list[Family]:
        return [self]

    def without(self, label: str) -> Family:
        return self.life.without(label)

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.life})"

    __repr__ = __str__


class Aged(OnePart):
    """From the clock's age `start` on, `life` at an effective age that is `age` then and grows at `pace`.

    Changing stress and repairs are both this, with ages that follow from a unit's past: see `effective_ages.py`.
    """

    own_range = RANGES["real"]

    def __init__(self, life: Family, start: Tensor, age: Tensor, pace: Tensor = 1.0) -> None:
        # Ages that overflow at some extreme draw are not an error, so nothing is checked.
        self.parts, self.proportions = {"life": life}, {"start": start, "age": age, "pace": pace}
        self.programs = life.programs

    def age_at(self, t: Tensor) -> Tensor:
        start, age, pace = self.proportions.values()
        return age + pace * (t - start)

    def _log_age(self, log_t: Tensor) -> Tensor:
        start, age, pace = self.proportions.values()
        elapsed = capped_exp(log_t) - start
        age = age + pace * pt.where(elapsed > _ROUNDING * start, elapsed, 0.0)
        return pt.where(start > 0, pt.log(pt.minimum(pt.maximum(age, _YOUNGEST), _OLDEST)), log_t + pt.log(pace))

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self.life.log_hazard(self._log_age(log_t)) + pt.log(self.proportions["pace"])

    def log_density(self, log_t: Tensor) -> Tensor:
        return self.life.log_density(self._log_age(log_t)) + pt.log(self.proportions["pace"])

    def log_survival(self, log_t: Tensor) -> Tensor:
        return self.life.log_survival(self._log_age(log_t))

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return self.life.log_cdf(self._log_age(log_t))

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        return self.life.log_failed_within(self._log_age(log_a), self._log_age(log_b), mask)

    def since(self, log_entry: Tensor) -> "Aged":
        return self._with_parts(lambda life: life.since(self._log_age(log_entry)))


class Repairable(OnePart):
    """A system that is repaired after each failure, and whose first failure follows `life`.

    A repair at the age t leaves it as old as (1 - `restoration`) t, which is Kijima's first model. So 0 is minimal
    repair and 1 is renewal. Its survival and quantiles are those of the first failure.

    >>> life = lz.Repairable(0, lz.Weibull(shape=1.4, scale=550))
    """

    is_repairable = True

    def __init__(self, restoration: Tensor, life: Family) -> None:
        if getattr(life, "has_parts", False):
            raise UsageError(f"Repairable takes one simple family, such as lz.Weibull(shape, scale), and not {life}.")
        super().__init__(life, restoration=restoration)

    @property
    def restoration(self) -> Tensor:
        return self.proportions["restoration"]

    @property
    def fixed_restoration(self) -> float | None:
        """In a model, its value if that is a number."""
        is_number = isinstance(self.restoration, pt.TensorConstant) and self.restoration.data.size == 1
        return self.restoration.data.item() if is_number else None

    def after_repair(self, start: Tensor, last_repair: Tensor) -> Aged:
        """From the age `start` until the next failure."""
        return Aged(self.life, start, (start - last_repair) + (1 - self.restoration) * last_repair)

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self.life.log_hazard(log_t)

    def log_survival(self, log_t: Tensor) -> Tensor:
        return self.life.log_survival(log_t)

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return self.life.log_cdf(log_t)
