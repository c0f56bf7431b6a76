"""exp, expm1, log and log1p as LLVM code without branches, right to within a few units in the last place.

A loop that calls the C library takes one row at a time. With these written into it, LLVM makes it take four or eight.
Each reduces its argument to a short range by a power of 2, and sums a series there (Cody and Waite, 1980).
"""

from collections.abc import Sequence
from math import factorial, inf, log, nan, sqrt
from typing import Any

import numpy as np
from llvmlite import ir

DOUBLE, WORD = ir.DoubleType(), ir.IntType(64)
NAMES = {"Exp": "exp", "Expm1": "expm1", "Log": "log", "Log1p": "log1p"}

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
"""They add up to ln 2. The first has so few bits that its product with any exponent is exact."""
_FRACTION_BITS, _BIAS = 52, 1023
_ROUNDER = 1.5 * 2.0**_FRACTION_BITS
"""Adding this rounds a double to a whole number, which is left in its last bits."""
_EXP_RANGE = (-746.0, 710.0)
"""Beyond these, exp is 0 or infinite."""
_EXPM1_IS_EXP = 40.0
_EXP_SERIES = [1 / factorial(n) for n in range(2, 14)]
_ATANH_SERIES = [2 / n for n in range(3, 23, 2)]
_SMALLEST_NORMAL = 2.0**-1022


def elementary(module: ir.Module, name: str) -> ir.Function:
    """The module's function of this name, which is written when it is first asked for."""
    if (own := f"lifezoo_{name}") not in module.globals:
        function = ir.Function(module, ir.FunctionType(DOUBLE, [DOUBLE]), own)
        function.linkage = "internal"
        function.attributes.add("alwaysinline")
        write = _Formulas(function.append_basic_block())
        write.ret(getattr(write, name)(function.args[0]))
    return module.globals[own]


def _bits(value: float) -> Any:
    return WORD(int(np.float64(value).view(np.int64)))


class _Formulas(ir.IRBuilder):
    def exp(self, x: Any) -> Any:
        power, rest = self._reduced(x)
        # In two factors, since the power may lie beyond a double's.
        half = self.ashr(power, WORD(1))
        scaled = self.fmul(self.fadd(rest, DOUBLE(1)), self._two_to(half))
        return self.fmul(scaled, self._two_to(self.sub(power, half)))

    def expm1(self, x: Any) -> Any:
        power, rest = self._reduced(x)
        scale = self._two_to(power)
        near = self._multiply_add(scale, rest, self.fsub(scale, DOUBLE(1)))
        far = self.fsub(self.exp(x), DOUBLE(1))
        return self.select(self._is(x, ">", _EXPM1_IS_EXP), far, self._where(x, "<", -_EXPM1_IS_EXP, -1, near))

    def log(self, x: Any) -> Any:
        is_tiny = self._is(x, "<", _SMALLEST_NORMAL)
        bits = self.bitcast(self.select(is_tiny, self.fmul(x, DOUBLE(2.0**_FRACTION_BITS)), x), WORD)
        # x = 2^power (1 + rest), where 1 + rest lies between the square roots of 1/2 and 2.
        power = self.ashr(self.sub(bits, _bits(sqrt(0.5))), WORD(_FRACTION_BITS))
        rest = self.fsub(self.bitcast(self.sub(bits, self.shl(power, WORD(_FRACTION_BITS))), DOUBLE), DOUBLE(1))
        power = self.sitofp(self.trunc(power, ir.IntType(32)), DOUBLE)
        power = self.fsub(power, self.select(is_tiny, DOUBLE(_FRACTION_BITS), DOUBLE(0)))
        # log(1 + rest) = 2 atanh(s), and 2 s = rest - s rest.
        s = self.fdiv(rest, self.fadd(rest, DOUBLE(2)))
        square = self.fmul(s, s)
        excess = self._multiply_add(square, self._series(_ATANH_SERIES, square), self.fneg(rest))
        small = self._multiply_add(power, DOUBLE(_LN2_LOW), self._multiply_add(s, excess, rest))
        result = self._multiply_add(power, DOUBLE(_LN2_HIGH), small)
        result = self.select(self._is(x, "<", inf), result, x)
        return self._where(x, "<", 0, nan, self._where(x, "==", 0, -inf, result))

    def log1p(self, x: Any) -> Any:
        rounded = self.fadd(x, DOUBLE(1))
        lost = self.fdiv(self.fsub(x, self.fsub(rounded, DOUBLE(1))), rounded)
        return self.fadd(self.log(rounded), self.select(self.fcmp_ordered("ord", lost, lost), lost, DOUBLE(0)))

    def _reduced(self, x: Any) -> tuple[Any, Any]:
        """A whole power and a rest, with exp(x) = 2^power (1 + rest)."""
        low, high = _EXP_RANGE
        x = self._where(x, "<", low, low, self._where(x, ">", high, high, x))
        shifted = self._multiply_add(x, DOUBLE(1 / log(2)), DOUBLE(_ROUNDER))
        power = self.fsub(shifted, DOUBLE(_ROUNDER))
        r = self._multiply_add(power, DOUBLE(-_LN2_LOW), self._multiply_add(power, DOUBLE(-_LN2_HIGH), x))
        rest = self._multiply_add(self.fmul(r, r), self._series(_EXP_SERIES, r), r)
        return self.sub(self.bitcast(shifted, WORD), _bits(_ROUNDER)), rest

    def _two_to(self, power: Any) -> Any:
        return self.bitcast(self.shl(self.add(power, WORD(_BIAS)), WORD(_FRACTION_BITS)), DOUBLE)

    def _series(self, coefficients: Sequence[float], x: Any) -> Any:
        """By Estrin's scheme, whose steps need not wait for each other as Horner's do."""
        terms = [DOUBLE(each) for each in coefficients]
        while len(terms) > 1:
            pairs = [self._multiply_add(odd, x, even) for even, odd in zip(terms[::2], terms[1::2], strict=False)]
            terms, x = pairs + terms[2 * len(pairs) :], self.fmul(x, x)
        return terms[0]

    def _multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self.fadd(self.fmul(a, b, flags=["contract"]), c, flags=["contract"])

    def _is(self, x: Any, comparison: str, limit: float) -> Any:
        return self.fcmp_ordered(comparison, x, DOUBLE(limit))

    def _where(self, x: Any, comparison: str, limit: float, value: float, otherwise: Any) -> Any:
        return self.select(self._is(x, comparison, limit), DOUBLE(value), otherwise)
