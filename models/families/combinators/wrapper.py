"""What the families that alter one other family share."""

from typing import Any, Self

from ...arithmetic.logspace import Tensor
from ..base import Family, Mask
from .combination import Population
from .mixture import Mixture


class Wrapper(Population):
    """It has one part, `life`, whose labels pass through."""

    @property
    def life(self) -> Family:
        return self.parts["life"]

    @property
    def innermost(self) -> Family:
        """The lifetime within this and any further wrappers."""
        return self.life.innermost if isinstance(self.life, Wrapper) else self.life

    @property
    def components(self) -> dict[str, Family]:
        return {label: self.with_life(part) for label, part in self.life.components.items()}

    @property
    def labels_compete(self) -> bool:
        return self.life.labels_compete

    @property
    def integrates_causes(self) -> bool:
        return self.life.integrates_causes

    def log_weight(self, mask: Mask) -> Tensor:
        """A unit that cannot fail still belongs to each component of a mixture in proportion, so a label costs that."""
        inner = self.innermost
        return inner.log_weight(mask) if mask is not None and isinstance(inner, Mixture) else 0.0

    def without(self, label: str) -> Family:
        life: Any = self.life
        return self.with_life(life.without(label))

    def with_life(self, life: Family) -> Self:
        twin = self._copy()
        twin.parts = {"life": life}
        return twin

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.life})"

    __repr__ = __str__
