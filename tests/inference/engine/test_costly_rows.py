"""Rows that cannot be compressed and have no conditions, against the full likelihood on a grid."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit
from scipy import special

import lifezoo as lz
from lifezoo.inference.engine.density import Density
from lifezoo.inference.search.surrogates import surrogates_to_try

pytestmark = pytest.mark.slow


def assert_matches(fit, grids, log_likelihood):
    """Under uniform priors on two parameters. `log_likelihood` is over the two grids."""
    mass = special.softmax(log_likelihood)
    for axis, (name, grid) in enumerate(grids.items()):
        own = mass.sum(axis=1 - axis)
        quantiles = np.interp([0.05, 0.5, 0.95], own.cumsum() - own / 2, grid)
        shares = (fit.idata.posterior[name].values.reshape(-1, 1) < quantiles).mean(axis=0)
        assert shares == pytest.approx([0.05, 0.5, 0.95], abs=0.03)


def middles(lower, upper):
    return np.interp((np.arange(150) + 0.5) / 150, (0, 1), (lower, upper))


def intervals(lives, rng):
    period = rng.uniform(0.05, 0.3, len(lives))
    lower = period * (lives // period)
    return lz.LifeData(lower, lower + period)


def test_distinct_intervals_are_sampled_through_a_few_rows():
    rng = np.random.default_rng(1)
    data = intervals(rng.weibull(2, 400), rng)
    fit = quiet_fit(lz.models.weibull(data, shape=pm.Uniform.dist(1.4, 2.8), scale=pm.Uniform.dist(0.8, 1.3)))
    shape, scale = middles(1.4, 2.8), middles(0.8, 1.3)
    before, after = (np.exp(-((t / scale[:, None]) ** shape[:, None, None])) for t in (data.lower, data.upper))
    assert_matches(fit, {"shape": shape, "scale": scale}, np.log(before - after).sum(axis=-1))
    assert fit.computation.approximations == ("coreset",) and fit.computation.rows < 40


@pytest.mark.parametrize("systems", [100, 1000])
def test_a_free_restoration_is_sampled_through_a_surrogate(systems):
    rng, ages = np.random.default_rng(1), np.zeros((systems, 6))
    for k in range(5):
        ages[:, k + 1] = ages[:, k] / 2 + np.sqrt(ages[:, k] ** 2 / 4 + rng.exponential(size=systems))
    start, end = ages[:, :-1].ravel(), ages[:, 1:].ravel()
    data = lz.LifeData(end, end, entry=start, unit=np.repeat(np.arange(systems), 5), repaired=True)
    fit = quiet_fit(
        lz.models.repairable(data, shape=2, scale=pm.Uniform.dist(0.6, 1.4), restoration=pm.Beta.dist(1, 1))
    )
    scale, restoration = middles(0.6, 1.4), middles(0, 1)
    virtual = (1 - restoration[:, None]) * start
    failed_at = virtual + end - start
    hazard = (failed_at**2 - virtual**2).sum(axis=1) / scale[:, None] ** 2
    height = np.log(failed_at).sum(axis=1) - 2 * len(end) * np.log(scale[:, None]) - hazard
    assert_matches(fit, {"scale": scale, "restoration": restoration}, height)
    assert {"coreset", "polynomial"} & set(fit.computation.approximations) and fit.computation.rows < 40


def test_like_components_get_no_surrogate():
    rng = np.random.default_rng(1)
    data = intervals(rng.weibull(4, 400) * rng.choice([1, 5], 400), rng)
    assert not surrogates_to_try(Density.of(lz.models.competing_risks(data, causes=["a", "b"])))
