"""Modes, ridges, funnels and labels, in models written by hand."""

import itertools

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit, said, warns_of
from scipy import stats

import lifezoo as lz
from lifezoo.inference.engine.density import Density
from lifezoo.inference.search.symmetry import Symmetry

APPLIANCES = lz.dataset("appliances")
TIES = lz.LifeData.right_censored([3, 6, 7, 24, 24], [1, 1, 1, 1, 0], count=[1, 7, 4, 8, 50])


def test_modes_of_unlike_widths_in_a_model_without_a_lifetime():
    """With y = x², the two roots have the same likelihood, and the prior weighs them."""
    with pm.Model() as model:
        x = pm.Normal("x", 0.5, 2)
        pm.Normal("y", x**2, 0.2, observed=[4.0])
    grid = np.linspace(-4, 4, 20001)
    exact = stats.norm.pdf(grid, 0.5, 2) * stats.norm.pdf(4, grid**2, 0.2)
    fit = quiet_fit(model)
    assert fit.modes["mass"][0] == pytest.approx(exact[grid > 0].sum() / exact.sum(), abs=0.01)
    assert said(fit, "2 modes", "x near -")
    with pytest.raises(lz.UsageError, match="no lifetime"):
        fit.survival(1)


@pytest.mark.parametrize("centre", [3, 7])
def test_a_curved_ridge_is_one_mode(centre):
    """The data fix only a + b."""
    with pm.Model() as model:
        lz.observe("life", lz.Exponential(pm.LogNormal("a", centre, 2) + pm.LogNormal("b", centre, 2)), APPLIANCES)
    fit = quiet_fit(model)
    draws = fit.idata.posterior
    assert len(fit.modes) == 1
    assert float((draws["a"] > draws["b"]).mean()) == pytest.approx(0.5, abs=0.05)


def hierarchy(groups):
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(groups), 6)
    lives = np.exp(rng.normal(3, 0.3, groups))[group] * rng.weibull(2, len(group))
    with pm.Model(coords={"batch": range(groups)}) as model:
        log_scale = pm.Normal("mu", 3, 2) + pm.HalfNormal("tau", 1) * pm.Normal("z", dims="batch")
        life = lz.Weibull(pm.LogNormal("shape", 0, 1), pm.math.exp(log_scale)[group])
        lz.observe("life", life, lz.LifeData.right_censored(lives))
    return model


def test_a_large_hierarchy_fits_and_notes_which_check_was_not_made():
    fit = quiet_fit(hierarchy(50))
    assert fit.warnings == []
    assert "search for several modes was not made" in str(fit.summary())
    lower, upper = lz.hpd(fit, var_names=["mu", "tau", "shape"]).to_numpy().T
    assert np.all((lower < [3, 0.3, 2]) & (upper > [3, 0.3, 2]))
    assert fit.survival(10).sizes == {"chain": 4, "draw": 1000, "row": 300}


def test_a_funnel_is_not_several_modes():
    with pm.Model() as model:
        effects = pm.Normal("effects", 0, pm.HalfNormal("tau", 3), shape=4)
        pm.Normal("y", effects, 1, observed=[1.0, -2.0, 0.5, 2.5])
    fit = quiet_fit(model)
    assert len(fit.modes) == 1
    assert not warns_of(fit, "modes")


@pytest.mark.slow
def test_unlabelled_components_keep_their_order():
    """Both ways of ordering give the posterior that sequential Monte Carlo finds: quartiles 88, 150 and 1,300."""
    ordered = quiet_fit(lz.models.weibull_mixture(APPLIANCES))
    folded = quiet_fit(lz.models.weibull_mixture(APPLIANCES, scale=pm.LogNormal.dist(7.06748, 2.5)))
    for fit in (ordered, folded):
        scale = fit.idata.posterior["scale"].values
        assert np.all(scale[..., 0] < scale[..., 1])
        assert np.mean(scale[..., 0, None] < [88, 150, 1300], axis=(0, 1)) == pytest.approx([0.25, 0.5, 0.75], abs=0.05)


@pytest.mark.parametrize(
    "build", [lz.models.weibull_mixture, lambda data: lz.models.competing_risks(data, causes=["a", "b"])]
)
@pytest.mark.slow
def test_ties_do_not_collapse_a_component(build):
    fit = quiet_fit(build(TIES))
    table = fit.summary().parameters
    assert table.r_hat.max() <= 1.01
    assert fit.idata.posterior["shape"].max() < 100
    # 12 of the 70 units had failed by 20.
    assert float(fit.survival(20).mean()) == pytest.approx(58 / 70, abs=0.05)


@pytest.mark.slow
def test_a_mode_against_a_hard_constraint_is_weighed():
    with pm.Model() as model:
        x = pm.Normal("x", 0, 5)
        bumps = (np.log(w) + pm.logp(pm.Normal.dist(centre, 0.3), x) for w, centre in [(0.1, -5), (0.9, 5)])
        pm.Potential("bumps", pm.math.logaddexp(*bumps) + pm.math.switch(x < 4.9, 0, -np.inf))
    grid = np.linspace(-8, 4.9, 40001)
    exact = stats.norm.pdf(grid, 0, 5) * (0.1 * stats.norm.pdf(grid, -5, 0.3) + 0.9 * stats.norm.pdf(grid, 5, 0.3))
    share = float((quiet_fit(model).idata.posterior["x"] > 0).mean())
    assert share == pytest.approx(exact[grid > 0].sum() / exact.sum(), abs=0.03)


@pytest.mark.slow
def test_near_mirror_images_are_all_weighed_and_not_folded():
    """The data fix the three locations as a set, and the priors weigh its six orders."""
    places, centres = np.array([0.0, 3, 6]), np.array([2.0, 3, 4])
    lives = np.exp(np.repeat(places, 20) + 0.2 * np.tile(stats.norm.ppf(np.linspace(0.025, 0.975, 20)), 3))
    with pm.Model() as model:
        mu = pm.Normal("mu", centres, 3)
        parts = {label: lz.LogNormal(mu[k], 0.2) for k, label in enumerate("abc")}
        lz.observe("life", lz.Mixture([1 / 3] * 3, **parts), lz.LifeData.right_censored(lives))
    orders = np.array(list(itertools.permutations(places)))
    masses = stats.norm.pdf(orders, centres, 3).prod(axis=1)
    fit = quiet_fit(model)
    assert fit.modes["mass"].tolist() == pytest.approx(np.sort(masses)[::-1] / masses.sum(), abs=0.01)
    assert lz.estimate(fit).estimate.tolist() == pytest.approx(masses @ orders / masses.sum(), abs=0.15)


@pytest.mark.parametrize("telling", ["shape priors", "constraint"])
def test_components_that_anything_tells_apart_are_never_swapped(telling):
    with pm.Model() as model:
        shape = pm.LogNormal("shape", [0, 1.7] if telling == "shape priors" else 0, 0.3, shape=2)
        scale = pm.InverseGamma("scale", 0.01, 0.01, shape=2)
        pm.Potential("limit", pm.math.switch(float(telling == "constraint") * shape[0] < 3, 0, -np.inf))
        risks = {label: lz.Weibull(shape[k], scale[k]) for k, label in enumerate("ab")}
        lz.observe("life", lz.CompetingRisks(**risks), APPLIANCES)
    density, x = Density.of(model), np.log([[1.0, 5, 8e4, 5e4]])
    assert np.array_equal(Symmetry.find(density).fold(x), x)
    assert Symmetry.find(density, heed_priors=False).fold(x) == pytest.approx(x[:, [1, 0, 3, 2]])
