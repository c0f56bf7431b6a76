"""Late entry and right truncation, end to end and at hopeless points."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import grid_moments, quiet_fit, quiet_mle, warns_of
from scipy import stats

import lifezoo as lz
from lifezoo.inference.engine.density import Density

FIVE = lz.LifeData.right_censored([4, 6, 7, 9, 11], entry=[1, 2, 3, 5, 6])
RETURNS = lz.LifeData.right_censored([1, 2, 2.5, 4, 5, 7], truncated_at=[6, 8, 9, 9, 10, 12])


def entrants(rows, seed=0, **more):
    """Each is watched for a short time from an age of its own."""
    rng = np.random.default_rng(seed)
    entry = rng.uniform(700, 1000, rows)
    lives = 1000 * ((entry / 1000) ** 8 + rng.exponential(size=rows)) ** (1 / 8)
    end = entry + rng.uniform(1, 120, rows)
    return lz.LifeData.right_censored(np.minimum(lives, end), lives <= end, entry=entry, **more)


def weibull_log_likelihood(data, shape, scale):
    shape, scale = np.asarray(shape)[..., None], np.asarray(scale)[..., None]
    log_hazard = np.log(shape / data.time) + shape * np.log(data.time / scale)
    return (data.failed * log_hazard - (data.time / scale) ** shape + (data.entry / scale) ** shape).sum(axis=-1)


def test_five_late_entrants_have_their_maximum():
    best = lz.mle(lz.models.weibull(FIVE))
    assert list(best.params.values()) == pytest.approx([2.762328, 7.555127], rel=1e-6)
    assert best.loglik == pytest.approx(-10.721681, abs=1e-6)


@pytest.mark.parametrize("rows", [458, 3000])
def test_the_posterior_of_many_late_entrants(rows):
    data = entrants(rows)
    fit = lz.fit(lz.models.weibull(data, scale=pm.LogNormal.dist(7, 2)), seed=1, progressbar=False)

    def log_posterior(log_shape, log_scale):
        prior = stats.norm.logpdf(log_shape, 0.4, 1) + stats.norm.logpdf(log_scale, 7, 2)
        return weibull_log_likelihood(data, np.exp(log_shape), np.exp(log_scale)) + prior

    means, deviations = grid_moments(log_posterior, np.linspace(1.2, 2.7, 60), np.linspace(6.8, 7.0, 60))
    found = [float(np.log(fit.idata.posterior[name]).mean()) for name in ("shape", "scale")]
    assert np.all(np.abs(found - means) < 0.1 * deviations)


@pytest.mark.parametrize("compressed", [True, False])
@pytest.mark.parametrize("data", [FIVE, entrants(1000)], ids=["five", "compressed"])
def test_no_point_of_a_vast_grid_beats_the_maximum(data, compressed):
    model = lz.models.weibull(data)
    axis = np.r_[-600:601:50, -12:13]
    x = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(1, -1, 2).astype(float)
    assert Density.of(model, compressed=compressed).log("likelihood", x).max() < lz.mle(model).loglik


def test_pymcs_own_density_is_hopeless_where_the_rows_are():
    model = lz.models.weibull(FIVE)
    logp = model.compile_logp(model.observed_RVs, mode="FAST_COMPILE")
    assert logp({"shape_log__": np.log(300), "scale_log__": np.log(0.1)}) < -1e200
    assert logp({"shape_log__": np.log(3), "scale_log__": np.log(7)}) == pytest.approx(
        weibull_log_likelihood(FIVE, 3, 7)
    )


@pytest.mark.parametrize("name", ["competing_risks", "weibull_mixture", "lognormal"])
def test_compressed_time_at_risk_is_the_rows_own(name):
    data = entrants(4000, cause=np.random.default_rng(1).choice(["a", "b", None], 4000))
    short, whole = (Density.of(getattr(lz.models, name)(data), compressed=flag, resolution=1) for flag in (True, False))
    assert len(short.rows.used["life"][0]) < 400
    x = whole.start + np.random.default_rng(0).normal(0, 0.3, (1, 5, whole.dim))
    assert short.log("likelihood", x) == pytest.approx(whole.log("likelihood", x), abs=1e-5)


def test_right_truncation_moves_the_exponentials_scale():
    assert quiet_mle(lz.models.exponential(RETURNS)).params["scale"] == pytest.approx(7.45266, rel=1e-5)


def test_a_truncated_posterior_that_has_no_upper_limit_says_so():
    fit = quiet_fit(lz.models.exponential(RETURNS, scale=pm.LogNormal.dist(1, 2)))

    def log_posterior(log_scale):
        law = stats.expon(scale=np.exp(log_scale)[:, None])
        rows = law.logpdf(RETURNS.time) - law.logcdf(RETURNS.truncated_at)
        return rows.sum(axis=1) + stats.norm.logpdf(log_scale, 1, 2)

    [mean], [deviation] = grid_moments(log_posterior, np.linspace(-3, 14, 500))
    assert float(np.log(fit.idata.posterior["scale"]).mean()) == pytest.approx(mean, abs=0.1 * deviation)
    assert warns_of(fit, "no upper limit", "scale")


def test_entry_and_truncation_condition_together():
    data = lz.LifeData([2, 3, 0], [2, 5, 4], entry=[1, 2, 0], truncated_at=[6, 7, 9])
    law = stats.weibull_min(1.5, scale=4)
    chances = [law.pdf(2), law.cdf(5) - law.cdf(3), law.cdf(4)] / (law.cdf(data.truncated_at) - law.cdf(data.entry))
    found = Density.of(lz.models.weibull(data)).log("likelihood", np.log([[[1.5, 4]]]))
    assert found == pytest.approx(np.log(chances).sum())
    with pm.Model():
        draws = pm.draw(lz.observe("life", lz.Weibull(1.5, 4), data), 2000, 1, mode="FAST_COMPILE")
    within = (law.cdf(draws) - law.cdf(data.entry)) / (law.cdf(data.truncated_at) - law.cdf(data.entry))
    assert stats.kstest(within.ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "call", [lz.kaplan_meier, lz.turnbull, lambda data: lz.exact(lz.models.inverse_weibull_mixture(data, shape=1))]
)
def test_what_cannot_take_truncated_rows_refuses_them(call):
    with pytest.raises(lz.LifezooError, match=r"right.truncated"):
        call(RETURNS)
