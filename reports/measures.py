"""The figures that are given for a population, such as B10 life, each as one formula for any model or method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import xarray as xr

from ..inference.results.curves import KnownCurves
from ..models.families import Family
from .numbers import number, with_unit
from .questions import Questions

_UNITS_IN_A_YEAR = {"hours": 8760.0, "days": 365.0, "weeks": 365 / 7, "months": 12.0, "years": 1.0}


@dataclass(frozen=True)
class Measure:
    kind: Literal["life", "mean", "survival", "hazard", "annual", "mtbf", "trend", "mcf"]
    key: str
    """In JSON."""
    name: str
    meaning: str
    of: Callable[[Any], xr.DataArray]
    is_asked: bool = False
    age: float | None = None
    cause: str | None = None
    """The one that it takes as acting alone."""

    @property
    def is_risk(self) -> bool:
        """Whether the cautious bound is the upper one."""
        return self.kind in ("hazard", "annual", "trend", "mcf")


def measures(questions: Questions, life: Family, unit: str) -> list[Measure]:
    """Those that were asked for, and then the usual ones."""
    found = [percentile(each, is_asked=True) for each in questions.life]
    found += [_survival(age, unit) for age in questions.survival] + [_hazard(age, unit) for age in questions.hazard]
    found += [percentile(each) for each in (10, 50) if each not in questions.life]
    found.append(Measure("mean", "mean", "MTTF", "mean life", KnownCurves.mean_life))
    if year := _UNITS_IN_A_YEAR.get(unit):
        meaning = f"in the first {'8,760 hours' if unit == 'hours' else 'year'}"
        found.append(
            Measure("annual", "annual", "Annual failure rate", meaning, lambda c: 1 - c.survival(year), age=year)
        )
    if life.labels_compete and len(life.labels) > 1:
        found += [percentile(10, cause=label) for label in life.labels]
    return found


def percentile(failed: float, is_asked: bool = False, cause: str | None = None) -> Measure:
    """The age by which this percentage has failed."""
    name, meaning = f"B{failed:g} life", f"{failed:g}% have failed"
    if failed == 50:
        name, meaning = "Median life", "half have failed"
    if cause is not None:
        name, meaning = f"{name}, {cause} alone", "if it were the only failure mode"
    key = "median" if failed == 50 and not is_asked else f"b{failed:g}"
    return Measure(
        "life", key, name, meaning, lambda curves: curves.quantile(failed / 100, cause), is_asked, cause=cause
    )


def _survival(age: float, unit: str) -> Measure:
    name = f"Survival to {with_unit(number(age, 9), unit)}"
    return Measure("survival", "survival", name, "reliability", lambda curves: curves.survival(age), True, age)


def _hazard(age: float, unit: str) -> Measure:
    name, meaning = f"Hazard at {with_unit(number(age, 9), unit)}", "failure rate of the units still running"
    return Measure("hazard", "hazard", name, meaning, lambda curves: curves.hazard(age), True, age)
