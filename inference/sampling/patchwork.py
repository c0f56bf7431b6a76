"""NUTS on a posterior that is far from normal: on each of its patches in turn, in that patch's own coordinates.

The patches' shares add up to the posterior exactly, as the modes' do. Importance sampling gives their masses, and
checks the draws: the two must agree.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..engine.density import Density
from ..engine.target import Chains, Run, Target
from ..engine.template import NotUnderstood
from ..progress import doing
from ..search import importance
from ..search.importance import normalised, resampled
from ..search.patches import Cover, shapes
from .accuracy import check_for_false_lobes
from .convergence import WANTED_ESS, Health, full_length, has_run_off, with_smaller_steps
from .samplers import nuts

_TRIES = 8
"""Each refits the patches. That costs less than the long runs of plain NUTS which follow, and fails less often."""
_POINTS, _MOST_BATCHES = 4096, 8
_WANTED_SIZE = 2500
"""The effective points behind the masses."""
_RUN = Run(chains=2, draws=0, tune=30, target_accept=0.9)
"""A patch is whitened already, and its chains start at typical points, so little is left to tune."""
_FEWEST_DRAWS, _STARTS, _RUNS_OF_A_PATCH = 10, 20, 4
_DRAWS_OF_ONE_CHAIN = 200
_STEP_CUT = 3.0
_LEVELS = np.array([0.005, 0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975, 0.995])[:, None]
_TOLERANCE = 3.5
"""Between the draws' and the points' shares below each of those quantiles, in the errors of `_WANTED_SIZE` of each."""
_UNSEEN_RATIO, _UNSEEN_SHARE = 100.0, 0.002
"""Draws whose importance weight would be this many times the usual are where the points hardly go. Few may be."""
_HEAVIEST_POINT = 0.005
"""A point with more of the weight stands for a region that the patches miss."""


@dataclass(frozen=True)
class Patchwork:
    chains: Chains
    x: np.ndarray
    weight: np.ndarray
    """With `x`, the importance sample."""


def sample_in_patches(density: Density, cover: Cover, run: Run, rng: np.random.Generator) -> Patchwork | None:
    """`None` if the draws do not pass their checks, even after the patches have been refitted to them."""
    try:
        return _tried(density, cover, run, rng)
    # The patches of an improper posterior run off, until they have no shape or no chain can start in one.
    except (np.linalg.LinAlgError, NotUnderstood):
        return None


@np.errstate(all="ignore")
def _tried(density: Density, cover: Cover, run: Run, rng: np.random.Generator) -> Patchwork | None:
    fold = cover.mirrors.fold if cover.mirrors else np.asarray
    for attempt in range(_TRIES):
        with doing("weighing the patches"):
            x, weight = _importance_sample(density, cover, rng)
        if not np.isfinite(weight).all() or has_run_off(density, cover.patches.centre).any():
            return None
        if 1 / (weight @ weight) > _WANTED_SIZE / 2 and weight.max() < _HEAVIEST_POINT * min(1 + attempt, 4):
            chains, residuals = _draws(density, cover, x, weight, run, rng)
            check_for_false_lobes(density, chains)
            flat = chains.x.reshape(-1, density.dim)
            log_proposal = normalised(cover.proposal(density).log_terms(flat[None])[0], axis=0)[1]
            log_ratio = chains.statistics["lp"].ravel() - log_proposal
            is_covered = np.mean(log_ratio - np.median(log_ratio) > np.log(_UNSEEN_RATIO)) < _UNSEEN_SHARE
            if is_covered and not chains.divergences and _agree(fold(chains.x), residuals, fold(x), weight):
                return Patchwork(chains, x, weight)
            cover = cover.including(flat[np.argsort(-log_ratio)], np.ones(len(flat)), rng, heavy=0)
        if attempt + 1 < _TRIES:
            cover = cover.including(x, weight, rng).improved(density, rng, rounds=2)
    return None


def _importance_sample(density: Density, cover: Cover, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    points, log_weights = [], []
    for _ in range(_MOST_BATCHES):
        sample = importance.draw(density, cover.proposal(density), _POINTS, rng)
        points.append(sample.x[0])
        log_weights.append(np.log(sample.weight[0]) + sample.log_total[0])
        weight = normalised(np.concatenate(log_weights))[0]
        # Far too few effective points call for better patches, and not for more points.
        if not _WANTED_SIZE / (2 * _MOST_BATCHES) < 1 / (weight @ weight) < _WANTED_SIZE:
            break
    return np.concatenate(points), weight


def _draws(
    density: Density, cover: Cover, x: np.ndarray, weight: np.ndarray, run: Run, rng: np.random.Generator
) -> tuple[Chains, np.ndarray]:
    """Chains that pass among the patches at random. Also the draws less their patches' means, in NUTS's own order."""
    patches, partition = cover.patches, cover.with_images(cover.patches)
    images = partition.centre.shape[1] // patches.centre.shape[1]
    share = normalised(partition.log_terms(x[None])[0], axis=0)[0] * weight
    masses = share.reshape(-1, images * len(x)).sum(axis=1)
    own = share[::images] + 1e-300
    centres, roots = shapes(x, own / own.sum(axis=1, keepdims=True), patches.root[0] @ patches.root[0].mT)
    patch = np.array([rng.permutation(resampled(masses, full_length(run), rng)) for _ in range(run.chains)])
    draws, statistics, residuals = np.empty((*patch.shape, density.dim)), dict[str, np.ndarray](), []
    for k in np.unique(patch):
        is_own, starts = np.arange(len(share)) == k * images, x[resampled(own[k], _STARTS, rng)]
        with doing(f"patch {k + 1} of {len(masses)}"):
            found = _of_one_patch(
                Target(density, centres[k], roots[k], partition, is_own, starts=starts),
                int((patch == k).sum()),
                run,
                rng,
            )
        # Each chain takes a stretch of the patch's draws.
        draws[patch == k] = found.x[0]
        for name, values in found.statistics.items():
            statistics.setdefault(name, np.empty(patch.shape, values.dtype))[patch == k] = values[0]
        residuals.append(found.x[0] - centres[k])
    # Each run recorded the log-density of its own patch.
    lp = density.log("posterior", draws.reshape(1, -1, density.dim)).reshape(patch.shape)
    statistics |= {"energy": statistics["energy"] + statistics["lp"] - lp, "lp": lp}
    return Chains(draws, statistics), np.concatenate(residuals)


def _of_one_patch(target: Target, count: int, whole: Run, rng: np.random.Generator) -> Chains:
    """As one chain. A run that diverges is made again with smaller steps."""
    chains = _RUN.chains if count > _DRAWS_OF_ONE_CHAIN else 1
    run = replace(_RUN, chains=chains, draws=max(-(-count // chains), _FEWEST_DRAWS), cores=whole.cores)
    run = replace(run, target_accept=whole.target_accept) if whole.target_accept > 0.95 else run
    for _ in range(_RUNS_OF_A_PATCH):
        if not (found := nuts(target, run, rng)).divergences:
            break
        # A cliff that the warm-up seldom meets hardly lowers the acceptance rate, so a higher target is not enough.
        step = float(found.statistics["step_size"].min()) / _STEP_CUT
        run = replace(with_smaller_steps(run), tune=4 * _RUN.tune, longest_step=step)
    kept = np.linspace(0, run.chains * run.draws - 1, count).round().astype(int)
    return Chains(np.concatenate(found.x)[None, kept], {k: v.ravel()[None, kept] for k, v in found.statistics.items()})


def _agree(draws: np.ndarray, residuals: np.ndarray, x: np.ndarray, weight: np.ndarray) -> bool:
    """Passing among patches hides NUTS's autocorrelation from the usual diagnostics, so that is judged apart."""
    flat = draws.reshape(-1, draws.shape[-1])
    below = np.array([weight @ (x < each) for each in np.quantile(flat, _LEVELS[:, 0], axis=0)])
    apart = np.abs(below - _LEVELS) / np.sqrt(_LEVELS * (1 - _LEVELS) * 2 / _WANTED_SIZE)
    within = residuals.var(axis=0) / flat.var(axis=0)
    variance = within / Health.of(residuals[None]).ess + (1 - within).clip(0) * (weight @ weight)
    return bool(apart.max() < _TOLERANCE and variance.max() < 1 / WANTED_ESS and Health.of(draws).mixed(WANTED_ESS))
