"""`Family`: a lifetime distribution, written once as PyTensor expressions of log time."""

import dataclasses
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np
import pytensor.tensor as pt

from ...data.errors import UsageError
from ..arithmetic.logspace import Tensor, capped_exp, log_complement

Mask = Sequence[Tensor] | None
"""For each label, 0 where a row allows it and -inf where it does not. `None` allows every label."""


LARGEST_POSITIVE = 1e250
"""A larger shape times a log time would outweigh the cap on exponents, and make a hopeless row look likely."""

# A difference of two log survivals keeps too few digits when both are this low and it is this small a part of them.
_SPENT_LOG_SURVIVAL = -1e4
_SMALLEST_RELATIVE_DIFFERENCE = 1e-5
# An interval that holds less than this part of a tail is lost in the tail's rounding. The density is level across it.
_SMALLEST_SHARE = 1e-8


@dataclasses.dataclass(frozen=True)
class Range:
    """The values that a parameter may take."""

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


@dataclasses.dataclass(frozen=True)
class Parameter:
    name: str
    value: Tensor
    range: Range


@dataclass_transform(eq_default=False)
class Family(ABC):
    """A lifetime distribution.

    A new family lists its parameters as annotated attributes, and gives `log_hazard` and `log_survival`
    in `pm.math` or `pytensor.tensor`. Parameters are positive unless `ranges` calls them "real" or
    "fraction". Each may be a number, a PyMC expression, or either with one value for each row.
    Quantiles and random lifetimes follow by inversion.
    """

    ranges: ClassVar[dict[str, str]] = {}

    def __init_subclass__(cls) -> None:
        if inspect.get_annotations(cls) and "__init__" not in cls.__dict__:
            dataclasses.dataclass(eq=False)(cls)

    def __post_init__(self) -> None:
        # Formulas made ready for NumPy, shared with this family's copies.
        self.programs: dict[Hashable, Any] = {}
        for parameter in self.parameters():
            if isinstance(parameter.value, pt.Variable):
                continue
            try:
                valid = parameter.range.holds(np.asarray(parameter.value, dtype=float)).all()
            except (TypeError, ValueError):
                valid = False
            if not valid:
                raise UsageError(
                    f"{type(self).__name__}: {parameter.name} must be a number {parameter.range.words} "
                    f"or a PyMC expression, not {parameter.value!r}."
                )

    @abstractmethod
    def log_hazard(self, log_t: Tensor) -> Tensor:
        """log h(t)."""

    @abstractmethod
    def log_survival(self, log_t: Tensor) -> Tensor:
        """log S(t)."""

    def log_cdf(self, log_t: Tensor) -> Tensor:
        """log F(t). Override it if `log_survival` rounds to 0 in the lower tail."""
        return log_complement(self.log_survival(log_t))

    def log_density(self, log_t: Tensor) -> Tensor:
        """log f(t)."""
        return self.log_hazard(log_t) + self.log_survival(log_t)

    def log_survival_since(self, log_entry: Tensor, log_t: Tensor) -> Tensor:
        """log S(t) / S(entry), as one quantity. Where the difference would cancel, the hazard is integrated."""
        before = self.log_survival(log_entry)
        difference = self.log_survival(log_t) - before
        cancels = (before < _SPENT_LOG_SURVIVAL) & ~(difference < _SMALLEST_RELATIVE_DIFFERENCE * before)
        middle = (log_entry + log_t) / 2
        by_midpoint_rule = (log_entry - log_t) * capped_exp(self.log_hazard(middle) + middle)
        return pt.where(cancels, by_midpoint_rule, pt.minimum(difference, 0.0))

    def log_area(self, log_rate: Callable[[Tensor], Tensor], log_a: Tensor, log_b: Tensor) -> Tensor:
        """The density's or the hazard's integral over an interval that holds next to nothing, by the midpoint rule."""
        middle = (log_a + log_b) / 2
        return log_rate(middle) + middle + pt.log(pt.maximum(log_b - log_a, 1e-300))

    def since(self, log_entry: Tensor) -> "Family":
        """The lifetime of the units that were still running at their entry, for ages from then on."""
        return Survivors(self, log_entry)

    # What each kind of row contributes. Families with labels override these and use the mask.

    def log_failed_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self.log_density(log_t)

    def log_running_at(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self.log_survival(log_t)

    def log_failed_by(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self.log_cdf(log_t)

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        # Subtract in whichever tail is the smaller, since the other rounds to 1.
        log_cdf_b = self.log_cdf(log_b)
        early = log_cdf_b < np.log(0.5)
        larger = pt.where(early, log_cdf_b, self.log_survival(log_a))
        smaller = pt.where(early, self.log_cdf(log_a), self.log_survival(log_b))
        cancels = _is_rounding(smaller - larger, larger)
        return pt.where(
            cancels, self.log_area(self.log_density, log_a, log_b), larger + log_complement(smaller - larger)
        )

    @property
    def components(self) -> dict[str, "Family"]:
        """The causes or subpopulations that a row's label can name."""
        return {}

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.components)

    @property
    def has_parts(self) -> bool:
        """Whether it is made of other families."""
        return False

    @property
    def labels_compete(self) -> bool:
        """Whether the labels are causes that race within one unit, so that a running unit has none."""
        return False

    @property
    def integrates_causes(self) -> bool:
        """Whether a cause's share of an interval is left to quadrature instead of the mask."""
        return False

    # A family is a tree with parameters at its leaves.

    def parameters(self) -> list[Parameter]:
        if not dataclasses.is_dataclass(self):
            raise UsageError(f"List {type(self).__name__}'s parameters as `scale: float`, and give it no __init__.")
        names = [field.name for field in dataclasses.fields(self)]
        return [Parameter(n, getattr(self, n), RANGES[self.ranges.get(n, "positive")]) for n in names]

    @property
    def has_threshold(self) -> bool:
        return any(parameter.range == RANGES["age"] for parameter in self.parameters())

    def values(self) -> list[Tensor]:
        return [parameter.value for parameter in self.parameters()]

    def with_values(self, values: Iterator[Tensor]) -> Self:
        """The same family with other values, taken in the order of `parameters` and not checked."""
        twin = self._copy()
        for parameter in self.parameters():
            setattr(twin, parameter.name, next(values))
        return twin

    def form(self) -> Self:
        """The same family without its values."""
        return self.with_values(iter([None] * len(self.values())))

    def structure(self) -> Hashable:
        """Equal for two families exactly when they differ only in their parameters' values."""
        return type(self)

    def conditions(self) -> list[tuple[str, Tensor]]:
        """What must hold of the parameters, in words and as booleans."""
        return [(f"{p.name} must be {p.range.words}", p.range.holds(p.value)) for p in self.parameters()]

    def _copy(self) -> Self:
        twin: Any = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"programs": {}}

    def __str__(self) -> str:
        return type(self).__name__


class DensityFamily(Family):
    """A family whose density is simpler than its hazard."""

    @abstractmethod
    def log_density(self, log_t: Tensor) -> Tensor:
        """log f(t)."""

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self.log_density(log_t) - self.log_survival(log_t)


class Survivors(Family):
    """One family's units that were still running at `log_entry`."""

    def __init__(self, life: Family, log_entry: Tensor) -> None:
        self.life, self.log_entry = life, log_entry

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self.life.log_hazard(log_t)

    def log_survival(self, log_t: Tensor) -> Tensor:
        return self.life.log_survival_since(self.log_entry, log_t)

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return self._log_chance(self.log_entry, log_t)

    def log_failed_within(self, log_a: Tensor, log_b: Tensor, mask: Mask) -> Tensor:
        return self.log_survival(log_a) + self._log_chance(log_a, log_b)

    def _log_chance(self, log_a: Tensor, log_b: Tensor) -> Tensor:
        """Of failing by b, for a unit that is running at a. Early on, S rounds to 1 and only F has the digits."""
        life, log_cdf_b = self.life, self.life.log_cdf(log_b)
        early, log_survival_a = log_cdf_b < np.log(0.5), life.log_survival(log_a)
        log_ratio = pt.where(early, life.log_cdf(log_a) - log_cdf_b, life.log_survival_since(log_a, log_b))
        chance = log_complement(log_ratio) + pt.where(early, log_cdf_b - log_survival_a, 0.0)
        cancels = _is_rounding(log_ratio, pt.where(early, log_cdf_b, log_survival_a))
        return pt.where(cancels, life.log_area(life.log_hazard, log_a, log_b), chance)


def _is_rounding(log_ratio: Tensor, log_tail: Tensor) -> Tensor:
    """Whether a tail's values at the two ends of an interval are too close to subtract."""
    return log_ratio > _SMALLEST_SHARE * pt.maximum(log_tail - 1, _SPENT_LOG_SURVIVAL)
