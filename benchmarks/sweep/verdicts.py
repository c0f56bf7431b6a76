"""What a judge can say, and how two sets of draws are told apart."""

import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from .laws import Array

LOGLIK_TOLERANCE = 1e-3
MEAN_TOLERANCE, QUANTILE_TOLERANCE, SD_TOLERANCE = 0.15, 0.2, 0.15
"""In posterior standard deviations."""
CHANCE = 4.5 / np.sqrt(1000)
"""4.5 standard errors at the ESS that `lz.fit` promises, for a statistic of variance 1."""


class Verdict(StrEnum):
    RIGHT = "right"
    RIGHTLY_WARNED = "rightly warned"
    FALSELY_WARNED = "falsely warned"
    CRASHED = "crashed"
    SILENTLY_WRONG = "silently wrong"
    UNSURE = "oracle unsure"


FAILING = (Verdict.CRASHED, Verdict.SILENTLY_WRONG)


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    reason: str = ""
    healthy: bool = False


def attempt(call: Callable[[], Any]) -> Any:
    """The result, or the exception. A result keeps its own warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return call()
        except Exception as error:
            return error


def crash(error: Exception, healthy: bool = False) -> Judgement:
    frames = traceback.extract_tb(error.__traceback__)
    where = f" in {frames[-1].name}" if frames else ""
    return Judgement(Verdict.CRASHED, f"{type(error).__name__}{where}: {str(error)[:300]}", healthy)


def draws_fault(ours: Array, theirs: Array) -> str:
    """How the draws `theirs` differ from the oracle's points by more than Monte Carlo error, if they do."""
    if np.isnan(theirs).any():
        return "some draws are NaN"
    # A few far draws would decide the moments, so the tails are counted, and then clipped on both sides alike.
    ends = np.quantile(ours, [0.002, 0.998])
    if (strays := np.mean((theirs < ends[0]) | (theirs > ends[1]))) > 0.03:
        return f"{strays:.0%} of the draws lie outside the central 99.6%"
    ours, theirs = np.clip(ours, *ends), np.clip(theirs, *ends)
    if ends[0] == ends[1]:
        return ""
    mean, sd = ours.mean(), ours.std()
    if abs(off := (theirs.mean() - mean) / sd) > MEAN_TOLERANCE:
        return f"the mean is off by {off:.2f} sd"
    # A small, distant mode leaves the sd of 1,000 good draws less certain than SD_TOLERANCE.
    chance = CHANCE * (((ours - mean) / sd) ** 2).std() / 2
    if abs((ratio := theirs.std() / sd) - 1) > max(SD_TOLERANCE, chance):
        return f"the sd is {ratio:.2f} times the true one"
    for p in (0.05, 0.5, 0.95):
        # Where the density is low, as between modes, a quantile moves far by chance. The share below it does not.
        at = np.quantile(ours, p)
        share = max(np.mean(theirs < at) - p, p - np.mean(theirs <= at))
        off = (np.quantile(theirs, p) - at) / sd
        if abs(off) > QUANTILE_TOLERANCE and share > CHANCE * np.sqrt(p * (1 - p)):
            return f"the {p:.0%} quantile is off by {off:.2f} sd"
    return ""
