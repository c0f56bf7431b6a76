"""The mean number of repairs and their forecasts, against systems that are simulated from the fit's own draws."""

import numpy as np

from .answers import Draws, curve_faults
from .laws import Array
from .sampling import next_repairs
from .verdicts import CHANCE

_ALIKE_SYSTEMS = 10
"""Simulated at each draw, where systems do not differ."""
_OF_A_SLOPE = 0.02
"""A tolerance: under imperfect repair, the mean is solved on a grid."""


def _simulated(draws: Draws, columns: dict[str, Array], start: Array, ends: Array) -> Array:
    """Each system's repairs from its `start` to each of its `ends`, over (end, draw, system)."""
    rng, start = np.random.default_rng([8, draws.problem.seed]), np.tile(start, (len(draws.x), 1))
    ages = next_repairs(draws.problem.model, draws.values(columns), columns, start, ends[-1], rng)
    return sum((age <= ends[:, None] for age in ages), np.zeros((len(ends), *start.shape), dtype=int))


def _mean_fault(name: str, ours: Array, theirs: Array) -> list[str]:
    """The two are paired by draw."""
    # A single repair among all the draws is never surprising.
    if abs(np.mean(ours - theirs)) <= CHANCE * np.std(ours - theirs) + 2 / len(ours):
        return []
    return [f"{name} is {ours.mean():.5g}, not {theirs.mean():.5g}"]


def mean_faults(draws: Draws) -> list[str]:
    """The first failure's curves, and the mean cumulative function, which is the average over the fit's systems."""
    rows, faults = draws.problem.rows, curve_faults(draws)
    columns = {name: column[~rows.failed] for name, column in rows.columns.items() if name != "last repair"}
    ages, new = rows.lower.max() * np.array([0.1, 0.5, 1.0]), np.zeros(len(columns["system"]))
    if not draws.problem.model.formula:
        columns, new = {}, np.zeros(_ALIKE_SYSTEMS)
    ours = _simulated(draws, columns, new, ages[:, None] + new).mean(axis=2)
    means = draws.by_draw(draws.fit.mcf(ages)).T
    for age, *pair in zip(ages, ours, means, strict=True):
        faults += _mean_fault(f"the mean number of repairs by {age:.3g}", *pair)
    return faults + _rate_faults(draws, ages[1]) + _overhaul_faults(draws, ages[1], float(np.median(means[1])))


def _rate_faults(draws: Draws, age: float) -> list[str]:
    """The MTBF and the trend, against the slopes of the mean."""
    ages, faults = age * np.array([1.0, 0.8]), []
    before, after = np.hsplit(draws.by_draw(draws.fit.mcf([*0.98 * ages, *1.02 * ages])), 2)
    now, earlier = ((after - before) / (0.04 * ages)).T
    if not abs((ratio := np.nanmedian(now * draws.by_draw(draws.fit.mtbf([age]))[:, 0])) - 1) < _OF_A_SLOPE:
        faults.append(f"the MTBF at {age:.3g} is {ratio:.3g} times the reciprocal of that mean's slope")
    growth = 1.25 ** (draws.by_draw(draws.fit.trend([age]))[:, 0] - 1)
    if not abs((ratio := np.nanmedian(growth * earlier / now)) - 1) < _OF_A_SLOPE:
        faults.append(
            f"the trend at {age:.3g} makes the rate of repairs grow {ratio:.3g} times as the mean's slope does"
        )
    return faults


def _overhaul_faults(draws: Draws, age: float, cost: float) -> list[str]:
    """No age nearby is cheaper than the best. Where there is none, most draws get no dearer with age."""
    best = draws.fit.overhaul_age(overhaul_cost=cost, repair_cost=1)
    ages = age * np.array([5.0, 10.0]) if best.age == "never" else float(best.age) * np.array([1, 0.8, 1.25])
    rates = (cost + draws.fit.mcf(ages).transpose(..., "time").values.reshape(-1, len(ages))) / ages
    if best.age == "never":
        is_dearer = np.median(rates[:, 1] / rates[:, 0]) > 1 + _OF_A_SLOPE
        return [f"an overhaul is never advised, though one at {ages[0]:.3g} beats a later one"] * bool(is_dearer)
    own, *others = rates.mean(axis=0)
    if np.isclose(best.cost_rate, own) and own <= min(others):
        return []
    return [
        f"an overhaul at {best.age:.3g} is said to cost {best.cost_rate:.5g}; it costs {own:.5g}, and nearby {others}"
    ]


def forecast_faults(draws: Draws) -> list[str]:
    """Each system goes on from its own age and its own last repair."""
    rows, faults = draws.problem.rows, []
    columns, now = {name: column[~rows.failed] for name, column in rows.columns.items()}, rows.lower[~rows.failed]
    horizons = now.max() * np.array([0.03, 0.25])
    ours = _simulated(draws, columns, now, now + horizons[:, None])
    by_system = draws.fit.forecast(horizons, by_system=True).sel(system=columns["system"])
    theirs = draws.by_draw(by_system.transpose(..., "horizon", "system")).reshape(len(draws.x), len(horizons), -1)
    spares = draws.fit.spares(horizons, 0.8)
    for k, total in enumerate(draws.by_draw(draws.fit.forecast(horizons)).T):
        name, own = f"the fleet's repairs by {horizons[k]:.3g}", ours[k].sum(axis=1)
        faults += _mean_fault(f"the mean of {name}", own, total)
        faults += _mean_fault(f"the variance of {name}", (own - own.mean()) ** 2, (total - total.mean()) ** 2)
        stock, error = int(spares[k]), CHANCE * np.sqrt(2 * 0.8 * 0.2)
        if np.mean(own <= stock) < 0.8 - error or np.mean(own < stock) > 0.8 + error:
            faults.append(f"{stock} spares are not the fewest that cover {name} four times in five")
        for system, *pair in zip(columns["system"], ours[k].T, theirs[:, k].T, strict=True):
            faults += _mean_fault(f"the mean of {system}'s repairs by {horizons[k]:.3g}", *pair)
    return faults
