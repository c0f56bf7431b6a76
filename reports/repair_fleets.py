"""The groups of repaired systems that answers and plots are given for."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.errors import UsageError
from ..data.lifedata import LifeData
from ..inference.results.conditions import GivenConditions
from ..inference.results.decisions import Decisions
from ..inference.results.fit import Fit
from ..inference.results.lifetime import only
from ..inference.results.values import Values
from ..models.arrays import numerics, repairs
from .conditions import in_use, tested
from .populations import Population
from .settings import describe, tested_settings

_MOST_FLEETS = 6


@dataclass(frozen=True)
class RepairFleet:
    name: str
    """Empty for all the systems of a fit."""
    source: Decisions
    data: LifeData | None
    failure: str
    population: Population | None = None
    """For new systems, their conditions."""
    rows: np.ndarray | None = None
    """For some of the data's systems, their rows."""

    @property
    def label(self) -> str:
        return (self.population.label if self.population else self.name) or "the model"

    @property
    def oldest_age(self) -> float:
        return 0.0 if self.data is None else self.data.oldest_age

    def in_fit(self, other: Fit) -> Decisions:
        """The same systems, in another fit to the same data."""
        if self.population is not None:
            return other.at_quietly(self.population.at, {})
        return other if self.rows is None else _of_rows(other, self.rows)


def is_of_repairs(fit: Decisions) -> bool:
    return (not isinstance(fit, Fit) or len(fit.lifetimes) == 1) and fit.form.is_repairable


def repair_fleets(fit: Decisions, at: GivenConditions = None) -> list[RepairFleet]:
    """The data's systems, apart if they are under a few sets of conditions. Then new systems under those of `at`."""
    if not isinstance(fit, Decisions):
        raise UsageError(f"Expected a fit to repairs, or what its at(...) returns, not {type(fit).__name__}.")
    repairs.check_repairable(fit.form)
    if not isinstance(fit, Fit):
        return [_new(each, fit.seed) for each in tested(fit, None)]
    lifetime, data = only(fit.lifetimes), fit.data
    may_change = lifetime.regression and lifetime.regression.exposure
    columns = lifetime.regression.columns if lifetime.regression and not may_change else []
    found = [
        RepairFleet(describe(setting), _of_rows(fit, rows), data.take(rows), fit.failure, rows=rows)
        for setting, rows in (tested_settings(lifetime, columns, _MOST_FLEETS) if columns else [])
    ] or [RepairFleet("each under its present conditions" if may_change else "", fit, data, fit.failure)]
    return found + ([] if at is None else [_new(each, fit.seed) for each in in_use(fit, None, at)])


def _new(population: Population, seed: int) -> RepairFleet:
    return RepairFleet(population.name, Decisions(population.values, seed), None, population.values.failure, population)


def _of_rows(fit: Fit, rows: np.ndarray) -> Fit:
    """The same draws, with only these systems as its own."""
    lifetime = only(fit.lifetimes)
    return replace(fit, lifetimes={lifetime.name: replace(lifetime, data=lifetime.data.take(rows))})


def thinned(source: Decisions, most: int) -> Decisions:
    """With fewer draws, for curves that are slow to work out."""
    if not isinstance(source, Fit) or only(source.lifetimes).regression is None:
        if isinstance(source, Fit) and only(source.lifetimes).differs_by_row:
            return source
        life = numerics.take(source.values.life, slice(None, None, numerics.size(source.values.life) // most or 1))
        return Decisions(Values(life, {"draw": np.arange(numerics.size(life))}), source.seed)
    sizes = source.idata["posterior"].sizes
    return replace(source, idata=source.idata.isel(draw=slice(None, None, sizes["chain"] * sizes["draw"] // most or 1)))
