"""NUTS, and Metropolis within Gibbs. Each turns a `Target` into chains."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..engine.pymc_nuts import pymc_nuts
from ..engine.target import Chains, Run, Target
from ..engine.template import NotUnderstood, Slopes, reason_for
from ..progress import doing

Sampler = Callable[[Target, Run, np.random.Generator], Chains]

_FARTHEST_START = 10.0
"""In standard deviations of the target. A start beyond that belongs to another mode."""


def nuts(target: Target, run: Run, rng: np.random.Generator) -> Chains:
    """Runs nutpie's NUTS on the fast route, and PyMC's own on the plain one."""
    if not target.density.template.is_fast:
        return pymc_nuts(target, run, rng)
    try:
        from ..engine.machine_code.nutpie_nuts import nutpie_nuts
    except ImportError as error:
        raise NotUnderstood(reason_for(error)) from error
    return nutpie_nuts(target, run, rng)


@dataclass(frozen=True)
class Gibbs:
    """Normal proposals for one unconstrained coordinate at a time.

    Each has `step` times the conditional standard deviation that the Hessian gives.
    """

    start: np.ndarray | None
    step: float
    thin: int

    def __call__(self, target: Target, run: Run, rng: np.random.Generator) -> Chains:
        root = np.diag(target.root) if target.root.ndim == 1 else target.root
        widths = self.step / np.linalg.norm(np.linalg.inv(root), axis=0)
        start = target.centre
        if self.start is not None:
            given = target.density.coordinates.from_model(self.start)
            start = given if np.linalg.norm(np.linalg.solve(root, given - start)) < _FARTHEST_START else start
        slopes, streams = target.slopes(), rng.spawn(2)
        x, accepted = np.empty((run.chains, run.draws, len(start))), np.empty((run.chains, run.draws))
        with doing("Gibbs") as detail:
            for chain in range(run.chains):
                detail(f"chain {chain + 1} of {run.chains}")
                point = start.copy()
                _sweep(slopes, point, widths, run.tune, streams)
                for draw in range(run.draws):
                    accepted[chain, draw] = _sweep(slopes, point, widths, self.thin, streams)
                    x[chain, draw] = point
        return Chains(x, {"acceptance_rate": accepted})


def _sweep(slopes: Slopes, x: np.ndarray, widths: np.ndarray, sweeps: int, streams: list[np.random.Generator]) -> float:
    """Moves x in place, and returns the share of proposals that were accepted."""
    unused = np.empty(len(x))
    current, moves = slopes(x, unused), 0
    steps = widths * streams[0].standard_normal((sweeps, len(x)))
    allowances = streams[1].exponential(size=steps.shape)
    for (_, i), step, allowance in zip(np.ndindex(steps.shape), steps.flat, allowances.flat, strict=True):
        before = x[i]
        x[i] += step
        if (proposed := slopes(x, unused)) > current - allowance:
            current, moves = proposed, moves + 1
        else:
            x[i] = before
    return moves / steps.size
