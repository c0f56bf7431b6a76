"""The logarithms of the regularised incomplete gamma functions, which PyTensor's underflow."""

import math
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.tensor.elemwise import Elemwise

from .logspace import Tensor

_MAX_TERMS = 100_000
# Names the compiled code in PyTensor's disk cache: change it whenever `_log_tail` changes.
_CACHE_KEY = "lifezoo_log_gamma_tail_1"


def _log_tail(a: float, log_x: float, upper: float) -> float:
    """Sums the tail that lies away from the mean (Abramowitz and Stegun 6.5.29, 6.5.31)."""
    if not (0 < a < math.inf) or math.isnan(log_x):
        return math.nan
    x = math.exp(min(log_x, 600.0))
    log_front = a * log_x - x - math.lgamma(a)
    if x < a + 1:
        term = total = 1 / a
        for k in range(1, _MAX_TERMS):
            term *= x / (a + k)
            total += term
            if term < 1e-17 * total:
                break
    else:
        b = x + 1 - a
        c, d = math.inf, 1 / b
        total = d
        for k in range(1, _MAX_TERMS):
            b += 2
            d = 1 / (b + k * (a - k) * d)
            c = b + k * (a - k) / c
            total *= c * d
            if abs(c * d - 1) < 1e-15:
                break
    direct = min(log_front + math.log(total), -1e-300)
    if (x >= a + 1) == (upper != 0):
        return direct
    return math.log1p(-math.exp(direct)) if direct < -0.7 else math.log(-math.expm1(direct))


@cache
def _log_tail_ufunc() -> Any:
    return numba.vectorize(["float64(float64, float64, float64)"])(_log_tail)


class _LogGammaTail(ps.ScalarOp):
    nin = 3
    name = "log_gamma_tail"

    def impl(self, a: float, log_x: float, upper: float) -> float:
        return _log_tail(a, log_x, upper)

    def on_arrays(self, a: np.ndarray, log_x: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return _log_tail_ufunc()(a, log_x, upper)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        (a, log_x, upper), (value,), (cotangent,) = inputs, outputs, cotangents
        x = ps.exp(ps.minimum(log_x, 600.0))
        # Far out the subtraction cancels, and the slope is x - a + 1 to rounding.
        far = ps.and_(ps.neq(upper, 0), ps.gt(x, 1e6 * (a + 1)))
        log_slope = ps.switch(far, 0.0, a * log_x - x - ps.gammaln(a) - value)
        slope = ps.switch(far, x - a + 1, ps.exp(log_slope))
        # The derivative in the shape has no closed form; this difference is good to about 1e-9.
        step = 1e-5 * ps.minimum(a, ps.sqrt(a))
        by_shape = (self(a + step, log_x, upper) - self(a - step, log_x, upper)) / (2 * step)
        return [cotangent * by_shape, cotangent * slope * (1 - 2 * upper), upper.zeros_like()]


# Without PyTensor's hook for compiled operations, this one is run in Python.
with suppress(ImportError):
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

    @register_funcify_and_cache_key(_LogGammaTail)
    def _for_numba(op: _LogGammaTail, **_: Any) -> tuple[Any, str]:
        return numba_njit(_log_tail, fastmath=False), _CACHE_KEY


_log_gamma_tail = Elemwise(_LogGammaTail())


def log_gamma_tail(a: Tensor, log_x: Tensor, *, upper: bool) -> Tensor:
    """log P(X > x) if `upper`, else log P(X <= x), for X ~ Gamma(a, 1)."""
    return _log_gamma_tail(pt.cast(a, "float64"), log_x, np.float64(upper))
