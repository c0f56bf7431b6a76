"""Fit and rank the zoo's models that suit a data set."""

import warnings
from collections.abc import Sequence

import pandas as pd

from ...data.errors import FitError, LifezooWarning
from ...data.lifedata import LifeData
from ...models import ZOO
from ..results.comparison import compare
from .fitting import fit

_FOR_TIMES = (
    "exponential",
    "weibull",
    "lognormal",
    "loglogistic",
    "gamma",
    "inverse_weibull",
    "bathtub_mixture",
    "ageing_and_accidents",
    "infancy_and_accidents",
    "weibull_mixture",
)
_NEED_CAUSES = ("competing_risks", "grouped_weibull_risks")
_FAILURES_FOR_TWO_COMPONENTS = 10


def rank_zoo(data: LifeData, names: Sequence[str], seed: int) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Rankings by what the models predict, and the warnings. Without `names`, the models are chosen for the data.

    A model that predicts each failure's cause cannot be ranked against one that predicts only its time.
    """
    if not data.failures:
        raise FitError("There are no failures, so the data cannot favour one model over another.")
    if not names:
        names = _FOR_TIMES[: None if data.failures >= _FAILURES_FOR_TWO_COMPONENTS else -3]
        names += _NEED_CAUSES * (len(data.labels) > 1)
    times_only = LifeData(data.lower, data.upper, count=data.count, entry=data.entry, truncated_at=data.truncated_at)
    tables, notes = {}, []
    for title, rows, by_cause in (("times", times_only, False), ("times and causes", data, True)):
        models = {name: ZOO[name](rows) for name in names if (name in _NEED_CAUSES) == by_cause}
        fits = {}
        for name, model in models.items():
            try:
                with warnings.catch_warnings(action="ignore", category=LifezooWarning):
                    fits[name] = fit(model, seed=seed, log_likelihood=False, progressbar=False)
                notes += [f"{name}: {text}" for text in fits[name].warnings]
            except FitError as error:
                notes.append(f"{name} is left out. {error}")
        if fits:
            tables[title] = compare(fits)
    return tables, notes
