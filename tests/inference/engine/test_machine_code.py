"""Our own compiled loops and the terms added to them, against mpmath, NumPy and SciPy."""

from functools import cache

import mpmath
import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given, strategies as st
from scipy import special, stats

import lifezoo as lz
from lifezoo.inference.engine.added_terms import polynomial_term, share_term
from lifezoo.inference.engine.density import Density
from lifezoo.inference.engine.fast_route import FastTemplate
from lifezoo.inference.engine.machine_code.model import NativeModel
from lifezoo.inference.engine.plain_route import PlainTemplate
from lifezoo.inference.engine.polynomial import REACH, Polynomial
from lifezoo.inference.engine.t_mixture import TMixture

WIDTH = 11
"""A loop then takes some values several at once, and the last few by themselves."""
ELEMENTARY = ["exp", "expm1", "log", "log1p"]
EDGES = [0.0, 1.0, 5e-324, 1e-310, 2.3e-308, 1e-17, 0.3466, 0.71, 1.42, 40.0, 40.1, 708.5, 709.78, 709.79, 745.1, 746.0]
EDGES += [1e300, 1.79e308, np.inf, np.nan]
ROUTES = [FastTemplate, pytest.param(PlainTemplate, marks=pytest.mark.slow)]


@cache
def in_a_loop(name):
    """The function goes where a gradient would, so that each of its values can be read."""
    x = pt.vector("x", shape=(WIDTH,))
    native = NativeModel(x, {}, [x[0], getattr(pt, name)(x)])
    assert native.compiler == "LLVM" and not native.calls_numba
    slopes = native.slopes({})

    def function(values):
        points = np.resize(values, (len(values) // WIDTH + 1, WIDTH))
        results = np.empty_like(points)
        for point, result in zip(points, results, strict=True):
            slopes(point, result)
        return results.ravel()[: len(values)]

    return function


@pytest.mark.parametrize("name", ELEMENTARY)
def test_the_elementary_functions_are_right_to_two_units_in_the_last_place(name):
    rng = np.random.default_rng(1)
    x = np.r_[rng.uniform(-3, 3, 1000), rng.uniform(-700, 700, 500), rng.normal(size=500) * np.logspace(-20, 0, 500)]
    x = {"log": np.r_[np.exp(x), 1 + x[-500:] / 9], "log1p": np.expm1(x[x > -30])}.get(name, x)
    with mpmath.workdps(40):
        exact = np.array([float(getattr(mpmath, name)(mpmath.mpf(each))) for each in x])
    assert np.all(np.abs(in_a_loop(name)(x) - exact) <= 2 * np.spacing(np.abs(exact)))


@pytest.mark.parametrize("name", [*ELEMENTARY, "sign", "erfcx", "psi"])
@given(values=st.lists(st.floats(), max_size=WIDTH))
def test_each_function_overflows_underflows_and_fails_where_numpys_does(name, values):
    x = np.r_[values, EDGES, np.negative(EDGES)]
    with np.errstate(all="ignore"):
        expected = (getattr(np, name, None) or getattr(special, name))(x)
    np.testing.assert_allclose(in_a_loop(name)(x), expected, rtol=1e-15, atol=1e-323)


@pytest.mark.parametrize("model", ["weibull_mixture", "lognormal"])
def test_a_posterior_through_machine_code_is_that_of_numpy_for_any_number_of_rows(model):
    rng = np.random.default_rng(2)
    for rows in (3, 8, 9, 23, 400):
        times = rng.uniform(1, 9, rows)
        data = lz.LifeData.right_censored(times, np.arange(rows) % 3 > 0, entry=times * rng.random(rows))
        density = Density.of(lz.models.ZOO[model](data)).stretched()
        compiled = density.through_machine_code()
        x = density.start + rng.normal(size=(2, 40, density.dim)) * np.array([1, 8])[:, None, None]
        assert compiled.heights and not compiled.in_model_coordinates().heights
        np.testing.assert_allclose(compiled.log("posterior", x), density.log("posterior", x), rtol=1e-9)


def assert_term_is(term, function, points):
    slopes = term.template.slopes(term.inputs)
    for x in points:
        assert slopes(x, slope := np.empty(len(x))) == pytest.approx(function(x))
        differences = [(function(x + h) - function(x - h)) / 2e-5 for h in 1e-5 * np.eye(len(x))]
        assert slope == pytest.approx(differences, abs=1e-6)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("dim", "degrees", "count"), [(1, 4, 6), (3, 4, 5), (5, 30, 19), (30, 4, 5)])
def test_a_patchs_share_and_its_slope_are_those_of_scipys_t_densities(route, dim, degrees, count):
    rng = np.random.default_rng(dim)
    weights, centres = rng.dirichlet(np.ones(count)), rng.normal(0, 2, (count, dim))
    roots, own = np.eye(dim) + rng.normal(0, 0.1, (count, dim, dim)), np.isin(np.arange(count), [1, 4])
    parts = [stats.multivariate_t(centre, root @ root.T, degrees) for centre, root in zip(centres, roots, strict=True)]
    mixture, points = TMixture(np.log(weights)[None], centres[None], roots[None], degrees), rng.normal(0, 2, (3, dim))

    def log_share(x):
        terms = weights * [part.pdf(x) for part in parts]
        return np.log(terms[own].sum() / terms.sum())

    assert_term_is(share_term(route, mixture, own), log_share, points)
    expected = np.log(weights)[:, None] + [part.logpdf(points) for part in parts]
    assert mixture.log_terms(np.stack([points, points])) == pytest.approx(np.stack([expected, expected]))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("degree", [3, 4])
def test_a_polynomial_term_is_the_cubic_that_it_was_fitted_to(route, degree):
    def cubic(x):
        return 2 - x[..., 0] ** 2 + x[..., 0] * x[..., 1] * x[..., 2] - x[..., 2] ** 3 / 3

    rng = np.random.default_rng(degree)
    centre, root = rng.normal(size=3), np.eye(3) + rng.normal(0, 0.2, (3, 3))
    term = polynomial_term(route, Polynomial.fitted(cubic, centre, root, degree))
    assert_term_is(term, cubic, [centre, *rng.normal(size=(3, 3))])
    assert term.template.slopes(term.inputs)(centre + 1.01 * REACH * root[:, 0], np.empty(3)) == -np.inf
