"""Labels: from whatever the user typed to text, and to sets of possible causes."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

# These match `squeezed` text.
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)(?:(?:t|(?=\d\d:))(\d\d(?::\d\d){0,2}(?:\.\d+)?(?:z|[+-]\d\d:?\d\d)?))?")
_PERIOD = re.compile(r"(19|20)\d\d(-\d\d|q[1-4]|-\d\d-\d\d/\d{4}-\d\d-\d\d)?")
_DURATION = re.compile(
    r"-?\d+(week|day|hour|minute|(milli|micro|nano)?second)s?|(-?\d+days?[,+]?)?\d+:\d\d:\d\d(\.\d+)?"
)
_LONG_DECIMAL = re.compile(r"-?\d{1,7}\.\d{7,}(e-\d+)?")


@dataclass(frozen=True)
class Causes:
    """Each row's possible causes, stored once per distinct set. The empty set means unknown."""

    sets: tuple[tuple[str, ...], ...]
    codes: np.ndarray

    @classmethod
    def parse(cls, values: Any, rows: int) -> "Causes":
        """Read labels such as `"wear"`, `1`, `"a|b"` or `None`, one for all rows or one for each."""
        if pd.api.types.is_scalar(values):
            codes, distinct = np.zeros(rows, dtype=np.int32), [values]
        else:
            column = values if isinstance(values, pd.Series) else pd.Series(values, dtype=object)
            if column.dtype == object:
                column = column.map(_joined)
            codes, distinct = pd.factorize(column, use_na_sentinel=False)
        spelling: dict[str, str] = {}
        sets = tuple(
            tuple(sorted({spelling.setdefault(label_key(label), label) for label in _split(value)}))
            for value in distinct
        )
        return cls(sets, codes.astype(np.int32))

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(sorted({label for labels in self.sets for label in labels}))

    def text(self) -> np.ndarray:
        return np.array(["|".join(labels) for labels in self.sets], dtype=object)[self.codes]

    def possible(self, labels: Iterable[str]) -> np.ndarray:
        """Booleans over (distinct set, label): whether the set allows the label."""
        keys = [label_key(label) for label in labels]
        allowed = [{label_key(label) for label in labels} for labels in self.sets]
        table = [[not known or key in known for key in keys] for known in allowed]
        return np.array(table, dtype=bool).reshape(len(self.sets), len(keys))


def label_text(value: Any) -> str:
    """How a label is shown, whatever type it came in. A date has a time only if there is one."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    elif isinstance(value, date | np.datetime64 | timedelta | np.timedelta64):
        with suppress(ValueError):  # A duration in months or years has no one length.
            value = pd.Timestamp(value) if isinstance(value, date | np.datetime64) else pd.Timedelta(value)
            return str(value).removesuffix("+00:00").removesuffix(" 00:00:00")
    text = " ".join(str(value).split())
    if ":" in text and (moment := _moment(squeezed(text))) is not None:
        return label_text(moment)
    return text


def label_key(label: str) -> str:
    """Labels share a key if they differ only in case or spaces, or spell the same moment, duration or float32."""
    key = squeezed(label)
    with suppress(ValueError):  # It only looks like one, as the lot 2020-13 does.
        if (moment := _moment(key)) is not None:
            return label_text(moment.tz_convert(None) if moment.tz else moment)
        if is_period(key):
            return label_text(pd.Period(key.partition("/")[0].upper()).start_time)
        if _DURATION.fullmatch(key):
            return label_text(pd.Timedelta(re.sub("weeks?", "W", key)))
        # A float32 gains digits when it is widened, as 24.1 does to 24.100000381469727.
        if _LONG_DECIMAL.fullmatch(key) and float(narrow := np.float32(key)) == float(key):
            return str(narrow)
    return key


def squeezed(label: str) -> str:
    return "".join(label.split()).casefold()


def is_period(label: str) -> bool:
    """Whether it is a year, quarter, month or week as pandas writes one. Its key is that of its first day."""
    return bool(_PERIOD.fullmatch(squeezed(label)))


def _moment(key: str) -> pd.Timestamp | None:
    if match := _MOMENT.fullmatch(key):
        with suppress(ValueError):
            return pd.Timestamp("T".join(filter(None, match.groups())).upper())
    return None


def _joined(value: Any) -> Any:
    return "|".join(map(label_text, value)) if isinstance(value, set | frozenset | list | tuple) else value


def _split(value: Any) -> list[str]:
    return [] if pd.isna(value) else [part.strip() for part in label_text(value).split("|") if part.strip()]
