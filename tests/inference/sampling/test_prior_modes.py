"""Priors with several modes, or far from the data, against sums over a grid."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit, warns_of
from scipy import special, stats

import lifezoo as lz

pytestmark = pytest.mark.slow

LIVES = 1000 * np.random.default_rng(1).weibull(2, 30)
DATA = lz.LifeData.right_censored(np.minimum(LIVES, 1200), LIVES < 1200)
SCALE = pm.LogNormal.dist(7, 1)


def log_likelihood_of_shape(shape):
    """With the scale integrated out."""
    log_scale = np.linspace(5, 10, 400)[:, None, None]
    z = shape[:, None] * (np.log(DATA.time) - log_scale)
    rows = (DATA.failed * (np.log(shape[:, None]) + z) - np.exp(z)).sum(axis=-1)
    return special.logsumexp(rows + stats.norm.logpdf(log_scale[..., 0], 7, 1), axis=0)


def shares(weights, centres, widths):
    """Each lognormal expert's share of the posterior."""
    scores = np.linspace(-7, 7, 141)
    masses = [
        np.log(weight) + special.logsumexp(log_likelihood_of_shape(centre * np.exp(width * scores)) - scores**2 / 2)
        for weight, centre, width in zip(weights, centres, widths, strict=True)
    ]
    return special.softmax(masses)


def as_list(weights, centres, widths):
    return pm.Mixture.dist(weights, [pm.LogNormal.dist(np.log(c), w) for c, w in zip(centres, widths, strict=True)])


def as_one(weights, centres, widths):
    return pm.Mixture.dist(weights, pm.LogNormal.dist(np.log(centres), widths))


def as_potential(weights, centres, widths):
    def create(name):
        log_shape = pm.Flat("log_shape")
        bumps = pm.logp(pm.Normal.dist(np.log(centres), widths), log_shape)
        pm.Potential("experts", pm.math.logsumexp(np.log(weights) + bumps))
        return pm.math.exp(log_shape)

    return create


def shifted(weights, centres, widths):
    return pm.math.exp(pm.NormalMixture.dist(weights, np.log(centres), widths))


def test_two_experts_who_disagree():
    fit = quiet_fit(lz.models.weibull(DATA, shape=as_list([0.9, 0.1], [1, 3], [0.05, 0.05])))
    shape = fit.idata.posterior["shape"]
    assert float(shape.mean()) == pytest.approx(2.804, abs=0.04)
    assert float((shape > 1.7).mean()) == pytest.approx(0.935, abs=0.02)
    assert warns_of(fit, "modes")
    assert fit.replacement_age(1, 10).age != "never"


@pytest.mark.parametrize("written", [as_list, as_one, as_potential, shifted])
@pytest.mark.parametrize(
    "experts",
    [([0.99, 0.01], [1, 3], [1e-4, 1e-5]), ([1 - 1e-9, 1e-9], [0.35, 2.2], [0.02, 1e-3])],
    ids=["narrow", "slight"],
)
def test_however_narrow_or_slight_a_component_is(written, experts):
    fit = quiet_fit(lz.models.weibull(DATA, shape=written(*experts), scale=SCALE))
    assert float((fit.idata.posterior["shape"] > 1.7).mean()) == pytest.approx(shares(*experts)[1], abs=0.03)
    assert not fit.failure


def test_a_spike_within_a_slab():
    experts = [0.5, 0.5], [2, 2.1], [0.7, 1e-3]
    fit = quiet_fit(lz.models.weibull(DATA, shape=as_list(*experts), scale=SCALE))
    near = np.abs(np.log(fit.idata.posterior["shape"] / 2.1)) < 4e-3
    assert float(near.mean()) == pytest.approx(shares(*experts)[1], abs=0.03)
    assert not fit.failure


def test_every_pairing_of_two_parameters_experts_is_found():
    shapes, scales = np.array([1.4, 3.0]), np.array([800.0, 1250.0])
    priors = {
        name: as_list([0.5, 0.5], centres, [1e-4, 1e-4]) for name, centres in [("shape", shapes), ("scale", scales)]
    }
    law = stats.weibull_min(shapes[:, None, None], scale=scales[:, None])
    exact = special.softmax(np.where(DATA.failed, law.logpdf(DATA.time), law.logsf(DATA.time)).sum(axis=-1))
    draws = quiet_fit(lz.models.weibull(DATA, **priors)).idata.posterior
    cell = 2 * (draws["shape"] > 2) + (draws["scale"] > 1000)
    assert np.bincount(cell.values.ravel(), minlength=4) / cell.size == pytest.approx(exact.ravel(), abs=0.025)


def test_a_narrow_prior_with_heavy_tails_leaves_a_mode_where_the_data_point():
    log_shape = np.r_[np.linspace(-2, -0.21, 300), np.linspace(-0.2099, -0.1901, 800), np.linspace(-0.19, 2, 400)]
    log_mass = log_likelihood_of_shape(np.exp(log_shape)) + stats.t(1, -0.2, 1e-3).logpdf(log_shape)
    exact = special.softmax(log_mass + np.log(np.gradient(log_shape)))[log_shape > 0.2].sum()
    fit = quiet_fit(lz.models.weibull(DATA, shape=pm.math.exp(pm.StudentT.dist(1, mu=-0.2, sigma=1e-3)), scale=SCALE))
    assert 0.05 < exact < 0.95
    assert float((fit.idata.posterior["shape"] > np.exp(0.2)).mean()) == pytest.approx(exact, abs=0.04)


def test_experts_are_heard_in_a_model_of_many_values():
    data = lz.LifeData(DATA.lower, DATA.upper, columns={"lot": np.arange(30) % 25})
    scale = lz.Formula("~ 1 + (1 | lot)", {"Intercept": pm.Normal.dist(7, 1), "lot_sd": 1e-3})
    experts = [0.9, 0.1], [1, 3], [0.05, 0.05]
    fit = quiet_fit(lz.models.weibull(data, shape=as_list(*experts), scale=scale))
    assert float((fit.idata.posterior["shape"] > 1.7).mean()) == pytest.approx(shares(*experts)[1], abs=0.03)


def test_lp_is_the_models_own_with_several_modes():
    model = lz.models.weibull(DATA, shape=as_list([0.5, 0.5], [1.3, 3], [0.05, 0.04]), scale=SCALE)
    fit = quiet_fit(model)
    logp, draws = model.compile_logp(mode="FAST_COMPILE"), fit.idata.posterior.isel(chain=0)
    assert len(fit.modes) == 2
    for k in range(0, 1000, 100):
        point = {f"{name}_log__": np.log(draws[name].values[k]) for name in ("shape", "scale")}
        assert float(fit.idata.sample_stats["lp"][0, k]) == pytest.approx(logp(point))
