"""NUTS through nutpie's low-level interface, which takes the address of a compiled function."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any, NamedTuple, cast

import joblib
import numpy as np
import pyarrow

from ....data.threads import letting_others_run
from ...progress import doing, is_shown
from ..fast_route import FastTemplate
from ..target import Chains, Run, Target
from ..template import NotUnderstood, reason_for
from . import callbacks

STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
_MILLISECONDS_BETWEEN_REPORTS = 100


@cache
def _library() -> Any:
    """nutpie's compiled core alone. The package around it would import all of ArviZ, matplotlib and Numba."""
    if (name := "nutpie._lib") not in sys.modules:
        package = find_spec("nutpie")
        if package is None or (spec := PathFinder.find_spec(name, package.submodule_search_locations)) is None:
            raise NotUnderstood("nutpie is not installed")
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])  # type: ignore[union-attr]
    return sys.modules[name]


def _table(target: Target) -> tuple[np.ndarray, list[Any]]:
    """What `callbacks.log_density` reads, and everything that it points to, which must be kept alive."""
    diagonal, left, right = target.factors
    terms = [cast(FastTemplate, template).native().term(inputs) for template, inputs in target.terms]
    affine = np.r_[target.centre, diagonal, left.ravel(), right.ravel()]
    words = [word for term in terms for word in (term.function.address, term.table.ctypes.data)]
    return np.array([affine.ctypes.data, len(left), len(terms), *words], dtype=np.int64), [affine, terms]


class Keeper(NamedTuple):
    """A function like `callbacks.keep_point` that keeps the draws itself, and gives nutpie one number for each."""

    address: int
    table: np.ndarray
    alive: object
    folder: str = ""
    """Where nutpie writes its trace, as Zarr."""


def _model(target: Target, keeper: Keeper | None) -> Any:
    """Hands nutpie code that is already compiled. Its own builder would compile four functions for each model."""
    library, dim, (table, alive) = _library(), target.density.dim, _table(target)
    keeper, kept = (keeper, 1) if keeper else (Keeper(callbacks.keep_point().address, table, None), dim)
    return library.PyMcModel(
        library.LogpFunc(callbacks.log_density().address, table.ctypes.data, (table, alive)),
        library.ExpandFunc(dim, kept, keeper.address, keeper.table.ctypes.data, keeper),
        library.PyVariable.new_variables(["z"], ["float64"], [(kept,)], sizes := {"dim": kept}, {"z": ["dim"]}),
        dim,
        sizes,
        {},
        lambda seed: target.first_point(np.random.default_rng(seed)),
        None,
    )


def nutpie_nuts(target: Target, run: Run, rng: np.random.Generator) -> Chains:
    def report(chains: list[Any]) -> None:
        detail(f"{sum(c.finished_draws for c in chains) / sum(c.total_draws for c in chains):.0%} of the draws")

    with doing("NUTS") as detail, understanding_nutpie():
        [trace] = finished([started(target, run, int(rng.integers(2**63)), report)])
        draws, statistics = trace.get_arrow_trace()
        z = np.stack([pyarrow.array(batch.column("z")).flatten().to_numpy() for batch in draws])
        columns = {
            ours: np.stack([batch.column(theirs).to_numpy()[-run.draws :] for batch in statistics])
            for theirs, ours in STATISTICS.items()
        }
    columns |= {"lp": columns["lp"] + target.constant, "energy": columns["energy"] - target.constant}
    return Chains(target.place(z.reshape(run.chains, -1, target.density.dim)[:, -run.draws :]), columns)


@contextmanager
def understanding_nutpie() -> Iterator[None]:
    try:
        yield
    # nutpie could not start, or its low-level interface has changed.
    except (ImportError, RuntimeError, AttributeError, TypeError, KeyError) as error:
        raise NotUnderstood(reason_for(error)) from error


def started(target: Target, run: Run, seed: int, report: Callable[[Any], None], keeper: Keeper | None = None) -> Any:
    library = _library()
    settings = library.PyNutsSettings.Diag(seed)
    settings.update(
        {"num_tune": run.tune, "num_draws": run.draws, "num_chains": run.chains, "target_accept": run.target_accept}
    )
    if run.longest_step is not None:
        settings.update({"max_step_size": run.longest_step})
    progress = library.ProgressType.none(), report if is_shown() else None, _MILLISECONDS_BETWEEN_REPORTS
    cores = run.cores or (1 if run.chains == 1 else min(run.chains, joblib.cpu_count()))
    storage = (
        library.PyStorage.zarr(library.store.LocalStore(keeper.folder, mkdir=True))
        if keeper
        else library.PyStorage.arrow()
    )
    return library.PySampler.from_pymc(settings, cores, _model(target, keeper), *progress, storage)


def finished(samplers: list[Any]) -> list[Any]:
    """Each sampler's trace."""
    traces = []
    try:
        with letting_others_run():
            for sampler in samplers:
                sampler.wait(None)
                traces.append(sampler.take_results())
    except KeyboardInterrupt:
        for sampler in samplers[len(traces) :]:
            sampler.abort()
        raise
    return traces
