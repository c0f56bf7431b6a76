"""Forecasts over several periods and test plans, against closed forms."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit
from oracle import known
from scipy import integrate, stats

import lifezoo as lz

HUGE = 10**12
POSTERIOR = stats.invgamma(4, scale=15100)


def running(ages, **more):
    return lz.LifeData.right_censored(ages, False, **more)


@pytest.fixture(scope="module")
def fit():
    data = lz.LifeData.right_censored([1500, 2600, 3000], [1, 1, 0], count=[1, 1, 3])
    return quiet_fit(lz.models.exponential(data, scale=pm.InverseGamma.dist(2, 2000)))


def test_the_fewest_units_and_the_chance_of_passing(fit):
    plan = fit.plan_test(age=100, reliability=0.97, duration=2000)
    assert plan.units == 4
    assert plan.probability == pytest.approx(stats.invgamma(4, scale=23100).sf(-100 / np.log(0.97)), abs=0.015)
    assert plan.pass_probability == pytest.approx((15100 / 23100) ** 4, abs=0.015)


def test_a_plan_that_allows_a_failure(fit):
    plan = fit.plan_test(100, 0.97, confidence=0.87, duration=2000, failures=1)

    def mass(units, lower, outcome=stats.binom.pmf):
        chance = lambda scale: outcome(1, units, -np.expm1(-2000 / scale)) * POSTERIOR.pdf(scale)  # noqa: E731
        return integrate.quad(chance, lower, 1e6, points=[5000, 20000])[0]

    assert plan.units == next(n for n in range(2, 30) if mass(n, -100 / np.log(0.97)) / mass(n, 1) >= 0.87)
    assert plan.pass_probability == pytest.approx(mass(plan.units, 1, stats.binom.cdf), abs=0.02)


def test_no_test_is_needed_or_the_draws_cannot_answer(fit):
    assert fit.plan_test(100, 0.9).units == 0 and "No test is needed" in str(fit.plan_test(100, 0.9))
    with pytest.raises(lz.FitError, match="draws cannot answer"):
        fit.plan_test(100, 0.998)


@pytest.mark.parametrize(
    "wrong", [{"age": 0}, {"reliability": 97}, {"confidence": 1}, {"duration": -1}, {"failures": 0.5}]
)
def test_a_bad_plan_is_named(fit, wrong):
    with pytest.raises(lz.UsageError, match=next(iter(wrong))):
        fit.plan_test(**{"age": 100, "reliability": 0.97} | wrong)


def test_periods_are_drawn_jointly(fit):
    totals, periods = (fit.forecast([1000, 3000, 9e9], cumulative=flag) for flag in (True, False))
    assert totals.equals(periods.cumsum("horizon").assign_coords(horizon=totals["horizon"]))
    assert (totals.isel(horizon=-1) == 3).all()
    assert totals.mean(["chain", "draw"]).values[:2] == pytest.approx(
        3 * (1 - (15100 / np.array([16100, 18100])) ** 4), abs=0.06
    )


@pytest.mark.parametrize("shipments", [[HUGE, 0, 2 * HUGE], {0: HUGE, 2: 2 * HUGE}])
def test_shipments_enter_service_one_period_apart(shipments):
    law, horizons = stats.weibull_min(1.5, scale=9), np.array([1, 2, 3, 5.5])
    found = known(lz.Weibull(1.5, 9)).forecast(horizons, running([4], count=HUGE), shipments=shipments) / HUGE
    expected = 1 - law.sf(4 + horizons) / law.sf(4) + law.cdf(horizons) + 2 * law.cdf(horizons - 2)
    assert found.values == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "life",
    [
        lz.CompetingRisks(a=lz.Exponential(9), b=lz.Weibull(3, 5)),
        lz.Mixture(0.3, a=lz.Exponential(9), b=lz.Weibull(3, 5)),
    ],
)
def test_shipments_alone_by_cause(life):
    found = [known(life).forecast([1, 4], shipments={2: HUGE}, cause=cause).values / HUGE for cause in "ab"]
    assert np.transpose(found) == pytest.approx(np.array([[0, 0], known(life).cumulative_incidence(2)]), abs=1e-5)


@pytest.mark.parametrize("shipments", [[-1], [1.5], {-1: 3}, 5, ["many"]])
def test_bad_shipments_are_refused(fit, shipments):
    with pytest.raises(lz.UsageError, match="shipments must"):
        fit.forecast(1, shipments=shipments)
