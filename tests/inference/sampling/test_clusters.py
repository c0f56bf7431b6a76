"""Failures heaped at a few ages, which a steep component can explain."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit, quiet_mle
from scipy import optimize, special, stats

import lifezoo as lz
from lifezoo.inference.engine.density import Density
from lifezoo.inference.search.clusters import clusters

HEAPS = (31.0, 61.0)


def heaped(units):
    rng = np.random.default_rng(1)
    heaps = [age * rng.weibull(30, count) for age, count in zip(HEAPS, (units // 75, units // 75 + 2), strict=True)]
    return np.concatenate([1200 * rng.weibull(0.9, units), *heaps])


def found_in(times, model=lz.models.weibull_mixture, **more):
    return np.exp(clusters(Density.of(model(lz.LifeData.right_censored(times, **more))), "life"))


def test_only_real_heaps_of_unexplained_failures_are_clusters():
    times = heaped(3000)
    assert np.sort(found_in(times)) == pytest.approx(HEAPS, rel=0.04)
    assert not found_in(times, lz.models.weibull).size
    assert not found_in(times, lz.models.competing_risks, cause=np.where(times < 100, "a", "b")).size
    for units in (30, 3000, 300_000):
        assert not found_in(np.random.default_rng(units).weibull(3, units)).size


def test_the_maximum_likelihood_is_found_on_a_cluster():
    rng = np.random.default_rng(2)
    times = np.r_[180 * rng.exponential(size=4000), 3.2 * rng.weibull(30, 80)]
    at_truth = np.log(0.98 * stats.expon.pdf(times, scale=180) + 0.02 * stats.weibull_min.pdf(times, 30, scale=3.2))
    best = quiet_mle(lz.models.weibull_mixture(lz.LifeData.right_censored(times)))
    assert 0 < best.loglik - at_truth.sum() < 10 and best.params["scale[0]"] == pytest.approx(3.2, rel=0.02)


def laplace_log_mass(times, age):
    """About the peak at which the steep component explains this heap, in SciPy's terms."""

    def cost(x):
        steep, flat = (
            stats.weibull_min.logpdf(times, np.exp(shape), scale=np.exp(scale)) for scale, shape in (x[:2], x[2:4])
        )
        terms = np.logaddexp(special.log_expit(x[4]) + steep, special.log_expit(-x[4]) + flat)
        prior = stats.norm.logpdf(x[:4], [6, 1.5, 7, 0], [2, 1.2, 1, 0.5]).sum() + stats.logistic.logpdf(x[4])
        return -terms.sum() - prior

    peak = optimize.minimize(cost, [np.log(age), 3.3, 7.1, -0.1, -4.3], method="Nelder-Mead", tol=1e-5).x
    steps = 1e-3 * np.eye(5)
    hessian = [
        [sum(s * t * cost(peak + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in steps] for b in steps
    ]
    return -cost(peak) - np.linalg.slogdet(hessian)[1] / 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_two_heaps_share_the_posterior_whatever_the_seed(seed):
    times = heaped(3000)
    with pm.Model() as model:
        steep = lz.Weibull(pm.LogNormal("steep_shape", 1.5, 1.2), pm.LogNormal("steep_scale", 6, 2))
        flat = lz.Weibull(pm.LogNormal("flat_shape", 0, 0.5), pm.LogNormal("flat_scale", 7, 1))
        lz.observe("life", lz.Mixture(pm.Uniform("weight"), steep=steep, flat=flat), lz.LifeData.right_censored(times))
    expected = special.softmax([laplace_log_mass(times, age) for age in HEAPS])
    assert expected.min() > 0.1
    scales = quiet_fit(model, seed=seed).idata.posterior["steep_scale"].values
    assert [np.mean(np.abs(np.log(scales / age)) < 0.1) for age in HEAPS] == pytest.approx(expected, abs=0.04)
