"""The oracle's posterior: adaptive multiple importance sampling (Cornuet et al., 2012) that checks its own accuracy."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special

from .laws import Array
from .likelihood import Likelihood
from .maximum import Peak, Surface, climb, distinct, scattered, search_box
from .problems import Problem, swapped

Rng = np.random.Generator
WANTED_ESS = 3000
_DEGREES = 4
_FROM_PRIOR = 0.1
_ROUNDS = (1500, 1500, 2500, 2500, 4000, 4000, 8000, 8000, 16_000, 16_000)
_KEPT = 8000


@dataclass
class Posterior:
    """`x` are equally weighted points, and `doubt` says why they may be off. `peaks` are those with any mass."""

    x: Array
    peaks: list[Peak]
    ess: float
    doubt: str


@dataclass
class _Student:
    share: float
    centre: Array
    root: Array

    def draw(self, rng: Rng, size: int) -> Array:
        z = rng.normal(size=(size, len(self.centre))) / np.sqrt(rng.chisquare(_DEGREES, (size, 1)) / _DEGREES)
        return self.centre + z @ self.root.T

    def log_density(self, x: Array) -> Array:
        size = len(self.centre)
        z = (x - self.centre) @ np.linalg.inv(self.root).T
        constant = special.gammaln((_DEGREES + size) / 2) - special.gammaln(_DEGREES / 2)
        constant -= size / 2 * np.log(_DEGREES * np.pi) + np.log(np.diag(self.root)).sum()
        return constant - (_DEGREES + size) / 2 * np.log1p(np.einsum("pd,pd->p", z, z) / _DEGREES)


def log_prior(problem: Problem, x: Array) -> Array:
    x = x + problem.offsets(x)
    return np.sum([prior.log_density(x[:, i]) for i, prior in enumerate(problem.priors.values())], axis=0)


@np.errstate(all="ignore")
def posterior(problem: Problem, effort: int = 1) -> Posterior:
    """`effort` multiplies the points and the nodes of each quadrature, and changes the seed."""
    rng, likelihood = np.random.default_rng([4, problem.seed, effort]), Likelihood(problem, fineness=effort)
    peaks = _peaks(problem, lambda x: likelihood(x) + log_prior(problem, x), effort, rng)
    if not peaks:
        return Posterior(np.empty((0, len(problem.priors))), [], 0.0, "found no possible point")
    proposal = _around(peaks)
    used: list[tuple[int, _Student]] = []
    x, prior, target, mixed = np.empty((0, len(problem.priors))), np.empty(0), np.empty(0), np.empty(0)
    from_prior = 0
    for turn, size in enumerate(effort * np.array(_ROUNDS)):
        # The prior's own draws bound the weights, and reach every one of its components.
        blind = int(_FROM_PRIOR * size)
        fresh = [(count, each) for each in proposal if (count := int((size - blind) * each.share))]
        blind_draws = np.column_stack([each.draw(rng, blind) for each in problem.priors.values()])
        blind_draws -= problem.offsets(blind_draws)
        new = np.vstack([np.nan_to_num(blind_draws).clip(-1e4, 1e4), *(each.draw(rng, count) for count, each in fresh)])
        used, from_prior = used + fresh, from_prior + blind
        mixed = np.r_[np.logaddexp(mixed, _log_mixture(fresh, x)), _log_mixture(used, new)]
        x, prior = np.vstack([x, new]), np.r_[prior, log_prior(problem, new)]
        target = np.r_[target, likelihood(new) + prior[-len(new) :]]
        weights = special.softmax(target - np.logaddexp(mixed, np.log(from_prior) + prior))
        ess = 1 / (weights @ weights)
        if settled := turn >= 2 and ess > effort * WANTED_ESS and weights.max() < 0.003:
            break
        proposal = _adapted(x, weights, proposal, rng)
    kept = x[rng.permutation(_resample(weights, effort * _KEPT, rng))]
    doubt = "" if settled else f"importance sampling reached an ESS of {ess:.0f}"
    error = (Likelihood(problem, fineness=3 * effort)(kept[:100]) - likelihood(kept[:100])).std()
    if not error < 0.03:
        doubt = f"its quadrature is off by {error:.2g}"
    return Posterior(kept, peaks, ess, doubt)


def _log_mixture(parts: list[tuple[int, _Student]], x: Array) -> Array:
    return np.log(np.sum([count * np.exp(each.log_density(x)) for count, each in parts], axis=0))


def _resample(weights: Array, size: int, rng: Rng) -> Array:
    return np.searchsorted(np.cumsum(weights), (np.arange(size) + rng.random()) / size).clip(max=len(weights) - 1)


def _peaks(problem: Problem, surface: Surface, effort: int, rng: Rng) -> list[Peak]:
    """Climbs from around the truth, and from each combination of the priors' components."""
    centre, box = search_box(problem)
    starts = scattered(surface, centre, effort * (6 if problem.model.parts else 1), rng)
    medians = [
        [prior.unconstrained(each.median()) for _, each in prior.components] for prior in problem.priors.values()
    ]
    several = np.array([len(each) > 1 for each in medians])
    for combination in product(*medians):
        starts += [np.array(combination), *[np.where(several, combination, centre)] * bool(several.any())]
    ends = [climb(surface, np.clip(start, *box.T), box, tolerance=1e-7) for start in starts]
    # A first step can leap out of a narrow expert's mode, so each is also climbed within its own range.
    for opinions in product(*(prior.components for prior in problem.priors.values())) if several.any() else ():
        pairs = zip(problem.priors.values(), opinions, strict=True)
        own = np.array([prior.unconstrained(each.ppf([1e-4, 1 - 1e-4])) for prior, (_, each) in pairs])
        own = np.where(several[:, None], own, box)
        ends.append(climb(surface, np.clip(centre, *own.T), own, tolerance=1e-7))
    if problem.model.twins and not problem.labelled:
        ends += [climb(surface, swapped(end.x), box, tolerance=1e-7) for end in distinct(surface, ends, box, 20)]
    return distinct(surface, ends, box, depth=20)


def _around(peaks: list[Peak]) -> list[_Student]:
    """A narrow and a wide density at each peak. Half of the points go by Laplace's masses, and half evenly."""
    roots = [np.linalg.cholesky(peak.covariance) if peak.interior else 0.3 * np.eye(len(peak.x)) for peak in peaks]
    masses = special.softmax(
        [peak.value + np.log(np.diag(root)).sum() for peak, root in zip(peaks, roots, strict=True)]
    )
    return [
        _Student(share * (mass + 1 / len(peaks)) / 2, peak.x, width * root)
        for peak, root, mass in zip(peaks, roots, masses, strict=True)
        for share, width in ((0.7, 1), (0.3, 3))
    ]


def _adapted(x: Array, weights: Array, last: list[_Student], rng: Rng) -> list[_Student]:
    """Densities fitted by EM to the weighted points, and others at the heaviest, where the proposals were too thin."""
    size = x.shape[1]
    points = x[_resample(special.softmax(np.log(weights.clip(max=np.sort(weights)[-30]))), 1500, rng)]
    narrowest = min(last, key=lambda each: np.diag(each.root).prod()).root
    spread = np.atleast_2d(np.cov(points.T)) + 1e-3 * narrowest @ narrowest.T
    parts = [_Student(1 / 6, centre, np.linalg.cholesky(spread / 2)) for centre in rng.choice(points, 6)]
    for _ in range(10):
        member = special.softmax([np.log(each.share) + each.log_density(points) for each in parts], axis=0)
        parts = []
        for share in member[member.sum(axis=1) > 10]:
            centre = share @ points / share.sum()
            scatter = (share * (points - centre).T) @ (points - centre) + 0.05 * size * spread
            parts.append(_Student(0.8 * share.mean(), centre, np.linalg.cholesky(scatter / share.sum())))
    for point in x[np.argsort(weights)[-4:]]:
        nearest = max(parts, key=lambda each: each.log_density(point[None])[0])
        parts.append(_Student(0.05, point, nearest.root))
    return parts
