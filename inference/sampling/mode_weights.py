"""Weigh a posterior's modes, and interleave their chains into one set of draws."""

from collections.abc import Sequence
from dataclasses import astuple
from itertools import combinations

import numpy as np
import scipy

from ..engine.density import Density
from ..engine.t_mixture import TMixture
from ..engine.target import Chains, Target
from ..findings import Finding, caution
from ..search import importance
from ..search.importance import draws_root, normalised
from ..search.subsamples import subsample
from ..search.symmetry import Symmetry
from .patchwork import Patchwork

_MASS_TOLERANCE = 0.01
_MEAN_TOLERANCE = 0.2
"""How far the chains' means may be from those of importance sampling, in standard deviations."""
_DIP_BETWEEN_MODES = 2.0
"""Two peaks are reported as one mode unless the log-density between them dips this far below the lower."""
_STEPS_ALONG_A_LINE = 50


def weigh(
    targets: Sequence[Target], runs: Sequence[Chains], mirrors: Symmetry | None, rng: np.random.Generator
) -> tuple[np.ndarray, list[Finding]]:
    """The modes' masses over (chain, mode). Each chain has its own estimate, so that R-hat sees their error."""
    density, partition, chains = targets[0].density, targets[0].partition, len(runs[0].x)
    assert partition is not None
    fold = mirrors.fold if mirrors else np.asarray
    draws = [fold(run.x.reshape(-1, density.dim)) for run in runs]
    own = np.array([target.own for target in targets], dtype=float)
    means, roots = np.array([x.mean(axis=0) for x in draws]), np.array([draws_root(x) for x in draws])
    of_draws = TMixture(np.log(own @ np.exp(partition.log_weight[0]))[None], means[None], roots[None])
    both = partition, mirrors.spread(of_draws) if mirrors else of_draws
    mixture = importance.proposal(
        *(np.concatenate(pair, axis=1) for pair in zip(*(astuple(each)[:3] for each in both), strict=True))
    )
    for points in (2048, 16384):
        sample = importance.draw(density, mixture[np.zeros(chains, dtype=int)], points, rng)
        share = own @ normalised(partition.log_terms(sample.x), axis=1)[0]
        masses = np.einsum("cmp,cp->cm", share, sample.weight)
        variance = np.einsum("cmp,cp->cm", (share - masses[..., None]) ** 2, sample.weight**2)
        error = np.sqrt(variance.mean(axis=0) / chains).max()
        if error < _MASS_TOLERANCE:
            break
    masses /= masses.sum(axis=1, keepdims=True)
    # Importance sampling also checks the chains: their means differ if the chains missed some region.
    x = fold(sample.x)
    by_points, by_draws = np.einsum("cp,cpd->d", sample.weight, x) / chains, masses.mean(axis=0) @ means
    spread = np.sqrt(np.einsum("cp,cpd->d", sample.weight, (x - by_points) ** 2) / chains)
    if error < 2 * _MASS_TOLERANCE and np.all(np.abs(by_points - by_draws) < _MEAN_TOLERANCE * spread):
        return masses, []
    text = (
        f"The modes' weights are uncertain (standard error {error:.1%}): importance sampling and the chains do not "
        "agree closely. Priors that rule out the modes that make no physical sense would settle it."
    )
    return masses, [caution("weights", text)]


def interleave(runs: Sequence[Chains], masses: np.ndarray, rng: np.random.Generator) -> Chains:
    """Chains that pick a mode at random for each draw."""
    chains, draws = runs[0].x.shape[:2]
    mode = np.stack([rng.choice(len(runs), draws, p=weights) for weights in masses])
    position = np.empty_like(mode)
    for chain, k in np.ndindex(chains, len(runs)):
        chosen = mode[chain] == k
        position[chain, chosen] = np.linspace(0, draws - 1, chosen.sum()).round()
    pick = mode, np.arange(chains)[:, None], position
    statistics = {name: np.stack([run.statistics[name] for run in runs])[pick] for name in runs[0].statistics}
    return Chains(np.stack([run.x for run in runs])[pick], statistics)


def of_patchwork(
    targets: Sequence[Target], found: Patchwork, symmetry: Symmetry | None, rng: np.random.Generator
) -> tuple[list[np.ndarray], np.ndarray]:
    """The modes `as_reported`, where the posterior was sampled whole."""
    share = np.ones((1, len(found.x)))
    if (partition := targets[0].partition) is not None:
        share = np.array([each.own for each in targets]) @ normalised(partition.log_terms(found.x[None])[0], axis=0)[0]
    weights = share * found.weight + 1e-300
    runs = [Chains(found.x[None, rng.permutation(importance.resampled(each, 4000, rng))]) for each in weights]
    return as_reported(targets, runs, weights.sum(axis=1) / weights.sum(), symmetry)


def as_reported(
    targets: Sequence[Target], runs: Sequence[Chains], masses: np.ndarray, symmetry: Symmetry | None
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each mode's draws (n, dim) and mass, largest first, where mirror images and peaks with no dip between are one."""
    draws = [run.x.reshape(-1, run.x.shape[-1]) for run in runs]
    folded = [symmetry.fold(x) for x in draws] if symmetry else draws
    joined = np.eye(len(runs), dtype=bool)
    for j, k in combinations(range(len(runs)), 2):
        mirrored = symmetry and np.all(np.abs(folded[j].mean(axis=0) - folded[k].mean(axis=0)) < folded[j].std(axis=0))
        joined[j, k] = mirrored or _has_no_dip_between(targets[j], targets[k], draws[j], draws[k])
    if targets[0].density.coordinates.cuts:
        joined |= _joined_pieces(targets[0].density, folded)
    count, group = scipy.sparse.csgraph.connected_components(joined, directed=False)
    totals = np.bincount(group, masses, count)
    pooled = [
        np.concatenate([folded[k][:: round(totals[g] / max(masses[k], 1e-9)) or 1] for k in np.flatnonzero(group == g)])
        for g in np.argsort(-totals)
    ]
    return pooled, np.sort(totals)[::-1]


def _has_no_dip_between(first: Target, second: Target, x: np.ndarray, y: np.ndarray) -> bool:
    """Whether the highest draws stay high all the way from one mode to the other, binned by the modes' log odds."""
    assert first.partition is not None
    both = np.r_[x, y][None]
    terms = first.partition.log_terms(both)[0]
    log_odds = np.logaddexp.reduce(terms[first.own], axis=0) - np.logaddexp.reduce(terms[second.own], axis=0)
    step = np.digitize(log_odds, np.linspace(-4, 4, 5))
    if len(np.unique(step)) < 6:
        return False
    highest = np.full(6, -np.inf)
    np.maximum.at(highest, step, first.density.log("posterior", both)[0])
    rims = np.minimum(np.maximum.accumulate(highest), np.maximum.accumulate(highest[::-1])[::-1])
    return bool(np.max(rims - highest) < _DIP_BETWEEN_MODES)


def _joined_pieces(density: Density, draws: list[np.ndarray]) -> np.ndarray:
    """Which pairs of pieces count as one mode. Each joins one higher piece that a line reaches without a dip."""
    middles = np.array([np.median(density.coordinates.to_model(x[:: len(x) // 200 + 1]), axis=0) for x in draws])
    few, joined = subsample(density.in_model_coordinates()), np.zeros((len(draws), len(draws)), dtype=bool)
    heights, steps = few.log("posterior", middles[None])[0], np.linspace(0, 1, _STEPS_ALONG_A_LINE)[:, None]
    for j in np.argsort(heights)[:-1]:
        higher = np.flatnonzero((heights >= heights[j]) & (np.arange(len(draws)) != j))
        lines = middles[j] + steps * (middles[higher] - middles[j])[:, None]
        along = few.log("posterior", lines.reshape(1, -1, density.dim)).reshape(len(higher), -1)
        dips = (np.minimum(np.maximum.accumulate(along, axis=1), heights[higher, None]) - along).max(axis=1)
        joined[j, higher[dips.argmin()]] = dips.min() < _DIP_BETWEEN_MODES
    return joined
