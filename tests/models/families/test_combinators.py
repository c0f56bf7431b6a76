"""Competing risks, mixtures and limited failure against mpmath."""

from functools import partial

import mpmath as mp
import numpy as np
import oracle
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from oracle import INF, fails_first, limited, log_likelihoods, mixed, series, table, with_slopes

import lifezoo as lz
from lifezoo.models.likelihood.blocks import FINEST_NODES, BlockKind, block_log_likelihood, sort_rows, with_nodes

SPANS = [(3, 3), (3, INF), (0, 3), (2, 6), (3, 3, 1), (3, INF, 1), (0, 3, 1), (2, 6, 1)]
PARTS = {"a": lz.Weibull(0.7, 9), "b": lz.LogNormal(1.5, 0.5), "c": lz.LogLogistic(3, 5)}
LAWS = {"a": oracle.weibull(0.7, 9), "b": oracle.lognormal(1.5, 0.5), "c": oracle.loglogistic(3, 5)}
WEIGHTS = {"a": 0.25, "b": 0.125, "c": 0.625}


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workdps(60):
        yield


def rows_with(*causes):
    return [(*(*span, 0)[:3], 1 + k % 3, cause) for cause in causes for k, span in enumerate(SPANS)]


def risks_row(laws, row, fraction=1, breaks=()):
    lower, upper, entry, count, cause = row
    whole = limited(fraction, series(*laws.values()))
    if cause is None or upper == INF:
        return count * whole.log_row(lower, upper, entry)
    chance = sum(
        fails_first(laws[own], [laws[k] for k in laws if k != own], max(lower, entry), upper, breaks)
        for own in cause.split("|")
    )
    return count * mp.log(fraction * chance / (whole.sf(mp.mpf(entry)) if entry else 1))


def mixture_row(weights, laws, row):
    lower, upper, entry, count, cause = row
    allowed = cause.split("|") if cause else list(laws)
    chance = sum(weights[k] * mp.exp(laws[k].log_row(max(lower, entry), upper)) for k in allowed)
    entered = mixed(list(weights.values()), *laws.values()).sf(mp.mpf(entry)) if entry else 1
    return count * mp.log(chance / entered)


def assert_rows(life, rows, expected):
    assert_allclose(log_likelihoods(life, table(rows)), [float(expected(row)) for row in rows], atol=1e-9, rtol=1e-11)


def test_competing_risks():
    assert_rows(lz.CompetingRisks(**PARTS), rows_with(None, "b", "a|c"), partial(risks_row, LAWS))


def test_one_risk_is_the_family_itself():
    assert_rows(lz.CompetingRisks(b=PARTS["b"]), rows_with("b"), lambda row: row[3] * LAWS["b"].log_row(*row[:3]))


@pytest.mark.parametrize("weights", [WEIGHTS, dict(reversed(WEIGHTS.items())), np.array([0.25, 0.125, 0.625])])
def test_mixture(weights):
    assert_rows(lz.Mixture(weights, **PARTS), rows_with(None, "b", "a|c"), partial(mixture_row, WEIGHTS, LAWS))


def test_limited_failure_ignores_causes_when_it_has_none():
    law = limited(0.2, LAWS["b"])
    assert_rows(lz.LimitedFailure(0.2, PARTS["b"]), rows_with(None, "x"), lambda r: r[3] * law.log_row(*r[:3]))


def test_limited_competing_risks():
    life = lz.LimitedFailure(0.2, lz.CompetingRisks(**PARTS))
    assert_rows(life, rows_with(None, "b"), partial(risks_row, LAWS, fraction=0.2))


@pytest.mark.parametrize("fractions", [[0.2], [0.5, 0.4]])
def test_limited_mixture(fractions):
    life = lz.Mixture(WEIGHTS, **PARTS)
    for fraction in fractions:
        life = lz.LimitedFailure(fraction, life)
    laws = {label: limited(0.2, law) for label, law in LAWS.items()}
    assert_rows(life, rows_with(None, "b", "a|c"), partial(mixture_row, WEIGHTS, laws))


def test_risks_that_are_mixtures_or_limited():
    life = lz.CompetingRisks(x=lz.Mixture(0.3, a=PARTS["a"], b=PARTS["b"]), y=lz.LimitedFailure(0.1, PARTS["c"]))
    laws = {"x": mixed([0.3, 0.7], LAWS["a"], LAWS["b"]), "y": limited(0.1, LAWS["c"])}
    assert_rows(life, rows_with(None, "x", "y"), partial(risks_row, laws))


def test_a_mixture_of_competing_risks():
    life = lz.Mixture(0.3, x=lz.CompetingRisks(a=PARTS["a"], b=PARTS["b"]), y=PARTS["c"])
    laws = {"x": series(LAWS["a"], LAWS["b"]), "y": LAWS["c"]}
    assert_rows(life, rows_with(None, "x"), partial(mixture_row, {"x": 0.3, "y": 0.7}, laws))


def test_an_interval_after_limited_risks_have_levelled_off():
    life = lz.CompetingRisks(a=lz.LimitedFailure(0.1, lz.Weibull(2, 1)), b=lz.LimitedFailure(0.2, lz.Weibull(2, 1.1)))
    laws = {"a": limited(0.1, oracle.weibull(2, 1)), "b": limited(0.2, oracle.weibull(2, 1.1))}
    assert_rows(life, [(8, 9, 0, 1, None), (8, 9, 0, 1, "a")], partial(risks_row, laws))


def zoo_rows(model):
    return oracle.run(model.data_vars, model.logp(sum=False), [x.get_value() for x in model.data_vars])[0]


def test_grouped_weibull_risks_in_series():
    rows = rows_with(None, "a", "b|c")
    rates = {"a": 0.02, "b": 0.1, "c": 0.05}
    laws = {label: oracle.weibull(1.5, rate ** (-1 / 1.5)) for label, rate in rates.items()}
    model = lz.models.grouped_weibull_risks(table(rows), rate=list(rates.values()), shape=1.5)
    assert_allclose(zoo_rows(model), [float(risks_row(laws, row)) for row in rows], rtol=1e-10)


def test_grouped_weibull_risks_in_separate_groups():
    rows = rows_with("a", "b")
    laws = {"a": oracle.weibull(2, 5), "b": oracle.weibull(2, 2)}
    model = lz.models.grouped_weibull_risks(table(rows), rate=[0.04, 0.25], shape=2, design="separate")
    assert_allclose(zoo_rows(model), [float(r[3] * laws[r[4]].log_row(*r[:3])) for r in rows], rtol=1e-10)
    with pytest.raises(lz.DataError, match="one label on every row"):
        lz.models.grouped_weibull_risks(table(rows_with("a", None)), design="separate")


@pytest.mark.parametrize("as_published", [False, True])
def test_the_published_mixture_drops_only_the_weights_of_left_censored_units(as_published):
    rows, weights = rows_with(None, "a", "b"), {"a": 0.3, "b": 0.7}
    laws = {"a": oracle.inverse_weibull(0.5, 4), "b": oracle.inverse_weibull(0.5, 9)}
    model = lz.models.inverse_weibull_mixture(
        table(rows), rate=[2, 3], weight=0.3, shape=0.5, as_published=as_published
    )
    dropped = [r[3] * np.log(weights[r[4]]) if as_published and r[4] and r[:3] == (0, 3, 0) else 0 for r in rows]
    assert_allclose(zoo_rows(model) + dropped, [float(mixture_row(weights, laws, r)) for r in rows], rtol=1e-10)


@pytest.mark.parametrize(
    ("a", "b", "span"),
    [
        pytest.param((0.1, 100), (3, 50), (0, 40), id="a steep pole at zero"),
        pytest.param((0.05, 1e6), (0.2, 50), (0, 40), id="two poles"),
        pytest.param((1, 100), (25, 30), (0, 40), id="a cliff inside"),
        pytest.param((1, 100), (12, 30), (0, 300), id="a cliff well before the inspection"),
        pytest.param((2, 1), (3, 2), (0, 1e6), id="all failed long before the inspection"),
        pytest.param((0.5, 100), (8, 50), (1e-6, 1e3), id="nine decades"),
        pytest.param((2, 1), (3, 2), (20, 30), id="the far upper tail"),
        pytest.param((8, 1000), (1, 10), (0, 1), id="a very unlikely cause"),
        pytest.param((0.5, 100), (3, 50), (40, 40.001), id="a narrow interval"),
    ],
)
def test_a_known_cause_in_a_hard_interval(a, b, span):
    laws = {"a": oracle.weibull(*a), "b": oracle.weibull(*b)}
    breaks = [*(scale * h ** (1 / shape) for shape, scale in (a, b) for h in (1e-4, 0.1, 1, 5, 40)), 20.01, 20.1]
    # The reference's own quadrature crawls through exp(-1e12), where nothing is left.
    end = min(span[1], max(span[0] * 1.1, b[1] * 300 ** (1 / b[0])))
    expected = [float(risks_row(laws, (span[0], end, 0, 1, cause), breaks=breaks)) for cause in "ab"]
    life = lz.CompetingRisks(a=lz.Weibull(*a), b=lz.Weibull(*b))
    assert_allclose(log_likelihoods(life, table([(*span, 0, 1, cause) for cause in "ab"])), expected, atol=1e-6, rtol=0)


def test_more_nodes_resolve_a_cliff_that_the_default_rule_does_not():
    life = lz.CompetingRisks(a=lz.Weibull(1, 100), b=lz.Weibull(12, 30))
    block = with_nodes(
        BlockKind("share"), sort_rows(life, table([(0, 3000, 0, 1, "a")]))[BlockKind("share")], 4 * FINEST_NODES
    )
    life = life.with_values(pt.constant(np.float64(value)) for value in life.values())
    share = block_log_likelihood(life, BlockKind("share"), {name: pt.constant(array) for name, array in block.items()})
    expected = fails_first(oracle.weibull(1, 100), [oracle.weibull(12, 30)], 0, 50, breaks=[25, 30, 35])
    assert oracle.run([], [share], [])[0] == pytest.approx([float(mp.log(expected))], abs=1e-9)


def test_gradients_of_a_nested_model():
    def build(w, k, s, f):
        return lz.Mixture(
            [w, 1 - w], x=lz.CompetingRisks(a=lz.Weibull(k, 9), b=lz.Gamma(2.5, s)), y=lz.LimitedFailure(f, PARTS["c"])
        )

    def expected(row, w, k, s, f):
        laws = {"x": series(oracle.weibull(k, 9), oracle.gamma(2.5, s)), "y": limited(f, LAWS["c"])}
        return mixture_row({"x": w, "y": 1 - w}, laws, row)

    rows, point = rows_with(None, "x", "y"), (0.3, 0.7, 2.0, 0.4)
    slopes = [oracle.gradient(partial(expected, row), point) for row in rows]
    assert_allclose(with_slopes(build, point, table(rows))[1], slopes, rtol=1e-8, atol=1e-10)


def test_the_gradient_of_a_known_cause_in_an_interval():
    # With a common shape the share is a ratio of rates, which the library does not know here.
    def expected(row, k, first, second):
        share = first**-k / (first**-k + second**-k)
        return mp.log(share) + series(oracle.weibull(k, first), oracle.weibull(k, second)).log_row(*row[:3])

    def build(k, first, second):
        return lz.CompetingRisks(a=lz.Weibull(k, first), b=lz.Weibull(k, second))

    rows, point = [(0, 3, 0, 1, "a"), (2, 6, 1, 1, "a"), (0, 1e-9, 0, 1, "a")], (0.6, 4.0, 9.0)
    slopes = [oracle.gradient(partial(expected, row), point) for row in rows]
    assert_allclose(with_slopes(build, point, table([*rows, (1, 1, 0, 1, "b")]))[1][:-1], slopes, rtol=1e-8)


@pytest.mark.parametrize("family", [lz.Weibull, lz.InverseWeibull, lz.LogNormal, lz.Gamma, lz.Bathtub])
@pytest.mark.parametrize("combine", [lz.CompetingRisks, partial(lz.Mixture, 0.3)], ids=["risks", "mixture"])
def test_gradients_stay_finite_in_the_tails(family, combine):
    def build(first, second, k, s):
        return lz.LimitedFailure(0.9, combine(a=family(first, second), b=lz.Weibull(k, s)))

    spans = [span for t in (1e-40, 1, 1e9) for span in [(t, t), (t, INF), (0, t), (t, 2 * t)]]
    data = table([(*span, 0, 1, cause) for span in spans for cause in (None, "a", "b")])
    values, slopes = with_slopes(build, (30.0, 0.3, 50.0, 2.0), data)
    assert np.isfinite(values).all()
    assert np.isfinite(slopes).all()


def test_parameters_and_weights_for_each_row():
    rows = rows_with("a", None)
    scales, weights = np.linspace(2, 9, len(rows)), np.linspace(0.1, 0.8, len(rows))
    parts = {"a": lz.Weibull(1.5, scales), "b": PARTS["b"]}
    laws = [{"a": oracle.weibull(1.5, scale), "b": LAWS["b"]} for scale in scales]
    risks = [float(risks_row(*case)) for case in zip(laws, rows, strict=True)]
    assert_allclose(log_likelihoods(lz.CompetingRisks(**parts), table(rows)), risks, rtol=1e-9)
    mixture = [float(mixture_row({"a": w, "b": 1 - w}, *case)) for w, *case in zip(weights, laws, rows, strict=True)]
    assert_allclose(log_likelihoods(lz.Mixture([weights, 1 - weights], **parts), table(rows)), mixture, rtol=1e-9)


@pytest.mark.parametrize("length", [2, 4])
@pytest.mark.parametrize("wrap", [np.asarray, partial(pm.Data, "x")], ids=["array", "data"])
def test_a_parameter_of_the_wrong_length_is_refused(length, wrap):
    with pm.Model(), pytest.raises(lz.UsageError, match="one for each of 3 rows"):
        scale = pm.HalfNormal("slope") * wrap(np.ones(length))
        lz.observe("life", lz.Weibull(2, scale), table([(1, 1), (2, 2), (3, INF)]))


def test_parameters_from_data_and_flat_priors_are_accepted():
    data = table([(1, 1), (2, INF)])
    with pm.Model(coords={"group": [0, 1]}) as model:
        scale = pm.math.exp(pm.Flat("level", dims="group") * pm.Data("x", [1.0, 2.0]))
        lz.observe("life", lz.Exponential(scale), data)
    value = model.logp().eval({model.value_vars[0]: np.ones(2)}, mode=oracle.PLAIN)
    assert value == pytest.approx(-1 - np.exp(-1) - 2 * np.exp(-2))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lz.CompetingRisks(), "needs named families"),
        (lambda: lz.CompetingRisks(a=3), "must be a family"),
        (lambda: lz.CompetingRisks(a=PARTS["a"], A=PARTS["b"]), "must differ"),
        (lambda: lz.Mixture([0.5, 0.2, 0.2], **PARTS), "sum to 1"),
        (lambda: lz.Mixture([1.2, -0.1, -0.1], **PARTS), "from 0 to 1"),
        (lambda: lz.Mixture(0.5, **PARTS), "one weight for each"),
        (lambda: lz.Mixture({"a": 0.5, "b": 0.2, "z": 0.3}, **PARTS), "one weight for each"),
        (lambda: lz.LimitedFailure(1.5, PARTS["a"]), "from 0 to 1"),
        (lambda: lz.observe("life", PARTS["a"], table([(1, 1)])), "inside a"),
        (lambda: log_likelihoods(lz.Exponential(pm.HalfNormal.dist()), table([(1, 1)])), "give it a name"),
    ],
)
def test_bad_input_is_explained(build, message):
    with pytest.raises(lz.UsageError, match=message):
        build()


def test_an_unknown_label_lists_both_sets():
    with pytest.raises(lz.DataError, match=r"\['a', 'z'\].*\['a', 'b', 'c'\]"):
        log_likelihoods(lz.CompetingRisks(**PARTS), table(rows_with("a", "z")))


@pytest.mark.parametrize("mixture", [lz.models.weibull_mixture, lz.models.inverse_weibull_mixture])
@pytest.mark.parametrize("causes", ["aaaa", "abcc"])
def test_a_mixture_of_two_says_what_to_do_with_other_labels(mixture, causes):
    data = lz.LifeData.right_censored([1, 2, 3, 4], [True] * 4, cause=list(causes))
    with pytest.raises(lz.DataError, match=r"two components.*data.replace\(cause=None\)"):
        mixture(data)
    assert len(mixture(data.replace(cause=None)).coords["component"]) == 2
