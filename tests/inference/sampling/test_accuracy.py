"""The quadrature for causes within intervals is refined until the posterior is right."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit
from scipy import integrate, stats

import lifezoo as lz

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("shape", "is_refined"), [(2, False), (60, True)])
def test_the_posterior_of_causes_found_at_one_look(shape, is_refined):
    wear, prior = stats.weibull_min(shape, scale=100), stats.lognorm(1, scale=200)
    data = lz.LifeData(np.zeros(30), np.full(30, 400), cause=["accident"] * 10 + ["wear"] * 20)
    with pm.Model() as model:
        accident = lz.Exponential(pm.LogNormal("scale", np.log(200), 1))
        lz.observe("life", lz.CompetingRisks(accident=accident, wear=lz.Weibull(shape, 100)), data)
    fit = quiet_fit(model)

    scales = np.geomspace(30, 3000, 400)
    by_accident = integrate.quad_vec(lambda t: np.exp(-t / scales) / scales * wear.sf(t), 0, 400, points=[100])[0]
    by_wear = 1 - np.exp(-400 / scales) * wear.sf(400) - by_accident
    weights = by_accident**10 * by_wear**20 * prior.pdf(scales) * scales
    draws = np.log(fit.idata.posterior["scale"].values)
    assert draws.mean() == pytest.approx(np.average(np.log(scales), weights=weights), abs=0.1 * draws.std())
    assert (fit.source[0].rows.resolution > 0) == is_refined
    assert fit.computation.approximations == ("coreset", "quadrature") and fit.computation.rows == 3  # rows are alike
