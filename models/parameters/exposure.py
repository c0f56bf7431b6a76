"""What a formula means for a unit whose conditions change."""

import numpy as np
import pymc as pm

from ...data.errors import DataError, UsageError
from ...data.histories import refuse_units
from ...data.lifedata import LifeData
from ...data.reading.options import option
from ...data.reading.vocabulary import IDENTIFIERS, SUBJECTS, tokens
from ..families import Exponential
from ..formulas.design import Design
from ..likelihood.effective_ages import Steps
from .defaults import Default
from .regression import Exposure

_UNSAID = (
    "Conditions change during some units' lives. The hazard was taken to follow the present conditions and the unit's "
    'age, whatever it went through before. If wear carries over, as in a step-stress test, give exposure="cumulative" '
    'in lz.Formula (--exposure cumulative). To keep this model, give exposure="current".'
)


def checked_exposure(
    name: str, given: Exposure, design: Design, matrix: np.ndarray, default: Default, data: LifeData
) -> tuple[Exposure, list[str]]:
    """The formula's exposure, which stays `None` if neither the user nor the data decide it, and any doubt."""
    if given == "cumulative" and not default.sets_pace:
        raise UsageError(f'exposure="cumulative" belongs on the formula of a scale of life, which {name} is not.')
    if given == "cumulative" and data.unit is None and data.has("late"):
        _check_rows_are_whole_lives(data)
    changes = np.zeros(len(data), dtype=bool)
    if data.unit is not None:
        steps, groups = Steps.of(data), [design.group_codes(group, data[group]) for group in design.groups]
        changes = steps.change(np.column_stack([matrix, *groups]))
        if given == "cumulative":
            fault = "has no row from age 0, so its exposure is unknown; add one with the conditions that it was under"
            refuse_units(
                data.unit, steps.is_first & data.rows("late") & np.isin(steps.last, steps.last[changes]), fault
            )
    exposure: Exposure = given or ("current" if changes.any() else None)
    _check_all_agree(name, exposure if changes.any() or given == "cumulative" else None)
    # A constant hazard has no memory, so the two are the same.
    is_doubtful = given is None and changes.any() and default.sets_pace and default.family is not Exponential
    return exposure, [_UNSAID] * bool(is_doubtful)


def _check_all_agree(name: str, exposure: Exposure) -> None:
    others = vars(pm.modelcontext(None)).setdefault("lifezoo_exposures", {})
    others[exposure] = name
    if "cumulative" in others and "current" in others:
        raise UsageError(
            f"Under cumulative exposure, a change of conditions alters only the pace of wear, but the formula of "
            f"{others['current']} changes within a unit too. If that is a scale of life, give it the same exposure. "
            "Otherwise take the changing columns out of it."
        )


def _check_rows_are_whole_lives(data: LifeData) -> None:
    """The reader takes each row for another unit when some unit's rows cannot be one life."""
    for name in (name for name in data.columns if set(tokens(name)) & (IDENTIFIERS | SUBJECTS)):
        data.replace(unit=data[name])
    if np.isin(data.entry[data.rows("late")], data.lower[data.rows("running")]).mean() > 0.5:
        raise DataError(
            f"Cumulative exposure needs to know which rows belong to one unit. Name that column with {option('unit')}."
        )
