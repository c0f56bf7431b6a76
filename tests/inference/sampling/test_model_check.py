"""Every fit checks its model: wrong ones are doubted, and right ones are not."""

import numpy as np
import pytest
from fitting_helpers import quiet_fit, said, warns_of
from scipy import stats

import lifezoo as lz
from lifezoo.inference.results.misfit import worst_misfit
from lifezoo.inference.sampling.model_check import FALSE_ALARMS


def with_infants(rng, units):
    return np.where(rng.random(units) < 0.1, 3 * rng.weibull(1, units), 100 * rng.weibull(4, units))


def observed(kind, life, rng):
    end = rng.uniform(60, 200, len(life))
    if kind == "right":
        return lz.LifeData.right_censored(np.minimum(life, end), life < end)
    if kind == "late":
        entry = rng.uniform(0, 50, len(life)) * (rng.random(len(life)) < 0.5)
        seen = life > entry
        return lz.LifeData.right_censored(np.minimum(life, end)[seen], (life < end)[seen], entry=entry[seen])
    if kind == "truncated":
        return lz.LifeData(life[life < end], life[life < end], truncated_at=end[life < end])
    if kind == "one look":
        end = rng.uniform(1, 150, len(life))
        return lz.LifeData(np.where(life < end, 0, end), np.where(life < end, end, np.inf))
    lower = np.floor(life / 10) * 10
    return lz.LifeData(lower.clip(max=120), np.where(lower < 120, lower + 10, np.inf))


KINDS = ["right", "late", "truncated", "one look", "inspected"]


@pytest.mark.parametrize("kind", KINDS)
def test_early_failures_are_found_in_every_kind_of_row(kind):
    rng = np.random.default_rng(1)
    fit = quiet_fit(lz.models.weibull(observed(kind, with_infants(rng, 1500 if kind == "one look" else 280), rng)))
    assert warns_of(fit, "misfit") and said(fit, "may not suit", "seen", "by the model", "lz.models.flexible")


@pytest.mark.parametrize("kind", KINDS)
def test_right_models_are_seldom_doubted(kind):
    """At the true parameters, which is the harder case: a fit takes up some of the noise."""
    rng, life = np.random.default_rng(2), lz.Weibull(1, 1).with_values(iter(np.array([[[2.0]], [[100.0]]])))
    samples = (observed(kind, 100 * rng.weibull(2, rng.integers(20, 400)), rng) for _ in range(200))
    assert sum(worst_misfit(life, data).p_value < FALSE_ALARMS / 5 for data in samples) <= 2


def test_the_verdict_is_the_same_for_every_seed():
    data = observed("right", with_infants(rng := np.random.default_rng(1), 100), rng)
    [warning] = {tuple(quiet_fit(lz.models.weibull(data), seed).warnings) for seed in range(3)}
    assert len(warning) == 1


def test_a_gompertz_does_not_suit_a_falling_hazard():
    data = lz.LifeData.right_censored(np.random.default_rng(1).weibull(0.5, 80))
    [warning] = quiet_fit(lz.models.gompertz(data)).warnings
    assert "may not suit" in warning and "early failures" in warning


def test_a_wrong_relation_to_stress_is_told_from_a_wrong_shape():
    rng, volts = np.random.default_rng(1), np.repeat([10, 20, 30], 40)
    data = lz.LifeData.right_censored(np.repeat([100, 20, 15], 40) * rng.weibull(3, 120), columns={"volts": volts})
    assert said(quiet_fit(lz.models.weibull(data, scale="~ volts")), "may not suit", "formula")
    assert quiet_fit(lz.models.weibull(data, scale="~ C(volts)")).warnings == []


@pytest.mark.parametrize("rounding", [np.ceil, np.round, np.floor])
def test_times_rounded_to_days_are_no_misfit(rounding):
    days = rounding(12 * np.random.default_rng(1).weibull(1.2, 5000)).clip(1)
    assert quiet_fit(lz.models.weibull(lz.LifeData.right_censored(days.clip(max=30), days < 30))).warnings == []


def test_a_misfit_too_small_to_matter_is_ignored_in_large_data():
    life = stats.gengamma(1.15, 2).rvs(300_000, random_state=1)
    data = lz.LifeData.right_censored(life)
    fit = lz.fit(lz.models.weibull(data), seed=1)
    shape, scale = (float(fit.idata.posterior[name].mean()) for name in ("shape", "scale"))
    assert stats.kstest(life, stats.weibull_min(shape, scale=scale).cdf).pvalue < 1e-3 and fit.warnings == []
