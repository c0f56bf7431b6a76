"""`lz.fit`: ArviZ, seeds, units, weak data and impossible models."""

import pickle

import arviz as az
import matplotlib
import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit, said, warns_of
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy import stats

import lifezoo as lz

matplotlib.use("Agg")
censored = lz.LifeData.right_censored
APPLIANCES = lz.dataset("appliances")


@pytest.fixture(scope="module")
def bathtub():
    return lz.fit(lz.models.bathtub_mixture(APPLIANCES), seed=1, progressbar=False)


def test_healthy_fits_are_quiet(bathtub):
    assert bathtub.warnings == []
    assert lz.fit(lz.models.lognormal(lz.dataset("guinea_pigs")), seed=1, progressbar=False).warnings == []


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_takes_the_tree_as_it_is(bathtub):
    weibull = quiet_fit(lz.models.weibull(APPLIANCES))
    assert dict(bathtub.idata.posterior.sizes) == {"chain": 4, "draw": 1000}
    assert list(az.summary(bathtub.idata).index) == list(lz.estimate(bathtub).index)
    # Asymptotically, elpd is the maximised log-likelihood less the number of parameters.
    assert az.loo(bathtub.idata).elpd == pytest.approx(-518.575 - 2, abs=0.3)
    assert az.compare({"weibull": weibull.idata, "bathtub": bathtub.idata}).index[0] == "bathtub"
    assert (az.psense_summary(bathtub.idata)["prior"] < 0.05).all()
    assert az.plot_trace(bathtub.idata).viz["figure"].item().axes


def test_the_log_groups_hold_the_true_densities():
    data = censored([3.0, 5, 9, 12], [1, 1, 1, 0], count=[1, 2, 1, 3])
    fit = quiet_fit(lz.models.weibull(data))
    shape, scale = (float(fit.idata.posterior[name][1, 7]) for name in ("shape", "scale"))
    law = stats.weibull_min(shape, scale=scale)
    by_unit = np.r_[law.logpdf([3, 5, 5, 9]), law.logsf([12, 12, 12])]
    assert fit.idata.log_likelihood["life"][1, 7].values == pytest.approx(by_unit)
    assert float(fit.idata.log_prior["shape"][1, 7]) == pytest.approx(stats.lognorm(1, scale=np.exp(0.4)).logpdf(shape))


def test_a_seed_repeats_a_fit_and_an_unseeded_fit_records_its_own(bathtub):
    model = lz.models.bathtub_mixture(APPLIANCES)
    assert quiet_fit(model, 1).idata.posterior.equals(bathtub.idata.posterior)
    assert not quiet_fit(model, 2).idata.posterior.equals(bathtub.idata.posterior)
    unseeded = quiet_fit(model, None)
    assert quiet_fit(model, unseeded.seed).idata.posterior.equals(unseeded.idata.posterior)


def test_the_summary_shows_everything(bathtub):
    text = str(bathtub.summary([lz.losses.Linex(0.004)]))
    for part in (
        "60 failed, 0 censored",
        "Beta(alpha=1, beta=1)",
        "hpd_lower",
        "median",
        "mode",
        "r_hat",
        "Linex(0.004)",
    ):
        assert part in text


@pytest.mark.parametrize("factor", [3600, 1e9, 1e-9])
@pytest.mark.parametrize("name", ["weibull", "bathtub_mixture"])
def test_the_answer_does_not_depend_on_the_unit_of_time(name, factor):
    times, more = np.array([1.1, 2.3, 2.9, 4.2, 5]), {"failed": [1, 1, 1, 1, 0], "count": [1, 1, 1, 1, 2]}
    fits = [quiet_fit(getattr(lz.models, name)(censored(times * unit, **more))) for unit in (1, factor)]
    first, second = (np.log(fit.quantile([0.1, 0.5]) / unit) for fit, unit in zip(fits, (1, factor), strict=True))
    assert np.all(
        abs(first.mean(["chain", "draw"]) - second.mean(["chain", "draw"])) < 0.15 * first.std(["chain", "draw"])
    )


@pytest.mark.parametrize("name", lz.models.ZOO)
def test_every_default_posterior_is_the_same_in_hours_and_seconds(name):
    """The densities differ by a constant, at points that differ by the change of unit."""
    from lifezoo.inference.engine.density import Density

    found = []
    for unit in (1, 3600):
        data = lz.LifeData(
            unit * np.array([1, 2, 0, 3, 4.0]), unit * np.array([1, 2, 2, 5, np.inf]), cause=[*"abab", None]
        )
        if "accidents" in name:
            data = lz.LifeData(data.lower, data.upper)
        if name == "repairable":
            data = lz.read_repairs({"age": unit * np.array([1, 2, 4.0]), "event": ["repair", "repair", "end"]})
        density = Density.of(lz.models.ZOO[name](data))
        found.append(
            density.log("posterior", density.start + np.random.default_rng(0).normal(0, 0.3, (1, 6, density.dim)))
        )
    assert found[0] - found[1] == pytest.approx(2 * np.log(3600), abs=1e-6)


def test_no_failures_give_a_lower_bound():
    fit = quiet_fit(lz.models.weibull(censored([500], False, count=6)))
    assert said(fit, "no failures", "B10 life is above")
    assert np.isfinite(fit.idata.posterior.to_dataset().to_dataarray()).all()
    # Six survivors put the 95% classical bound on S(500) at 0.61, so the median is beyond 500.
    assert float(fit.quantile(0.5).quantile(0.05)) > 500


def test_one_late_failure_leaves_the_shape_to_the_prior():
    fit = quiet_fit(lz.models.weibull(censored([410, 520, 640, 700, 905], [0, 0, 0, 0, 1])))
    assert warns_of(fit, "prior decides", "shape")
    assert np.isfinite(lz.hpd(fit)).all(axis=None)


def test_a_prior_that_fights_the_data_is_named():
    fit = quiet_fit(lz.models.weibull(APPLIANCES, scale=pm.LogNormal.dist(4, 0.5)))
    assert warns_of(fit, "prior conflict", "scale")


def test_extrapolated_survival_stays_a_probability():
    data = censored([30, 55, 80, 90], [1, 1, 1, 0], count=[1, 1, 1, 4000])
    fit = quiet_fit(lz.models.weibull(data, scale=pm.LogNormal.dist(4.5, 2.5)))
    # So far out, survival is either near 0 or near 1.
    with pytest.warns(lz.LifezooWarning, match="spans a gap"):
        lower, upper = lz.hpd(fit.survival(1500)).iloc[0]
    assert 0 <= lower < upper <= 1


def test_a_cause_without_failures_is_named():
    data = censored([1, 2, 3, 4, 5, 6.0], [1, 1, 1, 1, 1, 0], cause=["wear"] * 5 + [None])
    fit = quiet_fit(lz.models.competing_risks(data, causes=["surge", "wear"]))
    assert warns_of(fit, "no failures", "surge")
    assert not warns_of(fit, "no failures", "wear")


def test_labels_on_running_units_are_not_ignored_in_silence():
    fit = quiet_fit(lz.models.competing_risks(lz.dataset("switches"), shape=2, scale=3))
    assert warns_of(fit, "unused labels")


@pytest.mark.parametrize(
    ("priors", "named"),
    [
        ({"shape": -1}, "shape must be above 0"),
        ({"scale": pm.Uniform.dist(-2, -1)}, "scale must be above 0"),
        ({"scale": pm.Gamma.dist(-2, 1)}, "prior of scale"),
        ({"shape": 200, "scale": pm.Uniform.dist(1, 2)}, "no chance.*shape = 200"),
    ],
)
def test_an_impossible_model_is_a_fit_error_that_names_the_cause(priors, named):
    with pytest.raises(lz.FitError, match=named):
        lz.fit(lz.models.weibull(APPLIANCES, **priors))


def test_the_papers_improper_prior_warns_twice():
    with pytest.warns(lz.LifezooWarning, match="improper"):
        priors = lz.models.published_priors("bathtub_mixture")
    fit = quiet_fit(lz.models.bathtub_mixture(APPLIANCES, **priors))
    assert warns_of(fit, "improper", "weight")
    assert lz.estimate(fit).estimate["weight"] == pytest.approx(0.28098, abs=0.01)


def test_estimates_that_do_not_exist_are_marked(bathtub):
    # The likelihood is positive at weight 0, so E[1 / weight] is infinite under a flat prior.
    warning = lz.estimate(bathtub, lz.losses.KLF()).warning
    assert "does not exist" in warning["weight"]
    assert warning["scale"] == ""
    assert "does not exist" in lz.estimate(bathtub, lz.losses.Linex(-1e-4)).warning["scale"]
    assert (lz.estimate(bathtub, lz.losses.Linex(1e-4)).warning == "").all()


def test_a_short_run_is_lengthened_until_the_ess_is_enough():
    fit = lz.fit(lz.models.bathtub_mixture(APPLIANCES), seed=1, draws=50, progressbar=False)
    assert fit.summary().parameters.ess_bulk.min() >= 1000


def test_a_run_that_cannot_be_mended_says_what_to_try():
    fit = quiet_fit(lz.models.bathtub_mixture(APPLIANCES), method="gibbs", step=1e-3, thin=1)
    assert said(fit, "R-hat", "Try")
    assert said(fit, "ESS")


def test_one_prior_object_can_serve_two_parameters():
    prior = pm.LogNormal.dist(0, 1)
    draws = pm.draw(lz.models.weibull(APPLIANCES, shape=prior, scale=prior).free_RVs, 300, 1, mode="FAST_COMPILE")
    assert abs(np.corrcoef(np.log(draws))[0, 1]) < 0.2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lz.fit(APPLIANCES), "Expected a pm.Model"),
        (lambda: lz.fit(lz.models.weibull(APPLIANCES), method="hmc"), "nuts"),
        (lambda: lz.fit(lz.models.weibull(APPLIANCES), draws=0), "draws"),
        (lambda: lz.fit(lz.models.weibull(APPLIANCES), seed=-1), "seed"),
        (lambda: lz.models.weibull([1, 2, 3]), "lz.read"),
        (lambda: lz.models.weibull(APPLIANCES, shape="two"), "shape must be"),
        (lambda: lz.models.weibull(APPLIANCES, shape=pm.Gamma.dist([1, 2], 1)), "one value"),
        (lambda: lz.models.competing_risks(APPLIANCES), "name no causes"),
        (lambda: lz.models.competing_risks(lz.dataset("switches"), rate=1), "no parameter 'rate'"),
    ],
)
def test_bad_arguments_name_the_cause(call, message):
    with pytest.raises(lz.LifezooError, match=message):
        call()


def test_a_scale_that_the_data_do_not_bound_is_named():
    """Here the MLE of the accidents' scale is infinite."""
    data = lz.simulate(
        lz.models.infancy_and_accidents, {"accident_scale": 20, "scale": 10, "shape": 0.6}, n=100, seed=1
    )
    fit = quiet_fit(lz.models.infancy_and_accidents(data, **lz.models.published_priors("infancy_and_accidents")))
    assert warns_of(fit, "no upper limit", "accident_scale")


def test_results_can_be_pickled(bathtub):
    best = lz.mle(bathtub.model)
    fit, copy = pickle.loads(pickle.dumps((bathtub, best)))
    assert fit.survival(100).equals(bathtub.survival(100))
    assert copy.confint().equals(best.confint())
    assert lz.mle(fit.model).loglik == best.loglik


def test_a_frozen_model_has_the_same_posterior():
    model = lz.models.weibull(APPLIANCES)
    means = [lz.estimate(quiet_fit(each)).estimate.to_dict() for each in (model, freeze_dims_and_data(model))]
    assert means[0] == pytest.approx(means[1], rel=0.02)
