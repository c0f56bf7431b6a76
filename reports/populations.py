"""Which curves a fit has, and which of its data each may fairly be set against."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data.errors import UsageError
from ..data.lifedata import LifeData
from ..inference.results.curves import KnownCurves
from ..inference.results.fit import Fit
from ..inference.results.lifetime import FittedLifetime
from ..inference.results.missions import Mission
from ..inference.results.replication import groups
from ..inference.results.values import Values
from ..models.arrays import numerics

EQUIVALENT_AGES = "data at the ages that give their wear under each stress alone"
"""What a plot says where wear accumulates."""


@dataclass(frozen=True)
class Population:
    """Units that share one lifetime."""

    name: str
    """Empty for the whole of a fit."""
    values: Values
    data: LifeData | None
    """Units that were drawn from just this population, if there are any."""
    cause: str | None = None
    cell: dict[str, int] = field(default_factory=dict)
    """Its place along each dimension of a result that has several conditions, or one for each row."""
    at: dict[str, Any] | None = None
    """Its conditions, as `fit.at` takes them."""
    outside: tuple[str, ...] = ()
    """A sentence for each of those that lies beyond the ones tested."""
    new_groups: tuple[str, ...] = ()
    """A sentence for each lot that it names and the data lack."""
    is_typical: bool = False
    """Whether its conditions stand in for too many that were tested."""
    is_new_group: bool = False
    """Whether its draws include the scatter from one lot to the next."""
    mission: Mission | None = None
    """The profile that its units follow, in place of constant conditions."""

    @property
    def curves(self) -> KnownCurves:
        return KnownCurves(self.values)

    @property
    def label(self) -> str:
        """For a legend."""
        return f"{self.name} (extrapolated)" if self.outside else self.name or "posterior"


def chosen_lifetime(fit: Fit, name: str | None) -> FittedLifetime:
    if not isinstance(fit, Fit):
        raise UsageError(f"This plot needs the data too. Pass the result of lz.fit, not a {type(fit).__name__}.")
    names = list(fit.lifetimes)
    if not names:
        raise UsageError("The model has no lifetime. Add one with lz.observe.")
    if name not in names and (name is not None or len(names) > 1):
        raise UsageError(f"The model's lifetimes are {names}. Choose one with lifetime=.")
    return fit.lifetimes[names[0] if name is None else name]


def own_data(fit: KnownCurves, lifetime: str | None) -> LifeData | None:
    """Only a `Fit` brings its data: those behind `fit.without(cause)` still hold that cause's failures."""
    return chosen_lifetime(fit, lifetime).data if isinstance(fit, Fit) else None


def separate_groups(everyone: Population) -> list[Population]:
    data = {} if everyone.data is None else {k: d for k, (_, d) in groups(everyone.values, everyone.data).items()}
    return [_part(everyone, label, f"group {label}", data.get(label)) for label in everyone.values.life.labels]


def split(everyone: Population, by_cause: bool | None = None) -> list[Population]:
    """The populations to draw: each group, or the whole and its causes."""
    life = everyone.values.life
    if by_cause and not life.labels:
        raise UsageError(f"{life} has no causes or components. Leave out by_cause, or fit competing risks.")
    if everyone.values.life.labels_given:
        if by_cause is not False:
            return separate_groups(everyone)
        return [replace(everyone, name=joined(everyone, "one unit of each group in series"), data=None)]
    if by_cause is False or len(life.labels) < 2:
        return [everyone]
    overall, each = ("all causes", "{} alone") if life.labels_compete else ("all units", "component {}")
    populations = [_part(everyone, label, each.format(label), None) for label in life.labels]
    return [replace(everyone, name=joined(everyone, overall)), *populations]


def split_each(conditions: list[Population], by_cause: bool | None) -> list[Population]:
    if by_cause is None and len(conditions) > 1:
        # Causes within conditions are too many lines to draw unasked.
        return sampled(conditions)
    return [population for each in conditions for population in split(each, by_cause)]


def sampled(conditions: list[Population]) -> list[Population]:
    """The populations that the data were drawn from, without their causes."""
    return [
        population
        for each in conditions
        for population in split(each, None if each.values.life.labels_given else False)
    ]


def with_fewer_draws(population: Population, most: int) -> Population:
    """Evenly spaced ones, for a curve that is slow to work out."""
    life = population.values.life
    life = numerics.take(life, slice(None, None, -(-numerics.size(life) // most)))
    return replace(population, values=Values(life, {"draw": np.arange(numerics.size(life))}, population.values.failure))


def joined(parent: Population, name: str) -> str:
    return f"{parent.name}, {name}" if parent.name else name


def _part(parent: Population, label: str, name: str, data: LifeData | None) -> Population:
    values = parent.values.changed(lambda life: life.components[label])
    return replace(parent, name=joined(parent, name), values=values, data=data, cause=label)
