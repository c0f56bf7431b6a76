"""Lifetime laws written from their definitions in mpmath, and the library's likelihood to set beside them."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

import lifezoo as lz
from lifezoo.inference.results.decisions import Decisions
from lifezoo.inference.results.values import Values
from lifezoo.models.arrays.interpreter import Program
from lifezoo.models.arrays.kernels import batched

INF = np.inf
PLAIN = Mode(linker="py", optimizer=None)
"""Runs a graph with nothing to compile."""


class Law(NamedTuple):
    pdf: Callable
    cdf: Callable
    sf: Callable

    def between(self, a, b):
        if a == b:
            return self.pdf(a)
        if a == 0:
            return self.cdf(b)
        if b == INF:
            return self.sf(a)
        return self.cdf(b) - self.cdf(a) if self.cdf(b) < 0.5 else self.sf(a) - self.sf(b)

    def log_row(self, lower, upper, entry=0):
        lower, upper, entry = map(mp.mpf, (max(lower, entry), upper, entry))
        return mp.log(self.between(lower, upper) / (self.sf(entry) if entry else 1))


def weibull(k, s):
    return Law(
        lambda t: k / t * (t / s) ** k * mp.exp(-((t / s) ** k)),
        lambda t: -mp.expm1(-((t / s) ** k)),
        lambda t: mp.exp(-((t / s) ** k)),
    )


def exponential(s):
    return weibull(1, s)


def inverse_weibull(k, s):
    return Law(
        lambda t: k / t * (s / t) ** k * mp.exp(-((s / t) ** k)),
        lambda t: mp.exp(-((s / t) ** k)),
        lambda t: -mp.expm1(-((s / t) ** k)),
    )


def lognormal(mu, sigma):
    return Law(
        lambda t: mp.npdf(mp.log(t), mu, sigma) / t,
        lambda t: mp.ncdf((mp.log(t) - mu) / sigma),
        lambda t: mp.ncdf((mu - mp.log(t)) / sigma),
    )


def loglogistic(k, s):
    return Law(
        lambda t: k / t * (t / s) ** k / (1 + (t / s) ** k) ** 2,
        lambda t: 1 / (1 + (s / t) ** k),
        lambda t: 1 / (1 + (t / s) ** k),
    )


def gamma_tail(a, x, *, upper):
    if a < 1e6:
        return mp.gammainc(a, *((x, mp.inf) if upper else (0, x)), regularized=True)
    # mpmath's sums give up at such a shape. These are two terms of DLMF 8.11.6-7 and of 8.12.3-8.
    with mp.extradps(60):
        m = x / a - 1
        if (x - a) ** 2 > 1e14 * x:
            tail = x**a * mp.exp(-x) / mp.gamma(a) / abs(x - a) * (1 - x / (x - a) ** 2)
        else:
            eta = mp.sign(m) * mp.sqrt(2 * (m - mp.log(x / a)))
            series = 1 / m - 1 / eta + (1 / eta**3 - 1 / m**3 - 1 / m**2 - 1 / (12 * m)) / a
            z = abs(eta) * mp.sqrt(a)
            tail = mp.ncdf(-z) + mp.sign(m) * mp.npdf(z) / mp.sqrt(a) * series
        return tail if upper == (x > a) else 1 - tail


def gamma(k, s):
    return Law(
        lambda t: (t / s) ** k * mp.exp(-t / s) / (t * mp.gamma(k)),
        lambda t: gamma_tail(k, t / s, upper=False),
        lambda t: gamma_tail(k, t / s, upper=True),
    )


def bathtub(s, w):
    def sf(t):
        return (1 + (1 - w) * (t / s) + w * (t / s) * mp.log(t / s)) * mp.exp(-t / s)

    def cdf(t):
        with mp.extradps(100 + 2 * max(0, int(mp.log10(s / t)))):
            return 1 - sf(t)

    return Law(lambda t: ((1 - w) * (t / s) + w * (t / s - 1) * mp.log(t / s)) * mp.exp(-t / s) / s, cdf, sf)


def generalized_gamma(mu, sigma, q):
    if q == 0:
        return lognormal(mu, sigma)
    a = 1 / mp.mpf(q) ** 2

    def x(t):
        return a * mp.exp(q * (mp.log(t) - mu) / sigma)

    def pdf(t):
        return abs(q) / (sigma * t) * x(t) ** a * mp.exp(-x(t)) / mp.gamma(a)

    tails = [lambda t: gamma_tail(a, x(t), upper=False), lambda t: gamma_tail(a, x(t), upper=True)]
    return Law(pdf, *(tails if q > 0 else reversed(tails)))


def gompertz(k, s):
    return Law(
        lambda t: k / s * mp.exp(t / s) * mp.exp(-k * mp.expm1(t / s)),
        lambda t: -mp.expm1(-k * mp.expm1(t / s)),
        lambda t: mp.exp(-k * mp.expm1(t / s)),
    )


def birnbaum_saunders(k, s):
    def z(t):
        return (mp.sqrt(t / s) - mp.sqrt(s / t)) / k

    return Law(
        lambda t: mp.npdf(z(t)) * (mp.sqrt(t / s) + mp.sqrt(s / t)) / (2 * k * t),
        lambda t: mp.ncdf(z(t)),
        lambda t: mp.ncdf(-z(t)),
    )


def flexible(k, s, anchor, *bends, knots):
    places = [mp.mpf(each) for each in (knots[0], *knots, knots[-1])]
    heights = [mp.exp(each) for each in (bends[0], *bends, bends[-1])]

    def slope(x):
        """By de Boor's recursion for a quadratic B-spline."""
        x = min(max(x, knots[0]), knots[-1])
        j = sum(x > each for each in knots[1:-1])
        (a, b, c, d), (before, own, after) = places[j : j + 4], heights[j : j + 3]
        left, right = before + (own - before) * (x - a) / (c - a), own + (after - own) * (x - b) / (d - b)
        return left + (right - left) * (x - b) / (c - b)

    def along(t):
        return k * mp.log(t / s) - anchor

    def total(t):
        """Simpson's rule is exact between the knots."""
        low, high = sorted([mp.mpf(0), along(t)])
        spans = pairwise([low, *(each for each in places[1:-1] if low < each < high), high])
        area = sum((b - a) * (slope(a) + 4 * slope((a + b) / 2) + slope(b)) / 6 for a, b in spans)
        return mp.exp(anchor + mp.sign(along(t)) * area)

    return Law(
        lambda t: k / t * slope(along(t)) * total(t) * mp.exp(-total(t)),
        lambda t: -mp.expm1(-total(t)),
        lambda t: mp.exp(-total(t)),
    )


LAWS = {
    "Exponential": exponential,
    "Weibull": weibull,
    "InverseWeibull": inverse_weibull,
    "LogNormal": lognormal,
    "LogLogistic": loglogistic,
    "Gamma": gamma,
    "Bathtub": bathtub,
    "GeneralizedGamma": generalized_gamma,
    "Gompertz": gompertz,
    "BirnbaumSaunders": birnbaum_saunders,
}


def series(*laws):
    def sf(t):
        return mp.fprod(law.sf(t) for law in laws)

    return Law(lambda t: sf(t) * sum(law.pdf(t) / law.sf(t) for law in laws), lambda t: 1 - sf(t), sf)


def mixed(weights, *laws):
    """Weights that sum to less than 1 give the joint law of the time and of being in one of these laws."""

    def blend(part):
        return lambda t: sum(w * law[part](t) for w, law in zip(weights, laws, strict=True))

    return Law(*map(blend, range(3)))


def limited(fraction, law):
    return mixed([fraction, 1 - mp.mpf(fraction)], law, Law(lambda t: 0, lambda t: 0, lambda t: 1))


def shifted(threshold, law):
    def part(formula, before):
        return lambda t: formula(t - threshold) if t > threshold else mp.mpf(before)

    return Law(*map(part, law, (0, 0, 1)))


def fails_first(own, others, a, b, breaks=()):
    """The density (if a = b) or probability of failing from `own` before any of `others`."""

    def density(t):
        return own.pdf(t) * mp.fprod(law.sf(t) for law in others)

    if a == b:
        return density(mp.mpf(a))
    with mp.workdps(15):
        a = mp.mpf(a) if a else mp.mpf(b) * mp.exp(-800)
        marks = [*(b * mp.exp(-x) for x in (1, 3, 10, 40, 200)), *breaks]
        points = [mp.log(t) for t in sorted([a, b, *(t for t in marks if a < t < b)])]
        # The quadrature's tolerance is absolute.
        unit = max(density(mp.exp(x)) * mp.exp(x) for x in points)
        return unit * mp.quad(lambda x: density(mp.exp(x)) * mp.exp(x) / unit, points)


def gradient(function, point):
    """Central differences at 60 digits."""
    with mp.workdps(60):
        point, slopes = [mp.mpf(x) for x in point], []
        for i, x in enumerate(point):
            step = (abs(x) or 1) * mp.mpf("1e-18")
            up, down = (function(*point[:i], x + move, *point[i + 1 :]) for move in (step, -step))
            slopes.append(float((up - down) / (2 * step)))
    return slopes


def table(rows):
    """LifeData from tuples of (lower, upper, entry, count, cause), of which the last three are optional."""
    lower, upper, entry, count, cause = zip(*((*row, *(0, 1, None)[len(row) - 2 :]) for row in rows), strict=True)
    return lz.LifeData(lower, upper, entry=entry, count=count, cause=list(cause))


def row_graph(life, data):
    with pm.Model():
        return pm.logp(lz.observe("life", life, data), data.time)


def run(inputs, outputs, point):
    results = Program(inputs, outputs)(*(batched(np.asarray(x, dtype=float)) for x in point))
    return [result[..., 0, 0] for result in results]


def log_likelihoods(life, data):
    """The library's value for each row."""
    return run([], [row_graph(life, data)], [])[0]


def with_slopes(build, point, data):
    """The library's values for each row, and their gradients over (row, parameter)."""
    inputs = [pt.tensor(shape=(len(data),)) for _ in point]
    rows = row_graph(build(*inputs), data)
    value, *slopes = run(inputs, [rows, *pt.grad(rows.sum(), inputs)], [np.full(len(data), x) for x in point])
    return value, np.transpose(slopes)


def known(life, seed=1):
    """Curves and decisions for a family of numbers or draws."""
    return Decisions(Values.of(life), seed)
