"""Complete readings of a table: each layout proposes its own, with a score."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, product

import numpy as np

from ..errors import DataError
from .evidence import PLAUSIBLE, SURE, evidence
from .named_columns import matching
from .options import Options, option
from .periods import period_places
from .profile import Profile
from .status import UNKNOWN, Coding, codings
from .table import OWN_HEADER, Roles, Table
from .vocabulary import IDENTIFIERS, date_role

END_DATES = ("failure", "removal", "end")
"""The roles that the option `end` names."""
OF_SERVICE = ("unit", "removed")
"""These roles change no row's ages, so they have no say in the choice of a reading. See `Survey.spare`."""
_MOST_CHOICES = 4
"""Only this many columns are tried in a role, which keeps the work linear in the columns."""
_MOST_STATUSES = 12
"""More are tried as the status, while they are plausible: one column of flags is much like another."""

Choice = tuple[Profile | None, float]


@dataclass(frozen=True)
class Layout:
    """A way in which people set out life data."""

    name: str
    required: tuple[str, ...]
    optional: tuple[str, ...]
    judge: Callable[["Candidate", "Survey"], float]
    """The points for how well the values suit the reading. It also records the reading's doubts."""


@dataclass
class Candidate:
    """A complete reading of the table."""

    layout: Layout
    profiles: dict[str, Profile]
    points: dict[str, float]
    coding: Coding = field(default_factory=Coding)
    kinds: np.ndarray | None = None
    """What the status says of the probed rows."""
    score: float = 0.0
    doubts: dict[str, str] = field(default_factory=dict)
    """The options without which this reading is never taken, each with the reason."""
    runout: str | None = None
    """The time from which on units are still running, as the option spells it."""

    @property
    def roles(self) -> Roles:
        return {role: profile.column for role, profile in self.profiles.items()}

    @cached_property
    def options(self) -> dict[str, str]:
        """The options that name this reading's columns."""
        named: dict[str, str] = {}
        for role, profile in self.profiles.items():
            named.setdefault("end" if role in END_DATES else role, profile.name)
        values = {"failed": self.coding.failed, "runout": self.runout}
        return named | {name: value for name, value in values.items() if value is not None}


class Survey:
    """A table's columns, with the best of them for each role."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        self.profiles = [Profile(column, place, table, options.decimal) for place, column in enumerate(table.columns)]
        self.named = self._named()
        self._ranked: dict[str, list[tuple[Profile, float]]] = {}
        self._codings: dict[tuple[str, bool], list[tuple[Coding, np.ndarray | None]]] = {}

    @cached_property
    def period_places(self) -> list[int]:
        return period_places([profile.name for profile in self.profiles])

    @cached_property
    def measures(self) -> list[Profile]:
        """The columns of numbers or dates that do not merely identify the rows."""
        return [p for p in self.profiles if (p.numeric or p.dated) and not (p.row_number or p.words & IDENTIFIERS)]

    @cached_property
    def units_repeat(self) -> bool:
        identifiers = (p.column for p in self.profiles if p.words and p.words <= IDENTIFIERS and not p.empty)
        return any(len(column.distinct[0]) < len(column.text) for column in identifiers)

    def given(self, more: dict[str, str]) -> "Survey":
        """The same table under further options."""
        names = {role: name for role, name in more.items() if role != "failed"}
        survey = copy(self)
        survey.options = replace(
            self.options, names=self.options.names | names, failed=more.get("failed", self.options.failed)
        )
        survey.named = survey._named()
        survey._codings = {} if "failed" in more else self._codings
        return survey

    def open_doubts(self, candidate: Candidate) -> dict[str, str]:
        return {name: reason for name, reason in candidate.doubts.items() if name not in self.options.names}

    def ranked(self, role: str) -> list[tuple[Profile, float]]:
        """The columns with the most evidence for the role, best first. Of equal times, the most varied leads."""
        if role not in self._ranked:
            found = [(p, points) for p in self.profiles if (points := evidence(p, role)) is not None]
            self._ranked[role] = sorted(found, key=lambda c: (-c[1], -c[0].levels if role == "time" else 0))
        taken = {p for other, p in self.named.items() if {role, other} != {"status", "cause"}}
        free = (choice for choice in self._ranked[role] if choice[0] not in taken)
        best = list(islice(free, _MOST_CHOICES))
        more = islice(free, _MOST_STATUSES - _MOST_CHOICES if role == "status" else 0)
        return best + [choice for choice in more if choice[1] >= 0 and choice[1] > best[0][1] - PLAUSIBLE]

    def spare(self, role: str, reading: Candidate) -> list[Profile]:
        """The columns that the reading leaves free for one of the roles `OF_SERVICE`, best first."""
        if role in self.options.names or role not in reading.layout.optional:
            return []
        free = [profile for profile, _ in self.ranked(role) if profile not in reading.profiles.values()]
        return [profile for profile in free if profile.name == role or not self.table.is_own]

    def candidates(self, layout: Layout) -> Iterator[Candidate]:
        """Every reading in the layout that agrees with the user's options."""
        roles = layout.required + layout.optional
        runout = None if self.options.declines("runout") else self.options.names.get("runout")
        for choices in product(*(self._choices(role, layout) for role in roles)):
            chosen = {role: (p, points) for role, (p, points) in zip(roles, choices, strict=True) if p}
            profiles = {role: profile for role, (profile, _) in chosen.items()}
            # One column may be both the status and the cause.
            shared = "status" in profiles and profiles["status"] is profiles.get("cause")
            if len(set(profiles.values())) + shared < len(profiles):
                continue
            points = {role: number for role, (_, number) in chosen.items()}
            for coding, kinds in self._meanings(profiles.get("status"), "lower" in profiles):
                candidate = Candidate(layout, profiles, points, coding, kinds, runout=runout)
                candidate.score = sum(points.values()) + layout.judge(candidate, self)
                if candidate.score > -np.inf:
                    yield candidate

    def _choices(self, role: str, layout: Layout) -> list[Choice]:
        if role in self.named:
            return [(self.named[role], SURE)]
        required = role in layout.required or (role == "status" and self.options.failed is not None)
        nothing: list[Choice] = [] if required else [(None, 0.0)]
        if role in OF_SERVICE or (role in self.options.names and role not in END_DATES):
            return nothing
        if role in END_DATES or role == "as_of":
            return [*self._dates(role)] or nothing
        # A date of entry means nothing without a date in service.
        return [
            *(c for c in self.ranked(role) if role != "entry" or "start" in layout.required or not c[0].dated),
            *nothing,
        ]

    def _dates(self, role: str) -> list[tuple[Profile, float]]:
        """Dates whose header names the role are always used, and others only for want of any."""
        if role in END_DATES and "end" in self.options.names:
            # The user's end column stands alone, unless it is one of a pair of failure and removal dates.
            return self.ranked(role) if {"failure", "removal"} <= {role, *self.named} else []
        ended = any(points >= 0 for end in END_DATES for _, points in self.ranked(end))
        return [(profile, points) for profile, points in self.ranked(role) if points >= 0 or not ended]

    def _meanings(self, profile: Profile | None, bounded: bool) -> list[tuple[Coding, np.ndarray | None]]:
        if profile is None:
            return [(Coding(), None)]
        if (profile.name, bounded) not in self._codings:
            found = codings(profile.column, self.table, self.options.failed, bounded)
            unknown = np.full(len(profile.values), UNKNOWN)
            self._codings[profile.name, bounded] = [
                (c, c.kinds(profile.probe) if c.meaning else unknown) for c in found
            ]
        return self._codings[profile.name, bounded]

    def _named(self) -> dict[str, Profile]:
        """The columns that the user named, or that `LifeData.to_frame` did."""
        named: dict[str, Profile] = {}
        for role, name in self.options.names.items():
            if role == "runout":
                continue
            found = matching(name, self.profiles)
            if len(found) == 1 and name:
                for other, profile in named.items():
                    if profile is found[0] and {role, other} != {"status", "cause"}:
                        raise DataError(f"{option(other, name)} and {option(role, name)} name the same column.")
                named[role] = found[0]
            elif role != "as_of" and not self.options.declines(role):
                number = "more than one" if found else "no"
                raise DataError(f"{option(role, name)} matches {number} column. {self.table.listing}")
        if "end" in named and (kind := date_role(named["end"].name)) in ("failure", "removal"):
            named[str(kind)] = named.pop("end")
        if self.table.is_own and set(named) <= {*OWN_HEADER, *OF_SERVICE, "status", "truncated_at"}:
            own = set(OWN_HEADER) - set(self.options.names)
            named = {p.name: p for p in self.profiles if p.name in own} | named
        return named
