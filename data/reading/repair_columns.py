"""Which column of a file of repairs is the system, the age, the event and so on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataError
from . import vocabulary as v
from .named_columns import NamedColumns
from .options import NO_COLUMN, Options, listed, option
from .profile import Profile
from .repair_events import is_event_word
from .table import Table

_SYSTEMS = v.SUBJECTS | v.words("sys car truck bus pump turbine locomotive aircraft compressor tag")
_NOT_SYSTEMS = v.GROUPS | v.words("type order ticket failure event repair")
_AGES = v.TIME | v.TIME_UNITS | v.CALENDAR | v.words("t x mi")
_NOT_AGES = v.words("down labor labour")
_GAPS = v.words("between tbf gap gaps interarrival inter previous")
_ENDS = v.words("end current final observed watched")
_ENTRIES = v.words("entry start begin from first") | v.TRUNCATION
_EVENTS = v.FAILURE | v.CENSORING | v.SUSPENSION | v.words("status state repair repaired retirement indicator c")
_TALLIES = v.words("repairs failures replacements")
_OWN = {"unit": "system", "entry": "entry", "time": "age", "status": "event", "count": "count"}
"""The first columns of `LifeData.to_frame`."""


def says_gaps(p: Profile) -> bool:
    return p.numeric and bool(p.words & _GAPS or p.words >= {"since", "last"})


def repair_columns(table: Table, options: Options) -> NamedColumns:
    """The role `end` is each system's own end, which `as_of` gives for those that have none."""
    if [column.name for column in table.columns[: len(_OWN)]] == list(_OWN.values()):
        options = replace(options, names=_OWN | options.names)
    found = NamedColumns(table, options, may_be_values=("start", "as_of"))
    found.find("status", lambda p: sum(map(is_event_word, p.filled_keys)) >= min(2, len(p.keys) or 2))
    _find_the_system(found)
    unit = found.roles.get("unit")
    system = unit.column.distinct[1] if unit else np.zeros(len(table.lines), dtype=int)

    def is_count(p: Profile) -> bool:
        is_named = p.words & (v.NUMBER - {"no", "of"} | _TALLIES) and p.words <= v.NUMBER | _EVENTS | _TALLIES
        is_ordinal = p.tokens in (("failure", "number"), ("repair", "number")) or _numbers_the_lines(p, system)
        return bool(is_named and p.whole and not is_ordinal)

    def may_be_status(p: Profile) -> bool:
        return not (p.dated or _is_age(p) or _numbers_the_lines(p, system))

    found.find("start", lambda p: p.dated and v.date_role(p.name) == "start")
    found.find("as_of", lambda p: p.dated and v.date_role(p.name) == "as_of")
    found.find("entry", lambda p: _is_only(_ENTRIES, p))
    found.find("count", lambda p: is_count(p) and p.words & v.NUMBER, is_count)
    _find_the_time(found)
    count = found.roles.get("count")
    found.find(
        "status",
        lambda p: p.few and p.words & _EVENTS and may_be_status(p),
        lambda p: any(map(is_event_word, p.filled_keys)),
        lambda p: not (count and count.numbers.min() <= 0) and may_be_status(p) and _closes_each_system(p, system),
    )
    if ends := [p for p in found.free if _is_end(p) and not options.declines("as_of")]:
        if len(ends) > 1:
            names = listed([each.name for each in ends])
            raise DataError(
                f"Any of the columns {names} could be the end of watching. Keep one, or choose with {option('as_of')}."
            )
        found.roles["end"] = ends[0]
    if unit is None and "unit" not in options.names and (others := [p.name for p in found.free if p.repeats]):
        raise DataError(
            f"No column was recognised as the system. Name it, as in {option('unit', others[0])}, or give "
            f"{option('unit', NO_COLUMN)} if there is only one system."
        )
    return found


def _find_the_system(found: NamedColumns) -> None:
    named = [p for p in found.free if p.words & (_SYSTEMS | v.IDENTIFIERS) and not p.words & _NOT_SYSTEMS]
    # Columns that group the lines alike, such as a name and a serial number, are no choice.
    groupings = {pd.factorize(p.column.distinct[1])[0].tobytes(): p for p in named[::-1] if not (p.dated or _is_age(p))}
    named = list(groupings.values())
    found.find(
        "unit",
        lambda p: p in named and p.repeats,
        lambda p: p in named and (p.words & _SYSTEMS or not p.row_number),
        lambda p: p.name == "i",  # as in surpyval
    )


def _find_the_time(found: NamedColumns) -> None:
    has_start = "start" in {*found.roles, *found.options.names}

    def is_time(p: Profile) -> bool:
        return (p.dated or _is_age(p)) and not _is_end(p) and not (p.numeric and p.words & _ENDS)

    found.find(
        "time",
        lambda p: has_start and p.dated and is_time(p),
        lambda p: is_time(p) and p.words not in ({"t"}, {"x"}),
        lambda p: _is_only({"stop"}, p) or ("entry" in found.roles and _is_end(p)),
        is_time,
        _is_end,
        lambda p: p.numeric and not p.row_number and len(found.free) == 1,
        is_needed=True,
    )
    if "time" not in found.roles:
        raise DataError(f"No column has the age or date of each repair. Give {option('time')}. {found.table.listing}")


def _is_age(p: Profile) -> bool:
    return p.numeric and bool(p.words & (_AGES | _GAPS)) and not p.words & _NOT_AGES


def _is_only(words: frozenset[str] | set[str], p: Profile) -> bool:
    return p.numeric and bool(p.words & words) and p.words <= words | _AGES | v.words("of at observation")


def _is_end(p: Profile) -> bool:
    is_dated_end = p.dated and v.date_role(p.name) in ("end", "removal") and "event" not in p.words
    return _is_only(_ENDS, p) or is_dated_end


def _numbers_the_lines(p: Profile, system: np.ndarray) -> bool:
    """As "failure number" does: 1, 2, 3 and so on within each system."""
    if not (p.tallies and p.positive):
        return False
    values = pd.to_numeric(p.column.text.to_pandas(), errors="coerce")
    return bool((values == values.groupby(system).cumcount() + 1)[values.notna()].all())


def _closes_each_system(p: Profile, system: np.ndarray) -> bool:
    """Whether some code is on just one line of every system, as the end is under whatever header."""
    distinct, codes = p.column.distinct
    if len(distinct) < 2 or len(system) == system.max() + 1:
        return False
    texts = [(k, distinct[k].as_py().lower()) for k in np.flatnonzero(np.bincount(codes) == system.max() + 1)]
    likely = [k for k, text in texts if text in ("-1", "-1.0") or (len(distinct) == 2 and text in ("0", "1", "e", "s"))]
    return any(len(np.unique(system[codes == k])) == system.max() + 1 for k in likely)
