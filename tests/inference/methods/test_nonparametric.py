from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lifezoo as lz
from lifezoo import LifeData
from lifezoo.data.errors import UsageError

INF = np.inf


def inspected(rng, n, gap):
    """Weibull lives, each inspected on a schedule of its own."""
    lives, offset = rng.weibull(1.5, n), rng.uniform(0, gap, n)
    lower = np.floor((lives - offset) / gap) * gap + offset
    return lives, np.maximum(lower, 0), lower + gap


def test_kaplan_meier_matches_a_hand_worked_example_with_ties():
    steps = lz.kaplan_meier(LifeData.right_censored([1, 2, 2, 3, 4], [1, 1, 0, 1, 0]))
    assert_allclose(steps.to_frame(), [[1, 1, 0.8], [2, 2, 0.6], [3, 3, 0.3]])
    assert_allclose(steps.survival([0, 1, 1.5, 9, np.nan]), [1, 0.8, 0.8, 0.3, np.nan])
    assert steps.survival(2) == pytest.approx(0.6)


def test_counts_match_scipy_on_the_expanded_rows():
    rng = np.random.default_rng(0)
    time, failed, count = rng.integers(1, 30, 80), rng.random(80) < 0.6, rng.integers(0, 5, 80)
    expanded = stats.CensoredData.right_censored(time.repeat(count), ~failed.repeat(count))
    steps = lz.kaplan_meier(LifeData.right_censored(time, failed, count=count))
    assert_allclose(steps.survival(np.arange(32)), stats.ecdf(expanded).sf.evaluate(np.arange(32)))


def test_huge_counts_are_not_expanded():
    data = LifeData.right_censored([1, 2, 3, 4], [1, 0, 1, 0], count=[10**14, 3 * 10**14 - 2, 1, 1])
    assert_allclose(lz.kaplan_meier(data).probability, [0.75, 0.375])


def test_a_million_rows():
    n = 10**6
    data = LifeData.right_censored(np.arange(1, n + 1), count=2)
    assert_allclose(lz.kaplan_meier(data).probability, 1 - np.arange(1, n + 1) / n, atol=1e-10)


def test_late_entry_matches_risk_sets_counted_one_by_one():
    rng = np.random.default_rng(1)
    entry = rng.integers(0, 8, 200)
    time, failed = entry + rng.integers(1, 9, 200), rng.random(200) < 0.7
    ages = np.unique(time[failed])
    factors = [1 - np.sum(failed & (time == t)) / np.sum((entry < t) & (t <= time)) for t in ages]
    steps = lz.kaplan_meier(LifeData.right_censored(time, failed, entry=entry))
    assert_allclose(steps.probability, np.cumprod(factors))


def test_a_failure_at_entry_is_at_risk_for_that_instant():
    steps = lz.kaplan_meier(LifeData.right_censored([1, 2, 3], [1, 1, 0], entry=[0, 2, 0]))
    assert_allclose(steps.probability, [1 / 2, 1 / 4])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (LifeData([1, 5], [1, 5], entry=[0, 2]), "empties at age 1"),
        (LifeData([1, 5], [1, 5], entry=[0, 1]), "empties at age 1"),
        (LifeData([1, 5], [INF, 5], entry=[0, 2]), "empty from age 1 to 2"),
        (LifeData([1, 5], [9, 6], entry=[0, 2]), "empties at age 2"),
    ],
)
def test_an_empty_risk_set_warns(data, message):
    with pytest.warns(lz.LifezooWarning, match=message):
        lz.turnbull(data)


@pytest.mark.parametrize("data", [LifeData([2, 3], [INF, INF]), LifeData([0], [INF])])
def test_no_failures_leave_survival_at_one(data):
    steps = lz.kaplan_meier(data)
    assert (len(steps.to_frame()), steps.survival(2.5)) == (0, 1)


@pytest.mark.parametrize("lower", [0, 1])
def test_kaplan_meier_sends_inexact_rows_to_turnbull(lower):
    with pytest.raises(lz.DataError, match="turnbull"):
        lz.kaplan_meier(LifeData([lower, 3], [2, 3]))


def test_turnbull_matches_gentleman_and_geyers_example():
    # Turnbull's iteration has a false resting point here, at masses (1/2, 0, 1/2).
    steps = lz.turnbull(LifeData([0, 1, 1, 0, 0, 2], [1, 3, 3, 2, 2, 3]))
    assert_allclose(steps.to_frame(), [[0, 1, 2 / 3], [1, 2, 1 / 3], [2, 3, 0]], atol=1e-8)


def test_turnbull_on_one_schedule_is_the_life_table():
    steps = lz.turnbull(LifeData.grouped([0, 1, 2, 3], [2, 0, 3], running=5))
    assert_allclose(steps.to_frame(), [[0, 1, 0.8], [2, 3, 0.5]])


def test_turnbull_on_single_inspections_is_isotonic_regression():
    rng = np.random.default_rng(2)
    ages = np.sort(rng.uniform(0, 2, 3000))
    failed, count = rng.weibull(1.5, 3000) < ages, rng.integers(1, 100, 3000)
    steps = lz.turnbull(LifeData(np.where(failed, 0, ages), np.where(failed, ages, INF), count=count))
    assert_allclose(1 - steps.survival(ages), optimize.isotonic_regression(failed, weights=count).x, atol=1e-7)


@pytest.mark.parametrize(("gap", "exact"), [(0.02, 0), (0.5, 0), (0.5, 0.3)])
def test_no_added_mass_improves_turnbull_on_thousands_of_intervals(gap, exact):
    rng = np.random.default_rng(3)
    lives, lower, upper = inspected(rng, 3000, gap)
    seen = rng.random(3000) < exact
    lower, upper = np.where(seen, np.nextafter(lives, 0), lower), np.where(seen, lives, upper)
    steps = lz.turnbull(LifeData(np.where(seen, lives, lower), upper))
    inverse = 1 / (steps.survival(lower) - steps.survival(upper))
    # The Kuhn-Tucker condition: the slope towards a point mass anywhere is at most n.
    assert max(inverse[(lower < t) & (t <= upper)].sum() for t in upper) / 3000 == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_turnbull_with_late_entry_matches_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(0, 8, 60)
    upper = np.where(rng.random(60) < 0.25, INF, lower + rng.integers(1, 4, 60))
    entry, count = rng.integers(0, lower + 1), rng.integers(1, 4, 60)

    def loglik(survival):
        return count @ np.log((survival(lower) - survival(upper)) / survival(entry))

    def cost(hazards):
        levels = np.r_[1, np.exp(-np.cumsum(hazards)), 0]
        return -loglik(lambda t: levels[np.minimum(t, 11).astype(int)])

    best = optimize.minimize(cost, np.full(10, 0.2), bounds=[(1e-9, 25)] * 10, tol=1e-13)
    # Rows with lower == entry are also given as left censored, which means the same.
    data = LifeData(np.where((lower == entry) & (upper < INF), 0, lower), upper, entry=entry, count=count)
    steps = lz.turnbull(data)
    assert loglik(lambda t: np.where(t < INF, steps.survival(t), 0)) == pytest.approx(-best.fun, abs=1e-5)


def test_turnbull_says_when_it_has_not_converged(monkeypatch):
    monkeypatch.setattr("lifezoo.inference.methods.interval_hazards._MAX_ITERATIONS", 1)
    with pytest.warns(lz.LifezooWarning, match="did not converge"):
        lz.turnbull(LifeData(*inspected(np.random.default_rng(4), 200, 0.3)[1:]))


@pytest.mark.parametrize(("n", "scale"), [(1, 1), (30, 0.7), (30, 1.4), (50_000, 1)])
def test_ks_distance_matches_scipy(n, scale):
    times, law = np.random.default_rng(5).exponential(size=n), stats.expon(scale=scale)
    distance = lz.ks_distance(LifeData.right_censored(times), law.sf)
    assert distance == pytest.approx(stats.ks_1samp(times, law.cdf, method="asymp").statistic, abs=1e-10)


def test_ks_distance_of_the_bathtub_fit_is_two_sided():
    def survival(t):
        z = t / 1190.376
        return (1 + (1 - 0.29132) * z + 0.29132 * z * np.log(z)) * np.exp(-z)

    assert lz.ks_distance(lz.dataset("appliances"), survival) == pytest.approx(0.0627, abs=5e-5)


def test_ks_distance_runs_to_the_last_censored_age():
    data = LifeData.type_i([0.1], n=10, end=2)
    assert lz.ks_distance(data, stats.expon.sf) == pytest.approx(0.9 - np.exp(-2))


def test_ks_distance_skips_the_inside_of_intervals():
    data = LifeData.grouped([0, 1, 2], [4, 2], running=2)
    assert lz.ks_distance(data, lambda t: 0.5**t) == pytest.approx(0, abs=1e-12)


def test_ks_distance_conditions_on_the_earliest_entry():
    times = np.random.default_rng(6).exponential(size=40)
    distance = lz.ks_distance(LifeData.right_censored(times + 3, entry=3), stats.expon.sf)
    assert distance == pytest.approx(stats.ks_1samp(times, stats.expon.cdf).statistic)


def test_ks_distance_averages_draws():
    data, rates = lz.dataset("switches"), xr.DataArray([[0.2, 0.6]], dims=["chain", "draw"])
    fit = SimpleNamespace(survival=lambda t: np.exp(-rates * xr.DataArray(t, dims="time")))
    expected = lz.ks_distance(data, lambda t: (np.exp(-0.2 * t) + np.exp(-0.6 * t)) / 2)
    assert lz.ks_distance(data, fit) == pytest.approx(expected)
    assert lz.ks_distance(data, lz.kaplan_meier(data)) == 0


@pytest.mark.parametrize(
    "curve", [stats.expon.cdf, stats.expon(), lambda t: 0.5, lambda t: t * np.nan, lambda t: 2 / t]
)
def test_ks_distance_refuses_what_is_not_a_survival_curve(curve):
    with pytest.raises(UsageError, match="survival must"):
        lz.ks_distance(lz.dataset("switches"), curve)


def test_bare_times_are_refused():
    with pytest.raises(UsageError, match="LifeData"):
        lz.kaplan_meier([1, 2, 3])
