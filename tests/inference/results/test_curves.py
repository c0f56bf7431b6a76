"""Derived quantities against closed forms and quadrature."""

import math

import mpmath as mp
import numpy as np
import oracle
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from oracle import INF, known
from scipy import special, stats
from scipy.integrate import quad

import lifezoo as lz

SHAPES = np.array([0.05, 0.3, 1, 1.001, 1.1, 2.5, 10, 60, 1000])[:, None]
SCALES = np.array([1e-9, 3, 7e5, 1e15])[None]
RISKS = lz.CompetingRisks(accident=lz.Exponential(20), infancy=lz.Weibull(0.6, 10))


def grid(family, first=SHAPES, second=SCALES):
    """The family's curves at every pair of values."""
    return known(family(*(xr.DataArray(x, dims=("i", "j")) for x in np.broadcast_arrays(first, second))))


def draws(*values):
    return xr.DataArray([values], dims=("chain", "draw"))


@pytest.mark.parametrize("name", oracle.LAWS)
def test_survival_hazard_and_quantile_match_mpmath(name):
    own = {"Exponential": (7.3,), "Bathtub": (7.3, 0.3), "GeneralizedGamma": (2.6, 1.3, 0.4), "Gompertz": (0.2, 2e4)}
    point = own.get(name, (2.6, 1.3))
    law, curves = oracle.LAWS[name](*point), known(getattr(lz, name)(*point))
    times, fractions = [1e-8, 0.3, 2, 15, 400, 1e6], [1e-30, 1e-6, 0.1, 0.5, 0.99, 1 - 1e-12]
    with mp.workdps(60):
        assert_allclose(curves.survival(times), [float(law.sf(mp.mpf(t))) for t in times], rtol=1e-10)
        hazards = [float(law.pdf(mp.mpf(t)) / law.sf(mp.mpf(t))) for t in times]
        assert_allclose(curves.hazard(times), hazards, rtol=1e-9)
        ages = [mp.mpf(t) for t in curves.quantile(fractions).values]
        assert_allclose([float(law.cdf(t)) for t in ages], fractions, rtol=1e-10)
        assert_allclose([float(law.sf(t)) for t in ages], 1 - np.array(fractions), rtol=1e-9)
    assert_allclose(curves.survival([0, INF]), [1, 0], atol=1e-300)


@pytest.mark.parametrize(
    ("family", "mean"),
    [
        (lz.Weibull, special.gamma(1 + 1 / SHAPES)),
        (lz.Gamma, SHAPES),
        (lz.InverseWeibull, np.where(SHAPES > 1, special.gamma(1 - 1 / SHAPES), INF)),
        (lz.LogLogistic, np.where(SHAPES > 1, 1 / np.sinc(1 / SHAPES), INF)),
    ],
)
def test_mean_life_at_extreme_shapes_and_scales(family, mean):
    assert_allclose(grid(family).mean_life(), mean * SCALES, rtol=1e-6)


def test_mean_life_of_the_other_families():
    mu, sigma = np.array([[-20], [0], [20]]), np.array([[1e-3, 0.1, 1, 4, 10]])
    assert_allclose(grid(lz.LogNormal, mu, sigma).mean_life(), np.exp(mu + sigma**2 / 2), rtol=1e-7)
    # The integral of z ln z exp(-z) is 1 less Euler's constant.
    weight = np.array([[0], [0.3], [1]])
    assert_allclose(grid(lz.Bathtub, SCALES, weight).mean_life(), SCALES * (2 - weight * np.euler_gamma), rtol=1e-7)


@pytest.mark.parametrize(
    ("life", "mean"),
    [
        (lz.Mixture(0.999, a=lz.Weibull(20, 1), b=lz.Weibull(20, 1e30)), (0.999 + 1e27) * math.gamma(1.05)),
        (lz.Mixture(0.999, a=lz.Weibull(2, 1), b=lz.LogLogistic(0.9, 1)), INF),
        (lz.Mixture(1, a=lz.Exponential(4), b=lz.LogLogistic(0.9, 1)), 4),
        (lz.LimitedFailure(0.999, lz.Weibull(2, 1)), INF),
        (lz.LimitedFailure(1, lz.Exponential(4)), 4),
        (lz.CompetingRisks(a=lz.LogLogistic(0.6, 1), b=lz.LogLogistic(0.6, 1)), special.beta(5 / 3, 1 / 3) / 0.6),
        (lz.CompetingRisks(a=lz.LogLogistic(0.5, 1), b=lz.LogLogistic(0.5, 3)), INF),
        (lz.CompetingRisks(a=lz.LimitedFailure(0.2, lz.Exponential(1)), b=lz.Exponential(9)), 0.8 * 9 + 0.2 * 0.9),
    ],
    ids=str,
)
def test_mean_life_of_combinations(life, mean):
    assert float(known(life).mean_life()) == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize("shape", [0.3, 1, 3, 40])
def test_residual_life_of_a_weibull(shape):
    hazards = np.array([0, 1e-30, 1e-5, 1, 50, 1e4, 1e7, 1e9, 1e20])
    with mp.workdps(40):
        expected = [float(7 / shape * mp.gammainc(1 / mp.mpf(shape), h) * mp.exp(h)) for h in hazards]
    assert_allclose(known(lz.Weibull(shape, 7)).residual_life(7 * hazards ** (1 / shape)), expected, rtol=1e-6)


def test_residual_life_in_heavy_tails_and_mixtures():
    ages = np.array([0.5, 10, 1e9])
    assert_allclose(known(lz.LogLogistic(2, 1)).residual_life(ages), np.arctan(1 / ages) * (1 + ages**2), rtol=1e-7)
    assert np.isposinf(known(lz.InverseWeibull(1, 3)).residual_life(ages)).all()
    weak = special.expit(np.log(0.9 / 0.1) - ages * (1 - 1 / 50))
    life = lz.Mixture(0.9, weak=lz.Exponential(1), strong=lz.Exponential(50))
    assert_allclose(known(life).residual_life(ages), weak + 50 * (1 - weak), rtol=1e-7)


@pytest.mark.parametrize(
    ("life", "hazard"),
    [
        (lz.Weibull(0.99, 5), INF),
        (lz.Weibull(1, 5), 0.2),
        (lz.Weibull(1.01, 5), 0),
        (lz.Gamma(1, 5), 0.2),
        (lz.LogNormal(0, 1), 0),
        (lz.Bathtub(5, 0.3), INF),
        (lz.Bathtub(5, 0), 0),
        (lz.CompetingRisks(a=lz.Exponential(10), b=lz.Weibull(1.01, 5)), 0.1),
        (lz.Mixture(0.3, a=lz.Exponential(10), b=lz.Weibull(1.01, 5)), 0.03),
    ],
    ids=str,
)
def test_hazard_at_time_zero(life, hazard):
    assert float(known(life).hazard(0)) == pytest.approx(hazard, rel=1e-9)


def test_a_mixtures_hazard_ends_as_that_of_its_strongest_component():
    times = np.array([10, 50, 200, 1e6])
    life = lz.Mixture(0.3, a=lz.Weibull(10, 1), b=lz.Weibull(10, 2))
    assert_allclose(known(life).hazard(times), 5 * (times / 2) ** 9, rtol=1e-9)


@pytest.mark.parametrize("fraction", [0.1, 0.2, 0.5, 0.7])
def test_a_limited_fraction_is_never_reached(fraction):
    curves = known(lz.LimitedFailure(fraction, lz.Exponential(3)))
    assert_allclose(curves.quantile([fraction / 2, fraction, 0.9]), [3 * np.log(2), INF, INF])
    assert float(curves.survival(INF)) == pytest.approx(1 - fraction)


def test_ranjan_and_upadhyays_example():
    curves = known(RISKS)
    assert float(curves.cause_probability("infancy")) == pytest.approx(0.65953, abs=5e-6)
    assert float(curves.mean_life()) == pytest.approx(6.80941, abs=5e-6)
    assert float(curves.survival(6)) == pytest.approx(0.354864, abs=5e-7)
    assert float(curves.hazard(6)) == pytest.approx(0.123602, abs=5e-7)


@pytest.mark.parametrize(
    ("a", "b"), [((0.1, 100), (3, 50)), ((1, 100), (60, 30)), ((0.05, 1e6), (0.2, 50)), ((8, 1000), (1, 10))]
)
def test_cumulative_incidence_matches_quadrature(a, b):
    curves = known(lz.CompetingRisks(a=lz.Weibull(*a), b=lz.Weibull(*b)))
    times = [0, 10, 31, 1e4, INF]

    def chance(own, other, t):
        # In the cause's own log cumulative hazard, where the integrand is a bump and one step.
        def integrand(x):
            log_other = other[0] * (x / own[0] + np.log(own[1] / other[1]))
            return np.exp(x - np.exp(x) - np.exp(min(log_other, 700)))

        end, step = min(own[0] * np.log(t / own[1]), 7), own[0] * np.log(other[1] / own[1])
        breaks = [x for x in step + np.array([-20, -3, 0, 3]) * own[0] / other[0] if end - 150 < x < end]
        return quad(integrand, end - 150, end, points=breaks, epsabs=0, epsrel=1e-10, limit=200)[0]

    expected = [[chance(a, b, t), chance(b, a, t)] if t else [0, 0] for t in times]
    assert_allclose(curves.cumulative_incidence(times), expected, rtol=1e-6, atol=1e-20)
    assert_allclose(curves.cause_probability(), expected[-1], rtol=1e-6)


@pytest.mark.parametrize("shape", [0.001, 0.01])
def test_cause_probability_when_failures_come_before_any_float(shape):
    curves = known(lz.CompetingRisks(a=lz.Weibull(shape, 10), b=lz.Exponential(10)))
    expected = quad(lambda x: np.exp(x - np.exp(x) - np.exp(shape * x)), -40, 5)[0]
    assert float(curves.cause_probability("b")) == pytest.approx(expected, rel=1e-6)


def test_incidence_in_mixtures_and_limited_populations():
    life = lz.Mixture(0.3, a=lz.LogNormal(0, 0.1), b=lz.LogLogistic(0.5, 40))
    expected = [[0.3 * stats.lognorm(0.1).cdf(t), 0.7 * stats.fisk(0.5, scale=40).cdf(t)] for t in (0.9, 50, INF)]
    assert_allclose(known(life).cumulative_incidence([0.9, 50, INF]), expected, rtol=1e-7)
    assert_allclose(known(lz.LimitedFailure(0.1, life)).cause_probability(), [0.03, 0.07], rtol=1e-7)
    risks = lz.CompetingRisks(a=lz.LimitedFailure(0.2, lz.Exponential(1)), b=lz.Exponential(9))
    assert_allclose(known(risks).cause_probability(), [0.18, 0.82], rtol=1e-7)


def test_one_cause_alone_and_one_designed_out():
    curves = known(lz.CompetingRisks(a=lz.Exponential(2), b=lz.Exponential(3), c=lz.Exponential(6)))
    assert float(curves.mean_life("B")) == pytest.approx(3)
    assert float(curves.hazard(5, "c")) == pytest.approx(1 / 6)
    assert float(curves.without("a").mean_life()) == pytest.approx(2)
    assert_allclose(curves.without("a").cause_probability(), [2 / 3, 1 / 3])
    assert float(curves.without("a").without("b").survival(6)) == pytest.approx(np.exp(-1))
    mixture = lz.Mixture([0.2, 0.2, 0.6], a=lz.Exponential(2), b=lz.Exponential(4), c=lz.Exponential(8))
    assert float(known(mixture).without("a").mean_life()) == pytest.approx(7)
    assert_allclose(known(lz.LimitedFailure(0.1, mixture)).without("a").cause_probability(), [0.025, 0.075])


def test_curves_keep_each_draw_with_its_own_parameters():
    shape, scale = draws(0.5, 2, 7), draws(10, 20, 30)
    curves = known(lz.CompetingRisks(a=lz.Weibull(shape, scale), b=lz.Weibull(shape, 2 * scale)))
    incidence = curves.cumulative_incidence([30, 5])
    assert incidence.dims == ("chain", "draw", "time", "cause")
    expected = -np.expm1(-((5 / scale) ** shape) * (1 + 2.0**-shape)) / (1 + 2.0**-shape)
    assert_allclose(incidence.sel(time=5, cause="a"), expected, rtol=1e-8)
    assert_allclose(curves.quantile(0.1, "b"), 2 * scale * (-np.log(0.9)) ** (1 / shape))


def test_a_fit_with_fixed_parameters_gives_their_curves():
    with pytest.warns(lz.LifezooWarning, match="may not suit"):
        fit = lz.fit(lz.models.weibull(lz.dataset("guinea_pigs"), shape=2.5, scale=1000), seed=1)
    assert_allclose(fit.mean_life(), 1000 * math.gamma(1.4))


@pytest.mark.parametrize(
    "ask",
    [
        lambda curves: curves.survival(-1),
        lambda curves: curves.survival(np.nan),
        lambda curves: curves.hazard("soon"),
        lambda curves: curves.hazard([]),
        lambda curves: curves.quantile(10),
        lambda curves: curves.mean_life("rust"),
        lambda curves: curves.without("accident").without("infancy"),
        lambda _: known(lz.Exponential(1)).cause_probability(),
    ],
)
def test_bad_requests_are_refused(ask):
    with pytest.raises(lz.UsageError):
        ask(known(RISKS))


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(0.2, 40), st.floats(0.03, 3), st.floats(-8, 8), st.floats(1e-6, 0.999))
@pytest.mark.slow
def test_laws_that_hold_for_any_risks(shape, sigma, log_scale, p):
    scale = math.exp(log_scale)
    curves = known(lz.CompetingRisks(a=lz.Exponential(scale), b=lz.Weibull(shape, 1), c=lz.LogNormal(1, sigma)))
    age = float(curves.quantile(p))
    assert float(curves.survival(age)) == pytest.approx(1 - p, rel=1e-9)
    assert float(curves.cumulative_incidence(age).sum()) == pytest.approx(p, rel=1e-9)
    # A constant hazard claims units in proportion to the time that they run.
    assert float(curves.cause_probability("a")) == pytest.approx(float(curves.mean_life()) / scale, rel=1e-6)
