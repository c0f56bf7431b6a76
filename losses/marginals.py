"""One quantity's posterior, as whatever can supply its expectations."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..data.errors import UsageError
from .functions import AnyLoss, Custom, Linex, Loss, Solution
from .moments import MEAN, VARIANCE, Moment, Tails


class Estimate(NamedTuple):
    estimate: float
    risk: float
    mcse: float
    warning: str


class Marginal(ABC):
    """The posterior of one scalar. Results are arrays, so that a study can hold many at once."""

    tails = Tails()

    @abstractmethod
    def expect(self, moment: Moment) -> np.ndarray:
        """NaN where the quantity is not positive and the moment needs it to be."""

    def interval(self, prob: float) -> tuple[np.ndarray, np.ndarray]:
        raise UsageError("This method gives expectations, not intervals. For an HPD interval, use lz.fit.")

    def minimise(self, loss: Custom) -> Solution:
        raise UsageError("A Custom loss needs draws. Use lz.fit, or one of the other losses.")

    def solve(self, loss: AnyLoss) -> Solution:
        """The estimate and the risk; NaN where an expectation that they need is known to be infinite."""
        if isinstance(loss, Custom):
            return self.minimise(loss)
        with np.errstate(all="ignore"):
            values = [np.where(self.tails.make_infinite(m), np.nan, self.expect(m)) for m in loss.moments]
            estimate, risk = loss.solve(*(np.where(np.isposinf(value), np.nan, value) for value in values))
            if isinstance(loss, Linex) and np.any(mild := np.abs(risk) < 1e-9):
                estimate, risk = np.where(
                    mild, loss.solve_mild(self.expect(MEAN), self.expect(VARIANCE)), (estimate, risk)
                )
        return estimate, risk

    def estimate(self, loss: AnyLoss) -> Estimate:
        estimate, risk = (float(np.squeeze(value)) for value in self.solve(loss))
        return Estimate(estimate, risk, np.nan, "" if np.isfinite(estimate + risk) else self.explain(loss))

    def explain(self, loss: AnyLoss) -> str:
        """Why the loss has no finite estimate or risk."""
        for moment in loss.moments if isinstance(loss, Loss) else ():
            value = self.expect(moment)
            if np.isposinf(value).any() or self.tails.make_infinite(moment).any():
                return f"{moment} is infinite, and {loss} needs it"
            if np.isnan(value).any():
                return f"{loss} needs positive values" if moment.needs_positive else f"{moment} is undefined"
        return f"{loss} has no finite value here"


class Points(Marginal):
    """Weighted points along the last axis. The weights sum to 1."""

    def __init__(self, values: np.ndarray, weights: np.ndarray | None = None, tails: Tails | None = None) -> None:
        self.values = values
        self.weights = np.full(values.shape, 1 / values.shape[-1]) if weights is None else weights
        self.tails = tails or Tails()
        self._averages: dict[Moment, tuple[np.ndarray, np.ndarray]] = {}

    def expect(self, moment: Moment) -> np.ndarray:
        return self._average(moment)[0]

    def points_that_count(self, moment: Moment) -> np.ndarray:
        """The effective number of points behind an expectation of positive terms."""
        return self._average(moment)[1]

    def _average(self, moment: Moment) -> tuple[np.ndarray, np.ndarray]:
        if moment not in self._averages:
            with np.errstate(all="ignore"):
                terms, offset = self.integrand(moment)
                terms = terms * self.weights
                mean = terms.sum(axis=-1)
                value = np.log(mean) + offset if moment.is_logged else mean
                value = np.where(self._positive, value, np.nan) if moment.needs_positive else value
                self._averages[moment] = value, mean**2 / np.einsum("...i,...i", terms, terms)
        return self._averages[moment]

    def integrand(self, moment: Moment) -> tuple[np.ndarray, np.ndarray | float]:
        """The terms that are averaged, and the logarithm of a factor taken out of them against overflow."""
        centre = self.expect(MEAN)[..., None] if moment.kind == "variance" else None
        terms = moment.term(self.values if centre is None else self.values - centre)
        if not moment.is_logged:
            return terms, 0.0
        largest = terms.max(axis=-1, keepdims=True)
        return np.exp(terms - largest), largest[..., 0]

    @cached_property
    def _positive(self) -> np.ndarray:
        return self.values.min(axis=-1) > 0

    def interval(self, prob: float) -> tuple[np.ndarray, np.ndarray]:
        """The shortest interval that holds the mass `prob`."""
        order = np.argsort(np.atleast_2d(self.values), axis=-1)
        values, mass = (np.take_along_axis(np.atleast_2d(a), order, axis=-1) for a in (self.values, self.weights))
        # Infinite values tie with each other, which keeps the widths defined.
        places, ends = values.clip(-1e307, 1e307), np.empty((2, len(values)))
        for row, below in enumerate(np.cumsum(mass, axis=-1) - mass / 2):
            last = below.searchsorted(below[: below.searchsorted(below[-1] - prob)] + (prob - 1e-12))
            last = last if last.size else np.array([len(below) - 1])
            first = (places[row, last] - places[row, : len(last)]).argmin()
            ends[:, row] = values[row, first], values[row, last[first]]
        ends[:, np.isnan(values[:, -1])] = np.nan
        lower, upper = ends.reshape(2, *self.values.shape[:-1])
        return lower, upper

    def minimise(self, loss: Custom) -> Solution:
        rows = zip(np.atleast_2d(self.values), np.atleast_2d(self.weights), strict=True)
        estimate, risk = np.array([_minimise(loss, x, weights) for x, weights in rows]).T
        return estimate.reshape(self.values.shape[:-1]), risk.reshape(self.values.shape[:-1])


def _minimise(loss: Custom, x: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Scans the points' range, since a loss may have several minima, then polishes the best."""

    def risk(d: float) -> float:
        with np.errstate(all="ignore"):
            value = float(np.sum(weights * loss.fn(d, x)))
        return value if np.isfinite(value) else np.inf

    grid = np.unique(np.quantile(x, np.linspace(0, 1, 41)))
    risks = [risk(d) for d in grid]
    # The best decision may lie beyond every point, as when a margin is wanted.
    for _ in range(60):
        best = int(np.argmin(risks))
        if 0 < best < len(grid) - 1 or np.isinf(risks[best]):
            break
        span = np.ptp(grid) or max(abs(grid[0]), 1.0)
        grid = np.r_[grid[0] - span, grid, grid[-1] + span]
        risks = [risk(grid[0]), *risks, risk(grid[-1])]
    if not 0 < best < len(grid) - 1:
        return np.nan, np.nan
    low, high = grid[best - 1], grid[best + 1]
    with np.errstate(invalid="ignore"):
        found = scipy.optimize.minimize_scalar(risk, bounds=(low, high), options={"xatol": 1e-9 * (high - low)})
    return (found.x, found.fun) if found.fun <= risks[best] else (grid[best], risks[best])


class Marginals:
    """Posteriors by row label, from a method that has no draws. Pass it to `lz.estimate` or `lz.hpd`."""

    def __init__(self, marginals: Mapping[str, Marginal]) -> None:
        self.marginals = dict(marginals)

    def __repr__(self) -> str:
        return f"<posterior of {', '.join(self.marginals)}: pass it to lz.estimate>"
