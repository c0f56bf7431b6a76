"""What the plots draw, against values worked out without lifezoo."""

from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from plotting_helpers import band_at, fixed, legend, line, lines
from scipy import stats

import lifezoo as lz
from lifezoo.inference.studies.results import Study

SMALL = lz.LifeData.right_censored([10, 20, 30, 40, 50], [1, 0, 1, 1, 0])


@pytest.fixture(scope="module")
def weibull():
    return lz.fit(lz.models.weibull(lz.dataset("appliances")), seed=1, progressbar=False)


def two_causes(first="a", second="b"):
    data = lz.LifeData.right_censored([1, 2, 3, 4], [1, 1, 0, 1], cause=[first, second, None, first])
    return fixed(lz.CompetingRisks(**{first: lz.Exponential(4), second: lz.Exponential(12)}), data)


def with_posterior(fit, model, **draws):
    arrays = {k: (("chain", "draw", "component")[: v.ndim], v) for k, v in draws.items()}
    return replace(fit, model=model, idata=xr.DataTree.from_dict({"posterior": xr.Dataset(arrays)}))


def histogram_cdf(ax, label, log=True):
    [patch] = [patch for patch in ax.patches if patch.get_label() == label]
    density, edges, _ = patch.get_data()
    return edges[1:], np.cumsum(density * np.diff(np.log10(edges) if log else edges))


@pytest.mark.parametrize("quantity", ["survival", "hazard"])
@pytest.mark.parametrize("hpd", [False, True])
def test_the_band_has_equal_tails_or_is_the_arviz_hdi(weibull, ax, quantity, hpd):
    times = np.array([100.0, 1000, 4000])
    assert getattr(lz.plots, quantity)(weibull, times=times, prob=0.8, hpd=hpd, ax=ax) is ax
    shape, scale = (weibull.idata.posterior[name].values.reshape(-1, 1) for name in ("shape", "scale"))
    law = stats.weibull_min(shape, scale=scale)
    draws = law.sf(times) if quantity == "survival" else law.pdf(times) / law.sf(times)
    np.testing.assert_allclose(line(ax, "posterior")[1], np.median(draws, axis=0))
    for time, column in zip(times, draws.T, strict=True):
        if hpd:
            np.testing.assert_allclose(band_at(ax, time), az.hdi(column, prob=0.8), 0.01)
        else:
            np.testing.assert_allclose(band_at(ax, time), np.quantile(column, [0.1, 0.9]))
    assert ("HPD" if hpd else "equal tails") in ax.get_legend().get_title().get_text()


def test_mle_and_truth_are_drawn(weibull, ax):
    lz.plots.survival(weibull, mle=lz.mle(weibull.model), truth=lz.Exponential(2000), ax=ax)
    shape, _, scale = stats.weibull_min.fit(weibull.data.time, floc=0)
    x, y = line(ax, "maximum likelihood")
    np.testing.assert_allclose(y, stats.weibull_min.sf(x, shape, scale=scale), atol=1e-4)
    np.testing.assert_allclose(line(ax, "truth")[1], np.exp(-x / 2000))


def test_kaplan_meier_and_the_ages_beyond_it(ax):
    lz.plots.survival(fixed(lz.Exponential(50), SMALL), times=[0, 80], ax=ax)
    x, y = line(ax, "Kaplan-Meier")
    np.testing.assert_allclose(np.interp([5, 15, 35, 45], x, y), [1, 4 / 5, 8 / 15, 4 / 15])
    assert x.max() == 50
    [shaded] = ax.patches
    assert (shaded.get_x(), shaded.get_width()) == (50, 30)


def test_an_estimate_from_late_entry_starts_on_the_model(ax):
    data = lz.LifeData.right_censored([60, 70], [1, 0], entry=50)
    lz.plots.survival(fixed(lz.Exponential(50), data), ax=ax)
    x, y = line(ax, "Kaplan-Meier, joined to the model at age 50")
    np.testing.assert_allclose([x[0], y[0], y[-1]], [50, np.exp(-1), np.exp(-1) / 2])


def test_turnbull_is_not_solid_inside_an_interval(ax):
    lz.plots.survival(fixed(lz.Exponential(5), lz.LifeData([1, 3], [2, np.inf], count=[1, 3])), ax=ax)
    np.testing.assert_allclose(line(ax, "Turnbull"), [[0, 1, 2, 3], [1, 1, 0.75, 0.75]])
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), [0, 1, np.nan, 2, 3])


def test_causes_are_split_by_default(ax):
    lz.plots.hazard(two_causes(), ax=ax)
    for label, rate in [("all causes", 1 / 3), ("a alone", 1 / 4), ("b alone", 1 / 12)]:
        np.testing.assert_allclose(line(ax, label)[1], rate)
    ax.clear()
    assert legend(lz.plots.hazard(two_causes(), by_cause=False, ax=ax)) == ["posterior"]


def test_a_life_with_a_cause_designed_out_is_not_set_against_the_data(ax):
    assert legend(lz.plots.survival(two_causes().without("a"), ax=ax)) == ["posterior"]


def test_separate_groups_have_their_own_estimates(ax):
    data = lz.LifeData.right_censored([1, 2, 3, 4, 5], [1, 0, 1, 1, 0], cause=list("aabbb"))
    fit = lz.fit(lz.models.grouped_weibull_risks(data, rate=[1, 0.2], shape=1, design="separate"), seed=1)
    lz.plots.survival(fit, ax=ax)
    np.testing.assert_allclose([(x[-1], y[-1]) for x, y in lines(ax, "Kaplan")], [(2, 1 / 2), (5, 1 / 3)])
    x, y = line(ax, "group b")
    np.testing.assert_allclose(y, np.exp(-0.2 * x))
    ax.clear()
    assert legend(lz.plots.survival(fit, by_cause=False, ax=ax)) == ["one unit of each group in series"]


def test_a_regression_has_a_curve_for_each_condition(ax):
    data = lz.LifeData.right_censored([1, 2, 3, 4], columns={"volts": [5, 9, 5, 9], "serial": [1, 2, 3, 4]})
    lz.plots.survival(fixed(lz.Exponential(20 / data["volts"]), data), ax=ax)
    x, y = line(ax, "volts = 9")
    np.testing.assert_allclose(y, np.exp(-9 * x / 20))
    assert [x[-1] for x, _ in lines(ax, "Kaplan")] == [3, 4]


def test_a_weibull_is_straight_on_its_paper(ax):
    lz.plots.weibull_probability(fixed(lz.Weibull(2.5, 40), SMALL), ax=ax)
    x, y = ax.transScale.transform(np.column_stack(line(ax, "posterior"))).T
    np.testing.assert_allclose(y, 2.5 * np.log(10**x / 40), atol=1e-9)
    np.testing.assert_allclose(line(ax, "Kaplan-Meier"), [[10, 30, 40], [1 / 10, 1 / 3, 3 / 5]])
    assert ax.get_ylim()[0] < 0.1 and ax.get_ylim()[1] > 0.6
    assert ax.yaxis.get_major_formatter()(0.1) == "10%"


def test_cumulative_incidence_and_aalen_johansen(ax):
    lz.plots.cumulative_incidence(two_causes(), ax=ax)
    x, y = line(ax, "a")
    np.testing.assert_allclose(y, 0.75 * -np.expm1(-x / 3), atol=1e-8)
    np.testing.assert_allclose(ax.lines[1].get_data(), [[0, 1, 2, 4, 4], [0, 0.25, 0.25, 0.75, 0.75]])


def test_mission_boxes(weibull, ax):
    lz.plots.mission_boxes(weibull, [500, 20000], hpd=True, ax=ax)
    draws = np.exp(-((500 / weibull.idata.posterior["scale"]) ** weibull.idata.posterior["shape"])).values
    np.testing.assert_allclose(np.unique(ax.patches[0].get_path().vertices[:, 1]), np.quantile(draws, [0.25, 0.75]))
    whiskers = [whisker.get_ydata()[1] for whisker in ax.lines[:2]]
    np.testing.assert_allclose(whiskers, az.hdi(draws.ravel(), prob=0.95), atol=0.002)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["500", "20,000*"]


def test_prior_and_posterior(weibull, ax):
    lz.plots.prior_posterior(weibull, "shape", ax=ax)
    x, cdf = histogram_cdf(ax, "prior")
    np.testing.assert_allclose(cdf, stats.lognorm.cdf(x, 1, scale=np.exp(0.4)), atol=0.03)
    x, cdf = histogram_cdf(ax, "posterior")
    np.testing.assert_allclose(np.interp(float(weibull.idata.posterior["shape"].median()), x, cdf), 0.5, atol=0.02)


def test_an_ordered_prior_is_drawn_in_order(ax):
    model = lz.models.weibull_mixture(lz.LifeData.right_censored([1.0, 1.0]))
    draws = np.random.default_rng(1).lognormal(size=(1, 100, 2))
    lz.plots.prior_posterior(with_posterior(two_causes(), model, scale=draws), "scale[1]", ax=ax)
    x, cdf = histogram_cdf(ax, "prior")
    np.testing.assert_allclose(cdf, stats.lognorm.cdf(x, 2.5) ** 2, atol=0.04)


def test_priors_that_cannot_be_drawn(weibull, ax):
    with pm.Model() as flat:
        pm.HalfFlat("shape")
    with pm.Model() as tilted:
        pm.Potential("tilt", -pm.HalfNormal("shape"))
    for model, message in [(None, "loaded fit"), (flat, "improper"), (tilted, "Potential")]:
        with pytest.raises(lz.UsageError, match=message):
            lz.plots.prior_posterior(replace(weibull, model=model), "shape", ax=ax)


def test_estimates_are_marked_and_doubtful_ones_differ(ax):
    x = np.random.default_rng(1).gamma(9, size=(4, 1000))
    losses = [lz.losses.SquaredError(), lz.losses.Entropy(1), lz.losses.Linex(-5)]
    lz.plots.estimates(xr.DataArray(x, dims=("chain", "draw")), losses, ax=ax)
    np.testing.assert_allclose(line(ax, "SquaredError")[0], x.mean())
    np.testing.assert_allclose(line(ax, "Entropy")[0], stats.hmean(x, axis=None))
    assert ["doubtful" in text for text in legend(ax)[2:]] == [False, False, True]
    assert [each.get_linestyle() for each in ax.lines[1:]] == ["-", "-", ":"]


def test_infinite_draws_are_owned_up_to(ax):
    x = np.r_[np.linspace(1, 2, 75), np.full(25, np.inf)]
    lz.plots.estimates(xr.DataArray(x, dims="draw"), lz.losses.SquaredError(), ax=ax)
    assert legend(ax)[::2] == ["posterior (25.0% is not finite)", "SquaredError(): no finite estimate"]


def test_predictive_check_draws_the_data_before_replicates_that_end_with_them(ax):
    fit = fixed(lz.Exponential(100), lz.LifeData.type_i(np.linspace(1, 99, 60), n=100, end=100))
    lz.plots.predictive_check(fit, replicates=30, ax=ax)
    assert line(ax, "data")[1][-1] == pytest.approx(0.4)
    ends = np.array([segment[-1] for segment in ax.collections[0].get_segments()])
    assert ends.shape == (30, 2)
    np.testing.assert_allclose(ends.mean(axis=0), [100, np.exp(-1)], atol=0.03)


@pytest.mark.parametrize("plot", ["survival", "hazard", "cumulative_incidence"])
def test_labels_stay_text(ax, plot):
    getattr(lz.plots, plot)(two_causes("_seal", r"$\frac$"), ax=ax)
    ax.figure.draw_without_rendering()
    assert any("_seal" in text for text in legend(ax))
    assert any(r"\$\frac\$" in text for text in legend(ax))


def test_study_shows_errors_and_what_was_left_out(ax):
    dims = ("n", "censoring", "replication", "estimator", "variable")
    estimate = np.array([[0, 2, 4, np.inf], [1, 1, 2, 2]]).reshape(2, 1, 4, 1, 1)
    arrays = {"estimate": estimate, "status": np.zeros(estimate.shape, dtype=int)}
    arrays |= dict.fromkeys(["risk", "lower", "upper"], np.nan * estimate)
    coords = dict(zip(dims, [[10, 40], ["none"], range(4), ["mle"], ["shape"]], strict=True))
    variables = {name: (dims, array) for name, array in arrays.items()} | {"truth": ("variable", [1.0])}
    result = Study(xr.Dataset(variables, coords), None)
    lz.plots.study(result, ax=ax)
    np.testing.assert_allclose(line(ax, "mle"), [[10, 40], [11 / 3, 0.5]])
    assert np.ptp(ax.collections[0].get_segments()[0][:, 1]) == pytest.approx(4 * stats.sem([1, 1, 9]))
    assert [(text.get_text(), text.xy[0]) for text in ax.texts] == [("1", 10)]
    for options, message in [({"criterion": "risk"}, "finite risk"), ({"variable": "scale"}, "shape")]:
        with pytest.raises(lz.UsageError, match=message):
            lz.plots.study(result, **options, ax=ax)


def test_without_an_ax_there_is_a_new_figure(weibull):
    first, second = lz.plots.hazard(weibull), lz.plots.hazard(weibull)
    assert first.figure is not second.figure
    plt.close(first.figure)
    plt.close(second.figure)


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        ("survival", {"times": 5}, "two or more"),
        ("survival", {"reach": [-1]}, "reach must be"),
        ("survival", {"color": "reddish"}, "color must be"),
        ("probability", {"paper": "normal"}, "paper must be"),
        ("forecast", {"horizon": 0}, "above 0"),
        ("prior_posterior", {"var_name": lambda fit: 3}, "must return draws"),
        ("prior_posterior", {"var_name": "b100"}, "between 0 and 1"),
        ("survival", {"prob": 95}, "between 0 and 1"),
        ("survival", {"by_cause": True}, "no causes"),
        ("survival", {"truth": {"shape": 2}}, "a family"),
        ("hazard", {"lifetime": "other"}, "lifetimes are"),
        ("cumulative_incidence", {}, "no causes"),
        ("mission_boxes", {"times": [1], "quantity": "life"}, "quantity must be"),
        ("estimates", {"losses": []}, "shape, scale"),
        ("predictive_check", {"replicates": 0}, "whole number"),
    ],
)
def test_mistakes_are_explained(weibull, ax, plot, options, message):
    with pytest.raises(lz.UsageError, match=message):
        getattr(lz.plots, plot)(weibull, **options, ax=ax)
