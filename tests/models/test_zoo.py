"""The zoo's further families, its threshold Weibull and its limited failure, as a user meets them."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit
from oracle import PLAIN
from scipy import stats

import lifezoo as lz
from lifezoo.inference.engine.density import Density
from lifezoo.inference.results.family_records import family_from_record, family_record


def failures(times):
    return lz.LifeData.right_censored(times)


def shifted_weibull(shape, count, seed=1):
    return 50 + 100 * np.random.default_rng(seed).weibull(shape, count)


@pytest.mark.parametrize(
    ("name", "law", "names"),
    [
        ("gompertz", stats.gompertz(1e-6, scale=7), ["shape", "scale"]),
        ("birnbaum_saunders", stats.fatiguelife(0.4, scale=90), ["shape", "scale"]),
        ("threshold_weibull", stats.weibull_min(2.5, 50, 100), ["shape", "threshold", "scale"]),
    ],
)
def test_the_maximum_is_scipys(name, law, names):
    times = law.rvs(80, random_state=1)
    fixed = {} if "threshold" in names else {"floc": 0}
    expected = law.dist.fit(times, law.args[0], **law.kwds, **fixed)
    best = lz.mle(lz.models.ZOO[name](failures(times)))
    assert best.loglik == pytest.approx(law.dist.logpdf(times, *expected).sum(), abs=1e-4)
    assert [best.params[each] for each in names] == pytest.approx([x for x in expected if x], rel=1e-2)


@pytest.mark.parametrize(
    "name", ["generalized_gamma", "gompertz", "birnbaum_saunders", "threshold_weibull", "limited_failure"]
)
def test_the_defaults_are_free_of_units(name):
    times, values = shifted_weibull(2, 10), []
    for unit in (1, 3600):
        density = Density.of(lz.models.ZOO[name](failures(unit * times)))
        x = density.start + np.random.default_rng(1).normal(size=(1, 5, density.dim))
        values.append(density.log("posterior", x) + len(times) * np.log(unit))
        assert density.template.is_fast
    assert values[1] == pytest.approx(values[0], rel=1e-9)


@pytest.mark.parametrize(
    ("family", "names"),
    [("generalized_gamma", "mu sigma q"), ("gompertz", "shape scale"), ("birnbaum_saunders", "shape scale")],
)
def test_a_new_family_serves_as_a_risk_and_takes_formulas(family, names):
    data = lz.LifeData.right_censored([1, 2, 3, 4.0], cause=list("abab"), columns={"x": [1, 2, 4, 3.0]})
    assert {rv.name for rv in lz.models.competing_risks(data, family=family).free_RVs} == set(names.split())
    model = lz.models.limited_failure(data, family=family, fraction="~ x", **dict.fromkeys(names.split(), "~ x"))
    assert {each.name for each in model.deterministics} == {f"{name}_coef" for name in ["fraction", *names.split()]}


@pytest.mark.parametrize(("shape", "units"), [(0.3, 15), (0.5, 40), (0.6, 200)])
def test_a_threshold_below_a_falling_hazard_has_no_maximum(shape, units):
    with pytest.raises(lz.FitError, match="no maximum"):
        lz.mle(lz.models.threshold_weibull(failures(shifted_weibull(shape, units))))


def test_many_rows_beyond_a_threshold_are_compressed_under_a_falling_hazard():
    fit = quiet_fit(lz.models.threshold_weibull(failures(shifted_weibull(0.6, 20_000))))
    assert fit.computation.approximations in [("compression",), ("coreset",)] and not fit.failure
    assert float(fit.idata.posterior["shape"].mean()) == pytest.approx(0.6, abs=0.012)


@pytest.mark.parametrize(("shape", "ties"), [(0.3, 0), (0.6, 4)])
def test_the_default_threshold_samples_cleanly_below_a_falling_hazard(shape, ties, tmp_path):
    times = shifted_weibull(shape, 40)
    fit = quiet_fit(lz.models.threshold_weibull(failures(np.r_[times, [times.min()] * ties])))
    assert all(ties and each.kind == "prior conflict" for each in fit.findings), fit.warnings
    assert not fit.idata.sample_stats["diverging"].any()
    low, high = np.quantile(fit.idata.posterior["shape"], [0.005, 0.995])
    assert low < shape < high
    fit.save(tmp_path / "fit.nc")
    assert lz.load(tmp_path / "fit.nc").quantile(0.1).equals(fit.quantile(0.1))
    running = lz.LifeData.right_censored([10.0], [False], count=[1000])
    is_spared = fit.idata.posterior["threshold"] > 11
    assert is_spared.mean() > 0.99 and not (fit.forecast(1, running) * is_spared).any()


def test_only_exact_failures_count_as_ties():
    data = lz.LifeData([40, 60, 60, 60], [60, 80, 60, np.inf], count=[5, 7, 2, 9])
    draws = pm.draw(lz.models.threshold_weibull(data)["threshold"], 2000, random_seed=1, mode=PLAIN)
    assert stats.kstest(draws, stats.beta(1, 2, scale=60).cdf).pvalue > 0.01


def test_a_prior_may_reach_beyond_the_first_failure():
    times = shifted_weibull(3, 60)
    fit = quiet_fit(lz.models.threshold_weibull(failures(times), threshold=pm.Normal.dist(90, 20), shape=3))
    assert fit.idata.posterior["threshold"].max() < times.min()
    assert np.median(fit.idata.posterior["threshold"]) == pytest.approx(50, abs=25)


def test_what_a_threshold_cannot_do_is_explained():
    with pytest.raises(lz.UsageError, match="takes no formula"):
        lz.models.threshold_weibull(failures([1, 2.0]), threshold="~ x")
    with pytest.raises(lz.DataError, match="no failures"):
        lz.models.threshold_weibull(lz.LifeData.right_censored([1, 2.0], [False, False]))


class Gompertz(lz.Family):
    """A user's own, with the name and the parameters of ours and another law."""

    shape: float
    scale: float

    def log_hazard(self, log_t):
        return pm.math.log(self.shape / self.scale)

    def log_survival(self, log_t):
        return -self.shape * pm.math.exp(log_t) / self.scale


def test_a_users_gompertz_never_loads_as_ours():
    # The record is the same in formats 1 and 2.
    record = {"kind": "Gompertz", "built_in": False, "parameters": ["shape", "scale"]}
    assert family_record(Gompertz(1, 2)) == record | {"settings": {}}
    assert type(family_from_record(record, {"Gompertz": Gompertz})) is Gompertz
    with pytest.raises(lz.UsageError, match=r"families=\[Gompertz\]"):
        family_from_record(record, {}).log_survival(0.0)
    assert type(family_from_record(family_record(lz.Gompertz(1, 2)), {"Gompertz": Gompertz})) is lz.Gompertz
