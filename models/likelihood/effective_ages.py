"""The age that a unit's past has given it when each of its rows begins: after changes of stress, or after repairs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ...data.errors import DataError, UsageError
from ...data.histories import refuse_units, unit_codes
from ...data.lifedata import LifeData
from ..arithmetic.data_constants import as_data
from ..arithmetic.logspace import Tensor
from ..arrays import numerics
from ..families import Family
from ..families.combinators.aged import Aged, Repairable

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Steps:
    """The rows as steps of their units' stress profiles. The arrays are over the rows.

    A failure may be found at an inspection some steps after the unit was last seen working. Those steps are rows with
    the unit's label and a count of 0.
    """

    start: np.ndarray
    previous: np.ndarray
    """The unit's step before; for its first, that step itself."""
    last: np.ndarray
    """The unit's last step."""
    overrun: np.ndarray
    """For a failure that was found in a later step, how far into that. Otherwise 0."""
    span: np.ndarray
    """For such a failure, the length of its interval. Otherwise 1."""

    @classmethod
    def of(cls, data: LifeData) -> "Steps":
        every = np.arange(len(data))
        code = every if data.unit is None else unit_codes(data.unit)
        order = np.lexsort([data.failed != data.repaired, data.lower, data.entry, code])
        follows = np.diff(code[order]) == 0
        previous, last = every.copy(), every.copy()
        previous[order[1:][follows]] = order[:-1][follows]
        last[order] = order[np.r_[~follows, True]][np.cumsum(np.r_[0, ~follows])]
        overrun = np.where(data.rows("inexact") & (last != every), data.time - data.entry[last], 0.0).clip(0)
        return cls(data.entry, previous, last, overrun, np.where(overrun > 0, data.time - data.entry, 1.0))

    @property
    def is_first(self) -> np.ndarray:
        return self.previous == np.arange(len(self.previous))

    def change(self, values: np.ndarray) -> np.ndarray:
        """Whether each row's values, over (row, ...), differ from those of its unit's step before."""
        return (values != values[self.previous]).reshape(len(values), -1).any(axis=1)

    def equivalent_ages(self, scale: Tensor) -> tuple[Tensor, Tensor]:
        """Nelson's cumulative exposure, for scales over (..., row): each row's age at its start, and its pace.

        That age is the one at which a unit that had always been under the row's conditions would be as worn.
        """
        is_graph = isinstance(scale, pt.Variable)
        where: Callable[..., Any] = pt.where if is_graph else np.where
        given: Callable[..., Any] = as_data if is_graph else np.asarray
        # A late entrant's first conditions held from new.
        length = self.start - np.where(self.is_first, 0.0, self.start[self.previous])
        exposure = given(length) / scale[..., given(self.previous)]
        # Each round doubles the steps that are summed. A running sum over all units would lose the small ones.
        back, has = self.previous, ~self.is_first
        while has.any():
            exposure = exposure + where(given(has), exposure[..., given(back)], 0.0)
            back, has = back[back], has & has[back]
        if not self.overrun.any():
            return exposure * scale, 1.0
        last = given(self.last)
        gained = exposure[..., last] - exposure + given(self.overrun) / scale[..., last]
        return exposure * scale, where(given(self.overrun > 0), gained * scale / given(self.span), 1.0)


def accumulating(life: Family, data: LifeData) -> Family:
    """In a model: the lifetime of each row on the clock, where wear accumulates. Each cause has its own exposure."""
    steps = Steps.of(data)

    def aged(part: Family) -> Family:
        scale: Any = part.time_scale
        return Aged(part, as_data(steps.start), *steps.equivalent_ages(scale)) if scale.ndim else part

    return life.with_simple_parts(aged)


@np.errstate(all="ignore")
def on_the_clock(life: Family, data: LifeData, accumulates: bool) -> Family:
    """On arrays over (draw, row) flattened, or one value: the lifetime of each row, given its unit's past."""
    if not (accumulates or life.is_repairable):
        return life
    size = max(numerics.size(life), len(data))

    def spread(values: Any) -> np.ndarray:
        return np.broadcast_to(values, (size // len(data), len(data))).reshape(-1, 1)

    def aged(part: Any) -> Family:
        scale = np.broadcast_to(part.time_scale, (size, 1)).reshape(-1, len(data))
        return Aged(part, spread(steps.start), *map(spread, steps.equivalent_ages(scale)))

    if accumulates:
        steps = Steps.of(data)
        return life.with_simple_parts(aged)
    assert isinstance(life, Repairable) and data.histories is not None
    found = life.after_repair(spread(data.entry), spread(data.histories.last_repair))
    return found.with_values(np.broadcast_to(value, (size, 1)) for value in found.values())


def check_histories(life: Family, data: LifeData, accumulates: bool) -> None:
    """Refuses the histories from which the model's effective ages do not follow."""
    if life.is_repairable != data.repaired:
        raise UsageError(
            "These data are histories of repairs, and this model is for units that fail once. Use "
            "lz.models.repairable (--model repairable), or lz.Repairable in a model of your own."
            if data.repaired
            else "This model is for systems that are repaired. Read their histories with lz.read_repairs."
        )
    if isinstance(life, Repairable) and life.restoration is not None and life.fixed_restoration != 0:
        if accumulates:
            raise UsageError('exposure="cumulative" needs minimal repair. Give restoration=0, or exposure="current".')
        check_watched_from_new(data, "give restoration=0")
    if accumulates and (life.has_threshold or data.has("truncated")):
        raise UsageError('exposure="cumulative" takes neither a threshold nor right-truncated rows.')
    if accumulates:
        fault = "has a gap in its history, in which its exposure is unknown; add a row for that time"
        refuse_units(_labels(data), _after_a_gap(data), fault)
    if has_overruns(data):
        _check_overruns(life, data, accumulates)


def has_overruns(data: LifeData) -> bool:
    """Whether any failure was found in a later step than it was last seen in. It then belongs to no one condition."""
    may_have = data.unit is not None and not data.count.all() and data.has("inexact")
    return may_have and bool(Steps.of(data).overrun.any())


def check_watched_from_new(data: LifeData, remedy: str) -> None:
    fault = f"was not watched all the time since new, so its last repair is unknown; {remedy}"
    refuse_units(_labels(data), _after_a_gap(data) | (data.rows("first") & data.rows("late")), fault)


def _check_overruns(life: Family, data: LifeData, accumulates: bool) -> None:
    overruns, fault = Steps.of(data).overrun > 0, "failed between two inspections, and its stress changed between them"
    if not accumulates and any(np.ndim(value) for value in life.values()):
        refuse_units(_labels(data), overruns, f'{fault}; that needs exposure="cumulative"')
    if accumulates and life.labels_compete:
        named = ~data.possible_causes(life.labels).all(axis=1)
        refuse_units(_labels(data), overruns & named, f"{fault}; its cause cannot be used, so leave that blank")
    if accumulates and (overruns & (data.lower > data.entry)).any():
        raise DataError("A failure that was found in a later step must have its entry at its last inspection.")


def _after_a_gap(data: LifeData) -> np.ndarray:
    if data.histories is None:
        return np.zeros(len(data), dtype=bool)
    return ~data.histories.is_first & (data.entry > data.lower[data.histories.previous] * (1 + _ROUNDING))


def _labels(data: LifeData) -> np.ndarray:
    return np.arange(1, len(data) + 1) if data.unit is None else data.unit
