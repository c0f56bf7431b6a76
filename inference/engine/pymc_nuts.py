"""NUTS through `pm.sample`, for the plain route."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from ...data.errors import FitError
from ...data.threads import quietly
from ...models.arithmetic.logspace import in_double_precision
from ..progress import doing
from .target import Chains, Run, Target

_STATISTICS = ("diverging", "energy", "lp", "tree_depth", "n_steps", "step_size", "acceptance_rate")
_TRIES_TO_START = 100


class _LogDensity(Op):
    """A target's log-density and gradient, as functions of the preconditioned point z."""

    def __init__(self, target: Target) -> None:
        self._target, self._slopes = target, target.slopes()

    def at(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        root, gradient = self._target.root, np.empty(len(z))
        value = self._slopes(self._target.place(z), gradient)
        if not np.isfinite(value + gradient.sum()):
            return -np.inf, np.zeros(len(z))
        return value, gradient * root if root.ndim == 1 else gradient @ root

    def make_node(self, z: Any) -> Apply:
        return Apply(self, [z], [pt.dscalar(), z.type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        value, gradient = self.at(inputs[0])
        outputs[0][0], outputs[1][0] = np.asarray(value), gradient

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1]]


@in_double_precision
def pymc_nuts(target: Target, run: Run, rng: np.random.Generator) -> Chains:
    density = _LogDensity(target)
    starts = [{"z": _possible_point(density, target, rng)} for _ in range(run.chains)]
    # The model is compiled already, so this wrapper is run as it is.
    uncompiled = {"mode": Mode(linker="py", optimizer="merge")}
    with pm.Model(model=None), doing("NUTS") as detail, _without_logging():
        pm.Potential("density", density(pm.Flat("z", shape=len(target.centre)))[0])
        idata = pm.sample(
            run.draws,
            tune=run.tune,
            chains=run.chains,
            cores=1,
            step=pm.NUTS(target_accept=run.target_accept, compile_kwargs=uncompiled),
            initvals=starts,
            random_seed=int(rng.integers(2**31)),
            progressbar=False,
            compute_convergence_checks=False,
            compile_kwargs=uncompiled,
            callback=lambda trace, draw: detail(f"chain {draw.chain + 1} of {run.chains}"),
        )
    z = idata["posterior"]["z"].values
    # pm.sample answers Ctrl-C by returning what it has.
    if z.shape[:2] != (run.chains, run.draws):
        raise KeyboardInterrupt
    return Chains(target.place(z), {name: idata["sample_stats"][name].values for name in _STATISTICS})


def _possible_point(density: _LogDensity, target: Target, rng: np.random.Generator) -> np.ndarray:
    for _ in range(_TRIES_TO_START):
        if density.at(z := target.first_point(rng))[0] > -np.inf:
            return z
    raise FitError(
        "NUTS could not start: PyMC's own log-density, or its gradient, is not finite near the starting point. "
        'model.debug() may show why. Give other initvals, or use method="gibbs", which needs no gradient.'
    )


@contextmanager
def _without_logging() -> Iterator[None]:
    """Silences PyMC, since lifezoo makes its own checks of the run."""
    log = logging.getLogger("pymc")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with quietly(), np.errstate(all="ignore"):
            yield
    finally:
        log.setLevel(level)
