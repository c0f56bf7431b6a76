"""What a check has found, as a record. Only `as_warnings` and its kin turn findings into what users read."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

from ..losses.marks import DO_NOT_RELY

type Kind = Literal["improper", "convergence", "weights", "modes", "search", "data", "prior", "accuracy", "omission"]

_LABELS_SHOWN = 6


class Severity(IntEnum):
    NOTE = 0
    """Shown in the summary, and not raised."""
    CAUTION = 1
    FAILURE = 2
    """The draws are not the posterior's. Everything that comes from them is marked."""


@dataclass(frozen=True)
class Finding:
    kind: Kind
    severity: Severity
    text: str


def note(kind: Kind, text: str) -> Finding:
    return Finding(kind, Severity.NOTE, text)


def caution(kind: Kind, text: str) -> Finding:
    return Finding(kind, Severity.CAUTION, text)


def failure(kind: Kind, reason: str) -> Finding:
    return Finding(kind, Severity.FAILURE, f"{DO_NOT_RELY}: {reason}")


def failure_of(findings: Iterable[Finding]) -> str:
    """The one statement of a failed fit, or nothing. An improper posterior explains every other fault."""
    failures = sorted(
        (each for each in findings if each.severity is Severity.FAILURE), key=lambda f: f.kind != "improper"
    )
    return failures[0].text if failures else ""


def as_warnings(findings: list[Finding]) -> list[str]:
    """After a failure, what was worked out from the draws means nothing, and is left out."""
    cautions = [each for each in findings if each.severity is Severity.CAUTION]
    if failed := failure_of(findings):
        return [failed, *(each.text for each in cautions if each.kind in ("data", "omission"))]
    return list(dict.fromkeys(each.text for each in cautions))


def as_notes(findings: list[Finding]) -> list[str]:
    return list(dict.fromkeys(each.text for each in findings if each.severity is Severity.NOTE))


def listed(labels: Iterable[str]) -> str:
    names = list(dict.fromkeys(labels))
    shown = ", ".join(names[:_LABELS_SHOWN])
    return f"{shown} and {len(names) - _LABELS_SHOWN} more" if len(names) > _LABELS_SHOWN else shown
