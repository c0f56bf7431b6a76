"""A population in which only some units can fail."""

from typing import Any, Self

import pytensor.tensor as pt

from ...arithmetic.logspace import Tensor, log_shares, log_sum
from ..base import Family, Mask
from .wrapper import Wrapper


class LimitedFailure(Wrapper):
    """Only the `fraction` of units that are defective can fail, and those follow `life`.

    >>> life = lz.LimitedFailure(0.01, lz.Weibull(shape=0.5, scale=30))
    """

    _at_entry = None
    """For the survivors of an entry: the log shares of defective and sound units, and the family at birth."""

    def __init__(self, fraction: Tensor, life: Family) -> None:
        super().__init__({"life": life}, {"fraction": fraction})

    @property
    def fraction(self) -> Tensor:
        return self.proportions["fraction"]

    def _kinds(self) -> tuple[Tensor, Tensor, Wrapper]:
        return self._at_entry or (pt.log(self.fraction), pt.log1p(-self.fraction), self)

    def _log_shares_at(self, log_t: Tensor) -> list[Tensor]:
        """The defective and the sound units' shares of those that are still running."""
        return log_shares(self._kinds()[:2], [self.life.log_survival(log_t), 0.0])

    def since(self, log_entry: Tensor) -> Self:
        twin: Any = super().since(log_entry)
        twin._at_entry = (*self._log_shares_at(log_entry), self)
        return twin

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self._log_shares_at(log_t)[0] + self.life.log_hazard(log_t)

    def log_failed_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self._kinds()[0] + self.life.log_failed_at(log_t, mask)

    def log_running_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        defective, sound, at_birth = self._kinds()
        return log_sum([sound + at_birth.log_weight(mask), defective + self.life.log_running_at(log_t, mask)])

    def log_failed_by(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self._kinds()[0] + self.life.log_failed_by(log_t, mask)

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        return self._kinds()[0] + self.life.log_failed_within(log_a, log_b, mask)
