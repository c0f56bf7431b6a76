"""A family's parameters, and the values that they may take."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtri

from ...data.errors import UsageError
from ..arithmetic.logspace import Tensor

LARGEST_POSITIVE = 1e250
"""A larger shape times a log time would outweigh the cap on exponents, and make a hopeless row look likely."""


@dataclass(frozen=True)
class Range:
    words: str
    lower: float
    upper: float
    closed: bool = False

    def holds(self, value: Tensor) -> Tensor:
        if self.closed:
            return (value >= self.lower) & (value <= self.upper)
        return (value > self.lower) & (value < self.upper)


RANGES = {
    "positive": Range("above 0", 0.0, LARGEST_POSITIVE),
    "real": Range("finite", -np.inf, np.inf),
    "fraction": Range("from 0 to 1", 0.0, 1.0, closed=True),
    "age": Range("from 0 up", 0.0, LARGEST_POSITIVE, closed=True),
}


@dataclass(frozen=True)
class Parameter:
    """One scalar, which may differ by row. A vector has one for each of its elements."""

    name: str
    value: Tensor
    range: Range


def elements(name: str, vector: Any, length: int | None = None) -> tuple[Tensor, ...]:
    """Those of a list, or along an array's last axis. `length` serves where a tensor's type does not give it."""
    if isinstance(vector, list | tuple):
        return tuple(vector)
    shape = vector.type.shape if isinstance(vector, pt.Variable) else np.shape(vector)
    if not shape or not (length := shape[-1] or length):
        raise UsageError(f"{name} must be a list, or a vector whose length is fixed, as by shape=3.")
    return tuple(vector[..., k] for k in range(length))


class Level(NamedTuple):
    """A fraction failed, in the two forms in which families' quantiles are simple."""

    log_hazard: Tensor
    """The logarithm of the cumulative hazard."""
    normal_score: Tensor

    @classmethod
    def of(cls, fraction: Any) -> "Level":
        return cls(np.log(-np.log1p(-fraction)), ndtri(fraction))
