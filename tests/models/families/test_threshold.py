"""A threshold's causes within intervals, and its curves, against the same life without it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import INF, known, log_likelihoods, table
from scipy import special, stats

import lifezoo as lz
from lifezoo.models.arrays import numerics

pytestmark = pytest.mark.slow

RISKS = lz.CompetingRisks(a=lz.Weibull(0.6, 9), b=lz.LogNormal(1.5, 0.5))
MIXTURE = lz.Mixture(0.3, a=lz.Weibull(0.6, 9), b=lz.LogNormal(1.5, 0.5))


@pytest.mark.parametrize("life", [RISKS, lz.LimitedFailure(0.4, RISKS), MIXTURE], ids=str)
def test_rows_are_those_of_the_life_at_shifted_ages(life):
    spans = np.array([(13, 13, 0), (13, INF, 11), (0, 13, 0), (4, 13, 0), (12, 16, 0), (4, 13, 2), (12, 16, 11)])

    def rows(ages):
        return table([(*span, 1, cause) for span in ages for cause in (None, "a", "b")])

    expected = log_likelihoods(life, rows((spans - 10).clip(0)))
    assert_allclose(log_likelihoods(lz.Threshold(10, life), rows(spans)), expected, rtol=1e-10)


@pytest.mark.parametrize("life", [RISKS, MIXTURE], ids=str)
def test_curves_are_those_of_the_life_at_shifted_ages(life):
    late, plain, ages = known(lz.Threshold(10, life)), known(life), np.array([0.01, 3, 40])
    assert_allclose(late.survival([0, 10]), 1)
    assert_allclose(late.hazard([0, 5]), 0)
    assert_allclose(late.hazard(10 + ages), plain.hazard(ages), rtol=1e-9)
    assert_allclose(late.quantile([1e-3, 0.5]), 10 + plain.quantile([1e-3, 0.5]), rtol=1e-10)
    assert_allclose(late.mean_life(), 10 + plain.mean_life(), rtol=1e-7)
    assert_allclose(late.cumulative_incidence(10 + ages), plain.cumulative_incidence(ages), rtol=1e-6, atol=1e-9)
    assert_allclose(late.without("b").mean_life(), 10 + 9 * special.gamma(1 + 1 / 0.6), rtol=1e-7)


@pytest.mark.parametrize("entry", [0, 4, 12])
def test_random_lifetimes_respect_the_entry_and_the_limit(entry):
    life = lz.Threshold(10, lz.Weibull(0.6, 9))
    life = life.with_values(np.full((1, 1), float(value)) for value in life.values())
    lives = numerics.sample(life, np.random.default_rng(1), np.full((1, 500), entry), limit=np.full((1, 500), 30))[0]
    cdf = stats.weibull_min(0.6, 10, 9).cdf
    assert stats.kstest((cdf(lives) - cdf(entry)) / (cdf(30) - cdf(entry)), "uniform").pvalue > 0.01


def test_a_negative_threshold_is_refused():
    with pytest.raises(lz.UsageError, match="threshold must be a number from 0 up"):
        lz.Threshold(-1, RISKS)
