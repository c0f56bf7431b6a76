"""Compressed fits against the full likelihood, and LOO against ArviZ and closed forms."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit
from scipy import stats

import lifezoo as lz
from lifezoo.inference.engine.density import Density
from lifezoo.models.likelihood.blocks import BlockKind

censored = lz.LifeData.right_censored


def sample(rows, shape, seed=0, **more):
    rng = np.random.default_rng(seed)
    lives, ends = 1000 * rng.weibull(shape, rows), rng.uniform(900, 2500, rows)
    return censored(np.minimum(lives, ends), lives <= ends, **more)


def full_log_likelihood(data, shape, scale):
    law = stats.weibull_min(shape, scale=scale)
    return data.count @ (np.where(data.failed, law.logpdf(data.time), law.logsf(data.time)) - law.logsf(data.entry))


@pytest.mark.parametrize(("shape", "refined"), [(1.8, False), (80, True)])
def test_a_compressed_fit_keeps_the_full_likelihood(shape, refined):
    data = sample(100_000, shape)
    fit = quiet_fit(lz.models.weibull(data))
    density, x = fit.source
    assert density.inputs["life", BlockKind("exact"), "weight"].size < 1000
    assert (density.rows.resolution > 0) == refined
    for draw in (0, 500):
        values = (float(fit.idata.posterior[name][0, draw]) for name in ("shape", "scale"))
        assert density.log("likelihood", x[:1, draw, None]) == pytest.approx(
            full_log_likelihood(data, *values), abs=1e-3
        )
    table = fit.summary().parameters
    assert np.all(abs(table["mean"] - [shape, 1000]) < 4 * table["sd"])
    assert "log_likelihood" not in fit.idata.children
    assert any("no log_likelihood group" in text for text in fit.notes)


def test_entry_times_compress_and_compression_can_be_turned_off():
    plain = sample(20_000, 1.8)
    data = lz.LifeData(plain.lower, plain.upper, entry=plain.lower * np.random.default_rng(1).random(20_000))
    exact = full_log_likelihood(data, 2.0, 900.0)
    for compressed, rows in [(True, range(500)), (False, [20_000])]:
        density = Density.of(lz.models.weibull(data), compressed=compressed)
        assert len(density.rows.used["life"][0]) in rows
        assert density.log("likelihood", np.log([[[2.0, 900.0]]])) == pytest.approx(exact, abs=1e-5)


def test_rows_with_parameters_of_their_own_are_not_compressed():
    data, stress = sample(2000, 1.8), np.linspace(0, 1, 2000)
    with pm.Model() as model:
        lz.observe("life", lz.Weibull(2.0, 900 * pm.math.exp(pm.Normal("b") * stress)), data)
    exact = full_log_likelihood(data, 2.0, 900 * np.exp(0.3 * stress))
    assert Density.of(model).log("likelihood", np.array([[[0.3]]])) == pytest.approx(exact, abs=1e-8)


def conjugate(data):
    with pm.Model() as model:
        lz.observe("life", lz.Exponential(1 / pm.Gamma("rate", 2, 2)), data)
    return model


def exact_loo(data):
    """Leaving one unit out of a gamma posterior leaves another, whose predictive law is Lomax."""
    alpha, beta = 2 + data.failures - data.failed, 2 + data.count @ data.time - data.time
    law = stats.lomax(alpha, scale=beta)
    return data.count @ np.where(data.failed, law.logpdf(data.time), law.logsf(data.time))


@pytest.mark.parametrize(
    ("data", "tolerance"),
    [
        (censored([1, 2, 4, 5.0], [1, 1, 1, 0], count=[3, 5, 2, 40]), 0.1),
        (censored([1, 2, 4, 5.0], [1, 1, 1, 0], count=[30, 50, 20, 10**6]), 0.1),
        (sample(30_000, 1.0), 0.4),
    ],
)
@pytest.mark.slow
def test_loo_leaves_out_one_unit(data, tolerance, tmp_path):
    fit = quiet_fit(conjugate(data))
    fit.save(tmp_path / "fit.nc")
    table = lz.compare({"live": fit, "loaded": lz.load(tmp_path / "fit.nc")})
    assert table["elpd"].tolist() == pytest.approx([exact_loo(data)] * 2, abs=tolerance)
    assert table["p"].iloc[0] == pytest.approx(1, abs=0.4)


def test_compare_agrees_with_arviz():
    data = lz.dataset("appliances")
    fits = {name: quiet_fit(getattr(lz.models, name)(data)) for name in ("weibull", "bathtub_mixture")}
    ours, theirs = lz.compare(fits), az.compare({name: fit.idata for name, fit in fits.items()}, round_to="none")
    assert list(ours.index) == list(theirs.index) == ["bathtub_mixture", "weibull"]
    for column in ("elpd", "se", "p", "dse"):
        assert ours[column].tolist() == pytest.approx(theirs[column].tolist(), abs=0.02)


def test_compare_refuses_what_cannot_be_compared():
    data = censored([1, 2, 3.0], cause=["a", "b", "a"])
    plain = quiet_fit(lz.models.weibull(data, shape=2, scale=2))
    with pytest.raises(lz.UsageError, match="different data"):
        lz.compare({"a": plain, "b": quiet_fit(lz.models.weibull(censored([1, 2, 3.5]), shape=2, scale=2))})
    with pytest.raises(lz.UsageError, match="cause labels"):
        lz.compare({"a": plain, "b": quiet_fit(lz.models.competing_risks(data, shape=2, scale=2))})
    with pytest.raises(lz.UsageError, match="dict of fits"):
        lz.compare([plain])
