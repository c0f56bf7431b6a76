"""The flexible model, end to end."""

import numpy as np
import pytest
from fitting_helpers import quiet_fit, warns_of

import lifezoo as lz
from lifezoo.inference.sampling import convergence


def bathtub_hazard(t):
    return (t / 4000) ** 0.5 + (t / 100) ** 4


@pytest.fixture(scope="module")
def bathtub():
    rng = np.random.default_rng(1)
    life = np.minimum(4000 * rng.weibull(0.5, 200), 100 * rng.weibull(4, 200))
    return lz.LifeData.right_censored(life.clip(max=110), life < 110)


def holds(draws, truth):
    lower, upper = np.quantile(draws, [0.005, 0.995], axis=(0, 1))
    return np.all((lower < truth) & (truth < upper))


def test_it_follows_a_bathtub_that_a_weibull_cannot(bathtub, tmp_path):
    fit, weibull = lz.fit(lz.models.flexible(bathtub), seed=1), quiet_fit(lz.models.weibull(bathtub))
    ages = np.array([1, 10, 50, 80, 110, 130])
    truth = np.exp(-bathtub_hazard(ages))
    assert holds(fit.survival(ages), truth) and not holds(weibull.survival(ages), truth) and warns_of(weibull, "misfit")
    fit.save(tmp_path / "fit.nc")
    assert lz.load(tmp_path / "fit.nc").quantile(0.3).equals(fit.quantile(0.3))
    with pytest.raises(lz.FitError, match="integrated out"):
        lz.mle(fit.model)


def test_it_stays_a_weibull_within_the_data_and_widens_beyond_them():
    life = 100 * np.random.default_rng(2).weibull(2, 300)
    data = lz.LifeData.right_censored(life.clip(max=50), life < 50)
    flexible, weibull = (
        np.log(-np.log(lz.fit(model(data), seed=1).survival([45, 75, 120]).clip(1e-300)))
        for model in (lz.models.flexible, lz.models.weibull)
    )
    widths = [np.ptp(np.quantile(each, [0.025, 0.975], axis=(0, 1)), axis=0) for each in (flexible, weibull)]
    ratio = widths[0] / widths[1]
    assert ratio[0] < 1.1 and ratio[0] < ratio[1] < ratio[2] and ratio[2] > 1.5
    assert float(flexible[..., 0].median()) == pytest.approx(float(weibull[..., 0].median()), abs=0.05)


@pytest.mark.slow
def test_causes_under_a_formula_are_saved_and_asked(tmp_path):
    rng, volts = np.random.default_rng(1), np.repeat([10, 20], 40)
    lives = np.array([[300], [200]]) / volts * rng.weibull([[1], [3]], (2, 80))
    data = lz.LifeData.right_censored(
        lives.min(0), cause=np.array(["a", "b"])[lives.argmin(0)], columns={"volts": volts}
    )
    quiet_fit(lz.models.competing_risks(data, family="flexible", scale="~ log(volts)")).save(tmp_path / "fit.nc")
    use = lz.load(tmp_path / "fit.nc").at(volts=15)
    assert holds(use.quantile(0.1, "b"), 200 / 15 * (-np.log(0.9)) ** (1 / 3))
    assert holds(use.survival(8), np.exp(-8 / 20 - 0.6**3))


@pytest.mark.slow
def test_many_rows_stay_compressed():
    rng = np.random.default_rng(1)
    life, end = (
        np.minimum(4000 * rng.weibull(0.5, 200_000), 100 * rng.weibull(4, 200_000)),
        rng.uniform(0, 150, 200_000),
    )
    fit = quiet_fit(lz.models.flexible(lz.LifeData.right_censored(np.minimum(life, end), life < end)))
    assert fit.computation.rows < 5000 and not fit.failure
    ages = np.array([1, 10, 50, 80, 110])
    assert fit.survival(ages).mean(["chain", "draw"]).values == pytest.approx(np.exp(-bathtub_hazard(ages)), abs=0.01)


@pytest.mark.slow
def test_late_entrants_that_leave_the_shape_open_need_no_rerun(monkeypatch):
    """They fix only the hazard. That ridge is bent, unless the scale is stretched by the shape."""
    rng = np.random.default_rng(1)
    entry = rng.uniform(0, 3, 150)
    life = entry + rng.exponential(4, 150)
    model = lz.models.flexible(lz.LifeData.right_censored(life.clip(max=3.5), life < 3.5, entry=entry))
    lengths, run = [], convergence.run_for_thinning
    monkeypatch.setattr(convergence, "run_for_thinning", lambda *given: lengths.append(given[3]) or run(*given))
    fit = quiet_fit(model)
    assert set(lengths) == {1} and not warns_of(fit, "convergence") and holds(fit.hazard([1, 2, 3]), 0.25)

    # ArviZ gets PyMC's own log-density, and the stretched one differs from that by just the Jacobian.
    density, x = fit.source
    np.testing.assert_allclose(fit.idata.sample_stats["lp"], density.log("posterior", x), atol=0.1)
    stretched, x = density.stretched(), x[:, :5]
    y = stretched.coordinates.from_model(x)
    jacobian = (stretched.coordinates.to_model(y[..., None, :] + 1e-6 * np.eye(density.dim)) - x[..., None, :]) / 1e-6
    change = stretched.log("posterior", y) - density.log("posterior", x)
    assert stretched.coordinates.is_stretched and change == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-4)
