"""`at` and forecasts for a model written by hand, whose graph may look at all its rows at once."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from fitting_helpers import quiet_fit

import lifezoo as lz


def regression(term, rows=90):
    rng = np.random.default_rng(2)
    x = rng.normal(1, 2, rows)
    lives = np.exp(7 + 0.25 * x) * rng.weibull(2, rows)
    with pm.Model() as model:
        linear = pm.Normal("a", 7, 3) + term(pm.Normal("b", 0, 2), pm.Data("x", x))
        data = lz.LifeData.right_censored(np.minimum(lives, 1500), lives < 1500, columns={"x": x})
        lz.observe("life", lz.Weibull(2, pt.exp(linear)), data)
    return model, x, data


@pytest.mark.parametrize(
    "score",
    [
        lambda new, x: new - x.mean(),
        lambda new, x: (new - x.mean()) / x.std(),
        lambda new, x: (new - x.min()) / (x.max() - x.min()),
        lambda new, x: new - x[0],
    ],
)
def test_statistics_of_the_rows_keep_their_fitted_values(score):
    model, x, _ = regression(lambda b, data: b * score(data, data))
    best = lz.mle(model)
    median = np.exp(best.params["a"] + best.params["b"] * score(np.array([-1, 2]), x)) * np.log(2) ** 0.5
    assert best.at(x=[-1, 2]).quantile(0.5).values == pytest.approx(median)
    assert float(best.at(x=2).quantile(0.5)) == pytest.approx(median[1])


def test_a_large_fleets_forecast_with_a_covariate_centred_in_the_graph():
    model, x, data = regression(lambda b, x: b * (x - x.mean()) / x.std(), rows=12_000)
    fit = quiet_fit(model, log_likelihood=False)
    a, b = (float(fit.idata.posterior[name].mean()) for name in "ab")
    scale = np.exp(a + b * (x - x.mean()) / x.std())[~data.failed]
    expected = -np.expm1((1500 / scale) ** 2 - (2000 / scale) ** 2).sum()
    assert float(fit.forecast(500).mean()) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("term", [lambda b, x: b * x - (b * x).mean(), lambda b, x: b * x.cumsum() / 90])
def test_a_lifetime_that_depends_on_other_rows_has_no_conditions(term):
    with pytest.raises(lz.UsageError, match="depends on the other rows"):
        lz.mle(regression(term)[0]).at(x=1)
