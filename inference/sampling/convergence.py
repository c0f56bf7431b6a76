"""Check a run, and run again with more care while that can help."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from arviz_stats.base import array_stats

from ..engine.native import Target
from ..search.importance import draws_root
from .samplers import Chains, Run

WANTED_ESS = 1000
R_HAT_LIMIT = 1.01
MOST_RUNS = 4
LONGEST_FACTOR = 16

Sampler = Callable[[Target, Run, np.random.Generator], Chains]
Fold = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Health:
    ess: np.ndarray
    r_hat: np.ndarray
    divergences: int

    @classmethod
    def of(cls, x: np.ndarray, divergences: int) -> "Health":
        with np.errstate(all="ignore"):
            ess = array_stats.ess(x, chain_axis=0, draw_axis=1, method="bulk")
            # One chain is compared with its own other half.
            halves = x if len(x) > 1 else x[0, : x.shape[1] // 2 * 2].reshape(2, -1, x.shape[-1])
            r_hat = array_stats.rhat(halves, chain_axis=0, draw_axis=1)
        return cls(np.nan_to_num(ess), np.nan_to_num(r_hat, nan=np.inf), divergences)

    def mixed(self, wanted_ess: float) -> bool:
        return bool(self.ess.min() >= wanted_ess and self.r_hat.max() <= R_HAT_LIMIT)

    def warnings(self, labels: list[str], wanted_ess: float = WANTED_ESS, where: str = "") -> list[str]:
        found = []
        if self.r_hat.max() > R_HAT_LIMIT:
            found.append(
                f"The chains disagree{where}: R-hat is {self.r_hat.max():.3f} for {labels[self.r_hat.argmax()]}, even "
                "after longer runs. Do not rely on this fit. Try more informative priors or a simpler model."
            )
        if self.ess.min() < wanted_ess:
            found.append(
                f"Bulk ESS{where} is only {self.ess.min():.0f} for {labels[self.ess.argmin()]}, even after longer "
                "runs. Ask for more draws, or try more informative priors or a non-centred hierarchy."
            )
        if self.divergences:
            found.append(
                f"NUTS had divergences{where} ({self.divergences}), even with smaller steps, so part of the posterior "
                "may be missing. Try more informative priors, a non-centred hierarchy or a simpler model."
            )
        return found


def full_length(run: Run) -> int:
    """Draws for each chain that leave room for the wanted ESS."""
    return max(run.draws, ceil(4 * WANTED_ESS / run.chains))


def sample_well(
    sampler: Sampler, target: Target, run: Run, fold: Fold, wanted_ess: float, rng: np.random.Generator
) -> tuple[Chains, Health]:
    """At most MOST_RUNS runs. A longer run, of up to LONGEST_FACTOR times the draws, is thinned."""
    factor = 1
    for _ in range(MOST_RUNS):
        whole = sampler(target, replace(run, draws=run.draws * factor), rng)
        chains = whole.thinned(factor)
        health = Health.of(fold(chains.x), whole.divergences)
        mixed = health.mixed(wanted_ess)
        if mixed and not health.divergences:
            break
        if health.divergences:
            run = replace(run, target_accept=max(run.target_accept, min(1 - (1 - run.target_accept) / 4, 0.999)))
        if not mixed:
            shortfall = 2 * wanted_ess / max(health.ess.min(), 1) * run.draws / full_length(run)
            factor = min(LONGEST_FACTOR, ceil(factor * max(shortfall, 2 if run.draws == full_length(run) else 1)))
            run = replace(run, draws=full_length(run))
        run = replace(run, tune=max(run.tune, 1000))
        target = _recentred(target, whole.x.reshape(-1, whole.x.shape[-1]))
    return chains, health


def _recentred(target: Target, x: np.ndarray) -> Target:
    """The draws know the posterior's shape better than the curvature at its peak did."""
    if target.root is None or len(np.unique(x[:, 0])) < 20 * x.shape[1]:
        return target
    return replace(target, centre=x.mean(axis=0), root=draws_root(x))
