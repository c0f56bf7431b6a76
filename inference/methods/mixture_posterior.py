"""The exact posterior of Sindhu et al.'s inverse Weibull mixture.

With m units running at one time, the likelihood has the factor (p S1 + q S2) ** m. Expanded by how many of them,
k, belong to the first component, its terms are all positive, and given k the three parameters are independent.
The paper expands S = 1 - F as well, which gives an alternating sum that cancels in floating point. Here that last
step is a one-dimensional integral of a positive function, which the trapezoid rule gives to rounding.
"""

from functools import cached_property, partial

import numpy as np
from scipy.special import betaincinv, betaln, digamma, gammaln, hyp1f1, polygamma

from ...data.errors import FitError
from ...data.lifedata import LifeData
from ...losses.marginals import Marginals
from ...losses.moments import MEAN, Moment, Tails
from ..engine.density import Density
from ..results.values import Derived
from ..search.importance import normalised
from .expectations import Approximation
from .gamma_rates import AGES, ClosedForm, EvenPoints, even_points, failure_labels

_MOST_RUNNING = 2000


class MixturePosterior(Approximation):
    def __init__(self, density: Density, shape: float, rate_prior: np.ndarray, weight_prior: np.ndarray) -> None:
        as_published = not density.life.is_normalised
        sums = np.array([_statistics(data, density.life.labels, shape, as_published) for data in density.datasets])
        self._shape = shape
        self._a, self._b = rate_prior[0] + sums[:, 0], rate_prior[1] + sums[:, 1]
        running, self._z = sums[:, 3].T
        k = np.arange(running.max() + 1)
        # Over (batch, k, component): the running units that each component holds.
        self._held = np.stack(np.broadcast_arrays(k, (running[:, None] - k).clip(0)), axis=-1)
        self._beta = (weight_prior.T + sums[:, 2])[:, None] + self._held
        self._log_integrals = [self._log_integral(i, 0.0, 0.0) for i in (0, 1)]
        log_mass = betaln(*self._beta.T).T - gammaln(self._held + 1).sum(axis=-1) + sum(self._log_integrals)
        self._mass = normalised(np.where(k <= running[:, None], log_mass, -np.inf))[0]
        self._cells = 4096 if density.batch == 1 else 256
        free = {quantity.name: quantity for quantity in density.variables.free}
        marginals = {
            label: ClosedForm(partial(self._rate_moment, i), partial(self._rate_points, i))
            for i, label in enumerate(free["rate"].labels)
        }
        marginals["weight"] = ClosedForm(self._weight_moment, self._weight_points)
        super().__init__("Exact posterior", density, marginals, [])

    def _grid(self, i: int, a: np.ndarray, b: np.ndarray, cells: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Log rates (batch, cell), and over (batch, k, cell) the log of rate^(a - 1) e^(-b rate) S^k d(rate).

        Given a number of `cells`, the grid covers only where the posterior has mass.
        """
        most = a + self._held[..., i].max(axis=1)
        # In y = log(b rate), a map that stretches the left tail, which falls only as exp(a y).
        knee = np.minimum(np.log(a.clip(1)) - np.minimum(3, 12 / np.sqrt(a)), np.log(b / self._z) - 3)
        low, high = -np.log(40 / a.clip(max=40)) - 0.5, np.log(most + 9 * np.sqrt(most) + 40) - knee + 1
        u = np.linspace(low, high, int(np.max((high - low) * np.maximum(1.7 * np.sqrt(most), 4))) + 2).T
        if cells:
            held = self._cell_masses(self._grid(i, a, b)[1]) > 1e-16
            low, high = np.where(held, u, np.inf).min(axis=1), np.where(held, u, -np.inf).max(axis=1)
            u = np.linspace(low - (u[:, 1] - u[:, 0]), high + (u[:, 1] - u[:, 0]), cells).T
        y = knee[:, None] + u - np.exp(-u)
        log_rate = y - np.log(b)[:, None]
        kernel = a[:, None] * log_rate - np.exp(y) + np.log((1 + np.exp(-u)) * (u[:, 1:2] - u[:, :1]))
        log_exponent = log_rate + np.log(self._z)[:, None]
        log_s = np.where(log_exponent < -40, log_exponent, np.log(-np.expm1(-np.exp(log_exponent.clip(-41)))))
        return log_rate, kernel[:, None] + self._held[..., i, None] * log_s[:, None]

    def _cell_masses(self, terms: np.ndarray) -> np.ndarray:
        """From log terms over (batch, k, cell), the posterior mass of each cell."""
        return (self._mass[:, None] @ normalised(terms)[0])[:, 0]

    def _log_integral(self, i: int, power: float, tilt: float) -> np.ndarray:
        a, b = self._a[:, i] + power, self._b[:, i] - tilt
        finite = (a > 0) & (b > 0)
        terms = self._grid(i, np.where(finite, a, self._a[:, i]), np.where(finite, b, self._b[:, i]))[1]
        return np.where(finite[:, None], normalised(terms)[1], np.inf)

    def _log_average(self, log_given_k: np.ndarray) -> np.ndarray:
        return np.where(np.isposinf(log_given_k).any(axis=1), np.inf, normalised(np.log(self._mass) + log_given_k)[1])

    def _rate_moment(self, i: int, moment: Moment) -> np.ndarray:
        def log_mean(power: float, tilt: float) -> np.ndarray:
            return self._log_average(self._log_integral(i, power, tilt) - self._log_integrals[i])

        match moment.kind:
            case "power":
                return log_mean(moment.order, 0)
            case "exp":
                return log_mean(0, moment.order)
            case "mean":
                return np.exp(log_mean(1, 0))
            case "variance":
                return np.exp(log_mean(2, 0)) - np.exp(2 * log_mean(1, 0))
        log_rate, terms = self._grid(i, self._a[:, i], self._b[:, i])
        return np.einsum("bk,bkc,bc->b", self._mass, normalised(terms)[0], log_rate)

    def _weight_moment(self, moment: Moment) -> np.ndarray:
        a, b = np.moveaxis(self._beta, -1, 0)
        match moment.kind:
            case "power":
                return self._log_average(
                    np.where(a + moment.order > 0, betaln(a + moment.order, b) - betaln(a, b), np.inf)
                )
            case "exp":
                # Kummer's transformation keeps the argument negative, where nothing overflows.
                s = moment.order
                return self._log_average(max(s, 0) + np.log(hyp1f1(b if s > 0 else a, a + b, -abs(s))))
            case "mean":
                return (self._mass * a / (a + b)).sum(axis=1)
            case "variance":
                return (self._mass * a * (a + 1) / ((a + b) * (a + b + 1))).sum(axis=1) - self._weight_moment(MEAN) ** 2
        return (self._mass * (digamma(a) - digamma(a + b))).sum(axis=1)

    def _rate_points(self, i: int) -> EvenPoints:
        log_rate, terms = self._grid(i, self._a[:, i], self._b[:, i], 2 * self._cells)
        return EvenPoints(np.exp(log_rate), self._cell_masses(terms))

    def _weight_points(self) -> EvenPoints:
        a, b = np.moveaxis(self._beta, -1, 0)[..., None]
        spread = np.sqrt(polygamma(1, a) + polygamma(1, b)).max(axis=1) + np.ptp(np.log(a / b), axis=1) / 4
        u = np.linspace(-3.5, 3.5, self._cells)
        logit = np.einsum("bk,bkc->bc", self._mass, np.log(a / b)) + spread * np.sinh(u)
        log_p, log_q = -np.logaddexp(0, -logit)[:, None], -np.logaddexp(0, logit)[:, None]
        return EvenPoints(np.exp(log_p[:, 0]), self._cell_masses(a * log_p + b * log_q + np.log(np.cosh(u))))

    @cached_property
    def _draws(self) -> np.ndarray:
        """Evenly spread points of the joint posterior, over (batch, point, dim)."""
        density, u = self._density, even_points(4, self._density.batch)
        place = {quantity.name: quantity.span.start for quantity in density.variables.free}
        grids = [self._grid(i, self._a[:, i], self._b[:, i], self._cells) for i in (0, 1)]
        x = np.empty((density.batch, len(u), 3))
        for row, mass in enumerate(self._mass):
            ks = np.searchsorted(np.cumsum(mass), u[:, 0] * mass.sum())
            x[row, :, place["weight"]] = betaincinv(*self._beta[row, ks].T, u[:, 3])
            for k in np.unique(ks):
                for i, (log_rate, terms) in enumerate(grids):
                    cell = normalised(terms[row, k])[0]
                    quantiles = np.interp(u[ks == k, 1 + i], np.cumsum(cell) - cell / 2, log_rate[row])
                    x[row, ks == k, place["rate"] + i] = np.exp(quantiles)
        return x

    def derive(self, derived: Derived) -> Marginals:
        # A life goes as rate ** (1 / shape), whose tail is heavier than any exponential's if the shape is below 1.
        tails = Tails(rate_above=0.0) if derived.name in AGES and self._shape < 1 else Tails()
        values = derived.at_points(self._density, self._draws)
        return Marginals({label: EvenPoints(each, tails=tails) for label, each in values.items()})


def _statistics(data: LifeData, labels: tuple[str, ...], shape: float, as_published: bool) -> list[np.ndarray]:
    """By component: exact failures, the sum of t^-shape, and units weighted. Then the running units, and t^-shape."""
    possible = failure_labels(data, labels)
    running, exact = data.rows("running") & (data.lower > 0), data.rows("exact")
    ends = np.unique(data.lower[running])
    if data.has("late") or data.has("interval") or len(ends) > 1 or not possible[running].all():
        raise FitError(
            "The closed form is for doubly censored data: exact and left-censored failures, and unlabelled running "
            "units that share one time, with no late entry. Use lz.fit for these data."
        )
    if data.count[running].sum() > _MOST_RUNNING:
        raise FitError(f"The closed form takes up to {_MOST_RUNNING} running units. Use lz.fit.")
    failures = possible.T * (data.count * data.failed)
    powers = data.upper**-shape
    z = ends[0] ** -shape if len(ends) else powers.max()
    weighted = failures @ exact if as_published else failures.sum(axis=1)
    return [failures @ exact, failures @ powers, weighted, np.array([data.count[running].sum(), z or 1.0])]
