"""`lz.from_idata`: other samplers' draws."""

import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from fitting_helpers import quiet_fit, said, warns_of
from scipy import stats

import lifezoo as lz

LIVES = 1000 * np.random.default_rng(1).weibull(2, 30)
DATA = lz.LifeData.right_censored(np.minimum(LIVES, 1200), LIVES < 1200)
EXACT = stats.gamma(2 + DATA.failures, scale=1 / (2000 + DATA.time.sum()))


def tree(**draws):
    return az.from_dict({"posterior": draws})


def taken(idata, model):
    with warnings.catch_warnings(action="ignore", category=lz.LifezooWarning):
        return lz.from_idata(idata, model)


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        lz.observe("life", lz.Exponential(1 / pm.Gamma("rate", 2, 2000)), DATA)
    return model


def test_sound_draws_give_a_whole_fit(model, tmp_path):
    rate = EXACT.rvs((4, 500), random_state=1)
    fit = lz.from_idata(tree(rate=rate), model)
    assert fit.warnings == [] and fit.survival(300).values == pytest.approx(np.exp(-300 * rate))
    assert float(fit.forecast(1e9).min()) == DATA.censored
    assert lz.compare({"given": fit, "own": quiet_fit(model)}).elpd_diff.abs().max() < 0.2
    fit.save(tmp_path / "fit.nc")
    assert lz.load(tmp_path / "fit.nc").quantile(0.1).equals(fit.quantile(0.1))
    fit.report(tmp_path / "fit.html")
    assert "B10 life" in (tmp_path / "fit.html").read_text()


def test_pm_sample_with_a_discrete_parameter():
    with pm.Model() as model:
        lz.observe("life", lz.Weibull(1.0 + pm.Bernoulli("ageing", 0.02), 1000), DATA)
        idata = pm.sample(
            600, tune=50, chains=2, cores=1, random_seed=1, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    fit, shape = taken(idata, model), 1 + idata["posterior"]["ageing"].values
    assert fit.survival(500).values == pytest.approx(np.exp(-(0.5**shape)))
    assert fit.idata.posterior["ageing"].dtype.kind == "i"
    assert "nothing was checked of missed modes" in str(fit.summary())


def test_chains_that_disagree_fail(model):
    fit = taken(tree(rate=EXACT.rvs((4, 500), random_state=1) * [[1], [1], [1], [2]]), model)
    assert len(fit.warnings) == 1 and "Do not rely" in lz.estimate(fit.quantile(0.1)).warning.iloc[0]


def test_draws_that_are_too_narrow_are_found_out(model):
    narrow = EXACT.mean() + 0.6 * (EXACT.rvs((1, 2000), random_state=1) - EXACT.mean())
    assert warns_of(taken(tree(rate=narrow), model), "accuracy")


@pytest.mark.parametrize("factor", [0.04, 0.6, 1.5, 24])
def test_draws_that_are_off_centre_make_a_failed_fit(model, factor):
    fit = taken(tree(rate=factor * EXACT.rvs((4, 500), random_state=1)), model)
    assert "far from this model's posterior" in lz.estimate(fit.quantile(0.1)).warning.iloc[0]
    with pytest.warns(lz.LifezooWarning, match="Do not rely"):
        lz.ks_distance(DATA, fit)


@pytest.mark.parametrize("latent", [0, 30])
def test_a_priors_draws_make_a_failed_fit(latent):
    rng = np.random.default_rng(0)
    draws = {"shape": rng.lognormal(0.4, 1, (4, 500)), "scale": rng.lognormal(7, 2.5, (4, 500))}
    with pm.Model() as model:
        lz.observe("life", lz.Weibull(pm.LogNormal("shape", 0.4, 1), pm.LogNormal("scale", 7, 2.5)), DATA)
        if latent:
            pm.Normal("z", shape=latent)
            draws["z"] = rng.normal(size=(4, 500, latent))
    fit = taken(tree(**draws), model)
    assert fit.warnings == [fit.failure] and "far from" in fit.failure


def test_right_draws_against_a_hard_edge_are_not_doubted():
    low, high = EXACT.ppf([0.4, 0.6])
    with pm.Model() as model:
        rate = pm.Gamma("rate", 2, 2000)
        pm.Potential("within", pm.math.where((rate > low) & (rate < high), 0, -np.inf))
        lz.observe("life", lz.Exponential(1 / rate), DATA)
    fit = taken(tree(rate=EXACT.ppf(np.random.default_rng(0).uniform(0.4, 0.6, (4, 500)))), model)
    assert not fit.failure and not warns_of(fit, "accuracy")


def test_a_missed_mode_is_found_out():
    experts = pm.Mixture.dist([0.9, 0.1], pm.LogNormal.dist(np.log([1, 3]), 0.05))
    rng = np.random.default_rng(0)
    stuck = tree(shape=rng.lognormal(0.03, 0.05, (4, 500)), scale=rng.lognormal(7, 0.2, (4, 500)))
    assert said(taken(stuck, lz.models.weibull(DATA, shape=experts)), "Do not rely", "0% of the draws")


def test_a_fits_own_tree_comes_back_with_its_formula():
    data = lz.LifeData(DATA.lower, DATA.upper, count=2, columns={"x": np.arange(30.0)})
    fit = quiet_fit(lz.models.weibull(data, scale="~ x"))
    again = lz.from_idata(fit.idata, fit.model)
    assert again.at(x=3).quantile(0.1).values == pytest.approx(fit.at(x=3).quantile(0.1).values)
    assert list(lz.estimate(again).index) == list(lz.estimate(fit).index)


@pytest.mark.parametrize(
    ("idata", "message"),
    [
        (xr.Dataset(), "DataTree"),
        (tree(scale=np.ones((2, 9))), "no draws of rate"),
        (tree(rate=np.ones((2, 9, 3))), "shape"),
        (tree(rate=-np.ones((2, 9))), "impossible"),
        (az.from_dict({"posterior": {"rate": np.ones((2, 9))}, "observed_data": {"life": np.ones(30)}}), "other data"),
    ],
)
def test_draws_of_another_model_are_refused(model, idata, message):
    with pytest.raises(lz.UsageError, match=message):
        lz.from_idata(idata, model)


def test_a_handful_of_draws_is_called_too_few():
    rng = np.random.default_rng(0)
    few = tree(shape=rng.lognormal(0.7, 0.1, (4, 5)), scale=rng.lognormal(7, 0.1, (4, 5)))
    assert "5 draws a chain are too few" in taken(few, lz.models.weibull(DATA)).failure
