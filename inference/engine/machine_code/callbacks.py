"""The functions that call compiled terms, as LLVM code. Through Numba, loading them would outlast a small fit."""

from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir

from .compiling import Compiled, c_function, compiled, loop
from .elementary import DOUBLE, WORD

_DOUBLES, _WORDS = DOUBLE.as_pointer(), WORD.as_pointer()
_TERM = ir.FunctionType(WORD, [_DOUBLES] * 3 + [_WORDS])
_RECOVERABLE = 1
"""Tells nutpie to treat the step as a divergence."""


class _Writer(ir.IRBuilder):
    """Writes the body of a function that returns a word."""

    def __init__(self, *arguments: Any) -> None:
        function = ir.Function(ir.Module(), ir.FunctionType(WORD, arguments), "term")
        super().__init__(function.append_basic_block())

    def item(self, pointer: Any, index: Any) -> Any:
        return self.load(self.gep(pointer, [WORD(index) if isinstance(index, int) else index]))

    def fill(self, pointer: Any, length: Any, value: Callable[[Any], Any]) -> None:
        with loop(self, length) as i:
            self.store(value(i), self.gep(pointer, [i]))

    def accumulate(self, total: Any, length: Any, value: Callable[[Any], Any]) -> Any:
        self.store(DOUBLE(0), total)
        with loop(self, length) as i:
            self.store(self.fadd(self.load(total), value(i), flags=["reassoc"]), total)
        return self.load(total)


@cache
def log_density() -> Compiled:
    """`(dim, z, slope, value, table)` writes the log-density at x = centre + root @ z, and its gradient in z.

    The table has the address of the preconditioner (the centre, then the root's factors), their rank, the number of
    terms, and then each term's function and table.
    """
    build = _Writer(WORD, _DOUBLES, _DOUBLES, _DOUBLES, _WORDS)
    dim, z, slope, value, table = build.function.args
    total, succeeded, rank = build.alloca(DOUBLE), build.alloca(WORD), build.item(table, 1)
    centre = build.inttoptr(build.item(table, 0), _DOUBLES)
    diagonal = build.gep(centre, [dim])
    left = build.gep(diagonal, [dim])
    right = build.gep(left, [build.mul(rank, dim)])

    def times_root(source: Any, first: Any, second: Any, result: Any) -> None:
        """Writes (diagonal + second.T @ first) @ source."""
        build.fill(result, dim, lambda i: build.fmul(build.item(diagonal, i), build.item(source, i)))
        with loop(build, rank) as k:
            row, column = (build.gep(each, [build.mul(k, dim)]) for each in (first, second))
            along = build.accumulate(total, dim, lambda i: build.fmul(build.item(row, i), build.item(source, i)))
            build.fill(
                result, dim, lambda i: build.fadd(build.item(result, i), build.fmul(along, build.item(column, i)))
            )

    x = build.call(c_function(build.module, "malloc", _DOUBLES, WORD), [build.mul(dim, WORD(16))])
    gradient = build.gep(x, [dim])
    times_root(z, right, left, x)
    build.fill(x, dim, lambda i: build.fadd(build.item(x, i), build.item(centre, i)))
    build.fill(gradient, dim, lambda _: DOUBLE(0))
    build.store(DOUBLE(0), value)
    build.store(WORD(1), succeeded)
    with loop(build, build.item(table, 2)) as k:
        words = build.gep(table, [build.add(WORD(3), build.mul(WORD(2), k))])
        term, numbers = (
            build.inttoptr(build.item(words, 0), _TERM.as_pointer()),
            build.inttoptr(build.item(words, 1), _WORDS),
        )
        build.store(build.and_(build.load(succeeded), build.call(term, [x, gradient, value, numbers])), succeeded)
    times_root(gradient, left, right, slope)
    build.call(c_function(build.module, "free", ir.VoidType(), _DOUBLES), [x])
    check = build.fadd(build.load(value), build.accumulate(total, dim, lambda i: build.item(slope, i)))
    is_finite = build.fcmp_ordered("==", build.fsub(check, check), DOUBLE(0))
    is_sound = build.and_(is_finite, build.icmp_signed("==", build.load(succeeded), WORD(1)))
    build.ret(build.select(is_sound, WORD(0), WORD(_RECOVERABLE)))
    return compiled(build.module)


@cache
def at_points() -> Compiled:
    """`(term, table, dim, count, x, gradient, values)` adds the term at each of `count` points to its value."""
    build = _Writer(_TERM.as_pointer(), _WORDS, WORD, WORD, _DOUBLES, _DOUBLES, _DOUBLES)
    term, table, dim, count, x, gradient, values = build.function.args
    with loop(build, count) as i:
        build.call(term, [build.gep(x, [build.mul(i, dim)]), gradient, build.gep(values, [i]), table])
    build.ret(WORD(0))
    return compiled(build.module)


@cache
def keep_point() -> Compiled:
    """`(dim, kept, z, out, table)` copies the point."""
    build = _Writer(WORD, WORD, _DOUBLES, _DOUBLES, _WORDS)
    dim, _, z, out, _ = build.function.args
    build.fill(out, dim, lambda i: build.item(z, i))
    build.ret(WORD(0))
    return compiled(build.module)
