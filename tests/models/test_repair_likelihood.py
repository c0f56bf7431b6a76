"""The likelihood of repairs, against Kijima's sums worked out with SciPy."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_mle
from histories import kijima_log_likelihoods, known_line, loglik, simulated_log, some_point
from oracle import PLAIN
from scipy import stats

import lifezoo as lz

LOG = simulated_log(2.0, 30.0, 0.5, [100, 80, 20, 5, 90.0], x=[0, 1, 2, 0, 1.0])
DATA = lz.read_repairs(LOG)


@pytest.mark.slow
@pytest.mark.parametrize("restoration", [0, 0.4, 1])
@pytest.mark.parametrize(("family", "law"), [("weibull", stats.weibull_min), ("gamma", stats.gamma)])
def test_a_fixed_restoration(family, law, restoration):
    data = lz.read_repairs(LOG.sample(frac=1, random_state=1))
    model = lz.models.repairable(
        data, family=family, restoration=restoration, shape=1.6, scale=known_line(3, 0.2, None)
    )
    terms = kijima_log_likelihoods(LOG, lambda line: law(1.6, scale=np.exp(3 + 0.2 * line["x"])), restoration)
    assert loglik(model) == pytest.approx(terms.sum())
    assert model.compile_logp(mode=PLAIN)({}) == pytest.approx(terms.sum())


@pytest.mark.slow
def test_a_free_restoration_with_an_effect_for_each_system():
    found, at = some_point(lz.models.repairable(DATA, restoration=pm.Beta.dist(1, 1), scale="~ x + (1 | system)"))

    def law(line):
        return stats.weibull_min(
            at["shape"], scale=np.exp(at["scale_coef"] @ [1, line["x"]] + at["scale_system"][line["system"]])
        )

    assert found == pytest.approx(kijima_log_likelihoods(LOG, law, at["restoration"]).sum())


@pytest.mark.slow
def test_a_restoration_that_follows_a_formula():
    model = lz.models.repairable(DATA, restoration=known_line(-1, 1, None), shape=2, scale=30)
    terms = [
        kijima_log_likelihoods(lines, lambda _: stats.weibull_min(2, scale=30), 1 / (1 + np.exp(1 - x))).sum()
        for x, lines in LOG.groupby("x")
    ]
    assert loglik(model) == pytest.approx(sum(terms))


@pytest.mark.slow
def test_crows_closed_form():
    log = simulated_log(1.5, 10.0, 0, [100.0] * 4)
    ages = log["age"][log["event"] == "repair"]
    shape = len(ages) / np.log(100 / ages).sum()
    best = quiet_mle(lz.models.repairable(lz.read_repairs(log)))
    assert best.params["shape"] == pytest.approx(shape, rel=1e-6)
    assert float(best.mcf(100)) == pytest.approx(len(ages) / 4, rel=1e-6)


def test_late_starts_ties_and_counted_systems_under_minimal_repair():
    lines = {"system": [1, 1, 2], "entry": [10, 10, 0], "age": [40, 60, 50], "event": ["repair", "end", "end"]}
    model = lz.models.repairable(lz.read_repairs(lines | {"count": [2, 1, 7]}), shape=2, scale=30)
    assert loglik(model) == pytest.approx(2 * np.log(2 * 40 / 900) - (60**2 - 10**2 + 7 * 50**2) / 900)


@pytest.mark.slow
def test_predictive_draws_are_the_next_repair_of_each_span():
    model = lz.models.repairable(DATA, restoration=0.5, shape=2, scale=30)
    draws = pm.draw(model["life"], 40, random_seed=1, mode=PLAIN)
    hazards = ((draws - DATA.entry / 2) / 30) ** 2 - (DATA.entry / 2 / 30) ** 2
    assert stats.kstest(hazards.ravel(), "expon").pvalue > 0.01


def test_what_the_histories_cannot_tell_is_refused():
    lines = {"system": [1, 7, 7], "age": [30, 40, 60], "event": ["end", "repair", "end"]}
    with pytest.raises(lz.DataError, match="unit '7' was not watched all the time"):
        lz.models.repairable(lz.read_repairs(lines | {"entry": [0, 10, 10]}), restoration=0.5)
    tied = lz.read_repairs(lines | {"count": [1, 2, 1]})
    with pytest.raises(lz.DataError, match="unit '7' has two repairs at one age"):
        lz.models.repairable(tied, restoration=1)
    with pytest.warns(lz.LifezooWarning, match="'7' has two repairs at one age.*unbounded"):
        lz.models.repairable(tied, restoration=pm.Beta.dist(1, 1))
    with pytest.raises(lz.UsageError, match="from 0"):
        lz.models.repairable(DATA, restoration=1.5)
    with pytest.raises(lz.UsageError, match="read_repairs"):
        lz.models.repairable(lz.LifeData.right_censored([1, 2.0]))


@pytest.mark.parametrize("name", sorted(set(lz.models.ZOO) - {"repairable"}))
def test_models_of_one_life_refuse_repairs(name):
    with pytest.raises(lz.LifezooError, match="repairable"):
        lz.models.ZOO[name](DATA.replace(cause=np.resize(["a", "b"], len(DATA))) if "risks" in name else DATA)
