"""The one rule that chooses a reading, and the advice that goes with it.

A clear winner is read. Where a plausible rival would give other rows, the reader warns, or asks if it is close.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import DataError, LifezooWarning, warn
from ..lifedata import LifeData
from .candidates import Candidate, Survey
from .evidence import NAMED
from .options import NO_COLUMN, listed, option, spelled

CLOSE = 2.0
PLAUSIBLE = 4.0
_MOST_SHOWN = 6
_MOST_TRIED = 24
_WITHOUT = {
    "count": "Each row was read as one unit.",
    "status": "No column was read as a status.",
    "entry": "Every unit was read as watched from new.",
}


@dataclass(frozen=True)
class _Trial:
    candidate: Candidate
    outcome: LifeData | str
    """The rows, or why there are none."""


def decide(candidates: list[Candidate], survey: Survey, build: Callable[[Candidate], LifeData]) -> Candidate:
    """The reading to take, of candidates that come best first."""
    winner = candidates[0]
    plausible = [rival for rival in candidates if rival.score > winner.score - PLAUSIBLE]
    doubted = bool(_doubts(winner, survey))
    if len(plausible) == 1 and not doubted:
        return winner
    first, *rivals = trials = _distinct(plausible, build)
    readable = [trial for trial in trials if isinstance(trial.outcome, LifeData)]
    close = any(trial.candidate.score > winner.score - CLOSE for trial in rivals)
    if not readable and not doubted:
        return winner  # whose own errors are the ones to report
    if doubted or close or isinstance(first.outcome, str):
        raise DataError(_question(trials, candidates, survey))
    if rivals:
        lacking = {name for trial in rivals for name in trial.candidate.options} - set(winner.options)
        lead = [text for name, text in _WITHOUT.items() if name in lacking] + _reasons([first], survey)
        lines = _lines(trials, candidates, survey)
        warn(
            "\n".join(
                [" ".join([*lead, "The first of these readings was taken. Give the options of the right one:"]), *lines]
            )
        )
    return winner


def _distinct(candidates: list[Candidate], build: Callable[[Candidate], LifeData]) -> list[_Trial]:
    """The best candidate for each different outcome."""
    trials: list[_Trial] = []
    with warnings.catch_warnings(action="ignore", category=LifezooWarning):
        for candidate in candidates[:_MOST_TRIED]:
            outcome: LifeData | str
            try:
                outcome = build(candidate)
            except DataError as error:
                outcome = str(error)
            if not any(_same(outcome, trial.outcome) for trial in trials):
                trials.append(_Trial(candidate, outcome))
            if len(trials) == _MOST_SHOWN:
                break
    return trials


def _same(one: LifeData | str, other: LifeData | str) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    fields = ("lower", "upper", "count", "entry", "truncated_at", "cause")
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in fields)


def _doubts(candidate: Candidate, survey: Survey) -> dict[str, str]:
    return {name: reason for name, reason in candidate.doubts.items() if name not in survey.options.names}


def _question(trials: list[_Trial], candidates: list[Candidate], survey: Survey) -> str:
    table, best = survey.table, trials[0].outcome
    faults = [best] if isinstance(best, str) and not _doubts(trials[0].candidate, survey) else []
    lead = _reasons(trials, survey)
    for role in ("time", "status", "count", "entry", "cause", "start", "end"):
        names = list(dict.fromkeys(t.candidate.options[role] for t in trials if role in t.candidate.options))
        lead += [f"Any of {listed(names)} could be the {role}."] if len(names) > 1 else []
    ending = f"If none is right, name the columns with these options. {table.listing}"
    if table.delimiter == "," and all(profile.bare for profile in survey.profiles):
        ending += f" If the commas are decimal, give {option('decimal', ',')}."
    lines = _lines(trials, candidates, survey)
    return "\n".join([*faults, " ".join([*lead, "Give the options of the right reading:"]), *lines, ending])


def _reasons(trials: list[_Trial], survey: Survey) -> list[str]:
    reasons = [text for t in trials for text in (*_doubts(t.candidate, survey).values(), t.candidate.coding.doubt)]
    return list(dict.fromkeys(filter(None, reasons)))[:3]


def _lines(trials: list[_Trial], candidates: list[Candidate], survey: Survey) -> list[str]:
    """A line for each reading. One whose rows are at fault gets no advice, and is shown only if among the best."""
    readable = [trial for trial in trials if isinstance(trial.outcome, LifeData)]
    lines = []
    last = readable[1] if len(readable) > 1 else trials[-1]
    for trial in trials:
        if isinstance(trial.outcome, str) and trial.candidate.score <= last.candidate.score and trial is not last:
            continue
        roles = ", ".join(f"{profile.name!r} as {role}" for role, profile in trial.candidate.profiles.items())
        if isinstance(trial.outcome, str):
            fault = re.sub(
                r"(?<=\d), (line|row) [^:]*", " and others", re.split(r"\n|[;.] ", trial.outcome)[0], count=1
            )
            lines.append(f"- {roles} needs the table corrected ({fault})")
        else:
            lines.append(f"- {spelled(advice(trial.candidate, candidates, survey))} reads {roles}: {trial.outcome}")
    return lines


def advice(wanted: Candidate, candidates: list[Candidate], survey: Survey) -> dict[str, str]:
    """Options that, added to the user's, settle the reading's doubts and leave it no plausible rival."""
    chosen = {name: wanted.options.get(name, NO_COLUMN) for name in _doubts(wanted, survey)}
    for rival in candidates:
        if rival.score <= wanted.score - PLAUSIBLE:
            break
        if rival is wanted or any(rival.options.get(name, NO_COLUMN) != value for name, value in chosen.items()):
            continue
        own = {name: value for name, value in wanted.options.items() if rival.options.get(name) != value}
        extra = [name for name in rival.options if name not in wanted.options]
        if own:
            chosen |= own
        elif extra == ["failed"]:  # the rival turns the custom round
            chosen["failed"] = "1"
        elif extra:
            chosen[extra[0]] = NO_COLUMN
    # Naming the failed values does not say whose they are.
    if "failed" in chosen and (wanted.points["status"] < NAMED or len(survey.ranked("status")) > 1):
        chosen["status"] = wanted.options["status"]
    order = [*wanted.options, *chosen]
    return {name: chosen[name] for name in sorted(chosen, key=order.index)} or wanted.options
