"""A lifetime under conditions that change along a profile, on arrays as in `numerics`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.errors import UsageError
from ..arithmetic.logspace import Tensor
from ..families import Family
from ..families.combinators.aged import Aged, OnePart
from ..families.parameters import RANGES
from . import numerics
from .repairs import is_minimal

_CHANGES_FOLLOWED = 60
"""Beyond so many changes of a duty cycle, integrals take its average pace."""


@dataclass(frozen=True)
class Schedule:
    start: np.ndarray
    """The age at which each step begins, rising from 0."""
    period: float
    """That at which the steps begin again, or infinity."""

    @property
    def cycles_followed(self) -> int:
        return max(_CHANGES_FOLLOWED // len(self.start), 1)

    def changes(self) -> np.ndarray:
        if np.isinf(self.period):
            return self.start[1:]
        cycles = self.period * np.arange(self.cycles_followed + 1)
        return np.r_[(cycles[:-1, None] + self.start).ravel()[1:], cycles[-1]]

    def place(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The whole cycles before each age, its step, and the time since that began."""
        cycles, phase = np.divmod(t, self.period)
        step = np.searchsorted(self.start, phase, side="right") - 1
        return cycles, step, phase - self.start[step]


def along(life: Family, schedule: Schedule, accumulates: bool) -> Family:
    """From a family whose parameters are over (n, step), flattened."""
    if life.is_repairable and not is_minimal(life):
        raise UsageError("A repaired system can follow a profile only under minimal repair, which is restoration=0.")
    steps, parts = len(schedule.start), list[Family]()

    def without_scale(part: Family) -> Family:
        parts.append(part)
        return part.with_values(
            np.zeros(p.value.shape) if p.name in ("scale", "mu") else p.value for p in part.parameters()
        )

    varying = [p.name for p in life.with_simple_parts(without_scale).parameters() if _varies(p.value, steps)]
    is_mixed = life.has_parts and not (life.labels_compete and life.innermost is life)
    if accumulates and (varying or life.has_threshold or any(each.time_scale is None for each in parts)):
        what = f"its {varying[0]} changes too" if varying else "it has a threshold, or no scale"
        raise UsageError(f"Wear accumulates along a profile only if conditions change life's scale alone, and {what}.")
    if not accumulates and (is_mixed or schedule.period < np.inf):
        raise UsageError(
            'This fit has exposure="current", which follows neither a repeating profile nor one of a mixed population. '
            'Fit it with exposure="cumulative".'
        )
    rows = np.arange(numerics.size(life) // steps)[:, None]
    kind = Accumulating if accumulates else Memoryless
    return numerics.take(life, slice(None, None, steps)).with_simple_parts(
        lambda first: kind(first, rows, parts.pop(0), schedule)
    )


def _varies(value: np.ndarray, steps: int) -> bool:
    table = value.reshape(-1, steps)
    return not np.allclose(table, table[:, :1], rtol=1e-12, atol=0, equal_nan=True)


class Along(OnePart):
    """A simple family along a profile. It has no formulas: at any times, `locally` gives a family that has.

    `life` is that of the first step. Its one parameter of its own is the `row` of its tables, which are over (n, step).
    """

    own_range = RANGES["real"]

    def __init__(self, life: Family, row: np.ndarray, schedule: Schedule) -> None:
        self.parts, self.proportions, self.schedule = {"life": life}, {"row": row}, schedule
        self.programs = life.programs

    def log_hazard(self, log_t: Tensor) -> Tensor:
        raise UsageError("A lifetime along a profile gives curves and decisions, and cannot be part of a model.")

    log_survival = log_hazard

    def changes(self) -> np.ndarray:
        return self.schedule.changes()

    def __str__(self) -> str:
        return f"{self.life} along a profile"


class Accumulating(Along):
    """Nelson's cumulative exposure: the first step's life, at an age that grows faster or slower in the others."""

    def __init__(self, life: Family, row: np.ndarray, by_step: Any, schedule: Schedule) -> None:
        super().__init__(life, row, schedule)
        scale = by_step.time_scale.reshape(len(row), -1)
        with np.errstate(all="ignore"):
            self._pace = np.nan_to_num(scale[:, :1] / scale, nan=1.0).clip(1e-100, 1e100)
        length = np.diff(schedule.start, append=schedule.period if schedule.period < np.inf else schedule.start[-1])
        self._age = np.pad((self._pace * length).cumsum(axis=1), ((0, 0), (1, 0)))
        # Over a cycle: the mean of the age, less that of an age which grows at the mean pace.
        self._lead = (self._age[:, :-1] + self._age[:, 1:]) / 2 @ length / schedule.period - self._age[:, -1] / 2

    @np.errstate(all="ignore")
    def locally(self, log_t: np.ndarray, averaged: bool = False) -> Any:
        row, schedule, t = self.proportions["row"], self.schedule, np.exp(log_t)
        cycles, step, elapsed = schedule.place(t)
        pace = self._pace[row, step]
        age = cycles * self._age[row, -1] + self._age[row, step] + pace * elapsed
        if averaged and (is_far := cycles >= schedule.cycles_followed).any():
            pace = np.where(is_far, self._age[row, -1] / schedule.period, pace)
            age = np.where(is_far, pace * t + self._lead[row], age)
        return Aged(self.life, np.where((cycles > 0) | (step > 0), t, 0.0), age, pace)


class Memoryless(Along):
    """In each step, the hazard of its conditions at the clock's age."""

    def __init__(self, life: Family, row: np.ndarray, by_step: Family, schedule: Schedule) -> None:
        super().__init__(life, row, schedule)
        with np.errstate(divide="ignore"):
            edges = np.tile(np.log(np.c_[schedule.start, np.r_[schedule.start[1:], 1.0]]), (len(row), 1))
        at_start, at_end = numerics.log_survival(by_step, edges).T.reshape(2, len(row), -1)
        self._carried = np.pad((at_end - at_start)[:, :-1].cumsum(axis=1), ((0, 0), (1, 0))) - at_start
        self._tables = [value.reshape(len(row), -1) for value in by_step.values()]

    def locally(self, log_t: np.ndarray, averaged: bool = False) -> Any:
        at = self.proportions["row"], self.schedule.place(np.exp(log_t))[1]
        return _Carried(self.life.with_values(table[at] for table in self._tables), self._carried[at])


class _Carried(OnePart):
    """`life`, with a constant added to its log survival."""

    own_range = RANGES["real"]

    def __init__(self, life: Family, carried: np.ndarray) -> None:
        self.parts, self.proportions, self.programs = {"life": life}, {"carried": carried}, life.programs

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self.life.log_hazard(log_t)

    def log_survival(self, log_t: Tensor) -> Tensor:
        return self.life.log_survival(log_t) + self.proportions["carried"]
