"""Units of several kinds, mixed in proportions."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from ....data.errors import UsageError
from ...arithmetic.logspace import Tensor, log_shares, log_sum
from ..base import Family, Mask
from ..parameters import elements
from .combination import Heterogeneous, masked_sum

_WEIGHT_TOLERANCE = 1e-6


class Mixture(Heterogeneous):
    """Each unit belongs to one of the named `components`.

    `weights` are their proportions, in the order written or as a dict by name, and sum to 1. With two
    components, one number is the weight of the first.

    >>> life = lz.Mixture(0.1, weak=lz.Weibull(1, 50), strong=lz.Weibull(3, 1000))
    """

    _log_weights_at_entry: list[Tensor] | None = None

    def __init__(self, /, weights: Any, **components: Family) -> None:
        shares = _split_weights(weights, list(components))
        super().__init__(components, {f"weight[{k}]": w for k, w in zip(components, shares, strict=True)})
        if not any(isinstance(w, pt.Variable) for w in shares) and not np.all(self._sums_to_one()):
            raise UsageError(f"Mixture: the weights must sum to 1, and they sum to {sum(shares)}.")

    def _sums_to_one(self) -> Tensor:
        return abs(sum(self.proportions.values()) - 1) < _WEIGHT_TOLERANCE

    def conditions(self) -> list[tuple[str, Tensor]]:
        return [*super().conditions(), ("the weights must sum to 1", self._sums_to_one())]

    def log_weight(self, mask: Mask) -> Tensor:
        return masked_sum(self._log_weights(), mask)

    def _log_weights(self) -> list[Tensor]:
        return self._log_weights_at_entry or [pt.log(weight) for weight in self.proportions.values()]

    def _log_weights_at(self, log_t: Tensor) -> list[Tensor]:
        """The components' shares of the units that are still running."""
        return log_shares(self._log_weights(), [part.log_survival(log_t) for part in self.parts.values()])

    def _mix(self, terms: Iterable[Tensor], mask: Mask) -> Tensor:
        return masked_sum((weight + term for weight, term in zip(self._log_weights(), terms, strict=True)), mask)

    def since(self, log_entry: Tensor) -> Self:
        twin = super().since(log_entry)
        twin._log_weights_at_entry = self._log_weights_at(log_entry)
        return twin

    def log_hazard(self, log_t: Tensor) -> Tensor:
        shares = zip(self._log_weights_at(log_t), self.parts.values(), strict=True)
        return log_sum(share + part.log_hazard(log_t) for share, part in shares)

    def log_failed_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self._mix((part.log_density(log_t) for part in self.parts.values()), mask)

    def log_running_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self._mix((part.log_survival(log_t) for part in self.parts.values()), mask)

    def log_failed_by(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self._mix((part.log_cdf(log_t) for part in self.parts.values()), mask)

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        return self._mix((part.log_failed_within(log_a, log_b, None) for part in self.parts.values()), mask)

    def without(self, label: str) -> Family:
        twin: Any = super().without(label)
        kept = {name: w for name, w in self.proportions.items() if name != f"weight[{label}]"}
        twin.proportions = {name: w / sum(kept.values()) for name, w in kept.items()}
        return twin


def _split_weights(weights: Any, labels: list[str]) -> list[Tensor]:
    if isinstance(weights, Mapping):
        shares = [weights[label] for label in labels] if set(weights) == set(labels) else []
    else:
        vector: Any = weights if isinstance(weights, list | tuple | pt.Variable) else np.asarray(weights)
        is_single = getattr(vector, "ndim", 1) == 0
        shares = [vector, 1 - vector] if is_single else list(elements("weights", vector, len(labels)))
    if len(shares) != len(labels):
        raise UsageError(
            f"Mixture needs one weight for each of {labels}. For weights that differ by row, give a list "
            "such as [w, 1 - w]."
        )
    return shares
