"""Probability paper, and fits drawn over one another."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from plotting_helpers import box, fixed, legend, line, lines
from scipy import stats

import lifezoo as lz

SMALL = lz.LifeData.right_censored([10, 20, 30, 40, 50], [1, 0, 1, 1, 0])
MODES = lz.LifeData.right_censored([10, 20, 30, 40], [1, 1, 1, 0], cause=["seal", "weld", "seal", None])
RISKS = lz.CompetingRisks(seal=lz.LogNormal(3.5, 1), weld=lz.LogNormal(4, 0.5))


@pytest.mark.parametrize(
    ("life", "slope"),
    [
        (lz.LogNormal(np.log(40), 0.5), 2),
        (lz.LogLogistic(3, 40), 3),
        (lz.InverseWeibull(1.5, 40), 1.5),
        (lz.Exponential(40), 1),
    ],
    ids=str,
)
def test_a_family_is_straight_on_its_own_paper(ax, life, slope):
    lz.plots.probability(fixed(life, SMALL), ax=ax)
    x, y = ax.transScale.transform(np.column_stack(line(ax, "posterior"))).T
    np.testing.assert_allclose(y, slope * np.log(10**x / 40), rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("life", "paper", "name"),
    [
        (lz.LimitedFailure(0.7, lz.LogNormal(3, 1)), None, "lognormal"),
        (lz.Threshold(5, lz.LogNormal(3, 1)), None, "lognormal"),
        (RISKS, None, "lognormal"),
        (lz.CompetingRisks(seal=lz.LogNormal(3.5, 1), weld=lz.Weibull(2, 50)), None, "Weibull"),
        (RISKS, "loglogistic", "loglogistic"),
    ],
    ids=str,
)
def test_the_paper_suits_the_parts_unless_it_is_chosen(ax, life, paper, name):
    fit = fixed(life, MODES if life.labels else SMALL)
    assert lz.plots.probability(fit, paper=paper, ax=ax).get_ylabel() == f"Fraction failed ({name} scale)"


def test_each_mode_has_its_own_points_line_and_parameters(ax):
    lz.plots.probability(fixed(RISKS, MODES), ax=ax)
    seal, weld = lines(ax, "Kaplan-Meier")
    np.testing.assert_allclose(seal, [[10, 30], [1 / 8, 1 - (3 / 4 + 3 / 8) / 2]])
    np.testing.assert_allclose(weld, [[20], [1 / 6]])
    law = stats.lognorm(0.5, scale=np.exp(4))
    x, y = line(ax, "weld alone")
    np.testing.assert_allclose(y, law.cdf(x))
    assert f"weld alone: μ = 4, \N{GREEK SMALL LETTER SIGMA} = 0.5, B10 = {law.ppf(0.1):.3g}" in box(ax)


def test_points_are_marked_by_mode_against_a_single_line(ax):
    lz.plots.probability(fixed(RISKS, MODES), by_cause=False, ax=ax)
    np.testing.assert_allclose(line(ax, "failed: seal"), [[10, 30], [1 / 8, 5 / 8]])
    np.testing.assert_allclose(line(ax, "failed: weld"), [[20], [3 / 8]])


def test_the_range_reaches_what_is_asked_for(ax):
    lz.plots.probability(fixed(lz.Weibull(2, 400), SMALL), reach=[0.5, 900], ax=ax)
    least, most = stats.weibull_min.cdf([0.5, 900], 2, scale=400)
    assert ax.get_xlim()[0] <= 0.5 and ax.get_xlim()[1] >= 900
    assert ax.get_ylim()[0] < least and ax.get_ylim()[1] > most
    assert box(ax) == "β = 2, η = 400, B10 = 130"


@pytest.mark.parametrize("celsius", [0, 100, 250])
def test_the_range_reaches_b1_and_b10_in_use(accelerated, ax, celsius):
    lz.plots.probability(accelerated, at={"celsius": celsius, "volts": 10}, ax=ax)
    x, y = line(ax, f"celsius = {celsius}, volts = 10")
    assert y[0] < 0.01 and y[-1] > 0.1 and ax.get_xlim()[0] <= x[0] and ax.get_xlim()[1] >= x[-1]
    assert ax.get_ylim()[0] < 0.01 and ax.get_ylim()[1] > 0.1


def test_many_conditions_darken_with_stress_and_only_that_in_use_has_a_band(accelerated, ax):
    lz.plots.probability(accelerated, at={"celsius": 40, "volts": 10}, ax=ax)
    colours = {each.get_label(): sum(to_rgb(each.get_color())) for each in ax.lines}
    lightness = [colours[f"celsius = {celsius}, volts = 20"] for celsius in (80, 100, 120)]
    assert lightness == sorted(set(lightness), reverse=True) and len(ax.collections) == 1


@pytest.mark.parametrize("plot", ["survival", "hazard", "probability"])
def test_a_second_fit_has_its_own_colour_and_name_and_the_limits_hold_both(ax, plot):
    draw = getattr(lz.plots, plot)
    draw(fixed(lz.Weibull(2, 40), SMALL), reach=[70], ax=ax)
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    draw(fixed(lz.LogNormal(5, 1), SMALL), ax=ax)
    first, second = (each for each in ax.lines if each.get_label() in ("posterior", "fit 2"))
    assert first.get_color() != second.get_color() and second.get_xdata()[-1] >= 70
    assert (
        ax.get_xlim()[0] <= left and ax.get_xlim()[1] >= right and ax.get_ylim()[0] <= bottom < top <= ax.get_ylim()[1]
    )
    assert len(lines(ax, "Kaplan")) == (plot != "hazard") and len(ax.patches) == 1


def test_an_overlay_takes_a_name_and_a_colour_and_says_if_its_band_differs(ax):
    lz.plots.probability(fixed(lz.LogNormal(3.5, 1), SMALL), label="old", ax=ax)
    before = box(ax)
    other = fixed(lz.Weibull(2, 40), lz.LifeData.right_censored([15, 50]))
    lz.plots.probability(other, label="new", color="#123456", prob=0.5, curves_only=True, ax=ax)
    assert "new; 50% band (equal tails)" in legend(ax) and ax.lines[-1].get_color() == "#123456"
    assert box(ax) == before and len(lines(ax, "Kaplan")) == 1 and "lognormal" in ax.get_ylabel()


def test_two_sets_of_data_take_the_colours_of_their_fits(ax):
    for data in (SMALL, lz.LifeData.right_censored([15, 50])):
        lz.plots.survival(fixed(lz.Weibull(2, 40), data), ax=ax)
    first, its_data, second, other_data = (each.get_color() for each in ax.lines)
    assert first == its_data != second == other_data and legend(ax).count("Kaplan-Meier") == 1


def test_incidences_overlay(ax):
    lz.plots.cumulative_incidence(fixed(RISKS, MODES), ax=ax)
    other = lz.CompetingRisks(seal=lz.Exponential(900), weld=lz.Exponential(800))
    lz.plots.cumulative_incidence(fixed(other, MODES), label="constant", ax=ax)
    assert len({each.get_color() for each in ax.lines if each.get_label().endswith(("seal", "weld"))}) == 4
    assert "constant: seal" in legend(ax) and ax.get_ylim()[1] > 0.5
