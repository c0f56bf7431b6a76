"""Random lifetimes, and PyMC's own sampling functions on our models."""

import numpy as np
import oracle
import pymc as pm
import pytest
from fitting_helpers import quiet_fit
from oracle import INF, PLAIN, table
from scipy import integrate, stats

import lifezoo as lz
from lifezoo.models.families.combinators import SeparateGroups

DRAWS = 2000
FAILURES = lz.LifeData.right_censored([120, 340, 95, 410, 230, 600, 600], failed=[1, 1, 1, 1, 1, 0, 0], count=6)


def lifetimes(life, data):
    with pm.Model():
        return pm.draw(lz.observe("life", life, data), mode=PLAIN, random_seed=1)


def assert_follows(x, sf, entry=0):
    """Kolmogorov and Smirnov's test at the 0.1% level, which also allows for units that never fail."""
    t = np.sort(x)[20::40]
    t = t[np.isfinite(t)]
    expected = [float(sf(age) / (sf(entry) if entry else 1)) for age in t]
    assert x.min() > entry
    assert np.abs((x[:, None] > t).mean(axis=0) - expected).max() < 1.95 / np.sqrt(len(x))


WEIBULL, LOGNORMAL = oracle.weibull(0.7, 9), oracle.lognormal(1.5, 0.5)
PARTS = {"a": lz.Weibull(0.7, 9), "b": lz.LogNormal(1.5, 0.5)}
POINTS = dict.fromkeys(oracle.LAWS, (2.6, 1.3)) | {
    "Exponential": (7.3,),
    "Bathtub": (7.3, 0.3),
    "GeneralizedGamma": (1.2, 0.6, -0.4),
}


@pytest.mark.parametrize(
    ("life", "law"),
    [
        *((getattr(lz, name)(*point), oracle.LAWS[name](*point)) for name, point in POINTS.items()),
        (lz.CompetingRisks(**PARTS), oracle.series(WEIBULL, LOGNORMAL)),
        (lz.Mixture(0.3, **PARTS), oracle.mixed([0.3, 0.7], WEIBULL, LOGNORMAL)),
        (lz.LimitedFailure(0.6, PARTS["a"]), oracle.limited(0.6, WEIBULL)),
    ],
    ids=lambda value: str(value) if isinstance(value, lz.Family) else "",
)
def test_lifetimes_follow_their_law_from_new_and_from_late_entry(life, law):
    x = lifetimes(life, table([(9, INF, 0)] * DRAWS + [(9, INF, 8)] * DRAWS))
    assert_follows(x[:DRAWS], law.sf)
    assert_follows(x[DRAWS:], law.sf, entry=8)


def test_sound_units_never_fail():
    x = lifetimes(lz.LimitedFailure(0.2, PARTS["a"]), table([(9, INF)] * DRAWS))
    assert np.isposinf(x).mean() == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / DRAWS))


def test_each_row_has_its_own_group_and_parameters():
    data = table([(9, INF, 0, 1, "b")] * DRAWS + [(9, INF, 0, 1, "a")] * DRAWS)
    x = lifetimes(SeparateGroups(**PARTS), data)
    assert_follows(x[:DRAWS], LOGNORMAL.sf)
    assert_follows(x[DRAWS:], WEIBULL.sf)
    scale = np.geomspace(1e-3, 1e9, len(data))
    assert_follows(9 * lifetimes(lz.Weibull(0.7, scale), data) / scale, WEIBULL.sf)


def test_the_prior_predictive_of_a_gamma_rate_is_lomax():
    model = lz.models.exponential(FAILURES, scale=pm.InverseGamma.dist(3, 500))
    prior = pm.sample_prior_predictive(600, model=model, random_seed=1, compile_kwargs={"mode": PLAIN})
    x = prior["prior_predictive"]["life"].values[0]
    assert x.shape == (600, len(FAILURES))
    assert_follows(x[:, 0], stats.lomax(3, scale=500).sf)
    assert_follows((x / prior["prior"]["scale"].values.T).ravel(), stats.expon.sf)


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_the_posterior_predictive_uses_the_posterior_under_default_priors():
    model = lz.models.exponential(FAILURES)
    fit = quiet_fit(model)
    thinned = fit.idata.isel(draw=slice(None, None, 8), missing_dims="ignore")
    x = pm.sample_posterior_predictive(thinned, model=model, random_seed=1, progressbar=False)
    ratios = x["posterior_predictive"]["life"] / thinned["posterior"]["scale"]
    assert_follows(ratios.values.ravel(), stats.expon.sf)


@pytest.mark.slow
def test_plain_pymc_sampling_matches_quadrature():
    data = table([(120, 120, 0, 4), (0, 100, 0, 3), (200, 400, 50, 5), (600, INF, 0, 4)])

    def posterior(s):
        likelihood = s**-4 * np.exp(-(480 + 2400 - 250) / s) * (1 - np.exp(-100 / s)) ** 3
        return stats.invgamma(3, scale=500).pdf(s) * likelihood * (np.exp(-200 / s) - np.exp(-400 / s)) ** 5

    scale = np.linspace(20, 5000, 5000)
    total, first, second = (integrate.simpson(posterior(scale) * scale**k, x=scale) for k in range(3))
    mean, sd = first / total, np.sqrt(second / total - (first / total) ** 2)
    with lz.models.exponential(data, scale=pm.InverseGamma.dist(3, 500)):
        draws = pm.sample(1500, tune=400, chains=2, cores=1, random_seed=1, progressbar=False)["posterior"]["scale"]
    assert float(draws.mean()) == pytest.approx(mean, abs=0.15 * sd)
    assert float(draws.std()) == pytest.approx(sd, rel=0.15)
