"""Forecasts of failures among the units in service and new shipments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..data.errors import collecting_warnings
from ..inference.results.decisions import Decisions, warranty_length
from .lives import Enquiry
from .numbers import number, with_unit
from .populations import Population
from .spreads import Spread


@dataclass(frozen=True)
class Forecast:
    of: str
    """Which units, in words."""
    horizon: float
    units: int
    warranty: float | None
    mean: float
    spread: Spread
    is_extrapolated: bool
    flexible: Spread | None


@dataclass(frozen=True)
class ForecastFleet:
    """Units that are forecast together, and how to find them in the chosen fit or in the second opinion's."""

    name: str
    """With {} for their number."""
    source: Decisions
    second: Callable[[], Decisions | None]
    shipments: Any
    oldest: float


def fleets(own: Decisions, conditions: list[Population], enquiry: Enquiry) -> list[ForecastFleet]:
    """The data's own units keep their own conditions. Those that were asked for apply to new shipments."""
    questions, data = enquiry.questions, enquiry.data
    shipments, has_own, is_asked = questions.shipments, data.has("in service"), questions.names_conditions
    oldest = float(data.lower[data.rows("in service")].max(initial=0))

    def designed_out(source: Decisions | None) -> Any:
        return enquiry.without_causes(source) if source is not None and enquiry.can_design_out(source.form) else None

    def new_under(population: Population, is_second: bool) -> Any:
        values = enquiry.second.values(population) if is_second else population.values
        return None if values is None else designed_out(Decisions(values, enquiry.seed, None, warranty_length(data)))

    def second() -> Any:
        return designed_out(enquiry.second.fit)

    own, found = enquiry.without_causes(own), []
    if has_own and (is_asked or shipments is None):
        each_its_own = ", each under its own conditions" if any(each.at or each.mission for each in conditions) else ""
        found.append(ForecastFleet(f"the {{}} units still running{each_its_own}", own, second, None, oldest))
    if shipments is not None and is_asked:
        for each in conditions:
            name = f"new shipments of {{}} units {'' if each.mission else 'at '}{each.name}"
            found.append(ForecastFleet(name, new_under(each, False), partial(new_under, each, True), shipments, 0))
    elif shipments is not None:
        name = "{} units, still running or new shipments" if has_own else "new shipments of {} units"
        found.append(ForecastFleet(name, own, second, shipments, oldest))
    return found


def forecasts(fleet: ForecastFleet, enquiry: Enquiry) -> list[Forecast]:
    questions, data = enquiry.questions, enquiry.data

    def counts_by(source: Decisions) -> xr.DataArray:
        with collecting_warnings():
            return source.forecast(list(questions.forecast), shipments=fleet.shipments)

    counts = counts_by(fleet.source)
    units, warranty = counts.attrs["units"], counts.attrs.get("warranty")
    name = fleet.name.replace("{}", f"{units:,}", 1)
    if data.repaired:
        name = (
            name.replace("units", "systems", 1)
            .replace("still running", "in service")
            .replace(" 1 systems", " one system")
        )
    name += f", under a warranty of {with_unit(number(warranty, 9), enquiry.unit)}" if warranty else ""
    name += f", without {' or '.join(questions.without)}" if questions.without else ""
    reached = np.minimum(fleet.oldest + np.array(questions.forecast), warranty or np.inf)
    is_beyond = (reached > data.oldest_age) & bool(data.units)
    source = fleet.second() if is_beyond.any() or enquiry.is_doubted else None
    others, found = None if source is None else counts_by(source), []
    for horizon, beyond in zip(questions.forecast, is_beyond.tolist(), strict=True):
        x, flexible = counts.sel(horizon=horizon).values, None
        if others is not None and (beyond or enquiry.is_doubted):
            flexible = Spread.of(others.sel(horizon=horizon), questions.prob, is_upper=True)
        spread = Spread.of(x, questions.prob, is_upper=True)
        found.append(Forecast(name, horizon, units, warranty, float(x.mean()), spread, beyond, flexible))
    return found
