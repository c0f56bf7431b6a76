"""Split a posterior into its modes, weigh them, and weave their chains into one set of draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..engine.density import Density
from ..engine.native import Target
from ..search import importance
from ..search.importance import TMixture, draws_root, normalised
from ..search.newton import Peaks
from ..search.peaks import LARGEST_SEARCH, climb, distinct, starting_points
from ..search.symmetry import Symmetry
from .samplers import Chains

NEGLIGIBLE_LOG_MASS = -14.0
"""Laplace's estimate can be far too low, so it rules out only the peaks this far below the largest."""
_SMALLEST_MODE = 1e-4
_SAME_MODE_OVERLAP = 0.05
"""Two equal normal bumps overlap this much when they are about four standard deviations apart."""
_MASS_TOLERANCE = 0.01
_RIDGE_DEPTH = 2.0
"""Two peaks are one ridge unless the log-density between them dips this far below the lower."""


@dataclass(frozen=True)
class Plan:
    targets: list[Target]
    masses: np.ndarray
    warnings: list[str]


def posterior_peaks(density: Density, symmetry: Symmetry | None) -> Peaks:
    peaks = climb(density, "posterior", starting_points(density, "posterior"), tolerance=1e-4)
    if symmetry is None:
        return peaks
    # Relabelling a peak leads to another, if the priors allow, and every one must be found to be weighed.
    found, log_mass = distinct(peaks, peaks.strict)
    count = max(1, (log_mass > log_mass[:, :1] + 2 * NEGLIGIBLE_LOG_MASS).sum(axis=1).max())
    images = symmetry.images(found.x[:, :count]).reshape(density.batch, -1, density.dim)
    return peaks.joined(climb(density, "posterior", images, tolerance=1e-4))


def loose_ends(peaks: Peaks) -> np.ndarray:
    """Over (batch, start): climbs that stopped high up but not on a smooth peak, as against a hard constraint."""
    highest = np.where(peaks.strict, peaks.value, -np.inf).max(axis=1, keepdims=True)
    loose = ~peaks.strict & (peaks.value > highest - 5)
    for row, start in zip(*np.nonzero(loose), strict=True):
        smooth = peaks[row, peaks.strict[row]]
        apart = np.linalg.solve(smooth.root(widest=10), (peaks.x[row, start] - smooth.x)[..., None])
        loose[row, start] = np.all(np.linalg.norm(apart, axis=(1, 2)) > 4)
    return loose


def _with_loose_ends(mixture: TMixture, peaks: Peaks, unit: np.ndarray) -> TMixture:
    """Gives the highest few a small component each. Importance sampling then finds their shapes and masses."""
    ends, centres = peaks[loose_ends(peaks)], list[np.ndarray]()
    for x in ends.x[np.argsort(-ends.value)]:
        if len(centres) < 3 and all(np.linalg.norm((x - other) / unit) > 1 for other in centres):
            centres.append(x)
    if not centres:
        return mixture
    log_mass = np.r_[2 * mixture.log_weight[0], np.full(len(centres), -2.0)]
    roots = np.r_[mixture.root[0], [np.diag(0.1 * unit)] * len(centres)]
    return importance.proposal(log_mass[None], np.r_[mixture.centre[0], centres][None], roots[None])


def laplace_mixture(peaks: Peaks) -> TMixture:
    """A t density at each distinct peak that may matter. Every batch element needs a strict peak."""
    peaks, log_mass = distinct(peaks, peaks.strict)
    log_mass = np.where(log_mass > log_mass[:, :1] + NEGLIGIBLE_LOG_MASS, log_mass, -np.inf)
    used = np.isfinite(log_mass)
    # Padding repeats the first component, so that its numbers are harmless.
    peaks = peaks[np.arange(len(used))[:, None], np.where(used, np.arange(used.shape[1]), 0)]
    return importance.proposal(log_mass, peaks.x, peaks.root(widest=10))[:, : used.sum(axis=1).max()]


def plan_modes(density: Density, symmetry: Symmetry | None, start: np.ndarray, rng: np.random.Generator) -> Plan:
    """One target for each mode. Peaks that overlap count as one. `start` serves where there is none."""
    whole = [Target(density, start, None)], np.ones(1)
    if density.dim > LARGEST_SEARCH:
        return Plan(
            *whole,
            [
                f"The search for several modes was not made: the model has {density.dim} free values, and the search "
                f"takes up to {LARGEST_SEARCH}. A mode that the chains did not reach would be missing."
            ],
        )
    peaks = posterior_peaks(density, symmetry)
    if not peaks.strict.any():
        return Plan(
            *whole,
            [
                "The posterior density has no peak (as with a funnel or a flat direction), so the check for "
                "separate solutions was not made. A non-centred hierarchy or a proper prior avoids this."
            ],
        )
    mixture = _with_loose_ends(laplace_mixture(peaks), peaks, density.unit)
    if mixture.centre.shape[1] == 1:
        return Plan([Target(density, mixture.centre[0, 0], mixture.root[0, 0])], np.ones(1), [])
    points = 1024 if density.dim <= 4 else 4096
    for _ in range(2):
        mixture = importance.refitted(mixture, importance.draw(density, mixture, points, rng))
    sample = importance.draw(density, mixture, points, rng)
    with np.errstate(divide="ignore"):
        partition = TMixture(np.log(sample.masses.clip(1e-12)), mixture.centre, mixture.root)
    share = normalised(partition.log_terms(sample.x), axis=1)[0][0]
    masses = share @ sample.weight[0]
    overlap = (share * sample.weight[0]) @ share.T / np.minimum.outer(masses, masses).clip(1e-300)
    # A speck between two modes overlaps both, and must not join them.
    joined = overlap > _SAME_MODE_OVERLAP
    for k, mass in enumerate(masses):
        larger = np.where(masses > 10 * mass, overlap[k], 0.0)
        joined[k, larger > 0] = joined[larger > 0, k] = False
        joined[k, larger.argmax()] |= larger.max() > _SAME_MODE_OVERLAP
    group = connected_components(joined, directed=False)[1]
    members = [own for g in np.unique(group) if masses[own := group == g].sum() > _SMALLEST_MODE]
    members.sort(key=lambda own: -masses[own].sum())
    targets = []
    for own in members:
        largest = np.argmax(masses * own)
        part = (partition, own) if len(members) > 1 else ()
        targets.append(Target(density, mixture.centre[0, largest], mixture.root[0, largest], *part))
    return Plan(targets, np.array([masses[own].sum() for own in members]), [])


def weigh(targets: Sequence[Target], runs: Sequence[Chains], rng: np.random.Generator) -> tuple[np.ndarray, list[str]]:
    """The modes' masses over (chain, mode). Each chain has its own estimate, so that R-hat sees their error."""
    density, partition, chains = targets[0].density, targets[0].partition, len(runs[0].x)
    assert partition is not None
    draws = [run.x.reshape(-1, density.dim) for run in runs]
    centres = np.r_[partition.centre[0], [x.mean(axis=0) for x in draws]]
    roots = np.r_[partition.root[0], [draws_root(x) for x in draws]]
    own = np.array([target.own for target in targets], dtype=float)
    rough = np.exp(partition.log_weight[0])
    mixture = importance.proposal(np.log(np.r_[rough, own @ rough])[None], centres[None], roots[None])
    for points in (2048, 16384):
        sample = importance.draw(density, mixture[np.zeros(chains, dtype=int)], points, rng)
        share = own @ normalised(partition.log_terms(sample.x), axis=1)[0]
        masses = np.einsum("cmp,cp->cm", share, sample.weight)
        variance = np.einsum("cmp,cp->cm", (share - masses[..., None]) ** 2, sample.weight**2)
        error = np.sqrt(variance.mean(axis=0) / chains).max()
        if error < _MASS_TOLERANCE:
            break
    masses /= masses.sum(axis=1, keepdims=True)
    # The weighted points give a second opinion on the draws, which would miss a lobe that they never reached.
    by_points = np.einsum("cp,cpd->d", sample.weight, sample.x) / chains
    by_draws = masses.mean(axis=0) @ centres[-len(draws) :]
    spread = np.sqrt(np.einsum("cp,cpd->d", sample.weight, (sample.x - by_points) ** 2) / chains)
    if error < 2 * _MASS_TOLERANCE and np.all(np.abs(by_points - by_draws) < 0.2 * spread):
        return masses, []
    return masses, [
        f"The modes' weights are uncertain (standard error {error:.1%}): importance sampling and the chains do not "
        "agree closely. Priors that rule out the modes that make no physical sense would settle it."
    ]


def weave(runs: Sequence[Chains], masses: np.ndarray, rng: np.random.Generator) -> Chains:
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


def as_reported(
    targets: Sequence[Target], runs: Sequence[Chains], masses: np.ndarray, symmetry: Symmetry | None
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each mode's draws (n, dim) and mass, largest first, where mirror images and parts of a ridge count as one."""
    draws = [run.x.reshape(-1, run.x.shape[-1]) for run in runs]
    folded = [symmetry.fold(x) for x in draws] if symmetry else draws
    joined = np.eye(len(runs), dtype=bool)
    for j, k in combinations(range(len(runs)), 2):
        mirrored = symmetry and np.all(np.abs(folded[j].mean(axis=0) - folded[k].mean(axis=0)) < folded[j].std(axis=0))
        joined[j, k] = mirrored or _on_one_ridge(targets[j], targets[k], draws[j], draws[k])
    count, group = connected_components(joined, directed=False)
    totals = np.bincount(group, masses, count)
    pooled = [
        np.concatenate([folded[k][:: round(totals[g] / max(masses[k], 1e-9)) or 1] for k in np.flatnonzero(group == g)])
        for g in np.argsort(-totals)
    ]
    return pooled, np.sort(totals)[::-1]


def _on_one_ridge(first: Target, second: Target, x: np.ndarray, y: np.ndarray) -> bool:
    """Follows the highest draws from one part to the other, in steps of the log odds between the two."""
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
    return bool(np.max(rims - highest) < _RIDGE_DEPTH)
