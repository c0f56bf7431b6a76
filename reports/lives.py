"""B10, median and mean life, and survival to an age, each with the reasons to doubt it."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from ..data.lifedata import LifeData
from ..losses.draws import Draws
from ..losses.functions import SquaredError
from .drawing import number
from .populations import Population

# The mean is an extrapolation once more than this share of units outlives the data.
_UNSEEN_SHARE = 0.05
_ONLY_A_BOUND = "With no failures, the data give only a lower bound, and even that leans on the priors."


@dataclass(frozen=True)
class LifeEstimate:
    """A posterior median, HPD interval and one-sided lower bound. NaN stands for what cannot be given."""

    name: str
    meaning: str
    estimate: float = np.nan
    hpd: tuple[float, float] = (np.nan, np.nan)
    bound: float = np.nan
    doubts: list[str] = field(default_factory=list)
    """A failed fit has none: its one statement covers them all."""
    digits: int = 3

    @property
    def cells(self) -> tuple[str, str, str]:
        """The estimate, the interval and the bound, as text."""
        estimate, lower, upper, bound = (number(x, self.digits) for x in (self.estimate, *self.hpd, self.bound))
        if not np.isfinite(self.bound):
            return estimate, "", ""
        if np.isnan(self.estimate):
            return "not determined", "", bound
        return estimate, f"{lower} to {upper}", bound


def lives(population: Population, data: LifeData, prob: float) -> dict[str, LifeEstimate]:
    """`data` are all those of the fit."""
    curves = population.curves
    wanted = {
        "b10": ("B10 life", "10% have failed", curves.quantile(0.1)),
        "median": ("Median life", "half have failed", curves.quantile(0.5)),
        "mean": ("Mean life", "the average unit", curves.mean_life()),
    }
    found = {key: _life(*each, population, data, prob) for key, each in wanted.items()}
    if population.values.failure:
        return {key: replace(each, doubts=[]) for key, each in found.items()}
    return found


def survival_to(age: float, population: Population, data: LifeData, prob: float) -> LifeEstimate:
    draws = Draws(population.curves.survival(age).values)
    median, bound = map(float, np.quantile(draws.values, [0.5, 1 - prob]))
    lower, upper = map(float, draws.interval(prob))
    # Enough to tell 0.99995 from 1.
    digits = 3 if not median > 0.99 else 1 - int(np.floor(np.log10(max(1 - median, 1e-8))))
    name, doubts = f"Survival to {number(age, 9)}", []
    if age > (last := _seen(population, data).oldest_age):
        doubts.append(f"Extrapolated: it lies beyond {_oldest(population, data, last)}.")
    if not _seen_failures(population, data):
        return LifeEstimate(name, "", bound=bound, doubts=[_ONLY_A_BOUND, *doubts], digits=digits)
    return LifeEstimate(name, "", median, (lower, upper), bound, [] if population.values.failure else doubts, digits)


def _life(
    name: str, meaning: str, array: xr.DataArray, population: Population, data: LifeData, prob: float
) -> LifeEstimate:
    draws = Draws(array.values)
    x = draws.values
    if np.isnan(x).any():
        return LifeEstimate(name, meaning, doubts=["It could not be computed for some draws."])
    # Order statistics, since interpolating towards an infinite draw gives NaN.
    median, bound = map(float, np.quantile(x, [0.5, 1 - prob], method="lower"))
    if np.isinf(bound):
        doubts = [_infinite(array, x), *_extrapolation(array, population, data, bound, bound)]
        return LifeEstimate(name, meaning, np.inf, (np.inf, np.inf), np.inf, doubts)
    lower, upper = map(float, draws.interval(prob))
    if np.isinf(upper):
        # Every interval that reaches infinity is as long as any other.
        lower = bound
    if population.values.failure:
        # The checks of its tail would overflow, and mean nothing.
        return LifeEstimate(name, meaning, median, (lower, upper), bound)
    doubts = [_infinite(array, x)] if np.isinf(x).any() else []
    if not _seen_failures(population, data):
        doubts += [_ONLY_A_BOUND, *_extrapolation(array, population, data, bound, bound)]
        return LifeEstimate(name, meaning, bound=bound, doubts=doubts)
    if np.isfinite(x).all() and (warning := draws.estimate(SquaredError()).warning):
        doubts.append(f"Its posterior has a long tail, so for the posterior mean {warning}.")
    if gap := draws.gap(lower, upper):
        doubts.append(f"The interval spans a gap: values from {number(gap[0])} to {number(gap[1])} are unlikely.")
    doubts = _extrapolation(array, population, data, median, upper) + doubts
    return LifeEstimate(name, meaning, median, (lower, upper), bound, doubts)


def _seen(population: Population, data: LifeData) -> LifeData:
    return data if population.data is None else population.data


def _seen_failures(population: Population, data: LifeData) -> int:
    """In a regression, failures under any conditions inform the others."""
    return (data if population.at is not None or population.cell else _seen(population, data)).failures


def _oldest(population: Population, data: LifeData, age: float) -> str:
    where = "in the data" if _seen(population, data).units == data.units else "among these units"
    return f"the oldest age {where}, {number(age, 4)}"


def _infinite(array: xr.DataArray, x: np.ndarray) -> str:
    if array.name == "mean_life":
        reason = "some units never fail, or the longest lives are too long to average"
    else:
        reason = f"fewer than {float(array['p']):.0%} of the units ever fail"
    share = np.isinf(x)
    return f"Infinite in {'all' if share.all() else f'{share.sum():,}'} of the {len(x):,} draws: {reason}."


def _extrapolation(
    array: xr.DataArray, population: Population, data: LifeData, estimate: float, upper: float
) -> list[str]:
    seen = _seen(population, data)
    first, last = float(seen.entry[seen.rows("any")].min()), seen.oldest_age
    reached, outlived = population.curves.survival([first, last]).median(["chain", "draw"]).values
    found, oldest = [], _oldest(population, data, last)
    if array.name == "mean_life" and outlived > _UNSEEN_SHARE:
        share = "nearly all" if outlived > 0.99 else f"about {outlived:.0%} of the"
        found.append(f"Extrapolated: {share} units outlive {oldest}.")
    elif estimate > last:
        found.append(f"Extrapolated: it lies beyond {oldest}.")
    elif upper > last:
        found.append(f"The interval reaches beyond {oldest}.")
    if reached < 0.99:
        found.append(
            f"Extrapolated: no unit was watched before age {number(first, 4)}, by which the model has "
            f"{1 - reached:.0%} failed."
        )
    return found
