"""What the default priors take from the data: a few numbers, which a study swaps for each data set."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
from scipy.special import ndtri_exp

from ...data.lifedata import LifeData
from ..arithmetic.logspace import Tensor
from ..families.parameters import Level
from ..likelihood.watching import unwatched

TIME_SCALE = "lifezoo_time_scale"
_LARGEST_FRACTION = 0.6
_SPREAD_AT_SHAPE_1 = 1.1
"""The sd of a Weibull's log failure ages is from 1 to 1.28 over its shape, from heavy censoring to none."""
_LEAST_STEEPNESS = 0.8
"""Early failures spread over decades of age, and yet wear-out may set in within a factor of two."""
_FAILURES_FOR_HALF_WEIGHT = 10


class Seen(NamedTuple):
    log_time: Tensor
    """The mean log age at which the units were last seen."""
    log_failure_age: Tensor
    """The same of the units that failed, if any did."""
    log_hazard: Tensor
    normal_score: Tensor
    """With `log_hazard`, the `Level` that had roughly been reached by that age."""
    has_failures: Tensor
    """1 or 0."""
    log_steepness: Tensor
    """The log of the Weibull shape that the spread of the failures' ages suggests."""
    steepness_weight: Tensor
    """From 0 to 1, as the failures grow in number."""

    @property
    def level(self) -> Level:
        return Level(self.log_hazard, self.normal_score)


def summarised(data: LifeData, labels: Sequence[str] = ()) -> np.ndarray:
    """Over (field of `Seen`, column): for all the failures, and then for those of each label."""
    time, watched = data.time, data.rows("last") & (data.time > 0)
    last = np.flatnonzero(data.rows("last"))
    watched_for = data.sum_by_unit(lambda rows: (time - data.entry)[rows], last)
    entry = time[last] - watched_for
    log_time = np.average(np.log(time[watched]), weights=data.count[watched]) if watched.any() else 0.0
    failed = np.flatnonzero(data.rows("failed"))
    # A failure that could be from several causes is shared among them.
    possible = data.causes.possible(labels)[data.causes.codes[failed]]
    shares = np.c_[np.ones(len(failed)), possible / possible.sum(axis=1, keepdims=True).clip(1)]
    columns = []
    for failures in shares.T * data.count[failed]:
        if not failures.any():
            columns.append([log_time, log_time, *Level.of(_LARGEST_FRACTION), 0.0, 0.0, 0.0])
            continue
        log_age = np.average(np.log(time[failed]), weights=failures)
        age = np.exp(log_age) * (1 - 1e-12)
        # About half of the failures had come by that age. Late entrants were at risk for only some of it.
        exposure = data.count[last] @ ((time[last] >= age) * (1 - entry / age).clip(0))
        hazard = failures.sum() / 2 / max(exposure, 1.0)
        level = Level.of(min(-np.expm1(-hazard), _LARGEST_FRACTION))
        # A system that is repaired may fail any number of times.
        level = Level(np.log(hazard), -ndtri_exp(-hazard)) if data.repaired else level
        spread = np.sqrt(np.average((np.log(time[failed]) - log_age) ** 2, weights=failures))
        weight = failures.sum() / (failures.sum() + _FAILURES_FOR_HALF_WEIGHT)
        steepness = (
            [np.log(np.hypot(_SPREAD_AT_SHAPE_1 / spread, _LEAST_STEEPNESS)), weight] if spread > 1e-6 else [0.0, 0.0]
        )
        columns.append([log_time, log_age, *level, 1.0, *steepness])
    return np.transpose(columns)


def seen(data: LifeData, dim: str | None = None) -> Seen:
    """As expressions of the model on the context stack: scalars, or vectors over the labels of `dim`."""
    model = pm.modelcontext(None)
    labels = next((model.coords[each] for each in ("cause", "component") if each in model.coords), ())
    if TIME_SCALE not in model.named_vars:
        numbers = summarised(unwatched(data), labels)
        pm.Data(TIME_SCALE, numbers, shape=numbers.shape).tag.lifezoo_summarise = partial(summarised, labels=labels)
    table = model[TIME_SCALE]
    return Seen(*(table[field, 1:] if dim else table[field, 0] for field in range(len(Seen._fields))))


def seen_numbers(dim: str | None) -> list[Seen]:
    """What `seen` gives for the model's own data: one, or one for each label."""
    columns = pm.modelcontext(None)[TIME_SCALE].get_value().T
    return [Seen(*column) for column in (columns[1:] if dim else columns[:1])]
