"""Which curves a fit has, and which of its data each may fairly be set against."""

from dataclasses import dataclass

import numpy as np

from ..data.errors import UsageError
from ..data.lifedata import LifeData
from ..inference.results.curves import KnownCurves
from ..inference.results.fit import Fit
from ..inference.results.lifetime import Lifetime
from ..inference.results.replication import groups, with_counts
from ..inference.results.values import Values
from ..models.arrays import numerics
from ..models.families.combinators import SeparateGroups

MOST_CONDITIONS = 8


@dataclass(frozen=True)
class Population:
    """Units that share one lifetime."""

    name: str
    """Empty for the whole of a fit."""
    values: Values
    data: LifeData | None
    """Units that were drawn from just this population, if there are any."""
    cause: str | None = None
    row: int | None = None
    """A row that has these conditions, where the parameters differ by row."""

    @property
    def curves(self) -> KnownCurves:
        return KnownCurves(self.values)


def whole(fit: KnownCurves, lifetime: str | None) -> Population:
    """Only a `Fit` brings its data: those behind `fit.without(cause)` still hold that cause's failures."""
    if isinstance(fit, Fit):
        chosen = _lifetime(fit, lifetime)
        return Population("", fit.values_of(chosen), chosen.data)
    if not isinstance(fit, KnownCurves) or "draw" not in fit.values.coords:
        raise UsageError(
            f"Expected posterior draws, from lz.fit or fit.under(...), and this {type(fit).__name__} has none. "
            "Pass an MLE as mle= and known values as truth=, beside a fit."
        )
    return Population("", fit.values, None)


def _lifetime(fit: Fit, name: str | None) -> Lifetime:
    names = list(fit.lifetimes)
    if not names:
        raise UsageError("The model has no lifetime. Add one with lz.observe.")
    if name not in names and (name is not None or len(names) > 1):
        raise UsageError(f"The model's lifetimes are {names}. Choose one with lifetime=.")
    return fit.lifetimes[names[0] if name is None else name]


def is_separate(population: Population) -> bool:
    return isinstance(population.values.life, SeparateGroups)


def separate_groups(everyone: Population) -> list[Population]:
    values = everyone.values
    data = {} if everyone.data is None else {k: d for k, (_, d) in groups(values, everyone.data).items()}
    return [
        Population(_joined(everyone, f"group {k}"), Values(part, values.coords), data.get(k), k, everyone.row)
        for k, part in values.life.components.items()
    ]


def split(everyone: Population, by_cause: bool | None = None) -> list[Population]:
    """The populations to draw: each condition of a regression, each group, or the whole and its causes."""
    life = everyone.values.life
    if by_cause and not life.labels:
        raise UsageError(f"{life} has no causes or components. Leave out by_cause, or fit competing risks.")
    if everyone.values.differs:
        # Causes within conditions are too many lines to draw unasked.
        inner = by_cause if is_separate(everyone) else bool(by_cause)
        return [part for each in _conditions(everyone) for part in split(each, inner)]
    if is_separate(everyone):
        if by_cause is not False:
            return separate_groups(everyone)
        name = _joined(everyone, "one unit of each group in series")
        return [Population(name, everyone.values, None, None, everyone.row)]
    if by_cause is False or len(life.labels) < 2:
        return [everyone]
    overall, each = ("all causes", "{} alone") if life.labels_compete else ("all units", "component {}")
    coords, row = everyone.values.coords, everyone.row
    return [
        Population(_joined(everyone, overall), everyone.values, everyone.data, None, row),
        *(
            Population(_joined(everyone, each.format(label)), Values(part, coords), None, label, row)
            for label, part in life.components.items()
        ),
    ]


def sampled(everyone: Population) -> list[Population]:
    """The populations that the data were drawn from, without their causes."""
    return split(everyone, None if is_separate(everyone) else False)


def _joined(parent: Population, name: str) -> str:
    return f"{parent.name}, {name}" if parent.name else name


def _conditions(everyone: Population) -> list[Population]:
    """Rows with the same parameters in every draw have the same conditions."""
    values, data = everyone.values, everyone.data
    remedy = "Name one set of conditions with fit.under(...)."
    if data is None or "row" not in values.coords:
        raise UsageError(f"The lifetime differs between conditions, so it has no one curve. {remedy}")
    arrays = [value.reshape(-1, len(data)) for value in values.life.values()]
    some_draws = np.vstack([array[:: len(array) // 8 + 1] for array in arrays])
    _, first, kind = np.unique(some_draws, axis=1, return_index=True, return_inverse=True)
    if len(first) > MOST_CONDITIONS:
        raise UsageError(
            f"The lifetime differs by row, over {len(first):,} sets of conditions, so it has no one curve. {remedy}"
        )
    kind = kind.ravel()
    telling = {
        name: column
        for name, column in data.columns.items()
        if np.array_equal(column.astype(str), column[first][kind].astype(str)) and len(set(map(str, column[first]))) > 1
    }
    coords = {dim: labels for dim, labels in values.coords.items() if dim != "row"}
    found = []
    for row in np.sort(first):
        name = ", ".join(f"{name} = {_text(column[row])}" for name, column in telling.items())
        count = data.count * (kind == kind[row])
        life = numerics.take(values.life, slice(row, None, len(data)))
        found.append((name, row, Values(life, coords), with_counts(data, count) if count.any() else None))
    named = len({name for name, *_ in found}) == len(found)
    return [
        Population(name if named else f"units like row {row + 1}", own, units, None, int(row))
        for name, row, own, units in found
    ]


def _text(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def oldest_age(data: LifeData) -> float:
    return float(data.time[data.count > 0].max())
