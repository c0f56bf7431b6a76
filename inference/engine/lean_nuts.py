"""NUTS for a model with thousands of free values, in little more memory than the kept draws take.

nutpie's own trace holds the warm-up, the draws that thinning will drop, and room to grow. Here each chain writes only
its kept draws, straight into the result.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import joblib
import numba
import numpy as np
from numba import types

from ..progress import doing
from .batches import CELLS_AT_ONCE, slices
from .disk_cache import compiled_by
from .machine_code.nutpie_nuts import Keeper, finished, started, statistics_of, understanding_nutpie
from .machine_code.terms import DOUBLES, WORDS, doubles_at
from .target import Chains, Run, Target
from .template import NotUnderstood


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


def lean_nuts(target: Target, run: Run, step: int, rng: np.random.Generator) -> Chains:
    """Chains of `step` times the run's draws, which must then be `thinned(step)`."""
    x, one = np.empty((run.chains, run.draws, target.density.dim)), replace(run, chains=1, draws=run.draws * step)
    tables = np.array([[0, run.tune, step, run.draws, chain.ctypes.data] for chain in x], dtype=np.int64)
    keepers, seeds = [Keeper(_writer().address, table, x) for table in tables], rng.integers(2**63, size=run.chains)
    statistics = []
    with doing("NUTS") as detail, understanding_nutpie():

        def report(_: object) -> None:
            detail(f"{tables[:, 0].mean() / (run.tune + one.draws):.0%} of the draws")

        for some in slices(run.chains, run.cores or joblib.cpu_count()):
            pairs = zip(seeds[some].tolist(), keepers[some], strict=True)
            traces = finished([started(target, replace(one, cores=1), seed, report, each) for seed, each in pairs])
            statistics += [batch for _, batches in traces for batch in batches]
        columns = statistics_of(statistics, one.draws)
    if np.any(tables[:, 0] != run.tune + one.draws):
        raise NotUnderstood("nutpie did not hand over each draw once")
    flat = x.reshape(-1, x.shape[-1])
    for rows in slices(len(flat), CELLS_AT_ONCE // flat.shape[1] + 1):
        flat[rows] = target.place(flat[rows])
    return _Thinned(x, columns)
