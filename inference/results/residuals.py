"""Each unit's place in the lifetime that the fit gives it: Cox-Snell residuals, and probability integral transforms.

Both are conditional on what had to happen for a row to be recorded: running at its entry, and failing by its limit of
right truncation. So under the model a residual is exponential with mean 1, and a transform is uniform.
"""

import numpy as np

from ...data.errors import UsageError
from ...data.lifedata import LifeData
from ...models.arrays import numerics
from ...models.families import Family
from ...models.likelihood.effective_ages import Steps, has_overruns
from .fit import Fit
from .lifetime import FittedLifetime
from .values import Values, evenly_spaced

_DRAWS = 100
# A failure at its very entry has a residual of 0, and one that the model rules out has infinity. No row holds those.
_SMALLEST, _LARGEST = 1e-12, 30.0


def sample_of_rows(data: LifeData, most: int, rng: np.random.Generator) -> np.ndarray:
    """The rows that hold units, in order: all of them, or about `most` at random. A unit keeps all its rows."""
    last = np.flatnonzero(data.rows("last"))
    most = max(1, most * len(last) // int(np.count_nonzero(data.count)))
    return data.rows_of_units(last if len(last) <= most else np.sort(rng.choice(last, most, replace=False)))[0]


def values_by_row(fit: Fit, lifetime: FittedLifetime, rows: np.ndarray, draws: int) -> Values:
    """The lifetime of some rows at evenly spaced draws, over (draw, row), however many rows the data have."""
    life = fit.life_of_rows(lifetime, rows, evenly_spaced(draws))
    return Values(life, {"draw": np.arange(numerics.size(life) // len(rows)), "row": rows}, fit.failure)


def cox_snell(fit: Fit, lifetime: FittedLifetime, rows: np.ndarray, apart: bool = False) -> LifeData:
    """These rows with each age replaced by the posterior median of the hazard that had built up by then.

    They keep their counts, their columns and their kind of censoring, and none enters late or is truncated. A unit
    with several rows keeps the last, unless each is taken `apart`, with only the hazard since its entry.
    """
    lives = lifetime.separate_lives.replace(unit=None) if apart else lifetime.separate_lives
    data = lives.take(last := rows[lives.rows("last")[rows]])
    lower, upper = np.median(_hazards_of_units(fit, lifetime, lives, last), axis=1)
    # Rounded times put failures at their very limit, where all that is known is that the residual is among the largest.
    at_limit = data.lower == data.truncated_at
    lower[at_limit], exact = lower[~at_limit].max(initial=0), data.rows("exact") & ~at_limit
    upper = np.where(exact, upper.clip(_SMALLEST, _LARGEST), np.maximum(upper, _SMALLEST))
    lower = np.where(exact, upper, np.minimum(lower.clip(max=_LARGEST), upper))
    return data.replace(lower=lower, upper=upper, entry=0, truncated_at=np.inf, cause=None)


def pit_values(fit: Fit, lifetime: FittedLifetime, most: int, rng: np.random.Generator) -> np.ndarray:
    """For each unit, or `most` at random, a fraction failed drawn uniformly from those that its row allows.

    Each unit takes a posterior draw of its own. One estimate for all would make small groups look too well fitted.
    """
    data = lifetime.separate_lives
    units = rng.choice(data.units, min(most, data.units), replace=False)
    last = np.searchsorted(np.cumsum(data.count * data.rows("last")), units, side="right")
    last, place = np.unique(last, return_inverse=True)
    hazards = _hazards_of_units(fit, lifetime, data, last)
    lower, upper = -np.expm1(-hazards[:, rng.integers(hazards.shape[1], size=len(place)), place])
    return lower + (upper - lower) * rng.random(len(place))


def _hazards_of_units(fit: Fit, lifetime: FittedLifetime, lives: LifeData, last: np.ndarray) -> np.ndarray:
    """Over (end, draw, unit): the hazard that had built up over all its rows, by each end of its last."""

    def of_rows(rows: np.ndarray) -> np.ndarray:
        hazards = _hazards(values_by_row(fit, lifetime, rows, _DRAWS), lives.take(rows))
        return np.where(lives.rows("last")[rows], hazards, hazards[0])

    return lives.sum_by_unit(of_rows, last)


def _hazards(values: Values, data: LifeData) -> np.ndarray:
    """Over (end, draw, row): the conditional cumulative hazard at the lower and upper end of each row."""
    ages = np.c_[data.entry, data.watched_lower, data.upper, data.truncated_at]
    with np.errstate(all="ignore"):
        # Everything has failed by an infinite age, even where the model spares some units.
        hazard = np.where(np.isinf(ages), np.inf, -_log_survival(values.life, data, np.log(ages)))
        since_entry = np.moveaxis(hazard[..., 1:] - hazard[..., :1], -1, 0).clip(0)
        ends, limit = since_entry[:2], since_entry[2]
        found = np.where(np.isinf(limit), ends, -np.log1p(-np.minimum(np.expm1(-ends) / np.expm1(-limit), 1)))
    if np.isnan(found).any():
        raise UsageError("The fit gives some rows no chance of being recorded, so they have no residuals.")
    return found


def _log_survival(life: Family, data: LifeData, log_ages: np.ndarray) -> np.ndarray:
    """Over (draw, row, age). A unit of a separate group has only its own group's lifetime."""
    repeated = np.tile(log_ages, (numerics.size(life) // len(data), 1))
    if not life.labels_given:
        return numerics.log_survival(life, repeated).reshape(-1, *log_ages.shape)
    group = data.possible_causes(life.labels).argmax(axis=1)[:, None]
    found = np.zeros((len(repeated) // len(data), *log_ages.shape))
    for index, part in enumerate(life.components.values()):
        found = np.where(group == index, numerics.log_survival(part, repeated).reshape(found.shape), found)
    return found


def at_equivalent_ages(fit: Fit, lifetime: FittedLifetime) -> LifeData | None:
    """The data as a plot may set them against the lifetime under constant conditions.

    Where wear accumulates, each row is a late entrant, as old as its wear would make it under its own conditions at the
    posterior median. There are no such rows if causes each have an age of their own, or if a failure may lie in either
    of two steps. Of repairs, the first count.
    """
    data = lifetime.data
    if data.repaired and data.histories is not None:
        is_first = (data.histories.last_repair == 0) & (data.entry == 0)
        return data.replace(count=data.count * is_first, unit=None, repaired=False) if is_first.any() else None
    if not lifetime.accumulates:
        return data
    life = fit.life_at(lifetime, np.arange(len(data)), lambda draws: np.median(draws, axis=0, keepdims=True))
    if len(parts := life.simple_parts()) > 1 or has_overruns(data):
        return None
    age, pace = Steps.of(data).equivalent_ages(np.asarray(parts[0].time_scale).ravel())
    lower, upper = (age + pace * (each - data.entry) for each in (data.watched_lower, data.upper))
    return data.replace(entry=age, lower=lower, upper=upper, unit=None)
