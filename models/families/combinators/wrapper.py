"""What the families that alter one other family share."""

from typing import Self

from ...arithmetic.logspace import Tensor
from ..base import Family, Mask
from .combination import Heterogeneous


class Wrapper(Heterogeneous):
    """It has one part, `life`, whose labels pass through."""

    @property
    def life(self) -> Family:
        return self.parts["life"]

    @property
    def innermost(self) -> Family:
        return self.life.innermost

    def inner_interval(self, log_a: Tensor, log_b: Tensor, from_zero: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return self.life.inner_interval(log_a, log_b, from_zero)

    @property
    def components(self) -> dict[str, Family]:
        return {label: self.with_life(part) for label, part in self.life.components.items()}

    def log_weight(self, mask: Mask) -> Tensor:
        """A unit that cannot fail still belongs to each component of a mixture in proportion, so a label costs that."""
        return 0.0 if mask is None else self.life.log_weight(mask)

    def without(self, label: str) -> Family:
        return self.with_life(self.life.without(label))

    def with_life(self, life: Family) -> Self:
        twin = self._copy()
        twin.parts = {"life": life}
        return twin

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.life})"

    __repr__ = __str__
