"""What a target adds to the model's log posterior: a polynomial surrogate, or the log of a mode's or patch's share.

Each is a small graph, which the model's own route differentiates and compiles, once for each size.
"""

from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from ...models.arithmetic.logspace import in_double_precision
from .polynomial import REACH, Polynomial
from .t_mixture import TMixture
from .template import Inputs, Template


class Summand(NamedTuple):
    template: Template
    inputs: Inputs


def polynomial_term(route: type[Template], polynomial: Polynomial) -> Summand:
    numbers = {"centre": polynomial.centre, "inverse": polynomial.inverse, "coefficients": polynomial.coefficients}
    numbers |= {f"factor {k}": column for k, column in enumerate(polynomial.factors.T)}
    return _term(_polynomial(route, len(polynomial.centre), polynomial.factors.shape[1]), numbers)


def share_term(route: type[Template], mixture: TMixture, own: np.ndarray) -> Summand:
    """The log of the `own` components' share of the mixture's density."""
    log_constant = mixture.log_constants()[0]
    numbers = {
        "centre": mixture.centre[0].T,
        "inverse": np.moveaxis(np.linalg.inv(mixture.root[0]), 0, -1),
        "log_constant": log_constant - log_constant.max(),
        "own": own.astype(float),
        "degrees": np.array(float(mixture.degrees)),
    }
    return _term(_share(route, mixture.centre.shape[-1]), numbers)


def _term(template: Template, numbers: dict[str, np.ndarray]) -> Summand:
    return Summand(template, {name: array[..., None] for name, array in numbers.items()})


@cache
@in_double_precision
def _polynomial(route: type[Template], dim: int, degree: int) -> Template:
    x, centre = pt.vector("x", shape=(dim,)), pt.vector("centre", shape=(dim,))
    inverse, coefficients = pt.matrix("inverse", shape=(dim, dim)), pt.vector("coefficients")
    factors = [pt.lvector(f"factor {k}") for k in range(degree)]
    z = (inverse * (x - centre)).sum(axis=1)
    with_one = pt.concatenate([z, np.ones(1)])
    value = reduce(pt.mul, (with_one[each] for each in factors), coefficients).sum()
    inputs = {each.name: each for each in (x, centre, inverse, coefficients, *factors)}
    return route(inputs, {"posterior": value + pt.where(pt.sqr(z).sum() < REACH**2, 0.0, -np.inf)})


@cache
@in_double_precision
def _share(route: type[Template], dim: int) -> Template:
    # The components are on the last axis, so that the machine code takes several at once.
    x, centre = pt.vector("x", shape=(dim,)), pt.matrix("centre", shape=(dim, None))
    inverse, degrees = pt.tensor("inverse", shape=(dim, dim, None)), pt.scalar("degrees")
    log_constant, own = pt.vector("log_constant"), pt.vector("own")
    distance = pt.sqr((inverse * (x[:, None] - centre)).sum(axis=1)).sum(axis=0)
    terms = pt.exp(log_constant - (degrees + dim) / 2 * pt.log1p(distance / degrees))
    inputs = {each.name: each for each in (x, centre, inverse, degrees, log_constant, own)}
    return route(inputs, {"posterior": pt.log((own * terms).sum() / terms.sum())})
