"""A formula's terms and contrasts, from formulaic, which is shown nothing but placeholders."""

import re
from dataclasses import dataclass
from functools import lru_cache

import pandas as pd

from .tokens import refusal

_MOST_TERMS = 300
_HIGHEST_ORDER = 6

type Block = tuple[tuple[int, bool], ...]
"""Factors whose columns multiply: each one's number, and whether it leaves out its reference level."""


@dataclass(frozen=True)
class Term:
    factors: tuple[int, ...]
    blocks: tuple[Block, ...]


@lru_cache(maxsize=256)
def expand(algebra: str, categorical: tuple[bool, ...]) -> tuple[Term, ...]:
    """The terms of `algebra`, coded for full rank. The intercept is the term without factors."""
    import formulaic

    try:
        formula = formulaic.Formula(algebra)
    except Exception:  # formulaic has no one type of error for this.
        raise refusal("its operators do not combine into terms, as when a part such as (a - a) leaves none") from None
    orders = [len(term.factors) for term in formula]
    if len(orders) > _MOST_TERMS or max(orders, default=0) > _HIGHEST_ORDER:
        raise refusal(f"it has over {_MOST_TERMS} terms, or an interaction of over {_HIGHEST_ORDER} factors")
    # The coding does not depend on the number of levels, so two stand for any.
    frame = pd.DataFrame(
        {f"f{number}": pd.Categorical(["a", "b"]) if kind else [1.0, 2.0] for number, kind in enumerate(categorical)},
        index=range(2),
    )
    spec = formula.get_model_matrix(frame, context={}, output="numpy").model_spec
    terms = []
    for term, indices in spec.term_indices.items():
        blocks = dict.fromkeys(_block(spec.column_names[index]) for index in indices)
        terms.append(Term(tuple(number for number, _ in _block(str(term))), tuple(blocks)))
    return tuple(terms)


def _block(name: str) -> Block:
    """From a name such as `f0[T.b]:f1[a]`, where "T." marks a factor without its reference level."""
    return tuple((int(number), bool(reduced)) for number, reduced in re.findall(r"f(\d+)(\[T\.)?", name))
