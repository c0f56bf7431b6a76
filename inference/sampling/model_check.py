"""Check each lifetime against its data, at parameters that do not depend on the seed.

The posterior mean serves for a first look. Only a doubtful model costs more: it is then judged at the posterior's
peak, and is given every excuse that is not its own fault, namely a poor prior and rounded times.
"""

from collections.abc import Iterator

import numpy as np

from ...data.lifedata import LifeData
from ..engine.density import Density
from ..engine.variables import Observation
from ..findings import Finding, caution, note
from ..results.misfit import FEWEST_FAILURES, Misfit, worst_misfit
from ..search.peaks import LARGEST_SEARCH, climb
from .latent import latent_coordinates

FALSE_ALARMS = 0.005
"""At most this share of right models is doubted."""
_WORTH_A_CLOSER_LOOK = 0.05
_DRAWS_TRIED = 15
_FAILURES_PER_EFFECT = 20
_TIED_SHARE = 0.1
_FEWEST_AT_ONE_AGE = 0.01
"""If no age has this share of the failures, rounding moves too few between the check's cells to explain a misfit."""
_ROUNDINGS = (1.0, 0.5, 0.0)
"""How much of a step before its recorded time a failure may lie: times were rounded up, to the nearest, or down."""
_ADVICE = {
    "ages": "Try lz.models.flexible (--model flexible), or rank other models with lz.compare (lifezoo compare).",
    "survivors": "If only some units can fail, try lz.models.limited_failure; otherwise lz.models.flexible (--model).",
    "conditions": "Try another transform or a further term in the formula, and look at lz.plots.residuals.",
    "systems": 'Systems differ more than chance explains. Give each its own rate, as by scale="~ (1 | system)".',
}
_FOR_REPAIRS = 'Try family="flexible" (--option family=flexible), and look at lz.plots.mcf.'
_ALREADY_FLEXIBLE = "Look at lz.plots.predictive_check, and for a cause or a covariate that the model lacks."


def model_findings(density: Density, x: np.ndarray) -> list[Finding]:
    """For draws (n, dim)."""
    checked = (each for each in density.observations if each.data.failures >= FEWEST_FAILURES)
    return [finding for each in checked for finding in _check(density, each, x)]


def _check(density: Density, observation: Observation, x: np.ndarray) -> list[Finding]:
    some = x[:: len(x) // _DRAWS_TRIED + 1]
    centre = _highest(density, x.mean(axis=0), some) if density.many_rows is None else x.mean(axis=0)
    if (misfit := _misfit(density, observation, observation.data, centre)).p_value > _WORTH_A_CLOSER_LOOK:
        return []
    # Many effects that each rest on a few failures fit those too well at their mean, and rightly only at a draw.
    effects = latent_coordinates(density.variables).sum() if observation.per_row else 0
    if effects * _FAILURES_PER_EFFECT > observation.data.failures:
        at_draws = [_misfit(density, observation, observation.data, point) for point in some]
        if np.median([each.p_value for each in at_draws]) > FALSE_ALARMS:
            return []
    if can_climb := density.many_rows is None and 0 < density.dim <= LARGEST_SEARCH:
        centre = _peak(density, "posterior", _highest(density, centre, x[:: len(x) // 200 + 1]))
        misfit = _misfit(density, observation, observation.data, centre)
    if misfit.p_value > FALSE_ALARMS:
        return []
    if can_climb and _suits(density, observation, observation.data, centre):
        return []
    for step, data in _unrounded(observation.data) if len(density.observations) == 1 else ():
        if _suits(Density.of(density.model, [data], natural=density.variables.natural), observation, data, centre):
            text = (
                f"The times are rounded to {step:.6g}, which is coarse enough to bias the fit. Give each failure as "
                "the interval that it lay in."
            )
            return [note("rounding", text)]
    whose = f"the data of {observation.name}" if len(density.observations) > 1 else "the data"
    is_flexible = any(each.is_spline for each in observation.life.simple_parts())
    advice = _ADVICE[misfit.pattern]
    if misfit.pattern in ("ages", "survivors"):
        advice = _ALREADY_FLEXIBLE if is_flexible else _FOR_REPAIRS if observation.data.repaired else advice
    return [
        caution(
            "misfit",
            f"The model may not suit {whose}. It is farthest out for {misfit.where}. {advice}",
            [observation.name],
        )
    ]


def _misfit(density: Density, observation: Observation, data: LifeData, point: np.ndarray) -> Misfit:
    values = density.parameters(observation, point[None, None])
    return worst_misfit(
        observation.life.with_values(value.reshape(-1, 1) for value in values), data, observation.accumulates
    )


def _highest(density: Density, point: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The mean of several modes may lie where the posterior is low."""
    points = np.r_[point[None], others]
    return points[density.log("posterior", points[None])[0].argmax()] if density.dim else point


def _peak(density: Density, objective: str, start: np.ndarray) -> np.ndarray:
    return climb(density, objective, start[None, None], iterations=20, tolerance=1e-8).x[0, 0]


def _suits(density: Density, observation: Observation, data: LifeData, start: np.ndarray) -> bool:
    """Whether the model suits these data at its best, whatever the priors say."""
    best = _peak(density, "likelihood", start) if 0 < density.dim <= LARGEST_SEARCH else start
    return _misfit(density, observation, data, best).p_value > FALSE_ALARMS


def _unrounded(data: LifeData) -> Iterator[tuple[float, LifeData]]:
    """Where exact times often tie: their step, and the data with each as an interval, for each way of rounding."""
    exact = data.rows("exact")
    ages, which = np.unique(data.lower[exact], return_inverse=True)
    if data.repaired or len(ages) < 3 or len(ages) > (1 - _TIED_SHARE) * data.total("exact"):
        return
    if np.bincount(which, data.count[exact]).max() < _FEWEST_AT_ONE_AGE * data.total("exact"):
        return
    gaps, times = np.unique(np.round(np.diff(ages) / ages[-1], 9), return_counts=True)
    # The commonest gap is the step only if few are much shorter.
    usual = gaps[times.argmax()]
    step = ages[-1] * (usual if times[gaps < usual / 2].sum() < _TIED_SHARE * times.sum() else gaps[0])
    on_grid = ages[-1] + np.round((data.lower - ages[-1]) / step) * step
    # A time that would round to 0 is usually written as the first step, or as a part of it.
    is_first = (data.lower == ages[0]) & (ages[0] < 1.01 * step)
    for before in _ROUNDINGS:
        lower = np.maximum(np.minimum(on_grid - before * step, data.lower) * ~is_first, data.entry)
        upper = np.maximum(np.minimum(on_grid + (1 - before) * step, data.truncated_at), data.upper)
        yield step, data.replace(lower=np.where(exact, lower, data.lower), upper=np.where(exact, upper, data.upper))
