"""Who is in service: units with several rows, removals, and warranties that end."""

import io
from dataclasses import replace

import arviz as az
import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit
from scipy import stats

import lifezoo as lz
from lifezoo.inference.results.replication import replicate
from lifezoo.inference.results.residuals import cox_snell, pit_values

RNG = np.random.default_rng(1)
LIVES, ENDS = 300 * RNG.weibull(1.5, 120), RNG.uniform(150, 500, 120)
WHOLE = lz.LifeData.right_censored(np.minimum(LIVES, ENDS), LIVES < ENDS, columns={"x": np.arange(120) % 3})
TABLE = """month,shipped,Feb,Mar,Apr,May,Jun
Jan,100,4,9,,,
Feb,100,,5,8,,
Mar,100,,,4,10,
Apr,100,,,,5,9
May,100,,,,,4"""


def in_spans(data, length=60):
    """The same units with a row for each span of this length, in shuffled order."""
    unit, start = np.nonzero(data.time[:, None] > length * np.arange(20))
    unit, start = RNG.permutation(np.c_[unit, length * start]).T
    stop = np.minimum(start + length, data.time[unit])
    failed = data.failed[unit] & (stop == data.time[unit])
    return lz.LifeData.right_censored(stop, failed, entry=start, unit=unit, columns={"x": data["x"][unit]})


def expected_failures(fit, seen, start, end, units):
    law = stats.weibull_min(*(fit.idata.posterior[n].values.reshape(-1, 1) for n in ["shape"]), scale=1)
    scale = fit.idata.posterior["scale"].values.reshape(-1, 1)
    return ((law.sf(start / scale) - law.sf(end / scale)) / law.sf(seen / scale) * units).sum(axis=1).mean()


@pytest.fixture(scope="module", params=[None, "~ x"])
def fits(request):
    return [quiet_fit(lz.models.weibull(data, scale=request.param)) for data in (WHOLE, in_spans(WHOLE))]


def test_cutting_lives_into_spans_changes_no_total_and_no_forecast(fits, tmp_path):
    whole, cut = fits
    cut.save(tmp_path / "fit.nc")
    loaded = lz.load(tmp_path / "fit.nc")
    assert str(whole.data) == str(cut.data) == str(loaded.data)
    assert cut.forecast(100).attrs["units"] == WHOLE.censored
    assert float(cut.forecast(100).mean()) == pytest.approx(float(whole.forecast(100).mean()), rel=0.03)
    assert loaded.forecast(100).equals(cut.forecast(100))


def test_loo_leaves_out_a_whole_unit(fits):
    whole, cut = (lz.compare({"fit": each}).iloc[0] for each in fits)
    assert (cut.elpd, cut.se, cut.p) == pytest.approx((whole.elpd, whole.se, whole.p), abs=0.3)
    assert az.loo(fits[1].idata).n_data_points == 120
    without_group = replace(fits[1], idata=fits[1].idata.drop_nodes("log_likelihood"), source=None)
    assert lz.compare({"fit": without_group}).elpd.iloc[0] == pytest.approx(cut.elpd, abs=1e-6)


def test_the_checks_follow_a_unit_through_its_rows(fits):
    found = [cox_snell(each, each.lifetimes["life"], np.arange(len(each.data))) for each in fits]
    assert np.sort(found[1].time) == pytest.approx(np.sort(found[0].time), rel=0.15)
    assert len(pit_values(fits[1], fits[1].lifetimes["life"], 1000, RNG)) == 120
    failures = [[data.failures for data in replicate(each.values, each.data, 60, RNG)] for each in fits]
    assert np.mean(failures[1]) == pytest.approx(np.mean(failures[0]), rel=0.08) and max(failures[1]) <= 120


def test_removed_units_do_not_go_on_failing(tmp_path):
    removed = np.arange(120) % 4 > 0
    quiet_fit(lz.models.weibull(WHOLE.replace(removed=removed))).save(tmp_path / "fit.nc")
    fit, ages = lz.load(tmp_path / "fit.nc"), WHOLE.lower[~WHOLE.failed & ~removed]
    assert fit.forecast(150).attrs["units"] == len(ages)
    assert float(fit.forecast(150).mean()) == pytest.approx(expected_failures(fit, ages, ages, ages + 150, 1), rel=0.03)
    with pytest.raises(lz.UsageError, match="in service"):
        fit.forecast(150, WHOLE.replace(removed=True))


@pytest.fixture(scope="module")
def warranty_fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("warranty") / "fit.nc"
    quiet_fit(lz.models.weibull(lz.read_warranty(io.StringIO(TABLE), length=2))).save(path)
    return lz.load(path)


@pytest.mark.parametrize(("warranty", "end", "counted"), [(None, 2, 96), (4, 4, 268), (np.inf, np.inf, 442)])
def test_a_forecast_counts_returns_within_the_warranty(warranty_fit, warranty, end, counted):
    age, units = np.array([5, 4, 3, 2, 1, 0, -1]), np.array([87, 87, 86, 86, 96, 200, 300])
    draws = warranty_fit.forecast([1, 3], shipments=[200, 300], warranty=warranty)
    assert draws.attrs["units"] == counted + 500
    for horizon in (1, 3):
        start, stop = age.clip(0, end), (age + horizon).clip(0, end)
        expected = expected_failures(warranty_fit, age.clip(0, 2), start, stop, units)
        assert float(draws.sel(horizon=horizon).mean()) == pytest.approx(expected, rel=0.015)


def test_the_warranty_holds_for_other_fleets_and_other_lifetimes(warranty_fit):
    new = lz.LifeData.right_censored([0], False, count=1000)
    assert float(warranty_fit.forecast(9, new).mean()) == pytest.approx(float(warranty_fit.forecast(2, new).mean()))
    known = warranty_fit.under(lz.Exponential(10 + 0 * warranty_fit.idata.posterior["scale"]))
    assert float(known.forecast(9, shipments=[1000]).mean()) == pytest.approx(1000 * stats.expon.cdf(0.2), rel=0.01)
    with pytest.raises(lz.UsageError, match="warranty must be"):
        warranty_fit.forecast(1, warranty=0)


def test_what_is_designed_out_keeps_its_conditions_and_their_warning():
    data = WHOLE.replace(cause=np.where(WHOLE.failed, np.resize(["a", "b"], 120), ""))
    fit = quiet_fit(lz.models.competing_risks(data, scale="~ x"))
    with pytest.warns(lz.LifezooWarning, match="outside"):
        first, second = fit.at(x=5).without("a"), fit.without("a").at(x=5)
    assert first.quantile(0.1).equals(second.quantile(0.1)) and "outside" in first.warnings[0]
    assert "extrapolated" in " ".join(lz.plots.survival(first).get_legend_handles_labels()[1])
    assert 0 < fit.without("a").forecast(100).mean() < fit.forecast(100).mean()


def test_an_acceleration_factor_of_lives_that_never_end_gets_advice():
    lives = np.where(np.arange(120) % 5, np.inf, LIVES * (1 + WHOLE["x"]) / 10)
    data = lz.LifeData.right_censored(np.minimum(lives, 900), lives < 900, columns=WHOLE.columns)
    fit = quiet_fit(lz.models.limited_failure(data, scale="~ x", fraction=pm.Beta.dist(2, 8)))
    with pytest.raises(lz.UsageError, match=r"Fewer than 50%.* p=0\.0"):
        fit.acceleration_factor({"x": 2}, {"x": 0})
    slope = fit.idata.posterior["scale_coef"].values[..., 1]
    assert fit.acceleration_factor({"x": 2}, {"x": 0}, p=0.03).values == pytest.approx(np.exp(2 * slope))


def test_a_named_lot_is_the_same_lot_after_loading_and_a_new_one_is_said_to_be(tmp_path):
    made = np.resize(np.array(["2020-06-01", "2020-07-01", "2020-08-01"], dtype="datetime64[ns]"), 120)
    data = WHOLE.replace(columns={"made": made, "line": np.resize(["001", "002", "Line-A", "004", "005"], 120)})
    fit = quiet_fit(lz.models.weibull(data, scale=lz.Formula("~ (1 | made) + (1 | line)", {"made": 0.3, "line": 0.3})))
    fit.save(tmp_path / "fit.nc")
    loaded = lz.load(tmp_path / "fit.nc")
    assert loaded.at(made="2020-06-01", line="001").quantile(0.1).equals(fit.at(made=made[0], line="001").quantile(0.1))
    assert loaded.forecast(50).equals(fit.forecast(50))
    for given, meant in [(1, "001"), ("Line A", "Line-A")]:
        with pytest.warns(lz.LifezooWarning, match=f"{meant}.*new line"):
            loaded.at(made=made[0], line=given)


def test_a_unit_split_into_rows_has_the_same_label_and_default_prior():
    t, labels = [1, 2, 3, 10, 11, 12.0], list("aaabbb")
    whole = lz.LifeData(t, t, cause=labels)
    split = lz.LifeData(
        [0.5, 1, 1.5, *t],
        [np.inf] * 3 + t,
        entry=[0, 0, 0, 0.5, 1, 1.5, 0, 0, 0],
        cause=list("aaa") + labels,
        unit=[0, 1, 2, 0, 1, 2, 3, 4, 5],
    )
    ours, theirs = (lz.mle(lz.models.weibull_mixture(each, shape=[2, 3])) for each in (split, whole))
    assert ours.params == pytest.approx(theirs.params, rel=1e-5) and ours.loglik == pytest.approx(theirs.loglik)
    ours, theirs = (lz.models.weibull(each)["lifezoo_time_scale"].get_value() for each in (split, whole))
    assert ours == pytest.approx(theirs)
