"""What the prior believes: of a derived quantity, and as a fit to no data."""

import re

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit
from plotting_helpers import layout_faults, legend
from scipy import stats

import lifezoo as lz
from lifezoo.reports.prior_sample import prior_fit

B10 = stats.lognorm(0.5, scale=1000)


def model(data):
    life = lz.elicit.life(0.1, pm.LogNormal.dist(np.log(1000), 0.5))
    return lz.models.weibull(data, shape=lz.elicit.between(1, 5), scale=life)


@pytest.fixture(scope="module")
def prior():
    return quiet_fit(model(lz.LifeData.empty()), draws=300)


@pytest.fixture(scope="module")
def informed():
    return quiet_fit(model(lz.dataset("appliances")), draws=300)


@pytest.mark.parametrize(
    "quantity", ["b10", "B10", lambda fit: fit.quantile(0.1)], ids=["variable", "life", "function"]
)
@pytest.mark.slow
def test_the_prior_of_b10_is_the_one_that_was_given(informed, ax, quantity):
    lz.plots.prior_posterior(informed, quantity, ax=ax)
    [patch] = [patch for patch in ax.patches if patch.get_label() == "prior"]
    density, edges, _ = patch.get_data()
    widths = np.diff(np.log10(edges) if ax.get_xscale() == "log" else edges)
    np.testing.assert_allclose(np.cumsum(density * widths), B10.cdf(edges[1:]) - B10.cdf(edges[0]), atol=0.03)
    assert ax.get_xlabel() == "B10 life"


@pytest.mark.parametrize(
    ("quantity", "words"),
    [
        ("mttf", "MTTF (mean life)"),
        ("median", "Median life"),
        ("shape", "shape, β"),
        (lambda fit: fit.survival(1000), "Probability of surviving to age 1,000"),
    ],
)
@pytest.mark.slow
def test_the_axis_is_in_plain_words(informed, ax, quantity, words):
    assert lz.plots.prior_posterior(informed, quantity, ax=ax).get_xlabel() == words


@pytest.mark.slow
def test_a_default_scale_is_drawn_with_its_shape():
    """Its prior is a lognormal on one life, whatever the shape, and the list of priors says which."""
    fit = quiet_fit(lz.models.weibull(lz.LifeData.type_i([40, 70, 90], n=100, end=100)), draws=100)
    percentage, mu = map(float, re.search(r"B(\S+) life ~ LogNormal\(mu=(\S+),", fit.priors["scale"]).groups())
    lives = prior_fit(fit).quantile(percentage / 100).values.ravel()
    assert stats.kstest(np.log(lives), stats.norm(mu, 2.5).cdf).pvalue > 0.01


@pytest.mark.slow
def test_the_flexible_models_bends_are_drawn_from_their_prior(ax):
    fit = quiet_fit(lz.models.flexible(lz.LifeData.type_i([40, 70, 90], n=100, end=100), bend_sd=0.3), draws=100)
    draws = prior_fit(fit).idata.posterior
    assert stats.kstest(draws["bend_patterns"].values.ravel(), stats.norm(0, 0.3).cdf).pvalue > 0.01
    assert layout_faults(lz.plots.prior_posterior(fit, "median", ax=ax)) == []


@pytest.mark.slow
def test_a_quantity_in_use_warns_once_and_has_the_prior_of_the_formula(accelerated, ax):
    with pytest.warns(lz.LifezooWarning, match="outside") as caught:
        lz.plots.prior_posterior(accelerated, lambda fit: fit.at(celsius=40, volts=10).survival(1000), ax=ax)
    assert len(caught) == 1
    prior = prior_fit(accelerated)
    b, shape = prior.idata.posterior["scale_coef"].values[0], prior.idata.posterior["shape"].values[0]
    scale = np.exp(b @ [1, 11604.518 / 373.15, np.log(10)])
    expected = stats.weibull_min.sf(1000, shape, scale=scale)
    np.testing.assert_allclose(
        prior.at_quietly({"celsius": 100, "volts": 10}, {}).survival(1000)[0], expected, atol=1e-4
    )


@pytest.mark.parametrize("plot", ["survival", "hazard", "probability", "weibull_probability"])
@pytest.mark.slow
def test_curves_of_a_fit_to_no_data_are_the_prior(prior, ax, plot):
    getattr(lz.plots, plot)(prior, ax=ax)
    assert legend(ax) == ["prior"] and ax.get_xlim()[0] < B10.median() < ax.get_xlim()[1]
    assert layout_faults(ax) == []


@pytest.mark.parametrize(
    ("plot", "options"),
    [
        ("mission_boxes", {"times": [500]}),
        ("prior_posterior", {"var_name": "mttf"}),
        ("estimates", {"losses": [], "var_name": "b10"}),
        ("forecast", {"horizon": 500, "shipments": [100]}),
    ],
)
@pytest.mark.slow
def test_other_plots_need_no_data(prior, ax, plot, options):
    assert getattr(lz.plots, plot)(prior, **options, ax=ax).has_data()


@pytest.mark.parametrize(
    ("plot", "message"),
    [("residuals", "has none"), ("pit", "has none"), ("returns", "no table"), ("predictive_check", "No unit")],
)
@pytest.mark.slow
def test_plots_of_the_data_refuse_a_fit_to_none(prior, ax, plot, message):
    with pytest.raises(lz.UsageError, match=message):
        getattr(lz.plots, plot)(prior, ax=ax)
