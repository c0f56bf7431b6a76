"""What a check has found, as a record. Checks return findings, and only the public call warns of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

from ..losses.marks import DO_NOT_RELY

type FindingKind = Literal[
    # The draws, and how they were made.
    "improper", "convergence", "weights", "modes", "gap", "search", "route", "accuracy", "omission",
    # The data and the priors.
    "no failures", "unused labels", "formula", "prior decides", "prior conflict", "no upper limit",
    "misfit", "rounding",
    # What tables show.
    "unlisted",
    # A maximum of the likelihood.
    "boundary", "undetermined", "flat", "spike", "runs off", "sharp component", "potential",
]  # fmt: skip

_NOT_FROM_DRAWS = ("no failures", "unused labels", "formula", "omission")
_LABELS_SHOWN = 6


class Severity(IntEnum):
    NOTE = 0
    """Shown in the summary, and not raised."""
    CAUTION = 1
    FAILURE = 2
    """The draws are not the posterior's. Everything that comes from them is marked."""


@dataclass(frozen=True)
class Finding:
    kind: FindingKind
    severity: Severity
    text: str
    about: tuple[str, ...] = ()
    """The labels of the parameters or causes that it concerns."""


def note(kind: FindingKind, text: str, about: Iterable[str] = ()) -> Finding:
    return Finding(kind, Severity.NOTE, text, _distinct(about))


def caution(kind: FindingKind, text: str, about: Iterable[str] = ()) -> Finding:
    return Finding(kind, Severity.CAUTION, text, _distinct(about))


def failure(kind: FindingKind, reason: str, about: Iterable[str] = ()) -> Finding:
    return Finding(kind, Severity.FAILURE, f"{DO_NOT_RELY}: {reason}", _distinct(about))


def _distinct(labels: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, labels)))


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
        return [failed, *(each.text for each in cautions if each.kind in _NOT_FROM_DRAWS)]
    return list(dict.fromkeys(each.text for each in cautions))


def as_notes(findings: list[Finding]) -> list[str]:
    return list(dict.fromkeys(each.text for each in findings if each.severity is Severity.NOTE))


def listed(labels: Iterable[str]) -> str:
    names = _distinct(labels)
    shown = ", ".join(names[:_LABELS_SHOWN])
    return f"{shown} and {len(names) - _LABELS_SHOWN} more" if len(names) > _LABELS_SHOWN else shown


def rounded(value: float, digits: int = 3) -> str:
    """For reading: 12,300 and not 1.23e+04."""
    short = float(f"{value:.{digits}g}")
    return f"{short:,.10g}" if 1e-4 <= abs(short) < 1e9 else f"{short:.{digits}g}"
