"""The cause column: labels, and the stand-ins that are not labels."""

import re

import numpy as np
import pandas as pd

from ..causes import Causes, label_key
from ..errors import warn
from ..validation import Problem
from .options import listed, option
from .status import is_running_label
from .table import Column, Table
from .vocabulary import MISSING_WORDS

_UNKNOWN = MISSING_WORDS | {"?", "unknown", "unk", "undetermined", "masked", "unbekannt", "#n/a", "#value!"}
# These could be real labels, so a failure that loses one is reported.
_MAYBE_LABELS = {"na", "none", "null", "nan", "nat"}


def read_causes(column: Column, table: Table, failed: np.ndarray, is_status: bool) -> tuple[Causes, Problem]:
    """The causes, and the failures whose cause says that they did not fail."""
    distinct, codes = column.distinct
    labels = distinct.to_pylist()
    blank = clash = np.zeros(len(codes), dtype=bool)
    if not table.is_own:
        # A column of whole numbers with gaps comes out of pandas as 1.0 and 2.0.
        labels = [re.sub(r"^(\d+)[.,]0$", r"\1", label) for label in labels] if _all_whole(labels) else labels

        def among(names: set[str] | frozenset[str]) -> np.ndarray:
            return np.array([label.lower() in names for label in labels])[codes]

        running, zero = np.array([is_running_label(label) for label in labels])[codes], among({"0"})
        clash = running & failed & (not is_status)
        blank = among(_UNKNOWN) | (~failed & (running | is_status | (zero & ~(zero & failed).any())))
        if (lost := among(_MAYBE_LABELS) & failed).any():
            warn(
                f"{table.place(lost)}: read the cause {listed(column.examples(lost))} as unknown. If it is a "
                "real cause, give it another label."
            )
    foreign = [label for label in labels if not label.isascii()]
    if table.guessed_encoding and foreign:
        warn(
            f"The file is not UTF-8, and was read as {table.guessed_encoding}. If labels such as "
            f"{listed(foreign, 3)} look wrong, give its {option('encoding')}."
        )
    codes, used = pd.factorize(np.where(blank, len(labels), codes))
    labels.append("")
    parsed = Causes.parse([labels[place] for place in used], len(used))
    if not table.is_own:
        _report_lookalikes(parsed.labels)
    problem = (clash, f"the unit failed, but its cause says not ({listed(column.examples(clash), 3)})")
    return Causes(parsed.sets, parsed.codes[codes]), problem


def _report_lookalikes(labels: tuple[str, ...]) -> None:
    """Labels that differ only in a full stop, a hyphen or a plural are more likely one cause than two."""
    alike: dict[str, list[str]] = {}
    for label in labels:
        key = re.sub(r"[.,;:!?'\"]+$|(?<=[^\W\d])[-_./](?=\w)", "", label_key(label))
        alike.setdefault(re.sub(r"(?<=\w{3})s$", "", key), []).append(label)
    if groups := [listed(group) for group in alike.values() if len(group) > 1]:
        warn(f"These were read as different causes: {'; '.join(groups[:5])}. If they are one, spell them alike.")


def _all_whole(labels: list[str]) -> bool:
    """False for codes such as 1.0, 1.1 and 1.2, which stay as they are."""
    return not any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", label) for label in labels)
