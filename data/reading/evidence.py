"""The evidence that a column has a role: the one place where headers are given a meaning.

Points are rough log-odds against the column's being a mere covariate.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import vocabulary as v
from .profile import Profile
from .table import Column
from .vocabulary import words

CLOSE = 2.0
"""A rival within this many points of the best reading makes the reader ask."""
PLAUSIBLE = 4.0
"""One within this many makes it warn."""

SURE = 9.0
"""A header that is the role's own name, or a column that the user named."""
NAMED = 4.0
"""A header that is usual for the role."""
LIKELY = 3.0
SUSPECT = 0.5
"""A header that only hints at the role. Values that only hint at it have less."""
FAINT = -7.5
"""Too little to be mentioned, unless the other columns bear it out."""

Fact = Callable[[Profile], bool]
ANY = None


@dataclass(frozen=True)
class Clue:
    points: float | None
    """`None` rules the role out."""
    needs: tuple[frozenset[str], ...]
    """The header has a word from each of these."""
    allowed: frozenset[str] | None
    """The only words that it may have."""
    when: Fact | None

    def fits(self, header: frozenset[str]) -> bool:
        return (self.allowed is None or header <= self.allowed) and not any(map(header.isdisjoint, self.needs))


def _clue(
    points: float | None,
    *needs: str | frozenset[str],
    beside: str | frozenset[str] | None = "",
    when: Fact | None = None,
) -> Clue:
    sets = tuple(words(need) if isinstance(need, str) else need for need in needs)
    others = words(beside) if isinstance(beside, str) else beside
    return Clue(points, sets, None if others is None else others.union(*sets), when)


def _values(points: float | None, when: Fact | None = None) -> Clue:
    """A clue under any header."""
    return Clue(points, (), ANY, when)


_SPAN = v.TIME | v.TIME_UNITS | {"t"}
_MEASURE = _SPAN | v.UNITS | v.SCALES | {"at"}
_BOUND = _MEASURE | words("bound limit interval endpoint x")
_LIFE = (
    _MEASURE
    | v.FAILURE
    | v.EVENTS
    | v.ENDPOINTS
    | words(
        "to on or until before service operating operation operational run running test survival surv observed elapsed "
        "total exit flight engine suspension censoring removal up use unit wing f s number fatigue study "
        "breakdown rupture"
    )
)
# Spans of time that are not lives.
_NOT_LIFE = v.TRUNCATION | words(
    "start begin entry enter lower left 0 wait waiting repair down lead diag diagnosis onset birth warranty per rate "
    "cure curing dwell storage shelf education school experience smoking prior previous mean average log ln speed"
)
_STATUS = v.FAILURE | v.SUSPENSION | v.SURVIVAL | words("status observed delta uncensored")
_STATUS_LOOSELY = words("state type outcome result condition code category zustand etat statut estado")
_COUNT = words("count counts qty quantity freq anzahl menge")
COUNT_ABBREVIATIONS = words("f fr fq frq cnt ct nb nbr occurrences")
_INSPECTED = words("inspected tested examined checked sampled trials")
_ENTRY = words("entry enter entered")
_BEGINNINGS = words("install installed installation first baseline recruitment enrolment enrollment")
_FOUND_FAILED = v.FAILURE | words("defective defects rejects leaks leaked leaking bad")


def _hints_at_status(profile: Profile) -> bool:
    return bool(v.STATUS_STEMS.search(" ".join(profile.tokens))) and not profile.row_number


def _counts_something(profile: Profile) -> bool:
    leading = profile.tokens[0] in ("number", "no", "num", "n") if len(profile.tokens) > 1 else False
    return profile.whole and (profile.positive if leading else bool(profile.words & _COUNT))


def _dates_of(role: str) -> Fact:
    return lambda profile: v.date_role(profile.name) == role and profile.may_be_dated


# The first clue that fits gives the points.
CLUES: dict[str, list[Clue]] = {
    "time": [
        _clue(11, "time", beside=v.UNITS - words("s d y") | v.SCALES),
        _clue(11, "time", beside=v.UNITS, when=lambda p: p.tokens[0] == "time"),  # time_s, but not stime
        _clue(2.5, "age", beside="in years year yr yrs y"),  # as often a covariate
        _clue(4, _SPAN, "in"),
        _clue(7, _SPAN | {"exit"}, beside=_LIFE),
        _clue(7, "state", "end", "time", beside=_MEASURE),
        _clue(7, "survival", beside=v.UNITS),
        _clue(5, "stop", beside=_MEASURE),
        _clue(5, _SPAN, "2 out final", beside=_MEASURE),
        _clue(4, _SPAN, "1", beside=_MEASURE),
        _clue(4, "end", beside=_MEASURE),
        _clue(6.5, "os pfs rfs dfs efs ttr lenfol aval", beside=v.UNITS),
        _clue(3, "to fu surv tenure spell", beside=v.UNITS),
        _clue(2, "failure failed fail", "at"),
        _clue(SUSPECT, "failures failure failed fail"),
        _clue(SUSPECT, v.CALENDAR | {"x"}),
        _clue(-2, "upper", beside=_BOUND),
        _clue(None, "count lower entry status event", beside=""),
        _clue(-5, _NOT_LIFE, beside=ANY),
        _clue(3, v.TIME - {"age"}, beside=ANY),
        _clue(2, v.TIME_UNITS, beside=ANY),
        _clue(1.5, "age", beside=ANY),
        _clue(None, v.IDENTIFIERS, beside=ANY),
        _clue(-5, v.COVARIATES | v.NUMBER, beside=ANY),
        _values(-1),
    ],
    "lower": [
        _clue(11, "last previous prior", v.INSPECTION | words("ok good"), beside=_MEASURE),
        _clue(6, "lower", _SPAN, beside=_BOUND),
        _clue(5, "lower xl", beside=_BOUND),
        _clue(5, "left l lo low lb from min minimum", _SPAN, beside=_BOUND),
        _clue(4, "left l lo low lb tl from start begin", beside=_BOUND),
        _clue(-1, "time", beside=v.UNITS),
        _clue(-3, _SPAN, "0 1", beside=_MEASURE),
        _values(-1, lambda p: p.bare),
    ],
    "upper": [
        _clue(6, "upper", _SPAN, beside=_BOUND),
        _clue(5, "upper xr", beside=_BOUND),
        _clue(5, "right r u hi high ub to max maximum 2", _SPAN, beside=_BOUND),
        _clue(5, "found", "failed", beside=_MEASURE),
        _clue(4, "right r u hi high ub tr tu to end", beside=_BOUND | {"state"}),
        _clue(3, "stop", beside=_BOUND),
        _clue(-1, _SPAN, beside=_LIFE | v.INSPECTION | {"1"}),
        _values(-1, lambda p: p.bare),
    ],
    "entry": [
        _clue(3, _ENTRY, "age", beside=_MEASURE, when=lambda p: p.adult_ages),  # often a covariate
        _clue(SURE, "entry", beside=v.UNITS),
        _clue(8, _ENTRY, beside=_MEASURE | words("delayed late study date dt on")),
        _clue(1, "truncated", beside="left", when=lambda p: p.flags),
        _clue(8, "left l", v.TRUNCATION, beside=_MEASURE),
        _clue(6, v.TRUNCATION - {"truncated"}, beside=_MEASURE),
        _clue(LIKELY, "t time age", "0", beside=_MEASURE),
        _values(None, lambda p: p.dated),
        _clue(1, "start begin beginning", beside=_BOUND | words("of observation study")),
        _clue(1, _SPAN, "in initial"),
        _clue(1, "tl"),
        _clue(0, "t time age", "1", beside=_MEASURE),
        _clue(-1, "from lower", beside=_BOUND),
        _clue(-1, "time", beside=v.UNITS, when=lambda p: p.numeric),
        _clue(-2.5, _ENTRY, beside=ANY),
        _clue(-4, _SPAN, _BEGINNINGS, beside=ANY),
        _clue(None, v.COVARIATES | v.IDENTIFIERS | _NOT_LIFE | v.FAILURE | v.UNFAILED, beside=ANY),
        _clue(-7.5, _SPAN, beside=ANY),
        _values(-9, lambda p: p.levels > 5 and not p.positive),
    ],
    "truncated_at": [
        _clue(SURE, "truncated", "at", beside=_MEASURE),
        _clue(SURE, "right r upper", v.TRUNCATION, beside=_BOUND),
        _clue(4, v.TRUNCATION, beside=_BOUND, when=lambda p: not p.flags),
        _clue(1, "tr"),
    ],
    "status": [
        _values(SUSPECT, lambda p: p.gappy_dates),
        _values(None, lambda p: p.dated),
        _clue(5, _STATUS | v.CENSORING, beside=v.FLAG, when=lambda p: p.empty),
        _values(None, lambda p: p.empty),
        _clue(None, _SPAN, beside=ANY, when=lambda p: p.numeric and not p.codes),
        _values(SUSPECT, lambda p: p.numeric and not p.few and _hints_at_status(p)),
        _clue(SUSPECT, v.FAILURE | v.UNFAILED, beside=ANY, when=lambda p: p.numeric and not (p.codes or p.flags)),
        _clue(SUSPECT, "failures deaths events", when=lambda p: p.tallies),
        _clue(SURE, _STATUS, beside=v.FLAG | words("right still or")),
        _clue(SURE, "status stat", v.ENDPOINTS | {"f"}),
        _clue(SURE, "in", "service"),
        _clue(5, v.CENSORING, beside=v.FLAG | _STATUS | _STATUS_LOOSELY),
        _clue(5, "f", "s", beside="or state status"),
        _clue(5, "status event", "code type unit vital survival"),
        _clue(5, "left", "censored", beside=v.FLAG),
        _clue(5, "c e d", when=lambda p: p.few and (p.codes or not p.numeric)),
        _clue(5, v.EVENTS, beside=v.FLAG | _STATUS, when=lambda p: p.flags),
        _values(5, lambda p: p.status_words and (p.bare or _hints_at_status(p))),
        _clue(5, _STATUS_LOOSELY, when=lambda p: p.status_words),
        _clue(4, v.CAUSE, beside=ANY, when=lambda p: p.running_label),
        _clue(4, "failure", "type reason code", when=lambda p: p.running_label),
        _clue(SUSPECT, v.CAUSE, beside=ANY, when=lambda p: p.no_failure_label),
        _clue(-4.5, v.CAUSE, beside=ANY),
        _clue(-4.5, "failure", "type reason code", when=lambda p: not p.no_failure_label),
        _values(LIKELY, lambda p: p.failure_words),
        _clue(LIKELY, v.FAILURE | {"stat"}, beside=ANY, when=lambda p: p.flags),
        _values(SUSPECT, _hints_at_status),
        _values(0, lambda p: p.status_text),
        _clue(None, v.COVARIATES | v.IDENTIFIERS | v.TIME, beside="no number type code c k"),
        _clue(0.25, _STATUS_LOOSELY, when=lambda p: p.few),
        _values(0, lambda p: p.flags or (p.codes and (len(p.keys) < 3 or not p.positive))),
        _values(0, lambda p: p.few and not p.numeric and (len(p.keys) == 2 or p.status_words)),
        _values(-2.5, lambda p: p.codes or (p.few and not p.numeric and len(p.keys) > 1)),
    ],
    "count": [
        _values(None, lambda p: bool(re.search(r"hz\b|rpm", p.name, re.IGNORECASE))),
        _values(-2.5, lambda p: p.name.strip() == "#" and p.whole and not p.row_number),
        _values(None, lambda p: p.name.strip() == "#"),
        _clue(12, "count"),
        _clue(8, _COUNT, beside="of unit units"),
        _clue(
            8,
            "number no num n",
            "units items devices state group",
            beside="of in",
            when=lambda p: p.tokens[0] in v.NUMBER,
        ),
        _clue(5, "n units frequency frequencies"),
        _clue(3, "number num"),
        _clue(5, v.FAILURE - {"event"}, beside=v.NUMBER, when=lambda p: p.tallies),
        _clue(None, _SPAN, beside=ANY),
        _values(-2.5, _counts_something),
        _clue(-2.5, "pcs pieces amount items stuck multiplicity", beside=ANY, when=lambda p: p.whole),
        _clue(-2.5, "weight weights wt wts w", beside="case", when=lambda p: p.mostly_ones),
        _values(-2.5, lambda p: p.bare and p.place > 0 and p.tallies and p.positive),
        _clue(None, v.COVARIATES, beside=ANY),
        _clue(FAINT, COUNT_ABBREVIATIONS, when=lambda p: p.tallies and not p.row_number and p.numbers.min() < 10),
        _values(FAINT, lambda p: p.mostly_ones),
    ],
    "cause": [
        _clue(12, "cause"),
        _clue(8, "causes ursache ausfallursache"),
        _clue(8, "cause mode", "failure fail", beside="of"),
        _clue(4, v.CAUSE, beside="root code failure"),
        _clue(4, "failure", "type reason code"),
    ],
    "unit": [
        _values(None, lambda p: p.empty),
        _clue(SURE, v.IDENTIFIERS | v.SUBJECTS, beside="number no num nr"),
        _clue(None, v.GROUPS, beside=ANY),
        _clue(NAMED, v.IDENTIFIERS, beside=ANY),
    ],
    "removed": [_clue(NAMED, v.REMOVAL, beside=v.FLAG | words("from service"), when=lambda p: p.flags)],
    "inspected": [
        _clue(SURE, _INSPECTED, beside=v.NUMBER, when=lambda p: p.tallies),
        _clue(SURE, "sample", "size", when=lambda p: p.tallies),
        _clue(5, v.NUMBER, when=lambda p: p.tallies),
    ],
    "failures": [
        _clue(None, "event"),
        _clue(5, _FOUND_FAILED, beside=v.NUMBER | {"found"}, when=lambda p: p.tallies),
        _clue(3, _FOUND_FAILED, beside=v.NUMBER | {"found"}, when=lambda p: p.whole),
        _clue(None, v.COVARIATES | v.IDENTIFIERS | v.UNFAILED | words("not good ok passed"), beside=ANY),
        _values(-4, lambda p: p.whole),
    ],
    "passed": [
        _clue(6, "passed pass good ok intact uncracked unfailed", beside=v.NUMBER, when=lambda p: p.tallies),
        _clue(6, "not non", _FOUND_FAILED, beside=v.NUMBER, when=lambda p: p.tallies),
        _clue(5, "survived survivors surviving alive", beside=v.NUMBER, when=lambda p: p.tallies),
    ],
    "suspensions": [
        _clue(8, v.UNFAILED, v.NUMBER, beside="right", when=lambda p: p.whole),
        _clue(6, v.UNFAILED, beside="right", when=lambda p: p.tallies),
        _clue(3, v.UNFAILED - v.CENSORING, beside="right", when=lambda p: p.whole),
        _clue(6, v.NUMBER, beside="1 2", when=lambda p: p.whole),
    ],
    "suspension_time": [
        _clue(7, v.UNFAILED - {"running"}, _SPAN, beside=_MEASURE | words("right to")),
        _clue(6, v.UNFAILED, beside="right still at data", when=lambda p: p.positive and p.numbers.max(initial=0) > 3),
    ],
    "start": [
        _values(7, lambda p: p.dated and v.date_role(p.name) == "start"),
        _values(0, lambda p: not p.empty and _dates_of("start")(p)),
        _values(-2, lambda p: p.dated),
    ],
    **{role: [_values(0, _dates_of(role))] for role in ("failure", "removal", "as_of")},
    "end": [_values(0, _dates_of("end")), _values(-6, lambda p: p.dated)],
    "shipped": [
        _values(SURE, lambda p: p.place == 0 and not p.numeric and heads_shipments(p.column)),
        _clue(SURE, v.SHIPPED | {"population"}, beside=v.NUMBER | {"size"}),
        _clue(SURE, "in", "service", beside=v.NUMBER),
        _clue(5, v.NUMBER - {"total", "no"} | _COUNT | words("pcs stuck"), beside="total"),
        _clue(None, v.CALENDAR | v.IDENTIFIERS | words("period lot batch returns returned"), beside=ANY),
        _values(-1, lambda p: p.tallies),
    ],
}

# Stata's stset writes these beside the columns that they were made from.
_STATA = {("_t", "time"): 15.0, ("_t0", "entry"): SURE, ("_d", "status"): 13.0}

# What the values add: the roles, the points, and the fact.
_ADJUSTMENTS: list[tuple[frozenset[str], float, Fact]] = [
    (words("time"), -8, lambda p: p.flags and not p.positive),
    (words("time"), -3, lambda p: not p.words & _SPAN and (p.row_number or p.levels <= min(len(p.numbers) / 4, 5))),
    (words("time"), -4, lambda p: not p.words & (_SPAN - {"age"}) and bool(np.any(p.numbers < 0))),
    (words("time entry lower"), -6, lambda p: p.calendar and not p.words & words("entry exit lower left l")),
    (words("count"), -4.5, lambda p: p.row_number and not p.words & _COUNT and len(p.words) == 1),
    (words("count"), -2, lambda p: p.words <= {"number", "num"} and p.levels == len(p.values) > 4 and not p.row_number),
    (words("entry"), -8, lambda p: p.row_number and p.place == 0 and p.words <= _ENTRY),
    (words("shipped"), -6, lambda p: p.row_number),
]
_NOT_NUMBERS = words("status cause unit removed start failure removal end as_of")


def evidence(profile: Profile, role: str) -> float | None:
    """The points for the column in the role, or `None` if it cannot have it."""
    points = _STATA.get((profile.name, role))
    if points is None:
        fitting = (clue for clue in CLUES[role] if clue.fits(profile.words) and (not clue.when or clue.when(profile)))
        points = next((clue.points for clue in fitting), None)
    if points is None or not (role in _NOT_NUMBERS or _can_hold_numbers(profile, role, points)):
        return None
    return points + sum(more for roles, more, fact in _ADJUSTMENTS if role in roles and fact(profile))


def is_named(header: str, *roles: str, surely: bool = False) -> bool:
    """Whether the header alone is a usual name for one of the roles, with no word that is foreign to it."""
    found = frozenset(v.tokens(header))
    for role in roles:
        clue = next((clue for clue in CLUES[role] if not clue.when and clue.fits(found)), None)
        if clue and clue.allowed and (clue.points or 0) >= (SURE if surely else 2.5):
            return True
        if surely and found == {role}:
            return True
    return False


def heads_shipments(column: Column) -> bool:
    """Whether the column begins with "shipped", as in a warranty table that has its shipments across the top."""
    return len(column.text) > 1 and is_named(column.text[0].as_py(), "shipped")


def _can_hold_numbers(profile: Profile, role: str, points: float) -> bool:
    """A column "units" that says "hours" is no count, but a spoilt column "count" is one."""
    if profile.dated:
        return role == "entry"
    if role == "shipped" and points >= SURE and heads_shipments(profile.column):
        return True
    if profile.numeric or profile.words - v.UNITS == {role}:
        return True
    open_end = role in ("lower", "upper") and profile.filled_keys <= {"*"} and bool(profile.keys)
    return points >= NAMED and (open_end or any(map(v.is_value, profile.column.sample)))
