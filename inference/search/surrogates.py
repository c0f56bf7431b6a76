"""Swap very many rows, or many costly ones, for a polynomial or a coreset. Rows of high leverage stay as they are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from ...models.likelihood.blocks import BlockKind
from ..engine.density import LIKELIHOOD_TOLERANCE, Density
from ..engine.polynomial import Polynomial, fitting_points
from ..engine.rows import Rows
from ..progress import doing
from .coreset import coreset_weights
from .newton import Peaks, derivatives
from .peaks import LARGEST_SEARCH, WIDEST_PEAK, climb, distinct
from .posterior_peaks import NEGLIGIBLE_LOG_MASS, posterior_peaks, stalled_climbs
from .subsamples import subsample
from .symmetry import Symmetry

SURROGATE_TOLERANCE = 0.02
"""The error allowed in log-likelihood at the most extreme draws. It moves no quantile by 0.01 standard deviations."""

_FEWEST_ROWS = 300
_FEWEST_FAILURES = 4000
"""A log-likelihood nears a polynomial as the failures grow in number."""
_FEWEST_FAILURES_FOR_A_POLYNOMIAL = 1000
_FEWEST_FAILURES_FOR_A_CUBIC = 40_000
_ROWS_WORTH_ANY_TRY = 12_000
_MOST_DIMENSIONS_OF_A_QUARTIC = 9
_ROWS_OF_THE_FIRST_SUBSAMPLE = 1000
_ROWS_OF_THE_SUBSAMPLE = 10_000
_LEVERAGE = 4.0
"""A row is kept if its parameters are this many times as uncertain as a typical row's, as in a rare category."""
_MOST_KEPT = 2000
_NEWTON_STEPS = 4
_CLOSE_ENOUGH = 25.0
"""A Newton step of fewer standard deviations than this ends within about one of the peak."""
_CORESET_SIZES = (3000, 12_000)
_SPARSE_CORESETS_FROM = (1500, 3000, 3000)
"""Each costs NUTS little, and is matched also at the far draws of those that failed."""
_POINTS_PER_DIMENSION = 40

type Surrogate = tuple[Density, Peaks]
"""A density with few rows, and its peak."""
type MakeSurrogate = Callable[[np.ndarray], Surrogate | None]


def surrogates_to_try(density: Density) -> Sequence[MakeSurrogate]:
    """Makers of surrogates, cheapest first, if there is just one smooth peak. Each takes the last one's draws."""
    rows = max((own[0] for own in density.rows.used.values() if own[0].is_divisible), key=len, default=None)
    if rows is None or not density.rows.compressed or density.dim > LARGEST_SEARCH:
        return []
    failures = sum(weight.sum() for kind, weight in rows.weights().items() if kind.event not in ("right", "exposure"))
    if not _is_worth_replacing(rows, failures):
        return []
    # Like components have a peak for each labelling, even if a search finds only one.
    if Symmetry.find(density):
        return []
    with doing("searching a sample of the rows"):
        if (split := _Split.at_the_peak(density, rows)) is None:
            return []
    # No surrogate could pass its check until the quadrature is refined.
    if rows.has_quadrature and density.likelihood_error(split.peak.x[0]) > LIKELIHOOD_TOLERANCE:
        return []
    polynomials = [partial(split.with_polynomial, degree) for degree in _degrees(density.dim, failures)]
    sparse = [partial(split.with_coreset, count, True) for count in _SPARSE_CORESETS_FROM]
    dense = [partial(split.with_coreset, count, False) for count in _CORESET_SIZES if 4 * count <= len(rows)]
    return polynomials + sparse + dense


def _is_worth_replacing(rows: Rows, failures: float) -> bool:
    """Whether many rows are left that compression cannot help: costly ones, or those with conditions of their own."""
    costly = sum(
        len(block["weight"])
        for kind, block in rows.blocks.items()
        if kind.truncated or "log_b" in block or "last_repair" in block
    )
    is_large = len(rows) >= _FEWEST_ROWS and (failures >= _FEWEST_FAILURES or len(rows) >= _ROWS_WORTH_ANY_TRY)
    return costly >= _FEWEST_ROWS or (is_large and bool(rows.conditions))


def _degrees(dim: int, failures: float) -> list[int]:
    if failures < _FEWEST_FAILURES_FOR_A_POLYNOMIAL:
        return []
    if dim > _MOST_DIMENSIONS_OF_A_QUARTIC:
        return [3]
    # With fewer, a quartic often fails, and a coreset for so few parameters costs no more.
    if failures < _FEWEST_FAILURES:
        return []
    return [3, 4] if failures >= _FEWEST_FAILURES_FOR_A_CUBIC else [4]


@dataclass(frozen=True)
class _Split:
    """The rows, split into those that stay exact and the `others`, which a surrogate replaces."""

    density: Density
    rows: Rows
    is_kept: dict[BlockKind, np.ndarray]
    others: Rows
    peak: Peaks
    """The posterior's one peak, with shape (1, 1)."""
    far_draws: list[np.ndarray] = field(default_factory=list)
    """Those of each surrogate that has failed."""

    @classmethod
    def at_the_peak(cls, density: Density, rows: Rows) -> Self | None:
        if (rough := _only_peak(density)) is None:
            return None
        is_kept = _of_high_leverage(density, rows, rough[0, 0])
        others = rows.subset({kind: weight * ~is_kept[kind] for kind, weight in rows.weights().items()})
        split = cls(density, rows, is_kept, others, rough)
        sample = density.with_rows(split._kept(others.sampled_weights(_ROWS_OF_THE_SUBSAMPLE)))
        split = replace(split, peak=climb(sample, "posterior", rough.x, tolerance=1.0))
        for _ in range(_NEWTON_STEPS):
            centre, root = split._laplace
            if not split.peak.strict.all() or (step := split._with(_quadratic(density, others, centre, root))) is None:
                return None
            split = replace(split, peak=step[1])
            if np.linalg.norm(np.linalg.solve(root, split.peak.x[0, 0] - centre)) < _CLOSE_ENOUGH:
                break
        return split

    def with_polynomial(self, degree: int, _draws: np.ndarray) -> Surrogate | None:
        log_likelihood = partial(self.density.log_likelihood_of, self.others)
        return self._with(Polynomial.fitted(log_likelihood, *self._laplace, degree))

    def with_coreset(self, rows: int, is_sparse: bool, draws: np.ndarray) -> Surrogate | None:
        (centre, root), count = self._laplace, _POINTS_PER_DIMENSION * self.density.dim
        # The farthest draws cover a skewed posterior's long tail, which the curvature at its peak misses.
        distance = np.linalg.norm(np.linalg.solve(root, (draws - centre).T), axis=0)
        self.far_draws.append(draws[np.argsort(-distance)[: 2 * count : 4]])
        x = np.vstack([centre + fitting_points(len(centre), count) @ root.T, *self.far_draws])
        if (matched := coreset_weights(self.density, self.others, rows, x, is_sparse)) is None:
            return None
        weights, constant = matched
        return self._with(Polynomial.constant(constant, len(centre)), weights)

    @property
    def _laplace(self) -> tuple[np.ndarray, np.ndarray]:
        return self.peak.x[0, 0], self.peak.root(WIDEST_PEAK)[0, 0]

    def _kept(self, of_others: dict[BlockKind, np.ndarray]) -> Rows:
        """The exact rows, and those of the others that have a weight here."""
        weights = {kind: weight * self.is_kept[kind] for kind, weight in self.rows.weights().items()}
        for kind, weight in of_others.items():
            weights[kind][~self.is_kept[kind]] = weight
        return self.rows.subset(weights)

    def _with(
        self, polynomial: Polynomial | None, of_others: dict[BlockKind, np.ndarray] | None = None
    ) -> Surrogate | None:
        if polynomial is None:
            return None
        approximate = self.density.with_rows(self._kept(of_others or {}), polynomial)
        peak = climb(approximate, "posterior", self.peak.x, tolerance=1e-3)
        return (approximate, peak) if peak.strict.all() else None


def _only_peak(density: Density) -> Peaks | None:
    """The one peak that matters, or `None`. A subsample's noise can reorder peaks, so only all rows rule one out."""
    sample = subsample(density, _ROWS_OF_THE_FIRST_SUBSAMPLE)
    for searched, depth in [(sample, -np.inf)] * (sample is not density) + [(density, NEGLIGIBLE_LOG_MASS)]:
        ends = posterior_peaks(searched, None)
        peaks, log_mass = distinct(ends, ends.strict)
        if (log_mass > log_mass[0, 0] + depth).sum() == 1 and not stalled_climbs(ends).any():
            return peaks[:, :1]
    return None


def _quadratic(density: Density, rows: Rows, centre: np.ndarray, root: np.ndarray) -> Polynomial | None:
    """The rows' log-likelihood to second order."""
    value, gradient, hessian = (
        each[0] for each in derivatives(lambda x: density.log_likelihood_of(rows, x[0])[None], centre[None], root[None])
    )

    def quadratic(x: np.ndarray) -> np.ndarray:
        z = np.linalg.solve(root, (x - centre).T).T
        return value + z @ gradient + ((z @ hessian) * z).sum(axis=1) / 2

    # A polynomial is -inf beyond `REACH` times its root, and the peak may be farther, so the root is widened.
    return Polynomial.fitted(quadratic, centre, 10 * root, 2)


def _of_high_leverage(density: Density, rows: Rows, peak: Peaks) -> dict[BlockKind, np.ndarray]:
    """Whether each row's parameters are unusually uncertain under the posterior, by block."""
    if not rows.conditions:
        return {kind: np.zeros(len(weight), dtype=bool) for kind, weight in rows.weights().items()}
    observation = density.observation(rows.name)

    def on_link_scale(x: np.ndarray) -> list[np.ndarray]:
        values = density.parameters(observation, x[None, None], rows.condition_inputs())
        return observation.on_link_scale(value[0, 0] for value in values)

    here = on_link_scale(peak.x)
    variances = [np.zeros_like(value) for value in here]
    for axis in peak.root(WIDEST_PEAK).T:
        for variance, value, there in zip(variances, here, on_link_scale(peak.x + 0.01 * axis), strict=True):
            variance += (there - value) ** 2
    with np.errstate(all="ignore"):
        ratios = [np.nan_to_num(variance / np.median(variance)) for variance in variances if variance.ndim]
    leverage = {kind: np.max(ratios, axis=0)[block["row"]] for kind, block in rows.blocks.items()}
    every = np.concatenate(list(leverage.values()))
    limit = max(_LEVERAGE**2, np.quantile(every, max(0.5, 1 - _MOST_KEPT / len(every))))
    return {kind: own > limit for kind, own in leverage.items()}
