"""Causes that race within each unit, and groups that each face one of them."""

import pytensor.tensor as pt

from ...arithmetic.logspace import Tensor, log_sum
from ..base import Family, Mask
from .combination import Combination, masked_sum


class CompetingRisks(Combination):
    """A unit fails from whichever of the independent, named `causes` strikes first.

    >>> life = lz.CompetingRisks(surge=lz.Exponential(5000), wear=lz.Weibull(3, 1000))
    """

    label_meaning = "cause"

    def __init__(self, /, **causes: Family) -> None:
        super().__init__(causes, {})

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self.log_hazard_from(log_t, None)

    def log_hazard_from(self, log_t: Tensor, mask: Mask) -> Tensor:
        return masked_sum((part.log_hazard(log_t) for part in self.parts.values()), mask)

    def log_survival(self, log_t: Tensor) -> Tensor:
        return pt.add(*(part.log_survival(log_t) for part in self.parts.values()))

    def log_cdf(self, log_t: Tensor) -> Tensor:
        # F1 + S1 F2 + S1 S2 F3 + ..., whose terms cannot cancel.
        terms, log_spared = [], 0.0
        for part in self.parts.values():
            terms.append(log_spared + part.log_cdf(log_t))
            log_spared = log_spared + part.log_survival(log_t)
        return log_sum(terms)

    def log_failed_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self.log_hazard_from(log_t, mask) + self.log_survival(log_t)

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        # S(a) - S(b), one cause at a time: the plain difference cancels where S has levelled off.
        parts = list(self.parts.values())
        at_a, at_b = ([part.log_survival(log_t) for part in parts] for log_t in (log_a, log_b))
        return log_sum(
            sum(at_b[:k] + at_a[k + 1 :], part.log_failed_within(log_a, log_b, None)) for k, part in enumerate(parts)
        )


class SeparateGroups(CompetingRisks):
    """Each row's label says which group its units were drawn from, and they face that cause alone.

    The overall curves are those of a system with one unit of each group in series.
    """

    label_meaning = "group"

    def log_failed_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return masked_sum((part.log_density(log_t) for part in self.parts.values()), mask)

    def log_running_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return masked_sum((part.log_survival(log_t) for part in self.parts.values()), mask)

    def log_failed_by(self, log_t: Tensor, mask: Mask) -> Tensor:
        return masked_sum((part.log_cdf(log_t) for part in self.parts.values()), mask)

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        return masked_sum((part.log_failed_within(log_a, log_b, None) for part in self.parts.values()), mask)

    def in_series(self) -> CompetingRisks:
        twin = object.__new__(CompetingRisks)
        twin.__dict__.update(self.__dict__)
        return twin
