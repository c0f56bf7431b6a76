"""The HTML report, read as a browser would."""

import re
from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit

import lifezoo as lz

SMALL = lz.LifeData.right_censored([20, 50, 70, 90, 150], [1, 1, 0, 1, 1])


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.images, self.words = source, set(), {}, []
        self.feed(source)
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        assert "href" not in attributes
        if "src" in attributes:
            kind, content = attributes["src"].split(",")
            assert kind == "data:image/svg+xml;base64"
            self.images[attributes["alt"]] = ElementTree.fromstring(b64decode(content))

    def handle_data(self, data):
        self.words += data.split()

    def numbers_after(self, words, count):
        found = re.findall(r"\d[\d,]*\.?\d*", self.text.split(words, 1)[1])
        return [float(number.replace(",", "")) for number in found[:count]]


@pytest.fixture
def report(tmp_path):
    def write(fit, **options):
        fit.report(tmp_path / "report.html", **{"flexible": False} | options)
        return Page((tmp_path / "report.html").read_text("utf-8"))

    return write


@pytest.fixture(scope="module")
def weibull():
    return lz.fit(lz.models.weibull(lz.dataset("appliances")), seed=7, progressbar=False)


def fixed(life, data=SMALL, **others):
    with pm.Model() as model:
        for name, family in {"life": life, **others}.items():
            lz.observe(name, family, data)
    return lz.fit(model, seed=1, draws=20)


def test_the_page_of_an_ordinary_fit(weibull, report):
    page = report(weibull, losses=[lz.losses.Entropy(1), lz.losses.Linex(-0.5)], prob=0.9, time_unit="cycles")
    headings = re.findall("<h2>(.*?)</h2>", page.source)
    assert headings[:4] == ["The data", "The model", "Parameters", "More plots"]
    assert "Units 60 Failed at a known age 60" in page.text
    assert "shape LogNormal(mu=0.4, sigma=1)" in page.text
    shape, scale = (weibull.idata.posterior[name].values.ravel() for name in ("shape", "scale"))
    b10 = scale * (-np.log(0.9)) ** (1 / shape)
    shown = page.numbers_after("B10 life 10% have failed", 4)
    np.testing.assert_allclose(shown, np.quantile(b10, [0.5, 0.05, 0.95, 0.1]), rtol=0.006)
    assert page.numbers_after("B10 life Entropy(1)", 1) == [pytest.approx(1 / np.mean(1 / b10), rel=1e-3)]
    assert page.text.index("B10 life") < page.text.index("Probability plot") < page.text.index("Units 60")
    assert "shape β" in page.text
    assert page.numbers_after("scale Entropy(1)", 1) == [pytest.approx(1 / np.mean(1 / scale), rel=1e-3)]
    assert "Doubtful: the estimate" in page.text
    assert "lz.fit(model, seed=7, method='nuts'" in page.text and f"pymc {pm.__version__}" in page.text
    assert len(page.images) == 6
    assert "Age (cycles)" in page.images["Survival"].itertext()
    assert not page.tags & {"script", "link"} and "://" not in page.source


def test_a_loaded_fit_lacks_only_the_priors_plots(weibull, report, tmp_path):
    weibull.save(tmp_path / "fit.nc")
    page = report(lz.load(tmp_path / "fit.nc"), command="lifezoo fit a.csv --seed 7")
    assert "A loaded fit has no model" in page.text and len(page.images) == 4
    assert "lifezoo fit a.csv --seed 7" in page.text and "lz.fit(" not in page.text


def test_extrapolation_is_marked_where_it_begins_and_explained_once(report):
    text = report(fixed(lz.Exponential(1000))).text
    assert "B10 life 10% have failed 105 105 to 105 at least 105 Median life * half have failed 693" in text
    assert "MTTF *" in text and text.count("beyond the ages that the data cover (up to 150)") == 1
    assert "Bayes estimates" not in text and "Pareto" not in text


def test_ages_before_the_earliest_entry_are_extrapolated_too(report):
    text = report(fixed(lz.Exponential(100), lz.LifeData.right_censored([120, 200, 900], entry=100))).text
    assert "B10 life *" in text and "cover (100 to 900)" in text


def test_no_failures_give_only_a_bound(report):
    with pytest.warns(lz.LifezooWarning, match="no failures"):
        fit = fixed(lz.Exponential(1000), lz.LifeData.right_censored([10, 20], False))
    text = report(fit).text
    assert text.index("10% have failed not determined at least 105") < text.index("There are no failures")
    assert text.count("no failures") == 1


def test_limited_failure_has_no_median_or_mean(report):
    text = report(fixed(lz.LimitedFailure(0.4, lz.Exponential(50)))).text
    assert "10% have failed 14.4" in text and "half have failed infinite" in text and "mean life infinite" in text
    assert text.count("may never fail") == 1


def test_what_was_asked_comes_first_with_its_picture(report):
    page = report(fixed(lz.Exponential(1000)), survival=500, forecast=100, shipments=[50], time_unit="days")
    order = [
        "Failures within 100 days",
        "Survival to 500 days * reliability 0.607",
        "Forecast.",
        "B10 life",
        "The data",
    ]
    assert sorted(order, key=page.text.index) == order and "among 51 units" in page.text
    assert next(iter(page.images)) == "Forecast"


@pytest.mark.slow
def test_the_second_opinion_is_in_the_table_and_the_picture(report):
    page = report(quiet_fit(lz.models.weibull(SMALL)), survival=200, flexible=True)
    assert "Flexible model" in page.text and "flexible model" in "".join(page.images["Survival"].itertext())


def test_interval_data(report):
    page = report(fixed(lz.Weibull(2, 100), lz.LifeData.grouped([0, 50, 100], [22, 41], running=37)))
    assert "unknown earlier age 22 Failed between two inspections 41" in page.text
    assert "Turnbull" in page.images["Survival"].itertext()
    assert "may not suit" not in page.text


def test_a_wrong_model_is_the_first_warning(report):
    data = lz.LifeData.right_censored(100 * np.random.default_rng(1).weibull(3, 100))
    with pytest.warns(lz.LifezooWarning, match="may not suit"):
        text = report(fixed(lz.Exponential(89), data)).text
    assert text.count("may not suit") == 1 and text.index("before you act") < text.index("B10 life")


def test_a_regression_has_lives_for_each_of_a_few_conditions(report):
    data = lz.LifeData.right_censored([1, 2, 3, 4], columns={"volts": [5, 10, 5, 10]})
    page = report(fixed(lz.Exponential(20 / data["volts"]), data))
    assert re.findall(r"volts = (\d+) .*? mean life (\d+)", page.text) == [("5", "4"), ("10", "2")]


def test_a_regression_with_many_conditions_still_has_its_check(report):
    scale = np.linspace(1, 5, 30)
    page = report(fixed(lz.Exponential(scale), lz.LifeData.right_censored(np.random.default_rng(1).exponential(scale))))
    assert "There is no one B10" in page.text and list(page.images) == ["Predictive check"]


def test_a_loaded_regression_has_lives_in_use_and_as_tested(accelerated, report, tmp_path):
    accelerated.save(tmp_path / "fit.nc")
    page = report(lz.load(tmp_path / "fit.nc"), at={"celsius": 40, "volts": 10}, time_unit="hours")
    draws = accelerated.idata.posterior
    scale = np.exp(draws["scale_coef"].values @ [1, 11604.518 / 313.15, np.log(10)])
    b10 = scale * (-np.log(0.9)) ** (1 / draws["shape"].values)
    assert page.numbers_after("10% have failed", 1) == [pytest.approx(np.median(b10), rel=0.006)]
    assert "in use, celsius = 40, volts = 10" in page.text and page.text.count("outside the 80 to 120") == 1
    assert next(iter(page.images)) == "Life against celsius" and "the activation energy, in eV" in page.text
    assert "as tested" in page.text and "Read 'hours' as time" in page.text.replace("'failed' as status, ", "")
    assert {"Life against celsius", "Life against volts", "Residuals", "Early and late failures"} <= set(page.images)
    assert "Median life (hours)" in page.images["Life against volts"].itertext()
    assert "whitened" not in page.text and "scale_typical" not in page.text
    with pytest.raises(lz.UsageError, match="no condition 'kelvin'"):
        report(accelerated, at={"kelvin": 300})


def test_a_hierarchy_reports_a_new_lot(many_lots, report):
    page = report(replace(many_lots, model=None, notes=["A remark."]))
    assert "a new lot" in page.text and "Too long to list here or under Diagnostics: scale_lot." in page.text
    assert "Life by lot" in page.images and "may not suit" not in page.text and "A remark." in page.text


def test_continuous_covariates_are_reported_at_typical_values(accelerated, report):
    [(name, lifetime)], rng = accelerated.lifetimes.items(), np.random.default_rng(1)
    columns = {"celsius": rng.uniform(80, 120, 30_000), "volts": rng.uniform(10, 20, 30_000)}
    data = lz.LifeData.right_censored(rng.uniform(1, 100, 30_000), False, columns=columns)
    page = report(replace(accelerated, model=None, lifetimes={name: replace(lifetime, data=data)}))
    assert page.numbers_after("typically,", 2) == pytest.approx([100, 15], rel=0.01)
    assert "a random 20,000 of the rows" in "".join(page.images["Predictive check"].itertext())


def test_a_failed_fit_says_so_once_and_marks_every_plot(report):
    data = lz.LifeData.type_i([3, 5, 8, 9], 20, 10)
    fit = quiet_fit(lz.models.weibull(data, shape=pm.HalfFlat.dist(), scale=pm.HalfFlat.dist()))
    page = report(fit)
    assert page.text.count("Do not rely on this fit") == 1 and "Doubtful" not in page.text
    assert page.text.index(fit.failure) < page.text.index("B10 life")
    assert page.images and all("Failed fit" in "".join(image.itertext()) for image in page.images.values())


def test_right_truncated_rows_are_checked_by_their_residuals(report):
    page = report(fixed(lz.Exponential(7), lz.LifeData([1, 2, 4], [1, 2, 4], truncated_at=[6, 8, 9])))
    assert "(right truncated) 3" in page.text and "Predictive check" not in page.text
    assert {"Survival", "Residuals", "Early and late failures"} <= set(page.images)


def test_several_lifetimes(report):
    page = report(fixed(lz.Exponential(100), pump=lz.Exponential(80)))
    assert re.findall(r"MTTF (?:\* )?mean life (\d+)", page.text) == ["100", "80"]
    assert "Lifetime pump" in page.text


def test_no_lifetime_and_several_modes(weibull, report):
    fit = lz.Fit(**vars(weibull) | {"lifetimes": {}, "model": None})
    fit.modes = fit.modes.iloc[[0, 0]].assign(mass=[0.75, 0.25], meaning=["wear", "shocks"])
    page = report(fit)
    assert "the model has no lifetime" in page.text and not page.images
    assert "wear 75% shocks 25%" in page.text


@pytest.mark.slow
def test_a_million_rows(report):
    rng = np.random.default_rng(1)
    life, end = rng.exponential(100, 10**6), rng.uniform(0, 200, 10**6)
    data = lz.LifeData.right_censored(np.minimum(life, end), life < end)
    page = report(lz.fit(lz.models.exponential(data, scale=100), seed=1, draws=20, log_likelihood=False))
    assert "Units 1,000,000" in page.text and len(page.source) < 2e6
    assert "a random" in "".join(page.images["Predictive check"].itertext())


def test_users_text_stays_text(report):
    labels = ["<script>x</script>", r"_$\frac$ 磨损"]
    data = lz.LifeData.right_censored([1, 2, 3], cause=[*labels, None])
    fit = fixed(lz.CompetingRisks(**dict.fromkeys(labels, lz.Exponential(4))), data)
    page = report(fit, title="<i>Pumps</i>", time_unit="<u>$h$", command="a <s> b")
    assert not page.tags & {"script", "i", "u", "s"}
    drawn = "".join(page.images["Cumulative incidence"].itertext())
    assert all(text in page.text and text in drawn for text in [*labels, "<u>$h$"])


def test_matplotlib_is_left_as_it_was_and_does_not_change_the_page(report):
    fit = fixed(lz.Exponential(100))
    plain = report(fit).source
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        before = matplotlib.rcParams.copy(), plt.get_fignums()
        assert report(fit).source == plain
        assert (matplotlib.rcParams, plt.get_fignums()) == before


def test_an_unwritable_path(tmp_path):
    with pytest.raises(lz.UsageError, match="Could not write"):
        fixed(lz.Exponential(100)).report(tmp_path / "missing" / "report.html")
