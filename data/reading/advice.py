"""The options that select a reading. They are found by trying them, so that following them gives that reading."""

import numpy as np

from ..errors import DataError
from .candidates import Candidate, Survey
from .evidence import PLAUSIBLE
from .layouts import propose
from .options import NO_COLUMN


def advice(wanted: Candidate, survey: Survey) -> dict[str, str] | None:
    """What to add to the user's options to leave the reading without doubt or rival; `None` if nothing does."""
    chosen: dict[str, str] = {}
    while True:
        narrowed = survey.given(chosen)
        try:
            candidates = propose(narrowed)
        except DataError:
            return None
        own = next((candidate for candidate in candidates if _alike(candidate, wanted)), None)
        if own is None:
            return None
        rival = next((c for c in candidates if c is not own and c.score > own.score - PLAUSIBLE), None)
        more = {name: wanted.options.get(name, NO_COLUMN) for name in narrowed.open_doubts(own)}
        more |= _against(wanted, rival) if rival else {}
        if more.items() <= chosen.items():
            order = [*wanted.options, *chosen]
            return None if rival else {name: chosen[name] for name in sorted(chosen, key=order.index)}
        chosen |= more


def _alike(one: Candidate, other: Candidate) -> bool:
    same_kinds = one.kinds is None or other.kinds is None or np.array_equal(one.kinds, other.kinds)
    return one.profiles == other.profiles and same_kinds and one.runout == other.runout


def _against(wanted: Candidate, rival: Candidate) -> dict[str, str]:
    """Options that rule the rival out."""
    if own := {name: value for name, value in wanted.options.items() if rival.options.get(name) != value}:
        return own
    extra = [name for name in rival.options if name not in wanted.options]
    if extra == ["runout"]:
        return {"status": NO_COLUMN}
    # A rival that differs only in its failed value turns round the custom that 1 is failed.
    return {name: "1" if name == "failed" else NO_COLUMN for name in extra[:1]}
