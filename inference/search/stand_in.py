"""Swap very many rows for a polynomial, and keep exactly the few that it could not describe."""

import numpy as np

from ...models.likelihood.blocks import Kind
from ..engine.density import Density
from ..engine.polynomial import Polynomial
from ..engine.rows import Rows
from .newton import Peaks, derivatives
from .peaks import LARGEST_SEARCH, WIDEST_PEAK, climb, distinct
from .posterior_peaks import NEGLIGIBLE_LOG_MASS, loose_ends, posterior_peaks
from .sketches import sketch

STAND_IN_TOLERANCE = 0.02
"""In log-likelihood, at the most extreme draws. That moves no quantile by a hundredth of a standard deviation."""

_FEWEST_ROWS = 300
_FEWEST_FAILURES = 4000
"""A log-likelihood nears a polynomial as the failures grow in number."""
_FEWEST_FAILURES_FOR_A_CUBIC = 40_000
_ROWS_WORTH_ANY_TRY = 20_000
_MOST_DIMENSIONS_OF_A_QUARTIC = 9
_ROWS_OF_THE_FIRST_SKETCH = 1000
_ROWS_OF_THE_SKETCH = 10_000
_LEVERAGE = 4.0
"""A row is kept if its parameters are this many times as uncertain as a typical row's, as in a rare category."""
_MOST_KEPT = 2000
_NEWTON_STEPS = 4
_CLOSE_ENOUGH = 25.0
"""A Newton step of fewer standard deviations than this ends within about one of the peak."""


def degrees_to_try(density: Density) -> list[int]:
    """The stand-ins that may serve, cheapest first."""
    if (rows := _regression_rows(density)) is None or not density.compressed or density.dim > LARGEST_SEARCH:
        return []
    failures = sum(weight.sum() for kind, weight in rows.weights().items() if kind.event not in ("right", "exposure"))
    if len(rows) < _FEWEST_ROWS or (failures < _FEWEST_FAILURES and len(rows) < _ROWS_WORTH_ANY_TRY):
        return []
    if density.dim > _MOST_DIMENSIONS_OF_A_QUARTIC:
        return [3]
    return [3, 4] if failures >= _FEWEST_FAILURES_FOR_A_CUBIC else [4]


def _regression_rows(density: Density) -> Rows | None:
    return max((own[0] for own in density.rows.values() if own[0].conditions), key=len, default=None)


def with_stand_in(density: Density, degree: int) -> tuple[Density, Peaks] | None:
    """The density with a polynomial for most rows, and its peak. `None` unless there is one smooth peak."""
    rows = _regression_rows(density)
    assert rows is not None
    if (peaks := _only_peak(density)) is None:
        return None
    is_kept = _of_high_leverage(density, rows, peaks[0, 0])
    kept, others = (
        rows.subset({k: w * (is_kept[k] == keep) for k, w in rows.weights().items()}) for keep in (True, False)
    )
    sample = {k: w * is_kept[k] for k, w in rows.weights().items()}
    for kind, weight in others.sampled_weights(_ROWS_OF_THE_SKETCH).items():
        sample[kind][~is_kept[kind]] = weight
    peak = climb(density.with_rows(rows.subset(sample)), "posterior", peaks.x, tolerance=1.0)
    for _ in range(_NEWTON_STEPS):
        if (
            not peak.strict.all()
            or (step := _peak_with(density, kept, _quadratic(density, others, peak), peak)) is None
        ):
            return None
        distance = np.linalg.norm(np.linalg.solve(peak.root(WIDEST_PEAK)[0, 0], (step.x - peak.x)[0, 0]))
        peak = step
        if distance < _CLOSE_ENOUGH:
            break
    polynomial = Polynomial.fitted(
        lambda x: density.log_likelihood_of(others, x), peak.x[0, 0], peak.root(WIDEST_PEAK)[0, 0], degree
    )
    if (found := _peak_with(density, kept, polynomial, peak)) is None:
        return None
    return density.with_rows(kept, polynomial), found[0, 0]


def _only_peak(density: Density) -> Peaks | None:
    """Over (1, 1). A sketch's noise can reorder several peaks, so only the full likelihood may rule the lesser out."""
    for searched, depth in (sketch(density, _ROWS_OF_THE_FIRST_SKETCH), -np.inf), (density, NEGLIGIBLE_LOG_MASS):
        ends = posterior_peaks(searched, None)
        peaks, log_mass = distinct(ends, ends.strict)
        if (log_mass > log_mass[0, 0] + depth).sum() == 1 and not loose_ends(ends).any():
            return peaks[:, :1]
    return None


def _quadratic(density: Density, rows: Rows, peak: Peaks) -> Polynomial | None:
    """The rows' log-likelihood to second order."""
    centre, root = peak.x[0, 0], peak.root(WIDEST_PEAK)[0, 0]
    value, gradient, hessian = (
        each[0] for each in derivatives(lambda x: density.log_likelihood_of(rows, x[0])[None], centre[None], root[None])
    )

    def quadratic(x: np.ndarray) -> np.ndarray:
        z = np.linalg.solve(root, (x - centre).T).T
        return value + z @ gradient + ((z @ hessian) * z).sum(axis=1) / 2

    # A wide frame, since the peak may lie beyond the reach of a stand-in.
    return Polynomial.fitted(quadratic, centre, 10 * root, 2)


def _peak_with(density: Density, kept: Rows, polynomial: Polynomial | None, start: Peaks) -> Peaks | None:
    if polynomial is None:
        return None
    peak = climb(density.with_rows(kept, polynomial), "posterior", start.x, tolerance=1e-3)
    return peak if peak.strict.all() else None


def _of_high_leverage(density: Density, rows: Rows, peak: Peaks) -> dict[Kind, np.ndarray]:
    """For each block's rows: whether a standard deviation of the posterior moves their parameters unusually far."""
    [observation] = (each for each in density.observations if each.name == rows.name)
    real = [parameter.range.lower < 0 for parameter in observation.life.parameters()]

    def on_link_scale(x: np.ndarray) -> list[np.ndarray]:
        values = density.parameters(observation, x[None, None], rows.condition_inputs())
        with np.errstate(all="ignore"):
            return [
                value[0, 0] if is_real else np.log(value[0, 0]) for value, is_real in zip(values, real, strict=True)
            ]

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
