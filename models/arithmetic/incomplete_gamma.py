"""The law of a gamma variable's logarithm, in a form that is smooth up to and through its normal limit.

If X is Gamma(1 / q², 1), then W = log(q² X) / q is standard normal at q = 0, and -W has the law of -q (Prentice, 1974).
Each tail is the density times a ratio that varies slowly, so a hazard far out needs no subtraction.
"""

import math
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.tensor.elemwise import Elemwise
from scipy.special import zeta

from .disk_cache import compiled_by
from .logspace import Tensor, bounded, capped_exp, log_complement

# Names the compiled code in PyTensor's disk cache: change it whenever `_log_ratio` or what it calls changes.
_CACHE_KEY = "lifezoo_log_gamma_ratio_1"
_SIGNATURE = "float64(float64, float64)"
_SMALLEST_Q, _LARGEST_Q = 1e-150, 1e150
_CANCELLING = 3e7
"""Where a difference is this much smaller than its terms, its limit is the more accurate."""
_SMALL = 0.25
"""The series in q, and in q w, are exact to rounding below this."""
_NEARLY_NORMAL = 0.1
"""For a smaller q, the usual sums need about 10 / q terms near the mean."""
_MOST_TERMS = 1000


def _temme_coefficients(count: int) -> tuple[float, ...]:
    """Of g(y) = y / (exp(u) - 1), where y² / 2 = exp(u) - 1 - u. They follow from y g' = g - g³ - y g²."""
    g = np.ones(1)
    for n in range(1, count):
        square = np.convolve(g, g)
        g = np.append(g, -(np.append(np.convolve(square, g), 0.0)[n] + square[n - 1]) / (n + 2))
    return tuple(g.tolist())


_TEMME = _temme_coefficients(15)
_EXP_REMAINDER = tuple(1 / math.factorial(n) for n in range(2, 14))
"""Of (exp(u) - 1 - u) / u²."""
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_LOG_FACTORIAL = (0.0, -np.euler_gamma, *(float((-1) ** n * zeta(n) / n) for n in range(2, 12)))


def _polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    total = coefficients[-1]
    for n in range(len(coefficients) - 2, -1, -1):
        total = total * x + coefficients[n]
    return total


def _normal_ratio(z: float) -> float:
    if z < 15:
        return math.sqrt(math.pi / 2) * math.exp(z * z / 2) * math.erfc(z / math.sqrt(2))
    fraction = z
    for k in range(10, 0, -1):
        fraction = z + k / fraction
    return 1 / fraction


def _nearly_normal_ratio(q: float, w: float) -> float:
    """Temme's uniform expansion: the integral of g(q y) exp((z² - y²) / 2) beyond z, one power of y at a time."""
    z = w * math.sqrt(2 * _polynomial(_EXP_REMAINDER, q * w))
    older, old, power = _normal_ratio(z), q, q
    total = older + _TEMME[1] * old
    for n in range(2, len(_TEMME)):
        power *= q * z
        older, old = old, power + (n - 1) * q * q * older
        total += _TEMME[n] * old
    return total


def _lower_sum(a: float, x: float) -> float:
    """The lower incomplete gamma function over x^a exp(-x) (Abramowitz and Stegun 6.5.29)."""
    term = total = 1 / a
    for k in range(1, _MOST_TERMS):
        term *= x / (a + k)
        total += term
        if term < 1e-17 * total:
            break
    return total


def _upper_fraction(a: float, x: float) -> float:
    """The upper one over the same (6.5.31)."""
    b = x + 1 - a
    c, d = math.inf, 1 / b
    total = d
    for k in range(1, _MOST_TERMS):
        b += 2
        d = 1 / (b + k * (a - k) * d)
        c = b + k * (a - k) / c
        total *= c * d
        if abs(c * d - 1) < 1e-15:
            break
    return total


def _upper_sum(a: float, log_x: float) -> float:
    """The same for a small a and x, where the fraction is slow and one less the lower tail would cancel."""
    x = math.exp(log_x)
    log_factorial = _polynomial(_LOG_FACTORIAL, a) if a < 0.04 else math.lgamma(1 + a)
    term, total = 1.0, math.expm1(log_factorial - a * log_x) / a
    for k in range(1, 25):
        term *= -x / k
        total -= term / (a + k)
    return total * math.exp(x)


def _log_ratio(q: float, w: float) -> float:
    """The logarithm of P(W > w) over the density at w, for w from about the median up."""
    if not math.isfinite(q * w):
        return math.nan
    if abs(q) < _NEARLY_NORMAL and abs(q * w) < _SMALL:
        return math.log(_nearly_normal_ratio(q, w))
    a, log_q = 1 / (q * q), math.log(abs(q))
    log_x = q * w - 2 * log_q
    if q < 0:
        return math.log(_lower_sum(a, math.exp(log_x))) - log_q
    if min(log_x, q * w) > 40:
        return -log_x - log_q
    return math.log(_upper_sum(a, log_x) if a < 1 and log_x < 0.5 else _upper_fraction(a, math.exp(log_x))) - log_q


def _log_ratio_for_c(q: float, w: float) -> float:
    """Numba's cache on disk keeps one kind of code for each function."""
    return _log_ratio(q, w)


@cache
def _numba() -> Any:
    """It is slow to import, so it learns of these functions only when a model first needs them."""
    import numba
    from numba.extending import register_jitable

    for function in (
        _polynomial,
        _normal_ratio,
        _nearly_normal_ratio,
        _lower_sum,
        _upper_fraction,
        _upper_sum,
        _log_ratio,
    ):
        register_jitable(function)
    # Without PyTensor's hook for compiled operations, this one is run in Python.
    with suppress(ImportError):
        from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

        register_funcify_and_cache_key(_LogRatio)(lambda op, **_: (numba_njit(_log_ratio, fastmath=False), _CACHE_KEY))
    return numba


@cache
def _log_ratio_ufunc() -> Any:
    return compiled_by(_numba().vectorize, [_SIGNATURE])(_log_ratio)


class _LogRatio(ps.ScalarOp):
    nin = 2
    name = "log_gamma_ratio"

    def impl(self, q: float, w: float) -> float:
        return _log_ratio(float(q), float(w))

    def on_arrays(self, q: np.ndarray, w: np.ndarray) -> np.ndarray:
        return _log_ratio_ufunc()(q, w)

    def c_function(self) -> Any:
        return compiled_by(_numba().cfunc, _SIGNATURE, error_model="numpy")(_log_ratio_for_c)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        _numba()

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        (q, w), (cotangent,) = inputs, cotangents
        # The slope in q has no closed form. This difference is good to about 1e-9.
        dq = 1e-5 * (abs(q) + 1 / (1 + abs(w)))
        by_q = (self(q + dq, w) - self(q - dq, w)) / (2 * dq)
        # That in w is the log density's rate of fall less the hazard. Far out those cancel, and the ratio is 1 / fall.
        q = ps.switch(abs(q) < _SMALLEST_Q, np.float64(_SMALLEST_Q), q)
        fall, far_slope = ps.expm1(q * w) / q, q / ps.expm1(-q * w)
        by_w = ps.switch(abs(fall) > _CANCELLING * abs(far_slope), far_slope, fall - ps.exp(-outputs[0]))
        return [cotangent * by_q, cotangent * by_w]


_log_ratio_of = Elemwise(_LogRatio())


class LogGammaScore:
    """W's law at the `standard_score` w."""

    def __init__(self, q: Tensor, w: Tensor) -> None:
        _numba()
        self.q, self.w = bounded(pt.cast(q, "float64"), _LARGEST_Q), w
        self.log_density = -self._fall_from_mode() - self._stirling_error() - np.log(2 * np.pi) / 2
        # The median lies between -q / 3 and -0.7 q, so this picks a tail whose complement keeps its digits.
        self._is_high = w > -self.q / 2
        self._log_ratio = _log_ratio_of(*(pt.where(self._is_high, each, -each) for each in (self.q, w)))
        self._log_tail = self.log_density + self._log_ratio

    @property
    def log_survival(self) -> Tensor:
        return pt.where(self._is_high, self._log_tail, log_complement(self._log_tail))

    @property
    def log_cdf(self) -> Tensor:
        return pt.where(self._is_high, log_complement(self._log_tail), self._log_tail)

    @property
    def log_hazard(self) -> Tensor:
        return pt.where(self._is_high, -self._log_ratio, self.log_density - self.log_survival)

    def _fall_from_mode(self) -> Tensor:
        """(exp(u) - 1 - u) / q², with u = q w."""
        u = self.q * self.w
        small = abs(u) < _SMALL
        log_a = -2 * pt.log(pt.where(small, 1.0, abs(self.q)))
        # The linear term must never outweigh the capped one.
        direct = capped_exp(u + log_a) - (1 + pt.minimum(u, 2000.0)) * pt.exp(log_a)
        return pt.where(small, pt.sqr(self.w) * _polynomial(_EXP_REMAINDER, pt.where(small, u, 0.0)), direct)

    def _stirling_error(self) -> Tensor:
        """log Gamma(a) less Stirling's formula for it, with a = 1 / q²."""
        small = abs(self.q) < _SMALL
        log_a, square = -2 * pt.log(pt.where(small, 1.0, abs(self.q))), pt.sqr(pt.where(small, self.q, 0.0))
        a = pt.exp(log_a)
        direct = pt.gammaln(1 + a) - (a + 0.5) * log_a + a - np.log(2 * np.pi) / 2
        return pt.where(small, square * _polynomial(_STIRLING, pt.sqr(square)), direct)
