"""Log-space arithmetic whose values and gradients stay finite in the tails.

A branch that `where` discards still enters the gradient, as zero times its derivative. So each branch
is given a harmless argument where it is not used.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce, wraps
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from ...data.threads import exclusively

type Tensor = Any
"""A PyTensor expression, or a number that stands in for one."""

# exp(600) is beyond any probability that matters, and leaves room to multiply by counts and slopes.
_LARGEST_EXPONENT = 600.0
_TINY = 1e-300
LARGEST_SCORE = 1e125
"""Its square, too, is beyond any probability that matters, and finite."""
IMPOSSIBLE = -1e270
"""Stands for log 0. It is below anything that is merely capped, and keeps sums and gradients finite."""


def exp(x: Tensor) -> Tensor:
    """Of an expression, or of an array."""
    return pt.exp(x) if isinstance(x, pt.Variable) else np.exp(x)


def capped_exp(x: Tensor) -> Tensor:
    """exp(x), held finite so that a hopeless mixture component cannot make the gradient NaN."""
    return pt.exp(pt.minimum(x, _LARGEST_EXPONENT))


def bounded(x: Tensor, limit: float = LARGEST_SCORE) -> Tensor:
    return pt.minimum(pt.maximum(x, -limit), limit)


def standard_score(x: Tensor, centre: Tensor, spread: Tensor) -> Tensor:
    """(x - centre) / spread. The gradient divides by the spread's square, which must not underflow."""
    return bounded((x - centre) / pt.maximum(spread, 1e-150))


def log_sum(terms: Iterable[Tensor]) -> Tensor:
    """log(exp(a) + exp(b) + ...)."""
    first, *others = terms
    return pt.logaddexp(first, *others) if others else first


def log_complement(log_p: Tensor) -> Tensor:
    """log(1 - p)."""
    return pt.log1mexp(pt.minimum(log_p, -_TINY))


def log_complement_of_exp(log_x: Tensor) -> Tensor:
    """log(1 - exp(-x)), also where x itself underflows."""
    return pt.where(log_x < -40, log_x, pt.log1mexp(-capped_exp(pt.maximum(log_x, -41.0))))


def log_normal_cdf(z: Tensor) -> Tensor:
    """The logarithm of the standard normal CDF."""
    low, high = pt.where(z < -1, z, -1.0), pt.where(z < -1, -1.0, z)
    tail = pt.log(pt.erfcx(-low / np.sqrt(2)) / 2) - low * low / 2
    return pt.where(z < -1, tail, pt.log1p(-pt.erfc(high / np.sqrt(2)) / 2))


def log_normal_hazard(z: Tensor) -> Tensor:
    """The logarithm of the standard normal density over its upper tail, which cancel for large z."""
    low, high = pt.where(z < 1, z, 1.0), pt.where(z < 1, 1.0, z)
    ratio = pt.where(z < 1, -low * low / 2 - log_normal_cdf(-low), -pt.log(pt.erfcx(high / np.sqrt(2)) / 2))
    return ratio - np.log(2 * np.pi) / 2


def log_shares(log_weights: Sequence[Tensor], log_factors: Sequence[Tensor]) -> list[Tensor]:
    """Each weight times its factor, as a share of their sum. Huge factors would otherwise swallow the weights."""
    largest = reduce(pt.maximum, log_factors)
    # The minimum keeps PyTensor from reordering the sum.
    terms = [
        weight + pt.minimum(factor - largest, 0.0) for weight, factor in zip(log_weights, log_factors, strict=True)
    ]
    total = log_sum(terms)
    return [term - total for term in terms]


def exponent_of(value: Tensor) -> Tensor | None:
    """x, if the expression is exp(x)."""
    node = getattr(value, "owner", None)
    return node.inputs[0] if node is not None and node.op == pt.exp else None


def in_double_precision[**P, T](build: Callable[P, T]) -> Callable[P, T]:
    """Under floatX=float32, PyTensor would round the constants in these formulas, and the smallest to 0."""

    @wraps(build)
    def wrapper(*arguments: P.args, **keywords: P.kwargs) -> T:
        # Noting the line that made each variable would take a quarter of the time.
        with exclusively(), pytensor.config.change_flags(floatX="float64", traceback__limit=0):
            return build(*arguments, **keywords)

    return wrapper
