"""Replicated data sets are watched as the data were. Known parameters stand in for a posterior."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import lifezoo as lz
from lifezoo.inference.results.replication import groups, replicate
from lifezoo.inference.results.values import Values

WEIBULL = lz.Weibull(2.0, 100.0)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def replicates(data, life=WEIBULL, number=20):
    values = life if isinstance(life, Values) else Values.of(life)
    found = list(replicate(values, data, number, np.random.default_rng(2)))
    assert [each.units for each in found] == [data.units] * number
    return found


def censor(life, end, **more):
    return lz.LifeData.right_censored(np.minimum(life, end), life <= end, **more)


def share(data, rows):
    return data.count[rows].sum() / data.units


def test_random_censoring_is_as_heavy_and_at_the_same_ages_as_in_the_data(rng):
    data = censor(100 * rng.weibull(2, 4000), rng.uniform(0, 200, 4000))
    found = replicates(data)
    assert np.mean([each.censored for each in found]) == pytest.approx(data.censored, rel=0.03)
    for each in found[:3]:
        assert stats.ks_2samp(each.lower[~each.failed], data.lower[~data.failed]).statistic < 0.04
        assert lz.ks_distance(each, stats.weibull_min(2, scale=100).sf) < 0.04


def test_complete_data_stay_complete(rng):
    assert not any(each.censored for each in replicates(lz.LifeData.right_censored(100 * rng.weibull(2, 30))))


def test_a_test_that_stopped_at_a_failure_stops_there_for_every_unit():
    for each in replicates(lz.LifeData.type_ii([20, 50, 90], n=4), number=50):
        assert each.time.max() <= 90
        assert np.all(each.lower[~each.failed] == 90)


def test_a_row_of_a_billion_running_units_is_not_expanded():
    data = lz.LifeData.type_i([0.005], n=10**9, end=0.01)
    assert np.mean([each.failures for each in replicates(data, number=100)]) == pytest.approx(10, abs=1)


@pytest.mark.parametrize("fixed", ["span", "age"])
def test_late_entrants_keep_their_entry_and_their_end(rng, fixed):
    life, entry = 100 * rng.weibull(2, 5000), rng.uniform(20, 100, 5000)
    life, entry = life[life > entry], entry[life > entry]

    def end(entry):
        return entry + 40 if fixed == "span" else 120 + 0 * entry

    data = censor(life, end(entry), entry=entry)
    found = replicates(data)
    assert np.mean([each.failures for each in found]) == pytest.approx(data.failures, rel=0.05)
    for each in found:
        np.testing.assert_array_equal(np.sort(each.entry), np.sort(entry))
        np.testing.assert_allclose(each.lower[~each.failed], end(each.entry)[~each.failed])


def test_grouped_data_keep_their_inspections():
    edges = np.array([0, 30, 50, 120])
    survival = np.exp(-((edges / 100) ** 2))
    data = lz.LifeData.grouped(edges, [86, 135, 542], running=237)
    counts = []
    for each in replicates(data):
        assert set(zip(each.lower, each.upper, strict=True)) == {(0, 30), (30, 50), (50, 120), (120, np.inf)}
        counts.append([share(each, each.lower == edge) for edge in edges])
    np.testing.assert_allclose(np.mean(counts, axis=0), -np.diff(survival, append=0), atol=0.01)


def test_units_withdrawn_between_inspections_add_no_inspection():
    data = lz.LifeData.grouped([0, 50, 100], [20, 30], withdrawn=[10, 10], running=30)
    for each in replicates(data):
        assert set(each.upper) == {50, 100, np.inf}
        assert set(each.lower[~each.failed]) <= {25, 75, 100}


def test_units_looked_at_once_are_looked_at_once_again(rng):
    look = rng.uniform(10, 200, 500)
    failed = 100 * rng.weibull(2, 500) < look
    data = lz.LifeData(np.where(failed, 0, look), np.where(failed, look, np.inf))
    for each in replicates(data):
        np.testing.assert_array_equal(np.sort(each.time), np.sort(look))
        assert not each.lower[each.failed].any()


def test_a_limit_of_detection_hides_early_failures_only(rng):
    life = 100 * rng.weibull(2, 1000)
    found = replicates(lz.LifeData.left_censored(np.maximum(life, 50), life > 50))
    for each in found:
        assert set(each.upper[each.lower == 0]) == {50}
        assert np.all((each.lower == 0) | ((each.lower == each.upper) & (each.lower >= 50)))
    assert np.mean([share(each, each.lower == 0) for each in found]) == pytest.approx(0.2212, abs=0.01)


def test_units_on_their_own_schedules_keep_their_pace(rng):
    life, phase = 100 * rng.weibull(2, 600), rng.uniform(0, 20, 600)
    upper = phase + 20 * np.ceil((life - phase) / 20)
    for each in replicates(lz.LifeData(np.maximum(upper - 20, 0), upper), number=3):
        widths = (each.upper - each.lower)[each.failed]
        assert np.mean(np.isclose(widths, 20)) > 0.95
        assert lz.ks_distance(each, stats.weibull_min(2, scale=100).sf) < 0.12


def test_units_that_never_fail_are_left_running():
    data = lz.LifeData.right_censored(np.arange(1.0, 401))
    found = replicates(data, lz.LimitedFailure(0.25, WEIBULL))
    assert np.mean([each.failures for each in found]) == pytest.approx(100, abs=6)


def test_each_row_has_its_own_parameters_from_one_draw():
    data = lz.LifeData.right_censored([1, 1000], False, count=1000)
    scales = np.array([[[1.0, 1e9], [1e9, 1000.0]]])
    values = Values.of(lz.Exponential(xr.DataArray(scales, dims=("chain", "draw", "row"))))
    running = sorted(each.count[~each.failed].tolist() for each in replicates(data, values, 2))
    np.testing.assert_allclose(running, [[368, 1000], [1000, 368]], atol=50)


def test_separate_groups_have_their_own_lifetimes_and_censoring():
    data = lz.LifeData.right_censored([1, 10], False, count=[1000, 2000], cause=["a", "b"])
    model = lz.models.grouped_weibull_risks(data, rate=[1, 0.2], shape=1, design="separate")
    with pytest.warns(lz.LifezooWarning, match="no failures"):
        values = lz.fit(model, seed=1, draws=4).values
    for (life, units), end, left in zip(groups(values, data).values(), [1, 10], [368, 271], strict=True):
        found = replicates(units, life)
        assert {each.time.max() for each in found} == {end}
        assert np.mean([each.censored for each in found]) == pytest.approx(left, rel=0.04)


def test_a_wrong_model_shows(rng):
    data = censor(100 * rng.weibull(2, 300), rng.uniform(0, 250, 300))
    own = lz.kaplan_meier(data).survival(30)
    right, wrong = (
        [lz.kaplan_meier(each).survival(30) for each in replicates(data, life, 50)]
        for life in (WEIBULL, lz.Exponential(data.time.sum() / data.failures))
    )
    assert min(right) < own < max(right)
    assert own > max(wrong)


def test_right_truncation_is_kept_in_copies_and_refused():
    data = lz.LifeData([1, 2, 4], [1, 2, 4], truncated_at=[6, 8, 9])
    assert list(data.replace(count=np.array([1, 0, 1])).truncated_at) == [6, 8, 9]
    assert list(data.take(np.array([2])).truncated_at) == [9]
    with pytest.raises(lz.UsageError, match="right truncated"):
        next(replicate(Values.of(lz.Exponential(7)), data, 1, np.random.default_rng(1)))
