"""Migdadi et al.'s conjugate approximation: independent gamma posteriors for Weibull rates of known shape."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
import scipy
from scipy.special import digamma, gammaincinv, gammaln

from ...data.errors import FitError
from ...data.lifedata import LifeData
from ...losses.functions import AnyLoss, Custom, Loss, Solution
from ...losses.marginals import Estimate, Marginal, Marginals, Points
from ...losses.moments import MEAN, Moment, Tails
from ..engine.density import Density
from ..results.values import Derived
from .expectations import Approximation

AGES = ("quantile", "mean_life", "residual_life")
"""The derived quantities that are times, and so go as a power of the rates."""

_FEWEST_POINTS = 100


def failure_labels(data: LifeData, labels: Sequence[str]) -> np.ndarray:
    """Over (row, label): whether the row allows the label. Every failure must allow exactly one."""
    possible = data.possible_causes(labels)
    if (vague := data.rows("failed") & (possible.sum(axis=1) > 1)).any():
        raise FitError(
            f"The closed form needs each failure's label, and row {vague.argmax() + 1} has none. Use lz.fit."
        )
    return possible


def even_points(dim: int, batch: int) -> np.ndarray:
    """Evenly spread points of the unit cube, for what has no closed form. A study makes do with fewer."""
    count = 2**15 if batch == 1 else 2**10
    return scipy.stats.qmc.Sobol(dim, scramble=False).random(count) + 0.5 / count


class EvenPoints(Points):
    """Points that say when an expectation rests on the few farthest out."""

    def doubt(self, moments: Sequence[Moment]) -> str:
        for moment in moments:
            if moment.kind != "log" and self.points_that_count(moment).min() < _FEWEST_POINTS:
                return f"{moment} rests on the far tail, and may be far out or infinite"
        return ""

    def estimate(self, loss: AnyLoss) -> Estimate:
        found = super().estimate(loss)
        return found._replace(warning=found.warning or self.doubt(loss.moments if isinstance(loss, Loss) else ()))


class ClosedForm(Marginal):
    """Expectations by formula where there is one. The rest, and intervals, come from evenly spread points."""

    def __init__(self, formula: Callable[[Moment], np.ndarray | None], points: Callable[[], EvenPoints]) -> None:
        self._formula, self._points = cache(formula), cache(points)

    def expect(self, moment: Moment) -> np.ndarray:
        with np.errstate(all="ignore"):
            value = self._formula(moment)
        return self._points().expect(moment) if value is None else value

    def estimate(self, loss: AnyLoss) -> Estimate:
        found = super().estimate(loss)
        with np.errstate(all="ignore"):
            summed = [m for m in loss.moments if self._formula(m) is None] if isinstance(loss, Loss) else []
        return found._replace(warning=found.warning or self._points().doubt(summed)) if summed else found

    def interval(self, prob: float) -> tuple[np.ndarray, np.ndarray]:
        """The shortest interval, with its ends interpolated between the points."""
        points, ends = self._points(), []
        below = np.linspace(0, 1 - prob, points.values.shape[-1] // 2)
        for x, mass in zip(points.values, points.weights, strict=True):
            order = np.argsort(x)
            lower, upper = np.interp([below, below + prob], np.cumsum(mass[order]) - mass[order] / 2, x[order])
            best = np.argmin(upper - lower)
            ends.append((lower[best], upper[best]))
        lower, upper = np.array(ends).T
        return lower, upper

    def minimise(self, loss: Custom) -> Solution:
        return self._points().minimise(loss)


class GammaRates(Approximation):
    """Each failure in an interval is treated as if it had happened at one time within it."""

    def __init__(self, density: Density, shape: float, prior: np.ndarray, exposure: str) -> None:
        life, inexact, totals = density.life, False, []
        for data in density.datasets:
            possible = failure_labels(data, life.labels)
            lower = data.watched_lower
            age = (lower + data.time) / 2 if exposure == "midpoint" else lower
            at_risk = np.ones_like(possible) if life.labels_compete else possible
            totals.append(
                [(data.count * data.failed) @ possible, data.count * (age**shape - data.entry**shape) @ at_risk]
            )
            inexact |= data.has("inexact")
        self._shape = shape
        self.alpha, self.beta = prior + np.array(totals).swapaxes(0, 1)
        warning = (
            f"This is a conjugate gamma approximation, in which each failure counts as at its interval's {exposure}. "
            "It worsens as the intervals widen. lz.fit gives the exact posterior."
        )
        labels, each = density.variables.free[0].labels, np.eye(len(life.labels))
        rates = {label: self._sum(each[k][None]) for k, label in enumerate(labels)}
        title = "Conjugate gamma approximation" if inexact else "Conjugate gamma posterior"
        super().__init__(title, density, rates, [warning] * inexact)

    def total_rate(self) -> Marginals:
        """The sum of the causes' rates."""
        return Marginals({"total_rate": self._sum(np.ones((1, self.alpha.shape[1])))})

    @cached_property
    def _draws(self) -> np.ndarray:
        """Over (batch, point, label)."""
        u = even_points(self.alpha.shape[1], len(self.alpha))
        # A study's data sets share few distinct shapes, and the inverse CDF is the slow part.
        columns = []
        for k in range(u.shape[1]):
            shapes, index = np.unique(self.alpha[:, k], return_inverse=True)
            columns.append(gammaincinv(shapes[:, None], u[:, k])[index] / self.beta[:, k, None])
        return np.stack(columns, axis=-1)

    def _sum_moment(self, factors: np.ndarray, moment: Moment) -> np.ndarray | None:
        """A moment of the sum of the rates times `factors` (batch, label), or `None` if it has no formula."""
        a, scale = self.alpha, factors / self.beta
        if moment.kind in ("mean", "variance"):
            return (a * scale ** (1 if moment == MEAN else 2)).sum(axis=1)
        if moment.kind == "exp":
            return np.where(moment.order * scale < 1, -a * np.log1p(-moment.order * scale), np.inf).sum(axis=1)
        total = (a * (factors > 0)).sum(axis=1)
        if np.any(np.count_nonzero(factors, axis=1) != 1):
            return np.full(len(a), np.inf) if np.all(total + moment.order <= 0) else None
        log_scale = np.log(scale.sum(axis=1))
        if moment.kind == "log":
            return digamma(total) + log_scale
        p = moment.order
        return np.where(total + p > 0, gammaln(total + p) - gammaln(total) + p * log_scale, np.inf)

    def _sum(self, factors: np.ndarray) -> Marginal:
        return ClosedForm(
            lambda moment: self._sum_moment(factors, moment),
            lambda: EvenPoints((self._draws * factors[:, None]).sum(axis=-1)),
        )

    def _exp_of_sum(self, factors: np.ndarray) -> Marginal:
        """exp(-the sum): a survival probability."""

        def log_power(p: float) -> np.ndarray:
            return np.asarray(self._sum_moment(factors, Moment("exp", -p)))

        def formula(moment: Moment) -> np.ndarray | None:
            match moment.kind:
                case "power":
                    return log_power(moment.order)
                case "mean":
                    return np.exp(log_power(1))
                case "variance":
                    return -np.exp(log_power(2)) * np.expm1(2 * log_power(1) - log_power(2))
                case "log":
                    return -np.asarray(self._sum_moment(factors, MEAN))
            return None

        return ClosedForm(formula, lambda: EvenPoints(np.exp(-(self._draws * factors[:, None]).sum(axis=-1))))

    def derive(self, derived: Derived) -> Marginals:
        # The hazard and -log survival are linear in the rates, so doubling each in turn gives its factor.
        means = self.alpha / self.beta
        probes = derived.at_points(self._density, means[:, None] * (1 + np.eye(means.shape[1] + 1, means.shape[1], -1)))
        at_points = cache(lambda: derived.at_points(self._density, self._draws))
        found: dict[str, Marginal] = {}
        for label, values in probes.items():
            with np.errstate(all="ignore"):
                linear = -np.log(values) if derived.name == "survival" else values
                change = linear[:, 1:] - linear[:, :1]
                factors = np.where(change > 1e-12 * linear[:, :1], change, 0.0) / means
            if derived.name == "survival" and np.all((linear > 1e-6) & (linear < np.inf)):
                found[label] = self._exp_of_sum(factors)
            elif derived.name == "hazard" and np.all((linear > 0) & (linear < np.inf)):
                found[label] = self._sum(factors)
            else:
                tails = self._tails(values) if derived.name in AGES else None
                found[label] = EvenPoints(at_points()[label], tails=tails)
        return Marginals(found)

    def _tails(self, probes: np.ndarray) -> Tails:
        """A life goes as the total of the rates that move it, to the power -1 / shape: a power tail."""
        involved = ~np.isclose(probes[:, 1:], probes[:, :1], rtol=1e-12, atol=0)
        return Tails(rate_above=0.0, power_far=self._shape * (self.alpha * involved).sum(axis=1))
