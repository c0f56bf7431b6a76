"""Check a run's convergence, and rerun it, longer or with smaller steps, while that can help."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ...losses.mixing import bulk_size_and_r_hat, effective_size, halves
from ..engine.batches import in_parts
from ..engine.density import Density
from ..engine.target import Chains, Run, Target
from ..findings import Finding, caution, failure
from ..progress import doing
from ..search.importance import draws_root
from .large_runs import run_for_thinning
from .preconditioner import preconditioned_by_draws
from .samplers import Sampler

WANTED_ESS = 1000
R_HAT_LIMIT = 1.01
MOST_RUNS = 4
LONGEST_FACTOR = 16

_TAIL_SHARE = 0.75
"""The tail ESS must reach this share of the wanted ESS. In a healthy run it is only a little below the bulk ESS."""
_USELESS_ESS = 100
USELESS_DIVERGENCES = 0.1
"""As a share of the transitions."""
_STUCK_R_HAT = 1.5
"""Chains that are still this far apart after a second, longer run will not meet."""
_MOST_STEPS = 500
"""Leapfrog steps for each kept draw. Faults that outlast so many come from the posterior's shape, and reruns stop."""
_RUN_OFF = 300.0
"""Draws this far from the start, on a log or logit scale, are near the limit of floating point."""
_DRAWS_PER_DIMENSION = 20
_SUSPECTS, _BATCHES, _JUDGED_AT_ONCE = 6, 50, 200

Fold = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Health:
    ess: np.ndarray
    tail_ess: np.ndarray
    r_hat: np.ndarray
    divergences: int
    transitions: int

    @classmethod
    def of(cls, x: np.ndarray, divergences: int = 0, thinning: int = 1) -> "Health":
        ess, r_hat, judged = np.full((2, x.shape[-1]), np.inf), np.ones(x.shape[-1]), _suspects(x)
        draws = np.moveaxis(x[..., judged], -1, 0)
        bulk, r_hat[judged] = bulk_size_and_r_hat(draws)
        with np.errstate(all="ignore"):
            ends = np.quantile(split := halves(draws), [0.05, 0.95], axis=(1, 2), keepdims=True)
        ess[:, judged] = np.nan_to_num([bulk, effective_size(split <= ends).min(axis=0)])
        return cls(ess[0], ess[1], np.nan_to_num(r_hat, nan=np.inf), divergences, x.shape[0] * x.shape[1] * thinning)

    def shortfall(self, wanted_ess: float) -> float:
        """How many times the draws would give the wanted ESS, in the bulk and in the tails."""
        return float(wanted_ess / max(min(self.ess.min(), self.tail_ess.min() / _TAIL_SHARE), 1))

    def mixed(self, wanted_ess: float) -> bool:
        return bool(self.shortfall(wanted_ess) <= 1 and self.r_hat.max() <= R_HAT_LIMIT)

    def is_useless(self, r_hat_limit: float = R_HAT_LIMIT) -> bool:
        diverged = self.divergences > USELESS_DIVERGENCES * self.transitions
        return bool(self.r_hat.max() > r_hat_limit or self.ess.min() < _USELESS_ESS or diverged)

    def faults(self, labels: list[str], wanted_ess: float) -> str:
        """The run's faults in words; empty if there are none."""
        found = []
        if (r_hat := self.r_hat.max()) > R_HAT_LIMIT:
            found.append(f"R-hat is {f'{r_hat:.3f}' if r_hat < 10 else 'above 10'} for {labels[self.r_hat.argmax()]}")
        if self.ess.min() < wanted_ess:
            found.append(f"bulk ESS is only {self.ess.min():.0f} for {labels[self.ess.argmin()]}")
        elif self.shortfall(wanted_ess) > 1:
            found.append(f"tail ESS is only {self.tail_ess.min():.0f} for {labels[self.tail_ess.argmin()]}")
        if self.divergences:
            found.append(f"NUTS had divergences ({self.divergences:,})")
        return "; ".join(found)

    def findings(
        self, labels: list[str], wanted_ess: float, remedy: Callable[[], str], where: str = "", minor: bool = False
    ) -> list[Finding]:
        """At most one finding about convergence. The faults of a `minor` mode do not fail the whole."""
        if not (faults := self.faults(labels, wanted_ess)):
            return []
        if self.is_useless() and not minor:
            return [failure("convergence", f"the chains did not converge{where} ({faults}). {remedy()}")]
        effect = (
            "part of the posterior may be missing" if self.divergences else "the Monte Carlo error is larger than usual"
        )
        return [caution("convergence", f"Even after further runs{where}, {faults}. So {effect}. {remedy()}")]


def _suspects(x: np.ndarray) -> np.ndarray:
    """The coordinates to diagnose: all, if there are few, or else those whose means or spreads drift most."""
    _, draws, dim = x.shape
    if dim <= 4 * _SUSPECTS or draws < 4 * _BATCHES:
        return np.arange(dim)
    x = x[:, : draws // _BATCHES * _BATCHES]
    wander = np.hstack([_wander(x[..., first : first + _JUDGED_AT_ONCE]) for first in range(0, dim, _JUDGED_AT_ONCE)])
    return np.unique(np.argsort(np.nan_to_num(wander, nan=np.inf))[:, -_SUSPECTS:])


@np.errstate(all="ignore")
def _wander(x: np.ndarray) -> np.ndarray:
    """How much each coordinate's mean and spread differ between halves and between batches, over (4, dim)."""
    found = []
    for values in (x, np.abs(x - x.mean(axis=(0, 1)))):
        for batches in (2, _BATCHES):
            means = values.reshape(len(x) * batches, -1, x.shape[-1]).mean(axis=1)
            found.append(means.var(axis=0) / values.var(axis=(0, 1)))
    return np.array(found)


def has_run_off(density: Density, x: np.ndarray) -> np.ndarray:
    """Whether draws (..., dim) came near the limit of floating point, for each coordinate."""
    variables, x = density.variables, x.reshape(-1, x.shape[-1])
    limit = np.where(variables.transformed, _RUN_OFF, 1e100)
    # A very wide lognormal starts at its mean, which may itself be that far from the draws.
    start = np.where(variables.transformed & (np.abs(variables.start) > _RUN_OFF / 3), 0.0, variables.start)
    parts = map(density.coordinates.to_model, in_parts(x))
    return ~np.all([np.all(np.abs(part - start) < limit, axis=0) for part in parts], axis=0)


def full_length(run: Run) -> int:
    """Draws for each chain that leave room for the wanted ESS."""
    return max(run.draws, ceil(4 * WANTED_ESS / run.chains))


def sample_well(
    sampler: Sampler,
    target: Target,
    run: Run,
    fold: Fold,
    wanted_ess: float,
    rng: np.random.Generator,
    is_hopeless: Callable[[Chains], bool],
    otherwise: Callable[[], Chains | None] = lambda: None,
) -> tuple[Chains, Health]:
    """Samples until the chains are healthy, up to MOST_RUNS times. A longer rerun is thinned.

    If the first run has faults, `is_hopeless` says whether no rerun could help, and healthy chains may be had
    `otherwise`.
    """
    factor, diverged = 1, 1.0
    for attempt in range(MOST_RUNS):
        with doing(f"rerun {attempt} of up to {MOST_RUNS - 1}" if attempt else "sampling"):
            whole = run_for_thinning(sampler, target, run, factor, rng)
        chains = whole.thinned(factor)
        health = Health.of(fold(chains.x), whole.divergences, factor)
        mixed = health.mixed(wanted_ess)
        if mixed and not health.divergences:
            break
        if (attempt and health.r_hat.max() > _STUCK_R_HAT) or (not attempt and is_hopeless(chains)):
            break
        if not attempt and (better := otherwise()) is not None:
            return better, Health.of(fold(better.x))
        steps = np.mean(whole.statistics.get("n_steps", 1))
        # A first run may be slow only because its preconditioner is poor.
        if factor * steps > _MOST_STEPS and (attempt or health.divergences):
            break
        diverged, before = health.divergences / health.transitions, diverged
        # Steps made smaller twice have not helped.
        if mixed and attempt >= 2 and diverged >= before > 0:
            break
        if health.divergences:
            run = with_smaller_steps(run)
        if not mixed:
            run, factor = _lengthened(run, factor, health.shortfall(wanted_ess), first=not attempt)
            factor = min(factor, ceil(2 * _MOST_STEPS / steps))
        run = replace(run, tune=max(run.tune, 1000))
        target = _preconditioned_anew(target, chains.x.reshape(-1, chains.x.shape[-1]))
        if attempt + 1 < MOST_RUNS:
            del whole, chains  # A large model's draws may fill the memory.
    return chains, health


def with_smaller_steps(run: Run) -> Run:
    return replace(run, target_accept=max(run.target_accept, min(1 - (1 - run.target_accept) / 4, 0.999)))


def _lengthened(run: Run, factor: int, shortfall: float, first: bool) -> tuple[Run, int]:
    """A run and thinning for twice the wanted ESS. The first rerun is short: a new preconditioner often suffices."""
    length = full_length(run)
    growth = max(2 * shortfall * run.draws / length, 2 if run.draws == length else 1)
    return replace(run, draws=length), min(LONGEST_FACTOR // 4 if first else LONGEST_FACTOR, ceil(factor * growth))


def _preconditioned_anew(target: Target, x: np.ndarray) -> Target:
    """The target preconditioned by its draws, which show its shape better than the curvature at its peak."""
    if has_run_off(target.density, x).any():
        return target
    if target.low_rank:
        return preconditioned_by_draws(target, x)
    if target.root.ndim == 1 or len(np.unique(x[:, 0])) < _DRAWS_PER_DIMENSION * x.shape[1]:
        return target
    return replace(target, centre=x.mean(axis=0), root=draws_root(x))
