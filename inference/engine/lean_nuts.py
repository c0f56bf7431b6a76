"""NUTS for a model with thousands of free values, in little more memory than the kept draws take.

nutpie's trace in memory holds the warm-up and the draws that thinning will drop, and reserves ten times as much again
for statistics that are not asked for. Here each chain writes only its kept draws, straight into the result, and the
statistics go through a temporary folder.
"""

import ctypes
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from tempfile import TemporaryDirectory
from typing import Any

import joblib
import numba
import numpy as np
import zarr
from numba import types

from ...models.arithmetic.disk_cache import compiled_by
from ..progress import doing
from .batches import CELLS_AT_ONCE, slices
from .machine_code.nutpie_nuts import STATISTICS, Keeper, finished, started, understanding_nutpie
from .machine_code.terms import DOUBLES, WORDS, doubles_at
from .target import Chains, Run, Target
from .template import NotUnderstood

_M_ARENA_MAX = -8


@dataclass(frozen=True)
class _Thinned(Chains):
    """Its points are thinned already, and its statistics are not."""

    def thinned(self, step: int) -> Chains:
        return replace(Chains(self.x, self.statistics).thinned(step), x=self.x)


def _write_point(dim: int, kept: int, z: Any, out: Any, table: Any) -> int:
    """The table has the iterations so far, those of the warm-up, the thinning, and the result's rows and address."""
    table[0] += 1
    done, step, points = table[0] - table[1], table[2], doubles_at(table[4])
    if 0 < done <= step * table[3] and done % step == 0:
        for i in range(dim):
            points[(done // step - 1) * dim + i] = z[i]
    out[0] = 0.0
    return 0


@cache
def _writer() -> Any:
    return compiled_by(numba.cfunc, types.int64(types.int64, types.int64, DOUBLES, DOUBLES, WORDS))(_write_point)


def _read(keeper: Keeper, statistic: str) -> np.ndarray:
    return np.asarray(zarr.open_array(f"{keeper.folder}/sample_stats/{statistic}", mode="r")[:])


def _spare_address_space() -> None:
    """Under `ulimit -v`, has new threads share glibc's heaps. Each of nutpie's dozen would reserve 64 MB otherwise."""
    if sys.platform == "linux":
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            with suppress(AttributeError):
                ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)


def lean_nuts(target: Target, run: Run, step: int, rng: np.random.Generator) -> Chains:
    """Chains of `step` times the run's draws, which must then be `thinned(step)`."""
    x, one = np.empty((run.chains, run.draws, target.density.dim)), replace(run, chains=1, draws=run.draws * step)
    tables = np.array([[0, run.tune, step, run.draws, chain.ctypes.data] for chain in x], dtype=np.int64)
    seeds = rng.integers(2**63, size=run.chains).tolist()
    _spare_address_space()

    def report(_: object) -> None:
        detail(f"{tables[:, 0].mean() / (run.tune + one.draws):.0%} of the draws")

    with doing("NUTS") as detail, understanding_nutpie(), TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        keepers = [Keeper(_writer().address, table, x, f"{folder}/{k}") for k, table in enumerate(tables)]
        for some in slices(run.chains, run.cores or joblib.cpu_count()):
            pairs = zip(seeds[some], keepers[some], strict=True)
            finished([started(target, replace(one, cores=1), seed, report, keeper) for seed, keeper in pairs])
        columns = {ours: np.vstack([_read(each, theirs) for each in keepers]) for theirs, ours in STATISTICS.items()}
    if np.any(tables[:, 0] != run.tune + one.draws):
        raise NotUnderstood("nutpie did not hand over each draw once")
    flat = x.reshape(-1, x.shape[-1])
    for rows in slices(len(flat), CELLS_AT_ONCE // flat.shape[1] + 1):
        flat[rows] = target.place(flat[rows])
    return _Thinned(x, columns)
