"""What each line of a file of repairs records: a repair, or the start or the end of watching."""

import numpy as np

from ..errors import DataError
from . import vocabulary as v
from .options import listed, option
from .status import status_key
from .table import Column, cell_text

UNKNOWN, REPAIR, END, REMOVAL, START = range(5)

_REPAIRS = v.words("repair repairs repaired replacement replacements replaced breakdown fault recurrence claim")
_ENDS = v.words("end ended stop stopped current now last retirement truncated termination terminated")
_WORDS = {
    **dict.fromkeys(v.FAILED_WORDS - {"e"} | _REPAIRS, REPAIR),
    **dict.fromkeys(v.RUNNING_WORDS - {"r", "s"} | _ENDS | {"end of observation", "end of history", "as of"}, END),
    **dict.fromkeys(v.REMOVED_WORDS, REMOVAL),
    **dict.fromkeys(v.words("start begin entry install installed installation commissioned"), START),
}
_MOST_VALUES = 1000


def is_event_word(key: str) -> bool:
    return len(key) > 1 and key in _WORDS


def event_kinds(column: Column, system: np.ndarray, is_latest: np.ndarray, failed: object) -> np.ndarray:
    """From the words where they say, from the values that the user named as repairs, or else from the lines' places."""
    distinct, codes = column.distinct
    if len(distinct) > _MOST_VALUES:
        raise DataError(f"{column.name!r} has too many values to say what happened. Give {option('status')}.")
    keys = np.array([status_key(text) for text in distinct.to_pylist()])
    kinds = np.array([_WORDS.get(key, UNKNOWN) for key in keys])
    if failed is not None:
        told = failed.split(",") if isinstance(failed, str) else failed if np.iterable(failed) else [failed]
        if not (is_repair := np.isin(keys, [status_key(cell_text(each).strip()) for each in told])).any():
            raise DataError(f"{option('failed', failed)} matches nothing in {column.name!r}: {listed(sorted(keys))}.")
        return np.where(is_repair, REPAIR, np.where(kinds > END, kinds, END))[codes]
    if UNKNOWN not in kinds:
        return kinds[codes]
    # Beside a word for the end, the others say what was repaired.
    if any(is_event_word(key) and kind in (END, REMOVAL) for key, kind in zip(keys, kinds, strict=True)):
        return np.where((kinds == UNKNOWN) & ~np.isin(keys, list(v.MISSING_WORDS)), REPAIR, kinds)[codes]
    return np.where(keys == _closing_value(column, keys, system, is_latest), END, REPAIR)[codes]


def _closing_value(column: Column, keys: np.ndarray, system: np.ndarray, is_latest: np.ndarray) -> str | None:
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
    example = ",".join([key for key in values if key not in closing[:1]][:4] or values)
    raise DataError(
        f"The data do not show which of {listed(values)} in {column.name!r} means a repair, and programs differ. "
        f"Say so, as in {option('failed', example)}. If these are numbers of repairs, give "
        f"{option('count', column.name)}."
    )
