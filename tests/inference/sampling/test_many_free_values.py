"""Models with thousands of free values: their memory, their tables, and the limit."""

import tracemalloc

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import lifezoo as lz
from lifezoo.inference.engine.density import Density
from lifezoo.inference.engine.target import Run, Target
from lifezoo.inference.sampling import assembling, data_tree, large_runs
from lifezoo.inference.sampling.samplers import nuts
from lifezoo.inference.search.starts import scattered_points
from lifezoo.inference.search.tail_decay import far_points


def lots(count, units):
    rng = np.random.default_rng(1)
    lot = np.repeat(np.arange(count), units)
    lives = 100 * np.exp(rng.normal(0, 0.5, count))[lot] * rng.weibull(2, len(lot))
    return lz.LifeData.right_censored(lives, columns={"id": lot})


def normal_means(count, prior_sd=3.0):
    seen = np.linspace(-5, 5, count)
    with pm.Model() as model:
        pm.Normal("seen", pm.Normal("mean", 0, prior_sd, shape=count) + pm.Normal("shift", 0, 1e-3), 4, observed=seen)
    return model, seen


def test_too_many_groups_are_refused_when_the_model_is_built():
    with pytest.raises(lz.UsageError, match=r"\(1 \| id\) has 25,001 groups, and the limit is 25,000"):
        lz.models.weibull(lots(25_001, 1), scale="~ (1 | id)")


def test_the_effects_of_all_parameters_count_together():
    with pytest.raises(lz.UsageError, match="13,000 groups, which makes 26,000 effects"):
        lz.models.weibull(lots(13_000, 1), scale="~ (1 | id)", shape="~ (1 | id)")


@pytest.mark.slow
def test_too_many_free_values_are_refused():
    with pytest.raises(lz.FitError, match=r"100,001 free values \(100,000 in mean\)"):
        lz.fit(normal_means(100_000)[0])


@pytest.mark.slow
def test_probes_of_a_long_variable_take_little_memory():
    density = Density.of(normal_means(22_000)[0])
    tracemalloc.start()
    try:
        spread = density.coordinates.spread
        points, _ = far_points(density, scattered_points(density, "posterior", 64))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(spread, np.r_[np.full(22_000, 3.0), 1e-3], rtol=1e-6)
    assert np.flatnonzero(np.ptp(points, axis=(0, 1))).tolist() == [22_000]
    assert peak < 8 * density.dim**2 / 20


@pytest.mark.slow
def test_a_large_run_keeps_the_right_draws(monkeypatch):
    monkeypatch.setattr(large_runs, "LARGEST_TRACE", 0)
    model, seen = normal_means(5)
    density = Density.of(model)
    target = Target(density, np.r_[np.ones(5), 0], np.r_[np.full(5, 2.0), 1e-3])

    def run(draws, step):
        rng = np.random.default_rng(1)
        whole = large_runs.run_for_thinning(nuts, target, Run(3, draws, 200, 0.8), step, rng)
        assert whole.x.shape == (3, draws, 6) and whole.statistics["diverging"].shape == (3, draws * step)
        return whole.thinned(step)

    every, third = run(3000, 1), run(1000, 3)
    np.testing.assert_array_equal(third.x, every.x[:, 2::3])
    np.testing.assert_allclose(third.statistics["lp"], density.log("posterior", third.x), atol=1e-8)
    np.testing.assert_allclose(every.x[..., :5].mean(axis=(0, 1)), seen * 9 / 25, atol=0.1)
    np.testing.assert_allclose(every.x[..., :5].std(axis=(0, 1)), 12 / 5, rtol=0.05)
    assert not np.array_equal(every.x[0], every.x[1])


@pytest.mark.slow
def test_long_effects_are_kept_compactly_and_left_out_of_tables(monkeypatch, tmp_path):
    monkeypatch.setattr(data_tree, "LARGEST_ARRAY", 100_000)
    monkeypatch.setattr(assembling, "_MOST_LISTED", 25)
    fit = lz.fit(lz.models.weibull(lots(30, 6), scale="~ (1 | id)"), seed=1)
    effects, sd = (fit.idata.posterior[name].values for name in ("scale_id", "scale_id_sd"))
    assert effects.dtype == np.float32
    expected = stats.norm(0, sd[..., None]).logpdf(effects).sum(axis=-1)
    np.testing.assert_allclose(fit.idata.log_prior["scale_id"], expected, atol=1e-4)
    assert list(fit.summary().parameters.index) == ["shape", "scale_coef[Intercept]", "scale_id_sd"]
    assert "Tables leave out scale_id, which has 30 values" in " ".join(str(fit).split())
    assert len(lz.hpd(fit, var_names="scale_id")) == 30
    fit.save(tmp_path / "fit.nc")
    scale = np.exp(fit.idata.posterior["scale_coef"].values[..., 0] + effects[..., 7])
    survival = lz.load(tmp_path / "fit.nc").at(id=7).survival(80).values.reshape(scale.shape)
    np.testing.assert_allclose(survival, np.exp(-((80 / scale) ** fit.idata.posterior["shape"].values)), rtol=1e-6)
