"""A life that begins only at some age."""

from collections.abc import Callable
from typing import Any, Self

import pytensor.tensor as pt

from ....data.errors import UsageError
from ...arithmetic.logspace import IMPOSSIBLE, Tensor
from ..base import Family, Mask
from ..parameters import RANGES
from .wrapper import Wrapper


class Threshold(Wrapper):
    """No unit fails before the age `threshold`, and the time from then to its failure follows `life`.

    >>> life = lz.Threshold(60, lz.Weibull(shape=3.5, scale=80))
    """

    own_range = RANGES["age"]

    def __init__(self, threshold: Tensor, life: Family) -> None:
        if getattr(life, "labels_given", False):
            raise UsageError("Put a Threshold around each of the separate groups. They may share its value.")
        super().__init__({"life": life}, {"threshold": threshold})

    @property
    def threshold(self) -> Tensor:
        return self.proportions["threshold"]

    def _log_threshold(self) -> Tensor:
        return pt.log(pt.maximum(self.threshold, 1e-306))

    def has_begun(self, log_t: Tensor) -> Tensor:
        return log_t > self._log_threshold()

    def log_age(self, log_t: Tensor) -> Tensor:
        """log(t - threshold), with no rounding but that of the two logarithms. Harmless before the threshold."""
        return log_t + pt.log1mexp(pt.where(self.has_begun(log_t), self._log_threshold() - log_t, -1.0))

    def inner_interval(self, log_a: Tensor, log_b: Tensor, from_zero: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return self.life.inner_interval(self.log_age(log_a), self.log_age(log_b), from_zero | ~self.has_begun(log_a))

    def simple_parts(self) -> list[Family]:
        return [self.with_life(simple) for simple in self.life.simple_parts()]

    def breakpoints(self) -> list[Tensor]:
        return [self.threshold + later for later in [0.0, *self.life.breakpoints()]]

    def _once_begun(self, log_t: Tensor, formula: Callable[[Tensor], Tensor], before: Tensor = IMPOSSIBLE) -> Tensor:
        return pt.where(self.has_begun(log_t), formula(self.log_age(log_t)), before)

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self._once_begun(log_t, self.life.log_hazard)

    def log_survival(self, log_t: Tensor) -> Tensor:
        return self._once_begun(log_t, self.life.log_survival, 0.0)

    def log_failed_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self._once_begun(log_t, lambda age: self.life.log_failed_at(age, mask))

    def log_running_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self._once_begun(log_t, lambda age: self.life.log_running_at(age, mask), self.log_weight(mask))

    def log_failed_by(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self._once_begun(log_t, lambda age: self.life.log_failed_by(age, mask))

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        begun, end = self.has_begun(log_a), self.log_age(log_b)
        within = self.life.log_failed_within(pt.where(begun, self.log_age(log_a), end - 1), end, mask)
        return pt.where(begun, within, self.log_failed_by(log_b, mask))

    def since(self, log_entry: Tensor) -> Any:
        # Where the later branch is discarded it has no threshold, which keeps its ages in order.
        begun, later = self.has_begun(log_entry), self._at(pt.where(self.has_begun(log_entry), self.threshold, 0.0))
        return _Either(begun, later.with_life(self.life.since(later.log_age(log_entry))), self)

    def _at(self, threshold: Tensor) -> Self:
        twin = self._copy()
        twin.proportions = {"threshold": threshold}
        return twin


class _Either(Family):
    """One family in the rows where a condition holds, and another in the rest."""

    def __init__(self, condition: Tensor, then: Family, otherwise: Family) -> None:
        self._condition, self._families = condition, (then, otherwise)

    def _chosen(self, formula: Callable[[Family], Tensor]) -> Tensor:
        return pt.where(self._condition, *map(formula, self._families))

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self._chosen(lambda life: life.log_hazard(log_t))

    def log_survival(self, log_t: Tensor) -> Tensor:
        return self._chosen(lambda life: life.log_survival(log_t))

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return self.log_failed_by(log_t, None)

    def log_failed_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self._chosen(lambda life: life.log_failed_at(log_t, mask))

    def log_running_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self._chosen(lambda life: life.log_running_at(log_t, mask))

    def log_failed_by(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self._chosen(lambda life: life.log_failed_by(log_t, mask))

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        return self._chosen(lambda life: life.log_failed_within(log_a, log_b, mask))
