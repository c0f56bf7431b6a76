"""What the values of a status column mean."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import DataError, warn
from ..validation import Problem
from . import vocabulary as words
from .options import NO_COLUMN, listed, option
from .table import Column, Table, cell_text

UNKNOWN, FAILED, RUNNING, LEFT, INTERVAL, _REMOVED = range(6)

_KINDS = {
    **dict.fromkeys(words.FAILED_WORDS, FAILED),
    **dict.fromkeys(words.RUNNING_WORDS, RUNNING),
    **dict.fromkeys(words.LEFT_WORDS, LEFT),
    **dict.fromkeys(words.INTERVAL_WORDS, INTERVAL),
}
_FLAGS = dict.fromkeys(words.TRUE_WORDS, "1") | dict.fromkeys(words.FALSE_WORDS, "0")
_MEANINGS = {
    FAILED: "failed",
    RUNNING: "still running",
    LEFT: "left censored",
    INTERVAL: "interval censored",
    _REMOVED: "removed",
}
_RUNNING_LABELS = {word for word in words.RUNNING_WORDS if len(word) > 2} - {"right", "active", "operating"}
_MAY_BE_CAUSES = {"lost", "stolen", "scrapped"}
NO_FAILURE = (
    words.REMOVED_WORDS - _MAY_BE_CAUSES | words.RUNNING_WORDS - set("acpr") | {"0", "no"} | words.MISSING_WORDS
)
_MOST_VALUES = 1000
_MOST_GUESSED = 12


@dataclass(frozen=True)
class Coding:
    """One way to understand the values of a status column."""

    meaning: dict[str, int] = field(default_factory=dict)
    failed: str | None = None
    """For a guess, the value of the option `failed` that selects it."""
    doubt: str = ""
    """Why the values need a guess."""
    warning: str = ""
    error: str = ""

    def kinds(self, column: Column) -> np.ndarray:
        distinct, codes = column.distinct
        return np.array([self.meaning.get(status_key(text), UNKNOWN) for text in distinct.to_pylist()], np.int8)[codes]


class _UnclearError(Exception):
    """Custom does not say what the values mean."""


@dataclass(frozen=True)
class Status:
    column: Column
    kinds: np.ndarray
    removed: np.ndarray
    """The rows whose status says that the unit left service without failing."""

    def note(self) -> str:
        """Which values meant what."""
        distinct, codes = self.column.distinct
        kinds = np.zeros(len(distinct), dtype=np.int8)
        kinds[codes] = np.where(self.removed, _REMOVED, self.kinds)
        values = {text: distinct.filter(kinds == kind).to_pylist() for kind, text in _MEANINGS.items()}
        meanings = "; ".join(f"{listed(found, 5)} as {text}" for text, found in values.items() if found)
        return f"In {self.column.name!r}, read {meanings or 'nothing'}."

    def problems(self, excused: np.ndarray | np.bool_ = np.False_) -> list[Problem]:
        """The rows without a meaning. Rows that are `excused` may be blank."""
        column, unknown = self.column, self.kinds == UNKNOWN
        odd = unknown & ~column.missing
        text = (
            f"the status in {column.name!r} is not understood ({listed(column.examples(odd), 5)}); write "
            f"failed, right or left, or list the values that mean failed with {option('failed')}"
        )
        missing = f"the status in {column.name!r} is missing; write failed, right or left"
        if unknown.any() and not (self.kinds == RUNNING).any():
            missing += f", or give {option('failed')} if blank means still running"
        return [(odd, text), (unknown & column.missing & ~excused, missing)]


def status_key(text: str) -> str:
    """One spelling for a value: `1.0` is `1`, and `Right-censored` is `right censored`."""
    if number := re.fullmatch(r"\+?(-?\d{1,18})([.,]0*)?", text):
        return str(int(number[1]))
    if text.lower() in words.MISSING_WORDS:
        return text.lower()
    return text if re.fullmatch(r"[-+\d.,]+", text) else words.plain(text) or text


def kind_of_word(key: str) -> int:
    return _KINDS.get(key, UNKNOWN)


def is_running_label(label: str) -> bool:
    """Whether a cause such as "Censored" says that there was no failure."""
    return status_key(label) in _RUNNING_LABELS


def codings(column: Column, table: Table, failed: Any, bounded: bool) -> list[Coding]:
    """The meaning that the user or custom gives to the values, or else every guess. `bounded`: beside intervals."""
    distinct = column.distinct[0]
    if len(distinct) > _MOST_VALUES:
        error = (
            f"The column {column.name!r} has too many values to be a status. Name the right one with "
            f"{option('status')}, or give {option('status', NO_COLUMN)} if there is none."
        )
        return [Coding(error=error)]
    keys = [status_key(text) for text in distinct.to_pylist()]
    if failed is not None:
        return [_as_told(column, keys, failed)]
    try:
        meaning = _by_custom(column, keys, table, bounded)
    except _UnclearError as reason:
        doubt = f"The column {column.name!r} holds {listed(sorted(set(keys)))}, and {reason}."
        guesses = [replace(_as_told(column, keys, guess), failed=guess, doubt=doubt) for guess in _guesses(keys)]
        # A lone guess must not pass for the only reading.
        return guesses if len(guesses) > 1 else [*guesses, Coding(doubt=doubt)]
    if set(meaning) == {"0", "1"} and words.tokens(column.name) == ("status",) and meaning["1"] == FAILED:
        # Some files turn the custom round, and the times may show it.
        return [Coding(meaning), Coding({"0": FAILED, "1": RUNNING}, failed="0")]
    return [Coding(meaning)]


def read_flags(column: Column) -> tuple[np.ndarray, Problem]:
    """Which cells are true, and which are not flags. A blank is false."""
    distinct, codes = column.distinct
    keys = [status_key(text) for text in distinct.to_pylist()]
    true = np.array([key in words.TRUE_WORDS for key in keys])[codes]
    odd = ~true & ~column.missing & np.array([key not in words.FALSE_WORDS | {"f"} for key in keys])[codes]
    text = (
        f"{column.name!r} is not a flag ({listed(column.examples(odd), 5)}); write 1 or 0, or leave out "
        f"{option('removed')} if the column holds dates or counts"
    )
    return true, (odd, text)


def read_status(column: Column, coding: Coding, with_removals: bool) -> Status:
    if coding.error:
        raise DataError(coding.error)
    if coding.warning and coding.failed is None:
        warn(coding.warning)
    (distinct, codes), kinds = column.distinct, coding.kinds(column)
    leaving = words.REMOVED_WORDS
    if words.REMOVAL.intersection(words.tokens(column.name)):
        leaving |= words.TRUE_WORDS
    removed = np.array([with_removals and status_key(text) in leaving for text in distinct.to_pylist()])[codes]
    return Status(column, kinds, removed & (kinds == RUNNING))


def _guesses(keys: list[str]) -> list[str]:
    """The likely values of the option `failed`."""
    values = sorted(set(keys) - words.MISSING_WORDS)
    if values in (["0"], ["1"]):
        return ["1", "0"]
    quantities = len(values) > 2 and all(map(words.is_value, values)) and max(map(len, values)) > 1
    if len(values) > _MOST_GUESSED or quantities:
        return []
    failures = [value for value in values if value not in NO_FAILURE]
    singles = [value for value in values if kind_of_word(value) != RUNNING or len(value) == 1]
    together = [",".join(failures)] if failures and len(failures) < len(set(keys)) else []
    none_failed = ["failed"] if not failures and words.REMOVED_WORDS.intersection(values) else []
    return list(dict.fromkeys(together + singles[:3] + none_failed))


def _by_custom(column: Column, keys: list[str], table: Table, bounded: bool) -> dict[str, int]:
    values = set(keys) - words.MISSING_WORDS
    header = set(words.tokens(column.name)) - words.FLAG
    # A column of failure modes that has a label such as "Censored" is the status too.
    of_causes = header & words.CAUSE or ("failure" in header and header & {"type", "reason", "code"})
    if of_causes and values & _RUNNING_LABELS:
        return dict.fromkeys(values - NO_FAILURE, FAILED) | dict.fromkeys(values & _RUNNING_LABELS, RUNNING)
    # F is "false" beside T, and may be so under a header that asks a question.
    if "f" in values and ("t" in values or (values == {"f"} and header in ({"failed"}, {"event"}, {"observed"}))):
        if "t" not in values:
            raise _UnclearError("F could be failed or false")
        return _flags(column, values, _FLAGS | {"f": "0"}, table)
    if values & set(_KINDS):
        meaning = _words(values) | ({"none": FAILED} if header & words.CENSORING and "right" in values else {})
        if values <= set(meaning) or set(meaning.values()) - {RUNNING}:
            return meaning
    elif bounded and {"3"} < values <= set("0123") and "0" in values:
        return {"0": RUNNING, "1": FAILED, "2": LEFT, "3": INTERVAL}  # as in R's survival package
    elif header == {"c"} and {"-1", "0"} <= values <= {"-1", "0", "1", "2"}:
        return {"0": FAILED, "1": RUNNING, "-1": LEFT, "2": INTERVAL}  # as in surpyval
    elif any(value in _FLAGS or value.lstrip("-").isdecimal() for value in values):
        return _flags(column, values, _FLAGS, table)
    elif not values:
        return {}
    raise _UnclearError("they do not say which units failed")


def _words(values: set[str]) -> dict[str, int]:
    meaning = {value: _KINDS[value] for value in values if value in _KINDS}
    if FAILED in meaning.values():
        meaning |= dict.fromkeys(words.REMOVED_WORDS, RUNNING)
    # F and S are standard. Other letters are sure only as the one running code beside one failed code.
    letters = [value for value in values if len(value) == 1]
    kinds = [meaning.get(letter) for letter in letters]
    if not (kinds.count(FAILED) == kinds.count(RUNNING) == 1) and values != {"f", "l"}:
        meaning = {key: kind for key, kind in meaning.items() if len(key) > 1 or key in "fs"}
    return meaning


def _flags(column: Column, values: set[str], flags: dict[str, str], table: Table) -> dict[str, int]:
    header = set(words.tokens(column.name)) - words.FLAG
    codes = {flags.get(value, value) for value in values}
    legend = _legend(column.name, flags)
    remark = words.plain(" ".join(re.findall(r"[(\[](.*)", column.name)))
    if legend and len(codes | set(legend)) <= 2:
        other = {RUNNING: FAILED, FAILED: RUNNING}.get(next(iter(legend.values())), UNKNOWN)
        meaning = dict.fromkeys(codes, other) | legend
    elif legend:
        meaning = legend
    elif words.STATUS_STEMS.search(remark) or ("=" in column.name and not re.search(r"\b1 (yes|true)\b", remark)):
        raise _UnclearError("its header has a remark on what they mean")
    elif header == {"status"} and values == {"1", "2"}:
        meaning = {"1": RUNNING, "2": FAILED}  # as in R's survival package
    elif any(code.lstrip("-").isdecimal() for code in codes - {"0", "1"}):
        odd = [status_key(text) in values - set(flags) for text in column.distinct[0].to_pylist()]
        raise _UnclearError(f"they are not just 0 and 1 ({table.place(np.array(odd)[column.distinct[1]])})")
    else:
        true = _meaning_of_true(header)
        meaning = {"1": true, "0": RUNNING if true == FAILED else FAILED}
    for note in table.notes:
        if any(meaning.get(code, kind) != kind for code, kind in _legend(note, flags).items()):
            raise _UnclearError(f"the note {listed([note])} goes against their usual meaning")
    return {value: meaning.get(flags.get(value, value), UNKNOWN) for value in values}


def _meaning_of_true(header: set[str]) -> int:
    """What a flag of 1 says under this header."""
    if header == {"left", "censored"}:
        return LEFT
    unfailed = words.SUSPENSION | words.SURVIVAL
    if header == {"in", "service"} or (header & unfailed and header <= unfailed | {"right", "still"}):
        return RUNNING
    named = header & (words.FAILURE | words.EVENTS | {"observed", "uncensored", "delta", "stat"})
    customary = header - words.ENDPOINTS in ({"status"}, {"e"}, {"d"})
    if customary or (named and not header & (words.UNFAILED | words.words("no not non free without type code mode"))):
        return FAILED
    raise _UnclearError("under that name they mean opposite things in different tools")


def _legend(text: str, flags: dict[str, str]) -> dict[str, int]:
    """What a remark such as "0 = failed, 1 = censored" says."""
    sign = r"\s*(?:[=:]|\bif\b|\bmeans\b|\bfor\b)\s*"
    text = text[:500].lower()
    pairs = re.findall(rf"\b(\d|yes|no|true|false){sign}([a-z][a-z -]*)", text)
    pairs = pairs or [(code, word) for word, code in re.findall(r"([a-z][a-z -]*)=\s*(\d)\b", text)]
    meaning = {flags.get(code, code): kind_of_word(words.plain(word)) for code, word in pairs}
    return {code: kind for code, kind in meaning.items() if kind != UNKNOWN}


def _as_told(column: Column, keys: list[str], failed: Any) -> Coding:
    """The user's values are failures, and the others are still running."""
    if isinstance(failed, str):
        failed = [failed] if status_key(failed.strip()) in keys else failed.split(",")
    told = {status_key(cell_text(value).strip()) for value in (failed if np.iterable(failed) else [failed])}
    flags = _FLAGS | ({"f": "0"} if "t" in keys else {})
    codes = {flags.get(key, key) for key in told}
    failures = {key for key in keys if flags.get(key, key) in codes}
    rest = set(keys) - failures - words.MISSING_WORDS
    # A value that is absent is a slip, unless every other value has a plain meaning without it.
    absent = codes - {flags.get(key, key) for key in keys}
    doubtful = sorted(key for key in rest if kind_of_word(key) not in (RUNNING, LEFT))
    if absent <= words.FAILED_WORDS:
        doubtful = [key for key in doubtful if key not in words.REMOVED_WORDS]
    binary = len(rest) == 1 and codes | {flags.get(key, key) for key in rest} in ({"0", "1"}, {"1", "2"})
    if not told or (absent and doubtful and not binary):
        return Coding(
            error=f"{option('failed', ','.join(sorted(absent)))} matches nothing in the column {column.name!r}, "
            f"which holds {listed(sorted(set(keys)))}."
        )
    warning = ""
    if doubtful and (len(rest) > 1 or kind_of_word(doubtful[0]) in (FAILED, INTERVAL)):
        warning = f"Read {listed(doubtful)} in {column.name!r} as running. Add any failure to {option('failed')}."
    meaning = {key: LEFT if key.startswith("left") and key in _KINDS else RUNNING for key in rest}
    if "l" in rest and len(rest) > 1:
        meaning["l"] = LEFT
    if not rest:  # marks such as "x" beside blanks
        meaning = dict.fromkeys(words.MISSING_WORDS, RUNNING)
    meaning |= {key: LEFT if key in words.LEFT_WORDS - {"l"} else FAILED for key in failures}
    return Coding(meaning, warning=warning)
