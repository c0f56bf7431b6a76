"""Lifetime laws from their definitions. Times are logs, and arrays run over (point, row).

Every `log_sf` keeps its relative accuracy near 0, so one formula gives an interval's probability in both tails.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np
from scipy import interpolate, special

Array = np.ndarray
Number = Any
"""A float, or an array that broadcasts to (point, row)."""

_LOG_ROOT_TAU = 0.5 * np.log(2 * np.pi)


def log1mexp(x: Array) -> Array:
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_sum(terms: list[Array], possible: Array | None = None) -> Array:
    """`possible` is over (row, term), and says which terms count."""
    if possible is not None:
        terms = [np.where(possible[:, k], term, -np.inf) for k, term in enumerate(terms)]
    return reduce(np.logaddexp, terms)


class Law(ABC):
    """Laws without parts ignore `causes`, which is over (row, part)."""

    @abstractmethod
    def log_pdf(self, y: Array) -> Array: ...

    @abstractmethod
    def log_sf(self, y: Array) -> Array: ...

    def failed_at(self, y: Array, causes: Array | None = None) -> Array:
        return self.log_pdf(y)

    def running_at(self, y: Array, causes: Array | None = None) -> Array:
        return self.log_sf(y)

    def failed_in(self, a: Array, b: Array, causes: Array | None = None, fineness: int = 1) -> Array:
        new = np.isneginf(a)
        start = 0.0 if new.all() else np.where(new, 0.0, self.log_sf(np.where(new, b, a)))
        drop = self.log_sf(b) - start
        # Smaller drops have lost their digits, and a ratio of two of them would be noise.
        return np.where(drop < -1e-290, start + log1mexp(drop), -np.inf)

    def log_age_at(self, log_sf: Number, around: float) -> Array:
        """By bisection, within e^200 of `around`. A survival that is never reached gives the upper end."""
        y, step = np.array([[around]]), 100.0
        for _ in range(48):
            y = y + np.where(self.log_sf(y) > log_sf, step, -step)
            step /= 2
        return y


@dataclass
class Weibull(Law):
    shape: Number
    scale: Number

    def log_pdf(self, y: Array) -> Array:
        z = self.shape * (y - np.log(self.scale))
        return np.log(self.shape) - y + z - np.exp(z)

    def log_sf(self, y: Array) -> Array:
        return -np.exp(self.shape * (y - np.log(self.scale)))


def exponential(scale: Number) -> Law:
    return Weibull(1.0, scale)


@dataclass
class InverseWeibull(Law):
    shape: Number
    scale: Number

    def log_pdf(self, y: Array) -> Array:
        z = -self.shape * (y - np.log(self.scale))
        return np.log(self.shape) - y + z - np.exp(z)

    def log_sf(self, y: Array) -> Array:
        z = -self.shape * (y - np.log(self.scale))
        return np.where(z < -40, z, log1mexp(-np.exp(z)))


@dataclass
class LogNormal(Law):
    mu: Number
    sigma: Number

    def log_pdf(self, y: Array) -> Array:
        return -0.5 * ((y - self.mu) / self.sigma) ** 2 - np.log(self.sigma) - _LOG_ROOT_TAU - y

    def log_sf(self, y: Array) -> Array:
        return special.log_ndtr((self.mu - y) / self.sigma)


@dataclass
class LogLogistic(Law):
    shape: Number
    scale: Number

    def log_pdf(self, y: Array) -> Array:
        z = self.shape * (y - np.log(self.scale))
        return np.log(self.shape) - y - np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))

    def log_sf(self, y: Array) -> Array:
        return special.log_expit(-self.shape * (y - np.log(self.scale)))


def _log_gamma_tail(a: Array, log_x: Array, upper: Number) -> Array:
    """The log of the upper or lower incomplete gamma ratio, through whichever of the two is the smaller."""
    a, log_x = np.broadcast_arrays(a, log_x)
    x = np.exp(log_x)
    high = x > a + 1
    small = np.empty(x.shape)
    small[high], small[~high] = (
        np.log(special.gammaincc(a[high], x[high])),
        np.log(special.gammainc(a[~high], x[~high])),
    )
    if (lost := (small < -650) | (log_x < -650)).any():
        # Leading terms of the continued fraction and of the series, where SciPy underflows.
        k, z = a[lost], x[lost]
        rest = np.where(high[lost], z + 1 - k - (1 - k) / (z + 3 - k), k * (1 - z / (k + 1)))
        small[lost] = np.where(np.isinf(z), -np.inf, k * log_x[lost] - z - special.gammaln(k) - np.log(rest))
    return np.where(high == upper, small, log1mexp(small))


@dataclass
class Gamma(Law):
    shape: Number
    scale: Number

    def log_pdf(self, y: Array) -> Array:
        z = y - np.log(self.scale)
        return self.shape * z - np.exp(z) - special.gammaln(self.shape) - y

    def log_sf(self, y: Array) -> Array:
        return _log_gamma_tail(self.shape, y - np.log(self.scale), upper=True)


@dataclass
class GeneralizedGamma(Law):
    """Prentice (1974): with w = (ln t - mu) / sigma, exp(q w) / q^2 is gamma with the shape 1 / q^2."""

    mu: Number
    sigma: Number
    q: Number

    def _standard(self, y: Array) -> tuple[Array, Array]:
        q = np.copysign(np.maximum(np.abs(self.q), 1e-5), self.q)
        return q**-2, q * (y - self.mu) / self.sigma

    def log_pdf(self, y: Array) -> Array:
        k, z = self._standard(y)
        # Stirling's series, where the direct form would cancel.
        constant = np.where(k > 1e3, -_LOG_ROOT_TAU - 1 / (12 * k), (k - 0.5) * np.log(k) - k - special.gammaln(k))
        return constant - k * (np.expm1(z) - z) - np.log(self.sigma) - y

    def log_sf(self, y: Array) -> Array:
        k, z = self._standard(y)
        return _log_gamma_tail(k, np.log(k) + z, upper=np.asarray(self.q) >= 0)


@dataclass
class Gompertz(Law):
    shape: Number
    scale: Number

    def log_pdf(self, y: Array) -> Array:
        return np.log(self.shape / self.scale) + np.exp(y) / self.scale + self.log_sf(y)

    def log_sf(self, y: Array) -> Array:
        return -self.shape * np.expm1(np.exp(y) / self.scale)


@dataclass
class BirnbaumSaunders(Law):
    shape: Number
    scale: Number

    def log_pdf(self, y: Array) -> Array:
        half = (y - np.log(self.scale)) / 2
        return np.log(np.cosh(half) / self.shape) - 2 * (np.sinh(half) / self.shape) ** 2 - _LOG_ROOT_TAU - y

    def log_sf(self, y: Array) -> Array:
        return special.log_ndtr(-2 * np.sinh((y - np.log(self.scale)) / 2) / self.shape)


@dataclass
class Bathtub(Law):
    scale: Number
    weight: Number

    def log_pdf(self, y: Array) -> Array:
        log_z = y - np.log(self.scale)
        z = np.exp(log_z)
        return np.log((1 - self.weight) * z + self.weight * (z - 1) * log_z) - z - np.log(self.scale)

    def log_sf(self, y: Array) -> Array:
        log_z = y - np.log(self.scale)
        z = np.exp(log_z)
        series = -(z**2) / 2 + z**3 / 3
        wear, early = np.where(z < 1e-5, series, np.log1p(z) - z), np.log1p(z * log_z) - z
        return _mixed_sf([1 - self.weight, self.weight], [wear, early])


KNOTS = (-6.0, -3.8, -2.4, -1.4, -0.7, 0.0, 0.6, 1.2, 1.9, 2.8, 4.2, 6.5, 10.0)


@dataclass
class Flexible(Law):
    """ln H is a spline in a Weibull's ln H less `anchor`, and is `anchor` at 0.

    The spline's slope is a quadratic B-spline with the coefficients exp(bends), and is level beyond the knots.
    """

    shape: Number
    scale: Number
    anchor: Number
    bends: list[Number]
    knots: tuple[float, ...] = KNOTS

    def _log_total_and_slope(self, y: Array) -> tuple[Array, Array]:
        first, last, size = self.knots[0], self.knots[-1], len(self.bends)
        # With the end coefficients repeated, the slope has levelled off at the end knots.
        basis = interpolate.BSpline([first] * 2 + [*self.knots] + [last] * 2, np.eye(size)[[0, *range(size), -1]], 2)
        along = self.shape * (y - np.log(self.scale)) - self.anchor
        inside, area = np.clip(along, first, last), basis.antiderivative()
        heights = np.exp(np.stack(np.broadcast_arrays(*self.bends), axis=-1))
        slope = np.vecdot(basis(inside), heights)
        return self.anchor + np.vecdot(area(inside) - area(0.0), heights) + slope * (along - inside), slope

    def log_pdf(self, y: Array) -> Array:
        log_total, slope = self._log_total_and_slope(y)
        return np.log(self.shape * slope) - y + log_total - np.exp(log_total)

    def log_sf(self, y: Array) -> Array:
        return -np.exp(self._log_total_and_slope(y)[0])


@dataclass
class Threshold(Law):
    threshold: Number
    life: Law

    def log_pdf(self, y: Array) -> Array:
        past = np.exp(y) - self.threshold
        return np.where(past > 0, self.life.log_pdf(np.log(past)), -np.inf)

    def log_sf(self, y: Array) -> Array:
        past = np.exp(y) - self.threshold
        return np.where(past > 0, self.life.log_sf(np.log(past)), 0.0)


def _mixed_sf(weights: list[Number], log_sfs: list[Array]) -> Array:
    failed = -sum(weight * np.expm1(each) for weight, each in zip(weights, log_sfs, strict=True))
    terms = [np.log(weight) + each for weight, each in zip(weights, log_sfs, strict=True)]
    return np.where(failed < 0.5, np.log1p(-failed), log_sum(terms))


@dataclass
class LimitedFailure(Law):
    fraction: Number
    life: Law

    def log_pdf(self, y: Array) -> Array:
        return np.log(self.fraction) + self.life.log_pdf(y)

    def log_sf(self, y: Array) -> Array:
        return np.log1p(self.fraction * np.expm1(self.life.log_sf(y)))

    def failed_in(self, a: Array, b: Array, causes: Array | None = None, fineness: int = 1) -> Array:
        return np.log(self.fraction) + self.life.failed_in(a, b)


@dataclass
class Mixture(Law):
    """Two subpopulations, of which the first has the share `weight`."""

    weight: Number
    first: Law
    second: Law

    def _weighted(self, first: Array, second: Array, causes: Array | None) -> Array:
        return log_sum([np.log(self.weight) + first, np.log1p(-self.weight) + second], causes)

    def log_pdf(self, y: Array) -> Array:
        return self.failed_at(y)

    def log_sf(self, y: Array) -> Array:
        return _mixed_sf([self.weight, 1 - self.weight], [self.first.log_sf(y), self.second.log_sf(y)])

    def failed_at(self, y: Array, causes: Array | None = None) -> Array:
        return self._weighted(self.first.log_pdf(y), self.second.log_pdf(y), causes)

    def running_at(self, y: Array, causes: Array | None = None) -> Array:
        return self._weighted(self.first.log_sf(y), self.second.log_sf(y), causes)

    def failed_in(self, a: Array, b: Array, causes: Array | None = None, fineness: int = 1) -> Array:
        return self._weighted(self.first.failed_in(a, b), self.second.failed_in(a, b), causes)


@cache
def _legendre(nodes: int) -> tuple[Array, Array]:
    s, weights = special.roots_legendre(nodes)
    return (s + 1) / 2, weights / 2


@dataclass
class Series(Law):
    """Independent causes, of which the first to strike ends the life."""

    parts: list[Law]

    def _by_cause(self, y: Array) -> list[Array]:
        alive = [part.log_sf(y) for part in self.parts]
        return [part.log_pdf(y) + sum(alive[:k] + alive[k + 1 :]) for k, part in enumerate(self.parts)]

    def log_pdf(self, y: Array) -> Array:
        return self.failed_at(y)

    def log_sf(self, y: Array) -> Array:
        return reduce(np.add, [part.log_sf(y) for part in self.parts])

    def failed_at(self, y: Array, causes: Array | None = None) -> Array:
        return log_sum(self._by_cause(y), causes)

    def failed_in(self, a: Array, b: Array, causes: Array | None = None, fineness: int = 1) -> Array:
        """Quadrature gives only the causes' shares of the exact total, so its error cannot create probability."""
        total = super().failed_in(a, b)
        if causes is None or causes.all():
            return total
        spans: dict[tuple[float, float], int] = {}
        span_of_row = [spans.setdefault(span, len(spans)) for span in zip(a.tolist(), b.tolist(), strict=True)]
        start, end = np.array(list(spans)).T[..., None]
        s, weights = _legendre(24 * fineness)
        new = np.isneginf(start)
        y = end - np.where(new, 2 * s / (1 - s), (end - start) * s)
        log_weights = y + np.log(weights) - np.where(new, 2 * np.log1p(-s), 0)
        terms = np.stack(np.broadcast_arrays(*self._by_cause(y.ravel())))
        terms = terms.reshape(len(terms), -1, *y.shape) + log_weights
        masses = np.exp(terms - terms.max(axis=(0, 3), keepdims=True)).sum(axis=3)[:, :, span_of_row]
        return total + np.log((masses * causes.T[:, None]).sum(axis=0) / masses.sum(axis=0))


@dataclass
class Stepped(Law):
    """Cumulative exposure: wear grows at 1 / scale, and a unit fails when its wear reaches a life of `standard`.

    `starts` and `scales` have an entry for each step. The steps begin again after a `period`.
    """

    standard: Law
    starts: list[Number]
    scales: list[Number]
    period: float = np.inf

    def _wear(self, t: Number) -> Array:
        steps = zip(self.starts, [*self.starts[1:], np.inf], self.scales, strict=True)
        return sum((np.clip(t, start, end) - start) / scale for start, end, scale in steps)

    def _log_wear(self, y: Array) -> Array:
        cycles, t = np.divmod(np.exp(y), self.period)
        return np.log(self._wear(t) + (cycles * self._wear(self.period) if self.period < np.inf else 0.0))

    def log_pdf(self, y: Array) -> Array:
        scale, t = self.scales[0], np.exp(y) % self.period
        for start, later in zip(self.starts[1:], self.scales[1:], strict=True):
            scale = np.where(t > start, later, scale)
        return self.standard.log_pdf(self._log_wear(y)) - np.log(scale)

    def log_sf(self, y: Array) -> Array:
        return self.standard.log_sf(self._log_wear(y))


class SeriesByRow(Series):
    """For parts that differ by row, which cannot share the nodes of an interval."""

    def failed_in(self, a: Array, b: Array, causes: Array | None = None, fineness: int = 1) -> Array:
        total = Law.failed_in(self, a, b)
        if causes is None or causes.all():
            return total
        masses, new = 0.0, np.isneginf(a)
        for s, weight in zip(*_legendre(12 * fineness), strict=True):
            y = b - np.where(new, 2 * s / (1 - s), (b - a) * s)
            masses += weight * np.exp(np.stack(self._by_cause(y)) + y - total) / np.where(new, (1 - s) ** 2, 1)
        log_share = log_sum(list(np.log(masses)), causes) - np.log(masses.sum(axis=0))
        return total + np.where(causes.all(axis=1), 0.0, log_share)
