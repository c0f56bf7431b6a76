"""A row's conditional log-likelihood is right, or hugely negative where the truth is, at every parameter value."""

from functools import cache
from itertools import product

import mpmath as mp
import numpy as np
import oracle
import pytensor.tensor as pt
import pytest
from oracle import INF, Law

import lifezoo as lz
from lifezoo.models.families.combinators import SeparateGroups

pytestmark = pytest.mark.slow

HUGE = -1e5
SPANS = [(3, 3), (3, INF), (0, 3), (2.5, 4), (2.5, 6), (2, 4)]
# Each is (lower, upper, entry, limit).
ROWS = [
    (*span, entry, limit) for span, entry, limit in product(SPANS, (0, 2), (INF, 6)) if span[1] < INF or limit == INF
]
SHAPES, SCALES = [1e-30, 1e-9, 0.3, 300, 1e30], [1e-200, 1e-9, 0.1, 3.3, 1e9, 1e200]
MUS, SIGMAS = [-1e9, -400, 1.2, 400, 1e9], [1e-200, 1e-9, 0.01, 1, 1e9, 1e30]
GRIDS = {
    "Exponential": [SCALES],
    "Weibull": [SHAPES, SCALES],
    "InverseWeibull": [SHAPES, SCALES],
    "LogNormal": [MUS, SIGMAS],
    "LogLogistic": [SHAPES, SCALES],
    "Gamma": [SHAPES, SCALES],
    "Bathtub": [SCALES, [0, 1e-200, 0.3, 1]],
    "GeneralizedGamma": [[-400, 1.2], [1e-200, 0.01, 1e17], [-1e9, -30, -1e-4, 0, 0.5, 1e9]],
    "Gompertz": [SHAPES, SCALES],
    "BirnbaumSaunders": [SHAPES, SCALES],
}
PAIRS = [(1e-17, 3.3), (0.3, 1e-200), (2, 1e200), (300, 0.1), (300, 3.3), (300, 1e9)]


@pytest.fixture(autouse=True)
def _tamed_mpmath(monkeypatch):
    """mpmath cannot hold exp(-10 ** 10 ** 9). Exponents beyond 1e300 keep their order here, and little else."""
    exp, expm1, ncdf, gammainc = mp.exp, mp.expm1, mp.ncdf, mp.gammainc

    def tame(x):
        while abs(x) > 1e305:
            x = mp.sign(x) * mp.mpf(1e299) * (10 + mp.log(1 + mp.log(abs(x))))
        return x

    def far_ncdf(z):
        return ncdf(z) if abs(z) < 1e20 else 1 if z > 0 else mp.exp(-z * z / 2) / (-z * mp.sqrt(2 * mp.pi))

    def far_gammainc(a, low, high, regularized):
        x = low or high
        if x > 1e30:
            return x ** (a - 1) * mp.exp(-x) / mp.gamma(a) if low else 1
        if x < 1e-60:
            log_lower = a * mp.log(x) - (mp.loggamma(1 + a) if a > 1e-25 else -mp.euler * a)
            return -mp.expm1(log_lower) if low else mp.exp(log_lower)
        return a * mp.e1(x) if low and a < 1e-25 else gammainc(a, low, high, regularized=regularized)

    monkeypatch.setattr(mp, "exp", lambda x: exp(tame(x)))
    monkeypatch.setattr(mp, "expm1", lambda x: mp.exp(x) - 1 if abs(x) > 1 else expm1(x))
    monkeypatch.setattr(mp, "ncdf", far_ncdf)
    monkeypatch.setattr(mp, "gammainc", far_gammainc)


def remembered(law):
    return Law(*map(cache, law))


def alone(law):
    """Each model is the chance of failing in (a, b], or the density at a = b, with a label or with any."""
    law = remembered(law)
    return lambda a, b, label: mp.mpf(1) if (a, b) == (0, INF) else law.between(a, b)


def mixed(weight, first, second):
    parts = {"a": (weight, first), "b": (1 - weight, second)}
    return lambda a, b, label: sum(w * part(a, b, None) for k, (w, part) in parts.items() if label in (k, None))


def racing(first, second):
    def chance(a, b, label):
        if b == INF:
            return first(a, b, None) * second(a, b, None)
        own = {"a": first(a, b, None) * second(b, INF, None), "b": second(a, b, None) * first(a, INF, None)}
        return own[label] if label else sum(own.values())

    return chance


def limited(fraction, model):
    return lambda a, b, label: fraction * model(a, b, label) + ((1 - fraction) * model(0, b, label) if b == INF else 0)


def shifted(threshold, model):
    return lambda a, b, label: model(max(a - threshold, 0), b - threshold, label) if b > threshold else mp.mpf(0)


def truth(model, row, label, is_given):
    """The row's log-likelihood, and the log chance of failing by its limit."""
    lower, upper, entry, limit = map(mp.mpf, row)
    group = label if is_given else None
    chance, condition = model(max(lower, entry), upper, label), model(entry, limit, group)
    return float(mp.log(chance / condition)) if chance else -INF, float(mp.log(condition / model(entry, INF, group)))


def evaluated(build, points, cases):
    """Values over (point, case), and slopes over (point, case, parameter)."""
    lower, upper, entry, limit = np.transpose([row for row, _ in cases] * len(points))
    data = lz.LifeData(lower, upper, entry=entry, truncated_at=limit, cause=[label for _, label in cases] * len(points))
    inputs = [pt.tensor(shape=(len(data),)) for _ in points[0]]
    rows = oracle.row_graph(build(*inputs), data)
    values, *slopes = oracle.run(inputs, [rows, *pt.grad(rows.sum(), inputs)], np.repeat(points, len(cases), axis=0).T)
    return values.reshape(len(points), -1), np.transpose(slopes).reshape(len(points), len(cases), -1)


def faults(build, model, points, cases, is_given=False):
    found = []
    for point, values, slopes in zip(points, *evaluated(build, points, cases), strict=True):
        with mp.workdps(70):
            law = model(*map(mp.mpf, point))
            truths = [truth(law, *case, is_given) for case in cases]
        for case, value, slope, (expected, log_chance) in zip(cases, values, slopes, truths, strict=True):
            # A ratio to a chance below exp(-1e8) would be rounding, so the library may refuse it.
            if value < HUGE and (expected < HUGE or log_chance < -1e8):
                continue
            if value != pytest.approx(expected, rel=1e-6, abs=1e-5) or not np.isfinite(slope).all():
                found.append(f"at {point}, {case}: {value} for {expected}, with slopes {slope}")
    return found


def check(*arguments, **options):
    found = faults(*arguments, **options)
    assert not found, "\n".join([f"{len(found)} faults", *found[:: len(found) // 12 + 1]])


def labelled(*labels, rows=ROWS):
    return list(product(rows, labels))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if "Gamma" in name else []) for name in oracle.LAWS]
)
def test_a_family(name):
    points = list(product(*GRIDS[name]))
    check(getattr(lz, name), lambda *point: alone(oracle.LAWS[name](*point)), points, labelled(None))


class OwnLomax(lz.Family):
    shape: float
    scale: float

    def log_hazard(self, log_t):
        return pt.log(self.shape) - pt.logaddexp(log_t, pt.log(self.scale))

    def log_survival(self, log_t):
        return -self.shape * pt.softplus(log_t - pt.log(self.scale))


def test_a_users_family():
    def lomax(k, s):
        def log_sf(t):
            return -k * mp.log1p(t / s)

        return alone(
            Law(lambda t: k / (s + t) * mp.exp(log_sf(t)), lambda t: -mp.expm1(log_sf(t)), lambda t: mp.exp(log_sf(t)))
        )

    check(OwnLomax, lomax, list(product(SHAPES, SCALES)), labelled(None))


def weibull(k, s):
    return alone(oracle.weibull(k, s))


def inverse_weibull(k, s):
    return alone(oracle.inverse_weibull(k, s))


TWO = [(*first, *second) for first, second in product(PAIRS, [(1.5, 4), (200, 0.2), (200, 1e8)])]
EXACT = [row for row in ROWS if row[0] == row[1]]


@pytest.mark.parametrize("name", ["Weibull", "Gompertz"])
def test_a_labelled_mixture(name):
    check(
        lambda k, s, j, r: lz.Mixture(0.25, a=getattr(lz, name)(k, s), b=lz.Weibull(j, r)),
        lambda k, s, j, r: mixed(0.25, alone(oracle.LAWS[name](k, s)), weibull(j, r)),
        TWO,
        labelled(None, "a", "b"),
    )


def test_competing_risks():
    check(
        lambda k, s, j, r: lz.CompetingRisks(a=lz.Weibull(k, s), b=lz.InverseWeibull(j, r)),
        lambda k, s, j, r: racing(weibull(k, s), inverse_weibull(j, r)),
        TWO,
        labelled(None) + labelled("a", "b", rows=EXACT),
    )


@pytest.mark.parametrize("threshold", [None, 2.2])
def test_the_causes_of_an_interval_add_up(threshold):
    def build(k, s, j, r):
        risks = lz.CompetingRisks(a=lz.Weibull(k, s), b=lz.Weibull(j, r))
        return lz.Threshold(threshold, risks) if threshold else risks

    values, slopes = evaluated(build, TWO, labelled(None, "a", "b", rows=[r for r in ROWS if r[0] < r[1] < INF]))
    every, first, second = values.reshape(-1, 3).T
    assert np.logaddexp(first, second) == pytest.approx(every, rel=1e-9, abs=1e-6)
    assert np.isfinite(slopes[values > HUGE]).all()


def test_separate_groups():
    check(
        lambda k, s, j, r: SeparateGroups(a=lz.Weibull(k, s), b=lz.Weibull(j, r)),
        lambda k, s, j, r: mixed(0.5, weibull(k, s), weibull(j, r)),
        TWO,
        labelled("a", "b"),
        is_given=True,
    )


def test_limited_failure():
    check(
        lambda f, k, s: lz.LimitedFailure(f, lz.Mixture(0.25, a=lz.Weibull(k, s), b=lz.Weibull(200, 0.2))),
        lambda f, k, s: limited(f, mixed(0.25, weibull(k, s), weibull(200, mp.mpf(0.2)))),
        [(fraction, *pair) for fraction, pair in product([1e-200, 0.3, 1 - 1e-15], PAIRS)],
        labelled(None, "a", "b"),
    )


def test_limited_failure_of_every_unit():
    check(lambda k, s: lz.LimitedFailure(1.0, lz.Weibull(k, s)), weibull, PAIRS, labelled(None))


THRESHOLDS = [(age, *pair) for age, pair in product([0, 1e-200, 1.9, 2.2, 2.999999, 5, 1e200], [(1.5, 4), *PAIRS])]


def test_a_threshold():
    check(
        lambda age, k, s: lz.Threshold(age, lz.Mixture(0.25, a=lz.Weibull(k, s), b=lz.Weibull(1.5, 4))),
        lambda age, k, s: shifted(age, mixed(0.25, weibull(k, s), weibull(1.5, 4))),
        THRESHOLDS,
        labelled(None, "a"),
    )


def test_a_threshold_on_one_risk():
    check(
        lambda age, k, s: lz.CompetingRisks(a=lz.Threshold(age, lz.Weibull(k, s)), b=lz.Weibull(1.5, 4)),
        lambda age, k, s: racing(shifted(age, weibull(k, s)), weibull(1.5, 4)),
        THRESHOLDS,
        labelled(None) + labelled("a", "b", rows=EXACT),
    )
