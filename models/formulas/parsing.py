"""A formula split into its factors, its groups, and its algebra over placeholder names."""

import re
from dataclasses import dataclass

from ...data.errors import UsageError
from .columns import Columns, quoted
from .factors import Factor, Numeric, read_factor
from .tokens import Token, nesting, refusal, tokenize

# formulaic lists every product before it drops repeats, so their number is bounded before it starts.
_MOST_PRODUCTS = 5000


@dataclass(frozen=True)
class Parsed:
    algebra: str
    """Such as `f0 * f1 - 1`, where `f0` is the first of `factors`. It holds nothing that the user spelled."""
    factors: list[Factor]
    groups: list[str]


def parse(text: str, columns: Columns) -> Parsed:
    if not isinstance(text, str):
        raise UsageError(f'A formula is text, such as "~ log(volts)", not {type(text).__name__}.')
    return _Parser(text, columns).formula()


class _Parser:
    """Recursive descent. Each step gives its algebra, and a bound on the number of terms in it."""

    def __init__(self, text: str, columns: Columns) -> None:
        self.text, self.columns = text, columns
        self.tokens = tokenize(text)
        self.at = 0
        self.factors: list[Factor] = []
        self.groups: list[str] = []

    def formula(self) -> Parsed:
        tildes = [token for token in self.tokens if token.kind == "~"]
        if len(tildes) == 1 and tildes[0] != self.tokens[0]:
            raise UsageError(
                f"The formula {self.text!r} has a left-hand side. The lifetimes come from the data, so give only "
                f"{self.text[tildes[0].start :]!r}, as the argument for the parameter that it describes."
            )
        self._take("~")
        if self._next == "end":
            raise refusal('it is empty; write "~ 1" for an intercept alone')
        algebra, _ = self._sum(outermost=True)
        self._expect("end")
        return Parsed(algebra or "1", self.factors, self.groups)

    def _sum(self, outermost: bool = False) -> tuple[str, int]:
        parts, size = [], 0
        while True:
            sign = "+"
            while token := self._take("+", "-"):
                sign = "+" if token.kind == sign else "-"
            if outermost and sign == "+" and self._at_group():
                self._group()
            elif outermost and self._at_intercept():
                parts.append(f"{sign} {self._expect('number').text}")
            else:
                algebra, terms = self._product()
                parts.append(f"{sign} {algebra}")
                size = _bounded(size + terms)
            if self._next not in ("+", "-"):
                return " ".join(parts).removeprefix("+ "), size

    def _product(self) -> tuple[str, int]:
        algebra, size = self._power()
        operands = [algebra]
        while token := self._take(":", "*", "/"):
            right, more = self._power()
            self._refuse_squares(operands, right)
            operands.append(right)
            algebra += f" {token.kind} {right}"
            size = _bounded({":": size * more, "/": size + more, "*": size + more + size * more}[token.kind])
        return algebra, size

    def _refuse_squares(self, operands: list[str], right: str) -> None:
        """The algebra takes x * x for x. That is wanted where sums are multiplied out, and true of a category."""
        for number in sorted(set().union(*map(_multiplied, operands)) & _multiplied(right)):
            if isinstance(factor := self.factors[number], Numeric):
                x = quoted(factor.label) if self.columns.matches(factor.label) else factor.label
                raise UsageError(
                    f"The formula {self.text!r} has {x} interact with itself, which gives just {x}. "
                    f"Did you mean {x}**2 or I({x} * {x})? If not, write it once."
                )

    def _power(self) -> tuple[str, int]:
        if self._at_group():
            raise refusal("a term such as (1 | lot) can only be added to the others")
        end = self._single_factor_end(self.at)
        if end is not None:
            return self._factor(end), 1
        start = self.at
        self._expect("(")
        algebra, size = self._sum()
        self._expect(")")
        if not self._take("**"):
            return f"({algebra})", size
        power = self._expect("number").text
        # The algebra would drop the power of (a - b) or (a:b) without a word.
        several = "+" in algebra and len(set(re.findall(r"f\d+", algebra))) > 1
        if not several or power not in list("123456789"):
            written = self.text[self.tokens[start].start : self.tokens[self.at - 1].end]
            raise refusal(f"{written} is not a sum of terms to a small whole power; for arithmetic write I({written})")
        return f"({algebra}) ** {power}", _bounded(size ** int(power))

    def _factor(self, end: int) -> str:
        """The placeholder of the factor that runs from here to `end`, with any power that follows it."""
        start, self.at = self.at, end
        if self._take("**"):
            self._take("+", "-")
            if self._next == "(":
                self.at = self._past_parentheses(self.at)
            else:
                self._expect("number")
            end = self.at
        else:
            while self.tokens[start].kind == "(":
                start, end = start + 1, end - 1
        factor = read_factor(self.tokens[start:end], self.text, self.columns)
        if factor not in self.factors:
            self.factors.append(factor)
        return f"f{self.factors.index(factor)}"

    def _group(self) -> None:
        end = self._past_parentheses(self.at)
        tokens = self.tokens[self.at : end]
        written = self.text[tokens[0].start : tokens[-1].end]
        if [token.text for token in tokens[1:3]] != ["1", "|"]:
            raise UsageError(
                f"{written} asks for random slopes, which lifezoo does not fit. Write (1 | group) for an effect "
                "of each group, or x:group for a fixed slope in each."
            )
        if [token.kind for token in tokens[3:]] != ["name", ")"]:
            raise UsageError(
                f"The group in {written} must be one column. For nested groups, make a column that joins their "
                "labels, and add a (1 | column) for each."
            )
        name = self.columns.resolve(tokens[3].text)
        if name not in self.groups:
            self.groups.append(name)
        self.at = end
        if self._next in (":", "*", "/", "**"):
            raise refusal(f"{written} can only be added to the other terms")

    def _at_group(self) -> bool:
        if self._next != "(":
            return False
        return any(token.kind == "|" for token in self.tokens[self.at : self._past_parentheses(self.at)])

    def _at_intercept(self) -> bool:
        alone = self._next == "number" and self.tokens[self.at + 1].kind in ("+", "-", "end")
        return alone and self.tokens[self.at].text in ("0", "1")

    def _single_factor_end(self, start: int) -> int | None:
        """Where a column or a call ends, in any parentheses of its own; `None` if something else starts here."""
        if self.tokens[start].kind == "name":
            return self._past_parentheses(start + 1) if self.tokens[start + 1].kind == "(" else start + 1
        end = self._single_factor_end(start + 1) if self.tokens[start].kind == "(" else None
        return end + 1 if end is not None and self.tokens[end].kind == ")" else None

    def _past_parentheses(self, start: int) -> int:
        depth, end = 1, start + 1
        while depth:
            depth, end = depth + nesting(self.tokens[end]), end + 1
        return end

    @property
    def _next(self) -> str:
        return self.tokens[self.at].kind

    def _take(self, *kinds: str) -> Token | None:
        if self._next not in kinds:
            return None
        self.at += 1
        return self.tokens[self.at - 1]

    def _expect(self, kind: str) -> Token:
        if token := self._take(kind):
            return token
        token = self.tokens[self.at]
        if token.kind == "end":
            raise refusal(f"{self.text!r} stops short")
        if any(self.tokens[at].kind == "|" for at in (self.at, self.at + 1)):
            raise refusal("a group needs its parentheses, as in (1 | lot)")
        hint = "; arithmetic goes inside I(...), as in I(1 / x)" if token.kind == "number" else ""
        raise refusal(f"{token.text!r} is out of place in {self.text[: token.end]!r}{hint}")


def _multiplied(algebra: str) -> set[int]:
    """The factors of a product; none for a sum."""
    return set() if re.search(r"[+-]", algebra) else set(map(int, re.findall(r"f(\d+)", algebra)))


def _bounded(size: int) -> int:
    if size > _MOST_PRODUCTS:
        raise refusal("it expands to too many terms; write out the interactions that matter")
    return size
