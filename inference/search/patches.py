"""Cover a posterior that is far from normal with patches that each nearly are, by adaptive importance sampling.

Each round adds patches where the proposal fell shortest, and refits them all by EM (after Raftery and Bao, 2010).
"""

from dataclasses import dataclass, replace

import numpy as np

from ..engine.density import Density
from ..engine.t_mixture import TMixture
from . import importance
from .importance import normalised, resampled
from .peaks import climb
from .starts import fits_of_guessed_causes
from .symmetry import Symmetry

MOST_DIMENSIONS = 8
"""In more, a few thousand points no longer show a posterior's shape."""

_POINTS = 4096
_ROUNDS, _GOOD_ROUNDS = 8, 3
_NEW_PATCHES, _MOST_PATCHES = 4, 32
_HEAVY = 5.0
"""A point gets a patch if it has this many times the mean weight."""
_NEW_SHARE, _SMALLEST_PATCH = 0.05, 1e-3
_STEPS_TO_A_RIDGE, _DEPTH_OF_A_RIDGE = 4, 15.0
_LONE_POINTS, _FAR_HIGHER = 10, 5.0
"""A round with fewer effective points may have met a missed peak. It must be this much higher, in log-density."""
_APART = 2.5
"""New patches are this many standard deviations from each other."""
_POINTS_FITTED, _EM_STEPS = 3000, 3
_POINTS_OF_THE_OLD_SHAPE = 4.0
_NEARLY_NORMAL = 30
"""The patches' degrees of freedom. With heavier tails, each would reach far into the others."""
_WIDE, _WIDE_SHARE, _PEAKS_SHARE = 2.5, 0.1, 0.1
_GOOD_ENOUGH = 0.45
"""The share of a round's points that are effective. A normal posterior gives about 0.6."""


@dataclass(frozen=True)
class Cover:
    peaks: TMixture
    """The first patches. They stay in the proposal, so that a small mode is not lost to the noise of one round."""
    patches: TMixture
    mirrors: Symmetry | None
    """If there is one, the patches cover one labelling of the components, and their images the rest."""
    x: np.ndarray
    weight: np.ndarray
    """With `x`, all the points so far. Each round's weights add up to its effective size."""
    is_patchy: bool = False
    """Whether one run of NUTS is unlikely to do."""

    @classmethod
    def at_peaks(cls, peaks: TMixture, mirrors: Symmetry | None) -> "Cover":
        # The priors are known to be symmetric. At a sample's farthest points, rounding would hide that.
        mirrors = mirrors and replace(mirrors, heed_priors=False)
        return cls(peaks, peaks, mirrors, np.empty((0, peaks.centre.shape[-1])), np.empty(0))

    def with_images(self, mixture: TMixture) -> TMixture:
        return self.mirrors.spread(mixture) if self.mirrors else mixture

    @np.errstate(all="ignore")
    def improved(self, density: Density, rng: np.random.Generator, rounds: int = _ROUNDS) -> "Cover":
        # A part that explains only a few failures gives thin lobes, which one good round may well have missed.
        has_lobes = any(each.life.has_parts for each in density.observations)
        points, wanted = (_POINTS, _GOOD_ROUNDS) if has_lobes else (min(128 << density.dim, _POINTS), 1)
        cover, is_good = self._with_guesses(density) if has_lobes and not len(self.x) else self, list[bool]()
        while len(is_good) < rounds and sum(is_good[-wanted:]) < wanted:
            try:
                sample = importance.draw(density, cover.proposal(density), points, rng)
                if not (size := sample.effective_size[0]) > 0:
                    break
                heaviest = sample.x[0, sample.weight[0].argmax()]
                if size < _LONE_POINTS and (higher := cover._with_higher_peak(density, heaviest)):
                    cover, is_good = higher, []
                    continue
                cover = cover.including(sample.x[0], sample.weight[0], rng)
            # The patches of an improper posterior run off, until they have no shape.
            except np.linalg.LinAlgError:
                break
            is_good.append(size > _GOOD_ENOUGH * points)
        return replace(cover, is_patchy=has_lobes or len(is_good) > 2)

    def _with_guesses(self, density: Density) -> "Cover":
        """With a patch wherever a guess at the failures' causes comes close to the peaks, on a ridge that has none."""
        if not (starts := fits_of_guessed_causes(density, "posterior")).size:
            return self
        own, ends = self.patches, climb(density, "posterior", starts, iterations=_STEPS_TO_A_RIDGE)[0]
        ends = ends[ends.value > density.log("posterior", own.centre).max() - _DEPTH_OF_A_RIDGE]
        centres = self.mirrors.fold(ends.x) if self.mirrors and len(ends.x) else ends.x
        is_new = (centres == ends.x).all(axis=1) & np.isfinite(root := ends.root(widest=2)).all(axis=(1, 2))
        return replace(self, patches=_extended(own, centres[is_new], root[is_new], _NEW_SHARE))

    def _with_higher_peak(self, density: Density, start: np.ndarray) -> "Cover | None":
        """A fresh cover, if a climb from here finds a peak that the search missed and that dwarfs all the patches."""
        start = self.mirrors.fold(start[None])[0] if self.mirrors else start
        peak, own = climb(density, "posterior", start[None, None])[0], self.peaks
        best = density.log("posterior", np.concatenate([own.centre, self.patches.centre], axis=1)).max()
        is_false = density.rows.surrogate is not None and density.likelihood_error(peak.x) > _FAR_HIGHER
        if is_false or not (peak.strict[0] and peak.value[0] > best + _FAR_HIGHER):
            return None
        both = _extended(own, peak.x, peak.root(widest=2), 1.0)
        return Cover.at_peaks(replace(both, log_weight=both.log_weight - np.log(2)), self.mirrors)

    def including(self, x: np.ndarray, weight: np.ndarray, rng: np.random.Generator, heavy: float = _HEAVY) -> "Cover":
        """Refitted with these weighted points of the posterior too, and with new patches at the heaviest."""
        x, size = self.mirrors.fold(x) if self.mirrors else x, weight.sum() ** 2 / (weight @ weight)
        # A few huge weights would leave too few points to show a shape.
        capped = weight.clip(max=np.sqrt(len(x)) * weight.mean() / 2)
        every, weights = np.r_[self.x, x], np.r_[self.weight, capped / capped.sum() * size]
        chosen, times = np.unique(resampled(weights, _POINTS_FITTED, rng), return_counts=True)
        heaviest = np.argsort(-weight, kind="stable")[:50]
        patches = _with_new_patches(self.patches, x[heaviest[weight[heaviest] * len(x) >= heavy * weight.sum()]])
        return replace(self, patches=_refitted(patches, every[chosen], times / _POINTS_FITTED), x=every, weight=weights)

    def proposal(self, density: Density) -> TMixture:
        """The patches with heavier tails, and two wide parts that seek what they lack."""
        own = importance.proposal(1.5 * self.patches.log_weight, self.patches.centre, 0.9 * self.patches.root)
        share, centres, roots = np.exp(own.log_weight[0]), own.centre[0], own.root[0]
        offset = centres - (mean := share @ centres)
        covariance = np.einsum("k,kij->ij", share, roots @ roots.mT) + (share * offset.T) @ offset
        prior = np.minimum(density.coordinates.spread, 5 * density.unit)
        wide = [_WIDE * importance.matrix_root(covariance), np.diag(prior)]
        peaks = np.exp(self.peaks.log_weight[0])
        share = np.r_[share * (1 - _WIDE_SHARE - _PEAKS_SHARE), [_WIDE_SHARE / 2] * 2, peaks * _PEAKS_SHARE]
        centres, roots = np.r_[centres, [mean, mean], self.peaks.centre[0]], np.r_[roots, wide, self.peaks.root[0]]
        return self.with_images(TMixture(np.log(share)[None], centres[None], roots[None]))


def _with_new_patches(patches: TMixture, candidates: np.ndarray) -> TMixture:
    """At the first few candidates that lie apart, each with the shape of the nearest patch."""
    if not len(candidates):
        return patches
    room = min(_NEW_PATCHES, _MOST_PATCHES - patches.centre.shape[1])
    roots, chosen = patches.root[0, patches.log_terms(candidates[None])[0].argmax(axis=0)], list[int]()
    apart = np.linalg.norm((candidates - candidates[:, None]) @ np.linalg.inv(roots).mT, axis=-1) > _APART
    for k in range(len(candidates)):
        if len(chosen) < room and apart[k, chosen].all():
            chosen.append(k)
    return replace(_extended(patches, candidates[chosen], roots[chosen], _NEW_SHARE), degrees=_NEARLY_NORMAL)


def _extended(mixture: TMixture, centres: np.ndarray, roots: np.ndarray, weight: float) -> TMixture:
    """With further components, each of this weight. The others keep theirs."""
    log_weight = np.r_[mixture.log_weight[0], np.full(len(centres), np.log(weight))]
    return TMixture(log_weight[None], np.r_[mixture.centre[0], centres][None], np.r_[mixture.root[0], roots][None])


def _refitted(patches: TMixture, x: np.ndarray, weight: np.ndarray) -> TMixture:
    """By EM. A patch that rests on few points keeps much of its old shape, or it would collapse onto them."""
    old = patches.root[0] @ patches.root[0].mT
    for _ in range(_EM_STEPS):
        share = normalised(patches.log_terms(x[None])[0], axis=0)[0] * weight
        kept = share.sum(axis=1) > _SMALLEST_PATCH
        mass, old = share[kept].sum(axis=1), old[kept]
        centre, root = shapes(x, share[kept] / mass[:, None], old)
        patches = TMixture(np.log(mass / mass.sum())[None], centre[None], root[None], _NEARLY_NORMAL)
    return patches


def shapes(x: np.ndarray, share: np.ndarray, old: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each patch's centre and root, from weights over (patch, point) that sum to 1, and its `old` covariance."""
    centre = share @ x
    # From moments about one common origin, since those are one product of matrices for all the patches.
    x, mean = x - (origin := centre.mean(axis=0)), centre - origin
    squares = (share @ (x[:, :, None] * x[:, None]).reshape(len(x), -1)).reshape(old.shape)
    covariance = squares - mean[:, :, None] * mean[:, None]
    trust = 1 / (1 + _POINTS_OF_THE_OLD_SHAPE * (share**2).sum(axis=1))[:, None, None]
    return centre, importance.matrix_root(trust * covariance + (1 - trust) * old)
