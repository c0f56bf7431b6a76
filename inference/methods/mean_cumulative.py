"""`lz.mcf`: the mean cumulative number of repairs for a system, from the data alone."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...data.errors import DataError, UsageError
from ...data.lifedata import LifeData
from ...data.threads import exclusively


@exclusively()
def mcf(data: LifeData, ages: ArrayLike | None = None) -> pd.DataFrame:
    """Nelson's estimate of the mean number of repairs by each age, which assumes no model.

    Parameters
    ----------
    data
        From `lz.read_repairs`. If every system was first watched at some later age, the count begins there.
    ages
        By default, those of the repairs.

    Returns
    -------
    By age: `mcf`, its standard error `se` (Lawless and Nadeau, 1995), and the `systems` that were being watched.
    Beyond the oldest system there is no estimate, and one system alone has no standard error.

    Examples
    --------
    >>> repairs = lz.read_repairs({"system": [1, 1, 2], "age": [98, 667, 761], "event": ["repair", "end", "end"]})
    >>> float(lz.mcf(repairs, 200)["mcf"].iloc[0])
    0.5
    """
    if not isinstance(data, LifeData) or not data.repaired or data.histories is None:
        raise DataError("lz.mcf needs histories of repairs, from lz.read_repairs. For lives, use lz.kaplan_meier.")
    repairs = np.unique(data.upper[data.rows("failed")])
    asked = repairs if ages is None else np.atleast_1d(ages)
    if asked.dtype.kind not in "iuf" or asked.ndim > 1 or not np.all(asked >= 0):
        raise UsageError(f"ages must be a number or a list of numbers, from 0 up, not {ages!r}.")
    order = np.lexsort([~data.failed, data.lower, data.entry, data.histories.code])
    entry, end, count = data.entry[order], data.lower[order], data.count[order]

    def watched(at: np.ndarray) -> np.ndarray:
        return _sum_up_to(entry, count, at, "left") - _sum_up_to(end, count, at, "left")

    at_risk = watched(end).clip(1)
    share = np.where(data.failed[order], 1 / at_risk, 0.0)
    # A system's residual is its own shares, less its part of the estimate while it is watched.
    each_ones = count * share / at_risk
    at_entry, at_end, now = (_sum_up_to(end, each_ones, at) for at in (entry, end, asked))
    change = share - (at_end - at_entry)
    after = pd.Series(change).groupby(data.histories.code[order]).cumsum().to_numpy()
    before = after - change

    def of_open_spans(values: np.ndarray) -> np.ndarray:
        return _sum_up_to(entry, count * values, asked) - _sum_up_to(end, count * values, asked)

    level = before + at_entry
    variance = (
        of_open_spans(level**2 - before**2) - 2 * now * of_open_spans(level) + now**2 * of_open_spans(end * 0 + 1)
    )
    variance += _sum_up_to(end, count * (after**2 - before**2), asked)
    se = np.sqrt(variance.clip(0)) if data.units > 1 else np.nan
    found = pd.DataFrame({"mcf": _sum_up_to(end, count * share, asked), "se": se}, pd.Index(asked, name="age"))
    found[asked > data.oldest_age] = np.nan
    return found.assign(systems=watched(np.maximum(asked, 1e-300)).astype(int))


def _sum_up_to(ages: np.ndarray, values: np.ndarray, at: np.ndarray, side: str = "right") -> np.ndarray:
    """Of the values whose age is at most each of `at`; on the "left" side, below it."""
    order = np.argsort(ages)
    return np.r_[0, values[order].cumsum()][np.searchsorted(ages[order], at, side)]  # type: ignore[call-overload]
