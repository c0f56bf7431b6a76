"""A population in which only some units can fail."""

from typing import Any, Self

import pytensor.tensor as pt

from ...arithmetic.logspace import Tensor, log_shares, log_sum
from ..base import Family, Mask
from .combination import Population
from .mixture import Mixture


class LimitedFailure(Population):
    """Only the `fraction` of units that are defective can fail, and those follow `life`."""

    _at_entry = None
    """For the survivors of an entry: the log shares of defective and sound units, and a sound unit's mixture."""

    def __init__(self, fraction: Tensor, life: Family) -> None:
        super().__init__({"life": life}, {"fraction": fraction})

    @property
    def fraction(self) -> Tensor:
        return self.proportions["fraction"]

    @property
    def life(self) -> Family:
        return self.parts["life"]

    @property
    def components(self) -> dict[str, Family]:
        return {label: self._with_life(part) for label, part in self.life.components.items()}

    @property
    def labels_compete(self) -> bool:
        return self.life.labels_compete

    @property
    def integrates_causes(self) -> bool:
        return self.life.integrates_causes

    @property
    def innermost(self) -> Family:
        """The lifetime of the units that can fail, within any further limited fractions."""
        return self.life.innermost if isinstance(self.life, LimitedFailure) else self.life

    def _kinds(self) -> tuple[Tensor, Tensor, Family]:
        return self._at_entry or (pt.log(self.fraction), pt.log1p(-self.fraction), self.innermost)

    def _log_shares_at(self, log_t: Tensor) -> list[Tensor]:
        """The defective and the sound units' shares of those that are still running."""
        return log_shares(self._kinds()[:2], [self.life.log_survival(log_t), 0.0])

    def since(self, log_entry: Tensor) -> Self:
        twin: Any = super().since(log_entry)
        twin._at_entry = (*self._log_shares_at(log_entry), self.innermost)
        return twin

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self._log_shares_at(log_t)[0] + self.life.log_hazard(log_t)

    def log_failed_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self._kinds()[0] + self.life.log_failed_at(log_t, mask)

    def log_running_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        defective, sound, inner = self._kinds()
        # A sound unit belongs to each component in proportion, so a label costs it that weight too.
        if mask is not None and isinstance(inner, Mixture):
            sound = sound + inner.log_weight(mask)
        return log_sum([sound, defective + self.life.log_running_at(log_t, mask)])

    def log_failed_by(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self._kinds()[0] + self.life.log_failed_by(log_t, mask)

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        return self._kinds()[0] + self.life.log_failed_within(log_a, log_b, mask)

    def without(self, label: str) -> Family:
        life: Any = self.life
        return self._with_life(life.without(label))

    def _with_life(self, life: Family) -> Self:
        twin = self._copy()
        twin.parts = {"life": life}
        return twin

    def __str__(self) -> str:
        return f"LimitedFailure({self.life})"

    __repr__ = __str__
