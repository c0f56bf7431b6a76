"""Forecasts and LOO that work from a sample of the rows agree with those of every row."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from fitting_helpers import quiet_fit
from hypothesis import given, settings, strategies as st
from scipy import stats

import lifezoo as lz
from lifezoo.inference.results import cross_validation, forecasts
from lifezoo.inference.results.decisions import Decisions
from lifezoo.inference.results.values import Values
from lifezoo.inference.results.weighted_sample import weighted_sample

pytestmark = pytest.mark.slow


@settings(deadline=None, derandomize=True)
@given(st.lists(st.floats(-20, 20), min_size=12, max_size=80), st.integers(1, 10))
def test_a_weighted_sample_has_the_total_size_and_keeps_the_large_rows(log_size, wanted):
    size = np.exp(log_size)
    chosen, weight = weighted_sample(size, wanted)
    assert len(chosen) == wanted and weight @ size[chosen] == pytest.approx(size.sum())
    assert set(np.flatnonzero(size > 1.001 * size.sum() / wanted)) <= set(chosen[weight == 1])


def test_a_million_units_in_one_row_do_not_upset_the_ranking():
    t = np.random.default_rng(2).weibull(1.5, 10**6) * 30000
    data = lz.LifeData.type_i(t[t < 1000], n=10**6, end=1000)
    fits = {name: quiet_fit(lz.models.ZOO[name](data)) for name in ("lognormal", "weibull")}
    for each in fits, {name: replace(fit, source=None) for name, fit in fits.items()}:
        table = lz.compare(each)
        assert table.elpd["weibull"] == pytest.approx(-78347.7, abs=0.3)
        assert table.elpd_diff["lognormal"] == pytest.approx(-29, abs=1)


def test_loo_from_a_sample_is_that_of_every_row(monkeypatch):
    rng = np.random.default_rng(3)
    x, count = rng.lognormal(size=5200), np.r_[40_000, 900, np.ones(5198)]
    lives = np.r_[9e9, 9e9, (50 * np.exp(-0.2 * x) * rng.weibull(1.3, 5200))[2:]]
    ends = np.r_[0.5, 1, rng.uniform(5, 90, 5198)]
    data = lz.LifeData.right_censored(np.minimum(lives, ends), lives < ends, count=count, columns={"x": x})
    fit = quiet_fit(lz.models.weibull(data, scale="~ x"), draws=400)
    sampled = lz.compare({"fit": fit}).iloc[0]
    monkeypatch.setattr(cross_validation, "ROWS_IN_FULL", 6000)
    full = lz.compare({"fit": fit}).iloc[0]
    assert (sampled.elpd, sampled.se, sampled.p) == pytest.approx((full.elpd, full.se, full.p), abs=0.15)


def posterior(centre, spread, seed):
    return xr.DataArray(
        centre * np.exp(spread * np.random.default_rng(seed).normal(size=(1, 300))), dims=("chain", "draw")
    )


@pytest.mark.parametrize("rows", [forecasts.ROWS_IN_FULL - 5, 3 * forecasts.ROWS_IN_FULL])
def test_a_large_row_keeps_its_own_age_among_many_small_ones(rows):
    rate, scale = posterior(1e-4, 0.1, 1), posterior(1000, 0.05, 2)
    life = lz.CompetingRisks(accident=lz.Exponential(1 / rate), wear=lz.Weibull(3, scale))
    ages, count = np.r_[30, np.random.default_rng(1).uniform(0, 900, rows)], np.r_[50_000, np.ones(rows)]
    fleet, known = lz.LifeData.right_censored(ages, False, count=count), Decisions(Values.of(life), seed=1)
    found = {k: known.forecast([40, 120], fleet, cause=k, shipments=[20_000]) for k in (None, "accident", "wear")}
    assert (found["accident"] + found["wear"]).values.tolist() == found[None].values.tolist()

    ages, count = np.r_[ages, 0], np.r_[count, 20_000]
    rate, scale = rate.values.reshape(-1, 1), scale.values.reshape(-1, 1)
    for horizon in (40, 120):
        wear = 0
        for u, du in zip(*np.polynomial.legendre.leggauss(5), strict=True):
            t = ages + horizon * (u + 1) / 2
            spared = np.exp(-rate * (t - ages) - (t**3 - ages**3) / scale**3)
            wear += du * horizon / 2 * (3 * t**2 / scale**3 * spared) @ count
        draws = found["wear"].sel(horizon=horizon).values.ravel()
        assert abs(draws.mean() - wear.mean()) < 4 * np.sqrt(wear.mean() / 300)
        assert np.std(draws - wear) == pytest.approx(np.sqrt(wear.mean()), rel=0.2)


def test_a_large_fleet_that_is_mostly_below_its_threshold():
    threshold, ages = posterior(800, 0.2, 1), np.random.default_rng(1).uniform(0, 700, 9000)
    known = Decisions(Values.of(lz.Threshold(threshold, lz.Weibull(2, 300))), seed=1)
    draws = known.forecast([1, 100], lz.LifeData.right_censored(ages, False)).values[0]
    law = stats.weibull_min(2, threshold.values.reshape(-1, 1), 300)
    expected = (1 - law.sf(ages + 100) / law.sf(ages)).sum(axis=1)
    assert np.all(np.abs(draws[:, 1] - expected) < 5 * np.sqrt(expected + 1))
    assert draws[:, 1].mean() == pytest.approx(expected.mean(), rel=0.03)
