"""A fit as one population for each set of conditions: those that were tested, those of use, or typical ones."""

from dataclasses import replace
from itertools import product

import numpy as np

from ..data.errors import UsageError
from ..data.lifedata import LifeData
from ..inference.results.conditions import Conditions, GivenConditions
from ..inference.results.curves import KnownCurves
from ..inference.results.fit import Fit
from ..inference.results.lifetime import FittedLifetime
from ..inference.results.missions import Mission
from ..inference.results.residuals import at_equivalent_ages
from ..inference.results.values import Values
from ..models.arrays import numerics
from .populations import Population, chosen_lifetime
from .settings import MOST_CONDITIONS, Setting, describe, regression_in, settings, tested_settings, typical_setting


class TooManyConditions(UsageError):
    def __init__(self, count: str) -> None:
        super().__init__(
            f"The lifetime differs over {count} sets of conditions, so it has no one curve. "
            "Name the ones that you want with fit.at(...) or fit.under(...)."
        )


def by_condition(fit: KnownCurves, lifetime: str | None, at: GivenConditions = None) -> list[Population]:
    """Those tested, then those of `at`. Where too many were tested, only those of `at`."""
    if at is None:
        return tested(fit, lifetime)
    if not isinstance(fit, Fit):
        raise UsageError("at= needs the fit itself, and not conditions that were chosen already.")
    use = in_use(fit, lifetime, at)
    try:
        known = tested(fit, lifetime)
    except TooManyConditions:
        return use
    return known + [each for each in use if each.name not in {other.name for other in known}]


def tested(fit: KnownCurves, name: str | None) -> list[Population]:
    """One population for a plain fit, and one for each set of conditions of a regression or of `fit.at(...)`."""
    if not isinstance(fit, Fit):
        if not isinstance(fit, KnownCurves) or "draw" not in fit.values.coords:
            raise UsageError(
                f"Expected posterior draws, from lz.fit, fit.at(...) or fit.under(...), and this {type(fit).__name__} "
                "has none. Pass an MLE as mle= and known values as truth=, beside a fit."
            )
        found = _by_cell(fit.values)
        # Of several conditions, which lie beyond those tested is no longer known.
        return [replace(found[0], outside=tuple(getattr(fit, "outside", ())))] if len(found) == 1 else found
    lifetime = chosen_lifetime(fit, name)
    data = at_equivalent_ages(fit, lifetime)
    if lifetime.regression is not None:
        return _by_formula(fit, lifetime, data)
    values = fit.values_of(lifetime)
    return _by_row(values, data or lifetime.data) if values.differs else [Population("", values, data)]


def tested_or_typical(fit: Fit, name: str | None) -> list[Population]:
    try:
        return tested(fit, name)
    except TooManyConditions:
        lifetime = chosen_lifetime(fit, name)
        if lifetime.regression is None:
            raise
        return [replace(under(fit, lifetime, typical_setting(lifetime)), is_typical=True)]


def in_use(fit: Fit, name: str | None, at: GivenConditions) -> list[Population]:
    lifetime = chosen_lifetime(fit, name)
    if lifetime.regression is not None:
        return [under(fit, lifetime, each) for each in settings(lifetime.regression, at)]
    # That the conditions are outside those tested goes in the label.
    found = fit.at_quietly(at, {})
    if found.values.differs:
        return [replace(each, cell={}, outside=tuple(found.warnings)) for each in _by_cell(found.values)]
    setting = {str(key): value for key, value in ({} if at is None else at).items()}
    return [Population(describe(setting), found.values, None, at=setting, outside=tuple(found.warnings))]


def under(fit: Fit, lifetime: FittedLifetime, setting: Setting) -> Population:
    """Under a formula."""
    regression = regression_in(lifetime)
    columns = {name: np.array([value]) for name, value in setting.items()}
    values = fit.values_at(lifetime, Conditions(columns, 1, {}))
    outside = tuple(regression.outside(columns))
    name, is_new = describe(setting, regression.groups), not set(regression.groups) <= set(setting)
    unknown = tuple(regression.new_groups(columns))
    return Population(name, values, None, at=setting, outside=outside, new_groups=unknown, is_new_group=is_new)


def _by_formula(fit: Fit, lifetime: FittedLifetime, data: LifeData | None) -> list[Population]:
    """Each group has its own curve if there are few. Otherwise their units are pooled, against a new group."""
    regression = regression_in(lifetime)
    found = tested_settings(lifetime, [*regression.columns, *regression.groups], MOST_CONDITIONS)
    found = found or tested_settings(lifetime, regression.columns, MOST_CONDITIONS)
    if not found:
        raise TooManyConditions(f"more than {MOST_CONDITIONS}")
    return [
        replace(under(fit, lifetime, setting), data=data.take(rows) if data and data.count[rows].any() else None)
        for setting, rows in found
    ]


def following(fit: Fit, mission: Mission) -> Population:
    found = fit.along_quietly(mission)
    name = "along the profile" if np.isinf(mission.schedule.period) else "along the duty cycle"
    return Population(name, found.values, None, outside=tuple(found.warnings), mission=mission)


def _by_cell(values: Values) -> list[Population]:
    dims = {dim: labels for dim, labels in values.coords.items() if dim not in ("chain", "draw")}
    cells = list(product(*(range(len(labels)) for labels in dims.values())))
    if len(cells) > MOST_CONDITIONS:
        raise TooManyConditions(f"{len(cells):,}")
    found = []
    for index, places in enumerate(cells):
        cell = dict(zip(dims, places, strict=True))
        name = describe({dim: dims[dim][place] for dim, place in cell.items()})
        # The labels of several columns at once name the columns themselves.
        if name.startswith("condition = ") and name.count("=") > 1:
            name = name.removeprefix("condition = ").replace("=", " = ")
        found.append(Population(name, _one_of(values, index, len(cells)), None, cell=cell))
    return found


def _one_of(values: Values, index: int, count: int) -> Values:
    own = values.changed(lambda life: numerics.take(life, slice(index, None, count)))
    return replace(own, coords={dim: labels for dim, labels in values.coords.items() if dim in ("chain", "draw")})


def _by_row(values: Values, data: LifeData) -> list[Population]:
    """For a model written by hand. Rows with the same parameters in every draw have the same conditions."""
    arrays = [value.reshape(-1, len(data)) for value in values.life.values()]
    some_draws = np.vstack([array[:: len(array) // 8 + 1] for array in arrays])
    _, first, kind = np.unique(some_draws, axis=1, return_index=True, return_inverse=True)
    if len(first) > MOST_CONDITIONS:
        raise TooManyConditions(f"{len(first):,}")
    kind = kind.ravel()
    telling = {
        name: column
        for name, column in data.columns.items()
        if np.array_equal(column.astype(str), column[first][kind].astype(str)) and len(set(map(str, column[first]))) > 1
    }
    names = {row: describe({name: column[row] for name, column in telling.items()}) for row in sorted(first.tolist())}
    if len(set(names.values())) < len(names):
        names = {row: f"units like row {row + 1}" for row in names}
    found = []
    for row, name in names.items():
        rows = np.flatnonzero((kind == kind[row]) & (data.rows("any")))
        own = _one_of(replace(values, far=None), row, len(data))
        found.append(Population(name, own, data.take(rows) if rows.size else None, cell={"row": row}))
    return found
