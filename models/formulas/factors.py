"""One factor of a formula, such as `log(volts)` or `C(line)`, read by walking its syntax tree."""

import ast
import math
from dataclasses import dataclass, field

from ...data.causes import label_key, label_text
from ...data.errors import DataError
from .columns import Columns
from .tokens import Token, refusal
from .transforms import DEEPEST, KELVIN_PER_EV, Expression, evaluate, names_in

_LARGEST_POWER = 20
_OPERATORS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
# Each function, and the name of its optional second argument.
_FUNCTIONS = {
    "I": None,
    "log": None,
    "log10": None,
    "sqrt": None,
    "exp": None,
    "arrhenius": "unit",
    "eyring": "unit",
    "C": "reference",
}
_UNITS = {word: f"from_{unit}" for unit in ("celsius", "kelvin", "fahrenheit") for word in (unit, unit[0])}


@dataclass(frozen=True)
class Numeric:
    """A factor with one column. Two spellings of the same arithmetic are equal."""

    label: str = field(compare=False)
    expression: Expression
    offset: Expression | None = None
    assumed_celsius: tuple[str, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class Category:
    """A factor with a column for each level, or for each but the reference."""

    label: str = field(compare=False)
    name: str
    reference: str | None = None


type Factor = Numeric | Category


def read_factor(tokens: list[Token], text: str, columns: Columns) -> Factor:
    """The factor that these tokens of the formula `text` spell."""
    label = " ".join(text[tokens[0].start : tokens[-1].end].replace("`", "").split())
    return _Walker(tokens, label, columns).factor()


class _Walker:
    def __init__(self, tokens: list[Token], label: str, columns: Columns) -> None:
        self.label, self.columns = label, columns
        self.assumed_celsius: list[str] = []
        # Python's parser sees only operators and placeholders, so a column may be called "yield" or "class".
        self.tokens = {f"t{number}": token for number, token in enumerate(tokens)}
        words = [
            key if token.kind in ("name", "number", "string") else token.kind for key, token in self.tokens.items()
        ]
        try:
            self.root = ast.parse(" ".join(words), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise refusal(f"{label} is not arithmetic on columns") from None

    def factor(self) -> Factor:
        if isinstance(self.root, ast.Name):
            name = self._column(self.root)
            self.columns.refuse_dates(name)
            if not self.columns.is_numeric(name):
                return Category(self.label, name)
        if isinstance(self.root, ast.Call):
            function, argument, option = self._call(self.root)
            if function == "C":
                return Category(f"C({self._token(argument, 'name').text})", self._column(argument), option)
            if function == "eyring":
                kelvin = self._kelvin(argument, option, 1)
                return self._numeric(_arrhenius(kelvin), offset=("negative", ("log", kelvin)))
        return self._numeric(self._walk(self.root, 0))

    def _numeric(self, expression: Expression, offset: Expression | None = None) -> Numeric:
        if not names_in(expression):
            raise refusal(f"{self.label} uses no column")
        return Numeric(self.label, expression, offset, tuple(self.assumed_celsius))

    def _walk(self, node: ast.expr, depth: int) -> Expression:
        # An Arrhenius term and its offset add levels of their own to the tree.
        if depth > DEEPEST // 2 - 2:
            raise refusal(f"{self.label} is nested too deeply")
        match node:
            case ast.Name() if self.tokens[node.id].kind == "number":
                return ("number", self._number(node))
            case ast.Name():
                return ("column", self._column(node))
            case ast.UnaryOp(op=ast.UAdd()):
                return self._walk(node.operand, depth + 1)
            case ast.UnaryOp(op=ast.USub()):
                return ("negative", self._walk(node.operand, depth + 1))
            case ast.BinOp() if type(node.op) in _OPERATORS:
                left, right = self._walk(node.left, depth + 1), self._walk(node.right, depth + 1)
                if isinstance(node.op, ast.Pow) and not names_in(right):
                    self._check_power(right)
                return (_OPERATORS[type(node.op)], left, right)
            case ast.Call():
                function, argument, option = self._call(node)
                if function in ("C", "eyring"):
                    raise refusal(f"{function}(...) must stand alone, not inside {self.label}")
                if function == "arrhenius":
                    return _arrhenius(self._kelvin(argument, option, depth + 1))
                inner = self._walk(argument, depth + 1)
                return inner if function == "I" else (function, inner)
        raise refusal(f"{self.label} is not arithmetic on columns")

    def _call(self, node: ast.Call) -> tuple[str, ast.expr, str | None]:
        """The function's name, its argument, and its option if one is given."""
        function = self._token(node.func, "name").text
        if function not in _FUNCTIONS:
            raise refusal(f"there is no function {function!r}")
        keyword = _FUNCTIONS[function]
        options = [*node.args[1:], *(given.value for given in node.keywords)]
        known = all(given.arg and self.tokens[given.arg].text == keyword for given in node.keywords)
        if not node.args or not known or len(options) > (1 if keyword else 0):
            takes = f"one argument and, if you wish, {keyword}=" if keyword else "one argument"
            raise refusal(f"{function} takes {takes}, unlike in {self.label}")
        return function, node.args[0], self._option(options[0]) if options else None

    def _option(self, node: ast.expr) -> str:
        # A shell may have eaten the quotes, so a bare word will do.
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            return "-" + self._token(node.operand, "number").text
        return label_text(self._token(node, "string", "name", "number").text)

    def _kelvin(self, argument: ast.expr, unit: str | None, depth: int) -> Expression:
        degrees = self._walk(argument, depth)
        if unit is None and degrees[0] == "column":
            self.assumed_celsius.append(degrees[1])
        key = "c" if unit is None else label_key(unit).removeprefix("°")
        if key not in _UNITS:
            raise refusal(f'the unit in {self.label} must be "C", "K" or "F"')
        return (_UNITS[key], degrees)

    def _check_power(self, exponent: Expression) -> None:
        try:
            power = evaluate(exponent, self.columns, self.label)
        except DataError:
            power = math.inf
        if abs(power) > _LARGEST_POWER:
            raise refusal(f"the power in {self.label} must lie between -{_LARGEST_POWER} and {_LARGEST_POWER}")

    def _number(self, node: ast.expr) -> float:
        number = float(self._token(node, "number").text)
        if math.isinf(number):
            raise refusal(f"a number in {self.label} is too large")
        return number

    def _column(self, node: ast.expr) -> str:
        return self.columns.resolve(self._token(node, "name").text)

    def _token(self, node: ast.expr, *kinds: str) -> Token:
        if not isinstance(node, ast.Name) or self.tokens[node.id].kind not in kinds:
            raise refusal(f"{self.label} has something else where a {kinds[0]} belongs")
        return self.tokens[node.id]


def _arrhenius(kelvin: Expression) -> Expression:
    return ("/", ("number", KELVIN_PER_EV), kelvin)
