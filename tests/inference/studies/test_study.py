"""Simulation studies, against exact criteria and against the single-fit methods."""

import json
import os
import shutil
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit
from scipy import stats

import lifezoo as lz
from lifezoo.inference.studies import integration, running

MEAN = lz.losses.SquaredError()
AGEING = {"accident_scale": 2, "scale": 1, "shape": 2}


def study(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=lz.LifezooWarning):
        return lz.study(*arguments, **{"seed": 1, "workers": 1, "progressbar": False} | options)


def conjugate(a=4.0, b=5.0):
    return partial(lz.models.exponential, scale=pm.InverseGamma.dist(a, b))


def small(**options):
    defaults = {"n": [5, 8], "estimators": ["mle", MEAN], "replications": 500}
    return study(options.pop("model", conjugate()), options.pop("truth", {"scale": 2}), **defaults | options)


@pytest.mark.slow
def test_a_conjugate_case_has_its_known_criteria():
    """With r failures, the total time on test is Gamma(r, 2), and the posterior InverseGamma(4 + r, 5 + total)."""
    result = small(n=10, censoring=[lz.TypeII(0.2), lz.ProgressiveTypeII(0.2)], replications=3000)
    r, total = 8, stats.gamma(8, scale=2)
    exact = {
        "mle": {"bias": 0, "mse": 4 / r, "mpe": total.expect(lambda t: abs(t / r - 2) / 2)},
        "SquaredError()": {
            "bias": (5 + 2 * r) / (3 + r) - 2,
            "mse": (4 * r + 1) / (3 + r) ** 2,
            "risk": total.expect(lambda t: (5 + t) ** 2) / ((3 + r) ** 2 * (2 + r)),
        },
    }
    for row in result.table().to_dict("records"):
        assert row["used"] == 3000
        for name, value in exact[row["estimator"]].items():
            assert row[name] == pytest.approx(value, abs=3.5 * row[f"{name}_se"])
    nearer = np.mean([abs((5 + t) / 11 - 2) < abs(t / 8 - 2) for t in total.ppf(np.linspace(0, 1, 4001)[1:-1])])
    for row in result.pitman(MEAN, "mle").itertuples():
        assert row.closeness == pytest.approx(nearer, abs=3.5 * row.closeness_se)


def test_each_replication_matches_its_closed_form():
    targets = {"R(1)": lambda fit: fit.survival(1)}
    estimators = ["mle", MEAN, lz.losses.KLF(), "lindley", "tierney_kadane", lz.losses.Custom(lambda d, x: abs(d - x))]
    result = small(n=30, estimators=estimators, targets=targets, replications=40)
    found = result.estimates.squeeze()
    a, b = 34, 5 + np.array([data.time.sum() for data in result.datasets(30)])
    law, scale = stats.invgamma(a, scale=b), found.sel(variable="scale")
    expected = [(b - 5) / 30, law.mean(), b / np.sqrt(a * (a - 1)), law.mean(), law.mean(), law.median()]
    assert np.all(abs(scale["estimate"].values.T - expected) < 0.05 * law.std())
    posterior = scale.sel(estimator="SquaredError()")
    assert law.cdf(posterior["upper"]) - law.cdf(posterior["lower"]) == pytest.approx(0.95, abs=0.01)
    reliability = found.sel(variable="R(1)", estimator="SquaredError()")
    assert reliability["estimate"].values == pytest.approx((b / (b + 1)) ** a, abs=1e-3)
    assert float(reliability["truth"]) == pytest.approx(np.exp(-0.5))


@pytest.mark.slow
def test_the_fast_path_finds_both_modes_and_counts_what_it_cannot_give():
    model = partial(lz.models.ageing_and_accidents, **lz.models.published_priors("ageing_and_accidents"))
    with pytest.warns(lz.LifezooWarning, match="boundary|no finite estimate"):
        result = lz.study(
            model, AGEING, n=10, censoring=lz.TypeII(0.1), replications=60, seed=1, progressbar=False,
            estimators=["mle", "em", MEAN, lz.losses.Linex(-0.5)],
        )  # fmt: skip
    found = result.estimates["estimate"].squeeze()
    for index, data in list(enumerate(result.datasets(10, lz.TypeII(0.1))))[::12]:
        table = quiet_fit(model(data)).summary().parameters
        assert np.all(abs(found[index].sel(estimator=str(MEAN)).values - table["mean"]) < 0.1 * table["sd"])
        with warnings.catch_warnings(action="ignore"):
            single = list(lz.mle(model(data)).params.values())
        assert found[index, :2].values == pytest.approx(np.array([single, single]), rel=1e-3, nan_ok=True)
    table = result.table().set_index(["variable", "estimator"])
    # exp(0.5 x) outruns a gamma prior whose rate is 0.02.
    assert table.loc[("accident_scale", "Linex(-0.5)"), ["used", "infinite"]].tolist() == [0, 60]
    assert table.loc[("shape", "Linex(-0.5)"), "used"] == 60
    mle = table.loc["accident_scale", "mle"]
    assert mle["boundary"] >= 60 - mle["used"] > 0


def test_weights_that_fail_their_check_go_to_nuts(monkeypatch):
    monkeypatch.setattr(integration, "SMALLEST_EFFECTIVE_SIZE", 10**6)
    result = small(n=10, estimators=[MEAN], replications=3)
    law = stats.invgamma(14, scale=[5 + data.time.sum() for data in result.datasets(10)])
    assert result.estimates["by_nuts"].all()
    assert np.all(abs(result.estimates["estimate"].squeeze().values - law.mean()) < 0.1 * law.std())


def test_a_model_that_looks_at_its_data_is_built_for_each_data_set():
    def empirical(data):
        if data.time.max() > 9 and len(data) == 5:
            raise RuntimeError("too long")
        return conjugate(50.0, 49 * data.time.max())(data)

    result = small(model=empirical, n=5, estimators=[MEAN], replications=40)
    times = np.array([data.time for data in result.datasets(5)])
    expected = np.where(times.max(axis=1) > 9, np.nan, (49 * times.max(axis=1) + times.sum(axis=1)) / 54)
    assert result.estimates["estimate"].squeeze().values == pytest.approx(expected, rel=0.005, nan_ok=True)
    assert result.table()["failed"].item() == np.isnan(expected).sum() > 0
    assert "RuntimeError: too long" in result.warnings[-1]


def test_default_priors_follow_each_data_sets_scale():
    result = small(
        model=lz.models.exponential, truth={"scale": 1e6}, n=2, estimators=[lz.losses.MELF()], replications=5
    )
    for found, data in zip(result.estimates["estimate"].squeeze().values, result.datasets(2), strict=True):
        scale = np.geomspace(1e2, 1e12, 5001)
        mass = (
            stats.norm.pdf(np.log(scale), np.log(data.time).mean(), 2.5) * np.exp(-data.time.sum() / scale) / scale**2
        )
        assert found == pytest.approx((mass @ scale**-1) / (mass @ scale**-2), rel=0.02)


@pytest.mark.parametrize(
    ("model", "truth", "scheme"),
    [
        (
            partial(
                lz.models.inverse_weibull_mixture, shape=1, **lz.models.published_priors("inverse_weibull_mixture")
            ),
            {"rate": [10, 15], "weight": 0.45},
            lz.DoublyTypeII(0.1, 0.1),
        ),
        (
            partial(lz.models.grouped_weibull_risks, shape=1.5, design="separate"),
            {"rate": {"A": 0.1, "B": 0.2}},
            lz.Grouped(np.linspace(0, 6, 25), withdrawn=0.01),
        ),
    ],
)
def test_closed_forms_agree_with_integration(model, truth, scheme):
    estimators, targets = (
        [MEAN, "exact", lz.losses.KLF(), ("exact", lz.losses.KLF())],
        {"R": lambda f: f.survival([2, 4])},
    )
    found = study(
        model, truth, n=40, censoring=scheme, estimators=estimators, targets=targets, replications=40
    ).estimates
    estimate, sd = found["estimate"].squeeze().values, np.sqrt(found["risk"].squeeze().values[:, :1])
    assert np.all(abs(estimate[:, ::2] - estimate[:, 1::2]) < 0.06 * sd)


def test_simulated_data_follow_the_truth():
    life = lz.CompetingRisks(a=lz.Exponential(2), b=lz.Exponential(6))
    data = lz.simulate(life, n=4000, seed=1)
    assert stats.kstest(data.time, stats.expon(scale=1.5).cdf).pvalue > 0.01
    assert stats.binomtest(int(np.sum(data.cause == "a")), 4000, 0.75).pvalue > 0.01
    hidden = lz.simulate(lz.models.ageing_and_accidents, AGEING, n=30, censoring=lz.TypeII(0.2), seed=1)
    assert (hidden.units, hidden.failures, hidden.labels) == (30, 24, ())
    shown = lz.simulate(lz.models.ageing_and_accidents, AGEING, n=30, causes="shown", seed=1)
    assert set(shown.cause) == {"accident", "ageing"}


@pytest.fixture(scope="module")
def alone():
    return small()


@pytest.mark.slow
def test_workers_do_not_change_the_numbers_and_take_a_local_function(alone):
    prior = pm.InverseGamma.dist(4.0, 5.0)
    assert small(model=lambda data: lz.models.exponential(data, scale=prior), workers=2).estimates.identical(
        alone.estimates
    )


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(alone, tmp_path):
    distributed = pytest.importorskip("distributed")
    marker, build = tmp_path / "killed", conjugate()

    def fatal_once(data):
        import os

        if os.environ.get("LIFEZOO_TEST_WORKER") and not marker.exists():
            marker.touch()
            os._exit(1)
        return build(data)

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(env={"LIFEZOO_TEST_WORKER": "1"}, **options) as cluster:
        assert small(model=fatal_once, client=cluster.scheduler_address).estimates.identical(alone.estimates)
        with distributed.Client(cluster) as client:
            assert small(client=client).estimates.identical(alone.estimates)
    assert marker.exists()


def test_an_interrupted_study_resumes(alone, tmp_path, monkeypatch):
    done, run = [], running.StudyPlan.run

    def counted(design, chunk):
        if len(done) == 2 and not (tmp_path / "resumed").exists():
            raise KeyboardInterrupt
        done.append(chunk.name)
        return run(design, chunk)

    monkeypatch.setattr(running.StudyPlan, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        small(checkpoint=tmp_path / "work")
    (tmp_path / "resumed").touch()
    (tmp_path / "work" / f"{done[1]}.npz").write_bytes(b"damaged")
    assert small(checkpoint=tmp_path / "work", seed=None).estimates.identical(alone.estimates)
    assert [done.count(name) for name in dict.fromkeys(done)] == [1, 2, 1, 1]
    assert json.loads((tmp_path / "work" / "study.json").read_text())["format"] == 2


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"truth": {"scale": 2.5}},
        {"model": conjugate(4.0, 5.01)},
        {"n": [5]},
        {"censoring": lz.TypeI(3)},
        {"estimators": ["mle"]},
        {"replications": 11},
    ],
)
def test_another_studys_checkpoint_is_refused(tmp_path, change):
    small(checkpoint=tmp_path, replications=10)
    with pytest.raises(lz.UsageError, match="different study"):
        small(checkpoint=tmp_path, **{"replications": 10} | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"truth": {}}, "lacks"),
        ({"truth": {"scale": 2, "shape": 1}}, "does not have"),
        ({"truth": {"scale": -2}}, "impossible"),
        ({"estimators": ["bayes"]}, "not an estimator"),
        ({"estimators": ["exact"]}, "knows two models"),
        ({"censoring": 0.2}, "scheme"),
        ({"n": [5, 5]}, "differ"),
        ({"targets": {"R": 1}}, "derived quantity"),
        ({"model": lz.models.weibull(lz.dataset("appliances"))}, "function from data"),
    ],
)
def test_a_bad_design_is_refused(change, message):
    with pytest.raises(lz.LifezooError, match=message):
        small(**change)


def test_a_checkpoint_knows_functions_by_their_values_on_the_studys_own_scale(tmp_path):
    def capped(limit):
        return lz.losses.Custom(lambda d, x: np.minimum((d - x) ** 2, limit**2))

    def cut(end):
        return lambda data: conjugate()(lz.LifeData.right_censored(np.minimum(data.time, end), data.time < end))

    design = {"truth": {"scale": 1000}, "replications": 2, "checkpoint": tmp_path}
    small(model=cut(500), estimators=[capped(50)], **design)
    for end, limit in [(1500, 50), (500, 5000)]:
        with pytest.raises(lz.UsageError, match="different study"):
            small(model=cut(end), estimators=[capped(limit)], **design)


class Bounded(lz.Family):
    scale: float

    def log_hazard(self, log_t):
        return np.log(3) - pm.math.log(self.scale - pm.math.exp(log_t))

    def log_survival(self, log_t):
        return 3 * pm.math.log(pm.math.maximum(1 - pm.math.exp(log_t) / self.scale, 0))


def test_other_data_sets_of_a_batch_do_not_change_a_posterior():
    """Most samples have no running unit, and must not borrow the bound that another's implies."""

    def model(data):
        with pm.Model() as built:
            lz.observe("life", Bounded(pm.LogNormal("scale", 2, 1)), data)
        return built

    result = study(model, {"scale": 10}, n=10, censoring=lz.TypeI(7.0), estimators=[MEAN], replications=12)
    for found, data in zip(
        result.estimates["estimate"].squeeze().values, result.datasets(10, lz.TypeI(7.0)), strict=True
    ):
        scale = np.geomspace(data.time.max() * (1 + 1e-9), 500, 20001)
        left = 1 - data.time / scale[:, None]
        log_likelihood = np.log(left) @ (data.count * (3 - data.failed)) - data.failures * np.log(scale)
        mass = np.exp(log_likelihood) * stats.norm.pdf(np.log(scale), 2, 1)
        assert found == pytest.approx(mass @ scale / mass.sum(), abs=0.12)


def test_one_sample_without_failures_does_not_reorder_the_others_causes():
    model, scheme = (
        partial(lz.models.competing_risks, family="exponential", scale=pm.InverseGamma.dist(4, 9)),
        lz.TypeI(0.2),
    )
    result = study(
        model, {"scale": {"A": 3, "B": 6}}, n=10, censoring=scheme, estimators=[MEAN], replications=40, seed=1
    )
    datasets = list(result.datasets(10, scheme))
    assert datasets[0].failures == 0
    exact = [[(9 + d.count @ d.time) / (3 + d.count @ (d.cause == label)) for label in "AB"] for d in datasets]
    assert result.estimates["estimate"].squeeze().values == pytest.approx(np.array(exact), rel=0.04)


def test_mles_that_do_not_exist_or_sit_on_a_near_spike_are_marked():
    scheme = lz.Grouped([0, 0.5, 1])
    result = study(
        lz.models.weibull, {"scale": 1, "shape": 2}, n=10, censoring=scheme, estimators=["mle"], replications=250
    )
    status = result.estimates["status"].squeeze().values[:, 0]
    # Two inspections fix both parameters exactly when all three cells hold a unit.
    assert ((status == 0) == [len(data) == 3 for data in result.datasets(10, scheme)]).all()
    design = {"n": 10, "censoring": lz.TypeII(0.2), "estimators": ["mle"], "replications": 250}
    shape = study(lz.models.ageing_and_accidents, AGEING, **design).estimates.sel(variable="shape")
    assert (shape["estimate"] > 100).any()
    assert (shape["status"] != 0).where(shape["estimate"] > 100, True).all()


def test_a_dead_worker_is_an_error_with_advice():
    parent = os.getpid()

    def model(data):
        return lz.models.weibull(data) if os.getpid() == parent else os._exit(1)

    with pytest.raises(lz.FitError, match=r"worker process died.*workers="):
        lz.study(model, {"shape": 2, "scale": 1}, n=[10, 20], estimators=["mle"], replications=2, workers=2)


@pytest.mark.parametrize(("version", "scale"), [(1, 119.11094961), (2, 122.43101804)])
@pytest.mark.parametrize("is_finished", [True, False])
def test_a_checkpoint_of_each_format_opens_and_gives_its_numbers(tmp_path, version, scale, is_finished):
    """Format 1 is of the release bf69175's default priors."""
    kept = Path(__file__).parents[2] / "saved" / f"checkpoint_{version}"
    shutil.copytree(kept, tmp_path / "work", ignore=None if is_finished else shutil.ignore_patterns("*.npz"))
    design = {"n": 12, "censoring": lz.TypeI(80), "estimators": [MEAN], "replications": 4}
    result = study(lz.models.weibull, {"shape": 1.5, "scale": 100}, **design, checkpoint=tmp_path / "work")
    assert result.estimates["estimate"].sel(variable="scale").values.ravel()[0] == pytest.approx(scale, rel=1e-6)
    assert (tmp_path / "work" / "study.json").read_text() == (kept / "study.json").read_text()
