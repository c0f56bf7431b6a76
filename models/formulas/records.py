"""A design as plain JSON. Saved files hold these records, so every key keeps its meaning for ever.

text     the formula, for display only: it is never parsed again
columns  for each column of the matrix, its "label" and "term", the "expressions" that multiply to give it
         (see `transforms`), and the "levels", as [column, level], outside which it is 0
offsets  expressions whose sum is the offset
ranges   for each numeric data column, [lowest, highest]
levels   for each categorical data column, its levels
groups   for each (1 | column), its levels
doubts   sentences
within   if there are any, the ranges of levels with slopes of their own: the "column", its "range", and "where", as
         [column, level], or as [column, number] for a column of two numbers
"""

import sys
from typing import Any

from ...data.causes import squeezed
from ...data.errors import DataError
from .design import Design
from .layout import Product
from .ranges import Within
from .transforms import DEEPEST, OPERATIONS, Expression, names_in


def design_record(design: Design) -> dict[str, Any]:
    columns = [
        {
            "label": column.label,
            "term": column.term,
            "expressions": _lists(column.expressions),
            "levels": _lists(column.levels),
        }
        for column in design.products
    ]
    within = [
        {"column": each.column, "range": [each.low, each.high], "where": _lists(each.where)} for each in design.within
    ]
    return {
        "text": design.text,
        "columns": columns,
        "offsets": _lists(design.offsets),
        "ranges": {name: list(ends) for name, ends in design.ranges.items()},
        "levels": {name: list(levels) for name, levels in design.levels.items()},
        "groups": {name: list(levels) for name, levels in design.groups.items()},
        "doubts": list(design.doubts),
        **({"within": within} if within else {}),
    }


def design_from_record(record: Any) -> Design:
    """The record may be damaged or forged."""
    _require(isinstance(record, dict), "it is not a table of keys")
    ranges = {_text(name): _range(ends) for name, ends in _entry(record, "ranges", dict).items()}
    levels = {_text(name): _levels(known) for name, known in _entry(record, "levels", dict).items()}
    products = [_product(column) for column in _entry(record, "columns", list)]
    offsets = [_expression(offset) for offset in _entry(record, "offsets", list)]
    for expression in [*offsets, *(expression for column in products for expression in column.expressions)]:
        names = names_in(expression)
        _require(bool(names) and set(names) <= set(ranges), "an expression uses no column, or an unknown one")
    for column in products:
        _require(all(level in levels.get(name, []) for name, level in column.levels), "a column has an unknown level")
    _require(len({column.label for column in products}) == len(products), "two columns share a label")
    groups = {_text(name): _levels(known) for name, known in _entry(record, "groups", dict).items()}
    doubts = [_text(doubt) for doubt in _entry(record, "doubts", list)]
    within = [_within(each, ranges, levels) for each in _entry({"within": []} | record, "within", list)]
    return Design(_entry(record, "text", str), products, offsets, ranges, levels, groups, doubts, within)


def _lists(value: Any) -> Any:
    return [_lists(item) for item in value] if isinstance(value, tuple | list) else value


def _product(column: Any) -> Product:
    _require(isinstance(column, dict), "a column is not a table of keys")
    return Product(
        _entry(column, "label", str),
        _entry(column, "term", str),
        tuple(_expression(expression) for expression in _entry(column, "expressions", list)),
        tuple((_text(name), _text(level)) for name, level in map(_pair, _entry(column, "levels", list))),
    )


def _within(entry: Any, ranges: dict[str, tuple[float, float]], levels: dict[str, list[str]]) -> Within:
    _require(isinstance(entry, dict), "a level's range is not a table of keys")
    where = tuple(
        (_text(name), level if isinstance(level, str) else _number(level))
        for name, level in map(_pair, _entry(entry, "where", list))
    )
    for name, level in where:
        _require(
            level in levels.get(name, []) if isinstance(level, str) else name in ranges, "a range has an unknown level"
        )
    return Within(_entry(entry, "column", str), where, *_range(entry.get("range")))


def _expression(tree: Any, depth: int = 0) -> Expression:
    _require(depth <= DEEPEST and isinstance(tree, list) and len(tree) > 1, "an expression is malformed")
    kind, *operands = tree
    if kind == "column":
        return (kind, _text(_pair(tree)[1]))
    if kind == "number":
        return (kind, _number(_pair(tree)[1]))
    _require(_text(kind) in OPERATIONS, f"it has the unknown operation {kind[:40]!r}")
    _require(len(operands) == OPERATIONS[kind].operands, "an expression is malformed")
    return (kind, *(_expression(operand, depth + 1) for operand in operands))


def _range(ends: Any) -> tuple[float, float]:
    low, high = map(_number, _pair(ends))
    _require(low <= high, "a range runs backwards")
    return low, high


def _levels(levels: Any) -> list[str]:
    _require(isinstance(levels, list) and bool(levels), "levels are not a list")
    keys = {squeezed(_text(level)) for level in levels}
    _require(len(keys - {""}) == len(levels), "a level is blank or repeated")
    return list(levels)


def _entry(table: dict[str, Any], key: str, kind: type) -> Any:
    _require(isinstance(table.get(key), kind), f"{key!r} is missing or of the wrong type")
    return table[key]


def _pair(value: Any) -> list[Any]:
    _require(isinstance(value, list) and len(value) == 2, "a pair is malformed")
    return value


def _text(value: Any) -> str:
    _require(isinstance(value, str), "a name is not text")
    return value


def _number(value: Any) -> float:
    _require(type(value) in (int, float) and abs(value) <= sys.float_info.max, "a number is not finite")
    return float(value)


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise DataError(f"The saved formula is damaged, or from a later lifezoo: {fault}. Upgrade, or fit it again.")
