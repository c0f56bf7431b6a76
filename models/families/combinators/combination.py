"""What the families made of other families share."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Self

import numpy as np

from ....data.causes import label_key
from ....data.errors import UsageError, printable
from ...arithmetic.logspace import Tensor, log_sum
from ..base import Family, Mask
from ..parameters import RANGES, Parameter


class Combination(Family):
    """Named families, with the proportions (if any) in which they mix."""

    own_range = RANGES["fraction"]
    """That of the `proportions`, which hold whatever parameters are not those of a part."""

    def __init__(self, parts: Mapping[str, Family], proportions: Mapping[str, Tensor]) -> None:
        kind = type(self).__name__
        if not parts:
            raise UsageError(f"{kind} needs named families, such as wear=lz.Weibull(shape, scale).")
        for label, part in parts.items():
            if not isinstance(part, Family):
                raise UsageError(f"{kind}: {label} must be a family such as lz.Weibull(...), not {part!r}.")
            if part.is_repairable:
                raise UsageError(f"{kind} is made of lifetimes of units that fail once, and not of {part}.")
        if len({label_key(label) for label in parts}) < len(parts):
            raise UsageError(f"{kind}: the labels {list(parts)} must differ in more than case or spaces.")
        self.parts = dict(parts)
        self.proportions = dict(proportions)
        self.__post_init__()

    @property
    def components(self) -> dict[str, Family]:
        return self.parts

    def simple_parts(self) -> list[Family]:
        return [simple for part in self.parts.values() for simple in part.simple_parts()]

    def breakpoints(self) -> list[Tensor]:
        return [age for part in self.parts.values() for age in part.breakpoints()]

    def changes(self) -> np.ndarray:
        return np.unique(np.concatenate([part.changes() for part in self.parts.values()]))

    def locally(self, log_t: np.ndarray, averaged: bool = False) -> Self:
        return self._with_parts(lambda part: part.locally(log_t, averaged))

    def with_simple_parts(self, change: Callable[[Family], Family]) -> Family:
        return self._with_parts(lambda part: part.with_simple_parts(change))

    def _with_parts(self, change: Callable[[Family], Family]) -> Self:
        twin = self._copy()
        twin.parts = {label: change(part) for label, part in self.parts.items()}
        return twin

    def parameters(self) -> list[Parameter]:
        own = [Parameter(name, value, self.own_range) for name, value in self.proportions.items()]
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
        allowed = self.own_range
        own = [(f"{name} must be {allowed.words}", allowed.holds(p)) for name, p in self.proportions.items()]
        return own + [
            (f"{label}.{words}", holds) for label, part in self.parts.items() for words, holds in part.conditions()
        ]

    def since(self, log_entry: Tensor) -> Self:
        return self._with_parts(lambda part: part.since(log_entry))

    def without(self, label: str) -> Family:
        twin = self._copy()
        twin.parts = {name: part for name, part in self.parts.items() if name != label}
        return twin

    def __str__(self) -> str:
        parts = ", ".join(f"{printable(label)}={part}" for label, part in self.parts.items())
        return f"{type(self).__name__}({parts})"

    __repr__ = __str__


def masked_sum(terms: Iterable[Tensor], mask: Mask) -> Tensor:
    """Log of the sum of the terms that the mask allows."""
    return log_sum(terms if mask is None else (term + mask[k] for k, term in enumerate(terms)))


class Heterogeneous(Combination):
    """Units of several kinds. Its curves are its rows' terms with every label allowed."""

    def log_survival(self, log_t: Tensor) -> Tensor:
        return self.log_running_at(log_t, None)

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return self.log_failed_by(log_t, None)

    def log_density(self, log_t: Tensor) -> Tensor:
        return self.log_failed_at(log_t, None)
