"""`lz.exact` against Sindhu et al.'s Table 11, their sum in high precision, gamma laws and quadrature."""

import json
from functools import cache
from pathlib import Path

import mpmath as mp
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import lifezoo as lz
from lifezoo.losses import KLF, MELF, Custom, Entropy, Linex

REFERENCE = Path(__file__).parents[2] / "reference"
CASES = {case["name"]: case for case in json.loads((REFERENCE / "posteriors.json").read_text())}
# The estimate and the risk of each rate and the weight. 7.57832 is misprinted there as 7.583200.
TABLE_11 = {
    (45, "gamma", KLF): [7.02390, 0.062637, 7.91418, 0.053542, 0.453725, 0.041482],
    (45, "gamma", MELF): [6.69936, 0.031384, 7.60086, 0.026819, 0.439455, 0.021459],
    (45, "inverse_levy", KLF): [7.61317, 0.072641, 7.91813, 0.058103, 0.446087, 0.042864],
    (45, "inverse_levy", MELF): [7.20618, 0.036424, 7.57832, 0.029113, 0.431593, 0.022179],
    (60, "gamma", KLF): [7.40065, 0.047031, 6.98416, 0.074187, 0.610524, 0.021878],
    (60, "gamma", MELF): [7.14288, 0.023548, 6.60308, 0.037188, 0.600336, 0.011324],
    (60, "inverse_levy", KLF): [7.92347, 0.052462, 6.89914, 0.083158, 0.602689, 0.022581],
    (60, "inverse_levy", MELF): [7.61603, 0.026276, 6.47807, 0.041710, 0.592309, 0.011689],
}


def read(name):
    return lz.read(REFERENCE / f"{name}.csv")


def shortest(law, prob=0.95):
    found = optimize.minimize_scalar(
        lambda p: law.ppf(p + prob) - law.ppf(p), bounds=(0, 1 - prob), options={"xatol": 1e-12}
    )
    return law.ppf([found.x, found.x + prob])


def assert_infinite(posterior, loss, label):
    row = lz.estimate(posterior, loss).loc[label]
    assert np.isnan(row.estimate)
    assert "is infinite" in row.warning


@pytest.mark.parametrize(("split", "prior", "loss"), TABLE_11)
def test_table_11(split, prior, loss):
    priors = lz.models.published_priors("inverse_weibull_mixture", kind=prior)
    model = lz.models.inverse_weibull_mixture(read(f"guinea_split{split}"), shape=0.5, as_published=True, **priors)
    table = lz.estimate(lz.exact(model), loss()).loc[["rate[1]", "rate[2]", "weight"]]
    if loss is KLF:  # The paper leaves the root out of this risk.
        table["risk"] = 2 * ((1 + table["risk"] / 2) ** 2 - 1)
    last_digit = np.array([1e-5, 1e-6, 1e-5, 1e-6, 1e-6, 1e-6])
    assert np.all(np.abs(table[["estimate", "risk"]].to_numpy().ravel() - TABLE_11[split, prior, loss]) < last_digit)


def mixture(running, second=2):
    """Shape 1, with Gamma(1/2, 1) rates and a Beta(2, 3) weight. `second` is 0 for a component with no failures."""
    data = lz.LifeData(
        [0, 2, 4, 5, 8], [2, 2, 4, 5, np.inf], count=[2, 1, 3, second, running], cause=["a", "a", "a", "b", None]
    )
    return lz.exact(
        lz.models.inverse_weibull_mixture(data, shape=1, rate=pm.Gamma.dist(0.5, 1), weight=pm.Beta.dist(2, 3))
    )


def alternating_sum(running, second, powers=(0, 0, 0), tilts=(0, 0)):
    """The integral of rate_a^i rate_b^j weight^k exp(-tilts . rates) times `mixture`'s unnormalised posterior.

    It expands (1 - p F_a - q F_b)^running as the paper does, with enough digits for the cancellation.
    """
    with mp.workdps(30 + running):
        a = mp.mpf(0.5) + 4 + powers[0], mp.mpf(0.5) + second + powers[1]
        b = 1 + mp.mpf(9) / 4 + tilts[0], 1 + mp.mpf(second) / 5 + tilts[1]
        c, counts = (2 + 6 + powers[2], 3 + second), range(running + 1)
        first, other = (
            [mp.gamma(a[i]) * (b[i] + mp.mpf(k) / 8) ** -a[i] * mp.gamma(c[i] + k) / mp.factorial(k) for k in counts]
            for i in (0, 1)
        )
        return mp.fsum(
            (-1) ** k * mp.fdot(first[: k + 1], other[k::-1]) / mp.factorial(running - k) / mp.gamma(sum(c) + k)
            for k in counts
        )


@pytest.mark.parametrize(("running", "second"), [(0, 2), (8, 2), (200, 2), (8, 0), (200, 0)])
def test_the_mixture_against_the_alternating_sum(running, second):
    posterior, total = mixture(running, second), alternating_sum(running, second)

    def expect(*arguments):
        return float(alternating_sum(running, second, *arguments) / total)

    mean, square = (np.array([expect(row.tolist()) for row in p * np.eye(3, dtype=int)]) for p in (1, 2))
    table = lz.estimate(posterior)
    assert_allclose(table["estimate"], mean, rtol=1e-9)
    assert_allclose(table["risk"], square - mean**2, rtol=1e-7)
    assert lz.estimate(posterior, Entropy(1)).estimate["rate[a]"] == pytest.approx(1 / expect((-1, 0, 0)), rel=1e-9)
    linex = -np.log(expect((0, 0, 0), (0, 2))) / 2
    assert lz.estimate(posterior, Linex(2)).estimate["rate[b]"] == pytest.approx(linex, rel=1e-9)
    # F(t) = p exp(-rate_a / t) + (1 - p) exp(-rate_b / t), at t = 4.
    cdf = expect((0, 0, 1), (0.25, 0)) + expect((0, 0, 0), (0, 0.25)) - expect((0, 0, 1), (0, 0.25))
    assert lz.estimate(posterior.survival(4)).estimate.item() == pytest.approx(1 - cdf, abs=2e-4)


def test_the_mixtures_infinite_moments():
    posterior = mixture(8, second=0)
    assert_infinite(posterior, KLF(), "rate[b]")
    assert_infinite(posterior, Linex(-3.25), "rate[a]")
    assert_infinite(posterior.mean_life("a"), None, "mean_life")
    assert np.isfinite(lz.estimate(posterior, Linex(-3)).estimate["rate[a]"])
    heavy = lz.exact(lz.models.inverse_weibull_mixture(read("guinea_split45"), shape=0.5))
    assert_infinite(heavy.quantile(0.5), Linex(-0.01), "quantile")


@pytest.mark.parametrize("count", [3, 10**6])
def test_with_nothing_running_the_mixture_is_two_gammas_and_a_beta(count):
    data = lz.LifeData([2, 4], [2, 4], count=[count, 2 * count], cause=["a", "b"])
    priors = {"rate": pm.Exponential.dist(1), "weight": pm.Uniform.dist(0, 1)}
    posterior = lz.exact(lz.models.inverse_weibull_mixture(data, shape=1, **priors))
    laws = [stats.gamma(1 + n, scale=1 / (1 + count / 2)) for n in (count, 2 * count)]
    laws.append(stats.beta(1 + count, 1 + 2 * count))
    medians = lz.estimate(posterior, Custom(lambda d, x: abs(d - x)))["estimate"]
    for law, ends, median in zip(laws, lz.hpd(posterior).to_numpy(), medians, strict=True):
        assert_allclose([*ends, median], [*shortest(law), law.median()], atol=0.01 * law.std(), rtol=0)


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("guinea")])
def test_the_mixture_against_quadrature(name):
    case = CASES[name]
    priors = {key: getattr(pm, law).dist(**arguments) for key, (law, arguments) in case["priors"].items()}
    model = lz.models.inverse_weibull_mixture(lz.read(REFERENCE / case["file"]), **priors, **case["options"])
    posterior = lz.exact(model)
    moments, intervals = lz.estimate(posterior), lz.hpd(posterior)
    for label, expected in case["expected"].items():
        assert moments.estimate[label] == pytest.approx(expected["mean"], rel=1e-5)
        assert moments.risk[label] == pytest.approx(expected["sd"] ** 2, rel=1e-4)
        # The reference's ends are nodes of a grid.
        assert_allclose(intervals.loc[label], expected["hpd95"], atol=0.1 * expected["sd"], rtol=0)
        for each in expected["losses"]:
            loss = getattr(lz.losses, each["loss"])(*[p for p in [each["parameter"]] if p is not None])
            row = lz.estimate(posterior, loss).loc[label]
            assert_allclose([row.estimate, row.risk], [each["estimate"], each["risk"]], rtol=1e-4)


@cache
def switches(design, exposure="midpoint"):
    priors = lz.models.published_priors("grouped_weibull_risks")
    model = lz.models.grouped_weibull_risks(read(f"switches_{design}"), design=design, **priors)
    with pytest.warns(lz.LifezooWarning, match="conjugate gamma approximation"):
        return lz.exact(model, exposure=exposure)


# Shapes: the priors' 3 and 4, plus the failures. Rates: the priors' 1, plus each unit's squared age.
MIDPOINTS = np.array([1.2, 1.6, 2.0, 2.4, 2.8, 3.0])
SHAPES = np.array([3 + 14, 4 + 19])
RATES = 1 + np.array([[0, 4, 4, 5, 1 + 2, 3], [5, 4, 6, 3, 1 + 2, 1]]) @ MIDPOINTS**2


def test_the_grouped_approximations_rates():
    assert_allclose(lz.estimate(switches("separate", "start"))["estimate"], [0.17812, 0.29026], atol=5e-6, rtol=0)
    posterior = switches("separate")
    assert_allclose(lz.estimate(posterior)["estimate"], [0.15953, 0.24935], atol=5e-6, rtol=0)
    assert_allclose(lz.estimate(posterior, Linex(2))["estimate"], SHAPES * np.log1p(2 / RATES) / 2)
    assert_allclose(lz.estimate(posterior, MELF())["estimate"], (SHAPES - 2) / RATES)
    laws = [stats.gamma(a, scale=1 / b) for a, b in zip(SHAPES, RATES, strict=True)]
    for prob in (0.5, 0.95):
        assert_allclose(lz.hpd(posterior, prob), [shortest(law, prob) for law in laws], rtol=1e-3)


@pytest.mark.parametrize("design", ["separate", "series"])
def test_the_grouped_approximation_is_near_the_exact_posterior(design):
    exact = [each["mean"] for each in CASES[f"switches_{design}"]["expected"].values()]
    assert_allclose(lz.estimate(switches(design))["estimate"], exact, rtol=0.005)


@pytest.mark.parametrize(("cause", "which"), [("A", [0]), ("B", [1]), (None, [0, 1])])
def test_cause_specific_and_overall_curves(cause, which):
    posterior, t = switches("separate"), np.array([1.4, 3.0])
    a, b = SHAPES[which, None], RATES[which, None]
    hazard, survival = posterior.hazard(t, cause), posterior.survival(t, cause)
    assert_allclose(lz.estimate(hazard)["estimate"], (2 * t * a / b).sum(axis=0))
    assert_allclose(lz.estimate(hazard, Linex(2))["estimate"], (a * np.log1p(4 * t / b)).sum(axis=0) / 2)
    first, second = (((1 + p * t**2 / b) ** -a).prod(axis=0) for p in (1, 2))
    assert_allclose(lz.estimate(survival)[["estimate", "risk"]], np.c_[first, second - first**2])


def test_the_total_rate():
    total = switches("separate").total_rate()
    assert_allclose(list(lz.estimate(total).iloc[0, :2]), [(SHAPES / RATES).sum(), (SHAPES / RATES**2).sum()])
    # E[1 / x] is the integral of the Laplace transform.
    inverse = integrate.quad(lambda s: ((1 + s / RATES) ** -SHAPES).prod(), 0, np.inf)[0]
    assert lz.estimate(total, Entropy(1)).estimate.item() == pytest.approx(1 / inverse, rel=1e-4)


@pytest.mark.slow
def test_exact_times_give_an_exact_posterior_whose_moments_may_be_infinite():
    data = lz.LifeData([1, 3, 3], [1, 3, 3], cause=["a", "a", "b"], count=[5, 1, 0], entry=[0, 1, 0])
    posterior = lz.exact(lz.models.grouped_weibull_risks(data, shape=1, rate=pm.Gamma.dist(0.5, 1)))
    assert_allclose(lz.estimate(posterior)["estimate"], [6.5 / 8, 0.5 / 8])
    assert lz.estimate(posterior.mean_life()).estimate.item() == pytest.approx(8 / 6, rel=1e-3)
    assert_infinite(posterior, KLF(), "rate[b]")
    assert_infinite(posterior, Linex(-8), "rate[a]")
    assert_infinite(posterior.mean_life("b"), None, "mean_life")
    assert_infinite(posterior.quantile(0.1), Linex(-1), "quantile")
    assert "far tail" in lz.estimate(posterior.cause_probability("b"), KLF()).warning.item()


def ordered(name):
    return pm.Gamma(name, 1, 1, shape=2, transform=pm.distributions.transforms.ordered, initval=[1, 2])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (lambda: {"shape": None}, "known shape"),
        (lambda: {"rate": pm.LogNormal.dist()}, "not conjugate"),
        (lambda: {"rate": pm.Truncated.dist(pm.Gamma.dist(2, 1), upper=9)}, "not conjugate"),
        (lambda: {"weight": pm.Uniform.dist(0.2, 1)}, "not conjugate"),
        (lambda: {"rate": ordered}, "restrict its range"),
        (lambda: {"weight": 0.5}, "knows two models"),
    ],
)
def test_priors_that_are_refused(options, words):
    with pytest.raises(lz.FitError, match=words):
        lz.exact(lz.models.inverse_weibull_mixture(read("guinea_split45"), **{"shape": 0.5} | options()))


@pytest.mark.parametrize(
    ("lower", "upper", "more", "words"),
    [
        ([1, 2, 3, 4], [1, 2, np.inf, np.inf], {}, "share one time"),
        ([1, 2, 3, 3], [1, 2.5, np.inf, np.inf], {}, "doubly censored"),
        ([1, 2, 3, 3], [1, 2, np.inf, np.inf], {"entry": 0.5}, "no late entry"),
        ([1, 2, 3, 3], [1, 2, 3, np.inf], {}, "row 3 has none"),
        ([1, 2, 3, 3], [1, 2, np.inf, np.inf], {"count": 5000}, "up to 2000"),
    ],
)
def test_data_that_are_refused(lower, upper, more, words):
    data = lz.LifeData(lower, upper, cause=["a", "b", None, None], **more)
    with pytest.raises(lz.FitError, match=words):
        lz.exact(lz.models.inverse_weibull_mixture(data, shape=1))


def test_models_that_are_refused():
    data = read("switches_series")
    with pm.Model() as lookalike:
        rate = pm.Gamma("rate", 1, 1, shape=2)
        lz.observe("life", lz.CompetingRisks(A=lz.Weibull(2, 1 / rate[0]), B=lz.Weibull(2, 1 / rate[1])), data)
    for model in (lz.models.weibull(data), lz.models.competing_risks(data, shape=2), lookalike):
        with pytest.raises(lz.FitError, match="knows two models"):
            lz.exact(model)
    with pytest.raises(lz.UsageError, match="exposure must be"):
        lz.exact(lookalike, exposure="end")
