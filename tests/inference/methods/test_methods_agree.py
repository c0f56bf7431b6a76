"""NUTS, Gibbs and the closed form, on the one model to which they all apply."""

from pathlib import Path

import arviz as az
import numpy as np
import pytest
from fitting_helpers import quiet_fit
from numpy.testing import assert_allclose, assert_array_equal

import lifezoo as lz
from lifezoo.losses import KLF, MELF, Linex, SquaredError


@pytest.fixture(scope="module")
def model():
    data = lz.read(Path(__file__).parents[2] / "reference" / "guinea_split45.csv")
    return lz.models.inverse_weibull_mixture(data, shape=0.5, **lz.models.published_priors("inverse_weibull_mixture"))


@pytest.fixture(scope="module", params=["nuts", "gibbs"])
def fit(request, model):
    return quiet_fit(model, method=request.param, draws=4000)


def gibbs(model, **options):
    return quiet_fit(model, method="gibbs", **options)


def weights(fit):
    return fit.idata.posterior["weight"].values


@pytest.mark.parametrize("loss", [SquaredError(), KLF(), MELF(), Linex(0.4)], ids=str)
def test_estimates_agree_with_the_closed_form(model, fit, loss):
    exact = lz.exact(model)
    for drawn, known in [(fit, exact), (fit.survival([50, 200]), exact.survival([50, 200]))]:
        expected = lz.estimate(known, loss)
        found = lz.estimate(drawn, loss).loc[expected.index]
        assert np.all(np.abs(found["estimate"] - expected["estimate"]) < 4 * found["mcse"])
        assert_allclose(found["risk"], expected["risk"], rtol=0.06)


def test_intervals_agree_with_the_closed_form(model, fit):
    exact = lz.exact(model)
    expected = lz.hpd(exact)
    gaps = (lz.hpd(fit).loc[expected.index] - expected).abs().max(axis=1)
    assert np.all(gaps < 0.2 * np.sqrt(lz.estimate(exact)["risk"]))


def test_each_sampler_gives_an_ordinary_fit(fit):
    assert isinstance(fit, lz.Fit)
    # These data were made to have the paper's statistics, and not to follow its model.
    assert [each.kind for each in fit.findings] == ["misfit"]
    assert weights(fit).shape == (4, 4000)
    assert float(az.rhat(fit.idata)["rate"].max()) < 1.01
    assert np.isfinite(az.loo(fit.idata).elpd)


def test_gibbs_repeats_from_a_seed(model):
    first = weights(gibbs(model, seed=2))
    assert_array_equal(first, weights(gibbs(model, seed=2)))
    assert not np.array_equal(first, weights(gibbs(model, seed=3)))
    assert not np.array_equal(first[0], first[1])


def test_burn_in_and_thinning_drop_sweeps_of_one_chain(model):
    every = weights(gibbs(model, seed=2, tune=100, thin=5, draws=2200))[0]
    kept = weights(gibbs(model, seed=2, tune=200, thin=10, draws=1000))[0]
    assert_array_equal(kept, every[21::2][:1000])


def test_gibbs_is_held_to_the_convergence_checks(model):
    stuck = gibbs(model, seed=1, step=1e-3, thin=1, tune=1)
    assert any("R-hat" in text or "ESS" in text for text in stuck.warnings)
