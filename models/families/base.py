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
from .parameters import RANGES, Level, Parameter, elements

Mask = Sequence[Tensor] | None
"""For each label, 0 where a row allows it and -inf where it does not. `None` allows every label."""


# A difference of two log survivals keeps too few digits when both are this low and it is this small a part of them.
_SPENT_LOG_SURVIVAL = -1e4
_SMALLEST_RELATIVE_DIFFERENCE = 1e-5
# An interval that holds less than this part of a tail is lost in the tail's rounding. The density is level across it.
_SMALLEST_SHARE = 1e-8
_NEWTON_STEPS = 5


BUILT_IN: dict[str, "type[Family]"] = {}
"""lifezoo's own families, by the class names that saved files hold."""


@dataclass_transform(eq_default=False)
class Family(ABC):
    """A lifetime distribution.

    A new family lists its parameters as annotated attributes, and gives `log_hazard` and `log_survival`
    in `pm.math` or `pytensor.tensor`. Parameters are positive unless `ranges` calls them "real" or
    "fraction". Each may be a number, a PyMC expression, or either with one value for each row.
    Quantiles and random lifetimes follow by inversion.
    """

    ranges: ClassVar[dict[str, str]] = {}
    roles: ClassVar[dict[str, str]] = {}
    """The default prior of each parameter whose name does not tell it: see `parameters/defaults.py`."""
    vectors: ClassVar[tuple[str, ...]] = ()
    """The parameters that are vectors. The formulas get each as a tuple of its elements."""
    settings: ClassVar[tuple[str, ...]] = ()
    """The attributes that are not parameters but fixed numbers, or lists of them, such as knots."""
    label_meaning: ClassVar[str] = "component"
    """Chance decides a unit's "component" or "cause". Its "group" is given, and the model does not predict it."""
    is_proportional: ClassVar[bool] = False
    """Whether its causes' hazards keep a fixed ratio, so that a cause's share of an interval needs no integral."""
    is_normalised: ClassVar[bool] = True
    """Whether the rows' terms are true probabilities, as comparing models needs."""
    farthest_quantile: ClassVar[float] = 8.0
    """The farthest that the default prior takes a quantile to lie from the scale, in log time for each unit of log
    hazard: a Weibull's at a shape of 1/8. Without a limit, the scale would have no mean."""
    is_spline: ClassVar[bool] = False
    """Whether its hazard is a spline, which is free to bend and is not quite smooth at its knots."""
    is_repairable: ClassVar[bool] = False
    """Whether it describes systems that are repaired after each failure."""

    def __init_subclass__(cls) -> None:
        if inspect.get_annotations(cls) and "__init__" not in cls.__dict__:
            dataclasses.dataclass(eq=False)(cls)
        if cls.__module__.startswith("lifezoo.models."):
            BUILT_IN[cls.__name__] = cls

    def __post_init__(self) -> None:
        # Formulas made ready for NumPy, shared with this family's copies.
        self.programs: dict[Hashable, Any] = {}
        for name in self.vectors:
            setattr(self, name, elements(name, getattr(self, name)))
        for name in self.settings:
            value = np.asarray(getattr(self, name))
            setattr(self, name, tuple(value.tolist()) if value.ndim else value.item())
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

    def log_quantile(self, level: Level) -> Tensor:
        """The log age by which a fraction has failed, by Newton's method. Override it where there is a formula."""
        log_t = self.rough_log_quantile(level)
        for _ in range(_NEWTON_STEPS):
            log_total = pt.log(-log_complement(self.log_cdf(log_t)))
            log_t += (level.log_hazard - log_total) * capped_exp(log_total - self.log_hazard(log_t) - log_t)
        return log_t

    def rough_log_quantile(self, level: Level) -> Tensor:
        """Close enough to place a weak prior, and quick. Without a formula, it is that of an exponential."""
        if type(self).log_quantile is not Family.log_quantile:
            return self.log_quantile(level)
        return pt.log(getattr(self, "scale", 1.0)) + getattr(self, "mu", 0.0) + level.log_hazard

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

    def log_hazard_from(self, log_t: Tensor, mask: Mask) -> Tensor:
        return self.log_hazard(log_t)

    def log_weight(self, mask: Mask) -> Tensor:
        """The proportion of new units that belong to the components which the mask allows."""
        return 0.0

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
        return self.simple_parts() != [self]

    @property
    def is_users(self) -> bool:
        """Whether it, or any part of it, is not one of lifezoo's own."""
        return type(self) not in BUILT_IN.values() or any(part.is_users for part in getattr(self, "parts", {}).values())

    @property
    def labels_given(self) -> bool:
        return self.label_meaning == "group"

    @property
    def labels_compete(self) -> bool:
        """Whether the labels are causes that race within one unit, so that a running unit has none."""
        return self.innermost.label_meaning == "cause"

    def without(self, label: str) -> "Family":
        """This lifetime with one cause or component designed out."""
        raise UsageError(f"{self} has no causes or components.")

    def in_series(self) -> "Family":
        """The lifetime whose labels are all outcomes: for separate groups, a system with one unit of each."""
        return self

    @property
    def innermost(self) -> "Family":
        """The family that the labels belong to, within any threshold or limited fraction."""
        return self

    def inner_interval(self, log_a: Tensor, log_b: Tensor, from_zero: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """An interval, and whether it begins at age 0, on the clock of the `innermost` family."""
        return log_a, log_b, from_zero

    def simple_parts(self) -> list["Family"]:
        """The families within it that have no labels. Quadrature follows the quantiles of each."""
        return [self]

    def breakpoints(self) -> list[Tensor]:
        """The ages at which the hazard is not smooth, where quadrature must start a new panel."""
        return []

    def changes(self) -> np.ndarray:
        """The ages at which its conditions change along a profile, as far as quadrature follows them one by one."""
        return np.empty(0)

    def locally(self, log_t: np.ndarray, averaged: bool = False) -> "Family":
        """A family with formulas that is this one at these times. See `Along`, the one that has none of its own."""
        return self

    def with_simple_parts(self, change: Callable[["Family"], "Family"]) -> "Family":
        """The same combination of other families."""
        return change(self)

    @property
    def time_scale(self) -> Tensor | None:
        """The parameter that stretches its ages and changes nothing else, if it has one."""
        return getattr(self, "scale", None)

    # A family is a tree with parameters at its leaves.

    @classmethod
    def parameter_names(cls) -> list[str]:
        if not dataclasses.is_dataclass(cls):
            raise UsageError(f"List {cls.__name__}'s parameters as `scale: float`, and give it no __init__.")
        return [field.name for field in dataclasses.fields(cls) if field.name not in cls.settings]

    def parameters(self) -> list[Parameter]:
        found = []
        for name in self.parameter_names():
            value, allowed = getattr(self, name), RANGES[self.ranges.get(name, "positive")]
            scalars = {f"{name}[{k}]": each for k, each in enumerate(value)} if name in self.vectors else {name: value}
            found += [Parameter(label, each, allowed) for label, each in scalars.items()]
        return found

    @property
    def has_threshold(self) -> bool:
        return any(parameter.range == RANGES["age"] for parameter in self.parameters())

    def values(self) -> list[Tensor]:
        return [parameter.value for parameter in self.parameters()]

    def with_values(self, values: Iterator[Tensor]) -> Self:
        """The same family with other values, taken in the order of `parameters` and not checked."""
        twin = self._copy()
        for name in self.parameter_names():
            setattr(
                twin, name, tuple(next(values) for _ in getattr(self, name)) if name in self.vectors else next(values)
            )
        return twin

    def form(self) -> Self:
        """The same family without its values."""
        return self.with_values(iter([None] * len(self.values())))

    def structure(self) -> Hashable:
        """Equal for two families exactly when they differ only in their parameters' values."""
        return type(self), *(getattr(self, n) for n in self.settings), *(len(getattr(self, n)) for n in self.vectors)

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
