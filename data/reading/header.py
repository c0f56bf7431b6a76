"""Finding the header among a file's first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import warn
from .evidence import is_named
from .options import Options, listed
from .periods import period_places
from .vocabulary import MISSING_WORDS, date_role, is_value, plain

HEAD_ROWS = 300
_MOST_NAMES = 500
_OTHER_ROLES = ("upper", "status", "count", "entry", "truncated_at", "cause", "inspected")

Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class HeaderPlace:
    header: int | None
    """The header's place among the rows, if there is one."""
    body: int
    """Where the data begin."""
    known: int = 0
    """How many of the header's names are recognised."""


def find_header(rows: Rows, options: Options) -> HeaderPlace:
    filled = [(index, cells) for index, row in enumerate(rows) if (cells := [cell for cell in row if cell])]
    named = {plain(name) for name in options.names.values() if not is_value(name)}
    best, place, run, widest = (0, 0), None, 0, 0
    for index, cells in filled:
        # The header of a warranty table is mostly dates or numbers, like a row of data.
        if len(rows[index]) > widest and (periods := _periods_named(rows[index : index + 2], widest, options)):
            return HeaderPlace(index, index + 1, periods)
        run, widest = run + 1 if is_value(cells[0]) else 0, max(widest, len(cells))
        if run == 3:
            break
        score = (_known_names(cells, named), len(cells))
        if score[0] and score > best:
            best, place = score, HeaderPlace(index, index + 1, score[0])
    return place or _header_by_shape(filled, len(rows))


def notes_above(rows: Rows, place: HeaderPlace, lines: Sequence[int], noun: str) -> list[str]:
    """The title rows as text. Any that look like data are reported."""
    top = place.body if place.header is None else place.header
    width = sum(map(bool, rows[top])) if top < len(rows) else 0
    notes, data = [], []
    for row, line in zip(rows[:top], lines, strict=False):
        if cells := [cell for cell in row if cell]:
            notes.append(" ".join(cells))
            if (
                any(map(is_value, cells))
                and len(cells) >= min(width, 2)
                and (is_value(cells[0]) or len(cells) >= max(width, 3))
            ):
                data.append(line)
    if data:
        warn(
            f"Left out {len(data)} row(s) with numbers above the header {listed(rows[top])}, from {noun} {data[0]} on."
        )
    return notes


def _known_names(cells: Sequence[str], named: set[str]) -> int:
    """The number of recognised names, in a row that could be the header."""
    names = [cell for cell in cells[:_MOST_NAMES] if not is_value(cell)]
    ages = {
        cell
        for cell in names
        if plain(cell) in named or date_role(cell) == "start" or is_named(cell, "time") or is_named(cell, "lower")
    }
    known = sum(cell in ages or bool(date_role(cell)) or is_named(cell, *_OTHER_ROLES) for cell in names)
    # A data row can hold such words too ("120, left"), but it has values beside them.
    values = len(cells[:_MOST_NAMES]) - len(names)
    surely = any(is_named(cell, "time", surely=True) for cell in ages) and known > 1
    return known if ages and (not values or surely) else 0


def _periods_named(rows: Rows, widest_above: int, options: Options) -> int:
    """How many periods the first row names, if it is the header of a warranty table."""
    cells = rows[0][:_MOST_NAMES]
    places = period_places(cells)
    if len(places) < 2 or places[-1] < widest_above or any(map(is_value, cells[: places[0]])):
        return 0
    leading = cells[: places[0]]
    below = [cell for row in rows[1:] for cell in row[:1]]
    shipped = any(is_named(cell, "shipped") for cell in [*leading, *below])
    unnamed = len(leading) > 1 and not any(leading) and not cells[places[0]].isdecimal()
    return len(places) if shipped or unnamed or (leading and options.warranty) else 0


def _header_by_shape(filled: list[tuple[int, list[str]]], rows: int) -> HeaderPlace:
    """With no name recognised, the header is the row of words just above the first full row of values."""
    data = [index for index, (_, cells) in enumerate(filled) if any(map(is_value, cells))]
    if not data:
        return HeaderPlace(filled[0][0], filled[0][0] + 1) if filled else HeaderPlace(None, rows)
    widths = sorted(len(filled[place][1]) for place in data)
    first = next(place for place in data if len(filled[place][1]) >= min(widths[len(widths) // 2], 2))
    if first:
        index, cells = filled[first - 1]
        # A spoilt first value ("n/a", "12O") must be an error, not a header.
        spoilt = cells[0].lower() in MISSING_WORDS or re.fullmatch(r"[-~<>]?\d\S*", cells[0])
        if spoilt or any(map(is_value, cells)):
            return HeaderPlace(None, index)
        if len(cells) > 1 or len(filled[first][1]) == 1:
            return HeaderPlace(index, index + 1)
    return HeaderPlace(None, filled[first][0])
