"""Posteriors that are far from normal, and rows that are costly, against a grid of SciPy's own likelihood."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit
from scipy import stats

import lifezoo as lz
from lifezoo.inference.engine.density import Density
from lifezoo.inference.engine.polynomial import Polynomial
from lifezoo.inference.engine.t_mixture import TMixture
from lifezoo.inference.engine.target import Run, Target
from lifezoo.inference.sampling import by_mode, patchwork
from lifezoo.inference.search.patches import Cover
from lifezoo.inference.search.symmetry import Symmetry

LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]


def assert_like_the_grid(fit, axes, log_density):
    """Each free value's quantiles, where `axes` has its logarithm's grid by name."""
    mass = np.exp(log_density - log_density.max())
    for place, (name, axis) in enumerate(axes.items()):
        marginal = mass.sum(axis=tuple(k for k in range(mass.ndim) if k != place)) / mass.sum()
        quantiles = np.quantile(np.log(fit.idata.posterior[name]), LEVELS)
        below = np.interp(quantiles, axis, marginal.cumsum() - marginal / 2)
        assert np.all(np.abs(below - LEVELS) < 4 * np.sqrt(np.multiply(LEVELS, np.subtract(1, LEVELS)) / 1000)), name


@pytest.fixture
def patchworks(monkeypatch):
    made, original = [], by_mode.sample_in_patches
    monkeypatch.setattr(by_mode, "sample_in_patches", lambda *given: made.append(original(*given)) or made[-1])
    return made


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_both_arms_of_a_thin_bent_ridge_get_their_mass(patchworks, seed):
    """The data fix only the sum of two rates, to 2%. So the ridge is an L, and the priors weigh its arms."""
    data = lz.LifeData.right_censored(np.random.default_rng(0).exponential(100, 2500))
    with pm.Model() as model:
        a, b = pm.LogNormal("a", 5, 2), pm.LogNormal("b", 8, 2)
        lz.observe("life", lz.CompetingRisks(a=lz.Exponential(a), b=lz.Exponential(b)), data)
    fit = quiet_fit(model, seed=seed)
    assert patchworks[-1] is not None and not fit.failure
    assert not fit.idata.sample_stats["diverging"].any()
    axis = np.linspace(4.4, 17, 3000)
    rate = np.exp(-axis)[:, None] + np.exp(-axis)
    log_prior = stats.norm.logpdf(axis, 5, 2)[:, None] + stats.norm.logpdf(axis, 8, 2)
    assert_like_the_grid(fit, {"a": axis, "b": axis}, 2500 * np.log(rate) - rate * data.time.sum() + log_prior)
    # ArviZ reads each draw's log-density as the whole posterior's, and not its patch's.
    density, x = fit.source
    np.testing.assert_allclose(fit.idata.sample_stats["lp"], density.log("posterior", x), atol=0.1)


@pytest.mark.slow
def test_like_components_are_covered_once_and_ordered(patchworks):
    times = np.r_[np.random.default_rng(3).exponential(10, 40), np.random.default_rng(4).exponential(25, 40)]
    with pm.Model() as model:
        a, b = pm.LogNormal("a", 3, 1.5), pm.LogNormal("b", 3, 1.5)
        lz.observe("life", lz.Mixture(0.5, a=lz.Exponential(a), b=lz.Exponential(b)), lz.LifeData.right_censored(times))
    fit = quiet_fit(model)
    assert patchworks[-1] is not None
    axis = np.linspace(-3, 7, 400)
    each, log_prior = stats.expon.pdf(times, scale=np.exp(axis)[:, None]), stats.norm.logpdf(axis, 3, 1.5)
    log_density = np.log(each[:, None] + each + 1e-300).sum(axis=-1) + log_prior[:, None] + log_prior
    ordered = np.log(np.triu(np.ones((400, 400)), 1) + np.eye(400) / 2 + 1e-300)
    assert_like_the_grid(fit, {"a": axis, "b": axis}, log_density + ordered)


@pytest.mark.slow
def test_a_few_rows_are_given_up_at_their_first_false_lobe(monkeypatch):
    constant, draw, on_few_rows = Polynomial.constant, patchwork._draws, []

    def counted(density, *others):
        on_few_rows.append(density.rows.surrogate is not None)
        return draw(density, *others)

    monkeypatch.setattr(Polynomial, "constant", lambda value, dim: constant(value + 6, dim))
    monkeypatch.setattr(patchwork, "_draws", counted)
    monkeypatch.setattr(patchwork, "_agree", lambda *_: not on_few_rows[-1])
    rng = np.random.default_rng(3)
    times = np.r_[rng.exponential(5, 100), rng.exponential(50, 100)]
    with pm.Model() as model:
        a, b = pm.LogNormal("a", 1.5, 0.5), pm.LogNormal("b", 4, 0.5)
        lz.observe("life", lz.Mixture(0.5, a=lz.Exponential(a), b=lz.Exponential(b)), lz.LifeData.right_censored(times))
    fit = quiet_fit(model)
    assert on_few_rows[:2] == [True, False] and fit.computation.approximations == ()
    axis = np.linspace(0, 5.5, 300)
    each = stats.expon.pdf(times, scale=np.exp(axis)[:, None])
    log_prior = stats.norm.logpdf(axis, 1.5, 0.5)[:, None] + stats.norm.logpdf(axis, 4, 0.5)
    assert_like_the_grid(fit, {"a": axis, "b": axis}, np.log(each[:, None] + each).sum(axis=-1) + log_prior)


def test_a_few_rows_stand_for_late_entrants_unless_that_is_declined():
    rng = np.random.default_rng(5)
    entry = rng.uniform(10, 60, 250)
    lives = 100 * ((entry / 100) ** 2 + rng.exponential(size=250)) ** 0.5
    times, failed = np.minimum(lives, entry + 30), lives < entry + 30
    priors = {"shape": pm.LogNormal.dist(0.5, 1), "scale": pm.LogNormal.dist(5, 1)}
    model = lz.models.weibull(lz.LifeData.right_censored(times, failed, entry=entry), **priors)
    few, every = quiet_fit(model), quiet_fit(model, compress=False)
    assert few.computation.approximations == ("coreset",) and few.computation.rows < 40
    assert every.computation.approximations == () and every.computation.rows == 250
    axes = {"shape": np.linspace(-1.2, 1.8, 150), "scale": np.linspace(4, 6, 150)}
    law = stats.weibull_min(np.exp(axes["shape"])[:, None, None], scale=np.exp(axes["scale"])[:, None])
    log_density = (np.where(failed, law.logpdf(times), law.logsf(times)) - law.logsf(entry)).sum(axis=-1)
    log_density += stats.norm.logpdf(axes["shape"], 0.5, 1)[:, None] + stats.norm.logpdf(axes["scale"], 5, 1)
    assert_like_the_grid(few, axes, log_density)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "needs_statistics"), [("weibull", False), ("lognormal", False), ("weibull_mixture", True)]
)
def test_a_small_fit_from_the_command_line_imports_no_library_that_it_does_not_need(tmp_path, model, needs_statistics):
    (file := tmp_path / "few.csv").write_text("hours,status\n" + "".join(f"{t},F\n" for t in range(40, 200, 9)))
    script = f"""
import atexit, sys
from lifezoo.cli import main
atexit.register(lambda: print(*(name in sys.modules for name in ("numba", "arviz_stats", "matplotlib", "scipy.stats"))))
sys.argv = ["lifezoo", "fit", {str(file)!r}, "--model", {model!r}, "--no-flexible", "--seed", "1"]
main()
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "B10 life" in output and output.split()[-4:] == ["False"] * 3 + [str(needs_statistics)]


@pytest.mark.slow
def test_a_narrow_cluster_among_thousands_of_failures_is_found():
    rng = np.random.default_rng(3)
    lives = np.r_[1200 * rng.weibull(0.9, 3000), 30 * rng.weibull(25, 90)]
    fit = quiet_fit(lz.models.weibull_mixture(lz.LifeData.right_censored(lives.clip(max=4000), lives < 4000)))
    middle = fit.idata.posterior.to_dataset().median(("chain", "draw"))
    assert not fit.failure and middle["scale"].values == pytest.approx([30, 1200], rel=0.06)
    assert float(middle["weight"]) == pytest.approx(90 / 3090, abs=0.008)


def test_one_far_point_does_not_leave_a_samples_labels_unordered():
    density = Density.of(lz.models.inverse_weibull_mixture(lz.LifeData.right_censored(np.arange(1.0, 30))))
    peaks = TMixture(np.zeros((1, 1)), density.start[None, None], np.eye(4)[None, None])
    # The log shape, two log rates, and the weight's logit. Beyond about 25, 1 - weight has lost its digits.
    x = np.array([[0, 2, 1, 0.5], [0, 1, 2, -0.5], [0, 1, 2, 33], [7.5, -3, -6, -5]])
    folded = Cover.at_peaks(peaks, Symmetry.find(density)).mirrors.fold(x)
    assert folded[:2] == pytest.approx(x[[1, 1]])


def test_a_patch_that_diverges_is_run_again_with_much_shorter_steps(monkeypatch):
    density = Density.of(lz.models.weibull(lz.LifeData.right_censored(np.arange(1.0, 30))))
    steps, nuts = [], patchwork.nuts

    def diverging_twice(*given):
        found = nuts(*given)
        steps.append(found.statistics["step_size"].mean())
        return replace(found, statistics=found.statistics | {"diverging": np.full(found.x.shape[:2], len(steps) < 3)})

    monkeypatch.setattr(patchwork, "nuts", diverging_twice)
    target, run = Target(density, density.start, np.eye(2) / 5), Run(4, 1000, 300, 0.95)
    assert not patchwork._of_one_patch(target, 100, run, np.random.default_rng(1)).divergences
    assert len(steps) == 3 and steps[2] < steps[1] / 2.5 < steps[0] / 2.5**2
