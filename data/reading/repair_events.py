"""What each line of a file of repairs records: a repair, or the start or the end of watching."""

from typing import Any

import numpy as np

from ..errors import DataError, warn
from . import vocabulary as v
from .options import listed, option
from .status import status_key
from .table import Column, cell_text

UNKNOWN, REPAIR, END, REMOVAL, START, SEEN = range(6)
"""A system that was only `SEEN`, as at an inspection, was running then and may have been watched for longer."""

_REPAIRS = v.words("repair repairs repaired replacement replacements replaced breakdown fault recurrence claim")
_ENDS = v.words("end ended stop stopped current now last retirement truncated termination terminated")
_WORDS = {
    **dict.fromkeys(v.FAILED_WORDS - {"e"} | _REPAIRS, REPAIR),
    **dict.fromkeys(v.RUNNING_WORDS - {"r", "s"} | _ENDS | {"end of observation", "end of history", "as of"}, END),
    **dict.fromkeys(v.REMOVED_WORDS, REMOVAL),
    **dict.fromkeys(v.words("start begin entry install installed installation commissioned"), START),
}
_LETTERS = [{"f": REPAIR, "s": END}, {"f": REPAIR, "e": END, "s": START}]
"""S is a suspension, except in ReliaSoft's S, F and E."""
_CODES = v.TRUE_WORDS | v.FALSE_WORDS | {"-1"}
_MOST_VALUES = 1000


def is_event_word(key: str) -> bool:
    return len(key) > 1 and key in _WORDS


def speaks_of_repairs(keys: frozenset[str]) -> bool:
    return any(key.startswith("repair") for key in keys) or bool("end" in keys and keys & (_REPAIRS | v.FAILED_WORDS))


def is_code(key: str) -> bool:
    """Whether it means only what a program has chosen, unlike a word."""
    return len(key) == 1 or key in _CODES


def event_kinds(column: Column, system: np.ndarray, is_latest: np.ndarray, failed: Any) -> np.ndarray:
    """From the words where they say, from the values that the user named as repairs, or else from the lines' places."""
    distinct, codes = column.distinct
    if len(distinct) > _MOST_VALUES:
        raise DataError(f"{column.name!r} has too many values to say what happened. Give {option('status')}.")
    keys = np.array([status_key(text) for text in distinct.to_pylist()])
    known = _WORDS | next((each for each in _LETTERS if "f" in keys and set(keys) <= each.keys()), {})
    kinds = np.array([known.get(key, UNKNOWN) for key in keys])
    is_other = (kinds == UNKNOWN) & ~np.isin(keys, list(v.MISSING_WORDS))
    if failed is not None:
        told = failed.split(",") if isinstance(failed, str) else failed if np.iterable(failed) else [failed]
        if not (is_repair := np.isin(keys, [status_key(cell_text(each).strip()) for each in told])).any():
            raise DataError(f"{option('failed', failed)} matches nothing in {column.name!r}: {listed(sorted(keys))}.")
        is_end = [is_code(key) or key in v.MISSING_WORDS for key in keys]
        return np.select([is_repair, kinds > REPAIR, is_end], [REPAIR, kinds, END], SEEN)[codes]
    has_end_word = any(is_event_word(key) for key in keys[np.isin(kinds, [END, REMOVAL])])
    if UNKNOWN not in kinds or (has_end_word and not is_other.any()):
        return kinds[codes]
    # Beside SAS's -1 for the end, any numbers but small counts are costs.
    if "-1" in keys and not all(map(is_code, keys)):
        has_end_word, kinds, is_other = True, np.where(keys == "-1", END, kinds), is_other & (keys != "-1")
    if has_end_word and REPAIR not in kinds:
        warn(
            f"In {column.name!r}, each of {listed(sorted(keys[is_other]))} was read as a repair. If some are not, "
            f"name those that are with {option('failed')}."
        )
        return np.where(is_other, REPAIR, kinds)[codes]
    if not all(is_code(key) or key in v.MISSING_WORDS for key in keys):
        raise _which_are_repairs(column, keys, [*keys[kinds == REPAIR]] or [*keys[is_other]][:4])
    return np.where(keys == _closing_code(column, keys, system, is_latest), END, REPAIR)[codes]


def _closing_code(column: Column, keys: np.ndarray, system: np.ndarray, is_latest: np.ndarray) -> str | None:
    """The one value that is only ever a system's last line. Programs disagree on whether that is 0 or 1."""
    of_lines, values = keys[column.distinct[1]], sorted(set(keys.tolist()))
    closing = [
        key for key in values if is_latest[of_lines == key].all() and np.bincount(system[of_lines == key]).max() == 1
    ]
    if len(values) == 1 and not closing:
        return None
    # A value that closes only a few of the systems may be a rare kind of repair.
    if len(values) == 2 and len(closing) == 1 and 2 * np.sum(of_lines == closing[0]) > system.max():
        return closing[0]
    others = [key for key in values if key not in closing] or values
    raise _which_are_repairs(column, keys, others if len(others) < len(values) else others[-1:])


def _which_are_repairs(column: Column, keys: np.ndarray, example: list[str]) -> DataError:
    text = (
        f"The data do not show which of {listed(sorted(set(keys)))} in {column.name!r} mean a repair. Say so, as in "
        f"{option('failed', ','.join(example))}."
    )
    if all(key.lstrip("-").isdigit() for key in keys):
        text += f" If these are numbers of repairs, give {option('count', column.name)}."
    return DataError(text)
