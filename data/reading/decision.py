"""The one rule that chooses a reading, and the advice that goes with it.

A clear winner is read. Where a plausible rival would give other rows, the reader warns, or asks if it is close.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import DataError, collecting_warnings, warn
from ..lifedata import LifeData
from .advice import advice
from .candidates import Candidate, Survey
from .evidence import CLOSE, PLAUSIBLE, evidence
from .options import listed, option, spelled

_MOST_SHOWN = 6
_MOST_FAULTY = 2
_MOST_TRIED = 40
_WITHOUT = {
    "count": "Each row was read as one unit.",
    "status": "No column was read as a status.",
    "runout": "Every time was read as a failure, but several units share the largest, as run-outs do.",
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
    doubted = bool(survey.open_doubts(winner))
    if len(plausible) == 1 and not doubted:
        return winner
    first, *rivals = trials = _distinct(plausible, build)
    readable = [trial for trial in trials if isinstance(trial.outcome, LifeData)]
    close = any(trial.candidate.score > winner.score - CLOSE for trial in rivals)
    if not readable and not doubted:
        return winner  # whose own errors are the ones to report
    if doubted or close or isinstance(first.outcome, str):
        raise DataError(_question(trials, survey))
    if rivals:
        lacking = {name for trial in rivals for name in trial.candidate.options} - set(winner.options)
        lead = [text for name, text in _WITHOUT.items() if name in lacking] + _reasons([first], survey)
        lead.append("The table can be read in more than one way, and the first was taken. Give the options of yours:")
        warn("\n".join([" ".join(lead), *_lines(trials, survey)]))
    return winner


def _distinct(candidates: list[Candidate], build: Callable[[Candidate], LifeData]) -> list[_Trial]:
    """The best candidate for each different outcome: the first few, and then one for each other status."""
    trials: list[_Trial] = []
    statuses = set()
    with collecting_warnings():
        for place, candidate in enumerate(candidates):
            status = candidate.profiles.get("status"), candidate.coding.failed
            if status in statuses and (place >= _MOST_TRIED or len(trials) >= _MOST_SHOWN):
                continue
            statuses.add(status)
            outcome: LifeData | str
            try:
                outcome = build(candidate)
            except DataError as error:
                outcome = str(error)
            if isinstance(outcome, str) and sum(isinstance(trial.outcome, str) for trial in trials) == _MOST_FAULTY:
                continue
            if not any(_same(outcome, trial.outcome) for trial in trials):
                trials.append(_Trial(candidate, outcome))
    return trials


def _same(one: LifeData | str, other: LifeData | str) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return one.has_rows_of(other) and np.array_equal(one.cause, other.cause)


def _question(trials: list[_Trial], survey: Survey) -> str:
    table, best = survey.table, trials[0].outcome
    faults = [best] if isinstance(best, str) and not survey.open_doubts(trials[0].candidate) else []
    lead = _reasons(trials, survey)
    for role in ("time", "status", "count", "entry", "cause", "start", "end"):
        names = list(dict.fromkeys(t.candidate.options[role] for t in trials if role in t.candidate.options))
        lead += [f"Any of {listed(names, len(names))} could be the {role}."] if len(names) > 1 else []
    ending = f"If none is right, name the columns with these options. {table.listing}"
    if others := _other_flags(trials, survey):
        how = f"give {option('status')} and {option('failed')}"
        ending = f"The status could also be in {listed(others, len(others))}: {how}. {ending}"
    if table.delimiter == "," and all(profile.bare for profile in survey.profiles):
        ending += f" If the commas are decimal, give {option('decimal', ',')}."
    lines = _lines(trials, survey)
    return "\n".join([*faults, " ".join([*lead, "Give the options of the right reading:"]), *lines, ending])


def _other_flags(trials: list[_Trial], survey: Survey) -> list[str]:
    """Where the status is in question, the columns that could be it and that no reading shows."""
    statuses = {(trial.candidate.profiles.get("status"), trial.candidate.coding.failed) for trial in trials}
    if "status" in survey.options.names or not (len(statuses) > 1 or "status" in trials[0].candidate.doubts):
        return []
    shown = {profile for trial in trials for profile in trial.candidate.profiles.values()}
    return [p.name for p in survey.profiles if p.flags and p not in shown and evidence(p, "status") is not None]


def _reasons(trials: list[_Trial], survey: Survey) -> list[str]:
    reasons = [text for t in trials for text in (*survey.open_doubts(t.candidate).values(), t.candidate.coding.doubt)]
    return list(dict.fromkeys(filter(None, reasons)))[:3]


def _lines(trials: list[_Trial], survey: Survey) -> list[str]:
    """A line for each reading. One whose rows are at fault gets no advice, and is shown only if among the best."""
    readable = [trial for trial in trials if isinstance(trial.outcome, LifeData)]
    lines = []
    for trial in trials:
        names = {role: profile.name for role, profile in trial.candidate.profiles.items()}
        if isinstance(trial.outcome, LifeData) and trial.outcome.reading:
            names = trial.outcome.reading.roles
        roles = ", ".join(f"{name!r} as {role}" for role, name in names.items())
        if isinstance(trial.outcome, LifeData):
            options = advice(trial.candidate, survey)
            if options is None:
                lines.append(f"- {roles} needs the other columns removed")
            else:
                lines.append(f"- {spelled(options or trial.candidate.options)} reads {roles}: {trial.outcome}")
        elif len(readable) < 2 or trial.candidate.score > readable[1].candidate.score:
            fault = re.sub(r"(?<=\d), (line|row) [^:]*", " and others", re.split(r"\n|[;.] ", trial.outcome)[0])
            lines.append(f"- {roles} needs the table corrected ({fault})")
    return list(dict.fromkeys(lines))
