"""Cox-Snell residuals and the PIT, against SciPy's distribution functions."""

import numpy as np
import pytest
from plotting_helpers import fixed, line
from scipy import stats

import lifezoo as lz
from lifezoo.inference.results.residuals import cox_snell, pit_values
from lifezoo.reports.residual_plots import simultaneous_band

LAW = stats.weibull_min(2, scale=10)


def residuals_of(fit):
    return cox_snell(fit, fit.lifetimes["life"], np.arange(len(fit.data)))


def transforms(fit, seed=1):
    return pit_values(fit, fit.lifetimes["life"], 10_000, np.random.default_rng(seed))


def test_every_kind_of_row_keeps_its_kind():
    lower, upper, entry = [5, 5, 0, 4, 8, 0, 6], [5, np.inf, 3, 6, 8, 7, 6], [0, 0, 0, 0, 5, 5, 2]
    data = lz.LifeData(lower, upper, entry=entry, count=[1, 9, 2, 3, 1, 1, 1], truncated_at=[np.inf] * 6 + [9])
    found = residuals_of(fixed(lz.Weibull(2, 10), data))
    truncated = -np.log((LAW.cdf(9) - LAW.cdf(6)) / (LAW.cdf(9) - LAW.cdf(2)))
    np.testing.assert_allclose(found.lower, [0.25, 0.25, 0, 0.16, 0.39, 0, truncated], atol=1e-12)
    np.testing.assert_allclose(found.upper, [0.25, np.inf, 0.09, 0.36, 0.39, 0.24, truncated])
    assert list(found.count) == list(data.count) and not found.entry.any()


def test_a_unit_of_a_separate_group_has_its_own_lifetime():
    data = lz.LifeData.right_censored([1, 2, 3], [1, 0, 1], cause=list("aab"))
    fit = lz.fit(lz.models.grouped_weibull_risks(data, rate=[1, 0.2], shape=1, design="separate"), seed=1, draws=20)
    np.testing.assert_allclose(residuals_of(fit).lower, [1, 2, 0.6])


def test_residuals_of_a_regression(accelerated):
    data, draws = accelerated.data, accelerated.idata.posterior
    design = np.c_[np.ones(90), 11604.518 / (data["celsius"] + 273.15), np.log(data["volts"])]
    scale = np.exp(draws["scale_coef"].values.reshape(-1, 3) @ design.T)
    expected = np.median((data.lower / scale) ** draws["shape"].values.reshape(-1, 1), axis=0)
    np.testing.assert_allclose(residuals_of(accelerated).lower, expected, rtol=0.15)


def test_the_plot_is_nelson_and_aalens_sum(ax):
    data = lz.LifeData.right_censored([10, 20, 30, 40], [1, 0, 1, 0], count=[1, 1, 2, 4])
    lz.plots.residuals(fixed(lz.Exponential(50), data), ax=ax)
    np.testing.assert_allclose(line(ax, "failures"), [[0.2, 0.6], [1 / 8, 1 / 8 + 2 / 6]])


def watched(kind):
    rng = np.random.default_rng(3)
    life, limit = LAW.rvs(4000, random_state=rng), rng.uniform(2, 16, 4000)
    if kind == "censored":
        return lz.LifeData.right_censored(np.minimum(life, limit), life < limit)
    if kind == "late":
        return lz.LifeData.right_censored(life[life > limit], entry=limit[life > limit])
    if kind == "truncated":
        return lz.LifeData.right_censored(life[life < limit], truncated_at=limit[life < limit])
    edges = [0, 4, 8, 12]
    return lz.LifeData.grouped(edges, np.histogram(life, edges)[0], running=np.sum(life > 12))


@pytest.mark.parametrize("kind", ["censored", "late", "truncated", "grouped"])
def test_the_pit_is_uniform_only_under_the_right_model(kind):
    data = watched(kind)
    right, wrong = (transforms(fixed(life, data)) for life in (lz.Weibull(2, 10), lz.Weibull(1.2, 10)))
    assert len(right) == data.units
    assert stats.kstest(right, "uniform").pvalue > 0.01 and stats.kstest(wrong, "uniform").pvalue < 1e-6


def test_units_that_never_fail_fill_the_top_of_the_pit():
    data = lz.LifeData([0, 50], [50, np.inf], count=[1500, 3500])
    fit = fixed(lz.LimitedFailure(0.3, lz.Exponential(1)), data)
    assert stats.kstest(transforms(fit), "uniform").pvalue > 0.01


def test_the_band_holds_whole_curves_as_often_as_it_says():
    rng = np.random.default_rng(1)
    lower, upper = simultaneous_band(200, 0.9, rng)
    below = (rng.random((4000, 200, 1)) <= np.linspace(0, 1, 101)).sum(axis=1)
    assert np.mean(((lower <= below) & (below <= upper)).all(axis=1)) == pytest.approx(0.9, abs=0.025)


def test_the_pit_plot_is_the_excess_over_uniform_and_is_seeded(many_lots, ax):
    times = LAW.ppf([0.105, 0.205, 0.305, 0.905])
    x, y = line(lz.plots.pit(fixed(lz.Weibull(2, 10), lz.LifeData(times, times)), ax=ax), "4 units")
    np.testing.assert_allclose(np.interp([0.1, 0.5, 0.95], x, y), [-0.1, 0.25, 0.05], atol=1e-12)
    np.testing.assert_array_equal(transforms(many_lots), transforms(many_lots))
    assert stats.kstest(transforms(many_lots), "uniform").pvalue > 0.05
