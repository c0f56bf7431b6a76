"""Forecasts against exact binomial answers, and replacement ages against quadrature."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from oracle import INF, known, table
from scipy import special, stats
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import lifezoo as lz
from lifezoo.inference.results.decisions import Decisions
from lifezoo.inference.results.values import Values
from lifezoo.models.families.combinators import SeparateGroups

DRAWS = 4000
HUGE = 10**12
"""With this many units, one forecast gives the probability of failing to five digits."""


def draws(values):
    return xr.DataArray(
        np.broadcast_to(values, (1, np.size(values) if np.ndim(values) else DRAWS)), dims=("chain", "draw")
    )


def running(ages, count=1, cause=None):
    return lz.LifeData.right_censored(ages, failed=False, count=count, cause=cause)


def chance(life, age, horizon, label=None, cause=None):
    return float(known(life).forecast(horizon, running([age], HUGE, label), cause=cause)) / HUGE


def assert_binomial_sum(forecast, units, chances):
    mean, variance = np.sum(units * chances), np.sum(units * chances * (1 - chances))
    assert float(forecast.mean()) == pytest.approx(mean, abs=4 * np.sqrt(variance / forecast.size))
    assert float(forecast.var()) == pytest.approx(variance, rel=4 * np.sqrt(2 / forecast.size))


def test_a_known_lifetime_gives_a_sum_of_binomials():
    ages, units = np.r_[np.linspace(1, 900, 300), 900], np.r_[np.arange(300) % 4, 50]
    forecast = known(lz.Weibull(2.5, draws(1000.0))).forecast(300, running(ages, units))
    assert forecast.dims == ("chain", "draw")
    assert_binomial_sum(forecast, units, -np.expm1((ages / 1000) ** 2.5 - ((ages + 300) / 1000) ** 2.5))


def test_a_forecast_carries_the_parameters_uncertainty():
    # A Beta chance of failing makes the count beta-binomial.
    p = stats.beta(2, 18).ppf((np.arange(DRAWS) + 0.5) / DRAWS)
    forecast = known(lz.Exponential(draws(-10 / np.log1p(-p)))).forecast(10, running([3], 100)).values
    counts = np.arange(101)
    observed = (forecast.reshape(-1, 1) <= counts).mean(axis=0)
    assert np.abs(observed - stats.betabinom(100, 2, 18).cdf(counts)).max() < 1.63 / np.sqrt(DRAWS)


def test_a_fit_forecasts_only_its_running_units():
    data = table([(5, 5, 0, 900), (0, 9, 0, 900), (10, INF, 4, 40)])
    with pytest.warns(lz.LifezooWarning, match="may not suit"):
        fit = lz.fit(lz.models.weibull(data, shape=2, scale=20), seed=1)
    assert_binomial_sum(fit.forecast(10), 40, -np.expm1(0.25 - 1))
    assert not fit.forecast(0).any()


@pytest.mark.parametrize("age", [0, 30, 200])
def test_forecasts_by_cause_match_quadrature(age):
    a, b = stats.weibull_min(0.5, scale=100), stats.weibull_min(3, scale=50)
    life = lz.CompetingRisks(a=lz.Weibull(0.5, 100), b=lz.Weibull(3, 50))
    for cause, own, other in [("a", a, b), ("b", b, a)]:
        joint = quad(lambda t, own=own, other=other: own.pdf(t) * other.sf(t), age, age + 20, epsabs=0)[0]
        assert chance(life, age, 20, cause=cause) == pytest.approx(joint / (a.sf(age) * b.sf(age)), abs=1e-5)


@pytest.mark.parametrize(("age", "horizon"), [(40, 20), (55, 0.1), (80, 20), (100, 1000), (1e3, 1), (1e7, 1)])
def test_forecasts_by_cause_for_units_that_have_outlived_their_life(age, horizon):
    def density(u):
        t, dt = (age + u) / 10, u / 10
        return t / 5 * np.exp(-dt * (t + age / 10) - dt * (t**2 + t * age / 10 + age**2 / 100))

    expected = quad(density, 0, min(horizon, 2e4 / age**2), epsabs=0)[0]
    life = lz.CompetingRisks(a=lz.Weibull(2, 10), b=lz.Weibull(3, 10))
    assert chance(life, age, horizon, cause="a") == pytest.approx(expected, abs=5 * np.sqrt(expected / HUGE))


def test_the_causes_add_up_to_the_total():
    fleet = running([1, 30, 60], 20)
    decisions = known(lz.CompetingRisks(a=lz.Weibull(0.5, draws(np.linspace(50, 200, 50))), b=lz.Weibull(3, 50)))
    by_cause = [decisions.forecast(20, fleet, cause=cause).values for cause in "ab"]
    assert np.array_equal(sum(by_cause), decisions.forecast(20, fleet))
    assert not np.array_equal(decisions.forecast(20, fleet, seed=2), decisions.forecast(20, fleet))


@pytest.mark.parametrize("fraction", [1, 0.4])
def test_survival_so_far_tells_of_a_units_component(fraction):
    life = lz.LimitedFailure(fraction, lz.Mixture(0.3, weak=lz.Exponential(5), strong=lz.Exponential(50)))
    weights, scales = np.array([0.3, 0.7]), np.array([5, 50])
    alive = weights * (1 - fraction + fraction * np.exp(-10 / scales))
    failing = weights * fraction * (np.exp(-10 / scales) - np.exp(-14 / scales))
    assert chance(life, 10, 4) == pytest.approx(failing.sum() / alive.sum(), abs=1e-5)
    assert chance(life, 10, 4, cause="weak") == pytest.approx(failing[0] / alive.sum(), abs=1e-5)
    assert chance(life, 10, 4, label="weak") == pytest.approx(failing[0] / alive[0], abs=1e-5)
    assert chance(life, 10, 4, label="weak", cause="strong") == 0


def test_separate_groups_face_their_own_cause_alone():
    life = SeparateGroups(a=lz.Exponential(5), b=lz.Exponential(50))
    assert chance(life, 10, 4, label="b") == pytest.approx(-np.expm1(-4 / 50), abs=1e-5)


def test_units_far_past_their_life_all_fail():
    assert chance(lz.Weibull(200, 1), 5, 1) == chance(lz.Weibull(200, 1), 100, 1) == 1


def test_each_row_is_forecast_under_its_own_parameters():
    data = table([(3, INF, 0, HUGE), (1, 1, 0, HUGE), (7, INF, 0, 2 * HUGE)])
    scale = np.array([[[5.0, 1, 40], [10, 1, 80]]])
    values = Values.of(lz.Exponential(xr.DataArray(scale, dims=("chain", "draw", "row"))))
    assert_allclose(Decisions(values, 1, data).forecast(2) / HUGE, -np.expm1(-2 / scale) @ [1, 0, 2], atol=1e-5)


@pytest.mark.parametrize("horizon", [-1, INF, np.nan, "soon", [2, 1], [], 1j])
def test_a_bad_horizon_is_refused(horizon):
    with pytest.raises(lz.UsageError, match="horizon"):
        known(lz.Exponential(1)).forecast(horizon, running([1]))


def weibull_uptime(age, shape, scale):
    return scale * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, (age / scale) ** shape)


def weibull_cost(age, shape, scale, failure_cost):
    return (1 - (failure_cost - 1) * np.expm1(-((age / scale) ** shape))) / weibull_uptime(age, shape, scale)


def assert_cheapest(best, cost, low, high):
    ages = np.geomspace(low, high, 2000)
    k = np.argmin([cost(age) for age in ages])
    exact = minimize_scalar(cost, bounds=ages[[k - 1, k + 1]], options={"xatol": 1e-9 * ages[k]})
    assert best.age == pytest.approx(exact.x, rel=1e-5)
    assert best.cost_rate == pytest.approx(exact.fun, rel=1e-7)


def test_the_textbook_replacement_age():
    assert known(lz.Weibull(2.5, 1000)).replacement_age(1, 5).age == pytest.approx(493.05, abs=0.005)


@pytest.mark.parametrize(
    ("shape", "scale", "failure_cost"), [(1.3, 1e9, 20), (2.5, 1e-6, 1e6), (10, 1000, 1.2), (60, 1000, 5)]
)
def test_replacement_of_known_weibulls(shape, scale, failure_cost):
    best = known(lz.Weibull(shape, scale)).replacement_age(1, failure_cost)
    assert_cheapest(best, lambda age: weibull_cost(age, shape, scale, failure_cost), scale / 1e4, scale * 3)
    assert best.run_to_failure_rate == pytest.approx(failure_cost / (scale * special.gamma(1 + 1 / shape)))


def test_replacement_minimises_the_posterior_expected_cost():
    shape, scale = np.random.default_rng(1).lognormal([[1.2], [7]], 0.5, (2, 300))
    best = known(lz.Weibull(draws(shape), draws(scale))).replacement_age(1, 5)
    assert_cheapest(best, lambda age: weibull_cost(age, shape, scale, 5).mean(), 50, 5000)
    assert_allclose(best.cost_rate_draws[0], weibull_cost(best.age, shape, scale, 5), rtol=1e-6)


@pytest.mark.parametrize(("weak", "late", "failure_cost"), [(0.05, 1e4, 5), (0.5, 1e3, 5), (0.5, 5, 1000)])
def test_replacement_finds_the_lower_of_two_minima(weak, late, failure_cost):
    def cost(age):
        weights, scales = np.array([weak, 1 - weak]), np.array([1, late])
        failing = -weights @ np.expm1(-((age / scales) ** 8))
        return (1 + (failure_cost - 1) * failing) / (weights @ weibull_uptime(age, 8, scales))

    life = lz.Mixture(weak, early=lz.Weibull(8, 1), late=lz.Weibull(8, late))
    assert_cheapest(known(life).replacement_age(1, failure_cost), cost, 0.01, 3 * late)


@pytest.mark.parametrize(
    ("life", "failure_cost", "rate"),
    [
        (lz.Exponential(10), 50, 5),
        (lz.Weibull(0.5, 10), 50, 2.5),
        (lz.Gamma(100, 1), 1, 0.01),
        (lz.Gamma(100, 1), 0.5, 0.005),
        (lz.LogLogistic(0.9, 10), 50, 0),
        (lz.LimitedFailure(0.5, lz.Weibull(4, 10)), 50, 0),
        (lz.LimitedFailure(0, lz.Weibull(4, 10)), 50, 0),
    ],
    ids=str,
)
def test_never_replace_when_it_does_not_pay(life, failure_cost, rate):
    best = known(life).replacement_age(1, failure_cost)
    assert (best.age, best.saving) == ("never", 0)
    assert best.cost_rate == pytest.approx(rate)


@pytest.mark.parametrize("costs", [(0, 5), (1, INF), (np.nan, 5), ("1", 5)])
def test_bad_costs_are_refused(costs):
    with pytest.raises(lz.UsageError, match="costs"):
        known(lz.Weibull(2, 1)).replacement_age(*costs)
