"""NUTS through nutpie's low-level interface, which takes the address of a compiled function."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import joblib
import numba
import numpy as np
import nutpie
import pyarrow
from numba import types
from nutpie import _lib
from nutpie.sample import CompiledModel

from ....data.threads import letting_others_run
from ...progress import doing, is_shown
from ..disk_cache import compiled_by
from ..fast_route import FastTemplate
from ..target import Chains, Run, Target
from ..template import NotUnderstood, reason_for
from .terms import DOUBLES, WORDS, CompiledTerm, as_c_function, call_term, doubles_at

STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
_RECOVERABLE = 1
"""Tells nutpie to treat the step as a divergence."""


def _log_density(dim: int, z: Any, slope: Any, value: Any, table: Any) -> int:
    """Writes the log-density at x = centre + root @ z into `value`, and its gradient in z into `slope`.

    The table has the address of the preconditioner (the centre, then the root's factors), their rank, the number of
    terms, and then each term's function and table.
    """
    affine, rank = doubles_at(table[0]), table[1]
    left, right = 2 * dim, (2 + rank) * dim
    work = np.empty(2 * dim + 1)
    address = np.int64(work.ctypes.data)
    x, gradient, total = doubles_at(address), doubles_at(address + 8 * dim), doubles_at(address + 16 * dim)
    total[0] = 0.0
    for i in range(dim):
        x[i], gradient[i] = affine[i] + affine[dim + i] * z[i], 0.0
    for row in range(0, rank * dim, dim):
        along = 0.0
        for i in range(dim):
            along += affine[right + row + i] * z[i]
        for i in range(dim):
            x[i] += affine[left + row + i] * along
    for k in range(table[2]):
        if call_term(table[3 + 2 * k], address, address + 8 * dim, address + 16 * dim, table[4 + 2 * k]) != 1:
            return _RECOVERABLE
    check = value[0] = total[0]
    for i in range(dim):
        slope[i] = affine[dim + i] * gradient[i]
        check += gradient[i]
    for row in range(0, rank * dim, dim):
        along = 0.0
        for i in range(dim):
            along += affine[left + row + i] * gradient[i]
        for i in range(dim):
            slope[i] += affine[right + row + i] * along
    # Reading `work` here keeps Numba from freeing it earlier.
    return 0 if np.isfinite(check + work[0]) else _RECOVERABLE


def _keep_point(dim: int, kept: int, z: Any, out: Any, table: Any) -> int:
    for i in range(dim):
        out[i] = z[i]
    return 0


@cache
def _callbacks() -> tuple[Any, Any]:
    density = compiled_by(numba.cfunc, types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, WORDS), fastmath={"reassoc"})
    keep = compiled_by(numba.cfunc, types.int64(types.int64, types.int64, DOUBLES, DOUBLES, WORDS))
    return density(_log_density), keep(_keep_point)


def _table(target: Target) -> tuple[np.ndarray, list[Any]]:
    """What `_log_density` reads, and everything that it points to, which must be kept alive."""
    density, (diagonal, left, right) = target.density, target.factors
    assert isinstance(density.template, FastTemplate)
    terms = [density.template.native().term(density.inputs)]
    terms += [CompiledTerm(as_c_function(kernel), [numbers], density.dim) for kernel, numbers in target.added_terms]
    affine = np.r_[target.centre, diagonal, left.ravel(), right.ravel()]
    words = [word for term in terms for word in (term.function.address, term.table.ctypes.data)]
    return np.array([affine.ctypes.data, len(left), len(terms), *words], dtype=np.int64), [affine, terms]


class Keeper(NamedTuple):
    """A function like `_keep_point` that keeps the draws itself, and gives nutpie one number for each."""

    address: int
    table: np.ndarray
    alive: object
    folder: str = ""
    """Where nutpie writes its trace, as Zarr."""


@dataclass(frozen=True)
class _Model(CompiledModel):
    """Hands nutpie code that is already compiled. Its own builder would compile four functions for each model."""

    target: Target
    keeper: Keeper | None

    @property
    def n_dim(self) -> int:
        return self.target.density.dim

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *rest: Any) -> Any:
        dim, (table, alive), (log_density, keep_point) = self.n_dim, _table(self.target), _callbacks()
        keeper, kept = (self.keeper, 1) if self.keeper else (Keeper(keep_point.address, table, None), dim)
        model = _lib.PyMcModel(
            _lib.LogpFunc(log_density.address, table.ctypes.data, (table, alive)),
            _lib.ExpandFunc(dim, kept, keeper.address, keeper.table.ctypes.data, keeper),
            _lib.PyVariable.new_variables(["z"], ["float64"], [(kept,)], sizes := {"dim": kept}, {"z": ["dim"]}),
            dim,
            sizes,
            {},
            lambda seed: self.target.first_point(np.random.default_rng(seed)),
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *rest)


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
    return Chains(target.place(z.reshape(run.chains, -1, target.density.dim)[:, -run.draws :]), columns)


@contextmanager
def understanding_nutpie() -> Iterator[None]:
    try:
        yield
    # nutpie could not start, or its low-level interface has changed.
    except (RuntimeError, AttributeError, TypeError, KeyError) as error:
        raise NotUnderstood(reason_for(error)) from error


def started(target: Target, run: Run, seed: int, report: Callable[[Any], None], keeper: Keeper | None = None) -> Any:
    return nutpie.sample(
        _Model(None, target, keeper),
        draws=run.draws,
        tune=run.tune,
        chains=run.chains,
        cores=run.cores or min(run.chains, joblib.cpu_count()),
        seed=seed,
        target_accept=run.target_accept,
        progress_bar=False,
        progress_callback=report if is_shown() else None,
        return_raw_trace=True,
        zarr_store=keeper and nutpie.zarr_store.LocalStore(keeper.folder, mkdir=True),
        blocking=False,
    )


def finished(samplers: list[Any]) -> list[Any]:
    """Each sampler's trace."""
    traces = []
    try:
        with letting_others_run():
            for sampler in samplers:
                traces.append(sampler.wait())
    except KeyboardInterrupt:
        for sampler in samplers[len(traces) :]:
            sampler.cancel()
        raise
    return traces
