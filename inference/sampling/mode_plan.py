"""Split a posterior into its modes, each with a target of its own for the sampler."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy
from scipy.special import softmax

from ..engine.density import Density
from ..engine.t_mixture import TMixture
from ..engine.target import Target
from ..findings import Finding, caution, note
from ..search import importance
from ..search.importance import Sample, normalised
from ..search.newton import Peaks
from ..search.patches import MOST_DIMENSIONS, Cover
from ..search.peaks import LARGEST_SEARCH
from ..search.posterior_peaks import laplace_mixture, posterior_peaks, stalled_climbs
from ..search.prior_modes import prior_moves
from ..search.subsamples import subsample
from ..search.symmetry import Symmetry

_SCATTERS, _SCATTERED_TRIES = (0.3, 0.1, 1e-2, 1e-3, 1e-4), 8
LARGEST_HESSIAN = 400
"""Beyond this many free values, a Hessian costs more than it saves."""

_SMALLEST_MODE = 1e-4
_SAME_MODE_OVERLAP = 0.05
"""Two equal normal bumps overlap this much when they are about four standard deviations apart."""
_REACH, _WORTH_REACHING = 7.0, 0.003
"""Chains miss a peak this many of their own standard deviations away, which matters above this share of the mass."""
_MINOR_SHARE = 0.1
"""A component with less than this share of another's mass is minor beside it."""
_MOST_STALLED_CLIMBS = 3
_REFITS = 2


@dataclass(frozen=True)
class Plan:
    targets: list[Target]
    masses: np.ndarray
    findings: list[Finding] = field(default_factory=list)
    needs_pilot: bool = False
    """Whether the one target's preconditioner should come from a short run, since no peak describes its shape."""
    mirrors: Symmetry | None = None
    """If there is one, each target includes its images under this symmetry's relabellings."""
    cover: Cover | None = None
    """A first one, where the posterior is one that patches can cover."""


def plan_modes(density: Density, symmetry: Symmetry | None, start: np.ndarray, rng: np.random.Generator) -> Plan:
    """One target for each mode. Peaks that overlap count as one. `start` serves where there is none."""
    is_large = density.dim > LARGEST_SEARCH
    if is_large and (density.dim > LARGEST_HESSIAN or not _may_have_modes(density)):
        return _without_search(density, start, f"the model has {density.dim:,} free values")
    peaks = posterior_peaks(density, symmetry)
    if not peaks.strict.any():
        return _without_search(
            density, start, "the posterior density has no peak, as with a funnel or a flat direction"
        )
    mixture = _with_stalled_climbs(laplace_mixture(peaks), peaks, density.unit)
    mirrors = symmetry if symmetry and symmetry.is_exact(mixture.centre[0]) else None
    if mirrors:
        mixture = _without_mirror_images(mixture, mirrors)
    plan = Plan([Target(density, mixture.centre[0, 0], mixture.root[0, 0])], np.ones(1), needs_pilot=is_large)
    if mixture.centre.shape[1] > 1:
        plan, mixture = _split(density, mixture, mirrors, rng)
    if not density.coordinates.cuts and density.dim <= MOST_DIMENSIONS and density.template.is_fast:
        return replace(plan, cover=Cover.at_peaks(mixture, mirrors))
    return plan


def _split(
    density: Density, mixture: TMixture, mirrors: Symmetry | None, rng: np.random.Generator
) -> tuple[Plan, TMixture]:
    """Groups the mixture's components into modes. Under an exact symmetry, a mode includes its mirror images."""
    spread = mirrors.spread if mirrors else lambda each: each
    points = 1024 if density.dim <= 4 else 4096
    # Adaptive importance sampling (mixture population Monte Carlo).
    for _ in range(_REFITS):
        sample = importance.draw(density, spread(mixture), points, rng)
        mixture = importance.refitted(mixture, _with_images(sample, mixture, mirrors) if mirrors else sample)
    sample, count = importance.draw(density, spread(mixture), points, rng), mixture.centre.shape[1]
    rough = sample.masses.reshape(1, count, -1).sum(axis=-1)
    partition = spread(TMixture(np.log(rough.clip(1e-12)), mixture.centre, mixture.root))
    share = normalised(partition.log_terms(sample.x), axis=1)[0].reshape(count, -1, points).sum(axis=1)
    masses, overlap = _masses_and_overlaps(share, sample.weight[0])
    modes, targets = _join_overlapping(masses, np.where(_out_of_reach(mixture, masses), 0.0, overlap)), []
    for own in modes:
        largest = np.argmax(masses * own)
        share_of = (partition, np.repeat(own, partition.centre.shape[1] // count)) if len(modes) > 1 else ()
        targets.append(Target(density, mixture.centre[0, largest], mixture.root[0, largest], *share_of))
    return Plan(targets, np.array([masses[own].sum() for own in modes]), mirrors=mirrors), mixture


def _without_mirror_images(mixture: TMixture, mirrors: Symmetry) -> TMixture:
    kept: list[int] = []
    for k, centre in enumerate(mixture.centre[0]):
        apart = (np.linalg.solve(mixture.root[0, j], (mirrors.images(centre) - mixture.centre[0, j]).T) for j in kept)
        if all(np.linalg.norm(distances, axis=0).min() > 1 for distances in apart):
            kept.append(k)
    return importance.proposal(2 * mixture.log_weight[:, kept], mixture.centre[:, kept], mixture.root[:, kept])


def _with_images(sample: Sample, mixture: TMixture, mirrors: Symmetry) -> Sample:
    """The sample with all images of each point, so that every point helps to refit each component."""
    images = mirrors.images(sample.x[0])
    x = images.reshape(1, -1, images.shape[-1])
    terms = mixture.log_terms(x).reshape(-1, *images.shape[:2])
    share = softmax(terms, axis=(0, 2)).reshape(1, len(terms), -1)
    return Sample(x, np.repeat(sample.weight, images.shape[1], axis=1), share)


def _may_have_modes(density: Density) -> bool:
    """Whether a prior has several modes, or some failure could be from any of several components."""
    for observation in density.observations:
        life, data = observation.life, observation.data
        if np.any(data.causes.possible(life.labels).sum(axis=1)[data.causes.codes[data.failed]] > 1):
            return True
    return bool(prior_moves(density))


def _without_search(density: Density, start: np.ndarray, reason: str) -> Plan:
    text = f"The search for several modes was not made, since {reason}."
    finding = note("search", f"{text} Nothing in the model suggests more than one.")
    if _may_have_modes(density):
        finding = caution("search", f"{text} A mode that the chains did not reach would be missing. Try several seeds.")
    target = Target(density, start, np.full(density.dim, _safe_scatter(density, start)))
    return Plan([target], np.ones(1), [finding], density.dim > LARGEST_SEARCH)


def _safe_scatter(density: Density, start: np.ndarray) -> float:
    """How far chains may start from here. One that starts where hazards are huge can stay there for the whole run."""
    moves = np.random.default_rng(0).uniform(-1, 1, (_SCATTERED_TRIES, density.dim))
    few = subsample(density)
    height = few.log("posterior", start[None, None])[0, 0]
    for scatter in _SCATTERS:
        if few.log("posterior", (start + scatter * moves)[None]).min() > height - abs(height) - density.dim:
            break
    return scatter


def _with_stalled_climbs(mixture: TMixture, peaks: Peaks, unit: np.ndarray) -> TMixture:
    """Adds a small component at the highest few stalled climbs. Importance sampling finds their shapes and masses."""
    ends, centres = peaks[stalled_climbs(peaks)], list[np.ndarray]()
    for x in ends.x[np.argsort(-ends.value)]:
        if len(centres) < _MOST_STALLED_CLIMBS and all(np.linalg.norm((x - other) / unit) > 1 for other in centres):
            centres.append(x)
    if not centres:
        return mixture
    log_mass = np.r_[2 * mixture.log_weight[0], np.full(len(centres), -2.0)]
    roots = np.r_[mixture.root[0], [np.diag(0.1 * unit)] * len(centres)]
    return importance.proposal(log_mass[None], np.r_[mixture.centre[0], centres][None], roots[None])


def _masses_and_overlaps(share: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each component's mass, and each pair's overlap as a fraction of the smaller, from shares (component, point)."""
    masses = share @ weight
    return masses, (share * weight) @ share.T / np.minimum.outer(masses, masses).clip(1e-300)


def _out_of_reach(mixture: TMixture, masses: np.ndarray) -> np.ndarray:
    """Whether, for each pair, chains tuned to a narrow peak would miss a wide, lesser one in whose tail it stands."""
    centre, root = mixture.centre[0], mixture.root[0]
    distance = np.linalg.norm(np.linalg.solve(root[:, None], (centre - centre[:, None])[..., None]), axis=(2, 3))
    is_lesser = (masses < masses[:, None]) & (masses > _WORTH_REACHING)
    missed = is_lesser & (distance > _REACH) & (distance > 2 * distance.T)
    return missed | missed.T


def _join_overlapping(masses: np.ndarray, overlap: np.ndarray) -> list[np.ndarray]:
    """Each mode as booleans over the components, largest first."""
    joined = overlap > _SAME_MODE_OVERLAP
    # A minor component between two modes overlaps both, and must not join them.
    for k, mass in enumerate(masses):
        larger = np.where(_MINOR_SHARE * masses > mass, overlap[k], 0.0)
        joined[k, larger > 0] = joined[larger > 0, k] = False
        joined[k, larger.argmax()] |= larger.max() > _SAME_MODE_OVERLAP
    group = scipy.sparse.csgraph.connected_components(joined, directed=False)[1]
    modes = [own for each in np.unique(group) if masses[own := group == each].sum() > _SMALLEST_MODE]
    return sorted(modes, key=lambda own: -masses[own].sum())
