"""Fit and rank the zoo's models that suit a data set."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from inspect import signature
from typing import NamedTuple

import joblib
import pandas as pd

from ...data.errors import FitError, LifezooError, collecting_warnings
from ...data.lifedata import LifeData
from ...models import ZOO
from ..findings import listed
from ..progress import doing
from ..results.comparison import compare
from ..results.fit import Fit
from ..workers import in_processes
from .fitting import fit

_NEED_CAUSES = ("competing_risks", "grouped_weibull_risks")
_NEVER_CHOSEN = ("inverse_weibull_mixture", "repairable")
_FAILURES_FOR_MORE_PARAMETERS = 10
_MODELS_FOR_A_WORKER = 6


class Ranked(NamedTuple):
    tables: dict[str, pd.DataFrame]
    """By what the models predict."""
    left_out: list[str]
    """Why, for each."""
    fits: dict[str, Fit]


def rank_zoo(data: LifeData, names: Sequence[str], seed: int) -> Ranked:
    """Without `names`, the models are chosen for the data.

    A model that predicts each failure's cause cannot be ranked against one that predicts only its time.
    """
    if not data.failures:
        raise FitError("There are no failures, so the data cannot favour one model over another.")
    is_chosen = bool(names)
    names = list(dict.fromkeys(names)) or _suitable(data)
    times_only = data.replace(cause=None)
    jobs = {name: data if name in _NEED_CAUSES else times_only for name in names}
    fits: dict[str, Fit | str] = {}
    with doing(f"fitting {len(jobs)} models") as detail:
        detail(f"0 done, {listed(reversed(names))} to go")
        for name, result in _fit_all(jobs, seed, is_chosen):
            fits[name] = result
            waiting = listed(each for each in reversed(names) if each not in fits)
            detail(f"{len(fits)} done, {waiting} to go")
    tables, notes = {}, []
    for title, by_cause in (("times", False), ("times and causes", True)):
        ranked = {}
        for name in (each for each in names if (each in _NEED_CAUSES) == by_cause):
            if isinstance(result := fits[name], Fit):
                ranked[name] = result
            else:
                notes.append(f"{name} is left out. {result}")
        if ranked:
            # The table has each warning too.
            with doing("cross-validating"), collecting_warnings():
                tables[title] = compare(ranked)
    return Ranked(tables, notes, {name: each for name, each in fits.items() if isinstance(each, Fit)})


def _suitable(data: LifeData) -> list[str]:
    """The simplest first: those with the fewest arguments."""
    sizes = {name: len(signature(ZOO[name]).parameters) - 1 for name in ZOO if name not in _NEED_CAUSES + _NEVER_CHOSEN}
    names = [name for name, size in sizes.items() if size <= 2 or data.failures >= _FAILURES_FOR_MORE_PARAMETERS]
    return [*sorted(names, key=sizes.__getitem__), *_NEED_CAUSES * (len(data.labels) > 1)]


def _fit_all(jobs: dict[str, LifeData], seed: int, is_chosen: bool) -> Iterator[tuple[str, Fit | str]]:
    """In the order in which they finish. A worker takes seconds to start, which a few models do not repay."""
    processes = min(joblib.cpu_count(), len(jobs) // _MODELS_FOR_A_WORKER)
    if processes < 2:
        for name, data in jobs.items():
            with doing(name):
                found = _fit_one(name, data, seed, is_chosen)
            yield found
        return
    # The slowest models are last in the list, and start first so that no core is left to finish one alone.
    tasks = [(name, data, seed, is_chosen) for name, data in reversed(jobs.items())]
    yield from in_processes(_fit_one, tasks, processes, "Rank fewer models at a time, with --model.")


def _fit_one(name: str, data: LifeData, seed: int, is_chosen: bool) -> tuple[str, Fit | str]:
    """The fit, or why there is none. That a model refuses the data is an error only if the user chose it."""
    try:
        with collecting_warnings():
            found = fit(ZOO[name](data), seed=seed, log_likelihood=False, progressbar=False)
    except LifezooError as error:
        if is_chosen and not isinstance(error, FitError):
            raise
        return name, str(error)
    # The draws are enough to rank it, and another process would have to compile the model again.
    return name, replace(found, model=None, source=None)
