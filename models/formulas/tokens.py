"""A formula's text as names, numbers, strings and operators."""

import re
from dataclasses import dataclass
from itertools import accumulate

from ...data.errors import UsageError

_LONGEST = 5000
_DEEPEST = 12
_TOKEN = re.compile(
    r"""(?P<space>\s+)
    |(?P<name>`[^`]+`|[^\W\d]\w*)
    |(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?)
    |(?P<string>"[^"]*"|'[^']*')
    |(?P<operator>\*\*|[-+*/:^()|,=~])
    |(?P<other>.)""",
    re.VERBOSE,
)
_ALLOWED = (
    "A formula may hold columns (in backticks if a name has spaces or punctuation), log, log10, sqrt, exp, "
    'arrhenius, eyring, C(column, reference="level"), powers such as x**2, arithmetic inside I(...), and '
    "(1 | group), joined by + - : * /, with 0 or -1 for no intercept."
)


@dataclass(frozen=True)
class Token:
    kind: str
    """"name", "number", "string", "end", or the operator itself; `^` is of the kind `**`."""
    text: str
    """Without backticks or quotes."""
    start: int
    end: int


def refusal(reason: str) -> UsageError:
    return UsageError(f"Cannot read the formula: {reason}. {_ALLOWED}")


def tokenize(text: str) -> list[Token]:
    """The tokens, whose parentheses balance, and then one of the kind "end"."""
    if len(text) > _LONGEST:
        raise refusal(f"it is longer than {_LONGEST:,} characters")
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, word = str(match.lastgroup), match.group()
        if kind == "other":
            raise refusal(f"{word!r} is not allowed, in {text[max(match.start() - 20, 0) : match.end() + 20]!r}")
        if kind == "operator":
            kind = "**" if word == "^" else word
        if kind != "space":
            tokens.append(Token(kind, word[1:-1] if word[0] in "`'\"" else word, *match.span()))
    depths = [0, *accumulate(nesting(token) for token in tokens)]
    if min(depths) < 0 or depths[-1]:
        raise refusal("its parentheses do not pair up")
    if max(depths) > _DEEPEST:
        raise refusal(f"it is nested more than {_DEEPEST} deep")
    return [*tokens, Token("end", "", len(text), len(text))]


def nesting(token: Token) -> int:
    return {"(": 1, ")": -1}.get(token.kind, 0)
