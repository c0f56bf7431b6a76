"""NUTS through nutpie, and Metropolis within Gibbs. Each turns a `Target` into chains."""

import os
from dataclasses import dataclass, field
from typing import Any

import numba
import numpy as np
import nutpie
import pyarrow
from nutpie import _lib
from nutpie.sample import CompiledModel

from ...data.errors import FitError
from ..engine.native import Target, log_target, nutpie_keep_point, nutpie_log_density

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Chains:
    x: np.ndarray
    """Unconstrained points over (chain, draw, dim)."""
    statistics: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def divergences(self) -> int:
        return int(np.sum(self.statistics.get("diverging", 0)))

    def thinned(self, step: int) -> "Chains":
        """Every `step`-th draw. A kept draw is marked divergent if any that it stands for was."""
        kept = {name: values[:, step - 1 :: step] for name, values in self.statistics.items()}
        if "diverging" in kept:
            kept["diverging"] = self.statistics["diverging"].reshape(len(self.x), -1, step).any(axis=-1)
        return Chains(self.x[:, step - 1 :: step], kept)


@dataclass(frozen=True)
class Run:
    chains: int
    draws: int
    tune: int
    target_accept: float
    progressbar: bool
    cores: int | None = None


@dataclass(frozen=True)
class _NutpieModel(CompiledModel):
    """nutpie's own builder compiles four functions for each model. This hands it the one that we have."""

    target: Target

    @property
    def n_dim(self) -> int:
        return self.target.density.dim

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *rest: Any) -> Any:
        dim, (table, alive) = self.n_dim, self.target.table()
        model = _lib.PyMcModel(
            _lib.LogpFunc(nutpie_log_density.address, table.ctypes.data, (table, alive)),
            _lib.ExpandFunc(dim, dim, nutpie_keep_point.address, table.ctypes.data, table),
            _lib.PyVariable.new_variables(["z"], ["float64"], [(dim,)], sizes := {"dim": dim}, {"z": ["dim"]}),
            dim,
            sizes,
            {},
            lambda seed: np.random.default_rng(seed).uniform(-1, 1, dim),
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *rest)


def nuts(target: Target, run: Run, rng: np.random.Generator) -> Chains:
    sampler = nutpie.sample(
        _NutpieModel(None, target),
        draws=run.draws,
        tune=run.tune,
        chains=run.chains,
        cores=run.cores or min(run.chains, os.cpu_count() or 1),
        seed=int(rng.integers(2**63)),
        target_accept=run.target_accept,
        progress_bar=run.progressbar,
        return_raw_trace=True,
        blocking=False,
    )
    try:
        draws, statistics = sampler.wait().get_arrow_trace()
    except RuntimeError as error:
        raise FitError(
            "NUTS could not start: the log-density or its gradient is not finite near the starting point. "
            "Give each parameter a prior that keeps it within its range, "
            "and a mixture's weights one under which they sum to 1."
        ) from error
    except BaseException:
        sampler.cancel()
        raise

    def column(batches: Any, name: str) -> np.ndarray:
        return np.stack([batch.column(name).to_numpy()[-run.draws :] for batch in batches])

    z = np.stack([pyarrow.array(batch.column("z")).flatten().to_numpy() for batch in draws])
    z = z.reshape(run.chains, -1, target.density.dim)[:, -run.draws :]
    return Chains(target.place(z), {ours: column(statistics, theirs) for theirs, ours in _STATISTICS.items()})


@dataclass(frozen=True)
class Gibbs:
    """Normal proposals for one unconstrained coordinate at a time.

    Each has `step` times the conditional standard deviation that the Hessian gives.
    """

    start: np.ndarray | None
    step: float
    thin: int

    def __call__(self, target: Target, run: Run, rng: np.random.Generator) -> Chains:
        dim = target.density.dim
        root = np.eye(dim) if target.root is None else target.root
        widths = self.step / np.linalg.norm(np.linalg.inv(root), axis=0)
        start = target.centre
        if self.start is not None and np.linalg.norm(np.linalg.solve(root, self.start - start)) < 10:
            start = self.start
        plain = Target(target.density, start, None, target.partition, target.own)
        table, _alive = plain.table()
        z, accepted = np.empty((run.chains, run.draws, dim)), np.empty((run.chains, run.draws))
        for chain in range(run.chains):
            _sweep(table, widths, run.tune, self.thin, rng, z[chain], accepted[chain])
        return Chains(plain.place(z), {"acceptance_rate": accepted})


@numba.njit(cache=True)
def _sweep(
    table: np.ndarray,
    widths: np.ndarray,
    burn_in: int,
    thin: int,
    rng: Any,
    kept: np.ndarray,
    accepted: np.ndarray,
) -> None:
    dim = len(widths)
    z, unused_slope = np.zeros(dim), np.empty(dim)
    current = log_target(table, z, unused_slope)
    for draw in range(-1, len(kept)):
        moves = 0
        for _ in range(burn_in if draw < 0 else thin):
            for i in range(dim):
                before = z[i]
                z[i] += widths[i] * rng.standard_normal()
                proposed = log_target(table, z, unused_slope)
                if np.log(rng.random()) < proposed - current:
                    current, moves = proposed, moves + 1
                else:
                    z[i] = before
        if draw >= 0:
            accepted[draw] = moves / (thin * dim)
            for i in range(dim):
                kept[draw, i] = z[i]
