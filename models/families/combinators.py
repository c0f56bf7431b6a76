"""Families made of other families."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from ...data.causes import label_key
from ...data.errors import UsageError
from ..arithmetic.logspace import Tensor, log_sum
from .base import RANGES, Family, Mask, Parameter

_WEIGHT_TOLERANCE = 1e-6


class Combination(Family):
    """Named families, with the proportions (if any) in which they mix."""

    def __init__(self, parts: Mapping[str, Family], proportions: Mapping[str, Tensor]) -> None:
        kind = type(self).__name__
        if not parts:
            raise UsageError(f"{kind} needs named families, such as wear=lz.Weibull(shape, scale).")
        for label, part in parts.items():
            if not isinstance(part, Family):
                raise UsageError(f"{kind}: {label} must be a family such as lz.Weibull(...), not {part!r}.")
        if len({label_key(label) for label in parts}) < len(parts):
            raise UsageError(f"{kind}: the labels {list(parts)} must differ in more than case or spaces.")
        self.parts = dict(parts)
        self.proportions = dict(proportions)
        self.__post_init__()

    @property
    def components(self) -> dict[str, Family]:
        return self.parts

    def parameters(self) -> list[Parameter]:
        own = [Parameter(name, value, RANGES["fraction"]) for name, value in self.proportions.items()]
        return own + [
            Parameter(f"{label}.{parameter.name}", parameter.value, parameter.range)
            for label, part in self.parts.items()
            for parameter in part.parameters()
        ]

    def with_values(self, values: Iterator[Tensor]) -> Self:
        twin = self._copy()
        twin.proportions = {name: next(values) for name in self.proportions}
        twin.parts = {label: part.with_values(values) for label, part in self.parts.items()}
        return twin

    def structure(self) -> Hashable:
        return type(self), tuple((label, part.structure()) for label, part in self.parts.items())

    def conditions(self) -> list[tuple[str, Tensor]]:
        own = [(f"{name} must be from 0 to 1", RANGES["fraction"].holds(p)) for name, p in self.proportions.items()]
        return own + [
            (f"{label}.{words}", holds) for label, part in self.parts.items() for words, holds in part.conditions()
        ]

    def without(self, label: str) -> Family:
        """This lifetime with one cause or component designed out."""
        twin = self._copy()
        twin.parts = {name: part for name, part in self.parts.items() if name != label}
        return twin

    def __str__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{label}={part}' for label, part in self.parts.items())})"

    __repr__ = __str__


def masked_sum(terms: Iterable[Tensor], mask: Mask) -> Tensor:
    """Log of the sum of the terms that the mask allows."""
    return log_sum(terms if mask is None else (term + mask[k] for k, term in enumerate(terms)))


class CompetingRisks(Combination):
    """A unit fails from whichever of the independent, named `causes` strikes first."""

    def __init__(self, /, **causes: Family) -> None:
        super().__init__(causes, {})

    @property
    def labels_compete(self) -> bool:
        return True

    @property
    def integrates_causes(self) -> bool:
        return True

    def log_hazard(self, log_t: Tensor, mask: Mask = None) -> Tensor:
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
        return self.log_hazard(log_t, mask) + self.log_survival(log_t)

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        # S(a) - S(b), one cause at a time: the plain difference cancels where S has levelled off.
        parts = list(self.parts.values())
        at_a, at_b = ([part.log_survival(log_t) for part in parts] for log_t in (log_a, log_b))
        return log_sum(
            sum(at_b[:k] + at_a[k + 1 :], part.log_failed_within(log_a, log_b, None)) for k, part in enumerate(parts)
        )


class _Population(Combination):
    """Units of several kinds. Its curves are its rows' terms with every label allowed."""

    def log_survival(self, log_t: Tensor) -> Tensor:
        return self.log_running_at(log_t, None)

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return self.log_failed_by(log_t, None)

    def log_density(self, log_t: Tensor) -> Tensor:
        return self.log_failed_at(log_t, None)


class Mixture(_Population):
    """Each unit belongs to one of the named `components`.

    `weights` are their proportions, in the order written or as a dict by name, and sum to 1. With two
    components, one number is the weight of the first.
    """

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
        """The proportion of units in the components that the mask allows."""
        return masked_sum(map(pt.log, self.proportions.values()), mask)

    def _mix(self, terms: Iterable[Tensor], mask: Mask) -> Tensor:
        weighted = zip(self.proportions.values(), terms, strict=True)
        return masked_sum((pt.log(weight) + term for weight, term in weighted), mask)

    def log_hazard(self, log_t: Tensor) -> Tensor:
        # Far out, log S is so large that it swallows the weights. So normalise again, among small numbers.
        overall = self.log_survival(log_t)
        left = [part.log_survival(log_t) - overall for part in self.parts.values()]
        rates = (share + part.log_hazard(log_t) for share, part in zip(left, self.parts.values(), strict=True))
        return self._mix(rates, None) - self._mix(left, None)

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
    elif isinstance(weights, list | tuple):
        shares = list(weights)
    elif (vector := weights if isinstance(weights, pt.Variable) else np.asarray(weights)).ndim == 0:
        shares = [vector, 1 - vector]
    else:
        known = (vector.type.shape if isinstance(vector, pt.Variable) else vector.shape)[-1]
        shares = [vector[..., k] for k in range(known or len(labels))]
    if len(shares) != len(labels):
        raise UsageError(
            f"Mixture needs one weight for each of {labels}. For weights that differ by row, give a list "
            "such as [w, 1 - w]."
        )
    return shares


class LimitedFailure(_Population):
    """Only the `fraction` of units that are defective can fail, and those follow `life`."""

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

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self.log_density(log_t) - self.log_survival(log_t)

    def log_failed_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return pt.log(self.fraction) + self.life.log_failed_at(log_t, mask)

    def log_running_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        # A sound unit belongs to each component in proportion, so a label costs it that weight too.
        sound, inner = pt.log1p(-self.fraction), self.life
        while isinstance(inner, LimitedFailure):
            inner = inner.life
        if mask is not None and isinstance(inner, Mixture):
            sound = sound + inner.log_weight(mask)
        return log_sum([sound, pt.log(self.fraction) + self.life.log_running_at(log_t, mask)])

    def log_failed_by(self, log_t: Tensor, mask: Mask) -> Tensor:
        return pt.log(self.fraction) + self.life.log_failed_by(log_t, mask)

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        return pt.log(self.fraction) + self.life.log_failed_within(log_a, log_b, mask)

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


class SeparateGroups(CompetingRisks):
    """Each row's label says which group its units were drawn from, and they face that cause alone.

    The overall curves are those of a system with one unit of each group in series.
    """

    @property
    def labels_compete(self) -> bool:
        return False

    @property
    def integrates_causes(self) -> bool:
        return False

    def log_failed_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return masked_sum((part.log_density(log_t) for part in self.parts.values()), mask)

    def log_running_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return masked_sum((part.log_survival(log_t) for part in self.parts.values()), mask)

    log_entered_at = log_running_at

    def log_failed_by(self, log_t: Tensor, mask: Mask) -> Tensor:
        return masked_sum((part.log_cdf(log_t) for part in self.parts.values()), mask)

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        return masked_sum((part.log_failed_within(log_a, log_b, None) for part in self.parts.values()), mask)

    def in_series(self) -> CompetingRisks:
        twin = object.__new__(CompetingRisks)
        twin.__dict__.update(self.__dict__)
        return twin
